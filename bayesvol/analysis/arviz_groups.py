"""The groups of an ArviZ object that are too large to keep, made on request."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesvol._importing import xr
from bayesvol._typing import Array
from bayesvol.analysis.checks.inference import SENSITIVE
from bayesvol.analysis.checks.power_scaling import sensitivities
from bayesvol.analysis.series import shock_names
from bayesvol.engine import lanes, recursion
from bayesvol.estimation.joint_prior import JointPrior
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.paths import replicate
from bayesvol.spec.sample import Sample


def _by_day(posterior: Posterior, draws: Draws, series: dict[str, Array]) -> xr.Dataset:
    dates = posterior.index.to_numpy()
    return xr.Dataset(
        {name: draws.label(x, "date", dates).drop_encoding() for name, x in series.items()}
    )


def log_likelihood(posterior: Posterior, draws: Draws, seed: int) -> xr.Dataset:
    """Give each day's log density of all that the model explains, given the days before."""
    dynamics, data = posterior.dynamics, posterior.require_data("log_likelihood").data
    days = lanes.log_densities(dynamics, draws.values, data)
    explained = dynamics.log_density_parts(*recursion.filtered(dynamics, draws.values[0], data))
    name = next(iter(explained)) if len(explained) == 1 else "joint"
    return _by_day(posterior, draws, {name: days})


def posterior_predictive(posterior: Posterior, draws: Draws, seed: int) -> xr.Dataset:
    """Give one simulated sample for each draw."""
    paths = replicate(posterior, draws, seed).tracks
    return _by_day(posterior, draws, dict(zip(shock_names(posterior.dynamics), paths, strict=True)))


def _by_draw(draws: Draws, named: dict[str, Array]) -> xr.Dataset:
    variables = {
        name: (("chain", "draw"), x.reshape(draws.chains, -1)) for name, x in named.items()
    }
    return xr.Dataset(variables, {"chain": np.arange(draws.chains), "draw": draws.numbers})


def log_prior(posterior: Posterior, draws: Draws, seed: int) -> xr.Dataset:
    """Give each free parameter's prior density."""
    prior = JointPrior(posterior.spec, posterior.constants)
    p = posterior.dynamics.layout.name_values(draws.values.T)
    return _by_draw(draws, prior.log_densities({name: p[name] for name in prior.named}))


def prior(posterior: Posterior, draws: Draws, seed: int) -> xr.Dataset:
    """Give as many draws from the truncated prior."""
    return _by_draw(draws, JointPrior(posterior.spec, posterior.constants).draw(len(draws), seed))


GROUPS = {x.__name__: x for x in (log_likelihood, posterior_predictive, log_prior, prior)}


def arrays_of(sampled: xr.Dataset) -> dict[str, Array]:
    """Give each free parameter's ``values[chain, draw]``."""
    return {str(name): one.to_numpy() for name, one in sampled.items()}


def draws_of(sampled: xr.Dataset, training: Sample) -> Draws:
    """Complete the sampler's draws with the fixed values and the constants."""
    named = {**training.constants, **training.spec.fixed, **arrays_of(sampled)}
    return Draws.of(training.dynamics.layout, named)


def total_logliks(sampled: xr.Dataset, training: Sample) -> Array:
    """Give the whole sample's ``loglik[chain, draw]``."""
    draws = draws_of(sampled, training)
    totals = lanes.log_likelihoods(training.dynamics, draws.values, training.data)
    return totals.reshape(draws.chains, -1)


def sensitivity(posterior: Posterior, sampled: xr.Dataset, power: float) -> pd.DataFrame:
    """Power-scale the prior, and then the likelihood, which the draws have to this ``power``."""
    totals = power * total_logliks(sampled, posterior.require_data("prior_sensitivity()"))
    priors = sum(arrays_of(log_prior(posterior, posterior.draws, 0)).values())
    named, factors = arrays_of(sampled), {"prior": priors, "likelihood": totals}
    draws = np.array([x.ravel() for x in named.values()])
    table = pd.DataFrame(
        {k: sensitivities(draws, np.ravel(x)) for k, x in factors.items()}, [*named]
    )
    leans, is_informed = (table[x] > SENSITIVE for x in table)
    table["diagnosis"] = np.select(
        [leans & is_informed, leans], ["prior-data conflict", "weak data"], ""
    )
    return table.filter(posterior.dynamics.layout.parameters, axis=0).rename_axis("parameter")
