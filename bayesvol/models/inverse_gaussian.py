"""The inverse-Gaussian GARCH of Christoffersen, Heston and Jacobs (2006)."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from bayesvol._messages import InputError, is_finite_number
from bayesvol._typing import Array, Real
from bayesvol.engine.dynamics import Measure, Values
from bayesvol.engine.maths import exp, log, maximum, minimum, sqrt, where
from bayesvol.models.heston_nandi import HestonNandi
from bayesvol.models.state_model import Named
from bayesvol.models.variance import VarianceModel
from bayesvol.spec import means
from bayesvol.spec.errors import ErrorLaw, Today, hermite_rule
from bayesvol.spec.parameters import Parameter, normal

_PAPER = ("w", "b", "c", "a", "eta")


def _room(p: Values, shock: Real, h: Real) -> Real:
    """Give h + eta e, which is positive under the law. Data and resampled shocks need a floor."""
    return maximum(h + p.eta * shock, 0.01 * h)


def _convexity(eta: Real) -> Real:
    """Give log E[exp(e)] / h for decimal returns, which is 1/2 under the normal law."""
    return 2 / (1 + sqrt(1 - 2 * eta)) ** 2


def _esscher(p: Values, excess: Real) -> tuple[Real, Real]:
    """Tilt a return whose mean is ``excess`` times its variance, over the rate, to earn the rate.

    The tilted law is of the same family, with ``h / s^3`` and ``eta / s^2``, and a mean lower by
    ``shift`` times h. Give s and that shift.
    """
    bent = maximum(1 - excess * p.eta, 0.1)
    slope = excess / bent + bent / (2 * p.scale)
    stretch = maximum(1 + p.eta * slope, 0.1)
    return stretch, slope / stretch


@dataclass(frozen=True)
class _Law(ErrorLaw):
    """``(h + eta e) / eta^2`` is inverse Gaussian, with mean and variance ``h / eta^2``.

    The root ``e / sqrt(h + eta e)`` is normal but for the odds of its sign (Michael, Schucany and
    Haas 1976). Shocks are drawn at h = 1, for which eta is in standard deviations.

    Duan's shift is here an Esscher transform, which also changes the day's variance and skew.
    """

    has_steady_tilt: bool = False  # as it has under the risk-premium mean with no lags

    formula = "InverseGaussian, with variance 1 and skewness 3 eta / sqrt(h[t])"
    parameters = (
        Parameter(
            "eta", normal(0, 0.3), guess=-0.02, power=1, lower=-2, upper=2, meaning="skewness"
        ),
    )
    noises = 3
    enters_the_step = True

    def log_density(self, p: Values, shock: Real, h: Real) -> Real:
        room = _room(p, shock, h)
        return log(h) - 0.5 * (math.log(2 * math.pi) + 3 * log(room) + shock * shock / room)

    def _from_root(self, p: Values, root: Real) -> tuple[Real, Real]:
        """Give the shock, and its density over the normal one of its root."""
        half = p.eta * root / 2
        shock = root * (half + sqrt(1 + half * half))
        return shock, 2 / (2 + p.eta * shock)

    def draw(self, p: Values, noise: tuple[Real, ...]) -> Real:
        shock, odds = self._from_root(p, noise[0])
        uniform = exp(-0.5 * (noise[1] ** 2 + noise[2] ** 2))
        return where(uniform < odds, shock, p.eta * noise[0] ** 2 - shock)

    def quadrature(self, p: Values) -> tuple[Array, Array]:
        roots, weights = hermite_rule(48)
        shocks, odds = self._from_root(p, roots)
        return shocks, odds * weights

    def _stretch(self, p: Values, today: Today, measure: Measure) -> Real:
        if measure != "duan":
            return 1.0
        if self.has_steady_tilt:
            return _esscher(p, _PREMIUM(p, 1.0, 0.0))[0]
        return _esscher(p, (today.mean - today.rate) / today.variance)[0]

    def variance_ratio(self, p: Values, today: Today, ratio: Real, measure: Measure) -> Real:
        return ratio / self._stretch(p, today, measure) ** 3

    def values_on(self, p: Values, today: Today, measure: Measure) -> Values:
        return p | {"eta": p.eta / sqrt(self._stretch(p, today, measure) * today.ordinary_variance)}

    def log_density_on(self, p: Values, today: Today, shock: Real) -> Real:
        """Events scale the whole shock, and so leave its skewness as it is."""
        inverse = today.inverse_event_factor
        return self.log_density(p, shock * inverse, today.ordinary_variance) + log(inverse)

    def simulate_day(
        self, p: Values, today: Today, h: Real, z: Real, measure: Measure
    ) -> tuple[Real, Real]:
        if measure == "physical":
            return super().simulate_day(p, today, h, z, measure)
        eta, shock = self.values_on(p, today, measure).eta * sqrt(h) / p.scale, sqrt(h) * z
        earned = shock - _convexity(minimum(eta, 0.49)) * h / p.scale
        return today.rate + earned if measure == "duan" else today.mean + shock, earned / p.scale


_PREMIUM = replace(
    means.PREMIUM_ON_VARIANCE,
    formula="rate[t] + lam h[t] - 2 h[t] / (1 + sqrt(1 - 2 eta))^2",
    reward=lambda p, h: (p.lam + (0.5 - _convexity(p.eta / p.scale)) / p.scale) * h,
)


class InverseGaussianGARCH(VarianceModel):
    """Heston-Nandi with skewed shocks, which keeps its Fourier prices.

    ``h[t+1] = omega + alpha (e[t] - gamma h[t])^2 / (h[t] + eta e[t]) + beta h[t]``, and a shock's
    skewness is ``3 eta / sqrt(h[t])``. At ``eta = 0`` it is `HestonNandi`, whose units it shares;
    ``eta`` is in those of the returns. The options are those of `VarianceModel` but ``errors``.

    ``at`` also takes the paper's ``w``, ``b``, ``c``, ``a`` and ``eta``, for decimal returns. They
    are risk-neutral unless ``nu`` or ``lam`` is given too.

    Examples
    --------
    >>> import bayesvol as bv
    >>> paper = {"w": 2.446e-16, "b": -0.1902, "a": 49110, "c": 5.373e-6, "eta": -0.002465}
    >>> model = bv.InverseGaussianGARCH(periods_per_year=365).at(paper, variance=0.21**2 / 365)
    >>> model.price(spot=100, strike=100, days=60, rate=0.05).summary()["mean"].round(4).tolist()
    [4.0325]
    """

    equation = "h[t+1] = omega + alpha (e[t] - gamma h[t])^2 / (h[t] + eta e[t]) + beta h[t]"
    default_mean = "risk-premium"
    variance_parameters = HestonNandi.variance_parameters
    _error_laws: ClassVar = {"inverse-gaussian": _Law()}
    _quiet_options: ClassVar = {**VarianceModel._quiet_options, "errors": "inverse-gaussian"}
    _premium_mean = _PREMIUM
    _persistence_formula = "alpha gamma^2 + beta"

    def __init__(self, *, errors: str = "inverse-gaussian", **options: Any) -> None:
        super().__init__(errors=errors, **options)

    def step(self, p: Values, h: Real, shock: Real) -> Real:
        return p.omega + p.alpha * (shock - p.gamma * h) ** 2 / _room(p, shock, h) + p.beta * h

    def persistence(self, p: Values) -> Real:
        return p.alpha * p.gamma**2 + p.beta

    def intercept(self, p: Values) -> Real:
        return p.omega + p.alpha * (1 + p.gamma * p.eta) ** 2

    def log_mgf_step(
        self, p: Values, z: Real, loadings: Values, measure: Measure
    ) -> tuple[Real, Named]:
        stretch, shift = _esscher(p, _PREMIUM(p, 1.0, 0.0)) if measure == "duan" else (1.0, 0.0)
        eta, gamma = p.eta / stretch**2, (p.gamma + shift) * stretch**3
        loading, z, lean = loadings.h, z / p.scale, 1 + gamma * eta
        weight = loading * (p.alpha / stretch**2)
        shrinkage = 1 - weight * (2 * lean**2)
        # The paper's recursion, with the terms in 1 / eta^2 cancelled.
        root = sqrt(shrinkage) * sqrt(1 - 2 * (z * eta + weight))
        news = (z * z + weight * (gamma - z * (2 * lean)) * (2 * gamma)) / (
            1 - z * eta - weight * (2 * lean) + root
        )
        slope = (news - z * (_convexity(eta / p.scale) / p.scale)) / stretch**3
        return loading * p.omega - 0.5 * log(shrinkage), {"h": loading * p.beta + slope}

    @property
    def _law(self) -> ErrorLaw:
        return _Law(has_steady_tilt=self._mean is _PREMIUM and not self._own_options["ar"])

    def _own_names(self, params: Any) -> Any:
        if not hasattr(params, "keys") or not set(params.keys()) & set(_PAPER[:4]):
            return params
        rest: dict[str, Any] = dict(params)
        w, b, c, a, eta = paper = [rest.pop(name, None) for name in _PAPER]
        if not all(map(is_finite_number, paper)) or min(a, c) < 0 or not 0 < abs(eta) < 0.5:
            raise InputError(
                f"The paper's form needs a number for each of {', '.join(_PAPER)}, with a and c at "
                "least zero, and an eta for decimal returns that is not zero."
            )
        if "nu" in rest:
            rest["lam"] = rest.pop("nu") + 1 / eta + _convexity(eta)
        gamma = (math.sqrt(a / c) * eta**2 - 1) / eta if c else 0.0
        own = {"omega": w, "alpha": c, "gamma": gamma, "beta": b + 2 * math.sqrt(a * c), "eta": eta}
        return ({"lam": 0.0} if self._mean.prices_risk else {}) | own | rest
