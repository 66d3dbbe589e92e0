"""An option's clock: when it is quoted, when it settles, and the time between.

Calendar time serves discounting and implied volatility. A model counts trading days from close to
close, so a moment within one is the share of its variance that has passed.
"""

from datetime import datetime

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.data.calendars import sessions_around, time_zone
from bayesvol.data.dates import timestamp, whole_day

# Of a day's variance, from the close to the open. docs/chains.md has the evidence.
NIGHT_SHARE = 0.25
_DAY, _NOON = pd.Timedelta(days=1), pd.Timedelta(hours=12)
_YEARS = 1700, 2250
# How long before the open Cboe's global trading hours begin, from each year on.
_NIGHT_HOURS = {2015: pd.Timedelta(hours=6.5), 2022: pd.Timedelta(hours=13.25)}
_SHORTEST, _LONGEST = np.timedelta64(1, "m"), np.timedelta64(30, "m")
_SHARE_OF_LIFE = 0.005
_LARGEST_MOVE = 0.002  # of the underlying


class Clock:
    """An exchange's trading days around some moments, which are in its local time."""

    def __init__(self, first: pd.Timestamp, last: pd.Timestamp, calendar: str) -> None:
        sessions = sessions_around(first, last, calendar)
        # One more day at each end lets a calendar serve on its own first and last days.
        days = sessions.index.to_numpy()
        self.days, self.opens, self.closes = (
            np.concatenate([x[:1] - _DAY.to_numpy(), x, x[-1:] + _DAY.to_numpy()])
            for x in (days, sessions["open"].to_numpy(), sessions["close"].to_numpy())
        )

    def last_session(self, dates: pd.Series) -> Array:
        """Find the last trading day on or before each date."""
        return (self.days.searchsorted(dates.to_numpy(), side="right") - 1).clip(0, None)

    def read(self, moments: Array) -> tuple[Array, Array]:
        """Find the last close at or before each moment, and give the share of a day since."""
        last = (self.closes.searchsorted(moments, side="right") - 1).clip(0, len(self.days) - 2)
        closed, opens, closes = self.closes[last], self.opens[last + 1], self.closes[last + 1]
        has_night = opens > closed
        night = (moments - closed) / np.where(has_night, opens - closed, closes - closed)
        session = (moments - opens) / (closes - opens)
        weight = np.where(has_night, NIGHT_SHARE, 0.0)
        return last, weight * night.clip(0, 1) + (1 - weight) * session.clip(0, 1)


def local_moment(value: object, what: str, calendar: str) -> pd.Timestamp:
    """Read a time on the exchange's clock. A midnight only names its day, whatever its zone."""
    if what == "expiry":
        whole_day(value, what)
    local, given = timestamp(value, what), pd.Timestamp(value)
    if given.tz is not None and local != local.normalize():
        local = given.tz_convert(time_zone(calendar)).tz_localize(None)
    if not _YEARS[0] < local.year < _YEARS[1]:
        raise InputError(f"{what}={value!r} lies in no year of any calendar. Check that date.")
    return local.as_unit("ns")


def has_time(moments: pd.Series) -> pd.Series:
    """Tell moments from dates. A midnight only names its day."""
    return moments != moments.dt.normalize()


def is_monthly(expiries: pd.Series) -> pd.Series:
    """Tell third Fridays, and the days beside them that stand for one."""
    friday = expiries.dt.day + 4 - expiries.dt.day_of_week
    return expiries.dt.day_of_week.between(3, 5) & friday.between(15, 21)


def last_close(when: object, calendar: str) -> object:
    """Give the day of the last close at or before a moment, and leave a date as it is."""
    if not isinstance(when, datetime | np.datetime64) and ":" not in str(when):
        return when
    moment = local_moment(when, "asof", calendar)
    if moment == moment.normalize():
        return when
    clock = Clock(moment, moment, calendar)
    return pd.Timestamp(clock.days[clock.read(np.array([moment.to_numpy()]))[0][0]])


def ends_a_week(expiries: pd.Series, calendar: str) -> pd.Series:
    """Tell Fridays, the Saturdays that stood for them, and Thursdays before a holiday."""
    sessions = sessions_around(expiries.min(), expiries.max(), calendar).index
    weekdays = expiries.dt.day_of_week
    return weekdays.isin([4, 5]) | ((weekdays == 3) & ~(expiries + _DAY).isin(sessions))


def last_quoted(moment: pd.Timestamp, calendar: str, trades_at_night: bool) -> pd.Timestamp:
    """Date a download: by its time while the options trade, and otherwise by the last close."""
    clock = Clock(moment, moment, calendar)
    if moment == moment.normalize():
        return pd.Timestamp(clock.days[clock.last_session(pd.Series([moment]))[0]])
    last = clock.read(np.array([moment.to_numpy()]))[0][0]
    begins = pd.Timestamp(clock.opens[last + 1])
    if trades_at_night:
        early = [hours for year, hours in _NIGHT_HOURS.items() if moment.year >= year]
        begins -= max(early, default=pd.Timedelta(0))
    return moment if moment >= begins else pd.Timestamp(clock.days[last])


