"""Paths that agree with the market's surface, and how far they miss it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from bayesvol._typing import Array, IntArray
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.methods import PricingSettings, shock_method
from bayesvol.pricing import black, matching
from bayesvol.pricing.black import Contracts
from bayesvol.pricing.matching import Matcher, Rescaled, Weighted

# Strikes lie at these normal scores of the surface's own law, and maturities at these shares of
# the horizon. Every other one is matched, and those between measure the miss.
_SCORES, _SHARES = np.linspace(-2.9, 2.9, 41), np.linspace(0.2, 1, 9) ** 2
_CHANCES = np.exp(-(_SCORES[1::2] ** 2) / 2)
_SEARCHED = np.sinh(np.linspace(-3.2, 2.6, 80))  # deviations from the money
_LARGE_MISS, _FEW_PATHS = 0.04, 0.25  # shares of the volatility, and of the paths


def shocks_for(posterior: Posterior, method: str) -> str:
    """Prefer residuals to a Fourier model's own law, whose tails are too thin for the market."""
    is_thin = method == "auto" and posterior.defaults.method == "fourier"
    return shock_method(posterior, "fhs" if is_thin and posterior.has_residuals else method)


class Agreement(NamedTuple):
    """The root mean square ``miss`` in annualised volatility, and the paths' effective share.

    An option counts by its maturity, and by the chance of ending near its strike.
    """

    miss: float
    effective_share: float
    facts: list[str]
    notices: list[str]


class SurfacePaths:
    """Matches paths from a row's close, one draw's at a time, to that draw's surface.

    Their ``life`` in days begins when the share ``elapsed`` of the first has passed.
    """

    def __init__(
        self,
        posterior: Posterior,
        row: int,
        life: float,
        settings: PricingSettings,
        elapsed: float = 0.0,
    ) -> None:
        self._posterior, self._row, self._elapsed = posterior, row, elapsed
        self._settings = replace(settings, paths=None, sobol=False)  # those are for the paths
        count = int(black.steps(np.array(elapsed), np.array(life)))
        self._lives = np.minimum(np.arange(count) + 1 - elapsed, life)
        self._days: IntArray = np.unique(np.ceil(count * _SHARES - 1e-9).astype(int))
        self._is_matched = np.isin(self._days, np.ceil(count * _SHARES[::2] - 1e-9))
        at_the_money = self._time_values(posterior.point, self._lives, np.zeros(count))[0]
        typical = black.implied_deviation(np.zeros(count), at_the_money)
        self._log_strike = self._quantiles(typical[self._days - 1, None] * _SEARCHED)
        self._matcher = Matcher(
            self._days[self._is_matched], self._log_strike[self._is_matched, ::2], typical
        )
        self._found: list[tuple[float, float]] = []

    def targets(self, draws: Draws, pooled: bool = False) -> Array:
        """Give what each draw's paths must match, or the mixture of them all if ``pooled``."""
        lives = np.append(self._lives, self._lives[self._days - 1].repeat(len(_SCORES)))
        log_strike = np.append(0 * self._lives, self._log_strike)
        values = self._time_values(draws, lives, log_strike)
        values = values.mean(axis=0, keepdims=True) if pooled else values
        self._found = []
        return np.maximum(black.implied_deviation(log_strike, values), 1e-6)

    def rescaled(self, log_growth: Array, target: Array) -> Rescaled:
        """Match ``log_growth[day, path]`` as far as paths of equal weight can."""
        paths, wanted = self._rescale(log_growth, target)
        self._measure(paths.growth, wanted, np.full(log_growth.shape[1], 1 / log_growth.shape[1]))
        return paths

    def weighted(self, log_growth: Array, target: Array) -> tuple[Array, Weighted]:
        """Give ``growth[day, path]`` with weights, under which its mean is 1 on each day."""
        paths, wanted = self._rescale(log_growth, target)
        found = self._matcher.weigh(paths, wanted[self._is_matched, ::2])
        self._measure(paths.growth, wanted, found.weights)
        return paths.growth / (paths.growth @ found.weights)[:, None], found

    def agreement(self, cure: str) -> Agreement:
        """Tell how well the paths met the last ``targets``."""
        square, share = np.mean(sorted(self._found), axis=0)  # in no order that threads could move
        miss, years = float(np.sqrt(square)), self._lives[-1] / self._posterior.periods_per_year
        fact = (
            f"The paths miss the surface by {100 * miss:.2f} points of implied volatility, on "
            "options that they were not matched to."
        )
        notices = []
        if miss > _LARGE_MISS * self._matcher.typical[-1] / np.sqrt(years):
            notices.append(f"{fact} {cure}")
        if share < _FEW_PATHS:
            notices.append(
                f"The weights that match the paths to the surface are uneven, so only {share:.0%} "
                f"of the paths count. {cure}"
            )
        return Agreement(miss, float(share), [fact], notices)

    def _rescale(self, log_growth: Array, target: Array) -> tuple[Rescaled, Array]:
        at_the_money, rest = np.split(target, [len(self._lives)])
        wanted = rest.reshape(self._log_strike.shape)
        paths = self._matcher.rescale(log_growth, at_the_money, wanted[self._is_matched, ::2])
        return paths, wanted

    def _measure(self, growth: Array, wanted: Array, weights: Array) -> None:
        reached = matching.deviations(growth, self._days, self._log_strike[:, 1::2], weights)
        years = self._lives[self._days - 1].mean() / self._posterior.periods_per_year
        square = np.mean((reached - wanted[:, 1::2]) ** 2 * _CHANCES) / _CHANCES.mean() / years
        self._found.append((square, 1 / (weights @ weights * len(weights))))

    def _quantiles(self, log_strike: Array) -> Array:
        """Find the strikes of each maturity, from the slopes of the point estimate's puts."""
        lives, strike = self._lives[self._days - 1].repeat(len(_SEARCHED)), np.exp(log_strike)
        values = self._time_values(self._posterior.point, lives, log_strike.ravel())
        puts = values.reshape(strike.shape) + np.maximum(strike - 1, 0)
        below = np.maximum.accumulate(np.diff(puts) / np.diff(strike), axis=1)
        middles, wanted = (log_strike[:, 1:] + log_strike[:, :-1]) / 2, scipy.special.ndtr(_SCORES)
        return np.array([np.interp(wanted, *one) for one in zip(below, middles, strict=True)])

    def _time_values(self, draws: Draws, lives: Array, log_strike: Array) -> Array:
        posterior, ones = self._posterior, np.ones(len(lives))
        assert posterior.surface is not None
        elapsed, years = self._elapsed * ones, lives / posterior.periods_per_year
        days, strike, zeros = black.steps(elapsed, lives), np.exp(log_strike), 0 * ones
        options = Contracts(
            ones > 0, strike, days, years, ones, zeros, zeros, elapsed, lives, ones < 0
        )
        rows = np.full(len(lives), self._row)
        return posterior.surface.time_values(draws, rows, options, self._settings)
