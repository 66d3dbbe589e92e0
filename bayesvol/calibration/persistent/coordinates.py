"""Coordinates without bounds for the parameters that the market moves."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from bayesvol._typing import Array, Real
from bayesvol.calibration.estimate import FACTOR, PricingParameters, historical_point
from bayesvol.engine.dynamics import Values
from bayesvol.estimation.joint_prior import JointPrior
from bayesvol.spec.parameters import origin_of

_NEAR_FLOOR, _NEAR_CEILING = 0.01, 0.002  # shares within which prices are about linear
_INSIDE = 0.003  # the share by which a start keeps off its bounds


class Point(NamedTuple):
    """Parameters, their ``places[draw, coordinate]``, and the log slopes of both in ``x``."""

    free: dict[str, Array]
    places: Array
    log_slope: Array
    log_slope_of_places: Array


class Coordinates:
    """Each parameter has a *share*: of its interval, or else its distance in units.

    The sampler's ``x`` is that share's logit or log. Its *place* is the same but for being linear
    near a bound, so that prices are smooth and nearly linear in it.
    """

    def __init__(self, pricing: PricingParameters) -> None:
        setup, posterior = pricing.setup, pricing.posterior
        known = dict.fromkeys(posterior.spec.extras, 1.0) | historical_point(pricing.historical)
        known |= setup.held
        fixed = {name: x for name, x in known.items() if name not in setup.free}
        self.prior = JointPrior(posterior.spec, posterior.constants, fixed)
        self._space = space = self.prior.space
        self.names = (*space.free, *(name for name in setup.free if name == FACTOR))
        numbers, start, self._ends = {**space.numbers, FACTOR: 1.0} | known, [], []
        for name in self.names:
            origin, length, ends = self.line(name, numbers)
            share = (numbers[name] - origin) / length
            share = np.clip(share, _INSIDE if ends else None, 1 - _INSIDE if ends == 2 else None)
            numbers[name] = origin + share * length
            start.append((np.asarray, np.log, scipy.special.logit)[ends](share))
            self._ends.append(ends)
        self.start = np.array(start, float)

    def line(self, name: str, known: Mapping[str, Real]) -> tuple[Real, Real, int]:
        """Give the parameter at a share of zero, its change for a share of 1, and its bounds."""
        if name == FACTOR:
            return 0.0, 1.0, 1
        (lower, upper), unit = self._space.interval(name, known), known[f"{name}.unit"]
        if lower is not None:
            return (lower, unit, 1) if upper is None else (lower, upper - lower, 2)
        if upper is not None:
            return upper, -unit, 1
        return origin_of(self._space.parameters[self.names.index(name)], Values(known)), unit, 0

    def at(self, x: Array) -> Point:
        """Give the parameters at ``x[draw, coordinate]``."""
        known: dict[str, Real] = dict(self._space.numbers)
        places, log_slope, of_places = np.empty_like(x), np.zeros(len(x)), np.zeros(len(x))
        for i, name in enumerate(self.names):
            origin, length, ends = self.line(name, known)
            share = (np.asarray, np.exp, scipy.special.expit)[ends](x[:, i])
            of_share = np.log((1.0, share, share * (1 - share))[ends])
            known[name] = origin + share * length
            places[:, i], slope = _place(share, ends)
            log_slope += of_share + np.log(np.abs(length))
            of_places += of_share + np.log(slope)
        return Point({name: known[name] for name in self.names}, places, log_slope, of_places)

    def places(self, free: Mapping[str, Array]) -> Array:
        """Give the ``places[draw, coordinate]`` of some parameters."""
        known = {**self._space.numbers, **free}
        lines = ((free[name], *self.line(name, known)) for name in self.names)
        return np.column_stack([_place((x - a) / length, ends)[0] for x, a, length, ends in lines])

    def log_prior(self, free: Mapping[str, Array]) -> Array:
        """Give the log density of the model's own priors, which is -inf where it admits none."""
        own = {name: free[name] for name in self._space.free}
        total = sum(self.prior.log_densities(own).values())
        return np.where(self._space.admits(Values(self._space.numbers) | own), total, -np.inf)


def _place(share: Array, ends: int) -> tuple[Array, Real]:
    """Give a share's place, and the slope of that."""
    above, below = share + _NEAR_FLOOR, 1 - share + _NEAR_CEILING
    if ends == 2:
        return np.log(above / below), 1 / above + 1 / below
    return (np.log(above), 1 / above) if ends else (share, 1.0)
