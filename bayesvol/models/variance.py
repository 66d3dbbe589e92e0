"""Models of returns with one variance: a mean, a variance recursion and an error law."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from bayesvol._messages import InputError, check_choice, is_finite_number
from bayesvol._typing import Array, Real
from bayesvol.engine.dynamics import Dynamics, Layout, Measure, State, Values
from bayesvol.engine.maths import sqrt, where
from bayesvol.models import means
from bayesvol.models.base import Model, Specification
from bayesvol.models.errors import ERROR_LAWS
from bayesvol.models.parameters import Constraint, Parameter
from bayesvol.models.priors import Prior

_STARTS = {
    "sample": "h[1] = s^2",
    "presample": "h[0] = e[0]^2 = the mean squared residual",
    "long-run": "h[1] = the long-run variance",
    "intercept": "h[1] = omega",
}
_DERIVED_FROM_STEP = (
    "equation",
    "persistence",
    "intercept",
    "_moment_step",
    "_persistence_formula",
)
_CONSTANTS = ("scale", "start_variance", "excess_mean", "excess_variance")


class VarianceModel(Model):
    """A model of returns, ``r[t] = mean + e[t]``, where ``e[t]`` has variance ``h[t]``.

    To write your own, subclass it, and give ``variance_parameters`` and ``step``.

    Parameters
    ----------
    mean : {"zero", "constant", "risk-premium"}, optional
        By default the one that the model's literature uses. Only a risk-premium mean gives a
        volatility premium.
    errors : {"normal", "t"}
        The law of ``e[t] / sqrt(h[t])``, with variance 1. ``"student-t"`` is ``"t"``.
    start : {"sample", "presample", "long-run", "intercept"} or float
        The first day's variance: the sample variance; one step on from the mean squared
        residual; the unconditional variance; omega; or a number in squared units of the returns.
    priors : dict of Prior, optional
        Priors that replace the defaults, in the units of your returns.
    fixed : dict of float, optional
        Parameters that are not estimated, in the units of your returns.
    stationary : bool
        Whether persistence is held below 1.
    positive : bool
        Whether the coefficients are held to signs that keep every possible variance positive.
    periods_per_year : float
        Annualises volatilities, and turns yearly rates and days into periods.

    Examples
    --------
    >>> import bayesvol as bv
    >>> class ARCH(bv.VarianceModel):
    ...     variance_parameters = (
    ...         bv.Parameter("omega", bv.Prior("HalfNormal"), guess=0.7, power=2, positive=True),
    ...         bv.Parameter("alpha", bv.Prior("HalfNormal"), guess=0.3, positive=True),
    ...     )
    ...
    ...     def step(self, p, h, shock):
    ...         return p.omega + p.alpha * shock**2
    ...
    ...     def persistence(self, p):
    ...         return p.alpha
    >>> ARCH(errors="t").options["mean"]
    'constant'
    """

    variance_parameters: ClassVar[tuple[Parameter, ...]] = ()
    equation: ClassVar[str] = "h[t+1] = step(h[t], e[t])"
    default_mean: ClassVar[str] = "constant"

    _premium_mean: ClassVar[means.Mean] = means.PREMIUM_ON_VOLATILITY
    _positivity: ClassVar[tuple[Constraint, ...]] = ()
    _persistence_formula: ClassVar[str] = "persistence"

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Keep a new ``step`` from inheriting what was worked out for another."""
        super().__init_subclass__(**keywords)
        order = [vars(one) for one in cls.__mro__]
        newer = order[: 1 + next(i for i, members in enumerate(order) if "step" in members)]
        for name in _DERIVED_FROM_STEP:
            if not any(name in members for members in newer):
                setattr(cls, name, vars(VarianceModel)[name])

    def __init__(
        self,
        *,
        mean: str | None = None,
        errors: str = "normal",
        start: str | float = "sample",
        priors: Mapping[str, Prior] | None = None,
        fixed: Mapping[str, float] | None = None,
        stationary: bool = True,
        positive: bool = True,
        periods_per_year: float = 252,
    ) -> None:
        if isinstance(start, str):
            check_choice("start", start, _STARTS)
        elif not is_finite_number(start) or start <= 0:
            raise InputError(f"start must be a positive variance or one of {list(_STARTS)}.")
        super().__init__(
            {
                "mean": self.default_mean if mean is None else mean,
                "errors": check_choice("errors", errors, ERROR_LAWS),
                "start": start if isinstance(start, str) else float(start),
            },
            priors=priors,
            fixed=fixed,
            stationary=stationary,
            positive=positive,
            periods_per_year=periods_per_year,
        )

    @abstractmethod
    def step(self, p: Values, h: Real, shock: Real) -> Real:
        """Give tomorrow's variance from today's, ``h``, and today's return less its mean.

        All are in the units of the returns. Use arithmetic and ``bayesvol.maths`` only.
        """

    def persistence(self, p: Values) -> Real | None:
        """Give the number that is below 1 when the model is stationary, if it is known."""
        return None

    def intercept(self, p: Values) -> Real | None:
        """Give c, only if tomorrow's expected variance is exactly ``c + persistence * h``."""
        return None

    def _moment_step(
        self, p: Values, z: Real, loading: Real, measure: Measure
    ) -> tuple[Real, Real] | None:
        return None

    def _specify(self) -> Specification:
        dynamics = _VarianceDynamics(self)
        dynamics.check_options()
        mean, law, start = dynamics.mean, dynamics.law, dynamics.start
        stationarity = Constraint(
            f"{self._persistence_formula} < 1",
            lambda p: 1 - dynamics.persistence(p),
            option="stationary",
            strict=True,
        )
        return Specification(
            dynamics=dynamics,
            parameters=dynamics.parameters,
            constraints=self._positivity * self._positive + (stationarity,) * self._stationary,
            equations=(
                f"r[t] = {mean.formula} + e[t]".replace("= 0 + ", "= "),
                f"e[t] = sqrt(h[t]) z[t],  z[t] ~ {law.formula}",
                self.equation,
                _STARTS[start] if isinstance(start, str) else f"h[1] = {start:g}",
            ),
            constants=dynamics.constants,
            pricing_measure="duan" if mean.prices_risk else "unshifted",
            measures_that_see_the_rate=() if mean.prices_risk else ("duan",),
            has_exponential_moments=law.has_exponential_moments,
        )


