"""Option quotes as users lay them out, turned into one row a quote with known names."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, is_finite_number, listing
from bayesvol._typing import Array
from bayesvol.data.calendars import DEFAULT_CALENDAR, EVERY_DAY, time_zone
from bayesvol.data.dates import label
from bayesvol.data.names import bare
from bayesvol.data.quotes import coins
from bayesvol.data.quotes.clock import has_time, local_moment
from bayesvol.data.quotes.roots import underlying_of
from bayesvol.io.quotes import option_columns
from bayesvol.io.quotes.option_symbols import leading_roots, names_contracts, read_contracts
from bayesvol.io.reading import assets, dating
from bayesvol.io.reading.numbers import in_percent, read_numbers
from bayesvol.io.reading.sheet import Sheet, distinct, sheet_of
from bayesvol.io.reading.stamps import Stamps, read_stamps

_TEXT = ("root", "symbol", "style", "contract")
_DATES = ("date", "expiry")
_KINDS = {"C": "call", "CALL": "call", "CALLS": "call", "P": "put", "PUT": "put", "PUTS": "put"}
_KINDS |= {"CE": "call", "PE": "put"}  # as in India
_INSTANT = np.timedelta64(1, "us")
_EARLY_QUOTES = pd.Timedelta(hours=15, minutes=45)  # of Cboe's columns that end in 1545
_CURES = {
    "expiry": "Add it, or pass the one expiry of all quotes as expiry=",
    "kind": "Add it, with 'C' or 'P' for each quote",
    "strike": "Add it, in the currency of the prices",
}


@dataclass(frozen=True)
class Terms:
    """What the user says of quotes that do not say it themselves, as yet unchecked."""

    date: object = None
    expiry: object = None
    spot: object = None
    calendar: str | None = None


def tidy(frame: object, terms: Terms) -> tuple[pd.DataFrame, str, list[str]]:
    """Give a frame's quotes on one underlying in local time, their calendar, and any notices."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            "Pass the quotes as a DataFrame with a row for each, or read a file with "
            "bv.read_options."
        )
    if frame.empty:
        raise InputError("The table of quotes is empty. Check how its rows were selected.")
    sheet, spot = sheet_of(frame, "the quotes"), terms.spot
    table, calendar = quotes_of(sheet, None, terms)
    table = table.drop(columns=["row", "contract"], errors="ignore")
    for name, given in {"expiry": terms.expiry, "date": terms.date}.items():
        if given is not None:
            table = _on_day(table, name, local_moment(given, name, calendar))
    if "date" not in table:
        has_spot = spot is not None or "underlying" in table
        also = "" if has_spot else ", and the underlying's price as spot="
        raise InputError(
            f"The quotes have no column date. Add it, or pass the day of the quotes as date={also}."
        )
    if spot is not None and not isinstance(spot, pd.Series | pd.DataFrame):
        if not isinstance(spot, numbers.Real) or not (is_finite_number(spot) and float(spot) > 0):
            raise InputError(
                f"spot must be a positive number, or a series with dates; got {spot!r}."
            )
        table["underlying"] = float(spot)
    date, last_day = table["date"].dt.normalize(), table["expiry"].dt.normalize()
    if (early := last_day < date).mean() > 0.5:
        raise InputError(
            f"Most quotes expire before their date, as on {last_day[early].iloc[0].date()} for "
            f"{date[early].iloc[0].date()}. Check that the two columns are not swapped."
        )
    _require_one_underlying(table)
    notices = [*frame.attrs.get("notices", ()), *sheet.notices]
    return table.reset_index(drop=True), calendar, notices


