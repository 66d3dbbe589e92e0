"""Decimal or percent: the units of returns and of rates.

A series may declare its units in its ``attrs`` or its name. pandas keeps both through arithmetic,
so neither is believed alone. A mark therefore holds hashes of some of the values, as text: pandas
copies and compares that at no cost, and can write it as JSON.
"""

import base64
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, check_choice
from bayesvol._typing import Array

SCALES = {"decimal": 1.0, "percent": 100.0}

# Annualised volatilities at which each reading is safe to assume. Read as decimal, the percent
# range starts at 400%, so a wide gap lies between the two.
_SAFE_VOLATILITY = {"decimal": (0.0, 1.25), "percent": (0.04, 3.0)}
_CREDIBLE_VOLATILITY = (0.005, 4.0)
# Read as decimal: from a bond fund's 0.5% in percent, to the 600% of a stock in a squeeze.
_AMBIGUOUS_VOLATILITY = (0.5, 6.0)
_LARGEST_RATE = 0.5
# Not "5% notes", nor "pct_change", which pandas gives in decimals.
_PERCENT_NAME = re.compile(r"(?<![\d\s])\s*%|^\s*%|percent\W*$|ret(urns?)?[\W_]*pct\W*$", re.I)
# With one value in eight hashed, 50 rows hold none of them once in 800 times.
_FEWEST_HASHES, _VALUES_PER_HASH = 4096, 8
_MOST_DECIMALS = 10


@dataclass(frozen=True)
class Declared:
    """The units that a series says it has.

    They are confirmed by `log_returns`, or by percent signs or formats in a file's cells. A label
    is a mere name, over values that are rounded as a vendor writes them.
    """

    units: str
    is_confirmed: bool = False
    is_label: bool = False


def resolve_units(
    units: str | None,
    variance: float,
    periods_per_year: float,
    given: bool = False,
    declared: Declared | None = None,
) -> tuple[str, list[str]]:
    """Settle the units of returns with this variance a period, with a notice if in doubt.

    Stated ``units`` come first, then confirmed ones that the series has ``declared``, then a label
    whose reading is credible, then a guess. The variance is that of a sample, unless the user has
    ``given`` it.
    """
    yearly = float(np.sqrt(variance * periods_per_year))
    volatility = {name: yearly / scale for name, scale in SCALES.items()}
    confirmed = declared.units if declared and declared.is_confirmed else None
    label = declared.units if declared and declared.is_label else None
    if units is None and label and _is_credible(volatility[label]):
        return label, [] if _by_size(volatility) == label else [_either_way(label, volatility)]
    if units is None and confirmed is None:
        units = _guess(volatility, given)
        low, high = _AMBIGUOUS_VOLATILITY
        is_ambiguous = low <= volatility["decimal"] <= high and not given
        is_in_doubt = is_ambiguous if declared is None else declared.units != units
        if is_in_doubt:
            return units, [_either_way(units, volatility)]
    units = check_choice("units", confirmed if units is None else units, SCALES)
    reading = f"Read as {units}, the returns have an annualised volatility of "
    reading += f"{volatility[units]:,.2%}."
    if confirmed not in (None, units):
        return units, [
            f"{reading} Yet they were made or read as {confirmed} returns. If they still are, "
            f"prices and premia are wrong: pass units={confirmed!r}."
        ]
    if _is_credible(volatility[units]):
        return units, []
    return units, [
        f"{reading} If that is wrong, so are prices and premia: check units and periods_per_year."
    ]


def _is_credible(volatility: float) -> bool:
    return _CREDIBLE_VOLATILITY[0] <= volatility <= _CREDIBLE_VOLATILITY[1]


def _by_size(volatility: dict[str, float]) -> str | None:
    ranges = _SAFE_VOLATILITY.items()
    return next((name for name, (low, high) in ranges if low <= volatility[name] <= high), None)


