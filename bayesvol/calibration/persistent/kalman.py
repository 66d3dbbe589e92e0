"""The Kalman filter of the error, for many draws of its parameters.

The states are independent autoregressions, in blocks that share a size and a half-life.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesvol._typing import Array, IntArray
from bayesvol.engine.compiling import njit
from bayesvol.engine.threads import batches, serial_algebra, thread_map

FREEDOM = 4.0  # of the Student law of a date's forecast errors, and of a quote's noise
_DRAWS_PER_BATCH = 64
_UNSEEN = 1e-10


class Step(NamedTuple):
    """A moment in trading days, the market's ``activity`` up to it, and ``design[row, state]``.

    The rows are observed with standard normal noise; or, if it ``is_query``, they are asked for.
    """

    time: float
    activity: float
    design: Array
    is_query: bool = False


class Filtered(NamedTuple):
    """Each draw's log-likelihood, and ``[draw, query, row, ...]`` of what was asked for."""

    loglik: Array
    means: Array
    covariances: Array


@dataclass(frozen=True)
class Filter:
    """The steps as arrays. Directions of the state that no step touches are left out."""

    design: Array
    starts: IntArray
    is_query: Array
    gaps: Array
    paces: Array
    blocks: IntArray

    @classmethod
    def of(cls, steps: Sequence[Step], blocks: IntArray) -> "Filter":
        """Take the steps in order, and each state's block. Queries must be of one size."""
        design, turned, kept = np.vstack([step.design for step in steps]), [], []
        directions = design / (np.linalg.norm(design, axis=1, keepdims=True) + 1e-300)
        for block in np.unique(blocks):
            own = directions[:, blocks == block]
            sizes, axes = np.linalg.eigh(own.T @ own)
            turned.append(design[:, blocks == block] @ axes[:, sizes > _UNSEEN])
            kept += [block] * turned[-1].shape[1]
        moments = np.maximum.accumulate([(step.time, step.activity) for step in steps])
        gaps, activities = np.diff(moments, axis=0, prepend=moments[:1]).T.copy()
        starts = np.cumsum([0, *(len(step.design) for step in steps)])
        is_query = np.array([step.is_query for step in steps])
        paces = activities / np.maximum(gaps, 1e-9)
        design = np.ascontiguousarray(np.hstack(turned))
        return cls(design, starts, is_query, gaps, paces, np.array(kept))

    def run(self, observed: Array, sizes: Array, rates: Array) -> Filtered:
        """Filter ``observed[draw, row]``, given each ``[draw, block]``'s sd and rate of decay."""
        count, queries = len(observed), int(self.is_query.sum())
        rows = int(np.diff(self.starts)[self.is_query].max(initial=0))
        means = np.empty((count, queries, rows))
        found = Filtered(np.empty(count), means, np.empty((*means.shape, rows)))
        steps = self.design, self.starts, self.is_query, self.gaps, self.paces, self.blocks

        def one_batch(part: slice) -> None:
            own = (np.ascontiguousarray(x[part]) for x in (observed, sizes, rates))
            _filter(*steps, *own, *(x[part] for x in found))

        with serial_algebra():
            list(thread_map(one_batch, batches(count, min(-(-count // 2), _DRAWS_PER_BATCH))))
        return found


@njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
def _filter(
    design: Array,
    starts: IntArray,
    is_query: Array,
    gaps: Array,
    paces: Array,
    blocks: IntArray,
    observed: Array,
    sizes: Array,
    rates: Array,
    loglik: Array,
    means: Array,
    covariances: Array,
) -> None:
    size, most = len(blocks), 1
    for step in range(len(gaps)):
        most = max(most, starts[step + 1] - starts[step])
    mean, covariance, explained = np.empty(size), np.empty((size, size)), np.empty((size, size))
    by_block, decays, errors = np.empty(sizes.shape[1]), np.empty(size), np.empty(most)
    spare, square = np.empty(most * size), np.empty(most * most)
    for draw in range(len(observed)):
        for i in range(size):
            mean[i] = 0.0
            for j in range(size):
                covariance[i, j] = 0.0
            covariance[i, i] = sizes[draw, blocks[i]] ** 2
        total, seen, asked = 0.0, 0, 0
        for step in range(len(gaps)):
            if gaps[step] > 0:
                for block in range(len(by_block)):
                    by_block[block] = math.exp(-rates[draw, block] * gaps[step])
                for i in range(size):
                    decays[i] = by_block[blocks[i]]
                for i in range(size):
                    mean[i] *= decays[i]
                    for j in range(size):
                        covariance[i, j] *= decays[i] * decays[j]
                    renewed = paces[step] * (1 - decays[i] ** 2)
                    covariance[i, i] += renewed * sizes[draw, blocks[i]] ** 2
            own = design[starts[step] : starts[step + 1]]
            rows = len(own)
            if rows == 0:
                continue
            gains = spare[: rows * size].reshape(rows, size)
            spread = square[: rows * rows].reshape(rows, rows)
            np.dot(own, covariance, gains)
            np.dot(gains, own.T, spread)
            for row in range(rows):
                expected = 0.0
                for i in range(size):
                    expected += own[row, i] * mean[i]
                errors[row] = expected
            if is_query[step]:
                for row in range(rows):
                    means[draw, asked, row] = errors[row]
                    for other in range(rows):
                        covariances[draw, asked, row, other] = spread[row, other]
                asked += 1
                continue
            # Row by row: Cholesky's factor of the forecast's covariance, and both solves with it.
            squares = 0.0
            for row in range(rows):
                error, left = observed[draw, seen + row] - errors[row], spread[row, row] + 1.0
                for other in range(row):
                    entry = spread[row, other]
                    for k in range(other):
                        entry -= spread[row, k] * spread[other, k]
                    spread[row, other] = entry = entry * spread[other, other]
                    error -= entry * errors[other]
                    left -= entry * entry
                    for i in range(size):
                        gains[row, i] -= entry * gains[other, i]
                spread[row, row] = inverse = 1 / math.sqrt(left)
                errors[row] = error = error * inverse
                squares += error * error
                total += math.log(inverse)
                for i in range(size):
                    gains[row, i] *= inverse
                    mean[i] += gains[row, i] * error
            np.dot(gains.T, gains, explained)
            for i in range(size):
                for j in range(size):
                    covariance[i, j] -= explained[i, j]
            power, seen = (FREEDOM + rows) / 2, seen + rows
            total += math.lgamma(power) - math.lgamma(FREEDOM / 2)
            total -= rows / 2 * math.log(FREEDOM * math.pi) + power * math.log1p(squares / FREEDOM)
        loglik[draw] = total
