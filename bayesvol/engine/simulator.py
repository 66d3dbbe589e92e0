"""Paths under any measure: draw a day's observables, then call the same ``step`` as the filter."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvol._typing import Array
from bayesvol.engine import maths
from bayesvol.engine.cache import load_module
from bayesvol.engine.dynamics import Dynamics, Layout, Measure, Values
from bayesvol.engine.lowering import Listing, block, indexed, symbols
from bayesvol.engine.noise import BLOCK, Noise
from bayesvol.engine.threads import thread_map

# Rows of `carry` lie a constant distance apart, which lets the compiler vectorise over lanes.
_TEMPLATE = """

@fast
def simulate(all_values, start, inputs, floor, cap, noise, pools, slots, tracks, out, capped, path):
    carry = np.empty({rows} * {block})
    lanes = min(noise.shape[3], {block})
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
                for lane in range(lanes):
                    {body}
                    {store}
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


def _rows(layout: Layout) -> tuple[str, ...]:
    """Name what a path carries. A state is tomorrow's; the variance and observables, today's."""
    totals = ("log_growth", "total_variance", "capped")
    return (*layout.states, *totals, "variance", *layout.observables)


@functools.cache
def _kernel(dynamics: Dynamics, measure: Measure, pooled: bool) -> Any:
    layout = dynamics.layout
    values, inputs = symbols(layout.values), symbols(layout.inputs)
    carry = symbols(_rows(layout)[: len(layout.states) + 3])
    *unconfined, log_growth, total_variance, capped = carry
    floor, cap = symbols(["floor", "cap"])
    p, day = layout.name_values(values), Values(zip(layout.inputs, inputs, strict=True))
    if pooled:
        shocks = symbols(layout.observables)
        reads = indexed("pool", shocks, "numbers[0, lane]")
    else:
        noise = symbols(["noise"] * layout.noises)
        shocks, reads = dynamics.shocks(p, noise), indexed("numbers", noise, "lane")

    state = dynamics.confine(tuple(unconfined), floor, cap)
    for before, after in zip(unconfined, state, strict=True):
        capped = maths.where(abs(after - before) <= 0, capped, 1.0)
    following, observed, log_return = dynamics.advance(p, state, day, shocks, measure)
    variance = dynamics.variance(p, state)
    totals = (log_growth + log_return, total_variance + variance, capped)
    updated = (*following, *totals, variance, *observed)

    cells = [f"carry[{row * BLOCK} + lane]" for row in range(len(updated))]
    code = Listing(
        "s",
        indexed("values", values) | {floor: "floor", cap: "cap"},
        dict(zip(carry, cells, strict=False))
        | reads
        | {symbol: f"input{i}" for i, symbol in enumerate(inputs)},
    )
    store = [f"{cell} = {code(value)}" for cell, value in zip(cells, updated, strict=True)]
    source = _TEMPLATE.format(
        rows=len(updated),
        block=BLOCK,
        capped_row=_rows(layout).index("capped"),
        read_inputs=block((f"input{i} = inputs[{i}, t]" for i in range(len(inputs))), 4),
        store=block(store, 5),
        setup=block(code.setup, 3),
        body=block(code.body, 5),
    )
    return load_module(source).simulate


@dataclass(frozen=True)
class Paths:
    """What a simulation recorded."""

    tracks: Array  # [track, draw, recorded day, path]
    capped_share: Array  # [draw]: the share of paths that met the floor or the cap


class Simulator:
    """Simulates any draws of a model's parameters on the same noise.

    ``inputs[input, day]`` are the inputs of the days to come, and ``limits`` the floor and the cap
    on simulated variance.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        measure: Measure,
        noise: Noise,
        inputs: Array,
        limits: tuple[float, float],
    ) -> None:
        self._kernel = _kernel(dynamics, measure, noise.pool_size is not None)
        self._rows = _rows(dynamics.layout)
        self._noise, self._inputs, self._limits = noise, np.ascontiguousarray(inputs), limits

    def run(
        self,
        values: Array,
        start: Array,
        days: Array,
        tracks: Sequence[str],
        pools: Array | None = None,
    ) -> Paths:
        """Simulate from ``start[draw, state]``, recording ``tracks`` at the close of ``days``.

        Days are distinct and count from 1. A track is a state, an observable, ``"variance"``,
        ``"total_variance"`` or ``"log_growth"``, the summed decimal log return over the rate.
        Pooled noise picks its shocks from ``pools[draw, shock, position]``.
        """
        noise, draws = self._noise, len(values)
        values, start = np.ascontiguousarray(values), np.ascontiguousarray(start)
        pools = np.empty((draws, 0, 0)) if pools is None else np.ascontiguousarray(pools)
        slots = np.full(noise.days, -1)
        slots[days - 1] = np.arange(len(days))
        rows = np.array([self._rows.index(track) for track in tracks])
        out = np.empty((len(tracks), draws, len(days), noise.paths))

        def run_slab(slab: slice) -> Array:
            capped = np.zeros(draws)
            self._kernel(
                *(values, start, self._inputs, *self._limits, noise.numbers(slab), pools),
                *(slots, rows, out, capped, slab.start * BLOCK),
            )
            return capped

        return Paths(out, sum(thread_map(run_slab, noise.slabs), np.zeros(draws)) / noise.paths)
