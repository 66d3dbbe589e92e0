"""What a model's parameters imply: persistence, long-run level, and the response to news."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesvol._messages import InputError, is_finite_number
from bayesvol._typing import Array
from bayesvol.data.dates import steps_word
from bayesvol.engine.threads import batches
from bayesvol.posterior.basis import Basis
from bayesvol.posterior.draws import Draws
from bayesvol.posterior.quantity import Quantity
from bayesvol.pricing import stability

_SHOCKS = np.arange(-20, 21) / 4


class Property(Quantity):
    """One number for each draw, or for each draw and date. The summary adds the median."""

    def __init__(self, axis: str, percent: bool, *arguments: Any, **keywords: Any) -> None:
        self._axis, self._percent = axis, percent
        super().__init__(*arguments, **keywords)

    def _extras(self, prob: float) -> dict[str, Any]:
        return {"median": np.median(self.draws, axis=(0, 1))}


class NewsImpact(Quantity):
    """Tomorrow's annualised volatility. ``draws`` has chain, draw and today's shock."""


def _single(
    basis: Basis, name: str, title: str, compute: Callable[[Array], Array], percent: bool = False
) -> Property:
    """Compute one number for each draw; it is infinite where the model is not stationary."""
    with np.errstate(all="ignore"):
        chosen, main, point = basis.both(lambda some: compute(some.values), None)
    share = np.isinf(main).mean()
    notice = (
        f"The {name} is infinite for {share:.3g} of the draws, whose persistence is 1 or more."
        if chosen.is_posterior and share < 1
        else f"The {name} is infinite, since the persistence is 1 or more."
    )
    vanishing = np.mean(main == 0) * percent
    floored = (
        f"The {name} is given as zero for {vanishing:.3g} of the draws, whose intercepts do not "
        "keep the variance above it."
    )
    return Property(
        title.partition(":")[0],
        percent,
        title,
        chosen.label(main[:, None], "quantity", [name]),
        point,
        period=basis.period,
        notices=[notice] * bool(share) + [floored] * bool(vanishing),
    )


def _persistence(basis: Basis, values: Array) -> Array:
    found = basis.dynamics.persistence(basis.dynamics.layout.name_values(values.T))
    if found is None:
        raise InputError(f"{type(basis.model).__name__} has no persistence method. Add it.")
    return np.broadcast_to(found, len(values))


def _what_decays(basis: Basis) -> str:
    return "the short-run part" if basis.model._spec.long_run_terms else "the variance"


def persistence(basis: Basis) -> Property:
    """Give the persistence, as ``ModelVerbs.persistence`` describes."""
    title = f"Persistence: {_what_decays(basis)} reverts to its long-run level if this is below 1"
    return _single(basis, "persistence", title, lambda values: _persistence(basis, values))


def half_life(basis: Basis) -> Property:
    """Give the half-life, as ``ModelVerbs.half_life`` describes."""

    def compute(values: Array) -> Array:
        decay = np.abs(_persistence(basis, values))
        if len(basis.dynamics.layout.states) > 1:  # the slowest root, which outlasts the others
            state, day = basis.typical_state(values)
            roots = stability.persistence(basis.dynamics, "physical", values, state, day, None)
            decay = np.where(decay < 1, roots, decay)
        return np.where(decay < 1, math.log(0.5) / np.log(decay), np.inf)

    title = (
        f"Half-life, in {steps_word(basis.period)}: the time in which a shock to "
        f"{_what_decays(basis)} halves"
    )
    return _single(basis, "half-life", title, compute)


def long_run_volatility(basis: Basis) -> Property:
    """Give the unconditional volatility, as ``ModelVerbs.long_run_volatility`` describes."""
    dynamics, rows = basis.dynamics, np.arange(len(basis.index) if basis.dynamics.terms else 1) - 1

    def one_batch(values: Array) -> Array:
        p = dynamics.layout.name_values(values.T[..., None])
        variance = dynamics.long_run_variance(p, basis.days(values, rows))
        if variance is None:
            raise InputError(
                f"The long-run variance of {basis.model._title()} has no closed form. Look at a "
                "long forecast, or give a model of your own an intercept method."
            )
        level = basis.annualised(np.maximum(variance, 0))
        return np.where(np.abs(_persistence(basis, values)) < 1, level, np.inf)

    def compute(values: Array) -> Array:
        return np.concatenate([one_batch(values[part]) for part in batches(len(values), 200)])

    what = "the root of the unconditional variance"
    if basis.model._spec.long_run_terms:
        what = "the root of the sample's mean tau, with the short-run part at its mean"
    if not basis.model._spec.has_expected_variance:
        what = "the geometric mean, since under these errors the mean variance is infinite"
    title = f"Long-run volatility, annualised: {what}"
    return _single(basis, "long-run volatility", title, compute, percent=True)


def news_impact(basis: Basis, shocks: Any, volatility: Any) -> NewsImpact:
    """Give the news-impact curve, as ``ModelVerbs.news_impact`` describes."""
    listed = np.ravel(np.array(_SHOCKS if shocks is None else shocks, dtype=object))
    if not len(listed) or not all(map(is_finite_number, listed)):
        raise InputError(f"shocks must be numbers, in standard deviations; got {shocks!r}.")
    if volatility is not None and not (is_finite_number(volatility) and 0 < volatility < 5):
        raise InputError(
            f"volatility must be an annualised decimal, such as 0.2; got {volatility!r}."
        )
    grid, dynamics = listed.astype(float), basis.dynamics
    variance = basis.constants["deviation"] ** 2
    variance = variance if volatility is None else (volatility / basis.annualised(1.0)) ** 2

    def compute(some: Draws) -> Array:
        state, day = basis.typical_state(some.values, variance)
        p = dynamics.layout.name_values(some.values.T[..., None])
        others = (0.0,) * (len(dynamics.layout.observables) - 1)
        following = dynamics.advance(p, state, day, (grid, *others), "physical")[0]
        return basis.annualised(np.maximum(dynamics.variance(p, following, day), 0 * grid))

    chosen, main, point = basis.both(compute, None)
    is_flat = bool(dynamics.measures and np.ptp(grid) and not np.ptp(main, axis=1).any())
    flat = "The curve is flat: news reaches this model's variance only through its other series."
    today = basis.annualised(variance)
    return NewsImpact(
        f"News impact: the next {basis.period}'s annualised volatility after a shock of so many "
        f"standard deviations, from a volatility of {today:.1%}",
        chosen.label(main, "shock", grid),
        point[0],
        period=basis.period,
        before={"today": today, "return_less_mean": grid * math.sqrt(variance)},
        notices=[flat] * is_flat,
    )