def _guess(volatility: dict[str, float], given: bool) -> str:
    if units := _by_size(volatility):
        return units
    message = (
        "Cannot tell the units of the returns: their annualised volatility is "
        f"{volatility['decimal']:,.0%} as decimals and {volatility['percent']:,.1%} as percent. "
        "Pass units='decimal' or units='percent'."
    )
    if given:
        message += " Check too that variance is for one period, not a year."
    raise InputError(message)


def _either_way(units: str, volatility: dict[str, float]) -> str:
    (other,) = set(SCALES) - {units}
    return (
        f"The units of the returns were guessed to be {units}, for an annualised volatility of "
        f"{volatility[units]:,.2%}. As {other} it would be {volatility[other]:,.2%}: if that is "
        f"right, pass units={other!r}. To silence this, pass units={units!r}."
    )


def require_decimal_rate(rate: Array, what: str) -> None:
    """Refuse a yearly rate that looks like percent."""
    largest = float(rate.flat[np.abs(rate).argmax()])
    if abs(largest) >= _LARGEST_RATE:
        raise InputError(
            f"{what} has the value {largest:g}, which looks like percent. Pass a yearly decimal, "
            f"such as {largest / 100:g}: divide by 100."
        )


def units_mark(series: pd.Series, units: str) -> dict[str, object]:
    """Give the ``attrs`` by which a series' slices, and 100 times or a 100th of them, are told."""
    values = nonzero(series)
    hashes = _hashes(values)
    kept = hashes[: max(_FEWEST_HASHES, len(hashes) // _VALUES_PER_HASH)]
    check = {"size": _size(values), "hashes": base64.b64encode(kept.tobytes()).decode()}
    return {"units": units, "units_check": check}


def declared_units(given: object) -> Declared | None:
    """Find what a series of numbers, or a table of one such column, says of its units."""
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if not isinstance(given, pd.Series) or not len(values := nonzero(given)):
        return None
    units, check = given.attrs.get("units"), given.attrs.get("units_check")
    if not (isinstance(units, str) and units in SCALES):
        is_percent = isinstance(given.name, str) and _PERCENT_NAME.search(given.name)
        return _by_digits(values, "percent") if is_percent else None
    if not isinstance(check, dict):
        return _by_digits(values, units)
    hashes = np.frombuffer(base64.b64decode(check["hashes"]), "<u4")
    if not len(hashes):
        return None
    factors = {name: scale / SCALES[units] for name, scale in SCALES.items()}
    for name, factor in factors.items():
        own = _hashes(values / factor)
        own = own[own <= hashes[-1]]
        # A few values may have been clipped or corrected since.
        if len(own) and (hashes[hashes.searchsorted(own)] == own).mean() > 0.9:
            return Declared(name, is_confirmed=True)
    growth = _size(values) / check["size"]
    return Declared(min(factors, key=lambda name: abs(np.log(growth / factors[name]))))


def _by_digits(values: Array, units: str) -> Declared | None:
    """Weigh a name by whether the values are rounded, as a vendor's are and pandas' are not.

    Dividing short decimals by 100 leaves about one in four a bit off the nearest short decimal.
    """
    rounded = values.round(_MOST_DECIMALS)
    if np.array_equal(values, rounded):
        return Declared(units, is_label=True)
    was_divided = units == "percent" and np.allclose(values, rounded, rtol=1e-14, atol=0)
    return None if was_divided else Declared(units)


def nonzero(series: pd.Series) -> Array:
    """Give the values that are neither zero nor missing."""
    values = series.to_numpy(dtype=float, na_value=np.nan)
    return values[np.abs(values) > 0]


def _size(values: Array) -> float:
    return float(np.median(np.abs(values))) if len(values) else 0.0


def _hashes(values: Array) -> Array:
    """Give the distinct hashes, sorted. Single precision survives a factor of 100 and back."""
    with np.errstate(over="ignore"):
        bits = values.astype(np.float32).view(np.uint32)
    hashes = np.sort(bits * np.uint32(2654435761)).astype("<u4")  # Knuth's multiplicative hash
    is_new = np.ones(len(hashes), bool)  # np.unique is far slower
    is_new[1:] = hashes[1:] != hashes[:-1]
    return hashes[is_new]
