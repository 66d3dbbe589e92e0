"""Series at their own frequency, aligned to returns without look-ahead."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, is_finite_number, plural
from bayesvol._typing import Array
from bayesvol.data.calendars import days_after, is_daily
from bayesvol.data.dates import is_dated, label
from bayesvol.data.series import as_series, require_finite

_Values: TypeAlias = pd.Series | pd.DataFrame  # a table holds the parts of one series

_DAY = pd.Timedelta(days=1)
_LONGEST_DAILY_GAP = pd.Timedelta(days=14)
_MOST_PERIODS_CARRIED = 2
_MOST_REPEATS = 0.75  # a weekly series repeats on four trading days in five
_MOST_DUMMY_VALUES, _LONGEST_DUMMY_RUN = 7, 5  # as of the day of the week, and the turn of a month


@dataclass(frozen=True)
class _Frequency:
    shortest: float  # usual gap between dates, in days
    longest: float
    period: str | None
    publication_lag: int


# A weekly date may open its week or close it. Six days on, the value is out in either case.
_FREQUENCIES = {
    "daily": _Frequency(0, 4, None, 0),
    "weekly": _Frequency(6, 8, None, 6),
    "monthly": _Frequency(27, 35, "M", 31),
    "quarterly": _Frequency(85, 97, "Q", 45),
    "yearly": _Frequency(355, 375, "Y", 90),
}


@dataclass(frozen=True)
class Covariate:
    """A series on a regular clock, with NaN where it has a long gap or has ended.

    ``positions[row]`` is the last value known before that row of the returns, or -1. It has one
    more entry, for the day after the last. A daily series has a value for each row's close.
    """

    values: Array  # [value], or [value, part]
    dates: pd.Index
    positions: Array
    frequency: str
    publication_lag: int
    # The power and the factor that turned a measure, as it was given, into these values.
    conversion: tuple[float, float] | None = None

    def until(self, stop: int) -> "Covariate":
        """Keep what was known before the row ``stop`` of the returns."""
        known = slice(self.positions[stop] + 1)
        kept = {"values": self.values[known], "dates": self.dates[known]}
        return replace(self, positions=self.positions[: stop + 1], **kept)

    @property
    def never_negative(self) -> bool:
        return not (self.values < 0).any()


def checked_series(given: object, name: str) -> pd.Series:
    """Take a series as downloaded: blanks, identical repeated rows and any order are allowed."""
    if isinstance(given, pd.Series) and not pd.api.types.is_numeric_dtype(given.index):
        rows = pd.DataFrame({"date": given.index, "value": given.to_numpy()})
        given = given[~rows.duplicated().to_numpy()].sort_index(kind="stable")
    series = as_series(given, f"values of {name}")
    require_finite(series.dropna(), f"values of {name}")
    return series


def require_alignable(series: _Values, name: str, index: pd.Index) -> None:
    """Refuse a series that can be matched with the returns neither by date nor row for row."""
    if not is_dated(series.index) and len(series) != len(index):
        raise InputError(
            f"{name} has {len(series):,} values without dates, for {len(index):,} returns. "
            "Pass one value a return, or a series with dates."
        )
    if is_dated(series.index) and not is_dated(index):
        raise InputError(
            f"{name} has dates but the returns have none. Give the returns their dates, or pass "
            "one value a return as a plain array."
        )


def align(
    series: _Values, name: str, index: pd.Index, publication_lag: float | None, calendar: str | None
) -> tuple[Covariate, list[str]]:
    """Find what was known of a series before each row. One without dates must match the rows."""
    if publication_lag is not None and not (
        is_finite_number(publication_lag) and 0 <= publication_lag == int(publication_lag)
    ):
        raise InputError(
            f"The publication_lag of {name} must be a whole number of days, 0 or more; got "
            f"{publication_lag!r}."
        )
    if not is_dated(series.index):
        lag = int(publication_lag or 0)
        values = series.iloc[: len(index)].shift(lag).to_numpy()
        return Covariate(values, index, np.arange(-1, len(index)), "daily", lag), []
    series = series.dropna()
    if len(series) < 3:
        raise InputError(f"{name} has only {plural(len(series), 'value')}. Pass a longer series.")
    series, frequency, notices = _at_own_frequency(series, name)
    usual_lag = _FREQUENCIES[frequency].publication_lag
    lag = usual_lag if publication_lag is None else int(publication_lag)
    if frequency == "daily":
        if publication_lag is None:
            notices += [] if _is_dummy(series) else _repeats(series, name)
            notices += _after_the_close(series.index, name, index)
        return _by_day(series, index, lag), notices + _early_end(series, name, index, lag)
    covariate, filled = _by_period(series, index, frequency, lag, calendar)
    if len(filled):
        notices.append(
            f"{name} lacks {plural(len(filled), f'{frequency} value')}, first for "
            f"{label(filled[0])}. The value before was carried forward."
        )
    return covariate, notices


def warnings_on_a_dummy(series: pd.Series, name: str, returns: pd.Series) -> list[str]:
    """Word the lag on a series that marks days, unless it is made from those days' returns."""
    if not _is_dummy(series.dropna()):
        return []
    own = series.reindex(returns.index) if is_dated(series.index) else series.iloc[: len(returns)]
    for source in (returns, returns.abs()):
        ordered = own.iloc[np.argsort(source.to_numpy(), kind="stable")].dropna()
        if 0 < (ordered.diff().iloc[1:] != 0).sum() < ordered.nunique():
            return []
    return [
        f"{name} looks like a dummy, and like any other series it acts with a lag: on the next "
        "day, or whenever it counts as known. For days that are known in advance, pass their "
        f"dates or flags as events=bv.Events({{{name!r}: flags}}, days=['day']). If the lag is "
        "meant, state it, as with publication_lag=0."
    ]


