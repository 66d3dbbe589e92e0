"""The posterior density of a calibration, for many draws at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesvol._typing import Array
from bayesvol.calibration.persistent import error
from bayesvol.calibration.persistent.coordinates import Coordinates
from bayesvol.calibration.persistent.emulation import ModelPart, Polynomial
from bayesvol.calibration.persistent.evidence import Evidence
from bayesvol.calibration.persistent.kalman import Filter, Filtered
from bayesvol.engine import lanes
from bayesvol.engine.threads import batches

_NUMBERS_AT_ONCE = 2**21


def filtered(
    steps: Filter, evidence: Evidence, explained: tuple[Array, Array], p: Mapping[str, Array]
) -> Filtered:
    """Filter the error that is left, where the market follows the model's moves by ``response``."""
    static, moves = explained
    errors = evidence.observed - static - p["response"][:, None] * moves
    return steps.run(errors, *error.sizes_and_rates(p))


@dataclass(frozen=True)
class Density:
    """The log posterior at ``x[coordinate, draw]``: the model's coordinates, then the error's.

    Unless the returns are in the likelihood, each of the model's places is tied to that of the
    historical estimate by a normal prior with the sd in ``ties``.
    """

    evidence: Evidence
    coordinates: Coordinates
    model: ModelPart
    ties: Array | None

    @cached_property
    def _steps(self) -> Filter:
        return self.evidence.filter()

    @cached_property
    def _polynomial(self) -> Polynomial:
        return Polynomial(self.coordinates.places(self.model.design))

    @cached_property
    def _coefficients(self) -> list[Array]:
        return [self._polynomial.to_coefficients @ x for x in self.model.explained(self.evidence)]

    @cached_property
    def _historical_places(self) -> Array:
        return self.coordinates.at(self.coordinates.start[None]).places

    def parameters(self, x: Array) -> dict[str, Array]:
        """Name the parameters at ``x[coordinate, draw]``."""
        size = len(self.coordinates.names)
        return self.coordinates.at(x[:size].T).free | error.parameters(x[size:].T)

    def log_likelihood(self, p: Mapping[str, Array], exact: ModelPart | None = None) -> Array:
        """Give that of the market's log volatilities and, if it is joint, of the returns.

        It is ``exact`` with a model whose design is these very draws.
        """
        if exact is None:
            terms = self._polynomial.terms(self.coordinates.places(p))
            explained = terms @ self._coefficients[0], terms @ self._coefficients[1]
        else:
            explained = exact.explained(self.evidence)
        total = filtered(self._steps, self.evidence, explained, p).loglik
        if self.ties is None:
            posterior = self.model.pricing.posterior
            data = posterior.require_data("joint=True").data
            total += lanes.log_likelihoods(posterior.dynamics, self.model.pricing.values(p), data)
        return total + self.evidence.log_jacobian

    def __call__(self, x: Array) -> Array:
        parts = batches(x.shape[1], max(_NUMBERS_AT_ONCE // len(self.evidence.observed), 2))
        with np.errstate(all="ignore"):
            total = np.concatenate([self._of_batch(x[:, part]) for part in parts])
        return np.where(np.isfinite(total), total, -np.inf)

    def _of_batch(self, x: Array) -> Array:
        size = len(self.coordinates.names)
        point, of_error = self.coordinates.at(x[:size].T), x[size:].T
        total = self.coordinates.log_prior(point.free)
        total -= (((of_error - error.CENTRE) / error.SPREAD) ** 2).sum(axis=1) / 2
        if self.ties is None:
            total += point.log_slope
        else:
            gaps = (point.places - self._historical_places) / self.ties
            total += point.log_slope_of_places - (gaps**2).sum(axis=1) / 2
        return total + self.log_likelihood(point.free | error.parameters(of_error))
