"""The terms of an option, from the symbol of its contract."""

import re
from typing import NamedTuple

import pandas as pd

from bayesvol.data.names import folded
from bayesvol.data.reading.sheet import Sheet, distinct

_ROOT = r"(?:O:|[.^])?(?P<root>[A-Z][A-Z0-9.]{0,6}?) *"
_DAY = r"(?P<y>\d\d)(?P<m>\d\d)(?P<d>\d\d)"
_STRIKE = r"(?P<strike>\d+(?:\.\d+)?)"
_FORMS = tuple(
    map(
        re.compile,
        (
            # The clearing house's: SPY250122C00435000, which OptionMetrics writes without zeros.
            rf"{_ROOT}{_DAY}(?P<kind>[CP])(?P<thousandths>\d{{8}})",
            rf"{_ROOT} {_DAY}(?P<kind>[CP])(?P<thousandths>\d+00)",
            # Cboe's until 2018: 11 Jan 1075.00 (SPXW1128A1075-E). A to L are the calls' months.
            rf"(?:.*\()?{_ROOT}(?P<y>\d\d)(?P<d>\d\d)(?P<letter>[A-X]){_STRIKE}(?:-\w+)?\)?",
            # Bloomberg's: SPX US 03/20/09 C750 Index.
            rf"{_ROOT} (?:[A-Z]{{2}} )?(?P<m>\d\d?)/(?P<d>\d\d?)/(?P<y>\d\d) "
            rf"(?P<kind>[CP]){_STRIKE}( \w+)?",
        ),
    )
)


class Contract(NamedTuple):
    """What a symbol says."""

    root: str
    expiry: str
    kind: str
    strike: float


def contract(symbol: str) -> Contract | None:
    """Read one symbol, or give None if it is in no form that we know."""
    symbol = folded(symbol).upper()
    found = next(filter(None, (form.fullmatch(symbol) for form in _FORMS)), None)
    if not found:
        return None
    parts = found.groupdict()
    if letter := parts.get("letter"):
        is_put, month = divmod(ord(letter) - ord("A"), 12)
        parts |= {"kind": "CP"[is_put], "m": month + 1}
    strike = float(parts.get("strike") or int(parts["thousandths"]) / 1000)
    year = int(parts["y"]) + (1900 if int(parts["y"]) > 72 else 2000)  # none is listed before 1973
    expiry = f"{year}-{int(parts['m']):02}-{int(parts['d']):02}"
    return Contract(parts["root"], expiry, parts["kind"], strike)


def has_contracts(sheet: Sheet, column: int) -> bool:
    """Tell a column of contracts' symbols."""
    cells = sheet.sample(column)
    return any(map(contract, cells[:3] + cells[-3:]))


def read_contracts(sheet: Sheet, column: int) -> pd.DataFrame:
    """Give each row's terms, which are missing where its symbol is of another form."""
    texts, codes = distinct(sheet.cells(column))
    terms = pd.DataFrame([contract(x) or (None,) * 4 for x in texts], columns=Contract._fields)
    terms["expiry"] = pd.to_datetime(terms["expiry"], format="ISO8601", errors="coerce").dt.as_unit(
        "ns"
    )
    terms["kind"] = terms["kind"].map({"C": "call", "P": "put"})
    terms = terms.astype({"root": "category", "kind": "category", "strike": float})
    return terms.iloc[codes].reset_index(drop=True)
