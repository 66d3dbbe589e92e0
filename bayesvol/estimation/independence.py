"""Independence Metropolis chains. All proposals are known ahead, so they fill lanes and cores.

Rounds of importance sampling fit the proposal, which then stays fixed, so the chains are exact.
Each proposal comes with its mirror image in the noise. A chain moves among such *pairs*, and keeps
one side of each, if it can the side that points away from its last draw. That makes the draws
antithetic, as those of NUTS are.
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
_MOST_STEPS = 24  # of a plain chain between two draws that are kept; a pair counts as two
_THINNED_TIME = 1.02  # the autocorrelation time that thinning aims at
_UNTHINNED_TIME = 1.35  # below which a chain of pairs keeps every step
# With many parameters any two pairs lie nearly at a right angle, so some draws stay with theirs.
# That pays only if a plain chain would accept so many proposals, and so as many mirror images.
_MANY_PARAMETERS, _MOVING_SHARE, _ACCEPTANCE_TO_STAY = 8, 2 / 3, 0.6
_CLOSE_ENOUGH = 2.5  # draws that make one effective draw
_BURN_IN = 20  # draws
_LEAST_ACCEPTANCE, _LONGEST_STAY = 0.1, 25
_HARMLESS_WEIGHT = 10  # times the mean. If none is larger, the shape of their tail says nothing.


class Chains(NamedTuple):
    """``points[coordinate, chain, draw]``, and what is known of each ``[chain, draw]``."""

    points: Array
    log_density: Array
    acceptance: Array  # the mean probability over the steps that led to the draw
    steps: int
    longest_stay: int  # in draws from one pair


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
    """The ``moving`` share of the draws follow so many ``steps``; the others keep their pair."""

    steps: int
    moving: float = 1.0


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
        plan = _plan(weights, earlier_times, size)
        has_settled = spread > 0.85 * least_spread or number == _ROUNDS - 1
        if number and plan and (plan.steps <= 2 or has_settled):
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


def adapted(
    density: Density, centre: Array, root: Array, rng: np.random.Generator
) -> tuple[Proposal, Array]:
    """Fit a proposal for a sampler that tries many at once, and give rough draws of the law."""
    proposal, count = Proposal.affine(centre, root, _WIDE_SHARES[1]), _FEWEST_IN_A_ROUND
    if is_small := len(centre) <= MOST_PARAMETERS:
        count = 2 * max(_DRAWS_PER_COEFFICIENT * coefficient_count(len(centre)), count)
    for number in range(_ROUNDS):
        proposed = _Proposed.of(density, proposal, proposal.noise(count, rng))
        weights = _weights(proposed.log_weights)
        if not is_small or (number and np.mean(weights**2) < _CLOSE_ENOUGH):
            break
        proposal = fitted(proposed.points, proposed.log_proposal, _tempered(proposed), 0.25)
    picked = rng.choice(count, _FEWEST_IN_A_ROUND, p=weights / count)
    return proposal, proposed.points[:, picked]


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


def _plan(weights: Array, least_times: Array, size: int) -> _Plan | None:
    """Find the cheapest way to draws that are at least as good as independent ones, or nearly."""
    times = np.maximum(_autocorrelation_times(weights, len(least_times)), least_times)
    acceptance = np.minimum(weights[:-1], weights[1:]).mean()
    moving = _MOVING_SHARE if size >= _MANY_PARAMETERS and acceptance > _ACCEPTANCE_TO_STAY else 1.0
    if times[0] < _UNTHINNED_TIME:
        return _Plan(1, moving)
    if times[-1] > 1.1:
        return None
    plain_steps = int((times[:-1] > _THINNED_TIME).sum()) + 1
    return _Plan(math.ceil(plain_steps / (2 * moving)), moving)  # at about that cost


def _run(
    density: Density, proposal: Proposal, plan: _Plan, settings: Settings, rng: np.random.Generator
) -> tuple[Chains, Array, _Proposed]:
    """Give the chains, the log weights of all that they were offered, and the first of that."""
    chains, size, steps = settings.chains, len(proposal.centre), plan.steps
    state = _Proposed.of(density, proposal, np.zeros((size, 2 * chains)))
    parts, log_weights, at_once = [], [], max(_MOST_AT_ONCE // (2 * chains * steps), 1)
    for part in batches(_BURN_IN + settings.draws, at_once):
        moves = (np.arange(part.stop - part.start) * plan.moving).astype(int)  # each draw's latest
        ends = (moves + 1) * steps
        noise = proposal.noise(chains * ends[-1], rng)
        proposed = _Proposed.of(density, proposal, np.dstack([noise, -noise]).reshape(size, -1))
        log_weights.append(proposed.log_weights)
        if part.start == 0:
            first = proposed
        both = proposed.then(state)
        noise, of_pairs = np.ascontiguousarray(both.noise), _of_pairs(both.log_weights)
        places, ratios = np.empty((chains, len(ends)), np.int64), np.empty((chains, ends[-1]))
        chances = np.log(rng.random(ratios.shape)), np.log(rng.random(places.shape))
        _metropolis(both.log_weights, of_pairs, noise, ends, *chances, places, ratios)
        kept, state = both.at(places), both.at((places[:, -1:] ^ np.arange(2)).ravel())
        acceptance = np.exp(np.fmin(ratios, 0)).reshape(chains, -1, steps).mean(axis=2)[:, moves]
        parts.append(
            (kept.points, kept.log_weights + kept.log_proposal, acceptance, abs(kept.noise[0]))
        )
    joined = (np.concatenate(arrays, -1)[..., _BURN_IN:] for arrays in zip(*parts, strict=True))
    points, log_density, acceptance, pair_marks = joined
    stays = np.diff(np.flatnonzero(np.diff(pair_marks.ravel(), prepend=np.nan, append=np.nan)))
    found = Chains(points, log_density, acceptance, steps, int(stays.max()))
    return found, np.concatenate(log_weights), first


def _of_pairs(log_weights: Array) -> Array:
    """Sum the weights of each pair, whose sides are neighbours."""
    return np.logaddexp(log_weights[::2], log_weights[1::2])


@njit(nogil=True)
def _metropolis(
    log_weights: Array,
    of_pairs: Array,
    noise: Array,
    ends: IntArray,
    to_step: Array,
    to_turn: Array,
    places: IntArray,
    ratios: Array,
) -> None:
    """Fill ``places[chain, draw]`` and the log ``ratios[chain, step]``, from the last pairs on.

    A draw is kept once its number of steps in ``ends`` is taken. ``to_step`` and ``to_turn`` hold
    logs of uniform numbers. If the last draw has the share p of its pair's weight, the side of the
    new pair that points away from it, with the share q, is kept with the chance min(1, q / p). So
    that side is kept with the chance min(p, q) + max(q - p, 0) = q in all, as it should be.
    """
    chains, length = ratios.shape
    for chain in range(chains):
        pair, step = len(of_pairs) - chains + chain, 0
        kept = 2 * pair
        for draw in range(len(ends)):
            while step < ends[draw]:
                ratios[chain, step] = of_pairs[chain * length + step] - of_pairs[pair]
                if to_step[chain, step] < ratios[chain, step]:
                    pair = chain * length + step
                step += 1
            product = 0.0
            for i in range(len(noise)):
                product += noise[i, kept] * noise[i, 2 * pair]
            away = 2 * pair + (product > 0)
            log_p = log_weights[kept] - of_pairs[kept >> 1]
            log_q = log_weights[away] - of_pairs[pair]
            kept = places[chain, draw] = away if to_turn[chain, draw] < log_q - log_p else away ^ 1


def _is_efficient(chains: Chains) -> bool:
    """Tell a run that a better proposal would hardly improve. Short runs all pass."""
    count, share = chains.log_density.size, 1.1 if chains.steps == 1 else 0.85
    return bool(mean_ess(chains.points).min() > count * share - 300)


def _is_sound(chains: Chains, log_weights: Array) -> bool:
    """Look for the signs of a tail or a mode that the proposal misses."""
    weights, draws = _weights(log_weights), chains.log_density.shape[1]
    time = _autocorrelation_times(_weights(_of_pairs(log_weights)), chains.steps)[-1]
    return bool(
        np.isfinite(chains.log_density).all()
        and (weights.max() < _HARMLESS_WEIGHT or pareto_smoothed(log_weights)[1] < HIGHEST_K)
        and chains.acceptance.mean() > _LEAST_ACCEPTANCE
        and chains.longest_stay <= _LONGEST_STAY
        and split_r_hat(chains.points).max() < max(HIGHEST_R_HAT, 1 + 10 / draws)
        and time < (1.5 if chains.steps == 1 else 1.2)
    )
