"""The posterior's mode and its draws, on an emulator that narrows to where they lie."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesvol._importing import xr
from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.calibration.estimate import PricingParameters
from bayesvol.calibration.persistent import error
from bayesvol.calibration.persistent.coordinates import Coordinates
from bayesvol.calibration.persistent.emulation import ModelPart, design_size, settings_of
from bayesvol.calibration.persistent.evidence import Evidence
from bayesvol.calibration.persistent.likelihood import Density
from bayesvol.estimation import sampling
from bayesvol.estimation.peaks import Peak, climb
from bayesvol.estimation.settings import Settings

# A tie's sd is a factor of e, or else what moves volatilities by this much in logs.
_WIDEST_TIE, _MOST_MOVE = 1.0, 0.3
_TANGENT_STEP, _TANGENTS, _SMALL_GAIN = 1e-3, 20, 0.05
_WIDENING = 1.15  # of a design, over the posterior
_DRAWS_CHECKED, _TRIES = 16, 3
HIGHEST_GAP = 1.0  # the sd of the emulator's error in the log-likelihood


class Mode(NamedTuple):
    """The peak, and the density on the tangent there."""

    peak: Peak
    density: Density


class Sampled(NamedTuple):
    """The draws, and the emulator that they were drawn on, with its measured error."""

    draws: xr.Dataset
    statistics: xr.Dataset
    route: str
    density: Density
    gap: float


def _on_design(density: Density, x: Array) -> Density:
    """Emulate from the model at ``x[point, coordinate]``, but for points that have no prices."""
    model, evidence = density.model, density.evidence
    model = ModelPart(model.pricing, density.coordinates.at(x).free, model.settings)
    is_priced = np.isfinite(np.hstack(model.explained(evidence))).all(axis=1)
    if is_priced.sum() <= min(x.shape[1], len(x) - 1):
        raise NoPricesError
    return replace(density, model=model.only(is_priced))


class NoPricesError(InputError):
    """Too few points of a design have prices."""

    def __init__(self) -> None:
        super().__init__(
            "The model has no finite prices near its estimate. Check that the fit and the market "
            "data are of one asset, or try another model."
        )


def _tangent(density: Density, x: Array) -> Density:
    size = len(density.coordinates.names)
    return _on_design(density, x[:size] + _TANGENT_STEP * np.eye(size + 1, size, -1))


def _ties(density: Density) -> Array:
    """Give the sd of each place about the historical one, from the tangent there."""
    evidence, places = density.evidence, density.coordinates.places(density.model.design)
    factors, logs = density.model.with_anchor(evidence)
    if evidence.snapshots:
        logs = (factors @ evidence.basis.near_the_money()).reshape(len(factors), -1)
    slopes = np.linalg.solve(places[1:] - places[0], logs[1:] - logs[0])
    return _MOST_MOVE / np.sqrt((slopes**2).mean(axis=1)).clip(_MOST_MOVE / _WIDEST_TIE)


def find_mode(evidence: Evidence, pricing: PricingParameters, starts: int) -> Mode:
    """Climb from the historical estimate, and then from draws of the prior around it."""
    coordinates, model = Coordinates(pricing), ModelPart(pricing, {}, settings_of(pricing.setup))
    start = np.r_[coordinates.start, error.CENTRE]
    first = _tangent(Density(evidence, coordinates, model, None), start)
    ties = _ties(first)
    if pricing.setup.kind != "joint":
        first = replace(first, ties=ties)
    modes, rng = [_gauss_newton(first, start)], np.random.default_rng(pricing.setup.seed)
    for _ in range(starts - 1):
        other = start + np.r_[ties, error.SPREAD] * rng.standard_normal(len(start)) / 2
        modes.append(_gauss_newton(_tangent(first, other), other))
    return max(modes, key=lambda mode: mode.peak.height)


def _gauss_newton(density: Density, x: Array) -> Mode:
    """Climb the tangent's posterior, and go as far towards its peak as the model itself rises."""
    peak = Peak(x, np.eye(len(x)) / 10, float(density(x[:, None])[0]), False)
    if not np.isfinite(peak.height):
        raise InputError(
            "The priors rule out the fit's own parameters, from which a calibration starts. Widen "
            "them, or calibrate a posterior that was fitted with them."
        )
    for _ in range(_TANGENTS):
        aim = climb(density, peak.x, peak.root)
        peak = peak._replace(root=aim.root)
        for share in (1.0, 0.4, 0.15, 0.05):
            if share * (aim.height - peak.height) < _SMALL_GAIN:
                return Mode(peak._replace(converged=aim.converged), density)
            x = peak.x + share * (aim.x - peak.x)
            try:
                trial = _tangent(density, x)
            except NoPricesError:
                continue
            if (height := float(trial(x[:, None])[0])) > peak.height:
                peak, density = Peak(x, aim.root, height, False), trial
                break
        else:
            break
    return Mode(peak, density)


def sample(mode: Mode, settings: Settings) -> Sampled:
    """Sample on a quadratic emulator, and again on a better one while it fails on unseen draws."""
    peak, size = mode.peak, len(mode.density.coordinates.names)
    rng, count = np.random.default_rng([settings.seed or 0, 3]), design_size(size)
    noise = rng.standard_normal((count, size))
    noise = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(count)
    root = np.linalg.cholesky((peak.root @ peak.root.T)[:size, :size])
    design = np.vstack([peak.x[:size], peak.x[:size] + _WIDENING * noise @ root.T])
    for _ in range(_TRIES):
        density = _on_design(mode.density, design)
        peak = climb(density, peak.x, peak.root)
        points, statistics, route = sampling.sample_density(density, peak.x, peak.root, settings)
        flat = points.reshape(len(points), -1)
        picked = flat[:, rng.permutation(flat.shape[1])]
        if (gap := _gap(density, picked[:, :_DRAWS_CHECKED])) < HIGHEST_GAP:
            break
        centre = flat.mean(axis=1)[:size]
        design = centre + _WIDENING * (
            np.resize(picked.T, (2 * count, len(flat)))[:, :size] - centre
        )
    named = {name: x.reshape(points.shape[1:]) for name, x in density.parameters(flat).items()}
    return Sampled(sampling.by_draw(named), statistics, route, density, gap)


def _gap(density: Density, x: Array) -> float:
    """Give the sd, over these draws, of the exact log-likelihood less the emulated one."""
    p, model = density.parameters(x), density.model
    exact = ModelPart(model.pricing, {k: p[k] for k in density.coordinates.names}, model.settings)
    return float(np.nanstd(density.log_likelihood(p, exact) - density.log_likelihood(p), ddof=1))
