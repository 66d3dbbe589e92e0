"""What follows from each quote: its forward, its volatility, and whether it is sound."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesvol._messages import plural
from bayesvol.data import forwards, quote_checks
from bayesvol.pricing import black
from bayesvol.pricing.contracts import Contracts

_COLUMNS = (
    *("date", "expiry", "kind", "strike", "bid", "ask", "mid", "spread", "underlying"),
    *("settlement", "days", "calendar_days", "years", "forward", "rate", "discount"),
    *("moneyness", "implied_vol", "delta", "vega"),
)
_OPTIONAL = ("root", "volume", "open_interest")
_DOUBTFUL_SHARE = 0.1  # of quotes that are open to arbitrage


def checked(table: pd.DataFrame, notices: list[str]) -> tuple[pd.DataFrame, str]:
    """Give the quotes in order, with any ``reason`` to set each aside, and the forwards' source."""
    table = _with_mids(table)
    reasons = _first_reasons(quote_checks.faults(table))
    table["forward"], table["rate"], source = _forwards(table, reasons == "", notices)
    if source:
        table, reasons = _with_volatilities(table, reasons)
    kept = [*_COLUMNS, *(name for name in _OPTIONAL if name in table)]
    table = table.reindex(columns=kept).assign(reason=reasons)
    table = table.sort_values(["date", "years", "kind", "strike"])
    return table.reset_index(drop=True), source


def contracts_of(quotes: pd.DataFrame) -> Contracts:
    """Give the terms of a chain's quotes."""
    strike, days, years, forward, rate = (
        quotes[name].to_numpy() for name in ("strike", "days", "years", "forward", "rate")
    )
    carry = np.log(forward / quotes["underlying"].to_numpy()) / years
    is_call = (quotes["kind"] == "call").to_numpy()
    return Contracts(
        is_call, strike, days, years, forward, rate, np.where(carry == carry, carry, rate)
    )


def _with_mids(table: pd.DataFrame) -> pd.DataFrame:
    table = table.reindex(columns=table.columns.union(["bid", "ask", "price", "underlying"]))
    table["bid"] = table["bid"].mask(table["bid"].isna() & table["ask"].notna(), 0.0)
    mid, spread = (table["bid"] + table["ask"]) / 2, table["ask"] - table["bid"]
    return table.assign(mid=mid.fillna(table["price"]), spread=spread)


def _first_reasons(faults: dict[str, pd.Series], reasons: Any = "") -> pd.Series:
    for reason, marked in faults.items():
        reasons = pd.Series(reasons, marked.index, dtype=object)
        reasons = reasons.mask((reasons == "") & marked, reason)
    return reasons


def _forwards(table: pd.DataFrame, sound: pd.Series, notices: list[str]) -> tuple[Any, Any, str]:
    """Where parity tells nothing, take what is missing as zero; with no underlying, give none."""
    forward, rate, source = forwards.forwards_and_rates(table, sound)
    if not sound.any() or (forward.notna() & rate.notna())[sound].any():
        return forward, rate, source
    cause = "Too few strikes have both a call and a put for parity to tell the forwards"
    if table["underlying"].isna().all() and forward.isna().all():
        notices.append(
            f"{cause}, and there is no underlying. For implied volatilities and prices, pass "
            "spot=, rate= and dividend_yield=."
        )
        return np.nan, np.nan, ""
    needed = ["rate", *["dividend_yield"] * bool(forward.isna().any())]
    missing = [name for name in needed if name not in table]
    notices.append(
        f"{cause}, so {' and '.join(missing)} {'were' if missing[1:] else 'was'} taken as zero. "
        f"Pass {' and '.join(f'{name}=' for name in missing)}."
    )
    return forwards.forwards_and_rates(table.assign(**dict.fromkeys(missing, 0.0)), sound)


def _with_volatilities(table: pd.DataFrame, reasons: pd.Series) -> tuple[pd.DataFrame, pd.Series]:
    """Add what follows from the forwards, and the reasons that they give to set a quote aside."""
    is_lacking = table[["forward", "rate"]].isna().any(axis=1)
    table["discount"] = np.exp(-table["rate"] * table["years"])
    spot = table["underlying"].fillna(table["forward"] * table["discount"])
    with np.errstate(all="ignore"):
        terms = contracts_of(table)
        values = np.where((reasons == "") & ~is_lacking, terms.time_value(table["mid"]), np.nan)
        deviation = black.implied_deviation(terms.log_strike, values)
        d1 = deviation / 2 - terms.log_strike / deviation
        table["moneyness"] = table["strike"] / spot
        table["implied_vol"] = deviation / np.sqrt(terms.years)
        table["delta"] = terms.money(ndtr(d1) - ~terms.is_call) / spot
        table["vega"] = terms.money(np.exp(-d1 * d1 / 2) * np.sqrt(terms.years / (2 * np.pi)))
    bounds = {"no forward": is_lacking, "outside its price bounds": ~(table["vega"] > 0)}
    reasons = _first_reasons(bounds, reasons)
    marked = quote_checks.across_strikes(table[reasons == ""]).reindex(
        table.index, fill_value=False
    )
    return table, _first_reasons({"arbitrage across strikes": marked}, reasons)


def doubts(table: pd.DataFrame, american: pd.Series) -> list[str]:
    """Word every reason to distrust the checked quotes."""
    notices, reasons = [], table["reason"]
    if american.any():
        notices.append(
            f"{plural(int(american.sum()), 'quote')} are American, and are read as European. "
            "Early exercise then biases forwards and implied volatilities, most in the money: keep "
            "short out-of-the-money options. If they are European, pass style='european'."
        )
    if repeated := int((reasons == "repeated").sum()):
        notices.append(f"Set aside {plural(repeated, 'repeated quote')}.")
    if lacking := int((reasons == "no forward").sum()):
        notices.append(
            f"Nothing tells the forward of {plural(lacking, 'quote')}, which were set aside. Pass "
            "spot=, rate= and dividend_yield=."
        )
    is_out = (table["strike"] >= table["forward"]) == (table["kind"] == "call")
    is_open = reasons.isin(["crossed", "arbitrage across strikes"])
    is_open |= (reasons == "outside its price bounds") & (
        is_out | (len(table["kind"].unique()) < 2)
    )
    if is_open.mean() > _DOUBTFUL_SHARE:
        notices.append(
            f"{is_open.mean():.0%} of the quotes are crossed or open to arbitrage, and were set "
            "aside. Look at .set_aside for stale prices, swapped columns or a wrong underlying."
        )
    live = table[reasons == ""]
    drift = np.log(live["forward"] / live["underlying"]).abs() - 0.5 * live["years"]
    if (drift > 0.1).any() or abs(np.log(live["moneyness"].median())) > np.log(5):
        notices.append(
            "The underlying is far from the strikes or their forwards. Check that all are in the "
            "same units, and that the quotes are on one asset. For options on the VIX or on "
            "futures, such a gap is usual."
        )
    return notices
