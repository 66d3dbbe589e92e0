"""The days of events in a sheet: a list of them, or flags beside every day."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, listing
from bayesvol._typing import Array
from bayesvol.data.names import plain
from bayesvol.io.reading import dating, suspects
from bayesvol.io.reading.kinds import is_flag, plain_value
from bayesvol.io.reading.sheet import Sheet, distinct
from bayesvol.io.reading.stamps import Stamps

_KINDS = ("event", "events", "kind", "type", "eventtype", "release", "category")


def read(
    sheet: Sheet, where: Mapping[str, object] | None, by: str | None, date_column: str | None
) -> pd.DatetimeIndex | dict[str, pd.DatetimeIndex]:
    """Give the distinct days in order, by kind if a column is named for that."""
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f"where must be a dict such as {{'scheduled': 1}}; got {where!r}.")
    if not (used := dating.date_columns(sheet, date_column)):
        raise InputError(
            f"Found no dates in {sheet.name}, whose columns are {listing(sheet.names)}. Pass "
            "date_column= and date_format=."
        )
    stamps = dating.read_dates(sheet, used, scheduled=True)
    midnights = stamps.local.astype("M8[D]").astype("M8[ns]")
    days = dating.as_index(Stamps(midnights, stamps.offset), None)
    others = [j for j in range(len(sheet.names)) if j not in used]
    if (is_undated := days.isna()).any() and date_column is None:
        sheet.notices.append(f"Left out rows with no date, first {sheet.place(is_undated)}.")
    keep = ~is_undated
    for name, wanted in (where or {}).items():
        keep &= _matches(sheet, sheet.find(name), wanted)
    if where is None and by is None:
        keep &= _flagged(sheet, others, days.dropna())
    if not keep.any():
        raise InputError(f"No row of {sheet.name} is an event. Check the file, and where=.")
    table = pd.DataFrame({"": stamps.local} | {str(j): sheet.texts(j) for j in others})
    suspects.note_repeats(sheet, table.duplicated().to_numpy() & keep)
    if by is None:
        return days[keep].unique().sort_values()
    kinds = sheet.texts(sheet.find(by))
    if (is_blank := keep & (kinds == "")).any():
        raise sheet.fault(is_blank, f"the event has no {by}. Fill it in, or leave out by=.")
    spelt = pd.Series(kinds[keep]).groupby([plain(x) for x in kinds[keep]]).transform("first")
    return {x: days[keep][spelt == x].unique().sort_values() for x in spelt.unique()}


def _matches(sheet: Sheet, column: int, wanted: object) -> Array:
    texts, codes = distinct(sheet.cells(column))
    values = [plain_value(x) for x in texts]
    listed = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
    for one in listed:
        if plain_value(one) not in values:
            raise InputError(
                f"No row of {sheet.name} has {sheet.names[column]} {one!r}. Use one of "
                f"{listing(texts)}."
            )
    return np.array([x in map(plain_value, listed) for x in values])[codes]


def _flagged(sheet: Sheet, others: list[int], days: pd.DatetimeIndex) -> Array | bool:
    """Take a calendar's flagged days. In a list of events, point to columns that part them."""
    flags = [j for j in others if is_flag(sheet, j)]
    gaps = np.diff(days.unique().sort_values()) / np.timedelta64(1, "D")
    if len(gaps) >= 4 and np.median(gaps) == 1:
        if len(flags) == 1:
            return _matches(sheet, flags[0], 1)
        if flags:
            raise InputError(
                f"{sheet.name} flags several kinds of day: "
                f"{listing([sheet.names[j] for j in flags])}. Choose one, as with "
                f"where={{{sheet.names[flags[0]]!r}: 1}}."
            )
        sheet.notices.append(
            f"Nearly every day in {sheet.name} is read as an event. Check the file."
        )
    for j in others:
        name, values = sheet.names[j], sorted(set(sheet.sample(j)))
        if len(values) > 1 and (j in flags or plain(name) in _KINDS):
            sheet.notices.append(
                f"All rows of {sheet.name} were read as one kind of event, though {name} is "
                f"{listing(values, 4)}. Pass where={{{name!r}: {values[-1]!r}}} to choose, or "
                f"by={name!r} to part them."
            )
    return True
