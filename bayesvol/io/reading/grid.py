"""Rows of cells as a file has them, ragged and unnamed, held compactly."""

import copy
import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesvol._typing import Array
from bayesvol.io.reading import limits
from bayesvol.io.reading.sheet import PercentFormats

_BATCH = 200_000  # cells, which are Python objects only until they are packed
_PADDING = " \t\r\n\xa0\u3000\ufeff\u200b\x1a"


class Grid:
    """The rows that are not empty, with the line of each. ``delimiter`` is None for a workbook."""

    def __init__(
        self,
        name: str,
        rows: Iterable[tuple[int, list[str]]],
        delimiter: str | None = None,
        formats: PercentFormats = lambda _: {},
    ) -> None:
        self.name, self.delimiter, self.formats = name, delimiter, formats
        self._batches: list[pa.ListArray] = []
        self._cells = 0
        lines, batch, numbers, size = [], [], [], 0
        for line, row in rows:
            if row and (row[0].strip(_PADDING) or "".join(row).strip(_PADDING)):
                batch.append(row)
                numbers.append(line)
                if (size := size + len(row)) > _BATCH:
                    self._pack(batch)
                    lines.append(np.array(numbers, "int64"))
                    batch, numbers, size = [], [], 0
        self._pack(batch)
        self.lines = np.concatenate([*lines, np.array(numbers, "int64")])
        self.widths = np.concatenate([np.diff(x.offsets) for x in self._batches])
        self._starts = np.cumsum([0, *map(len, self._batches)])

    def _pack(self, rows: list[list[str]]) -> None:
        limits.require_within(self.name, "columns", max(map(len, rows), default=0))
        self._batches.append(pa.array(rows, pa.list_(pa.string())))
        self._cells += len(self._batches[-1].values)
        limits.require_within(self.name, "cells", self._cells)

    def __len__(self) -> int:
        return len(self.lines)

    def part(self, start: int, stop: int) -> "Grid":
        """Keep a stretch of rows."""
        part = copy.copy(self)
        part.lines, part.widths = self.lines[start:stop], self.widths[start:stop]
        part._starts = self._starts - start
        return part

    def row(self, at: int) -> list[str]:
        """Give one row's cells, fit to be shown: trimmed, on one line, without control codes."""
        batch = int(np.searchsorted(self._starts, at, side="right")) - 1
        cells = self._batches[batch][at - self._starts[batch]].as_py()
        return [re.sub(r"[\x00-\x20\x7f-\xa0]+", " ", x).strip(_PADDING) for x in cells]

    def column(self, column: int, rows: Array) -> pa.Array:
        """Give a column's trimmed cells in some ascending rows, blank where a row is short."""
        parts, cuts = [pa.array([], pa.large_string())], np.searchsorted(rows, self._starts)
        for at in np.flatnonzero(np.diff(cuts)):
            some, batch = rows[cuts[at] : cuts[at + 1]], self._batches[at]
            places = batch.offsets.to_numpy()[some - self._starts[at]] + column
            cells = batch.values.take(pa.array(places, mask=self.widths[some] <= column))
            parts.append(pc.utf8_trim(cells.fill_null(""), _PADDING).cast(pa.large_string()))
        return pa.concat_arrays(parts)
