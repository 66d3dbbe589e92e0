"""The smooth functions of moneyness and maturity that carry log volatility, and their prior sizes.

*Moneyness* is the log strike over the forward, in reference deviations to expiry. A *smile* is a
cubic spline in its inverse hyperbolic sine, given by the values at the knots. A *factor* is a
smile at each maturity: an eigenfunction of the errors' prior covariance where the quotes lie.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from bayesvol._typing import Array

_MONEYNESS = np.array([
    -4.2, -3.4, -2.75, -2.2, -1.7, -1.25, -0.85, -0.45, -0.1,
    0.25, 0.55, 0.85, 1.2, 1.6, 2.1, 2.7, 3.4,
])  # fmt: skip
_MATURITIES = np.log([0.5, 1.5, 4, 10, 25, 63, 160, 400, 1000, 2500])
_MONTH = 21
_SLOW_FACTORS, _FAST_FACTORS = 24, 6
# Later factors are widened by this power of their rank. If they were not, a model would give up the
# surface's level and skew to smooth its own wings.
_LATER_FACTORS = 0.4
_SHARE_OF_QUOTES = 0.9  # in choosing the factors; the rest is spread over all usual options
_MOST_QUOTES = 4000


@dataclass(frozen=True)
class _Prior:
    """A covariance of log volatility, whose level has a variance of 1 at a month.

    The sizes are of a smile's slope, its bend and all that is rougher. Sizes fall with the
    maturity as its power ``-fading``, and two maturities part ways over ``reach`` in their logs.
    """

    slope: float
    bend: float
    rough: float
    fading: float
    reach: float
    width: float = 1.5
    shortest: float = 4.0  # the maturity below which sizes grow no further

    def of_smiles(self) -> Array:
        u = _MONEYNESS
        bent, wings = np.hypot(1, u) - 1, np.sqrt(1 + u * u / 2)
        lines = 1 + self.slope**2 * np.outer(u, u) + self.bend**2 * np.outer(bent, bent)
        return lines + self.rough**2 * np.outer(wings, wings) * _matern(u, self.width)

    def sizes(self, log_days: Array) -> Array:
        return np.exp(-self.fading * (log_days.clip(np.log(self.shortest)) - np.log(_MONTH)))

    def root(self) -> Array:
        sizes = self.sizes(_MATURITIES)
        by_maturity = np.outer(sizes, sizes) * _matern(_MATURITIES, self.reach)
        return np.kron(*map(np.linalg.cholesky, (by_maturity, self.of_smiles())))


_SLOW = _Prior(slope=0.6, bend=0.5, rough=0.5, fading=0.1, reach=3.3)
_FAST = _Prior(slope=0.3, bend=0.2, rough=0.2, fading=0.5, reach=3.0)
_OF_AN_EXPIRY = _Prior(
    slope=0.5, bend=0.5, rough=1.0, fading=0.3, reach=0.0, width=1.0, shortest=0.5
)


def _matern(points: Array, length: float) -> Array:
    apart = np.sqrt(5) * np.abs(points[:, None] - points) / length
    return (1 + apart + apart * apart / 3) * np.exp(-apart)


@cache
def _splines() -> tuple["scipy.interpolate.CubicSpline", ...]:
    spline = scipy.interpolate.CubicSpline
    return tuple(spline(x, np.eye(len(x)), bc_type="natural") for x in (_MONEYNESS, _MATURITIES))


def smile_weights(moneyness: Array) -> Array:
    """Give ``weights[..., knot]`` on a smile's values. Beyond its last knots it is flat."""
    return _splines()[0](np.arcsinh(moneyness).clip(_MONEYNESS[0], _MONEYNESS[-1]))


def _maturity_weights(days: Array) -> Array:
    return _splines()[1](np.log(days).clip(_MATURITIES[0], _MATURITIES[-1]))


def expiry_roots(days: Array) -> Array:
    """Give ``roots[expiry, knot, shock]`` of the covariance of each expiry's own smile."""
    sizes = _OF_AN_EXPIRY.sizes(np.log(np.minimum(days, 3 * _MONTH)))
    return sizes[:, None, None] * np.linalg.cholesky(_OF_AN_EXPIRY.of_smiles())


@dataclass(frozen=True)
class Basis:
    """``factors[maturity, knot, factor]``, each of its prior size in the slow error.

    ``fast[factor, shock]`` is a root of the fast error's covariance, the largest shock first.
    """

    factors: Array
    fast: Array

    @classmethod
    def near(cls, moneyness: Array, days: Array) -> "Basis":
        """Choose the factors that matter most for such options, which may be none."""
        usual = np.meshgrid(np.sinh(np.linspace(-2.5, 1.8, 15)), np.geomspace(2, 750, 15))
        gram = (1 - _SHARE_OF_QUOTES) * _gram(*map(np.ravel, usual))
        if len(days):
            some = np.random.default_rng(0).permutation(len(days))[:_MOST_QUOTES]
            gram += _SHARE_OF_QUOTES * _gram(moneyness[some], days[some])
        slow = _leading(_SLOW.root(), gram, _SLOW_FACTORS)
        slow *= np.maximum(np.arange(1, _SLOW_FACTORS + 1), 2) ** _LATER_FACTORS
        slow /= np.linalg.norm(_design(np.zeros(1), np.array([_MONTH])) @ slow)
        fast = _leading(_FAST.root(), gram, _FAST_FACTORS)
        projected = np.linalg.solve(slow.T @ gram @ slow, slow.T @ gram @ fast)
        return cls(slow.reshape(len(_MATURITIES), len(_MONEYNESS), -1), projected)

    @classmethod
    def complete(cls) -> "Basis":
        """Give the factors of every surface that the knots can carry."""
        root = _SLOW.root()
        return cls(root.reshape(len(_MATURITIES), len(_MONEYNESS), -1), np.empty((len(root), 0)))

    def smiles(self, days: Array) -> Array:
        """Give each factor's smile at these maturities, as ``[maturity, knot, factor]``."""
        return np.tensordot(_maturity_weights(days), self.factors, 1)

    def near_the_money(self) -> Array:
        """Give ``[factor, option]`` at a few usual strikes and maturities."""
        values = smile_weights(np.array([-2.0, 0.0, 1.0])) @ self.smiles(np.array([5, 21, 126]))
        return values.reshape(-1, values.shape[2]).T


def _design(moneyness: Array, days: Array) -> Array:
    products = _maturity_weights(days)[:, :, None] * smile_weights(moneyness)[:, None]
    return products.reshape(len(days), -1)


def _gram(moneyness: Array, days: Array) -> Array:
    design = _design(moneyness, days)
    return design.T @ design / len(days)


def _leading(root: Array, gram: Array, count: int) -> Array:
    axes = np.linalg.eigh(root.T @ gram @ root)[1][:, : -count - 1 : -1]
    return root @ (axes * np.sign(axes[np.abs(axes).argmax(axis=0), range(count)]))
