"""The choice of a sampler: independence chains where they can be trusted, and otherwise NUTS."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesvol._importing import xr
from bayesvol._typing import Array
from bayesvol.engine.compat import imported
from bayesvol.engine.threads import serial_algebra
from bayesvol.estimation import independence
from bayesvol.estimation.diagnostics import RIVAL_MODES
from bayesvol.estimation.log_posterior import LogPosterior
from bayesvol.estimation.settings import Settings

# What only a trajectory has, so that every route gives the statistics that nutpie does.
_WITHOUT_A_TRAJECTORY = {
    **dict.fromkeys(("diverging", "maxdepth_reached", "tuning"), False),
    **dict.fromkeys(("depth", "index_in_trajectory", "divergence_draw"), 0),
    **dict.fromkeys(("transformation_index", "transformation_update_id"), 0),
    **dict.fromkeys(("step_size", "step_size_bar", "fisher_distance"), np.nan),
    **dict.fromkeys(("energy_error", "max_energy_error", "divergence_energy_error"), np.nan),
}


def sample(
    target: LogPosterior, settings: Settings, progressbar: bool
) -> tuple[Settings, xr.Dataset, xr.Dataset]:
    """Give the settings that were used, draws of the free parameters, and the run's statistics."""
    has_rival_modes = False
    if settings.sampler == "auto" and len(target.centre) <= independence.MOST_PARAMETERS:
        # A covariance is singular if the weights rest on too few draws.
        with np.errstate(all="ignore"), serial_algebra(), suppress(np.linalg.LinAlgError):
            own = target.for_proposals()
            modes = independence.find_modes(own.log_densities, own.centre, own.root)
            has_rival_modes = modes.shape[1] > 1
            if chains := independence.sample(own.log_densities, modes, own.root, settings):
                return settings, by_draw(own.constrained(chains.points)), statistics_of(chains)
    if settings.sampler == "auto":
        settings = replace(settings, sampler="nutpie")
    imported("nutpie")
    from bayesvol.estimation import nuts

    settings, free, numbers = nuts.sample(target, settings, progressbar)
    statistics = by_draw(numbers)
    if has_rival_modes:
        statistics.attrs[RIVAL_MODES] = 1
    return settings, by_draw(free), statistics


def describe(settings: Settings, statistics: xr.Dataset) -> str:
    """Name the route that a run took."""
    if settings.sampler != "auto":
        return f"NUTS ({settings.sampler}, target_accept {settings.target_accept:g})"
    steps, acceptance = (float(statistics[x].mean()) for x in ("n_steps", "mean_tree_accept"))
    thinning = f", 1 step in {steps:.0f} kept" if steps > 1 else ""
    return f"independence Metropolis ({acceptance:.0%} accepted{thinning})"


def statistics_of(chains: independence.Chains) -> xr.Dataset:
    """Give the statistics of NUTS for chains that have no trajectories."""
    known = _WITHOUT_A_TRAJECTORY | {"n_steps": chains.steps}
    statistics = {name: np.full(chains.acceptance.shape, x) for name, x in known.items()}
    statistics |= {"logp": chains.log_density, "energy": -chains.log_density}
    statistics |= dict.fromkeys(("mean_tree_accept", "mean_tree_accept_sym"), chains.acceptance)
    return by_draw(statistics)


def by_draw(arrays: Mapping[str, Array]) -> xr.Dataset:
    """Label arrays that run over chain and draw."""
    chains, draws = next(iter(arrays.values())).shape
    variables = {name: (("chain", "draw"), one) for name, one in arrays.items()}
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws)})
