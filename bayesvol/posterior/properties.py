"""What a model's parameters imply: persistence, long-run level, and the response to news."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, is_finite_number
from bayesvol._typing import Array
from bayesvol.data.dates import steps_word
from bayesvol.engine.dynamics import Values
from bayesvol.engine.threads import batches, thread_map
from bayesvol.posterior.basis import Basis
from bayesvol.posterior.draws import Draws
from bayesvol.posterior.quantity import Quantity
from bayesvol.pricing import stability

_SHOCKS = np.arange(-20, 21) / 4
_DRAWS_FOR_A_HISTORY = 200
_NUMBERS_PER_BATCH = 2**18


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
    return Property(
        title.partition(":")[0],
        percent,
        title,
        chosen.label(main[:, None], "quantity", [name]),
        point,
        period=basis.period,
        notices=[notice] * bool(share),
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
        if basis.dynamics.variance_states > 1:  # the slowest root, which outlasts the others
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
                f"{type(basis.model).__name__} has no intercept method, so its long-run variance "
                "is not known. Add it, or look at a long forecast."
            )
        return np.where(np.abs(_persistence(basis, values)) < 1, basis.annualised(variance), np.inf)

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
        return basis.annualised(np.maximum(dynamics.variance(p, following, day), 0))

    chosen, main, point = basis.both(compute, None)
    today = basis.annualised(variance)
    return NewsImpact(
        f"News impact: the next {basis.period}'s annualised volatility after a shock of so many "
        f"standard deviations, from a volatility of {today:.1%}",
        chosen.label(main, "shock", grid),
        point[0],
        period=basis.period,
        before={"today": today, "return_less_mean": grid * math.sqrt(variance)},
    )


def variance_risk(basis: Basis, dates: Any, draws: int | None, correlation: bool) -> Property:
    """Give the volatility of variance, or its correlation with the return."""
    dynamics, rows, spec = basis.dynamics, basis.rows(dates), basis.model._spec
    if not spec.has_expected_variance:
        raise InputError(
            f"The variance of {basis.model._title()} has no finite moments. Use errors='normal' "
            "or 'ged'."
        )

    def one_batch(values: Array) -> Array:
        p = dynamics.layout.name_values(values.T[..., None, None])
        state = tuple(np.moveaxis(basis.states(values, rows)[..., None], -2, 0))
        days = vars(basis.days(values, rows, events=False))
        day = Values((name, np.asarray(x)[..., None]) for name, x in days.items())
        shocks, weights = dynamics.quadrature(p)
        following = dynamics.variance(
            p, dynamics.advance(p, state, day, shocks, "physical")[0], day
        )
        surprise = following - (following * weights).sum(-1, keepdims=True)
        spread = np.sqrt((surprise**2 * weights).sum(-1))
        if correlation:
            comoment = (surprise * shocks[0] * weights).sum(-1)
            return np.where(spread > 0, comoment / np.where(spread > 0, spread, 1), 0.0)
        return spread * math.sqrt(basis.periods_per_year) / basis.constants["scale"] ** 2

    def compute(some: Draws) -> Array:
        parts = batches(len(some), max(_NUMBERS_PER_BATCH // (64 * len(rows)), 1))
        return np.concatenate(list(thread_map(lambda part: one_batch(some.values[part]), parts)))

    thinned = _DRAWS_FOR_A_HISTORY if draws is None and len(rows) > 1 else draws
    chosen, main, point = basis.both(compute, thinned)
    endless = 1 - np.mean(
        spec.has_variance_of_variance(dynamics.layout.name_values(chosen.values.T))
    )
    notice = (
        f"For {endless:.0%} of the draws the errors have no fourth moment, so the variance of "
        "variance is infinite, and this figure rests on where its integral is cut off."
    )
    period = basis.period
    title = (
        f"Leverage correlation: that of the next {period}'s return with the variance it leads to"
        if correlation
        else f"Volatility of variance, annualised: of the decimal variance of one {period}"
    )
    return Property(
        title.partition(":")[0],
        False,
        title,
        chosen.label(main, "date", pd.Index(basis.index[rows]).to_numpy()),
        point[0],
        period=period,
        notices=[notice] * bool(endless),
    )
