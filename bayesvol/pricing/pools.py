"""The residuals that filtered historical simulation draws from."""

import numpy as np

from bayesvol._typing import Array

# Weights become whole numbers of places. With four places a day, rounding adds 1% to the
# bootstrap's variance.
_PLACES_PER_DAY = 4


def pool_size(days: int) -> int:
    """Count the places in the pool made from this many days."""
    return days * _PLACES_PER_DAY


def make_pool(residuals: Array, rng: np.random.Generator | None) -> Array:
    """Turn ``residuals[shock, day]`` into ``pool[shock, place]``, which is not yet standardised.

    Days are sorted by their first shock, so that one place means nearly the same in every draw's
    pool, and mirrored places are antithetic. With ``rng``, a Bayesian bootstrap reweights the
    days, which carries the uncertainty about their law into the posterior.
    """
    days = residuals.shape[1]
    weights = np.cumsum(np.ones(days) if rng is None else rng.standard_exponential(days))
    ends = np.rint(weights / weights[-1] * pool_size(days)).astype(int)
    return np.repeat(residuals[:, np.argsort(residuals[0])], np.diff(ends, prepend=0), axis=1)
