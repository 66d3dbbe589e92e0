"""The proposal of an independence chain: a triangular map, fitted to weighted draws.

Given those before it, each coordinate has a quadratic mean, a log-linear scale, and the skew and
tails of a sinh-arcsinh law (Jones and Pewsey 2009). What the map leaves of a posterior is nearly
spherical *noise*, whose law has a wide part so that no tail is out of reach.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bayesvol._typing import Array

_WIDE_FREEDOM, _WIDE_SCALE = 3.0, 1.3  # of the multivariate t in the noise
_REACH = 4.0  # sds, beyond which a coordinate bends the later ones no further
_RIDGE = 1.0  # in draws
_STEPS = 6
_ORDER = 0.5  # of the divergence, less 1. At zero it would be Kullback and Leibler's.


@dataclass(frozen=True)
class Proposal:
    """A map from noise to points. Arrays of either run ``[coordinate, draw]``."""

    centre: Array
    root: Array
    wide_share: float
    means: Array  # [coordinate, feature], over `_features` of the earlier coordinates
    log_scales: Array  # [coordinate, 1 + earlier coordinate]
    skews: Array  # [coordinate, 1]
    log_powers: Array  # [coordinate, 1]; below zero the tails are heavier than the noise's

    @classmethod
    def affine(cls, centre: Array, root: Array, wide_share: float) -> "Proposal":
        """Make the map ``centre + root @ noise``."""
        size = len(centre)
        means, scales = np.zeros((size, _feature_count(size - 1))), np.zeros((size, size))
        return cls(centre, root, wide_share, means, scales, *np.zeros((2, size, 1)))

    def noise(self, count: int, rng: np.random.Generator) -> Array:
        """Draw noise. Its law is symmetric about zero."""
        noise = rng.standard_normal((len(self.centre), count))
        is_wide = rng.random(count) < self.wide_share
        mixing = rng.chisquare(_WIDE_FREEDOM, is_wide.sum()) / _WIDE_FREEDOM
        noise[:, is_wide] *= _WIDE_SCALE / np.sqrt(mixing)
        return noise

    def points(self, noise: Array) -> tuple[Array, Array]:
        """Map noise to points, and give their log density."""
        angles = (np.arcsinh(noise) + self.skews) * np.exp(-self.log_powers)
        white = np.sinh(angles)
        density = self.of_noise(noise)[0] + self.log_slope(noise, white)
        features, clipped = np.ones((self.means.shape[1], noise.shape[1])), np.ones_like(noise)
        for j in range(len(white)):
            known = _feature_count(j)
            log_scale = self.log_scales[j, : j + 1] @ clipped[: j + 1]
            white[j] = self.means[j, :known] @ features[:known] + np.exp(log_scale) * white[j]
            density -= log_scale
            if j + 1 < len(white):
                _add_features(features, clipped, self.root, white, j)
        return self.centre[:, None] + self.root @ white, density

    def log_slope(self, noise: Array, standard: Array) -> Array:
        """Give the log Jacobian from points to noise, but for the scales that move."""
        steady = self.log_powers.sum() - np.log(np.diag(self.root)).sum()
        return steady + np.log((1 + noise * noise) / (1 + standard * standard)).sum(axis=0) / 2

    def of_noise(self, noise: Array) -> tuple[Array, Array]:
        """Give the noise's log density, and a precision: the slope is ``-precision * noise``."""
        size, squares = len(noise), (noise * noise).sum(axis=0)
        spread, power = _WIDE_FREEDOM * _WIDE_SCALE**2, (_WIDE_FREEDOM + size) / 2
        wide = math.lgamma(power) - math.lgamma(_WIDE_FREEDOM / 2) - size / 2 * math.log(spread / 2)
        wide = wide + math.log(self.wide_share) - power * np.log1p(squares / spread)
        odds = (1 - self.wide_share) * np.exp(-squares / 2 - wide)
        precision = (odds + 2 * power / (spread + squares)) / (1 + odds)
        return wide + np.log1p(odds) - size / 2 * math.log(2 * math.pi), precision


def _feature_count(known: int) -> int:
    return (known + 1) * (known + 2) // 2 + known


