"""The posterior density of a calibration, for many draws at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesvol._typing import Array
from bayesvol.calibration.persistent import error
from bayesvol.calibration.persistent.coordinates import Coordinates, Point
from bayesvol.calibration.persistent.emulation import ModelPart, Polynomial
from bayesvol.calibration.persistent.evidence import Evidence
from bayesvol.calibration.persistent.kalman import Filter
from bayesvol.engine import lanes
from bayesvol.engine.threads import batches

_NUMBERS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Density:
    """The log posterior at ``x[coordinate, draw]``, whose coordinates come in two blocks.

    The *model's* block has its parameters and the response, and the *error's* has the rest. Unless
    the returns are in the likelihood, each of the model's places is tied to that of the historical
    estimate by a normal prior with the sd in ``ties``.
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
    def _columns(self) -> Array:
        """``[row, term]``: the filter sees their sum, with `_terms` as weights."""
        parts = (self._polynomial.to_coefficients @ x for x in self.model.explained(self.evidence))
        return np.ascontiguousarray(np.vstack([self.evidence.observed, *parts]).T)

    def _terms(self, places: Array, response: Array) -> Array:
        terms = self._polynomial.terms(places)
        return np.column_stack([np.ones(len(terms)), -terms, -response[:, None] * terms])

    @cached_property
    def _historical_places(self) -> Array:
        return self.coordinates.at(self.coordinates.start[None]).places

    @property
    def is_of_error(self) -> Array:
        """Marks the error's block among the coordinates."""
        size = len(self.coordinates.names)
        return np.arange(size + len(error.NAMES)) > size

    def parameters(self, x: Array) -> dict[str, Array]:
        """Name the parameters at ``x[coordinate, draw]``."""
        size = len(self.coordinates.names)
        return self.coordinates.at(x[:size].T).free | error.parameters(x[size:].T)

    def of_model(self, x: Array) -> tuple[Array, Array]:
        """Give the log prior of the model's block, with any returns' likelihood, and its terms."""
        point, response = self.coordinates.at(x[:-1].T), x[-1]
        total = self.coordinates.log_prior(point.free) + self._of_returns(point.free)
        total -= ((response - error.CENTRE[0]) / error.SPREAD[0]) ** 2 / 2
        total += point.log_slope + (0.0 if self.ties is None else self.log_ties(point))
        return total, self._terms(point.places, response)

    def log_ties(self, point: Point) -> Array:
        """Give the ties' log density in the parameters, but for a constant."""
        gaps = (point.places - self._historical_places) / self.ties
        return point.log_slope_of_places - point.log_slope - (gaps**2).sum(axis=1) / 2

    def of_error(self, x: Array) -> Array:
        """Give the log prior of the error's block."""
        return -(((x.T - error.CENTRE[1:]) / error.SPREAD[1:]) ** 2).sum(axis=1) / 2

    def _of_returns(self, free: Mapping[str, Array]) -> Array | float:
        if self.ties is not None:
            return 0.0
        posterior, values = self.model.pricing.posterior, self.model.pricing.values(free)
        data = posterior.require_data("joint=True").data
        return lanes.log_likelihoods(posterior.dynamics, values, data)

    def of_pairs(self, terms: Array, x: Array) -> Array:
        """Give the market's log-likelihood at ``terms[draw, :]`` and the error's ``x[draw, :]``."""
        return self._of_errors(terms @ self._columns.T, _named(x))

    def _of_errors(self, errors: Array, p: Mapping[str, Array]) -> Array:
        found = self._steps.run(errors[..., None], *error.sizes_and_rates(p))
        total = self._steps.log_density(found.errors[..., 0]) - found.log_scale
        return total + self.evidence.log_jacobian

    def given(self, x: Array) -> Callable[[Array], Array]:
        """Make the same a function of many ``terms[case, draw, :]``, given each ``x[case, :]``."""
        found = self._steps.run(self._columns[None], *error.sizes_and_rates(_named(x)))
        constant = self.evidence.log_jacobian - found.log_scale[:, None]
        return lambda terms: constant + self._steps.log_density(terms @ found.errors.mT)

    def log_likelihood(self, p: Mapping[str, Array], exact: ModelPart | None = None) -> Array:
        """Give that of the market's log volatilities and, if it is joint, of the returns.

        It is ``exact`` with a model whose design is these very draws.
        """
        if exact is None:
            errors = self._terms(self.coordinates.places(p), p["response"]) @ self._columns.T
        else:
            errors = left_over(self.evidence, exact.explained(self.evidence), p)
        return self._of_errors(errors, p) + self._of_returns(p)

    def __call__(self, x: Array) -> Array:
        total, own = np.empty(x.shape[1]), self.is_of_error
        for part in batches(len(total), max(_NUMBERS_AT_ONCE // len(self._columns), 2)):
            with np.errstate(all="ignore"):
                (log_prior, terms), rest = self.of_model(x[~own, part]), x[own, part]
                total[part] = log_prior + self.of_error(rest) + self.of_pairs(terms, rest.T)
        return np.where(np.isfinite(total), total, -np.inf)


def left_over(evidence: Evidence, explained: tuple[Array, Array], p: Mapping[str, Array]) -> Array:
    """Give the error that is left, where the market follows the model's moves by ``response``."""
    static, moves = explained
    return evidence.observed - static - p["response"][:, None] * moves


def _named(x: Array) -> dict[str, Array]:
    return dict(zip(error.IN_LOGS, np.exp(x.T), strict=True))
