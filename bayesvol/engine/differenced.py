"""A NumPy function of many points at once, as an Op whose gradient is by central differences."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesvol._typing import Array, Real
from bayesvol.engine.vector_ops import FunctionOp


def log_density(function: Callable[[Array], Array], x: Real, steps: Array) -> Real:
    """Apply a function of ``x[coordinate, point]`` to one symbolic point.

    Differences are taken along the columns of ``steps``. What is not finite is minus infinity.
    """
    return _Differenced(function, steps)(x)[0]


class _Differenced(FunctionOp):
    """Gives the value and the gradient, from one batch. Numba calls back into Python for it."""

    def __init__(self, function: Callable[[Array], Array], steps: Array) -> None:
        self._heights, self._to_gradient = function, np.linalg.inv(steps).T / 2
        self._stencil = np.column_stack([np.zeros(len(steps)), steps, -steps])

    def make_node(self, x: Real) -> Apply:
        return Apply(self, [x], [pt.dscalar(), pt.dvector()])

    def function(self) -> Callable[..., Any]:
        return self._evaluate

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            heights = self._heights(x[:, None] + self._stencil)
            rises = np.subtract(*np.split(heights[1:], 2))
        value = float(heights[0]) if np.isfinite(heights[0]) else -np.inf
        return value, self._to_gradient @ np.where(np.isfinite(rises), rises, 0.0)

    def pullback(
        self, inputs: Sequence[Real], outputs: Sequence[Real], cotangents: Sequence[Real]
    ) -> list[Real]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "It has no second derivative.")]
        return [cotangents[0] * outputs[1]]


@register_funcify_and_cache_key(_Differenced)
def _for_numba(op: _Differenced, **_: object) -> tuple[Callable[..., object], None]:
    evaluate = op.function()

    @numba_njit
    def call(x: Array) -> object:
        with numba.objmode(value="float64", gradient="float64[::1]"):
            value, gradient = evaluate(x)
        return np.asarray(value), gradient

    return call, None
