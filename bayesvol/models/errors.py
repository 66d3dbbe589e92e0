"""The laws of the shocks, each with mean 0 and variance 1."""

import math
from abc import ABC, abstractmethod

from bayesvol._typing import Real
from bayesvol.engine.dynamics import Values
from bayesvol.engine.maths import expm1, gammaln, log, log1p, sqrt
from bayesvol.models.parameters import Parameter
from bayesvol.models.priors import Prior


class ErrorLaw(ABC):
    """A density, and a way to draw from it that every value of its parameters can share."""

    formula: str
    parameters: tuple[Parameter, ...] = ()
    noises: int = 1
    # Without E[exp(z)] the price of a call is infinite.
    has_exponential_moments: bool

    @abstractmethod
    def log_density(self, p: Values, shock: Real, h: Real) -> Real:
        """Give the log density of a shock whose variance is h."""

    @abstractmethod
    def draw(self, p: Values, noise: tuple[Real, ...]) -> Real:
        """Turn standard normal noise into a standardised shock."""


class Normal(ErrorLaw):
    """The standard normal law."""

    formula = "Normal(0, 1)"
    has_exponential_moments = True

    def log_density(self, p: Values, shock: Real, h: Real) -> Real:
        return -0.5 * (math.log(2 * math.pi) + log(h) + shock * shock / h)

    def draw(self, p: Values, noise: tuple[Real, ...]) -> Real:
        return noise[0]


class StudentT(ErrorLaw):
    """Student's t, scaled to variance 1."""

    formula = "StudentT(nu), scaled to variance 1"
    parameters = (
        Parameter(
            "nu",
            Prior("Gamma", alpha=2, beta=0.1),
            guess=8.0,
            lower=2.01,
            upper=1000.0,
            meaning="degrees of freedom",
        ),
    )
    noises = 2
    has_exponential_moments = False

    def log_density(self, p: Values, shock: Real, h: Real) -> Real:
        spread = p.nu - 2
        constant = gammaln((p.nu + 1) / 2) - gammaln(p.nu / 2) - 0.5 * log(math.pi * spread)
        return constant - 0.5 * (log(h) + (p.nu + 1) * log1p(shock * shock / (spread * h)))

    def draw(self, p: Values, noise: tuple[Real, ...]) -> Real:
        # A normal pair keeps its direction and takes the radius of a bivariate t (Bailey 1994).
        square = noise[0] ** 2 + noise[1] ** 2
        return noise[0] * sqrt((p.nu - 2) * expm1(square / p.nu) / square)


ERROR_LAWS: dict[str, ErrorLaw] = {"normal": Normal(), "t": StudentT()}
ERROR_LAWS["student-t"] = ERROR_LAWS["t"]
