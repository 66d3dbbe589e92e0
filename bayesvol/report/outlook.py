"""The quantities that a report shows. A command shows them too, so each is computed once."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from bayesvol._messages import collecting, warn
from bayesvol._typing import Array, DateSelection, IntArray
from bayesvol.analysis import volatility
from bayesvol.analysis.expected import has_smooth_history
from bayesvol.analysis.premium import NeutralVolatility
from bayesvol.calibration.market import chain_for
from bayesvol.calibration.persistent.quotes import forecasts
from bayesvol.calibration.persistent.surface import MarketSurface
from bayesvol.data.dates import steps_word
from bayesvol.options.chain import OptionChain
from bayesvol.options.prices import price
from bayesvol.options.requests import of_chain
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.quantity import Quantity
from bayesvol.pricing.black import Terms
from bayesvol.report.board import Board
from bayesvol.report.subject import Request

_MONEYNESS = np.array([0.9, 0.95, 1.0, 1.05])
_DRAWS_OF_A_SURFACE = 200
_SHARES_OF_A_YEAR = np.array([52, 26, 12, 6, 4, 2, 1])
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
    """Volatility, prices and premia, a ``month`` and a ``quarter`` ahead.

    Beside a market's ``surface``, volatilities and forecasts are those of the ``physical`` draws.
    """

    def __init__(
        self, posterior: Posterior, request: Request, physical: Posterior | None = None
    ) -> None:
        self.posterior, self.request, self.physical = posterior, request, physical or posterior
        self.surface = posterior.surface if isinstance(posterior.surface, MarketSurface) else None
        self.month, self.quarter = (max(round(posterior.periods_per_year / n), 1) for n in (12, 4))
        self.how = PricingSettings(draws=_DRAWS, seed=request.seed)
        if self.surface:  # each draw of which is filtered through all that the market has shown
            self.how = replace(self.how, draws=min(_DRAWS, _DRAWS_OF_A_SURFACE))
        self._kept: dict[object, tuple[object, list[str]]] = {}

    @_once
    def volatility(self) -> Quantity:
        """Filter every day's volatility."""
        return volatility.filtered(self.physical, "all", _DRAWS_TO_DRAW)

    @_once
    def forecast(self) -> Quantity:
        """Forecast it for a quarter."""
        return volatility.forecast(self.physical, self.quarter, None, False, self.how)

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
        index, count = self.posterior.index, self._most_dates
        return self._premium(list(index[:: -max(len(index) // count, 1)]), "horizon", None)

    # Of a market's surface

    @property
    def _market(self) -> MarketSurface:
        assert self.surface is not None
        return self.surface

    @property
    def chain(self) -> OptionChain | None:
        """The user's quotes, or else those that the surface has seen."""
        return chain_for(self._market.record, self.request.chain)

    @property
    def _seen_rows(self) -> IntArray:
        evidence = self._market.evidence
        return np.union1d(evidence.rows, evidence.vix.index.to_numpy(int))

    @property
    def last_row(self) -> int:
        """The last close at which the market was seen."""
        return int(self._seen_rows[-1])

    @_once
    def board(self) -> Board:
        """Set the last date's quotes beside the surface."""
        return Board.of(self.posterior, self._market, self.chain, seed=self.request.seed)

    @_once
    def smiles(self) -> Callable[..., Array]:
        """Give the function that draws their smiles."""
        return self.board().smiles(self.request.expiries)

    @_once
    def forecasts(self) -> pd.DataFrame | None:
        """Score the forecast of each date that comes after quotes that the surface has seen."""
        chain, seen = self.chain, self._market.record.chain
        if chain is None or seen is None:
            return None
        if (later := chain.dates[chain.dates > seen.dates.min()]).empty:
            return None
        request = of_chain(self.posterior, chain.filter(dates=(later.min(), None)))
        errors, places = forecasts(self._market, request)
        inside = {f"in_{x}": np.abs(places - 0.5) <= x / 200 for x in (90, 50)}
        terms = pd.DataFrame({"iv_rmse": errors**2, "iv_bias": errors} | inside)
        dates = terms.groupby(request.quotes["date"])
        found = pd.concat([dates.size().rename("quotes"), dates.mean()], axis=1)
        return found.assign(iv_rmse=found["iv_rmse"] ** 0.5)

    @_once
    def by_horizon(self) -> pd.DataFrame:
        """Tabulate the premium when the market was last seen, as far ahead as its quotes reach."""
        horizons, chain = {self._market.record.setup.days}, self._market.record.chain
        if chain is not None:
            days = chain.filter(dates=chain.dates.max()).quotes["days"]
            usual = np.maximum(np.round(self.posterior.periods_per_year / _SHARES_OF_A_YEAR), 1)
            within = usual[(usual >= 0.7 * days.min()) & (usual <= 1.1 * days.max())]
            horizons = set(within.astype(int).tolist()) or {int(days.max())}
        rows, how = np.array([self.last_row]), self.how
        premia = [NeutralVolatility(self.posterior, rows, x, "vix", how) for x in sorted(horizons)]
        found = pd.concat([x.premium().summary() for x in premia]).set_index("days")
        shown = ["physical", "risk_neutral", "mean", "lower", "upper", "qmle"]
        return found[shown].rename_axis(steps_word(self.posterior.period))

    @_once
    def market_history(self) -> Quantity:
        """Give the premium at the closes at which the market was seen, or at some of very many."""
        rows, record = self._seen_rows, self._market.record
        if not has_smooth_history(self.physical):
            rows = rows[:: -max(len(rows) // self._most_dates, 1)][::-1]
        days = record.setup.days if len(record.lasting.vix) else self.month
        how = replace(self.how, draws=None)
        return NeutralVolatility(self.posterior, rows, days, "vix", how).premium()

    @property
    def _most_dates(self) -> int:
        return _DATES // (3 if self.posterior.dynamics.terms else 1)

    def _premium(self, dates: DateSelection | None, definition: str, draws: int | None) -> Quantity:
        rows, how = self.posterior.rows(dates), replace(self.how, draws=draws)
        return NeutralVolatility(self.posterior, rows, self.month, definition, how).premium()
