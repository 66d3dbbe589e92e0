"""Functions for a model's formulas, which work alike on floats, arrays and PyTensor symbols.

Given a vector, a function of numbers acts on each entry.

Examples
--------
>>> from bayesvol import maths
>>> float(maths.where(-0.01 < 0, maths.sqrt(4.0), 0.0))
2.0
"""

import functools
from collections.abc import Iterable, Sequence
from types import ModuleType

import numpy as np
import scipy.special

from bayesvol._messages import InputError
from bayesvol._typing import Real
from bayesvol.engine import vectors
from bayesvol.engine.recording import Tape, tape_of
from bayesvol.engine.vectors import Vector, entrywise, is_symbol

__all__ = [
    "dot",
    "exp",
    "expm1",
    "gammaln",
    "log",
    "log1p",
    "matvec",
    "maximum",
    "minimum",
    "recurrence",
    "shift",
    "sqrt",
    "sum",
    "vector",
    "where",
]


def _library(*values: Real, numeric: ModuleType = np) -> ModuleType | Tape:
    """Pick PyTensor if any value is a symbol, without importing it otherwise."""
    if not any(map(is_symbol, values)):
        return tape_of(*values) or numeric
    import pytensor.tensor

    return pytensor.tensor


@entrywise
def sqrt(x: Real) -> Real:
    """Take the square root."""
    return x.principal_root() if hasattr(x, "principal_root") else _library(x).sqrt(x)


@entrywise
def exp(x: Real) -> Real:
    """Raise e to the power x."""
    return _library(x).exp(x)


@entrywise
def expm1(x: Real) -> Real:
    """Compute exp(x) - 1, accurately near zero."""
    return _library(x).expm1(x)


@entrywise
def log(x: Real) -> Real:
    """Take the natural logarithm."""
    return x.principal_log() if hasattr(x, "principal_log") else _library(x).log(x)


@entrywise
def log1p(x: Real) -> Real:
    """Compute log(1 + x), accurately near zero."""
    return _library(x).log1p(x)


@entrywise
def softplus(x: Real) -> Real:
    """Compute log(1 + exp(x)) without overflow."""
    library = _library(x)
    return np.logaddexp(0.0, x) if library is np else library.softplus(x)


@entrywise
def gammaln(x: Real) -> Real:
    """Take the logarithm of the gamma function."""
    return _library(x, numeric=scipy.special).gammaln(x)


@entrywise
def cos(x: Real) -> Real:
    """Take the cosine."""
    return _library(x).cos(x)


@entrywise
def arctan2(y: Real, x: Real) -> Real:
    """Give the angle of the point (x, y)."""
    return _library(y, x).arctan2(y, x)


def stack(values: Sequence[Real]) -> Real:
    """Join values of one shape, or numbers, along a new last axis."""
    library = _library(*values)
    if library is np:
        return np.stack(np.broadcast_arrays(*values), -1)
    return library.stack([library.cast(value, "float64") for value in values])


@entrywise
def where(condition: Real, if_true: Real, if_false: Real) -> Real:
    """Choose between two values. A formula needs this in place of Python's ``if``."""
    return _library(condition, if_true, if_false).where(condition, if_true, if_false)


@entrywise
def minimum(x: Real, y: Real) -> Real:
    """Take the smaller of two values."""
    return _library(x, y).minimum(x, y)


@entrywise
def maximum(x: Real, y: Real) -> Real:
    """Take the larger of two values."""
    return _library(x, y).maximum(x, y)


def vector(items: Iterable[Real]) -> Vector:
    """Make a vector, on which arithmetic acts entry by entry. ``x[i]`` reads one entry.

    Examples
    --------
    >>> from bayesvol import maths
    >>> float((1 / maths.vector([2, 4]))[1])
    0.25
    """
    return items if isinstance(items, Vector) else Vector(items)


def sum(x: Iterable[Real]) -> Real:
    """Add up the entries of a vector, or the rows of a matrix into one vector.

    Examples
    --------
    >>> from bayesvol import maths
    >>> float(maths.sum(maths.vector([1, 2, 3])))
    6.0
    """
    return vectors.total(vector(x))


def largest(x: Vector) -> Real:
    """Give the largest entry of a vector."""
    if x.is_whole:
        return x.whole.max(x.whole.ndim - 1)
    return functools.reduce(maximum, x)


def dot(x: Iterable[Real], y: Iterable[Real]) -> Real:
    """Add up the products of two vectors' entries.

    Examples
    --------
    >>> from bayesvol import maths
    >>> float(maths.dot([0.75, 0.25], maths.vector([4, 8])))
    5.0
    """
    return sum(vector(x) * vector(y))


def matvec(rows: Iterable[Iterable[Real]], x: Iterable[Real]) -> Vector:
    """Multiply a matrix, given by its rows, with a vector: entry i is ``dot(rows[i], x)``.

    Examples
    --------
    >>> from bayesvol import maths
    >>> float(maths.matvec([[0.75, 0.5], [0.25, 0.5]], maths.vector([0.5, 0.5]))[0])
    0.625
    """
    x = vector(x)
    return Vector(dot(row, x) for row in rows)


def recurrence(factors: Real, terms: Real, start: Real = 0.0) -> Vector:
    """Give the vector y with ``y[k] = factors[k] * y[k - 1] + terms[k]``, where y[-1] is ``start``.

    One of ``factors`` and ``terms`` may be a single number. Use this for the weights of many lags:
    it compiles as one loop, whereas a loop in Python is compiled pass by pass.

    Examples
    --------
    >>> from bayesvol import maths
    >>> lag = maths.vector(range(1, 4))
    >>> [float(x) for x in maths.recurrence((lag - 1.5) / lag, 0, start=1)]  # of (1 - L) ** 0.5
    [-0.5, -0.125, -0.0625]
    """
    if not isinstance(factors, Vector) and not isinstance(terms, Vector):
        raise InputError("recurrence needs a vector of factors or of terms. Use maths.vector.")
    length, _ = vectors.aligned([factors, terms])
    is_first = vector(range(length)) < 1
    return vectors.recurrence(factors, terms + where(is_first, factors * start, 0.0))


def shift(x: Iterable[Real], newest: Real) -> Vector:
    """Put ``newest`` first in a vector of lags, and drop the last entry.

    Examples
    --------
    >>> from bayesvol import maths
    >>> [float(lag) for lag in maths.shift(maths.vector([3, 2, 1]), 4)]
    [4.0, 3.0, 2.0]
    """
    return Vector((newest, *vector(x).items[:-1]))
