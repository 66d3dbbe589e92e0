"""Small systems ``x[t+1] = intercepts + matrix x[t]``, with numbers, arrays or symbols in them."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from bayesvol._typing import Array, Real
from bayesvol.engine import maths
from bayesvol.engine.dynamics import Values
from bayesvol.spec.parameters import Constraint

Matrix: TypeAlias = Sequence[Sequence[Real]]


def decompose(step: Callable[[tuple[Real, ...]], Sequence[Real]], size: int) -> tuple[list, Matrix]:
    """Read the intercepts and the matrix off a linear step."""
    intercepts = list(step((0.0,) * size))
    columns = [step(tuple(unit)) for unit in np.eye(size).tolist()]
    return intercepts, [[column[i] - x for column in columns] for i, x in enumerate(intercepts)]


def _determinant(matrix: Matrix) -> Real:
    if not matrix:
        return 1.0
    first, *rest = matrix
    return sum(
        (-1) ** j * entry * _determinant([[*row[:j], *row[j + 1 :]] for row in rest])
        for j, entry in enumerate(first)
        if not (isinstance(entry, float) and entry == 0)
    )


def _reversion(matrix: Matrix, block: Sequence[int]) -> Matrix:
    return [[float(i == j) - matrix[i][j] for j in block] for i in block]


def steady_state(intercepts: Sequence[Real], matrix: Matrix) -> tuple[Real, ...]:
    """Solve for the state that a step leaves as it is, by Cramer's rule."""
    rows = _reversion(matrix, range(len(matrix)))
    pairs, whole = list(zip(rows, intercepts, strict=True)), _determinant(rows)
    return tuple(
        _determinant([[*row[:j], x, *row[j + 1 :]] for row, x in pairs]) / whole
        for j in range(len(rows))
    )


def spectral_radius(matrix: Matrix) -> Array:
    """Give the size of the largest eigenvalue. The entries may not be symbols."""
    entries = maths.stack([entry for row in matrix for entry in row])
    square = entries.reshape(*entries.shape[:-1], len(matrix), len(matrix))
    return np.abs(np.linalg.eigvals(square)).max(-1)


def largest_root(weights: Sequence[Real]) -> Array:
    """Give the spectral radius of an autoregression with these weights, the latest first."""
    first_row, size = maths.stack(weights), len(weights)
    companion = np.zeros((*first_row.shape, size)) + np.eye(size, k=-1)
    companion[..., 0, :] = first_row
    return np.abs(np.linalg.eigvals(companion)).max(-1)


def stationarity(
    matrix: Callable[[Values], Matrix], block: Sequence[int], names: Sequence[str]
) -> tuple[Constraint, ...]:
    """Hold the spectral radius of a block below 1, where ``names`` word all the matrix's rows.

    For a matrix with no negative entry, that is to hold each leading minor of ``1 - matrix``
    above zero. Unlike the radius, a minor is linear in each entry, and so bounds it.
    """
    return tuple(
        Constraint(
            f"persistence of {' and '.join(names[i] for i in rows)} < 1",
            lambda p, rows=rows: _determinant(_reversion(matrix(p), rows)),  # type: ignore[misc]
            option="stationary",
            strict=True,
            reach=0.05,
        )
        for rows in (block[: size + 1] for size in range(len(block)))
    )
