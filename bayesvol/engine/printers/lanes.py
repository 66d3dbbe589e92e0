"""A model's day, printed as a loop over lanes inside the loop over days.

Whatever outlives a pass of the inner loop has a *row*, with a number for each lane. A model with
a long vector has no such form, and gets no source.
"""

import hashlib
import inspect
import re
from collections.abc import Collection, Iterator, Mapping

import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from bayesvol._typing import Real
from bayesvol.engine import lane_kernels
from bayesvol.engine.dynamics import Dynamics, state_rows
from bayesvol.engine.lowering import Listing, Printed, block, operation, symbols

# Without "reassoc", under which the compiler may round one lane otherwise than the next.
_TEMPLATE = """
from bayesvol.engine.lane_kernels import fill_term, multiply, one_by_one, row
# as they are in {library}


@njit(nogil=True, error_model="numpy", fastmath={{"contract"}})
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
            for lane in range(lanes):
                one_by_one()
                {keep}
        for lane in range(lanes):
            one_by_one()
            totals[batch * lanes + lane] = {total}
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
        over, under = map(self, variable.owner.inputs)
        root = self._names.get(f"math.sqrt({under})") if under in self.positive else None
        known = self._names.get(f"1.0 / {root}")
        inverse = f"{known} * {known}" if known else f"1.0 / {under}"
        inverse = self._assign(inverse, varies=under in self._in_body)
        return inverse if over == "1.0" else self._assign(f"{over} * {inverse}", varies=True)


class _LaneDay:
    """One day as symbols, and the statements that start each row and that renew it."""

    def __init__(self, dynamics: Dynamics) -> None:
        layout, self._terms = dynamics.layout, dynamics.terms
        values, columns, state = map(symbols, (layout.values, layout.columns, layout.states))
        p, day = layout.name_values(values), layout.name_columns(columns)
        self.arguments, self._varying = (p, state, day), {*state, *columns}
        self._series = len(columns) - len(self._terms)
        self.states = [f"state{i}[lane]" for i in range(len(state))]
        steady = {x: f"values[draw, {i}]" for i, x in enumerate(values)}
        today = {x: f"seen{i}" for i, x in enumerate(columns[: self._series])}
        today |= {x: f"term{i}[lane]" for i, x in enumerate(columns[self._series :])}
        code = self._code = _LaneListing(steady, today | dict(zip(state, self.states, strict=True)))
        self._first_day = Listing("i", steady | today)
        initial = map(self._first_day, dynamics.initial(p, day))
        self._starts, self._stores = dict(zip(self.states, initial, strict=True)), dict[str, str]()

        following = list(map(pt.as_tensor, dynamics.step(p, state, day)))
        logs = {i: x.owner.inputs[0] for i, x in enumerate(following) if operation(x) == "Exp"}
        for i in logs:  # a state that is an exponential brings its log along
            code.recall(f"log({code(state[i])})", f"log{i}[lane]")
            self._starts[f"log{i}[lane]"] = f"math.log({self.states[i]})"
        self._stores |= zip(self.states, map(code, following), strict=True)
        self._stores |= {f"log{i}[lane]": code(x) for i, x in logs.items()}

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

    def source(self, kept: list[str], total: str) -> str:
        """Print ``run``, which copies out the ``kept`` rows at each stop."""
        code = self._code
        text = "\n".join([*code.body, *_assignments(self._stores), total])
        held = sorted(set(_NAME.findall("\n".join(code.setup))) & set(_NAME.findall(text)))
        if any(f"{name}[" in text for name in held):  # a long vector
            return ""
        *body, total = _NAME.sub(
            lambda name: f"held_{name[0]}[lane]" if name[0] in held else name[0], text
        ).split("\n")
        starts = self._starts | {f"held_{name}[lane]": name for name in held}
        today = [f"seen{i} = series[{i}, t]" for i in range(self._series)]
        each_day, rows = today.copy(), [x.removesuffix("[lane]") for x in starts | self._stores]
        for i, term in enumerate(self._terms):
            where = f"design, columns[{i}, t], np.int64({term.multiplies:d})"
            today.append(f"fill_term(term{i}, coefficients[batch], {where})")
            each_day += [f"if t and columns[{i}, t] != columns[{i}, t - 1]:", f"    {today[-1]}"]
            rows.append(f"term{i}")
        keep = {f"kept[batch * lanes + lane, {i}, stop]": x for i, x in enumerate(kept)}
        return _TEMPLATE.format(
            library=hashlib.sha256(inspect.getsource(lane_kernels).encode()).hexdigest(),
            lanes=lane_kernels.LANES,
            rows=block([f"{name} = row()" for name in rows], 1),
            today=block(today, 2),
            setup=block(code.setup + self._first_day.setup + _assignments(starts), 3),
            each_day=block(each_day, 4),
            body=block(body, 5),
            keep=block(_assignments(keep), 4),
            total=total,
        )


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


def source(dynamics: Dynamics, keeps: str) -> str:
    """Print a kernel that keeps "states" and sums the likelihood, or that keeps a daily formula."""
    if any(len(rows) > 1 for rows in state_rows(dynamics.layout)):
        return ""
    day = _LaneDay(dynamics)
    if keeps == "states":
        return day.source(day.states, day.summed(dynamics.log_density(*day.arguments)))
    if keeps == "residuals":
        return day.source(day.latest(dynamics.residuals(*day.arguments)), "0.0")
    return day.source(day.latest((dynamics.log_density(*day.arguments),)), "0.0")
