"""Whole independent paths: of the days to come, or of the sample's days lived again."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from bayesvol._importing import xr
from bayesvol._limits import check_memory, check_size
from bayesvol._messages import check_choice, warn
from bayesvol._typing import Array, DateLike, EventDates
from bayesvol.engine.dynamics import Measure
from bayesvol.posterior import methods, simulation
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.methods import PathDiagnostics, PricingSettings
from bayesvol.posterior.scenario import look_ahead
from bayesvol.posterior.simulation import Batch, Reduced, SimulationRequest
from bayesvol.posterior.surface_paths import Agreement, SurfacePaths, shocks_for
from bayesvol.spec.sample import Sample

_FEWEST_MATCHED, _SURFACES = 16_384, 400  # paths, and the draws whose mean they are matched to


class WholePaths(NamedTuple):
    """``tracks[track, path, day]``, and how often their variance ran away."""

    tracks: Array
    diagnostics: PathDiagnostics


def simulate(
    posterior: Posterior,
    *,
    days: int,
    paths: int,
    asof: DateLike | None,
    events: EventDates | None,
    tau: str,
    measure: str,
    method: str,
    seed: int | None,
) -> xr.Dataset:
    """Simulate returns and their volatility, as ``Result.simulate`` describes."""
    days, paths, row = check_size("days", days), check_size("paths", paths), posterior.row(asof)
    # Each series as it is simulated, and then the returns and the volatility made from those.
    check_memory(len(posterior.dynamics.layout.observables) + 3, days=days, paths=paths)
    rule = cast(Measure, check_choice("measure", measure, ("physical", *methods.MEASURES)))
    is_matched = rule != "physical" and posterior.surface is not None
    method = (shocks_for if is_matched else methods.shock_method)(posterior, method)
    seed = secrets.randbits(31) if seed is None else seed
    posterior, notices = look_ahead(posterior, np.array([row]), days, events, tau)
    posterior = posterior.of_returns if rule == "physical" else posterior
    others = posterior.dynamics.layout.observables[1:]
    count = max(paths, _FEWEST_MATCHED) if is_matched else paths
    tracks, diagnostics = predictive_paths(
        posterior, row, days, count, ["log_growth", "variance", *others], rule, method, seed
    )
    attrs = {"measure": rule, "seed": seed, "capped_share": diagnostics.capped_share}
    if is_matched:
        agreement = _match(posterior, row, tracks, PricingSettings(events, tau))
        notices, attrs["surface_miss"] = [*notices, *agreement.notices], agreement.miss
    warn(*notices, *diagnostics.notices)
    log_growth, variance, *observed = tracks[:, :paths].copy() if count > paths else tracks
    returns = returns_of(posterior, row, log_growth)
    dims = ("path", "horizon")
    return xr.Dataset(
        {"returns": (dims, returns), "volatility": (dims, posterior.annualised(variance))}
        | {name: (dims, one) for name, one in zip(others, observed, strict=True)},
        coords={"path": np.arange(paths), "horizon": np.arange(1, days + 1)},
        attrs=attrs,
    )


def _match(posterior: Posterior, row: int, tracks: Array, settings: PricingSettings) -> Agreement:
    """Rescale the log growth and the variance in place, to the mean of the draws' surfaces."""
    check_memory(len(tracks) + 5, days=tracks.shape[2], paths=tracks.shape[1])
    matched = SurfacePaths(posterior, row, tracks.shape[2], settings)
    (target,) = matched.targets(posterior.draws.thin(_SURFACES), pooled=True)
    found = matched.rescaled(np.ascontiguousarray(tracks[0].T), target)
    tracks[0] = np.log(found.growth.T)
    tracks[1] *= found.factors.T**2
    return matched.agreement("price_payoff also weights its paths, and comes closer.")


def predictive_paths(
    posterior: Posterior,
    row: int,
    days: int,
    paths: int,
    tracks: Sequence[str],
    measure: Measure,
    method: str,
    seed: int,
) -> WholePaths:
    """Give independent paths from a row's close, shared among draws picked at random."""
    check_memory(len(tracks), days=days, paths=check_size("paths", paths))
    request = SimulationRequest(
        draws=posterior.draws,
        rows=np.array([row]),
        days=days,
        paths=paths,
        tracks=tracks,
        measure=measure,
        method=method,
        seed=seed,
        shared=False,
    )
    return _whole_paths(posterior, request)


def replicate(
    posterior: Posterior,
    draws: Draws,
    seed: int,
    *,
    times: int = 1,
    method: str = "auto",
    as_stated: bool = False,
) -> WholePaths:
    """Live the sample's days again from its first state, ``times`` for each draw.

    The tracks are the observables, the returns first. PyMC's predictive draws should show a wild
    prior ``as_stated``: with the cap far away, and with no weights on the residuals.
    """
    typical = posterior.constants["deviation"] ** 2
    request = SimulationRequest(
        draws=draws,
        rows=None,
        days=len(posterior.require_data("Simulating the sample").observations),
        paths=times,
        tracks=posterior.dynamics.layout.observables,
        method=methods.shock_method(posterior, method),
        seed=seed,
        shared=False,
        limits=(1e-8 * typical, 1e8 * typical) if as_stated else None,
        plain_residuals=as_stated,
    )
    return _whole_paths(posterior, request)


def sample_simulator(training: Sample) -> Callable[[Array, int], Array]:
    """Make the function that gives PyMC a sample's returns, from one draw's values and a seed."""
    no_values = Draws.points(np.empty((1, 0)))
    posterior = Posterior(training.spec, training.constants, no_values, training)

    def returns(values: Array, seed: int) -> Array:
        return replicate(posterior, Draws.points(values[None]), seed, as_stated=True).tracks[0, 0]

    return returns


def _whole_paths(posterior: Posterior, request: SimulationRequest) -> WholePaths:
    count = request.paths * len(request.draws) if request.rows is None else request.paths
    tracks = np.empty((len(request.tracks), count, request.days))

    def store(batch: Batch) -> Reduced:
        tracks[:, batch.places] = batch.tracks[:, 0].swapaxes(1, 2)
        return Reduced.mean_of(np.empty((1, 0, 1)))  # no item is left to average

    found = simulation.simulate(posterior, request, store)
    return WholePaths(tracks, methods.diagnose_paths(posterior, found.limits, found.capped_share))


def returns_of(posterior: Posterior, row: int, log_growth: Array) -> Array:
    """Turn ``log_growth[path, day]`` from a row's close into returns, in the data's units."""
    rate = posterior.per_period(posterior.rates(np.array([row])))
    return np.diff(log_growth, prepend=0) * posterior.constants["scale"] + rate
