"""Lines of text, the header among them, with more or fewer cells than their table has columns."""

import re

import numpy as np
import pyarrow.compute as pc

from bayesvol._messages import plural
from bayesvol._typing import Array
from bayesvol.data.names import bare, is_known, is_temporal
from bayesvol.io.reading.grid import Grid
from bayesvol.io.reading.kinds import VALUES, kind
from bayesvol.io.reading.sheet import Sheet
from bayesvol.io.reading.spelling import are_dates


def align_header(grid: Grid, head: list[list[str]], is_data: Array) -> list[str]:
    """Move the names in ``head`` over their columns, and word any doubt about that."""
    at = int(is_data.argmax()) - 1
    if not grid.delimiter or at < 0:
        return []
    rows = [row for row, keep in zip(head, is_data, strict=True) if keep]
    width, names = int(grid.widths[at + 1]), grid.row(at)
    if grid.delimiter == " " and len(names) > width:
        names = _rejoined(names)
        head[at] = names + [""] * (len(head[at]) - len(names))
    is_even = (grid.widths[: len(head)][is_data] == width).mean() > 0.9
    is_one_short = is_even and len(names) == width - 1 and all(names)
    if not is_one_short or not _has_row_names(names, rows, grid.delimiter):
        return []
    head[at] = ["", *head[at][:-1]]
    if is_known(names[0]):
        return []
    return [
        f"The header of {grid.name} is one name short, so the first column was taken for row "
        f"names, as R writes them. If {names[0]!r} is its name, name the last column too."
    ]


def _rejoined(words: list[str]) -> list[str]:
    """Mend names such as 'Adj Close' that were split at their space."""
    names = words[:1]
    for word in words[1:]:
        if is_known(f"{names[-1]} {word}"):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _has_row_names(names: list[str], rows: list[list[str]], delimiter: str) -> bool:
    """Tell an unnamed first column from an unnamed last one, and from a number split in two."""
    columns = [[row[j] for row in rows] for j in range(len(names) + 1)]
    is_title = len(names) == 1 and not is_known(names[0])
    if is_title or "date" in map(kind, names) or all(kind(x) in VALUES for x in names):
        return False
    if dated := [j for j, name in enumerate(names) if is_temporal(bare(name))]:
        return are_dates(columns[dated[0] + 1]) and (
            columns[0][0] == "1" or not are_dates(columns[dated[0]])
        )
    is_split = delimiter in ", " and all(
        re.fullmatch(r"-?\d+ (\d+|\d{3}\.\d+)", f"{x} {y}")
        for x, y in zip(*columns[-2:], strict=True)
    )
    return any(columns[-1]) and not is_split and (columns[0][0] == "1" or are_dates(columns[0]))


def check_widths(grid: Grid, sheet: Sheet, header: int | None) -> None:
    """Refuse rows whose cells have slid under the wrong names."""
    widths = grid.widths[sheet.rows]
    usual = int(np.bincount(widths).argmax())
    named = room = usual
    if header is not None:
        named = max((j + 1 for j, x in enumerate(sheet.names) if x), default=usual)
        room = max(min(int(grid.widths[header]), usual), named)
    is_long = widths > room
    # Delimiters at a line's end do no harm, unless a cell could have slid into a blank last column.
    if is_long.any():
        long = sheet.where(is_long)
        spills = [_is_filled(long, j) for j in range(room, min(int(widths.max()), room + 50))]
        is_bad = np.any(spills, axis=0)
        if not _is_filled(sheet, room - 1).all() and is_long.mean() < 0.5:
            is_bad |= (widths[is_long] > usual) & _is_filled(long, room - 1)
        if is_bad.any():
            raise long.fault(
                is_bad,
                f"there are {widths[is_long][is_bad.argmax()]} cells for {plural(room, 'column')}. "
                f"If numbers or dates hold {grid.delimiter!r}, put them in quotation marks; "
                "otherwise name every column.",
            )
    is_short = (widths < named) & (widths > 1)
    if is_short[-1] and is_short.sum() == 1 and len(widths) > 1:
        raise sheet.fault(
            len(widths) - 1,
            f"there are {widths[-1]} cells for {named} columns, as if the file were cut off. "
            "Download it again, or delete the line.",
        )
    if is_short.any():
        sheet.notices.append(
            f"Found {plural(int(is_short.sum()), 'line')} with too few cells, first "
            f"{sheet.place(is_short)}. The last columns were taken to be the blank ones."
        )


def _is_filled(sheet: Sheet, column: int) -> Array:
    return np.array(pc.not_equal(sheet.cells(column), ""))
