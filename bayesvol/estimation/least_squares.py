"""Many small least-squares problems at once, for residuals that are costly and come in batches."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.optimize

from bayesvol._typing import Array, Real
from bayesvol.engine.dynamics import Values
from bayesvol.spec.space import Space

# Gives ``residuals[point, observation]`` at ``u[point, coordinate]``, for the problems numbered.
Residuals = Callable[[Array, Array], Array]
Bounds = tuple[Array, Array]

_MARGIN = 1e-5  # how far inside an interval that a strict constraint ends
_STEP = 1e-5
_FIRST_DAMPING, _MOST_DAMPING = 1e-3, 1e6


class Box:
    """Coordinates in which the admissible set is a box, whose faces are the model's bounds.

    Each is a parameter's share of its interval or, if that has no end, its distance in units.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        known = space.numbers | dict(zip(space.free, space.guesses()[0], strict=True))
        self.lower, self.upper = np.full(len(space.free), -np.inf), np.full(len(space.free), np.inf)
        for i, name in enumerate(space.free):
            lower, upper = space.interval(name, known)
            strict = [limit.shape for limit in space.limits[name] if limit.constraint.strict]
            if lower is not None:
                self.lower[i] = _MARGIN if "peaked" in strict else 0.0
                if upper is not None:
                    self.upper[i] = 1 - _MARGIN if strict else 1.0
            elif upper is not None:  # measured downwards from that end
                self.lower[i] = _MARGIN

    def _line(self, name: str, known: Mapping[str, Real]) -> tuple[Real, Real]:
        (lower, upper), unit = self.space.interval(name, known), known[f"{name}.unit"]
        if lower is None:
            return (0.0, unit) if upper is None else (upper, -unit)
        return lower, unit if upper is None else upper - lower

    def parameters(self, u: Array, held: Mapping[str, Real]) -> tuple[dict[str, Array], Array]:
        """Give the free parameters at ``u[point, coordinate]``, and whether each is admitted."""
        known: dict[str, Real] = self.space.numbers | dict(held)
        with np.errstate(all="ignore"):
            for name, share in zip(self.space.free, u.T, strict=False):
                origin, length = self._line(name, known)
                known[name] = origin + share * length
            slacks = [x.slack(Values(known)) + np.zeros(len(u)) for x in self.space.constraints]
        free = {name: known[name] for name in self.space.free}
        return free, np.asarray((np.array(slacks) > -1e-9).all(0))

    def coordinates(self, free: Mapping[str, float]) -> Array:
        """Place parameters in the box; each is moved inside the room that the earlier leave."""
        known, shares = dict(self.space.numbers), []
        for name, lower, upper in zip(self.space.free, self.lower, self.upper, strict=True):
            origin, length = self._line(name, known)
            shares.append(np.clip((free[name] - origin) / (length or 1.0), lower, upper))
            known[name] = origin + shares[-1] * length
        return np.array(shares)

    def on_bounds(self, u: Array) -> list[str]:
        """Name the parameters that sit at an end of their intervals."""
        u = u[: len(self.lower)]
        is_on = (u <= self.lower + 1e-9) | (u >= self.upper - 1e-9)
        return [name for name, on in zip(self.space.free, is_on, strict=False) if on]


@dataclass
class Descent:
    """Where each problem stands. Arrays run over the problems first."""

    u: Array
    residuals: Array
    jacobians: Array  # [problem, observation, coordinate]
    evaluations: Array
    converged: Array

    @property
    def losses(self) -> Array:
        return _losses(self.residuals)


