"""Numbers as people and CRSP write them. A column has one decimal mark, which is never guessed."""

import math
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesvol._messages import InputError, listing
from bayesvol._typing import Array
from bayesvol.data.names import bare
from bayesvol.io.reading.sheet import Sheet, distinct

CURRENCY = (
    r"[A-Z]{0,2}[$€£¥￥₹₩₽₺₪฿]|USD|EUR|GBP|GBp|GBX|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|KRW|SEK|NOK|DKK"
    r"|PLN|CZK|HUF|BRL|MXN|ZAR|TRY|RUB|zł|Kč|Ft|kr\.?|Fr\.?|円|元"
)
_DASHES = ("", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014")
_NULLS = ("na", "n/a", "n.a.", "nan", "nat", "nd", "null", "none", "<na>", "\\n")
_CELL_ERRORS = ("#na", "#n/a", "#n/a n/a", "#nv", "#value!", "#div/0!", "#ref!", "#num!")
MISSING = frozenset((*_DASHES, *_NULLS, *_CELL_ERRORS))
_SCALES = {"": 0, "K": 3, "k": 3, "M": 6, "B": 9, "T": 12}
_AMOUNT = re.compile(
    rf"(?P<lead>[(+-]?) ?(?P<before>{CURRENCY}|%|) ?(?P<sign>[(+-]?) ?"
    r"(?P<digits>[\d.,](?:[\d.,' ]{0,400}[\d.,])?)(?:[eE](?P<power>[+-]?\d{1,3}))?"
    rf"(?P<scale>[KkMBT]?)(?P<shut>\)?) ?(?P<after>{CURRENCY}|%|) ?(?P<trail>[)-]?)",
    re.ASCII,
)
_DIGITS = {
    ".": re.compile(r"(?=.*\d)(\d*|[1-9]\d{0,2}((,\d\d)*(,\d{3})+|([' ]\d{3})+))(\.\d*)?"),
    ",": re.compile(r"(?=.*\d)(\d*|[1-9]\d{0,2}((\.\d{3})+|([' ]\d{3})+))(,\d*)?"),
}
_SAME = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0x2009: " ", 0x2019: "'"}
_SAME |= {0xFF01 + i: chr(0x21 + i) for i in range(94)}
_SAME |= dict.fromkeys([0x200B, 0x200E, 0x200F], "")
_PERCENT = re.compile(
    r"(?<!\d)[%\uff05]|pct(?![ _.]?(ch|ret))|per ?cent(?!ile)|prozent", re.IGNORECASE
)
_WORDS = {".": "point", ",": "comma"}
_CRSP_PRICES = ("prc", "altprc", "dlprc", "bidlo", "askhi")
_CRSP_RETURNS = ("ret", "retx", "dlret", "dlretx", "dlyret", "dlyretx", "mthret", "mthretx")
MISSING_RETURNS = (-44, -55, -66, -77, -88, -99)


class Amount(NamedTuple):
    """A cell's value with each decimal mark, NaN if it cannot have that one, and its unit."""

    with_point: float
    with_comma: float
    unit: str


def amount(text: str) -> Amount | None:
    """Read one cell both ways, or give None if it is no number."""
    parts = _AMOUNT.fullmatch(text if text.isascii() else text.translate(_SAME))
    if not parts:
        return None
    signs = "".join(parts.group("lead", "sign", "shut", "trail"))
    if signs not in ("", "+", "-", "()"):
        return None
    digits, values = parts["digits"], []
    power = int(parts["power"] or 0) + _SCALES[parts["scale"]]
    for mark, form in _DIGITS.items():
        number = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
        value = float(f"{number}e{power}") if form.fullmatch(digits) else math.nan
        values.append(-value if signs in ("-", "()") else value)
    if not any(map(math.isfinite, values)):
        return None
    return Amount(values[0], values[1], parts["before"] + parts["after"])


def is_missing(text: str) -> bool:
    """Tell the marks that stand for no value, spreadsheets' errors among them."""
    return text.lower() in MISSING


