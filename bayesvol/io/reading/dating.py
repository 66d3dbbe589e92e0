"""Which columns date a table's rows, and the index that they make."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesvol._typing import Array
from bayesvol.data.dates import label
from bayesvol.data.names import BARS, DATE_HINT, SERIES, bare, meanings
from bayesvol.io.reading import spelling
from bayesvol.io.reading.kinds import column_kind, plain_value
from bayesvol.io.reading.sheet import Sheet, distinct
from bayesvol.io.reading.stamps import Stamps, read_stamps

_PARTS = ("year", "quarter", "month", "day")
_INTRADAY = 3  # different times on a typical day; two are more likely a repeated row
# One zone for each rule by which markets' clocks go back, or once did.
_ZONES = (
    *("America/New_York", "America/Mexico_City", "America/Sao_Paulo", "America/Santiago"),
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Europe/Moscow", "Asia/Jerusalem"),
    *("Africa/Cairo", "Australia/Sydney", "Pacific/Auckland"),
)


def date_columns(sheet: Sheet, given: str | None) -> list[int]:
    """Find the column of dates, or those of the year, month and day. There may be none."""
    if given is not None:
        return [sheet.find(given)]
    kinds = [column_kind(sheet, j) for j in range(len(sheet.names))]
    keys = [bare(name) for name in sheet.names]
    for j in (keys.index(word) for word in SERIES["date"] if word in keys):
        # "Data" is a date in Polish, and anything in English.
        if keys[j] != "data" or kinds[j] == "date" or _counts_days(sheet, j):
            return [j]
    found = meanings(sheet.names)
    parts = [found[x] for x in _PARTS if x in found and kinds[found[x]] != "date"]
    if "year" in found and found["year"] in parts and ("date" not in kinds or "day" in found):
        return parts
    if dated := [j for j, x in enumerate(kinds) if x == "date"]:
        if len(dated) > 1:
            sheet.notices.append(
                f"{sheet.name} was dated by its column {sheet.names[dated[0]]!r}. Pass "
                "date_column= for another."
            )
        return dated[:1]
    hinted = [j for j, key in enumerate(keys) if DATE_HINT.search(key)]
    unnamed = [j for j, key in enumerate(keys) if re.fullmatch("|column1|unnamed0|index", key)]
    # Any other column counts only if it is of the unmistakable form 20240131, and comes first, or
    # after a symbol in a file without names.
    first = int(kinds[0] == "text" and keys[1:2] == ["column2"])
    compact = [first] if all(re.fullmatch(r"\d{8}", x) for x in sheet.sample(first)) else []
    for j in (*hinted, *unnamed, *compact):
        if _counts_days(sheet, j):
            return [j]
    return [j for j, x in enumerate(kinds) if x == "text" and sheet.hints.date_format][:1]


def _counts_days(sheet: Sheet, column: int) -> bool:
    """Tell numbers that are dates from prices of the same size, which do not keep to one order."""
    moments = spelling.counted_column(sheet.sample(column))
    days = [(x.day.numbers, x.clock) for x in moments if x]
    if not days or len(days) < len(moments):
        return False
    is_whole = all(x and (x.day.style != "serial" or not x.clock) for x in moments)
    is_compact = all(x and x.day.style == "8 digits" and x.day.numbers[1] <= 12 for x in moments)
    return is_compact or (is_whole and days in (sorted(days), sorted(days, reverse=True)))


def read_dates(sheet: Sheet, columns: list[int], scheduled: bool = False) -> Stamps:
    """Read the dates that ``date_columns`` found."""
    cells = sheet.cells(columns[0]) if len(columns) == 1 else _joined(sheet, columns)
    return read_stamps([(sheet, cells)], scheduled)[0]


def _joined(sheet: Sheet, columns: list[int]) -> pa.Array:
    parts = {}
    for name, column in meanings(sheet.names).items():
        if column in columns:
            texts, codes = distinct(sheet.cells(column))
            parts[name] = pa.array([_part(name, x) for x in texts], pa.string()).take(codes)
    month = parts.get("month", parts.get("quarter", "1"))
    text = pc.binary_join_element_wise(parts["year"], month, parts.get("day", "1"), "-")
    return pc.if_else(pc.equal(parts["year"], ""), "", text).cast(pa.large_string())


def _part(name: str, text: str) -> str:
    value = plain_value(text)
    text = f"{value:g}" if isinstance(value, float) else value
    if name == "quarter" and (number := re.fullmatch(r"q?([1-4])", text)):
        return str(3 * int(number[1]) - 2)
    if name == "month":
        return str(spelling.MONTHS.get(text.rstrip("."), text.removeprefix("m")))
    return text


def with_times(sheet: Sheet, stamps: Stamps, used: list[int]) -> tuple[Stamps, list[int]]:
    """Add a column of times of day to dates that have none."""
    column = meanings(sheet.names).get("time")
    if column is None and used:
        column = _unnamed_times(sheet, stamps, used[-1] + 1)
    if column is None or column in used or (stamps.local > stamps.local.astype("M8[D]")).any():
        return stamps, used
    texts, codes = distinct(sheet.cells(column))
    width = 4 if max(map(len, texts)) <= 4 else 6
    spelt = [":".join(re.findall("..", x.zfill(width))) if x.isdigit() else x for x in texts]
    times = [spelling.moment(f"2000-01-01 {x or '0:00'}") for x in spelt]
    if not all(times):
        return stamps, used
    clocks = np.array([x.clock for x in times if x], "m8[ns]")
    offsets = np.array([x.offset for x in times if x], "m8[ns]")
    return Stamps(stamps.local + clocks[codes], offsets[codes]), [*used, column]


def _unnamed_times(sheet: Sheet, stamps: Stamps, column: int) -> int | None:
    """Take the column after the dates, if it has no name and holds times such as 9:30 or 0930."""
    if column == len(sheet.names) or not re.fullmatch(r"(column \d+)?", sheet.names[column]):
        return None
    cells = sheet.sample(column)
    has_colons = all(re.match(r"\d\d?:\d\d", x) for x in cells)
    is_intraday = pd.Series(stamps.local).duplicated().mean() > 0.5
    # A daily bar's time is the same on most days, which its open is not.
    has_bars = len(sheet.names) - column > len(BARS)
    is_steady = has_bars and 4 * len(distinct(sheet.cells(column))[0]) <= len(sheet.rows)
    is_steady = is_steady and all(len(x) in (4, 6) or x == "0" for x in cells)
    has_digits = (is_intraday or is_steady) and all(re.fullmatch(r"\d{1,6}", x) for x in cells)
    return column if cells and (has_colons or has_digits) else None


def as_index(stamps: Stamps, assets: Array | None) -> pd.DatetimeIndex:
    """Give local calendar days; or times, in UTC if they have offsets, where a day has several."""
    days = stamps.local.astype("M8[D]").astype("M8[ns]")
    index = pd.DatetimeIndex(days, name="date")
    if (stamps.local > days).any():
        by = [days] if assets is None else [days, assets]
        if pd.Series(stamps.local).groupby(by).nunique().median() >= _INTRADAY:
            is_aware = (np.isnat(stamps.offset) == np.isnat(stamps.local)).all()
            times = stamps.local - stamps.offset if is_aware else stamps.local
            index = pd.DatetimeIndex(times, tz="UTC" if is_aware else None, name="date")
    # The unit that pandas would choose, so that the result equals a frame that it read.
    unit = pd.to_datetime(["2000-01-01"]).unit
    return index if (index.nanosecond > 0).any() else index.as_unit(unit)


def in_true_order(sheet: Sheet, index: pd.DatetimeIndex, assets: Array) -> pd.DatetimeIndex:
    """Stamp the second pass through a repeated hour at that hour's end, so that it sorts right.

    The zone cannot be told, since many change their clocks alike, so all other times stay.
    """
    if index.tz is not None or not (index > index.normalize()).any():
        return index
    hours = index.floor("h")
    each = hours.dropna().unique()
    is_twice = np.any([each.tz_localize(x, "NaT", "shift_forward").isna() for x in _ZONES], 0)
    if not is_twice.any():
        return index
    table = pd.DataFrame({"asset": assets, "time": index, "hour": hours})
    if table.groupby("asset")["time"].diff().median() < pd.Timedelta(0):
        table = table[::-1]
    table["place"] = table.groupby("asset").cumcount()
    are_ticks = table.duplicated(["asset", "time"])[~table["hour"].isin(each[is_twice])].any()
    times, moved = index.to_numpy().copy(), []
    for (_, hour), rows in table[table["hour"].isin(each[is_twice])].groupby(["asset", "hour"]):
        if len(second := _second_pass(rows, are_ticks)):
            before_end = pd.to_timedelta(np.arange(len(second), 0, -1), "us")
            times[second] = hour + pd.Timedelta(hours=1) - before_end
            moved.append(hour)
    if moved:
        sheet.notices.append(
            f"The hour from {label(min(moved))} comes twice in {sheet.name}, as when daylight "
            "saving ends. The rows of its second pass were kept in order, and stamped in its last "
            "microseconds. For their exact times, save the file with offsets or in UTC."
        )
    return pd.DatetimeIndex(times, name=index.name)


def _second_pass(rows: pd.DataFrame, are_ticks: bool) -> pd.Index:
    """Find the rows after the clock goes back; if it never does, the second of each pair."""
    (back,) = np.nonzero((rows["time"].diff() < pd.Timedelta(0)).to_numpy())
    if np.ptp(rows["place"]) >= len(rows):  # not one stretch, as where downloads overlap
        return rows.index[:0]
    if len(back) == 1:
        return rows.index[back[0] :]
    is_paired = not are_ticks and (rows["time"].value_counts() == 2).all()
    return rows.index[rows["time"].duplicated() & is_paired]
