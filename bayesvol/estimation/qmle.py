"""Quasi-maximum likelihood, within the model's bounds and constraints."""

import contextlib
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.estimation import newton
from bayesvol.estimation.likelihood import Likelihood
from bayesvol.estimation.problem import MARGIN, ON_BOUND, Problem, directions_along, multipliers
from bayesvol.spec.sample import Sample

_GAIN_AT_OPTIMUM = 1e-5  # the most log-likelihood that one more step may promise


@dataclass(frozen=True, eq=False)
class Optimum:
    """The maximum of a likelihood. Matrices run over the free parameters, in the data's units."""

    params: dict[str, float]
    free: tuple[str, ...]
    loglik: float
    converged: bool
    information: Array  # minus the Hessian
    outer: Array  # the summed outer products of the daily scores
    active: tuple[str, ...]  # the bounds and constraints that the estimate sits on
    normals: Array  # [active, parameter]: the gradients of their slacks


def maximise(
    training: Sample, likelihood: Likelihood | None = None, guesses: Array | None = None
) -> Optimum:
    """Find the highest maximum that ``guesses[start, free parameter]``, or the model's, lead to."""
    problem = Problem(training, likelihood)
    starts = problem.starts(guesses)
    x = newton.sole_peak(problem, starts[0]) if likelihood is None else None
    x, converged = (starts[0], False) if x is None else _polish(problem, x)
    if not converged:
        climbs = [_climb(problem, start) for start in starts]
        x, converged = _polish(problem, max(climbs, key=lambda x: problem.loglik(x)[0]))
    if not converged:
        # Its estimate of the curvature can mislead SLSQP; a restart forgets it.
        x, converged = _polish(problem, _climb(problem, x))
    scores, per_unit = problem.scores(x), np.outer(problem.unit, problem.unit)
    with np.errstate(over="ignore", invalid="ignore"):  # on a spike, scores may have no bound
        outer = scores @ scores.T
    spreads = 1 / np.sqrt(np.fmax(np.diag(outer), 100.0))  # errors, the others held
    information = problem.broad_information(x, np.nan_to_num(outer, posinf=0.0, neginf=0.0))
    information += problem.bending(x)
    active, normals = problem.active(x)
    return Optimum(
        params=dict(zip(problem.layout.parameters, problem.values(x).tolist(), strict=False)),
        free=problem.space.free,
        loglik=problem.loglik(x)[0],
        converged=converged or _peaks_on_a_kink(problem, x, information, spreads),
        information=information / per_unit,
        outer=outer / per_unit,
        active=tuple(active),
        normals=normals / problem.unit,
    )


def maximise_from(training: Sample, guesses: Array) -> Optimum:
    """Start from an earlier estimate and, if that leads nowhere, from the model's guesses."""
    with contextlib.suppress(InputError):
        if (optimum := maximise(training, guesses=guesses)).converged:
            return optimum
    return maximise(training)


def _climb(problem: Problem, start: Array) -> Array:
    """Run SLSQP on parameters scaled by their curvature, which is what its first step assumes."""
    base = problem.loglik(start)[0]
    step = 1 / np.sqrt(np.maximum(np.abs(np.diag(problem.information(start))), 1.0))

    def loss(y: Array) -> tuple[float, Array]:
        loglik, gradient = problem.loglik(y * step)
        return min(base - loglik, 1e12), -gradient * step

    constraint = {
        "type": "ineq",
        "fun": lambda y: problem.linearised(y * step)[0],
        "jac": lambda y: problem.slack_gradients(y * step) * step,
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        result = scipy.optimize.minimize(
            loss,
            start / step,
            jac=True,
            method="SLSQP",
            bounds=scipy.optimize.Bounds(problem.lower / step, problem.upper / step),
            constraints=[constraint] if problem.space.constraints else [],
            options={"ftol": 1e-9, "maxiter": 500},
        )
    x = np.clip(result.x * step, problem.lower, problem.upper)
    for bound in (problem.lower, problem.upper):
        x = np.where(np.abs(x - bound) < ON_BOUND, bound, x)
    return x if _improves(problem, x, base) else start


def _polish(problem: Problem, x: Array) -> tuple[Array, bool]:
    """Take Newton steps along the active bounds, and test the conditions for a maximum."""
    x = problem.restored(x)
    for _ in range(8):
        loglik, gradient = problem.loglik(x)
        information, normals = problem.information(x) + problem.bending(x), problem.active(x)[1]
        along = _along(normals)
        curvature, axes = np.linalg.eigh(along.T @ information @ along)
        slope = axes.T @ along.T @ gradient
        # The floor keeps a parameter that the data do not identify from looking unconverged.
        step = slope / np.maximum(np.abs(curvature), 1e-6)
        if (gain := slope @ step / 2) < 1e-12:
            break
        trial = problem.restored(x + along @ axes @ step)
        if not _improves(problem, trial, loglik - 1e-9):
            break
        x = trial
    pressures = multipliers(normals, gradient)
    stiffness = np.abs(np.einsum("ai,ij,aj->a", normals, information, normals)) + 1e-6
    gain += (np.minimum(pressures, 0) ** 2 / stiffness).sum() / 2  # from leaving a bound
    return x, bool(gain < _GAIN_AT_OPTIMUM and (curvature > -1e-3).all())


def _peaks_on_a_kink(problem: Problem, x: Array, information: Array, spreads: Array) -> bool:
    """Test those conditions where the gradient jumps: some mean of nearby gradients meets them."""
    normals, steps = problem.active(x)[1], np.diag(spreads / 1000)
    logliks, gradients = problem.logliks(x + np.vstack([steps, -steps]))
    along = _along(normals)
    curvature = np.linalg.eigvalsh(along.T @ information @ along)
    if not np.isfinite(logliks).all() or (curvature < -1e-3).any():
        return False
    sizes, axes = np.linalg.eigh(information)
    forces = (np.vstack([gradients, normals]) @ axes / np.sqrt(np.maximum(abs(sizes), 1e-6))).T
    is_gradient = np.arange(forces.shape[1]) < len(gradients)  # their shares sum to 1
    rest = scipy.optimize.nnls(np.vstack([forces, is_gradient]), np.append(0 * x, 1.0))[1]
    return bool(rest**2 / 2 < _GAIN_AT_OPTIMUM)


def _along(normals: Array) -> Array:
    along = directions_along(normals)
    along[np.abs(along) < 1e-12] = 0.0  # so that a parameter on its bound stays exactly there
    return along


def _improves(problem: Problem, x: Array, loglik: float) -> bool:
    in_bounds = (problem.lower <= x).all() and (x <= problem.upper).all()
    is_admissible = in_bounds and (problem.slacks(x) > -MARGIN / 2).all()
    return bool(is_admissible and problem.loglik(x)[0] >= loglik)
