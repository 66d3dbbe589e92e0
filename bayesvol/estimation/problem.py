"""A likelihood with its bounds and constraints, as the optimisers see it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.engine.dynamics import Values
from bayesvol.estimation import differences
from bayesvol.estimation.coordinates import clip, with_softness
from bayesvol.estimation.likelihood import Likelihood, of_series
from bayesvol.spec.sample import Sample
from bayesvol.spec.space import Space

MARGIN = 1e-6  # how far inside a strict constraint the estimate stays
ON_BOUND = 1e-9
_INSIDE = 0.005  # how far inside every limit a start is put
_Found = TypeVar("_Found")


class Problem:
    """The likelihood and the constraints, on parameters divided by their units."""

    def __init__(self, training: Sample, likelihood: Likelihood | None = None) -> None:
        spec = training.spec
        self.training, self.layout = training, training.dynamics.layout
        self.space = space = Space(spec, training.constants, spec.fixed)
        if not space.free:
            raise InputError(
                "Every parameter is fixed, so there is nothing to estimate. Use "
                "model.at(params, returns)."
            )
        self.unit = space.vector("unit")
        self.lower, self.upper = (space.vector(key) / self.unit for key in ("lower", "upper"))
        self._likelihood = likelihood or of_series(training)
        self._template = self.layout.stack_values(dict.fromkeys(space.free, 0.0) | space.numbers)
        self._remembered: dict[str, tuple[bytes, object]] = {}
        self.positions = np.array([self.layout.values.index(name) for name in space.free])

    def values(self, x: Array) -> Array:
        """Complete ``x[..., parameter]`` with the fixed values and the constants."""
        values = np.empty((*x.shape[:-1], len(self._template)))
        values[...] = self._template
        values[..., self.positions] = x * self.unit
        return values

    def loglik(self, x: Array) -> tuple[float, Array]:
        total, gradient = self._likelihood(self.values(x))
        if not math.isfinite(total + gradient.sum()):
            return -np.inf, np.zeros(len(x))
        return total, gradient[self.positions] * self.unit

    def logliks(self, points: Array) -> tuple[Array, Array]:
        """Do as ``loglik`` for each of ``points[point, parameter]``."""
        totals, gradients = self._likelihood.of_each(self.values(points))
        with np.errstate(all="ignore"):
            exists = np.isfinite(totals + gradients.sum(axis=1))
            gradients = gradients[:, self.positions] * self.unit
        return np.where(exists, totals, -np.inf), np.where(exists[:, None], gradients, 0.0)

    def _once(self, name: str, x: Array, compute: Callable[[], _Found]) -> _Found:
        """Keep the last result of each kind, since several steps ask at the same point."""
        if self._remembered.get(name, (b"",))[0] != x.tobytes():
            self._remembered[name] = x.tobytes(), compute()
        return cast(_Found, self._remembered[name][1])

    def _gradients(self, points: Array) -> Array:
        logliks, slopes = self.logliks(points)
        return np.where(logliks[:, None] > -np.inf, slopes, np.nan)

    def _jacobian(self, x: Array) -> Array:
        return self._once("jacobian", x, lambda: differences.jacobian_at_once(self._gradients, x))

    def information(self, x: Array) -> Array:
        matrix = self._jacobian(x)
        if not np.isfinite(matrix).all():  # beside a wall
            matrix = differences.jacobian_at_once(lambda points: self.logliks(points)[1], x)
        return -(matrix + matrix.T) / 2

    def broad_information(self, x: Array, outer: Array) -> Array:
        """Give the curvature that matters for standard errors, whatever kink is at ``x``."""
        found = differences.broad_hessian(self._gradients, x, outer, self._jacobian(x))
        return -np.nan_to_num(found)

    def by_day(self, x: Array) -> Array:
        return self._likelihood.by_day(self.values(x[None]))[0]

    def scores(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return differences.jacobian_at_once(
                lambda at: self._likelihood.by_day(self.values(at)), x
            )

    def slacks(self, x: Array) -> Array:
        """Give ``slacks[constraint, ...]`` at ``x[parameter, ...]``."""
        free = dict(zip(self.space.free, (x.T * self.unit).T, strict=True))
        p = Values(self.space.numbers | free)
        slacks = np.empty((len(self.space.constraints), *x.shape[1:]))
        for i, constraint in enumerate(self.space.constraints):
            slacks[i] = constraint.slack(p) - (MARGIN if constraint.strict else 0.0)
        return slacks

    def linearised(self, x: Array) -> tuple[Array, Array]:
        """Give the slacks and their gradients, which cost little more together than either."""
        around = self._once("slacks", x, lambda: self.slacks(x[:, None] + self._steps))
        return around[:, -1].copy(), (around[:, : len(x)] - around[:, len(x) : -1]) / 2e-6

    def slack_gradients(self, x: Array) -> Array:
        return self.linearised(x)[1]

    @cached_property
    def _steps(self) -> Array:
        each = np.eye(len(self.unit))
        return 1e-6 * np.hstack([each, -each, 0 * each[:, :1]])

    def bending(self, x: Array) -> Array:
        """Give the information that curved constraints add, since a step along them must turn."""
        names, normals = self.active(x)
        conditions = [constraint.condition for constraint in self.space.constraints]
        pressures = np.zeros(len(conditions))
        if not set(names) & set(conditions):
            return np.zeros((len(x), len(x)))
        for name, found in zip(names, multipliers(normals, self.loglik(x)[1]), strict=True):
            if name in conditions:
                pressures[conditions.index(name)] = max(found, 0.0)
        return -differences.hessian(lambda at: pressures @ self.slack_gradients(at), x, step=1e-2)

    def restored(self, x: Array) -> Array:
        """Bring a point back onto the curved constraints that a straight step has taken it past."""
        for _ in range(3):
            slacks, is_inside = self.slacks(x), (self.lower < x) & (x < self.upper)
            if not -1e-3 < slacks.min(initial=0) < -1e-14:
                break
            near = slacks < ON_BOUND
            normals = np.where(is_inside, self.slack_gradients(x)[near], 0.0)
            back = np.linalg.lstsq(normals, slacks[near])[0]
            x = np.clip(np.where(is_inside, x - back, x), self.lower, self.upper)
        return x

    def starts(self, guesses: Array | None = None) -> list[Array]:
        """Move guesses, by default the declared ones, into the admissible set; the best first."""
        space = self.space
        guesses = space.guesses() if guesses is None else guesses
        starts = guesses / self.unit
        rooms = starts - self.lower, self.upper - starts, self.slacks(starts.T)
        if not all((room >= _INSIDE).all() for room in rooms):
            with np.errstate(all="ignore"):
                free = clip(space, guesses.T, with_softness(space, _INSIDE * self.unit))
            starts = np.array(list(free.values())).T / self.unit
        usable = [x for x in starts if (self.slacks(x) > -MARGIN).all()]
        if not usable:
            first = dict(zip(space.free, starts[0] * self.unit, strict=True))
            space.require_admissible(first, "these fixed parameters")
        logliks = self.logliks(np.array(usable))[0] if usable else np.empty(0)
        ranked = sorted(zip(logliks, usable, strict=True), key=lambda pair: -pair[0])
        if not ranked or ranked[0][0] == -np.inf:
            raise InputError(
                "The likelihood is not finite at any starting point, so some variance is zero, "
                "negative or infinite. Check that fixed parameters and a numeric start are in the "
                f"units of the returns, which are {self.training.observations.units}."
            )
        return [x for loglik, x in ranked if loglik > -np.inf]

    def active(self, x: Array) -> tuple[list[str], Array]:
        """Name the bounds that ``x`` sits on, and give their inward normals."""
        return self._once("active", x, lambda: self._active(x))

    def _active(self, x: Array) -> tuple[list[str], Array]:
        names, normals = [], []
        for i, name in enumerate(self.space.free):
            for bound, sign, direction in ((self.lower[i], ">=", 1), (self.upper[i], "<=", -1)):
                if abs(x[i] - bound) < ON_BOUND:
                    names.append(f"{name} {sign} {bound * self.unit[i]:g}")
                    normals.append(direction * np.eye(len(x))[i])
        slacks = zip(self.space.constraints, *self.linearised(x), strict=True)
        for constraint, slack, gradient in slacks:
            if slack < ON_BOUND and gradient.any():
                names.append(constraint.condition)
                normals.append(gradient)
        return names, np.reshape(normals, (len(names), len(x)))


def directions_along(normals: Array) -> Array:
    """Give, as orthonormal columns, the directions that keep to the bounds with these normals."""
    if not len(normals):
        return np.eye(normals.shape[1])
    _, sizes, axes = np.linalg.svd(normals)
    return axes[(sizes > sizes[0] * max(normals.shape) * np.finfo(float).eps).sum() :].T


def multipliers(normals: Array, gradient: Array) -> Array:
    """Give the Lagrange multiplier of each active bound."""
    return np.linalg.lstsq(normals.T, -gradient)[0] if len(normals) else np.zeros(0)
