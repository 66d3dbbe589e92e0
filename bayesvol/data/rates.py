"""The risk-free rate, aligned to returns without look-ahead."""

import numbers
import re

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, is_finite_number
from bayesvol._typing import Array, Rate
from bayesvol.data.dates import is_dated, label
from bayesvol.data.names import plain
from bayesvol.data.series import as_series, require_finite
from bayesvol.data.units import require_decimal_rate

_STALE = pd.Timedelta(days=100)  # long enough for a quarterly series
# FRED's daily, weekly and monthly series, such as DTB3, WTB6MS, TB3MS and DTB4WK.
_BILLS = re.compile(r"(?=[dw]tb|tb\w+(?:ms|wk|yr))[dw]?tb(?P<term>4wk|3|6|1yr)(?:ms)?")
_BILL_DAYS = {"4wk": 28, "3": 91, "6": 182, "1yr": 364}


def align_rate(
    rate: Rate | None, index: pd.Index, eve: pd.Timestamp | None = None
) -> tuple[Array, list[str]]:
    """Give the yearly rate earned over each return, and over the period after the last.

    A return earns the rate that was known at the previous close, which for the first is ``eve`` or
    the day before. A rate without dates is matched row for row.
    """
    if rate is None:
        return np.zeros(len(index) + 1), []
    if np.ndim(rate) == 0:
        if not isinstance(rate, numbers.Real) or not is_finite_number(rate):
            raise InputError(f"rate must be a yearly decimal or a series of them; got {rate!r}.")
        require_decimal_rate(np.array(rate), "rate")
        return np.full(len(index) + 1, float(rate)), []
    notices: list[str] = []
    series = continuous(as_series(rate, "rates"), notices)
    if is_dated(series.index):
        aligned = _by_date(series, index, eve, notices)
    elif len(series) == len(index):
        require_finite(series, "rates")
        aligned = np.append(series, series.iloc[-1])
    else:
        raise InputError(
            f"There are {len(series):,} rates without dates for {len(index):,} returns. Pass one "
            "rate a return, a single number, or a series with dates."
        )
    require_decimal_rate(aligned, "rate")
    return aligned, notices


def continuous(rates: pd.Series, notices: list[str]) -> pd.Series:
    """Turn Treasury bills' discount rates into continuous ones, and leave others as they are.

    FRED's name tells a bill, and whole basis points tell that the user has not converted it.
    """
    bill = _BILLS.fullmatch(plain(rates.name))
    quoted = rates[np.isfinite(rates)].to_numpy()
    if not bill or not len(quoted) or not np.allclose(quoted, quoted.round(4), rtol=0, atol=1e-7):
        return rates
    require_decimal_rate(quoted, "rate")
    days = _BILL_DAYS[bill["term"]]
    notices.append(
        f"{rates.name} is quoted on a discount basis, and was turned into a continuous rate: "
        f"-log(1 - d * {days} / 360) * 365 / {days}. To use it as it is, rename the series."
    )
    return -np.log1p(-rates * days / 360) * 365 / days


def _by_date(
    series: pd.Series, index: pd.Index, eve: pd.Timestamp | None, notices: list[str]
) -> Array:
    if not is_dated(index):
        raise InputError(
            "The rates have dates but the returns have none. Give the returns their dates, or "
            "pass one rate a return as a plain array."
        )
    series = series.dropna()  # holidays are blank in most published series
    require_finite(series, "rates")
    if series.empty or series.index[0] > index[0]:
        start = "have no values" if series.empty else f"start on {label(series.index[0])}"
        raise InputError(
            f"The rates {start}, but the returns start on {label(index[0])}. Pass a longer rate "
            "series, or fit later returns with sample=(first, last)."
        )
    # A series that starts with the returns has no earlier value for the first of them.
    days, day = index.normalize(), pd.Timedelta(days=1)
    previous = days[:-1].insert(0, days[0] - day if eve is None else eve.normalize())
    known_until = days.where(days < previous + day, previous + day)
    before = np.maximum(series.index.searchsorted(known_until, side="left") - 1, 0)
    at_end = series.index.searchsorted(index[-1], side="right") - 1
    age = index - series.index[before]
    if age.max() > _STALE:
        oldest = int(age.argmax())
        notices.append(
            f"The rate of {label(series.index[before[oldest]])} was carried forward as far as "
            f"{label(index[oldest])}. Pass a rate series that covers the returns."
        )
    return series.to_numpy()[np.append(before, at_end)]
