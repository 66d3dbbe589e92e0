"""GARCH, its integrated form and its two asymmetric ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

from bayesvol._limits import check_size
from bayesvol._messages import InputError
from bayesvol._typing import Real
from bayesvol.engine.dynamics import Values
from bayesvol.engine.maths import sqrt, where
from bayesvol.models.variance import VarianceModel
from bayesvol.spec.errors import ERROR_LAWS
from bayesvol.spec.parameters import Constraint, Parameter, lag_name, normal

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


def describe_lags(weights: Sequence[str], value: str, first: int = 0) -> str:
    """Word each weight times a value of day ``t``, from so many days back and then older."""
    return "".join(
        f" + {name} {value}".replace("[t]", f"[t-{lag}]" if lag else "[t]")
        for lag, name in enumerate(weights, first)
    )


def older_names(symbol: str, order: int) -> tuple[str, ...]:
    """Name a coefficient at the lags from 2 to ``order``."""
    return tuple(lag_name(symbol, lag) for lag in range(2, order + 1))


class GARCH(VarianceModel):
    """Bollerslev's GARCH: by default ``h[t+1] = omega + alpha e[t]^2 + beta h[t]``.

    ``omega`` is in squared units of the returns. The mean is constant by default.

    Parameters
    ----------
    p, q : int
        The lags of squared shocks and of variance, as in arch; ``q=0`` is Engle's ARCH(p). Older
        lags have the weights ``alpha_2``, ``beta_2`` and so on.
    **options
        Those of `VarianceModel`.

    Examples
    --------
    >>> import bayesvol as bv
    >>> given = {"mu": 0.0, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
    >>> bv.GARCH().at(given, variance=4e-4).forecast(2).summary()["mean"].round(4).tolist()
    [0.3175, 0.3151]
    """

    equation = "h[t+1] = omega + alpha e[t]^2 + beta h[t]"
    variance_parameters: tuple[Parameter, ...] = (OMEGA, ALPHA, BETA)
    _persistence_formula = "alpha + beta"
    _quiet_options: ClassVar = {**VarianceModel._quiet_options, "p": 1, "q": 1}

    def __init__(self, p: int = 1, q: int = 1, **options: Any) -> None:
        p, q = check_size("p", p, kind="order"), check_size("q", q, least=0, kind="order")
        self._family_options = {"p": p, "q": q}
        self._alphas = tuple(lag_name("alpha", lag) for lag in range(1, p + 1))
        self._betas = tuple(lag_name("beta", lag) for lag in range(1, q + 1))
        if (p, q) != (1, 1):
            self._declare_lags()
        super().__init__(**options)

    def _declare_lags(self) -> None:
        alphas, betas = self._alphas, self._betas
        self._declare_older(betas[1:], alphas[1:])
        if betas:
            older = [replace(ALPHA, name=name, guess=(0.005, 0.0, 0.02)) for name in alphas[1:]]
            older += [
                replace(BETA, name=name, prior=ALPHA.prior, guess=(0.0, 0.05, 0.5 / len(betas)))
                for name in betas[1:]
            ]
            lagged = {one.name: one for one in (ALPHA, BETA, *older)}
            omega = OMEGA
        else:
            shares = tuple(total / len(alphas) for total in (0.75, 0.3))
            lagged = {name: replace(ALPHA, name=name, guess=shares) for name in alphas}
            omega = replace(OMEGA, prior=normal(0, 1), guess=(0.25, 0.7))
        others = type(self).variance_parameters[3:]  # those that a subclass adds
        self.variance_parameters = (omega, *(lagged[name] for name in alphas + betas), *others)
        self._persistence_formula = " + ".join(alphas + betas)
        lags = describe_lags(alphas, "e[t]^2") + describe_lags(betas, "h[t]")
        self.equation = f"h[t+1] = omega{lags}"

    def step(self, p: Values, h: Real, shock: Real) -> Real:
        news = p.omega + p.alpha * shock**2
        return news + p.beta * h if self._betas else news

    def persistence(self, p: Values) -> Real:
        return sum(p[name] for name in self._alphas + self._betas)

    def intercept(self, p: Values) -> Real:
        return p.omega


class IGARCH(VarianceModel):
    """Integrated GARCH, in which shocks never fade: ``beta`` is ``1 - alpha``.

    ``omega`` is in squared units of the returns; ``fixed={"omega": 0}`` gives an exponentially
    weighted average.

    Parameters
    ----------
    p, q : int
        The lags of squared shocks and of variance, as in `GARCH`. ``beta`` is then 1 less all the
        other weights.
    **options
        Those of `VarianceModel`, but it cannot be stationary.

    Examples
    --------
    >>> import bayesvol as bv
    >>> average = bv.IGARCH(mean="zero", fixed={"omega": 0}).at({"alpha": 0.06}, variance=1e-4)
    >>> average.forecast(2).summary()["mean"].round(4).tolist()
    [0.1587, 0.1587]
    >>> longer = bv.IGARCH(p=2, mean="zero").at(
    ...     {"omega": 0, "alpha": 0.02, "alpha_2": 0.04}, variance=1e-4
    ... )
    >>> longer.persistence().summary()["mean"].tolist()
    [1.0]
    """

    equation = "h[t+1] = omega + alpha e[t]^2 + (1 - alpha) h[t]"
    variance_parameters: tuple[Parameter, ...] = (
        replace(OMEGA, guess=(0.01, 0.05)),
        replace(ALPHA, guess=(0.08, 0.3)),
    )
    _others: tuple[str, ...] = ()  # the weights beside alpha and beta

    def __init__(self, p: int = 1, q: int = 1, *, stationary: bool = False, **options: Any) -> None:
        if stationary or options.get("start") == "long-run":
            raise InputError(
                "IGARCH has a persistence of 1, so it is not stationary and has no long-run "
                "variance. Leave out that option, or use GARCH."
            )
        p, q = check_size("p", p, kind="order"), check_size("q", q, kind="order")
        if (p, q) != (1, 1):
            self._declare_lags(p, q)
        super().__init__(stationary=stationary, **options)

    def _declare_lags(self, p: int, q: int) -> None:
        self._family_options = {"p": p, "q": q}
        alphas, betas = older_names("alpha", p), older_names("beta", q)
        self._declare_older(betas, alphas)
        self._others = alphas + betas
        older = replace(ALPHA, guess=(0.0, 0.3 / (p + q)), meaning="an older weight")
        self.variance_parameters += tuple(replace(older, name=name) for name in alphas + betas)
        rest = " - ".join(("1", "alpha", *alphas, *betas))
        self.equation = (
            f"h[t+1] = omega + alpha e[t]^2{describe_lags(alphas, 'e[t]^2', 1)} + ({rest}) h[t]"
            + describe_lags(betas, "h[t]", 1)
        )

    def _beta(self, p: Values) -> Real:
        return sum((-p[name] for name in self._others), 1 - p.alpha)

    @property
    def constraints(self) -> tuple[Constraint, ...]:  # type: ignore[override]
        """The condition for a ``beta`` that is not negative."""
        weights = " + ".join(("alpha", *self._others))
        return (Constraint(f"{weights} <= 1", self._beta, "positive"),)

    def step(self, p: Values, h: Real, shock: Real) -> Real:
        return p.omega + p.alpha * shock**2 + self._beta(p) * h

    def persistence(self, p: Values) -> Real:
        return 1 + 0 * p.alpha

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

    @property
    def _persistence_formula(self) -> str:  # type: ignore[override]
        share = " E[z^2; z < 0]" if self._law is ERROR_LAWS["skew-t"] else "/2"
        return f"alpha + gamma{share} + beta"

    def step(self, p: Values, h: Real, shock: Real) -> Real:
        return p.omega + (p.alpha + where(shock < 0, p.gamma, 0.0)) * shock**2 + p.beta * h

    def persistence(self, p: Values) -> Real:
        return p.alpha + p.gamma * self._law.variance_below_zero(p) + p.beta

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
