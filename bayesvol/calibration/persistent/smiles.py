"""What one date's quotes say of the factors.

A quote's log volatility is the factors' surface, plus a smile of its expiry's own, plus noise with
Student tails. The last two are integrated out, which leaves a few normal observations of the
factors, however many the quotes. The date's own quotes tell how large the two are.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesvol._typing import Array
from bayesvol.calibration.persistent import basis
from bayesvol.calibration.persistent.basis import Basis
from bayesvol.calibration.persistent.kalman import FREEDOM
from bayesvol.calibration.persistent.reference import Reference
from bayesvol.options.quotes.chain_quotes import contracts_of
from bayesvol.pricing.black import Contracts

_SHARE_OF_SPREAD = 0.2  # the scale of a mid's noise
_USUAL_SPREAD = 1e-4  # of the forward, for quotes that have none
# The usual floor on noise and size of an expiry's own smile, and the quotes that each is worth.
FLOOR, OWN_SMILE, _PRIOR_COUNT = 0.004, 0.005, 1.0
_OVERNIGHT = 0.02  # of a day; the expiry's own smile carries the night's variance
_ROUNDS = 12
_UNKNOWN = 0.5  # the sd of a factor of which nothing is assumed
_LEAST_INFORMATION = 1.0


def factor_smiles(factors: Basis, reference: Reference, elapsed: float, days: Array) -> Array:
    """Give ``smiles[maturity, knot, factor]``. The last two factors are events and shut days."""
    smooth, slopes = factors.smiles(days), reference.slopes(elapsed, days)
    return np.concatenate([smooth, slopes[:, None].repeat(smooth.shape[1], axis=1)], axis=2)


def lives_of(options: Contracts) -> Array:
    """Give the days left, which keep a morning's expiry apart from that of the evening before."""
    return options.days_left + _OVERNIGHT * options.is_morning


def spread_noise(quotes: pd.DataFrame) -> Array:
    """Give the scale of the noise that each quote's spread puts on its log volatility."""
    spread = quotes["spread"].fillna(_USUAL_SPREAD * quotes["forward"])
    return (_SHARE_OF_SPREAD * spread / quotes["vega"] / quotes["implied_vol"]).to_numpy()


class Placed:
    """One date's quotes among the factors. ``observed`` is log deviation over the reference's."""

    def __init__(self, quotes: pd.DataFrame, factors: Basis, reference: Reference) -> None:
        self.elapsed = float(quotes["elapsed"].median())
        self.days, self.expiries = np.unique(lives_of(contracts_of(quotes)), return_inverse=True)
        self.deviations = reference.deviations(self.elapsed, self.days)[self.expiries]
        log_strike = np.log(quotes["strike"] / quotes["forward"]).to_numpy()
        implied = (quotes["implied_vol"] * np.sqrt(quotes["years"])).to_numpy()
        self.observed, self.spread_noise = np.log(implied / self.deviations), spread_noise(quotes)
        self.weights = basis.smile_weights(log_strike / self.deviations)
        self.smiles = factor_smiles(factors, reference, self.elapsed, self.days)
        self.roots = basis.expiry_roots(self.days)
        self.members = [np.flatnonzero(self.expiries == i) for i in range(len(self.days))]

    def at_quotes(self, smiles: Array, covariances: Array) -> tuple[Array, Array]:
        """Give each quote's mean and variance from those of each expiry's smile."""
        means, variances = np.empty((2, len(self.observed)))
        for own, smile, covariance in zip(self.members, smiles, covariances, strict=True):
            weights = self.weights[own]
            means[own] = weights @ smile
            variances[own] = np.einsum("qk,qk->q", weights @ covariance, weights)
        return means, variances


class _Fitted(NamedTuple):
    """The posterior of the factors, and that of the surface at each quote."""

    mean: Array
    covariance: Array
    values: Array
    variances: Array


