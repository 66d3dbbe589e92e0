"""Option prices for every draw."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, check_choice, plural
from bayesvol._typing import Array
from bayesvol.options import requests
from bayesvol.options.american_prices import on_a_tree, with_early_exercise
from bayesvol.options.chain import OptionChain
from bayesvol.options.price_parts import parts
from bayesvol.options.pricer import Valuation, value
from bayesvol.options.quotes.chain_quotes import early_exercise
from bayesvol.options.requests import PricingRequest
from bayesvol.plots import quantities as plots
from bayesvol.plots.marks import Spread
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import METHODS, PricingSettings, with_notices
from bayesvol.posterior.quantity import Quantity
from bayesvol.pricing import fourier
from bayesvol.pricing.black import Contracts, Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BESIDE_QUOTES = (
    "The band is parameter uncertainty, not model risk. Prices from returns alone miss quotes by "
    "far more, mostly because of the variance premium: see calibrate."
)
_BESIDE_AMERICAN_QUOTES = (
    "The quotes are American, and early_exercise is what each pays for that right. Compare bid, "
    "ask and mid with {}. Both implied_vol and market_vol are net of early exercise."
)


class Prices(Quantity):
    """Option prices, in the currency of the spot. ``draws`` has chain, draw and option."""

    def __init__(
        self,
        title: str,
        request: PricingRequest,
        valuation: Valuation,
        facts: Sequence[str] = (),
        european: Valuation | None = None,
        split: Callable[[], pd.DataFrame] | None = None,
    ) -> None:
        """Turn time values into prices, beside any quotes. American ones need ``european`` too."""
        options, quotes, provenance = request.options, request.quotes, valuation.provenance
        values = (european or valuation).values.mean(axis=0)
        implied = implied_volatility(options, values)
        after = {"mc_error": options.money(valuation.mc_error), "implied_vol": implied}
        if european is not None:
            after["european"] = options.price(values)
        warnings = _unresolved(implied, provenance["method"]) + _noisy(valuation)
        if quotes is None:  # a chain nearly always has strikes that few paths reach
            provenance = with_notices(provenance, warnings)
        else:
            after |= {name: quotes[name].to_numpy() for name in ("bid", "ask", "mid")}
            after["market_vol"] = quotes["implied_vol"].to_numpy()
            if "early_exercise" in quotes:
                after["early_exercise"] = quotes["early_exercise"].to_numpy()
                if european is None:
                    after["american"] = on_a_tree(request, values)
                alike = "the mean" if european else "american, which adds the model's own"
                facts = [_BESIDE_AMERICAN_QUOTES.format(alike), *facts]
        terms, numbers = request.terms(), np.arange(len(request.rows))
        draws = valuation.draws.label(options.price(valuation.values), "option", numbers)
        super().__init__(
            f"{title}, {valuation.description}",
            draws.assign_coords({name: ("option", one) for name, one in terms.items()}),
            options.price(valuation.point),
            before={**terms, "forward": options.forward, "rate": options.rate},
            after=after,
            **provenance,
        )
        self._options, self._split = options, split
        self._facts += [*warnings, *facts]

    def parts(self) -> pd.DataFrame:
        """Split each mean price on the market's surface by where it comes from.

        ``historical`` is the price from the returns alone, ``premium`` is what the pricing
        parameters add, and ``lasting_error`` is what the surface adds to those. With any
        ``early_exercise`` they add up to ``fair_value``, in money. The columns that end in ``_vol``
        do the same for ``implied_vol``, as annualised decimals.

        Examples
        --------
        >>> import bayesvol as bv, pandas as pd
        >>> frame = pd.DataFrame({"strike": range(101, 116), "type": "C", "expiry": "2018-03-16"})
        >>> terms = {"spot": 100, "rate": 0.01, "dividend_yield": 0.01}
        >>> frame["price"] = bv.black_scholes(volatility=0.2, strike=frame.strike, days=50, **terms)
        >>> chain = bv.OptionChain(frame, date="2018-01-03", **terms)
        >>> given = {"lam": 2, "omega": 0, "alpha": 3.6e-6, "gamma": 240, "beta": 0.76}
        >>> market = bv.HestonNandi().at(given, variance=1e-4).calibrate(chain)
        >>> table = market.price(strike=102, days=50, **terms).parts()
        >>> table[["historical_vol", "implied_vol"]].round(2).values
        array([[0.15, 0.2 ]])
        """
        if self._split is None:
            raise InputError(
                "Only a price on the market's surface has parts. Price with fit.calibrate(chain), "
                "without loss=, errors= and premium=."
            )
        return self._split()

    def _items(self) -> pd.Index:
        return pd.MultiIndex.from_frame(self.summary().filter(["date", "kind", "strike", "days"]))

    def _draw(self, ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
        implied, band = table.copy(), ["mean", "lower", "upper", "qmle"]
        exercise = table["mean"] - table.get("european", table["mean"])
        time_values = self._options.time_value(table[band].sub(exercise, axis=0).to_numpy().T)
        implied[band] = implied_volatility(self._options, time_values).T
        if "market_vol" in table:
            implied = implied.assign(**quoted_volatilities(self._options, table))
        plots.prices(ax, table, spread, implied, METHODS.get(str(self.method), ""))


def price(
    posterior: Posterior,
    chain: OptionChain | None,
    terms: Terms,
    settings: PricingSettings,
    style: str = "european",
) -> Prices:
    """Price a chain or else these terms, as ``Result.price`` describes."""
    request = requests.request(posterior, chain, terms)
    if check_choice("style", style, ("european", "american")) == "european":
        kind, valuation, european = "Option", value(posterior, request, settings), None
    else:
        kind, (valuation, european) = (
            "American option",
            with_early_exercise(posterior, request, settings),
        )
    facts = [] if chain is None or posterior.defaults.is_calibrated else [_BESIDE_QUOTES]
    title = f"{kind} prices at {request.describe_origin(posterior)}"
    split = partial(parts, posterior, request, settings, valuation, european)
    return Prices(title, request, valuation, facts, european, split if posterior.surface else None)


def implied_volatility(options: Contracts, time_values: Array) -> Array:
    """Invert time values; one that cannot be told from zero gives NaN."""
    return options.volatility(np.where(time_values > 10 * fourier.TOLERANCE, time_values, np.nan))


def quoted_volatilities(options: Contracts, quotes: pd.DataFrame) -> dict[str, Array]:
    """Give ``bid_vol`` and ``ask_vol``, net of early exercise. A side with no time value has 0."""
    sides = quotes[["bid", "ask"]].to_numpy(float).T - early_exercise(quotes)
    values = options.time_value(sides)
    found = np.where(values <= 0, 0.0, options.volatility(np.where(values > 0, values, np.nan)))
    return {"bid_vol": found[0], "ask_vol": found[1]}


def _unresolved(implied: Array, method: str) -> list[str]:
    if not (count := int(np.isnan(implied).sum())):
        return []
    cure = "" if method == "fourier" else " More paths may resolve it."
    return [
        f"implied_vol is NaN for {plural(count, 'option')} whose price cannot be told from its "
        f"no-arbitrage bound, as happens far from the money.{cure}"
    ]


def _noisy(valuation: Valuation) -> list[str]:
    spread, error = valuation.values.std(axis=0), valuation.mc_error
    noisy = (error > valuation.values.mean(axis=0) / 5) | ((error > spread / 2) & (spread > 1e-14))
    if not noisy.any():
        return []
    return [
        f"Simulation noise is large for {plural(int(noisy.sum()), 'option')}: mc_error is over "
        "half of sd, or a fifth of the time value, as when few paths reach the strike. Raise paths."
    ]
