"""The volatility that a chain implies at a constant maturity: the VIX, and at the money."""

import numpy as np
import pandas as pd

from bayesvol._typing import Array

_SHORTEST_TERM = 7 / 365


def vix(quotes: pd.DataFrame, years: float) -> float:
    """Follow Cboe's white paper for one date, whose ``quotes`` include those with no bid."""
    terms: list[float] = []
    variances = []
    usable = quotes[quotes["years"] >= min(_SHORTEST_TERM, years / 2)]
    available = np.unique(usable["years"])
    for term in available[np.argsort(np.abs(np.log(available / years)))]:
        if len(terms) > 1 and min(terms) <= years <= max(terms):
            break
        if np.isfinite(variance := _total_variance(usable[usable["years"] == term])):
            terms.append(term)
            variances.append(variance)
    if len(terms) < 2:
        return np.nan
    is_across = (np.array(terms) > years) != (terms[0] > years)
    other = int(is_across.argmax()) or 1  # without a term on each side, extend the nearest two
    if not is_across.any() and abs(np.log(terms[0] / years)) > np.log(2):
        return np.nan
    share = (years - terms[0]) / (terms[other] - terms[0])
    total = variances[0] + share * (variances[other] - variances[0])
    return float(np.sqrt(total / years)) if total > 0 else np.nan


def _total_variance(quotes: pd.DataFrame) -> float:
    """Sum the out-of-the-money strip of one expiry, out to two missing bids in a row."""
    sound = quotes["mid"].where((quotes["bid"].fillna(quotes["mid"]) > 0) & ~(quotes["spread"] < 0))
    mids = sound.groupby([quotes["strike"], quotes["kind"]]).mean().unstack()
    mids = mids.reindex(columns=["call", "put"])
    if not len(gaps := (mids["call"] - mids["put"]).dropna()):
        return np.nan
    growth = np.exp(quotes["rate"].iloc[0] * quotes["years"].iloc[0])
    nearest = gaps.abs().idxmin()
    forward = nearest + growth * gaps[nearest]
    if not len(below := gaps.index[gaps.index <= forward]):
        return np.nan
    middle = below[-1]
    puts, calls = mids["put"][mids.index < middle][::-1], mids["call"][mids.index > middle]
    wings = [x[~(x.isna() & x.isna().shift(fill_value=False)).cummax()] for x in (puts, calls)]
    if min(wing.count() for wing in wings) < 2:
        return np.nan
    strip = pd.concat([*wings, mids.loc[[middle]].mean(axis=1)]).dropna().sort_index()
    strikes = strip.index.to_numpy()
    return 2 * growth * (np.gradient(strikes) / strikes**2) @ strip - (forward / middle - 1) ** 2


def at_the_money(quotes: pd.DataFrame) -> pd.DataFrame:
    """Give ``days`` and the volatility at the forward of each expiry with strikes near it."""
    distances, volatilities = np.log(quotes["strike"] / quotes["forward"]), quotes["implied_vol"]
    is_out = ((distances >= 0) == (quotes["kind"] == "call")).to_numpy()
    arrays, found = np.array([distances, volatilities, quotes["days"]]), {}
    for key, rows in quotes.groupby(["date", "years"]).indices.items():
        for some in (rows[is_out[rows]], rows):
            x, y, days = arrays[:, some[np.argsort(arrays[0, some])]]
            if len(x) and x[0] <= 0 <= x[-1]:
                found[key] = int(days[0]), np.interp(0.0, x, y)
                break
    index = pd.MultiIndex.from_tuples(list(found), names=["date", "years"])
    return pd.DataFrame(list(found.values()), index, ["days", "volatility"])


def at_maturity(terms: Array, volatilities: Array, wanted: Array) -> Array:
    """Interpolate total variance. Beyond the terms, hold the volatility for a factor of two."""
    inside = np.clip(wanted, terms.min(), terms.max())
    found = np.sqrt(np.interp(inside, terms, terms * volatilities**2) / inside)
    return np.where(np.abs(np.log(inside / wanted)) <= np.log(2), found, np.nan)
