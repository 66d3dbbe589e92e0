"""The generating function of an affine model, compiled from ``log_mgf_step``, and its adjoint.

It runs at z = 1/2 + iu, on panels of ``LANES`` values of u. ``mgf_coefficients`` holds each
panel's days in turn: the real and the imaginary part of the level, and then of each loading.
"""

import functools
from dataclasses import dataclass
from types import ModuleType

from bayesvol._typing import Real
from bayesvol.engine import maths, printers
from bayesvol.engine.cache import load_keyed
from bayesvol.engine.dynamics import Dynamics, Measure
from bayesvol.engine.recording import Symbols, fingerprint
from bayesvol.engine.recursion import filter_module, likelihood_module, pullback_module


@dataclass(frozen=True, eq=False)
class Pair:
    """A complex number as two real ones, which PyTensor can differentiate and loops vectorise."""

    real: Real
    imag: Real

    __array_ufunc__ = None  # so that NumPy's numbers leave the operation to this class

    @classmethod
    def of(cls, value: Real) -> "Pair":
        return value if isinstance(value, Pair) else cls(value, 0.0)

    def __add__(self, other: Real) -> "Pair":
        if not isinstance(other, Pair):
            return Pair(self.real + other, self.imag)
        return Pair(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: Real) -> "Pair":
        if not isinstance(other, Pair):
            return Pair(self.real * other, self.imag * other)
        return Pair(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Pair":
        return Pair(-self.real, -self.imag)

    def __sub__(self, other: Real) -> "Pair":
        return self + -other

    def __rsub__(self, other: Real) -> "Pair":
        return -self + other

    def __truediv__(self, other: Real) -> "Pair":
        return self * (other._reciprocal() if isinstance(other, Pair) else 1 / other)

    def __rtruediv__(self, other: Real) -> "Pair":
        return self._reciprocal() * other

    def _norm(self) -> Real:
        return self.real * self.real + self.imag * self.imag

    def _reciprocal(self) -> "Pair":
        return Pair(self.real, -self.imag) * (1 / self._norm())

    def principal_log(self) -> "Pair":
        return Pair(0.5 * maths.log(self._norm()), maths.arctan2(self.imag, self.real))

    def principal_root(self) -> "Pair":
        real = maths.sqrt(0.5 * (maths.sqrt(self._norm()) + self.real))
        return Pair(real, 0.5 * self.imag / real)


def one_day(dynamics: Dynamics, measure: Measure, symbols: Symbols) -> tuple[Real, ...]:
    """Give symbols for the values, for u and for a day's coefficients, and then the next day's."""
    layout = dynamics.layout
    values, (u,) = symbols(layout.values), symbols(["u"])
    parts = symbols(["part"] * 2 * (1 + len(layout.states)))
    level, *loadings = map(Pair, parts[::2], parts[1::2])
    p = layout.name_values(values)
    found = dynamics.log_mgf_step(p, Pair(0.5, u), tuple(loadings), measure)
    assert found is not None, "callers check is_affine"
    pairs = map(Pair.of, (level + found[0], *found[1]))
    return values, u, parts, [part for pair in pairs for part in (pair.real, pair.imag)]


@functools.cache
def recursion_module(dynamics: Dynamics, measure: Measure) -> ModuleType:
    """Load ``mgf_coefficients``, and ``price``, which inverts them for each draw."""
    key = "moments", fingerprint(functools.partial(one_day, dynamics, measure))
    return load_keyed(key, lambda: printers.moments.recursion(dynamics, measure))


@functools.cache
def quote_likelihood_module(
    dynamics: Dynamics, measure: Measure, own: str, common: str | None, joint: bool
) -> ModuleType:
    """Load the ``log_likelihood`` of option quotes and, if ``joint``, of the series too.

    ``own`` and ``common`` name the sds of a quote's own error, and of the one that its date shares.
    """
    modules = {
        "recursion": recursion_module(dynamics, measure).__name__,
        "filter": filter_module(dynamics).__name__,
        "pullback": pullback_module(dynamics).__name__,
    } | ({"series": likelihood_module(dynamics).__name__} if joint else {})
    formulas = fingerprint(functools.partial(one_day, dynamics, measure))
    key = "quotes", formulas, dynamics.layout.parameters, own, common, *modules.values()
    return load_keyed(
        key, lambda: printers.moments.likelihood(dynamics, measure, own, common, modules)
    )
