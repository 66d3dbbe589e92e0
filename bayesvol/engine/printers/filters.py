"""The source of the filter and its adjoint.

Forward, ``step`` runs in a loop. Backward, the adjoint of the state obeys the linear recursion
a[t] = g[t] + J[t]' a[t+1], where J is the Jacobian of ``step`` and g the gradient of the day's
own term. PyTensor derives both from the model's formulas.

A state with a long vector has too large a Jacobian to print. There, one backward loop pulls the
adjoint through each day as a whole.
"""

import math
from collections.abc import Sequence

import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors, truncated_graph_inputs

from bayesvol._typing import Real
from bayesvol.engine.dynamics import Dynamics, state_rows
from bayesvol.engine.loops import axes_of
from bayesvol.engine.lowering import Listing, block, derivatives, indexed, symbols
from bayesvol.engine.vector_ops import from_parts, part_symbols, to_parts

_FORWARD = """\
    days = data.shape[1]
    states = np.empty(({size}, days + 1))
    {setup}
    {first_day}
    {state} = {initial}
    for t in range(days):
        {store} = {state}
        {body}
        {state} = {following}
    t = days
    {store} = {state}
"""

# Only the middle loop is sequential. The other two hold the roots and divisions, and vectorise.
_BACKWARD = """\
    days = data.shape[1]
    slopes = np.empty(({slope_count}, days))
    total = 0.0
    {slope_setup}
    for t in range(days):
        {slope_body}
        total += {term}
        {fill_slopes}
    adjoints = np.empty(({size}, days))
    {adjoint} = {final}
    for t in range(days - 1, -1, -1):
        {store} = {adjoint}
        {adjoint} = {previous}
    {setup}
    data_gradient = np.empty(({pulled_columns}, days))
    {sums} = {zeros}
    for t in range(days):
        {body}
        {accumulate}
    gradient = np.zeros(values.shape[0])
    {finish}
"""

# Each part of the state has a history, which is filled from its end. So a day's lags lie side by
# side there, newest first, and a shift writes only the newest. Adjoints are laid out alike.
_LONG_FORWARD = """\
    days = data.shape[1]
    {setup}
    t = 0
    {first_day}
    for t in range(days):
        {body}
"""

_LONG_BACKWARD = """\
    {setup}
    total = 0.0
    gradient, data_gradient = np.zeros(values.shape[0]), np.zeros(({pulled_columns}, days))
    t = days
    {last_day}
    for t in range(days - 1, -1, -1):
        {body}
    t = 0
    {first_day}
"""

_COPY_HISTORY = """\
    for k in range({size}):
        for t in range(days + 1):
            states[{row} + k, t] = history{i}[(days - t) * {stride} + k]
"""

_FILTER = """

@fast
def filter_states(values, data):
{forward}
    return states
"""

_LAG_HISTORY = """

@fast
def lag_history(values, data):
{forward}
    return history0
"""

_LIKELIHOOD = """

@fast
def log_likelihood(values, data, tables):
    {spread}
{forward}
{backward}
    {gather}
    return total, gradient
"""

_MAKE_ROOM = """\
series, data = data, np.empty(({columns}, data.shape[1]))
    for row in range(series.shape[0]):
        for t in range(series.shape[1]):
            data[row, t] = series[row, t]"""

_PULLBACK = """

@fast
def pullback(values, data, states, cotangent):
{backward}
    return gradient, data_gradient
"""


