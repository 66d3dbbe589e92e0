"""The terms of an option, from the symbol of its contract."""

import re

import numpy as np
import pandas as pd

from bayesvol.data.names import folded
from bayesvol.data.quotes.roots import KNOWN_ROOTS
from bayesvol.io.reading.sheet import Sheet, distinct

_ROOT = r"(?:O:|[.^])?(?P<root>[A-Z][A-Z.]{0,5}?\d?|[A-Z][A-Z0-9.]{1,5}?[A-Z]) *"
_DAY = r"(?P<y>\d\d)(?P<m>0[1-9]|1[0-2])(?P<d>[0-3]\d)"
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_COIN = r"(?P<coin>(?P<root>[A-Z]{2,6})(?:[-_]USD[CT]?)?)"
_STRIKE = r"(?P<strike>\d+(?:\.\d+)?)"
_FORMS = (
    # The clearing house's: SPY250122C00435000, which OptionMetrics writes without zeros.
    rf"{_ROOT}{_DAY}(?P<kind>[CP])(?P<thousandths>\d{{8}})",
    rf"{_ROOT} {_DAY}(?P<kind>[CP])(?P<thousandths>\d+00)",
    # thinkorswim's: .SPXW240308C4900, with the strike as it is.
    rf"{_ROOT}{_DAY}(?P<kind>[CP]){_STRIKE}",
    # Deribit's: BTC-29NOV24-50000-C. Other exchanges of coins write the date in digits.
    rf"{_COIN}-(?P<d>\d\d?)(?P<month>{'|'.join(_MONTHS)})(?P<y>\d\d)-{_STRIKE}-(?P<kind>[CP])",
    rf"{_COIN}-{_DAY}-{_STRIKE}-(?P<kind>[CP])",
    # Cboe's until 2018: 11 Jan 1075.00 (SPXW1128A1075-E). A to L are the calls' months.
    rf"(?:.*\()?{_ROOT}(?P<y>\d\d)(?P<d>\d\d)(?P<letter>[A-X]){_STRIKE}(?:-\w+)?\)?",
    # Bloomberg's: SPX US 03/20/09 C750 Index.
    rf"{_ROOT} (?:[A-Z]{{2}} )?(?P<m>\d\d?)/(?P<d>\d\d?)/(?P<y>\d\d) "
    rf"(?P<kind>[CP]){_STRIKE}( \w+)?",
)
_TERMS = "root", "expiry", "kind", "strike", "is_on_a_coin"
_UNKNOWN = None, None, None, None, False
# A root stands first in a contract's name, and is known by itself or by the terms that follow.
_LEADING_ROOT = re.compile(r"\W?([A-Z]*)([ _-]*\d{6,8}[ _-]*[CP][ _-]*\d)?")
_FEWEST_NAMES = 4


def _contract(symbol: str) -> tuple[str, str, str, float, bool] | None:
    """Read the terms of one symbol, or give None if it is in no form that we know."""
    symbol = folded(symbol).upper()
    found = next(filter(None, (re.fullmatch(form, symbol) for form in _FORMS)), None)
    if not found:
        return None
    parts = found.groupdict()
    if letter := parts.get("letter"):
        is_put, month = divmod(ord(letter) - ord("A"), 12)
        parts |= {"kind": "CP"[is_put], "m": month + 1}
    if "month" in parts:
        parts["m"] = _MONTHS.index(parts["month"]) + 1
    strike = float(parts.get("strike") or int(parts["thousandths"]) / 1000)
    year = int(parts["y"]) + (1900 if int(parts["y"]) > 72 else 2000)  # none is listed before 1973
    expiry = f"{year}-{int(parts['m']):02}-{int(parts['d']):02}"
    return parts["root"], expiry, parts["kind"], strike, "coin" in parts


def has_contracts(sheet: Sheet, column: int) -> bool:
    """Tell a column of contracts' symbols."""
    cells = sheet.sample(column)
    return any(map(_contract, cells[:3] + cells[-3:]))


def read_contracts(sheet: Sheet, column: int) -> pd.DataFrame:
    """Give each row's terms, which are missing where its symbol is of another form."""
    texts, codes = distinct(sheet.cells(column))
    terms = pd.DataFrame([_contract(x) or _UNKNOWN for x in texts], columns=_TERMS)
    expiries = pd.to_datetime(terms["expiry"], format="ISO8601", errors="coerce")
    terms["expiry"] = expiries.dt.as_unit("ns")
    terms["kind"] = terms["kind"].map({"C": "call", "P": "put"})
    terms = terms.astype({"root": "category", "kind": "category", "strike": float})
    return terms.iloc[codes].reset_index(drop=True)


def names_contracts(symbols: pd.Series, table: pd.DataFrame) -> bool:
    """Tell a column that names each quote's contract, in any form, from one of underlyings."""
    if symbols.nunique() < min(_FEWEST_NAMES, max(len(symbols), 2)):
        return False
    terms = table.filter(["date", "expiry", "kind", "strike", "underlying"]).assign(name=symbols)
    same_day = ["date"] if "date" in terms else []
    if "underlying" in terms:
        spots = terms.groupby(same_day or np.zeros(len(terms)))["underlying"]
        if (spots.max() > 1.03 * spots.min()).any():
            return False
    elif symbols.str.fullmatch("[A-Z]{1,4}").all():
        return False
    # Calls beside puts share a row, and so its name.
    contracts = terms.drop_duplicates([*same_day, "name", "expiry", "strike"])
    return bool(contracts.duplicated([*same_day, "name"]).mean() < 0.1)


def leading_roots(names: pd.Series) -> pd.Series:
    """Give the root that each contract's name starts with, or "" where it shows none."""
    parts = names.str.extract(_LEADING_ROOT)
    return parts[0].where(parts[0].isin(KNOWN_ROOTS) | parts[1].notna(), "")
