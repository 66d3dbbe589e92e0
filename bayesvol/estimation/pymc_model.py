"""A model as PyMC variables.

The parameters are one vector variable, because their prior is truncated jointly, and its
transform is the whitening that the default sampler uses. Each also gets its own name.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob.transforms import Transform

from bayesvol._messages import InputError, check_choice
from bayesvol._typing import Array, Real
from bayesvol.engine import graph, maths
from bayesvol.engine.dynamics import Values
from bayesvol.engine.noise import Noise
from bayesvol.engine.simulator import Simulator
from bayesvol.estimation.coordinates import constrain, unconstrain
from bayesvol.estimation.qmle import maximise
from bayesvol.estimation.target import Target
from bayesvol.models.priors import random_variable
from bayesvol.models.training import Training

_CANDIDATES = 512
_ROUNDS = 200


def build(training: Training, supplied: Mapping[str, Real], backend: str) -> pm.Model:
    """Build the model, with the user's own variables for the ``supplied`` parameters."""
    model = training.model
    check_choice("backend", backend, graph.BACKENDS)
    supplied = model._by_parameter(supplied, "parameters")
    for name, variable in supplied.items():
        if name in model._fixed or name in model._priors:
            raise InputError(f"{name} is fixed or has a prior, and is in parameters. Keep one.")
        if np.ndim(variable):
            raise InputError(f"{name} in parameters must be a scalar. Index your variable.")
    return assemble(Target(training, maximise(training).params, tuple(supplied)), supplied, backend)


def assemble(target: Target, supplied: Mapping[str, Real], backend: str) -> pm.Model:
    """Add the variables of a posterior to the open PyMC model, or to a new one."""
    training, free = target.training, target.space.free
    joint = _JointPrior(target, tuple(supplied))
    mode = np.array(list(target.parameters(np.zeros(len(free))).values()))
    with pm.Model.get_context(error_if_none=False) or pm.Model() as model:
        parameter, date = model.name_for("parameter"), model.name_for("date")
        model.add_coords({parameter: free, date: training.observations.index})
        vector = pm.CustomDist(
            "parameters",
            mode,
            *(graph.stack([variable])[0] for variable in supplied.values()),
            logp=joint.log_density,
            random=joint.draw,
            support_point=lambda variable, size, mode, *others: mode,
            signature=",".join(["(n)"] + ["()"] * len(supplied)) + "->(n)",
            default_transform=joint,
            dims=parameter,
        )
        named = {name: pm.Deterministic(name, vector[i]) for i, name in enumerate(free)}
        named = {**target.numbers, **supplied, **named}
        pm.CustomDist(
            "returns",
            graph.stack([named[name] for name in training.dynamics.layout.values]),
            logp=lambda returns, values: graph.log_densities(
                training.dynamics,
                values.flatten(),
                pm.math.concatenate([returns[None], training.data[1:]]),
                backend,
            ),
            random=_predictor(training),
            signature="(n)->()",
            observed=training.data[0],
            dims=date,
        )
    return model


class _JointPrior(Transform):
    """The truncated prior of the free parameters, and the transform that respects it."""

    name = "whitened"
    ndim_supp = 1

    def __init__(self, target: Target, supplied: tuple[str, ...]) -> None:
        self._target, self._space, self._supplied = target, target.space, supplied

    def _numbers(self, inputs: Sequence[Real]) -> dict[str, Real]:
        """Take the supplied parameters, which are the variable's last inputs."""
        last = inputs[len(inputs) - len(self._supplied) :]
        return self._target.numbers | dict(zip(self._supplied, last, strict=True))

    def _named(self, vector: Real) -> dict[str, Real]:
        return {name: vector[..., i] for i, name in enumerate(self._space.free)}

    def _constrained(self, z: Real, inputs: Sequence[Real]) -> tuple[dict[str, Real], Real]:
        x = self._target.centre + (z[..., None, :] * self._target.root).sum(-1)
        return constrain(self._space, list(self._named(x).values()), self._numbers(inputs))

    def backward(self, value: Real, *inputs: Real) -> Real:
        return pm.math.stack(list(self._constrained(value, inputs)[0].values()), axis=-1)

    def forward(self, value: Real, *inputs: Real) -> Real:
        x = unconstrain(self._space, self._named(value), self._numbers(inputs))
        offset = pm.math.stack(x, axis=-1) - self._target.centre
        return (offset[..., None, :] * np.linalg.inv(self._target.root)).sum(-1)

    def log_jac_det(self, value: Real, *inputs: Real) -> Real:
        whitening = np.log(np.diag(self._target.root)).sum()
        return self._constrained(value, inputs)[1] + whitening + 0 * value[..., 0]

    def _admits(self, free: Mapping[str, Real], numbers: Mapping[str, Real]) -> Real:
        p = Values(numbers) | free
        admitted: Real = True
        for name in (*self._supplied, *free):
            admitted = admitted & (p[name] >= p[f"{name}.lower"]) & (p[name] <= p[f"{name}.upper"])
        for constraint in self._space.constraints:
            admitted = admitted & (constraint.slack(p) >= 0)
        return admitted

    def log_density(self, vector: Real, *inputs: Real) -> Real:
        free, numbers = self._named(vector), self._numbers(inputs)
        density = self._target.log_prior(free, numbers)
        return maths.where(self._admits(free, numbers), density, -np.inf)

    @cached_property
    def _candidates(self) -> Callable[[int], list[Array]]:
        priors = self._target.priors.values()
        return graph.seeded_draws([random_variable(prior, size=_CANDIDATES) for prior in priors])

    def draw(self, *inputs: Array, rng: np.random.Generator, size: Any) -> Array:
        """Draw from the untruncated priors until the model admits a draw."""
        numbers, names = self._numbers(inputs), self._space.free
        units = np.array([[numbers[f"{name}.prior_unit"]] for name in names])
        wanted, kept = int(np.prod(size or ())), np.empty((0, len(names)))
        for _ in range(_ROUNDS * wanted):
            drawn = (self._candidates(int(rng.integers(2**62))) * units).T
            kept = np.concatenate([kept, drawn[self._admits(self._named(drawn), numbers)]])
            if len(kept) >= wanted:
                return kept[:wanted].reshape(*(size or ()), len(names))
        raise InputError(
            "Almost no draw from the priors is one that the model admits. Narrow them to "
            "positive, stationary values."
        )


def _predictor(training: Training) -> Callable[..., Array]:
    """Make the function that simulates a whole sample, for predictive draws."""

    def predict(values: Array, *, rng: np.random.Generator, size: Any) -> Array:
        dynamics, days = training.dynamics, len(training.observations)
        layout, values = dynamics.layout, values.reshape(1, -1)
        seed = int(rng.integers(2**62))
        noise = Noise(seed, days=days, paths=1, width=layout.noises, paired=False)
        typical = training.constants["deviation"] ** 2
        inputs = training.data[len(layout.observables) :]
        simulator = Simulator(dynamics, "physical", noise, inputs, (1e-8 * typical, 1e8 * typical))
        start = np.array([dynamics.initial(layout.name_values(values[0]))], dtype=float)
        paths = simulator.run(values, start, np.arange(1, days + 1), layout.observables)
        return paths.tracks[0, 0, :, 0]

    return predict
