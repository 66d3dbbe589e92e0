"""A table whose header is found, but whose cells are not yet read."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from bayesvol._messages import InputError, check_choice, listing, plural, suggestion
from bayesvol._typing import Array
from bayesvol.data.names import is_known, meanings, plain

FORMAT_CURE = "Write it as '%d/%m/%Y'."
_SAMPLE = 200
# For a column, the units of its cells that are formatted with a percent sign, by line. None where
# the file has formats that cannot be seen.
PercentFormats = Callable[[int], Mapping[int, str] | None]


@dataclass(frozen=True)
class Hints:
    """What the user says of a file that cannot speak for itself."""

    sheet: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.date_format is not None and not re.search("%[YyGcx]", str(self.date_format)):
            raise InputError(
                f"date_format={self.date_format!r} has no % code for the year. {FORMAT_CURE}"
            )


@dataclass(frozen=True)
class Sheet:
    """Named columns, fetched on demand so that those that nobody needs cost nothing."""

    name: str
    names: list[str]
    fetch: Callable[[int, Array], pa.Array]  # a column's cells in some ascending rows
    rows: Array
    lines: Array  # what a message calls each row
    unit: str = "line"
    groups: list[str] | None = None  # a second header row, such as tickers
    preamble: Sequence[Sequence[str]] = ()
    points_are_decimal: bool = True  # as in a comma-separated file, where 1.234 is not 1,234
    hints: Hints = Hints()
    notices: list[str] = field(default_factory=list)
    formats: PercentFormats = field(default=lambda _: {})
    memo: dict[str, set[str]] = field(default_factory=dict, init=False)  # facts of all its columns

    def cells(self, column: int) -> pa.Array:
        """Give a column as trimmed text, or with the type that its source gave it."""
        return self.fetch(column, self.rows)

    def sample(self, column: int) -> list[str]:
        """Give some of a column's cells that are not blank, from all its length."""
        step = max(len(self.rows) // _SAMPLE, 1)
        some = [x for x in distinct(self.fetch(column, self.rows[::step]))[0] if x]
        if some or step == 1:
            return some
        return [x for x in distinct(self.cells(column))[0] if x][:_SAMPLE]

    def texts(self, column: int) -> Array:
        """Give a column as it is written."""
        texts, codes = distinct(self.cells(column))
        return np.array(texts, dtype=object)[codes]

    def where(self, keep: Array) -> "Sheet":
        """Keep some rows."""
        return replace(self, rows=self.rows[keep], lines=self.lines[keep])

    def only(self, columns: Sequence[int]) -> "Sheet":
        """Keep some columns."""
        return replace(
            self,
            names=[self.names[j] for j in columns],
            fetch=lambda j, rows: self.fetch(columns[j], rows),
            groups=None,
            formats=lambda j: self.formats(columns[j]),
        )

    def find(self, wanted: str) -> int:
        """Find the column that a user names: as it is spelt, nearly so, or by its meaning."""
        for spell in (str, plain):
            found = [j for j, name in enumerate(self.names) if spell(name) == spell(wanted)]
            if len(found) > 1:
                raise InputError(f"{self.name} has several columns {wanted!r}. Rename all but one.")
            if found:
                return found[0]
        for meaning, column in meanings(self.names).items():
            if plain(meaning) == plain(wanted):
                return column
        raise InputError(
            f"Unknown column {wanted!r} of {self.name}.{suggestion(wanted, self.names)} Use one "
            f"of {listing(self.names, 40)}."
        )

    def place(self, rows: ArrayLike) -> str:
        """Word where some rows are, as in 'lines 3 and 9 of prices.csv'; of a mask, the first."""
        rows = np.atleast_1d(rows)
        labels = [str(x) for x in self.lines[rows][: 1 if rows.dtype == bool else None]]
        listed = f"s {', '.join(labels[:-1])} and " if labels[1:] else " "
        return f"{self.unit}{listed}{labels[-1]} of {self.name}"

    def tally(self, marked: Array, noun: str) -> str:
        """Word some marked rows, as in '3 rows, first line 9 of prices.csv'."""
        return f"{plural(marked.sum(), noun)}, first {self.place(marked)}"

    def fault(self, rows: ArrayLike, text: str) -> InputError:
        """Make the error for something wrong in some rows."""
        place = self.place(rows)
        return InputError(f"{place[0].upper()}{place[1:]}: {text}")


def distinct(cells: pa.Array) -> tuple[list[str], Array]:
    """Give a column's different texts in order of appearance, and each cell's place among them."""
    coded = pc.dictionary_encode(cells, null_encoding="encode")
    texts = coded.dictionary.cast(pa.large_string()).fill_null("").to_pylist()
    return texts, coded.indices.to_numpy()


def sheet_of(frame: pd.DataFrame, name: str, hints: Hints | None = None) -> Sheet:
    """Take a DataFrame's columns, and the levels of its index that have names or dates."""
    index, groups = frame.index, None
    header = [frame.columns.get_level_values(i).map(str) for i in range(frame.columns.nlevels)]
    header.sort(key=lambda level: -sum(map(is_known, level)))
    names = [x.strip() for x in header[0]]
    levels = [
        i
        for i, level in enumerate(index.names)
        if level not in names
        and (level is not None or index.get_level_values(i).dtype.kind not in "iuf")
    ]
    if len(header) > 1:
        groups = [*header[1], *[""] * len(levels)]

    def fetch(column: int, rows: Array) -> pa.Array:
        if column < frame.shape[1]:
            return _as_arrow(frame.iloc[rows, column])
        return _as_arrow(pd.Series(index.get_level_values(levels[column - frame.shape[1]])[rows]))

    names += [str(index.names[i] or "") for i in levels]
    rows = np.arange(len(frame))
    lines = index.to_numpy() if index.dtype.kind in "iu" and index.is_unique else rows
    return Sheet(name, names, fetch, rows, lines, "row", groups, hints=hints or Hints())


def _as_arrow(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "biufM":
        cells = pa.array(column, from_pandas=True)
        return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # cells that hold lists
        codes, values = pd.factorize(column.astype(str))
    texts = pa.array([*(str(x).strip() for x in values), ""], pa.large_string())
    return texts.take(np.where(codes < 0, len(values), codes))