def quotes_of(
    sheet: Sheet, columns: Mapping[str, str] | None, terms: Terms
) -> tuple[pd.DataFrame, str]:
    """Read the columns that are known, and settle the calendar. ``row`` is a place in the sheet."""
    calendar = DEFAULT_CALENDAR if terms.calendar is None else terms.calendar
    sides = option_columns.sides(sheet, columns)
    parts = [_side(sheet, found, kind, calendar, terms) for kind, found in sides.items()]
    table = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]
    for name in table.filter(["strike", "underlying", "forward"]):
        if (is_bad := ~table[name].fillna(1).between(0, np.inf, "neither")).any():
            raise sheet.fault(
                table["row"][is_bad.idxmax()],
                f"each {name} must be positive; got {table[name][is_bad.idxmax()]:g}. Correct it.",
            )
    if coin := option_columns.named_coin(sheet):
        table["symbol"] = table.get("symbol", coin)
    is_on_a_coin = table.pop("is_on_a_coin").any() or coin
    spot = {"underlying": terms.spot} if is_finite_number(terms.spot) else {}
    in_coins = coins.is_in_coins(table.assign(**spot))
    if terms.calendar is None and (is_on_a_coin or in_coins):
        return quotes_of(sheet, columns, replace(terms, calendar=EVERY_DAY))
    if is_on_a_coin or in_coins:
        table["style"] = table.get("style", "E")
        if calendar == EVERY_DAY:
            expiry = table["expiry"]
            table["expiry"] = expiry.where(has_time(expiry), expiry + coins.EXPIRY_TIME)
    return table, calendar


def _moments(sheet: Sheet, found: dict[str, int], calendar: str) -> dict[str, Array]:
    """Read the dates and the expiries, on the exchange's clock."""
    dated = [name for name in _DATES if name in found]
    listed = read_stamps([(sheet, sheet.cells(found[x])) for x in dated], scheduled=True)
    stamps = dict(zip(dated, listed, strict=True))
    if "date" in stamps:
        times = replace(sheet.only([found["time"]]), names=["time"]) if "time" in found else sheet
        local, offset = dating.with_times(times, stamps["date"], [])[0]
        if any("utc" in sheet.names[found[x]].lower() for x in ("date", "time") if x in found):
            offset = np.where(np.isnat(offset), np.timedelta64(0, "ns"), offset)
        stamps["date"] = Stamps(local, offset)
    moments = {name: some.in_zone(time_zone(calendar)) for name, some in stamps.items()}
    if calendar == EVERY_DAY and "date" in moments:
        is_timed = has_time(pd.Series(moments["date"])).to_numpy()
        if is_timed.any() or "time" in found:
            # Here a midnight is a moment of trading, and must not be taken for its day's close.
            moments["date"] = np.where(is_timed, moments["date"], moments["date"] + _INSTANT)
    return moments


def _side(
    sheet: Sheet, found: dict[str, int], kind: str, calendar: str, given: Terms
) -> pd.DataFrame:
    table = pd.DataFrame({"row": np.arange(len(sheet.rows)), **_moments(sheet, found, calendar)})
    for name, column in found.items():
        if name in _TEXT or (name == "kind" and not kind):
            table[name] = _words(sheet, column, name)
        elif name not in (*_DATES, "time", "kind", "contract_symbol"):
            is_percent = name in ("rate", "dividend_yield") and in_percent(sheet, column)
            values = read_numbers(sheet, column)
            table["price" if name == "last" else name] = values / 100 if is_percent else values
    if kind:
        table["kind"] = kind
    if {"underlying_bid", "underlying_ask"} <= set(table) and "underlying" not in table:
        bid, ask = table["underlying_bid"], table["underlying_ask"]
        table["underlying"] = ((bid + ask) / 2).where(bid > 0)
    table = table.drop(columns=["underlying_bid", "underlying_ask"], errors="ignore")
    if "date" in table and "bid" in found and sheet.names[found["bid"]].endswith("1545"):
        table["date"] = table["date"].dt.normalize() + _EARLY_QUOTES
    terms = read_contracts(sheet, found["contract_symbol"]) if "contract_symbol" in found else None
    if terms is not None and _contradicts(terms, table):  # then it only looked like a known form
        names = _words(sheet, found["contract_symbol"], "symbol")
        table["symbol"], terms = table.get("symbol", names), None
    if "strike" in found and _in_thousandths(sheet, table, terms, given.spot):
        table["strike"] /= 1000
        sheet.notices.append(
            f"The strikes in {sheet.name} are in thousandths, as OptionMetrics writes them, and "
            "were divided by 1,000."
        )
    if terms is not None:
        roots = terms.pop("root").astype(object).fillna("").astype(str)
        told = {"root": roots, "symbol": roots, **terms.astype({"kind": object})}
        table = table.assign(**{name: x for name, x in told.items() if name not in table})
    if "expiry" not in table and given.expiry is not None:
        table["expiry"] = local_moment(given.expiry, "expiry", calendar)
    _require_terms(sheet, table)
    if "symbol" in table and names_contracts(table["symbol"], table):
        roots = leading_roots(table["symbol"])
        told = {"contract": table["symbol"], "root": roots}
        table = table.assign(**{name: x for name, x in told.items() if name not in table})
        ids = [j for j, name in enumerate(sheet.names) if bare(name) == "secid"]
        table["symbol"] = _words(sheet, ids[0], "symbol") if ids else roots
    return table.astype({"kind": str}).assign(is_on_a_coin=table.get("is_on_a_coin", False))