def _is_dummy(series: pd.Series | pd.DataFrame) -> bool:
    """Tell a series with a few values, which leaves the most common one only for short runs."""
    if series.ndim > 1 or not 1 < series.nunique() <= _MOST_DUMMY_VALUES:
        return False
    is_marked = (series != series.mode().iloc[0]).to_numpy()
    is_first = np.append(True, np.diff(series.to_numpy()) != 0)
    return bool(is_marked.sum() <= _LONGEST_DUMMY_RUN * (is_marked & is_first).sum())


def _at_own_frequency(series: _Values, name: str) -> tuple[_Values, str, list[str]]:
    spacing = float(np.median((series.index[1:] - series.index[:-1]) / _DAY))
    fitting = [key for key, x in _FREQUENCIES.items() if x.shortest <= spacing <= x.longest]
    if not fitting:
        raise InputError(
            f"The dates of {name} are usually {spacing:g} days apart, which is none of "
            f"{', '.join(_FREQUENCIES)}. Resample it, as in x.resample('MS').last()."
        )
    if fitting[0] != "daily" or series.ndim > 1:
        return series, fitting[0], []
    # A merged table repeats a slow series on every row, from before the day it was known.
    changes = series.diff().to_numpy()[1:] != 0
    for frequency, period in (("quarterly", "Q"), ("monthly", "M"), ("weekly", "W-SAT")):
        periods = series.index.to_period(period)
        opens = periods[1:] != periods[:-1]
        if opens.sum() >= 8 and not changes[~opens].any() and changes[opens].mean() > 0.5:
            notice = (
                f"{name} has daily rows but changes only {frequency}, so it is read as a "
                f"{frequency} series, with that frequency's lags and publication lag."
            )
            return series.groupby(periods.start_time).first(), frequency, [notice]
    return series, "daily", []


