"""Variance from the open, high, low and close of daily bars."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesvol._keywords import checked
from bayesvol._messages import InputError, check_choice, check_count, plural, warn
from bayesvol._typing import Array, Units
from bayesvol.data.dates import finding, indexed_by_date, is_dated, label_span
from bayesvol.data.names import BARS, meanings
from bayesvol.data.series import as_series
from bayesvol.data.units import SCALES

_NEEDS = {
    "close-to-close": ("close",),
    "parkinson": ("high", "low"),
    "garman-klass": BARS,
    "rogers-satchell": BARS,
    "yang-zhang": BARS,
}
_YEAR = 250
_SUSPECT_SHARE = 0.2  # of a year's bars; a cheap share may well open unchanged on one day in ten


@checked
def range_variance(
    bars: pd.DataFrame, method: str = "yang-zhang", *, window: int = 1, units: Units = "decimal"
) -> pd.Series:
    """Estimate the variance of one day's return from the last ``window`` daily bars.

    Impossible bars and stale opens draw a warning. A day whose window lacks a price is left out.

    Parameters
    ----------
    bars : DataFrame
        Columns open, high, low and close, in any letter case, indexed by date. With an adjusted
        close beside them, all four are adjusted alike.
    method : {"yang-zhang", "close-to-close", "parkinson", "garman-klass", "rogers-satchell"}
        The first two cover the whole day, and the others trading hours only. Yang-Zhang needs two
        days; for one it is the squared overnight return plus Rogers-Satchell.
    window : int
        The days that each estimate covers, its own included.
    units : {"decimal", "percent"}
        The result is in the square of these units, for one day.

    Examples
    --------
    >>> import bayesvol as bv, arch.data.nasdaq
    >>> variance = bv.range_variance(arch.data.nasdaq.load(), "parkinson", window=21)
    >>> round(float((252 * variance["2008-10-31"]) ** 0.5), 2)
    0.64
    """
    check_choice("method", method, _NEEDS)
    window = check_count("window", window)
    scale = SCALES[check_choice("units", units, SCALES)]
    logs, notices = log_prices(bars, _NEEDS[method])

    def total(daily: Array) -> Array:
        return pd.Series(daily).rolling(window).sum().to_numpy()

    if method == "yang-zhang":
        summed = yang_zhang(yang_zhang_parts(logs).to_numpy(), total)
    else:
        summed = total(_DAILY[method](logs).to_numpy())
    daily = np.maximum(summed, 0) * scale**2 / window
    variance = pd.Series(daily, logs.index, name=method).dropna()
    if variance.empty:
        raise InputError(
            f"No window of {plural(window, 'day')} is complete in these "
            f"{plural(len(logs), 'bar')}. Pass more bars, or a shorter window."
        )
    warn(*notices)
    return variance


def _rogers_satchell(logs: pd.DataFrame) -> pd.Series:
    return sum((logs[end] - logs["close"]) * (logs[end] - logs["open"]) for end in ("high", "low"))


_DAILY: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "close-to-close": lambda x: x["close"].diff() ** 2,
    "parkinson": lambda x: (x["high"] - x["low"]) ** 2 / (4 * math.log(2)),
    "garman-klass": lambda x: (
        (x["high"] - x["low"]) ** 2 / 2 - (2 * math.log(2) - 1) * (x["close"] - x["open"]) ** 2
    ),
    "rogers-satchell": _rogers_satchell,
}


def yang_zhang_parts(logs: pd.DataFrame) -> pd.DataFrame:
    """Give each day's overnight return, its open-to-close return and Rogers-Satchell variance."""
    overnight, daytime = logs["open"] - logs["close"].shift(), logs["close"] - logs["open"]
    return pd.concat([overnight, daytime, _rogers_satchell(logs)], axis=1)


def yang_zhang(parts: Array, total: Callable[[Array], Array]) -> Array:
    """Give Yang and Zhang's (2000) variance, summed over each window that ``total`` sums."""
    overnight, daytime, ranges = parts.T
    days = total(np.ones(len(parts)))
    with np.errstate(all="ignore"):
        spreads = [
            (total(x**2) - total(x) ** 2 / days) * days / (days - 1) for x in (overnight, daytime)
        ]
        k = 0.34 / (1.34 + (days + 1) / (days - 1))
        several = spreads[0] + k * spreads[1] + (1 - k) * total(ranges)
    return np.where(days > 1, several, total(overnight**2 + ranges))


def log_prices(
    bars: pd.DataFrame, needed: tuple[str, ...] = BARS, span: pd.Index | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Check and repair the bars within a ``span`` of dates, and give log prices, with notices."""
    bars = indexed_by_date(without_ticker(bars))
    names = meanings(list(getattr(bars, "columns", ())))
    if missing := [name for name in needed if name not in names]:
        raise InputError(
            f"The bars lack {', '.join(missing)}. Pass a DataFrame with the columns "
            f"{', '.join(needed)}, indexed by date."
        )
    present = [name for name in (*BARS, "adj_close") if name in names]
    prices = pd.DataFrame({name: as_series(bars.iloc[:, names[name]], "bars") for name in present})
    if span is not None and is_dated(prices.index):
        prices = prices.loc[span[0].normalize() : span[-1]]
    prices = prices.where((prices > 0) & np.isfinite(prices))
    notices = finding(
        prices.index[prices[list(needed)].isna().any(axis=1)],
        "bar",
        "with a price that is missing or not positive",
        "Windows that need them are left out.",
    )
    if "high" in needed:
        traded = prices.filter(BARS)
        top, bottom = traded.max(axis=1), traded.min(axis=1)
        notices += finding(
            prices.index[(prices["high"] < top) | (prices["low"] > bottom)],
            "bar",
            "whose high or low is impossible beside its other prices",
            "Their ranges were widened to hold all prices. Check them.",
        )
        prices["high"] = top.where(prices["high"].notna())
        prices["low"] = bottom.where(prices["low"].notna())
        notices += _often(top == bottom, "the high equals the low", "Ranges are too small there.")
    if "open" in needed:
        notices += _often(
            prices["open"] == prices["close"].shift(),
            "the open repeats the previous close",
            "Such stale opens hide the overnight return. Use later bars, or 'parkinson'.",
        )
    logs = np.log(prices)
    if {"close", "adj_close"} <= set(present):
        logs = logs.add((logs["adj_close"] - logs["close"]).ffill().bfill().fillna(0.0), axis=0)
    return logs[list(needed)], notices


def without_ticker(bars: pd.DataFrame) -> pd.DataFrame:
    """Drop a level of the header that only names the one asset, as yfinance's does."""
    if isinstance(bars, pd.DataFrame) and bars.columns.nlevels == 2:
        for level in (1, 0):
            if len(bars.columns.unique(level)) == 1:
                return bars.droplevel(level, axis=1)
    return bars


def _often(suspect: pd.Series, what: str, effect: str) -> list[str]:
    """Word the span of the years in which something that can happen by chance is common."""
    days = max(min(_YEAR, len(suspect)), 5)
    (ends,) = np.nonzero((suspect.rolling(days).mean() > _SUSPECT_SHARE).to_numpy())
    if not len(ends):
        return []
    span = suspect.iloc[ends[0] - days + 1 : ends[-1] + 1]
    span = span.loc[span.idxmax() : span[::-1].idxmax()]
    return [f"From {label_span(span.index)}, {what} on {span.mean():.0%} of days. {effect}"]
