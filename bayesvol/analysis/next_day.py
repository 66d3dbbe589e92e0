"""Moments of the variance that follows the next return: its spread, leverage and premium."""

import math
from collections.abc import Callable

import numpy as np

from bayesvol._messages import InputError
from bayesvol._typing import Array, DateSelection, IntArray
from bayesvol.analysis.premium import off_the_surface, zero_by_assumption
from bayesvol.analysis.properties import Property
from bayesvol.engine.dynamics import Measure, Values
from bayesvol.engine.threads import batches, thread_map
from bayesvol.plots import quantities as plots
from bayesvol.posterior import methods, simulation
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.quantity import Quantity, two_levels

_DRAWS_FOR_A_HISTORY = 200
_NODES = 64  # of a quadrature, roughly
_NUMBERS_PER_BATCH = 2**18
_STARTS_WHEN_RESAMPLED = 40_000  # draws times dates, each of which meets every residual
# Of the variance by part, the return's shock and the weight of each outcome, on the last axis.
_Moment = Callable[[dict[str, Array], Array, Array], Array]


class VariancePremium(Quantity):
    """Annualised decimal variances. ``draws`` has chain, draw, and an item a part and date."""

    _draw = staticmethod(plots.variance_premium)


def _integrate(
    posterior: Posterior, rows: IntArray, draws: int | None, measure: Measure, compute: _Moment
) -> tuple[Draws, Array, Array]:
    """Give ``compute``'s ``[..., draw, row]`` for the posterior and for the point estimate."""
    dynamics, has_own_law = posterior.dynamics, posterior.spec.has_own_law
    if not posterior.spec.has_expected_variance:
        raise InputError(
            f"The variance of {posterior.spec.title} has no finite moments. Use errors='normal' "
            "or 'ged'."
        )
    size = _NUMBERS_PER_BATCH // (_NODES if has_own_law else posterior.residual_days)

    def one_batch(values: Array) -> Array:
        p = dynamics.layout.name_values(values.T[..., None, None])
        states = posterior.states(values, rows)
        days = vars(posterior.days(values, rows, events=False))
        if not has_own_law:
            pools = [simulation.standardised_residuals(posterior, x) for x in values]
            shocks = tuple(np.stack(pools, axis=1)[:, :, None])
            weights = np.array(1 / posterior.residual_days)
        found, shape = [], states.shape[:2]
        for part in batches(len(rows), max(size, 1)):
            state = tuple(np.moveaxis(states[:, part, :, None], -2, 0))
            day = Values((k, np.broadcast_to(x, shape)[:, part, None]) for k, x in days.items())
            if has_own_law:
                shocks, weights = dynamics.quadrature(dynamics.law_values(p, state, day, measure))
            after = p, dynamics.simulate_day(p, state, day, shocks, measure)[0], day
            parts = {"total": dynamics.variance(*after)} | dynamics.variance_parts(*after)
            ratio = dynamics.variance_ratio(*after, measure)
            found.append(compute({k: ratio * x for k, x in parts.items()}, shocks[0], weights))
        return np.concatenate(found, axis=-1)

    def for_draws(some: Draws) -> Array:
        parts = batches(len(some), max(size // len(rows), 1))
        return np.concatenate(list(thread_map(lambda x: one_batch(some.values[x]), parts)), axis=-2)

    if draws is None and not has_own_law:
        draws = min(max(_STARTS_WHEN_RESAMPLED // len(rows), 20), 1000)
    elif draws is None and len(rows) > 1:
        draws = _DRAWS_FOR_A_HISTORY
    return posterior.evaluate(for_draws, draws)


def variance_premium(
    posterior: Posterior, dates: DateSelection | None, measure: str | None, draws: int | None
) -> VariancePremium:
    """Give the premium on each component, as ``Result.variance_premium`` describes."""
    rows, rule = posterior.rows(dates), methods.pricing_measure(posterior, measure)
    first = posterior.after(posterior.point.values, rows[:1])
    names = ["total", *posterior.dynamics.variance_parts(*first)]

    def means(parts: dict[str, Array], shocks: Array, weights: Array) -> Array:
        return np.array([(parts[name] * weights).sum(-1) for name in names])

    chosen, *neutral = _integrate(posterior, rows, draws, rule, means)
    _, *physical = _integrate(posterior.physical, rows, draws, "physical", means)
    main, point = (
        np.hstack(list(q - p)) * posterior.annualised(1.0) ** 2
        for q, p in zip(neutral, physical, strict=True)
    )
    cure = "volatility_premium"
    return VariancePremium(
        f"Variance premium, an annualised decimal: the expected variance of the {posterior.period} "
        f"after next, risk-neutral less physical, with {methods.MEASURES[rule]}",
        chosen.label(main, "item", two_levels(component=names, date=posterior.index[rows])),
        point[0],
        period=posterior.period,
        measure=rule,
        notices=zero_by_assumption(posterior, rule, main) + off_the_surface(posterior, cure),
    )


def variance_risk(
    posterior: Posterior, dates: DateSelection | None, draws: int | None, correlation: bool
) -> Property:
    """Give the volatility of variance, or its correlation with the return."""
    dynamics, rows, spec = posterior.dynamics, posterior.rows(dates), posterior.spec

    def compute(parts: dict[str, Array], shocks: Array, weights: Array) -> Array:
        surprise = parts["total"] - (parts["total"] * weights).sum(-1, keepdims=True)
        spread = np.sqrt((surprise**2 * weights).sum(-1))
        if correlation:
            comoment = (surprise * shocks * weights).sum(-1)
            return np.where(spread > 0, comoment / np.where(spread > 0, spread, 1), 0.0)
        return spread * math.sqrt(posterior.periods_per_year) / posterior.constants["scale"] ** 2

    chosen, main, point = _integrate(posterior, rows, draws, "physical", compute)
    p = dynamics.layout.name_values(chosen.values.T)
    endless = 1 - np.mean(spec.has_variance_of_variance(p))
    notice = (
        f"For {endless:.0%} of the draws the errors have no fourth moment, so the variance of "
        "variance is infinite, and this figure rests on where its integral is cut off."
    )
    period = posterior.period
    title = (
        f"Leverage correlation: that of the next {period}'s return with the variance it leads to"
        if correlation
        else f"Volatility of variance, annualised: of the decimal variance of one {period}"
    )
    labelled = chosen.label(main, "date", posterior.index[rows].to_numpy())
    return Property(title, labelled, point[0], period, [notice] if endless else [])
