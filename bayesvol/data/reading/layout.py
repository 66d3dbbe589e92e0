"""Where the table lies in a grid: below titles and a header of several rows, and above footers."""

import itertools
import re

import numpy as np
import pyarrow.compute as pc

from bayesvol._messages import InputError, plural
from bayesvol._typing import Array
from bayesvol.data.names import bare, is_known, means
from bayesvol.data.reading.grid import Grid
from bayesvol.data.reading.kinds import VALUES, kind
from bayesvol.data.reading.sheet import Hints, Sheet

_HEAD_ROWS, _HEAD_CELLS = 300, 60_000
_TOTALS: tuple[str, ...] = (
    "total",
    "totals",
    "grandtotal",
    "sum",
    "summe",
    "gesamt",
    "suma",
    "totale",
    "razem",
)
_TOTALS += ("average", "avg", "mean", "median", "count", "rows", "records", "stdev", "min", "max")
_TOTALS += ("minimum", "maximum", "highest", "lowest")
_NEAR = 3  # rows above the names that may still be part of the header


def find_table(grid: Grid, hints: Hints) -> Sheet:
    """Find the names and the rows of data. No row that may be data is left out in silence."""
    if not len(grid):
        raise InputError(f"{grid.name} is empty. Download or save it again.")
    count = min(len(grid), _HEAD_ROWS, max(_HEAD_CELLS // int(grid.widths[:_HEAD_ROWS].max()), 20))
    head = [grid.row(at) for at in range(count)]
    width = max(map(len, head))
    head = [row + [""] * (width - len(row)) for row in head]
    kinds = np.array([[kind(cell) for cell in row] for row in head])
    key = _key_column(kinds)
    is_data = np.isin(kinds[:, key], VALUES)
    if not is_data.any():
        raise InputError(
            f"{grid.name} has no rows of dates or numbers; it starts with "
            f"{', '.join(filter(None, head[0]))[:80]!r}. Download or save it again."
        )
    header = _header(head, kinds, key, is_data)
    start = 0 if header is None else header + 1
    # Rows of words below the names hold units or tickers. Rows with values are data.
    while not is_data[start] and (
        not np.isin(kinds[start], VALUES).any() or _is_label(head[start])
    ):
        start += 1
    above = 0 if header is None else header
    names, groups = _names(head, header, start, key)
    rows = np.arange(start, _end(grid, start, key))
    sheet = Sheet(
        grid.name,
        names,
        grid.column,
        rows,
        grid.lines[rows],
        "line" if grid.delimiter else "row",
        groups,
        head[:above],
        grid.delimiter in (",", None),
        hints,
    )
    if (kinds[:above][is_data[:above]] == kinds[start]).all(axis=1).sum() > 1:
        raise sheet.fault(0, "a second table starts here. Keep one table in a file.")
    _note_footer(grid, sheet)
    sheet = _without_interruptions(grid, sheet, key, None if header is None else head[header][key])
    if grid.delimiter:
        _check_widths(grid, sheet, header)
    return sheet


def _key_column(kinds: Array) -> int:
    """Choose the column by which a row of data is told: that with most dates, or most numbers."""
    dates, numbers = ((kinds == x).sum(axis=0) for x in VALUES)
    return int(dates.argmax() if 2 * dates.max() > numbers.max() else numbers.argmax())


def _header(head: list[list[str]], kinds: Array, key: int, is_data: Array) -> int | None:
    """Choose the row that has most names we know, and then most names over columns with data."""
    is_filled = (kinds[is_data] != "blank").any(axis=0)
    scores = {}
    for at, row in enumerate(head[: np.flatnonzero(is_data)[-1]]):
        # Maturities and some tickers are numbers, so a row with a name for dates may have them.
        is_named = means(row[key], "date") or at == 0
        if not is_data[at] and "date" not in kinds[at] and (is_named or "number" not in kinds[at]):
            over_data = {
                cell for cell, filled in zip(row, is_filled, strict=True) if cell and filled
            }
            is_partial = 2 * sum(map(bool, itertools.compress(row, is_filled))) < is_filled.sum()
            is_title = (
                sum(map(bool, row)) == 1
                and is_filled.sum() > 1
                and row[key]
                and not means(row[key], "date")
            )
            if not is_title:
                scores[at] = (not is_partial, sum(map(is_known, set(row))), len(over_data))
    if not scores:
        return None
    best = [at for at, score in scores.items() if score == max(scores.values())]
    # Of equals take the last before the data. A later one is a repeat, from files that were joined.
    data = best[0] + is_data[best[0] :].argmax()
    return max(at for at in best if at < data)


def _is_label(row: list[str]) -> bool:
    return means(row[0], "symbol")


def _names(
    head: list[list[str]], header: int | None, start: int, key: int
) -> tuple[list[str], list[str] | None]:
    """Name the columns, and group them if another row of the header tells like names apart."""
    if header is None:
        return [f"column {j + 1}" for j in range(len(head[0]))], None
    below, above = head[header + 1 : start], head[max(header - _NEAR, 0) : header][::-1]
    names = list(head[header])
    for row in (*below, *above[:1]):
        if means(row[key], "date") and not means(names[key], "date") and kind(row[-1]) != "date":
            names[key] = row[key]
    named = [j for j, name in enumerate(names) if name and j != key and not means(name, "date")]
    is_repeated = len({bare(names[j]) for j in named}) < len(named)
    for row in (*below, *above):
        groups = list(itertools.accumulate(row, _carried))
        tells_apart = len({(groups[j], bare(names[j])) for j in named}) == len(named)
        if tells_apart and (is_repeated or (_is_label(row) and len({row[j] for j in named}) == 1)):
            return names, groups
    return names, None


def _carried(last: str, cell: str) -> str:
    """Carry the text of merged cells, which only the first of them holds."""
    return cell or last


def _end(grid: Grid, start: int, key: int) -> int:
    """Find where the footer begins."""
    usual, end = [kind(x) for x in grid.row(start)], len(grid)
    while end > max(start + 1, len(grid) - _HEAD_ROWS) and _is_footer(
        grid.row(end - 1), usual, key
    ):
        end -= 1
    return end


def _is_footer(row: list[str], usual: list[str], key: int) -> bool:
    """Tell a note or a total from a row of data whose date is broken, which must be an error."""
    row = row + [""] * (len(usual) - len(row))
    kinds = [kind(x) for x in row]
    if any(bare(x) in _TOTALS for x in row if x) and kinds[key] != "date":
        return True
    if kinds[0] == "text" and usual[0] in VALUES and key:  # as in 'Saved,2024-01-31'
        return kinds[1:] != usual[1:]
    if kinds[key] == "text":
        is_whole = all(
            x == y for j, (x, y) in enumerate(zip(kinds, usual, strict=False)) if j != key
        )
        is_label = bool(re.search(r":$|^#|[^\W\d]{2} [^\W\d]{2}", row[key]))
        return is_label or not (row[key][0].isdigit() or (is_whole and "number" in kinds))
    return (
        kinds[key] == "blank" and "date" not in kinds and ("text" in kinds or "number" not in kinds)
    )


def _note_footer(grid: Grid, sheet: Sheet) -> None:
    footer = range(sheet.rows[-1] + 1, len(grid))
    if with_numbers := [at for at in footer if "number" in map(kind, grid.row(at))]:
        sheet.notices.append(
            f"Left out {plural(len(footer), sheet.unit)} below the table of {grid.name}, such as "
            f"{sheet.unit} {grid.lines[with_numbers[0]]}: "
            f"{', '.join(grid.row(with_numbers[0]))[:50]!r}."
        )


def _without_interruptions(grid: Grid, sheet: Sheet, key: int, name: str | None) -> Sheet:
    """Leave out comments, and the header where joined files repeat it."""
    is_comment = pc.match_substring_regex(sheet.cells(0), r"^(#[ #\d]|//)").to_numpy(
        zero_copy_only=False
    )
    if is_comment.any() and is_comment.mean() < 0.5:
        sheet.notices.append(
            f"Left out {plural(int(is_comment.sum()), 'comment')}, first at "
            f"{sheet.place(is_comment.argmax())}."
        )
        sheet = sheet.where(~is_comment)
    if not name:
        return sheet
    is_repeat = pc.equal(sheet.cells(key), name).to_numpy(zero_copy_only=False)
    for at in np.flatnonzero(is_repeat):
        if list(filter(None, grid.row(sheet.rows[at]))) != list(filter(None, sheet.names)):
            raise sheet.fault(at, "a second table starts here. Keep one table in a file.")
    return sheet.where(~is_repeat)


def _check_widths(grid: Grid, sheet: Sheet, header: int | None) -> None:
    """Refuse rows whose cells have slid under the wrong names."""
    widths = grid.widths[sheet.rows]
    usual = int(np.bincount(widths).argmax())
    named = usual if header is None else max(j + 1 for j, x in enumerate(sheet.names) if x)
    room = usual if header is None else max(min(int(grid.widths[header]), usual), named)
    is_long = widths > room
    # Delimiters at a line's end do no harm, unless a cell could have slid into a blank last column.
    if is_long.any():
        long = sheet.where(is_long)
        spills = [_is_filled(long, j) for j in range(room, min(int(widths.max()), room + 50))]
        is_bad = np.any(spills, axis=0)
        if not _is_filled(sheet, room - 1).all():
            is_bad |= (
                (widths[is_long] > usual) & _is_filled(long, room - 1) & (is_long.mean() < 0.5)
            )
        if is_bad.any():
            raise long.fault(
                is_bad.argmax(),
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
            f"{sheet.place(is_short.argmax())}. The last columns were taken to be the blank ones."
        )


def _is_filled(sheet: Sheet, column: int) -> Array:
    return pc.not_equal(sheet.cells(column), "").to_numpy(zero_copy_only=False)
