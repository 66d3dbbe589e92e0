"""The ad hoc Black-Scholes benchmark of Dumas, Fleming and Whaley (1998)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._keywords import checked
from bayesvol._limits import check_memory, check_size
from bayesvol._messages import InputError, check_choice, check_count, plural
from bayesvol._typing import Array, Numbers
from bayesvol.estimation.dependence import cell_weights
from bayesvol.estimation.least_squares import descend
from bayesvol.options.chain import OptionChain, describe_extent, require_chain
from bayesvol.options.pricer import Valuation
from bayesvol.options.prices import Prices
from bayesvol.options.quote_errors import MOST_PRICES, PricingErrors
from bayesvol.options.quotes.chain_quotes import as_european, contracts_of, loss_units
from bayesvol.options.requests import PricingRequest, without_returns
from bayesvol.plots.parameters import Picture, plot_parameters
from bayesvol.posterior.base import Draws
from bayesvol.posterior.display import Displayed
from bayesvol.posterior.methods import Provenance
from bayesvol.posterior.quantity import summarise
from bayesvol.pricing.black import Contracts

_POWERS = {"a0": (0, 0), "a1": (1, 0), "a2": (2, 0), "a3": (0, 1), "a4": (0, 2), "a5": (1, 1)}
_LEAST_VOLATILITY = 0.01


class AdHoc(Displayed):
    """Implied volatility as ``a0 + a1 K + a2 K^2 + a3 T + a4 T^2 + a5 K T``, with T in years."""

    def __init__(self, chain: OptionChain, loss: str, draws: int, seed: int) -> None:
        quotes, self._chain = chain.quotes, chain
        # With one expiry or two, the higher powers of T say nothing more.
        most = quotes["years"].nunique() - 1
        self._names = [name for name, (_, power) in _POWERS.items() if power <= most]
        design, wanted = self._design(quotes), quotes["implied_vol"].to_numpy()
        sizes = np.linalg.norm(design, axis=0)
        if len(quotes) <= len(sizes) or np.linalg.matrix_rank(design / sizes) < len(sizes):
            raise InputError(f"{len(quotes)} quotes cannot tell the surface. Pass more strikes.")
        roots = np.sqrt(np.vstack([np.ones(len(quotes)), cell_weights(quotes, draws, seed)]))
        design, options = design / sizes, contracts_of(quotes)
        mids = as_european(quotes)["mid"].to_numpy()

        def errors(coefficients: Array, problems: Array) -> Array:
            volatilities = coefficients @ design.T
            if loss == "volatility":
                return (volatilities - wanted) * roots[problems]
            found = options.price(_time_values(options, volatilities)) - mids
            return found * roots[problems] / loss_units(quotes, loss)

        starts = np.tile(np.linalg.lstsq(design, wanted)[0], (len(roots), 1))
        endless = np.full(len(sizes), np.inf)
        solved = descend(errors, starts, (-endless, endless), 200, 1e-7)
        self._point, *others = solved.u / sizes
        self._draws = Draws(np.array(others), np.arange(draws), True, tuple(self._names))
        self.rmse, self.notices = float(np.sqrt(np.mean(solved.residuals[0] ** 2))), ()
        self._loss = "dollar" if loss == "dollar" else "vega"
        self._title = f"Ad hoc Black-Scholes on {describe_extent(chain)}, with a Bayesian bootstrap"

    @property
    def params(self) -> pd.Series:
        """The least-squares coefficients, for strikes in the currency of the quotes."""
        return pd.Series(self._point, pd.Index(self._names, name="parameter"), name="value")

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the coefficients, with intervals of probability ``prob``."""
        table = pd.DataFrame(summarise(self._draws.values, prob), self.params.index)
        return table.assign(qmle=self._point)

    def price(self, chain: OptionChain | None = None) -> Prices:
        """Price a chain, by default the fitted one, with volatility held at 1% or more."""
        request = without_returns(self._chain if chain is None else chain)
        return Prices("Option prices", request, self._valuation(request))

    def pricing_errors(
        self,
        chain: OptionChain | None = None,
        *,
        by: str | pd.Series | Sequence[str | pd.Series] | None = None,
        bins: Numbers | Sequence[Numbers | None] | None = None,
    ) -> PricingErrors:
        """Compare prices with a chain's quotes, as a model's ``pricing_errors`` does."""
        chain = self._chain if chain is None else chain
        request = without_returns(chain)
        scale = self.rmse * loss_units(request.quotes, self._loss)
        return PricingErrors(chain, request, self._valuation(request), by, bins, scale)

    def plot(self, ax: Any = None, *, parameters: str | Sequence[str] | None = None) -> Any:
        """Draw each coefficient's draws and its least-squares value, as a fit's ``plot`` does."""
        draws = dict(zip(self._names, self._draws.values.T, strict=True))
        return plot_parameters(Picture(self.params, "Least squares", draws=draws), ax, parameters)

    def _design(self, quotes: pd.DataFrame) -> Array:
        powers = (_POWERS[name] for name in self._names)
        return np.column_stack([quotes["strike"] ** i * quotes["years"] ** j for i, j in powers])

    def _beyond(self, quotes: pd.DataFrame) -> list[str]:
        """Word quotes well outside the fitted strikes or maturities, where a parabola runs away."""
        fitted, is_inside = self._chain.quotes, True
        for name, margin in (("strike", 0.05 * fitted["strike"].max()), ("years", 0.1)):
            low, high = fitted[name].min() - margin, fitted[name].max() + margin
            is_inside &= quotes[name].between(low, high)
        count = len(quotes) - int(np.sum(is_inside))
        notice = (
            f"{plural(count, 'quote')} lie well beyond the fitted strikes or maturities, where the "
            "surface means little. Filter them out, or fit a wider chain."
        )
        return [notice] if count else []

    def _valuation(self, request: PricingRequest) -> Valuation:
        chosen = self._draws.thin(max(MOST_PRICES // len(request.rows), 20))
        volatilities = np.vstack([self._point, chosen.values]) @ self._design(request.quotes).T
        values, notices = _time_values(request.options, volatilities), self._beyond(request.quotes)
        provenance = Provenance(method="black-scholes", period="day", notices=notices)
        point, no_error = values[0], np.zeros(len(request.rows))
        return Valuation(chosen, values[1:], point, no_error, "by ad hoc Black-Scholes", provenance)


def _time_values(options: Contracts, volatilities: Array) -> Array:
    return options.at_volatility(np.maximum(volatilities, _LEAST_VOLATILITY))


@checked
def ad_hoc_black_scholes(
    chain: OptionChain, *, loss: str = "dollar", draws: int = 200, seed: int = 0
) -> AdHoc:
    """Fit one date's implied volatilities with a quadratic in the strike and the maturity.

    The result has ``params``, ``rmse``, ``summary``, ``price`` and ``pricing_errors``.

    Parameters
    ----------
    chain : OptionChain
    loss : {"dollar", "vega", "volatility"}
        As for a model's ``calibrate``; or least squares on the implied volatilities, as in Dumas,
        Fleming and Whaley (1998), which fits prices less well.
    draws, seed : int
        Of a Bayesian bootstrap over bands of strikes at each expiry.

    Examples
    --------
    >>> import bayesvol as bv, pandas as pd
    >>> frame = pd.DataFrame({"strike": [101, 103, 105, 107, 109], "type": "C"})
    >>> frame = frame.assign(price=[1.9, 1.1, 0.6, 0.3, 0.15], expiry="2018-02-02")
    >>> chain = bv.OptionChain(frame, date="2018-01-03", spot=100, rate=0.01, dividend_yield=0.01)
    >>> bool(bv.ad_hoc_black_scholes(chain).pricing_errors().table()["rmse"].item() < 0.01)
    True
    """
    if len(require_chain(chain).dates) > 1:
        raise InputError("The surface is fitted to one date. Keep one: chain.filter(dates=...).")
    check_choice("loss", loss, ("dollar", "vega", "volatility"))
    draws = check_size("draws", draws, least=2)
    check_memory(3 * len(chain.quotes), draws=draws)
    return AdHoc(chain, loss, draws, check_count("seed", seed, least=0))