def descend(
    residuals: Residuals,
    starts: Array,
    bounds: Bounds,
    budget: int,
    tolerance: float,
    jacobians: Array | None = None,
    enough: float = 0.0,
) -> Descent:
    """Run Levenberg and Marquardt's method from each start, within a ``budget`` of evaluations.

    Differences renew a Jacobian only when Broyden's updates stop predicting the loss. A problem
    has converged when a fresh one promises less than the share ``tolerance`` of its loss, or
    when any promises less than ``enough``.
    """
    (count, size), everyone = starts.shape, np.arange(len(starts))
    first = residuals(starts, everyone)
    is_stale = np.full(count, jacobians is None)
    jacobians = np.zeros((*first.shape, size)) if jacobians is None else jacobians.copy()
    state = Descent(starts.copy(), first, jacobians, np.ones(count, int), np.zeros(count, bool))
    dampings, is_fresh = np.full(count, _FIRST_DAMPING), np.zeros(count, bool)
    scales, renewed_at = np.zeros((count, size)), np.full(count, np.inf)
    while True:
        is_live = ~state.converged & np.isfinite(state.losses)
        is_live &= state.evaluations + np.where(is_stale, 1 + size, 1) <= budget
        if not is_live.any():
            return state
        if len(stale := everyone[is_live & is_stale]):
            _renew(state, residuals, stale, bounds[1])
            is_stale[stale], is_fresh[stale] = False, True
        live = everyone[is_live]
        scales[live] = np.maximum(scales[live], np.linalg.norm(state.jacobians[live], axis=1))
        penalties = dampings[:, None] ** 0.5 * scales
        steps = np.array([_step(state, i, state.residuals[i], penalties[i], bounds) for i in live])
        losses, expected = state.losses[live], np.einsum("pok,pk->po", state.jacobians[live], steps)
        promised = losses - _losses(state.residuals[live] + expected)
        is_slow = promised < tolerance * losses
        is_done = is_fresh[live] & is_slow
        is_done &= (dampings[live] < _FIRST_DAMPING) | (renewed_at[live] < losses * (1 + tolerance))
        is_done |= (promised < enough) & (dampings[live] <= _FIRST_DAMPING)
        state.converged[live] = is_done | (dampings[live] > _MOST_DAMPING) | (losses == 0)
        renewed_at[stale] = state.losses[stale]
        if not (goes_on := ~state.converged[live]).any():
            continue
        live, losses, promised = live[goes_on], losses[goes_on], promised[goes_on]
        trials = _try(state, residuals, live, steps[goes_on], bounds)
        is_short = is_fresh[live] & (losses - _losses(trials.residuals) < promised / 2)
        is_short &= state.evaluations[live] < budget
        _bend(state, residuals, trials, is_short, penalties, bounds)
        gains = (losses - _losses(trials.residuals)) / np.maximum(promised, 1e-300)
        _accept(state, trials, scales[live], gains > 0)
        dampings[live] *= np.where(gains > 0.5, 0.2, np.where(is_fresh[live] & (gains < 0.1), 8, 1))
        is_stale[live] = ~is_fresh[live] & ((gains < 0.1) | is_slow[goes_on])
        is_fresh[live] &= ~(gains > 0)


def _losses(residuals: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num((residuals**2).sum(axis=1), nan=np.inf, posinf=np.inf)


def _renew(state: Descent, residuals: Residuals, problems: Array, upper: Array) -> None:
    u, size = state.u[problems], state.u.shape[1]
    steps = _STEP * np.maximum(np.abs(u), 0.01)
    steps = np.where(u + steps > upper, -steps, steps)
    moved = (u[:, None] + steps[:, None] * np.eye(size)).reshape(-1, size)
    found = residuals(moved, problems.repeat(size)).reshape(len(u), size, -1)
    slopes = (found - state.residuals[problems, None]) / steps[..., None]
    state.jacobians[problems] = np.nan_to_num(slopes, posinf=0, neginf=0).swapaxes(1, 2)
    state.evaluations[problems] += size


def _step(state: Descent, i: int, errors: Array, penalties: Array, bounds: Bounds) -> Array:
    jacobian, size = state.jacobians[i], len(penalties)
    design = np.vstack([jacobian, np.diag(penalties + 1e-9 * penalties.max() + 1e-100)])
    norms = np.linalg.norm(design, axis=0)
    wanted = np.append(-errors, np.zeros(size))
    room = tuple((end - state.u[i]) * norms for end in bounds)
    return scipy.optimize.lsq_linear(design / norms, wanted, room, method="bvls").x / norms


class _Trials(NamedTuple):
    """Points tried, with the part of their residuals that the Jacobians did not predict."""

    problems: Array
    u: Array
    residuals: Array
    surprises: Array


def _try(
    state: Descent, residuals: Residuals, problems: Array, steps: Array, bounds: Bounds
) -> _Trials:
    u = np.clip(state.u[problems] + steps, *bounds)
    found, expected = (
        residuals(u, problems),
        np.einsum("pok,pk->po", state.jacobians[problems], steps),
    )
    state.evaluations[problems] += 1
    return _Trials(problems, u, found, found - state.residuals[problems] - expected)


def _bend(
    state: Descent,
    residuals: Residuals,
    trials: _Trials,
    is_short: Array,
    penalties: Array,
    bounds: Bounds,
) -> None:
    """Aim steps that fell short again, allowing for their surprises, to follow a curved valley."""
    bent = {}
    for at in np.flatnonzero(is_short & np.isfinite(_losses(trials.residuals))):
        i = trials.problems[at]
        first = trials.u[at] - state.u[i]
        step = _step(state, i, state.residuals[i] + trials.surprises[at], penalties[i], bounds)
        if np.linalg.norm((step - first) * penalties[i]) < np.linalg.norm(first * penalties[i]):
            bent[at] = step
    if bent:
        places = np.array(list(bent))
        again = _try(state, residuals, trials.problems[places], np.array([*bent.values()]), bounds)
        is_better = _losses(again.residuals) < _losses(trials.residuals[places])
        for old, new in zip(trials, again, strict=True):
            old[places[is_better]] = new[is_better]


def _accept(state: Descent, trials: _Trials, scales: Array, is_better: Array) -> None:
    """Take the better points, and update their Jacobians to agree with the steps."""
    live, u, found, surprises = (x[is_better] for x in trials)
    steps = u - state.u[live]
    directions = steps * scales[is_better] ** 2
    directions /= (directions * steps).sum(axis=1, keepdims=True) + 1e-300
    state.jacobians[live] += surprises[:, :, None] * directions[:, None]
    state.u[live], state.residuals[live] = u, found
