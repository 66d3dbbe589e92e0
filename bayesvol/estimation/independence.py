"""Independence Metropolis chains. All proposals are known ahead, so they fill lanes and cores.

Rounds of importance sampling fit the proposal, which then stays fixed, so the chains are exact.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from bayesvol._typing import Array, IntArray
from bayesvol.engine.compiling import njit
from bayesvol.engine.threads import batches
from bayesvol.estimation.diagnostics import HIGHEST_R_HAT, mean_ess, split_r_hat
from bayesvol.estimation.importance import HIGHEST_K, pareto_smoothed
from bayesvol.estimation.proposal import Proposal, coefficient_count, fitted
from bayesvol.estimation.settings import Settings

Density: TypeAlias = Callable[[Array], Array]  # the log posterior at points[coordinate, draw]

MOST_PARAMETERS = 24
_FEWEST_IN_A_ROUND, _DRAWS_PER_COEFFICIENT, _MOST_AT_ONCE = 1024, 6, 32_768
_ROUNDS, _RUNS = 9, 3
_WIDE_SHARES = (0.08, 0.4)  # of a close fit's proposals, and of a poor one's
_MOST_STEPS = 24  # between two draws that are kept
_THINNED_TIME = 1.02  # the autocorrelation time that thinning aims at
# The excess of that time that so many pairs make up for, times the root of the dimension.
_MADE_UP_FOR = {1: 0.45, 2: 0.9}
_BURN_IN = 20  # draws
_LEAST_ACCEPTANCE, _LONGEST_STAY = 0.1, 25
_HARMLESS_WEIGHT = 10  # times the mean. If none is larger, the shape of their tail says nothing.


class Chains(NamedTuple):
    """``points[coordinate, chain, draw]``, and what is known of each ``[chain, draw]``."""

    points: Array
    log_density: Array
    acceptance: Array  # the mean probability over the steps that led to the draw
    steps: int


class _Proposed(NamedTuple):
    """Arrays with the draws on their last axis."""

    noise: Array
    points: Array
    log_proposal: Array
    log_weights: Array

    @classmethod
    def of(cls, density: Density, proposal: Proposal, noise: Array) -> "_Proposed":
        points, log_proposal = proposal.points(noise)
        log_weights = density(points) - log_proposal
        return cls(noise, points, log_proposal, np.fmax(log_weights, -np.inf))

    def draws(self) -> int:
        return len(self.log_weights)

    def at(self, places: IntArray | slice) -> "_Proposed":
        return _Proposed(*(array[..., places] for array in self))

    def then(self, later: "_Proposed") -> "_Proposed":
        return _Proposed(*map(np.hstack, zip(self, later, strict=True)))


class _Plan(NamedTuple):
    """Keep the state after so many ``steps``. With ``pairs`` of proposals, a step is antithetic."""

    steps: int
    pairs: int = 0


def sample(density: Density, modes: Array, root: Array, settings: Settings) -> Chains | None:
    """Sample a posterior that is roughly normal at its ``modes``, with this root of a covariance.

    The result is None if no proposal is found whose chains can be trusted.
    """
    size, rng, most = len(modes), np.random.default_rng(settings.seed), _MOST_STEPS
    if modes.shape[1] > 1:  # NUTS would not cross between them, so more steps are worth their time
        root, most = np.linalg.cholesky(root @ root.T + np.cov(modes, ddof=0)), 4 * most
    fewest = max(_DRAWS_PER_COEFFICIENT * coefficient_count(size), _FEWEST_IN_A_ROUND)
    count = fewest = max(fewest, settings.chains * settings.tune // 2)
    proposal = Proposal.affine(modes.mean(axis=1), root, _WIDE_SHARES[1])
    runs, least_spread, earlier_times = 0, math.inf, np.ones(most)
    for number in range(_ROUNDS):
        proposed = _Proposed.of(density, proposal, proposal.noise(min(count, _MOST_AT_ONCE), rng))
        if np.isfinite(proposed.log_weights).mean() < 0.1:
            return None
        weights = _weights(proposed.log_weights)
        spread = np.mean(weights**2)  # the draws that make one effective draw
        plan = _plan(np.maximum(_autocorrelation_times(weights, most), earlier_times), size)
        has_settled = spread > 0.85 * least_spread or number == _ROUNDS - 1
        if number and plan and (plan.steps <= 3 or has_settled):
            chains, log_weights, offered = _run(density, proposal, plan, settings, rng)
            if _is_sound(chains, log_weights) and (runs or _is_efficient(chains)):
                return chains
            # A long run sees further into the tails than a round, so its lesson is kept in part.
            earlier_times = np.sqrt(_autocorrelation_times(_weights(log_weights), most))
            proposed, runs = max(proposed, offered, key=_Proposed.draws), runs + 1
        least_spread = min(spread, least_spread)
        if runs == _RUNS or (number > 3 and least_spread > most / 2):
            return None
        if number or spread > 5:
            count = 4 * fewest
        share = np.clip(spread - 1, *_WIDE_SHARES) if count > fewest else _WIDE_SHARES[0]
        proposal = fitted(proposed.points, proposed.log_proposal, _tempered(proposed), float(share))
    return None


def find_modes(density: Density, centre: Array, root: Array) -> Array:
    """Give ``modes[coordinate, mode]``: the centre, and any peak beyond a valley along an axis."""
    size = len(centre)
    rays = np.hstack([np.eye(size), -np.eye(size)]) * np.linalg.norm(root, axis=1)[:, None]
    points = centre[:, None, None] + rays[..., None] * np.linspace(0, 40, 41)
    heights = density(points.reshape(size, -1)).reshape(2 * size, -1)
    has_risen = heights > np.minimum.accumulate(heights, axis=1) + 2
    peaks = np.where(has_risen & (heights > heights[0, 0] - 12), heights, -np.inf)
    rivals = [points[:, i, ray.argmax()] for i, ray in enumerate(peaks) if ray.max() > -np.inf]
    return np.transpose([centre, *rivals])


def _weights(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.mean()


def _tempered(proposed: _Proposed) -> Array:
    """Flatten the weights until a fifth of the draws count, which aims part of the way."""
    for power in 0.8 ** np.arange(20):
        if np.mean((weights := _weights(power * proposed.log_weights)) ** 2) < 5:
            break
    return weights


def _autocorrelation_times(weights: Array, most: int) -> Array:
    """Foresee that of a plain chain that keeps each state, every second, third and so on."""
    count, weights = len(weights), np.sort(weights[weights > 1e-12])
    # The chance of staying at each draw, if the others are proposed.
    stays = 1 - (np.cumsum(weights) / weights + np.arange(len(weights))[::-1]) / count
    times, stayed = np.empty(most), np.ones_like(stays)
    for steps in range(most):
        stayed *= stays
        times[steps] = weights @ (2 / (1 - stayed) - 1) / count
    return times


def _plan(times: Array, size: int) -> _Plan | None:
    """Find the cheapest way to draws that are at least as good as independent ones, or nearly."""
    for pairs, allowed in _MADE_UP_FOR.items():
        if times[0] < 1 + allowed / math.sqrt(size):
            return _Plan(1, pairs)
    if times[-1] > 1.1:
        return None
    return _Plan(min(int((times > _THINNED_TIME).sum()) + 1, len(times)))


def _run(
    density: Density, proposal: Proposal, plan: _Plan, settings: Settings, rng: np.random.Generator
) -> tuple[Chains, Array, _Proposed]:
    """Give the chains, the log weights of all that they were offered, and the first of that."""
    chains, size, steps = settings.chains, len(proposal.centre), plan.steps
    state, parts, log_weights = _Proposed.of(density, proposal, np.zeros((size, chains))), [], []
    for part in batches(_BURN_IN + settings.draws, max(_MOST_AT_ONCE // (chains * steps), 1)):
        length = (part.stop - part.start) * steps
        noise = proposal.noise(chains * length * max(plan.pairs, 1), rng)
        proposed = _Proposed.of(
            density, proposal, np.hstack([noise, -noise]) if plan.pairs else noise
        )
        log_weights.append(proposed.log_weights)
        if part.start == 0:
            first = proposed
        both = proposed.then(state)
        directions = np.ascontiguousarray(
            both.noise / (np.linalg.norm(both.noise, axis=0) + 1e-300)
        )
        log_uniforms = np.log(rng.random((chains, length)))
        places, ratios = _metropolis(both.log_weights, directions, log_uniforms, plan.pairs)
        kept, state = both.at(places[:, steps - 1 :: steps]), both.at(places[:, -1])
        acceptance = np.exp(np.fmin(ratios, 0)).reshape(chains, -1, steps).mean(axis=2)
        parts.append((kept.points, kept.log_weights + kept.log_proposal, acceptance))
    joined = (np.concatenate(arrays, -1)[..., _BURN_IN:] for arrays in zip(*parts, strict=True))
    points, log_density, acceptance = joined
    return Chains(points, log_density, acceptance, steps), np.concatenate(log_weights), first


@njit(nogil=True)
def _metropolis(
    log_weights: Array, directions: Array, log_uniforms: Array, pairs: int
) -> tuple[IntArray, Array]:
    """Give each chain's place after each step, and the log ratios. They start at the last places.

    With ``pairs``, the proposals are followed by their mirror images, and a step is offered that
    one of its own whose noise points most nearly away from the state's. The noise is spherical and
    an angle is the same from both ends, so the ratio stays as it is, and the draws are antithetic.
    """
    places, ratios = np.empty(log_uniforms.shape, np.int64), np.empty(log_uniforms.shape)
    (chains, length), total = log_uniforms.shape, log_uniforms.size
    for chain in range(chains):
        place = len(log_weights) - chains + chain
        for step in range(length):
            offered, largest = chain * length + step, 0.0
            for one in range(offered, pairs * total, total):
                cosine = 0.0
                for i in range(len(directions)):
                    cosine += directions[i, place] * directions[i, one]
                if abs(cosine) > largest:
                    offered, largest = one + pairs * total if cosine > 0 else one, abs(cosine)
            ratios[chain, step] = log_weights[offered] - log_weights[place]
            if log_uniforms[chain, step] < ratios[chain, step]:
                place = offered
            places[chain, step] = place
    return places, ratios


def _is_efficient(chains: Chains) -> bool:
    """Tell a run that a better proposal would hardly improve. Short runs all pass."""
    count, share = chains.log_density.size, 1.1 if chains.steps == 1 else 0.85
    return bool(mean_ess(chains.points).min() > count * share - 300)


def _is_sound(chains: Chains, log_weights: Array) -> bool:
    """Look for the signs of a tail or a mode that the proposal misses."""
    weights, draws = _weights(log_weights), chains.log_density.shape[1]
    moves = np.flatnonzero(np.diff(chains.points[0].ravel(), prepend=np.nan, append=np.nan))
    time = _autocorrelation_times(weights, chains.steps)[-1]
    return bool(
        np.isfinite(chains.log_density).all()
        and (weights.max() < _HARMLESS_WEIGHT or pareto_smoothed(log_weights)[1] < HIGHEST_K)
        and chains.acceptance.mean() > _LEAST_ACCEPTANCE
        and np.diff(moves).max() <= _LONGEST_STAY
        and split_r_hat(chains.points).max() < max(HIGHEST_R_HAT, 1 + 10 / draws)
        and time < (1.5 if chains.steps == 1 else 1.2)
    )