class Smiles:
    """One date's quotes as ``observed = design @ factors + standard normal noise``.

    Given the factors, each expiry's own smile has the mean ``offsets - pulls @ factors``, and a
    covariance with the root ``own_roots``.
    """

    def __init__(self, placed: Placed) -> None:
        self.placed, self.floor, self.own_smile = placed, FLOOR, OWN_SMILE
        size = placed.smiles.shape[2]
        self._condition(1 / (self.noise**2 + 0.02**2))  # a stiff start, which no outlier can bend
        for _ in range(_ROUNDS):
            self._learn_sizes(self._fit(np.zeros(size), _UNKNOWN**2 * np.eye(size)))
        sizes, axes = np.linalg.eigh(self._information)
        kept = sizes > _LEAST_INFORMATION
        self.design = (axes[:, kept] * np.sqrt(sizes[kept])).T
        self._from_score = (axes[:, kept] / np.sqrt(sizes[kept])).T
        self.observed = self._from_score @ self._score
        # The density of what the factors cannot explain, which no parameter moves.
        normal = np.log(2 * np.pi) * (len(placed.observed) - len(self.observed))
        self.log_constant = self._log_weight - (normal - self.observed @ self.observed) / 2

    @property
    def noise(self) -> Array:
        """The scale of each quote's noise in log volatility."""
        return np.hypot(self.floor, self.placed.spread_noise)

    def reading(self, smiles: Array) -> Array:
        """Give ``observed[:, case]``, had the quotes lain on ``smiles[expiry, knot, case]``."""
        return self._from_score @ (self._to_score @ smiles).sum(axis=0)

    def left_out(self, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """Give the surface's mean and variance at each quote from this prior and the others."""
        fitted, observed = self._fit(mean, covariance), self.placed.observed
        rest = np.maximum(1 - self._precisions * fitted.variances, 1e-9)
        return observed - (observed - fitted.values) / rest, fitted.variances / rest

    def _condition(self, precisions: Array) -> None:
        """Integrate out each expiry's own smile, given the quotes' precisions."""
        placed, self._precisions = self.placed, precisions
        weighted = placed.weights * precisions[:, None]
        grams = np.array([weighted[own].T @ placed.weights[own] for own in placed.members])
        sums = np.array([placed.observed[own] @ weighted[own] for own in placed.members])
        roots = self.own_smile * placed.roots
        inner = np.linalg.cholesky(np.eye(roots.shape[1]) + roots.mT @ grams @ roots)
        self._shrunk = np.linalg.inv(inner).mT
        self.own_roots = roots @ self._shrunk
        covariances, gathered = self.own_roots @ self.own_roots.mT, grams @ placed.smiles
        self.offsets = (covariances @ sums[..., None])[..., 0]
        self.pulls = covariances @ gathered
        rest = placed.smiles - self.pulls
        self._to_score = rest.mT @ grams
        self._information = (gathered.mT @ rest).sum(axis=0)
        self._score = np.einsum("ekf,ek->f", rest, sums)
        squares = precisions @ placed.observed**2 - (sums * self.offsets).sum()
        shrinkage = np.log(np.diagonal(inner, axis1=1, axis2=2)).sum()
        self._log_weight = float((np.log(precisions).sum() - squares) / 2 - shrinkage)

    def _fit(self, mean: Array, covariance: Array) -> _Fitted:
        gain = np.linalg.inv(np.eye(len(mean)) + covariance @ self._information)
        mean, covariance = gain @ (mean + covariance @ self._score), gain @ covariance
        rest = self.placed.smiles - self.pulls
        covariances = rest @ covariance @ rest.mT + self.own_roots @ self.own_roots.mT
        return _Fitted(
            mean, covariance, *self.placed.at_quotes(self.offsets + rest @ mean, covariances)
        )

    def _learn_sizes(self, fitted: _Fitted) -> None:
        """Take a step of MacKay's (1992) iteration, and weigh the quotes as Student's law does."""
        to_shocks = np.linalg.inv(self.own_smile * self.placed.roots)
        pulls = to_shocks @ self.pulls
        shocks = to_shocks @ (self.offsets - self.pulls @ fitted.mean)[..., None]
        unknown = (self._shrunk**2).sum() + ((pulls @ fitted.covariance) * pulls).sum()
        squares = self.own_smile**2 * (shocks**2).sum() + _PRIOR_COUNT * OWN_SMILE**2
        self.own_smile = float(np.sqrt(squares / (shocks.size - unknown + _PRIOR_COUNT)))
        misses, variances = (self.placed.observed - fitted.values) ** 2, self.noise**2
        weights = (FREEDOM + 1) / (FREEDOM + (misses + fitted.variances) / variances)
        shares, free = self.floor**2 / variances, 1 - self._precisions * fitted.variances
        squares = self.floor**2 * (shares * weights * misses / variances).sum()
        counts = (shares * free).sum() + _PRIOR_COUNT
        self.floor = float(np.sqrt((squares + _PRIOR_COUNT * FLOOR**2) / counts))
        # Fixed weights would overstate what is known. This makes their mean Fisher's information.
        self._condition((FREEDOM + 1) / (FREEDOM + 3) * weights / self.noise**2)
