"""The laws of the shocks, each with mean 0 and variance 1."""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np
import scipy.special
from numpy.polynomial import chebyshev, hermite_e, legendre

from bayesvol._typing import Array, Real
from bayesvol.engine import maths
from bayesvol.engine.dynamics import Measure, Values
from bayesvol.engine.maths import exp, gammaln, log, log1p, minimum, sqrt, where
from bayesvol.engine.vectors import Vector
from bayesvol.spec.means import risk_neutral_drift
from bayesvol.spec.parameters import Parameter, normal
from bayesvol.spec.priors import Prior


class Today:
    """What is known of a return before it comes, for a law that changes from day to day."""

    mean: Real
    variance: Real
    rate: Real
    ordinary_variance: Real
    inverse_event_factor: Real
    components: tuple[Vector, Vector]


class ErrorLaw(ABC):
    """A density, and a way to draw from it that every value of its parameters can share."""

    formula: str
    parameters: tuple[Parameter, ...] = ()
    noises: int = 1
    enters_the_step: bool = False  # whether the variance recursion reads its parameters
    # Without E[exp(z)] the price of a call is infinite.
    has_exponential_moments: bool = True
    _reach: float  # the largest shock that counts in an integral

    @abstractmethod
    def log_density(self, p: Values, shock: Real, h: Real) -> Real:
        """Give the log density of a shock whose variance is h."""

    @abstractmethod
    def draw(self, p: Values, noise: tuple[Real, ...]) -> Real:
        """Turn standard normal noise into a standardised shock."""

    def values_on(self, p: Values, today: Today, measure: Measure) -> Values:
        """Give the values that ``draw`` and ``quadrature`` read on this day."""
        return p

    def log_density_on(self, p: Values, today: Today, shock: Real) -> Real:
        return self.log_density(self.values_on(p, today, "physical"), shock, today.variance)

    def variance_ratio(self, p: Values, today: Today, ratio: Real, measure: Measure) -> Real:
        """Give the variance under ``measure`` over the physical one, from the model's ratio."""
        return ratio

    def simulate_day(
        self, p: Values, today: Today, h: Real, z: Real, measure: Measure
    ) -> tuple[Real, Real]:
        """Give the return that the step sees, and the decimal log return earned over the rate."""
        shock = sqrt(h) * z
        physical, neutral = today.mean + shock, risk_neutral_drift(p, h, today.rate) + shock
        earned = physical if measure == "physical" else neutral
        return neutral if measure == "duan" else physical, (earned - today.rate) * (1 / p.scale)

    def mean_absolute(self, p: Values) -> Real:
        """Give E|z|."""
        raise NotImplementedError

    def variance_below_zero(self, p: Values) -> Real:
        """Give E[z^2; z < 0]."""
        return 0.5

    def has_fourth_moment(self, p: Values) -> Real:
        return True

    def quadrature(self, p: Values) -> tuple[Array, Array]:
        """Give shocks and weights along a last axis. Each side of zero has its own rule."""
        top = math.asinh(self._reach)
        places, shares = _unit_rule(round(8 * top))
        places, shares = np.append(-places, places) * top, np.append(shares, shares)
        shocks = np.sinh(places)
        weights = exp(self.log_density(p, shocks, 1.0)) * np.cosh(places) * shares
        weights = weights / weights.sum(axis=-1, keepdims=True)
        return shocks / np.sqrt((weights * shocks**2).sum(axis=-1, keepdims=True)), weights


