"""Reasons to distrust a chain's quotes, once they are checked."""

import numpy as np
import pandas as pd

from bayesvol._messages import plural
from bayesvol.data.calendars import DEFAULT_CALENDAR, EVERY_DAY
from bayesvol.data.dates import label
from bayesvol.data.quotes import forwards, quote_checks, roots
from bayesvol.data.quotes.clock import snapshots
from bayesvol.data.quotes.dividends import beyond_the_last
from bayesvol.options.quotes.chain_indices import last_snapshots
from bayesvol.options.quotes.chain_quotes import EXERCISED, as_european

_DOUBTFUL_SHARE = 0.1  # of quotes that are open to arbitrage
_FEWEST_SPREADS = 3  # between two expiries, so that one stale quote is no alarm
# A close differs from the spot that quotes saw by up to 1.4%. Less will do if forwards rest on it.
_STALE_SPOT, _STALE_CARRY = 0.02, 0.01
_HIGHEST_YIELD = 0.06
_LEAST_VOLATILITY = 0.05
_SOUND_BY_THEMSELVES = "", "outside its price bounds", "arbitrage across strikes", EXERCISED
_LEAST_DIVIDEND = 0.001  # of the spot
_DATES_FOR_A_STEP = 5
_USUAL_RATES = -0.01, 0.15


def of_quotes(checked: pd.DataFrame, given: pd.DataFrame, source: str, calendar: str) -> list[str]:
    """Word what is doubtful in the ``checked`` quotes, which came from those ``given``."""
    live = as_european(checked[checked["reason"] == ""])
    notices = _set_aside(checked) + _weekends(live, calendar) + _too_cheap(live)
    is_blind = live["underlying"].isna().any() and live["years"].nunique() < 2
    if is_blind and "early_exercise" in live and "dividends" not in live:
        notices.append(
            "One expiry and no underlying tell nothing of dividends, so early exercise was valued "
            "with none. Pass spot=, which for options on futures is the future's price."
        )
    if "rate" not in given and forwards.PARITY in source:
        notices += _doubtful_rates(live)
    if forwards.GIVEN in source and forwards.PARITY in source and given["forward"].notna().all():
        notices.append(
            "Calls and puts disagree with the column forward, so put-call parity replaced it in "
            "the expiries where they do."
        )
    if not source or roots.is_on_the_vix(given):
        return notices
    # A wrong spot puts quotes outside their bounds, and those must still speak against it.
    priced = checked[checked["reason"].isin(_SOUND_BY_THEMSELVES)].fillna({"early_exercise": 0})
    notices += _far_underlying(live) or _stale_spot(as_european(priced), source)
    return notices + _calendar_spreads(live)


def of_dividends(quotes: pd.DataFrame, given: pd.Series | None, source: str) -> list[str]:
    """Word where dividends seem to be missing, if anything rests on them."""
    if forwards.CARRY in source:
        notices, assumed = [], "The forwards allow for no later one."
    elif "early_exercise" in quotes:
        notices = _too_large(quotes) or _step_in_forwards(quotes)
        assumed = "Early exercise takes what the forwards imply of later ones as an even yield."
    else:
        return []
    if given is None:
        return notices
    return notices + beyond_the_last(given, quotes["expiry"], pd.Timedelta(days=365), assumed)


def _too_large(quotes: pd.DataFrame) -> list[str]:
    if "dividends" not in quotes:
        return []
    left = quotes["underlying"].fillna(quotes["spot"]) - quotes.eval("forward * discount")
    excess = (quotes["dividends"] - left) / quotes["spot"]
    is_over = excess > _STALE_SPOT * (1 + quotes["years"])
    if not is_over[quotes["dividends"] > 0].mean() > _DOUBTFUL_SHARE:
        return []
    return [
        "The dividends given are far more than the forwards allow for. Give cash amounts for one "
        "share as it then was, in the currency of the strikes, and check the rate."
    ]


def _step_in_forwards(quotes: pd.DataFrame) -> list[str]:
    """Find the first fall between expiries that most dates show to be too steep for a yield."""
    quotes = quotes[quotes["date"].isin(quotes["date"].unique()[-_DATES_FOR_A_STEP:])]
    quotes = as_european(last_snapshots(quotes))
    terms = quotes.groupby(forwards.EXPIRY).first()
    errors = forwards.parity_forwards(forwards.paired(quotes), quotes)["error"]
    terms = terms.assign(error=errors).dropna(subset="error").reset_index()
    terms["present"] = terms.eval("forward * discount") + terms.get("dividends", 0.0)
    dates = terms.groupby("date")[["expiry", "years", "present", "error"]]
    first, last, before = dates.transform("first"), dates.transform("last"), dates.shift()
    pace = (first["present"] - last["present"]).clip(0) / (last["years"] - first["years"])
    falls = before["present"] - terms["present"] - 1.5 * pace * (terms["years"] - before["years"])
    noise = np.hypot(terms["error"], before["error"]) / 2
    is_step = falls > np.maximum(_LEAST_DIVIDEND * terms["present"], noise)
    shares = is_step.groupby([before["expiry"], terms["expiry"]]).mean()
    if not (shares > 0.5).any():
        return []
    sooner, later = map(label, (shares > 0.5).idxmax())
    return [
        f"The forwards fall between the expiries of {sooner} and {later}, as at a cash dividend "
        "that was not given for those days. Early exercise takes it as an even yield, which "
        "overstates the volatility of calls in the money. Pass it in dividends=."
    ]


