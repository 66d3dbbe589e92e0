"""The forward and the rate of each expiry: from put-call parity, or from rates and dividends."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, is_finite_number
from bayesvol._typing import Array
from bayesvol.data.dates import checked_index, indexed_by_date, is_dated, label
from bayesvol.data.units import require_decimal_rate

EXPIRY = ["date", "years"]  # what the quotes of one expiry and settlement share
_STALE = pd.Timedelta(days=100)
_TENOR = re.compile(r"(\d+(?:\.\d+)?)\s*([dwmy])[a-z]*")
_TENOR_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_NEAREST_PAIRS = 5
# A short expiry tells little of its rate, so it leans on its date's, and that on nothing.
_RATE_SPREAD, _WIDEST_RATE = 0.005, 0.1


def by_quote(given: Any, table: pd.DataFrame, what: str) -> Array:
    """Read a number, a dated series or a dated curve at each quote's date and maturity."""
    if is_finite_number(given):
        return np.full(len(table), float(given))
    if not isinstance(given, pd.Series | pd.DataFrame):
        raise InputError(f"{what} must be a number, or a series with dates; got {given!r}.")
    curve = pd.DataFrame(indexed_by_date(given)).sort_index().dropna(how="all").astype(float)
    curve.index = checked_index(curve.index, what)
    if not is_dated(curve.index) or curve.empty:
        raise InputError(f"{what} has no dates. Pass a number, or a series with dates.")
    tenors = np.array([_tenor(x, what) for x in curve] if curve.shape[1] > 1 else [1.0])
    curve, tenors = curve.iloc[:, tenors.argsort()], np.sort(tenors)
    found, years = np.empty(len(table)), table["years"].to_numpy()
    days, points = curve.index.normalize(), curve.to_numpy()
    for date, rows in table.groupby("date").indices.items():
        at = days.searchsorted(date, side="right") - 1
        if at < 0 or date - days[at] > (pd.Timedelta(0) if what == "spot" else _STALE):
            raise InputError(f"{what} has no value for {label(date)}. Pass one that covers it.")
        known = np.isfinite(points[at])
        found[rows] = np.interp(years[rows], tenors[known], points[at, known])
    return found


def _tenor(name: Any, what: str) -> float:
    if is_finite_number(name):
        return float(name)
    if not (parts := _TENOR.fullmatch(str(name).strip().lower())):
        raise InputError(
            f"Cannot read the column {name!r} of {what} as a maturity. Name each like '3m' or "
            "'2y', or pass one series."
        )
    return float(parts[1]) * _TENOR_YEARS[parts[2]]


def forwards_and_rates(table: pd.DataFrame, sound: pd.Series) -> tuple[pd.Series, pd.Series, str]:
    """Give each quote's forward and rate, NaN where nothing tells them, and word their source."""
    blank = pd.Series(np.nan, table.index)
    rate, dividends, spot, forward = (
        table.get(name, blank) for name in ("rate", "dividend_yield", "underlying", "forward")
    )
    for name, values in (("rate", rate), ("dividend_yield", dividends)):
        require_decimal_rate(values.fillna(0).to_numpy(), name)
    pairs = _pairs(table[sound])
    if rate.isna().any():
        rate = rate.fillna(_spread(_parity_rates(pairs), table))
    sources = ["the forwards given"] * bool(forward.notna().any())
    carried = spot * np.exp((rate - dividends) * table["years"])
    sources += ["rates and dividends"] * bool((forward.isna() & carried.notna()).any())
    forward = forward.fillna(carried)
    if forward.isna().any() and len(pairs):
        rates = rate.groupby([table[x] for x in EXPIRY]).first().rename("rate")
        logs = np.log(_parity_forwards(pairs.join(rates, on=EXPIRY)))
        forward = forward.fillna(np.exp(_spread(logs, table, np.log(spot))))
        sources.append("put-call parity")
    return forward, rate, " and ".join(sources)


def _pairs(quotes: pd.DataFrame) -> pd.DataFrame:
    """Give the call less the put at each strike that has both, and the size of their spreads."""
    sides = quotes.groupby([*EXPIRY, "strike", "kind"])[["mid", "spread"]].mean()
    sides = sides.unstack("kind").reindex(
        columns=pd.MultiIndex.from_product([["mid", "spread"], ["call", "put"]])
    )
    noise = np.hypot(sides["spread", "call"], sides["spread", "put"])
    gaps = pd.DataFrame({"gap": sides["mid", "call"] - sides["mid", "put"], "noise": noise})
    return gaps.dropna(subset="gap").reset_index()


def _parity_rates(pairs: pd.DataFrame) -> pd.Series:
    """Take each expiry's discount factor as the slope of its gaps in the strike."""
    arrays, found = pairs[["strike", "gap", "noise"]].to_numpy().T, {}
    for (date, years), rows in pairs.groupby(EXPIRY).indices.items():
        discount, error = _slope(*arrays[:, rows]) if len(rows) > 2 else (0.0, 0.0)
        if discount > 0:
            found[date, years] = -np.log(discount) / years, (error / years) ** 2 + 1e-16
    if not found:
        return pd.Series(dtype=float)
    rates, variances = (
        pd.Series(x, pd.MultiIndex.from_tuples(found)) for x in zip(*found.values(), strict=True)
    )
    weights = 1 / (variances + _RATE_SPREAD**2)
    totals = (x.groupby(level=0).transform("sum") for x in (weights * rates, weights))
    pooled = next(totals) / (next(totals) + _WIDEST_RATE**-2)
    return rates + (pooled - rates) * variances * weights


def _slope(strikes: Array, gaps: Array, noise: Array) -> tuple[float, float]:
    """Fit a line that discounts wide and stale quotes, and give minus its slope with an error."""
    noise = np.nan_to_num(noise)
    base = weights = 1 / (noise + (np.median(noise) or 1.0) / 10) ** 2
    for _ in range(5):
        x, y = (v - np.average(v, weights=weights) for v in (strikes, gaps))
        slope = (weights * x) @ y / ((weights * x) @ x)
        squares = base * (y - slope * x) ** 2
        weights = base / (1 + squares / (10 * np.median(squares) + 1e-300))
    # Three or four points may lie on a line by chance, so the spreads set a floor.
    scatter = max(2 * np.median(squares), 0.01 * bool(noise.any()))
    return -slope, np.sqrt(scatter / ((weights * x) @ x))


def _parity_forwards(pairs: pd.DataFrame) -> pd.Series:
    nearest = pairs.loc[pairs["gap"].abs().sort_values().index].groupby(EXPIRY).head(_NEAREST_PAIRS)
    implied = nearest["strike"] + nearest["gap"] * np.exp(nearest["rate"] * nearest["years"])
    return implied[implied > 0].groupby([nearest[x] for x in EXPIRY]).median().dropna()


def _spread(known: pd.Series, table: pd.DataFrame, now: pd.Series | None = None) -> pd.Series:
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