class _Day:
    """One day of a model as symbols, and the loops that are printed from them."""

    def __init__(self, dynamics: Dynamics) -> None:
        layout = dynamics.layout
        self.values, self.columns = symbols(layout.values), symbols(layout.columns)
        self.state = part_symbols(layout)
        state = from_parts(layout, self.state)
        p, day = layout.name_values(self.values), layout.name_columns(self.columns)
        self.initial = to_parts(layout, dynamics.initial(p, day))
        self.terms = [(term, term.arguments(p)) for term in dynamics.terms]
        self.following = to_parts(layout, dynamics.step(p, state, day), before=state)
        self.log_density = dynamics.log_density(p, state, day)

    def _first_day(self) -> Listing:
        return Listing("i", indexed("values", self.values) | indexed("data", self.columns, "0"))

    def around_terms(self, parameters: Sequence[Real]) -> dict[str, str]:
        """Print what adds the terms to ``data``, and what adds their share to ``gradient``."""
        if not self.terms:
            return {"spread": "", "gather": ""}
        weights = [symbols(["pulled"] * len(arguments)) for _, arguments in self.terms]
        pulled = {
            k: v for i, row in enumerate(weights) for k, v in indexed(f"pulled{i}", row).items()
        }
        code = Listing("t", indexed("values", self.values), pulled)
        spread, gather, chained = [_MAKE_ROOM.format(columns=len(self.columns))], [], 0.0
        for i, (term, arguments) in enumerate(self.terms):
            row, flag = len(self.columns) - len(self.terms) + i, term.multiplies
            listed = ", ".join(map(code, arguments))
            spread.append(
                f"kept{i} = spread(tables, {i}, np.array([{listed}]), {flag}, data[{row}])"
            )
            gather.append(f"pulled{i} = gather(tables, {i}, kept{i}, {flag}, data_gradient[{i}])")
            chained += sum(w * argument for w, argument in zip(weights[i], arguments, strict=True))
        slopes = enumerate(derivatives(chained, parameters))
        added = [f"gradient[{i}] += {code(slope)}" for i, slope in slopes]
        return {
            "spread": block(code.setup + spread, 1),
            "gather": block(gather + code.body + added, 1),
        }

    def forward(self) -> str:
        """Print the loop that fills ``states``."""
        carried = {symbol: f"state{i}" for i, symbol in enumerate(self.state)}
        code = Listing(
            "f", indexed("values", self.values), carried | indexed("data", self.columns, "t")
        )
        first_day = self._first_day()
        return _FORWARD.format(
            size=len(self.state),
            state=", ".join(carried.values()),
            store=", ".join(indexed("states", self.state, "t").values()),
            initial=", ".join(map(first_day, self.initial)),
            first_day=block(first_day.setup, 1),
            following=", ".join(map(code, self.following)),
            setup=block(code.setup, 1),
            body=block(code.body, 2),
        )

    def filter(self) -> str:
        """Print the functions that filter."""
        return _FILTER.format(forward=self.forward())

    def replay(self) -> str:
        """Print what ``backward`` needs, if it has only ``states``."""
        return ""

    def backward(
        self,
        term: Real,
        values: Sequence[Real],
        columns: Sequence[Real],
        cotangent: Sequence[Real] = (),
    ) -> str:
        """Print the loops that sum ``term``, and differentiate that by ``values`` and ``columns``.

        A ``cotangent`` for the states also weighs the one after the last day.
        """
        outputs, size = (term, *self.following), len(self.state)
        steady = indexed("values", self.values)
        varying = (
            indexed("states", self.state, "t")
            | indexed("data", self.columns, "t")
            | indexed("cotangent", cotangent, "t")
        )
        adjoint = [f"adjoint{i}" for i in range(size)]
        stored = list(indexed("adjoints", self.state, "t").values())

        first, previous = Listing("a", steady, varying), []
        slopes: list[str] = []
        for column in _jacobian_columns(outputs, self.state):
            terms = []
            for weight, slope in zip(["1.0", *adjoint], map(first, column), strict=True):
                if slope == "1.0":  # a lag that only moves back
                    terms.append(weight)
                elif slope != "0.0":
                    terms.append(f"{weight} * slopes[{len(slopes)}, t]")
                    slopes.append(f"slopes[{len(slopes)}, t] = {slope}")
            previous.append(" + ".join(terms) or "0.0")

        code = Listing("b", steady, varying)
        sums = [f"sum{i}" for i in range(len(values))]
        targets = [f"{name} +=" for name in sums]
        targets += [f"data_gradient[{i}, t] =" for i in range(len(columns))]
        pulled = _jacobian_columns(outputs, [*values, *columns])
        accumulate = [
            f"{target} {code.weighted_sum(['1.0', *stored], column)}"
            for target, column in zip(targets, pulled, strict=True)
        ]
        first_day = self._first_day()
        targets = [f"gradient[{i}] = {name} +" for i, name in enumerate(sums)]
        targets += [f"data_gradient[{i}, 0] +=" for i in range(len(columns))]
        pulled = _jacobian_columns(self.initial, [*values, *columns])
        finish = [
            f"{target} {first_day.weighted_sum(adjoint, column)}"
            for target, column in zip(targets, pulled, strict=True)
        ]
        return _BACKWARD.format(
            size=size,
            term=first(term),
            slope_count=len(slopes),
            slope_setup=block(first.setup, 1),
            slope_body=block(first.body, 2),
            fill_slopes=block(slopes or ["pass"], 2),
            adjoint=", ".join(adjoint),
            final=", ".join(indexed("cotangent", cotangent, "days").values() or ["0.0"] * size),
            store=", ".join(stored),
            previous=", ".join(previous),
            sums=", ".join(sums),
            zeros=", ".join(["0.0"] * len(sums)),
            accumulate=block(accumulate, 2),
            finish=block(first_day.setup + finish, 1),
            pulled_columns=len(columns),
            setup=block(code.setup, 1),
            body=block(code.body, 2),
        )