class _VarianceDynamics(Dynamics):
    """Joins a model's recursion to its mean, error law and start."""

    def __init__(self, model: VarianceModel) -> None:
        options = model._own_options
        choices = {
            "zero": means.ZERO,
            "constant": means.CONSTANT,
            "risk-premium": model._premium_mean,
        }
        self.model, self.start = model, options["start"]
        self.mean = choices[check_choice("mean", options["mean"], choices)]
        self.law = ERROR_LAWS[options["errors"]]
        self.parameters = (*self.mean.parameters, *model.variance_parameters, *self.law.parameters)
        names = tuple(parameter.name for parameter in self.parameters)
        if len({*names, *_CONSTANTS}) < len(names) + len(_CONSTANTS):
            raise InputError(
                f"Parameter names must differ from each other and from {_CONSTANTS}; got {names}."
            )
        self.layout = Layout(names, _CONSTANTS, ("h",), ("r",), ("rate",), self.law.noises)
        start = self.start if isinstance(self.start, str) else "sample"  # a number is a constant
        # A user's formulas may read anything, so each instance is traced for itself. Those that
        # print alike still share their compiled code on disk.
        self._is_built_in = type(model).__module__.startswith("bayesvol.")
        formulas = type(model) if self._is_built_in else object()
        self.identity = (formulas, self.mean, self.law, start)

    def _probe(self) -> Values:
        guesses = {one.name: float(np.ravel(one.guess)[0]) for one in self.parameters}
        return Values(dict.fromkeys(_CONSTANTS, 1.0) | guesses)

    def check_options(self) -> None:
        model, name = self.model, type(self.model).__name__
        if model._stationary and model.persistence(self._probe()) is None:
            raise InputError(f"{name} has no persistence method. Add it, or pass stationary=False.")
        if self.start == "intercept" and "omega" not in self.layout.parameters:
            raise InputError(f"{name} has no omega to start from. Choose another start.")
        if self.start == "long-run" and not model._stationary:
            raise InputError(
                "start='long-run' needs a long-run variance, which only a stationary model has. "
                "Choose another start, or keep stationary=True."
            )
        if self.start == "long-run" and model.intercept(self._probe()) is None:
            raise InputError(f"{name} has no intercept method. Add it, or choose another start.")
        if not self._is_built_in:
            from bayesvol.models.verification import verify

            verify(name, self, self._probe())

    def constants(self, columns: Mapping[str, Array]) -> dict[str, float]:
        excess = columns["r"] - columns["rate"] * self.mean.prices_risk
        return {
            "start_variance": columns["r"].var() if isinstance(self.start, str) else self.start,
            "excess_mean": excess.mean(),
            "excess_variance": excess.var(),
        }

    def persistence(self, p: Values) -> Real:
        return self.model.persistence(p)

    def initial(self, p: Values) -> State:
        if self.start == "long-run":
            return (self.model.intercept(p) / (1 - self.persistence(p)),)
        if self.start == "intercept":
            return (p.omega,)
        if self.start == "presample":
            h = p.excess_variance + (p.excess_mean - self.mean(p, p.excess_variance, 0.0)) ** 2
            # The sign of day zero's shock is unknown, so take the mean over both.
            return ((self.model.step(p, h, sqrt(h)) + self.model.step(p, h, -sqrt(h))) / 2,)
        return (p.start_variance,)

    def _shock(self, p: Values, state: State, day: Values) -> Real:
        return day.r - self.mean(p, state[0], day.rate)

    def step(self, p: Values, state: State, day: Values) -> State:
        return (self.model.step(p, state[0], self._shock(p, state, day)),)

    def log_density(self, p: Values, state: State, day: Values) -> Real:
        return self.law.log_density(p, self._shock(p, state, day), state[0])

    def variance(self, p: Values, state: State) -> Real:
        return state[0]

    def residuals(self, p: Values, state: State, day: Values) -> tuple[Real, ...]:
        return (self._shock(p, state, day) / sqrt(state[0]),)

    def shocks(self, p: Values, noise: tuple[Real, ...]) -> tuple[Real, ...]:
        return (self.law.draw(p, noise),)

    def observe(
        self, p: Values, state: State, day: Values, shocks: tuple[Real, ...], measure: Measure
    ) -> tuple[tuple[Real, ...], Real]:
        h = state[0]
        shock = sqrt(h) * shocks[0]
        physical = self.mean(p, h, day.rate) + shock
        neutral = means.risk_neutral_drift(p, h, day.rate) + shock
        seen = neutral if measure == "duan" else physical
        earned = physical if measure == "physical" else neutral
        return (seen,), (earned - day.rate) * (1 / p.scale)

    def confine(self, state: State, floor: Real, cap: Real) -> State:
        (h,) = state
        return (where(h < cap, where(h > floor, h, floor), cap),)

    def expected_step(self, p: Values, state: State) -> State | None:
        intercept, persistence = self.model.intercept(p), self.persistence(p)
        if intercept is None or persistence is None:
            return None
        return (intercept + persistence * state[0],)

    def moment_step(
        self, p: Values, z: Real, loadings: State, measure: Measure
    ) -> tuple[Real, State] | None:
        is_affine = measure == "unshifted" or self.mean is means.PREMIUM_ON_VARIANCE
        if not is_affine or self.law is not ERROR_LAWS["normal"]:
            return None
        moments = self.model._moment_step(p, z, loadings[0], measure)
        return None if moments is None else (moments[0], (moments[1],))
