"""Series of numbers as users pass them, and returns from prices."""

import re
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from bayesvol._keywords import checked
from bayesvol._messages import InputError, plural
from bayesvol._typing import SeriesLike
from bayesvol.data.dates import checked_index, is_dated, is_second_pass, label
from bayesvol.data.return_checks import look_like_returns
from bayesvol.data.units import units_mark

_Value = TypeVar("_Value")


def as_series(data: object, what: str) -> pd.Series:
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


def identifier(name: object) -> str:
    """Make a series' name fit to be part of a parameter's."""
    return re.sub(r"[\W_]+", "_", str(name)).strip("_")


def by_name(given: Mapping[str, _Value] | pd.DataFrame, what: str) -> dict[str, _Value]:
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


@checked
def log_returns(prices: SeriesLike) -> pd.Series:
    """Turn prices into decimal log returns, each dated by its later price.

    The result, its slices and 100 times them are known to be decimal or percent, so no fit has to
    guess their units. Dates are local and lose their time zone, unless they hold the hour that
    repeats when daylight saving time ends.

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
    _require_positive(series)
    returns = np.log(series).diff().iloc[1:].rename("return")
    index = prices.index if isinstance(prices, pd.Series | pd.DataFrame) else series.index
    if is_dated(index) and index.tz is not None and is_second_pass(index).any():
        returns.index = index[1:]
    returns.attrs = getattr(prices, "attrs", {}) | units_mark(returns, "decimal")
    return returns


def _require_positive(prices: pd.Series) -> None:
    bad, negative = prices[prices <= 0], prices[prices < 0]
    if bad.empty:
        return
    finding = (
        f"The prices have {plural(len(bad), 'value')} at or below zero, first at "
        f"{label(bad.index[0])}."
    )
    if look_like_returns(prices) and len(negative) > 1:
        raise InputError(
            f"{finding} If these are returns already, pass them to the model as they are, or in a "
            "study as data.returns."
        )
    if negative.empty:
        raise InputError(f"{finding} If a zero stands for a missing day, remove those rows.")
    raise InputError(
        f"{finding} A negative price, such as {negative.iloc[0]:g} at {label(negative.index[0])}, "
        "has no log return. If it is real, take a sample on one side of it, or model the price "
        "differences, prices.diff().dropna(), and state their units. If it is a code for a "
        "missing day, remove those rows."
    )
