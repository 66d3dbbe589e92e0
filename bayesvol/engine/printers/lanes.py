"""A model's day, printed as a loop over lanes inside the loop over days.

Whatever outlives a pass of the inner loop has a *row*, with a number for each lane. A model with
a long vector has no such form, and gets no source.
"""

import hashlib
import inspect
import itertools
import re
from collections.abc import Collection, Iterator, Mapping

import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from bayesvol._typing import Real
from bayesvol.engine import lane_kernels
from bayesvol.engine.dynamics import Dynamics, state_rows
from bayesvol.engine.lowering import Listing, Printed, block, derivatives, operation, symbols

# Without "reassoc", under which the compiler may round one lane otherwise than the next.
_HEAD = """
from bayesvol.engine.lane_kernels import fill_term, multiply, one_by_one, row
# as they are in {library}


@njit(nogil=True, error_model="numpy", fastmath={{"contract"}})"""

_FILTER = """
def run(values, coefficients, series, columns, design, stops, kept, totals):
    batches, _, lanes = coefficients.shape
    {rows}
    for batch in range(batches):
        t = 0
        {today}
        for lane in range(lanes):
            one_by_one()
            draw = batch * lanes + lane
            {setup}
        for stop in range(len(stops)):
            while t < stops[stop]:
                {each_day}
                for lane in range({lanes}):
                    {body}
                t += 1
            for lane in range(min(lanes, len(kept) - batch * lanes)):
                one_by_one()
                {keep}
        for lane in range(lanes):
            one_by_one()
            totals[batch * lanes + lane] = {total}
"""

# One array holds each day's log densities and then its states, so no two can be taken to overlap.
_GRADIENT = """
def run(values, series, history, out):
    {rows}
    t = 0
    {today}
    for draw in range(len(values)):
        one_by_one()
        lane = draw
        {setup}
    for t in range(len(history)):
        {each_day}
        for lane in range({lanes}):
            {forward}
    for back in range(len(history) if len(out) else 0):
        t = len(history) - 1 - back
        {each_day}
        for lane in range({lanes}):
            {backward}
    for draw in range(len(out)):
        one_by_one()
        lane = draw
        {finish}
"""
_NAME = re.compile(r"\bf\d+\b")


class _LaneListing(Listing):
    """Divides only once by each number, and before the loop if that is steady."""

    def __init__(self, steady: Mapping[Real, str], varying: Mapping[Real, str]) -> None:
        super().__init__("f", steady, varying)
        self.positive: set[str] = set()  # on each day that counts

    def recall(self, expression: str, place: str) -> None:
        """Read an expression from a place, in place of computing it."""
        self._names[expression] = self._assign(place, varies=True)

    def _elementwise(self, variable: Variable, terms: list[Printed], *, varies: bool) -> Printed:
        if not varies or variable.ndim or operation(variable) != "TrueDiv":
            return super()._elementwise(variable, terms, varies=varies)
        over, under = variable.owner.inputs
        return self._product([self(over), self._inverse(under)])

    def _inverse(self, x: Real) -> str:
        name, varies = self(x), self(x) in self._in_body
        factors = x.owner.inputs if varies and operation(x) == "Mul" else []
        if len({self(one) for one in factors} & self._in_body) == 1:
            return self._product([self._inverse(one) for one in factors])
        root = self._names.get(f"math.sqrt({name})") if name in self.positive else None
        if known := self._names.get(f"1.0 / {root}"):
            return self._product([known, known])
        return self._assign(f"1.0 / {name}", varies=varies)

    def _product(self, factors: list[str]) -> str:
        return self._assign(" * ".join(x for x in factors if x != "1.0") or "1.0", varies=True)


