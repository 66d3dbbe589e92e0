"""The one adapter from a `StateModel` to the engine.

It adds the mean, the error law and the events to a model's formulas, and flattens their states.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesvol._messages import InputError
from bayesvol._typing import Array, Real
from bayesvol.data.realized.measures import MEASURES
from bayesvol.engine.dynamics import Dynamics, Layout, Measure, State, Values
from bayesvol.engine.maths import log, sqrt
from bayesvol.engine.vectors import Vector
from bayesvol.spec.drivers import SQUARED_RETURNS, Driver, regressor
from bayesvol.spec.errors import ERROR_LAWS, NORMAL_MIXTURE, ErrorLaw, Today, hermite_rule
from bayesvol.spec.events import EventDays
from bayesvol.spec.laws import Law, Mixture
from bayesvol.spec.long_run import Component
from bayesvol.spec.means import Mean
from bayesvol.spec.parameters import Parameter, require_distinct

if TYPE_CHECKING:
    from bayesvol.models.state_model import Named, Rule, StateModel


def along_resting(model: StateModel, p: Values, state: Values, day: Values, *ends: Real) -> Named:
    """Move a state as far as the state at rest moves between two variances."""
    start, end = (model.resting(p, variance, day) for variance in ends)
    return {name: state[name] + (end[name] - start[name]) for name in model.states}


def over_the_sample(value: Real) -> Array:
    """Average what may vary by day, and keep the last axis."""
    return np.mean(np.atleast_1d(value), axis=-1, keepdims=True)


class _SeenDay(Values):
    @cached_property
    def z(self) -> Real:
        return self.shock / sqrt(self.variance)


class _Today(Today):
    """A day before its return. What is *ordinary* is without the factor of events."""

    def __init__(self, dynamics: StateDynamics, p: Values, state: State, day: Values) -> None:
        self._dynamics, self._model, self._columns = dynamics, dynamics.model, day
        self.p, self.lags = p, state[dynamics.lags]
        self.day, self.state = dynamics.known(p, day), dynamics.named(state)
        self.inverse_event_factor = day.events if dynamics.has_factor else 1.0  # 1 / S
        if dynamics.adds_along_resting:
            own = self._model.variance(p, self.state, self.day)
            moved = along_resting(self._model, p, self.state, self.day, own, own + self.day.added)
            self.state = Values(moved)

    def with_events(self, variance: Real) -> Real:
        return variance * (1 / self._columns.events**2) if self._dynamics.has_factor else variance

    @cached_property
    def ordinary_variance(self) -> Real:
        return self._model.variance(self.p, self.state, self.day)

    @cached_property
    def variance(self) -> Real:
        return self.with_events(self.ordinary_variance)

    @cached_property
    def rate(self) -> Real:
        return self._columns.rate

    @cached_property
    def mean(self) -> Real:
        lagged = (self.p[x.name] * r for x, r in zip(self._dynamics.ar, self.lags, strict=True))
        return sum(lagged, self._dynamics.mean(self.p, self.variance, self.rate))

    @cached_property
    def components(self) -> tuple[Vector, Vector]:  # type: ignore[override]
        """The weights of a mixture, and each variance over that of the whole."""
        mixture = self._model.laws(self.p, self.state, self.seen([self.mean]))["returns"]
        assert isinstance(mixture, Mixture)
        return Vector(mixture.weights), Vector(mixture.variances) / self.ordinary_variance

    def seen(self, observed: Iterable[Real], shift: Real = 0.0) -> Values:
        """Give the day with its first observables. The rest hold 1, which no law may read."""
        names = self._dynamics.layout.observables
        named = dict.fromkeys(names, 1.0) | dict(zip(names, observed, strict=False))
        returns, shock = named["r"], named["r"] - self.mean
        if self._dynamics.has_factor:
            shock = shock * self.inverse_event_factor
            returns = self.mean + shock
            if "realized" in named:
                named["realized"] = named["realized"] * self.inverse_event_factor**2
        own = {"returns": returns, "shock": shock, "variance": self.ordinary_variance}
        return _SeenDay(vars(self.day) | named | own | {"shift": shift})

    @cached_property
    def recorded(self) -> Values:
        """The day with the observables of the data."""
        return self.seen(self._columns[name] for name in self._dynamics.layout.observables)

    def laws(self, seen: Values) -> dict[str, Law]:
        """Give the law of each further observable, in order."""
        names = self._model.observes[1:]
        laws = self._model.laws(self.p, self.state, seen) if names else {}
        return {name: law for name in names if isinstance(law := laws[name], Law)}

    def rescaled(self, name: str, value: Real) -> Real:
        """Put the factor of events back into a further observable."""
        return self.with_events(value) if name == "realized" else value


@dataclass(eq=False, repr=False, kw_only=True)
class StateDynamics(Dynamics):
    """A model's public members, and what its options and its data add to them.

    The states are the model's own, with the mean's past returns after those of the variance.
    """

    model: StateModel
    step_states: Callable[[Values, Values, Values], Named]
    family: Hashable  # equal for two models only if their formulas are
    constants: tuple[str, ...]
    reported: tuple[str, ...]
    mean: Mean
    ar: tuple[Parameter, ...]
    errors: ErrorLaw
    start: str | float
    component: Component | None
    regressors: tuple[Driver, ...]
    events: EventDays | None

    def __post_init__(self) -> None:
        model, events, component = self.model, self.events, self.component
        self._names, self.without_data = tuple(model.states), dict(model.default_constants)
        self.measures = tuple(name for name in model.observes if name in (*MEASURES, "macro"))
        self.drivers = component.drivers if component else ()
        self._inputs = tuple(regressor(name, 0, True, is_input=True) for name in model.inputs)
        series = (*self.drivers, *self._inputs, *self.regressors)
        self.sources: tuple[Driver | EventDays, ...] = (*series, events) if events else series
        self.terms = tuple(source.term for source in self.sources)
        self.has_factor = events is not None and events.multiplies
        self._added = [one.term.name for one in self.regressors if not one.interacts]
        if events is not None and not self.has_factor:
            self._added.append(events.term.name)
        self.adds_along_resting = bool(self._added) and model.added_power is None
        self.own_parameters = (*model.parameters, *([component.level] if component else []))
        self.parameters = (
            *self.mean.parameters,
            *self.ar,
            *self.own_parameters,
            *(parameter for source in self.sources for parameter in source.parameters),
            *self.errors.parameters,
        )
        self._lay_out()
        self.state_is_variance = len(self.layout.states) == 1 and model.variance_states == 1
        start = self.start if isinstance(self.start, str) else "sample"  # a number is a constant
        forms = tuple((term.multiplies, term.endogenous) for term in self.terms)
        tau = component and (component.in_logs, component.weights)
        self.identity = (self.family, self.mean, self.errors, start, self.layout, forms, tau)

    def _lay_out(self) -> None:
        """Try the formulas once, to learn which states are vectors and which laws there are."""
        model, names = self.model, tuple(parameter.name for parameter in self.parameters)
        returns = [f"r_{i + 1}" for i in range(len(self.ar))]
        constants = ("scale", *self.constants, *(f"start_{name}" for name in returns))
        require_distinct(names, constants)
        observables, terms = ("r", *model.observes[1:]), tuple(term.name for term in self.terms)
        self.layout = Layout(names, constants, (), observables, ("rate",), 0, terms)
        p, day = self.guessed_values(), self.trial_day()
        with np.errstate(all="ignore"):
            rest = self._complete(model.resting(p, np.float64(1), self.known(p, day)), "resting")
            self._lengths = {name: len(x) for name, x in rest.items() if isinstance(x, Vector)}
            first = sum(self._lengths.get(x, 1) for x in self._names[: model.variance_states])
            self.variance_states, self.lags = first, slice(first, first + len(returns))
            today = _Today(self, p, self._flat(rest), day)
            self.trial_laws = model.laws(p, today.state, today.seen([0.5]))
        if not isinstance(self.trial_laws, dict):
            raise InputError(f"laws must give a dict of laws by series; got {self.trial_laws!r}.")
        if "returns" in self.trial_laws:
            if self.errors is not ERROR_LAWS["normal"]:
                name = type(model).__name__
                raise InputError(f"{name} has its own law for the returns. Leave out errors=.")
            self.errors = NORMAL_MIXTURE
        self.resamples = any(getattr(x, "is_resampled", False) for x in self.trial_laws.values())
        states = [entry for name in self._names for entry in self._entries(name)]
        states[first:first], noises = returns, self.errors.noises + len(observables) - 1
        self.layout = replace(self.layout, states=tuple(states), noises=noises)

    def guessed_values(self) -> Values:
        """Give values that suit returns of variance 1."""
        guesses = {one.name: np.float64(np.ravel(one.guess)[0]) for one in self.parameters}
        return Values(dict.fromkeys(self.layout.constants, np.float64(1)) | guesses)

    def trial_day(self) -> Values:
        """Give a quiet day on which each input is 1."""
        return self.quiet_day() | {one.term.name: 1.0 for one in self._inputs}

    def _entries(self, name: str) -> list[str]:
        if name not in self._lengths:
            return [name]
        return [f"{name}[{i}]" for i in range(self._lengths[name])]

    def _complete(self, state: Named, formula: str) -> Named:
        if not isinstance(state, dict) or set(state) != set(self._names):
            found = list(state) if isinstance(state, dict) else f"a {type(state).__name__}"
            raise InputError(
                f"{formula} must give a dict with each of the states {list(self._names)}, "
                f"and gives {found}."
            )
        return state

    def _flat(self, named: Named, lags: Sequence[Real] = (), formula: str = "resting") -> State:
        """Put the model's states in order, with these past returns, or else zeros."""
        named, state = self._complete(named, formula), list[Real]()
        for name in self._names:
            entries = named[name].items if isinstance(named[name], Vector) else (named[name],)
            if len(entries) != self._lengths.get(name, 1):
                raise InputError(
                    f"{formula} gives {name} a length of {len(entries)}, where resting gives it "
                    f"{self._lengths.get(name, 1)}."
                )
            state += entries
        lags = lags if len(lags) else (0.0,) * len(self.ar)
        return (*state[: self.lags.start], *lags, *state[self.lags.start :])

    def named(self, state: State) -> Values:
        """Give the model's own states by name."""
        entries, named = iter((*state[: self.lags.start], *state[self.lags.stop :])), {}
        for name in self._names:
            taken = [next(entries) for _ in range(self._lengths.get(name, 1))]
            named[name] = Vector(taken) if name in self._lengths else taken[0]
        return Values(named)

    def known(self, p: Values, day: Values) -> Values:
        """Give what the formulas may know of a day before it starts."""
        known = {name: day[name] for name in self.layout.terms}
        known |= {one.name: day[one.term.name] for one in self._inputs}
        added = [day[name] for name in self._added]
        known["added"] = sum(added[1:], added[0]) if added else 0.0
        if self.component:
            known["tau"] = self.component.tau(p, day)
        return Values(known)

    def _own_variance(self, known: Values, variance: Real) -> Real:
        """Take out of a day's variance what the adapter puts into the model's own."""
        ordinary = variance * known.events**2 if self.has_factor else variance
        return ordinary - known.added if self.adds_along_resting else ordinary

    def resting(self, p: Values, day: Values, variance: Real) -> State:
        known = self.known(p, day)
        return self._flat(self.model.resting(p, self._own_variance(known, variance), known))

    def initial(self, p: Values, day: Values) -> State:
        additions = self.terms[len(self.drivers) + len(self._inputs) :]
        quiet = day | {term.name: float(term.multiplies) for term in additions}
        known = self.known(p, quiet)
        state = self.model.initial(p, known)
        if set(state) != set(self._names):
            state = self._started(p, quiet, known) | state
        return self._flat(state, [p[f"start_r_{i + 1}"] for i in range(len(self.ar))], "initial")

    def _started(self, p: Values, day: Values, known: Values) -> Named:
        """Give the first state that the option ``start`` names."""
        model = self.model
        if self.start == "long-run":
            return model.resting(p, model.long_run_variance(p, known), known)
        if self.start != "presample":
            level = p.omega if self.start == "intercept" else p.start_variance
            return model.resting(p, level, known)
        h = p.excess_variance + (p.excess_mean - self.mean(p, p.excess_variance, 0.0)) ** 2
        before = self._flat(model.resting(p, h, known))
        # The sign of day zero's shock is unknown, so take the mean over both.
        others, size = (0.0,) * (len(model.observes) - 1), self.variance_states
        up, down = (self.simulate_day(p, before, day, (z, *others), "physical")[0] for z in (1, -1))
        means = ((x + y) / 2 for x, y in zip(up[:size], down, strict=False))
        return vars(self.named((*means, *before[size:])))

    def variance(self, p: Values, state: State, day: Values) -> Real:
        return _Today(self, p, state, day).variance

    def step(self, p: Values, state: State, day: Values) -> State:
        today = _Today(self, p, state, day)
        following = self.step_states(p, today.state, today.recorded)
        return self._flat(following, (day.r, *today.lags)[:-1], "step")

    def expected_step(self, p: Values, state: State, day: Values) -> State | None:
        today = _Today(self, p, state, day)
        known = today.day | {"variance": today.ordinary_variance}
        if (following := self.model.expected_step(p, today.state, known)) is None:
            return None
        lags = (today.mean, *today.lags[:-1]) if today.lags else ()
        return self._flat(following, lags, "expected_step")

    def log_density_parts(self, p: Values, state: State, day: Values) -> dict[str, Real]:
        today, parts = _Today(self, p, state, day), {}
        explained = self.model.likelihood_of or self.model.observes
        if "returns" in explained:
            parts["returns"] = self.errors.log_density_on(p, today, day.r - today.mean)
        for name, law in today.laws(today.recorded).items():
            if name in explained:
                parts[name] = law.log_density(today.recorded[name])
                if name == "realized" and self.has_factor:
                    parts[name] = parts[name] + 2 * law.power * log(day.events)
        return parts

    def log_density(self, p: Values, state: State, day: Values) -> Real:
        first, *others = self.log_density_parts(p, state, day).values()
        return sum(others, first)

    def density_of(self, part: str) -> str:
        law = self.trial_laws.get(part)
        if not isinstance(law, Law) or law.is_resampled:
            return f"the signed root of {part}" if getattr(law, "power", 1) == 0.5 else part
        before = self.model.observes[1 : self.model.observes.index(part)]
        return f"{part} given {' and '.join(('the return', *before))}"

    def residuals(self, p: Values, state: State, day: Values) -> tuple[Real, ...]:
        today = _Today(self, p, state, day)
        laws = today.laws(today.recorded).items() if self.model.observes[1:] else ()
        others = (law.shock(today.recorded[name]) for name, law in laws)
        return ((day.r - today.mean) / sqrt(today.variance), *others)

    def standardised(self, p: Values, pool: Array) -> Array:
        standard = np.vstack([super().standardised(p, pool[:1]), pool[1:]])
        if (own := self.model.standardised(p, standard)) is not None:
            return own
        for row, name in enumerate(self.model.observes):
            if isinstance(law := self.trial_laws.get(name), Law):
                standard[row] = law.standardised(pool[row])
        return standard

    def correlated(self, p: Values, z: Real, normals: Iterable[Real]) -> tuple[Real, ...]:
        """Give all of a day's shocks, from the return's and independent normal numbers."""
        if self.model.shock_correlation is None:
            return (z, *normals)
        rho = p[self.model.shock_correlation]
        return (z, *(rho * z + sqrt(1 - rho**2) * x for x in normals))

    def shocks(self, p: Values, noise: tuple[Real, ...]) -> tuple[Real, ...]:
        count = self.errors.noises
        return self.correlated(p, self.errors.draw(p, noise[:count]), noise[count:])

    def return_shocks(
        self, p: Values, state: State, day: Values, normals: Callable[[int], tuple[Real, ...]]
    ) -> Real:
        law = self.law_values(p, state, day, "physical")
        return self.errors.draw(law, normals(self.errors.noises))

    def quadrature(self, p: Values) -> Rule:
        return self.model.quadrature(p) or self.with_further_shocks(p, *self.errors.quadrature(p))

    def with_further_shocks(self, p: Values, z: Array, weights: Array) -> Rule:
        """Extend a rule for the return's shock, along its last axis, over those of other series."""
        (nodes, shares), rule = hermite_rule(5), [z]
        for _ in self.model.observes[1:]:
            size = weights.shape[-1]
            rule = [*(np.repeat(x, len(nodes), axis=-1) for x in rule), np.tile(nodes, size)]
            weights = np.repeat(weights, len(nodes), axis=-1) * np.tile(shares, size)
        return self.correlated(p, rule[0], rule[1:]), weights

    def law_values(self, p: Values, state: State, day: Values, measure: Measure) -> Values:
        return self.errors.values_on(p, _Today(self, p, state, day), measure)

    def variance_ratio(self, p: Values, state: State, day: Values, measure: Measure) -> Real:
        ratio = super().variance_ratio(p, state, day, measure)
        return self.errors.variance_ratio(p, _Today(self, p, state, day), ratio, measure)

    def observe(
        self, p: Values, state: State, day: Values, shocks: tuple[Real, ...], measure: Measure
    ) -> tuple[tuple[Real, ...], Real]:
        today = _Today(self, p, state, day)
        h = today.variance * self.variance_ratio(p, state, day, measure)
        r, earned = self.errors.simulate_day(p, today, h, shocks[0], measure)
        observed = [r]
        for name, shock in zip(self.model.observes[1:], shocks[1:], strict=True):
            shift = today.seen([r]).z - shocks[0] if measure == "duan" else 0.0
            law = today.laws(today.seen(observed, shift))[name]
            value = law.value(shock if measure == "physical" else shock + law.shift)
            observed.append(today.rescaled(name, value))
        return tuple(observed), earned

    def expectations(self, p: Values, state: State, day: Values) -> tuple[Real, ...]:
        if not self.measures:
            return ()
        today = _Today(self, p, state, day)
        stated = self.model.expectations(p, today.state, today.day)
        return tuple(
            today.rescaled(name, stated[name]) if name in stated else self._integrated(today, name)
            for name in self.measures
        )

    def _integrated(self, today: _Today, name: str, *observed: Real) -> Real:
        """Average a series' mean over the shocks that come before it, each taken as normal."""
        upcoming = self.model.observes[len(observed)]
        law = today.laws(today.seen(observed))[upcoming] if observed else None
        if law and upcoming == name:
            return today.rescaled(name, law.expectation)

        def value(shock: float) -> Real:
            if law is None:
                return today.mean + sqrt(today.variance) * shock
            return today.rescaled(upcoming, law.value(0.0 if law.is_resampled else shock))

        nodes, weights = (x.tolist() for x in hermite_rule(3 if law else 7))
        means = (self._integrated(today, name, *observed, value(x)) for x in nodes)
        return sum(weight * mean for weight, mean in zip(weights, means, strict=True))

    def clip_variance(self, p: Values, state: State, day: Values, floor: Real, cap: Real) -> State:
        own, known = self.named(state), self.known(p, day)
        limits = self._own_variance(known, floor), self._own_variance(known, cap)
        moved = self.model.clip_variance(p, own, known, *limits)
        return self._flat(vars(own) | moved, state[self.lags], "clip_variance")

    def scale_variance(self, p: Values, state: State, day: Values, factor: Real) -> State:
        own = self.named(state)
        moved = self.model.scale_variance(p, own, self.known(p, day), factor)
        return self._flat(vars(own) | moved, state[self.lags], "scale_variance")

    def variance_parts(self, p: Values, state: State, day: Values) -> dict[str, Real]:
        today = _Today(self, p, state, day)
        parts = self.model.variance_parts(p, today.state, today.day)
        return {name: today.with_events(x) for name, x in parts.items()}

    def persistence(self, p: Values) -> Real | None:
        return self.model.persistence(p)

    def decay(self, p: Values) -> Real | None:
        if (own := self.model.shock_decay(p)) is not None or self.model.variance_states:
            return own
        stated = self.persistence(p)  # of states that are no variances, it is all that is known
        return (math.nan if stated is None else stated) + 0 * p.scale

    def decay_from_rest(
        self, p: Values, state: State, day: Values, expected: Callable[[State], Array]
    ) -> Array | None:
        """Move each state in turn as ``resting`` does at a high variance, and a vector as a whole.

        The decay is the spectral radius of the responses, and at least the stated persistence.
        """
        if self.model.variance_states or self.model.shock_decay(p) is not None:
            return None
        level, size = self.variance(p, state, day) + 0 * p.scale, self.variance_states
        rests = (self.resting(p, day, times * level) for times in (10, 20))
        start, end = (np.hstack([x + 0 * level for x in rest]) for rest in rests)
        owners = np.array([entry.partition("[")[0] for entry in self.layout.states])
        moves = np.array([(end - start) * (owners == name) for name in self._names])
        base, *moved = (expected(tuple(x.T[..., None])) for x in (start, *(start + moves)))
        along = np.einsum("ide,jde->dij", moves[..., :size], np.array(moved) - base)
        with np.errstate(all="ignore"):  # a state that does not move at rest responds with zero
            responses = np.nan_to_num(along / (moves**2).sum(-1).T[..., None], posinf=0, neginf=0)
        stated: Real = self.decay(p)
        return np.fmax(np.abs(np.linalg.eigvals(responses)).max(-1), stated[:, 0])

    def long_run_variance(self, p: Values, days: Values) -> Array | None:
        known = self.known(p, days)
        own = self.model.long_run_variance(p, known | {"added": over_the_sample(known.added)})
        if own is None or self.adds_along_resting:
            return None
        return np.atleast_1d(own * (1 / days.events**2) if self.has_factor else own).mean(axis=-1)

    def long_run_component(self, p: Values, day: Values) -> Real | None:
        return self.component.tau(p, day) if self.component else None

    def feedback_gain(self, p: Values, persistence: Real) -> Real:
        component = self.component
        if not component or not component.self_feeding or (own := self.persistence(p)) is None:
            return 0.0
        mean = (1 - own) / np.maximum(1 - persistence, 1e-12)
        return mean * sum(component.gain(p, one) for one in component.self_feeding)

    def _feeding(self, observed: tuple[Real, ...], squared_return: Real) -> tuple[Real, ...]:
        named = dict(zip(self.layout.observables, observed, strict=True))
        named[SQUARED_RETURNS] = squared_return
        return tuple(named[driver.fed_by] for driver in self.drivers if driver.fed_by)

    def feedback(self, observed: tuple[Real, ...]) -> tuple[Real, ...]:
        return self._feeding(observed, observed[0] ** 2)

    def expected_feedback(self, p: Values, state: State, day: Values) -> tuple[Real, ...]:
        if not self.endogenous_terms:
            return ()
        calm = self.observe(p, state, day, (0.0,) * len(self.layout.observables), "physical")[0]
        return self._feeding(calm, calm[0] ** 2 + self.variance(p, state, day))

    def log_mgf_step(
        self, p: Values, z: Real, loadings: State, measure: Measure
    ) -> tuple[Real, State] | None:
        is_refused = (
            self.terms
            or self.ar
            or not (self.errors is ERROR_LAWS["normal"] or self.errors.enters_the_step)
            or not (measure == "unshifted" or self.mean.prices_risk)
            or (self.has_variance_ratio and not self._mgf_reads_variance_ratio)
        )
        found = None if is_refused else self.model.log_mgf_step(p, z, self.named(loadings), measure)
        return None if found is None else (found[0], self._flat(found[1], (), "log_mgf_step"))

    @cached_property
    def _mgf_reads_variance_ratio(self) -> bool:
        p, loadings = self.guessed_values(), self.named((0.01,) * len(self.layout.states))
        trials = (p | {"variance_ratio": ratio} for ratio in (1.0, 1.5))
        found = (self.model.log_mgf_step(one, 0.3, loadings, "unshifted") for one in trials)
        return len({x and (x[0], *self._flat(x[1])) for x in found}) > 1

    def remarks(self, p: Values) -> list[str]:
        return self.model.remarks(p)
