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
from bayesvol.engine.lane_kernels import GRADIENT_LANES, LANES, lag_coefficients
from bayesvol.engine.terms import Data, term_arguments
from bayesvol.engine.threads import batches, thread_map

_Kernel: TypeAlias = Callable[..., None]
_FEWEST_DAYS, _MOST_STATES = 1000, 8  # for gradients
_TASK = 8 * LANES  # the draws that a thread takes at a time


@functools.cache
def kernel(
    dynamics: Dynamics, kind: Literal["states", "log_densities", "gradients"]
) -> _Kernel | None:
    """Load a loop over lanes. A model with a long vector has none, and runs draw by draw."""
    key = "lanes", kind, filter_fingerprint(dynamics)
    return getattr(load_keyed(key, lambda: printers.lanes.source(dynamics, kind)), "run", None)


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
    """Give ``states[draw, day, state]`` at the start of these days, and store no others."""
    size = len(dynamics.layout.states)
    if len(values) < 2 or not (run := kernel(dynamics, "states")):
        found = np.empty((len(values), len(days), size))
        for draw, filtered in enumerate(recursion.filter_each(dynamics, values, data)):
            found[draw] = filtered[:, days].T
        return found
    stops, places = np.unique(np.arange(data.series.shape[1] + 1)[days], return_inverse=True)
    found = _run(run, dynamics, values, data, stops, size)[0]
    return found if np.array_equal(stops, days) else found.take(places, axis=1)


def log_densities(dynamics: Dynamics, values: Array, data: Data) -> Array:
    """Give the terms ``[draw, day]`` of the log-likelihood."""
    days = data.series.shape[1]
    if len(values) < 2 or not (run := kernel(dynamics, "log_densities")):
        return _each(lambda x: recursion.log_densities(dynamics, x, data), values, (days,))
    return _run(run, dynamics, values, data, np.arange(1, days + 1), 1)[0][..., 0]


def gradients(dynamics: Dynamics, values: Array, data: Data) -> tuple[Array, Array] | None:
    """Give each draw's log-likelihood and ``gradients[draw, parameter]``, if lanes are faster."""
    if not (run := _gradient_kernel(dynamics, data)):
        return None
    found = np.empty((len(values), 1 + len(dynamics.layout.parameters)))
    history = _history(dynamics, data)
    for part in batches(len(values), GRADIENT_LANES):
        run(_padded(values[part], GRADIENT_LANES), data.series, history, found[part])
    return found[:, 0], found[:, 1:]


def few_log_densities(dynamics: Dynamics, values: Array, data: Data) -> Array:
    """Give what ``log_densities`` does, and compile nothing that ``gradients`` does not."""
    if len(values) < 2 or not (run := _gradient_kernel(dynamics, data)):
        return np.array([recursion.log_densities(dynamics, x, data) for x in values])
    found, history = np.empty((len(values), data.series.shape[1])), _history(dynamics, data)
    for part in batches(len(values), GRADIENT_LANES):
        run(_padded(values[part], GRADIENT_LANES), data.series, history, np.empty((0, 0)))
        found[part] = history.T[: part.stop - part.start]
    return found


def _gradient_kernel(dynamics: Dynamics, data: Data) -> _Kernel | None:
    """Give none where lanes gain too little: with few days, with many states, or with terms."""
    is_worth = data.series.shape[1] >= _FEWEST_DAYS and not dynamics.terms
    is_worth &= len(dynamics.layout.states) <= _MOST_STATES
    return kernel(dynamics, "gradients") if is_worth else None


def _history(dynamics: Dynamics, data: Data) -> Array:
    """Make room for each day's log densities, its states, and perhaps their logs."""
    return _aligned(data.series.shape[1], (1 + 2 * len(dynamics.layout.states)) * GRADIENT_LANES)


def _padded(values: Array, lanes: int) -> Array:
    return values.take(np.arange(len(values) + -len(values) % lanes), axis=0, mode="clip")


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
    """Give ``kept[draw, stop, item]`` after each number of days in ``stops``, and the totals."""
    count, padded, tables = len(values), _padded(values, LANES), data.by_column
    kept, totals = np.empty((count, len(stops), size)), np.empty(len(padded))
    with np.errstate(all="ignore"):
        arguments = term_arguments(dynamics, padded)

    def fill(part: slice) -> None:
        coefficients = _coefficients(dynamics, data, arguments, part)
        run(padded[part], coefficients, data.series, *tables, stops, kept[part], totals[part])

    list(thread_map(fill, batches(len(padded), _TASK)))
    return kept, totals[:count]


def _coefficients(dynamics: Dynamics, data: Data, arguments: list[Array], part: slice) -> Array:
    """Give those of all terms as ``[batch, place, lane]``."""
    count, place = (part.stop - part.start) // LANES, 0
    found = _aligned(count, sum(len(table.design) for table in data.tables), LANES)
    for term, table, given in zip(dynamics.terms, data.tables, arguments, strict=True):
        own = given[part]
        own = lag_coefficients(own, table.features, table.basis) if term.lagged else own
        found[:, place : place + own.shape[1]] = own.reshape(count, LANES, -1).swapaxes(1, 2)
        place += own.shape[1]
    return found


def _aligned(*shape: int) -> Array:
    """Make an array that starts on a line of the cache, so that no vector straddles two."""
    room = np.empty(math.prod(shape) + 8)
    return room[-room.ctypes.data // 8 % 8 :][: math.prod(shape)].reshape(shape)
