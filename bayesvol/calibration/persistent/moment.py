"""The surface at one moment: the law of its smiles, and their draws as prices."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from bayesvol._typing import Array
from bayesvol.calibration.persistent import arbitrage, basis
from bayesvol.calibration.persistent.basis import Basis
from bayesvol.calibration.persistent.kalman import FREEDOM
from bayesvol.calibration.persistent.reference import Reference
from bayesvol.calibration.persistent.smiles import FLOOR, OWN_SMILE, Placed, Smiles, factor_smiles
from bayesvol.engine.threads import batches, thread_map

_NEW_SMILE = 0.1  # the distance, in log deviation, at which an expiry's smile is all its own
_OWN_HALF_LIFE = 7.0  # days over which a forecast forgets half of an expiry's own smile
_WIDEST_MIXING = 3.5  # a price's mean is infinite under Student's law of its log volatility
_SWAP_STRIKES = np.linspace(-10, 5, 301)  # in deviations at the money
_DRAWS_PER_BATCH, _MONTH = 16, 21.0


def student_mixing(count: int, rng: np.random.Generator) -> Array:
    """Give the factors that make normal draws Student's, one from each stratum."""
    squares = scipy.special.chdtri(FREEDOM, (rng.permutation(count) + 0.5) / count)
    return np.sqrt(FREEDOM / squares).clip(max=_WIDEST_MIXING)


def _between(known: Array, wanted: Array) -> Array:
    """Give the ``weights[wanted, known]`` of a linear interpolation with flat ends."""
    return np.array([np.interp(wanted, known, x) for x in np.eye(len(known))]).T


def mirrored(shape: tuple[int, ...], rng: np.random.Generator, is_student: bool) -> Array:
    """Give ``noise[draw, :]`` in antithetic pairs, so that means are steady."""
    half = rng.standard_normal((-(-shape[0] // 2), *shape[1:]))
    if is_student:
        half *= student_mixing(len(half), rng)[:, None]
    return np.stack([half, -half], axis=1).reshape(-1, *shape[1:])[: shape[0]]


class Carried(NamedTuple):
    """The last quotes' own ``smiles[expiry, knot]``, which were seen ``age`` days before."""

    smiles: Array
    age: float


@dataclass(frozen=True)
class Moment:
    """The factors have ``means[draw, :]`` and ``covariances[draw, :, :]``.

    ``last`` has the latest quotes. Unless they are of this moment, and so ``is_seen``, the law is a
    forecast: Student's, and wider by the ``scale`` that past forecasts needed.
    """

    factors: Basis
    reference: Reference
    elapsed: float
    means: Array
    covariances: Array
    last: Smiles | None
    is_seen: bool
    scale: float
    moved: Array | None = None  # the factors' change in a scenario, which no own smile takes back
    carried: Carried | None = None

    @cached_property
    def pooled(self) -> tuple[Array, Array]:
        """The mean and the covariance of the factors over all draws."""
        mean = self.means.mean(axis=0)
        between = (self.means - mean).T @ (self.means - mean) / len(self.means)
        return mean, self.scale**2 * self.covariances.mean(axis=0) + between

    def _smiles(self, days: Array) -> tuple[Array, Array, Array]:
        """Give each maturity's smile as ``offset + slopes @ factors + roots @ noise``."""
        slopes = factor_smiles(self.factors, self.reference, self.elapsed, days)
        own = basis.expiry_roots(days) * (self.last.own_smile if self.last else OWN_SMILE)
        if self.last is None:
            return np.zeros(slopes.shape[:2]), slopes, own
        if self.carried is not None:
            left, listed = 0.5 ** (self.carried.age / _OWN_HALF_LIFE), self.last.placed.days
            weights = _between(np.log(listed), np.log(days + self.carried.age))
            renewed = self.scale * np.sqrt(1 - left**2)
            return left * weights @ self.carried.smiles, slopes, renewed * own
        listed, wanted = (
            np.log(self.reference.deviations(self.elapsed, x))
            for x in (self.last.placed.days, days)
        )
        weights = _between(listed, wanted)
        novelty = np.minimum(np.abs(wanted[:, None] - listed).min(axis=1) / _NEW_SMILE, 1)
        offsets, pulls, roots = (
            np.tensordot(weights, x, 1)
            for x in (self.last.offsets, self.last.pulls, self.last.own_roots)
        )
        return offsets, slopes - pulls, np.dstack([roots, np.sqrt(novelty)[:, None, None] * own])

    def at_quotes(self, placed: Placed) -> tuple[Array, Array]:
        """Give the centre and the scale of each quote's ``observed``, its noise included."""
        (offsets, slopes, roots), (mean, covariance) = self._smiles(placed.days), self.pooled
        covariances = slopes @ covariance @ slopes.mT + roots @ roots.mT
        centres, variances = placed.at_quotes(offsets + slopes @ mean, covariances)
        floor = self.last.floor if self.last else FLOOR
        return centres, np.sqrt(variances + floor**2 + placed.spread_noise**2)

    def swap_variance(self, days: int) -> float:
        """Give the total variance that the centre's options replicate, as for the VIX."""
        life = np.array([float(days)])
        at_the_money = np.sqrt(2 * np.pi) * self.time_values(np.zeros(1), life, None)[0, 0]
        k = at_the_money * _SWAP_STRIKES
        values = self.time_values(k, life.repeat(len(k)), None)[0]
        return float(2 * np.trapezoid(values * np.exp(-k), k))

    def time_values(
        self, log_strike: Array, lives: Array, rng: np.random.Generator | None
    ) -> Array:
        """Price ``[draw, option]`` on draws of the surface or, with no ``rng``, on its centre."""
        seen = self.last.placed.days if self.last else np.array([_MONTH])
        days, order = arbitrage.maturities(lives, seen if self.is_seen else seen[:0], seen[-1])
        offsets, slopes, roots = self._smiles(days)
        factors, count = self.means, len(self.means)
        if rng is not None:
            noise = mirrored((count, factors.shape[1] + roots.shape[2]), rng, not self.is_seen)
            shocks, own = np.split(noise, [factors.shape[1]], axis=1)
            spread = np.linalg.cholesky(self.covariances + 1e-14 * np.eye(factors.shape[1]))
            factors = factors + self.scale * (spread @ shocks[..., None])[..., 0]
            offsets = offsets[..., None] + roots @ own.T
        smiles = offsets.reshape(*slopes.shape[:2], -1) + slopes @ factors.T
        if self.moved is not None:
            smiles += factor_smiles(self.factors, self.reference, self.elapsed, days) @ self.moved.T
        deviations = self.reference.deviations(self.elapsed, days)
        grid = arbitrage.log_strikes(float(self.reference.deviations(0, np.ones(1))[0]))
        weights = basis.smile_weights(grid / deviations[:, None])
        own_deviations = self.reference.deviations(self.elapsed, lives)
        blend = arbitrage.Blend(grid, deviations, log_strike, own_deviations)

        def of_batch(part: slice) -> Array:
            logs = np.ascontiguousarray(np.moveaxis(weights @ smiles[..., part], 2, 0))
            surface = np.exp(logs, out=logs) * deviations[:, None]
            arbitrage.mend(grid, order, surface)
            return blend.time_values(surface)

        return np.vstack(list(thread_map(of_batch, batches(count, _DRAWS_PER_BATCH))))
