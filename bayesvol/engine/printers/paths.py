"""The source of the simulator."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from bayesvol._typing import Real
from bayesvol.engine.dynamics import Dynamics, Layout, Measure, state_rows
from bayesvol.engine.lowering import Listing, block, indexed, symbols
from bayesvol.engine.random_numbers import BLOCK
from bayesvol.engine.simulator import Day, carried
from bayesvol.engine.vector_ops import from_parts, part_symbols, to_parts

# Rows of `carry` lie a constant distance apart, which lets the compiler vectorise over lanes. At or
# just past a power of two, the processor would mistake a store to one row for a store to another.
# Rows start on a line of its cache, since a vector that straddles two takes two stores.
_STRIDE = BLOCK + 88
_SHORT = 45  # lines of a loop. A longer one would gain little from a twin, and compile for longer.
_TEMPLATE = """

@numba.extending.register_jitable(forceinline=True, fastmath={{"contract"}}, error_model="numpy")
def expm1(x):
    tail = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))
    series, whole = x + x * x * (1 / 2 + x * (1 / 6 + x * tail)), exp(x) - 1
    return series if abs(x) < 0.02 else whole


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
    unaligned = np.empty({rows} * {block} + 8)
    carry = unaligned[(-np.int64(unaligned.ctypes.data) & 63) // 8 :]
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
                {day}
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


def _over_lanes(body: Sequence[str], passing: Sequence[str]) -> list[str]:
    """Print a day's loop. No later day reads the ``passing`` cells.

    Stores set the pace of a short loop, so it gets a twin without those, for unrecorded days.
    """
    # Each t shock takes an expm1, and the C library's would keep the loop from vectorising.
    lines = [f"    {line}".replace("math.expm1(", "expm1(") for line in body]
    loop = ["for lane in range(lanes):", *lines]
    if len(body) > _SHORT:
        return loop
    lean = [line for line in loop if line.strip().partition(" = ")[0] not in passing]
    return ["if slots[t] >= 0:", *(f"    {x}" for x in loop), "else:", *(f"    {x}" for x in lean)]


def source(dynamics: Dynamics, measure: Measure, pooled: bool, held: bool) -> str:
    """Print ``simulate``."""
    layout, rows, parts = dynamics.layout, carried(dynamics), part_symbols(dynamics.layout)
    day = Day(dynamics, measure, pooled, held, from_parts(layout, parts), symbols)
    if pooled:
        # Each shock waits in the row of the observable that it will make.
        places = [rows.index(name) * _STRIDE for name in layout.observables]
        reads = {x: f"carry[{at} + lane]" for x, at in zip(day.random, places, strict=True)}
        picks = [_PICK.format(shock=at, i=i) for i, at in enumerate(places)]
    else:
        reads, picks = indexed("numbers", day.random, "lane"), []

    # After the named rows come each endogenous term's feedback, and then the sum of its lags.
    named, count = len(rows), len(day.lag_sums)
    cells = (f"carry[{row * _STRIDE} + lane]" for row in range(named + 2 * count))
    next_parts = to_parts(layout, day.following, before=day.state)
    today, tomorrow, make_room = _state_places(layout, next_parts, cells)
    recorded_cells = list(itertools.islice(cells, len(day.recorded)))
    daily = indexed("inputs", day.inputs, "t")
    daily |= {x: f"sums[draw, {i}, t]" for i, x in enumerate(day.sums)}
    reads |= zip((*parts, *day.totals), today + recorded_cells, strict=False)
    reads |= zip(day.lag_sums, cells, strict=True)
    reads |= {symbol: f"input{i}" for i, symbol in enumerate(daily)}
    code = Listing("s", indexed("values", day.values) | {day.floor: "floor", day.cap: "cap"}, reads)
    if day.is_long:
        repaired = dict(zip(today, to_parts(layout, day.clipped), strict=True))
        code.store(repaired | {reads[day.totals[-1]]: day.now_capped}, copy=True)
        clip = block(code.restart(reads), 1)
        found = {"variance": code(day.free), "find_variance": block(code.body, 1)}
        code.body = _CLIP.format(clip=clip, **found).splitlines()
    updated = zip(tomorrow + recorded_cells, (*next_parts, *day.recorded), strict=True)
    code.store(dict(updated), copy=True)

    def for_each_term(template: str) -> str:
        filled = (
            template.format(
                j=j, feedback=(named + j) * _STRIDE, lag_sum=(named + count + j) * _STRIDE
            )
            for j in range(count)
        )
        return block("\n".join(filled).splitlines(), 4)

    return _TEMPLATE.format(
        rows=named + 2 * count,
        block=_STRIDE,
        endogenous=count,
        capped_row=rows.index("capped"),
        read_inputs=block((f"input{i} = {read}" for i, read in enumerate(daily.values())), 4),
        pick=block("\n".join(picks).splitlines(), 4),
        weigh_lags=for_each_term(_WEIGH_LAGS),
        add_feedback=for_each_term(_ADD_FEEDBACK),
        setup=block(code.setup + make_room, 3),
        day=block(_over_lanes(code.body, recorded_cells[len(day.totals) : -count or None]), 4),
    )
