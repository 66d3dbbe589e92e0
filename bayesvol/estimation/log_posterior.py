"""The posterior density that the samplers explore, compiled once for each structure of model."""

import copy
import functools
from collections.abc import Hashable, Mapping
from types import ModuleType

import numpy as np
import scipy.optimize

from bayesvol._messages import InputError
from bayesvol._typing import Array, Real
from bayesvol.engine import maths
from bayesvol.engine.composite import POWER, compile_objective
from bayesvol.engine.dynamics import Values
from bayesvol.estimation.coordinates import (
    clip,
    constrain,
    fitting_softness,
    unconstrain,
    with_softness,
)
from bayesvol.estimation.joint_prior import JointPrior
from bayesvol.estimation.likelihood import Likelihood, of_series
from bayesvol.spec.sample import Sample

_FIRST_SOFTNESS, _PROBES = 0.005, 50
_FAR_FROM_BOUND = 1.6  # sds
_SHARPER, _SOFTER = 0.15, 3.0
_SLOPE_STEP, _CURVATURE_STEP = 3e-4, 1e-3  # in whitened coordinates
_kernels: dict[Hashable, ModuleType] = {}


class LogPosterior:
    """A posterior in whitened coordinates: ``x = centre + root @ z`` has z near standard normal.

    ``start`` gives every parameter a value near the posterior, and those in ``held`` keep theirs.
    Those in ``last`` are measured from the stationarity ceiling, in place of the usual ones.
    The likelihood is raised to ``power``.
    """

    centre: Array
    root: Array
    bend: Array  # the posterior's spread in each parameter's distance to its nearest bound

    def __init__(
        self,
        training: Sample,
        start: Mapping[str, float],
        held: tuple[str, ...] = (),
        likelihood: Likelihood | None = None,
        last: tuple[str, ...] = (),
        power: float = 1.0,
    ) -> None:
        spec = training.spec
        fixed = dict(spec.fixed) | {name: start[name] for name in held}
        self.training = training
        self._in_logs = () if last else spec.sampled_in_logs
        self._likelihood = likelihood or of_series(training)
        self.prior, self.power = JointPrior(spec, training.constants, fixed, last), power
        self.space = self.prior.space
        self._start_afresh()
        self.kernels = self._compile()
        starts = self._ranked(
            np.vstack([[start[x] for x in self.space.free], self.space.guesses()])
        )
        # A QMLE may stop on a spike where the filter is chaotic, and no chain could start near it.
        for first in [*starts, starts[0]]:
            self._settle(first)
            noise = np.random.default_rng(0).uniform(-2, 2, (_PROBES, len(self.centre)))
            if any(self.differentiated(z[None])[0][0] > -np.inf for z in noise):
                break

    @property
    def arguments(self) -> tuple[Array, ...]:
        """What the compiled ``objective`` takes after the coordinates."""
        return self.centre, self.root, self._number_array, *self._likelihood.arguments

    def log_density(self, z: Array) -> tuple[float, Array]:
        """Give the log posterior, up to a constant, and its gradient, as NUTS gets them."""
        return self.kernels.objective(z, *self.arguments)

    def log_densities(self, x: Array) -> Array:
        """Give the log posterior at ``x[coordinate, draw]``."""
        values, added = self._placed(x)
        total = self.power * self._likelihood.totals(values) + added
        return np.where(np.isfinite(total), total, -np.inf)

    def differentiated(self, z: Array) -> tuple[Array, Array]:
        """Do as ``log_density`` for each of ``z[point, coordinate]``, without compiling that.

        The likelihood's gradient is exact. Those of the map and of the priors are differences.
        """
        count, size = z.shape
        x = self.centre + (z[:, None] + _SLOPE_STEP * _star(size)) @ self.root.T
        values, added = self._placed(x.reshape(-1, size).T)
        values, added = values.reshape(count, 1 + 2 * size, -1), added.reshape(count, -1)
        totals, pulled = self._likelihood.of_each(np.ascontiguousarray(values[:, 0]))
        with np.errstate(all="ignore"):
            moves = (values - values[:, :1])[..., : pulled.shape[1]]
            heights = added + self.power * (moves * pulled[:, None]).sum(axis=2)
            totals, slopes = self.power * totals + added[:, 0], _slopes(heights.T, _SLOPE_STEP).T
            exists = np.isfinite(totals + slopes.sum(axis=1))
        return np.where(exists, totals, -np.inf), np.where(exists[:, None], slopes, 0.0)

    def parameters(self, z: Array) -> dict[str, Array]:
        """Turn ``z[..., coordinate]`` into the free parameters."""
        return self.constrained(np.moveaxis(self.centre + z @ self.root.T, -1, 0))

    def constrained(self, x: Array) -> dict[str, Array]:
        """Turn ``x[coordinate, ...]`` into the free parameters."""
        values, names = self._placed(x.reshape(len(x), -1))[0], self.training.dynamics.layout.values
        free = values.T[[names.index(name) for name in self.space.free]]
        return dict(zip(self.space.free, free.reshape(x.shape), strict=True))

    def for_proposals(self) -> "LogPosterior":
        """Give the same posterior in coordinates that suit a proposal, which may pass a bound.

        A soft bend at a ceiling out in a tail, which NUTS needs, would stretch that tail beyond the
        proposal's, so it is made sharp. Far from other bounds, a parameter is taken nearly in logs.
        """
        free = self.parameters(np.random.default_rng(0).standard_normal((400, len(self.centre))))
        softness = np.array([self.numbers[f"{name}.softness"] for name in free])
        for i, name in enumerate(free):
            ends = self.space.interval(name, {**self.numbers, **free})
            gaps = [np.abs(free[name] - end) for end in ends if end is not None]
            is_far = all(np.median(gap) > _FAR_FROM_BOUND * gap.std() for gap in gaps)
            if is_far and name not in self._in_logs:
                has_ceiling = any(limit.is_last_ceiling for limit in self.space.limits[name])
                softness[i] *= _SHARPER if has_ceiling else _SOFTER
        other = copy.copy(self)
        other._soften(softness)
        x = np.array(unconstrain(self.space, free, other.numbers))
        x = x[:, np.isfinite(x).all(axis=0)]
        other.centre, other.root = x.mean(axis=1), np.linalg.cholesky(np.atleast_2d(np.cov(x)))
        return other

    def _placed(self, x: Array) -> tuple[Array, Array]:
        """Give ``values[draw, value]``, and the log of the priors times the map's Jacobian."""
        count, names = x.shape[1], self.training.dynamics.layout.values
        values, added = np.empty((count, len(names))), np.empty(count)
        self.kernels.place(np.ascontiguousarray(x), self._number_array, values, added)
        return values, added

    def _soften(self, softness: Array) -> None:
        self.numbers = with_softness(self.space, softness) | self.prior.own_numbers
        self.numbers[POWER] = self.power
        self._number_array = np.array(list(self.numbers.values()))

    def _compile(self) -> ModuleType:
        def terms(x: tuple[Real, ...], numbers: Mapping[str, Real]) -> tuple[dict[str, Real], Real]:
            free, total = constrain(self.space, x, numbers)
            known = {**numbers, **free}
            total = total + sum(self.prior.log_density(name, known) for name in free)
            for constraint in self.space.constraints:  # the intervals hold all but odd ones
                total = maths.where(constraint.slack(Values(known)) >= 0, total, -np.inf)
            return known, total

        structure = (
            self.training.dynamics,
            self._likelihood.module,
            tuple(constraint.condition for constraint in self.space.constraints),
            tuple(self.space.limits.items()),
            tuple(self.prior.scaled),
            tuple(prior.distribution for prior in self.prior.named.values()),
            tuple((key, np.isfinite(number)) for key, number in self.numbers.items()),
        )
        if structure not in _kernels:
            try:
                _kernels[structure] = compile_objective(
                    self.training.dynamics,
                    self._likelihood.module,
                    len(self.space.free),
                    list(self.numbers),
                    terms,
                )
            except NotImplementedError as error:
                raise InputError(
                    f"One of the priors {', '.join(map(str, self.prior.named.values()))} cannot be "
                    f"used: {error}. Choose another, or pass your own variable to model.build."
                ) from None
        return _kernels[structure]

    def _settle(self, start: Array) -> None:
        """Find the mode, and fit the softness and the whitening to it. Each affects the other."""
        self._start_afresh()
        self.centre = start
        self._whiten_at_mode()
        noise = np.random.default_rng(0).standard_normal((400, len(self.centre)))
        in_logs = np.isin(self.space.free, self._in_logs)
        widening = np.where(in_logs, 20, 1)  # puts the whole posterior in the exponential part
        for _ in range(2):
            mode = self.parameters(np.zeros(len(self.centre)))
            self.bend = fitting_softness(self.space, self.parameters(noise))
            self._soften(widening * self.bend)
            self.centre = np.array(unconstrain(self.space, mode, self.numbers))
            self._whiten_at_mode()

    def _start_afresh(self) -> None:
        """Take coordinates that know nothing of the posterior."""
        unit = self.space.vector("unit")
        self.centre, self.root = np.zeros(len(unit)), np.diag(0.05 * unit)
        self._soften(_FIRST_SOFTNESS * unit)

    def _ranked(self, starts: Array) -> list[Array]:
        """Give the coordinates of ``starts[start, parameter]``, the best first.

        A QMLE that the priors rule out may lead to a minor mode.
        """
        with np.errstate(all="ignore"):
            inside = clip(self.space, starts.T, self.numbers)
            x = np.transpose(unconstrain(self.space, inside, self.numbers))
        densities = self.differentiated(x / np.diag(self.root))[0]
        if not np.isfinite(densities).any():
            raise InputError(
                "The priors leave no parameters that the model admits. Check that they are in the "
                "units of the returns and allow a stationary model, or pass stationary=False."
            )
        return [x[i] for i in np.argsort(-densities, kind="stable") if densities[i] > -np.inf]

    def _whiten_at_mode(self) -> None:
        size = len(self.centre)

        @functools.cache
        def expansion(*z: float) -> tuple[float, Array, Array]:
            densities, gradients = self.differentiated(z + _CURVATURE_STEP * _star(size))
            hessian = _slopes(gradients, _CURVATURE_STEP)
            return -densities[0], -gradients[0], -(hessian + hessian.T) / 2

        origin = np.zeros(size)
        found = scipy.optimize.minimize(
            lambda z: min(expansion(*z)[0] - expansion(*origin)[0], 1e12),
            origin,
            jac=lambda z: expansion(*z)[1],
            hess=lambda z: expansion(*z)[2],
            method="trust-exact",
            # On a kink the gradient never vanishes, and the region would shrink until it overflows.
            options={"gtol": 1e-3, "maxiter": 150},
        )
        precision, axes = np.linalg.eigh(expansion(*found.x)[2])
        spread = self.root @ axes / np.sqrt(np.maximum(np.abs(precision), 1e-4))
        self.centre = self.centre + self.root @ found.x
        # A triangular root is unique, so that the same seed gives the same run in any units.
        self.root = np.linalg.cholesky(spread @ spread.T)


def _star(size: int) -> Array:
    """Give the origin, a step up each axis, and a step down each."""
    return np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])


def _slopes(on_star: Array, step: float) -> Array:
    size = len(on_star) // 2
    return (on_star[1 : 1 + size] - on_star[1 + size :]) / (2 * step)
