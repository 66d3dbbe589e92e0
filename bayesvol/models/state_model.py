"""The contract that every model is written on."""

import functools
import inspect
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, ClassVar, TypeAlias

import numpy as np

from bayesvol._messages import InputError
from bayesvol._typing import Array, Real
from bayesvol.data.observations import AlignedData, CovariateSchema
from bayesvol.data.realized.measures import MEASURES, RequiredSeries
from bayesvol.engine.dynamics import Measure, Values
from bayesvol.engine.maths import where
from bayesvol.models import equations, verification
from bayesvol.models.base import Model
from bayesvol.models.state_dynamics import StateDynamics, along_resting
from bayesvol.spec import means
from bayesvol.spec.drivers import SQUARED_RETURNS, Driver, regressor
from bayesvol.spec.events import EventDays
from bayesvol.spec.laws import Law, Mixture
from bayesvol.spec.long_run import Component, LongRun, component_for, require_suitable
from bayesvol.spec.parameters import Constraint, Parameter
from bayesvol.spec.spec import COMMON_KEYWORDS, Structure

Named: TypeAlias = dict[str, Real]
Laws: TypeAlias = Mapping[str, Law | Mixture]
Rule: TypeAlias = tuple[tuple[Array, ...], Array]
Constants: TypeAlias = Mapping[str | tuple[str, ...], Callable[["TrainingData"], Real]]

MOMENTS = ("start_variance", "excess_mean", "excess_variance")


