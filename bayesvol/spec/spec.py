"""All that estimation and pricing know of a model."""

import copy
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

from bayesvol._messages import InputError, check_choice, is_finite_number
from bayesvol._typing import Array, Real
from bayesvol.data.observations import AlignedData, CovariateSchema
from bayesvol.data.realized.measures import RequiredSeries
from bayesvol.engine.dynamics import Dynamics, Measure, Values
from bayesvol.spec.drivers import Driver
from bayesvol.spec.events import EventDays
from bayesvol.spec.extras import EXTRAS
from bayesvol.spec.parameters import Constraint, Parameter
from bayesvol.spec.priors import Prior

COMMON_KEYWORDS = ("rate", "units", "sample", "regressors", "events", "publication_lag", "calendar")
DATA_KEYWORDS = (*COMMON_KEYWORDS, "macro", "realized", "implied")  # those of any model


def data_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick, from a verb's ``locals()``, the data that the user gave beside the returns."""
    named = {name: arguments.get(name) for name in DATA_KEYWORDS} | arguments["series"]
    return {name: given for name, given in named.items() if given is not None}


class HasOptions(Protocol):
    """A model, as the layers below it see it."""

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make the model again."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """What a family's formulas and options imply, whatever the priors and the data."""

    dynamics: Dynamics
    parameters: tuple[Parameter, ...]
    constraints: tuple[Constraint, ...]
    equations: Callable[[], tuple[str, ...]]
    # The training constants that the formulas read, from the training data's columns. Doubts on
    # them are added to the list.
    constants: Callable[[Mapping[str, Array], AlignedData, list[str]], dict[str, float]]
    series: Callable[[AlignedData], dict[str, Array]]  # the observables other than the returns
    data_keywords: tuple[str, ...]
    macro_name: str | None  # the name of a lone macro series, whatever its own
    required_series: RequiredSeries
    late_prefixes: tuple[str, ...]  # how the parameters begin that come with the data
    sources: tuple[Driver | EventDays, ...]  # one for each term of the dynamics
    long_run_terms: tuple[int, ...]  # those of them that drive a long-run component
    lagged_returns: int  # earlier returns that the first day reads, where there are any
    sampled_first: tuple[str, ...]  # parameters that may bend a constraint, but never meet it
    sampled_in_logs: tuple[str, ...]  # those whose distance to a bound is nearer normal in logs
    pricing_parameters: tuple[str, ...]  # those of the recursion, which a day's quotes may move
    pricing_measure: Measure
    measures_that_see_the_rate: tuple[Measure, ...]
    has_exponential_moments: bool
    has_expected_variance: bool  # beyond tomorrow
    has_variance_of_variance: Callable[[Values], Real]
    has_own_law: bool  # without one, its paths can only resample the days of the data
    prices_of_risk: tuple[str, ...] = ()  # those of the model's own, beside the mean's lam
    cure_for_no_premium: str = "Use mean='risk-premium' with measure='duan', or calibrate(vix=...)."


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec(Structure):
    """A model's structure with its priors, bounds and fixed values, for one schema of data.

    ``remake(schema, extras)`` gives the spec of the same model for other data, and with the
    parameters that a calibration adds.
    """

    model: HasOptions
    remake: Callable[[CovariateSchema, tuple[str, ...]], "Spec"]
    name: str
    title: str
    is_built_in: bool
    options: Mapping[str, Any]  # the family's own
    periods_per_year: float
    positive: bool
    priors: Mapping[str, Prior]  # the user's
    chosen: Mapping[str, float]  # what the user has fixed
    fixed: Mapping[str, float]  # those, and what the model assumes
    schema: CovariateSchema
    extras: tuple[str, ...]

    def for_data(self, schema: CovariateSchema) -> "Spec":
        """Give the spec that has parameters for these data."""
        return self.remake(schema, self.extras)

    def with_extras(self, names: Collection[str]) -> "Spec":
        """Add those of these parameters that any model can take on."""
        new = [x for x in EXTRAS if x in names and x not in self.dynamics.layout.parameters]
        return self.remake(self.schema, (*self.extras, *new)) if new else self

    def holding(self, fixed: Mapping[str, float]) -> "Spec":
        """Fix these parameters, and no others."""
        return replace(self, fixed=dict(fixed))

    def bounds(self, parameter: Parameter) -> tuple[float, float]:
        """Give a parameter's bounds for returns of variance 1."""
        floor = 0.0 if parameter.positive and self.positive else -math.inf
        return max(parameter.lower, floor), parameter.upper

    def prior(self, parameter: Parameter) -> tuple[Prior, bool]:
        """Give a prior, and whether it is a default, which has the parameter's unit and origin."""
        return self.priors.get(parameter.name, parameter.prior), parameter.name not in self.priors

    def __reduce__(self) -> tuple[Callable[..., "Spec"], tuple[object, ...]]:
        # Formulas hold closures, which cannot be pickled, so the model makes them again.
        return _remade, (self.remake, self.schema, self.extras, self.fixed)


def _remade(
    remake: Callable[[CovariateSchema, tuple[str, ...]], Spec],
    schema: CovariateSchema,
    extras: tuple[str, ...],
    fixed: Mapping[str, float],
) -> Spec:
    return remake(schema, extras).holding(fixed)


def extended(structure: Structure, extras: tuple[str, ...]) -> Structure:
    """Add a calibration's parameters to a structure."""
    if not extras:
        return structure
    dynamics, layout = copy.copy(structure.dynamics), structure.dynamics.layout
    dynamics.layout = replace(layout, parameters=layout.parameters + extras)
    dynamics.identity = dynamics.identity, extras
    parameters = (*structure.parameters, *(EXTRAS[name] for name in extras))
    return replace(structure, dynamics=dynamics, parameters=parameters)


def by_parameter(
    structure: Structure, given: object, what: str, prefixes: tuple[str, ...] = ()
) -> dict[str, Any]:
    """Check the names in a dict. Those with these ``prefixes`` may yet come with the data."""
    if not hasattr(given, "items"):
        raise InputError(f"{what} must be a dict from parameter names; got {given!r}.")
    for name, _ in given.items():
        if not str(name).startswith(prefixes):
            check_choice(f"parameter in {what}:", name, structure.dynamics.layout.parameters)
    return dict(given.items())


def parameter_values(
    structure: Structure, given: object, what: str, prefixes: tuple[str, ...] = ()
) -> dict[str, float]:
    """Check a dict of numbers by parameter."""
    numbers = by_parameter(structure, given, what, prefixes)
    for name, value in numbers.items():
        if not is_finite_number(value):
            raise InputError(f"{name} in {what} must be a finite number; got {value!r}.")
    return {name: float(value) for name, value in numbers.items()}
