"""Where tables lie in a grid: one after another, below titles and headers, and above footers."""

import itertools
import re

import numpy as np
import pyarrow.compute as pc

from bayesvol._messages import InputError, plural
from bayesvol._typing import Array
from bayesvol.data.names import bare, is_known, means
from bayesvol.io.reading import limits
from bayesvol.io.reading.grid import Grid
from bayesvol.io.reading.kinds import VALUES, kind
from bayesvol.io.reading.sheet import Hints, Sheet, distinct
from bayesvol.io.reading.widths import align_header, check_widths

_MOST_LISTED = 12
_HEAD_ROWS, _HEAD_CELLS = 300, 60_000
_TOTAL = re.compile(
    "(grand)?total[se]?|sum(me|a)?|gesamt|razem|average|avg|mean|median|count|rows|records|stdev"
    "|(min|max)(imum)?|highest|lowest"
)
# Short, with a year and another number, as in "June 11-12, 2024". It must be read, or be an error.
_NEARLY_A_DATE = re.compile(r"(?=.*\d{4})(?=.*\d\D+\d)[\d\W]*([^\W\d]{1,10}[\d\W]+){0,2}\w{0,9}")
_NEAR = 3  # rows above the names that may still be part of the header


def read_section(grid: Grid, hints: Hints, number: int | None) -> Sheet:
    """Find the table with this number, or else the first, with a word about the others."""
    firsts = {0: 0} | (_later_tables(grid) if len(grid) else {})
    starts = list(firsts)
    if number is not None and not 1 <= number <= len(starts):
        raise InputError(
            f"{grid.name} has no table {number}: its last is 'table {len(starts)}'. Correct sheet=."
        )
    at = (number or 1) - 1
    sheet = _find_table(grid.part(firsts[starts[at]], [*starts, len(grid)][at + 1]), hints)
    if number is None and len(starts) > 1:
        others = (
            f"sheet='table {n}' ({' '.join(filter(None, grid.row(start)))[:60]})"
            for n, start in enumerate(starts[1:_MOST_LISTED], 2)
        )
        sheet.notices.append(
            f"{grid.name} holds {len(starts):,} tables, and the first was read. Pass "
            f"sheet='table 1' to confirm it, or {' or '.join(others)}."
        )
    return sheet


def _later_tables(grid: Grid) -> dict[int, int]:
    """Map the row at which each later table begins to the first that is read of it."""
    cells = grid.column(_key_column(_head_of(grid)), np.arange(len(grid)))
    is_data = np.array(pc.match_substring_regex(cells, r"^\PL*\d\PL*$|^\d{4}-\d\d-\d\d"))
    texts, codes = distinct(cells.filter(~is_data))
    is_data[~is_data] = np.array([kind(x) in VALUES for x in texts], bool)[codes]
    edges = np.flatnonzero(np.diff(is_data, prepend=False))
    found: dict[int, int] = {}
    # Each break in the data runs from `title` to just before `data`, and follows rows from `first`.
    for first, title, data in zip(edges[::2], edges[1::2], edges[2::2], strict=False):
        if title - first < 2 and not found:
            continue
        last, heading, names = (
            [kind(x) for x in grid.row(at) if x] for at in (title - 1, title, data - 1)
        )
        is_header = "text" in names and "date" not in names and len(names) >= len(last) - 1
        is_title = heading[:1] == ["text"] and (len(heading) == 1 or len(heading) != len(names))
        is_comment = grid.row(data - 1)[0].startswith(("#", "//"))
        if sum(x in VALUES for x in last) < 2 or not is_header or is_comment:
            continue
        if is_title and data - title > 1:
            found[int(title)] = int(title) + 1  # a title with commas could be taken for the header
        elif _form(cells[title - 1].as_py()) != _form(cells[data].as_py()):
            found[int(title)] = int(title)  # joined files repeat the header too, over like dates
        limits.require_within(grid.name, "tables", len(found) + 1)
    return found


