"""Reading CSV files."""

import os
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, check_choice, plural, warn
from bayesvol.data.dates import UTC_OFFSET, checked_index, label

_PREFERRED_COLUMNS = ("adj close", "adjusted close", "close", "close price", "price", "last")
_DATE_FORMATS = ("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d-%b-%Y", "%b %d, %Y")


def read_series(
    path: str | os.PathLike[str], column: str | None = None, *, date_format: str | None = None
) -> pd.Series:
    """Read one dated series from a CSV file, which may be compressed.

    The file has a header row, and dates in a column named ``date`` or else in its first. Rows
    come back oldest first. Rows with no value are dropped, with a warning.

    Parameters
    ----------
    path : path
        The file.
    column : str, optional
        The column to read. By default the adjusted close, else the close, else the only other
        column. The result's ``name`` says which was taken. Its units are the file's.
    date_format : str, optional
        A ``strptime`` format such as ``"%d/%m/%Y"``, for dates that could be read two ways.

    Examples
    --------
    >>> import bayesvol as bv, pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp(), "prices.csv")
    >>> _ = path.write_text("Date,Open,Close" + chr(10) + "2024-01-02,99,100.5")
    >>> prices = bv.read_series(path)
    >>> prices.name, prices.tolist()
    ('Close', [100.5])
    """
    path = Path(path).expanduser()
    table = _read_table(path)
    date_column = next((name for name in table if name.lower() == "date"), table.columns[0])
    column = _choose_column([name for name in table if name != date_column], column, path)
    dates = _parse_dates(table[date_column], date_format, path)
    series = pd.Series(_parse_numbers(table[column], path).to_numpy(), dates, name=column)
    series = series.sort_index(kind="stable")
    checked_index(series.index, path.name)
    blank = series.index[series.isna()]
    if len(blank):
        warn(
            f"Dropped {plural(len(blank), 'row')} of {path.name} with no {column}, first "
            f"{label(blank[0])}."
        )
    return series.dropna()


def read_frame(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CSV file's cells as text, with a name for each column."""
    return _read_table(Path(path).expanduser())


def _read_table(path: Path) -> pd.DataFrame:
    """Read every cell as text, with each row indexed by its line number."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        # Without a header pandas refuses a row with extra cells; with one it shifts the columns.
        cells = pd.read_csv(path, dtype=str, header=None, skip_blank_lines=False)
    except (ValueError, OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path.name} as CSV ({str(error).strip()}). Save it as comma-separated "
            "UTF-8 with one header row."
        ) from None
    cells = cells.apply(lambda cell: cell.str.strip()).replace("", None)
    cells.index += 1
    table = cells.iloc[1:].dropna(how="all").set_axis(cells.iloc[0].fillna(""), axis=1)
    if table.shape[1] < 2 or table.empty or table.columns.has_duplicates:
        raise InputError(
            f"{path.name} needs a header row of distinct names, then rows with a date and a value "
            "separated by commas."
        )
    if pd.to_numeric(table.columns[1:], errors="coerce").notna().all():
        raise InputError(f"{path.name} has no header row. Add one, such as 'date,close'.")
    return table


def _choose_column(names: list[str], column: str | None, path: Path) -> str:
    if column is not None:
        return check_choice(f"column of {path.name}", column, names)
    plain = {name.lower().replace("_", " "): name for name in names}
    preferred = [plain[name] for name in _PREFERRED_COLUMNS if name in plain]
    if not preferred and len(names) > 1:
        raise InputError(
            f"Cannot tell which column of {path.name} to read. Name one of {names} with column=."
        )
    return (preferred or names)[0]


def _parse_dates(cells: pd.Series, date_format: str | None, path: Path) -> pd.DatetimeIndex:
    local = cells.str.replace(UTC_OFFSET, "", regex=True)
    formats = [date_format] if date_format else ["ISO8601", *_DATE_FORMATS]
    readings: dict[str, pd.Series] = {}
    for form in formats:
        try:
            readings[form] = pd.to_datetime(local, format=form, errors="coerce")
        except ValueError as error:
            raise InputError(f"Cannot read dates as {form!r}: {error}. Set date_format.") from None
    whole = {form: dates for form, dates in readings.items() if dates.notna().all()}
    if not whole:
        line = min(readings.values(), key=lambda dates: dates.isna().sum()).isna().idxmax()
        raise InputError(
            f"Line {line} of {path.name}: cannot read {cells[line]!r} as a date. Correct the line, "
            "or give date_format, such as '%d/%m/%Y'."
        )
    first, *others = whole.values()
    if any((dates != first).any() for dates in others):
        raise InputError(
            f"The dates of {path.name} could be day first or month first. Give date_format as one "
            f"of {list(whole)}."
        )
    return pd.DatetimeIndex(first, name="date")


def _parse_numbers(cells: pd.Series, path: Path) -> pd.Series:
    cells = cells.mask(cells == ".")  # FRED's mark for a holiday
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    unread = cells.notna() & ~np.isfinite(numbers)
    if unread.any():
        line = unread.idxmax()
        raise InputError(
            f"Line {line} of {path.name}: cannot read {cells[line]!r} as a number. Write plain "
            "numbers with a decimal point, or choose another column."
        )
    return numbers