class _LaneDay:
    """One day as symbols, and the statements that start each row and that renew it."""

    def __init__(self, dynamics: Dynamics) -> None:
        layout, self._terms = dynamics.layout, dynamics.terms
        values, columns, state = map(symbols, (layout.values, layout.columns, layout.states))
        p, day = layout.name_values(values), layout.name_columns(columns)
        self.arguments, self._varying = (p, state, day), {*state, *columns}
        self._state, self._parameters = state, values[: len(layout.parameters)]
        self._series = len(columns) - len(self._terms)
        self.states = [f"state{i}[lane]" for i in range(len(state))]
        steady = {x: f"values[draw, {i}]" for i, x in enumerate(values)}
        today = {x: f"seen{i}" for i, x in enumerate(columns[: self._series])}
        today |= {x: f"term{i}[lane]" for i, x in enumerate(columns[self._series :])}
        self._known, self._reads = (
            steady | today,
            today | dict(zip(state, self.states, strict=True)),
        )
        self._code, self._first_day = _LaneListing(steady, self._reads), Listing("i", self._known)
        self._initial = dynamics.initial(p, day)
        self._following = list(map(pt.as_tensor, dynamics.step(p, state, day)))
        # A state that is an exponential brings its log along.
        self._logs = {
            i: x.owner.inputs[0] for i, x in enumerate(self._following) if operation(x) == "Exp"
        }
        self._recall_logs()
        self._starts = dict(zip(self.states, map(self._first_day, self._initial), strict=True))
        self._starts |= {f"log{i}[lane]": f"math.log({self.states[i]})" for i in self._logs}
        renewed = map(self._code, [*self._following, *self._logs.values()])
        self._stores = dict(zip(self._starts, renewed, strict=True))

    def _recall_logs(self) -> None:
        for i in self._logs:
            self._code.recall(f"log({self._code(self._state[i])})", f"log{i}[lane]")

    def latest(self, formulas: tuple[Real, ...]) -> list[str]:
        """Give rows that hold what these formulas came to on the latest day."""
        rows = {f"latest{i}[lane]": self._code(x) for i, x in enumerate(formulas)}
        self._stores |= rows
        return list(rows)

    def summed(self, formula: Real) -> str:
        """Give source for a sum over the days, in which a sum of logs is the log of a product."""
        code, logs, rest, steady = self._code, dict[str, Real](), 0.0, 0.0
        for weight, x in _summands(pt.as_tensor(formula), pt.ones(()), self._varying):
            if not _varies(x, self._varying):
                steady += weight * x
            elif (name := operation(x)) in ("Log", "Log1p"):
                factor = code(x.owner.inputs[0] + (name == "Log1p") * 1.0)
                logs[factor] = logs.get(factor, 0.0) + weight
            else:
                rest += weight * x
        code.positive |= set(logs)
        self._starts["total[lane]"] = "0.0"
        self._stores["total[lane]"] = f"total[lane] + {code(rest)}"
        parts = ["total[lane]", f"t * {code(steady)}"]
        for i, (factor, weight) in enumerate(logs.items()):
            self._starts |= {f"fraction{i}[lane]": "1.0", f"exponent{i}[lane]": "0.0"}
            code.body.append(f"multiply(fraction{i}, exponent{i}, lane, {factor})")
            log = f"math.log(fraction{i}[lane]) + math.log(2.0) * exponent{i}[lane]"
            parts.append(f"{code(weight)} * ({log})")
        return " + ".join(parts)

    def filter(self, kept: list[str], total: str = "0.0") -> str:
        """Print the loops that copy out the ``kept`` rows at each stop."""
        keep = {f"kept[batch * lanes + lane, stop, {i}]": x for i, x in enumerate(kept)}
        body = self._code.body + _assignments(self._stores)
        parts = {"body": body, "keep": _assignments(keep), "total": [total]}
        return self._printed(_FILTER, parts, lanes=lane_kernels.LANES)

    def gradient(self, density: Real) -> str:
        """Print a loop that stores each day, and one that pulls the adjoint back through them.

        A row of ``out`` gets the total and then the gradient. Without rows, the second is skipped.
        """
        code, lanes, carried = self._code, lane_kernels.GRADIENT_LANES, list(self._stores)
        slots = [f"history[t, {i * lanes} + lane]" for i in range(len(carried) + 1)]
        saved = dict(zip(slots, [code(density), *carried], strict=True))
        saved["total[lane]"] = f"total[lane] + {code(density)}"
        later = symbols(["adjoint"] * len(self._state))
        adjoints = {x: f"adjoint{i}[lane]" for i, x in enumerate(later)}
        forward = code.restart(self._reads | adjoints) + _assignments(saved | self._stores)

        self._recall_logs()
        chained = density + sum(a * x for a, x in zip(later, self._following, strict=True))
        slopes = list(map(code, derivatives(chained, [*self._state, *self._parameters])))
        sums = [f"sum{i}[lane]" for i in range(len(self._parameters))]
        pulled = dict(zip(adjoints.values(), slopes, strict=False))
        pulled |= {x: f"{x} + {add}" for x, add in zip(sums, slopes[len(later) :], strict=True)}
        self._starts |= dict.fromkeys([*pulled, "total[lane]"], "0.0")
        restored = dict(zip(carried, slots[1:], strict=True))
        backward = _assignments(restored) + code.body + _assignments(pulled)

        first_day = Listing("j", self._known | adjoints)
        chained = sum(a * x for a, x in zip(later, self._initial, strict=True))
        slopes = list(map(first_day, derivatives(chained, self._parameters)))
        found = ["total[lane]", *map(" + ".join, zip(sums, slopes, strict=True))]
        found = [f"out[draw, {i}] = {x}" for i, x in enumerate(found)]
        parts = {"forward": forward, "backward": backward, "finish": first_day.setup + found}
        return self._printed(_GRADIENT, parts, lanes=lanes)

    def _printed(self, template: str, parts: dict[str, list[str]], lanes: int) -> str:
        """Fill a template. What its ``parts`` need of the setup is held in rows for them."""
        setup, text = self._code.setup, "\n".join(itertools.chain(*parts.values()))
        held = sorted(set(_NAME.findall("\n".join(setup))) & set(_NAME.findall(text)))
        if any(f"{name}[" in text for name in held):  # a long vector
            return ""
        places = {name: f"held_{name}[lane]" for name in held}
        parts = {
            name: [_NAME.sub(lambda x: places.get(x[0], x[0]), line) for line in lines]
            for name, lines in parts.items()
        }
        starts = self._starts | {place: name for name, place in places.items()}
        today = [f"seen{i} = series[{i}, t]" for i in range(self._series)]
        each_day, rows = today.copy(), [x.removesuffix("[lane]") for x in starts | self._stores]
        for i, term in enumerate(self._terms):
            pair, flag = f"columns[{i}, t] >> 1", f"np.int64({term.multiplies:d})"
            fill = f"fill_term(even{i}, odd{i}, coefficients[batch], design, {pair}, {flag})"
            choice = f"term{i} = odd{i} if columns[{i}, t] & 1 else even{i}"
            today += [fill, choice]
            each_day += [f"if t and {pair} != columns[{i}, t - 1] >> 1:", f"    {fill}", choice]
            rows += [f"even{i}", f"odd{i}"]
        parts |= {"rows": [f"{name} = row()" for name in rows], "today": today}
        parts |= {
            "setup": setup + self._first_day.setup + _assignments(starts),
            "each_day": each_day,
        }
        depths = {name: len(gap) // 4 for gap, name in re.findall(r"( *){(\w+)}", template)}
        filled = {name: block(lines, depths[name]) for name, lines in parts.items()}
        library = hashlib.sha256(inspect.getsource(lane_kernels).encode()).hexdigest()
        return (_HEAD + template).format(library=library, lanes=lanes, **filled)


def _assignments(places: Mapping[str, str]) -> list[str]:
    return [f"{place} = {value}" for place, value in places.items()]


def _varies(x: Real, varying: Collection[Real]) -> bool:
    return any(one in varying for one in ancestors([x]))


def _summands(x: Real, weight: Real, varying: Collection[Real]) -> Iterator[tuple[Real, Real]]:
    """Split a sum into parts, each with a weight that is the same on all days."""
    name = operation(x) if x.dtype == "float64" and _varies(x, varying) else ""
    inputs = x.owner.inputs if name else []
    moving = [one for one in inputs if _varies(one, varying)]
    if name in ("Add", "Sub", "Neg"):
        for place, one in enumerate(inputs, 1):
            is_taken = name != "Add" and place == len(inputs)
            yield from _summands(one, -weight if is_taken else weight, varying)
    elif name == "Mul" and len(moving) == 1:
        others = (one for one in inputs if one is not moving[0])
        yield from _summands(moving[0], pt.mul(weight, *others), varying)
    elif name == "TrueDiv" and not _varies(inputs[1], varying):
        yield from _summands(inputs[0], weight / inputs[1], varying)
    else:
        yield weight, x


def source(dynamics: Dynamics, kind: str) -> str:
    """Print ``run``, which gives what ``kind`` names. With "states" it sums the likelihood too."""
    if any(len(rows) > 1 for rows in state_rows(dynamics.layout)):
        return ""
    day = _LaneDay(dynamics)
    density = dynamics.log_density(*day.arguments)
    if kind == "gradients":
        return day.gradient(density)
    if kind == "states":
        return day.filter(day.states, day.summed(density))
    return day.filter(day.latest((density,)))
