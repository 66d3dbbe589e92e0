"""Functions for a model's formulas, which work alike on floats, arrays and PyTensor symbols.

Examples
--------
>>> from bayesvol import maths
>>> float(maths.where(-0.01 < 0, maths.sqrt(4.0), 0.0))
2.0
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.special

from bayesvol._typing import Real

__all__ = ["exp", "expm1", "gammaln", "log", "log1p", "maximum", "minimum", "sqrt", "where"]


def _library(*values: Real, numeric: Any = np) -> Any:
    """Pick PyTensor if any value is a symbol, without importing it otherwise."""
    if not any(hasattr(value, "owner") for value in values):
        return numeric
    import pytensor.tensor

    return pytensor.tensor


def sqrt(x: Real) -> Real:
    """Take the square root."""
    return x.principal_root() if hasattr(x, "principal_root") else _library(x).sqrt(x)


def exp(x: Real) -> Real:
    """Raise e to the power x."""
    return _library(x).exp(x)


def expm1(x: Real) -> Real:
    """Compute exp(x) - 1, accurately near zero."""
    return _library(x).expm1(x)


def log(x: Real) -> Real:
    """Take the natural logarithm."""
    return x.principal_log() if hasattr(x, "principal_log") else _library(x).log(x)


def log1p(x: Real) -> Real:
    """Compute log(1 + x), accurately near zero."""
    return _library(x).log1p(x)


def softplus(x: Real) -> Real:
    """Compute log(1 + exp(x)) without overflow."""
    library = _library(x)
    return np.logaddexp(0.0, x) if library is np else library.softplus(x)


def gammaln(x: Real) -> Real:
    """Take the logarithm of the gamma function."""
    return _library(x, numeric=scipy.special).gammaln(x)


def cos(x: Real) -> Real:
    """Take the cosine."""
    return _library(x).cos(x)


def arctan2(y: Real, x: Real) -> Real:
    """Give the angle of the point (x, y)."""
    return _library(y, x).arctan2(y, x)


def stack(values: Sequence[Real]) -> Real:
    """Join values of one shape, or numbers, along a new last axis."""
    library = _library(*values)
    if library is np:
        return np.stack(np.broadcast_arrays(*values), -1)
    return library.stack([library.cast(value, "float64") for value in values])


def where(condition: Real, if_true: Real, if_false: Real) -> Real:
    """Choose between two values. A formula needs this in place of Python's ``if``."""
    return _library(condition, if_true, if_false).where(condition, if_true, if_false)


def minimum(x: Real, y: Real) -> Real:
    """Take the smaller of two values."""
    return _library(x, y).minimum(x, y)


def maximum(x: Real, y: Real) -> Real:
    """Take the larger of two values."""
    return _library(x, y).maximum(x, y)
