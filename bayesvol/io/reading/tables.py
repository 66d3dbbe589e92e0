"""A dated table from a sheet: its assets, its columns read, and its rows checked and in order."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, plural
from bayesvol._typing import Array
from bayesvol.data.dates import is_dated, label
from bayesvol.data.names import BARS, closing, meanings
from bayesvol.data.units import units_mark
from bayesvol.io.reading import assets, dating, suspects
from bayesvol.io.reading.kinds import column_kind
from bayesvol.io.reading.numbers import (
    has_percent_signs,
    names_percent,
    read_numbers,
    read_values,
    stated_units,
)
from bayesvol.io.reading.sheet import Sheet
from bayesvol.io.reading.stamps import Stamps

_MOST_WARNINGS = 10
_FEWEST_BARS = 5
_TAKEN = ("date", "symbol")  # names that the table itself has


@dataclass(frozen=True)
class Request:
    """What is wanted of a sheet. ``choose`` picks and names columns among those with values."""

    choose: Callable[[Sheet], dict[str, int]]
    symbol: str | None
    date_column: str | None
    one_series: bool
    may_name_bars: bool = True


def dated_table(sheet: Sheet, request: Request) -> pd.DataFrame:
    """Read the table, oldest first. With several assets it has a first column ``symbol``.

    For one series that is marked as percent, ``attrs["units"]`` gives the units of its values.
    """
    is_plain = sheet.groups is None and request.date_column is None
    if is_plain and (blocks := assets.with_own_dates(sheet)):
        return _joined(sheet, blocks, request)
    parts = assets.side_by_side(sheet)
    if request.symbol is not None and sheet.groups is not None:
        parts = {x: parts[x] for x in assets.chosen(list(parts), request.symbol, sheet.name)}
        request = replace(request, symbol=None)
    if len(parts) > 1 and request.one_series:
        raise assets.several(parts, sheet.name)
    tables = {
        name: _table(part, request, name if len(parts) > 1 else "") for name, part in parts.items()
    }
    if len(tables) == 1:
        return tables.popitem()[1]
    return pd.concat(tables, names=["symbol"]).reset_index("symbol").sort_index(kind="stable")


def _joined(sheet: Sheet, blocks: list[list[int]], request: Request) -> pd.DataFrame:
    """Read columns that each have their own dates, and line them up."""

    def column(name: str, pair: Sheet) -> pd.DataFrame:
        return _table(pair, replace(request, choose=lambda _: {name: 0}), "")

    values = [j for block in blocks for j in block[1:] if sheet.names[j]]
    if not values:
        raise InputError(
            f"{sheet.name} has several columns of dates, but no named values. Name them."
        )
    tables = []
    for name, at in request.choose(sheet.only(values)).items():
        dates = next(block[0] for block in blocks if values[at] in block)
        tables.append(column(name, sheet.only([dates, values[at]])))
    return pd.concat(tables, axis=1, sort=True)


def _table(sheet: Sheet, request: Request, asset: str) -> pd.DataFrame:
    used, stamps = dating.date_columns(sheet, request.date_column), None
    if used:
        stamps, used = dating.with_times(sheet, dating.read_dates(sheet, used), used)
    else:
        sheet.notices.append(
            f"Found no dates in {sheet.name}, so its rows are numbered in the file's order, which "
            "must be oldest first. If it has dates, pass date_column= and date_format=."
        )
    column = assets.symbol_column(sheet, None if stamps is None else stamps.local, request.symbol)
    symbols = assets.read_symbols(sheet, column)
    if request.symbol is not None:
        keep = np.isin(symbols, assets.chosen(list(pd.unique(symbols)), request.symbol, sheet.name))
        sheet, symbols = sheet.where(keep), symbols[keep]
        stamps = stamps and Stamps(*(x[keep] for x in stamps))
    is_panel = len(found := set(pd.unique(symbols)) - {""}) > 1
    if is_panel and request.one_series:
        raise assets.several(found, sheet.name)

    sheet = _values_of(sheet, [*used, column])
    if stamps is not None and request.may_name_bars:
        sheet = _with_bar_names(sheet, stamps.local, symbols)
    chosen = request.choose(sheet)
    bars = [j for x, j in meanings(sheet.names).items() if x in (*BARS, "adj_close")]
    table = pd.DataFrame(
        {name: _read(sheet, j, request.one_series or j in bars) for name, j in chosen.items()}
    )
    if stamps is not None:
        index = dating.as_index(stamps, symbols if is_panel else None)
        table.index = dating.in_true_order(sheet, index, symbols)
    if is_panel:
        table.insert(0, "symbol", symbols)
    sheet, table = _without_blanks(sheet, table, is_panel)
    table = _without_repeats(sheet, table, is_panel).sort_index(kind="stable")
    _note_suspects(sheet, table, list(chosen), asset)
    table.attrs = _units(sheet, table, chosen, request.one_series)
    return table


def _note_suspects(sheet: Sheet, table: pd.DataFrame, names: list[str], asset: str) -> None:
    """Warn of each asset's dates, and of its close or its only column."""
    price, is_panel = closing(names), len(names) < table.shape[1]
    watched = names[price or 0] if price is not None or len(names) == 1 else None
    warnings: list[str] = []
    for name, some in table.groupby("symbol") if is_panel else [(asset, table)]:
        what = f"{name} in {sheet.name}" if name else sheet.name
        warnings += suspects.warnings_on_dates(some.index, what)
        if watched is not None and some[watched].dtype.kind == "f":
            is_price = price is not None
            warnings += suspects.warnings_on_values(some[watched], is_price, f"{watched} of {what}")
    sheet.notices.extend(warnings[:_MOST_WARNINGS])
    if warnings[_MOST_WARNINGS:]:
        sheet.notices.append(f"{sheet.name} has more such doubts. Pass symbol= to see an asset's.")


