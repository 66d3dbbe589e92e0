"""A calibration with persistent errors as PyMC variables.

As in a fit's model, each calibrated parameter is a variable conditional on those before it, and
together their transforms whiten their posterior at its mode.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
from pymc.logprob.transforms import Transform

from bayesvol._typing import Array, Real
from bayesvol.calibration.estimate import FACTOR
from bayesvol.calibration.persistent import error, inference
from bayesvol.calibration.persistent.coordinates import Coordinates
from bayesvol.calibration.persistent.likelihood import Density
from bayesvol.calibration.persistent.surface import MarketSurface
from bayesvol.engine import differenced, graph, maths
from bayesvol.engine.dynamics import Values

_STEP = 1e-4  # of a difference, in posterior sds


@dataclass(frozen=True)
class _Axes:
    """The coordinates of a `Density`, one at a time, for numbers or symbols.

    In each method ``known`` has the parameters before this one.
    """

    coordinates: Coordinates

    @property
    def names(self) -> tuple[str, ...]:
        return *self.coordinates.names, *error.NAMES

    def _line(self, name: str, known: Mapping[str, Real]) -> tuple[Real, Real, int]:
        if name in error.NAMES:
            return 0.0, 1.0, int(name in error.IN_LOGS)
        return self.coordinates.line(name, {**self.coordinates.prior.numbers, **known})

    def parameter(self, name: str, x: Real, known: Mapping[str, Real]) -> tuple[Real, Real]:
        """Give the parameter at a coordinate, and the log of its slope there."""
        origin, length, ends = self._line(name, known)
        share, log_slope = (maths.exp(x), x) if ends else (x, 0 * x)
        if ends == 2:
            share = maths.exp(-maths.softplus(-x))
            log_slope = -maths.softplus(-x) - maths.softplus(x)
        return origin + share * length, log_slope + maths.log(abs(length))

    def coordinate(self, name: str, known: Mapping[str, Real]) -> Real:
        """Give the coordinate of a parameter that is itself ``known``."""
        origin, length, ends = self._line(name, known)
        share = (known[name] - origin) / length
        if ends == 2:
            return maths.log(share) - maths.log1p(-share)
        return maths.log(share) if ends else share

    def log_prior(self, name: str, known: Mapping[str, Real]) -> Real:
        """Give its own prior density. The factor on the variance has only its tie."""
        if name == FACTOR:
            return maths.where(known[name] > 0, 0.0, -np.inf)
        prior = self.coordinates.prior
        return prior.log_density(name, {**prior.numbers, **known})


def recovered_mode(surface: MarketSurface) -> inference.Mode:
    """Give the posterior of all the quotes that were seen, and of the VIX on the fitted days."""
    record, pricing, evidence = surface.record, surface.model.pricing, surface.evidence
    evidence = replace(evidence, vix=evidence.vix[evidence.vix.index.isin(record.setup.rows)])
    axes = _Axes(Coordinates(pricing))
    x = np.array([axes.coordinate(name, record.point) for name in axes.names])
    return inference.recovered(evidence, surface.model, x)


def build(mode: inference.Mode) -> pm.Model:
    """Make a new model, whose density is the mode's own but for a constant."""
    density, steps = mode.density, _STEP * mode.peak.root
    axes, space = _Axes(density.coordinates), density.coordinates.prior.space
    with pm.Model(model=None) as model:
        variables: dict[str, Real] = {}
        for position, name in enumerate(density.coordinates.names):
            conditional = _Conditional(axes, position, mode.peak.x, mode.peak.root)
            variables[name] = pm.CustomDist(
                name,
                *variables.values(),
                logp=conditional.log_density,
                support_point=conditional.support_point,
                default_transform=conditional,
            )
        for name, centre, spread in zip(error.NAMES, error.CENTRE, error.SPREAD, strict=True):
            law = pm.LogNormal if name in error.IN_LOGS else pm.Normal
            variables[name] = law(name, centre, spread)
        is_admitted = space.admits(Values(space.numbers) | variables)
        pm.Potential("admissible", graph.scalar(maths.where(is_admitted, 0.0, -np.inf)))
        x = graph.stack([axes.coordinate(name, variables) for name in axes.names])
        parts = _Parts(density)
        if density.ties is not None:
            pm.Potential("ties", differenced.log_density(parts.ties, x, steps))
        pm.Potential("likelihood", differenced.log_density(parts.likelihood, x, steps))
    return model


@dataclass(frozen=True)
class _Parts:
    """The terms that have no graph, at ``x[coordinate, point]``."""

    density: Density

    def ties(self, x: Array) -> Array:
        coordinates = self.density.coordinates
        return self.density.log_ties(coordinates.at(x[: len(coordinates.names)].T))

    def likelihood(self, x: Array) -> Array:
        return self.density.log_likelihood(self.density.parameters(x))


class _Conditional(Transform):
    """One parameter's prior and transform, given those before it, which are its last inputs."""

    name = "whitened"
    ndim_supp = 0

    def __init__(self, axes: _Axes, position: int, centre: Array, root: Array) -> None:
        self._axes, self._own = axes, axes.names[position]
        self._earlier, self._spread = axes.names[:position], root[position, position]
        self._slopes = -self._spread * np.linalg.inv(root)[position, :position]
        self._intercept = centre[position] - self._slopes @ centre[:position]

    def _known(self, inputs: Sequence[Real]) -> dict[str, Real]:
        return dict(zip(self._earlier, inputs[len(inputs) - len(self._earlier) :], strict=True))

    def _centre(self, known: Mapping[str, Real]) -> Real:
        """Give the coordinate's expected value, by its regression on the earlier ones."""
        earlier = (self._axes.coordinate(name, known) for name in self._earlier)
        return self._intercept + sum(x * b for x, b in zip(earlier, self._slopes, strict=True))

    def _constrained(self, z: Real, inputs: Sequence[Real]) -> tuple[Real, Real]:
        known = self._known(inputs)
        return self._axes.parameter(self._own, z * self._spread + self._centre(known), known)

    def backward(self, value: Real, *inputs: Real) -> Real:
        return self._constrained(value, inputs)[0]

    def forward(self, value: Real, *inputs: Real) -> Real:
        known = self._known(inputs) | {self._own: value}
        return (self._axes.coordinate(self._own, known) - self._centre(known)) / self._spread

    def log_jac_det(self, value: Real, *inputs: Real) -> Real:
        return self._constrained(value, inputs)[1] + np.log(self._spread)

    def support_point(self, *inputs: Real) -> Real:
        return self.backward(graph.scalar(0.0), *inputs)

    def log_density(self, value: Real, *inputs: Real) -> Real:
        return self._axes.log_prior(self._own, self._known(inputs) | {self._own: value})
