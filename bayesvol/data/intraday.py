"""Variance from prices within the day."""

import numpy as np
import pandas as pd

from bayesvol._messages import check_choice


def realized_variance(prices: pd.Series, method: str = "variance") -> pd.Series:
    """Estimate each day's variance from its five-minute returns, in squared decimals.

    Examples
    --------
    >>> import bayesvol as bv, pandas as pd
    >>> times = pd.date_range("2024-03-01 09:30", periods=3, freq="5min")
    >>> bv.realized_variance(pd.Series([100.0, 101.0, 100.0], times)).round(6).tolist()
    [0.000198]
    """
    check_choice("method", method, ("variance",))
    logs = np.log(prices.resample("5min", closed="right", label="right").last().dropna())
    days = logs.index.normalize()
    return (logs.groupby(days).diff() ** 2).groupby(days).sum().rename(method)