def _units(
    sheet: Sheet, table: pd.DataFrame, chosen: dict[str, int], one_series: bool
) -> dict[str, object]:
    """Give the units of one series, and warn of values that belie the percent in their name."""
    found: dict[str, object] = {}
    for name, column in chosen.items():
        is_named = names_percent(sheet.names[column])
        units = stated_units(sheet, column) if one_series or is_named else None
        if is_named and units != "percent" and sheet.formats(column):
            sheet.notices.append(
                f"{'The' if units else 'Only some'} cells under {name!r} in {sheet.name} are "
                "formatted as percent, and were read as fractions: 4.8% is 0.048."
            )
        if one_series and units:
            # Only cells confirm units: a name outlives a division by 100.
            is_shown = units == "decimal" or has_percent_signs(sheet, column)
            found = units_mark(table[name], units) if is_shown else {"units": units}
    return found


def _values_of(sheet: Sheet, used: list[int | None]) -> Sheet:
    """Leave out the columns that date or label rows, and those that number them or are empty."""
    kept = [j for j in range(len(sheet.names)) if j not in used and not _is_padding(sheet, j)]
    if not kept:
        raise InputError(
            f"{sheet.name} has no values beside its dates. Read a list of dates with "
            "bv.read_events."
        )
    names = (sheet.names[j] or f"column {j + 1}" for j in kept)
    return replace(sheet.only(kept), names=[f"other {x}" if x in _TAKEN else x for x in names])


def _is_padding(sheet: Sheet, column: int) -> bool:
    if (name := sheet.names[column]) and not name.lower().startswith(("unnamed:", "column ")):
        return False
    cells = sheet.sample(column)
    counts = [int(x) for x in cells if x.isascii() and x.isdigit() and len(x) < 10]
    is_count = len(counts) == len(cells) and len(set(np.sign(np.diff(counts)))) < 2
    return not cells or (is_count and column == 0)


def _read(sheet: Sheet, column: int, as_numbers: bool) -> Array:
    if as_numbers or column_kind(sheet, column) in ("number", "blank"):
        return read_values(sheet, column)
    texts = sheet.texts(column)
    texts[texts == ""] = None
    return texts


