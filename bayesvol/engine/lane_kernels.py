"""What the printed loops over lanes call. A *row* holds a number for each lane."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing.templates import Signature
from numba.extending import intrinsic, register_jitable

from bayesvol._typing import Array, IntArray
from bayesvol.engine.compiling import njit
from bayesvol.engine.special import exp

LANES = 32  # enough to keep the divider busy while each lane waits for its last result
GRADIENT_LANES = 16  # a Hessian has no use for more, and each lane stores every day

_Intrinsic: TypeAlias = tuple[Signature, Callable[..., object]]
_ROW = ir.VectorType(ir.DoubleType(), LANES)
_ONE, _FRACTION = 1023 << 52, (1 << 52) - 1  # among the bits of a double


@intrinsic
def row(typing: object) -> _Intrinsic:
    """Make a row on the stack. The compiler knows that it overlaps nothing, and so vectorises."""

    def generate(context: BaseContext, builder: ir.IRBuilder, *_: object) -> ir.Value:
        pointer = cgutils.alloca_once(builder, ir.DoubleType(), size=LANES)
        pointer.align = 64
        return pointer

    return types.CPointer(types.float64)(), generate


@intrinsic
def one_by_one(typing: object) -> _Intrinsic:
    """Keep the loop around this from being vectorised, which is slow to compile."""

    def generate(context: BaseContext, builder: ir.IRBuilder, *_: object) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.none(), generate


@intrinsic
def _add_scaled(
    typing: object, sums: types.Type, factor: types.Type, table: types.Type, place: types.Type
) -> _Intrinsic:
    """Add ``factor * table[place]`` to a row. So short a loop would be unrolled into scalars."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, given: Sequence[ir.Value]
    ) -> None:
        rows = context.make_array(table)(context, builder, given[2]).data
        source = builder.gep(builder.bitcast(rows, _ROW.as_pointer()), [given[3]])
        target, index = builder.bitcast(given[0], _ROW.as_pointer()), ir.IntType(32)
        first = builder.insert_element(_ROW(None), given[1], index(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))
        product = builder.fmul(factors, builder.load(source, align=8), flags=["contract"])
        total = builder.fadd(builder.load(target, align=8), product, flags=["contract"])
        builder.store(total, target, align=8)

    return types.none(sums, types.float64, table, types.int64), generate


@register_jitable(forceinline=True, error_model="numpy")
def multiply(fractions: Array, exponents: Array, lane: int, factor: float) -> None:
    """Extend a product ``fraction * 2 ** exponent``. A factor with no finite log makes it NaN."""
    product = fractions[lane] * factor
    bits = np.float64(product).view(np.int64)
    fraction = np.int64(bits & _FRACTION | _ONE).view(np.float64)
    fractions[lane] = fraction if (product >= 2.0**-1022) & (product < math.inf) else math.nan
    exponents[lane] += np.int32((bits >> 52) - 1023)


@register_jitable(fastmath={"contract"}, error_model="numpy", _nrt=False)
def fill_term(
    even: Array,
    odd: Array,
    coefficients: Array,
    design: tuple[IntArray, IntArray, Array],
    pair: int,
    multiplies: int,
) -> None:
    """Fill two rows with a term, from ``coefficients[place, lane]`` and a pair of columns.

    With one column, each sum would wait for the one before.
    """
    starts, places, entries = design
    first, second = row(), row()
    for lane in range(LANES):
        first[lane] = second[lane] = 0.0
    for k in range(starts[pair], starts[pair + 1]):
        _add_scaled(first, entries[k, 0], coefficients, places[k])
        _add_scaled(second, entries[k, 1], coefficients, places[k])
    for lane in range(LANES):
        even[lane] = exp(first[lane]) if multiplies else first[lane]
        odd[lane] = exp(second[lane]) if multiplies else second[lane]


@njit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def lag_coefficients(arguments: Array, features: Array, basis: Array) -> Array:
    """Do as ``DesignMatrix.coefficients``, without BLAS, whose last bits depend on the batch."""
    found, weights = np.empty((len(arguments), len(basis))), np.empty(features.shape[1])
    for draw in range(len(arguments)):
        for k in range(len(weights)):
            weights[k] = 0.0
        for i in range(len(features)):
            argument = arguments[draw, i + 1]
            for k in range(len(weights)):
                weights[k] += argument * features[i, k]
        highest, total = -math.inf, 0.0
        for k in range(len(weights)):
            highest = max(highest, weights[k])
        for k in range(len(weights)):
            weights[k] = exp(weights[k] - highest)
            total += weights[k]
        for i in range(len(basis)):
            product = 0.0
            for k in range(len(weights)):
                product += basis[i, k] * weights[k]
            found[draw, i] = arguments[draw, 0] * product / total
    return found