@functools.cache
def _unit_rule(count: int) -> tuple[Array, Array]:
    """Give Gauss-Legendre nodes and weights for the interval from 0 to 1."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def hermite_rule(count: int) -> tuple[Array, Array]:
    """Give nodes and weights for the standard normal law."""
    nodes, weights = hermite_e.hermegauss(count)
    return nodes, weights / math.sqrt(2 * math.pi)


class Normal(ErrorLaw):
    """The standard normal law."""

    formula = "Normal(0, 1)"
    _reach = 12.0

    def log_density(self, p: Values, shock: Real, h: Real) -> Real:
        return -0.5 * (math.log(2 * math.pi) + log(h) + shock * shock / h)

    def draw(self, p: Values, noise: tuple[Real, ...]) -> Real:
        return noise[0]

    def mean_absolute(self, p: Values) -> Real:
        return math.sqrt(2 / math.pi)


class StudentT(ErrorLaw):
    """Student's t, scaled to variance 1."""

    formula = "StudentT(nu), scaled to variance 1"
    parameters: tuple[Parameter, ...] = (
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
    _reach = 1e4

    def log_density(self, p: Values, shock: Real, h: Real) -> Real:
        tail = log1p(shock * shock / ((p.nu - 2) * h))
        return _log_peak(p) - 0.5 * (log(h) + (p.nu + 1) * tail)

    def draw(self, p: Values, noise: tuple[Real, ...]) -> Real:
        # A normal pair keeps its direction and takes the radius of a bivariate t (Bailey 1994).
        square = noise[0] ** 2 + noise[1] ** 2
        return noise[0] * sqrt(_squared_radius(p, square) / square)

    def mean_absolute(self, p: Values) -> Real:
        return 2 * exp(_log_peak(p)) * (p.nu - 2) / (p.nu - 1)

    def has_fourth_moment(self, p: Values) -> Real:
        return p.nu > 4


def _log_peak(p: Values) -> Real:
    return gammaln((p.nu + 1) / 2) - gammaln(p.nu / 2) - 0.5 * log(math.pi * (p.nu - 2))


def _squared_radius(p: Values, square: Real) -> Real:
    return (p.nu - 2) * maths.expm1(square / p.nu)


class SkewedT(StudentT):
    """Hansen's (1994) law: y is a t stretched by 1 + skew above zero, and by 1 - skew below."""

    formula = "Hansen's SkewT(nu, skew), with variance 1"
    parameters = (
        *StudentT.parameters,
        Parameter(
            "skew", normal(0, 0.4), guess=-0.05, lower=-0.99, upper=0.99, meaning="asymmetry"
        ),
    )

    def _moments(self, p: Values) -> tuple[Real, Real]:
        """Give the mean and the standard deviation of y."""
        mean = 2 * p.skew * super().mean_absolute(p)
        return mean, sqrt(1 + 3 * p.skew**2 - mean**2)

    def log_density(self, p: Values, shock: Real, h: Real) -> Real:
        mean, deviation = self._moments(p)
        y = deviation * shock + mean * sqrt(h)
        stretch = where(y < 0, 1 - p.skew, 1 + p.skew)
        return log(deviation) + super().log_density(p, y / stretch, h)

    def draw(self, p: Values, noise: tuple[Real, ...]) -> Real:
        # The pair's angle is uniform. Bending it gives each side its mass, with no jump.
        angle, rise, fall = maths.arctan2(abs(noise[1]), noise[0]), 1 + p.skew, 1 - p.skew
        y = where(angle < rise * math.pi / 2, rise, -fall)
        y = y * maths.cos(minimum(angle / rise, (math.pi - angle) / fall))
        mean, deviation = self._moments(p)
        return (y * sqrt(_squared_radius(p, noise[0] ** 2 + noise[1] ** 2)) - mean) / deviation

    def _lower_moment(self, p: Values, order: int) -> Real:
        """Give E[z^order; z < 0]: exactly up to the mode, and by quadrature from there."""
        (mean, deviation), fall = self._moments(p), 1 - p.skew
        mass, first = fall / 2, -(fall**2) * super().mean_absolute(p) / 2
        to_mode = (
            first - mean * mass if order == 1 else fall**3 / 2 - (2 * first - mean * mass) * mean
        )
        width, power = (mean / (1 + abs(p.skew))) ** 2 / (p.nu - 2), -(p.nu + 1) / 2
        beyond = sum(
            float(share * (place - 1) ** order) * exp(power * log1p(width * float(place**2)))
            for place, share in zip(*_unit_rule(7), strict=True)
        )
        return (to_mode + exp(_log_peak(p)) * mean ** (order + 1) * beyond) / deviation**order

    def mean_absolute(self, p: Values) -> Real:
        return -2 * self._lower_moment(p, 1)

    def variance_below_zero(self, p: Values) -> Real:
        return self._lower_moment(p, 2)


class GeneralisedError(ErrorLaw):
    """The law with density proportional to exp(-|z / c|^nu): normal at 2, and Laplace's at 1."""

    formula = "GED(nu), scaled to variance 1"
    # At 1 and below the density has a cusp, and a call may have no price.
    parameters = (
        Parameter(
            "nu",
            Prior("Gamma", alpha=3, beta=1.5),
            guess=1.5,
            lower=1.01,
            upper=10.0,
            meaning="shape; 2 is normal",
        ),
    )
    _reach = 30.0

    def log_density(self, p: Values, shock: Real, h: Real) -> Real:
        log_width = _log_width(1 / p.nu)
        # The tiny number keeps the gradient finite at a shock of zero.
        raised = exp(p.nu * (0.5 * log(shock * shock / h + 1e-200) - log_width))
        return log(p.nu / 2) - gammaln(1 / p.nu) - log_width - 0.5 * log(h) - raised

    def draw(self, p: Values, noise: tuple[Real, ...]) -> Real:
        # Rejection would give each value of nu other paths, so a series maps the quantiles.
        by_shape = [_chebyshev(row, 2 / p.nu - 1) for row in _quantile_series()]
        size = 2 * sqrt(minimum(abs(noise[0]) / _LARGEST_NOISE, 1.0)) - 1
        return noise[0] * _chebyshev(by_shape, size)

    def mean_absolute(self, p: Values) -> Real:
        return exp(_log_width(1 / p.nu) + gammaln(2 / p.nu) - gammaln(1 / p.nu))


_LARGEST_NOISE = 7.0


def _log_width(inverse_shape: Real) -> Real:
    return (gammaln(inverse_shape) - gammaln(3 * inverse_shape)) / 2


def _chebyshev(coefficients: list[Real], x: Real) -> Real:
    later, last = 0.0, 0.0
    for coefficient in coefficients[:0:-1]:
        later, last = coefficient + 2 * x * later - last, later
    return coefficients[0] + x * later - last


@functools.cache
def _quantile_series() -> list[list[float]]:
    """Fit the ratio of this law's quantile to the normal's, in the normal's size and 1 / nu."""
    degrees = (21, 11)
    size, shape = np.meshgrid(chebyshev.chebpts1(80), 0.1 + 0.9 * chebyshev.chebpts1(24))
    noise, inverse = _LARGEST_NOISE * ((size + 1) / 2) ** 2, (shape + 1) / 2
    gamma = scipy.special.gammainccinv(inverse, 2 * scipy.special.ndtr(-noise))
    quantile = np.exp(_log_width(inverse)) * gamma**inverse
    design = chebyshev.chebvander2d(size, shape, degrees) * noise[..., None]
    fitted = np.linalg.lstsq(design.reshape(size.size, -1), quantile.ravel())[0]
    return fitted.reshape(degrees[0] + 1, -1).round(12).tolist()


class NormalMixture(ErrorLaw):
    """Centred normal laws, whose weights and relative variances are a day's ``components``."""

    formula = "a mixture of normal laws, with variance 1"
    noises = 3

    def values_on(self, p: Values, today: Today, measure: Measure) -> Values:
        return p | {"mixture.components": today.components}

    def log_density(self, p: Values, shock: Real, h: Real) -> Real:
        (weights, variances), square = p["mixture.components"], shock * shock / h
        # The widest component is taken out of the sum, so that no outlier makes that zero.
        widest = maths.largest(variances)
        kernels = exp(square * (0.5 / widest - 0.5 / variances))
        total = maths.dot(weights / sqrt(variances), kernels)
        return log(total) + ERROR_LAWS["normal"].log_density(p, shock / sqrt(widest), h)

    def draw(self, p: Values, noise: tuple[Real, ...]) -> Real:
        uniform = exp(-0.5 * (noise[1] ** 2 + noise[2] ** 2))
        weights, variances = p["mixture.components"]
        starts = maths.recurrence(1.0, maths.shift(weights, 0.0))
        is_chosen = (starts <= uniform) & (uniform < maths.vector([*starts[1:], math.inf]))
        return noise[0] * sqrt(maths.dot(where(is_chosen, 1.0, 0.0), variances))

    def quadrature(self, p: Values) -> tuple[Array, Array]:
        nodes, shares = hermite_rule(24)
        pairs = zip(*p["mixture.components"], strict=True)
        rules = [(sqrt(v) * nodes, w * shares) for w, v in pairs]
        shocks, weights = (np.broadcast_arrays(*side) for side in zip(*rules, strict=True))
        return np.concatenate(shocks, axis=-1), np.concatenate(weights, axis=-1)


NORMAL_MIXTURE = NormalMixture()
ERROR_LAWS: dict[str, ErrorLaw] = {
    "normal": Normal(),
    "t": StudentT(),
    "skew-t": SkewedT(),
    "ged": GeneralisedError(),
}
ERROR_LAWS |= {"student-t": ERROR_LAWS["t"], "skewt": ERROR_LAWS["skew-t"]}
