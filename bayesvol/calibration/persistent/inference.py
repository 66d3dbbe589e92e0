"""The posterior's mode and its draws, on an emulator that narrows to where they lie."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesvol._importing import xr
from bayesvol._messages import InputError, warn
from bayesvol._typing import Array
from bayesvol.calibration.estimate import PricingParameters
from bayesvol.calibration.persistent import error, gibbs
from bayesvol.calibration.persistent.coordinates import Coordinates
from bayesvol.calibration.persistent.emulation import ModelPart, design_size, settings_of
from bayesvol.calibration.persistent.evidence import Evidence
from bayesvol.calibration.persistent.likelihood import Density
from bayesvol.engine.threads import batches, serial_algebra
from bayesvol.estimation import independence, sampling
from bayesvol.estimation.peaks import Peak, climb
from bayesvol.estimation.proposal import Proposal
from bayesvol.estimation.settings import Settings

# A tie's sd is a factor of e, or else what moves volatilities by this much in logs.
_WIDEST_TIE, _MOST_MOVE = 1.0, 0.3
_FIRST_STEP, _STEP, _LONGEST_STEP = 1e-3, 0.5, 0.05  # the second is in conditional sds
_TANGENTS, _SMALL_GAIN = 20, 0.05
_ROUGHNESS = 3.0
_WIDENING = 1.25  # of a design, over the posterior
_DRAWS_CHECKED, _TRIES, _DRAWS_AT_ONCE = 12, 4, 1024
_GOOD_GAP, HIGHEST_GAP = 0.8, 2.0  # the sd of the emulator's error in the log-likelihood


class Mode(NamedTuple):
    """The peak, and the density on the tangent there."""

    peak: Peak
    density: Density


class Emulated(NamedTuple):
    """A density, a proposal for its model's block, and the sd of its error on unseen draws."""

    density: Density
    proposal: Proposal
    gap: float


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


def _tangent(density: Density, x: Array, root: Array | None = None) -> Density:
    """Emulate by a line. Once a ``root`` tells the scales, steps are long, for paths are rough."""
    size = len(density.coordinates.names)
    steps = np.full(size, _FIRST_STEP)
    if root is not None:
        steps = (_STEP / np.linalg.norm(np.linalg.inv(root), axis=0)[:size]).clip(max=_LONGEST_STEP)
    return _on_design(density, x[:size] + steps * np.eye(size + 1, size, -1))


def _ties(density: Density) -> Array:
    """Give the sd of each place about the historical one, from the tangent there."""
    evidence, places = density.evidence, density.coordinates.places(density.model.design)
    grids, logs = density.model.with_anchor(evidence)
    if evidence.snapshots:
        logs = grids @ evidence.projection.plain @ evidence.basis.near_the_money()
        logs = logs.reshape(len(grids), -1)
    slopes = np.linalg.solve(places[1:] - places[0], logs[1:] - logs[0])
    return _MOST_MOVE / np.sqrt((slopes**2).mean(axis=1)).clip(_MOST_MOVE / _WIDEST_TIE)


def _at_the_start(evidence: Evidence, pricing: PricingParameters) -> tuple[Density, Array, Array]:
    """Give the density on the tangent at the historical estimate, that point, and the ties."""
    coordinates, model = Coordinates(pricing), ModelPart(pricing, {}, settings_of(pricing.setup))
    start = np.r_[coordinates.start, error.CENTRE]
    first = _tangent(Density(evidence, coordinates, model, None), start)
    ties = _ties(first)
    return first if pricing.setup.kind == "joint" else replace(first, ties=ties), start, ties


def find_mode(evidence: Evidence, pricing: PricingParameters, starts: int) -> Mode:
    """Climb from the historical estimate, and then from draws of the prior around it."""
    first, start, ties = _at_the_start(evidence, pricing)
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
                trial = _tangent(density, x, aim.root)
            except NoPricesError:
                continue
            if (height := float(trial(x[:, None])[0])) > peak.height:
                peak, density = Peak(x, aim.root, height, False), trial
                break
        else:  # simulated prices are a little rough, and such a gain lies within the posterior
            return Mode(peak._replace(converged=aim.height - peak.height < _ROUGHNESS), density)
    return Mode(peak, density)


