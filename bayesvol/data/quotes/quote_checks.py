"""Quotes that no model should be held to: missing, zero, crossed, or open to arbitrage."""

import numpy as np
import pandas as pd

from bayesvol._typing import Array
from bayesvol.data.quotes.clock import snapshots
from bayesvol.data.quotes.forwards import EXPIRY

_LATER_EXPIRIES = 4  # that each is compared with


def faults(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Mark what each quote shows by itself."""
    return {
        "repeated": table.duplicated(),
        "no price": table["mid"].isna(),
        "zero": ~(table["bid"].fillna(table["mid"]) > 0) | (table["ask"] <= 0),
        "crossed": table["spread"] < 0,
        "no trading day left": (table["days_left"] < 1e-9) | (table["years"] <= 0),
    }


def across_strikes(quotes: pd.DataFrame) -> pd.Series:
    """Mark the quotes without which no spread or butterfly of neighbours is a free lunch."""
    quotes = quotes.sort_values([*EXPIRY, "kind", "strike"])
    halves = (quotes["spread"] / 2).fillna(_slack(quotes))
    sign = np.where(quotes["kind"] == "call", -1.0, 1.0)  # of the slope in the strike
    arrays = np.array([quotes["strike"], quotes["mid"], halves, sign * quotes["discount"]])
    marked = np.zeros(len(quotes), bool)
    for rows in quotes.groupby([*EXPIRY, "kind"]).indices.values():
        while len(rows) > 1 and (worst := _worst(*arrays[:, rows])) is not None:
            marked[rows[worst]], rows = True, np.delete(rows, worst)
    return pd.Series(marked, quotes.index)


def across_expiries(quotes: pd.DataFrame) -> pd.DataFrame:
    """List the quotes that sell for more than a ``later`` expiry costs, as shares of the forwards.

    Prices are convex in the strike, so a line between two asks is no less than what lies between.
    """
    quotes = quotes.assign(snapshot=snapshots(quotes))
    quotes = quotes.sort_values(["snapshot", "kind", "years", "strike"])
    slack = _slack(quotes)
    halves, units = (quotes["spread"] / 2).fillna(slack) + slack, quotes.eval("forward * discount")
    x = (quotes["strike"] / quotes["forward"]).to_numpy()
    bids, asks = (((quotes["mid"] + side) / units).to_numpy() for side in (-halves, halves))
    later, years = np.full(len(quotes), -1), quotes["years"].to_numpy()
    for rows in quotes.groupby(["snapshot", "kind"]).indices.values():
        expiries = np.split(rows, np.flatnonzero(np.diff(years[rows])) + 1)
        for at, near in enumerate(expiries):
            for far in reversed(expiries[at + 1 : at + 1 + _LATER_EXPIRIES]):
                costs = np.interp(x[near], x[far], asks[far], left=np.inf, right=np.inf)
                later[near[bids[near] > costs]] = far[0]
    return quotes[later >= 0].assign(later=quotes["expiry"].to_numpy()[later[later >= 0]])


def _slack(quotes: pd.DataFrame) -> pd.Series:
    """Give what a price without a bid and an ask is taken to be good to."""
    return 0.01 * quotes["mid"] + 5e-5 * quotes["forward"]


def _worst(strikes: Array, mids: Array, halves: Array, steepest: Array) -> int | None:
    """Among the quotes of any arbitrage, find the one that lies farthest from its neighbours."""
    gaps, rises = np.diff(strikes), np.diff(mids) * np.sign(steepest[0])
    room = halves[1:] + halves[:-1] + 1e-9
    is_off = (rises < -room) | (rises > abs(steepest[0]) * gaps + room)
    share = gaps[1:] / np.maximum(gaps[1:] + gaps[:-1], 1e-300)
    share = np.where(gaps[1:] + gaps[:-1] > 0, share, 0.5)
    bulge = mids[1:-1] - share * mids[:-2] - (1 - share) * mids[2:]
    is_bent = bulge > halves[1:-1] + share * halves[:-2] + (1 - share) * halves[2:] + 1e-9
    counts = np.convolve(is_off, [1, 1]) + (np.convolve(is_bent, [1, 1, 1]) if len(bulge) else 0)
    if not counts.any():
        return None
    distances = np.pad(np.abs(bulge), 1, mode="edge") if len(bulge) else halves
    return int(np.lexsort([distances, counts])[-1])
