"""Fingerprints of formulas, taken without PyTensor.

A formula may read anything: an option, a global, a closure. So it is run on numbers that only note
what is done to them. Two formulas that do the same, with the same constants, can share a kernel.
"""

import enum
import functools
import hashlib
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from bayesvol._typing import Real

Symbols: TypeAlias = Callable[[Iterable[str]], tuple[Real, ...]]  # makes a scalar for each name


class Unknown(enum.Enum):
    """Stands for the fingerprint of formulas that did something which cannot be noted."""

    FORMULAS = enum.auto()


def fingerprint(formulas: Callable[[Symbols], object]) -> str | Unknown:
    """Hash all that ``formulas(symbols)`` does, and what it gives: scalars and text, nested.

    Take it just before the printing that it stands for, since what a formula reads may change.
    """
    tape = Tape()
    try:
        tape.note("result", formulas(tape.symbols))
    except Exception:  # if the formulas are at fault, printing them will say how
        return Unknown.FORMULAS
    return hashlib.sha256("\n".join(tape.lines).encode()).hexdigest()


class Tape:
    """A list of operations. It has a function of any name, as the library of ``maths``."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def symbols(self, names: Iterable[str]) -> tuple["Recorded", ...]:
        return tuple(self.note("input", name) for name in names)

    def note(self, operation: str, *operands: object) -> "Recorded":
        self.lines.append(operation + self._text(operands))
        return Recorded(self, len(self.lines))

    def __getattr__(self, name: str) -> Callable[..., "Recorded"]:
        return functools.partial(self.note, name)

    def _text(self, value: object) -> str:
        if isinstance(value, Recorded) and value.tape is self:
            return f"#{value.place}"
        if isinstance(value, tuple | list | dict):
            items = value.items() if isinstance(value, dict) else value
            return f"({', '.join(map(self._text, items))})"
        if value is None or type(value) in (bool, int, float, str):
            return repr(value)
        if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biuf":
            return f"{value.dtype}{value.shape}{value.tobytes().hex()}"
        raise TypeError(f"a {type(value).__name__} cannot be noted")


def _is_scalar(value: object) -> bool:
    return isinstance(value, Recorded | int | float | np.generic | np.ndarray) and not getattr(
        value, "ndim", 0
    )


class Recorded:
    """A scalar that notes each operation on its tape. As on a symbol, ``==`` is no operation."""

    __slots__ = ("place", "tape")

    def __init__(self, tape: Tape, place: int) -> None:
        self.tape, self.place = tape, place

    def __bool__(self) -> bool:
        raise TypeError("a recorded number is neither true nor false")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Real, **how: Real) -> Real:
        is_plain = method == "__call__" and not how and getattr(np, ufunc.__name__, None) is ufunc
        if not (is_plain and all(map(_is_scalar, operands))):
            return NotImplemented
        return self.tape.note(f"numpy.{ufunc.__name__}", *operands)


def _operator(name: str) -> Callable[..., Real]:
    def operate(self: Recorded, *others: Real) -> Real:
        is_known = all(map(_is_scalar, others))  # a vector or a pair does the operation itself
        return self.tape.note(name, self, *others) if is_known else NotImplemented

    return operate


_BINARY = ("add", "sub", "mul", "truediv", "pow", "and", "or")
_UNREFLECTED = ("lt", "le", "gt", "ge", "neg", "abs", "invert")
for _name in (*_BINARY, *(f"r{x}" for x in _BINARY), *_UNREFLECTED):
    setattr(Recorded, f"__{_name}__", _operator(f"__{_name}__"))


def tape_of(*values: object) -> Tape | None:
    """Give the tape, if any of the values is recorded."""
    for value in values:
        if isinstance(value, Recorded):
            return value.tape
    return None
