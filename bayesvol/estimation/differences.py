"""Derivatives by central differences."""

from collections.abc import Callable

import numpy as np

from bayesvol._typing import Array

# For arguments of order one. Near a unit root the likelihood bends within 1e-3.
_STEP = 1e-6
_LONGEST = 0.1
_KINK = 2e-3  # a share of the curvature


def _slopes(function: Callable[[Array], Array], x: Array, steps: Array, lengths: Array) -> Array:
    both = function(np.vstack([x + steps, x - steps]))
    return ((both[: len(steps)] - both[len(steps) :]).T / (2 * lengths)).T


def jacobian_at_once(function: Callable[[Array], Array], x: Array, step: float = _STEP) -> Array:
    """Differentiate a function of ``points[point, argument]``, giving ``[argument, ...]``."""
    lengths = step * np.maximum(np.abs(x), 0.1)
    return _slopes(function, x, np.diag(lengths), lengths)


def jacobian(function: Callable[[Array], Array], x: Array, step: float = _STEP) -> Array:
    """Differentiate an array-valued function of one point."""
    return jacobian_at_once(lambda points: np.array([function(at) for at in points]), x, step)


def hessian(gradient: Callable[[Array], Array], x: Array, step: float = _STEP) -> Array:
    """Differentiate an exact gradient."""
    matrix = jacobian(gradient, x, step)
    return (matrix + matrix.T) / 2


def _is_large(gaps: Array) -> Array:
    return np.abs(gaps).max(axis=1) > _KINK


def broad_hessian(
    gradients: Callable[[Array], Array], x: Array, outer: Array, plain: Array
) -> Array:
    """Mend the ``plain`` Jacobian of ``gradients(points)``, which may jump, or be NaN.

    A term such as ``|shock|`` puts a kink at every return, and a maximum often lies on one. Along
    an axis with kinks, the curvature is the mean over one standard error. The axes make ``outer``,
    the outer product of the scores, a unit matrix, so that collinearity magnifies no error.
    """
    # Triangular, so a change of units that shifts the last argument by others changes no axis.
    root = np.linalg.cholesky((outer + np.diag(1 + 1e-10 * np.diag(outer)))[::-1, ::-1])[::-1, ::-1]
    axes = np.linalg.inv(root)
    matrix = axes @ plain @ axes.T

    def slopes(share: float, rows: Array) -> Array:
        lengths = share * np.minimum(1.0, _LONGEST / np.abs(axes[rows]).max(axis=1))
        return _slopes(gradients, x, lengths[:, None] * axes[rows], lengths) @ axes.T

    gaps = slopes(1 / 20, np.ones(len(x), bool)) - matrix
    if (kinked := _is_large(gaps)).any():
        # Where the function only bends sharply, half the step leaves a quarter of the gap.
        kinked[kinked] = _is_large(4 * (slopes(1 / 40, kinked) - matrix[kinked]) - gaps[kinked])
    if kinked.any():
        broad = slopes(1.0, kinked)
        kinked[kinked] = exists = np.isfinite(broad).all(axis=1)
        matrix[kinked] = broad[exists]
    narrow, wide = ((one + one.T) / 2 for one in (plain, root @ matrix @ root.T))
    # A long step can also meet a pole, such as that of a long-run start at a unit root.
    return wide if kinked.any() and (_is_concave(wide) or not _is_concave(narrow)) else narrow


def _is_concave(matrix: Array) -> bool:
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[-1] < 0)