def read_values(sheet: Sheet, column: int) -> Array:
    """Read a column of numbers. Under one of CRSP's names, its marks have CRSP's meaning."""
    name = sheet.names[column]
    if bare(name) in _CRSP_RETURNS:
        return _crsp_returns(sheet, column)
    values = read_numbers(sheet, column)
    if bare(name) not in _CRSP_PRICES or not (is_quote := values < 0).any():
        return values
    sheet.notices.append(
        f"{name} has a minus on {sheet.tally(is_quote, 'row')}. In CRSP that marks a day without "
        "trades, priced by the bid, the ask or their midpoint, so the sign was dropped."
    )
    return np.abs(values)


def _crsp_returns(sheet: Sheet, column: int) -> Array:
    numbers = cells = sheet.cells(column)
    is_code = np.zeros(len(cells), bool)
    if pa.types.is_large_string(cells.type):  # SAS writes each code as a letter
        is_code = np.array(pc.match_substring_regex(cells, r"^(\.?[A-Z]|\.[a-z])$"))
        numbers = pc.if_else(is_code, "", cells)
    values = read_numbers(sheet, column, numbers)
    # No simple return is below -1, unless the column is in percent and so not CRSP's own.
    if np.isin(values[values < -1], MISSING_RETURNS).all():
        is_code |= values < -1
    if is_code.any():
        codes = cells.filter(is_code).unique().to_pylist()
        sheet.notices.append(
            f"{sheet.names[column]} has CRSP's codes for a missing return ({listing(codes)}) on "
            f"{sheet.tally(is_code, 'row')}. They were read as blanks."
        )
    return np.where(is_code, np.nan, values)


def read_numbers(sheet: Sheet, column: int, cells: pa.Array | None = None) -> Array:
    """Read a column, or ``cells`` in its place, as floats with NaN for blanks and no units."""
    cells = sheet.cells(column) if cells is None else cells
    if (values := _plain_numbers(sheet, cells)) is not None:
        return values
    texts, codes = distinct(cells)
    amounts = [None if is_missing(text) else amount(text) for text in texts]
    for at, (text, found) in enumerate(zip(texts, amounts, strict=True)):
        if found is None and not is_missing(text):
            raise sheet.fault(
                codes == at,
                f"cannot read {text[:40]!r} as a number in the column {sheet.names[column]!r}. "
                "Correct the cell or leave it blank, or choose another column.",
            )
    _check_units(sheet, column, amounts, codes)
    both = np.array([x[:2] if x else (np.nan, np.nan) for x in amounts]).reshape(-1, 2)
    mark = _decimal_mark(sheet, column, both, texts, codes)
    return both[codes, ".,".index(mark)]


def in_percent(sheet: Sheet, column: int) -> bool:
    """Tell whether the values that ``read_numbers`` gives are marked as being in percent."""
    if (units := stated_units(sheet, column)) or not names_percent(sheet.names[column]):
        return units == "percent"
    if sheet.formats(column) is not None:
        raise InputError(
            f"Only some cells under {sheet.names[column]!r} in {sheet.name} are formatted as "
            "percent, so their units differ or cannot be told. Format them all alike."
        )
    sheet.notices.append(
        f"The values under {sheet.names[column]!r} in {sheet.name} were taken to be in percent. "
        "If their cells are formatted as percent, that is wrong: save the file as xlsx."
    )
    return True


def stated_units(sheet: Sheet, column: int) -> str | None:
    """Give "percent" or "decimal" for the values of a column that is marked as percent.

    A cell's format outranks the column's name: one that shows 4.8% holds 0.048.
    """
    if has_percent_signs(sheet, column):
        return "percent"
    by_name = "percent" if names_percent(sheet.names[column]) else None
    formats = sheet.formats(column)
    if formats is None:  # so small values may well be fractions
        return by_name if by_name and (_sizes(sheet, column) >= 1).any() else None
    if not formats:
        return by_name
    found = {formats.get(line, by_name) for line in sheet.lines[_sizes(sheet, column) > 0].tolist()}
    found = (found or set(formats.values())) - {None}
    return found.pop() if len(found) == 1 else None


