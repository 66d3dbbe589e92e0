"""A model as PyMC variables.

The prior is truncated jointly, so each parameter is a variable conditional on those before it.
Together their transforms are the whitening that the default sampler uses.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pymc as pm
from pymc.logprob.transforms import Transform

from bayesvol._messages import InputError, check_choice, warn
from bayesvol._typing import Array, Real
from bayesvol.engine import graph, maths
from bayesvol.engine.dynamics import Values
from bayesvol.engine.terms import Data
from bayesvol.estimation.coordinates import constrain_one, unconstrain_one
from bayesvol.estimation.log_posterior import LogPosterior
from bayesvol.estimation.qmle import maximise
from bayesvol.estimation.settings import BACKENDS
from bayesvol.spec.priors import random_variable
from bayesvol.spec.sample import Sample
from bayesvol.spec.space import Space
from bayesvol.spec.spec import by_parameter

_CANDIDATES = 256
_ROUNDS = 400

# Gives a whole sample's returns from one draw's values and a seed.
SampleSimulator: TypeAlias = Callable[[Array, int], Array]


def build(
    training: Sample, supplied: Mapping[str, Real], backend: str, simulate: SampleSimulator
) -> pm.Model:
    """Build the model, with the user's own variables for the ``supplied`` parameters."""
    spec = training.spec
    check_choice("backend", backend, BACKENDS)
    supplied = by_parameter(spec, supplied, "parameters")
    for name, variable in supplied.items():
        if name in spec.chosen or name in spec.priors:
            raise InputError(f"{name} is fixed or has a prior, and is in parameters. Keep one.")
        if np.ndim(variable):
            raise InputError(f"{name} in parameters must be a scalar. Index your variable.")
    target = None
    if {*supplied, *spec.fixed} != set(training.dynamics.layout.parameters):
        target = LogPosterior(training, maximise(training).params, tuple(supplied))
    return assemble(training, target, supplied, backend, simulate)


def assemble(
    training: Sample,
    target: LogPosterior | None,
    supplied: Mapping[str, Real],
    backend: str,
    simulate: SampleSimulator | None,
) -> pm.Model:
    """Add the variables to the open PyMC model, or to a new one.

    ``target`` has the priors. A model that is only sampled needs nothing to ``simulate`` with.
    """
    space = Space(training.spec, training.constants, training.spec.fixed)
    with pm.Model.get_context(error_if_none=False) or pm.Model() as model:
        variables = {name: graph.scalar(variable) for name, variable in supplied.items()}
        for name in target.space.free if target else ():
            assert target is not None
            conditional = _Conditional(target, name, tuple(variables))
            variables[name] = pm.CustomDist(
                name,
                *variables.values(),
                logp=conditional.log_density,
                random=conditional.draw,
                support_point=conditional.support_point,
                default_transform=conditional,
            )
        p = Values(space.numbers) | variables
        if supplied:
            pm.Potential("admissible", maths.where(space.admits(p), 0.0, -np.inf))
        date, series = model.name_for("date"), training.data.series
        model.add_coords({date: training.observations.index})
        pm.CustomDist(
            "returns",
            graph.stack([p[name] for name in training.dynamics.layout.values]),
            logp=lambda returns, values: graph.log_densities(
                training.dynamics,
                values.flatten(),
                Data(pm.math.concatenate([returns[None], series[1:]]), training.data.tables),
                backend,
            ),
            random=None if simulate is None else _predictor(simulate, series.shape[1]),
            signature="(n)->()",
            observed=series[0],
            dims=date,
        )
    return model


