"""American quotes: how they are told, their rates and forwards, and what early exercise is worth.

Parity holds for European prices. So each quote gives up the value of early exercise, which depends
on the forward, and parity tells that anew until it settles. A date's rate is the one at which
parity then holds best across all strikes.
"""

import numpy as np
import pandas as pd

from bayesvol._typing import Array
from bayesvol.data.quotes import forwards, quote_checks, roots
from bayesvol.data.quotes.clock import snapshots
from bayesvol.data.quotes.dividends import Schedule
from bayesvol.data.quotes.forwards import EXPIRY
from bayesvol.pricing import black, tree

_LONG = 0.15  # years, before which early exercise is worth too little to show
_FEWEST_PAIRS = 3
_STRONG_EVIDENCE = 3.0  # that overrules a root which is known to be American
_ROUNDS = 3
_SOON = 10 / 365  # an expiry this near tells the spot better than a close at another moment does
_RATES = np.linspace(0, 0.6, 13) ** 2
_USUAL_RATE = 0.1  # short expiries tell little, and then the rate leans towards zero
_GRIDS, _FINER = 3, 9  # each later grid lies between the neighbours of the best rate so far
_LOWEST_EUROPEAN_RATE = -0.0075
_DATES_FOR_THE_STYLE = 3
_FARTHEST = 3  # times its own length, that a line through two forwards is extended
_LONGEST_EXPIRIES, _MOST_PAIRS = 4, 20  # that a date's rate is sought on, and of each
_TREE_ERROR = 3e-4  # of the forward, from cash dividends and the skew


def is_american(
    table: pd.DataFrame,
    stated: str | None,
    is_argument: bool,
    dividends: Schedule,
    notices: list[str],
) -> bool:
    """Settle the style, and say so unless it is European or was passed as an argument."""
    usual, evidence = roots.usual_style(table), ""
    subject = "1 quote is" if len(table) == 1 else f"{len(table):,} quotes are"
    found = (stated or usual) == "american"
    if stated is None and usual != "european":
        sound = table[~pd.DataFrame(quote_checks.faults(table)).any(axis=1)]
        if usual is None:
            evidence = " by their prices, which bend away from put-call parity"
            found = _bends(sound)
        else:
            evidence = " by their symbol"
            found = _gain_in_fit(sound, dividends) > (-_STRONG_EVIDENCE if found else 0)
        # A root taken from the names of contracts is too weak a sign to speak of.
        is_a_root = usual == "share" and table["symbol"].equals(table.get("root"))
        if usual is not None and not found and not is_a_root:
            notices.append(
                f"{subject} American if the symbol is a share's, but the prices show no early "
                "exercise, so they were read as European. Pass style= to settle it."
            )
    if found and not is_argument:
        notices.append(
            f"{subject} American{evidence}, so forwards and implied volatilities are net of early "
            "exercise. If they are European, pass style='european'."
        )
    return found


def _bends(quotes: pd.DataFrame) -> bool:
    """Tell whether call less put falls faster in the strike than any discounting would allow."""
    pairs = forwards.paired(quotes[quotes["years"] > _LONG])
    arrays, bends = pairs[["strike", "gap", "noise"]].to_numpy().T, []
    for (_, years), rows in pairs.groupby(EXPIRY).indices.items():
        low, high = rows[arrays[1, rows] > 0], rows[arrays[1, rows] <= 0]
        if min(len(low), len(high)) >= _FEWEST_PAIRS:
            (below, one), (above, other) = (forwards.slope(*arrays[:, x]) for x in (low, high))
            bends.append(((above - below) / years, np.hypot(one, other) / years))
    if not bends:
        return False
    sizes, errors = np.array(bends).T
    return bool(np.median(sizes) > 0.005 and np.median(sizes / (errors + 1e-12)) > 3)


