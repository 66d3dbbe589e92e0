"""A model's likelihood as a PyTensor graph: by ``scan``, or by the compiled filter as one Op."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import find_rng_nodes, reseed_rngs
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesvol._typing import Array, Real
from bayesvol.engine.compat import DifferentiableOp
from bayesvol.engine.dynamics import Dynamics, State, Values
from bayesvol.engine.recursion import filter_module, pullback_module
from bayesvol.engine.terms import Data

_UNCOMPILED = pytensor.compile.Mode(linker="py", optimizer=None)


def scalar(value: Real) -> Real:
    """Make a number or a symbol of any precision a symbolic double."""
    return pt.cast(pt.as_tensor(value), "float64")


def stack(scalars: Sequence[Real]) -> Real:
    """Join numbers and scalar symbols into one symbolic vector of doubles."""
    return pt.stack([scalar(one) for one in scalars])


def evaluate(expression: Real) -> Array:
    """Evaluate a graph of constants without compiling it."""
    with np.errstate(all="ignore"):
        return np.asarray(pytensor.function([], pt.as_tensor(expression), mode=_UNCOMPILED)())


def seeded_draws(variables: Sequence[Real]) -> Callable[[int], list[Array]]:
    """Make a function from a seed to one draw of each random variable, without compiling."""
    function = pytensor.function([], list(variables), mode=_UNCOMPILED)
    generators = find_rng_nodes(variables)

    def draw(seed: int) -> list[Array]:
        reseed_rngs(generators, seed)
        return function()

    return draw


def log_densities(dynamics: Dynamics, values: Real, data: Data, backend: str) -> Real:
    """Build each day's log density from symbolic ``values``; the series may be symbolic too."""
    layout, values = dynamics.layout, pt.as_tensor(values)
    terms = [term[None, :-1] for term in data.terms(dynamics, values)]
    columns = pt.concatenate([pt.as_tensor(data.series), *terms])
    states = tuple(state[:-1] for state in BACKENDS[backend](dynamics, values, columns))
    return dynamics.log_density(layout.name_values(values), states, layout.name_columns(columns))


def _states_by_scan(dynamics: Dynamics, values: Real, data: Real) -> State:
    layout = dynamics.layout
    p = layout.name_values(values)
    columns, size = len(layout.columns), len(layout.states)

    def one_day(*arguments: Real) -> list[Real]:
        day, state = arguments[:columns], arguments[columns : columns + size]
        named = Values(zip(layout.values, arguments[columns + size :], strict=True))
        return list(dynamics.step(named, state, layout.name_columns(day)))

    initial = [scalar(first) for first in dynamics.initial(p, layout.name_columns(data[:, 0]))]
    later = pytensor.scan(
        one_day,
        sequences=[data[i] for i in range(columns)],
        outputs_info=initial,
        non_sequences=[p[name] for name in layout.values],
        strict=True,
        return_updates=False,
    )
    paths = zip(initial, later if size > 1 else [later], strict=True)
    return tuple(pt.concatenate([first[None], path]) for first, path in paths)


def _states_by_op(dynamics: Dynamics, values: Real, data: Real) -> State:
    states = _Filter(dynamics)(values, data)
    return tuple(states[i] for i in range(len(dynamics.layout.states)))


BACKENDS: dict[str, Callable[[Dynamics, Real, Real], State]] = {
    "fast": _states_by_op,
    "scan": _states_by_scan,
}


class _KernelOp(DifferentiableOp):
    """A generated function as an Op, under any of PyTensor's CPU back ends."""

    __props__ = ("dynamics",)
    output_types: tuple[Any, ...]

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics

    def __str__(self) -> str:
        return type(self).__name__.lstrip("_")

    def kernel(self) -> Any:
        raise NotImplementedError

    def make_node(self, *inputs: Real) -> Apply:
        return Apply(self, list(inputs), [make() for make in self.output_types])

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Any]]) -> None:
        results = self.kernel()(*inputs)
        for cell, result in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            cell[0] = result


class _Filter(_KernelOp):
    output_types = (pt.dmatrix,)

    def kernel(self) -> Any:
        return filter_module(self.dynamics).filter_states

    def pullback(
        self, inputs: Sequence[Real], outputs: Sequence[Real], cotangents: Sequence[Real]
    ) -> list[Real]:
        return list(_FilterPullback(self.dynamics)(*inputs, outputs[0], cotangents[0]))


class _FilterPullback(_KernelOp):
    output_types = (pt.dvector, pt.dmatrix)

    def kernel(self) -> Any:
        return pullback_module(self.dynamics).pullback


@register_funcify_and_cache_key(_KernelOp)
def _kernel_for_numba(op: _KernelOp, **_: Any) -> tuple[Any, None]:
    kernel = op.kernel()

    @numba_njit
    def call(*inputs: Array) -> Any:
        return kernel(*inputs)

    # No key: code that PyTensor reloads could refer to a module that this process never made.
    return call, None
