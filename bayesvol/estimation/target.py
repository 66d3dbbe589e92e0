"""The posterior density that NUTS explores, compiled once for each structure of model."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import scipy.optimize

from bayesvol._messages import InputError
from bayesvol._typing import Array, Real
from bayesvol.engine import maths
from bayesvol.engine.callbacks import Callbacks, as_callbacks
from bayesvol.engine.composite import compile_objective
from bayesvol.engine.dynamics import Values
from bayesvol.engine.lowering import UnsupportedOperationError
from bayesvol.estimation import differences
from bayesvol.estimation.coordinates import (
    clip,
    constrain,
    fitting_softness,
    unconstrain,
    with_softness,
)
from bayesvol.estimation.likelihood import Likelihood, of_series
from bayesvol.models.priors import random_variable, support
from bayesvol.models.space import Space
from bayesvol.models.training import Training

_kernels: dict[Hashable, Any] = {}


class Target:
    """A posterior in whitened coordinates: ``x = centre + root @ z`` has z near standard normal.

    ``start`` gives every parameter a value near the posterior, and those in ``held`` keep theirs.
    Those in ``last`` are measured from the stationarity ceiling, in place of the usual ones.
    """

    def __init__(
        self,
        training: Training,
        start: Mapping[str, float],
        held: tuple[str, ...] = (),
        likelihood: Likelihood | None = None,
        last: tuple[str, ...] = (),
    ) -> None:
        model = training.model
        fixed = model._fixed | {name: start[name] for name in held}
        self.training = training
        self._in_logs = () if last else model._spec.sampled_in_logs
        likelihood = likelihood or of_series(training)
        self._module, self._data = likelihood.module, likelihood.arguments
        self._prior_numbers: dict[str, float] = {}
        supports: dict[str, tuple[float, float]] = {}
        for parameter in model._spec.parameters:
            if (name := parameter.name) not in fixed:
                prior, scaled = model._prior(parameter)
                unit = parameter._unit(training.constants) if scaled else 1.0
                lower, upper = support(prior)
                supports[name] = lower * unit, upper * unit
                self._prior_numbers[f"{name}.prior_unit"] = unit
                self._prior_numbers |= {f"{name}.prior.{k}": v for k, v in prior.arguments.items()}
        self.space = Space(model, training.constants, fixed, supports, last)
        self.priors = {one.name: model._prior(one)[0] for one in self.space.parameters}
        self._scaled = {one.name: one for one in self.space.parameters if model._prior(one)[1]}
        self._soften(0.005 * self.space.vector("unit"))
        self._kernel = self._compile()
        self._settle(np.array([start[name] for name in self.space.free]))

    def log_density(self, z: Array) -> tuple[float, Array]:
        """Give the log posterior, up to a constant, and its gradient."""
        return self._kernel(z, self.centre, self.root, self._number_array, *self._data)

    def callbacks(self) -> Callbacks:
        """Give ``log_density`` as a C function."""
        arguments = self.centre, self.root, self._number_array, *self._data
        return as_callbacks(self._kernel, *arguments)

    def parameters(self, z: Array) -> dict[str, Array]:
        """Turn ``z[..., coordinate]`` into the free parameters."""
        x = np.moveaxis(self.centre + z @ self.root.T, -1, 0)
        with np.errstate(all="ignore"):
            return constrain(self.space, x, self.numbers)[0]

    def log_prior(self, name: str, known: Mapping[str, Real]) -> Real:
        """Build one parameter's prior density, where ``known`` has it and the numbers."""
        prior, unit = self.priors[name], known[f"{name}.prior_unit"]
        arguments = {key: known[f"{name}.prior.{key}"] for key in prior.arguments}
        value = (known[name] - self.prior_origin(name, known)) / unit
        return pm.logp(random_variable(prior, **arguments), value) - maths.log(unit)

    def prior_origin(self, name: str, known: Mapping[str, Real]) -> Real:
        """Give the value of a parameter at which its prior's variable is zero."""
        return self._scaled[name]._origin(Values(known)) if name in self._scaled else 0.0

    def _soften(self, softness: Array) -> None:
        self.numbers = with_softness(self.space, softness) | self._prior_numbers
        self._number_array = np.array(list(self.numbers.values()))

    def _compile(self) -> Any:
        def terms(x: tuple[Real, ...], numbers: Mapping[str, Real]) -> tuple[Any, Real]:
            free, total = constrain(self.space, x, numbers)
            known = {**numbers, **free}
            total = total + sum(self.log_prior(name, known) for name in free)
            for constraint in self.space.constraints:  # the intervals hold all but odd ones
                total = maths.where(constraint.slack(Values(known)) >= 0, total, -np.inf)
            return known, total

        structure = (
            self.training.dynamics,
            self._module,
            tuple(constraint.condition for constraint in self.space.constraints),
            tuple(self.space.limits.items()),
            tuple(self._scaled),
            tuple(prior.distribution for prior in self.priors.values()),
            tuple((key, np.isfinite(number)) for key, number in self.numbers.items()),
        )
        if structure not in _kernels:
            try:
                _kernels[structure] = compile_objective(
                    self.training.dynamics,
                    self._module,
                    len(self.space.free),
                    list(self.numbers),
                    terms,
                )
            except UnsupportedOperationError as error:
                raise InputError(
                    f"One of the priors {', '.join(map(str, self.priors.values()))} cannot be "
                    f"used: {error}. Choose another, or pass your own variable to model.build."
                ) from None
        return _kernels[structure]

    def _settle(self, x: Array) -> None:
        """Find the mode, and fit the softness and the whitening to it. Each affects the other."""
        self.root = np.diag(0.05 * self.space.vector("unit"))
        self._start_from([x, *self.space.guesses()])
        self._whiten_at_mode()
        noise = np.random.default_rng(0).standard_normal((400, len(x)))
        in_logs = np.isin(self.space.free, self._in_logs)
        widening = np.where(in_logs, 20, 1)  # puts the whole posterior in the exponential part
        for _ in range(2):
            mode = self.parameters(np.zeros(len(x)))
            self._soften(widening * fitting_softness(self.space, self.parameters(noise)))
            self.centre = np.array(unconstrain(self.space, mode, self.numbers))
            self._whiten_at_mode()

    def _start_from(self, candidates: list[Array]) -> None:
        for candidate in candidates:
            with np.errstate(all="ignore"):
                inside = clip(self.space, candidate, self.numbers)
                self.centre = np.array(unconstrain(self.space, inside, self.numbers))
            if np.isfinite(self.log_density(np.zeros(len(self.centre)))[0]):
                return
        raise InputError(
            "The priors leave no parameters that the model admits. Check that they are in the "
            "units of the returns and allow a stationary model, or pass stationary=False."
        )

    def _whiten_at_mode(self) -> None:
        origin = np.zeros(len(self.centre))
        base = self.log_density(origin)[0]

        def loss(z: Array) -> tuple[float, Array]:
            density, gradient = self.log_density(z)
            return min(base - density, 1e12), -gradient

        def curvature(z: Array) -> Array:
            return differences.hessian(lambda at: loss(at)[1], z, step=1e-3)

        found = scipy.optimize.minimize(
            loss, origin, jac=True, hess=curvature, method="trust-exact", options={"gtol": 1e-3}
        )
        precision, axes = np.linalg.eigh(curvature(found.x))
        spread = self.root @ axes / np.sqrt(np.maximum(np.abs(precision), 1e-4))
        self.centre = self.centre + self.root @ found.x
        # A triangular root is unique, so that the same seed gives the same run in any units.
        self.root = np.linalg.cholesky(spread @ spread.T)
