"""Derivatives by central differences."""

from collections.abc import Callable

import numpy as np

from bayesvol._typing import Array

# For arguments of order one. Near a unit root the likelihood bends within 1e-3.
_STEP = 1e-6


def _slope(function: Callable[[Array], Array], x: Array, step: Array) -> Array:
    return (function(x + step) - function(x - step)) / (2 * step.max())


def jacobian(function: Callable[[Array], Array], x: Array, step: float = _STEP) -> Array:
    """Differentiate an array-valued function, giving ``[argument, ...]``."""
    return np.array([_slope(function, x, s) for s in np.diag(step * np.maximum(np.abs(x), 0.1))])


def hessian(gradient: Callable[[Array], Array], x: Array, step: float = _STEP) -> Array:
    """Differentiate an exact gradient."""
    matrix = jacobian(gradient, x, step)
    return (matrix + matrix.T) / 2


def broad_hessian(gradient: Callable[[Array], Array], x: Array, spreads: Array) -> Array:
    """Differentiate a gradient that may jump, and is NaN where it does not exist.

    A term such as ``|shock|`` puts a kink at every return, and a maximum often lies on one. If two
    sizes of small step disagree, the curvature is the mean over each argument's spread.
    """
    matrix, steps = jacobian(gradient, x), np.diag(spreads)
    wider = np.array([_slope(gradient, x, step / 20) for step in steps])
    if (np.abs(wider - matrix) * np.outer(spreads, spreads) > 2e-3).any():
        broad = np.array([_slope(gradient, x, step) for step in steps])
        matrix = np.where(np.isfinite(broad), broad, matrix)
    return (matrix + matrix.T) / 2
