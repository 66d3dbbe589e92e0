"""Models of returns with one variance: a mean, a variance recursion and an error law."""

from abc import abstractmethod

from bayesvol._messages import InputError
from bayesvol._typing import Real
from bayesvol.engine.dynamics import Values
from bayesvol.engine.maths import exp, sqrt, where
from bayesvol.models import equations
from bayesvol.models.state_dynamics import StateDynamics
from bayesvol.models.state_model import MOMENTS, Named, StateModel
from bayesvol.spec.parameters import Constraint, Parameter


def aged(names: tuple[str, ...], state: Values, newest: Real) -> dict[str, Real]:
    """Move a line of lags one day back."""
    return dict(zip(names, (newest, *(state[name] for name in names)), strict=False))


class VarianceModel(StateModel):
    """A model of returns, ``r[t] = mean + e[t]``, where ``e[t]`` has variance ``h[t]``.

    It is the `StateModel` whose state is the variance. To write your own, subclass it, and give
    ``variance_parameters`` and ``step``.

    Parameters
    ----------
    mean : {"zero", "constant", "risk-premium", "in-mean", "volatility-in-mean"}, optional
        By default the one that the model's literature uses. The last two are ``mu + c h`` and
        ``mu + c sqrt(h)``. The first two give no volatility premium.
    ar : int
        How many past returns the mean adds, with the weights ``phi``, ``phi_2`` and so on.
    errors : {"normal", "t", "skew-t", "ged"}
        The law of ``e[t] / sqrt(h[t])``, with variance 1: normal, Student's t, Hansen's skewed t,
        or the generalised error law.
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

    variance_parameters: tuple[Parameter, ...] = ()
    equation: str = "h[t+1] = step(h[t], e[t])"

    states: tuple[str, ...] = ("h",)  # the variance over tau, before the day's additions
    variance_states = 1
    added_power = 2

    _reads_the_return = False
    _sample_moments = MOMENTS
    _positivity: tuple[Constraint, ...] = ()
    _persistence_formula: str = "persistence"
    _older_weights: tuple[str, ...] = ()  # of the states that follow
    _past_variances: tuple[str, ...] = ()
    _past_squares: tuple[str, ...] = ()
    _derived_from_step = (
        *("equation", "persistence", "intercept", "log_mgf_step", "long_run_variance"),
        *("shock_decay", "_persistence_formula", "_steady_variance"),
    )

    @abstractmethod
    def step(self, p: Values, h: Real, shock: Real) -> Real:  # type: ignore[override]
        """Give tomorrow's variance from today's, ``h``, and today's return less its mean.

        All are in the units of the returns. Use arithmetic and ``bayesvol.maths`` only.
        """

    def intercept(self, p: Values) -> Real | None:
        """Give c, only if tomorrow's expected variance is exactly ``c + persistence * h``."""
        return None

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """The ``variance_parameters``."""
        return self.variance_parameters

    @property
    def constraints(self) -> tuple[Constraint, ...]:  # type: ignore[override]
        """The conditions for a positive variance, and a persistence below 1."""
        stationarity = Constraint(
            f"{self._persistence_formula} < 1",
            lambda p: 1 - self.persistence(p),  # type: ignore[operator]
            option="stationary",
            strict=True,
        )
        return (*self._positivity, stationarity)

    def _declare_older(self, variances: tuple[str, ...], squares: tuple[str, ...] = ()) -> None:
        """Keep the variances and the squared shocks from before today that have these weights."""
        self._older_weights = variances + squares
        self._past_variances = tuple(f"h_{i + 1}" for i in range(len(variances)))
        self._past_squares = tuple(f"e2_{i + 1}" for i in range(len(squares)))
        self.states += self._past_variances + self._past_squares
        self.variance_states = len(self.states)

    def _add(self, h: Real, amount: Real) -> Real:
        if isinstance(amount, float) and amount == 0:
            return h
        return h * exp(amount) if self._adds_to_logarithm else h + amount

    def _own(self, state: Values, day: Values) -> Real:
        """Give the variance that ``step`` sees."""
        return self._add(state[self.states[0]], day.added)

    def _times_tau(self, own: Real, day: Values) -> Real:
        return own * day.tau if "tau" in vars(day) else own

    def _older(self, p: Values, state: Values) -> list[tuple[Real, Real]]:
        """Pair each older variance and squared shock with its weight."""
        pairs = zip(self._older_weights, self._past_variances + self._past_squares, strict=True)
        return [(p[weight], state[name]) for weight, name in pairs]

    def _moved_on(self, state: Values, following: Real, own: Real, square: Real) -> Named:
        lags = aged(self._past_variances, state, own) | aged(self._past_squares, state, square)
        return {self.states[0]: following} | lags

    def _following(self, p: Values, state: Values, own: Real, shock: Real) -> Real:
        return sum((w * x for w, x in self._older(p, state)), self.step(p, own, shock))

    def _step_states(self, p: Values, state: Values, day: Values) -> Named:
        own = self._own(state, day)
        shock = day.shock * (1 / sqrt(day.tau)) if "tau" in vars(day) else day.shock
        return self._moved_on(state, self._following(p, state, own, shock), own, shock**2)

    def resting(self, p: Values, variance: Real, day: Values) -> Named:
        own = variance / day.tau if "tau" in vars(day) else variance
        older = dict.fromkeys(self._past_variances + self._past_squares, own)
        return {self.states[0]: self._add(own, -day.added)} | older

    def variance(self, p: Values, state: Values, day: Values) -> Real:
        return self._times_tau(self._own(state, day), day)

    def initial(self, p: Values, day: Values) -> Named:
        start = self._own_options["start"]
        if start not in ("long-run", "intercept"):
            return {}
        own = p.omega if start == "intercept" else self._steady_variance(p, 0.0)
        return dict.fromkeys(self.states[: self.variance_states], own)

    def expected_step(self, p: Values, state: Values, day: Values) -> Named | None:
        intercept, persistence = self.intercept(p), self.persistence(p)
        if intercept is None or persistence is None:
            return None
        own = self._own(state, day)
        older = (w * (x - own) for w, x in self._older(p, state))
        return self._moved_on(state, sum(older, intercept + persistence * own), own, own)

    def long_run_variance(self, p: Values, day: Values) -> Real | None:
        own = self._steady_variance(p, day.added)
        return None if own is None else self._times_tau(own, day)

    def _steady_variance(self, p: Values, added: Real) -> Real | None:
        """Give the level that the recursion reverts to, with ``added`` joining it each day."""
        intercept, persistence = self.intercept(p), self.persistence(p)
        if intercept is None or persistence is None:
            return None
        return (intercept + added) / (1 - persistence)

    def clip_variance(self, p: Values, state: Values, day: Values, floor: Real, cap: Real) -> Named:
        """Leave the older lags as they are."""
        name = self.states[0]
        own, (low, high) = state[name], (self.resting(p, x, day)[name] for x in (floor, cap))
        return {name: where(own < high, where(own > low, own, low), high)}

    def _equations(self, dynamics: StateDynamics) -> tuple[str, ...]:
        return equations.of_one_variance(dynamics, self.equation)

    def _check_formulas(self, dynamics: StateDynamics) -> None:
        name, start, p = type(self).__name__, dynamics.start, dynamics.guessed_values()
        if self._stationary and self.persistence(p) is None:
            raise InputError(f"{name} has no persistence method. Add it, or pass stationary=False.")
        has_omega = "omega" in dynamics.layout.parameters and not self._adds_to_logarithm
        if start == "intercept" and not has_omega:
            raise InputError(f"{name} has no omega that is a variance. Choose another start.")
        if start == "long-run" and self._steady_variance(p, 0.0) is None:
            raise InputError(f"{name} has no intercept method. Add it, or choose another start.")