def _without_blanks(
    sheet: Sheet, table: pd.DataFrame, is_panel: bool
) -> tuple[Sheet, pd.DataFrame]:
    values = table.iloc[:, int(is_panel) :]
    is_blank, is_undated = values.isna().all(axis=1).to_numpy(), table.index.isna()
    what = values.columns[0] if values.shape[1] == 1 else "values"
    if (lacks_date := is_undated & ~is_blank).any():
        raise sheet.fault(lacks_date, "there is no date. Fill it in, or delete the row.")
    if is_blank.all():
        raise InputError(
            f"{sheet.name} has no {what} on any row. Check the file, or choose another column."
        )
    if (lost := is_blank & ~is_undated).any():
        sheet.notices.append(
            f"Dropped {plural(int(lost.sum()), 'row')} of {sheet.name} with no {what}, first "
            f"{label(table.index[lost].min())}."
        )
    return sheet.where(~is_blank), table[~is_blank]


def _without_repeats(sheet: Sheet, table: pd.DataFrame, is_panel: bool) -> pd.DataFrame:
    if not is_dated(table.index):
        return table
    keys = {"date": table.index, "symbol": table["symbol"].to_numpy() if is_panel else 0}
    is_repeat, conflicts = suspects.repeats(pd.DataFrame(keys), table)
    if conflicts and (table.index != table.index.normalize()).any():
        sheet.notices.append(
            f"{plural(len(conflicts), 'time')} in {sheet.name} came with several values, as ticks "
            f"may: first at {sheet.place(conflicts[0][:5])}. All were kept."
        )
    elif conflicts:
        also = ", or read option quotes with bv.read_options" if len(conflicts[0]) > 5 else ""
        raise sheet.fault(
            conflicts[0][:5],
            f"the repeated date {label(table.index[conflicts[0][0]])} has conflicting values"
            f"{suspects.others(conflicts)}. Keep one row a date{also}.",
        )
    suspects.note_repeats(sheet, is_repeat)
    sheet, table = sheet.where(~is_repeat), table[~is_repeat]
    steps = np.sign(np.diff(table.index.asi8))
    if not is_panel and (is_back := steps == -(np.sign(steps.sum()) or 1)).any():
        sheet.notices.append(
            f"The rows were sorted by date, being out of order at "
            f"{sheet.place([is_back.argmax(), is_back.argmax() + 1])}. Check those dates."
        )
    return table


def _with_bar_names(sheet: Sheet, times: Array, assets: Array) -> Sheet:
    """Name four unnamed columns that behave as an open, a high, a low and a close do."""
    if len(times) < _FEWEST_BARS or not all(re.fullmatch(r"column \d+", x) for x in sheet.names):
        return sheet
    numeric = [j for j in range(len(sheet.names)) if column_kind(sheet, j) == "number"][:5]
    if len(numeric) < 4:
        return sheet
    order = np.lexsort((times, pd.factorize(assets)[0]))
    opens, highs, lows, closes, *rest = (read_numbers(sheet, j)[order] for j in numeric)
    is_bar = (highs >= np.maximum(opens, closes)) & (np.minimum(opens, closes) >= lows) & (lows > 0)
    # Some vendors put the close first. It is the open that lies near the previous bar's close, but
    # little more than half the time where most of the move is overnight.
    follows = (np.abs(opens[1:] - closes[:-1]) <= np.abs(closes[1:] - opens[:-1])).mean()
    if is_bar.mean() < 0.9 or follows < max(0.3, 0.5 - len(times) ** -0.5):
        return sheet
    doubt = ""
    if follows < 0.75:
        doubt = " Much of the move is overnight, so open and close may be the other way round."
    has_volume = bool(rest) and (np.nan_to_num(rest[0]) % 1 == 0).all()
    named = dict(zip(numeric, [*BARS, "volume"] if has_volume else BARS, strict=False))
    sheet.notices.append(
        f"{sheet.name} names no columns. Those from {sheet.names[numeric[0]]} on were read as "
        f"{', '.join(named.values())}, since they behave so.{doubt} If that is wrong, add a header."
    )
    return replace(sheet, names=[named.get(j, name) for j, name in enumerate(sheet.names)])
