"""The quantities that a report shows. A command shows them too, so each is computed once."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from bayesvol._messages import collecting, warn
from bayesvol._typing import DateSelection
from bayesvol.analysis import volatility
from bayesvol.analysis.expected import has_smooth_history
from bayesvol.analysis.premium import NeutralVolatility
from bayesvol.options.prices import price
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.quantity import Quantity
from bayesvol.pricing.black import Terms
from bayesvol.report.subject import Request

_MONEYNESS = np.array([0.9, 0.95, 1.0, 1.05])
_DRAWS, _DRAWS_TO_DRAW, _DATES = 1000, 400, 250
_Found = TypeVar("_Found")


def _once(compute: Callable[["Outlook"], _Found]) -> Callable[["Outlook"], _Found]:
    """Keep a method's result. Its warnings come with every call, so that a page can repeat them."""

    @functools.wraps(compute)
    def kept(self: "Outlook") -> _Found:
        if compute not in self._kept:
            with collecting() as notices:
                self._kept[compute] = compute(self), notices
        found, notices = self._kept[compute]
        warn(*notices)
        return cast(_Found, found)

    return kept


class Outlook:
    """Volatility, prices and premia, a ``month`` and a ``quarter`` ahead."""

    def __init__(self, posterior: Posterior, request: Request) -> None:
        self.posterior, self.request = posterior, request
        self.month, self.quarter = (max(round(posterior.periods_per_year / n), 1) for n in (12, 4))
        self.how = PricingSettings(draws=_DRAWS, seed=request.seed)
        self._kept: dict[object, tuple[object, list[str]]] = {}

    @_once
    def volatility(self) -> Quantity:
        """Filter every day's volatility."""
        return volatility.filtered(self.posterior, "all", _DRAWS_TO_DRAW)

    @_once
    def forecast(self) -> Quantity:
        """Forecast it for a quarter."""
        return volatility.forecast(self.posterior, self.quarter, None, False, self.how)

    @_once
    def prices(self) -> list[Quantity]:
        """Price a few options by the model's own method, and then from its residuals."""
        posterior, request = self.posterior, self.request
        terms = Terms(
            spot=request.spot,
            strike=[float(f"{x:.3g}") for x in request.spot * _MONEYNESS],
            kind=np.where(_MONEYNESS <= 1, "put", "call"),
            days=np.array(sorted({self.month, self.quarter}))[:, None],
            dividend_yield=request.dividend_yield,
        )
        own = price(posterior, None, terms, self.how)
        if own.method == "fhs" or posterior.defaults.is_calibrated:
            return [own]
        return [own, price(posterior, None, terms, replace(self.how, method="fhs"))]

    @_once
    def premia(self) -> dict[str, Quantity]:
        """Give the last day's premium by each definition."""
        return {x: self._premium(None, x, self.how.draws) for x in ("horizon", "vix")}

    @_once
    def history(self) -> Quantity:
        """Give every day's premium."""
        return self._premium("all", "horizon", None)

    def history_to_draw(self) -> Quantity:
        """Give that history, or only some of its dates where each needs paths of its own."""
        if has_smooth_history(self.posterior):
            return self.history()
        index, count = self.posterior.index, _DATES // (3 if self.posterior.dynamics.terms else 1)
        return self._premium(list(index[:: -max(len(index) // count, 1)]), "horizon", None)

    def _premium(self, dates: DateSelection | None, definition: str, draws: int | None) -> Quantity:
        rows, how = self.posterior.rows(dates), replace(self.how, draws=draws)
        return NeutralVolatility(self.posterior, rows, self.month, definition, how).premium()
