"""The benchmark that carries the last surface of implied volatility forward."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesvol._keywords import checked
from bayesvol._messages import check_choice
from bayesvol._typing import Array, Numbers
from bayesvol.options.chain import OptionChain, describe_extent, require_chain
from bayesvol.options.pricer import Valuation
from bayesvol.options.prices import Prices
from bayesvol.options.quote_errors import PricingErrors
from bayesvol.options.requests import PricingRequest, without_returns
from bayesvol.posterior.base import Draws
from bayesvol.posterior.display import Displayed
from bayesvol.posterior.methods import Provenance


class LastSurface(Displayed):
    """One date's implied volatilities, joined by straight lines and flat beyond their ends."""

    def __init__(self, chain: OptionChain, sticky: str) -> None:
        self._chain, self._sticky, self.notices = chain, sticky, ()
        quotes = chain.quotes
        is_in_the_money = (quotes["kind"] == "call") == (quotes["strike"] < quotes["forward"])
        quotes = quotes.assign(is_in_the_money=is_in_the_money)
        quotes = quotes.sort_values(["years", "strike", "is_in_the_money"])
        self._knots = quotes.drop_duplicates(["years", "strike"])
        self._title = f"The surface of {describe_extent(chain)}, carried forward by {sticky}"

    def summary(self) -> pd.DataFrame:
        """Tabulate each expiry's strikes, and its volatility at the forward as a yearly decimal."""
        rows = {
            expiry: {
                "strikes": len(x),
                "lowest": x["strike"].min(),
                "highest": x["strike"].max(),
                "atm_vol": np.interp(1, x["strike"] / x["forward"], x["implied_vol"]),
            }
            for expiry, x in self._knots.sort_values("strike").groupby("expiry")
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("expiry")

    def price(self, chain: OptionChain | None = None) -> Prices:
        """Price a chain, by default the one that is carried forward. There is no band."""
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
        no_band = np.full(len(chain), np.nan)
        return PricingErrors(chain, request, self._valuation(request), by, bins, None, no_band)

    def _places(self, quotes: pd.DataFrame) -> pd.Series:
        return quotes["strike"] / (1 if self._sticky == "strike" else quotes["forward"])

    def _volatilities(self, quotes: pd.DataFrame) -> Array:
        """Interpolate each smile in the strike, and then the total variance in the maturity."""
        lives, smiles = zip(*self._knots.groupby("years"), strict=True)
        years = quotes["years"].to_numpy()
        if self._sticky == "strike":  # an option keeps its own smile as it ages
            years = years + (quotes["date"] - self._chain.dates[0]).dt.days.to_numpy() / 365
        years, places = years.clip(lives[0], lives[-1]), self._places(quotes)
        total = np.zeros(len(quotes))
        for life, smile, own in zip(lives, smiles, np.eye(len(lives)), strict=True):
            volatilities = np.interp(places, self._places(smile), smile["implied_vol"])
            total += np.interp(years, lives, own) * life * volatilities**2
        return np.sqrt(total / years)

    def _valuation(self, request: PricingRequest) -> Valuation:
        point = request.options.at_volatility(self._volatilities(request.quotes))
        provenance = Provenance(method="black-scholes", period="day")
        one, how = Draws.points(np.empty((1, 0))), "from the last surface"
        return Valuation(one, point[None], point, np.zeros(len(point)), how, provenance)


@checked
def last_surface(chain: OptionChain, *, sticky: str = "strike") -> LastSurface:
    """Carry the implied volatilities of a chain's last date forward, as a benchmark.

    The result has ``summary``, ``price`` and ``pricing_errors``. Where a strike has both a put and
    a call, the one out of the money counts.

    Parameters
    ----------
    chain : OptionChain
    sticky : {"strike", "moneyness"}
        What keeps its volatility: a strike and an expiry, or a strike over the forward and a time
        to expiry.

    Examples
    --------
    >>> import bayesvol as bv, pandas as pd
    >>> frame = pd.DataFrame({"strike": [101, 103, 105], "type": "C", "expiry": "2018-02-02"})
    >>> terms = {"spot": 100, "rate": 0.01, "dividend_yield": 0.01}
    >>> today = bv.OptionChain(frame.assign(price=[1.9, 1.1, 0.6]), date="2018-01-03", **terms)
    >>> later = bv.OptionChain(frame.assign(price=[1.6, 0.9, 0.4]), date="2018-01-10", **terms)
    >>> bv.last_surface(today).price(later).summary()["mean"].round(1).tolist()
    [1.6, 0.9, 0.4]
    """
    check_choice("sticky", sticky, ("strike", "moneyness"))
    return LastSurface(require_chain(chain).filter(dates=chain.dates.max()), sticky)
