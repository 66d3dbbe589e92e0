"""The filter for many draws at once, each in a *lane* of the processor's vectors.

Each day waits for the one before, so a single draw leaves the vector units idle. A draw's result
depends neither on its lane, nor on its neighbours, nor on the threads.
"""

import functools
import math
from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from bayesvol._typing import Array, IntArray, Real
from bayesvol.engine import printers, recursion
from bayesvol.engine.cache import load_keyed
from bayesvol.engine.dynamics import Dynamics, filter_fingerprint
from bayesvol.engine.lane_kernels import LANES, lag_coefficients
from bayesvol.engine.terms import Data, term_arguments
from bayesvol.engine.threads import batches, thread_map

_Kernel: TypeAlias = Callable[..., None]
_TASK = 8 * LANES  # the draws that a thread takes at a time


@functools.cache
def kernel(
    dynamics: Dynamics, keeps: Literal["states", "log_densities", "residuals"]
) -> _Kernel | None:
    """Load a loop over lanes. A model with a long vector has none, and runs draw by draw."""
    key = "lanes", keeps, filter_fingerprint(dynamics)
    return getattr(load_keyed(key, lambda: printers.lanes.source(dynamics, keeps)), "run", None)


def log_likelihoods(dynamics: Dynamics, values: Array, data: Data) -> Array:
    """Give the log-likelihood of each of ``values[draw, value]``, or minus infinity."""
    if run := kernel(dynamics, "states"):
        last = np.array([data.series.shape[1]])
        totals = _run(run, dynamics, values, data, last, len(dynamics.layout.states))[1]
    else:
        one = recursion.likelihood_module(dynamics).log_likelihood
        totals = _each(lambda x: one(x, data.series, data.packed)[0], values, ())
    return np.where(np.isfinite(totals), totals, -np.inf)


def states(dynamics: Dynamics, values: Array, data: Data, days: IntArray) -> Array:
    """Give ``states[draw, state, day]`` at the start of these days, and store no others."""
    size = len(dynamics.layout.states)
    if len(values) < 2 or not (run := kernel(dynamics, "states")):
        found = np.empty((len(values), size, len(days)))
        for draw, filtered in enumerate(recursion.filter_each(dynamics, values, data)):
            found[draw] = filtered[:, days]
        return found
    stops, places = np.unique(np.arange(data.series.shape[1] + 1)[days], return_inverse=True)
    found = _run(run, dynamics, values, data, stops, size)[0]
    return found if np.array_equal(stops, days) else found[..., places]


def log_densities(dynamics: Dynamics, values: Array, data: Data) -> Array:
    """Give the terms ``[draw, day]`` of the log-likelihood."""
    days = data.series.shape[1]
    if len(values) < 2 or not (run := kernel(dynamics, "log_densities")):
        return _each(lambda x: recursion.log_densities(dynamics, x, data), values, (days,))
    return _run(run, dynamics, values, data, np.arange(1, days + 1), 1)[0][:, 0]


def residuals(dynamics: Dynamics, values: Array, data: Data) -> Array:
    """Give ``residuals[draw, shock, day]``."""
    shape = len(dynamics.layout.observables), data.series.shape[1]
    if len(values) < 2 or not (run := kernel(dynamics, "residuals")):
        return _each(lambda x: recursion.residuals(dynamics, x, data), values, shape)
    return _run(run, dynamics, values, data, np.arange(1, shape[1] + 1), shape[0])[0]


def _each(compute: Callable[[Array], Real], values: Array, shape: tuple[int, ...]) -> Array:
    """Go draw by draw, which compiles nothing that a point estimate has not."""
    found, values = np.empty((len(values), *shape)), np.ascontiguousarray(values)

    def fill(part: slice) -> None:
        for draw in range(part.start, part.stop):
            found[draw] = compute(values[draw])

    list(thread_map(fill, batches(len(values), LANES)))
    return found


def _run(
    run: _Kernel, dynamics: Dynamics, values: Array, data: Data, stops: IntArray, size: int
) -> tuple[Array, Array]:
    """Give ``kept[draw, item, stop]`` after each number of days in ``stops``, and the totals."""
    count, tables = len(values), data.by_column
    padded = values.take(np.arange(count + -count % LANES), axis=0, mode="clip")
    kept, totals = np.empty((len(padded), size, len(stops))), np.empty(len(padded))
    with np.errstate(all="ignore"):
        arguments = term_arguments(dynamics, padded)

    def fill(part: slice) -> None:
        coefficients = _coefficients(dynamics, data, arguments, part)
        run(padded[part], coefficients, data.series, *tables, stops, kept[part], totals[part])

    list(thread_map(fill, batches(len(padded), _TASK)))
    return kept[:count], totals[:count]


def _coefficients(dynamics: Dynamics, data: Data, arguments: list[Array], part: slice) -> Array:
    """Give those of all terms as ``[batch, place, lane]``, starting on a line of the cache."""
    shape = (part.stop - part.start) // LANES, sum(len(x.design) for x in data.tables), LANES
    room = np.empty(math.prod(shape) + 8)
    found, place = room[-room.ctypes.data // 8 % 8 :][: math.prod(shape)].reshape(shape), 0
    for term, table, given in zip(dynamics.terms, data.tables, arguments, strict=True):
        own = (
            lag_coefficients(given[part], table.features, table.basis)
            if term.lagged
            else given[part]
        )
        found[:, place : place + own.shape[1]] = own.reshape(shape[0], LANES, -1).swapaxes(1, 2)
        place += own.shape[1]
    return found