def forwards_and_rates(
    table: pd.DataFrame, sound: pd.Series, dividends: Schedule
) -> tuple[pd.Series, pd.Series, str]:
    """Give what ``forwards.forwards_and_rates`` would, if the quotes were European."""
    pairs, rate = forwards.paired(table[sound]), table.get("rate", pd.Series(np.nan, table.index))
    if rate.isna().any() and len(some := _sample(pairs, table, dividends)):
        rate = rate.fillna(table["date"].map(_search(some, _ROUNDS, dividends)["rate"]))
    table = table.assign(rate=rate)
    ranks, keys = pairs["gap"].abs().groupby([pairs[x] for x in EXPIRY]).rank(), [*EXPIRY, "strike"]
    nearest = pairs[ranks <= forwards.NEAREST_PAIRS].set_index(keys).index
    is_used = sound & table.set_index(keys).index.isin(nearest)
    forward, _, source = forwards.forwards_and_rates(table, is_used, dividends)
    for _ in range(_ROUNDS if forwards.PARITY in source else 0):
        paid = with_premia(table.assign(forward=forward), is_used, dividends)["early_exercise"]
        net = table.assign(mid=table["mid"] - paid.fillna(0))
        forward, _, source = forwards.forwards_and_rates(net, is_used, dividends)
    return forward, rate, source


def with_premia(table: pd.DataFrame, sound: pd.Series, dividends: Schedule) -> pd.DataFrame:
    """Add the ``spot`` that exercise pays on, and what each quote pays for ``early_exercise``.

    That is NaN for a quote which tells no volatility. One ``is_exercised`` if only its spread parts
    it from the value of exercise, which is its price at every volatility up to a high one.
    """
    discount = np.exp(-table["rate"] * table["years"])
    spot = np.maximum(_spots(_evidence_of_the_spot(table, dividends)), table["forward"] * discount)
    if "dividend_yield" in table:  # then the forwards rest on the underlying
        spot = table["underlying"].fillna(spot)
    sign, quotes = np.where(table["kind"] == "call", 1, -1), table[sound]
    terms = np.column_stack([sign, spot, table["strike"], table["forward"], discount])[sound]
    prices, cash = quotes["mid"].to_numpy(), dividends.cash(quotes)
    premia = tree.implied_premia(terms, cash, prices, _deviations(terms, prices))
    least = tree.exercise_values(terms, cash)
    is_exercised = (quotes["bid"] <= least) & (prices - least < premia)
    return table.assign(
        spot=spot,
        early_exercise=pd.Series(premia, quotes.index),
        is_exercised=is_exercised.reindex(table.index, fill_value=False),
    )


def _gain_in_fit(quotes: pd.DataFrame, dividends: Schedule) -> float:
    """Give the fall in the loss from parity that early exercise brings, on the first dates."""
    quotes = quotes[quotes["date"].isin(quotes["date"].unique()[:_DATES_FOR_THE_STYLE])]
    pairs = _sample(forwards.paired(quotes), quotes, dividends)
    if pairs.empty:
        return 0.0
    american, european = (
        _search(pairs, rounds, dividends)["loss"].sum() for rounds in (_ROUNDS, 0)
    )
    return float(european - american)


def _spots(known: pd.DataFrame) -> pd.Series:
    """Give the spot that the quotes themselves saw.

    It lies between the nearest forward's ``present`` value and the line ``extended`` through two.
    """
    highest = np.maximum(known["extended"], known["present"])
    spots = known["underlying"].fillna(highest).fillna(known["present"])
    spots = spots.clip(known["present"], highest.fillna(np.inf))
    return spots.mask(known["first_years"] < _SOON, known["present"])


def _evidence_of_the_spot(table: pd.DataFrame, dividends: Schedule) -> pd.DataFrame:
    """Give what ``_spots`` reads, for each quote."""
    times, present = snapshots(table), table["forward"] * np.exp(-table["rate"] * table["years"])
    present += dividends.present(table)
    terms = present[table["years"] > 0].groupby([times, table["years"]]).median().dropna()
    terms = terms.rename_axis(["snapshot", "years"]).rename("present").reset_index("years")
    first, second = (
        terms.groupby(level=0).nth(at).reindex(times).set_axis(table.index) for at in (0, 1)
    )
    reach = (first["years"] / (second["years"] - first["years"])).clip(upper=_FARTHEST)
    extended = first["present"] * (first["present"] / second["present"]) ** reach
    found = {"present": first["present"], "extended": extended, "first_years": first["years"]}
    return table[["underlying"]].assign(**found)


