"""Quasi-maximum likelihood, within the model's bounds and constraints."""

import contextlib
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.engine.dynamics import Values
from bayesvol.estimation import differences
from bayesvol.estimation.coordinates import clip, with_softness
from bayesvol.estimation.likelihood import Likelihood, of_series
from bayesvol.models.space import Space
from bayesvol.models.training import Training

_MARGIN = 1e-6  # how far inside a strict constraint the estimate stays
_ON_BOUND = 1e-9
_GAIN_AT_OPTIMUM = 1e-5  # the most log-likelihood that one more step may promise


@dataclass(frozen=True)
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


class Problem:
    """The likelihood and the constraints, on parameters divided by their units."""

    def __init__(self, training: Training, likelihood: Likelihood | None = None) -> None:
        model = training.model
        self.training, self.layout = training, training.dynamics.layout
        self.space = space = Space(model, training.constants, model._fixed)
        if not space.free:
            raise InputError(
                "Every parameter is fixed, so there is nothing to estimate. Use "
                "model.at(params, returns)."
            )
        self.unit = space.vector("unit")
        self.lower, self.upper = (space.vector(key) / self.unit for key in ("lower", "upper"))
        self._likelihood = likelihood or of_series(training)
        self._template = self.layout.stack_values(dict.fromkeys(space.free, 0.0) | space.numbers)
        self.positions = np.array([self.layout.values.index(name) for name in space.free])

    def values(self, x: Array) -> Array:
        values = self._template.copy()
        values[self.positions] = x * self.unit
        return values

    def loglik(self, x: Array) -> tuple[float, Array]:
        total, gradient = self._likelihood(self.values(x))
        if not np.isfinite(total + gradient.sum()):
            return -np.inf, np.zeros(len(x))
        return total, gradient[self.positions] * self.unit

    def information(self, x: Array) -> Array:
        return -differences.hessian(lambda at: self.loglik(at)[1], x)

    def broad_information(self, x: Array, outer: Array) -> Array:
        """Give the curvature that matters for standard errors, whatever kink is at ``x``."""

        def gradient(at: Array) -> Array:
            loglik, slopes = self.loglik(at)
            return slopes if loglik > -np.inf else slopes * np.nan

        return -np.nan_to_num(differences.broad_hessian(gradient, x, outer))

    def by_day(self, x: Array) -> Array:
        return self._likelihood.by_day(self.values(x))

    def scores(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return differences.jacobian(self.by_day, x)

    def slacks(self, x: Array) -> Array:
        """Give ``slacks[constraint, ...]`` at ``x[parameter, ...]``."""
        p = Values(self.space.numbers) | dict(
            zip(self.space.free, (x.T * self.unit).T, strict=True)
        )
        slacks = np.empty((len(self.space.constraints), *x.shape[1:]))
        for i, constraint in enumerate(self.space.constraints):
            slacks[i] = constraint.slack(p) - _MARGIN * constraint.strict
        return slacks

    def slack_gradients(self, x: Array) -> Array:
        steps = 1e-6 * np.eye(len(x))
        return (self.slacks(x[:, None] + steps) - self.slacks(x[:, None] - steps)) / 2e-6

    def bending(self, x: Array) -> Array:
        """Give the information that curved constraints add, since a step along them must turn."""
        names, normals = self.active(x)
        conditions = [constraint.condition for constraint in self.space.constraints]
        pressures = np.zeros(len(conditions))
        if not set(names) & set(conditions):
            return np.zeros((len(x), len(x)))
        for name, found in zip(names, _pressures(normals, self.loglik(x)[1]), strict=True):
            if name in conditions:
                pressures[conditions.index(name)] = max(found, 0.0)
        return -differences.hessian(lambda at: pressures @ self.slack_gradients(at), x, step=1e-2)

    def restored(self, x: Array) -> Array:
        """Bring a point back onto the curved constraints that a straight step has taken it past."""
        for _ in range(3):
            slacks, is_inside = self.slacks(x), (self.lower < x) & (x < self.upper)
            if not -1e-3 < slacks.min(initial=0) < -1e-14:
                break
            near = slacks < _ON_BOUND
            back = np.linalg.lstsq(self.slack_gradients(x)[near] * is_inside, slacks[near])[0]
            x = np.clip(x - back * is_inside, self.lower, self.upper)
        return x

    def starts(self, guesses: Array | None = None) -> list[Array]:
        """Move guesses, by default the declared ones, into the admissible set; the best first."""
        space = self.space
        guesses = space.guesses() if guesses is None else guesses
        with np.errstate(all="ignore"):
            free = clip(space, guesses.T, with_softness(space, 0.005 * self.unit))
        starts = np.array(list(free.values())).T / self.unit
        usable = [x for x in starts if (self.slacks(x) > -_MARGIN).all()]
        if not usable:
            first = dict(zip(space.free, starts[0] * self.unit, strict=True))
            space.require_admissible(first, "these fixed parameters")
        ranked = sorted(((self.loglik(x)[0], x) for x in usable), key=lambda pair: -pair[0])
        if not ranked or ranked[0][0] == -np.inf:
            raise InputError(
                "The likelihood is not finite at any starting point, so some variance is zero, "
                "negative or infinite. Check that fixed parameters and a numeric start are in the "
                f"units of the returns, which are {self.training.observations.units}."
            )
        return [x for loglik, x in ranked if loglik > -np.inf]

    def active(self, x: Array) -> tuple[list[str], Array]:
        """Name the bounds that ``x`` sits on, and give their inward normals."""
        names, normals = [], []
        for i, name in enumerate(self.space.free):
            for bound, sign, direction in ((self.lower[i], ">=", 1), (self.upper[i], "<=", -1)):
                if abs(x[i] - bound) < _ON_BOUND:
                    names.append(f"{name} {sign} {bound * self.unit[i]:g}")
                    normals.append(direction * np.eye(len(x))[i])
        slacks = zip(self.space.constraints, self.slacks(x), self.slack_gradients(x), strict=True)
        for constraint, slack, gradient in slacks:
            if slack < _ON_BOUND and gradient.any():
                names.append(constraint.condition)
                normals.append(gradient)
        return names, np.reshape(normals, (len(names), len(x)))


def maximise(
    training: Training, likelihood: Likelihood | None = None, guesses: Array | None = None
) -> Optimum:
    """Find the highest maximum that ``guesses[start, free parameter]``, or the model's, lead to."""
    problem = Problem(training, likelihood)
    climbs = [_climb(problem, start) for start in problem.starts(guesses)]
    x, converged = _polish(problem, max(climbs, key=lambda x: problem.loglik(x)[0]))
    if not converged:
        # Its estimate of the curvature can mislead SLSQP; a restart forgets it.
        x, converged = _polish(problem, _climb(problem, x))
    scores, per_unit = problem.scores(x), np.outer(problem.unit, problem.unit)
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


def maximise_from(training: Training, guesses: Array) -> Optimum:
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
        "fun": lambda y: problem.slacks(y * step),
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
        x = np.where(np.abs(x - bound) < _ON_BOUND, bound, x)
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
        newton = slope / np.maximum(np.abs(curvature), 1e-6)
        gain = slope @ newton / 2
        trial = problem.restored(x + along @ axes @ newton)
        if gain < 1e-14 or not _improves(problem, trial, loglik - 1e-9):
            break
        x = trial
    pressures = _pressures(normals, gradient)
    stiffness = np.abs(np.einsum("ai,ij,aj->a", normals, information, normals)) + 1e-6
    gain += (np.minimum(pressures, 0) ** 2 / stiffness).sum() / 2  # from leaving a bound
    return x, bool(gain < _GAIN_AT_OPTIMUM and (curvature > -1e-3).all())


def _peaks_on_a_kink(problem: Problem, x: Array, information: Array, spreads: Array) -> bool:
    """Test those conditions where the gradient jumps: some mean of nearby gradients meets them."""
    normals, steps = problem.active(x)[1], np.diag(spreads / 1000)
    logliks, gradients = zip(*(problem.loglik(x + s) for s in (*steps, *-steps)), strict=True)
    along = _along(normals)
    curvature = np.linalg.eigvalsh(along.T @ information @ along)
    if not np.isfinite(logliks).all() or (curvature < -1e-3).any():
        return False
    sizes, axes = np.linalg.eigh(information)
    forces = (np.vstack([gradients, normals]) @ axes / np.sqrt(np.maximum(abs(sizes), 1e-6))).T
    is_gradient = np.arange(forces.shape[1]) < len(gradients)  # their shares sum to 1
    rest = scipy.optimize.nnls(np.vstack([forces, is_gradient]), np.append(0 * x, 1.0))[1]
    return bool(rest**2 / 2 < _GAIN_AT_OPTIMUM)


def _pressures(normals: Array, gradient: Array) -> Array:
    """Give the Lagrange multiplier of each active bound."""
    return np.linalg.lstsq(normals.T, -gradient)[0] if len(normals) else np.zeros(0)


def _along(normals: Array) -> Array:
    """Give the directions that keep to the active bounds."""
    along = scipy.linalg.null_space(normals) if len(normals) else np.eye(normals.shape[1])
    along[np.abs(along) < 1e-12] = 0.0  # so that a parameter on its bound stays exactly there
    return along


def _improves(problem: Problem, x: Array, loglik: float) -> bool:
    in_bounds = (problem.lower <= x).all() and (x <= problem.upper).all()
    is_admissible = in_bounds and (problem.slacks(x) > -_MARGIN / 2).all()
    return bool(is_admissible and problem.loglik(x)[0] >= loglik)
