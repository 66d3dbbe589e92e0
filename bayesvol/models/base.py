"""What every model has: options, parameters with priors, and a printed form."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bayesvol._messages import InputError, check_choice, is_finite_number
from bayesvol._shortcuts import ModelShortcuts
from bayesvol._typing import Array
from bayesvol.engine.dynamics import Dynamics, Measure
from bayesvol.models.parameters import Constraint, Parameter
from bayesvol.models.priors import Prior, support


@dataclass(frozen=True)
class Specification:
    """All that estimation and pricing know of a model."""

    dynamics: Dynamics
    parameters: tuple[Parameter, ...]
    constraints: tuple[Constraint, ...]
    equations: tuple[str, ...]
    # The training constants that the formulas read, from the training data's columns.
    constants: Callable[[Mapping[str, Array]], dict[str, float]]
    pricing_measure: Measure
    measures_that_see_the_rate: tuple[Measure, ...]
    has_exponential_moments: bool


class Model(ModelShortcuts, ABC):
    """A model and its options. It holds no data, and does not change once it is made."""

    def __init__(
        self,
        own_options: Mapping[str, Any],
        *,
        priors: Mapping[str, Prior] | None,
        fixed: Mapping[str, float] | None,
        stationary: bool,
        positive: bool,
        periods_per_year: float,
    ) -> None:
        for name, switch in (("stationary", stationary), ("positive", positive)):
            if switch not in (True, False):
                raise InputError(f"{name} must be True or False; got {switch!r}.")
        if not is_finite_number(periods_per_year) or periods_per_year <= 0:
            raise InputError(
                f"periods_per_year must be positive, such as 252; got {periods_per_year!r}."
            )
        self._own_options = dict(own_options)
        self._stationary, self._positive = bool(stationary), bool(positive)
        self._periods_per_year = float(periods_per_year)
        self._fixed = self._checked_numbers({} if fixed is None else fixed, "fixed")
        self._priors = self._checked_priors({} if priors is None else priors)

    @abstractmethod
    def _specify(self) -> Specification: ...

    @functools.cached_property
    def _spec(self) -> Specification:
        return self._specify()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_spec"}

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make this model again: ``type(model)(**model.options)``."""
        return self._own_options | {
            "priors": dict(self._priors),
            "fixed": dict(self._fixed),
            "stationary": self._stationary,
            "positive": self._positive,
            "periods_per_year": self._periods_per_year,
        }

    def _by_parameter(self, given: Any, what: str) -> dict[str, Any]:
        if not hasattr(given, "items"):
            raise InputError(f"{what} must be a dict from parameter names; got {given!r}.")
        names = self._spec.dynamics.layout.parameters
        return {check_choice(f"parameter in {what}:", k, names): v for k, v in given.items()}

    def _checked_numbers(self, given: Any, what: str) -> dict[str, float]:
        numbers = self._by_parameter(given, what)
        for name, value in numbers.items():
            if not is_finite_number(value):
                raise InputError(f"{name} in {what} must be a finite number; got {value!r}.")
        return {name: float(value) for name, value in numbers.items()}

    def _checked_priors(self, given: Any) -> dict[str, Prior]:
        priors = self._by_parameter(given, "priors")
        for name, prior in priors.items():
            if not isinstance(prior, Prior):
                raise InputError(
                    f"The prior of {name} must be a bv.Prior, such as bv.Prior('Beta', alpha=2, "
                    f"beta=8); got {prior!r}."
                )
            if name in self._fixed:
                raise InputError(f"{name} is both fixed and given a prior. Keep one of the two.")
            support(prior)
        return priors

    def _bounds(self, parameter: Parameter) -> tuple[float, float]:
        """Give a parameter's bounds for returns of variance 1."""
        floor = 0.0 if parameter.positive and self._positive else -math.inf
        return max(parameter.lower, floor), parameter.upper

    def _prior(self, parameter: Parameter) -> tuple[Prior, int]:
        """Give a prior, and the power of the returns' deviation that scales it."""
        if parameter.name in self._priors:
            return self._priors[parameter.name], 0
        return parameter.prior, parameter.power

    def _title(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self._own_options.items())
        return f"{type(self).__name__}({options})"

    def __repr__(self) -> str:
        spec = self._spec
        rows = [(one.name, one.meaning, self._worded_prior(one)) for one in spec.parameters]
        names, meanings = (max(len(row[i]) for row in rows) for i in (0, 1))
        conditions = [text for one in spec.parameters for text in self._worded_bounds(one)]
        conditions += [constraint.condition for constraint in spec.constraints]
        return "\n".join(
            [
                self._title(),
                *(f"  {equation}" for equation in spec.equations),
                "Parameters and priors (s is the standard deviation of the training returns)",
                *(f"  {a:{names}}  {b:{meanings}}  {c}" for a, b, c in rows),
                f"Truncated to: {', '.join(conditions) or 'a positive variance'}",
                f"Periods a year: {self._periods_per_year:g}",
            ]
        )

    def _worded_prior(self, parameter: Parameter) -> str:
        if parameter.name in self._fixed:
            return f"fixed at {self._fixed[parameter.name]:g}"
        prior, power = self._prior(parameter)
        return f"{prior}{_worded_scale(power)}"

    def _worded_bounds(self, parameter: Parameter) -> list[str]:
        return [
            f"{parameter.name} {sign} {bound:g}{_worded_scale(parameter.power if bound else 0)}"
            for sign, bound in zip((">=", "<="), self._bounds(parameter), strict=True)
            if math.isfinite(bound)
        ]


def _worded_scale(power: int) -> str:
    exponent = "" if abs(power) == 1 else f"^{abs(power)}"
    return f" {'*' if power > 0 else '/'} s{exponent}" if power else ""
