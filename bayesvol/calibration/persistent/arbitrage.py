"""From smiles at some maturities to prices that are free of butterfly and calendar arbitrage.

On a fixed grid of strikes, each maturity's calls are made convex, and kept between those of its
neighbours. Every other price is a positive blend of those, which keeps both properties.
"""

import math

import numpy as np

from bayesvol._typing import Array, IntArray
from bayesvol.engine.compiling import njit

_SPACING, _FARTHEST = 0.03, 8.0  # in the asinh of the log strike, and in the log strike
_RATIO, _WHOLE_FROM = 1.1, 10
_LADDER = 0.01 * _RATIO ** np.arange(170)
_LADDER = np.unique(
    [*np.where(_LADDER > _WHOLE_FROM, _LADDER.round(), _LADDER), *range(1, _WHOLE_FROM + 1)]
)
_NOTHING_LEFT = 8.0  # deviations from the money


def log_strikes(daily_deviation: float) -> Array:
    """Give the grid, which is as fine near the money as the shortest options need."""
    scale = daily_deviation / 2
    count = int(np.arcsinh(_FARTHEST / scale) / _SPACING)
    return scale * np.sinh(_SPACING * np.arange(-count, count + 1))


def maturities(wanted: Array, listed: Array, anchor: float) -> tuple[Array, IntArray]:
    """Give the maturities that these options rest on, and the order in which to mend them.

    None depends on which options are wanted. The listed come first. Then it goes outwards from the
    ``anchor``, since at any one strike the shorter maturity is the further into its wing.
    """
    days = np.union1d(listed, [anchor])
    if not np.isin(wanted, days).all():
        days = np.union1d(days, _LADDER)
    first = days[max(np.searchsorted(days, wanted.min(), side="right") - 1, 0)]
    below = listed[listed <= first].max(initial=0.0)
    last = days[min(np.searchsorted(days, max(wanted.max(), anchor)), len(days) - 1)]
    days = days[((days >= min(first, anchor)) & (days <= last)) | (days == below)]
    return days, np.lexsort([np.abs(days - anchor), days > anchor, ~np.isin(days, listed)])


@njit(nogil=True, error_model="numpy")
def mend(log_strike: Array, order: IntArray, surface: Array) -> None:
    """Turn ``surface[draw, maturity, strike]`` from deviations into calls on a forward of 1."""
    draws, count, size = surface.shape
    strike, hull, is_done = np.exp(log_strike), np.empty(size, np.int64), np.empty(count, np.bool_)
    for draw in range(draws):
        is_done[:] = False
        for at in order:
            calls, shorter, longer = surface[draw, at], at - 1, at + 1
            while shorter >= 0 and not is_done[shorter]:
                shorter -= 1
            while longer < count and not is_done[longer]:
                longer += 1
            kept = 0
            for j in range(size):
                deviation, call = calls[j], max(1 - strike[j], 0.0)
                if abs(log_strike[j]) < _NOTHING_LEFT * deviation and 0 < j < size - 1:
                    sign, d1 = (
                        math.copysign(1, log_strike[j]),
                        deviation / 2 - log_strike[j] / deviation,
                    )
                    first = math.erfc(-sign * d1 / math.sqrt(2))
                    second = strike[j] * math.erfc(-sign * (d1 - deviation) / math.sqrt(2))
                    call += max(sign * (first - second) / 2, 0.0)
                calls[j] = call = min(call, surface[draw, longer, j]) if longer < count else call
                while kept > 1:  # Andrew's (1979) lower hull
                    a, b = hull[kept - 2], hull[kept - 1]
                    rise = (calls[b] - calls[a]) * (strike[j] - strike[a])
                    if rise < (call - calls[a]) * (strike[b] - strike[a]):
                        break
                    kept -= 1
                hull[kept] = j
                kept += 1
            for corner in range(kept - 1):
                a, b = hull[corner], hull[corner + 1]
                slope = (calls[b] - calls[a]) / (strike[b] - strike[a])
                for j in range(a + 1, b):
                    calls[j] = calls[b] - slope * (strike[b] - strike[j])
            if shorter >= 0:
                for j in range(size):
                    calls[j] = max(calls[j], surface[draw, shorter, j])
            is_done[at] = True


class Blend:
    """Reads options off the grid, by a line in the deviation and a quadratic spline in the strike.

    That spline has the grid's calls as its control points, so it is convex if they are.
    """

    def __init__(
        self, grid: Array, deviations: Array, log_strike: Array, own_deviations: Array
    ) -> None:
        nodes, strike = np.exp(grid), np.exp(log_strike.clip(grid[1], grid[-2]))
        self._intrinsic = np.maximum(1 - strike, 0)
        middles = (nodes[1:] + nodes[:-1]) / 2
        self._node = j = np.searchsorted(middles, strike)
        left, right, gone = (
            nodes[j] - middles[j - 1],
            middles[j] - nodes[j],
            strike - middles[j - 1],
        )
        t = gone / (left + np.sqrt(left * left + (right - left) * gone))
        self._weights = (1 - t) ** 2 / 2, 1 - ((1 - t) ** 2 + t * t) / 2, t * t / 2
        place = np.interp(own_deviations, deviations, np.arange(len(deviations)))
        self._shorter, self._longer = np.floor(place).astype(int), np.ceil(place).astype(int)
        self._share = place - self._shorter

    def time_values(self, calls: Array) -> Array:
        """Give ``values[draw, option]`` from ``calls[draw, maturity, strike]``."""
        total = np.zeros((len(calls), len(self._node)))
        for at, share in ((self._shorter, 1 - self._share), (self._longer, self._share)):
            for offset, weight in enumerate(self._weights, -1):
                total += share * weight * calls[:, at, self._node + offset]
        return np.maximum(total - self._intrinsic, 0)
