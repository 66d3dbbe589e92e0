"""A model's likelihood as a PyTensor graph: by ``scan``, or by the compiled filter as one Op."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba.extending import is_jitted
from pymc.pytensorf import find_rng_nodes, reseed_rngs
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesvol._typing import Array, Real
from bayesvol.engine.dynamics import Dynamics, Values, state_rows
from bayesvol.engine.recursion import filter_module, pullback_module
from bayesvol.engine.terms import Data
from bayesvol.engine.vector_ops import FunctionOp, from_parts, to_parts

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
    states = _states_by_scan if backend == "scan" else _states_by_op
    parts = [part[:-1] for part in states(dynamics, values, columns)]
    p, days = layout.name_values(values), layout.name_columns(columns)
    return dynamics.log_density(p, from_parts(layout, parts), days)


def _states_by_scan(dynamics: Dynamics, values: Real, data: Real) -> list[Real]:
    """Give every part of the state, with days on its first axis."""
    layout = dynamics.layout
    p = layout.name_values(values)
    columns, size = len(layout.columns), len(state_rows(layout))

    def one_day(*arguments: Real) -> list[Real]:
        day, parts = arguments[:columns], arguments[columns : columns + size]
        named = Values(zip(layout.values, arguments[columns + size :], strict=True))
        following = dynamics.step(named, from_parts(layout, parts), layout.name_columns(day))
        return [scalar(part) for part in to_parts(layout, following)]

    first_state = dynamics.initial(p, layout.name_columns(data[:, 0]))
    initial = [scalar(part) for part in to_parts(layout, first_state)]
    later = pytensor.scan(
        one_day,
        sequences=[data[i] for i in range(columns)],
        outputs_info=initial,
        non_sequences=[p[name] for name in layout.values],
        strict=True,
        return_updates=False,
    )
    paths = zip(initial, later if size > 1 else [later], strict=True)
    return [pt.concatenate([first[None], path]) for first, path in paths]


def _states_by_op(dynamics: Dynamics, values: Real, data: Real) -> list[Real]:
    states = _Filter(dynamics)(values, data)
    return [
        pt.specify_shape(states[rows.start : rows.stop].T, (None, len(rows)))
        if len(rows) > 1
        else states[rows.start]
        for rows in state_rows(dynamics.layout)
    ]


class _KernelOp(FunctionOp):
    """A generated function as an Op."""

    __props__ = ("dynamics",)
    output_types: tuple[pt.TensorType, ...]

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics

    def __str__(self) -> str:
        return type(self).__name__.lstrip("_")

    def make_node(self, *inputs: Real) -> Apply:
        return Apply(self, list(inputs), [make() for make in self.output_types])


class _Filter(_KernelOp):
    output_types = (pt.dmatrix,)

    def function(self) -> Callable[..., Array]:
        return filter_module(self.dynamics).filter_states

    def pullback(
        self, inputs: Sequence[Real], outputs: Sequence[Real], cotangents: Sequence[Real]
    ) -> list[Real]:
        return list(_FilterPullback(self.dynamics)(*inputs, outputs[0], cotangents[0]))


class _FilterPullback(_KernelOp):
    output_types = (pt.dvector, pt.dmatrix)

    def function(self) -> Callable[..., tuple[Array, ...]]:
        return pullback_module(self.dynamics).pullback


@register_funcify_and_cache_key(FunctionOp)
def _function_for_numba(op: FunctionOp, **_: object) -> tuple[Callable[..., object], None]:
    function = op.function()
    kernel = function if is_jitted(function) else numba_njit(function)

    @numba_njit
    def call(*inputs: Array) -> object:
        return kernel(*inputs)

    # No key: code that PyTensor reloads could refer to a module that this process never made.
    return call, None
