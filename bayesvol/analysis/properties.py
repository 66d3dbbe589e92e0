"""What a model's parameters imply: persistence, long-run level, the response to news and events."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesvol._importing import xr
from bayesvol._messages import InputError, is_finite_number
from bayesvol._typing import Array, Axes, Numbers
from bayesvol.data.dates import steps_word
from bayesvol.data.events import form_of
from bayesvol.engine.dynamics import Dynamics, Values
from bayesvol.plots import quantities as plots
from bayesvol.plots.marks import Spread
from bayesvol.posterior import methods, simulation
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.quantity import Quantity

_SHOCKS = np.arange(-20, 21) / 4
_EDGE = 2e-6  # just beyond the margin that an estimate keeps from a unit root


class Property(Quantity):
    """One number for each draw, or for each draw and date. The summary adds the median."""

    def __init__(
        self,
        title: str,
        draws: xr.DataArray,
        point: Array,
        period: str,
        notices: Sequence[str],
        percent: bool = False,
        facts: Sequence[str] = (),
    ) -> None:
        super().__init__(title, draws, point, period=period, notices=notices)
        self._percent = percent
        self._facts += facts

    def _extras(self, prob: float) -> dict[str, Array]:
        return {"median": np.median(self.draws, axis=(0, 1))}

    def _draw(self, ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
        plots.one_figure(ax, table, spread, self._title.partition(":")[0], self._percent)


class NewsImpact(Quantity):
    """Tomorrow's annualised volatility. ``draws`` has chain, draw and today's shock."""

    _draw = staticmethod(plots.news_impact)


class EventEffects(Quantity):
    """Each ``delta``. ``draws`` has chain, draw, and an item for each kind and day."""

    def __init__(self, draws: xr.DataArray, point: Array, period: str, multiplies: bool) -> None:
        meaning = "what the recursion gains, in its units"
        if multiplies:
            meaning = "the share by which volatility rises"
        super().__init__(f"Event effects: {meaning}", draws, point, period=period)
        self._multiplies = multiplies

    def _extras(self, prob: float) -> dict[str, object]:
        return {"above_zero": (self.draws.to_numpy() > 0).mean(axis=(0, 1))}

    def _draw(self, ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
        plots.event_effects(ax, table, spread, self._multiplies)


def single(
    posterior: Posterior,
    name: str,
    title: str,
    compute: Callable[[Draws], Array],
    *,
    percent: bool = False,
    is_at_edge: bool = False,
    facts: Sequence[str] = (),
) -> Property:
    """Compute one number for each draw; it is infinite where the model is not stationary."""
    with np.errstate(all="ignore"):
        chosen, main, point = posterior.evaluate(compute, None)
    notices, infinite = [], np.isinf(main).mean()
    if chosen.is_posterior and 0 < infinite < 1:
        notices.append(
            f"The {name} is infinite for {100 * infinite:.3g}% of the draws, whose persistence is "
            "1 or more."
        )
    elif infinite:
        notices.append(f"The {name} is infinite, since the persistence is 1 or more.")
    if percent and (zero := np.mean(main == 0)):
        which = f" for {100 * zero:.3g}% of the draws" if chosen.is_posterior else ""
        notices.append(
            f"The {name} is given as zero{which}: the intercepts keep no variance above it."
        )
    if is_at_edge:
        notices.append(
            f"The point estimate sits at the edge of stationarity, so its {name} is as good as "
            "infinite, and its size means nothing."
        )
    draws = chosen.label(main[:, None], "quantity", [name])
    return Property(title, draws, point, posterior.period, notices, percent, facts)


def point_estimate(posterior: Posterior) -> pd.Series:
    """Give the point estimate of every parameter."""
    names = parameter_index(posterior)
    return pd.Series(posterior.point.values[0, : len(names)], names, name="value", copy=True)


def parameter_index(posterior: Posterior) -> pd.Index:
    """Give the labels of every parameter."""
    return _index(posterior.dynamics.layout.parameters).copy()


@functools.cache
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names, name="parameter")  # which takes far longer than a copy


def _persistence(posterior: Posterior, draws: Draws) -> Array:
    """Parameters that were calibrated on residuals persist as they do on those."""
    stated, dynamics = _stated_persistence(posterior, draws.values), posterior.dynamics
    if posterior.defaults.method != "fhs" or dynamics.variance_states > 1 or dynamics.measures:
        return stated
    pools = simulation.residual_pools(posterior, draws, range(len(draws)), 0)
    return methods.persistence(posterior, "physical", draws.values, pools)


def _stated_persistence(posterior: Posterior, values: Array) -> Array:
    found = posterior.dynamics.persistence(posterior.dynamics.layout.name_values(values.T))
    if found is None:
        raise InputError(f"{posterior.spec.name} has no persistence method. Add it.")
    return np.broadcast_to(found, len(values))


def sits_at_the_edge(posterior: Posterior) -> bool:
    """Tell whether a condition for stationarity only just holds at the point estimate."""
    p = posterior.dynamics.layout.name_values(posterior.point.values[0]) | posterior.constants
    return any(0 < x.slack(p) < _EDGE for x in posterior.spec.constraints if x.strict)


def long_run_variance(dynamics: Dynamics, p: Values, day: Values) -> float | None:
    """Give the unconditional variance of one draw, if it has one."""
    persistence = dynamics.persistence(p)
    if persistence is None or not abs(persistence) < 1:
        return None
    arrays = (
        Values((name, np.reshape(x, (1, 1))) for name, x in vars(one).items()) for one in (p, day)
    )
    with np.errstate(all="ignore"):
        variance = dynamics.long_run_variance(*arrays)
    return None if variance is None else float(variance[0])


def warnings_on_level(posterior: Posterior) -> list[str]:
    """Word a long-run volatility so far below the sample's that forecasts sink toward it."""
    dynamics = posterior.dynamics
    p = dynamics.layout.name_values(posterior.point.values[0])
    level = None if dynamics.terms else long_run_variance(dynamics, p, dynamics.quiet_day())
    sample = posterior.constants["deviation"] ** 2
    if level is None or not level < sample / 3:
        return []
    return [
        f"The estimates lead to a long-run volatility of "
        f"{posterior.annualised(max(level, 0)):.1%}, and the sample's is "
        f"{posterior.annualised(sample):.1%}. Long forecasts and prices may be "
        "far too low: compare another form of the model."
    ]


