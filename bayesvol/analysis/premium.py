"""Expected volatility under the risk-neutral measure, and its premium over the physical."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, check_count
from bayesvol._typing import Array, DateLike, DateSelection, IntArray
from bayesvol.analysis.expected import Expected, Horizon
from bayesvol.engine.dynamics import Measure
from bayesvol.plots import market as market_plots
from bayesvol.plots import quantities as plots
from bayesvol.posterior import methods
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.quantity import Quantity
from bayesvol.posterior.simulation import Simulation
from bayesvol.posterior.surface import Surface
from bayesvol.pricing.payoffs import standard_error


class Premium(Quantity):
    """The volatility premium, an annualised decimal. ``draws`` has chain, draw and date."""

    _draw = staticmethod(plots.premium)


class ModelVIX(Quantity):
    """Risk-neutral volatility, an annualised decimal. ``draws`` has chain, draw and date."""

    _draw = staticmethod(market_plots.model_vix)


class NeutralVolatility(methods.RiskNeutral):
    """Expected volatility under the risk-neutral measure, for the draws and the point estimate."""

    def __init__(
        self,
        posterior: Posterior,
        rows: IntArray,
        days: int,
        definition: str,
        settings: PricingSettings,
    ) -> None:
        days, self._dates = check_count("days", days), posterior.index[rows]
        super().__init__(posterior, rows, days, settings)
        simulated = self.posterior.physical if posterior.surface else self.posterior
        self.horizon = Horizon(simulated, rows, days, definition, settings)
        self.method = self.horizon.method
        if self.method == "mc" and not posterior.spec.has_expected_variance:
            self.notices.append(
                "Under Student-t errors this model's expected volatility is infinite, so these "
                "figures rest on the cap. Use method='fhs'."
            )

    def _expect(self, *others: tuple[Posterior, Measure]) -> Expected:
        if self.posterior.surface is None:
            found = self.horizon.evaluate([(self.posterior, self.measure), *others])
        else:
            found = self._on_the_surface(self.posterior.surface, others)
        self.capped_share = max(one.capped_share for one in found.main)
        self.emulation = found.emulation
        return found

    def _on_the_surface(
        self, surface: Surface, others: Sequence[tuple[Posterior, Measure]]
    ) -> Expected:
        """Read the risk-neutral volatility off the market's surface, and simulate any other."""
        horizon, posterior = self.horizon, self.posterior
        if others:
            found = horizon.evaluate(others)
        else:
            found = Expected(posterior.draws.thin(horizon.draw_count(posterior)), [], [], None)
        terms = horizon.rows, horizon.days, horizon.definition, self.settings
        draws, values, point = posterior.evaluate(
            lambda some: surface.volatilities(some, *terms), len(found.draws)
        )
        blocks = np.zeros((len(horizon.rows), found.main[0].blocks.shape[1] if others else 2))
        neutral = Simulation(values, blocks, np.zeros(1), 0, self.limits)
        return Expected(draws, [neutral, *found.main], [point, *found.point], found.emulation)

    def premium(self) -> Premium:
        """Take away the physical volatility, as ``Result.volatility_premium`` describes."""
        draws, (neutral, physical), points, _ = self._expect((self.posterior.physical, "physical"))
        premia = neutral.values - physical.values
        self.notices += zero_by_assumption(self.posterior, self.measure, premia)
        return Premium(
            f"Volatility premium, annualised: the {self.horizon.description}, risk-neutral less "
            f"physical, {self.description}",
            draws.label(premia, "date", self._dates.to_numpy()),
            (points[0] - points[1])[0],
            before={"days": self.horizon.days},
            after={
                "mc_error": standard_error(neutral.blocks - physical.blocks),
                "physical": physical.values.mean(axis=0),
                "risk_neutral": neutral.values.mean(axis=0),
            },
            **self.provenance(draws),
        )

    def model_vix(self, market: pd.Series | None) -> ModelVIX:
        """Set it beside any market's, as ``Result.model_vix`` describes."""
        draws, (neutral,), (point,), _ = self._expect()
        after = {"mc_error": neutral.mc_error}
        if market is not None:
            after["market"] = market.reindex(self._dates.normalize()).to_numpy()
        return ModelVIX(
            f"Model VIX, an annualised decimal: the risk-neutral {self.horizon.description}, "
            + self.description,
            draws.label(neutral.values, "date", self._dates.to_numpy()),
            point[0],
            before={"days": self.horizon.days},
            after=after,
            **self.provenance(draws),
        )


def chosen_rows(posterior: Posterior, dates: DateSelection | None, asof: DateLike | None) -> Array:
    """Find the rows of one date or of several."""
    if dates is not None and asof is not None:
        raise InputError("Give one date as asof=, or several as dates=, and not both.")
    return np.array([posterior.row(asof)]) if dates is None else posterior.rows(dates)


def off_the_surface(posterior: Posterior, cure: str) -> list[str]:
    """Word that a figure leaves out the market's lasting error, if there is one."""
    notice = (
        "This describes the pricing parameters alone, which can be far from the market's surface. "
        f"{cure} is read off that surface."
    )
    return [] if posterior.surface is None else [notice]


def zero_by_assumption(posterior: Posterior, measure: Measure, premia: Array) -> list[str]:
    """Word why there is no premium, if nothing in the model could make one."""
    spec = posterior.spec
    if posterior.defaults.is_calibrated or posterior.dynamics.has_variance_ratio:
        return []
    if spec.has_own_law and (measure != "unshifted" or np.abs(premia).max() > 1e-12):
        return []
    cause = "variance moves alike under both measures"
    if measure != "unshifted":
        cause = "Duan's shift moves the return alone, and any figure here is its side effect"
    return [f"The premium is zero by assumption: {cause}. {spec.cure_for_no_premium}"]
