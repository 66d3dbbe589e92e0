"""GARCH(1,1) and its two asymmetric forms."""

from dataclasses import replace

from bayesvol._typing import Real
from bayesvol.engine.dynamics import Values
from bayesvol.engine.maths import sqrt, where
from bayesvol.models.parameters import Constraint, Parameter, normal
from bayesvol.models.variance import VarianceModel

# The guesses run from the long memory of an index to almost none.
OMEGA = Parameter(
    "omega",
    normal(0, 0.5),
    guess=(0.02, 0.1, 0.6),
    power=2,
    positive=True,
    meaning="variance intercept",
)
ALPHA = Parameter(
    "alpha", normal(0, 0.5), guess=(0.08, 0.15, 0.2), positive=True, meaning="weight of news"
)
BETA = Parameter(
    "beta", normal(0.8, 0.5), guess=(0.9, 0.75, 0.2), positive=True, meaning="weight of variance"
)


class GARCH(VarianceModel):
    """Bollerslev's GARCH(1,1): ``h[t+1] = omega + alpha e[t]^2 + beta h[t]``.

    ``omega`` is in squared units of the returns. The mean is constant by default. The options are
    those of `VarianceModel`.

    Examples
    --------
    >>> import bayesvol as bv
    >>> given = {"mu": 0.0, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
    >>> bv.GARCH().at(given, variance=4e-4).forecast(2).summary()["mean"].round(4).tolist()
    [0.3175, 0.3151]
    """

    equation = "h[t+1] = omega + alpha e[t]^2 + beta h[t]"
    variance_parameters = (OMEGA, ALPHA, BETA)
    _persistence_formula = "alpha + beta"

    def step(self, p: Values, h: Real, shock: Real) -> Real:
        return p.omega + p.alpha * shock**2 + p.beta * h

    def persistence(self, p: Values) -> Real:
        return p.alpha + p.beta

    def intercept(self, p: Values) -> Real:
        return p.omega


class GJR(VarianceModel):
    """Glosten, Jagannathan and Runkle's GARCH, in which bad news weighs ``gamma`` more.

    ``h[t+1] = omega + (alpha + gamma [e[t] < 0]) e[t]^2 + beta h[t]``, with ``omega`` in squared
    units of the returns. The mean is constant by default. The options are those of
    `VarianceModel`.

    Examples
    --------
    >>> import bayesvol as bv
    >>> model = bv.GJR(mean="risk-premium", errors="t", fixed={"alpha": 0.0})
    """

    equation = "h[t+1] = omega + (alpha + gamma [e[t] < 0]) e[t]^2 + beta h[t]"
    variance_parameters = (
        OMEGA,
        replace(ALPHA, guess=(0.03, 0.1, 0.2)),
        Parameter("gamma", normal(0, 0.5), guess=(0.1, 0.1, 0.0), meaning="extra for bad news"),
        BETA,
    )
    _positivity = (Constraint("alpha + gamma >= 0", lambda p: p.alpha + p.gamma, "positive"),)
    _persistence_formula = "alpha + gamma/2 + beta"

    def step(self, p: Values, h: Real, shock: Real) -> Real:
        return p.omega + (p.alpha + where(shock < 0, p.gamma, 0.0)) * shock**2 + p.beta * h

    def persistence(self, p: Values) -> Real:
        return p.alpha + p.gamma / 2 + p.beta

    def intercept(self, p: Values) -> Real:
        return p.omega


class NGARCH(VarianceModel):
    """Engle and Ng's nonlinear GARCH, with Duan's risk-premium mean by default.

    ``h[t+1] = omega + alpha (e[t] - gamma sqrt(h[t]))^2 + beta h[t]``, so a positive ``gamma``
    makes falls raise the variance most. ``omega`` is in squared units of the returns; ``gamma``
    and ``lam`` have none. The options are those of `VarianceModel`.

    Examples
    --------
    >>> import bayesvol as bv
    >>> bv.NGARCH(start="long-run").options["mean"]
    'risk-premium'
    """

    equation = "h[t+1] = omega + alpha (e[t] - gamma sqrt(h[t]))^2 + beta h[t]"
    default_mean = "risk-premium"
    variance_parameters = (
        OMEGA,
        replace(ALPHA, guess=(0.06, 0.15, 0.2)),
        Parameter("gamma", normal(0, 2), guess=(0.8, 0.0, 0.0), meaning="leverage"),
        replace(BETA, guess=(0.88, 0.75, 0.2)),
    )
    _persistence_formula = "alpha (1 + gamma^2) + beta"

    def step(self, p: Values, h: Real, shock: Real) -> Real:
        return p.omega + p.alpha * (shock - p.gamma * sqrt(h)) ** 2 + p.beta * h

    def persistence(self, p: Values) -> Real:
        return p.alpha * (1 + p.gamma**2) + p.beta

    def intercept(self, p: Values) -> Real:
        return p.omega
