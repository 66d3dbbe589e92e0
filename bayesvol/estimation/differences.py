"""Derivatives by central differences."""

from collections.abc import Callable

import numpy as np

from bayesvol._typing import Array

# For arguments of order one. Near a unit root the likelihood bends within 1e-3.
_STEP = 1e-6
_LONGEST = 0.1
_KINK = 2e-3  # a share of the curvature


def _slope(function: Callable[[Array], Array], x: Array, step: Array) -> Array:
    return (function(x + step) - function(x - step)) / (2 * step.max())


def jacobian(function: Callable[[Array], Array], x: Array, step: float = _STEP) -> Array:
    """Differentiate an array-valued function, giving ``[argument, ...]``."""
    return np.array([_slope(function, x, s) for s in np.diag(step * np.maximum(np.abs(x), 0.1))])


def hessian(gradient: Callable[[Array], Array], x: Array, step: float = _STEP) -> Array:
    """Differentiate an exact gradient."""
    matrix = jacobian(gradient, x, step)
    return (matrix + matrix.T) / 2


def _is_large(gap: Array) -> bool:
    return bool(np.abs(gap).max() > _KINK)


def broad_hessian(
    gradient: Callable[[Array], Array], x: Array, outer: Array, plain: Array
) -> Array:
    """Mend the ``plain`` Jacobian of a gradient that may jump, and is NaN where it does not exist.

    A term such as ``|shock|`` puts a kink at every return, and a maximum often lies on one. Along
    an axis with kinks, the curvature is the mean over one standard error. The axes make ``outer``,
    the outer product of the scores, a unit matrix, so that collinearity magnifies no error.
    """
    # Triangular, so a change of units that shifts the last argument by others changes no axis.
    root = np.linalg.cholesky((outer + np.diag(1 + 1e-10 * np.diag(outer)))[::-1, ::-1])[::-1, ::-1]
    axes = np.linalg.inv(root)
    matrix = axes @ plain @ axes.T

    def slope(axis: Array, share: float) -> Array:
        length = share * min(1.0, _LONGEST / np.abs(axis).max())
        return axes @ (gradient(x + length * axis) - gradient(x - length * axis)) / (2 * length)

    kinked = False
    for i, axis in enumerate(axes):
        gap = slope(axis, 1 / 20) - matrix[i]
        # Where the function only bends sharply, half the step leaves a quarter of the gap.
        if _is_large(gap) and _is_large(4 * (slope(axis, 1 / 40) - matrix[i]) - gap):
            broad = slope(axis, 1.0)
            if np.isfinite(broad).all():
                matrix[i], kinked = broad, True
    narrow, wide = ((one + one.T) / 2 for one in (plain, root @ matrix @ root.T))
    # A long step can also meet a pole, such as that of a long-run start at a unit root.
    return wide if kinked and (_is_concave(wide) or not _is_concave(narrow)) else narrow


def _is_concave(matrix: Array) -> bool:
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[-1] < 0)