def _set_aside(table: pd.DataFrame) -> list[str]:
    notices, reasons = [], table["reason"]
    if repeated := int((reasons == "repeated").sum()):
        notices.append(f"Set aside {plural(repeated, 'repeated quote')}.")
    if lacking := int((reasons == "no forward").sum()):
        notices.append(
            f"Nothing tells the forward of {plural(lacking, 'quote')}, which were set aside. Pass "
            "spot=, rate= and dividend_yield=."
        )
    is_out = (table["strike"] >= table["forward"]) == (table["kind"] == "call")
    is_open = reasons.isin(["crossed", "arbitrage across strikes"])
    is_open |= (reasons == "outside its price bounds") & (is_out | (table["kind"].nunique() < 2))
    if is_open.mean() > _DOUBTFUL_SHARE:
        notices.append(
            f"{is_open.mean():.0%} of the quotes are crossed or open to arbitrage, and were set "
            "aside. Look at .set_aside for stale prices, swapped columns or a wrong underlying."
        )
    return notices


def _doubtful_rates(quotes: pd.DataFrame) -> list[str]:
    rates = quotes.groupby("date")["rate"].median()
    if "early_exercise" in quotes:
        return [
            f"American quotes tell the rate only roughly, and these gave {rates.median():.2%}. If "
            "you know it, pass rate=."
        ]
    odd = rates[(rates < _USUAL_RATES[0]) | (rates > _USUAL_RATES[1])]
    if odd.empty:
        return []
    worst = odd.abs().idxmax()
    return [
        f"Put-call parity gives an unusual rate on {plural(len(odd), 'date')}, as far as "
        f"{odd[worst]:.1%} on {label(worst)}. Short expiries tell little of it, and early exercise "
        "lowers it. Pass rate=, or style='american' if they are."
    ]


def _too_cheap(quotes: pd.DataFrame) -> list[str]:
    """Tell prices in coins that no option in the money gave away."""
    is_tiny = quotes["mid"].max() < 0.5 and quotes["strike"].median() > 20
    if not (is_tiny and quotes["implied_vol"].min() < _LEAST_VOLATILITY):
        return []
    return [
        "All prices are under 0.5, and imply very low volatilities. If they are in coins such as "
        "BTC, which are units of the underlying, name their columns like bid_btc."
    ]


def _weekends(quotes: pd.DataFrame, calendar: str) -> list[str]:
    weekdays = quotes["date"].dt.day_of_week
    if calendar != DEFAULT_CALENDAR or not {5, 6} <= set(weekdays):
        return []
    return [
        "There are quotes of Saturdays and Sundays, which New York's calendar does not count. For "
        f"an asset that trades every day, pass calendar={EVERY_DAY!r}."
    ]


def _far_underlying(quotes: pd.DataFrame) -> list[str]:
    drift = np.log(quotes["forward"] / quotes["underlying"]).abs() - 0.5 * quotes["years"]
    if not ((drift > 0.1).any() or abs(np.log(quotes["moneyness"].median())) > np.log(5)):
        return []
    return [
        "The underlying is far from the strikes or their forwards. Check that all are in the "
        "same units, and that the quotes are on one asset. For options on the VIX or on "
        "futures, such a gap is usual."
    ]


def _stale_spot(quotes: pd.DataFrame, source: str) -> list[str]:
    """Compare the underlying with the forward that parity gives for the nearest expiry."""
    implied = forwards.parity_forwards(forwards.paired(quotes), quotes).add_prefix("parity_")
    own = quotes.assign(snapshot=snapshots(quotes)).groupby(forwards.EXPIRY)
    terms = own[["snapshot", "underlying", "forward", "discount"]].first().join(implied)
    if "dividends" in quotes:
        terms["underlying"] -= own["dividends"].first()
    if source == forwards.GIVEN:
        terms = terms.fillna({"parity_forward": terms["forward"], "parity_error": 0.0})
    terms = terms.dropna(subset="parity_forward").reset_index()
    nearest = terms.groupby("snapshot").head(1).set_index("date")
    if forwards.CARRY in source:
        gaps = np.log(nearest["forward"] / nearest["parity_forward"])
        room = _STALE_CARRY
        effect = "Every forward rests on it: correct it, or leave out dividend_yield."
    else:
        gaps = np.log(nearest["underlying"] / (nearest["parity_forward"] * nearest["discount"]))
        gaps -= gaps.clip(0, _HIGHEST_YIELD * nearest["years"])
        room = _STALE_SPOT
        effect = "Moneyness, delta and any early exercise rest on it: pass the right one as spot=."
    errors = nearest["parity_error"] / nearest["parity_forward"]
    stale = gaps[gaps.abs() > room + errors].groupby("date").first()
    if stale.empty:
        return []
    worst = stale.abs().idxmax()
    others = f", and is off on {plural(len(stale) - 1, 'other date')} too" if len(stale) > 1 else ""
    return [
        f"On {label(worst)} the underlying is {abs(stale[worst]):.1%} "
        f"{'above' if stale[worst] > 0 else 'below'} the spot that put-call parity implies"
        f"{others}. It may be stale. {effect}"
    ]


def _calendar_spreads(quotes: pd.DataFrame) -> list[str]:
    found = quote_checks.across_expiries(quotes)
    counts = found.groupby(["date", "expiry", "later"]).size()
    if len(counts):
        strikes = quotes.groupby(["date", "expiry"])["strike"].nunique()
        needed = strikes.reindex(counts.index.droplevel("later")).clip(upper=_FEWEST_SPREADS)
        counts = counts[counts.to_numpy() >= needed.to_numpy()]
    if counts.empty:
        return []
    date, expiry, later = map(label, counts.idxmax())
    return [
        f"{plural(int(counts.sum()), 'quote')} are open to calendar arbitrage: on {date}, options "
        f"that expire on {expiry} sell for more than those of {later} cost. They were kept, and "
        "no model can fit both. Look for stale quotes or a wrong expiry, or filter one out."
    ]
