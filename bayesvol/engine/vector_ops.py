"""A long vector of symbols, such as a part of the state, as one tensor.

Its last axis runs over the entries.
"""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum

from bayesvol._typing import Array, Real
from bayesvol.engine.compat import with_pullback
from bayesvol.engine.dynamics import Layout, State, state_rows


@with_pullback
class FunctionOp(Op):
    """An Op that runs a function which Numba can compile, and whose gradient is ``pullback``."""

    def function(self) -> Callable[..., Array | tuple[Array, ...]]:
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[object]]) -> None:
        results = self.function()(*inputs)
        for cell, result in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            cell[0] = np.asarray(result)


class Window(FunctionOp):
    """``length`` entries from ``start`` on, zero beyond either end. No length means one scalar."""

    __props__ = ("start", "length")

    def __init__(self, start: int, length: int | None = None) -> None:
        self.start, self.length = start, length

    def make_node(self, x: Real) -> Apply:
        last = () if self.length is None else (self.length,)
        return Apply(self, [x], [pt.TensorType("float64", (*x.type.shape[:-1], *last))()])

    def function(self) -> Callable[..., Array]:
        start, length = self.start, self.length
        if length is None:
            return lambda x: np.asarray(1.0 * x[..., start])

        def window(x: Array) -> Array:
            y = np.zeros((*x.shape[:-1], length))
            low, high = max(start, 0), min(start + length, x.shape[-1])
            y[..., low - start : high - start] = x[..., low:high]
            return y

        return window

    def pullback(
        self, inputs: Sequence[Real], outputs: Sequence[Real], cotangents: Sequence[Real]
    ) -> list[Real]:
        slope = pt.shape_padright(cotangents[0]) if self.length is None else cotangents[0]
        return [Window(-self.start, inputs[0].type.shape[-1])(slope)]


class Recurrence(FunctionOp):
    """``y[k] = factors[k] * y[k - 1] + terms[k]``, or the transpose of that linear map."""

    __props__ = ("transposed",)

    def __init__(self, *, transposed: bool = False) -> None:
        self.transposed = transposed

    def make_node(self, factors: Real, terms: Real) -> Apply:
        inputs = [pt.second(terms, factors), pt.cast(pt.second(factors, terms), "float64")]
        return Apply(self, inputs, [inputs[1].type()])

    def function(self) -> Callable[..., Array]:
        transposed = self.transposed

        def recurrence(factors: Array, terms: Array) -> Array:
            y, length = terms.copy(), terms.shape[-1]
            for k in range(1, length):
                if transposed:
                    y[..., length - k - 1] += factors[..., length - k] * y[..., length - k]
                else:
                    y[..., k] += factors[..., k] * y[..., k - 1]
            return y

        return recurrence

    def pullback(
        self, inputs: Sequence[Real], outputs: Sequence[Real], cotangents: Sequence[Real]
    ) -> list[Real]:
        on_terms = Recurrence(transposed=not self.transposed)(inputs[0], cotangents[0])
        earlier, later = (on_terms, outputs[0]) if self.transposed else (outputs[0], on_terms)
        return [Window(-1, earlier.type.shape[-1])(earlier) * later, on_terms]


def entries(tensor: Real) -> tuple[Real, ...]:
    """Give a symbol for each entry. ``rolled`` undoes this at no cost."""
    return tuple(Window(i).make_node(tensor).outputs[0] for i in range(tensor.type.shape[-1]))


def rolled(items: Sequence[Real]) -> Real:
    """Make one tensor of numbers and symbols, with as few operations as their likeness allows.

    Where one formula made every item, as a comprehension does, it is applied once to whole vectors.
    """

    @functools.cache
    def roll(*items: Real) -> Real:
        first = items[0]
        if all(x is first for x in items):
            return pt.shape_padright(first)
        if all(isinstance(x, Constant) for x in items):
            return pt.constant(np.stack(np.broadcast_arrays(*(x.data for x in items)), -1))
        if len({(x.owner.op, len(x.owner.inputs), x.ndim) if x.owner else x for x in items}) > 1:
            return _joined(items)
        op, operands = first.owner.op, zip(*(x.owner.inputs for x in items), strict=True)
        if isinstance(op, Elemwise):
            return op(*itertools.starmap(roll, operands))
        if isinstance(op, DimShuffle):
            return roll(*next(operands)).dimshuffle(*op.new_order, op.input_ndim)
        if isinstance(op, Sum):
            stacked = roll(*next(operands))
            return stacked.sum(op.axis or tuple(range(stacked.ndim - 1)))
        return _joined(items)

    symbols = [x if hasattr(x, "owner") else pt.constant(np.asarray(x)) for x in items]
    return _lengthened(roll(*symbols), len(items))


def _lengthened(tensor: Real, length: int) -> Real:
    return tensor if tensor.type.shape[-1] == length else pt.second(np.zeros(length), tensor)


def _joined(items: Sequence[Real]) -> Real:
    """Put each item in its place, and neighbours from one vector in theirs together."""

    def source(place: int) -> tuple[Real, int]:
        """Give the tensor that holds an item, and how far the item has moved."""
        node = items[place].owner
        if node and isinstance(node.op, Window) and node.op.length is None:
            return node.inputs[0], node.op.start - place
        return pt.shape_padright(items[place]), -place

    def window(tensor: Real, start: int, length: int) -> Real:
        is_whole = (start, length) == (0, tensor.type.shape[-1])
        return tensor if is_whole else Window(start, length)(tensor)

    pieces = []
    for (tensor, moved), run in itertools.groupby(range(len(items)), source):
        places = list(run)
        pieces.append(
            window(window(tensor, places[0] + moved, len(places)), -places[0], len(items))
        )
    return pt.add(*pieces) if len(pieces) > 1 else pieces[0]


def part_symbols(layout: Layout) -> tuple[Real, ...]:
    """Make a symbol for each part of the state."""
    sizes = map(len, state_rows(layout))
    return tuple(pt.tensor(dtype="float64", shape=(n,) if n > 1 else ()) for n in sizes)


def from_parts(layout: Layout, parts: Sequence[Real]) -> State:
    """Give the state, scalar by scalar, as a model's formulas take it."""
    pairs = zip(state_rows(layout), parts, strict=True)
    return tuple(x for rows, part in pairs for x in (entries(part) if len(rows) > 1 else [part]))


def to_parts(layout: Layout, state: State, before: State = ()) -> list[Real]:
    """Undo ``from_parts``. For a vector that is ``before`` shifted, give only its newest entry."""
    parts = []
    for rows in state_rows(layout):
        is_shifted = before and all(state[row] is before[row - 1] for row in rows[1:])
        is_scalar = len(rows) == 1 or is_shifted
        parts.append(state[rows.start] if is_scalar else rolled(state[rows.start : rows.stop]))
    return parts
