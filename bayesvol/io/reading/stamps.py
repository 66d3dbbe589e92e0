"""Columns of dates. All of a file's dates settle the order of day and month, or it is asked for."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.io.reading import spelling
from bayesvol.io.reading.numbers import is_missing
from bayesvol.io.reading.sheet import FORMAT_CURE, Sheet, distinct
from bayesvol.io.reading.spelling import SECOND, Day, Moment

_PLACES = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # of the year, month and day
_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_PERIODS = {"4 digits", "6 digits", "period"}
_YEARS_AHEAD = 15
_NAT = np.iinfo("int64").min
_ENOUGH_TO_SHOW_ORDER = 8  # dates, which one shuffle in 20,000 would leave sorted


class Stamps(NamedTuple):
    """Times as written, NaT where blank, and their offsets from UTC, NaT where none is written."""

    local: Array
    offset: Array

    def in_zone(self, zone: dt.tzinfo) -> Array:
        """Give the times on a zone's clock.

        A midnight only names its day, and so does a local time that in this zone falls outside the
        trading hours of another day.
        """
        days = self.local.astype("M8[D]")
        is_moment = ~np.isnat(self.offset) & (self.local != days)
        moments = pd.DatetimeIndex((self.local - self.offset)[is_moment], tz="UTC")
        local = self.local.copy()
        local[is_moment] = moments.tz_convert(zone).tz_localize(None).to_numpy()
        is_elsewhere = (self.offset != np.timedelta64(0, "s")) & (local.astype("M8[D]") != days)
        hours = (local - local.astype("M8[D]")) / np.timedelta64(1, "h")
        return np.where(is_elsewhere & ~((hours >= 9.5) & (hours <= 16.25)), days, local)


@dataclass(frozen=True)
class _Column:
    sheet: Sheet
    texts: list[str]
    codes: Array
    moments: list[Moment | None]  # None for a blank
    latest_year: int

    def midnights(self, order: str) -> Array:
        """Give each distinct text's day in nanoseconds, or NaT if it has none in this order."""
        found: dict[Day | None, int] = {None: _NAT}
        for day in {x.day for x in self.moments if x}:
            places = _PLACES[order if day.style == "open" else "ymd"]
            year, month, of_month = (day.numbers[at] for at in places)
            ticks = spelling.midnight(year, month, of_month, self.latest_year)
            found[day] = _NAT if ticks is None else ticks
        return np.array([found[x.day if x else None] for x in self.moments], "int64")

    def failures(self, order: str) -> Array:
        """List the texts that name no real day in this order."""
        is_filled = [x is not None for x in self.moments]
        return np.flatnonzero((self.midnights(order) == _NAT) & is_filled)

    def days(self, order: str) -> Array:
        """Give the different days, in the order in which the file first has them."""
        days = pd.unique(self.midnights(order))
        return days[days != _NAT] // spelling.DAY

    def fault(self, at: int, text: str) -> InputError:
        """Make the error that quotes a distinct text, at its first row."""
        return self.sheet.fault(self.codes == at, f"{self.texts[at]!r} {text}")

    def unreadable(self, at: int) -> InputError:
        form, text = self.sheet.hints.date_format, self.texts[at][:40]
        cure = f"change date_format={form!r}" if form else "pass a date_format= such as '%d/%m/%Y'"
        message = f"cannot read {text!r} as a date. Correct it, or {cure}."
        return self.sheet.fault(self.codes == at, message)


def read_stamps(columns: Sequence[tuple[Sheet, pa.Array]], scheduled: bool = False) -> list[Stamps]:
    """Read columns of one file. ``scheduled`` dates must name a day, and may lie years ahead."""
    quick = [_plain_stamps(sheet, cells) for sheet, cells in columns]
    latest = dt.date.today().year + (_YEARS_AHEAD if scheduled else 1)
    spelt = [_spelt(*one, latest) for one, done in zip(columns, quick, strict=True) if not done]
    order = _order([x for x in spelt if any(m and m.day.style == "open" for m in x.moments)])
    slow = (_resolved(column, order, scheduled) for column in spelt)
    return [done or next(slow) for done in quick]


def _plain_stamps(sheet: Sheet, cells: pa.Array) -> Stamps | None:
    """Take the quick way, for times with a type or in ISO's form that have no zone."""
    is_typed = pa.types.is_timestamp(cells.type) and cells.type.tz is None
    if not is_typed and (sheet.hints.date_format or not pa.types.is_large_string(cells.type)):
        return None
    try:
        local = pc.cast(cells, pa.timestamp("ns")).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return Stamps(local, np.full(len(local), "NaT", "m8[ns]"))


def _spelt(sheet: Sheet, cells: pa.Array, latest_year: int) -> _Column:
    texts, codes = distinct(cells)
    form, column = sheet.hints.date_format, _Column(sheet, texts, codes, [], latest_year)
    filled = [] if form else [x for x in texts if not is_missing(x)]
    counts = dict(zip(filled, spelling.counted_column(filled), strict=True))
    for at, text in enumerate(texts):
        found = _formatted(text, form) if form else counts.get(text) or spelling.moment(text)
        if form and not found and re.match(r"\d{4}-\d\d-\d\d", text):  # as a workbook's own are
            found = spelling.moment(text)
        if not found and not is_missing(text):
            raise column.unreadable(at)
        column.moments.append(found)
    return column