class _Conditional(Transform):
    """One parameter's prior and transform, given the ``known`` ones, which are its inputs."""

    name = "whitened"
    ndim_supp = 0

    def __init__(self, target: LogPosterior, parameter: str, known: tuple[str, ...]) -> None:
        self._target, self._parameter, self._known = target, parameter, known
        self._space, self._position = target.space, target.space.free.index(parameter)
        self._spread = target.root[self._position, self._position]

    def _numbers(self, inputs: Sequence[Real]) -> dict[str, Real]:
        last = inputs[len(inputs) - len(self._known) :]
        return self._target.numbers | dict(zip(self._known, last, strict=True))

    def _centre(self, numbers: Mapping[str, Real]) -> Real:
        """Give the coordinate's expected value, by its regression on the earlier ones."""
        centre, i = self._target.centre, self._position
        slopes = -self._spread * np.linalg.inv(self._target.root)[i]
        return centre[i] + sum(
            slopes[j] * (unconstrain_one(self._space, name, numbers) - centre[j])
            for j, name in enumerate(self._space.free[:i])
        )

    def _constrained(self, z: Real, inputs: Sequence[Real]) -> tuple[Real, Real]:
        numbers = self._numbers(inputs)
        x = self._centre(numbers) + self._spread * z
        return constrain_one(self._space, self._parameter, x, numbers)

    def backward(self, value: Real, *inputs: Real) -> Real:
        return self._constrained(value, inputs)[0]

    def forward(self, value: Real, *inputs: Real) -> Real:
        numbers = self._numbers(inputs) | {self._parameter: value}
        x = unconstrain_one(self._space, self._parameter, numbers)
        return (x - self._centre(numbers)) / self._spread

    def log_jac_det(self, value: Real, *inputs: Real) -> Real:
        return self._constrained(value, inputs)[1] + np.log(self._spread) + 0 * value

    def support_point(self, *inputs: Real) -> Real:
        return self.backward(graph.scalar(0.0), *inputs)

    def log_density(self, value: Real, *inputs: Real) -> Real:
        """Give the named density. The last parameter also carries the joint truncation."""
        numbers = self._numbers(inputs) | {self._parameter: value}
        density = self._target.prior.log_density(self._parameter, numbers)
        if self._parameter != self._space.free[-1]:
            return density
        return maths.where(self._space.admits(Values(numbers)), density, -np.inf)

    @cached_property
    def _candidates(self) -> Callable[[int], list[Array]]:
        priors = list(self._target.prior.named.values())[self._position :]
        return graph.seeded_draws([random_variable(prior, size=_CANDIDATES) for prior in priors])

    def draw(self, *inputs: Array, rng: np.random.Generator, size: Sequence[int] | None) -> Array:
        shape = np.broadcast_shapes(tuple(() if size is None else size), *map(np.shape, inputs))
        drawn = np.empty(shape)
        for at in np.ndindex(shape):
            drawn[at] = self._draw_one([np.broadcast_to(one, shape)[at] for one in inputs], rng)
        return drawn

    def _draw_one(self, inputs: Sequence[Array], rng: np.random.Generator) -> float:
        """Draw this and the later parameters until the model admits them, and keep this one."""
        numbers, names = self._numbers(inputs), self._space.free[self._position :]
        for _ in range(0 if np.isnan(inputs).any() else _ROUNDS):
            candidates = self._candidates(int(rng.integers(2**62)))
            drawn = self._target.prior.placed(names, candidates, numbers)
            admitted = drawn[self._parameter][self._space.admits(Values(numbers) | drawn)]
            if len(admitted):
                return admitted[0]
        if len(self._known) > self._position:  # the user's own variables may be the cause
            warn("Your variables drew values that the model does not admit. Those draws are NaN.")
            return np.nan
        raise InputError(
            "Almost no draw from the priors is one that the model admits. Narrow them to "
            "positive, stationary values."
        )


def _predictor(simulate: SampleSimulator, days: int) -> Callable[..., Array]:
    """Adapt the simulation driver to PyMC's predictive draws."""

    def predict(values: Array, *, rng: np.random.Generator, size: object) -> Array:
        if np.isnan(values).any():
            return np.full(days, np.nan)
        return simulate(values.ravel(), int(rng.integers(2**62)))

    return predict
