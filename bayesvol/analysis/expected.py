"""Expected volatility under one measure, from the close of each of some rows."""

from dataclasses import replace

import numpy as np

from bayesvol._messages import check_choice, check_count
from bayesvol._typing import IntArray
from bayesvol.engine.dynamics import Measure
from bayesvol.posterior import methods, simulation
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.simulation import (
    Batch,
    Reduced,
    Simulation,
    SimulationCache,
    SimulationRequest,
)

_DEFINITIONS = {
    "horizon": "volatility on {period} {days}",
    "vix": "root of the mean variance over {days} {period}s",
}
_PATHS_PER_DRAW = 8_192
_PATHS_FOR_A_POINT = 131_072
_DRAWS_FOR_A_HISTORY = 200
# Where each date needs paths of its own, these totals bound the default work.
_STARTS_FOR_A_HISTORY = 100_000
_PATHS_FOR_A_HISTORY = 25_000_000
_FEWEST_DRAWS = 40


class Horizon:
    """What is expected, and how it is simulated. All measures meet the same random numbers."""

    def __init__(
        self,
        posterior: Posterior,
        rows: IntArray,
        days: int,
        definition: str,
        settings: PricingSettings,
    ) -> None:
        self.rows, self.days = rows, check_count("days", days)
        self.definition = check_choice("definition", definition, _DEFINITIONS)
        self.description = _DEFINITIONS[definition].format(days=days, period=posterior.period)
        self.method = methods.shock_method(posterior, settings.method)
        self.limits = simulation.variance_limits(posterior, rows)
        self.settings = settings
        # With a state of one number a few starts stand for all dates. Else each has its own paths.
        self.is_smooth = posterior.dynamics.state_is_variance and not posterior.dynamics.terms
        self._starts = 1 if self.is_smooth else len(rows)

    def evaluate(
        self, posterior: Posterior, measure: Measure
    ) -> tuple[Draws, Simulation, Simulation]:
        """Give the draws that are used, what they expect, and what the point estimate does."""
        draws = self.settings.draws
        if draws is None and len(self.rows) > 1:
            draws = max(_STARTS_FOR_A_HISTORY // self._starts, _FEWEST_DRAWS)
            draws = min(draws, _DRAWS_FOR_A_HISTORY)
        count = methods.default_draws(posterior, draws)
        return posterior.evaluate(lambda some: self.expect(posterior, some, measure), count)

    def expect(
        self,
        posterior: Posterior,
        draws: Draws,
        measure: Measure,
        cache: SimulationCache | None = None,
    ) -> Simulation:
        """Give the annualised volatility of each draw and row."""
        paths = _PATHS_PER_DRAW if draws.is_posterior or self._starts > 1 else _PATHS_FOR_A_POINT
        if self._starts > 1:
            paths = min(paths, _PATHS_FOR_A_HISTORY // (self._starts * len(draws)) + 1)
        sees_the_rate = measure in posterior.spec.measures_that_see_the_rate
        request = SimulationRequest(
            draws=draws,
            rows=self.rows,
            rates=None if sees_the_rate else np.zeros(len(self.rows)),
            days=self.days,
            recorded_days=[np.array([self.days])] * len(self.rows),
            paths=paths if self.settings.paths is None else self.settings.paths,
            tracks=["variance" if self.definition == "horizon" else "total_variance"],
            measure=measure,
            method=self.method,
            seed=self.settings.seed,
            sobol=self.settings.sobol,
            limits=self.limits,
            interpolate=self.is_smooth,
            short_blocks=self._starts > 1,
            cache=cache,
        )
        if not self.is_smooth:  # a row's future is built once a batch, so take large ones
            request = replace(request, batch_size=_FEWEST_DRAWS)

        def reduce(batch: Batch) -> Reduced:
            tracked = batch.tracks[0].reshape(batch.tracks.shape[1], 1, -1, batch.lanes)
            if self.definition == "horizon":
                return Reduced.mean_of(posterior.annualised(tracked).mean(axis=3))
            # The root is taken after the mean. Linearised there, the blocks still average to it.
            blocks = tracked.mean(axis=3) / self.days
            mean = blocks.mean(axis=2, keepdims=True)
            return Reduced.mean_of(posterior.annualised(mean) * (1 + blocks / mean) / 2)

        return simulation.simulate(posterior, request, reduce)