def has_percent_signs(sheet: Sheet, column: int) -> bool:
    """Tell a column whose cells are written as 4.8%."""
    return any("%" in x or "\uff05" in x for x in sheet.sample(column))


def names_percent(name: str) -> bool:
    """Tell a name that states percent, unlike '5% VaR' and the fractions of pandas' pct_change."""
    return bool(_PERCENT.search(name))


def _sizes(sheet: Sheet, column: int) -> Array:
    texts, codes = distinct(sheet.cells(column))
    return np.array([abs(x.with_point) if x else 0.0 for x in map(amount, texts)])[codes]


def _plain_numbers(sheet: Sheet, cells: pa.Array) -> Array | None:
    """Take the quick way, if every cell is a bare number whose point is surely a decimal one."""
    if pa.types.is_large_string(cells.type):
        if sheet.hints.decimal == ",":
            return None
        is_blank = pc.is_in(pc.ascii_lower(cells), pa.array(MISSING, cells.type))
        cells = pc.if_else(is_blank, None, cells)
        if not sheet.hints.decimal:
            telling = pc.match_substring_regex(cells, r"^-?0?\.|\d{4}\.|\.(\d{1,2}|\d{4,})$")
            if not pc.any(telling).as_py() and pc.any(pc.match_substring(cells, ".")).as_py():
                return None
    try:
        values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    return None if np.isinf(values).any() else np.array(values)


def _check_units(sheet: Sheet, column: int, amounts: list[Amount | None], codes: Array) -> None:
    first = {x.unit: at for at, x in reversed(list(enumerate(amounts))) if x and x.with_point != 0}
    # A currency sign is often on the first row alone, but 5% beside 0.05 is a change of units.
    if len(set(first) - {""}) > 1 or ("%" in first and len(first) > 1):
        (_, one), (_, other), *_ = sorted(first.items(), reverse=True)
        raise sheet.fault(
            sorted(np.argmax(codes == at) for at in (one, other)),
            f"the column {sheet.names[column]!r} mixes units "
            f"({' and '.join(x or 'none' for x in first)}). Write all its values in one.",
        )


def _decimal_mark(sheet: Sheet, column: int, both: Array, texts: list[str], codes: Array) -> str:
    is_number = np.isfinite(both).any(axis=1)
    against = {mark: is_number & ~np.isfinite(both[:, i]) for i, mark in enumerate(".,")}
    possible = [mark for mark, cells in against.items() if not cells.any()]
    if (given := sheet.hints.decimal) in possible:
        return str(given)
    if given or not possible:
        mark = given or min(against, key=lambda mark: against[mark][codes].sum())
        row = np.argmax(against[mark][codes])
        raise sheet.fault(
            row,
            f"{texts[codes[row]]!r} has no decimal {_WORDS[mark]}, "
            + (f"though decimal={given!r}. " if given else "as the rest of its column has. ")
            + "Correct the one that is wrong.",
        )
    differs = is_number & (both[:, 0] != both[:, 1])
    if len(possible) == 1 or not differs.any():
        return possible[0]
    if "marks" not in sheet.memo:
        sheet.memo["marks"] = _marks_in_use(sheet)
    if len(marks := sheet.memo["marks"]) == 1:
        return next(iter(marks))
    row = np.argmax(differs[codes])
    point, comma = both[codes[row]]
    if sheet.points_are_decimal and not marks and "," not in texts[codes[row]]:
        return "."
    raise sheet.fault(
        row,
        f"{texts[codes[row]]!r} could be {point:.12g} or {comma:.12g}, and no other number tells. "
        "Pass decimal='.' for the first, or decimal=',' for the second.",
    )


def _marks_in_use(sheet: Sheet) -> set[str]:
    """Collect the decimal marks that the file's cells prove, apart from a few strays."""
    texts = (x for column in range(len(sheet.names)) for x in sheet.sample(column))
    found = (amount(x) for x in texts if "e" not in x.lower())  # exponents keep their points
    counts = Counter(
        "," if math.isnan(x.with_point) else "."
        for x in found
        if x and math.isnan(x.with_point + x.with_comma)
    )
    return {mark for mark, count in counts.items() if 10 * count > counts.total()}