def _formatted(text: str, form: str) -> Moment | None:
    for day, clock, offset in ((text, 0, None), spelling.split_time(text)):
        try:
            read = dt.datetime.strptime(day, form)
        except re.error:
            raise InputError(f"date_format={form!r} repeats a code. {FORMAT_CURE}") from None
        except ValueError as error:
            if "directive" in str(error) or "stray %" in str(error):
                raise InputError(f"Cannot use date_format: {error}. {FORMAT_CURE}") from None
            continue
        if (ahead := read.utcoffset()) is not None:
            offset = round(ahead.total_seconds()) * SECOND
        seconds = 3600 * read.hour + 60 * read.minute + read.second
        clock += seconds * SECOND + 1000 * read.microsecond
        year = read.year % 100 if "%y" in form else read.year
        return Moment(Day("given", (year, read.month, read.day)), clock, offset)
    return None


def _order(columns: list[_Column]) -> str:
    """Find the one order of day, month and year that all the dates allow."""
    if not columns:
        return "ymd"
    first = columns[0]
    example = next(x.day for x in first.moments if x and x.day.style == "open")
    orders = [x for x in _PLACES if not any(len(one.failures(x)) for one in columns)]
    if not orders:
        raise _contradiction(columns)
    # No country writes the month first with points, and a month's name says where it stands.
    if example.separator == "%b" or (example.separator == "." and "dmy" in orders):
        orders = [x for x in orders if x != "mdy"] or ["dmy"]
    if "ymd" in orders and len(orders) > 1:
        # 31/01/24 is also 2031-01-24, but the wrong reading scatters days over decades.
        spans = {x: np.ptp(np.concatenate([one.days(x) for one in columns])) for x in orders}
        if spans.pop("ymd") + (example.separator != "-") > min(spans.values()):
            orders.remove("ymd")
    if all(
        (x.midnights(order) == x.midnights(orders[0])).all() for x in columns for order in orders
    ):
        return orders[0]
    days = {x: first.days(x) for x in orders}
    shown = [x for x in orders if _is_sorted(days[x]) and len(days[x]) >= _ENOUGH_TO_SHOW_ORDER]
    shown = [x for x in shown if _is_monthly(days[x])] or shown
    formats = {x: repr(_format(x, example)) for x in orders}
    if len(shown) == 1:
        first.sheet.notices.append(
            f"The dates of {first.sheet.name} were read {_WORDS[shown[0]]}, as only that makes "
            f"them a regular sequence. Pass date_format={formats[shown[0]]} to confirm it."
        )
        return shown[0]
    at = int(np.argmax(first.midnights(orders[0]) != first.midnights(orders[-1])))
    words, cures = " or ".join(_WORDS[x] for x in orders), " or ".join(formats.values())
    raise first.fault(at, f"could be {words}, and no other date tells. Pass date_format={cures}.")


def _format(order: str, example: Day) -> str:
    year = "%y" if example.numbers[2] < 100 else "%Y"
    codes = [year if x == "y" else f"%{x}" for x in order]
    if example.separator == "%b":
        return "-".join(codes).replace("%m", "%b")
    return example.separator.join(codes)


def _is_sorted(days: Array) -> bool:
    return len(set(np.sign(np.diff(days)))) < 2


def _is_monthly(days: Array) -> bool:
    """Tell months or quarters over several years, which otherwise read as days of each January."""
    months = days.astype("M8[D]").astype("M8[M]").astype(int)
    return np.ptp(months) >= 12 and set(np.abs(np.diff(months))) in ({1}, {3})


def _contradiction(columns: list[_Column]) -> InputError:
    """Point to the first date that goes against the order that most of them allow."""
    best = min(_PLACES, key=lambda order: sum(len(x.failures(order)) for x in columns))
    column = next(x for x in columns if len(x.failures(best)))
    at = column.failures(best)[0]
    if all(at in column.failures(order) for order in ("dmy", "mdy")):
        return column.unreadable(at)
    return column.fault(at, f"is not {_WORDS[best]}, as other dates are. Write them all alike.")


def _resolved(column: _Column, order: str, scheduled: bool) -> Stamps:
    sheet, moments = column.sheet, column.moments
    if len(failures := column.failures(order)):
        raise column.unreadable(failures[0])
    styles = {x.day.style: at for at, x in reversed(list(enumerate(moments))) if x}
    if len(styles) > 1 and {"open", "given"} & set(styles) and not _is_sorted(column.days(order)):
        ats = sorted(styles.values())[:2]
        raise sheet.fault(
            [np.argmax(column.codes == at) for at in ats],
            f"the dates {' and '.join(repr(column.texts[at]) for at in ats)} are written in two "
            "ways, and the rows are out of order, as when a spreadsheet has swapped some days and "
            "months. Download the file again, or write all its dates alike.",
        )
    if (periods := _PERIODS & set(styles)) and (scheduled or len(styles) > 1):
        at = min(styles[x] for x in periods)
        day = "day" if scheduled else "day, and other dates are unlike it"
        raise column.fault(at, f"names no {day}. Write each date in full, or keep one frequency.")
    if "serial" in styles and column.days(order).min() < 0:
        sheet.notices.append(
            f"The dates of {sheet.name} were read as Excel's serials, which puts some before 1970. "
            "If they count from 1960 or 1970, as those of SAS, Stata and R do, save them as dates."
        )
    clocks = np.array([x.clock if x else 0 for x in moments], "int64")
    if "count since 1970" in styles and clocks.any():
        sheet.notices.append(
            f"The times of {sheet.name} count from 1970, and were read as UTC. Check that the "
            "market's own calendar day is the same."
        )
    offsets = np.array([_NAT if not x or x.offset is None else x.offset for x in moments], "int64")
    local = (column.midnights(order) + clocks).view("M8[ns]")
    return Stamps(local[column.codes], offsets.view("m8[ns]")[column.codes])
