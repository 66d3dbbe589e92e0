"""Paths under any measure: draw a day's observables, then call the same ``step`` as the filter."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayesvol._typing import Array, Real
from bayesvol.engine import maths
from bayesvol.engine.cache import load_module
from bayesvol.engine.dynamics import Dynamics, Layout, Measure, Values
from bayesvol.engine.future import Future, term_paths
from bayesvol.engine.lowering import Listing, block, indexed, symbols
from bayesvol.engine.random_numbers import BLOCK, RandomNumbers
from bayesvol.engine.threads import thread_map
from bayesvol.engine.vector_ops import from_parts, part_symbols, state_rows, to_parts

# Rows of `carry` lie a constant distance apart, which lets the compiler vectorise over lanes. At a
# power of two they would all compete for the same few lines of the processor's cache.
_STRIDE = BLOCK + 8
_TEMPLATE = """

@fast
def weigh_lags(lag_sum, totals, response, slot):
    lanes, lags = totals.shape[1], min(slot, len(response))
    for lane in range(lanes):
        lag_sum[lane] = 0.0
        totals[slot, lane] = 0.0
    for lag in range(0, lags - 3, 4):
        at = slot - 1 - lag
        a, b, c, d = totals[at], totals[at - 1], totals[at - 2], totals[at - 3]
        wa, wb, wc, wd = response[lag], response[lag + 1], response[lag + 2], response[lag + 3]
        for lane in range(lanes):
            lag_sum[lane] += wa * a[lane] + wb * b[lane] + wc * c[lane] + wd * d[lane]
    for lag in range(lags - lags % 4, lags):
        a, wa = totals[slot - 1 - lag], response[lag]
        for lane in range(lanes):
            lag_sum[lane] += wa * a[lane]


@fast
def simulate(
    all_values, start, inputs, sums, responses, periods, floor, cap, noise, pools,
    slots, tracks, out, capped, path,
):
    carry = np.empty({rows} * {block})
    lanes = min(noise.shape[3], {block})
    totals = np.empty(({endogenous}, noise.shape[1], lanes))
    for block in range(noise.shape[0]):
        for draw in range(all_values.shape[0]):
            values = all_values[draw]
            pool = pools[draw]
            {setup}
            for row in range({rows}):
                first = start[draw, row] if row < start.shape[1] else 0.0
                for lane in range(lanes):
                    carry[row * {block} + lane] = first
            for t in range(noise.shape[1]):
                numbers = noise[block, t]
                {read_inputs}
                {weigh_lags}
                {pick}
                for lane in range(lanes):
                    {body}
                {add_feedback}
                if slots[t] >= 0:
                    for track in range(tracks.shape[0]):
                        source = carry[tracks[track] * {block} :]
                        target = out[track, draw, slots[t], path:]
                        for lane in range(lanes):
                            target[lane] = source[lane]
            for lane in range(lanes):
                capped[draw] += carry[{capped_row} * {block} + lane]
        path += lanes
"""

# Reads at scattered places would keep the main loop from vectorising, so they get their own.
_PICK = """\
for lane in range(lanes):
    carry[{shock} + lane] = pool[{i}, numbers[0, lane]]"""

_WEIGH_LAGS = """\
if t == 0 or periods[{j}, t] != periods[{j}, t - 1]:
    weigh_lags(carry[{lag_sum}:], totals[{j}], responses[draw, {j}], periods[{j}, t])"""

_ADD_FEEDBACK = """\
total = totals[{j}, periods[{j}, t]]
for lane in range(lanes):
    total[lane] += carry[{feedback} + lane]"""


# A long vector waits in a row of its own for each lane. If it shifts, it starts at the end of the
# row, and moves one place towards the front each day. Its first entries come after the values.
_LONG_VECTOR = """\
history{i} = np.empty((lanes, {room} + {size}))
for lane in range(lanes):
    first_state = history{i}[lane, {room} :]
    for k in range({size}):
        first_state[k] = values[{at} + k]"""

# Choosing between two long vectors would copy one every day, so they are clipped only if need be.
_CLIP = """\
for attempt in range(2):
    {find_variance}
    if attempt or floor <= {variance} < cap:
        break
    {clip}"""


def expected_tracks(dynamics: Dynamics) -> tuple[str, ...]:
    """Name the tracks of the variance and of each measure's expectation."""
    return ("variance", *(f"expected_{name}" for name in dynamics.measures))


def _is_scalar(layout: Layout) -> Array:
    """Mark the states that are no entry of a long vector."""
    return np.array([len(rows) == 1 for rows in state_rows(layout) for _ in rows], dtype=bool)


def _rows(dynamics: Dynamics) -> tuple[str, ...]:
    """Name what a path carries. A state is tomorrow's; expectations and observables, today's."""
    layout, totals = dynamics.layout, ("log_growth", "total_variance", "capped")
    states = itertools.compress(layout.states, _is_scalar(layout))
    return (*states, *totals, *expected_tracks(dynamics), *layout.observables)


