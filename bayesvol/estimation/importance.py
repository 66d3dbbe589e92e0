"""Importance weights that carry a posterior's draws over to other data (Vehtari et al. 2024)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from bayesvol._typing import Array

HIGHEST_K = 0.7
_LEAST_SHARE = 0.2  # of effective draws; a short tail alone does not keep weights even


@dataclass(frozen=True)
class Weights:
    """Smoothed ``shares``, which sum to 1, and the Pareto shape ``k`` of the largest."""

    shares: Array
    k: float

    @classmethod
    def of(cls, log_ratios: Array) -> "Weights":
        """Smooth the logarithms of each draw's new density over its old one."""
        log_ratios, count = np.nan_to_num(log_ratios, nan=-np.inf, neginf=-np.inf), len(log_ratios)
        if not np.isfinite(log_ratios).any() or np.ptp(log_ratios) < 1e-12:
            return cls(np.full(count, 1 / count), 0.0 if np.isfinite(log_ratios[0]) else np.inf)
        smoothed, k = pareto_smoothed(log_ratios)
        return cls(scipy.special.softmax(smoothed), np.inf if math.isnan(k) else k)

    @property
    def effective_share(self) -> float:
        return float(1 / (self.shares @ self.shares) / len(self.shares))

    @property
    def is_reliable(self) -> bool:
        return is_reliable(self.k, self.effective_share, len(self.shares))


def pareto_smoothed(log_weights: Array) -> tuple[Array, float]:
    """Give log weights whose largest are the quantiles of a fitted Pareto tail, and its shape."""
    logs, count = np.maximum(log_weights - log_weights.max(), -700.0), len(log_weights)
    order = np.argsort(logs)
    cutoff = logs[order[-1 - math.ceil(min(count / 5, 3 * math.sqrt(count)))]]
    tail = order[logs[order] > cutoff]
    if len(tail) < 5:
        return logs, math.inf
    with np.errstate(all="ignore"):
        k, scale = _generalised_pareto(np.exp(logs[tail]) - math.exp(cutoff))
        if math.isfinite(k):
            shares = (np.arange(len(tail)) + 0.5) / len(tail)
            excesses = scale * np.expm1(-k * np.log1p(-shares)) / k
            logs[tail] = np.minimum(np.log(excesses + math.exp(cutoff)), 0.0)
    return logs, k


def _generalised_pareto(excesses: Array) -> tuple[float, float]:
    """Estimate the shape and the scale of sorted excesses, as Zhang and Stephens (2009) do."""
    count = len(excesses)
    size, quartile = 30 + math.isqrt(count), excesses[int(count / 4 + 0.5) - 1]
    thetas = (np.sqrt(size / (np.arange(size) + 0.5)) - 1) / (3 * quartile) - 1 / excesses[-1]
    shapes = np.log1p(thetas[:, None] * excesses).mean(axis=1)
    theta = thetas @ scipy.special.softmax(count * (np.log(thetas / shapes) - shapes))
    shape = np.log1p(theta * excesses).mean()
    return float((count * shape + 5) / (count + 10)), shape / theta  # ten draws' pull toward 0.5


def is_reliable(k: float, effective_share: float, draws: int) -> bool:
    """Tell whether weights may stand in for sampling again."""
    return k < min(HIGHEST_K, 1 - 1 / math.log10(draws)) and effective_share > _LEAST_SHARE


def resampled(shares: Array, count: int, rng: np.random.Generator) -> Array:
    """Pick draws in proportion, with one random number. In order, so that chains stay chains."""
    places = (np.arange(count) + rng.random()) / count
    return np.minimum(np.searchsorted(shares.cumsum(), places), len(shares) - 1)
