"""Each trading day's path of prices: within its hours, without bad ticks, and complete."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayesvol._messages import InputError, plural
from bayesvol._typing import Array
from bayesvol.data.dates import finding, tally
from bayesvol.data.realized.ticks import DAY, HOUR, MINUTE, Ticks, duration
from bayesvol.data.realized.trading_hours import Hours

STRIDE = 2 * DAY  # of a clock that numbers all days; longer than any of them
_LONG_GAP = 30 * MINUTE
_LARGEST_GAPS = 0.2  # of a day's hours
_NEIGHBOURS = 21
_LEAP = 10  # times the upper quartile of the moves nearby
_LONGEST_RUN = 5  # of bad ticks
_SMALLEST_LEAP = 0.001
_SMALLEST_LEAP_AT_AN_END = 0.01  # auctions and nights move prices far more than one tick does
_DOUBTFUL_LEAP = 0.02


class Paths(NamedTuple):
    """Log prices in order, each with the number of its day and the trading time since the open."""

    day: Array
    elapsed: Array
    logs: Array

    def where(self, keep: Array) -> "Paths":
        return Paths(*(column[keep] for column in self))

    def clock(self) -> Array:
        """Give times that rise through all the days."""
        return self.day * STRIDE + self.elapsed

    def firsts(self) -> Array:
        """Mark the first price of each day."""
        return np.diff(self.day, prepend=-1) != 0

    def lasts(self) -> Array:
        """Mark the last price of each day."""
        return np.diff(self.day, append=-1) != 0


def daily_paths(
    ticks: Ticks, hours: Hours, stamps: str | None, interval: int
) -> tuple[Paths, list[str]]:
    """Give the paths of the days that can be trusted, with notices of all that was done."""
    notices: list[str] = []
    priced = ~np.isnan(ticks.closes)
    starts, ends = _spans(ticks, hours, stamps, notices)
    day, inside = _days(starts, ends, hours, priced)
    # Whoever names the hours expects to lose the prices outside them.
    if not hours.are_own:
        notices += finding(
            _local(ticks.times[priced & ~inside], hours),
            "price",
            f"outside the trading hours of {hours.name}",
            "Such prices are left out. If they belong, check calendar=, hours=, timezone= and "
            "stamps=.",
        )
    paths = Paths(day, hours.elapsed(day, ends), ticks.closes).where(inside)
    slot = ticks.width if ticks.are_bars else interval
    empty = _empty_slots(paths, hours, slot)
    witnesses = np.full(len(paths.day), np.nan)
    if ticks.opens is not None:
        paths, witnesses = _with_opens(
            paths, hours.elapsed(day, starts)[inside], ticks.opens[inside], ticks.width
        )
    longest = max(_LONG_GAP, interval)
    paths = _joined(_cleaned(paths, witnesses, hours, notices), hours, longest)
    due = (hours.close > starts[priced][0]) & (hours.open < ends[priced][-1]) & (hours.length > 0)
    kept = _complete(paths, hours, due, longest, notices)
    if (empty := np.where(kept, empty, 0)).any():
        noun = "missing bar" if ticks.are_bars else f"empty {duration(slot)} interval"
        notices.append(
            f"Found {plural(int(empty.sum()), noun)} on {tally(hours.dates[empty > 0], 'day')}. "
            "The previous price stands in, or at the open the day's first."
        )
    return paths.where(kept[paths.day]), notices


def _local(times: Array, hours: Hours) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times, tz="UTC").tz_convert(hours.zone).tz_localize(None).floor("s")


def _cleaned(paths: Paths, witnesses: Array, hours: Hours, notices: list[str]) -> Paths:
    """Leave out impossible prices and bad ticks."""

    def note(marked: Array, noun: str, what: str, effect: str) -> None:
        times = hours.times(paths.day[marked], paths.elapsed[marked])
        notices.extend(finding(_local(times, hours), noun, what, effect))

    blank = np.isnan(paths.logs)
    note(blank, "price", "missing or not positive", "Such prices are left out.")
    paths = paths.where(~blank)
    bad, doubtful = _bad_ticks(paths, witnesses[~blank])
    note(bad, "price", "far from those before and after", "Such bad ticks are left out.")
    note(
        doubtful,
        "leap",
        "in the price far beyond the moves nearby",
        "Leaps that may be real are kept. Check them, and remove any wrong prices.",
    )
    return paths.where(~bad)


def _complete(paths: Paths, hours: Hours, due: Array, longest: int, notices: list[str]) -> Array:
    """Mark the days, of those that are ``due``, whose prices cover their hours."""
    changes = paths.where((np.diff(paths.logs, prepend=np.nan) != 0) | paths.firsts())
    present = np.bincount(paths.day, minlength=len(due)) > 0
    covered = _is_covered(paths, hours, longest)
    kept = due & covered & (np.bincount(changes.day, minlength=len(due)) > 1)
    spells = f"of more than {duration(longest)} in over {_LARGEST_GAPS:.0%} of the hours"
    if not kept.any():
        raise InputError(
            f"No trading day of {hours.name} is complete: each has no moving prices, or gaps "
            f"{spells}. Check calendar=, hours= and timezone=; for rare trades, pass a longer "
            "interval=."
        )
    dropped = "Such days are left out."
    for days, what, effect in (
        (due & ~present, "without prices", dropped),
        (due & present & ~covered, f"with gaps {spells}", dropped),
        (due & present & covered & ~kept, "on which the price never moves", dropped),
        (
            kept & ~_is_covered(changes, hours, longest),
            f"with the price unchanged for spells {spells}",
            "Such days are kept. If their prices were filled forward, remove the filled rows.",
        ),
        (
            kept & hours.is_short,
            "that the calendar cuts short",
            "Such days are measured over the hours that they have.",
        ),
    ):
        notices += finding(hours.dates[days], "trading day", what, effect)
    return kept


def _spans(
    ticks: Ticks, hours: Hours, stamps: str | None, notices: list[str]
) -> tuple[Array, Array]:
    """Give the times at which each bar starts and ends, which are the same for a tick."""
    priced = ~np.isnan(ticks.closes)
    # Ticks whose stamps are cut to the second or the minute only look like bars.
    may_be_bars = ticks.are_bars or (ticks.width >= MINUTE and not ticks.shared)
    evident = hours.evident_stamps(ticks.times[priced], ticks.width) if may_be_bars else None
    stamps = stamps or ((evident or "start") if ticks.are_bars else "end")
    if evident not in (None, stamps):
        notices.append(
            f"The stamps look like the {evident}s of {duration(ticks.width)} bars, but were read "
            f"as their {stamps}s. If they are {evident}s, pass stamps={evident!r}."
        )
    ends = ticks.times + ticks.width if stamps == "start" else ticks.times
    if evident is None:
        hours.require_fit(ends[priced] - max(ticks.width, 1), ends[priced])
    lacks_opens = ticks.opens is None and (stamps == "start" or evident == "end")
    if lacks_opens and (hours.open[1:] > hours.close[:-1]).all():
        notices.append(
            f"The bars have no opens, so each day's first {duration(ticks.width)} are not "
            "measured. Pass a table with the columns open and close."
        )
    has_width = stamps == "start" or ticks.opens is not None
    return (ends - ticks.width if has_width else ends), ends


def _days(starts: Array, ends: Array, hours: Hours, priced: Array) -> tuple[Array, Array]:
    """Find the day of each tick or bar, and whether it falls within that day's hours."""
    # A bar that only touches the hours lies outside them, and a tick that does lies inside.
    margin = int(ends[0] > starts[0])
    after, until = starts + margin, ends - margin
    day = hours.close.searchsorted(after).clip(max=len(hours.close) - 1)
    inside = (until >= hours.open[day]) & (after <= hours.close[day])
    inside &= (after <= hours.pause[day]) | (until >= hours.resume[day])
    if margin and not hours.are_own:
        # A bar that starts at the close holds the closing price, unless trading goes on after it.
        closing = priced & ~inside & (starts == hours.close[day - 1])
        goes_on = np.r_[(priced & ~inside)[1:] & (np.diff(starts) < 4 * HOUR), False]
        if goes_on[closing].sum() < closing.sum() / 2:
            day, inside = day - closing, inside | closing
    return day, inside