def _form(date: str) -> str:
    """Tell years from months and days, in digits alone or with marks between them."""
    if re.fullmatch(r"\d{4}|\d{4}[-/.]?\d\d", date):
        return "year" if len(date) == 4 else "month"
    return "day"


def _find_table(grid: Grid, hints: Hints) -> Sheet:
    """Find the names and the rows of data. No row that may be data is left out in silence."""
    if not len(grid):
        raise InputError(f"{grid.name} is empty. Download or save it again.")
    head = _head_of(grid)
    key = _key_column(head)
    is_data = np.array([kind(row[key]) in VALUES or _is_broken_date(row[key]) for row in head])
    if not is_data.any():
        raise InputError(
            f"{grid.name} has no rows of dates or numbers; it starts with "
            f"{', '.join(filter(None, head[0]))[:80]!r}. Download or save it again."
        )
    notices = align_header(grid, head, is_data)
    kinds = _kinds(head)
    header = _header(head, kinds, key, is_data)
    start = 0 if header is None else header + 1
    # Labelled rows below the names hold units, tickers or other facts of the series.
    while not is_data[start] and ("number" not in kinds[start] or _is_fact(head[start], key)):
        start += 1
    above = 0 if header is None else header
    names, groups = _names(head, header, start, key)
    rows = np.arange(start, _end(grid, start, key))
    limits.require_shape(grid.name, len(rows), len(names))
    sheet = Sheet(
        grid.name,
        names,
        grid.column,
        rows,
        grid.lines[rows],
        unit="line" if grid.delimiter else "row",
        groups=groups,
        preamble=head[:above],
        points_are_decimal=grid.delimiter in (",", None),
        hints=hints,
        notices=notices,
        formats=grid.formats,
    )
    earlier = is_data[:above] & (np.isin(kinds[:above], VALUES).sum(axis=1) > 1)
    has_header = any(means(row[key], "date") for row in head[:above])
    if earlier.sum() > 1 or (earlier.any() and has_header):
        raise sheet.fault(0, "a second table starts here. Keep one table in a file.")
    facts = [x for x in range(above + 1, start) if "number" in kinds[x] and not _is_label(head[x])]
    _note_left_out(grid, sheet, facts, "below the names")
    footer = [x for x in range(rows[-1] + 1, len(grid)) if "number" in map(kind, grid.row(x))]
    _note_left_out(grid, sheet, footer, "below the table")
    sheet = _without_interruptions(grid, sheet, [] if header is None else head[header])
    if grid.delimiter:
        check_widths(grid, sheet, header)
    return sheet


