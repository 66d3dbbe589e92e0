"""From a path to the one table that it holds."""

import functools
import re
from collections.abc import Callable
from pathlib import PurePosixPath

import pandas as pd

from bayesvol._messages import InputError, listing, suggestion
from bayesvol._typing import PathLike
from bayesvol.io.reading import frames, json_tables, limits
from bayesvol.io.reading.delimited import read_grid
from bayesvol.io.reading.layout import read_section
from bayesvol.io.reading.sheet import Hints, Sheet, sheet_of
from bayesvol.io.reading.sources import Source, existing_file, sources
from bayesvol.io.reading.workbooks import Workbook

_TYPED = {"parquet": frames.read_parquet, "stata": frames.read_stata, "matlab": frames.read_matlab}
_MOST_TRIED = 8  # sheets or members, among which notes may hide the one table
_NOTES = 10  # rows, below which a sheet beside a far longer one is taken for notes


def open_sheet(path: PathLike, hints: Hints) -> Sheet:
    """Find the table in a file, or the one that ``hints`` name among its sheets or members."""
    parts = {name: read for source in sources(path) for name, read in _parts(source, hints).items()}
    file = existing_file(path).name
    if hints.sheet is not None:
        name, number = _with_number(list(parts), str(hints.sheet))
        return parts[name if name in parts else _named(list(parts), name, file)](number)
    if len(parts) == 1:
        return parts.popitem()[1](None)
    if not parts:
        raise InputError(f"{file} has no visible sheet. Download or save it again.")
    tables, errors = {}, {}
    for name, read in parts.items() if len(parts) <= _MOST_TRIED else ():
        try:
            tables[name] = read(None)
        except InputError as error:
            errors[name] = error
    # A sheet with rows that we cannot read may be the one that the user wants.
    faulty = [name for name, x in errors.items() if re.match("Line|Row|Cannot read", str(x))]
    longest = max((len(x.rows) for x in tables.values()), default=0)
    real = [name for name, x in tables.items() if len(x.rows) >= min(_NOTES, longest / 3)]
    if len(real) == 1 and not faulty:
        if len(tables) > 1:
            tables[real[0]].notices.append(f"Read {real[0]!r} of {file}. Pass sheet= for another.")
        return tables[real[0]]
    if errors and not real:
        raise errors[(faulty or list(errors))[0]]
    raise InputError(
        f"{file} holds several tables: {listing(real + faulty or list(parts))}. Name one with "
        "sheet=."
    )


def _parts(source: Source, hints: Hints) -> dict[str, Callable[[int | None], Sheet]]:
    """Name a source's parts. Each is read with the number of the table that is wanted in it."""
    if source.form != "text" and hints.encoding is not None:
        raise InputError(f"{source.name} is not text, so it has no encoding. Leave out encoding=.")
    if source.form == "text" and not json_tables.is_json(source):
        return {source.member: lambda n: read_section(read_grid(source, hints.encoding), hints, n)}
    if source.form in ("workbook", "xls"):
        book, folder = Workbook(source), f"{source.member}/" if source.member else ""

        def read_sheet(name: str, number: int | None) -> Sheet:
            return read_section(book.grid(name, hints.decimal), hints, number)

        return {folder + x: functools.partial(read_sheet, x) for x in book.sheets}
    read = _TYPED.get(source.form, lambda text: json_tables.read_json(text, hints.encoding))
    if source.member:  # read on demand, since an archive may hold much else
        return {source.member: lambda n: _typed(source, hints, _only(source, read(source)), n)}
    return {x: functools.partial(_typed, source, hints, frame) for x, frame in read(source).items()}


def _only(source: Source, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if len(tables) > 1:
        raise InputError(
            f"{source.name} holds several tables. Unpack it, and name one with sheet=."
        )
    return tables.popitem()[1]


def _typed(source: Source, hints: Hints, frame: pd.DataFrame, number: int | None) -> Sheet:
    if frame.empty:
        raise InputError(f"{source.name} is empty. Download or save it again.")
    if number not in (None, 1):
        raise InputError(f"{source.name} has no table {number}. Correct sheet=.")
    limits.require_shape(source.name, *frame.shape)
    return sheet_of(frame, source.name, hints)


def _with_number(names: list[str], wanted: str) -> tuple[str, int | None]:
    """Part 'table 2', or 'Data/table 2' among several sheets, into a name and a number."""
    parts = re.fullmatch(r"(?:(.+)/)?table (\d{1,9})", wanted, re.IGNORECASE)
    is_name = any(x.strip().lower().endswith(wanted.lower()) for x in names)
    if not parts or is_name or (not parts[1] and len(names) != 1):
        return wanted, None
    return parts[1] or names[0], int(parts[2])


def _named(names: list[str], wanted: str, file: str) -> str:
    if names == [""]:
        raise InputError(f"{file} has no sheets. Leave out sheet=.")
    for spell in (str, lambda x: x.strip().lower(), lambda x: PurePosixPath(x).name):
        if len(found := [x for x in names if spell(x) == spell(wanted)]) == 1:
            return found[0]
    raise InputError(
        f"{file} has no sheet {wanted!r}.{suggestion(wanted, names)} Use one of {listing(names)}."
    )
