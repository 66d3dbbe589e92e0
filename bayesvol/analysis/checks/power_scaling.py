"""How far draws move when a factor of their density gains weight (Kallioinen et al. 2023)."""

import numpy as np
from scipy.special import rel_entr

from bayesvol._typing import Array
from bayesvol.estimation.importance import Weights

_POWER = 1.01


def sensitivities(draws: Array, log_factor: Array) -> Array:
    """Give the distance that each row of ``draws[parameter, draw]`` moves, per doubled power."""
    order, total = np.argsort(draws), np.zeros(len(draws))
    ordered = np.take_along_axis(draws, order, axis=1)
    for power in (1 / _POWER, _POWER):
        shares = Weights.of((power - 1) * log_factor).shares[order]
        total += np.maximum(_apart(ordered, shares), _apart(-ordered[:, ::-1], shares[:, ::-1]))
    return total / (2 * np.log2(_POWER))


def _apart(ordered: Array, shares: Array) -> Array:
    """Give the cumulative Jensen-Shannon distance from even weights to these."""
    even, moved = np.arange(1, shares.shape[1]) / shares.shape[1], shares.cumsum(axis=1)[:, :-1]
    middle, widths = (even + moved) / 2, np.diff(ordered)
    gap = (widths * (rel_entr(even, middle) + rel_entr(moved, middle))).sum(axis=1) / np.log(2)
    with np.errstate(invalid="ignore"):  # for draws that never moved
        return np.sqrt(np.maximum(gap, 0) / (2 * widths * middle).sum(axis=1))
