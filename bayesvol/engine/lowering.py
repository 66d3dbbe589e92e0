"""PyTensor graphs, printed as plain source for Numba: statements, and loops for long vectors.

PyTensor's own Numba back end compiles a function for each node and allocates an array for each
scalar. Plain statements compile in a fraction of that time, and can sit inside any loop.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.op import Op
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import Max, Sum

from bayesvol._typing import Array, Real
from bayesvol.engine import special
from bayesvol.engine.loops import (
    Axes,
    axes_of,
    cell,
    loops,
    maximising,
    recurring,
    reindexed,
    summing,
)
from bayesvol.engine.vector_ops import Recurrence, Window, entries
from bayesvol.engine.vectors import defer_to_vectors

defer_to_vectors(pt.TensorVariable)

_JOINED = {"Add": " + ", "Mul": " * ", "AND": " & ", "OR": " | "}
_FORMS = {
    "Abs": "abs({0})",
    "ArcTan2": "arctan2({0}, {1})",
    "Clip": "min(max({0}, {1}), {2})",
    "Cos": "cos({0})",
    "EQ": "{0} == {1}",
    "Erf": "math.erf({0})",
    "Erfc": "math.erfc({0})",
    "Erfcx": "erfcx({0})",
    "Exp": "exp({0})",
    "Expm1": "math.expm1({0})",
    "GE": "{0} >= {1}",
    "GT": "{0} > {1}",
    "GammaLn": "math.lgamma({0})",
    "Invert": "not {0}",
    "IsInf": "math.isinf({0})",
    "IsNan": "math.isnan({0})",
    "LE": "{0} <= {1}",
    "LT": "{0} < {1}",
    "Log": "log({0})",
    "Log1mexp": "log1mexp({0})",
    "Log1p": "log1p({0})",
    "Maximum": "max({0}, {1})",
    "Minimum": "min({0}, {1})",
    "NEQ": "{0} != {1}",
    "Neg": "-{0}",
    "Pow": "{0} ** {1}",
    "Psi": "digamma({0})",
    "Reciprocal": "1.0 / {0}",
    "Sigmoid": "1.0 / (1.0 + math.exp(-{0}))",
    "Sign": "np.sign({0})",
    "Softplus": "softplus({0})",
    "Sqr": "{0} * {0}",
    "Sqrt": "math.sqrt({0})",
    "Sub": "{0} - {1}",
    "Switch": "{1} if {0} else {2}",
    "Tanh": "math.tanh({0})",
    "TrueDiv": "{0} / {1}",
}

# Entries that cost so little are computed inside each loop that needs them, and never stored.
_CHEAP = {*_JOINED, "Cast", "EQ", "GE", "GT", "LE", "LT", "Neg", "Sqr", "Sub", "Switch", "TrueDiv"}
_LONGEST_PATTERN = 300  # characters

# A variable's name in the source, a pattern for its entries, or a number that is already known.
Printed = str | float | bool


class UnsupportedOperationError(NotImplementedError):
    """A graph holds an operation that has no printed form."""


def symbols(names: Iterable[str]) -> tuple[Real, ...]:
    """Make a scalar symbol for each name."""
    return tuple(pt.dscalar(name) for name in names)


def derivatives(output: Real, inputs: Sequence[Real], held: Sequence[Real] = ()) -> list[Real]:
    """Differentiate a scalar, but not through what is ``held``. An unused input gets zero."""
    scalar = pt.as_tensor(output, dtype="float64")
    # Noting where each symbol was made would take a third of the time.
    with pytensor.config.change_flags(traceback__limit=0):
        return list(pytensor.grad(scalar, list(inputs), list(held), disconnected_inputs="ignore"))


def indexed(array: str, variables: Sequence[Real], rest: str = "") -> dict[Real, str]:
    """Say that each variable is read from ``array[i]``, or from ``array[i, rest]``."""
    tail = f", {rest}" if rest else ""
    return {variable: f"{array}[{i}{tail}]" for i, variable in enumerate(variables)}


def block(lines: Iterable[str], depth: int) -> str:
    """Join lines for a place in a template that is ``depth`` levels in."""
    return ("\n" + "    " * depth).join(lines)


class Listing:
    """Statements that compute scalars, split by whether they belong inside a loop.

    ``steady`` and ``varying`` give the source that reads each input. Calling the listing with a
    scalar returns source for it, and adds the statements that it needs to ``setup`` or, if they
    depend on a varying input, to ``body``.
    """

    def __init__(
        self, prefix: str, steady: Mapping[Real, str], varying: Mapping[Real, str] | None = None
    ) -> None:
        self.setup: list[str] = []
        self.body: list[str] = []
        self._prefix = prefix
        self._steady, self._varying = steady, varying or {}
        self._terms: dict[Variable, Printed] = {}
        self._names: dict[str, str] = {}
        self._in_body: set[Printed] = set()
        self._numbers = itertools.count()

    def __call__(self, scalar: Real) -> str:
        return _source(self._term(scalar) if isinstance(scalar, Variable) else float(scalar))

    def weighted_sum(self, weights: Sequence[str], scalars: Sequence[Real]) -> str:
        """Give source for the sum of weights times scalars, leaving out those that are zero."""
        pairs = zip(weights, map(self, scalars), strict=True)
        return " + ".join(f"{w} * {scalar}" for w, scalar in pairs if scalar != "0.0") or "0.0"

    def store(
        self, targets: Mapping[str, Real], operator: str = "=", *, copy: bool = False
    ) -> None:
        """Add to ``body`` what writes scalars and vectors. If they read their targets, ``copy``."""
        values = {target: pt.as_tensor(value) for target, value in targets.items()}
        terms = [self._term(value) for value in values.values()]
        if copy:
            terms = [self._stored(*pair) for pair in zip(terms, values.values(), strict=True)]
        for (target, value), term in zip(values.items(), terms, strict=True):
            axes = axes_of(value)
            name = self._assign(target, varies=True) if axes else target
            if operator == "=" or term != 0:
                self.body += loops(axes, [f"{cell(name, axes)} {operator} {_source(term)}"])

    def restart(self, varying: Mapping[Real, str]) -> list[str]:
        """Give the body so far, and begin that of another loop, which shares the setup."""
        body, gone = self.body, self._in_body
        self.body, self._in_body, self._varying = [], set(), varying
        self._terms = {x: term for x, term in self._terms.items() if term not in gone}
        self._names = {x: term for x, term in self._names.items() if term not in gone}
        return body

    def _term(self, root: Variable) -> Printed:
        # A loop, not recursion: the graph of a gradient can be thousands of nodes deep.
        pending = [root]
        while pending:
            variable = pending[-1]
            if variable in self._terms:
                pending.pop()
            elif unseen := [x for x in _operands(variable) if x not in self._terms]:
                pending.extend(unseen)
            else:
                self._terms[variable] = self._lower(variable)
        return self._terms[root]

    def _lower(self, variable: Variable) -> Printed:
        if variable in self._steady or variable in self._varying:
            varies = variable not in self._steady
            name = self._assign(
                (self._varying if varies else self._steady)[variable], varies=varies
            )
            return self._note(cell(name, axes_of(variable)), varies=varies)
        if isinstance(variable, Constant):
            return self._constant(variable)
        if variable.owner is None:
            raise UnsupportedOperationError(f"{variable} is not an input of this formula")
        op, operands = variable.owner.op, _operands(variable)
        terms = [self._terms[operand] for operand in operands]
        varies = any(term in self._in_body for term in terms)
        if _name(op) == "Add" and axes_of(variable) and all(map(_is_one_entry, operands)):
            return self._listed(variable, varies=varies)
        if isinstance(op, Elemwise) and not _passes_through(op):
            return self._elementwise(variable, terms, varies=varies)
        first, axes = _source(terms[0]), axes_of(operands[0])
        if isinstance(op, Recurrence):
            return self._fill(
                f"{op} {terms}",
                axes,
                lambda name: recurring(
                    name, first, _source(terms[1]), axes[0], transposed=op.transposed
                ),
                varies=varies,
            )
        if isinstance(op, CAReduce) and len(axes_of(variable)) < len(axes):
            return self._reduced(variable, first, varies=varies)
        if isinstance(op, Window):
            return self._window(variable, first, varies=varies)
        if "{" not in first:
            return terms[0]
        added = variable.ndim - operands[0].ndim
        order = op.new_order if isinstance(op, DimShuffle) else range(-added, operands[0].ndim)
        moved = {old: f"{{{new}}}" for new, old in enumerate(order)}
        return self._note(reindexed(first, operands[0].ndim, moved), varies=varies)

    def _constant(self, variable: Constant) -> Printed:
        data, axes = np.asarray(variable.data, dtype=float), axes_of(variable)
        if not axes or (data == data.flat[0]).all():
            return _number(data.flat[0], variable)
        # As bytes, since Numba would compile a list of numbers one by one.
        table = f"np.frombuffer({data.tobytes()!r}, np.float64).copy().reshape({_shape(axes)})"
        return _typed(cell(self._assign(table, varies=False), axes), variable)

    def _elementwise(self, variable: Variable, terms: list[Printed], *, varies: bool) -> Printed:
        if not any(isinstance(term, str) for term in terms):
            with np.errstate(all="ignore"):
                folded = variable.owner.op.scalar_op.impl(*map(np.asarray, terms))
            return _number(folded, variable)
        if varies:  # what is steady is computed once, before the loop
            terms = [
                self._stored(term, x) if str(term)[0] == "(" and term not in self._in_body else term
                for term, x in zip(terms, variable.owner.inputs, strict=True)
            ]
        name, terms = _simplified(_name(variable.owner.op), terms)
        if name is None:
            return terms[0]
        expression = _expression(name, [_source(term) for term in terms], variable)
        if "{" not in expression:
            return self._assign(expression, varies=varies)
        pattern = self._note(f"({expression})", varies=varies)
        is_cheap = name in _CHEAP and len(pattern) < _LONGEST_PATTERN
        return pattern if is_cheap else self._stored(pattern, variable)

    def _reduced(self, variable: Variable, pattern: str, *, varies: bool) -> str:
        op, (operand,) = variable.owner.op, variable.owner.inputs
        axes, summed = axes_of(operand), range(operand.ndim) if op.axis is None else op.axis
        key = f"{op} {axes} {pattern}"
        if isinstance(op, Max) and not axes_of(variable):
            return self._fill(key, {}, lambda name: maximising(name, pattern, axes), varies=varies)
        if not isinstance(op, Sum):
            raise UnsupportedOperationError(f"{op} cannot be compiled")
        kept = {axis: size for axis, size in axes.items() if axis not in summed}
        return self._fill(
            key,
            axes_of(variable),
            lambda name: summing(cell(name, kept), pattern, axes, summed),
            varies=varies,
        )

    def _listed(self, variable: Variable, *, varies: bool) -> str:
        """Write unlike entries one by one, which compiles far faster than a choice among them."""
        axes, nodes = axes_of(variable), [x.owner for x in variable.owner.inputs]
        listed = [(-node.op.start, _source(self._terms[node.inputs[0]])) for node in nodes]

        def lines(name: str) -> list[str]:
            zeros = loops(axes, [f"{cell(name, axes)} = 0.0"])
            return zeros + [f"{name}[{place}] += {term}" for place, term in listed]

        return self._fill(f"{axes} {listed}", axes, lines, varies=varies)

    def _window(self, variable: Variable, pattern: str, *, varies: bool) -> str:
        op, (operand,) = variable.owner.op, variable.owner.inputs
        axis, size, length = operand.ndim - 1, operand.type.shape[-1], op.length or 1
        index = f"({{{axis}}} + {op.start})" if length > 1 else str(op.start)
        pattern = reindexed(pattern, operand.ndim, {axis: index})
        if op.start < 0 or op.start + length > size:
            inside = f"0 <= {index} < {size}" if size > 1 else f"{index} == 0"
            pattern = f"({pattern} if {inside} else 0.0)"
        if "{" not in pattern:
            return self._assign(pattern, varies=varies)
        return self._note(pattern, varies=varies)

    def _stored(self, term: Printed, variable: Variable) -> Printed:
        """Compute the entries of a pattern into an array of their own."""
        axes, varies = axes_of(variable, str(term)), term in self._in_body
        if not axes:
            return term
        array = self._fill(
            f"{axes} {term}",
            axes,
            lambda name: loops(axes, [f"{cell(name, axes)} = {term}"]),
            varies=varies,
        )
        return self._note(_typed(array, variable), varies=varies)

    def _assign(self, expression: str, *, varies: bool) -> str:
        return self._fill(expression, {}, lambda name: [f"{name} = {expression}"], varies=varies)

    def _fill(
        self, key: str, axes: Axes, lines: Callable[[str], list[str]], *, varies: bool
    ) -> str:
        """Print, once for each key, the lines that fill a new scalar or array."""
        if key not in self._names:
            name = f"{self._prefix}{next(self._numbers)}"
            if axes:
                self.setup.append(f"{name} = np.empty({_shape(axes)})")
            (self.body if varies else self.setup).extend(lines(name))
            self._names[key] = self._note(cell(name, axes), varies=varies)
        return self._names[key]

    def _note(self, term: str, *, varies: bool) -> str:
        if varies:
            self._in_body.add(term)
        return term


def interpret(formula: Callable[..., Real], arguments: Sequence[Array]) -> Array:
    """Run a formula's printed form at each point of ``arguments``, without compiling it."""
    inputs = pt.tensor(dtype="float64", shape=(len(arguments) + 1,))  # a vector, however few
    code = Listing("v", {inputs: "x"})
    result = code(formula(*entries(inputs)[:-1]))
    program = compile("\n".join([*code.setup, f"result = {result}"]), "formula", "exec")
    results = []
    for point in zip(*arguments, strict=True):
        names = vars(special) | {"x": point}
        try:
            exec(program, names)
        except (ArithmeticError, ValueError):  # compiled code would give NaN or infinity
            names["result"] = math.nan
        results.append(names["result"])
    return np.array(results, dtype=float)


