"""What the engine needs to know of a model."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import astuple, dataclass
from types import MappingProxyType
from typing import Literal, TypeAlias

import numpy as np

from bayesvol._typing import Array, Real
from bayesvol.engine import maths
from bayesvol.engine.recording import Symbols, Unknown, fingerprint
from bayesvol.engine.vectors import UNROLLED

State: TypeAlias = tuple[Real, ...]

# Under "duan" the step sees the risk-neutral return; under "unshifted", the physical one.
Measure: TypeAlias = Literal["physical", "duan", "unshifted"]


class Values:
    """Named quantities, read as ``p.omega`` or ``p["omega"]``."""

    def __init__(self, items: Mapping[str, Real] | Iterable[tuple[str, Real]] = ()) -> None:
        vars(self).update(items)

    def __getattr__(self, name: str) -> Real:
        raise AttributeError(f"There is no {name!r} here, only {', '.join(vars(self))}.")

    def __getitem__(self, name: str) -> Real:
        return getattr(self, name)

    def __or__(self, changes: Mapping[str, Real]) -> "Values":
        return Values({**vars(self), **changes})


@dataclass(frozen=True)
class Term:
    """An input that is a sum over data, or the exponential of that sum if it ``multiplies``.

    The ``arguments`` of a lagged term are the size of its effect, then those of its weights; of
    any other, its coefficients. An ``endogenous`` term sums data that a path goes on to make.
    """

    name: str
    arguments: Callable[[Values], tuple[Real, ...]]
    multiplies: bool
    lagged: bool = False
    endogenous: bool = False

    def link(self, total: Real) -> Real:
        return maths.exp(total) if self.multiplies else total

    def bounded_link(self, total: Real) -> Real:
        """Link a sum from a path that may explode, so that the product of terms stays finite."""
        return self.link(maths.minimum(maths.maximum(total, -60), 60) if self.multiplies else total)


@dataclass(frozen=True)
class Layout:
    """The names of a model's quantities, in the order that arrays hold them."""

    parameters: tuple[str, ...]
    constants: tuple[str, ...]  # fixed by the training data
    states: tuple[str, ...]
    observables: tuple[str, ...]  # each has one shock
    inputs: tuple[str, ...]  # known before the day that they belong to
    noises: int  # standard normal numbers that one day's shocks are made from
    terms: tuple[str, ...] = ()  # inputs that depend on the parameters

    @property
    def values(self) -> tuple[str, ...]:
        return self.parameters + self.constants

    @property
    def columns(self) -> tuple[str, ...]:
        return self.observables + self.inputs + self.terms

    def name_values(self, values: Real) -> Values:
        """Name the entries along the first axis of an array of values."""
        return Values((name, values[i]) for i, name in enumerate(self.values))

    def name_columns(self, data: Real) -> Values:
        """Name the entries along the first axis of an array of data."""
        return Values((name, data[i]) for i, name in enumerate(self.columns))

    def stack_values(self, named: Mapping[str, Real]) -> Array:
        """Put values in order along a last axis."""
        return np.stack(np.broadcast_arrays(*(named[name] for name in self.values)), -1) * 1.0

    def stack_series(self, named: Mapping[str, Array]) -> Array:
        """Put the observables and the inputs in order as ``series[column, day]``."""
        return np.array([named[name] for name in self.observables + self.inputs], dtype=float)


def state_rows(layout: Layout) -> list[range]:
    """Give the rows of each part of the state: a scalar, or a long vector ``x[0]``, ``x[1]``..."""
    parts, first = [], 0
    for _, names in itertools.groupby(layout.states, lambda name: name.partition("[")[0]):
        rows = range(first, first + len(list(names)))
        parts += [rows] if len(rows) > UNROLLED else [range(row, row + 1) for row in rows]
        first = rows.stop
    return parts


