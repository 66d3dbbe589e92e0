"""Time values of options for every draw, by Fourier inversion or by simulation."""

from dataclasses import dataclass

import numpy as np

from bayesvol._typing import Array
from bayesvol.engine.dynamics import Measure
from bayesvol.posterior import simulation
from bayesvol.posterior.basis import Basis
from bayesvol.posterior.draws import Draws
from bayesvol.pricing import fourier, payoffs
from bayesvol.pricing.contracts import Contracts

_PATHS_PER_DRAW = 20_480
_TIMES_MORE_FOR_A_POINT = 20


@dataclass(frozen=True)
class Valuation:
    """Time values ``[draw, option]``, those of the point estimate, and the error of their mean."""

    draws: Array
    point: Array
    error: Array
    capped_share: float = 0.0
    paths: int = 0


@dataclass(frozen=True)
class _Run:
    time_values: Array  # [draw, option]
    blocks: Array  # [option, block]: the mean over draws
    capped_share: float
    paths: int


@dataclass(frozen=True)
class Valuer:
    """Values ``options`` at the close of the one row in ``rows``."""

    basis: Basis
    rows: Array
    options: Contracts
    measure: Measure
    limits: tuple[float, float]
    sobol: bool

    def exactly(self, draws: Draws) -> Valuation:
        """Invert the generating function."""

        def invert(values: Array) -> Array:
            states, options = self.basis.states(values, self.rows)[:, 0], self.options
            arrays = values, states, options.days, options.log_strike
            return fourier.time_values(self.basis.dynamics, self.measure, *arrays)

        point = invert(self.basis.point.values)
        main = invert(draws.values) if draws.is_posterior else point
        return Valuation(main, point[0], np.zeros(point.shape[1]))

    def by_simulation(self, draws: Draws, method: str, paths: int | None, seed: int) -> Valuation:
        """Simulate, with the point estimate as a control variate for a posterior.

        Draws share their paths, and so their error. The point estimate has nearly the same error
        on those paths, and a far longer run of it, which starts with them, measures that error.
        """
        estimate = self.basis.point
        if not draws.is_posterior:
            count = _PATHS_PER_DRAW * _TIMES_MORE_FOR_A_POINT if paths is None else paths
            run = self._run(estimate, method, count, seed)
            error = payoffs.standard_error(run.blocks)
            return Valuation(
                run.time_values, run.time_values[0], error, run.capped_share, run.paths
            )
        main = self._run(draws, method, _PATHS_PER_DRAW if paths is None else paths, seed)
        short = self._run(estimate, method, main.paths, seed)
        long = self._run(estimate, method, main.paths * _TIMES_MORE_FOR_A_POINT, seed)
        shared = 1 / _TIMES_MORE_FOR_A_POINT
        error = np.hypot(
            payoffs.standard_error(main.blocks - (1 - shared) * short.blocks),
            payoffs.standard_error(long.blocks) * np.sqrt(1 - shared),
        )
        corrected = main.time_values + long.time_values - short.time_values
        corrected = corrected.clip(0, np.exp(np.minimum(self.options.log_strike, 0)))
        return Valuation(corrected, long.time_values[0], error, main.capped_share, main.paths)

    def _run(self, draws: Draws, method: str, paths: int, seed: int) -> _Run:
        basis, options = self.basis, self.options
        common = simulation.CommonPaths(
            basis,
            draws,
            method=method,
            days=options.days.max(),
            paths=paths,
            seed=seed,
            sobol=self.sobol,
        )
        values, states = draws.values, basis.states(draws.values, self.rows)[:, 0]
        # Under most rules the variance never sees the rate, so one set of paths serves every carry.
        carries = options.carry * (self.measure in basis.model._spec.measures_that_see_the_rate)
        simulators = {
            carry: simulation.make_simulator(
                basis, self.measure, common.noise, self.rows[0], carry, self.limits
            )
            for carry in np.unique(carries)
        }
        maturities, log_strike = np.unique(options.days), options.log_strike

        def one_batch(batch: slice, pools: Array | None) -> tuple[slice, Array, float]:
            blocks = np.empty((batch.stop - batch.start, len(carries), common.noise.blocks))
            capped = 0.0
            for carry, simulator in simulators.items():
                run = simulator.run(values[batch], states[batch], maturities, ["log_growth"], pools)
                capped += run.capped_share.sum() / len(simulators)
                for slot, days in enumerate(maturities):
                    if (these := (options.days == days) & (carries == carry)).any():
                        log_growth = run.tracks[0, :, slot]
                        blocks[:, these] = payoffs.time_values(log_growth, log_strike[these])
            return batch, blocks, capped

        time_values = np.empty((len(draws), len(carries)))
        summed, capped_total = np.zeros((len(carries), common.noise.blocks)), 0.0
        for batch, blocks, capped in common.map(one_batch, records=len(maturities)):
            time_values[batch] = np.maximum(blocks.mean(axis=2), 0)
            summed += blocks.sum(axis=0)
            capped_total += capped
        return _Run(time_values, summed / len(draws), capped_total / len(draws), common.noise.paths)
