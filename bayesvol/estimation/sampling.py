"""The choice of a sampler: independence chains where they can be trusted, and otherwise NUTS."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesvol._importing import xr
from bayesvol._typing import Array
from bayesvol.engine.compat import imported
from bayesvol.engine.threads import serial_algebra
from bayesvol.estimation import independence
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
    if settings.sampler == "auto":
        if found := _by_independence(target, settings):
            return settings, _by_draw(found[0]), _by_draw(found[1])
        settings = replace(settings, sampler="nutpie")
    imported("nutpie")
    from bayesvol.estimation import nuts

    settings, free, statistics = nuts.sample(target, settings, progressbar)
    return settings, _by_draw(free), _by_draw(statistics)


def describe(settings: Settings, statistics: xr.Dataset) -> str:
    """Name the route that a run took."""
    if settings.sampler != "auto":
        return f"NUTS ({settings.sampler}, target_accept {settings.target_accept:g})"
    steps, acceptance = (float(statistics[x].mean()) for x in ("n_steps", "mean_tree_accept"))
    thinning = f", 1 step in {steps:.0f} kept" if steps > 1 else ""
    return f"independence Metropolis ({acceptance:.0%} accepted{thinning})"


def _by_independence(
    target: LogPosterior, settings: Settings
) -> tuple[dict[str, Array], dict[str, Array]] | None:
    if len(target.centre) > independence.MOST_PARAMETERS:
        return None
    with np.errstate(all="ignore"), serial_algebra():
        target = target.for_proposals()
        chains = independence.sample(target.log_densities, target.centre, target.root, settings)
        if chains is None:
            return None
        free = target.constrained(chains.points)
    known = _WITHOUT_A_TRAJECTORY | {"n_steps": chains.steps}
    statistics = {name: np.full(chains.acceptance.shape, x) for name, x in known.items()}
    statistics |= {"logp": chains.log_density, "energy": -chains.log_density}
    statistics |= dict.fromkeys(("mean_tree_accept", "mean_tree_accept_sym"), chains.acceptance)
    return free, statistics


def _by_draw(arrays: Mapping[str, Array]) -> xr.Dataset:
    chains, draws = next(iter(arrays.values())).shape
    variables = {name: (("chain", "draw"), one) for name, one in arrays.items()}
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws)})
