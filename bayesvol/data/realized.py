"""A realized measure as users pass it: a variance or bars, for each day or each return."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol.data import bars
from bayesvol.data.calendars import spans_days
from bayesvol.data.covariates import checked_series
from bayesvol.data.dates import indexed_by_date, is_dated, label

_FARTHEST = 5  # a measure of trading hours alone may be half the whole day's variance


def read_realized(given: Any, index: pd.Index) -> Any:
    """Take a variance as it is, and bars as the parts of Yang and Zhang's."""
    given = indexed_by_date(given)
    if _is_bars(given):
        measure = bars.yang_zhang_parts(bars.log_prices(given)[0])
        if not is_dated(measure.index) and len(measure) > len(index):
            measure = measure.iloc[1:]  # the first bar has no return
    else:
        measure = checked_series(given, "realized")
        if (measure < 0).any():
            raise InputError(
                f"realized is negative on {label((measure < 0).idxmax())}. Pass a daily variance, "
                "or a table of bars. A series with a sign belongs in macro=."
            )
    if is_dated(measure.index) and spans_days(index):
        return _summed_by_return(measure, index)
    return measure


def doubts_on_realized(given: Any, used: pd.Index, ratio: float) -> list[str]:
    """Word what is suspect on the ``used`` days. ``ratio`` compares it with squared returns."""
    given = indexed_by_date(given)
    if _is_bars(given):
        return bars.log_prices(given, span=used if is_dated(used) else None)[1]
    if any(1 / _FARTHEST < ratio * units < _FARTHEST for units in (1e-4, 1, 1e4)):
        return []
    return [
        f"realized is {ratio:.3g} times the squared returns on average, in whose place it stands. "
        "If it is a volatility, a price or a yearly figure, pass the variance of each return."
    ]


def _is_bars(given: Any) -> bool:
    return isinstance(given, pd.DataFrame) and given.shape[1] > 1


def _summed_by_return(measure: Any, index: pd.DatetimeIndex) -> pd.Series:
    """Give one value a row, without dates: the sum since the row before."""
    if measure.ndim > 1:
        measure = pd.Series(bars.yang_zhang(measure.to_numpy(), lambda x: x), measure.index)
    ends = index.insert(0, index[0] - (index[1] - index[0])).normalize()
    rows = ends.searchsorted(measure.index.normalize()) - 1
    return measure.groupby(rows).sum(min_count=1).reindex(np.arange(len(index)))
