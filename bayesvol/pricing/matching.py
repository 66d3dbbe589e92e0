"""Makes a model's paths price given European options, and keeps them martingales.

First each day's simple return is multiplied by a factor of the day and of the level before it, as
in a model of local and stochastic volatility. Weights of least entropy then close what gap is left
(Avellaneda and others, 2001). Alone they would be too uneven, and would do their work by a drift.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from bayesvol._typing import Array, IntArray
from bayesvol.engine.compiling import njit
from bayesvol.pricing import black

# The factor is linear between these levels, which are log growths over the day's deviation.
_LOWEST, _KNOTS = -4.0, 8
_ROUNDS, _LONGEST_STEP, _CLOSE = 6, 0.7, 0.02  # the last two in the log of a factor
_ROUGHNESS = 0.03  # the miss in log volatility that is as bad as a step of 1 between two knots
_WORST = 1.3  # a larger ratio counts as this, or an option that is out of reach would bend the rest
_LEAST_GROWTH = 0.05  # in a day
_FEWEST_PATHS = 8  # that an option must pay on, for weights to be set by it
_TIGHT, _MOST_STEPS, _DONE = 1e-5, 25, 1e-4
# Paths may be unable to meet a surface. The slack of the earlier options, and then of the last
# day's, is raised until the weights cost no more than so much entropy.
_TRIALS = ((1e-3, _TIGHT, 0.5), (0.03, _TIGHT, 0.5), (1, _TIGHT, 2), (1, 1e-3, 2), (1, 0.1, np.inf))


class Weighted(NamedTuple):
    """``weights[path]`` add up to 1, and give ``controls[control, path]`` means near zero."""

    weights: Array
    controls: Array
    slack: Array

    def influence(self, paid: Array) -> Array:
        """Give ``[item, path]``, whose mean is the weighted one and whose spread is its error."""
        mean, root = (paid @ self.weights)[:, None], np.sqrt(self.weights)
        controls = (self.controls - (self.controls @ self.weights)[:, None]) * root
        gram = controls @ controls.T + np.diag(self.slack)
        rest = (paid - mean) * root
        rest -= np.linalg.solve(gram, controls @ rest.T).T @ controls
        return mean + len(root) * root * rest


class Rescaled(NamedTuple):
    """The ``growth[day, path]`` and each return's factor, with the ``gains`` of a few hedges."""

    growth: Array
    factors: Array
    gains: Array


@dataclass(frozen=True)
class Matcher:
    """Options are struck at ``log_strike[maturity, strike]``, and due in ``days[maturity]``.

    ``typical[day]`` are deviations at the money, near those of all the surfaces to be matched.
    """

    days: IntArray
    log_strike: Array
    typical: Array

    def rescale(self, log_growth: Array, at_the_money: Array, wanted: Array) -> Rescaled:
        """Match ``log_growth[day, path]`` to each day's deviation, and to the options' own."""
        returns = np.expm1(np.diff(log_growth, axis=0, prepend=0))
        returns -= returns.mean(axis=1, keepdims=True)
        daily = np.sqrt(_daily(at_the_money) * 2 / np.pi) / np.abs(returns).mean(axis=1)
        logs = np.zeros((len(self.days), _KNOTS))
        gains = np.empty((len(logs), 3, returns.shape[1]))
        found = Rescaled(np.empty(returns.shape), np.empty(returns.shape), gains)
        for _ in range(_ROUNDS):
            table = daily[:, None] * np.exp(logs[self._stretches])
            _walk(returns, table, self.typical, self._stretches, *found)
            reached = deviations(found.growth, self.days, self.log_strike)
            misses = np.log(wanted / reached.clip(wanted / _WORST, wanted * _WORST)).ravel()
            step = (self._gain @ np.append(misses, logs)).reshape(logs.shape)
            if np.abs(step).max() < _CLOSE:
                break
            logs += step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        return found

    def weigh(self, paths: Rescaled, wanted: Array) -> Weighted:
        """Find weights that price the options, and under which the hedges gain nothing."""
        strikes, values = np.exp(self.log_strike), black.time_value(self.log_strike, wanted)
        ends = paths.growth[self.days - 1]
        reach = np.sort(ends)[:, [_FEWEST_PATHS, -_FEWEST_PATHS]]
        is_used = (reach[:, :1] < strikes) & (strikes < reach[:, 1:])
        is_used[:-1, 1::2] = False  # to save time, since most payoffs look at the last day
        due = np.nonzero(is_used)[0]
        controls = np.vstack([ends[due], *paths.gains])
        for paid, strike, value in zip(controls, strikes[is_used], values[is_used], strict=False):
            paid[:] = np.maximum(paid - strike if strike >= 1 else strike - paid, 0) - value
        squares = np.einsum("cp,cp->c", controls, controls) / controls.shape[1]
        controls /= np.sqrt(squares + 1e-24)[:, None]
        slack = np.full(len(controls), _TIGHT)
        for earlier, last, most in _TRIALS:
            slack[: len(due)] = np.where(due == len(ends) - 1, last, earlier)
            weights, cost = _least_entropy(controls, slack, most)
            if cost <= most:
                break
        return Weighted(weights, controls, slack)

    @cached_property
    def _stretches(self) -> IntArray:
        """Which maturity each day leads up to."""
        return np.searchsorted(self.days, np.arange(len(self.typical)), side="right")

    @cached_property
    def _gain(self) -> Array:
        """Turns the misses and the log factors into a Gauss-Newton step.

        An option's variance is about the mean of the local one on a Brownian bridge to its strike.
        """
        count, daily = len(self.days), _daily(self.typical)
        shocks = scipy.special.ndtri((np.arange(9) + 0.5) / 9)
        slopes = np.zeros((count, self.log_strike.shape[1], count, _KNOTS))
        for own, days, strikes in zip(slopes, self.days, self.log_strike, strict=True):
            shares = daily[:days] / daily[:days].sum()
            gone = (np.cumsum(shares) - shares)[:, None, None]
            spread = np.sqrt(gone * (1 - gone)) * self.typical[days - 1]
            levels = (gone * strikes[:, None] + spread * shocks) / self.typical[:days, None, None]
            places = (levels - _LOWEST).clip(0, _KNOTS - 1)[..., None]
            hats = np.maximum(1 - np.abs(places - np.arange(_KNOTS)), 0).mean(axis=2)
            np.add.at(own.swapaxes(0, 1), self._stretches[:days], shares[:, None, None] * hats)
        design = slopes.reshape(-1, count * _KNOTS)
        steps = _ROUGHNESS * np.kron(np.eye(count), np.diff(np.eye(_KNOTS), axis=0))
        rough = steps.T @ steps
        damped = design.T @ design + rough + _ROUGHNESS**2 * np.eye(len(rough))
        return np.linalg.solve(damped, np.hstack([design.T, -rough]))


