"""Time values of affine models, by Fourier inversion on a grid that checks itself.

With f(z) = E[(S/F)^z] and k the log strike, Lewis's (2001) formula gives the difference from a
Black price with generating function b as

    exp(k/2) / pi * integral over u > 0 of Re[exp(-iuk) (b - f)(1/2 + iu)] / (u^2 + 1/4).

Taking the difference removes the poles, so the trapezoid rule converges geometrically. Its two
errors are both measured: the integrand that is left at the end of the grid, and the difference at
half the period 2 pi / step, which folds back onto every strike.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesvol._typing import Array, Real
from bayesvol.engine.dynamics import Dynamics, Measure, State
from bayesvol.engine.threads import batches, thread_map
from bayesvol.pricing import black

TOLERANCE = 1e-9  # per unit of forward

_DRAWS_PER_BATCH = 64
_GROWTH = 1.4
_LONGEST_PERIOD = 110.0  # the difference is under exp(-|k|/2) whatever the model
_MOST_NODES = 2**17
_FOLD_PROBES = np.array([-0.48, -0.45, 0.45, 0.48, 0.5])


class NoIntegralError(ArithmeticError):
    """The generating function is not that of a proper law."""


@dataclass(frozen=True)
class _Grid:
    """The period in standard deviations of the log return, and the reach in their inverse."""

    period: float = 24.0
    reach: float = 8.0


def is_affine(dynamics: Dynamics, measure: Measure, values: Array) -> bool:
    """Tell whether the model has a generating function under this measure."""
    p, loadings = dynamics.layout.name_values(values), (0.0,) * len(dynamics.layout.states)
    return dynamics.moment_step(p, 0.5, loadings, measure) is not None


def time_values(
    dynamics: Dynamics,
    measure: Measure,
    values: Array,
    states: Array,
    days: Array,
    log_strike: Array,
) -> Array:
    """Price ``[draw, option]`` from ``values[draw, value]`` and ``states[draw, state]``."""
    result = np.empty((len(values), len(days)))
    # Maturities within a factor of two share a grid, and one pass of the recursion.
    octaves = np.floor(np.log2(days))
    for octave in np.unique(octaves):
        chosen = octaves == octave
        inversion = _Inversion(dynamics, measure, values, states, days[chosen], log_strike[chosen])
        result[:, chosen] = inversion.run()
    return result


@dataclass
class _Inversion:
    dynamics: Dynamics
    measure: Measure
    values: Array
    states: Array
    days: Array
    log_strike: Array

    def run(self) -> Array:
        """Let the first draw size the grid; each batch then widens it if it must."""
        grid = self._refine(slice(0, 1), _Grid())[1]
        parts = batches(len(self.values), _DRAWS_PER_BATCH)
        return np.concatenate(list(thread_map(lambda part: self._refine(part, grid)[0], parts)))

    def _log_moments(self, batch: slice, z: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, for each maturity, which options have it and ``log f[draw, z]``."""
        p = self.dynamics.layout.name_values(self.values[batch].T[..., None])
        states = self.states[batch].T[..., None]
        level: Real = 0.0
        loadings: State = (0.0,) * len(states)
        for day in range(1, self.days.max() + 1):
            moments = self.dynamics.moment_step(p, z, loadings, self.measure)
            assert moments is not None, "callers check is_affine"
            level, loadings = level + moments[0], moments[1]
            if (expiring := self.days == day).any():
                yield expiring, level + sum(map(np.multiply, loadings, states))

    def _refine(self, batch: slice, grid: _Grid) -> tuple[Array, _Grid]:
        with np.errstate(all="ignore"):
            # The Black variance that agrees with the model at z = 1/2.
            variances = np.array([-8 * f for _, f in self._log_moments(batch, np.array([0.5]))])
            while (variances > 0).all():
                period = min(grid.period * math.sqrt(variances.max()), _LONGEST_PERIOD)
                nodes = grid.reach / math.sqrt(variances.min()) * period / (2 * math.pi)
                if not nodes < _MOST_NODES:
                    break
                result, tail, fold = self._integrate(batch, variances, period, int(nodes) + 8)
                if not np.isfinite(result).all():
                    break
                if not tail < TOLERANCE:
                    grid = replace(grid, reach=grid.reach * _GROWTH)
                elif not fold < TOLERANCE and period < _LONGEST_PERIOD:
                    grid = replace(grid, period=grid.period * _GROWTH)
                else:
                    return result, grid
        raise NoIntegralError(
            "The Fourier integral does not converge, because these parameters let the variance "
            "fall to zero or below."
        )

    def _integrate(
        self, batch: slice, variances: Array, period: float, nodes: int
    ) -> tuple[Array, float, float]:
        step = 2 * math.pi / period
        u = step * np.arange(nodes)
        result = np.empty((variances.shape[1], len(self.days)))
        tails, folds = [], []
        moments = self._log_moments(batch, 0.5 + 1j * u)
        for variance, (expiring, log_f) in zip(variances, moments, strict=True):
            integrand = (np.exp(-variance * (u * u + 0.25) / 2) - np.exp(log_f)) / (u * u + 0.25)
            k = self.log_strike[expiring]
            waves = np.exp(-1j * np.outer(u, np.append(k, period * _FOLD_PROBES)))
            # The integrand is zero at u = 0, so the first node needs no half weight.
            integral = step / math.pi * np.einsum("du,uk->dk", integrand, waves).real
            correction = np.where(np.abs(k) < period / 2, np.exp(k / 2) * integral[:, : len(k)], 0)
            value = black.time_value(k, np.sqrt(variance)) + correction
            result[:, expiring] = np.clip(value, 0, np.exp(np.minimum(k, 0)))
            tails.append(np.abs(integrand[:, -3:]).max() * u[-1] / math.pi)
            folds.append(np.abs(integral[:, len(k) :]).max())
        return result, np.max(tails), np.max(folds)
