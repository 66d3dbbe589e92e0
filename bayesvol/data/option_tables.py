"""Option quotes as users lay them out, turned into one row a quote with known names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, is_finite_number, listing
from bayesvol.data import option_columns
from bayesvol.data.dates import timestamp
from bayesvol.data.expiries import underlying_of
from bayesvol.data.names import bare
from bayesvol.data.option_symbols import read_contracts
from bayesvol.data.reading import assets, dating
from bayesvol.data.reading.numbers import in_percent, read_numbers
from bayesvol.data.reading.sheet import Sheet, distinct, sheet_of
from bayesvol.data.reading.stamps import read_stamps

_TEXT = ("root", "symbol", "style", "contract")
_DATES = ("date", "expiry")
_KINDS = {"C": "call", "CALL": "call", "CALLS": "call", "P": "put", "PUT": "put", "PUTS": "put"}
_KINDS |= {"CE": "call", "PE": "put"}  # as in India
_EARLY_QUOTES = pd.Timedelta(hours=15, minutes=45)  # of Cboe's columns that end in 1545
_CURES = {
    "expiry": "Add it",
    "kind": "Add it, with 'C' or 'P' for each quote",
    "strike": "Add it, in the currency of the prices",
}


def tidy(frame: Any, date: Any, spot: Any, zone: Any) -> tuple[pd.DataFrame, list[str]]:
    """Give a frame's quotes on one underlying, with any notices. Times are in ``zone``."""
    if isinstance(frame, pd.DataFrame) and frame.empty:
        raise InputError("The table of quotes is empty. Check how its rows were selected.")
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            "Pass the quotes as a DataFrame with a row for each, or read a file with "
            "bv.read_options."
        )
    sheet = sheet_of(frame, "the quotes")
    table = quotes_of(sheet, None, zone, spot).drop(columns=["row", "contract"], errors="ignore")
    if date is not None:
        table = _on_date(table, _moment(date, zone))
    if "date" not in table:
        raise InputError(
            "The quotes have no column date. Add it, or pass the day of the quotes as date="
            + ", and the underlying's price as spot=" * (spot is None and "underlying" not in table)
            + "."
        )
    if spot is not None and np.ndim(spot) == 0:
        if not is_finite_number(spot):
            raise InputError(f"spot must be a number, or a series with dates; got {spot!r}.")
        table["underlying"] = float(spot)
    _require_one_underlying(table)
    return table.reset_index(drop=True), [*frame.attrs.get("notices", ()), *sheet.notices]


def quotes_of(
    sheet: Sheet, columns: Mapping[str, str] | None, zone: Any, spot: Any
) -> pd.DataFrame:
    """Read the columns that are known. ``row`` is each quote's place in the sheet."""
    sides = option_columns.sides(sheet, columns)
    parts = [_side(sheet, found, kind, zone, spot) for kind, found in sides.items()]
    table = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]
    for name in ("strike", "underlying", "forward"):
        if name in table and (is_bad := table[name] <= 0).any():
            raise sheet.fault(
                table["row"][is_bad.idxmax()],
                f"each {name} must be positive; got {table[name][is_bad.idxmax()]:g}. Correct it.",
            )
    return table


def _side(sheet: Sheet, found: dict[str, int], kind: str, zone: Any, spot: Any) -> pd.DataFrame:
    table = pd.DataFrame({"row": np.arange(len(sheet.rows))})
    dated = [name for name in _DATES if name in found]
    stamps = read_stamps([(sheet, sheet.cells(found[x])) for x in dated], scheduled=True)
    for name, some in zip(dated, stamps, strict=True):
        timed = dating.with_times(sheet, some, [])[0] if name == "date" else some
        table[name] = timed.in_zone(zone)
    for name, column in found.items():
        if name in _TEXT or (name == "kind" and not kind):
            table[name] = _words(sheet, column, name)
        elif name not in (*_DATES, "kind", "contract_symbol"):
            is_percent = name in ("rate", "dividend_yield") and in_percent(sheet, column)
            table[name.replace("last", "price")] = read_numbers(sheet, column) / (
                100 if is_percent else 1
            )
    if kind:
        table["kind"] = kind
    if {"underlying_bid", "underlying_ask"} <= set(table) and "underlying" not in table:
        table["underlying"] = ((table["underlying_bid"] + table["underlying_ask"]) / 2).where(
            table["underlying_bid"] > 0
        )
    table = table.drop(columns=["underlying_bid", "underlying_ask"], errors="ignore")
    if "date" in table and "bid" in found and sheet.names[found["bid"]].endswith("1545"):
        table["date"] = table["date"].dt.normalize() + _EARLY_QUOTES
    terms = read_contracts(sheet, found["contract_symbol"]) if "contract_symbol" in found else None
    if "strike" in found and _in_thousandths(sheet, table, terms, spot):
        table["strike"] /= 1000
        sheet.notices.append(
            f"The strikes in {sheet.name} are in thousandths, as OptionMetrics writes them, and "
            "were divided by 1,000."
        )
    if terms is not None:
        roots = terms.pop("root").astype(object).fillna("").astype(str)
        told = {"root": roots, "symbol": roots, **terms.astype({"kind": object})}
        table = table.assign(**{name: x for name, x in told.items() if name not in table})
    _require_terms(sheet, table)
    return table.astype({"kind": str})