class TrainingData(Values):
    """Each observed series over the sample, and ``notices``, a list for doubts on them."""

    def __init__(self, series: Named, context: AlignedData, notices: list[str]) -> None:
        super().__init__(series)
        self._context, self.notices = context, notices

    def with_history(self, keyword: str, days: int) -> Array:
        """Give a further series from so many days before the sample; NaN where it is unknown."""
        series = self._context.covariates[keyword, keyword]
        places = np.append(np.full(days, -1), series.positions)[self._context.first + 1 :]
        return np.where(places < 0, np.nan, series.values[places])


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
        Numbers that ``p`` has too. Each function takes the training ``data``, and reads the arrays
        of ``observes`` by attribute. Under a tuple of names, it gives a dict of them all.
    default_constants : dict of float
        The values of constants where ``at`` is given no returns.
    history_days : int
        The first days serve only as history, for ``data.with_history(name, days)``.
    likelihood_of : tuple of str, optional
        The series whose densities make the likelihood; by default all.
    shock_correlation : str, optional
        The parameter or constant that is the correlation of each further shock with the return's.
    variance_states : int, optional
        So many first states are variances, which rise in proportion to that of the return.
    added_power : int, optional
        If set, the formulas themselves add ``day.added``, the effect of regressors and additive
        events, which then carries this power of the returns' unit.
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
    constants: Constants = MappingProxyType({})
    default_constants: Mapping[str, float] = MappingProxyType({})
    history_days: int = 0
    likelihood_of: tuple[str, ...] | None = None
    shock_correlation: str | None = None
    variance_states: int | None = None
    added_power: int | None = None
    equation: str = "h[t] = variance(state[t]),  state[t+1] = step(state[t], day t)"

    _form: Hashable = ()  # what tells a family's formulas apart, beside the names in them
    _adds_to_logarithm = False
    _reads_the_return = True  # a formula may, where a built-in one reads only the shock
    _explains_macro = False  # its further series come from the lone index in macro=
    _reported: tuple[str, ...] = ()  # constants that results show
    _sample_moments: tuple[str, ...] = (*MOMENTS, "sample_variance")
    _unchecked_methods = (
        *("resting", "variance", "laws", "step", "initial", "expected_step", "log_mgf_step"),
        *("persistence", "long_run_variance", "variance_parts", "expectations", "shock_decay"),
        *("clip_variance", "scale_variance", "quadrature", "standardised", "remarks", "intercept"),
    )
    _derived_from_step: ClassVar[tuple[str, ...]] = ("expected_step", "log_mgf_step", "shock_decay")

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Keep a new ``step`` from inheriting what was worked out for another."""
        super().__init_subclass__(**keywords)
        order = [vars(one) for one in cls.__mro__]
        newer = order[: 1 + next(i for i, members in enumerate(order) if "step" in members)]
        root = next(one for one in cls.__mro__ if "_derived_from_step" in vars(one))
        for name in cls._derived_from_step:
            if not any(name in members for members in newer):
                setattr(cls, name, inspect.getattr_static(root, name))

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
        """Give the unconditional variance, in squared units of the returns, if it is known.

        ``day`` has a sample's inputs along its last axis, and the mean of ``added``.
        """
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

    def expectations(self, p: Values, state: Values, day: Values) -> Named:
        """Give, as a dict, the means of ``realized`` and ``implied`` before the day starts.

        One that is left out is integrated from its law, which is slower.
        """
        return {}

    def clip_variance(self, p: Values, state: Values, day: Values, floor: Real, cap: Real) -> Named:
        """Give, as a dict, the states that change to hold the variance within these limits.

        By default all go to rest at the limit. It serves paths, and ``at(returns, variance=)``.
        """
        h = self.variance(p, state, day)
        low, high = self.resting(p, floor, day), self.resting(p, cap, day)
        return {x: where(h < cap, where(h > floor, state[x], low[x]), high[x]) for x in self.states}

    def scale_variance(self, p: Values, state: Values, day: Values, factor: Real) -> Named:
        """Give, as a dict, the states that change to make the variance ``factor`` times as high.

        By default ``variance_states`` are multiplied, or else all move as far as ``resting`` does.
        """
        if self.variance_states:
            return {name: state[name] * factor for name in self.states[: self.variance_states]}
        h = self.variance(p, state, day)
        return along_resting(self, p, state, day, h, h * factor)

    def shock_decay(self, p: Values) -> Real | None:
        """Give the daily decay of a shock to the variance, only if no measure or law changes it."""
        return None

    def quadrature(self, p: Values) -> Rule | None:
        """Give each series' shocks, and weights, along a last axis, that integrate over a day.

        The default is the error law's rule, times five nodes for each further series.
        """
        return None

    def standardised(self, p: Values, shocks: Array) -> Array | None:
        """Give past ``shocks[series, day]`` the moments that the formulas assume, for resampling.

        The return's have mean 0 and variance 1 already. By default each law sees to its own.
        """
        return None

    def remarks(self, p: Values) -> list[str]:
        """Word what a reader of the estimates should know of the constants, which ``p`` has."""
        return []

    @property
    def _is_built_in(self) -> bool:
        return type(self).__module__.startswith("bayesvol.")

    @property
    def _long_run_schema(self) -> CovariateSchema:
        """A realized variance that the model explains does not also drive tau."""
        return replace(self._schema, realized=()) if "realized" in self.observes else self._schema

    def _component(self) -> Component | None:
        return component_for(self.long_run, self._long_run_schema) if self.long_run else None

    def _additions(self) -> tuple[tuple[Driver, ...], EventDays | None]:
        """Declare the regressors that have a theta, and the events."""
        power = 2 if self.added_power is None else self.added_power
        in_logs, form = self._adds_to_logarithm, self._schema.events
        listed = (x for x in self._schema.regressors if x[0] not in self.inputs)
        regressors = tuple(regressor(name, power, signed or in_logs) for name, signed in listed)
        return regressors, None if form is None else EventDays(form, power, positive=not in_logs)

    def _check_data(self) -> None:
        if self.long_run is not None:
            require_suitable(self.long_run, self._long_run_schema)
        if missing := [x for x in self.inputs if x not in dict(self._schema.regressors)]:
            raise InputError(
                f"{type(self).__name__} reads the input {missing[0]}. Pass it as "
                f"regressors={{{missing[0]!r}: series}}."
            )

    def _series(self, context: AlignedData) -> dict[str, Array]:
        """Give the observables other than the returns."""
        return {name: context.on_sample(name) for name in self.observes[1:]}

    def _start_variance(self, data: TrainingData) -> float:
        start = self._own_options["start"]
        return data.returns.var() if isinstance(start, str) else start

    def _training_constants(
        self, columns: Mapping[str, Array], context: AlignedData, notices: list[str]
    ) -> dict[str, float]:
        r, lags = columns["r"], self._own_options.get("ar", 0)
        series = {"returns": r} | {name: columns[name] for name in self.observes[1:]}
        data = TrainingData(series, context, notices)
        excess = r - columns["rate"] * self._mean.prices_risk
        moments = self._start_variance(data), excess.mean(), excess.var(), r.var()
        found = dict(zip(self._sample_moments, moments, strict=False))
        for key, compute in self.constants.items():
            value = compute(data)
            found |= {key: value} if isinstance(key, str) else {name: value[name] for name in key}
        earlier = context.returns.to_numpy()[: context.first][::-1]
        earlier = np.append(earlier, np.full(lags, np.nan))[:lags]
        earlier = np.where(np.isfinite(earlier), earlier, r.mean())
        return found | {f"start_r_{i + 1}": value for i, value in enumerate(earlier)}

    def _step_states(self, p: Values, state: Values, day: Values) -> Named:
        """Take the step. A `VarianceModel` has a ``step`` of other arguments, and calls it here."""
        return self.step(p, state, day)

    def _adapt(self) -> tuple[StateDynamics, tuple[Constraint, ...]]:
        """Give the dynamics, and the constraints that the options leave in force."""
        component, (regressors, events) = self._component(), self._additions()
        keys = ((key,) if isinstance(key, str) else key for key in self.constants)
        dynamics = StateDynamics(
            model=self,
            step_states=self._step_states,
            # A user's formulas may read anything, so each instance is run for itself. Those that
            # do the same still share their compiled code.
            family=(type(self), self._form) if self._is_built_in else object(),
            constants=sum(keys, self._sample_moments),
            reported=self._reported,
            mean=self._mean,
            ar=means.autoregressive(self._own_options.get("ar", 0)),
            errors=self._law,
            start=self._own_options["start"],
            component=component,
            regressors=regressors,
            events=events,
        )
        self._check_formulas(dynamics)
        holds = {None: True, "stationary": self._stationary, "positive": self._positive}
        stated = (*self.constraints, *(component.constraints if component else ()))
        return dynamics, tuple(one for one in stated if holds[one.option])

    def _equations(self, dynamics: StateDynamics) -> tuple[str, ...]:
        return equations.of_states(dynamics, self.equation)

    def _check_formulas(self, dynamics: StateDynamics) -> None:
        """Refuse options that need a formula which the model lacks."""
        name, start, p = type(self).__name__, dynamics.start, dynamics.guessed_values()
        has_omega = any(x.name == "omega" and x.power == 2 for x in self.parameters)
        if start == "intercept" and not has_omega:
            raise InputError(f"{name} has no omega that is a variance. Choose another start.")
        day = dynamics.known(p, dynamics.trial_day())
        if start == "long-run" and self.long_run_variance(p, day) is None:
            raise InputError(
                f"{name} has no long_run_variance method. Add it, or choose another start."
            )

    def _specify(self) -> Structure:
        if self._is_built_in:
            dynamics, constraints = self._adapt()
        else:
            verification.verify_members(self)
            with verification.explained(type(self).__name__):
                dynamics, constraints = self._adapt()
                verification.verify(dynamics, constraints)
        law, mean, component = dynamics.errors, dynamics.mean, dynamics.component
        measures = tuple(name for name in self.observes if name in MEASURES)
        others = tuple(x for x in self.observes[1:] if not (x in MEASURES or self._explains_macro))
        needs = RequiredSeries(measures, self.history_days, self._periods_per_year, others)
        keywords = [*COMMON_KEYWORDS, *(("macro", "realized") if self.long_run else ()), *measures]
        keywords += ["macro"] if self._explains_macro else others
        has_moments = law.has_exponential_moments or not self._adds_to_logarithm
        sees_the_rate: tuple[Measure, ...] = () if mean.prices_risk else ("duan",)
        remembers = dynamics.ar or any(x.fed_by == SQUARED_RETURNS for x in dynamics.drivers)
        if mean.prices_risk and (remembers or self._reads_the_return):
            sees_the_rate = ("physical", "unshifted", "duan")
        is_steady = self._own_options["mean"] in ("zero", "constant")  # so it rewards no risk
        in_the_step = (*dynamics.own_parameters, *(law.parameters if law.enters_the_step else ()))
        return Structure(
            dynamics=dynamics,
            parameters=dynamics.parameters,
            constraints=constraints,
            equations=functools.partial(self._equations, dynamics),
            constants=self._training_constants,
            series=self._series,
            data_keywords=tuple(dict.fromkeys(keywords)),
            macro_name="macro" if self._explains_macro else None,
            required_series=needs,
            late_prefixes=("theta_", "delta_", *(("w_", "w1_") if self.long_run else ())),
            sources=dynamics.sources,
            long_run_terms=tuple(range(len(dynamics.drivers))),
            lagged_returns=max(len(dynamics.ar), self.history_days),
            sampled_first=tuple(one.name for one in law.parameters),
            sampled_in_logs=component.sampled_in_logs if component else (),
            pricing_parameters=tuple(one.name for one in in_the_step),
            pricing_measure="unshifted" if is_steady else "duan",
            measures_that_see_the_rate=sees_the_rate,
            has_exponential_moments=law.has_exponential_moments and not dynamics.resamples,
            has_expected_variance=has_moments,
            has_variance_of_variance=lambda p: has_moments & law.has_fourth_moment(p),
            has_own_law=not dynamics.resamples,
        )