def _with_opens(paths: Paths, starts: Array, opens: Array, width: int) -> tuple[Paths, Array]:
    """Put each day's open before its closes, and give the open that follows each close."""
    adjoins = (starts[1:] - paths.elapsed[:-1] < width) & ~paths.firsts()[1:]
    witnesses = np.append(np.where(adjoins, opens[1:], np.nan), np.nan)[: len(opens)]
    (at,) = np.nonzero(paths.firsts())
    return _inserted(paths, at, starts[at], opens[at]), np.insert(witnesses, at, np.nan)


def _inserted(paths: Paths, at: Array, elapsed: Array, logs: Array) -> Paths:
    added = (paths.day[at], elapsed, logs)
    return Paths(*(np.insert(old, at, new) for old, new in zip(paths, added, strict=True)))


def _joined(paths: Paths, hours: Hours, longest: int) -> Paths:
    """Start a day that opens as the last one closes from that close, so that no move is lost."""
    at = np.flatnonzero(paths.firsts())[1:]
    before = paths.day[at - 1]
    is_recent = hours.length[before] - paths.elapsed[at - 1] <= longest
    at = at[(hours.close[before] == hours.open[paths.day[at]]) & is_recent]
    return _inserted(paths, at, np.zeros_like(at), paths.logs[at - 1])


