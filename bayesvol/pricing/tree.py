"""The value of early exercise at a constant volatility, from a trinomial tree.

The spot less the present value of its cash dividends is lognormal, so the European price is
Black's. Steps end on each last close with a dividend. The last step takes Black's formula, and two
trees are extrapolated to one of endless steps (Broadie and Detemple 1996). Only the American price
less the European one comes from the tree, which cancels most of its error.
"""

import math
from collections.abc import Callable

import numpy as np

from bayesvol._typing import Array
from bayesvol.engine.compiling import njit
from bayesvol.engine.threads import batches, thread_map

_STEPS = 144
_WIDTH = 5.0  # standard deviations on each side of the forward
_ROUNDS, _TOLERANCE = 30, 1e-6  # of the price
_BATCH = 2048
_compiled = njit(nogil=True, error_model="numpy")


def premia(terms: Array, cash: Array, deviations: Array) -> Array:
    """Give the value of early exercise, where the log return to expiry has these sds.

    ``terms[option]`` is the sign (1 for a call, -1 for a put), the spot, the strike, the forward
    and the discount factor. ``cash[option, dividend]`` is the share of the life until the last
    close with that dividend, and its present value, in order of time; one of no value is skipped.
    What else lies between the spot and the forward is an even yield.
    """
    return _in_batches(_premia, terms, cash, deviations)


def implied_premia(terms: Array, cash: Array, prices: Array, deviations: Array) -> Array:
    """Give the part of American ``prices`` that pays for early exercise, at their own volatility.

    ``deviations`` are those that the prices would imply if they were European. A price at or under
    the value of exercise tells no volatility, and gives NaN.
    """
    deviations = np.where(prices > exercise_values(terms, cash), deviations, np.nan)
    return _in_batches(_implied_premia, terms, cash, prices, deviations)


def exercise_values(terms: Array, cash: Array) -> Array:
    """Give the best of exercise now, and of a promise to exercise on either side of a dividend."""
    sign, spot, strike, forward, discount = terms.T
    best, coming = sign * (spot - strike), cash[..., 1].sum(axis=1)
    rest = np.where(spot > coming, spot - coming, np.nan)
    for when, paid in cash.transpose(1, 2, 0):
        gain = rest * (forward * discount / rest) ** when + coming - strike * discount**when
        best, coming = np.maximum(best, sign * (gain - paid * (sign < 0))), coming - paid
    return best


def _in_batches(kernel: Callable[..., Array], *arrays: Array) -> Array:
    def one_batch(part: slice) -> Array:
        return kernel(*(np.array(x[part], dtype=float, order="C") for x in arrays))

    return np.concatenate([[], *thread_map(one_batch, batches(len(arrays[0]), _BATCH))])


@_compiled
def _black(sign: float, forward: float, strike: float, deviation: float) -> float:
    d1 = math.log(forward / strike) / deviation + deviation / 2
    if not abs(d1) < 7 + deviation:
        return max(sign * (forward - strike), 0.0)
    first, second = math.erfc(-sign * d1 / 2**0.5), math.erfc(sign * (deviation - d1) / 2**0.5)
    return sign * (forward * first - strike * second) / 2


@_compiled
def _on_a_tree(option: Array, cash: Array, deviation: float, steps: int) -> float:
    """Go back from expiry, one span between dividends at a time. All values are today's."""
    sign, spot, strike, forward, discount = option
    move = deviation * math.sqrt(3 / steps)
    middle = int(min(_WIDTH + deviation / 2, 2 * _WIDTH) * math.sqrt(steps / 3)) + 1
    nodes = 2 * middle + 1
    ratios, european, american = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    spare, other, gap = np.empty(nodes), np.empty(nodes), math.exp(move)
    ratios[0] = math.exp(-middle * move)
    for node in range(1, nodes):
        ratios[node] = ratios[node - 1] * gap
    level, owed, coming, end = forward * discount, strike * discount, 0.0, 1.0
    yields, interest = math.log((spot - cash[:, 1].sum()) / level), -math.log(discount)
    is_last = True
    for dividend in range(len(cash) - 1, -2, -1):
        start, paid = (cash[dividend, 0], cash[dividend, 1]) if dividend >= 0 else (0.0, 0.0)
        if dividend >= 0 and paid <= 0:
            continue
        count = math.ceil((end - start) * steps - 1e-9)
        span = (end - start) / max(count, 1)
        # The tree follows the forward, so its probabilities are sound at any volatility.
        up = -math.expm1(-(deviation**2) * span / 8) / math.expm1(move / 2) ** 2
        down, stay = up * gap, 1 - up * (1 + gap)
        level_rise, owed_rise = math.exp(yields * span), math.exp(interest * span)
        for _ in range(count):
            if is_last:
                for node in range(nodes):
                    value = _black(sign, level * ratios[node], owed, deviation * math.sqrt(span))
                    european[node] = american[node] = value
                is_last = False
            else:
                _step_back(european, spare, down, stay, up)
                _step_back(american, other, down, stay, up)
                european, spare, american, other = spare, european, other, american
            level, owed = level * level_rise, owed * owed_rise
            slope, base = sign * level, sign * (coming - owed)
            for node in range(nodes):
                gain, held = slope * ratios[node] + base, american[node]
                american[node] = gain if gain > held else held
        coming, end = coming + paid, start
        if paid > 0 and sign > 0 and not is_last:
            _exercise_once(american, ratios, level, coming - owed, start > 0)
    return american[middle] - european[middle]


