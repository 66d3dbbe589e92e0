"""Files with several assets: in a column of symbols, or side by side under their tickers."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, listing, suggestion
from bayesvol._typing import Array
from bayesvol.data.names import meanings, means, ticker
from bayesvol.data.reading.kinds import column_kind
from bayesvol.data.reading.sheet import Sheet, distinct


def chosen(symbols: list[str], wanted: Any, file: str) -> list[str]:
    """Find a symbol as it is spelt, or else whatever its letter case and leading mark."""
    if not any(symbols):
        raise InputError(f"{file} names no symbols. Leave out symbol=, or choose with column=.")
    found = [x for x in symbols if x == str(wanted)] or [
        x for x in symbols if ticker(x) == ticker(wanted)
    ]
    if not found:
        raise InputError(
            f"{file} has no symbol {wanted!r}.{suggestion(wanted, symbols)} Use one of "
            f"{listing(sorted(symbols), 40)}."
        )
    return found


def several(symbols: Any, file: str) -> InputError:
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
    return {
        name: sheet.only([*([j for j in dated if j < own[0]][-1:] or dated[:1]), *own])
        for name, own in groups.items()
    }


def symbol_column(sheet: Sheet, dates: Array | None) -> int | None:
    """Find the column that is named for symbols, or the text that tells repeated dates apart."""
    if (named := meanings(sheet.names).get("symbol")) is not None:
        return named
    if dates is None or pd.Series(dates).duplicated().mean() < 0.25:
        return None
    for j in range(len(sheet.names)):
        if column_kind(sheet, j) == "text":
            texts, codes = distinct(sheet.cells(j))
            pairs = pd.DataFrame({"date": dates, "code": codes})
            if 2 * len(texts) <= len(codes) and pairs.duplicated().mean() < 0.05:
                return j
    return None


def read_texts(sheet: Sheet, column: int) -> Array:
    """Give a column as it is written."""
    texts, codes = distinct(sheet.cells(column))
    return np.array(texts, dtype=object)[codes]
