"""The contract that every model is written on."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from bayesvol._limits import check_size
from bayesvol._messages import InputError, check_choice
from bayesvol._typing import Array, Real
from bayesvol.data.observations import AlignedData, CovariateSchema
from bayesvol.data.realized.measures import MEASURES, RequiredSeries
from bayesvol.engine.dynamics import Measure, Values
from bayesvol.models import equations, verification
from bayesvol.models.base import Model, checked_start
from bayesvol.models.declaration import Declaration, Laws, Named
from bayesvol.models.state_dynamics import StateDynamics
from bayesvol.spec import additions, means
from bayesvol.spec.drivers import SQUARED_RETURNS
from bayesvol.spec.errors import ERROR_LAWS, ErrorLaw
from bayesvol.spec.long_run import Component, LongRun, component_for, require_suitable
from bayesvol.spec.parameters import Constraint, Parameter
from bayesvol.spec.priors import Prior
from bayesvol.spec.spec import Structure

_FORMULAS = (
    *("resting", "variance", "laws", "step", "initial", "expected_step", "log_mgf_step"),
    *("persistence", "long_run_variance", "variance_parts"),
)


def over_the_sample(value: Real) -> Array:
    """Average what may vary by day, and keep the last axis."""
    return np.mean(np.atleast_1d(value), axis=-1, keepdims=True)


class StateModel(Model):
    """A model of returns, and of any further series, with any number of states.

    To write your own, subclass it. Declare ``states`` and ``parameters``, and give ``resting``,
    ``variance`` and ``step``. Formulas read ``p``, ``state`` and ``day`` by attribute, in the units
    of the data, and use arithmetic and ``bayesvol.maths`` only. ``p.sample_variance`` is the
    variance of the training returns. The options are those of `VarianceModel`.

    Attributes
    ----------
    states : tuple of str
        Each is a number, or a vector if ``resting`` makes it one.
    observes : tuple of str
        ``"returns"``, then further series. Each is a keyword of ``fit``, and has a law in ``laws``.
    inputs : tuple of str
        Series in ``regressors=`` that have no ``theta``. ``day`` has their last known values.
    long_run : LongRun, optional
        Adds a long-run component, ``day.tau``, and its parameters.
    parameters : tuple of Parameter
        The mean and the error law add theirs.
    constraints : tuple of Constraint
    constants : dict of callable
        Numbers that ``p`` has too. Each function takes the training data, and reads the arrays of
        ``observes`` by attribute.
    equation : str
        The model in words, for printing.

    Examples
    --------
    >>> import bayesvol as bv
    >>> class Average(bv.StateModel):
    ...     states = ("h",)
    ...     parameters = (bv.Parameter("w", bv.Prior("Uniform"), guess=0.06, lower=0, upper=1),)
    ...
    ...     def resting(self, p, variance, day):
    ...         return {"h": variance}
    ...
    ...     def variance(self, p, state, day):
    ...         return state.h
    ...
    ...     def step(self, p, state, day):
    ...         return {"h": (1 - p.w) * state.h + p.w * day.shock**2}
    >>> given = Average(mean="zero").at({"w": 0.06}, variance=0.2**2 / 252)
    >>> given.forecast(1).summary()["mean"].round(6).tolist()
    [0.2]
    """

    states: tuple[str, ...] = ()
    observes: tuple[str, ...] = ("returns",)
    inputs: tuple[str, ...] = ()
    long_run: LongRun | None = None
    parameters: tuple[Parameter, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    constants: Mapping[str, Callable[[Values], float]] = {}
    equation: str = "h[t] = variance(state[t]),  state[t+1] = step(state[t], day t)"
    default_mean: ClassVar[str] = "constant"

    _error_laws: ClassVar[Mapping[str, ErrorLaw]] = ERROR_LAWS
    _premium_mean: ClassVar[means.Mean] = means.PREMIUM_ON_VOLATILITY
    _added_power = 2  # of the returns' unit, in what regressors and events add
    _adds_to_logarithm = False
    _family_options: Mapping[str, Any] = {}
    _quiet_options: ClassVar[Mapping[str, Any]] = {"ar": 0}
    _unchecked_methods = (*_FORMULAS, "intercept")
    _derived_from_step: ClassVar[tuple[str, ...]] = ("expected_step", "log_mgf_step")

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Keep a new ``step`` from inheriting what was worked out for another."""
        super().__init_subclass__(**keywords)
        order = [vars(one) for one in cls.__mro__]
        newer = order[: 1 + next(i for i, members in enumerate(order) if "step" in members)]
        root = next(one for one in cls.__mro__ if "_derived_from_step" in vars(one))
        for name in cls._derived_from_step:
            if not any(name in members for members in newer):
                setattr(cls, name, inspect.getattr_static(root, name))

    def __init__(
        self,
        *,
        mean: str | None = None,
        ar: int = 0,
        errors: str = "normal",
        start: str | float = "sample",
        priors: Mapping[str, Prior] | None = None,
        fixed: Mapping[str, float] | None = None,
        stationary: bool = True,
        positive: bool = True,
        periods_per_year: float = 252,
    ) -> None:
        shared = self._shared_options(
            self.default_mean if mean is None else mean, ar, errors, start
        )
        if self.long_run is not None:
            self._data_keywords = (*self._data_keywords, "macro", "realized")
            self._data_prefixes = (*self._data_prefixes, "w_", "w1_")
        super().__init__(
            {**self._family_options, **shared},
            priors=priors,
            fixed=fixed,
            stationary=stationary,
            positive=positive,
            periods_per_year=periods_per_year,
        )
        if start == "long-run" and not stationary:
            raise InputError(
                "start='long-run' needs a long-run variance, which only a stationary model has. "
                "Choose another start, or keep stationary=True."
            )
        needs = self._required_series()
        keywords = (*self._data_keywords, *needs.keywords, *needs.others)
        self._data_keywords = tuple(dict.fromkeys(keywords))

    @abstractmethod
    def resting(self, p: Values, variance: Real, day: Values) -> Named:
        """Give, as a dict, the state at rest at this variance, in squared units of the returns.

        It starts the filter, serves ``at(variance=)``, and replaces a path's state at the cap.
        """

    @abstractmethod
    def variance(self, p: Values, state: Values, day: Values) -> Real:
        """Give the variance of today's return, in its squared units."""

    def laws(self, p: Values, state: Values, day: Values) -> Laws:
        """Give, as a dict, the law of each further series, given the series before it.

        ``day`` is as in `step`. A ``Mixture`` under ``"returns"`` takes the place of ``errors=``.
        """
        return {}

    @abstractmethod
    def step(self, p: Values, state: Values, day: Values) -> Named:
        """Give, as a dict, tomorrow's state.

        ``day`` has the inputs, each observed series, ``variance``, ``shock`` (the return less its
        mean) and ``z``, the standardised shock. A factor for events has been taken out of them.
        """

    def persistence(self, p: Values) -> Real | None:
        """Give the number that is below 1 when the model is stationary, if it is known."""
        return None

    def initial(self, p: Values, day: Values) -> Named:
        """Give, as a dict, the states that start elsewhere than ``start=`` puts them."""
        return {}

    def expected_step(self, p: Values, state: Values, day: Values) -> Named | None:
        """Give tomorrow's expected state, only if it and the variance are linear in today's.

        ``day`` has the inputs and ``variance``. Forecasts then need no simulation.
        """
        return None

    def long_run_variance(self, p: Values, day: Values) -> Real | None:
        """Give the unconditional variance, in squared units of the returns, if it is known."""
        return None

    def variance_parts(self, p: Values, state: Values, day: Values) -> Named:
        """Give, as a dict, components that add up to the variance, if there are several."""
        return {}

    def log_mgf_step(
        self, p: Values, z: Real, loadings: Values, measure: Measure
    ) -> tuple[Real, Named] | None:
        """Give one day of the generating function, if the model is affine under ``measure``.

        With x the decimal log return over the rate, the number and the dict ``(a, b)`` satisfy
        ``log E[exp(z x + loadings . next state)] = a + b . state``. Prices then need no simulation.
        """
        return None

    def _shared_options(self, mean: str, ar: int, errors: str, start: object) -> dict[str, Any]:
        return {
            "mean": mean,
            "ar": check_size("ar", ar, least=0, kind="order"),
            "errors": check_choice("errors", errors, self._error_laws),
            "start": checked_start(start, equations.STARTS),
        }

    @property
    def _law(self) -> ErrorLaw:
        return self._error_laws[self._own_options["errors"]]

    @property
    def _mean(self) -> means.Mean:
        return means.named(self._own_options["mean"], self._premium_mean)

    @property
    def _is_built_in(self) -> bool:
        return type(self).__module__.startswith("bayesvol.")

    def _identity(self) -> Hashable:
        """Give what tells a built-in family's formulas apart, beside the names in them."""
        return ()

    def _required_series(self) -> RequiredSeries:
        measures = tuple(name for name in self.observes if name in MEASURES)
        others = tuple(name for name in self.observes[1:] if name not in MEASURES)
        return RequiredSeries(measures, 0, self._periods_per_year, others)

    @property
    def _long_run_schema(self) -> CovariateSchema:
        """A realized variance that the model explains does not also drive tau."""
        return replace(self._schema, realized=()) if "realized" in self.observes else self._schema

    def _component(self) -> Component | None:
        return component_for(self.long_run, self._long_run_schema) if self.long_run else None

    def _check_data(self) -> None:
        if self.long_run is not None:
            require_suitable(self.long_run, self._long_run_schema)
        if missing := [x for x in self.inputs if x not in dict(self._schema.regressors)]:
            raise InputError(
                f"{type(self).__name__} reads the input {missing[0]}. Pass it as "
                f"regressors={{{missing[0]!r}: series}}."
            )

    def _constant_names(self) -> tuple[str, ...]:
        moments = "start_variance", "excess_mean", "excess_variance", "sample_variance"
        return (*moments, *self.constants)

    def _training_constants(
        self, columns: Mapping[str, Array], context: AlignedData, notices: list[str]
    ) -> dict[str, float]:
        r, start, lags = columns["r"], self._own_options["start"], self._own_options.get("ar", 0)
        excess = r - columns["rate"] * self._mean.prices_risk
        earlier = context.returns.to_numpy()[: context.first][::-1]
        earlier = np.append(earlier, np.full(lags, np.nan))[:lags]
        earlier = np.where(np.isfinite(earlier), earlier, r.mean())
        data = Values({"returns": r} | {name: columns[name] for name in self.observes[1:]})
        found = {
            "start_variance": r.var() if isinstance(start, str) else start,
            "excess_mean": excess.mean(),
            "excess_variance": excess.var(),
            "sample_variance": r.var(),
        } | {name: compute(data) for name, compute in self.constants.items()}
        named = {name: found[name] for name in self._constant_names() if name in found}
        return named | {f"start_r_{i + 1}": value for i, value in enumerate(earlier)}

    def _series(self, context: AlignedData) -> dict[str, Array]:
        """Give the observables other than the returns."""
        return {name: context.on_sample(name) for name in self.observes[1:]}

    def _declare(self) -> Declaration:
        others = tuple(x for x in self._schema.regressors if x[0] not in self.inputs)
        regressors, events = additions.declare(
            replace(self._schema, regressors=others), self._added_power, self._adds_to_logarithm
        )
        densities = {
            name: f"{name} given {' and '.join(('the return', *self.observes[1:i]))}" if i else name
            for i, name in enumerate(self.observes)
        }
        return Declaration(
            # A user's formulas may read anything, so each instance is traced for itself. Those that
            # print alike still share their compiled code on disk.
            identity=(type(self), self._identity()) if self._is_built_in else object(),
            states=tuple(self.states),
            observes=tuple(self.observes),
            parameters=tuple(self.parameters),
            constants=self._constant_names(),
            mean=self._mean,
            ar=means.autoregressive(self._own_options.get("ar", 0)),
            errors=self._law,
            start=self._own_options["start"],
            component=self._component(),
            inputs=tuple(map(additions.plain_input, self.inputs)),
            regressors=regressors,
            events=events,
            measures=tuple(name for name in self.observes if name in MEASURES),
            densities=densities,
            **{name: getattr(self, name) for name in _FORMULAS},
        )

    def _equations(self, dynamics: StateDynamics) -> tuple[str, ...]:
        return equations.of_states(dynamics, self.equation)

    def _check_formulas(self, dynamics: StateDynamics) -> None:
        """Refuse options that need a formula which the model lacks."""
        name, start = type(self).__name__, dynamics.model.start
        has_omega = any(x.name == "omega" and x.power == 2 for x in self.parameters)
        if start == "intercept" and not has_omega:
            raise InputError(f"{name} has no omega that is a variance. Choose another start.")
        p = dynamics.guessed_values()
        day = dynamics.known(p, dynamics.trial_day())
        if start == "long-run" and self.long_run_variance(p, day) is None:
            raise InputError(
                f"{name} has no long_run_variance method. Add it, or choose another start."
            )

    def _checked_dynamics(self) -> StateDynamics:
        if self._is_built_in:
            self._check_formulas(dynamics := StateDynamics(self._declare()))
            return dynamics
        name = type(self).__name__
        verification.verify_members(name, self.states, self.observes, self.inputs)
        if isinstance(self.constraints, Constraint):
            raise InputError(f"{name}.constraints must be a tuple. Put a comma after a lone one.")
        with verification.explained(name):
            dynamics = StateDynamics(self._declare())
            self._check_formulas(dynamics)
            verification.verify(name, dynamics)
            kept = [x for x in self.constraints if self._stationary or x.option != "stationary"]
            verification.verify_constraints(name, kept, dynamics.guessed_values())
        return dynamics

    def _specify(self) -> Structure:
        dynamics = self._checked_dynamics()
        model, law, component = dynamics.model, dynamics.errors, dynamics.model.component
        holds = {None: True, "stationary": self._stationary, "positive": self._positive}
        constraints = (*self.constraints, *(component.constraints if component else ()))
        has_own_law = not any(getattr(x, "is_resampled", 0) for x in dynamics.trial_laws.values())
        has_moments = law.has_exponential_moments or not self._adds_to_logarithm
        sees_the_rate: tuple[Measure, ...] = () if model.mean.prices_risk else ("duan",)
        remembers_returns = model.ar or any(x.fed_by == SQUARED_RETURNS for x in dynamics.drivers)
        # Formulas of no known kind may read the return itself, and not only its shock.
        if model.mean.prices_risk and (remembers_returns or model.variance_states is None):
            sees_the_rate = ("physical", "unshifted", "duan")
        in_the_step = (*dynamics.own_parameters, *(law.parameters if law.enters_the_step else ()))
        return Structure(
            dynamics=dynamics,
            parameters=dynamics.parameters,
            constraints=tuple(one for one in constraints if holds[one.option]),
            equations=self._equations(dynamics),
            constants=self._training_constants,
            series=self._series,
            sources=dynamics.sources,
            long_run_terms=tuple(range(len(dynamics.drivers))),
            lagged_returns=len(model.ar),
            sampled_first=tuple(one.name for one in law.parameters),
            sampled_in_logs=component.sampled_in_logs if component else (),
            pricing_parameters=tuple(one.name for one in in_the_step),
            pricing_measure="duan" if model.mean.rewards_risk else "unshifted",
            measures_that_see_the_rate=sees_the_rate,
            has_exponential_moments=law.has_exponential_moments and has_own_law,
            has_expected_variance=has_moments,
            has_variance_of_variance=lambda p: has_moments & law.has_fourth_moment(p),
            has_own_law=has_own_law,
        )
