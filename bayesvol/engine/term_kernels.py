"""A term and its adjoint for generated code, on the tables of ``Data.packed``."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from bayesvol._typing import Array
from bayesvol.engine.special import exp

_fast = register_jitable(fastmath={"arcp", "contract", "nsz", "reassoc"}, error_model="numpy")


@_fast
def _unpack(packed: Array, which: int) -> tuple[Array, tuple[int, int], Array, Array, Array]:
    at = int(packed[which])
    rows, columns = int(packed[at]), int(packed[at + 1])
    count, lags = int(packed[at + 2]), int(packed[at + 3])
    features_at = at + 5 + int(packed[at + 4])
    basis_at = features_at + count * lags
    positions_at = basis_at + rows * lags
    return (
        packed[at + 5 : features_at],
        (rows, columns),
        packed[features_at:basis_at].reshape((count, lags)),
        packed[basis_at:positions_at].reshape((rows, lags)),
        packed[positions_at:].view(np.uint64),
    )


# Loops, not BLAS: its threads would fight those of the sampler. Four rows at a time halve the
# traffic to memory.
@_fast
def _mix_rows(factors: Array, matrix: Array) -> Array:
    rows, columns = matrix.shape
    total = np.zeros(columns)
    for i in range(0, rows - 3, 4):
        a, b, c, d = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        fa, fb, fc, fd = factors[i], factors[i + 1], factors[i + 2], factors[i + 3]
        for j in range(columns):
            total[j] += fa * a[j] + fb * b[j] + fc * c[j] + fd * d[j]
    for i in range(rows - rows % 4, rows):
        a, fa = matrix[i], factors[i]
        for j in range(columns):
            total[j] += fa * a[j]
    return total


@_fast
def _dot_rows(matrix: Array, vector: Array) -> Array:
    products = np.empty(matrix.shape[0])
    for i in range(matrix.shape[0]):
        row, total = matrix[i], 0.0
        for j in range(len(vector)):
            total += row[j] * vector[j]
        products[i] = total
    return products


@_fast
def _sparse_row(design: Array, rows: int, i: int) -> tuple[Array, Array]:
    """Give the columns and the values of one row's entries."""
    start, stop, count = rows + 1 + int(design[i]), rows + 1 + int(design[i + 1]), int(design[rows])
    return design[start:stop].view(np.uint64), design[start + count : stop + count]


@_fast
def _mix_sparse_rows(factors: Array, design: Array, columns: int) -> Array:
    total = np.zeros(columns)
    for i in range(len(factors)):
        (places, entries), factor = _sparse_row(design, len(factors), i), factors[i]
        for k in range(len(places)):
            total[places[k]] += factor * entries[k]
    return total


@_fast
def _dot_sparse_rows(design: Array, rows: int, vector: Array) -> Array:
    products = np.empty(rows)
    for i in range(rows):
        (places, entries), total = _sparse_row(design, rows, i), 0.0
        for k in range(len(places)):
            total += entries[k] * vector[places[k]]
        products[i] = total
    return products


@_fast
def _softmax(logs: Array) -> Array:
    highest, total = logs.max(), 0.0
    for k in range(len(logs)):
        logs[k] = exp(logs[k] - highest)
        total += logs[k]
    for k in range(len(logs)):
        logs[k] /= total
    return logs


@_fast
def spread(packed: Array, which: int, arguments: Array, multiplies: bool, out: Array) -> Any:
    """Fill ``out[day]`` with a term, and return what ``gather`` needs."""
    design, shape, features, basis, positions = _unpack(packed, which)
    weights, coefficients, size = arguments, arguments, 1.0
    if features.size:
        weights = _softmax(_mix_rows(arguments[1:], features))
        coefficients, size = _dot_rows(basis, weights), arguments[0]
        columns = _mix_rows(coefficients, design.reshape(shape))
    else:
        columns = _mix_sparse_rows(coefficients, design, shape[1])
    for j in range(len(columns)):
        columns[j] = exp(size * columns[j]) if multiplies else size * columns[j]
    for t in range(len(out)):
        out[t] = columns[positions[t]]
    return weights, coefficients, columns, size


@_fast
def gather(packed: Array, which: int, kept: Any, multiplies: bool, slopes: Array) -> Array:
    """Turn the gradient with respect to each day's term into that for its arguments."""
    design, shape, features, basis, positions = _unpack(packed, which)
    weights, coefficients, columns, size = kept
    by_column = np.zeros(len(columns))
    for t in range(len(slopes)):
        by_column[positions[t]] += slopes[t]
    for j in range(len(columns) if multiplies else 0):
        by_column[j] *= columns[j]
    if not features.size:
        return _dot_sparse_rows(design, shape[0], by_column)
    by_coefficient = _dot_rows(design.reshape(shape), by_column)
    gradient = np.zeros(1 + len(features))
    for i in range(len(coefficients)):
        gradient[0] += by_coefficient[i] * coefficients[i]
    by_log = _mix_rows(by_coefficient, basis)
    for k in range(len(weights)):
        by_log[k] = size * weights[k] * (by_log[k] - gradient[0])
    for i, slope in enumerate(_dot_rows(features, by_log)):
        gradient[1 + i] = slope
    return gradient
