"""One date or time as people spell it. What a cell leaves open, its column settles."""

import datetime as dt
import functools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from bayesvol.data.names import folded

SECOND = 10**9
DAY = 86_400 * SECOND
_MONTH_NAMES = (
    "january janvier januar januari jänner enero gennaio janeiro sty янв",
    "february février februar februari febrero febbraio fevereiro lut фев",
    "march mars märz mrz maart mrt marzo março мар",
    "april avril abril aprile kwi апр",
    "may mai mei mayo maggio maio maj май мая",
    "june juin juni junio giugno junho cze июн",
    "july juillet juli julio luglio julho lip июл",
    "august août augustus agosto sie авг",
    "september septembre septiembre settembre setembro wrz сен",
    "october octobre oktober octubre ottobre outubro paź окт",
    "november novembre noviembre novembro lis ноя",
    "december décembre dezember diciembre dicembre dezembro gru дек",
)
MONTHS = {
    spelt: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for short in (name, name[:3], name[:4], name[:5])
    for spelt in (short, folded(short))
    if short != "jui"  # June or July
}
_WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_FILLERS = {day[:length] for day in _WEEKDAYS for length in (3, 4, 5, 9)}
_FILLERS |= {"st", "nd", "rd", "th", "of", "de"}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cdt": -5, "pst": -8, "pdt": -7}
_ZONES |= {"cet": 1, "cest": 2, "jst": 9}
_MOMENT = re.compile(
    r"(?P<day>\d{4}-\d\d-\d\d|.{6,}?(?=[ t@,_]))(?: at |[ t@,_]*)"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d{1,9})\d*)?)?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>[a-z]{1,4}|[a-z]+/[a-z_]+)? ?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.ASCII,
)
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.: 年년] ?(\d\d?) ?[-/.: 月월] ?(\d\d?)[.日일]?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_MONTHLY = (r"(?P<y>\d{4})(?:[-/:年]| ?-?m)(?P<m>\d\d?)月?", r"(?P<m>\d\d?)[-/](?P<y>\d{4})")
_QUARTERLY = (r"(?P<y>\d{4})[-: ]?q(?P<q>[1-4])", r"q(?P<q>[1-4])[-/ ]?(?P<y>\d{4})")
_EPOCH = dt.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = 25_569  # the serial of 1970-01-01
_FURTHEST = 7 * 10**9 * SECOND  # from 1970, which keeps within the years below
_YEARS = range(1700, 2200)


class Day(NamedTuple):
    """A date as it is written. A year under 100 has lost its century.

    In the style ``"open"`` the three numbers stand as written, and their order is not known.
    """

    style: str
    numbers: tuple[int, int, int]
    separator: str = ""


class Moment(NamedTuple):
    """A day, the nanoseconds since its midnight, and those by which its zone is ahead of UTC."""

    day: Day
    clock: int = 0
    offset: int | None = None


def moment(text: str) -> Moment | None:
    """Read a cell that is plainly a date. A bare number is not: see ``counted_column``."""
    if re.fullmatch(r"\d{8}[ T]\d{6}", text, re.ASCII):
        text = f"{text[:11]}:{text[11:13]}:{text[13:]}"
    day, clock, offset = split_time(text)
    found = _day(day)
    if found is None and day != folded(text) and re.fullmatch(r"\d{8}", day, re.ASCII):
        found = Day("compact", (int(day[:4]), int(day[4:6]), int(day[6:])))
    return None if found is None else Moment(found, clock, offset)


def split_time(text: str) -> tuple[str, int, int | None]:
    """Part a cell into the text of its day, its time, and its offset from UTC if it has one."""
    text = folded(text)
    parts = _MOMENT.fullmatch(text) if ":" in text and len(text) < 80 else None
    if not parts:
        return text, 0, None
    hour, minute, second = (int(parts[x] or 0) for x in ("hour", "minute", "second"))
    if hour > (12 if parts["half"] else 23) or minute > 59 or second > 59:
        return text, 0, None
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"].startswith("p") else 0)
    clock = (3600 * hour + 60 * minute + second) * SECOND + int((parts["part"] or "").ljust(9, "0"))
    minutes = 60 * _ZONES[parts["zone"]] if parts["zone"] in _ZONES else None
    if parts["sign"]:
        minutes = int(f"{parts['sign']}1") * (60 * int(parts["hours"]) + int(parts["minutes"] or 0))
    return parts["day"], clock, None if minutes is None else 60 * minutes * SECOND


