"""The compiled filter and its adjoint.

Forward, ``step`` runs in a loop. Backward, the adjoint of the state obeys the linear recursion
a[t] = g[t] + J[t]' a[t+1], where J is the Jacobian of ``step`` and g the gradient of the day's
own term. PyTensor derives both from the model's formulas.
"""

import functools
from collections.abc import Sequence
from types import ModuleType

from bayesvol._typing import Array, Real
from bayesvol.engine.cache import load_module
from bayesvol.engine.dynamics import Dynamics
from bayesvol.engine.lowering import Listing, block, derivatives, indexed, symbols

_FORWARD = """\
    days = data.shape[1]
    states = np.empty(({size}, days + 1))
    {setup}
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
    {sums} = {zeros}
    for t in range(days):
        {body}
        {accumulate}
    gradient = np.zeros(values.shape[0])
    {finish}
"""

_FILTER = """

@fast
def filter_states(values, data):
{forward}
    return states
"""

_LIKELIHOOD = """

@fast
def log_likelihood(values, data):
{forward}
{backward}
    return total, gradient
"""

_PULLBACK = """

@fast
def pullback(values, data, states, cotangent):
    data_gradient = np.empty(data.shape)
{backward}
    return gradient, data_gradient
"""


class _Day:
    """One day of a model as symbols, and the loops that are printed from them."""

    def __init__(self, dynamics: Dynamics) -> None:
        layout = dynamics.layout
        self.values, self.columns = symbols(layout.values), symbols(layout.columns)
        self.state = symbols(layout.states)
        p, day = layout.name_values(self.values), layout.name_columns(self.columns)
        self.initial = dynamics.initial(p)
        self.following = dynamics.step(p, self.state, day)
        self.log_density = dynamics.log_density(p, self.state, day)

    def forward(self) -> str:
        """Print the loop that fills ``states``."""
        carried = {symbol: f"state{i}" for i, symbol in enumerate(self.state)}
        code = Listing(
            "f", indexed("values", self.values), carried | indexed("data", self.columns, "t")
        )
        return _FORWARD.format(
            size=len(self.state),
            state=", ".join(carried.values()),
            store=", ".join(indexed("states", self.state, "t").values()),
            initial=", ".join(map(code, self.initial)),
            following=", ".join(map(code, self.following)),
            setup=block(code.setup, 1),
            body=block(code.body, 2),
        )

    def backward(self, term: Real, values: Sequence[Real], cotangent: Sequence[Real] = ()) -> str:
        """Print the loops that sum ``term``, and differentiate that with respect to ``values``.

        With a ``cotangent`` for the states, it fills in the gradient of the data too.
        """
        outputs, size = (term, *self.following), len(self.state)
        columns = self.columns if cotangent else ()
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
                if slope != "0.0":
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
        finish = [
            f"gradient[{i}] = sum{i} + {code.weighted_sum(adjoint, column)}"
            for i, column in enumerate(_jacobian_columns(self.initial, values))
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
            finish=block(finish, 1),
            setup=block(code.setup, 1),
            body=block(code.body, 2),
        )


def _jacobian_columns(outputs: Sequence[Real], inputs: Sequence[Real]) -> list[tuple[Real, ...]]:
    """Give, for each input, the derivative of every output."""
    return list(zip(*(derivatives(output, inputs) for output in outputs), strict=True))


@functools.cache
def filter_module(dynamics: Dynamics) -> ModuleType:
    """Load ``filter_states(values, data) -> states[state, day]``, which ends on the next day."""
    return load_module(_FILTER.format(forward=_Day(dynamics).forward()))


@functools.cache
def likelihood_module(dynamics: Dynamics) -> ModuleType:
    """Load ``log_likelihood(values, data) -> (total, gradient)``; constants get zero."""
    day = _Day(dynamics)
    parameters = day.values[: len(dynamics.layout.parameters)]
    backward = day.backward(day.log_density, parameters)
    return load_module(_LIKELIHOOD.format(forward=day.forward(), backward=backward))


@functools.cache
def pullback_module(dynamics: Dynamics) -> ModuleType:
    """Load ``pullback(values, data, states, cotangent) -> (gradient, data_gradient)``."""
    day = _Day(dynamics)
    cotangent = symbols(dynamics.layout.states)
    term = sum(weight * state for weight, state in zip(cotangent, day.state, strict=True))
    return load_module(_PULLBACK.format(backward=day.backward(term, day.values, cotangent)))


def filter_states(dynamics: Dynamics, values: Array, data: Array) -> Array:
    """Run the filter, giving ``states[state, day]`` for every day and the one after the last."""
    return filter_module(dynamics).filter_states(values, data)


def log_densities(dynamics: Dynamics, values: Array, data: Array) -> Array:
    """Give each day's term of the log-likelihood."""
    return dynamics.log_density(*_filtered(dynamics, values, data))


def residuals(dynamics: Dynamics, values: Array, data: Array) -> tuple[Array, ...]:
    """Give each day's shocks, an array for each observable."""
    return dynamics.residuals(*_filtered(dynamics, values, data))


def _filtered(dynamics: Dynamics, values: Array, data: Array) -> tuple[Real, Real, Real]:
    states = filter_states(dynamics, values, data)[:, :-1]
    return dynamics.layout.name_values(values), tuple(states), dynamics.layout.name_columns(data)
