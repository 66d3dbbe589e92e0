"""Nelson's (1991) exponential GARCH."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from bayesvol._limits import check_size
from bayesvol._typing import Real
from bayesvol.engine.dynamics import Values
from bayesvol.engine.maths import exp, log, sqrt
from bayesvol.models.garch import describe_lags, older_names
from bayesvol.models.linear import largest_root
from bayesvol.models.state_model import Named
from bayesvol.models.variance import VarianceModel, aged
from bayesvol.spec.parameters import CentredParameter, Constraint, Parameter, normal


def _origin(older: tuple[str, ...], p: Values) -> Real:
    return sum((-p[name] for name in older), 1 - p.beta) * 2 * log(p.deviation)


_OMEGA = CentredParameter(
    "omega",
    normal(0, 0.25),
    guess=0.0,
    meaning="log variance intercept",
    origin=functools.partial(_origin, ()),
    description=" + (1 - beta) log s^2",
)


class EGARCH(VarianceModel):
    """``log h[t+1] = omega + alpha (|z[t]| - E|z|) + gamma z[t] + beta log h[t]``.

    A *negative* ``gamma`` makes falls raise the variance most, as in arch. ``E|z|`` is that of the
    error law. From decimal to percent returns, ``omega`` grows by ``(1 - beta) log 10000``.
    Regressors and additive events add to ``log h``.

    Parameters
    ----------
    p, q : int
        The lags of shocks and of log variance. Older shocks have the weights ``alpha_2``,
        ``gamma_2`` and so on, of either sign. Older variances have ``beta_2`` and so on, which are
        zero or above. The data hardly tell the betas apart, so their draws may mix slowly.
    **options
        Those of `VarianceModel`. ``positive`` holds ``alpha`` at zero or above, since below it the
        filter can turn chaotic.

    Examples
    --------
    >>> import bayesvol as bv, arch.data.sp500
    >>> returns = 100 * bv.log_returns(arch.data.sp500.load()["Adj Close"])
    >>> bv.EGARCH().qmle(returns).params[["alpha", "gamma", "beta"]].round(2).tolist()
    [0.13, -0.15, 0.97]
    >>> list(bv.EGARCH(p=2).qmle(returns).params.index[-2:])
    ['alpha_2', 'gamma_2']
    """

    equation = "log h[t+1] = omega + alpha (|z[t]| - E|z|) + gamma z[t] + beta log h[t]"
    variance_parameters: tuple[Parameter, ...] = (
        _OMEGA,
        Parameter(
            "alpha",
            normal(0, 0.5),
            guess=(0.12, 0.25, 0.3),
            positive=True,
            meaning="weight of size",
        ),
        Parameter("gamma", normal(0, 0.5), guess=(-0.08, 0.0, 0.0), meaning="weight of sign"),
        Parameter(
            "beta", normal(0.8, 0.5), guess=(0.98, 0.9, 0.4), meaning="weight of log variance"
        ),
    )
    _persistence_formula = "beta"
    added_power = 0
    _adds_to_logarithm = True
    _older_news: tuple[str, ...] = ()  # the weights of size and of sign, by turns
    _past_news: tuple[str, ...] = ()

    def __init__(self, p: int = 1, q: int = 1, **options: Any) -> None:
        p, q = check_size("p", p, kind="order"), check_size("q", q, kind="order")
        if (p, q) != (1, 1):
            self._declare_lags(p, q)
        super().__init__(**options)

    def _declare_lags(self, p: int, q: int) -> None:
        self._family_options = {"p": p, "q": q}
        alphas, gammas = older_names("alpha", p), older_names("gamma", p)
        self._older_news = tuple(name for pair in zip(alphas, gammas, strict=True) for name in pair)
        self._past_news = tuple(f"news_for_{name}" for name in self._older_news)
        self._declare_older(betas := older_names("beta", q))
        self.states += self._past_news
        self._persistence_formula = " + ".join(("beta", *betas))
        description = f" + (1 - {' - '.join(('beta', *betas))}) log s^2"
        older = Parameter("older", normal(0, 0.5), guess=0.0, meaning="an older weight")
        guesses = (0.0, 0.05 / q, 0.5 / q)
        self.variance_parameters = (
            replace(_OMEGA, origin=functools.partial(_origin, betas), description=description),
            *self.variance_parameters[1:],
            *(replace(older, name=name) for name in self._older_news),
            *(replace(older, name=name, lower=0, guess=guesses) for name in betas),
        )
        lagged = (alphas, "(|z[t]| - E|z|)"), (gammas, "z[t]"), (betas, "log h[t]")
        self.equation += "".join(describe_lags(names, value, 1) for names, value in lagged)

    def resting(self, p: Values, variance: Real, day: Values) -> Named:
        return super().resting(p, variance, day) | dict.fromkeys(self._past_news, 0.0)

    def initial(self, p: Values, day: Values) -> Named:
        return super().initial(p, day) | dict.fromkeys(self._past_news, 0.0)

    def _following(self, p: Values, state: Values, own: Real, shock: Real) -> Real:
        following = self.step(p, own, shock)
        if not self._family_options:
            return following
        variances = sum((w * log(h) for w, h in self._older(p, state)), 0.0)
        news = (p[w] * state[x] for w, x in zip(self._older_news, self._past_news, strict=True))
        return following * exp(variances) * exp(sum(news, 0.0))

    def _step_states(self, p: Values, state: Values, day: Values) -> Named:
        following = super()._step_states(p, state, day)
        if self._past_news:
            following |= aged(self._past_news[::2], state, abs(day.z) - self._law.mean_absolute(p))
            following |= aged(self._past_news[1::2], state, day.z)
        return following

    def step(self, p: Values, h: Real, shock: Real) -> Real:
        return exp(p.omega + p.beta * log(h) + self._news(p, shock / sqrt(h)))

    def _news(self, p: Values, z: Real) -> Real:
        return p.alpha * (abs(z) - self._law.mean_absolute(p)) + p.gamma * z

    def persistence(self, p: Values) -> Real:
        return sum((p[name] for name in self._older_weights), p.beta)

    def shock_decay(self, p: Values) -> Real:
        return largest_root([p[name] for name in ("beta", *self._older_weights)])

    @property
    def constraints(self) -> tuple[Constraint, ...]:  # type: ignore[override]
        """The conditions that hold the sum of the absolute betas below 1."""
        floor = Constraint(
            f"{' - '.join(('beta', *self._older_weights))} > -1",
            lambda p: sum((-p[name] for name in self._older_weights), 1 + p.beta),
            "stationary",
            strict=True,
        )
        return (*super().constraints, floor)

    def _steady_variance(self, p: Values, added: Real) -> Real:
        return exp((p.omega + added) / (1 - self.persistence(p)))

    def long_run_variance(self, p: Values, day: Values) -> Real | None:
        """Multiply exp(E log h) by E exp(beta^i news) over all i, where that is finite."""
        steady = self._steady_variance(p, day.added)
        if not self._law.has_exponential_moments:
            return steady
        if self._family_options:
            return None
        shocks, weights = self._law.quadrature(p)
        news, places = self._news(p, shocks), chebyshev.chebpts1(14)
        logs = np.array([np.log((np.exp(x * news) * weights).sum(axis=-1)) for x in places])
        # As a power series in beta^i, each order sums over i geometrically.
        series = polynomial.polyfit(places, logs, range(2, 14))[2:].T
        return steady * np.exp((series / (1 - p.beta ** np.arange(2, 14))).sum(-1, keepdims=True))
