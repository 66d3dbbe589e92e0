"""Newton's method for a density that has no gradient, and is cheap for many points at once."""

from typing import NamedTuple

import numpy as np

from bayesvol._typing import Array
from bayesvol.estimation.independence import Density

_STEP, _ITERATIONS, _SMALL_GAIN = 0.05, 40, 2e-3
_WIDEST = 1.5  # the sd that a flat direction is given
_SHARES = np.array([2, 1, 0.5, 0.2, 0.05, 0.01])


class Peak(NamedTuple):
    """A point, a root of the covariance that the curvature there implies, and the log density."""

    x: Array
    root: Array
    height: float
    converged: bool


def climb(density: Density, x: Array, root: Array) -> Peak:
    """Climb from ``x``, with differences along the columns of a first ``root``."""
    size = len(x)
    (i, j), unit = np.triu_indices(size, 1), _STEP * np.eye(size)
    stencil = np.vstack([np.zeros(size), unit, -unit, unit[i] + unit[j]]).T
    height = -np.inf
    for _ in range(_ITERATIONS):
        heights = density(x[:, None] + root @ stencil)
        if not np.isfinite(heights).all():  # beside a wall
            root, height = root / 4, heights[0]
            continue
        height, (up, down, both) = heights[0], np.split(heights[1:] - heights[0], [size, 2 * size])
        curvature = np.diag(up + down)
        curvature[i, j] = curvature[j, i] = both - up[i] - up[j]
        inverse = np.linalg.inv(root) / _STEP
        precisions, axes = np.linalg.eigh(-inverse.T @ curvature @ inverse)
        root = axes / np.sqrt(np.maximum(np.abs(precisions), _WIDEST**-2))
        trials = x[:, None] + np.outer(root @ root.T @ inverse.T @ (up - down) / 2, _SHARES)
        gains = density(trials) - height
        if gains.max() > 0:
            x, height = trials[:, gains.argmax()], height + gains.max()
        if gains.max() < _SMALL_GAIN:
            return Peak(x, np.linalg.cholesky(root @ root.T), float(height), True)
    return Peak(x, np.linalg.cholesky(root @ root.T), float(height), False)
