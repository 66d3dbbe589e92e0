"""Nelson's (1991) exponential GARCH."""

from typing import ClassVar

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from bayesvol._typing import Real
from bayesvol.engine.dynamics import Values
from bayesvol.engine.maths import exp, log, sqrt
from bayesvol.models.parameters import Constraint, Parameter, Placed, normal
from bayesvol.models.variance import VarianceModel


class EGARCH(VarianceModel):
    """``log h[t+1] = omega + alpha (|z[t]| - E|z|) + gamma z[t] + beta log h[t]``.

    A *negative* ``gamma`` makes falls raise the variance most, as in arch. ``E|z|`` is that of the
    error law. From decimal to percent returns, ``omega`` grows by ``(1 - beta) log 10000``.
    Regressors and additive events add to ``log h``. The options are those of `VarianceModel`;
    ``positive`` holds ``alpha`` at zero or above, since below it the filter can turn chaotic.

    Examples
    --------
    >>> import bayesvol as bv, arch.data.sp500
    >>> returns = 100 * bv.log_returns(arch.data.sp500.load()["Adj Close"])
    >>> bv.EGARCH().qmle(returns).params[["alpha", "gamma", "beta"]].round(2).tolist()
    [0.13, -0.15, 0.97]
    """

    equation = "log h[t+1] = omega + alpha (|z[t]| - E|z|) + gamma z[t] + beta log h[t]"
    variance_parameters = (
        Placed(
            "omega",
            normal(0, 0.25),
            guess=0.0,
            meaning="log variance intercept",
            origin=lambda p: (1 - p.beta) * 2 * log(p.deviation),
            wording=" + (1 - beta) log s^2",
        ),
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
    _added_power = 0
    _adds_to_logarithm: ClassVar[bool] = True

    def step(self, p: Values, h: Real, shock: Real) -> Real:
        return exp(p.omega + p.beta * log(h) + self._news(p, shock / sqrt(h)))

    def _news(self, p: Values, z: Real) -> Real:
        return p.alpha * (abs(z) - self._law.mean_absolute(p)) + p.gamma * z

    def persistence(self, p: Values) -> Real:
        return p.beta

    def _decay(self, p: Values) -> Real:
        return abs(p.beta)

    def _constraints(self) -> tuple[Constraint, ...]:
        floor = Constraint("beta > -1", lambda p: 1 + p.beta, "stationary", strict=True)
        return super()._constraints() + (floor,) * self._stationary

    def _steady_variance(self, p: Values, added: Real) -> Real:
        return exp((p.omega + added) / (1 - p.beta))

    def _long_run_variance(self, p: Values, added: Real) -> Real:
        """Multiply exp(E log h) by E exp(beta^i news) over all i, where that is finite."""
        steady = self._steady_variance(p, added)
        if not self._law.has_exponential_moments:
            return steady
        shocks, weights = self._law.quadrature(p)
        news, places = self._news(p, shocks), chebyshev.chebpts1(14)
        logs = np.array([np.log((np.exp(x * news) * weights).sum(axis=-1)) for x in places])
        # As a power series in beta^i, each order sums over i geometrically.
        series = polynomial.polyfit(places, logs, range(2, 14))[2:].T
        return steady * np.exp((series / (1 - p.beta ** np.arange(2, 14))).sum(-1, keepdims=True))
