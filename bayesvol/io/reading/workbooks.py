"""Workbooks: xlsx, xls and ods. Their XML tells what Calamine does not: extents and percent."""

import functools
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from xml.etree.ElementTree import Element, fromstring, iterparse

from bayesvol.io.reading import limits, native
from bayesvol.io.reading.grid import Grid
from bayesvol.io.reading.sources import Source, as_damage

_XLS_CELLS = 65_536 * 256
_BUILT_IN = {"9": "0%", "10": "0.00%"}
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
# A cell that is merely styled closes at once.
_FILLED_CELL = re.compile(rb"""\br=["']([A-Za-z]{1,9})(\d{1,18})["'][^<>/]{0,200}>""")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"


class Workbook:
    """The visible sheets of a workbook. Formulas give their last saved values."""

    def __init__(self, source: Source) -> None:
        self._name, self._content = source.name, source.content("bytes in a workbook")
        self._archive = None
        size, cells = len(self._content), _XLS_CELLS
        with as_damage(source.name, "a workbook"):
            if source.form == "workbook":
                self._archive = zipfile.ZipFile(io.BytesIO(self._content))
                size = sum(x.file_size for x in self._archive.infolist())
                cells = _spanned_cells(source.name, self._archive)
            self._memory = 30 * size + 150 * cells
            self.sheets = native.isolated(native.sheet_names, self._memory, self._content)

    def grid(self, sheet: str, decimal: str | None) -> Grid:
        """Give a sheet's cells as text, with the row numbers that a spreadsheet shows."""
        with as_damage(self._name, "a workbook"):
            left, cells = native.isolated(native.sheet_cells, self._memory, self._content, sheet)
        name = self._name if len(self.sheets) == 1 else f"the sheet {sheet!r} of {self._name}"
        rows = ((n, [_text(x, decimal) for x in row]) for n, row in cells.items())
        file, archive = self._name, self._archive
        if archive is None:
            return Grid(name, rows, formats=lambda _: None)
        percent = functools.cache(as_damage(file, "a workbook")(_percent_cells))
        return Grid(name, rows, formats=lambda j: percent(archive, sheet).get(left + j, {}))


def _text(cell: object, decimal: str | None) -> str:
    """Write a cell. A number that its point would leave in doubt gets an exponent instead."""
    if not isinstance(cell, float):
        return str(cell)
    whole, _, part = (text := repr(cell).removesuffix(".0")).partition(".")
    if part and (decimal == "," or len(part) == 3):
        digits, _, power = part.partition("e")
        return f"{whole}{digits}e{int(power or 0) - len(digits)}"
    return text


def _spanned_cells(name: str, archive: zipfile.ZipFile) -> int:
    """Count the cells up to each sheet's last, since all of them would be allocated."""
    extents: dict[str, tuple[int, int]] = {}
    for sheet, row, column in _corners(archive):
        rows, columns = extents.get(sheet, (0, 0))
        extents[sheet] = rows, columns = max(rows, row), max(columns, column)
        limits.require_within(name, "cells in a sheet", rows * columns)
    return sum(rows * columns for rows, columns in extents.values())


def _percent_cells(archive: zipfile.ZipFile, sheet: str) -> dict[int, dict[int, str]]:
    """Give the units of the cells that show a percent sign, by column from 0 and row from 1.

    A cell that shows 4.8% holds the "decimal" 0.048, unless its sign is mere text after 4.8.
    """
    found: dict[int, dict[int, str]] = defaultdict(dict)
    if not _is_ods(archive):
        for row, column, shown in _xlsx_percent(archive, sheet):
            found[column][row] = shown
        return found
    for name, rows, columns, cell in _ods_cells(archive):
        if name == sheet and (units := _ods_units(cell)):
            for column in columns:
                found[column].update(dict.fromkeys(rows, units))
    return found


def _is_ods(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" not in archive.namelist()


def _corners(archive: zipfile.ZipFile) -> Iterator[tuple[str, int, int]]:
    if _is_ods(archive):
        for name, rows, columns, _ in _ods_cells(archive):
            yield name, rows[-1], columns.stop
        return
    for part in (x for x in archive.namelist() if re.match(r"xl/worksheets/[^/]+$", x)):
        with archive.open(part) as stream:
            while chunk := stream.read(1 << 22) + stream.readline(4096):
                if cells := _FILLED_CELL.findall(chunk):
                    letters = {x.decode().upper() for x, _ in cells}
                    yield part, max(int(row) for _, row in cells), max(map(_column_number, letters))


def _column_number(letters: str) -> int:
    return sum((ord(x) - ord("A") + 1) * 26**place for place, x in enumerate(reversed(letters)))


def _xlsx_percent(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, int, str]]:
    if "xl/styles.xml" not in archive.namelist():
        return
    styles = fromstring(archive.read("xl/styles.xml"))
    codes = _BUILT_IN | {
        x.get("numFmtId", ""): x.get("formatCode", "") for x in styles.iterfind("{*}numFmts/*")
    }
    units = {
        str(at): "decimal" if "%" in _LITERALS.sub("", code) else "percent"
        for at, style in enumerate(styles.iterfind("{*}cellXfs/*"))
        if "%" in re.sub(r"[_*].", "", code := codes.get(style.get("numFmtId", ""), ""))
    }
    if not units:
        return
    row = 0
    with archive.open(_xlsx_part(archive, sheet)) as stream:
        for _, element in iterparse(stream):
            if element.tag.rpartition("}")[2] != "row":
                continue
            row, column = int(element.get("r", row + 1)), 0
            for cell in element:
                column = _column_number(cell.get("r", "")[:9].rstrip("0123456789")) or column + 1
                if (style := cell.get("s", "0")) in units and cell.get("t", "n") == "n":
                    yield row, column - 1, units[style]
            element.clear()


def _xlsx_part(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/*")
    facts = next(x.attrib for x in sheets if x.get("name") == sheet)
    key = next(value for name, value in facts.items() if name.endswith("}id"))
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(x.attrib["Target"] for x in links if x.get("Id") == key)
    return "xl/" + target.removeprefix("/").removeprefix("xl/")


def _ods_cells(archive: zipfile.ZipFile) -> Iterator[tuple[str, range, range, Element]]:
    """Give each cell with content: its sheet, and the rows and columns over which it repeats."""
    sheet, row = "", 1
    with archive.open("content.xml") as stream:
        for event, element in iterparse(stream, ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                sheet, row = element.get(f"{_TABLE}name", ""), 1
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                rows = range(row, row + _repeats(element, "rows"))
                row, columns = rows.stop, range(0)
                for cell in element:
                    columns = range(columns.stop, columns.stop + _repeats(cell, "columns"))
                    if len(cell) or any(x.startswith(_OFFICE) for x in cell.attrib):
                        yield sheet, rows, columns, cell
                element.clear()


def _repeats(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}-repeated", 1)), 1)


def _ods_units(cell: Element) -> str | None:
    kind, text = cell.get(f"{_OFFICE}value-type"), "".join(cell.itertext())
    if kind == "percentage":
        return "decimal"
    if kind != "float" or "%" not in text:
        return None
    shown = re.search(r"\d+(\.\d+)?", text.replace(",", "."))
    value = abs(float(cell.get(f"{_OFFICE}value", 0)))
    return "decimal" if shown and float(shown[0]) > 10 * value else "percent"
