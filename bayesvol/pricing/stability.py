"""Whether expected variance stays finite under a measure."""

import functools
import itertools

import numpy as np

from bayesvol._typing import Array
from bayesvol.engine.dynamics import Dynamics, Measure, Values


def persistence(
    dynamics: Dynamics, measure: Measure, values: Array, states: Array, pools: Array | None
) -> Array:
    """Give each draw's spectral radius of the expected step, at a high level of variance.

    The expectation is over ``pools[draw, shock, place]``, or else the model's own law.
    """
    layout = dynamics.layout
    p = layout.name_values(values.T[..., None])
    if pools is None:
        nodes, weights = _quadrature(layout.noises)
        shocks = dynamics.shocks(p, tuple(nodes))
    else:
        shocks, weights = tuple(pools.swapaxes(0, 1)), np.full(pools.shape[2], 1 / pools.shape[2])
    day = Values(dict.fromkeys(layout.inputs, 0.0))

    def expected(start: Array) -> Array:
        following = dynamics.advance(p, tuple(start.T[..., None]), day, shocks, measure)[0]
        return np.stack([(x * weights).sum(-1) for x in following], -1)

    high = 10 * states
    base = expected(high)
    columns = [
        (expected(high * (1 + bump)) - base) / high[:, [i]]
        for i, bump in enumerate(np.eye(len(layout.states)))
    ]
    return np.abs(np.linalg.eigvals(np.stack(columns, -1))).max(-1)


@functools.cache
def _quadrature(width: int) -> tuple[Array, Array]:
    """Give Gauss-Hermite nodes and weights for ``width`` standard normal numbers."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(100 if width == 1 else 24)
    grid = np.array(list(itertools.product(range(len(nodes)), repeat=width))).T
    return nodes[grid], (weights / weights.sum())[grid].prod(axis=0)
