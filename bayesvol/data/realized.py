"""A realized measure as users pass it: a variance or bars, for each day or each return."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol.data import bars
from bayesvol.data.calendars import spans_days
from bayesvol.data.covariates import checked_series
from bayesvol.data.dates import indexed_by_date, is_dated, label


def read_realized(given: Any, index: pd.Index) -> tuple[Any, list[str]]:
    """Take a variance as it is, and bars as the parts of Yang and Zhang's."""
    given, notices = indexed_by_date(given), list[str]()
    if isinstance(given, pd.DataFrame) and given.shape[1] > 1:
        logs, notices = bars.log_prices(given)
        measure = bars.yang_zhang_parts(logs)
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
        measure = _summed_by_return(measure, index)
    return measure, notices


def _summed_by_return(measure: Any, index: pd.DatetimeIndex) -> pd.Series:
    """Give one value a row, without dates: the sum since the row before."""
    if measure.ndim > 1:
        measure = pd.Series(bars.yang_zhang(measure.to_numpy(), lambda x: x), measure.index)
    ends = index.insert(0, index[0] - (index[1] - index[0])).normalize()
    rows = ends.searchsorted(measure.index.normalize()) - 1
    return measure.groupby(rows).sum(min_count=1).reindex(np.arange(len(index)))