class _LongDay(_Day):
    """A day of a model whose state holds a long vector."""

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self.following = [pt.as_tensor(part) for part in self.following]
        self._rows = state_rows(dynamics.layout)
        self._strides = [math.prod(part.type.shape) for part in self.following]
        self._code = Listing("v", indexed("values", self.values))
        self._printed = 0

    def _places(self, array: str, parts: Sequence[Real], day: str = "t") -> list[str]:
        """Say where in its history each part is on a day."""
        return [
            f"{array}{i}[(days - {day}) * {stride}{':' if part.ndim else ''}]"
            for i, (part, stride) in enumerate(zip(parts, self._strides, strict=True))
        ]

    def _histories(self, array: str, make: str) -> list[str]:
        pairs = enumerate(zip(self._rows, self._strides, strict=True))
        return [f"{array}{i} = np.{make}(days * {n} + {len(rows)})" for i, (rows, n) in pairs]

    def _today(self) -> dict[Real, str]:
        state = dict(zip(self.state, self._places("history", self.state), strict=True))
        return state | indexed("data", self.columns, "t")

    def _statements(
        self, reads: dict[Real, str], targets: list[str], values: Sequence[Real], operator: str
    ) -> list[str]:
        self._code.restart(reads)
        self._code.store(dict(zip(targets, values, strict=True)), operator)
        return self._code.body or ["pass"]

    def _new_setup(self) -> list[str]:
        lines, self._printed = self._code.setup[self._printed :], len(self._code.setup)
        return lines

    def forward(self) -> str:
        """Print the loop that fills the histories."""
        today, tomorrow = self._today(), self._places("history", self.following, "t - 1")
        first_day = self._statements(today, self._places("history", self.state), self.initial, "=")
        body = self._statements(today, tomorrow, self.following, "=")
        return _LONG_FORWARD.format(
            setup=block(self._new_setup() + self._histories("history", "empty"), 1),
            first_day=block(first_day, 1),
            body=block(body, 2),
        )

    replay = forward

    def filter(self) -> str:
        forward = self.forward()
        copy = f"    states = np.empty(({self._rows[-1].stop}, days + 1))\n" + "".join(
            _COPY_HISTORY.format(i=i, row=rows.start, size=len(rows), stride=self._strides[i])
            for i, rows in enumerate(self._rows)
        )
        source = _FILTER.format(forward=forward + copy)
        return source + _LAG_HISTORY.format(forward=forward) if self._strides == [1] else source

    def backward(
        self,
        term: Real,
        values: Sequence[Real],
        columns: Sequence[Real],
        cotangent: Sequence[Real] = (),
    ) -> str:
        later = [part.type.clone(dtype="float64")() for part in self.following]
        reads = self._today()
        reads |= zip(later, self._places("adjoint", later, "t - 1"), strict=True)
        for part, rows in zip(cotangent, self._rows, strict=False):
            reads[part] = f"cotangent[{rows.start}{f':{rows.stop}' if part.ndim else ''}, t]"
        adjoints = self._places("adjoint", self.state)
        on_columns = list(indexed("data_gradient", columns, "t").values())
        last_day = self._statements(reads, adjoints[: len(cotangent)], cotangent, "+=")

        # What the parameters alone decide, such as weights, only gathers its slopes in the loop.
        chained = term + _inner_product(later, self.following)
        alike: dict[tuple[object, ...], list[Real]] = {}
        for x in truncated_graph_inputs([chained], list(reads)):
            if x.dtype == "float64" and not set(values).isdisjoint(ancestors([x])):
                alike.setdefault((self._code(x), x.type.shape), []).append(x)
        held = [x for group in alike.values() for x in group]
        inputs = [*self.state, *columns, *held]
        slopes = dict(zip(inputs, derivatives(chained, inputs, held), strict=True))
        sums = {group[0].type(): f"sum{i}" for i, group in enumerate(alike.values())}
        added = [term, *(slopes[x] for x in (*self.state, *columns))]
        added += [sum(slopes[x] for x in group) for group in alike.values()]
        body = self._statements(
            reads, ["total", *adjoints, *on_columns, *sums.values()], added, "+="
        )

        first = [part.type() for part in self.state]
        reads = self._today() | sums | dict(zip(first, adjoints, strict=True))
        steady = [group[0] for group in alike.values()]
        chained = _inner_product([*sums, *first], [*steady, *self.initial])
        targets = [*indexed("gradient", values).values(), *on_columns]
        first_day = self._statements(
            reads, targets, derivatives(chained, [*values, *columns]), "+="
        )
        zeros = [
            f"{name} = np.zeros({tuple(axes_of(x).values())})" if axes_of(x) else f"{name} = 0.0"
            for x, name in sums.items()
        ]
        return _LONG_BACKWARD.format(
            setup=block(self._new_setup() + self._histories("adjoint", "zeros") + zeros, 1),
            pulled_columns=len(columns),
            last_day=block(last_day, 1),
            body=block(body, 2),
            first_day=block(first_day, 1),
        )


