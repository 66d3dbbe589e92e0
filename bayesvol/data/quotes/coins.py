"""Options that are quoted in their own underlying, as those on bitcoin and ether are."""

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol.data.quotes.clock import snapshots

SYMBOLS = "BTC", "ETH", "SOL", "XBT"
EXPIRY_TIME = pd.Timedelta(hours=8)  # UTC, at Deribit and the exchanges that follow it
NOTICE = (
    "The prices are in coins such as BTC, which are units of the underlying. They were turned into "
    "the currency of the strikes."
)
_PRICES = ["bid", "ask", "price"]
_DEEP = 0.02  # of the underlying, so that a stale one cannot put an option in the money


def _mids(table: pd.DataFrame) -> pd.Series:
    return table.filter(_PRICES).where(lambda x: x > 0).mean(axis=1)


def _levels(table: pd.DataFrame) -> pd.Series:
    """Give what a coin is worth to each quote: the forward, or else the underlying."""
    known = table.reindex(columns=["forward", "underlying"])
    levels = known["forward"].fillna(known["underlying"])
    if levels.notna().all():
        return levels
    # In coins, parity reads: call less put = 1 - strike / forward.
    day = table["date"].dt.normalize() if "date" in table else pd.Series(0, table.index)
    keys = [day, table["expiry"]]
    sides = _mids(table).groupby([*keys, table["strike"], table["kind"]]).mean().unstack()
    gaps = sides.reindex(columns=["call", "put"]).pipe(lambda x: x["call"] - x["put"]).dropna()
    nearest = gaps[gaps.abs().groupby(level=[0, 1]).rank(method="first") == 1]
    forwards = nearest.index.get_level_values("strike") / (1 - nearest.clip(-0.5, 0.5))
    return levels.fillna(
        forwards.droplevel("strike").reindex(pd.MultiIndex.from_arrays(keys)).set_axis(table.index)
    )


def is_in_coins(table: pd.DataFrame) -> bool:
    """Judge by the numbers, since users convert prices and keep their names.

    In money, an option in the money is worth its exercise value. With none to tell by, take prices
    as coins if the symbol is a coin's, and none is a thousandth of the underlying.
    """
    mids = _mids(table)
    if not mids[table["kind"] == "call"].max() < 1.5 and (table["kind"] == "call").any():
        return False
    levels = _levels(table)
    intrinsic = np.where(table["kind"] == "call", 1, -1) * (levels - table["strike"])
    ratios = (mids / intrinsic)[intrinsic > _DEEP * levels].dropna()
    if len(ratios):
        return bool(ratios.median() < 0.5 and 0.9 < (ratios * levels).median() < 5)
    is_on_a_coin = "symbol" in table and table["symbol"].isin(SYMBOLS).all()
    return bool(is_on_a_coin and mids.max() < 0.5 and (mids / table["strike"]).max() < 1e-3)


def in_money(table: pd.DataFrame) -> pd.DataFrame:
    """Turn prices into the currency of the strikes. Over a forward, they are undiscounted."""
    table = table.copy()
    if "underlying" in table and "forward" not in table:
        times = snapshots(table)
        spots = table["underlying"].groupby([times, table["expiry"]]).median()
        if (spots.groupby(level=0).nunique() > 1).any():  # Deribit's is the expiry's forward
            table["forward"] = table["underlying"]
            table["underlying"] = times.map(spots.groupby(level=0).first())
    levels = _levels(table)
    if levels.isna().all():
        raise InputError(
            "The prices are in coins, which are units of the underlying, and nothing tells what "
            "one is worth. Pass spot=, or add a column forward."
        )
    if "forward" in table or "underlying" not in table:
        table = table.assign(forward=levels, rate=table.get("rate", 0.0), in_coins=True)
        levels = levels * np.exp(-table["rate"] * table["years"])
    prices = table.filter(_PRICES).mul(levels, axis=0)
    return table.assign(**prices)