def maturities(
    quoted: pd.Series, expiry: pd.Series, is_morning: pd.Series | Array, calendar: str
) -> pd.DataFrame:
    """Measure the time from each quote to its settlement. A date without a time is its close.

    ``days`` counts whole trading days after the date. ``days_left`` also counts parts of days, and
    begins when the share ``elapsed`` of the day after ``last_close`` has passed.
    """
    date, last_day = quoted.dt.normalize(), expiry.dt.normalize()
    clock = Clock(min(date.min(), last_day.min()), max(date.max(), last_day.max()), calendar)
    first, last = clock.last_session(date), clock.last_session(last_day)
    is_timed, is_set = has_time(quoted).to_numpy(), has_time(expiry).to_numpy()
    is_morning = np.where(is_set, expiry - last_day < _NOON, is_morning)
    settled = np.where(is_set, expiry, np.where(is_morning, clock.opens[last], clock.closes[last]))
    # Vendors count whole days between two dates, even if the exchange closes early on one.
    closing = np.where(is_set, first, last)
    began = np.where(is_timed, quoted, date + (clock.closes[closing] - clock.days[closing]))

    since, elapsed = clock.read(began)
    since, elapsed = np.where(is_timed, since, first), np.where(is_timed, elapsed, 0.0)
    until, extra = clock.read(settled)
    # Models step from close to close, and settlement at the open counts as at the close before.
    extra = np.where(settled > clock.opens[until + 1], extra, 0.0)
    closes_that_day = clock.closes[first].astype("M8[D]") == date.to_numpy()
    closes_that_day &= clock.days[first] == date.to_numpy()
    return pd.DataFrame(
        {
            "date": date,
            "quote_datetime": np.where(is_timed | ~closes_that_day, quoted, clock.closes[first]),
            "expiry": last_day,
            "settlement": np.where(is_morning, "am", "pm"),
            "days": (last - first - is_morning).clip(np.where(settled > began, 0, -1)),
            "calendar_days": (last_day - date).dt.days,
            "years": (settled - began) / np.timedelta64(365, "D"),
            "last_close": np.where(is_timed, clock.days[since], date),
            "elapsed": elapsed,
            "days_left": until - since + extra - elapsed,
        }
    )


def at_the_close(table: pd.DataFrame) -> pd.DataFrame:
    """Give the clock's columns to quotes that were saved with whole trading days alone."""
    return table.assign(
        quote_datetime=table["date"],
        last_close=table["date"],
        elapsed=0.0,
        days_left=1.0 * table["days"],
    )


def shared_times(table: pd.DataFrame) -> pd.Series:
    """Give an expiry's rows that were recorded in turn their middle time, so that they pair up."""
    moments = table["date"].copy()
    timed = table[has_time(moments)].sort_values("date", kind="stable")
    if timed.empty:
        return moments
    contracts = timed.groupby(list(timed.filter(["kind", "strike", "root"]))).ngroup().to_numpy()
    spots = timed.get("underlying", pd.Series(np.nan, timed.index)).to_numpy()
    times, middles = timed["date"].to_numpy(), timed["date"].to_numpy(copy=True)
    days = [timed["date"].dt.normalize(), timed["expiry"]]
    for (_, expiry), rows in timed.groupby(days).indices.items():
        life = (expiry.normalize() + pd.Timedelta(hours=16)).to_numpy() - times[rows[-1]]
        span = min(max(_SHARE_OF_LIFE * life, _SHORTEST), _LONGEST)
        for some in np.split(rows, _cuts(times[rows], contracts[rows], spots[rows], span)):
            middles[some] = times[some[(len(some) - 1) // 2]]
    moments[timed.index] = middles
    return moments


def snapshots(quotes: pd.DataFrame) -> pd.Series:
    """Give each quote the time of its snapshot, which may take half an hour over all expiries."""
    moments = quotes["quote_datetime"]
    if moments.nunique() == quotes["date"].nunique():
        return moments
    keys = ["quote_datetime", "expiry", "settlement"]
    distinct = quotes[keys].drop_duplicates().sort_values(keys)
    times = distinct["quote_datetime"].to_numpy()
    expiries = distinct.groupby(keys[1:]).ngroup().to_numpy()
    starts = times[[0, *_cuts(times, expiries, np.full(len(times), np.nan), _LONGEST)]]
    return pd.Series(
        starts[starts.searchsorted(moments.to_numpy(), side="right") - 1], quotes.index
    )


def _cuts(times: Array, items: Array, spots: Array, span: np.timedelta64) -> list[int]:
    """Find where snapshots start: after the span, at a move of the spot, or as items come again."""
    cuts, start, seen = [], 0, dict[int, int]()
    pauses = np.diff(times, prepend=times[0])
    for row, item in enumerate(items.tolist()):
        earlier, seen[item] = seen.get(item, -1), row
        has_moved = abs(spots[row] / spots[start] - 1) > _LARGEST_MOVE
        if pauses[row] and (times[row] - times[start] > span or has_moved):
            start = row
        elif earlier >= start and times[row] > times[earlier]:
            # The new round may have begun with items that the last one lacked.
            start = row - int(pauses[row:earlier:-1].argmax())
        else:
            continue
        cuts.append(start)
    return cuts
