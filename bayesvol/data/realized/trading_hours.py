"""The hours of each trading day, and checks that time stamps fit them."""

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.data.calendars import exchange_between, require_known
from bayesvol.data.dates import label
from bayesvol.data.realized.ticks import DAY, HOUR, MINUTE, checked_zone

if TYPE_CHECKING:
    from exchange_calendars import ExchangeCalendar

_MARGIN = pd.Timedelta(days=14)  # which reaches over holidays
_SLOT = 30 * MINUTE
_SHIFTS = np.array(sorted(range(-32, 33), key=abs))  # in slots, nearest first


class Hours:
    """Each day's open, break and close in UTC. A day without a break has an empty one."""

    def __init__(self, calendar: str, hours: object, stamps: pd.DatetimeIndex) -> None:
        from exchange_calendars.errors import NoSessionsError

        first, last = (end.tz_localize(None).normalize() for end in (stamps.min(), stamps.max()))
        cure = "calendar='24/5' with hours="
        require_known(calendar, first, last, cure)
        try:
            exchange = exchange_between(calendar, first - _MARGIN, last + _MARGIN)
        except NoSessionsError as error:
            raise InputError(f"{error} Check the dates, or pass {cure}.") from None
        self.dates, self.zone = exchange.sessions, exchange.tz
        self.are_own = hours is not None
        self.open, self.close = _utc(exchange.opens), _utc(exchange.closes)
        if self.are_own:
            self._replace(hours, exchange)
        has_break = exchange.break_starts.notna().to_numpy()
        self.pause, self.resume = (
            np.where(has_break, _utc(times), self.close).clip(self.open, self.close)
            for times in (exchange.break_starts, exchange.break_ends)
        )
        self.length = self.close - self.open - (self.resume - self.pause)
        self.is_short = self.dates.isin(exchange.early_closes.union(exchange.late_opens))
        if self.are_own:
            self.is_short &= self.length < np.median(self.length)
        market = f"{calendar} with these hours" if self.are_own else calendar
        self.name = f"{market} ({self.zone} time)"

    def _replace(self, hours: object, exchange: "ExchangeCalendar") -> None:
        given = hours if isinstance(hours, tuple | list) else ()
        times = [_time_of_day(time) for time in given[:2]]
        if len(given) not in (2, 3) or None in times:
            raise InputError(
                f"Cannot read hours={hours!r}. Pass an open and a close, as ('09:30', '16:00'), "
                "or with their zone, as ('17:00', '17:00', 'America/New_York')."
            )
        if len(given) == 3:
            self.zone = checked_zone(given[2], "hours")
        start, end = times[0], times[1] or pd.Timedelta(days=1)
        if start >= end:
            start -= pd.Timedelta(days=1)
        summer = np.ones(len(self.dates), dtype=bool)
        opens, closes = (
            _utc((self.dates + time).tz_localize(self.zone, summer, "shift_forward"))
            for time in (start, end)
        )
        late, early = self.dates.isin(exchange.late_opens), self.dates.isin(exchange.early_closes)
        self.open = np.where(late, self.open.clip(opens, closes), opens)
        self.close = np.where(early, self.close.clip(self.open, closes), closes)

    def elapsed(self, day: Array, times: Array) -> Array:
        """Give the trading time since each day's open, on a clock that stops for the break."""
        pause, resume = self.pause[day], self.resume[day]
        since = times.clip(self.open[day], self.close[day]) - self.open[day]
        since -= (times - pause).clip(0, resume - pause)
        # The afternoon's first price must not pass for the morning's last.
        return since + ((times == resume) & (pause < resume) & (resume < self.close[day]))

    def times(self, day: Array, elapsed: Array) -> Array:
        """Undo ``elapsed``."""
        times = self.open[day] + elapsed
        return times + (self.resume - self.pause)[day] * (times > self.pause[day])

    def evident_stamps(self, times: Array, width: int) -> str | None:
        """Tell whether stamps open or close their bars, if most days' ends show it."""

        def days_with(moments: Array) -> int:
            at = times.searchsorted(moments).clip(max=len(times) - 1)
            return int((times[at] == moments).sum())

        opens, closes = days_with(self.open), days_with(self.close)
        if width and opens > 5 * closes and days_with(self.close + width) == 0:
            last = self.open + (self.close - self.open - 1) // width * width
            return "start" if days_with(last) > opens / 2 else None
        if width and closes > 5 * opens and days_with(self.close + width) < closes / 5:
            return "end" if days_with(self.open + width) > closes / 2 else None
        return None

    def require_fit(self, starts: Array, ends: Array) -> None:
        """Refuse prices that fill the trading day only if they are moved by half hours."""
        origin = min(starts[0], self.open[0]) // _SLOT * _SLOT - DAY
        size = (max(ends[-1], self.close[-1]) + DAY - origin) // _SLOT + 2
        first, last = (starts - origin) // _SLOT, (ends - 1 - origin) // _SLOT
        under_way = np.bincount(first, minlength=size) - np.bincount(last + 1, minlength=size)
        empty_before = np.r_[0, (under_way.cumsum() == 0).cumsum()]

        def empty(since: Array, until: Array) -> Array:
            low, high = -((origin - since) // _SLOT), (until - origin) // _SLOT
            high = np.maximum(low, high)
            return empty_before[high[:, None] + _SHIFTS] - empty_before[low[:, None] + _SHIFTS]

        full = empty(self.open, self.pause) + empty(self.resume, self.close) == 0
        # A day that never closes fits any zone, and a short one fits too many.
        telling = full.any(axis=1) & (self.length >= 2 * HOUR) & (self.length < DAY)
        moved = telling & ~full[:, 0]
        # The first and last day may be cut short, and a fifth leaves room for summer time alone.
        if moved.any() and (moved.sum() > max(2, telling.sum() / 5) or not full[:, 0].any()):
            day = moved.argmax()
            shift = _SHIFTS[full[day].argmax()] * _SLOT / HOUR
            raise InputError(
                f"The time stamps seem to be in another zone: on {moved.sum():,} of "
                f"{telling.sum():,} days, first {label(self.dates[day])}, the prices run "
                f"{abs(shift):g} h {'later' if shift > 0 else 'earlier'} than the trading day of "
                f"{self.name}. Pass the zone of naive stamps, such as timezone='UTC', or the "
                "calendar= or hours= of their market."
            )


def _utc(times: pd.Series | pd.Index) -> Array:
    return pd.DatetimeIndex(times).as_unit("ns").asi8


def _time_of_day(time: object) -> pd.Timedelta | None:
    parts = re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", str(time))
    if parts is None:
        return None
    since = pd.Timedelta(hours=int(parts[1]), minutes=int(parts[2]), seconds=int(parts[3] or 0))
    return since if since.value <= DAY else None
