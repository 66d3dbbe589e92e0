"""Expected volatility under the risk-neutral measure, and its premium over the physical."""

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, check_count
from bayesvol._typing import Array, DateLike, DateSelection, IntArray
from bayesvol.analysis.expected import Horizon
from bayesvol.engine.dynamics import Measure
from bayesvol.plots import market as market_plots
from bayesvol.plots import quantities as plots
from bayesvol.posterior import methods
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.quantity import Quantity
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
        self.horizon = Horizon(self.posterior, rows, days, definition, settings)
        self.draws, self.main, self.point = self.horizon.evaluate(self.posterior, self.measure)
        self.method, self.capped_share = self.horizon.method, self.main.capped_share
        if self.method == "mc" and not posterior.spec.has_expected_variance:
            self.notices.append(
                "Under Student-t errors this model's expected volatility is infinite, so these "
                "figures rest on the cap. Use method='fhs'."
            )

    def premium(self) -> Premium:
        """Take away the physical volatility, as ``Result.volatility_premium`` describes."""
        _, physical, physical_point = self.horizon.evaluate(self.posterior.physical, "physical")
        premia = self.main.values - physical.values
        self.capped_share = max(self.capped_share, physical.capped_share)
        self.notices += zero_by_assumption(self.posterior, self.measure, premia)
        return Premium(
            f"Volatility premium, annualised: the {self.horizon.description}, risk-neutral less "
            f"physical, {self.description}",
            self.draws.label(premia, "date", self._dates.to_numpy()),
            (self.point.values - physical_point.values)[0],
            before={"days": self.horizon.days},
            after={
                "mc_error": standard_error(self.main.blocks - physical.blocks),
                "physical": physical.values.mean(axis=0),
                "risk_neutral": self.main.values.mean(axis=0),
            },
            **self.provenance(self.draws),
        )

    def model_vix(self, market: pd.Series | None) -> ModelVIX:
        """Set it beside any market's, as ``Result.model_vix`` describes."""
        after = {"mc_error": self.main.mc_error}
        if market is not None:
            after["market"] = market.reindex(self._dates.normalize()).to_numpy()
        return ModelVIX(
            f"Model VIX, an annualised decimal: the risk-neutral {self.horizon.description}, "
            + self.description,
            self.draws.label(self.main.values, "date", self._dates.to_numpy()),
            self.point.values[0],
            before={"days": self.horizon.days},
            after=after,
            **self.provenance(self.draws),
        )


def chosen_rows(posterior: Posterior, dates: DateSelection | None, asof: DateLike | None) -> Array:
    """Find the rows of one date or of several."""
    if dates is not None and asof is not None:
        raise InputError("Give one date as asof=, or several as dates=, and not both.")
    return np.array([posterior.row(asof)]) if dates is None else posterior.rows(dates)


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
