"""Cash dividends: which of them fall within an option's life, when, and what they are worth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, plural
from bayesvol._typing import Array, DateLike
from bayesvol.data.dates import is_dated, label, whole_day
from bayesvol.data.quotes.clock import Clock

Dividends: TypeAlias = pd.Series | Mapping[DateLike, float] | Mapping[int, float]

_DAY, _YEAR = pd.Timedelta(days=1), np.timedelta64(365, "D")
_QUARTER, _RECENT = 0.25, 4  # years, if one dividend is given; the gaps that tell the next


def checked(given: object, in_days: bool = False) -> pd.Series:
    """Give amounts by ex-date, in order. ``in_days`` allows counts of trading days for dates."""
    series = pd.Series(given) if isinstance(given, Mapping) else given
    example = "pd.Series({'2018-03-16': 1.1})"
    if not isinstance(series, pd.Series):
        raise InputError(
            f"dividends must be a Series of cash amounts by ex-date, such as {example}; got a "
            f"{type(given).__name__}. For a yield, pass dividend_yield=."
        )
    amounts = pd.to_numeric(series, errors="coerce").to_numpy(float, na_value=np.nan)
    if len(wrong := series[~(np.isfinite(amounts) & (amounts >= 0))]):
        raise InputError(
            f"dividends must be cash amounts of zero or more; got {wrong.iloc[0]} at "
            f"{wrong.index[0]}. Correct or remove it."
        )
    index = series.index
    if not len(index) or not pd.api.types.is_numeric_dtype(index):
        index = pd.DatetimeIndex([whole_day(x, "dividends") for x in index]).as_unit("ns")
    elif not (in_days and pd.api.types.is_integer_dtype(index) and index.min() > 0):
        raise InputError(f"dividends has no dates. Index it by ex-date, as in {example}.")
    return pd.Series(amounts, index.rename("ex_date"), name="dividend").groupby(level=0).sum()


def beyond_the_last(
    dividends: pd.Series, ends: pd.Series, year: float | pd.Timedelta, assumed: str
) -> list[str]:
    """Warn of options whose ``ends`` are so late that, at the recent pace, a dividend is missing.

    A last amount of zero says that none follow.
    """
    if not (dividends > 0).any() or (dividends.iloc[-1] == 0 and dividends.index[-1] >= ends.min()):
        return []
    paid = dividends.index[dividends > 0]
    gaps = paid.to_series().diff().dropna().iloc[-_RECENT:]
    due = paid[-1] + (gaps.median() if len(gaps) else _QUARTER * year)
    if not (count := int((ends >= due).sum())):
        return []
    last = label(paid[-1]) if is_dated(paid) else f"day {paid[-1]}"
    return [
        f"The last dividend given goes ex on {last}, and another may well come within the life of "
        f"{plural(count, 'option')}. {assumed} Add those that you expect, or end the series with a "
        "zero on a later date to say that none follow."
    ]


@dataclass(frozen=True)
class Schedule:
    """Dividends in order, each with the last of the ``closes`` at which a buyer gets it."""

    ex_dates: Array
    closes: Array
    amounts: Array

    @classmethod
    def within(cls, dividends: pd.Series | None, quotes: pd.DataFrame, calendar: str) -> "Schedule":
        """Keep those that some quote's life may hold."""
        if dividends is None:
            return NONE
        first, last = quotes["date"].min(), quotes["expiry"].max()
        paid = dividends[(dividends > 0) & (dividends.index > first) & (dividends.index <= last)]
        clock = Clock(first, max(first, last), calendar)
        closes = clock.closes[clock.last_session(paid.index.to_series() - _DAY)]
        return cls(paid.index.to_numpy(), closes, paid.to_numpy())

    def due(self, quotes: pd.DataFrame) -> tuple[Array, Array]:
        """Find each quote's next dividends, and mark those that go ex by its expiry."""
        first, end = (
            self.ex_dates.searchsorted(quotes[[name]].to_numpy(), side="right")
            for name in ("date", "expiry")
        )
        own = first + np.arange((end - first).max(initial=0))
        return np.minimum(own, len(self.amounts) - 1), own < end

    def cash(self, quotes: pd.DataFrame) -> Array:
        """Give ``[quote, dividend]`` the share of the life until that close, and today's value."""
        if not len(self.amounts):
            return np.zeros((len(quotes), 0, 2))
        date, now, years, rate = (
            quotes[[name]].to_numpy() for name in ("date", "quote_datetime", "years", "rate")
        )
        own, is_due = self.due(quotes)
        with np.errstate(all="ignore"):
            shares = ((self.closes[own] - now) / _YEAR / years).clip(0, 1)
        present = self.amounts[own] * np.exp(-rate * ((self.ex_dates[own] - date) / _YEAR))
        return np.stack([shares, np.where(is_due, present, 0.0)], axis=-1)

    def present(self, quotes: pd.DataFrame) -> pd.Series:
        """Give the present value of the dividends in each quote's life."""
        return pd.Series(self.cash(quotes)[..., 1].sum(axis=1), quotes.index)


NONE = Schedule(np.array([], "M8[ns]"), np.array([], "M8[ns]"), np.array([]))
