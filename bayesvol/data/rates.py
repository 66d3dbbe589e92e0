"""The risk-free rate, aligned to returns without look-ahead."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, is_finite_number
from bayesvol._typing import Array
from bayesvol.data.dates import is_dated, label
from bayesvol.data.series import as_series, require_finite
from bayesvol.data.units import require_decimal_rate

_STALE = pd.Timedelta(days=100)  # long enough for a quarterly series


def align_rate(rate: Any, index: pd.Index) -> tuple[Array, list[str]]:
    """Give the yearly rate earned over each return, and over the period after the last.

    A dated rate counts from the day after its date, since a return earns the rate known at the
    previous close. A rate without dates is matched row for row.
    """
    if rate is None:
        return np.zeros(len(index) + 1), []
    if np.ndim(rate) == 0:
        if not is_finite_number(rate):
            raise InputError(f"rate must be a yearly decimal or a series of them; got {rate!r}.")
        require_decimal_rate(np.array(rate), "rate")
        return np.full(len(index) + 1, float(rate)), []
    series = as_series(rate, "rates")
    aligned, notices = (_by_date if is_dated(series.index) else _by_row)(series, index)
    require_decimal_rate(aligned, "rate")
    return aligned, notices


def _by_row(series: pd.Series, index: pd.Index) -> tuple[Array, list[str]]:
    if len(series) != len(index):
        raise InputError(
            f"There are {len(series):,} rates without dates for {len(index):,} returns. Pass one "
            "rate a return, a single number, or a series with dates."
        )
    require_finite(series, "rates")
    return np.append(series, series.iloc[-1]), []


def _by_date(series: pd.Series, index: pd.Index) -> tuple[Array, list[str]]:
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
    before = np.maximum(series.index.searchsorted(index.normalize(), side="left") - 1, 0)
    at_end = series.index.searchsorted(index[-1], side="right") - 1
    age = index - series.index[before]
    notices = []
    if age.max() > _STALE:
        oldest = int(age.argmax())
        notices.append(
            f"The rate of {label(series.index[before[oldest]])} was carried forward as far as "
            f"{label(index[oldest])}. Pass a rate series that covers the returns."
        )
    return series.to_numpy()[np.append(before, at_end)], notices
