"""The residuals that filtered historical simulation draws from."""

import numpy as np

from bayesvol._typing import Array

# Weights become whole numbers of places. With four places a day, rounding adds 1% to the
# bootstrap's variance.
_PLACES_PER_DAY = 4
_TAIL, _FEWEST_IN_A_TAIL = 0.05, 20
_HEAVIEST = 1 / 3  # theta times the mean excess, up to which the kurtosis is finite, as assumed


def pool_size(days: int) -> int:
    """Count the places in the pool made from this many days."""
    return days * _PLACES_PER_DAY


def make_pool(residuals: Array, rng: np.random.Generator | None, beyond: bool = False) -> Array:
    """Turn ``residuals[shock, day]`` into ``pool[shock, place]``, which is not yet standardised.

    Days are sorted by their first shock, so that one place means nearly the same in every draw's
    pool, and mirrored places are antithetic. With ``rng``, a Bayesian bootstrap reweights the
    days, which carries the uncertainty about their law into the posterior. That cannot reach
    past the worst day seen, unless the first shock's tails go ``beyond`` it.
    """
    days = residuals.shape[1]
    weights = np.cumsum(np.ones(days) if rng is None else rng.standard_exponential(days))
    ends = np.rint(weights / weights[-1] * pool_size(days)).astype(int)
    ordered = residuals[:, np.argsort(residuals[0])]
    pool = np.repeat(ordered, np.diff(ends, prepend=0), axis=1)
    if beyond and rng is not None and (count := int(days * _TAIL)) >= _FEWEST_IN_A_TAIL:
        z, left, right = ordered[0], ends[count - 1], ends[-count - 1]
        pool[0, :left] = z[count] - _pareto(z[count] - z[:count], left, rng)[::-1]
        pool[0, right:] = z[-count - 1] + _pareto(z[-count:] - z[-count - 1], ends[-1] - right, rng)
    return pool


def _pareto(excesses: Array, places: int, rng: np.random.Generator) -> Array:
    """Give rising quantiles of a generalised Pareto law that is drawn from its posterior.

    Given theta, the shape over the scale, log(1 + theta x) is exponential. So only theta needs a
    grid (Zhang and Stephens 2009), on which its prior is flat.
    """
    if not excesses.max() > 0:
        return np.zeros(places)
    thetas = np.linspace(-0.99 / excesses.max(), _HEAVIEST / excesses.mean(), 64)
    totals = np.log1p(thetas[:, None] * excesses).sum(axis=1)
    density = len(excesses) * np.log(thetas / totals) - totals
    at = np.argmax(density + rng.gumbel(size=len(thetas)))
    shape = totals[at] / rng.gamma(len(excesses))
    return np.expm1(-shape * np.log1p(-(np.arange(places) + 0.5) / places)) / thetas[at]