def deviations(
    growth: Array, days: IntArray, log_strike: Array, weights: Array | None = None
) -> Array:
    """Give the implied ``deviation[maturity, strike]`` of ``growth[day, path]``."""
    weights = np.full(growth.shape[1], 1 / growth.shape[1]) if weights is None else weights
    values = _time_values(growth[days - 1], np.exp(log_strike), weights)
    return black.implied_deviation(log_strike, values)


def _least_entropy(controls: Array, slack: Array, most: float) -> tuple[Array, float]:
    """Give the most even weights under which ``controls[control, path]`` have means of zero.

    Their cost is their relative entropy, plus each squared mean over twice its ``slack``. Newton's
    steps on the dual give lower bounds on that, and stop once it is above the ``most``.
    """

    def dual(x: Array) -> tuple[float, Array]:
        logs = x @ controls
        weights = np.exp(logs - logs.max())
        return logs.max() + np.log(weights.mean()) + slack * x @ x / 2, weights / weights.sum()

    x, rough = np.zeros(len(controls)), controls.astype(np.float32)  # enough for the curvature
    level, weights = dual(x)
    for _ in range(_MOST_STEPS):
        means, rooted = controls @ weights, rough * np.sqrt(weights + 1e-20, dtype=np.float32)
        slope = means + slack * x
        bend = rooted @ rooted.T - np.outer(means, means) + np.diag(slack)
        step = np.linalg.solve(bend, slope)
        while (tried := dual(x - step))[0] > level + 1e-12:
            step /= 2
        x, (level, weights) = x - step, tried
        if slope @ step < _DONE or -level > most:
            break
    return weights, -level


def _daily(deviations: Array) -> Array:
    """Give each day's variance, which a mended surface may leave at zero."""
    variances = np.diff(deviations**2, prepend=0)
    return np.maximum(variances, 1e-3 * variances.mean())


@njit(nogil=True, error_model="numpy", fastmath={"nsz", "reassoc", "arcp"})
def _walk(
    returns: Array,
    table: Array,
    typical: Array,
    stretches: IntArray,
    growth: Array,
    factors: Array,
    gains: Array,
) -> None:
    """Fill the last three. The hedges hold 1, the level and its square, each over one stretch."""
    gains[:] = 0.0
    before, levels = np.ones(returns.shape[1]), np.empty(returns.shape[1])
    for day in range(len(returns)):
        knots, own, after, scale = table[day], factors[day], growth[day], 1 / typical[day]
        for path in range(len(before)):
            level = (before[path] - 1) / np.sqrt(before[path]) * scale  # nearly the logarithm
            levels[path] = min(max(level, _LOWEST), _LOWEST + _KNOTS - 1.001)
        for path in range(len(before)):
            place = levels[path] - _LOWEST
            knot = np.uint32(place)
            own[path] = knots[knot] + (place - knot) * (knots[knot + 1] - knots[knot])
        for path in range(len(before)):
            after[path] = before[path] * max(1 + own[path] * returns[day, path], _LEAST_GROWTH)
        plain, linear, square = (
            gains[stretches[day], 0],
            gains[stretches[day], 1],
            gains[stretches[day], 2],
        )
        for path in range(len(before)):
            gain = after[path] - before[path]
            plain[path] += gain
            linear[path] += gain * levels[path]
            square[path] += gain * levels[path] ** 2
        before = after


@njit(nogil=True, fastmath={"nsz", "reassoc"})
def _time_values(ends: Array, strikes: Array, weights: Array) -> Array:
    values = np.empty(strikes.shape)
    for at in range(len(ends)):
        own = ends[at]
        forward = (own * weights).sum()
        for option in range(strikes.shape[1]):
            strike, total = strikes[at, option] * forward, 0.0
            sign = 1.0 if strike >= forward else -1.0
            for path in range(len(own)):
                gain = sign * (own[path] - strike)
                total += weights[path] * gain * np.float64(gain > 0)
            values[at, option] = total / forward
    return values
