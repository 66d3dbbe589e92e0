"""Paths under any measure: draw a day's observables, then call the same ``step`` as the filter."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesvol._typing import Array
from bayesvol.engine import maths, printers
from bayesvol.engine.cache import load_keyed
from bayesvol.engine.dynamics import Dynamics, Layout, Measure, State, Values, state_rows
from bayesvol.engine.future import Future, term_paths
from bayesvol.engine.random_numbers import RandomNumbers
from bayesvol.engine.recording import Symbols, fingerprint
from bayesvol.engine.threads import thread_map

_TOTALS = ("log_growth", "total_variance", "capped")


def expected_tracks(dynamics: Dynamics) -> tuple[str, ...]:
    """Name the tracks of the variance and of each measure's expectation."""
    return ("variance", *(f"expected_{name}" for name in dynamics.measures))


def _is_scalar(layout: Layout) -> Array:
    """Mark the states that are no entry of a long vector."""
    return np.array([len(rows) == 1 for rows in state_rows(layout) for _ in rows], dtype=bool)


def carried(dynamics: Dynamics) -> tuple[str, ...]:
    """Name what a path carries. A state is tomorrow's; expectations and observables, today's."""
    layout = dynamics.layout
    states = itertools.compress(layout.states, _is_scalar(layout))
    return (*states, *_TOTALS, *expected_tracks(dynamics), *layout.observables)


class Day:
    """A day of a path as symbols, or as recorded numbers.

    Its ``random`` inputs are the shocks if they are ``pooled``, and otherwise normal noise.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        measure: Measure,
        pooled: bool,
        held: bool,
        unclipped: State,
        symbols: Symbols,
    ) -> None:
        layout, endogenous = dynamics.layout, () if held else dynamics.endogenous_terms
        self.values, self.inputs = symbols(layout.values), symbols(layout.inputs)
        self.sums, self.lag_sums = symbols(layout.terms), symbols(["lag_sum"] * len(endogenous))
        self.totals, (self.floor, self.cap) = symbols(_TOTALS), symbols(["floor", "cap"])
        lag_sum_of = dict(zip(endogenous, self.lag_sums, strict=True))
        p = layout.name_values(self.values)
        day = Values(zip(layout.inputs, self.inputs, strict=True)) | {
            term.name: term.bounded_link(self.sums[i] + lag_sum_of.get(i, 0.0))
            for i, term in enumerate(dynamics.terms)
        }
        self.is_long = not _is_scalar(layout).all()
        self.clipped = dynamics.clip_variance(p, unclipped, day, self.floor, self.cap)
        self.state = state = unclipped if self.is_long else self.clipped
        self.random = shocks = symbols(layout.observables if pooled else ["noise"] * layout.noises)
        if not pooled:
            shocks = dynamics.shocks(dynamics.law_values(p, state, day, measure), self.random)

        # A variance that is tiny but positive is sound, and the floor only keeps divisions finite.
        log_growth, total_variance, capped = self.totals
        self.free = dynamics.variance(p, unclipped, day)
        self.now_capped = maths.where((self.free >= 0) & (self.free < self.cap), capped, 1.0)
        self.following, observed, log_return = dynamics.simulate_day(p, state, day, shocks, measure)
        h = dynamics.variance(p, state, day) * dynamics.variance_ratio(p, state, day, measure)
        totals = (log_growth + log_return, total_variance + h, self.now_capped)
        expected = h, *dynamics.expectations(p, state, day)
        feedback = dynamics.feedback(observed)[: len(endogenous)]
        self.recorded = (*totals, *expected, *observed, *feedback)


@functools.cache
def _kernel(dynamics: Dynamics, measure: Measure, pooled: bool, held: bool) -> Callable[..., None]:
    def formulas(symbols: Symbols) -> object:
        return vars(Day(dynamics, measure, pooled, held, symbols(dynamics.layout.states), symbols))

    key = "paths", pooled, carried(dynamics), fingerprint(formulas)
    return load_keyed(key, lambda: printers.paths.source(dynamics, measure, pooled, held)).simulate


@dataclass(frozen=True)
class Paths:
    """What a simulation recorded."""

    tracks: Array  # [track, draw, recorded day, path]
    capped_share: Array  # [draw]: the share of paths whose variance met the cap or fell below zero


class Simulator:
    """Simulates any draws of a model's parameters on the same noise.

    ``limits`` are the floor and the cap on simulated variance.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        measure: Measure,
        noise: RandomNumbers,
        future: Future,
        limits: tuple[float, float],
    ) -> None:
        self._kernel = _kernel(dynamics, measure, noise.pool_size is not None, future.held)
        self._rows, self._is_scalar = carried(dynamics), _is_scalar(dynamics.layout)
        self._dynamics, self._noise, self._future, self._limits = dynamics, noise, future, limits

    def run(
        self,
        values: Array,
        start: Array,
        days: Array,
        tracks: Sequence[str],
        pools: Array | None = None,
        terms: tuple[Array, Array] | None = None,
    ) -> Paths:
        """Simulate from ``start[draw, state]``, recording ``tracks`` at the close of ``days``.

        Days are distinct and count from 1. A track is a scalar state, an observable, one of the
        ``expected_tracks``, ``"total_variance"`` or ``"log_growth"``, the summed decimal log
        return over the rate.
        Pooled noise picks its shocks from ``pools[draw, shock, position]``. A caller that runs
        draws one by one can save time by passing their ``term_paths`` as ``terms``.
        """
        noise, draws = self._noise, len(values)
        pools = np.empty((draws, 0, 0)) if pools is None else np.ascontiguousarray(pools)
        slots = np.full(noise.days, -1)
        slots[days - 1] = np.arange(len(days))
        rows = np.array([self._rows.index(track) for track in tracks])
        out = np.empty((len(tracks), draws, len(days), noise.paths))
        future = self._future
        terms = terms or term_paths(self._dynamics, values, start, future, self._limits)
        periods = np.array([lagged.slots for lagged in future.feedback], dtype=np.int64)
        inputs = np.ascontiguousarray(future.inputs), *terms, periods.reshape(-1, noise.days)
        values = np.ascontiguousarray(np.hstack([values, start[:, ~self._is_scalar]]))
        start = np.ascontiguousarray(start[:, self._is_scalar])

        def run_slab(slab: slice) -> Array:
            capped = np.zeros(draws)
            self._kernel(
                *(values, start, *inputs, *self._limits, noise.numbers(slab), pools),
                *(slots, rows, out, capped, slab.start * noise.lanes),
            )
            return capped

        return Paths(out, sum(thread_map(run_slab, noise.slabs), np.zeros(draws)) / noise.paths)