def _what_decays(posterior: Posterior) -> str:
    return "the short-run part" if posterior.spec.long_run_terms else "the variance"


def persistence(posterior: Posterior) -> Property:
    """Give the persistence, as ``Result.persistence`` describes."""
    title = (
        f"Persistence: {_what_decays(posterior)} reverts to its long-run level if this is below 1"
    )
    return single(posterior, "persistence", title, lambda draws: _persistence(posterior, draws))


def half_life(posterior: Posterior) -> Property:
    """Give the half-life, as ``Result.half_life`` describes."""

    def compute(draws: Draws) -> Array:
        values, decay = draws.values, np.abs(_persistence(posterior, draws))
        if len(posterior.dynamics.layout.states) > 1:  # the slowest root, which outlasts the others
            roots = methods.persistence(posterior, "physical", values, None)
            decay = np.where(decay < 1, roots, decay)
        return np.where(decay < 1, math.log(0.5) / np.log(decay), np.inf)

    is_at_edge = bool(0 < 1 - _persistence(posterior, posterior.point)[0] < _EDGE)
    title = (
        f"Half-life, in {steps_word(posterior.period)}: the time in which a shock to "
        f"{_what_decays(posterior)} halves"
    )
    return single(posterior, "half-life", title, compute, is_at_edge=is_at_edge)


