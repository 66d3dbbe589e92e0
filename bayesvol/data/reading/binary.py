"""Workbooks and Parquet files, which keep their own cells."""

import contextlib
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayesvol._messages import InputError
from bayesvol.data.reading import limits
from bayesvol.data.reading.grid import Grid
from bayesvol.data.reading.sources import Source


class Workbook:
    """The visible sheets of an xlsx, xls or ods file. Formulas give their last saved values."""

    def __init__(self, source: Source) -> None:
        import python_calamine as calamine

        self._name, content = source.name, io.BytesIO(b"".join(source.chunks()))
        with _as_damage(source.name, "a workbook"):
            if source.form == "workbook":
                _require_modest_sheets(source.name, content)
            content.seek(0)
            self._book = calamine.CalamineWorkbook.from_filelike(content)
        sheets = [
            x for x in self._book.sheets_metadata if x.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        self.sheets = [x.name for x in sheets if x.visible == calamine.SheetVisibleEnum.Visible]

    def grid(self, sheet: str, decimal: str | None) -> Grid:
        """Give a sheet's cells as text, with the row numbers that a spreadsheet shows."""
        with _as_damage(self._name, "a workbook"):
            cells = self._book.get_sheet_by_name(sheet)
            rows = enumerate(cells.to_python(), cells.start[0] + 1 if cells.start else 1)
        name = self._name if len(self.sheets) == 1 else f"the sheet {sheet!r} of {self._name}"
        return Grid(name, ((number, [_text(x, decimal) for x in row]) for number, row in rows))


def _text(cell: Any, decimal: str | None) -> str:
    """Write a cell. A number that its point would leave in doubt gets an exponent instead."""
    if not isinstance(cell, float):
        return str(cell)
    whole, _, part = (text := repr(cell).removesuffix(".0")).partition(".")
    if part and (decimal == "," or len(part) == 3):
        digits, _, power = part.partition("e")
        return f"{whole}{digits}e{int(power or 0) - len(digits)}"
    return text


def _require_modest_sheets(name: str, content: io.BytesIO) -> None:
    """Refuse one stray cell far from the rest, since every cell up to it would be allocated."""
    with zipfile.ZipFile(content) as archive:
        for part in (x for x in archive.namelist() if re.match(r"xl/worksheets/[^/]+$", x)):
            rows = columns = 0
            with archive.open(part) as stream:
                while chunk := stream.read(1 << 22) + stream.readline(4096):
                    # Only cells with content count: those that are merely styled close at once.
                    cells = re.findall(rb"""\br=["']([A-Z]+)(\d+)["'][^>/]*>""", chunk)
                    rows = max([rows, *(int(row) for _, row in cells)])
                    columns = max([columns, *map(_column_number, {x for x, _ in cells})])
                    limits.require_within(name, "cells in a sheet", rows * columns)


def _column_number(letters: bytes) -> int:
    return sum((x - ord("A") + 1) * 26**place for place, x in enumerate(reversed(letters)))


def read_parquet(source: Source) -> pd.DataFrame:
    """Read a Parquet file, once its own account of its size is within the limits."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    content = pa.BufferReader(b"".join(source.chunks()))
    with _as_damage(source.name, "Parquet"):
        facts = pq.read_metadata(content)
        unpacked = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        sizes = {"rows": facts.num_rows, "columns": facts.num_columns, "bytes": unpacked}
        for what, count in (sizes | {"cells": facts.num_rows * facts.num_columns}).items():
            limits.require_within(source.name, what, count)
        texts = [x.path for x in facts.schema if x.physical_type == "BYTE_ARRAY"]
        return pq.ParquetFile(content, read_dictionary=texts).read().to_pandas()


@contextlib.contextmanager
def _as_damage(name: str, form: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        raise InputError(
            f"Cannot read {name} as {form} ({str(error)[:100]}). It is damaged, cut off or has a "
            "password. Download or save it again."
        ) from None
