"""The unconditional variance under the risk-neutral measure, where a linear step gives it."""

import numpy as np

from bayesvol._messages import InputError, warn
from bayesvol._typing import Array
from bayesvol.analysis import properties
from bayesvol.analysis.premium import off_the_surface
from bayesvol.analysis.properties import Property
from bayesvol.engine.dynamics import Measure, State
from bayesvol.engine.threads import batches
from bayesvol.posterior import methods, simulation
from bayesvol.posterior.base import Draws, Posterior

_DRAWS_PER_BATCH = 100
_LINEAR = 1e-6  # the relative error of a step that is linear but for rounding


def long_run_volatility(posterior: Posterior) -> Property:
    """Give it as ``Result.long_run_volatility`` describes."""
    found, notices = (
        _of_the_model(posterior),
        off_the_surface(posterior, "atm_volatility(days=252)"),
    )
    found.notices += tuple(notices)
    warn(*notices)
    return found


def _of_the_model(posterior: Posterior) -> Property:
    measure = methods.pricing_measure(posterior, None)
    if _changes_nothing(posterior, measure):
        same = "These parameters give the same level under both measures."
        return properties.long_run_volatility(posterior, [same])

    def compute(draws: Draws) -> Array:
        parts = batches(len(draws), _DRAWS_PER_BATCH)
        return np.concatenate([_level(posterior, draws, part, measure) for part in parts])

    title = (
        "Risk-neutral long-run volatility, annualised: the root of the unconditional variance, "
        f"with {methods.MEASURES[measure]}"
    )
    name = "risk-neutral long-run volatility"
    found = properties.single(posterior, name, title, compute, percent=True)
    found.measure = measure
    return found


def _changes_nothing(posterior: Posterior, measure: Measure) -> bool:
    """Tell whether equal shocks move the variance alike under both measures."""
    dynamics, values = posterior.dynamics, posterior.draws.values
    p = dynamics.layout.name_values(values.T[..., None])
    state, day = posterior.typical_state(values)
    shocks = (np.array([-0.5, 0.3]),) * len(dynamics.layout.observables)

    def following(rule: Measure) -> Array:
        after = p, dynamics.simulate_day(p, state, day, shocks, rule)[0], day
        return dynamics.variance(*after) * dynamics.variance_ratio(*after, rule)

    return bool(np.allclose(following(measure), following("physical"), rtol=1e-12, atol=0))


def _level(posterior: Posterior, draws: Draws, part: slice, measure: Measure) -> Array:
    """Find the fixed point of the expected step, from its slopes about a typical state."""
    dynamics, values = posterior.dynamics, draws.values[part]
    p = dynamics.layout.name_values(values.T[..., None])
    rest, day = posterior.typical_state(values)
    pools = None
    if not posterior.spec.has_own_law:
        pools = simulation.residual_pools(posterior, draws, range(part.start, part.stop), 0)

    def as_state(x: Array) -> State:
        return tuple(x.T[..., None])

    def expected(x: Array) -> Array:
        """Give tomorrow's expected ``state[draw, entry]``, then today's variance."""
        now = p, as_state(x), day
        if pools is None:
            shocks, weights = dynamics.quadrature(dynamics.law_values(*now, measure))
        else:
            shocks, weights = tuple(pools.swapaxes(0, 1)), np.array(1 / pools.shape[2])
        variance = dynamics.variance(*now) * dynamics.variance_ratio(*now, measure)
        found = (*dynamics.simulate_day(*now, shocks, measure)[0], variance)
        ones = np.ones((len(x), 1)) * np.ones_like(shocks[0])
        return np.column_stack([(one * weights * ones).sum(-1) for one in found])

    start = np.hstack([x + np.zeros((len(values), 1)) for x in rest])
    sizes = np.where(start == 0, posterior.constants["deviation"], np.abs(start))
    base, unit = expected(start), np.eye(start.shape[1])
    slopes = np.stack([expected(start + sizes * bump) - base for bump in unit], -1) / sizes[:, None]
    probe = sizes * np.linspace(3, 4, len(unit))
    linear = base + np.einsum("dij,dj->di", slopes, probe)
    room = _LINEAR * np.column_stack([sizes, base[:, -1]])
    if dynamics.terms or not (np.abs(expected(start + probe) - linear) <= room).all():
        raise InputError(
            f"The risk-neutral long-run variance of {posterior.spec.title} has no closed form "
            "here. Look at a long horizon instead: model_vix(days=2520)."
        )
    is_stationary = np.abs(np.linalg.eigvals(slopes[:, :-1])).max(-1) < 1 - 1e-9
    system = np.where(is_stationary[:, None, None], unit - slopes[:, :-1], unit)
    moves = np.linalg.solve(system, (base[:, :-1] - start)[..., None])[..., 0]
    variance = base[:, -1] + (slopes[:, -1] * moves).sum(-1)
    return np.where(is_stationary, posterior.annualised(np.maximum(variance, 0)), np.inf)