def emulated(mode: Mode, seed: int) -> Emulated:
    """Fit a quadratic around the mode, and add draws to its design while it fails on new ones."""
    peak, own, rng = mode.peak, mode.density.is_of_error, np.random.default_rng([seed, 3])
    size = len(mode.density.coordinates.names)
    noise = rng.standard_normal((design_size(size), size))
    noise = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(len(noise))
    root = np.linalg.cholesky(peak.root[~own] @ peak.root[~own].T)
    design = peak.x[:size] + np.vstack([np.zeros(size), _WIDENING * noise @ root[:-1, :-1].T])
    density = _on_design(mode.density, design)
    # A larger slow error than the peak's makes the model's block about as wide as its margin.
    of_error = peak.x[own] + np.eye(own.sum())[0] * np.linalg.norm(peak.root[own][0])
    for tries_left in reversed(range(_TRIES)):
        proposal, points = independence.adapted(_given(density, of_error), peak.x[~own], root, rng)
        fresh = points[:, : max(_DRAWS_CHECKED, len(design) // 3)]
        p = density.parameters(np.vstack([fresh, np.tile(of_error[:, None], fresh.shape[1])]))
        model = density.model
        exact = ModelPart(model.pricing, {name: p[name] for name in model.design}, model.settings)
        gaps = density.log_likelihood(p, exact) - density.log_likelihood(p)
        if (gap := float(np.nanstd(gaps, ddof=1))) < _GOOD_GAP or not tries_left:
            break
        density = replace(density, model=model.with_points(exact.only(np.isfinite(gaps))))
    return Emulated(density, proposal, gap)


def _given(density: Density, of_error: Array) -> independence.Density:
    """Give the density of the model's block, with the error's held."""
    likelihood = density.given(of_error[None])

    def conditional(x: Array) -> Array:
        parts = (density.of_model(x[:, part]) for part in batches(x.shape[1], _DRAWS_AT_ONCE))
        return np.concatenate([prior + likelihood(terms[None])[0] for prior, terms in parts])

    return conditional


def sample(mode: Mode, settings: Settings) -> Sampled:
    """Sample the posterior on a quadratic emulator."""
    with np.errstate(all="ignore"), serial_algebra():
        density, proposal, gap = emulated(mode, settings.seed or 0)
        chains = gibbs.sample(density, proposal, mode.peak.x, mode.peak.root, settings)
    named = density.parameters(chains.points.reshape(len(chains.points), -1))
    draws = sampling.by_draw({k: x.reshape(chains.log_density.shape) for k, x in named.items()})
    route = f"Gibbs sampling in two blocks ({chains.acceptance.mean():.0%} of steps moved)"
    return Sampled(draws, sampling.statistics_of(chains), route, density, gap)


def recovered(evidence: Evidence, model: ModelPart, x: Array) -> Mode:
    """Give the mode of a finished calibration, whose estimate is ``x``, on a quadratic emulator.

    That is the one of its draws, if it has any and later quotes have not moved the mode away.
    """
    first = _at_the_start(evidence, model.pricing)[0]
    if len(next(iter(model.design.values()))) > 1:
        density = replace(first, model=model)
        peak = climb(density, x, np.eye(len(x)) / 10)
        if np.mean(np.linalg.solve(peak.root, peak.x - x) ** 2) < 1:
            return Mode(peak, density)
    mode = _gauss_newton(_tangent(first, x), x)
    with np.errstate(all="ignore"), serial_algebra():
        run = emulated(mode, model.pricing.setup.seed)
    if not run.gap < HIGHEST_GAP:
        warn(
            f"The emulator misses the log-likelihood by {run.gap:.2g} from draw to draw, so this "
            "model's posterior is doubtful. Name fewer parameters with free=."
        )
    return Mode(climb(run.density, mode.peak.x, mode.peak.root), run.density)
