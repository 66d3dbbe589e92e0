"""Expected variances on the days to come: by recursion where that is linear, else by simulation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesvol._messages import check_count
from bayesvol._typing import Array
from bayesvol.engine.future import expected_path
from bayesvol.engine.simulator import expected_tracks
from bayesvol.posterior import methods, simulation
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.emulator import Emulation, Run, emulate
from bayesvol.posterior.simulation import Batch, Reduced, SimulationRequest

_DRAWS_FOR_A_SIMULATED_MEAN = 400
_PATHS_FOR_A_MEAN = 8_192


@dataclass(frozen=True)
class VarianceForecast:
    """``values[draw, item]`` of the ``draws``, where the items are each series' days in turn."""

    draws: Draws
    values: Array
    point: Array
    mc_error: Array
    emulation: Emulation | None


def mean_of_paths(paths: Array) -> Reduced:
    """Reduce ``paths[draw, day, block, lane]`` to their mean."""
    return Reduced.mean_of(paths.mean(axis=3))


def median_of_paths(paths: Array) -> Reduced:
    """Reduce them to their median, which exists where the mean is infinite."""
    return Reduced(np.median(paths, axis=(2, 3)), np.median(paths, axis=3))


def variance_forecast(
    posterior: Posterior,
    row: int,
    days: int,
    *,
    series: int = 1,
    of_mean: Callable[[Array], Array] = np.asarray,
    of_paths: Callable[[Array], Reduced] = mean_of_paths,
    draws: int | None = None,
    paths: int | None = None,
    seed: int = 0,
    exact: bool = False,
) -> VarianceForecast:
    """Forecast the first ``series`` of the variance and the model's measures, after a row.

    The figures are ``of_mean(mean[draw, day])`` where the mean is exact, and else ``of_paths``.
    """
    if paths is not None:
        check_count("paths", paths)

    def reduce(batch: Batch) -> Reduced:
        found = [of_paths(x.reshape(len(x), days, -1, batch.lanes)) for x in batch.tracks]
        return Reduced(np.hstack([x.values for x in found]), np.hstack([x.blocks for x in found]))

    def compute(some: Draws) -> VarianceForecast:
        if (means := _exact_means(posterior, some, row, days)) is not None:
            values = np.hstack([of_mean(x) for x in means[:series]])
            return VarianceForecast(some, values, values[0], np.zeros(series * days), None)
        request = SimulationRequest(
            draws=some,
            rows=np.array([row]),
            days=days,
            paths=paths or _PATHS_FOR_A_MEAN * (1 if some.is_posterior else 8),
            tracks=expected_tracks(posterior.dynamics)[:series],
            method=methods.shock_method(posterior, "auto"),
            seed=seed,
        )
        (found,), emulation = emulate([Run(posterior, request, reduce)], exact)
        return VarianceForecast(some, found.values, found.values[0], found.mc_error, emulation)

    if draws is None and _exact_means(posterior, posterior.point, row, 1) is None:
        draws = _DRAWS_FOR_A_SIMULATED_MEAN
    _, main, point = posterior.evaluate(compute, draws)
    return replace(main, point=point.point)


def _exact_means(posterior: Posterior, draws: Draws, row: int, days: int) -> Array | None:
    """Give ``means[series, draw, day]``, if a recursion has them."""
    # The closed forms hold under the model's own law, and not under its residuals.
    if posterior.tau_moves or posterior.defaults.method == "fhs":
        return None
    rows = np.array([row])
    start = posterior.states(draws.values, rows)[:, 0]
    limits = simulation.variance_limits(posterior, rows)
    future = posterior.future(row, days, posterior.rates(rows)[0])
    found = expected_path(posterior.dynamics, draws.values, start, future, limits)
    return None if found is None else found[0]
