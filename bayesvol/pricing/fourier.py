"""Time values of affine models, by Fourier inversion on a grid that checks itself.

With f(z) = E[(S/F)^z] and k the log strike, Lewis's (2001) formula gives the difference from a
Black price with generating function b as

    exp(k/2) / pi * integral over u > 0 of Re[exp(-iuk) (b - f)(1/2 + iu)] / (u^2 + 1/4).

Taking the difference removes the poles. On each of some panels of u, the rest is a polynomial whose
product with the wave has an exact integral, as in Filon's method. So the nodes do not depend on the
strikes, and one pass of the recursion serves every strike, maturity and date. Both errors are
measured: the polynomials' last coefficients, and the integrand that is left at the end.
"""

import functools
import math

import numpy as np
from numpy.polynomial import legendre

from bayesvol._limits import check_memory
from bayesvol._typing import Array
from bayesvol.engine.dynamics import Dynamics, Measure
from bayesvol.engine.moments import recursion_module
from bayesvol.engine.quote_kernels import LANES
from bayesvol.engine.threads import batches, thread_map
from bayesvol.pricing import black

TOLERANCE = 1e-9  # per unit of forward
MOST_PANELS = 500

_DRAWS_PER_BATCH = 32
_DRAWS_TO_SIZE_THE_GRID = 8
_MARGIN = 10  # by which those draws must beat the tolerance, so that the others seldom miss it
_MOST_GROWTH = 1e5
_RATIO = 3.0  # of a new panel's ends
_NODES, _NODE_WEIGHTS = legendre.leggauss(LANES)
# Turns a panel's values into the coefficients of Legendre's polynomials.
_EXPANSION = (legendre.legvander(_NODES, LANES - 1) * _NODE_WEIGHTS[:, None]).T
_EXPANSION *= np.arange(LANES)[:, None] + 0.5


class NoIntegralError(ArithmeticError):
    """The generating function is not that of a proper law."""

    def __init__(self) -> None:
        super().__init__(
            "The Fourier integral does not converge, because these parameters let the variance "
            "fall to zero or below."
        )


