"""The heterogeneous autoregression of realized variance, as Gustafsson (2017) extends it."""

from collections.abc import Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from bayesvol._limits import check_size
from bayesvol._messages import InputError, check_choice
from bayesvol._typing import Real
from bayesvol.engine.dynamics import State, Values
from bayesvol.engine.maths import log, maximum, where
from bayesvol.models.equations import describe_additions
from bayesvol.models.garch import ALPHA, OMEGA
from bayesvol.models.har.har_errors import ErrorVariance
from bayesvol.models.har.transforms import TRANSFORMS, LevelLaw, Transform, TransformedLaw
from bayesvol.models.linear import largest_root
from bayesvol.models.measured import MeasuredModel, entries
from bayesvol.models.state_dynamics import StateDynamics
from bayesvol.models.state_model import Constants, Laws, Named, TrainingData
from bayesvol.spec.parameters import CentredParameter, Constraint, Parameter, normal


class HAR(MeasuredModel):
    """Corsi's regression of realized variance on its own past means.

    With ``y`` the realized variance, its root or its logarithm, ``y[t+1]`` is ``omega``, plus
    ``beta_K`` times the mean of the last K values for each lag K, plus an error. Pass the realized
    variance, or daily bars, to ``fit`` as ``realized=``. ``omega`` and ``sigma`` are in the units
    of ``y``.

    The likelihood is that of realized variance alone. A return has mean zero, and the expected
    realized variance times a constant as its variance. Paths resample whole days.

    Parameters
    ----------
    transform : {"level", "root", "log"}
    lags : list of int
        The days in each mean. The longest sets how many first days serve only as history.
    garch : bool or (p, q)
        Whether the errors have a GARCH(1,1) variance ``h_u``, with ``omega_u``, ``alpha_u`` and
        ``beta_u``, in place of the constant ``sigma``. A pair gives the lags of squared errors and
        of ``h_u``; older ones have the weights ``alpha_u_2``, ``beta_u_2`` and so on.
    added_to : {"y", "h_u"}
        What additive events and regressors join: ``y`` itself or, as in Gustafsson (2017), the
        variance of its errors. There each ``delta`` is in the squared units of ``y``.
    **options
        ``priors``, ``fixed``, ``stationary``, ``positive`` and ``periods_per_year``, as for
        `VarianceModel`.

    Examples
    --------
    >>> import bayesvol as bv, arch.data.nasdaq
    >>> bars = arch.data.nasdaq.load()
    >>> qmle = bv.HAR(transform="log").qmle(bv.log_returns(bars["Adj Close"]), realized=bars)
    >>> list(qmle.params.index), len(qmle.history)
    (['omega', 'beta_1', 'beta_5', 'beta_21', 'sigma'], 21)
    >>> bv.HAR(transform="log", garch=(2, 1), added_to="h_u").options["garch"]
    [2, 1]
    """

    observes = ("returns", "realized")
    default_mean = "zero"
    default_constants = MappingProxyType({"realized_scale": 1.0, "least_realized": 0.0})
    likelihood_of = ("realized",)
    variance_states = 1
    _honoured: ClassVar = {"mean": ("zero",), "errors": ("normal",), "start": ("sample",)}
    _quiet_options: ClassVar = {
        "garch": False,
        "mean": "zero",
        "errors": "normal",
        "start": "sample",
    }

    def __init__(
        self,
        *,
        transform: str = "level",
        lags: Sequence[int] = (1, 5, 21),
        garch: bool | Sequence[int] = False,
        added_to: str = "y",
        **options: Any,
    ) -> None:
        listed = lags if np.ndim(lags) == 1 else ()
        days = [check_size("each of lags", lag, kind="order") for lag in listed]
        if not days or len(set(days)) < len(days):
            raise InputError(
                f"lags must list different counts of days, such as (1, 5, 21); got {lags!r}."
            )
        own: dict[str, Any] = {
            "transform": check_choice("transform", transform, TRANSFORMS),
            "lags": sorted(days),
            "garch": _checked_garch(garch),
        }
        if check_choice("added_to", added_to, ("y", "h_u")) != "y":
            own["added_to"] = added_to
        self._family_options, self._lags, self.history_days = own, own["lags"], max(days)
        self._form, self._in_levels = (transform, added_to), transform == "level"
        self._errors, self._adds_to_errors = ErrorVariance(own["garch"]), added_to == "h_u"
        self.added_power = self._transform.power * (2 if self._adds_to_errors else 1)
        self._adds_to_logarithm = not (self._in_levels or self._adds_to_errors)
        self._past = tuple(f"y_{lag}" for lag in range(1, self.history_days))
        self._starts = tuple(f"start_y_{lag}" for lag in range(1, self.history_days + 1))
        # The first state is the mean of y, before the day's additions.
        self.states = ("m", *self._errors.states, *self._past)
        super().__init__(**options)

    @property
    def _transform(self) -> Transform:
        # Looked up by name, since a model goes to workers as a pickle, and lambdas cannot.
        return TRANSFORMS[self._family_options["transform"]]

    def _check_data(self) -> None:
        terms = self._structure.dynamics.terms
        if self._adds_to_errors and all(term.multiplies for term in terms):
            raise InputError(
                "added_to='h_u' has nothing to add. Pass events=bv.Events(dates, "
                "effect='additive') or regressors=, or leave it out."
            )

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """The intercept, the weight of each mean, and those of the errors' variance."""
        power, signed = self._transform.power, not self._in_levels
        omega = replace(OMEGA, guess=0.1, power=power, positive=not signed, meaning="intercept")
        if not power:
            omega = CentredParameter(
                "omega",
                normal(0, 0.5),
                guess=-0.05,
                meaning="intercept",
                origin=lambda p: (1 - self.persistence(p)) * 2 * log(p.deviation),
                description=" + (1 - the sum of betas) log s^2",
            )
        beta = replace(ALPHA, guess=0.9 / len(self._lags), positive=not signed)
        betas = (
            replace(beta, name=f"beta_{lag}", meaning=f"weight of the {lag}-day mean")
            for lag in self._lags
        )
        return (omega, *betas, *self._errors.declare(power))

    @property
    def constraints(self) -> tuple[Constraint, ...]:  # type: ignore[override]
        """The conditions for stationarity."""
        betas = " + ".join(f"beta_{lag}" for lag in self._lags)
        slacks = {betas: lambda p: 1 - self.persistence(p)}
        if self._errors.weights:
            slacks[" + ".join(self._errors.weights)] = self._errors.slack
        return tuple(
            Constraint(f"{k} < 1", v, "stationary", strict=True) for k, v in slacks.items()
        )

    def resting(self, p: Values, variance: Real, day: Values) -> Named:
        of_errors = self._errors.initial(p)
        h_u = self._errors.current(p, of_errors) + self._to_errors(day)
        y = self._transform.mean_for(variance / p.realized_scale, h_u)
        return self._by_name((y - self._to_y(day), *of_errors, *[y] * len(self._past)))

    def initial(self, p: Values, day: Values) -> Named:
        return self._after(p, entries(p, self._starts), self._errors.initial(p))

    def variance(self, p: Values, state: Values, day: Values) -> Real:
        return p.realized_scale * self.expectations(p, state, day)["realized"]

    def laws(self, p: Values, state: Values, day: Values) -> Laws:
        law = TransformedLaw(self._transform, *self._moments(p, state, day))
        expected = self.expectations(p, state, day)["realized"]
        return {"realized": LevelLaw(expected, law) if self._in_levels else law}

    def step(self, p: Values, state: Values, day: Values) -> Named:
        y, (mean, h_u) = self._transform.forward(day.realized), self._moments(p, state, day)
        of_errors = self._errors.step(p, entries(state, self._errors.states), h_u, y - mean)
        return self._after(p, (y, *entries(state, self._past)), of_errors)

    def expected_step(self, p: Values, state: Values, day: Values) -> Named | None:
        if not self._in_levels:
            return None
        past = self._moments(p, state, day)[0], *entries(state, self._past)
        return self._after(p, past, entries(state, self._errors.states))  # h_u moves no mean

    def persistence(self, p: Values) -> Real:
        return sum(p[f"beta_{lag}"] for lag in self._lags)

    def long_run_variance(self, p: Values, day: Values) -> Real:
        mean = (p.omega + self._to_y(day)) / (1 - self.persistence(p))
        errors = self._errors.mean(p, self._to_errors(day))
        # Yule and Walker's equations, for the autocovariances at lags 0 to K.
        lags = np.arange(self.history_days + 1)
        system = np.zeros((*np.shape(mean), len(lags), len(lags))) + np.eye(len(lags))
        for lag, weight in enumerate(self._weights(p), start=1):
            system[..., lags, np.abs(lags - lag)] -= np.expand_dims(weight, -1)
        spread = errors * np.linalg.pinv(system)[..., 0, 0]
        return p.realized_scale * self._transform.expectation(mean, spread)

    def _weights(self, p: Values) -> list[Real]:
        """Give the weight of each past day, the latest first."""
        shares = {lag: p[f"beta_{lag}"] * (1 / lag) for lag in self._lags}
        days = range(self.history_days)
        return [sum(x for lag, x in shares.items() if lag > day) for day in days]

    def shock_decay(self, p: Values) -> Real:
        return largest_root(self._weights(p))

    def _to_y(self, day: Values) -> Real:
        return 0.0 if self._adds_to_errors else day.added

    def _to_errors(self, day: Values) -> Real:
        return day.added if self._adds_to_errors else 0.0

    def _moments(self, p: Values, state: Values, day: Values) -> tuple[Real, Real]:
        """Give the mean and the variance of today's y."""
        h_u = self._errors.current(p, entries(state, self._errors.states))
        return state.m + self._to_y(day), h_u + day.added if self._adds_to_errors else h_u

    def _after(self, p: Values, past: State, of_errors: State) -> Named:
        mean = sum((w * y for w, y in zip(self._weights(p), past, strict=True)), p.omega)
        return self._by_name((mean, *of_errors, *past[:-1]))

    def expectations(self, p: Values, state: Values, day: Values) -> Named:
        expected = self._transform.expectation(*self._moments(p, state, day))
        # Without positive=True, a regression in levels may predict a negative variance.
        return {"realized": maximum(expected, p.least_realized) if self._in_levels else expected}

    def clip_variance(self, p: Values, state: Values, day: Values, floor: Real, cap: Real) -> Named:
        h, h_u = self.variance(p, state, day), self._moments(p, state, day)[1]
        low, high = (
            self._transform.mean_for(limit / p.realized_scale, h_u) - self._to_y(day)
            for limit in (floor, cap)
        )
        return {"m": where(h < cap, where(h > floor, state.m, low), high)}

    def scale_variance(self, p: Values, state: Values, day: Values, factor: Real) -> Named:
        """Move the past days too, by as much as the next one."""
        h = factor * self.variance(p, state, day)
        rise = self.clip_variance(p, state, day, h, h)["m"] - state.m
        return {name: state[name] + rise for name in ("m", *self._past)}

    @property
    def constants(self) -> Constants:  # type: ignore[override]
        """The returns' variance over the mean realized one, a floor for that, and the start."""
        return {
            "realized_scale": lambda data: data.returns.var() / data.realized.mean(),
            "least_realized": lambda data: data.realized.min() / 2,
            ("start_h_u", *self._starts): self._start,
        }

    def _start(self, data: TrainingData) -> dict[str, float]:
        y = self._transform.forward(data.with_history("realized", self.history_days))
        sums = np.append(0.0, y.cumsum())
        ends = np.arange(self.history_days, len(y))
        means = [np.ones(len(ends)), *((sums[ends] - sums[ends - k]) / k for k in self._lags)]
        design = np.array([x / np.abs(x).mean() for x in means]).T
        errors = y[ends] - design @ np.linalg.lstsq(design, y[ends])[0]
        past = dict(zip(self._starts, y[self.history_days - 1 :: -1], strict=True))
        return {"start_h_u": max(errors.var(), 1e-3 * y.var())} | past

    def remarks(self, p: Values) -> list[str]:
        return [
            f"A return's variance is {p.realized_scale:.4g} times the expected realized variance, "
            "as on average in the sample."
        ]

    def _recursions(self, dynamics: StateDynamics) -> tuple[str, ...]:
        means = "".join(f" + beta_{lag} y_{lag}[t]" for lag in self._lags)
        added = describe_additions(dynamics)
        to_y, to_errors = ("", added) if self._adds_to_errors else (added, "")
        return (
            "e[t] = sqrt(h[t]) z[t],  h[t] = a constant times the expected RV[t]",
            f"y[t] = {self._transform.formula},  y_K[t] = the mean of its K values up to day t",
            f"y[t+1] = omega{means}{to_y} + u[t+1]",
            self._errors.equation(to_errors),
        )


def _checked_garch(garch: Any) -> bool | list[int]:
    if np.ndim(garch) == 0 and garch in (True, False):
        return bool(garch)
    if np.shape(garch) != (2,):
        raise InputError(f"garch must be True or False, or lags such as (2, 1); got {garch!r}.")
    orders = [
        check_size("p in garch", garch[0], kind="order"),
        check_size("q in garch", garch[1], least=0, kind="order"),
    ]
    return True if orders == [1, 1] else orders
