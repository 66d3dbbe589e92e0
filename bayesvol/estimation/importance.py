"""Importance weights that carry a posterior's draws over to other data (Vehtari et al. 2024)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from bayesvol._typing import Array
from bayesvol.engine.compat import pareto_smoothed

_HIGHEST_K = 0.7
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
        smoothed, k = pareto_smoothed(np.maximum(log_ratios - log_ratios.max(), -700.0))
        return cls(scipy.special.softmax(smoothed), np.inf if math.isnan(k) else k)

    @property
    def effective_share(self) -> float:
        return float(1 / (self.shares @ self.shares) / len(self.shares))

    @property
    def is_reliable(self) -> bool:
        return is_reliable(self.k, self.effective_share, len(self.shares))


def is_reliable(k: float, effective_share: float, draws: int) -> bool:
    """Tell whether weights may stand in for sampling again."""
    return k < min(_HIGHEST_K, 1 - 1 / math.log10(draws)) and effective_share > _LEAST_SHARE


def resampled(shares: Array, count: int, rng: np.random.Generator) -> Array:
    """Pick draws in proportion, with one random number. In order, so that chains stay chains."""
    places = (np.arange(count) + rng.random()) / count
    return np.minimum(np.searchsorted(shares.cumsum(), places), len(shares) - 1)
