"""The affine GARCH of Heston and Nandi (2000)."""

from dataclasses import replace

from bayesvol._typing import Real
from bayesvol.engine.dynamics import Measure, Values
from bayesvol.engine.maths import log
from bayesvol.models.garch import ALPHA, BETA, OMEGA
from bayesvol.models.state_model import Named
from bayesvol.models.variance import VarianceModel
from bayesvol.spec.means import PREMIUM_ON_VARIANCE
from bayesvol.spec.parameters import Parameter, normal


class HestonNandi(VarianceModel):
    """Heston and Nandi's GARCH, which has Fourier option prices.

    ``h[t+1] = omega + alpha (z[t] - gamma sqrt(h[t]))^2 + beta h[t]``, and by default the mean is
    ``rate + (lam - 1/2) h[t]``. So ``lam = 0`` is risk-neutral; Heston and Nandi's own lambda is
    ``lam - 1/2``. ``omega`` and ``alpha`` are in squared units of the returns, ``gamma`` and
    ``lam`` in their inverse. The options are those of `VarianceModel`.

    Examples
    --------
    >>> import bayesvol as bv
    >>> given = {"lam": 0, "omega": 2.3e-6, "alpha": 2.9e-6, "gamma": 184.25, "beta": 0.85}
    >>> model = bv.HestonNandi().at(given, variance=1.0087172814e-4)
    >>> call = model.price(spot=100, strike=100, days=252, rate=0.05)
    >>> call.summary()["mean"].round(5).tolist()
    [8.9921]
    """

    equation = "h[t+1] = omega + alpha (z[t] - gamma sqrt(h[t]))^2 + beta h[t]"
    default_mean = "risk-premium"
    # The last guess is for short samples, in which leverage often carries all the persistence.
    variance_parameters = (
        replace(OMEGA, guess=(0.005, 0.03, 0.5, 0.03)),
        replace(ALPHA, prior=normal(0, 0.25), guess=(0.03, 0.07, 0.2, 0.04), power=2),
        Parameter("gamma", normal(0, 5), guess=(2.0, 0.0, 0.0, 4.5), power=-1, meaning="leverage"),
        replace(BETA, guess=(0.84, 0.9, 0.3, 0.1)),
    )
    _premium_mean = PREMIUM_ON_VARIANCE
    _persistence_formula = "alpha gamma^2 + beta"

    def step(self, p: Values, h: Real, shock: Real) -> Real:
        return p.omega + p.alpha * (shock - p.gamma * h) ** 2 / h + p.beta * h

    def persistence(self, p: Values) -> Real:
        return p.alpha * p.gamma**2 + p.beta

    def intercept(self, p: Values) -> Real:
        return p.omega + p.alpha

    def log_mgf_step(
        self, p: Values, z: Real, loadings: Values, measure: Measure
    ) -> tuple[Real, Named]:
        loading = loadings.h
        ratio = 1.0 if measure == "physical" else getattr(p, "variance_ratio", 1.0)
        gamma = p.gamma + (p.lam + (ratio - 1) / (2 * p.scale) if measure == "duan" else 0.0)
        z, weight = z / p.scale, loading * p.alpha
        shrinkage = 1 - weight * (2 * ratio)
        news = (z * z * (ratio / 2) + weight * (gamma - z * (2 * ratio)) * gamma) / shrinkage
        slope = loading * p.beta + news - z * (ratio / (2 * p.scale))
        return loading * p.omega - 0.5 * log(shrinkage), {"h": slope}
