"""A plain PyMC scan, compiled by Numba and sampled by nutpie, with a thread for each chain."""

import nutpie
import pymc as pm
import pytensor.tensor as pt

from benchmarks.race import coordinates
from benchmarks.race.protocol import Course, Fitter, Outcome, Sizes
from benchmarks.rivals import scan_loglik


def prepare(course: Course, sizes: Sizes) -> Fitter:
    """Build and compile the model."""
    with pm.Model() as model:
        z = pm.Flat("z", shape=len(course.mode))
        u = course.mode + (course.root * z).sum(axis=1)
        theta = coordinates.parameters(u, pt)
        pm.Deterministic("theta", pt.stack(theta))
        pm.Potential("priors", coordinates.log_prior(u, course.returns.var(), pt))
        pm.Potential("returns", scan_loglik(theta, course.returns))
    compiled = nutpie.compile_pymc_model(model)

    def fit(seed: int) -> Outcome:
        trace = nutpie.sample(
            compiled, seed=seed, save_warmup=False, progress_bar=False, **vars(sizes)
        )
        divergences = int(trace["sample_stats"]["diverging"].sum())
        return Outcome(trace["posterior"]["theta"].to_numpy(), divergences)

    return fit