def _state_places(
    layout: Layout, following: Sequence[Real], cells: Iterator[str]
) -> tuple[list[str], list[str], list[str]]:
    """Say where each part of the state is read and written, and print what makes room for it."""
    today, tomorrow, setup, at = [], [], [], len(layout.values)
    for i, (rows, part) in enumerate(zip(state_rows(layout), following, strict=True)):
        if len(rows) == 1:
            today.append(next(cells))
            tomorrow.append(today[-1])
            continue
        is_shifted = np.ndim(part) == 0
        room = "noise.shape[1]" if is_shifted else "0"
        today.append(f"history{i}[lane, {room} - t :]" if is_shifted else f"history{i}[lane]")
        tomorrow.append(f"history{i}[lane, {room} - t - 1]" if is_shifted else today[-1])
        setup += _LONG_VECTOR.format(i=i, room=room, size=len(rows), at=at).splitlines()
        at += len(rows)
    return today, tomorrow, setup


@functools.cache
def _kernel(dynamics: Dynamics, measure: Measure, pooled: bool, held: bool) -> Callable[..., None]:
    layout, endogenous = dynamics.layout, () if held else dynamics.endogenous_terms
    values, inputs, sums = symbols(layout.values), symbols(layout.inputs), symbols(layout.terms)
    parts, lag_sums = part_symbols(layout), symbols(["lag_sum"] * len(endogenous))
    log_growth, total_variance, capped, floor, cap = symbols(
        ["log_growth", "total_variance", "capped", "floor", "cap"]
    )
    lag_sum_of = dict(zip(endogenous, lag_sums, strict=True))
    p = layout.name_values(values)
    day = Values(zip(layout.inputs, inputs, strict=True)) | {
        term.name: term.bounded_link(sums[i] + lag_sum_of.get(i, 0.0))
        for i, term in enumerate(dynamics.terms)
    }
    unclipped, is_long = from_parts(layout, parts), len(parts) < len(layout.states)
    clipped = dynamics.clip_variance(p, unclipped, day, floor, cap)
    state = unclipped if is_long else clipped
    if pooled:
        shocks = symbols(layout.observables)
        # Each shock waits in the row of the observable that it will make.
        places = [_rows(dynamics).index(name) * _STRIDE for name in layout.observables]
        reads = {x: f"carry[{at} + lane]" for x, at in zip(shocks, places, strict=True)}
        picks = [_PICK.format(shock=at, i=i) for i, at in enumerate(places)]
    else:
        noise = symbols(["noise"] * layout.noises)
        shocks = dynamics.shocks(dynamics.law_values(p, state, day, measure), noise)
        reads, picks = indexed("numbers", noise, "lane"), []

    # A variance that is tiny but positive is sound, and the floor only keeps divisions finite.
    free = dynamics.variance(p, unclipped, day)
    now_capped = maths.where((free >= 0) & (free < cap), capped, 1.0)
    following, observed, log_return = dynamics.simulate_day(p, state, day, shocks, measure)
    variance = dynamics.variance(p, state, day) * dynamics.variance_ratio(p, state, day, measure)
    totals = (log_growth + log_return, total_variance + variance, now_capped)
    expected = variance, *dynamics.expectations(p, state, day)
    recorded = (*totals, *expected, *observed, *dynamics.feedback(observed)[: len(endogenous)])

    # After the named rows come each endogenous term's feedback, and then the sum of its lags.
    named, count = len(_rows(dynamics)), len(endogenous)
    cells = (f"carry[{row * _STRIDE} + lane]" for row in range(named + 2 * count))
    next_parts = to_parts(layout, following, before=state)
    today, tomorrow, make_room = _state_places(layout, next_parts, cells)
    recorded_cells = list(itertools.islice(cells, len(recorded)))
    daily = indexed("inputs", inputs, "t") | {x: f"sums[draw, {i}, t]" for i, x in enumerate(sums)}
    reads |= zip((*parts, log_growth, total_variance, capped), today + recorded_cells, strict=False)
    reads |= zip(lag_sums, cells, strict=True)
    reads |= {symbol: f"input{i}" for i, symbol in enumerate(daily)}
    code = Listing("s", indexed("values", values) | {floor: "floor", cap: "cap"}, reads)
    if is_long:
        repaired = dict(zip(today, to_parts(layout, clipped), strict=True))
        code.store(repaired | {reads[capped]: now_capped}, copy=True)
        clip = block(code.restart(reads), 1)
        found = {"variance": code(free), "find_variance": block(code.body, 1)}
        code.body = _CLIP.format(clip=clip, **found).splitlines()
    updated = zip(tomorrow + recorded_cells, (*next_parts, *recorded), strict=True)
    code.store(dict(updated), copy=True)

    def for_each_term(template: str) -> str:
        filled = (
            template.format(
                j=j, feedback=(named + j) * _STRIDE, lag_sum=(named + count + j) * _STRIDE
            )
            for j in range(count)
        )
        return block("\n".join(filled).splitlines(), 4)

    source = _TEMPLATE.format(
        rows=named + 2 * count,
        block=_STRIDE,
        endogenous=count,
        capped_row=_rows(dynamics).index("capped"),
        read_inputs=block((f"input{i} = {read}" for i, read in enumerate(daily.values())), 4),
        pick=block("\n".join(picks).splitlines(), 4),
        weigh_lags=for_each_term(_WEIGH_LAGS),
        add_feedback=for_each_term(_ADD_FEEDBACK),
        setup=block(code.setup + make_room, 3),
        body=block(code.body, 5),
    )
    return load_module(source).simulate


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
        self._rows, self._is_scalar = _rows(dynamics), _is_scalar(dynamics.layout)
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