class Dynamics(ABC):
    """The formulas for one day of a model.

    Each is elementwise and written with ``maths``, so it runs as it stands on floats, arrays and
    symbols. ``p`` holds parameters and constants, and ``day`` that day's inputs and, once they
    are seen, its observables.
    """

    layout: Layout
    terms: tuple[Term, ...] = ()
    variance_states: int = 1  # how many of the first states carry the returns' variance forward
    state_is_variance: bool = False  # whether there is one state, and it is a positive variance
    reported: tuple[str, ...] = ()  # constants that are estimates, and are shown with the results
    measures: tuple[str, ...] = ()  # observables that are variances, and have ``expectations``
    without_data: Mapping[str, float] = MappingProxyType({})  # constants that paths need

    # Dynamics with equal identities have the same formulas, and share compiled code.
    identity: Hashable

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dynamics) and self.identity == other.identity

    @property
    def endogenous_terms(self) -> tuple[int, ...]:
        return tuple(i for i, term in enumerate(self.terms) if term.endogenous)

    def quiet_day(self) -> Values:
        """Give a day with zero for every series, on which no term has any effect."""
        day = Values(dict.fromkeys(self.layout.columns, 0.0))
        return day | {term.name: term.link(0.0) for term in self.terms}

    def resting(self, p: Values, day: Values, variance: Real) -> State:
        """Give the state in which the variance has stood at this level."""
        return self.clip_variance(p, (1.0,) * len(self.layout.states), day, variance, variance)

    @abstractmethod
    def initial(self, p: Values, day: Values) -> State:
        """Give the state of the first day."""

    @abstractmethod
    def step(self, p: Values, state: State, day: Values) -> State:
        """Give tomorrow's state, once today is seen."""

    @abstractmethod
    def log_density(self, p: Values, state: State, day: Values) -> Real:
        """Give the log density of today's observables."""

    @abstractmethod
    def variance(self, p: Values, state: State, day: Values) -> Real:
        """Give the variance of today's return."""

    @abstractmethod
    def residuals(self, p: Values, state: State, day: Values) -> tuple[Real, ...]:
        """Recover today's shocks: the inverse of ``observe`` under the physical measure."""

    @abstractmethod
    def shocks(self, p: Values, noise: tuple[Real, ...]) -> tuple[Real, ...]:
        """Turn standard normal noise into shocks with the model's own law."""

    @abstractmethod
    def observe(
        self, p: Values, state: State, day: Values, shocks: tuple[Real, ...], measure: Measure
    ) -> tuple[tuple[Real, ...], Real]:
        """Give the observables that ``step`` sees, and the decimal log return over the rate."""

    @abstractmethod
    def clip_variance(self, p: Values, state: State, day: Values, floor: Real, cap: Real) -> State:
        """Move a simulated state so that its variance lies between the floor and the cap."""

    def simulate_day(
        self, p: Values, state: State, day: Values, shocks: tuple[Real, ...], measure: Measure
    ) -> tuple[State, tuple[Real, ...], Real]:
        """Live one day from its shocks: give tomorrow's state, then what ``observe`` gives."""
        observed, log_return = self.observe(p, state, day, shocks, measure)
        seen = day | dict(zip(self.layout.observables, observed, strict=True))
        return self.step(p, state, seen), observed, log_return

    @property
    def has_variance_ratio(self) -> bool:
        return "variance_ratio" in self.layout.parameters

    def variance_ratio(self, p: Values, state: State, day: Values, measure: Measure) -> Real:
        """Give the variance of today's return under ``measure``, over the physical one."""
        return p.variance_ratio if self.has_variance_ratio and measure != "physical" else 1.0

    def law_values(self, p: Values, state: State, day: Values, measure: Measure) -> Values:
        """Give the values for ``shocks`` and ``quadrature``, if the law changes from day to day."""
        return p

    def return_shocks(
        self, p: Values, state: State, day: Values, normals: Callable[[int], tuple[Real, ...]]
    ) -> Real:
        """Draw the return's shock from its stated law, given a source of normal numbers."""
        law = self.law_values(p, state, day, "physical")
        return self.shocks(law, normals(self.layout.noises))[0]

    def scale_variance(self, p: Values, state: State, day: Values, factor: Real) -> State:
        """Give the state in which the variance is about ``factor`` times as high."""
        size = self.variance_states
        return (*(x * factor for x in state[:size]), *state[size:])

    def expectations(self, p: Values, state: State, day: Values) -> tuple[Real, ...]:
        """Give the expected value of each of today's ``measures``."""
        return ()

    def log_density_parts(self, p: Values, state: State, day: Values) -> dict[str, Real]:
        """Split the log density among the series that it explains."""
        return {"returns": self.log_density(p, state, day)}

    def density_of(self, part: str) -> str:
        """Word what such a part is the density of. Only parts that agree here can be compared."""
        return part

    def variance_parts(self, p: Values, state: State, day: Values) -> dict[str, Real]:
        """Give the components that add up to the variance, if there are several."""
        return {}

    def standardised(self, p: Values, pool: Array) -> Array:
        """Give resampled ``pool[shock, place]`` the moments that the formulas assume."""
        pool = pool - pool.mean(axis=1, keepdims=True)
        return pool / np.sqrt(np.einsum("sp,sp->s", pool, pool) / pool.shape[1])[:, None]

    def remarks(self, p: Values) -> list[str]:
        """Word the training constants that a reader of the estimates should know."""
        return []

    def feedback(self, observed: tuple[Real, ...]) -> tuple[Real, ...]:
        """Give what a day adds to the data of each endogenous term."""
        return ()

    def expected_feedback(self, p: Values, state: State, day: Values) -> tuple[Real, ...]:
        """Give the expectation of ``feedback`` under the physical measure."""
        return ()

    def quadrature(self, p: Values) -> tuple[tuple[Array, ...], Array]:
        """Give shocks and weights, along a last axis, that integrate over the model's own law."""
        raise NotImplementedError

    def persistence(self, p: Values) -> Real | None:
        """Give the number that is below 1 when the model is stationary, if it is known."""
        return None

    def decay(self, p: Values) -> Real | None:
        """Give the daily decay of a shock to variance, if it is the same under every measure."""
        return None

    def decay_from_rest(
        self, p: Values, state: State, day: Values, expected: Callable[[State], Array]
    ) -> Array | None:
        """Give each draw's decay under the ``expected`` step, if the states are no variances."""
        return None

    def feedback_gain(self, p: Values, persistence: Real) -> Real:
        """Give the share of itself that a level feeds back, if shocks persist at this rate."""
        return 0.0

    def long_run_variance(self, p: Values, days: Values) -> Array | None:
        """Give the unconditional variance, where ``days`` has a sample's terms on its last axis."""
        return None

    def long_run_component(self, p: Values, day: Values) -> Real | None:
        """Give the level that the variance reverts to today, if that level moves."""
        return None

    def expected_step(self, p: Values, state: State, day: Values) -> State | None:
        """Give tomorrow's expected state, if it and the variance are linear in today's."""
        return None

    def log_mgf_step(
        self, p: Values, z: Real, loadings: State, measure: Measure
    ) -> tuple[Real, State] | None:
        """Give one day of the generating function, if the model is affine under ``measure``.

        With x the decimal log return over the rate, the result ``(a, b)`` satisfies
        ``log E[exp(z x + loadings . next state)] = a + b . state``.
        """
        return None


def filter_fingerprint(dynamics: Dynamics) -> str | Unknown:
    """Fingerprint the layout, the terms and every formula that runs over observed days."""
    layout = dynamics.layout

    def formulas(symbols: Symbols) -> object:
        p = layout.name_values(symbols(layout.values))
        state, day = symbols(layout.states), layout.name_columns(symbols(layout.columns))
        daily = (dynamics.step, dynamics.variance, dynamics.residuals)
        densities = (dynamics.log_density, dynamics.log_density_parts)
        return (
            (astuple(layout), dynamics.variance_states, dynamics.state_is_variance),
            [(x.multiplies, x.lagged, x.endogenous, x.arguments(p)) for x in dynamics.terms],
            dynamics.initial(p, day),
            [formula(p, state, day) for formula in (*daily, *densities)],
        )

    return fingerprint(formulas)
