"""The Kalman filter of the error, for many draws of its parameters.

The states are independent autoregressions, in blocks that share a size and a half-life.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from bayesvol._typing import Array, IntArray
from bayesvol.engine.compiling import njit
from bayesvol.engine.threads import batches, serial_algebra, thread_map

FREEDOM = 3.0  # of Student's law: for a quote's noise, its forecast, and each observed row
_DRAWS_PER_BATCH, _WORTH_A_THREAD = 64, 4e6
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
    """Standardised ``errors[draw, row, column]``, and each draw's log of their scales' product.

    The queries' ``means`` and ``covariances`` run ``[draw, query, row, ...]``, of the first column.
    """

    errors: Array
    log_scale: Array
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
        """Filter each column of ``observed[draw, row, column]``; one draw there serves for all.

        Each ``[draw, block]`` has an sd and a rate of decay.
        """
        count, queries = len(sizes), int(self.is_query.sum())
        rows = int(np.diff(self.starts)[self.is_query].max(initial=0))
        errors, means = np.empty((count, *observed.shape[1:])), np.empty((count, queries, rows))
        errors[:] = observed
        found = Filtered(errors, np.empty(count), means, np.empty((*means.shape, rows)))
        steps = self.design, self.starts, self.is_query, self.gaps, self.paces, self.blocks

        def one_batch(part: slice) -> None:
            _filter(*steps, sizes[part].copy(), rates[part].copy(), *(x[part] for x in found))

        is_small = count * self.design.size * len(self.blocks) < _WORTH_A_THREAD
        size = count if is_small else min(-(-count // 2), _DRAWS_PER_BATCH)
        with serial_algebra():
            list(thread_map(one_batch, batches(count, size)))
        return found

    @cached_property
    def _dates(self) -> tuple[Array, Array, Array, float]:
        """Each observed step's first row, freedom and power in Student's law, and their constant.

        With few degrees of freedom, a date's many quiet factors would shrink the others' variance.
        """
        rows = np.diff(self.starts)[~self.is_query]
        rows = rows[rows > 0]
        freedoms, powers = FREEDOM * rows, (FREEDOM + 1) * rows / 2
        constants = scipy.special.gammaln(powers) - scipy.special.gammaln(freedoms / 2)
        constants -= rows / 2 * np.log(freedoms * np.pi)
        return np.cumsum(rows) - rows, freedoms, powers, constants.sum()

    def log_density(self, errors: Array) -> Array:
        """Give that of standardised ``errors[..., row]``, of which each step's are Student's."""
        firsts, freedoms, powers, constant = self._dates
        return constant - np.log1p(np.add.reduceat(errors**2, firsts, axis=-1) / freedoms) @ powers


@njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
def _filter(
    design: Array,
    starts: IntArray,
    is_query: Array,
    gaps: Array,
    paces: Array,
    blocks: IntArray,
    sizes: Array,
    rates: Array,
    errors: Array,
    log_scale: Array,
    means: Array,
    covariances: Array,
) -> None:
    """Turn observations into ``errors``. The law holds the covariance, then the means."""
    size, columns, most = len(blocks), errors.shape[2], 1
    for step in range(len(gaps)):
        most = max(most, starts[step + 1] - starts[step])
    width = size + columns
    law, learnt = np.empty((size, width)), np.empty((size, width))
    by_block, decays = np.empty(sizes.shape[1]), np.ones(width)
    wide, narrow, square = np.empty(most * width), np.empty(most * size), np.empty(most * most)
    for draw in range(len(sizes)):
        for i in range(size):
            for j in range(width):
                law[i, j] = 0.0
            law[i, i] = sizes[draw, blocks[i]] ** 2
        total, seen, asked = 0.0, 0, 0
        for step in range(len(gaps)):
            if gaps[step] > 0:
                for block in range(len(by_block)):
                    by_block[block] = math.exp(-rates[draw, block] * gaps[step])
                for i in range(size):
                    decays[i] = by_block[blocks[i]]
                for i in range(size):
                    for j in range(width):
                        law[i, j] *= decays[i] * decays[j]
                    law[i, i] += paces[step] * (1 - decays[i] ** 2) * sizes[draw, blocks[i]] ** 2
            own = design[starts[step] : starts[step + 1]]
            rows = len(own)
            if rows == 0:
                continue
            seen_law = wide[: rows * width].reshape(rows, width)
            gains = narrow[: rows * size].reshape(rows, size)
            spread = square[: rows * rows].reshape(rows, rows)
            np.dot(own, law, seen_law)
            for row in range(rows):
                for i in range(size):
                    gains[row, i] = seen_law[row, i]
            np.dot(gains, own.T, spread)
            if is_query[step]:
                for row in range(rows):
                    means[draw, asked, row] = seen_law[row, size]
                    for other in range(rows):
                        covariances[draw, asked, row, other] = spread[row, other]
                asked += 1
                continue
            # Row by row: Cholesky's factor of the forecast's covariance, and the solve with it.
            for row in range(rows):
                for column in range(columns):
                    seen_law[row, size + column] -= errors[draw, seen + row, column]
                left = spread[row, row] + 1.0
                for other in range(row):
                    entry = spread[row, other]
                    for k in range(other):
                        entry -= spread[row, k] * spread[other, k]
                    spread[row, other] = entry = entry * spread[other, other]
                    left -= entry * entry
                    for j in range(width):
                        seen_law[row, j] -= entry * seen_law[other, j]
                spread[row, row] = inverse = 1 / math.sqrt(left)
                total -= math.log(inverse)
                for j in range(width):
                    seen_law[row, j] *= inverse
                for i in range(size):
                    gains[row, i] = seen_law[row, i]
                for column in range(columns):
                    errors[draw, seen + row, column] = -seen_law[row, size + column]
            np.dot(gains.T, seen_law, learnt)
            for i in range(size):
                for j in range(width):
                    law[i, j] -= learnt[i, j]
            seen += rows
        log_scale[draw] = total