def _head_of(grid: Grid) -> list[list[str]]:
    """Give the first rows, made equally wide."""
    count = min(len(grid), _HEAD_ROWS, max(_HEAD_CELLS // int(grid.widths[:_HEAD_ROWS].max()), 20))
    head = [grid.row(at) for at in range(count)]
    width = max(map(len, head))
    return [row + [""] * (width - len(row)) for row in head]


def _kinds(head: list[list[str]]) -> Array:
    return np.array([[kind(cell) for cell in row] for row in head])


def _key_column(head: list[list[str]]) -> int:
    """Choose the column by which a row of data is told: that with most dates, or most numbers."""
    dates, numbers = ((_kinds(head) == x).sum(axis=0) for x in VALUES)
    return int(dates.argmax() if 2 * dates.max() > numbers.max() else numbers.argmax())


def _header(head: list[list[str]], kinds: Array, key: int, is_data: Array) -> int | None:
    """Choose the row that has most names we know, and then most names over columns with data."""
    is_filled = (kinds[is_data] != "blank").any(axis=0)
    scores = {}
    for at, row in enumerate(head[: np.flatnonzero(is_data)[-1]]):
        # Maturities and some tickers are numbers, so a row with a name for dates may have them.
        is_named = means(row[key], "date") or at == 0
        if is_data[at] or "date" in kinds[at] or ("number" in kinds[at] and not is_named):
            continue
        is_lone = sum(map(bool, row)) == 1 and is_filled.sum() > 1
        if is_lone and row[key] and not means(row[key], "date"):  # a title
            continue
        over_data = [cell for cell in itertools.compress(row, is_filled) if cell]
        is_whole = 2 * len(over_data) >= is_filled.sum()
        scores[at] = (is_whole, sum(map(is_known, set(row))), len(set(over_data)))
    if not scores:
        return None
    best = [at for at, score in scores.items() if score == max(scores.values())]
    # Of equals take the last before the data. A later one is a repeat, from files that were joined.
    data = best[0] + is_data[best[0] :].argmax()
    return max(at for at in best if at < data)


def _is_broken_date(cell: str) -> bool:
    return len(cell) < 30 and ":" not in cell and bool(_NEARLY_A_DATE.fullmatch(cell))


def _is_fact(row: list[str], key: int) -> bool:
    return _is_label(row) or (kind(row[key]) == "text" and not re.search(r"\d", row[key]))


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
    usual += ["blank"] * (key + 1 - len(usual))
    earliest = max(start + 1, len(grid) - _HEAD_ROWS)
    while end > earliest and _is_footer(grid.row(end - 1), usual, key):
        end -= 1
    return end


def _is_footer(row: list[str], usual: list[str], key: int) -> bool:
    """Tell a note or a total from a row of data whose date is broken, which must be an error."""
    row = row + [""] * (len(usual) - len(row))
    kinds = [kind(x) for x in row]
    is_dated = kinds[key] == "date" or re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", row[key])
    if not is_dated and any(_TOTAL.fullmatch(bare(x)) for x in row):
        return True
    if kinds[0] == "text" and usual[0] in VALUES and key:  # as in 'Saved,2024-01-31'
        return kinds[1:] != usual[1:]
    if kinds[key] == "text":
        others = [(x, y) for j, (x, y) in enumerate(zip(kinds, usual, strict=False)) if j != key]
        is_whole = all(x == y for x, y in others) and "number" in kinds
        is_label = bool(re.search(r":$|^#|[^\W\d]{2} [^\W\d]{2}|^\d+ [a-z]{4,}$", row[key]))
        return not _is_broken_date(row[key]) and (
            is_label or not (row[key][0].isdigit() or is_whole)
        )
    has_only_numbers = "number" in kinds and "text" not in kinds
    return kinds[key] == "blank" and "date" not in kinds and not has_only_numbers


def _note_left_out(grid: Grid, sheet: Sheet, rows: list[int], where: str) -> None:
    if rows:
        sheet.notices.append(
            f"Left out {plural(len(rows), sheet.unit)} {where} of {grid.name}, first {sheet.unit} "
            f"{grid.lines[rows[0]]}: {', '.join(grid.row(rows[0]))[:50]!r}."
        )


def _without_interruptions(grid: Grid, sheet: Sheet, header: list[str]) -> Sheet:
    """Leave out comments, and the header where joined files repeat it."""
    is_comment = np.array(pc.match_substring_regex(sheet.cells(0), r"^(#[ #\d]|//)"))
    if is_comment.any() and is_comment.mean() < 0.5:
        comments = plural(is_comment.sum(), "comment")
        sheet.notices.append(f"Left out {comments}, first at {sheet.place(is_comment)}.")
        sheet = sheet.where(~is_comment)
    if not any(header):
        return sheet
    column = next(j for j, name in enumerate(header) if name)
    is_repeat = np.array(pc.equal(sheet.cells(column), header[column]))
    for at in np.flatnonzero(is_repeat):
        row = grid.row(sheet.rows[at])
        if "date" in map(kind, row):  # a cell that only has its column's name
            is_repeat[at] = False
            continue
        is_same = list(filter(None, row)) == list(filter(None, header))
        follows_a_title = not any(kind(x) in VALUES for x in grid.row(sheet.rows[at] - 1))
        if not is_same or follows_a_title:
            raise sheet.fault(at, "a second table starts here. Keep one table in a file.")
    return sheet.where(~is_repeat)
