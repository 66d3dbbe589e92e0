"""The QMLE from one window to the next, by Newton steps that reuse an earlier curvature."""

from dataclasses import dataclass

import numpy as np
import scipy.optimize

from bayesvol._typing import Array
from bayesvol.estimation.qmle import Problem, maximise, maximise_from
from bayesvol.models.training import Training

_GAIN_AT_PEAK = 1e-8  # leaves each parameter about 1e-4 standard errors away
_STEPS, _STALE_AFTER = 12, 4
_ON_BOUND = 1e-9


@dataclass(frozen=True)
class Peak:
    """A maximum: every value in the layout's order, and what a table of windows says of it."""

    values: Array
    loglik: float
    converged: bool
    on_bound: bool


class Tracker:
    """Follows one maximum. The first window, and any that the steps fail on, gets a search."""

    def __init__(self) -> None:
        self._last: dict[str, float] = {}
        self._root: Array | None = None  # times its transpose, the inverse of the curvature

    def follow(self, training: Training) -> Peak:
        problem = Problem(training)
        free = problem.space.free
        start = np.array([self._last[x] for x in free]) if tuple(self._last) == free else None
        self._root = None if start is None else self._root
        peak = None if start is None else self._stepped(problem, start / problem.unit)
        if peak is None:
            found = maximise(training) if start is None else maximise_from(training, start[None])
            values = problem.layout.stack_values({**training.constants, **found.params})
            peak, self._root = Peak(values, found.loglik, found.converged, bool(found.active)), None
        self._last = dict(zip(free, peak.values[problem.positions], strict=True))
        return peak

    def _stepped(self, problem: Problem, x: Array) -> Peak | None:
        x = np.clip(x, problem.lower, problem.upper)
        (loglik, gradient), slacks = problem.loglik(x), problem.slacks(x)
        if loglik == -np.inf:
            return None
        ends = np.append(problem.lower, -problem.upper)
        bounds = np.vstack([np.eye(len(x)), -np.eye(len(x))])[np.isfinite(ends)]
        ends, normals = ends[np.isfinite(ends)], None
        for count in range(_STEPS):
            if normals is None or (slacks < 1e-3).any():  # constraints may be curved
                normals = np.vstack([bounds, problem.slack_gradients(x)])
            rooms = np.append(bounds @ x - ends, slacks)
            if self._root is None or (count and not count % _STALE_AFTER):
                self._root = _inverse_root(problem, x, normals[rooms < _ON_BOUND])
            if self._root is None:
                return None
            step, gain = _constrained_step(self._root, gradient, normals, rooms)
            if gain < _GAIN_AT_PEAK and rooms.min(initial=0) > -_ON_BOUND:
                return Peak(problem.values(x), loglik, True, bool((rooms < _ON_BOUND).any()))
            for share in (1.0, 0.3, 0.05):
                trial = _snapped(problem, x + share * step)
                if (slacks := problem.slacks(trial)).min(initial=0) < -1e-14:
                    slacks = problem.slacks(trial := problem.restored(trial))
                found, slopes = problem.loglik(trial)
                if found > loglik - 1e-9 and slacks.min(initial=0) > -_ON_BOUND:
                    break
            else:
                return None
            x, loglik, gradient = trial, found, slopes
            self._root = self._root if share == 1 else None
        return None


def _snapped(problem: Problem, x: Array) -> Array:
    x = np.where(x < problem.lower + _ON_BOUND, problem.lower, x)
    return np.where(x > problem.upper - _ON_BOUND, problem.upper, x)


def _inverse_root(problem: Problem, x: Array, active: Array) -> Array | None:
    """Factor the curvature. Across a bound it may have any sign, so it is stiffened there."""
    curvature = problem.information(x) + problem.bending(x)
    if not np.isfinite(curvature).all():
        return None
    active = active / np.linalg.norm(active, axis=1, keepdims=True).clip(1e-300)
    for stiffness in (0.0, 10 * np.abs(curvature).max()):
        sizes, axes = np.linalg.eigh(curvature + stiffness * active.T @ active)
        if sizes[0] > -1e-3:
            return axes / np.sqrt(np.maximum(sizes, 1e-3))
    return None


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