def _leaps(moves: Array) -> Array:
    """Find the moves that dwarf both those before them and those after."""
    # Unchanged prices do not count, or a bounce from bid to ask would look like a leap.
    (at,) = np.nonzero(moves)
    sizes = np.abs(moves[at])
    if len(sizes) < _NEIGHBOURS:
        return at[:0]
    usual = scipy.ndimage.rank_filter(sizes, 3 * _NEIGHBOURS // 4, _NEIGHBOURS, mode="mirror")
    reach = _NEIGHBOURS // 2 + 1
    usual = np.pad(usual, reach, mode="edge")
    nearby = np.maximum(usual[: -2 * reach], usual[2 * reach :])
    return at[sizes > np.maximum(_LEAP * nearby, _SMALLEST_LEAP)]


def _bad_ticks(paths: Paths, witnesses: Array) -> tuple[Array, Array]:
    """Mark the few prices between a leap away and a leap back, and those after other large leaps.

    A crash is neither: it takes many prices, or stirs up the moves after it. ``witnesses`` holds
    the next bar's open, which may confirm a close.
    """
    logs, clock, moves = paths.logs, paths.clock(), np.diff(paths.logs)
    firsts, lasts = paths.firsts(), paths.lasts()
    bad, doubtful = np.zeros((2, len(logs)), dtype=bool)

    def is_bad(away: int, back: int) -> bool:
        run = slice(away + 1, back + 1)
        if back - away > _LONGEST_RUN or clock[back] - clock[away + 1] >= MINUTE:
            return False
        leap = min(abs(moves[away]), abs(moves[back]))
        least = _SMALLEST_LEAP_AT_AN_END if (firsts[run] | lasts[run]).any() else 0
        apart = np.abs(witnesses[run] - logs[run])
        return bool(
            abs(logs[back + 1] - logs[away]) < leap / 2
            and leap > least
            # An open that only copies the close is no witness.
            and not ((apart > 0) & (apart < leap / 2)).any()
        )

    leaps = _leaps(moves).tolist()
    for n, away in enumerate(leaps):
        if bad[away]:
            continue
        back = next((x for x in leaps[n + 1 : n + 1 + _LONGEST_RUN] if is_bad(away, x)), None)
        if back is not None:
            bad[away + 1 : back + 1] = True
        elif not lasts[away]:
            # An index opens near its last close, and its first move brings the night's news.
            is_news = away > 0 and firsts[away] and abs(moves[away - 1]) < abs(moves[away]) / 2
            # The first and the last of all prices have one neighbour, so less is known of them.
            least = _SMALLEST_LEAP_AT_AN_END if away in (0, len(moves) - 1) else _DOUBTFUL_LEAP
            doubtful[away + 1] = abs(moves[away]) > least and not is_news
    return bad, doubtful


def _is_covered(paths: Paths, hours: Hours, longest: int) -> Array:
    """Mark the days whose long stretches without a price add up to little."""
    before = np.where(paths.firsts(), paths.elapsed, np.diff(paths.elapsed, prepend=0))
    after = (hours.length[paths.day] - paths.elapsed) * paths.lasts()
    long = before * (before > longest) + after * (after > longest)
    return np.bincount(paths.day, long, len(hours.dates)) <= _LARGEST_GAPS * hours.length


def _empty_slots(paths: Paths, hours: Hours, slot: int) -> Array:
    """Count each day's bars or intervals that have no row."""
    paths = paths.where(paths.elapsed > 0)
    is_new = paths.firsts() | (np.diff((paths.elapsed - 1) // slot, prepend=-1) != 0)
    return -(-hours.length // slot) - np.bincount(paths.day[is_new], minlength=len(hours.dates))