def _sample(pairs: pd.DataFrame, table: pd.DataFrame, dividends: Schedule) -> pd.DataFrame:
    """Keep some pairs of each date's longest expiries, and what tells their spot at no interest."""
    pairs = pairs[pairs.groupby(EXPIRY)["strike"].transform("size") > 2]
    if pairs.empty:
        return pairs
    at_zero = table.assign(rate=0.0)
    implied = forwards.parity_forwards(pairs, at_zero)
    at_zero["forward"] = at_zero[EXPIRY].join(implied, on=EXPIRY)["forward"]
    keys = [table[x] for x in EXPIRY]
    spots = _evidence_of_the_spot(at_zero, dividends).groupby(keys).median()
    spots = spots.join(table[["expiry", "quote_datetime"]].groupby(keys).first())
    strikes = pairs.groupby(EXPIRY)["strike"]
    is_spaced = strikes.cumcount() % np.ceil(strikes.transform("size") / _MOST_PAIRS) == 0
    order = pairs.groupby("date")["years"].rank(method="dense", ascending=False)
    kept = pairs[is_spaced & (order <= _LONGEST_EXPIRIES)]
    return kept.join(spots, on=EXPIRY).dropna(subset="present")


def _search(pairs: pd.DataFrame, rounds: int, dividends: Schedule) -> pd.DataFrame:
    """Find each date's ``rate`` and ``loss`` on ever finer grids. With no rounds, as European."""
    codes, dates = pd.factorize(pairs["date"])
    each, lowest = np.arange(len(dates)), 0.0 if rounds else _LOWEST_EUROPEAN_RATE
    rates = np.tile(lowest + _RATES[:, None], len(dates))
    for _ in range(_GRIDS):
        each_rate = [pairs.assign(rate=x[codes], trial=i) for i, x in enumerate(rates)]
        trials = pd.concat(each_rate, ignore_index=True)
        misfits = _misfits(trials, rounds, dividends.cash(trials)).reshape(len(rates), -1)
        losses = [np.bincount(codes, x) for x in misfits] + (rates / _USUAL_RATE) ** 2
        best = losses.argmin(axis=0)
        found = pd.DataFrame({"rate": rates[best, each], "loss": losses[best, each]}, dates)
        low, high = (rates[(best + side).clip(0, len(rates) - 1), each] for side in (-1, 1))
        rates = np.linspace(low, high, _FINER)
    return found


def _misfits(pairs: pd.DataFrame, rounds: int, cash: Array) -> Array:
    """Give a robust loss for each pair's distance from parity, net of early exercise."""
    strike, gaps = pairs["strike"].to_numpy(), pairs["gap"].to_numpy()
    present = pairs["present"] * np.exp(-pairs["rate"] * pairs["first_years"])
    spot = _spots(pairs.assign(present=present)).to_numpy()
    expiries = pairs.groupby(["trial", *EXPIRY]).ngroup().to_numpy()
    discount = np.exp(-pairs["rate"] * pairs["years"]).to_numpy()
    scales = pairs["noise"].fillna(0).to_numpy() / 2 + _TREE_ERROR * spot
    # A strike's volatility comes from its option that is out of the money.
    signs, prices = np.where(gaps > 0, -1, 1), pairs["cheaper"].to_numpy()
    net, weights = gaps, 1 / (scales + np.abs(gaps) / 100) ** 2

    def forwards_at(net: Array) -> Array:
        implied = weights * (strike + net / discount)
        return (np.bincount(expiries, implied) / np.bincount(expiries, weights))[expiries]

    for _ in range(rounds):
        forward = np.maximum(forwards_at(net), 1e-3 * spot)
        terms = np.column_stack(
            [signs, np.maximum(spot, forward * discount), strike, forward, discount]
        )
        cheap = np.nan_to_num(tree.implied_premia(terms, cash, prices, _deviations(terms, prices)))
        dear = tree.premia(terms * [-1, 1, 1, 1, 1], cash, _deviations(terms, prices - cheap))
        net = gaps + signs * (np.nan_to_num(dear) - cheap)
    return np.log1p(((net - discount * (forwards_at(net) - strike)) / scales) ** 2)


def _deviations(terms: Array, prices: Array) -> Array:
    """Give the sds of the log return that prices would imply if they were European."""
    sign, _, strike, forward, discount = terms.T
    time_values = (prices / discount - np.maximum(sign * (forward - strike), 0)) / forward
    return black.implied_deviation(np.log(strike / forward), time_values)