def operation(variable: Variable) -> str:
    """Name the elementwise operation that makes a variable, if one does."""
    node = variable.owner
    return _name(node.op) if node and isinstance(node.op, Elemwise) else ""


def _name(op: Op) -> str:
    return type(op.scalar_op if isinstance(op, Elemwise) else op).__name__.removeprefix("Scalar")


def _passes_through(op: Op) -> bool:
    """Tell the operations that leave a scalar as it is."""
    return isinstance(op, CAReduce | CheckAndRaise | DimShuffle) or _name(op) in (
        "Alloc",
        "Identity",
        "Second",
        "SpecifyShape",
    )


def _is_one_entry(variable: Variable) -> bool:
    """Tell a vector that is one scalar among zeros."""
    node = variable.owner
    return bool(node) and isinstance(node.op, Window) and node.inputs[0].type.shape == (1,)


def _operands(variable: Variable) -> list[Variable]:
    """List the variables whose values matter: not the conditions of a check, nor a mere shape."""
    if variable.owner is None:
        return []
    op, inputs = variable.owner.op, variable.owner.inputs
    if _passes_through(op):
        return [inputs[1 if _name(op) == "Second" else 0]]
    if not isinstance(op, Elemwise | Recurrence | Window):
        raise UnsupportedOperationError(f"{op} is not an elementwise operation")
    return list(inputs)


