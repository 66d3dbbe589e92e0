"""Allowances for errors that move together: across a day's strikes, and through time."""

import numpy as np
import pandas as pd

from bayesvol._typing import Array

_CELLS, _FEWEST_BANDS = 20, 4


def cell_weights(quotes: pd.DataFrame, count: int, seed: int) -> Array:
    """Draw a Bayesian bootstrap's ``weights[draw, quote]``, equal within a cell.

    A cell is a band of neighbouring strikes at one expiry, since their errors are nearly the same.
    """
    expiries = quotes.groupby("years")
    bands = max(-(-_CELLS // expiries.ngroups), _FEWEST_BANDS)
    places = (expiries["strike"].rank(method="min") - 1) / expiries["strike"].transform("size")
    cells = (expiries.ngroup() * bands + (places * bands).astype(int)).to_numpy()
    weights = np.random.default_rng([seed, 2]).standard_exponential((count, cells.max() + 1))
    return weights[:, cells] / weights[:, cells].mean(axis=1, keepdims=True)


def lasting_covariance(jacobian: Array, residuals: Array) -> Array:
    """Give the covariance of least squares whose errors last and change in size.

    It is Newey and West's, on scores from which a fitted first-order autoregression is first
    taken, as Andrews and Monahan (1992) advise. Without that, long memory is mostly missed.
    """
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    scores = jacobian * residuals[:, None]
    scores = scores - scores.mean(axis=0)
    count, (before, after) = len(scores), (scores[:-1], scores[1:])
    rho = (before * after).sum(axis=0) / ((before**2).sum(axis=0) + 1e-300)
    # Least squares understates an autoregression by about this (Kendall 1954).
    rho = np.clip(rho + (1 + 3 * rho) / count, -0.9, 1 - 2 / count)
    whitened = after - rho * before
    spectrum = S_hac_simple(whitened - whitened.mean(axis=0), int(count**0.5)) / len(whitened)
    inverse = np.linalg.pinv(jacobian.T @ jacobian)
    return count * inverse @ (spectrum / np.outer(1 - rho, 1 - rho)) @ inverse
