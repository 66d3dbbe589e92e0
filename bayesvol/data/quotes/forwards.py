"""The forward and the rate of each expiry: from put-call parity, or from rates and dividends."""

import numpy as np
import pandas as pd

from bayesvol._typing import Array
from bayesvol.data.quotes.dividends import Schedule
from bayesvol.data.units import require_decimal_rate

EXPIRY = ["date", "years"]  # what the quotes of one snapshot, expiry and settlement share
GIVEN, CARRY, PARITY = "the forwards given", "rates and dividends", "put-call parity"
NEAREST_PAIRS = 5
_ROUNDING = 2e-5  # of a forward
# A short expiry tells little of its rate, so it leans on its date's, and that on nothing.
_RATE_SPREAD, _WIDEST_RATE = 0.005, 0.1
_INDEPENDENT_PAIRS = 5  # at most, since the mids of an expiry lean together within their spreads


def forwards_and_rates(
    table: pd.DataFrame, sound: pd.Series, dividends: Schedule
) -> tuple[pd.Series, pd.Series, str]:
    """Give each quote's forward and rate, NaN where nothing tells them, and word their source."""
    blank = pd.Series(np.nan, table.index)
    rate, yields, spot, forward = (
        table.get(name, blank) for name in ("rate", "dividend_yield", "underlying", "forward")
    )
    for name, values in (("rate", rate), ("dividend_yield", yields)):
        require_decimal_rate(values.fillna(0).to_numpy(), name)
    pairs, sources = paired(table[sound]), []
    if rate.isna().any():
        rate = rate.fillna(_by_maturity(_parity_rates(pairs), table))
    implied = parity_forwards(pairs, table.assign(rate=rate))
    if forward.notna().any():
        own = table[EXPIRY].join(implied, on=EXPIRY)
        is_refuted = (forward - own["forward"]).abs() > own["error"]
        is_refuted &= "in_coins" not in table  # there the forward is the unit of the prices
        forward = forward.mask(is_refuted, own["forward"])
        sources.append(GIVEN)
        if is_refuted.any():
            sources.append(PARITY)
    cash = dividends.present(table.assign(rate=rate))
    carried = (spot - cash).where(spot > cash) * np.exp((rate - yields) * table["years"])
    if (forward.isna() & carried.notna()).any():
        forward = forward.fillna(carried)
        sources.append(CARRY)
    if forward.isna().any() and len(pairs):
        # With its dividends put back, the forward is smooth in the maturity.
        paid = cash * np.exp(rate * table["years"]).fillna(1)
        whole = implied["forward"] + paid.groupby([table[x] for x in EXPIRY]).first()
        logs = _by_maturity(np.log(whole.dropna()), table, np.log(spot))
        forward = forward.fillna(np.exp(logs) - paid)
        sources.append(PARITY)
    return forward, rate, " and ".join(dict.fromkeys(sources))


def paired(quotes: pd.DataFrame) -> pd.DataFrame:
    """Give call less put at each strike with both, their spreads' size, and the cheaper price."""
    sides = quotes.groupby([*EXPIRY, "strike", "kind"])[["mid", "spread"]].mean()
    sides = sides.unstack("kind").reindex(
        columns=pd.MultiIndex.from_product([["mid", "spread"], ["call", "put"]])
    )
    noise = np.hypot(sides["spread", "call"], sides["spread", "put"])
    gaps = pd.DataFrame({"gap": sides["mid", "call"] - sides["mid", "put"], "noise": noise})
    gaps["cheaper"] = sides["mid"].min(axis=1)
    return gaps.dropna(subset="gap").reset_index()


def _parity_rates(pairs: pd.DataFrame) -> pd.Series:
    """Take each expiry's discount factor as the slope of its gaps in the strike."""
    arrays, found = pairs[["strike", "gap", "noise"]].to_numpy().T, {}
    for (date, years), rows in pairs.groupby(EXPIRY).indices.items():
        discount, error = slope(*arrays[:, rows]) if len(rows) > 2 else (0.0, 0.0)
        if discount > 0:
            found[date, years] = -np.log(discount) / years, (error / years) ** 2 + 1e-16, len(rows)
    if not found:
        return pd.Series(dtype=float)
    fitted = pd.DataFrame(found, ["rate", "variance", "pairs"])
    rates, variances = fitted.loc["rate"], fitted.loc["variance"]
    known = (1 / (variances + _RATE_SPREAD**2)).groupby(level=0).transform("sum")
    variances = variances * np.maximum(fitted.loc["pairs"] / _INDEPENDENT_PAIRS, 1)
    weights = 1 / (variances + _RATE_SPREAD**2)
    total, weight = (x.groupby(level=0).transform("sum") for x in (weights * rates, weights))
    pooled = total / weight * known / (known + _WIDEST_RATE**-2)
    return rates + (pooled - rates) * variances * weights


def slope(strikes: Array, gaps: Array, noise: Array) -> tuple[float, float]:
    """Fit a line that discounts wide and stale quotes, and give minus its slope with an error."""
    noise = np.nan_to_num(noise)
    base = weights = 1 / (noise + (np.median(noise) or 1.0) / 10) ** 2
    for _ in range(5):
        x, y = (v - np.average(v, weights=weights) for v in (strikes, gaps))
        rise = (weights * x) @ y / ((weights * x) @ x)
        squares = base * (y - rise * x) ** 2
        weights = base / (1 + squares / (10 * np.median(squares) + 1e-300))
    # Three or four points may lie on a line by chance, so the spreads set a floor.
    scatter = max(2 * np.median(squares), 0.01 if noise.any() else 0.0)
    return -rise, np.sqrt(scatter / ((weights * x) @ x))


def parity_forwards(pairs: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Give each expiry's ``forward`` at the table's rates, and how far it could be in ``error``."""
    nearest = pairs.loc[pairs["gap"].abs().sort_values().index].groupby(EXPIRY).head(NEAREST_PAIRS)
    nearest = nearest.join(table.groupby(EXPIRY)["rate"].first(), on=EXPIRY)
    growth = np.exp(nearest["rate"] * nearest["years"])
    nearest = nearest.assign(forward=nearest["strike"] + nearest["gap"] * growth)
    groups = nearest[nearest["forward"] > 0].groupby(EXPIRY)
    forwards = groups["forward"]
    error = forwards.max() - forwards.min() + groups["noise"].median().fillna(0) / 4
    error = (error + _ROUNDING * forwards.median()).where(forwards.count() > 1, np.inf)
    return pd.DataFrame({"forward": forwards.median(), "error": error})


def _by_maturity(known: pd.Series, table: pd.DataFrame, now: pd.Series | None = None) -> pd.Series:
    """Interpolate by maturity within each date. With its value ``now``, extend the line too."""
    found, years = np.full(len(table), np.nan), table["years"].to_numpy()
    rows_of = table.groupby("date").indices
    for date, some in known.groupby(level=0) if len(known) else ():
        rows, x, y = rows_of[date], some.index.get_level_values(1).to_numpy(), some.to_numpy()
        beyond = np.nan if now is not None else None
        found[rows] = np.interp(years[rows], x, y, left=beyond, right=beyond)
        if now is not None:
            start, end = now.to_numpy()[rows], np.where(years[rows] < x[0], 0, -1)
            line = start + (y[end] - start) * years[rows] / x[end]
            found[rows] = np.where(np.isnan(found[rows]), line, found[rows])
    return pd.Series(found, table.index)