def _simplified(name: str, terms: list[Printed]) -> tuple[str | None, list[Printed]]:
    """Drop the zeros and ones that gradients are full of. No name means the first term as it is."""
    if name == "Mul" and 0 in terms:
        return None, [0.0]
    if name in ("Add", "Mul"):
        terms = [term for term in terms if term != (0 if name == "Add" else 1)]
        return (name if len(terms) > 1 else None), terms
    if name == "Pow" and terms[1] in (1, 2, 0.5):
        powers: dict[Printed, str | None] = {1: None, 2: "Sqr", 0.5: "Sqrt"}
        return powers[terms[1]], terms[:1]
    if name == "Switch" and not isinstance(terms[0], str):
        return None, [terms[1] if terms[0] else terms[2]]
    return name, terms


def _expression(name: str, operands: list[str], result: Variable) -> str:
    if name == "Cast":
        return f"{operands[0]} != 0" if result.dtype == "bool" else f"1.0 * {operands[0]}"
    if name == "Add" and result.dtype == "bool":  # as in NumPy
        name = "OR"
    if name in _JOINED:
        return _JOINED[name].join(operands)
    if name not in _FORMS:
        raise UnsupportedOperationError(f"the function {name} cannot be compiled")
    return _FORMS[name].format(*operands)


def _shape(axes: Axes) -> tuple[int, ...]:
    return tuple(axes.values())


def _typed(pattern: str, variable: Variable) -> str:
    """Read an entry of an array, which always holds doubles."""
    return f"({pattern} != 0)" if variable.dtype == "bool" else pattern


def _number(value: Array | float, variable: Variable) -> float | bool:
    return bool(value) if variable.dtype == "bool" else float(value)


def _source(term: Printed) -> str:
    if isinstance(term, str | bool):
        return str(term)
    text = repr(term + 0.0) if math.isfinite(term) else str(term).replace("inf", "math.inf")
    return "math.nan" if math.isnan(term) else f"({text})" if term < 0 else text