def _add_features(features: Array, clipped: Array, root: Array, white: Array, j: int) -> None:
    """Write the features that coordinate j adds: itself, a hyperbola, and its products.

    The hyperbola follows the bend of a coordinate at its bound.
    """
    first = _feature_count(j)
    clipped[j + 1] = np.clip(white[j], -_REACH, _REACH)
    features[first] = white[j]
    own = root[j, : j + 1] @ white[: j + 1] / np.linalg.norm(root[j])
    features[first + 1] = 3 * np.sqrt(1 + own * own)
    features[first + 2 : first + j + 3] = clipped[1 : j + 2] * clipped[j + 1]


def coefficient_count(size: int) -> int:
    """Count what is fitted for so many coordinates."""
    return sum(_feature_count(j) + j + 3 for j in range(size))


def fitted(points: Array, log_proposal: Array, weights: Array, wide_share: float) -> Proposal:
    """Fit a proposal to ``points`` that had this log density, and have ``weights`` of mean 1.

    Fisher scoring minimises a Renyi divergence, which minds a place that is proposed too seldom
    more than one that is proposed too often. The new proposal is weighed on the same points, so a
    perfect fit has no Monte Carlo error.
    """
    size, count = points.shape
    centre = points @ weights / count
    apart = points - centre[:, None]
    root = np.linalg.cholesky((apart * weights) @ apart.T / count)
    white = np.linalg.inv(root) @ apart
    proposal = Proposal.affine(centre, root, wide_share)
    features, clipped = np.ones((proposal.means.shape[1], count)), np.ones_like(white)
    for j in range(size - 1):
        _add_features(features, clipped, root, white, j)

    def judged(trial: Proposal) -> tuple[float, Array, Array, tuple[Array, ...]]:
        """Give the loss, the proposal's own weights, those it is pulled to, and its slopes."""
        log_scales, powers = trial.log_scales @ clipped, np.exp(trial.log_powers)
        inverse_scales = np.exp(-log_scales)
        standard = (white - trial.means @ features) * inverse_scales
        angles = powers * np.arcsinh(standard)
        noise = np.sinh(angles - trial.skews)
        density, precision = trial.of_noise(noise)
        log_own = density + trial.log_slope(noise, standard) - log_scales.sum(axis=0) - log_proposal
        log_own -= np.log(np.exp(log_own).mean())
        cosh, hypotenuse = np.sqrt(1 + noise * noise), np.sqrt(1 + standard * standard)
        on_angle = noise / cosh - precision * noise * cosh
        on_standard = (on_angle * powers - standard / hypotenuse) / hypotenuse
        slopes = -on_standard * inverse_scales, -on_standard * standard - 1
        own = np.exp(log_own)
        pull = weights * (weights / (own + 1e-300)) ** _ORDER
        loss = np.log(pull.mean()) / _ORDER
        return loss, own, pull / pull.mean(), (*slopes, -on_angle, on_angle * angles + 1)

    loss, own, pull, slopes = judged(proposal)
    for _ in range(_STEPS):
        steps = _scoring_steps(proposal, features, clipped, slopes, pull, own)
        for share in (1.0, 0.4, 0.1):
            trial = replace(proposal, **{x: getattr(proposal, x) + share * steps[x] for x in steps})
            if (found := judged(trial))[0] < loss:
                break
        else:
            break
        gain, proposal, (loss, own, pull, slopes) = loss - found[0], trial, found
        if gain < 1e-3:
            break
    return proposal


def _scoring_steps(
    proposal: Proposal,
    features: Array,
    clipped: Array,
    slopes: tuple[Array, ...],
    weights: Array,
    own: Array,
) -> dict[str, Array]:
    """Solve for each coordinate apart, since the scores of a triangular map are orthogonal."""
    names = "means", "log_scales", "skews", "log_powers"
    steps = {name: np.zeros_like(getattr(proposal, name)) for name in names}
    for j in range(len(clipped)):
        designs = features[: _feature_count(j)], clipped[: j + 1], clipped[:1], clipped[:1]
        scores = np.concatenate([x * slope[j] for x, slope in zip(designs, slopes, strict=True)])
        information = (scores * (weights + own) * (1 + _ORDER) / 2) @ scores.T + _RIDGE * np.eye(
            len(scores)
        )
        step, at = np.linalg.solve(information, scores @ (weights - own)), 0
        for name, design in zip(names, designs, strict=True):
            steps[name][j, : len(design)] = step[at : at + len(design)]
            at += len(design)
    return steps
