"""Derivatives by central differences."""

from collections.abc import Callable

import numpy as np

from bayesvol._typing import Array

# For arguments of order one. Near a unit root the likelihood bends within 1e-3.
_STEP = 1e-6


def jacobian(function: Callable[[Array], Array], x: Array, step: float = _STEP) -> Array:
    """Differentiate an array-valued function, giving ``[argument, ...]``."""
    steps = np.diag(step * np.maximum(np.abs(x), 0.1))
    return np.array([(function(x + s) - function(x - s)) / (2 * s.max()) for s in steps])


def hessian(gradient: Callable[[Array], Array], x: Array, step: float = _STEP) -> Array:
    """Differentiate an exact gradient."""
    matrix = jacobian(gradient, x, step)
    return (matrix + matrix.T) / 2
