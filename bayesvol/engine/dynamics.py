"""What the engine needs to know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from bayesvol._typing import Array, Real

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
class Layout:
    """The names of a model's quantities, in the order that arrays hold them."""

    parameters: tuple[str, ...]
    constants: tuple[str, ...]  # fixed by the training data
    states: tuple[str, ...]
    observables: tuple[str, ...]  # each has one shock
    inputs: tuple[str, ...]  # known before the day that they belong to
    noises: int  # standard normal numbers that one day's shocks are made from

    @property
    def values(self) -> tuple[str, ...]:
        return self.parameters + self.constants

    @property
    def columns(self) -> tuple[str, ...]:
        return self.observables + self.inputs

    def name_values(self, values: Real) -> Values:
        """Name the entries along the first axis of an array of values."""
        return Values((name, values[i]) for i, name in enumerate(self.values))

    def name_columns(self, data: Real) -> Values:
        """Name the entries along the first axis of an array of data."""
        return Values((name, data[i]) for i, name in enumerate(self.columns))

    def stack_values(self, named: Mapping[str, Real]) -> Array:
        """Put values in order along a last axis."""
        return np.stack(np.broadcast_arrays(*(named[name] for name in self.values)), -1) * 1.0

    def stack_columns(self, named: Mapping[str, Array]) -> Array:
        """Put series in order as ``data[column, day]``."""
        return np.array([named[name] for name in self.columns], dtype=float)


class Dynamics(ABC):
    """The formulas for one day of a model.

    Each is elementwise and written with ``maths``, so it runs as it stands on floats, arrays and
    symbols. ``p`` holds parameters and constants, and ``day`` that day's inputs and, once they
    are seen, its observables.
    """

    layout: Layout

    # Dynamics with equal identities have the same formulas, and share compiled code.
    identity: Hashable

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dynamics) and self.identity == other.identity

    @abstractmethod
    def initial(self, p: Values) -> State:
        """Give the state of the first day."""

    @abstractmethod
    def step(self, p: Values, state: State, day: Values) -> State:
        """Give tomorrow's state, once today is seen."""

    @abstractmethod
    def log_density(self, p: Values, state: State, day: Values) -> Real:
        """Give the log density of today's observables."""

    @abstractmethod
    def variance(self, p: Values, state: State) -> Real:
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
    def confine(self, state: State, floor: Real, cap: Real) -> State:
        """Move a simulated state so that its variance lies between the floor and the cap."""

    def advance(
        self, p: Values, state: State, day: Values, shocks: tuple[Real, ...], measure: Measure
    ) -> tuple[State, tuple[Real, ...], Real]:
        """Live one day from its shocks: give tomorrow's state, then what ``observe`` gives."""
        observed, log_return = self.observe(p, state, day, shocks, measure)
        seen = day | dict(zip(self.layout.observables, observed, strict=True))
        return self.step(p, state, seen), observed, log_return

    def expected_step(self, p: Values, state: State) -> State | None:
        """Give tomorrow's expected state, if it and the variance are linear in today's."""
        return None

    def moment_step(
        self, p: Values, z: Real, loadings: State, measure: Measure
    ) -> tuple[Real, State] | None:
        """Give one day of the generating function, if the model is affine under ``measure``.

        With x the decimal log return over the rate, the result ``(a, b)`` satisfies
        ``log E[exp(z x + loadings . next state)] = a + b . state``.
        """
        return None
