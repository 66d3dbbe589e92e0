"""Cheap figures of each draw, on which its simulated results depend smoothly."""

import numpy as np

from bayesvol._typing import Array
from bayesvol.engine.random_numbers import RandomNumbers
from bayesvol.engine.simulator import Simulator
from bayesvol.engine.threads import batches, thread_map
from bayesvol.posterior import simulation
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.simulation import SimulationRequest

_PILOT_PATHS, _PILOT_PLACES, _DRAWS_PER_BATCH = 64, 256, 256
_POOLS_PER_BATCH = 32
_LONG_SAMPLE = 1000  # days, from which one draw's sorted residuals are much like another's


def pilot(posterior: Posterior, request: SimulationRequest) -> Array:
    """Give the logs of total variance's spread, and of its mean to some horizons, on a few paths.

    These start from the last origin. They know its variance, and how persistence compounds.
    """
    assert request.rows is not None
    rows, days, pool = request.rows[-1:], int(request.days), None
    if request.method == "fhs":
        pool = simulation.residual_pools(posterior, posterior.point, [0], 0)
        pool = pool[..., np.arange(1, 2 * _PILOT_PLACES, 2) * pool.shape[2] // (2 * _PILOT_PLACES)]
    numbers = RandomNumbers(
        0,
        days=days,
        paths=_PILOT_PATHS,
        width=posterior.dynamics.layout.noises,
        pool_size=None if pool is None else _PILOT_PLACES,
        lanes=_PILOT_PATHS,
    )
    numbers.keep()
    rates = posterior.rates(rows) if request.rates is None else request.rates
    limits = request.limits or simulation.variance_limits(posterior, rows)
    future = posterior.future(rows[0], days, rates[-1])
    simulator = Simulator(posterior.dynamics, request.measure, numbers, future, limits)
    horizons = np.unique([1, -(-days // 3), days])

    def run(part: slice) -> Array:
        values = request.draws.values[part]
        pools = None if pool is None else pool.repeat(len(values), axis=0)
        given = request.starts
        starts = posterior.states(values, rows)[:, 0] if given is None else given[part, -1]
        totals = simulator.run(values, starts, horizons, ["total_variance"], pools).tracks[0]
        means = totals.mean(axis=2)
        return np.log(np.c_[totals[:, -1].std(axis=1) + means[:, -1] / 1000, means])

    return np.vstack(list(thread_map(run, batches(len(request.draws), _DRAWS_PER_BATCH))))


def pool_moments(posterior: Posterior, draws: Draws, seed: int) -> Array:
    """Give moments of each draw's reweighted residuals: their skew, and the weight of each tail."""
    residuals = posterior.residuals(posterior.point.values[0])
    days = residuals.shape[1]
    if len(residuals) == 1 and days >= _LONG_SAMPLE and not posterior.has_open_tails:
        # Weights go by rank, so no draw needs its own residuals.
        steps = -np.diff(_powers(np.sort(residuals)), append=0)  # to sum by parts

        def moments(rows: range) -> Array:
            streams = [simulation.pool_stream(posterior, draws, row, seed) for row in rows]
            return simulation.last_places(days, streams) @ steps.T

    else:

        def moments(rows: range) -> Array:
            pools = simulation.residual_pools(posterior, draws, rows, seed)
            return np.array([_powers(pool).sum(axis=1) for pool in pools])

    parts = [range(len(draws))[part] for part in batches(len(draws), _POOLS_PER_BATCH)]
    return np.vstack(list(thread_map(moments, parts)))


def _powers(shocks: Array) -> Array:
    """Give ``powers[function, place]`` of ``shocks[shock, place]``."""
    z, others = shocks[0], shocks[1:]
    fall, rise = np.maximum(-z, 0), np.maximum(z, 0)
    down, up = fall * fall, rise * rise
    own = [fall, rise, down, up, down * fall, up * rise, down * down, up * up, down * down * down]
    return np.vstack([*own, others * fall, others * rise, others * down, others * others])
