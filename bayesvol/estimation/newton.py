"""Constrained quasi-Newton steps. They are quick on a tame likelihood, and give up on others."""

import numpy as np
import scipy.optimize
from scipy.linalg import lapack

from bayesvol._typing import Array
from bayesvol.engine import recursion
from bayesvol.estimation.problem import ON_BOUND, Problem

_STEPS_FROM_AFAR, _STALE_AFTER = 40, 10
_ALL_BUT_THERE = 1e-8  # a gain in log-likelihood
# Rival peaks come with many or loosely told parameters, with a variance that hardly moves, and with
# days that outweigh the rest. A curvature of 100 is a standard error of a tenth of a unit.
_FEWEST_ROWS = 1000
_MOST_PARAMETERS, _LEAST_CURVATURE, _LEAST_GAIN, _WORST_DAY = 8, 100, 100, 30


class Ascent:
    """A point that climbs, with an estimate of the ``curvature`` that each step improves."""

    def __init__(self, problem: Problem, x: Array, curvature: Array | None = None) -> None:
        self._problem, self.curvature = problem, curvature
        ends = np.concatenate([problem.lower, -problem.upper])
        kept, unit = np.isfinite(ends), np.eye(len(x))
        self._bounds, self._ends = np.concatenate([unit, -unit])[kept], ends[kept]
        self.x, self._slacks = self._admitted(x)
        self.loglik, self._gradient = problem.loglik(self.x)
        self._normals = np.concatenate([self._bounds, problem.slack_gradients(self.x)])

    @property
    def _rooms(self) -> Array:
        return np.concatenate([self._bounds @ self.x - self._ends, self._slacks])

    @property
    def is_on_bound(self) -> bool:
        return bool((self._rooms < ON_BOUND).any())

    def climb(self, tolerance: float, steps: int) -> bool:
        """Go on until a step promises less than ``tolerance``; say if that came."""
        gain = 0.0
        for count in range(steps if self.loglik > -np.inf else 0):
            rooms = self._rooms
            if self.curvature is None or (gain > _ALL_BUT_THERE and not count % _STALE_AFTER):
                self.curvature = self.measured()
            factor, fault = lapack.dpotrf(self.curvature)
            if fault or not np.isfinite(factor).all():
                return False
            root = lapack.dtrtri(factor)[0]
            step, gain = _constrained_step(root, self._gradient, self._normals, rooms)
            if gain < tolerance and rooms.min(initial=0) > -ON_BOUND:
                return True
            if not self._take(step, gain):
                return False
        return False

    def _take(self, step: Array, gain: float) -> bool:
        for share in (1.0, 0.4, 0.1, 0.01):
            trial, slacks = self._admitted(self.x + share * step)
            loglik, gradient = self._problem.loglik(trial)
            if (
                loglik - self.loglik > 0.01 * share * gain - 1e-9
                and slacks.min(initial=0) > -ON_BOUND
            ):
                break
        else:
            return False
        normals = self._normals
        if (slacks < 1e-3).any() or gain > 1:  # constraints may be curved
            self._normals = np.concatenate([self._bounds, self._problem.slack_gradients(trial)])
        change = self._gradient - gradient
        if (is_held := slacks < ON_BOUND).any():  # a step along such a constraint must turn
            old, new = (x[len(self._bounds) :][is_held] for x in (normals, self._normals))
            change += (old - new).T @ np.linalg.lstsq(new.T, -gradient)[0].clip(0)
        self._learn(trial - self.x, change)
        self.x, self._slacks, self.loglik, self._gradient = trial, slacks, loglik, gradient
        return True

    def _learn(self, step: Array, change: Array) -> None:
        """Update the curvature by BFGS, with Powell's damping, which keeps it positive."""
        expected = self.curvature @ step
        before, found = step @ expected, step @ change
        if before < 1e-12:
            return
        if found < 0.2 * before:
            share = 0.8 * before / (before - found)
            change, found = share * change + (1 - share) * expected, 0.2 * before
        self.curvature = (
            self.curvature
            + change[:, None] * (change / found)
            - expected[:, None] * (expected / before)
        )

    def _admitted(self, x: Array) -> tuple[Array, Array]:
        problem = self._problem
        x = np.where(x < problem.lower + ON_BOUND, problem.lower, x)
        x = np.where(x > problem.upper - ON_BOUND, problem.upper, x)
        if (slacks := problem.slacks(x)).min(initial=0) < -1e-14:
            slacks = problem.slacks(x := problem.restored(x))
        return x, slacks

    def measured(self) -> Array:
        """Measure the curvature, and make it positive. Across a bound it may have any sign."""
        curvature = np.nan_to_num(self._problem.information(self.x) + self._problem.bending(self.x))
        (sizes, axes), active = np.linalg.eigh(curvature), self._normals[self._rooms < ON_BOUND]
        if sizes[0] < -1e-3 and len(active):
            active = active / np.linalg.norm(active, axis=1, keepdims=True).clip(1e-300)
            sizes, axes = np.linalg.eigh(curvature + 10 * abs(sizes).max() * active.T @ active)
        return (axes * np.maximum(abs(sizes), 1e-3)) @ axes.T


def sole_peak(problem: Problem, start: Array) -> Array | None:
    """Give the maximum above a start, if it is so plain that other starts need not be tried."""
    if len(problem.training.observations) < _FEWEST_ROWS or len(start) > _MOST_PARAMETERS:
        return None
    with np.errstate(all="ignore"):
        ascent = Ascent(problem, start)
        if not ascent.climb(1e-13, _STEPS_FROM_AFAR):
            return None
        dynamics = problem.training.dynamics
        each = recursion.filtered(dynamics, problem.values(ascent.x), problem.training.data)
        days, logs = dynamics.log_density(*each), np.log(dynamics.variance(*each))
        gain = len(logs) * logs.var() / 4  # about that in log-likelihood over a constant variance
        is_plain = gain > _LEAST_GAIN and days.mean() - days.min() < _WORST_DAY
        return ascent.x if is_plain and _is_sharp(problem, ascent.measured()) else None


def _is_sharp(problem: Problem, curvature: Array) -> bool:
    """Leave out a shape of the errors that the step does not read: it brings no rival peak."""
    spec = problem.training.spec
    shapes = set(spec.sampled_first) - set(spec.pricing_parameters)
    others = [i for i, name in enumerate(problem.space.free) if name not in shapes]
    variances = np.linalg.eigvalsh(np.linalg.inv(curvature)[np.ix_(others, others)])
    return bool((variances < 1 / _LEAST_CURVATURE).all())


def _constrained_step(
    root: Array, gradient: Array, normals: Array, rooms: Array
) -> tuple[Array, float]:
    """Maximise the quadratic within ``rooms + normals @ step >= 0``, and give what that gains.

    In whitened coordinates that is the admissible point nearest to Newton's, which Lawson and
    Hanson (1974, chapter 23) find by non-negative least squares.
    """
    newton, walls = gradient @ root, normals @ root
    shortfall, step = -rooms - walls @ newton, newton
    if (shortfall > 0).any():
        system = np.vstack([walls.T, shortfall]) / np.linalg.norm(walls, axis=1).clip(1e-300)
        wanted = np.append(np.zeros(len(newton)), 1.0)
        rest = system @ scipy.optimize.nnls(system, wanted)[0] - wanted
        step = newton - rest[:-1] / min(rest[-1], -1e-300)
    return root @ step, float(newton @ step - step @ step / 2)
