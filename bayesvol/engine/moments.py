"""The generating function of an affine model, compiled from ``log_mgf_step``, and its adjoint.

It runs at z = 1/2 + iu, on panels of ``LANES`` values of u. ``mgf_coefficients`` holds each
panel's days in turn: the real and the imaginary part of the level, and then of each loading.
"""

import functools
from dataclasses import dataclass
from types import ModuleType

from bayesvol._typing import Real
from bayesvol.engine import maths
from bayesvol.engine.cache import load_module
from bayesvol.engine.dynamics import Dynamics, Measure
from bayesvol.engine.lowering import Listing, block, derivatives, indexed, symbols
from bayesvol.engine.quote_kernels import LANES
from bayesvol.engine.recursion import filter_module, likelihood_module, pullback_module

_RECURSION = """
from bayesvol.engine.quote_kernels import invert


@fast
def mgf_coefficients(values, nodes, starts):
    coefficients = np.empty(starts[-1] * {width})
    {setup}
    for panel in range(len(starts) - 1):
        u = nodes[panel * {lanes} :]
        for cell in range({width}):
            coefficients[starts[panel] * {width} + cell] = 0.0
        for t in range(starts[panel], starts[panel + 1] - 1):
            today = coefficients[t * {width} :]
            for lane in range({lanes}):
                {body}
                {store}
    return coefficients


@fast
def price(all_values, states, grid, variances, tests, out, tails, roughness):
    for draw in range(len(all_values)):
        coefficients = mgf_coefficients(all_values[draw], grid[0], grid[1])
        invert(coefficients, states[draw], grid, variances, tests, out[draw], tails, roughness)
"""

_LIKELIHOOD = """
from bayesvol.engine.quote_kernels import quote_densities, unpack
from {recursion} import mgf_coefficients
from {filter} import filter_states
from {pullback} import pullback
{import_series}


@fast
def pull(values, nodes, starts, coefficients, cotangent):
    {setup}
    {sums} = {zeros}
    for panel in range(len(starts) - 1):
        u = nodes[panel * {lanes} :]
        for t in range(starts[panel + 1] - 2, starts[panel] - 1, -1):
            today, pulled = coefficients[t * {width} :], cotangent[t * {width} :]
            for lane in range({lanes}):
                {body}
                {store}
    return np.array([{sums}])


@fast
def by_date(values, series, packed):
    grid, quotes = unpack(packed)
    states = filter_states(values, series)
    coefficients = mgf_coefficients(values, grid[0], grid[1])
    found = quote_densities(coefficients, states, grid, quotes, values[{own}], {common})
    densities, on_coefficients, on_states, on_own, on_common = found
    gradient = pullback(values, series, states, on_states)[0]
    for i, slope in enumerate(pull(values, grid[0], grid[1], coefficients, on_coefficients)):
        gradient[i] += slope
    gradient[{own}] += on_own
    {pull_common}
    return densities, gradient


@fast
def log_likelihood(values, series, packed):
    densities, gradient = by_date(values, series, packed)
    total, slopes = {series_part}
    for i in range(len(gradient)):
        gradient[i] += slopes[i]
    return total + densities.sum(), gradient
"""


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


class _Day:
    """One day of the recursion as symbols."""

    def __init__(self, dynamics: Dynamics, measure: Measure) -> None:
        layout = dynamics.layout
        self.values, (u,) = symbols(layout.values), symbols(["u"])
        self.parts = symbols(["part"] * 2 * (1 + len(layout.states)))
        level, *loadings = map(Pair, self.parts[::2], self.parts[1::2])
        p = layout.name_values(self.values)
        found = dynamics.log_mgf_step(p, Pair(0.5, u), tuple(loadings), measure)
        assert found is not None, "callers check is_affine"
        pairs = map(Pair.of, (level + found[0], *found[1]))
        self.following = [part for pair in pairs for part in (pair.real, pair.imag)]
        self.reads = {u: "u[lane]"} | dict(zip(self.parts, self.cells("today"), strict=True))
        self.sizes = {"lanes": LANES, "width": LANES * len(self.parts)}

    def cells(self, array: str, days_on: int = 0) -> list[str]:
        first = days_on * len(self.parts)
        return [f"{array}[{(first + i) * LANES} + lane]" for i in range(len(self.parts))]

    def listing(self, reads: dict[Real, str]) -> Listing:
        return Listing("m", indexed("values", self.values), self.reads | reads)


@functools.cache
def recursion_module(dynamics: Dynamics, measure: Measure) -> ModuleType:
    """Load ``mgf_coefficients``, and ``price``, which inverts them for each draw."""
    day = _Day(dynamics, measure)
    code = day.listing({})
    pairs = zip(day.cells("today", 1), day.following, strict=True)
    store = block([f"{cell} = {code(value)}" for cell, value in pairs], 4)
    printed = {"setup": block(code.setup, 1), "body": block(code.body, 4), "store": store}
    return load_module(_RECURSION.format(**printed, **day.sizes))


@functools.cache
def quote_likelihood_module(
    dynamics: Dynamics, measure: Measure, own: str, common: str | None, joint: bool
) -> ModuleType:
    """Load the ``log_likelihood`` of option quotes and, if ``joint``, of the series too.

    ``own`` and ``common`` name the sds of a quote's own error, and of the one that its date shares.
    """
    day, names = _Day(dynamics, measure), dynamics.layout.parameters
    weights = symbols(["weight"] * len(day.parts))
    code = day.listing(dict(zip(weights, day.cells("pulled", 1), strict=True)))
    chained = sum(weight * value for weight, value in zip(weights, day.following, strict=True))
    sums = [f"sum{i}" for i in range(len(names))]
    slopes = derivatives(chained, [*day.values[: len(names)], *day.parts])
    pairs = zip(sums + day.cells("pulled"), slopes, strict=True)
    store = block([f"{target} += {code(slope)}" for target, slope in pairs], 4)
    series = likelihood_module(dynamics).__name__ if joint else None
    source = _LIKELIHOOD.format(
        recursion=recursion_module(dynamics, measure).__name__,
        filter=filter_module(dynamics).__name__,
        pullback=pullback_module(dynamics).__name__,
        import_series=f"from {series} import log_likelihood as of_series" if joint else "",
        series_part="of_series(values, series, packed[:0])" if joint else "0.0, 0.0 * gradient",
        setup=block(code.setup, 1),
        body=block(code.body, 4),
        store=store,
        sums=", ".join(sums),
        zeros=", ".join(["0.0"] * len(sums)),
        own=names.index(own),
        common=f"values[{names.index(common)}]" if common else "0.0",
        pull_common=f"gradient[{names.index(common)}] += on_common" if common else "",
        **day.sizes,
    )
    return load_module(source)
