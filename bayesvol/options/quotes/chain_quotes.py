"""What follows from each quote: its forward, its volatility, and whether it is sound."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesvol._messages import check_choice
from bayesvol._typing import Array
from bayesvol.data.quotes import forwards, quote_checks
from bayesvol.data.quotes.dividends import NONE, Schedule
from bayesvol.options.quotes import american_quotes
from bayesvol.pricing import black
from bayesvol.pricing.black import Contracts, steps

_COLUMNS = (
    *("date", "expiry", "kind", "strike", "bid", "ask", "mid", "spread", "underlying"),
    *("settlement", "days", "calendar_days", "years", "forward", "rate", "discount"),
    *("moneyness", "implied_vol", "delta", "vega"),
)
_OPTIONAL = ("root", "volume", "open_interest", "early_exercise", "spot", "dividends")
EXERCISED = "worth its exercise value"
_CLOCK = ("quote_datetime", "last_close", "elapsed", "days_left")


def checked(
    table: pd.DataFrame, is_american: bool, dividends: Schedule, notices: list[str]
) -> tuple[pd.DataFrame, str]:
    """Give the quotes in order, with any ``reason`` to set each aside, and the forwards' source."""
    reasons = _first_reasons(quote_checks.faults(table))
    forward, rate, source = _forwards(table, reasons == "", is_american, dividends, notices)
    table = table.assign(forward=forward, rate=rate)
    if source and is_american:
        table = american_quotes.with_premia(table, reasons == "", dividends)
    if source and len(dividends.amounts):
        table["dividends"] = dividends.present(table)
    if source:
        table, reasons = _with_volatilities(table, reasons)
    kept = [*_COLUMNS, *(name for name in _OPTIONAL if name in table), *_CLOCK]
    table = table.reindex(columns=kept).assign(reason=reasons)
    table = table.sort_values(["date", "years", "kind", "strike"])
    return table.reset_index(drop=True), source


def contracts_of(quotes: pd.DataFrame) -> Contracts:
    """Give the terms of a chain's quotes."""
    strike, years, forward, rate, elapsed, left = (
        quotes[name].to_numpy()
        for name in ("strike", "years", "forward", "rate", "elapsed", "days_left")
    )
    spot = quotes.get("spot", quotes["underlying"]) - quotes.get("dividends", 0.0)
    carry = np.log(forward / spot.to_numpy()) / years
    carry = np.where(np.isnan(carry), rate, carry)
    days = steps(elapsed, left)
    is_call = (quotes["kind"] == "call").to_numpy()
    is_morning = (quotes["settlement"] == "am").to_numpy()
    return Contracts(is_call, strike, days, years, forward, rate, carry, elapsed, left, is_morning)


def early_exercise(quotes: pd.DataFrame) -> Array:
    """Give what each quote pays for early exercise, which a European price lacks."""
    if "early_exercise" not in quotes:
        return np.zeros(len(quotes))
    return quotes["early_exercise"].to_numpy()


def as_european(quotes: pd.DataFrame) -> pd.DataFrame:
    """Take the value of early exercise out of the mids."""
    return quotes.assign(mid=quotes["mid"] - early_exercise(quotes))


def loss_units(quotes: pd.DataFrame, loss: str) -> Array:
    """Give the error in price that counts as 1 for each quote."""
    is_vega = check_choice("loss", loss, ("dollar", "vega")) == "vega"
    return quotes["vega"].to_numpy() if is_vega else np.ones(len(quotes))


def with_mids(table: pd.DataFrame) -> pd.DataFrame:
    """Add the mid and the spread. A quote with an ask alone has a bid of zero."""
    table = table.reindex(columns=table.columns.union(["bid", "ask", "price", "underlying"]))
    table["bid"] = table["bid"].mask(table["bid"].isna() & table["ask"].notna(), 0.0)
    mid, spread = (table["bid"] + table["ask"]) / 2, table["ask"] - table["bid"]
    return table.assign(mid=mid.fillna(table["price"]), spread=spread)


def _first_reasons(faults: dict[str, pd.Series], reasons: pd.Series | str = "") -> pd.Series:
    for reason, marked in faults.items():
        reasons = pd.Series(reasons, marked.index, dtype=object)
        reasons = reasons.mask((reasons == "") & marked, reason)
    return reasons


def _forwards(
    table: pd.DataFrame,
    sound: pd.Series,
    is_american: bool,
    dividends: Schedule,
    notices: list[str],
) -> tuple[pd.Series | float, pd.Series | float, str]:
    """Where parity tells nothing, take what is missing as zero; with no underlying, give none."""
    find = american_quotes.forwards_and_rates if is_american else forwards.forwards_and_rates
    forward, rate, source = find(table, sound, dividends)
    if not sound.any() or (forward.notna() & rate.notna())[sound].any():
        return forward, rate, source
    cause = "Too few strikes have both a call and a put for parity to tell the forwards"
    if table["underlying"].isna().all() and forward.isna().all():
        notices.append(
            f"{cause}, and there is no underlying. For implied volatilities and prices, pass "
            "spot=, rate= and dividend_yield=."
        )
        return np.nan, np.nan, ""
    needed = ["rate", "dividend_yield"] if forward.isna().any() else ["rate"]
    missing = [name for name in needed if name not in table]
    if named := [x for x in missing if x == "rate" or dividends is NONE]:
        notices.append(
            f"{cause}, so {' and '.join(named)} {'were' if named[1:] else 'was'} taken as zero. "
            f"Pass {' and '.join(f'{name}=' for name in named)}."
        )
    return find(table.assign(**dict.fromkeys(missing, 0.0)), sound, dividends)


def _with_volatilities(table: pd.DataFrame, reasons: pd.Series) -> tuple[pd.DataFrame, pd.Series]:
    """Add what follows from the forwards, and the reasons that they give to set a quote aside."""
    is_lacking = table[["forward", "rate"]].isna().any(axis=1)
    table["discount"] = np.exp(-table["rate"] * table["years"])
    spot = table["underlying"].fillna(table["forward"] * table["discount"])
    with np.errstate(all="ignore"):
        terms = contracts_of(table)
        values = terms.time_value(as_european(table)["mid"])
        values = np.where((reasons == "") & ~is_lacking, values, np.nan)
        deviation = black.implied_deviation(terms.log_strike, values)
        d1 = deviation / 2 - terms.log_strike / deviation
        table["moneyness"] = table["strike"] / spot
        table["implied_vol"] = deviation / np.sqrt(terms.years)
        table["delta"] = terms.money(ndtr(d1) - ~terms.is_call) / spot
        table["vega"] = terms.money(np.exp(-d1 * d1 / 2) * np.sqrt(terms.years / (2 * np.pi)))
    bounds = {"no forward": is_lacking, "outside its price bounds": ~(table["vega"] > 0)}
    if "is_exercised" in table:
        bounds[EXERCISED] = table["is_exercised"]
    reasons = _first_reasons(bounds, reasons)
    marked = quote_checks.across_strikes(as_european(table[reasons == ""]))
    marked = marked.reindex(table.index, fill_value=False)
    return table, _first_reasons({"arbitrage across strikes": marked}, reasons)