def _day(dynamics: Dynamics) -> _Day:
    has_long_vector = any(len(rows) > 1 for rows in state_rows(dynamics.layout))
    return _LongDay(dynamics) if has_long_vector else _Day(dynamics)


def _inner_product(weights: Sequence[Real], parts: Sequence[Real]) -> Real:
    products = (weight * part for weight, part in zip(weights, parts, strict=True))
    return sum(product.sum() if product.ndim else product for product in products)


def _jacobian_columns(outputs: Sequence[Real], inputs: Sequence[Real]) -> list[tuple[Real, ...]]:
    """Give, for each input, the derivative of every output."""
    return list(zip(*(derivatives(output, inputs) for output in outputs), strict=True))


def forward(dynamics: Dynamics) -> str:
    """Print ``filter_states``."""
    return _day(dynamics).filter()


def likelihood(dynamics: Dynamics) -> str:
    """Print ``log_likelihood``."""
    day = _day(dynamics)
    parameters = day.values[: len(dynamics.layout.parameters)]
    terms = day.columns[len(day.columns) - len(day.terms) :]
    loops = {"forward": day.forward(), "backward": day.backward(day.log_density, parameters, terms)}
    return _LIKELIHOOD.format(**loops, **day.around_terms(parameters))


def pullback(dynamics: Dynamics) -> str:
    """Print ``pullback``."""
    day = _day(dynamics)
    cotangent = part_symbols(dynamics.layout)
    term, replay = _inner_product(cotangent, day.state), day.replay()
    backward = day.backward(term, day.values, day.columns, cotangent)
    return _PULLBACK.format(backward=replay + backward)
