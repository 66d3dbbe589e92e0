"""Series of numbers as users pass them, and returns from prices."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, plural
from bayesvol.data.dates import checked_index, label


def as_series(data: Any, what: str) -> pd.Series:
    """Return one column of floats on a strictly increasing index."""
    if isinstance(data, pd.DataFrame):
        if data.shape[1] != 1:
            raise InputError(
                f"Expected one series of {what}, not a table with the columns "
                f"{list(data.columns)[:8]}. Pass one column."
            )
        data = data.iloc[:, 0]
    try:
        values = (
            data.to_numpy(dtype=float, na_value=np.nan)
            if isinstance(data, pd.Series)
            else np.asarray(data, dtype=float)
        )
    except (TypeError, ValueError):
        raise InputError(
            f"The {what} are not all numbers. Convert them with pd.to_numeric, or read a file "
            "with bv.read_series."
        ) from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(
            f"Expected one series of {what}, not an array of shape {values.shape}. Pass a pandas "
            "Series or a one-dimensional array."
        )
    if isinstance(data, pd.Series):
        return pd.Series(values, checked_index(data.index, f"the {what}"), name=data.name)
    return pd.Series(values)


def identifier(name: Any) -> str:
    """Make a series' name fit to be part of a parameter's."""
    return re.sub(r"[\W_]+", "_", str(name)).strip("_")


def by_name(given: Any, what: str) -> dict[str, Any]:
    """Key a dict or a table's columns by names that can be part of a parameter's."""
    named = {identifier(name): one for name, one in given.items()}
    if len(named) < len(list(given.keys())) or not all(f"_{x}".isidentifier() and x for x in named):
        raise InputError(
            f"The names in {what} must differ in their letters or digits; got "
            f"{list(given.keys())}. Rename them."
        )
    return named


def require_finite(series: pd.Series, what: str) -> None:
    """Refuse missing and infinite values."""
    values = series.to_numpy()
    for bad, kind, cure in (
        (np.isnan(values), "missing value", "Remove those rows with .dropna()."),
        (np.isinf(values), "infinite value", "Look for a zero price, and remove or correct it."),
    ):
        if bad.any():
            raise InputError(
                f"The {what} have {plural(int(bad.sum()), kind)}, first at "
                f"{label(series.index[bad.argmax()])}. {cure}"
            )


def log_returns(prices: Any) -> pd.Series:
    """Turn prices into decimal log returns, each dated by its later price.

    Parameters
    ----------
    prices : Series or array
        Positive prices, oldest first, in any currency.

    Examples
    --------
    >>> import bayesvol as bv
    >>> bv.log_returns([100.0, 101.0, 99.0]).round(5).tolist()
    [0.00995, -0.02]
    """
    series = as_series(prices, "prices")
    require_finite(series, "prices")
    not_positive = series[series <= 0]
    if len(not_positive):
        raise InputError(
            f"The prices have {plural(len(not_positive), 'value')} at or below zero, first at "
            f"{label(not_positive.index[0])}. Remove bad rows; if these are returns already, pass "
            "them to model.fit in Python as they are."
        )
    returns = np.log(series).diff().iloc[1:].rename("return")
    returns.attrs = getattr(prices, "attrs", {})
    return returns
