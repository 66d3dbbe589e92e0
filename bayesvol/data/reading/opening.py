"""From a path to the one table that it holds."""

import functools
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from bayesvol._messages import InputError, listing, suggestion
from bayesvol.data.reading import binary, delimited
from bayesvol.data.reading.layout import find_table
from bayesvol.data.reading.sheet import Hints, Sheet, sheet_of
from bayesvol.data.reading.sources import Source, existing_file, sources

_MOST_TRIED = 8  # sheets or members, among which notes may hide the one table
_NOTES = 10  # rows, below which a sheet beside a far longer one is taken for notes


def open_sheet(path: Any, hints: Hints) -> Sheet:
    """Find the table in a file, or the one that ``hints`` name among its sheets or members."""
    parts = {name: read for source in sources(path) for name, read in _parts(source, hints).items()}
    file = existing_file(path).name
    if hints.sheet is not None:
        return parts[_named(list(parts), str(hints.sheet), file)]()
    if len(parts) == 1:
        return parts.popitem()[1]()
    tables, errors = {}, {}
    for name, read in parts.items() if len(parts) <= _MOST_TRIED else ():
        try:
            tables[name] = read()
        except InputError as error:
            errors[name] = error
    # A sheet with rows that we cannot read may be the one that the user wants.
    faulty = [name for name, error in errors.items() if str(error).startswith(("Line", "Row"))]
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


def _parts(source: Source, hints: Hints) -> dict[str, Callable[[], Sheet]]:
    if source.form == "text":
        return {
            source.member: lambda: find_table(delimited.read_grid(source, hints.encoding), hints)
        }
    if hints.encoding is not None:
        raise InputError(f"{source.name} is not text, so it has no encoding. Leave out encoding=.")
    if source.form == "parquet":
        return {source.member: lambda: _typed(source, hints)}
    book = binary.Workbook(source)

    def read(sheet: str) -> Sheet:
        return find_table(book.grid(sheet, hints.decimal), hints)

    folder = f"{source.member}/" if source.member else ""
    return {folder + name: functools.partial(read, name) for name in book.sheets}


def _typed(source: Source, hints: Hints) -> Sheet:
    frame = binary.read_parquet(source)
    if frame.empty:
        raise InputError(f"{source.name} is empty. Download or save it again.")
    return sheet_of(frame, source.name, hints)


def _named(names: list[str], wanted: str, file: str) -> str:
    if names == [""]:
        raise InputError(f"{file} has no sheets. Leave out sheet=.")
    for spell in (str, lambda x: x.strip().lower(), lambda x: PurePosixPath(x).name):
        if len(found := [x for x in names if spell(x) == spell(wanted)]) == 1:
            return found[0]
    raise InputError(
        f"{file} has no sheet {wanted!r}.{suggestion(wanted, names)} Use one of {listing(names)}."
    )
