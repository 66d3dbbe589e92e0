"""Decimal or percent: the units of returns and of rates."""

import numpy as np

from bayesvol._messages import InputError, check_choice
from bayesvol._typing import Array

SCALES = {"decimal": 1.0, "percent": 100.0}

# Annualised volatilities at which each reading is safe to assume. Read as decimal, the percent
# range starts at 400%, so a wide gap lies between the two.
_SAFE_VOLATILITY = {"decimal": (0.0, 1.25), "percent": (0.04, 3.0)}
_CREDIBLE_VOLATILITY = (0.005, 4.0)
_LARGEST_RATE = 0.5


def resolve_units(
    units: str | None, variance: float, periods_per_year: float, given: bool = False
) -> tuple[str, list[str]]:
    """Settle the units of returns with this variance a period, with a notice if in doubt.

    The variance is that of a sample, unless the user has ``given`` it.
    """
    volatility = {
        name: float(np.sqrt(variance * periods_per_year)) / scale for name, scale in SCALES.items()
    }
    if units is None:
        safe = [
            name
            for name, (low, high) in _SAFE_VOLATILITY.items()
            if low <= volatility[name] <= high
        ]
        if not safe:
            raise InputError(
                "Cannot tell the units of the returns: their annualised volatility is "
                f"{volatility['decimal']:,.0%} as decimals and {volatility['percent']:,.1%} "
                "as percent. Pass units='decimal' or units='percent'."
                + " Check too that variance is for one period, not a year."
                * given
            )
        units = safe[0]
    check_choice("units", units, SCALES)
    low, high = _CREDIBLE_VOLATILITY
    if low <= volatility[units] <= high:
        return units, []
    return units, [
        f"Read as {units}, the returns have an annualised volatility of {volatility[units]:,.2%}. "
        "If that is wrong, so are prices and premia: check units and periods_per_year."
    ]


def require_decimal_rate(rate: Array, what: str) -> None:
    """Refuse a yearly rate that looks like percent."""
    largest = float(rate.flat[np.abs(rate).argmax()])
    if abs(largest) >= _LARGEST_RATE:
        raise InputError(
            f"{what} has the value {largest:g}, which looks like percent. Pass a yearly decimal, "
            f"such as {largest / 100:g}: divide by 100."
        )
