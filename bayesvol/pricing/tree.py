"""The value of early exercise at a constant volatility, from a binomial tree.

The last step takes Black's formula, and two trees are extrapolated to one of endless steps (Broadie
and Detemple 1996). Only the American price less the European one comes from the tree, which cancels
most of its error.
"""

import math
from collections.abc import Callable

import numpy as np

from bayesvol._typing import Array
from bayesvol.engine.compiling import njit
from bayesvol.engine.threads import batches, thread_map

_STEPS = 64
_ROUNDS, _TOLERANCE = 30, 1e-6  # of the price
_BATCH = 2048
_compiled = njit(nogil=True, error_model="numpy")


def premia(terms: Array, deviations: Array) -> Array:
    """Give the value of early exercise, where the log return to expiry has these sds.

    ``terms[option]`` is the sign (1 for a call, -1 for a put), the spot, the strike, the forward
    and the discount factor.
    """
    return _in_batches(_premia, terms, deviations)


def implied_premia(terms: Array, prices: Array, deviations: Array) -> Array:
    """Give the part of American ``prices`` that pays for early exercise, at their own volatility.

    ``deviations`` are those that the prices would imply if they were European. A price at or under
    the value of exercise tells no volatility, and gives NaN.
    """
    return _in_batches(_implied_premia, terms, prices, deviations)


def _in_batches(kernel: Callable[..., Array], *arrays: Array) -> Array:
    def one_batch(part: slice) -> Array:
        return kernel(*(np.array(x[part], dtype=float, order="C") for x in arrays))

    return np.concatenate([[], *thread_map(one_batch, batches(len(arrays[0]), _BATCH))])


@_compiled
def _black(sign: float, forward: float, strike: float, deviation: float) -> float:
    d1 = math.log(forward / strike) / deviation + deviation / 2
    first, second = math.erfc(-sign * d1 / 2**0.5), math.erfc(sign * (deviation - d1) / 2**0.5)
    return sign * (forward * first - strike * second) / 2


@_compiled
def _on_a_tree(option: Array, deviation: float, steps: int) -> float:
    sign, spot, strike, forward, discount = option
    move, growth = deviation / math.sqrt(steps), (forward / spot) ** (1 / steps)
    # The tree follows the forward, so its probabilities are sound at any volatility.
    down, up_weight = growth * math.exp(-move), discount ** (1 / steps) / (1 + math.exp(move))
    down_weight = up_weight * math.exp(move)
    levels, european, american = np.empty(steps), np.empty(steps), np.empty(steps)
    level, gap = spot * down ** (steps - 1), math.exp(2 * move)
    for node in range(steps):
        value = max(sign * (level * growth - strike), 0.0)
        if abs(level * growth / strike - 1) < 12 * move:
            value = _black(sign, level * growth, strike, move)
        levels[node], european[node] = level, value * (up_weight + down_weight)
        american[node] = max(european[node], sign * (level - strike))
        level *= gap
    for nodes in range(steps - 1, 0, -1):
        for node in range(nodes):
            levels[node] *= 1 / down
            european[node] = down_weight * european[node] + up_weight * european[node + 1]
            held = down_weight * american[node] + up_weight * american[node + 1]
            american[node] = max(held, sign * (levels[node] - strike))
    return american[0] - european[0]


@_compiled
def _premium(option: Array, deviation: float) -> float:
    sign, spot, _, forward, discount = option
    earned, forgone = -math.log(discount), math.log(spot / (forward * discount))
    if sign > 0:
        earned, forgone = forgone, earned
    if earned <= 1e-12 and forgone >= -1e-12:  # exercise would bring in nothing
        return 0.0
    fine, coarse = _on_a_tree(option, deviation, _STEPS), _on_a_tree(option, deviation, _STEPS // 2)
    return max(2 * fine - coarse, 0.0)


@_compiled
def _premia(terms: Array, deviations: Array) -> Array:
    found = np.empty(len(terms))
    for i in range(len(terms)):
        found[i] = _premium(terms[i], deviations[i])
    return found


@_compiled
def _implied_premia(terms: Array, prices: Array, deviations: Array) -> Array:
    found = np.full(len(terms), np.nan)
    for i in range(len(terms)):
        sign, spot, strike, forward, discount = terms[i]
        if not (deviations[i] > 0 and prices[i] > sign * (spot - strike)):
            continue
        # Secant steps, with a halving of the bracket wherever one would leave it.
        low, high = 0.0, deviations[i]
        deviation, before, missed = high, 0.0, 0.0
        for count in range(_ROUNDS):
            premium = _premium(terms[i], deviation)
            miss = discount * _black(sign, forward, strike, deviation) + premium - prices[i]
            if abs(miss) < _TOLERANCE * prices[i]:
                found[i] = premium
                break
            low, high = (low, deviation) if miss > 0 else (deviation, high)
            step = miss * (deviation - before) / (miss - missed) if count else 0.02 * deviation
            before, missed = deviation, miss
            deviation = deviation - step if low < deviation - step < high else (low + high) / 2
    return found