@functools.lru_cache(maxsize=4096)
def _day(text: str) -> Day | None:
    if len(text) > 40:
        return None
    text = " ".join(text.split())
    if (first := re.match(r"([a-z]+)[.,]? ", text)) and first[1] in _FILLERS:
        text = text[first.end() :]
    if parts := _YEAR_FIRST.fullmatch(text):
        return Day("year first", (int(parts[1]), int(parts[2]), int(parts[3])))
    if parts := _YEAR_LAST.fullmatch(text):
        return Day("open", (int(parts[1]), int(parts[3]), int(parts[4])), parts[2])
    for form in (*_MONTHLY, *_QUARTERLY):
        if parts := re.fullmatch(form, text):
            month = int(parts["m"]) if form in _MONTHLY else 3 * int(parts["q"]) - 2
            return Day("period", (int(parts["y"]), month, 1))
    return _with_month_name(text)


def _with_month_name(text: str) -> Day | None:
    tokens = re.findall(r"[0-9]+|[^\W\d_]+|[^-\s,./']", text)
    digits = [x for x in tokens if x.isascii() and x.isdigit()]
    words = [x for x in tokens if x not in digits and x not in _FILLERS]
    if len(words) != 1 or words[0] not in MONTHS or len(digits) not in (1, 2):
        return None
    year, *day = digits if len(digits[0]) == 4 else digits[::-1]
    if len(year) not in (2, 4) or (day and len(day[0]) > 2):
        return None
    if day and len(year) == 2 and tokens[0].isdigit():  # 24-Jan-08 may have its year first
        return Day("open", (int(day[0]), MONTHS[words[0]], int(year)), "%b")
    # "Jan 24" could as well be a day without its year. Spreadsheets write a month as "Jan-24".
    if not day and len(year) == 2 and not re.fullmatch(r"\D+[-']\d\d", text):
        return None
    if day:
        return Day("month name", (int(year), MONTHS[words[0]], int(day[0])))
    return Day("period", (int(year), MONTHS[words[0]], 1))


def _counted(text: str) -> Moment | None:
    """Read a number as a date, by its size: digits run together, a serial, or time since 1970."""
    if not re.fullmatch(r"\d{1,19}([.,]\d*)?([eE][+-]?\d\d?)?", text, re.ASCII):
        return None
    number = int(text) if text.isdigit() else float(text.replace(",", "."))
    digits = str(int(number))
    if number == int(number) and len(digits) in (4, 6, 8, 12, 14) and int(digits[:4]) in _YEARS:
        padded = digits + "0101000000"[len(digits) - 4 :]  # a period starts at its first midnight
        month, day, *time = (int(padded[at : at + 2]) for at in range(4, 14, 2))
        clock = (3600 * time[0] + 60 * time[1] + time[2]) * SECOND
        return Moment(Day(f"{len(digits)} digits", (int(digits[:4]), month, day)), clock)
    if _YEARS.stop <= number < 80_000:
        return _since_1970("serial", round((number - _EXCEL_EPOCH) * 86_400) * SECOND, None)
    for ticks in (SECOND, 10**6, 10**3, 1):
        if 10**8 * SECOND <= number * ticks < 5 * 10**9 * SECOND:
            return _since_1970("count since 1970", round(number * ticks), 0)
    return None


def counted_column(texts: Sequence[str]) -> list[Moment | None]:
    """Read numbers as dates. Their steps tell the unit of time since 1970 where size cannot.

    Counts near 1970 are small or negative, and some look like digits run together.
    """
    each = [_counted(x) for x in texts]
    if not all(re.fullmatch(r"-?\d{1,19}(\.\d+)?([eE]\+?\d\d?)?", x, re.ASCII) for x in texts):
        return each
    numbers = [int(x) if x.lstrip("-").isdigit() else round(float(x)) for x in texts]
    step = math.gcd(*(x - numbers[0] for x in numbers))
    if not step or (len(set(numbers)) < 3 and all(each)):
        return each
    for ticks in (1, 10**3, 10**6, SECOND):
        if step * ticks % (3600 * SECOND) == 0 and max(map(abs, numbers)) * ticks < _FURTHEST:
            return [_since_1970("count since 1970", x * ticks, 0) for x in numbers]
    return each


def are_dates(texts: Sequence[str]) -> bool:
    """Tell cells that are all spelt as dates, or all count them."""
    return all(map(moment, texts)) or all(counted_column(texts))


def _since_1970(style: str, ticks: int, offset: int | None) -> Moment:
    days, clock = divmod(ticks, DAY)
    return Moment(Day(style, dt.date.fromordinal(_EPOCH + days).timetuple()[:3]), clock, offset)


def midnight(year: int, month: int, day: int, latest_year: int) -> int | None:
    """Give a day's nanoseconds since 1970. Two digits are the last such year up to the latest."""
    year = latest_year - (latest_year - year) % 100 if year < 100 else year
    try:
        return (dt.date(year, month, day).toordinal() - _EPOCH) * DAY if year in _YEARS else None
    except ValueError:
        return None