class Inversion:
    """Prices fixed options for any draws. Each starts from the state that ``origins`` numbers.

    Its arrays hold the options in the ``order`` of their origin and maturity.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        measure: Measure,
        options: tuple[Array, Array, Array],
        tolerance: float,
        most_panels: int,
    ) -> None:
        """Take the options' origins, days and log strikes."""
        origins, days, log_strike = options
        check_memory(4 * LANES, days=days.max())
        self._module, self._tolerance = recursion_module(dynamics, measure), tolerance
        self._most_panels = most_panels
        self.order = np.lexsort([days, origins])
        keys, self._firsts = np.unique(np.c_[origins, days][self.order], axis=0, return_index=True)
        (self._origins, self._days), self._log_strike = keys.T, log_strike[self.order]
        self._counts = np.diff(self._firsts, append=len(days))
        self._variances = self._edges = self._reaches = np.empty(0)

    def time_values(self, values: Array, states: Array) -> Array:
        """Price ``[draw, option]`` from ``values[draw, value]`` and ``states[draw, origin, :]``."""
        values, states = np.ascontiguousarray(values), np.ascontiguousarray(states.swapaxes(1, 2))
        if not len(self._edges):
            self._start(values[0], states[0])
        if len(values) > _DRAWS_PER_BATCH:
            few = slice(None, None, len(values) // _DRAWS_TO_SIZE_THE_GRID)
            self._refine(values[few].copy(), states[few].copy(), self._tolerance / _MARGIN)
        return self._as_given(self._refine(values, states, self._tolerance))

    @property
    def panels(self) -> int:
        return len(self._edges) - 1

    def as_it_stands(self, values: Array, states: Array) -> Array:
        """Price on the grid as it is now, however large its errors."""
        arrays = np.ascontiguousarray(values), np.ascontiguousarray(states.swapaxes(1, 2))
        return self._as_given(self._run(*arrays)[0])

    def _as_given(self, found: Array) -> Array:
        result = np.empty_like(found)
        result[:, self.order] = found.clip(0, np.exp(np.minimum(self._log_strike, 0)))
        return result

    def _start(self, values: Array, states: Array) -> None:
        """Size the grid by the Black variances that agree with one draw at z = 1/2."""
        starts = np.array([0, self._days.max() + 1])
        coefficients = self._module.mgf_coefficients(values, np.zeros(LANES), starts)
        level, *loadings = coefficients.reshape(starts[1], -1, 2 * LANES)[self._days, :, 0].T
        variances = -8 * (level + (np.array(loadings) * states[:, self._origins]).sum(axis=0))
        if not (variances > 0).all() or not np.isfinite(variances).all():
            raise NoIntegralError
        self._variances = variances
        self._lay_out(np.array([0, 1 / math.sqrt(variances.max())]), 8 / np.sqrt(variances))

    def _refine(self, values: Array, states: Array, tolerance: float) -> Array:
        """Split rough panels and lengthen short integrals until every draw is within tolerance."""
        before = self._edges, self._reaches
        while True:
            result, tails, roughness = self._run(values, states)
            edges, is_short = self._edges, tails > tolerance
            is_rough = roughness * np.diff(edges) / 10 > tolerance
            if not is_short.any() and not is_rough.any():
                return result
            is_endless = (self._reaches * np.sqrt(self._variances)).max() > _MOST_GROWTH
            if not np.isfinite(roughness).all() or len(edges) > self._most_panels or is_endless:
                if self._edges is not before[0]:
                    self._lay_out(*before)
                raise NoIntegralError
            ends = edges[np.searchsorted(edges, self._reaches)]
            middles = (edges[1:] + edges[:-1])[is_rough] / 2
            self._lay_out(np.union1d(edges, middles), np.where(is_short, 1.3 * ends, self._reaches))

    def _run(self, values: Array, states: Array) -> tuple[Array, Array, Array]:
        out, tests = np.empty((len(values), len(self.order))), _EXPANSION[-2:].copy()

        def one_batch(part: slice) -> tuple[Array, Array]:
            errors = np.zeros(len(self._days)), np.zeros(len(self._edges) - 1)
            arguments = self.grid, self._variances, tests, out[part], *errors
            self._module.price(values[part], states[part], *arguments)
            return errors

        found = thread_map(one_batch, batches(len(values), _DRAWS_PER_BATCH))
        tails, roughness = (np.max(errors, axis=0) for errors in zip(*found, strict=True))
        return out, tails, roughness

    def _lay_out(self, edges: Array, reaches: Array) -> None:
        """Make the grid that ``quote_kernels`` describes, for integrals up to ``reaches``."""
        while edges[-1] < reaches.max():
            edges = np.append(edges, _RATIO * edges[-1])
        self._edges, self._reaches = edges, reaches
        centres, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        nodes, panels = centres[:, None] + halves[:, None] * _NODES, np.searchsorted(edges, reaches)
        longest = [self._days[panels > panel].max(initial=0) for panel in range(len(nodes))]
        k, variances = self._log_strike, np.repeat(self._variances, self._counts)
        own_panels = np.repeat(panels, self._counts)
        places = np.append(0, np.cumsum(2 * LANES * own_panels))
        bases, weights = black.time_value(k, np.sqrt(variances)), np.empty(places[-1])
        for panel, (centre, half) in enumerate(zip(centres, halves, strict=True)):
            (these,), poles = np.nonzero(own_panels > panel), nodes[panel] ** 2 + 0.25
            factor = half / math.pi * np.exp(k[these] * (0.5 - 1j * centre))
            waves = factor[:, None] * (_wave_integrals(half * k[these]) @ _EXPANSION) / poles
            bases[these] += (waves.real * np.exp(-np.outer(variances[these], poles) / 2)).sum(1)
            cells = (places[these] + panel * LANES)[:, None] + np.arange(LANES)
            weights[cells] = -waves.real
            weights[cells + LANES * own_panels[these, None]] = waves.imag
        firsts = np.append(self._firsts, len(k))
        closed = (np.append(x, 0) for x in (self._days, self._origins, panels))
        groups = np.column_stack([*closed, firsts, places[firsts]]).astype(np.int64)
        starts = np.append(0, np.cumsum(np.add(longest, 1))).astype(np.int64)
        self.grid = nodes.ravel(), starts, groups, bases, weights


@functools.cache
def _fine_rule() -> tuple[Array, Array]:
    points, weights = legendre.leggauss(3 * LANES)
    return points, legendre.legvander(points, LANES - 1) * weights[:, None]


def _wave_integrals(frequencies: Array) -> Array:
    """Integrate exp(-i frequency x) times each Legendre polynomial, from -1 to 1.

    That is 2 (-i)^n times a spherical Bessel function, whose recurrence is stable below the
    frequency. SciPy's takes ten times as long.
    """
    result, (points, rule) = np.empty((len(frequencies), LANES), complex), _fine_rule()
    is_slow = np.abs(frequencies) <= LANES
    result[is_slow] = np.exp(-1j * np.outer(frequencies[is_slow], points)) @ rule
    fast = frequencies[~is_slow]
    before, bessel = np.cos(fast) / fast, np.sin(fast) / fast
    for order in range(LANES):
        result[~is_slow, order] = 2 * (-1j) ** order * bessel
        before, bessel = bessel, (2 * order + 1) / fast * bessel - before
    return result