def long_run_volatility(posterior: Posterior, facts: Sequence[str] = ()) -> Property:
    """Give the unconditional volatility, as ``Result.long_run_volatility`` describes."""
    dynamics = posterior.dynamics
    rows = np.arange(len(posterior.index) if dynamics.terms else 1) - 1

    def one_batch(values: Array) -> Array:
        p = dynamics.layout.name_values(values.T[..., None])
        variance = dynamics.long_run_variance(p, posterior.days(values, rows))
        if variance is None:
            cure = ", or give the model long_run_variance, or a VarianceModel an intercept method"
            if posterior.spec.is_built_in:
                cure = ""
            raise InputError(
                f"The long-run variance of {posterior.spec.title} has no closed form. Look at a "
                f"long forecast{cure}."
            )
        return np.maximum(variance, 0)

    def compute(draws: Draws) -> Array:
        variance, found = draws.in_batches(one_batch, 200), _persistence(posterior, draws)
        variance = variance * ((1 - _stated_persistence(posterior, draws.values)) / (1 - found))
        return np.where(np.abs(found) < 1, posterior.annualised(variance), np.inf)

    what = "the root of the unconditional variance"
    if posterior.spec.long_run_terms:
        what = "the root of the sample's mean tau, with the short-run part at its mean"
    if not posterior.spec.has_expected_variance:
        what = "the geometric mean, since under these errors the mean variance is infinite"
    name, title = "long-run volatility", f"Long-run volatility, annualised: {what}"
    is_at_edge = sits_at_the_edge(posterior)
    return single(posterior, name, title, compute, percent=True, is_at_edge=is_at_edge, facts=facts)


def news_impact(
    posterior: Posterior, shocks: Numbers | None, volatility: float | None
) -> NewsImpact:
    """Give the news-impact curve, as ``Result.news_impact`` describes."""
    listed = np.ravel(np.array(_SHOCKS if shocks is None else shocks, dtype=object))
    if not len(listed) or not all(map(is_finite_number, listed)):
        raise InputError(f"shocks must be numbers, in standard deviations; got {shocks!r}.")
    if volatility is not None and not (is_finite_number(volatility) and 0 < volatility < 5):
        raise InputError(
            f"volatility must be an annualised decimal, such as 0.2; got {volatility!r}."
        )
    grid, dynamics = listed.astype(float), posterior.dynamics
    variance = posterior.constants["deviation"] ** 2
    variance = variance if volatility is None else (volatility / posterior.annualised(1.0)) ** 2

    def compute(some: Draws) -> Array:
        state, day = posterior.typical_state(some.values, variance)
        p = dynamics.layout.name_values(some.values.T[..., None])
        others = (0.0,) * (len(dynamics.layout.observables) - 1)
        following = dynamics.simulate_day(p, state, day, (grid, *others), "physical")[0]
        return posterior.annualised(np.maximum(dynamics.variance(p, following, day), 0 * grid))

    chosen, main, point = posterior.evaluate(compute, None)
    is_flat = bool(dynamics.measures and np.ptp(grid) and not np.ptp(main, axis=1).any())
    flat = "The curve is flat: news reaches this model's variance only through its other series."
    today = posterior.annualised(variance)
    return NewsImpact(
        f"News impact: the next {posterior.period}'s annualised volatility after a shock of so "
        f"many standard deviations, from a volatility of {today:.1%}",
        chosen.label(main, "shock", grid),
        point[0],
        period=posterior.period,
        before={"today": today, "return_less_mean": grid * math.sqrt(variance)},
        notices=[flat] if is_flat else [],
    )


def event_effects(posterior: Posterior) -> EventEffects:
    """Gather the effects by kind and day."""
    if (events := posterior.require_data("event_effects()").observations.context.events) is None:
        raise InputError("This fit has no events. Pass events= to fit or qmle.")
    form, names = form_of(events), posterior.dynamics.layout.values
    columns = [names.index(f"delta_{name}") for name in form.indicators]
    chosen, main, point = posterior.evaluate(lambda some: some.values[:, columns], None)
    codes = np.divmod(np.arange(len(columns)), len(form.days))
    items = pd.MultiIndex([form.kinds, form.days], codes, names=["kind", "day"])
    multiplies = form.effect == "multiplicative"
    return EventEffects(chosen.label(main, "item", items), point[0], posterior.period, multiplies)