@_compiled
def _step_back(later: Array, sooner: Array, down: float, stay: float, up: float) -> None:
    """Take expectations. At the edges a value is linear in the forward, and so it stays."""
    sooner[0], sooner[-1] = later[0], later[-1]
    for node in range(len(later) - 2):
        sooner[node + 1] = down * later[node] + stay * later[node + 1] + up * later[node + 2]


@_compiled
def _exercise_once(values: Array, ratios: Array, level: float, base: float, smooth: bool) -> None:
    """Exercise calls before a dividend. That leaves a kink, whose place the nodes must not feel."""
    below = 0.0
    for node in range(len(values)):
        excess = level * ratios[node] + base - values[node]
        values[node] += max(excess, 0.0)
        if smooth and node and (excess > 0) != (below > 0):
            at = below / (below - excess)
            missed = abs(excess - below) * (at * at - at + 1 / 6) / 2  # by Euler and Maclaurin
            values[node - 1] += (1 - at) * missed
            values[node] += at * missed
        below = excess


@_compiled
def _premium(option: Array, cash: Array, deviation: float) -> float:
    sign, spot, _, forward, discount = option
    paid = cash[:, 1].sum()
    if not (deviation > 0 and spot > paid):
        return np.nan
    earned, forgone = -math.log(discount), math.log((spot - paid) / (forward * discount))
    if sign > 0:
        earned, forgone = max(forgone, paid), earned
    if earned <= 1e-12 and forgone >= -1e-12:  # exercise would bring in nothing
        return 0.0
    fine = _on_a_tree(option, cash, deviation, _STEPS)
    return max(4 * fine - _on_a_tree(option, cash, deviation, _STEPS // 4), 0.0) / 3


@_compiled
def _premia(terms: Array, cash: Array, deviations: Array) -> Array:
    found = np.empty(len(terms))
    for i in range(len(terms)):
        found[i] = _premium(terms[i], cash[i], deviations[i])
    return found


@_compiled
def _implied_premia(terms: Array, cash: Array, prices: Array, deviations: Array) -> Array:
    found = np.full(len(terms), np.nan)
    for i in range(len(terms)):
        sign, _, strike, forward, discount = terms[i]
        if not deviations[i] > 0:
            continue
        # Newton's step, then secant steps, and a halving of the bracket if one would leave it.
        low, high = 0.0, deviations[i]
        deviation, before, missed = high, 0.0, 0.0
        for count in range(_ROUNDS):
            premium = _premium(terms[i], cash[i], deviation)
            miss = discount * _black(sign, forward, strike, deviation) + premium - prices[i]
            if abs(miss) < _TOLERANCE * prices[i] or high - low < _TOLERANCE * high:
                found[i] = premium
                break
            low, high = (low, deviation) if miss > 0 else (deviation, high)
            d1 = math.log(forward / strike) / deviation + deviation / 2
            vega = discount * forward * math.exp(-d1 * d1 / 2) / math.sqrt(2 * math.pi)
            step = miss * (deviation - before) / (miss - missed) if count else miss / vega
            before, missed = deviation, miss
            deviation = deviation - step if low < deviation - step < high else (low + high) / 2
    return found