def _words(sheet: Sheet, column: int, name: str) -> pd.Series:
    texts, codes = distinct(sheet.cells(column))
    words = [x.upper() for x in texts]
    if name == "kind":
        if odd := [at for at, word in enumerate(words) if word not in _KINDS]:
            raise sheet.fault(
                np.argmax(codes == odd[0]),
                f"cannot read {texts[odd[0]][:40]!r} as a kind of option. Give each as 'C' or 'P'.",
            )
        words = [_KINDS[x] for x in words]
    return pd.Series(words).take(codes).reset_index(drop=True)


def _in_thousandths(sheet: Sheet, table: pd.DataFrame, terms: Any, spot: Any) -> bool:
    """Judge by the numbers, since users often divide the column and keep its name."""
    strikes, names = table["strike"], set(map(bare, sheet.names))
    given = pd.Series(spot, table.index) if is_finite_number(spot) else None
    symbols = None if terms is None else terms["strike"]
    for level in (symbols, table.get("underlying"), table.get("forward"), given):
        if level is not None and level.notna().any():
            return bool(300 < (strikes / level).median() < 3000)
    dearest = table.filter(["bid", "ask", "price"]).max().max()
    looks_so = (strikes % 250 == 0).mean() > 0.8 and dearest < strikes.median() / 200
    return bool(looks_so and "strikeprice" in names and names & {"exdate", "cpflag", "bestoffer"})


def _require_terms(sheet: Sheet, table: pd.DataFrame) -> None:
    lacking = [(f"column {name}", cure) for name, cure in _CURES.items() if name not in table]
    if not {"bid", "ask"} <= set(table) and "price" not in table:
        lacking.append(("prices", "Add the columns bid and ask, or price"))
    for what, cure in lacking:
        raise InputError(
            f"Found no {what} in {sheet.name}, only {listing(sheet.names, 20)}. {cure}; for a "
            "file, columns= can say which column is which."
        )
    for name in ("date", *_CURES):
        if name in table and (is_blank := table[name].isna()).any():
            raise sheet.fault(
                is_blank.argmax(), f"the quote has no {name}. Fill it in, or delete the row."
            )


def _moment(date: Any, zone: Any) -> pd.Timestamp:
    """Read a time on the exchange's clock. A midnight only names its day, whatever its zone."""
    local, given = timestamp(date, "date"), pd.Timestamp(date)
    is_moment = given.tz is not None and local != local.normalize()
    return (given.tz_convert(zone).tz_localize(None) if is_moment else local).as_unit("ns")


def _on_date(table: pd.DataFrame, date: pd.Timestamp) -> pd.DataFrame:
    if "date" not in table:
        return table.assign(date=date)
    days = table["date"].dt.normalize()
    if not (days == date.normalize()).any():
        raise InputError(
            f"No quote is dated {date.date()}: they run from {days.min().date()} to "
            f"{days.max().date()}. Pass one of their dates, or leave out date=."
        )
    return table[days == date.normalize()].copy()


def on_symbol(table: pd.DataFrame, symbol: Any, file: str) -> pd.DataFrame:
    """Keep one underlying's quotes, whatever their roots."""
    symbols = list(table["symbol"].unique()) if "symbol" in table else []
    families = {x: underlying_of(x) for x in symbols}
    if symbol is None:
        if len(set(families.values()) - {""}) > 1:
            raise assets.several(set(families.values()), file)
        return table
    (wanted,) = assets.chosen(list(set(families.values())), underlying_of(symbol), file)
    return table[table["symbol"].isin([x for x in symbols if families[x] == wanted])]


def _require_one_underlying(table: pd.DataFrame) -> None:
    symbols = (
        {underlying_of(x) for x in table["symbol"].unique()} - {""} if "symbol" in table else set()
    )
    if len(symbols) > 1:
        raise InputError(
            f"The quotes are on several underlyings: {listing(sorted(symbols))}. Make a chain for "
            "each."
        )
    if "underlying" in table:
        spots = table.groupby(table["date"].dt.normalize())["underlying"]
        if (is_wide := spots.max() > 1.3 * spots.min()).any():
            raise InputError(
                f"On {is_wide.idxmax().date()} the underlying has values over 30% apart, as if "
                "the quotes were on several assets. Make a chain for each."
            )
