"""Values from simulated paths: at expiry, with the martingale correction, and of early exercise."""

import numpy as np

from bayesvol._typing import Array
from bayesvol.engine.compiling import njit
from bayesvol.engine.random_numbers import BLOCK

_FEWEST_PATHS = 60  # that could gain from exercise, for a regression


def martingales(log_growth: Array) -> Array:
    """Give ``growth[..., path]`` a mean of 1."""
    growth = np.exp(log_growth - log_growth.max(axis=-1, keepdims=True))
    return growth / growth.mean(axis=-1, keepdims=True)


def time_values(log_growth: Array, log_strike: Array) -> Array:
    """Price ``[draw, option, block]`` from ``log_growth[draw, path]`` to one maturity.

    Paths are rescaled so that their mean is the forward (Duan and Simonato 1998). The mean over
    blocks is the price, and their spread is its error, that of the rescaling included.
    """
    growth = martingales(log_growth).reshape(len(log_growth), -1, BLOCK)
    payoff, slope = _block_means(growth, np.exp(log_strike))
    excess = growth.mean(axis=2)[:, None] - 1
    return payoff - slope.mean(axis=2, keepdims=True) * excess


def standard_error(blocks: Array) -> Array:
    """Give the error of the mean over a last axis of independent blocks."""
    return blocks.std(axis=-1, ddof=1) / np.sqrt(blocks.shape[-1])


@njit(nogil=True, fastmath={"nsz", "reassoc"})
def _block_means(growth: Array, strikes: Array) -> tuple[Array, Array]:
    """Average each payoff, and its derivative with respect to a rescaling of the paths."""
    draws, blocks, lanes = growth.shape
    payoff = np.empty((draws, len(strikes), blocks))
    slope = np.empty((draws, len(strikes), blocks))
    for draw in range(draws):
        for block in range(blocks):
            for option in range(len(strikes)):
                strike = strikes[option]
                sign = 1.0 if strike >= 1 else -1.0
                paid = exercised = 0.0
                for lane in range(lanes):  # with no branch, this vectorises
                    gain = sign * (growth[draw, block, lane] - strike)
                    pays = np.float64(gain > 0)
                    paid += gain * pays
                    exercised += pays
                payoff[draw, option, block] = paid / lanes
                slope[draw, option, block] = (paid + sign * strike * exercised) / lanes
    return payoff, slope


def early_exercise(gains: Array, forwards: Array, volatilities: Array, discount: float) -> Array:
    """Give what each path earns over a European option, at today's value.

    ``gains[day, path]`` come from exercise at each close, today's first, and ``forwards`` are the
    values then of a promise to exercise at expiry. ``volatilities`` are those of the day after
    each close, and ``discount`` is for one day. Only the value over the promise is simulated and
    regressed, as by Longstaff and Schwartz (2001), which leaves out most of the noise.
    """
    european = rest = np.maximum(-gains[-1], 0)
    for day in range(len(gains) - 2, 0, -1):
        rest, european = rest * discount, european * discount
        gain, offered = gains[day], gains[day] - forwards[day]
        (paying,) = np.nonzero((gain > 0) & (offered > 0))
        if len(paying) >= _FEWEST_PATHS:
            kept = _continuation(gain[paying], volatilities[day, paying], rest[paying])
            stop = paying[offered[paying] > kept]
            rest[stop] = offered[stop]
    return discount * (rest - european)


def _continuation(gain: Array, volatility: Array, rest: Array) -> Array:
    """Regress on powers of a bounded measure of depth, since the rest fades in the money."""
    relative = volatility / volatility.mean()
    x, v = 1 / (1 + gain / (relative * gain.mean())), relative / (1 + relative) - 0.5
    design = np.array([np.ones_like(x), x, x * x, x * x * x, v, v * x, v * x * x])
    return np.linalg.lstsq(design @ design.T, design @ rest, rcond=1e-12)[0] @ design