def _contradicts(terms: pd.DataFrame, table: pd.DataFrame) -> bool:
    if not {"expiry", "kind", "strike"} <= set(table):
        return False
    # A symbol may carry the Saturday after.
    agrees = (terms["expiry"] - table["expiry"]).abs() < pd.Timedelta(days=4)
    agrees &= terms["kind"].astype(object) == table["kind"]
    return bool(agrees.mean() < 0.5 or agrees[terms["expiry"].notna()].mean() < 0.95)


def _words(sheet: Sheet, column: int, name: str) -> pd.Series:
    texts, codes = distinct(sheet.cells(column))
    words = [x.upper() for x in texts]
    if name == "kind":
        if odd := [at for at, word in enumerate(words) if word not in _KINDS]:
            raise sheet.fault(
                codes == odd[0],
                f"cannot read {texts[odd[0]][:40]!r} as a kind of option. Give each as 'C' or 'P'.",
            )
        words = [_KINDS[x] for x in words]
    return pd.Series(words).take(codes).reset_index(drop=True)


def _in_thousandths(
    sheet: Sheet, table: pd.DataFrame, terms: pd.DataFrame | None, spot: object
) -> bool:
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
    if lacking:
        what, cure = lacking[0]
        raise InputError(
            f"Found no {what} in {sheet.name}, only {listing(sheet.names, 20)}. {cure}; for a "
            "file, columns= can say which column is which."
        )
    for name in ("date", *_CURES):
        if name in table and (is_blank := table[name].isna()).any():
            raise sheet.fault(is_blank, f"the quote has no {name}. Fill it in, or delete the row.")


def _on_day(table: pd.DataFrame, name: str, moment: pd.Timestamp) -> pd.DataFrame:
    """Keep one date or expiry. A time of day goes to quotes without one, or drops later ones."""
    if name not in table:
        return table.assign(**{name: moment})
    days, day = table[name].dt.normalize(), moment.normalize()
    kept = table[days == day].copy()
    if moment != day:
        kept[name] = kept[name].where(has_time(kept[name]), moment)
        kept = kept[kept[name] <= moment] if name == "date" else kept
    if kept.empty:
        verb = "is dated" if name == "date" else "expires on"
        raise InputError(
            f"No quote {verb} {label(moment)}: they run from {label(table[name].min())} to "
            f"{label(table[name].max())}. Pass one of theirs, or leave out {name}=."
        )
    return kept


def on_symbol(table: pd.DataFrame, symbol: str | None, file: str) -> pd.DataFrame:
    """Keep one underlying's quotes, whatever their roots."""
    symbols = list(table["symbol"].unique()) if "symbol" in table else []
    families = {x: underlying_of(x) for x in symbols}
    if symbol is None:
        if len(set(families.values()) - {""}) > 1:
            raise assets.several(set(families.values()), file)
        return table
    wanted = assets.chosen(list(set(families.values())), underlying_of(symbol), file)
    if len(wanted) > 1:
        raise assets.several(wanted, file)
    return table[table["symbol"].isin([x for x in symbols if families[x] in wanted])]


def _require_one_underlying(table: pd.DataFrame) -> None:
    named = table["symbol"].unique() if "symbol" in table else ()
    symbols = set(map(underlying_of, named)) - {""}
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