def _repeats(series: _Values, name: str) -> list[str]:
    """Word the look-ahead in a slow series that was filled forward, at no period that is plain."""
    share = (series.diff().iloc[1:] == 0).to_numpy().mean()
    doubt = (
        f"{name} repeats its last value on {share:.0%} of its rows, yet is read as a daily series, "
        "known at each close. If it is a slower one, filled forward, that looks ahead: pass the "
        "original. If it is daily, say so with publication_lag=0."
    )
    return [doubt] if share > _MOST_REPEATS else []


def _after_the_close(dates: pd.DatetimeIndex, name: str, index: pd.DatetimeIndex) -> list[str]:
    """Word a series whose own clock says that it comes after the returns' close."""
    stamped, close = ((x - x.normalize()).median() for x in (dates, index))
    doubt = (
        f"{name} is stamped later in the day than the returns, yet is read as known at their "
        "close. If it is not, that looks ahead: pass publication_lag=1."
    )
    return [doubt] if stamped > close > pd.Timedelta(0) and is_daily(index) else []


def _early_end(series: _Values, name: str, index: pd.DatetimeIndex, lag: int) -> list[str]:
    last = series.index[-1].normalize()
    rows = int((index.normalize() > last + lag * _DAY).sum())
    doubt = (
        f"{name} ends at {label(last)}, {plural(rows, 'row')} too early, so its last value was "
        "carried forward, and forecasts start from it. Pass a newer series."
    )
    return [doubt] if rows else []


def _closes(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Give the moment at which each row is known: the end of its day, unless it shares that day."""
    days = dates.normalize().as_unit("ns")
    return dates.as_unit("ns") if days.has_duplicates else days + _DAY - pd.Timedelta(1, "us")


def _by_day(series: _Values, index: pd.DatetimeIndex, lag: int) -> Covariate:
    known = _closes(series.index) + lag * _DAY
    # A series that starts before the returns brings its own history, on their days of the week.
    days = known.normalize().unique()
    earlier = days[(days < index[0].normalize()) & days.day_of_week.isin(index.day_of_week)]
    dates = (earlier if is_daily(index) else earlier[-1:]).append(index.as_unit("ns"))
    closes = _closes(dates)
    latest = known.searchsorted(closes, side="right") - 1
    values = series.to_numpy(dtype=float)[latest]
    values[(latest < 0) | (closes - known[latest] > _LONGEST_DAILY_GAP)] = np.nan
    positions = np.arange(len(dates) - len(index) - 1, len(dates))
    return Covariate(values, dates, positions, "daily", lag)


def _by_period(
    series: _Values, index: pd.DatetimeIndex, frequency: str, lag: int, calendar: str | None
) -> tuple[Covariate, pd.Index]:
    """Give the aligned series, and the dates of values that were needed and had to be filled."""
    days = index.append(days_after(index, 1, calendar)).normalize()
    first, last = series.index[0].normalize(), max(series.index[-1], days[-1])
    if period := _FREQUENCIES[frequency].period:
        periods = pd.period_range(first, last, freq=period)
        dates, ends = periods.start_time, periods.end_time.normalize()
        places = periods.get_indexer(series.index.to_period(period))
    else:
        dates = ends = pd.date_range(first, last + 7 * _DAY, freq="7D")
        places = np.ceil((series.index.normalize() - first) / (7 * _DAY)).to_numpy().astype(int)
    regular = series.groupby(places).last().reindex(range(len(dates)))
    # A daily return may use what came out while the market was shut; a longer one starts earlier.
    eves = days - _DAY if is_daily(index) else days[:-1].insert(0, days[0] - (days[1] - days[0]))
    positions = (ends + lag * _DAY).searchsorted(eves, side="right") - 1
    values = regular.ffill(limit=_MOST_PERIODS_CARRIED).to_numpy(dtype=float)
    (filled,) = np.nonzero(regular.isna().to_numpy() & ~np.isnan(values))
    filled = filled[(filled >= positions[0]) & (filled <= positions[-1])]
    kept = slice(positions[-1] + 1)
    return Covariate(values[kept], dates[kept], positions, frequency, lag), dates[filled]
