"""Files with several assets: in a column of symbols, or side by side under their tickers."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, listing, suggestion
from bayesvol._typing import Array
from bayesvol.data.names import SERIES, bare, means, ticker
from bayesvol.io.reading.kinds import column_kind
from bayesvol.io.reading.sheet import Sheet, distinct


class NoSymbolsError(InputError):
    """A symbol was asked of a file that names none."""


def _matching(symbols: list[str], wanted: str) -> list[str]:
    """Find a symbol as it is spelt, whatever its case and leading mark, or by its first word."""
    for spell in (str, ticker):
        if found := [x for x in symbols if spell(x) == spell(wanted)]:
            return found
    return [x for x in symbols if ticker(x).split(" ")[0] == ticker(wanted)]


def chosen(symbols: list[str], wanted: str, file: str) -> list[str]:
    """Find a symbol, or say which there are."""
    if not any(symbols):
        raise NoSymbolsError(f"{file} names no symbols. Leave out symbol=.")
    if not (found := _matching(symbols, wanted)):
        raise InputError(
            f"{file} has no symbol {wanted!r}.{suggestion(wanted, symbols)} Use one of "
            f"{listing(sorted(symbols), 40)}."
        )
    return found


def several(symbols: Iterable[str], file: str) -> InputError:
    """Make the error for a file that needs ``symbol=``."""
    return InputError(
        f"{file} holds several assets: {listing(sorted(symbols), 40)}. Name one with symbol=."
    )


def side_by_side(sheet: Sheet) -> dict[str, Sheet]:
    """Give each ticker its columns, and the nearest column of dates to their left."""
    if sheet.groups is None:
        return {"": sheet}
    columns = range(len(sheet.names))
    dated = [j for j in columns if means(sheet.names[j], "date") or column_kind(sheet, j) == "date"]
    groups: dict[str, list[int]] = {}
    for j in columns:
        if j not in dated and sheet.names[j]:
            groups.setdefault(sheet.groups[j], []).append(j)
    if not groups:
        return {"": sheet}
    return {
        name: sheet.only([*([j for j in dated if j < own[0]][-1:] or dated[:1]), *own])
        for name, own in groups.items()
    }


def with_own_dates(sheet: Sheet) -> list[list[int]]:
    """Cut the columns before each repeat of the column of dates, as in Date, SPX, Date, N225."""
    keys = [bare(x).rstrip("0123456789") for x in sheet.names]
    named = [j for j, key in enumerate(keys) if not key or means(key, "date")]
    dated = [j for j in named if keys.count(keys[j]) > 1 and column_kind(sheet, j) == "date"]
    if len(dated) < 2 or dated[0] or 1 in np.diff([*dated, len(keys)]):
        return []
    return [list(range(*ends)) for ends in itertools.pairwise([*dated, len(keys)])]


def symbol_column(sheet: Sheet, dates: Array | None, wanted: str | None) -> int | None:
    """Find the column that is named for symbols, or the text that tells repeated dates apart."""
    keys = [bare(x) for x in sheet.names]
    if named := [keys.index(word) for word in SERIES["symbol"] if word in keys]:
        with_it = (j for j in named if wanted and _matching(distinct(sheet.cells(j))[0], wanted))
        return next(with_it, named[0])
    if dates is None or pd.Series(dates).duplicated().mean() < 0.25:
        return None
    for j in range(len(sheet.names)):
        if column_kind(sheet, j) == "text":
            texts, codes = distinct(sheet.cells(j))
            pairs = pd.DataFrame({"date": dates, "code": codes})
            if 2 * len(texts) <= len(codes) and pairs.duplicated().mean() < 0.05:
                return j
    return None


def read_symbols(sheet: Sheet, column: int | None) -> Array:
    """Give each row's symbol. A blank continues the one above, as in merged cells."""
    if column is None:
        return np.full(len(sheet.rows), "")
    symbols = sheet.texts(column)
    return symbols[np.maximum.accumulate(np.where(symbols != "", np.arange(len(symbols)), 0))]
