"""A posterior as wide as the sandwich errors say, for a likelihood whose error law is wrong.

With H the information and J the outer product of the scores, the data are worth a precision of
H J^-1 H, not H (Müller 2013). Tempering the likelihood meets that on average, and keeps the bounds
and the skew. A linear map of the draws (Shaby 2014) then meets it in each direction, and
centres them on the mode.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy.optimize

from bayesvol._typing import Array
from bayesvol.estimation.coordinates import clip, constrain, unconstrain, with_softness
from bayesvol.estimation.covariance import covariance
from bayesvol.estimation.log_posterior import LogPosterior
from bayesvol.estimation.qmle import Optimum

TOO_NARROW = 1.3  # at which a 90% interval covers 79% of the time
_INFORMED = 0.05  # the likelihood's share of the precision, below which the prior rules a direction
_MOST_RATIO = 25.0  # of variances, beyond which the Hessian is more likely at fault than the law


def narrowness(optimum: Optimum, spread: pd.Series) -> pd.Series:
    """Give each sandwich error over the posterior sd, as far as the error law is the cause.

    A bound or a prior narrows a posterior rightly, so the ratio to the Hessian's error caps it.
    """
    sandwich, hessian = (np.sqrt(np.diag(covariance(optimum, x))) for x in ("sandwich", "hessian"))
    free = list(optimum.free)
    with np.errstate(all="ignore"):
        return pd.Series(sandwich / np.maximum(hessian, spread[free].to_numpy()), free)


def likelihood_power(optimum: Optimum, free: Mapping[str, Array]) -> float:
    """Give the power that makes the likelihood's width right on average, judged by its draws."""
    spread = np.atleast_2d(np.cov([free[name].ravel() for name in optimum.free]))
    # The posterior's covariance stands for H^-1, since it exists on a bound and along a flat ridge.
    outer, information = (np.sum(spread * x) for x in (optimum.outer, optimum.information))
    return float(np.clip(information / outer, 1 / _MOST_RATIO, 1.0)) if information > 0 else 1.0


def reshaped(target: LogPosterior, optimum: Optimum, free: Mapping[str, Array]) -> dict[str, Array]:
    """Map a tempered posterior's draws, in coordinates where they cannot leave their bounds."""
    names, shape = target.space.free, next(iter(free.values())).shape
    flat = {name: free[name].ravel() for name in names}
    with np.errstate(all="ignore"):
        x = np.array(unconstrain(target.space, flat, target.numbers)).T
    is_inside = np.isfinite(x).all(axis=1)  # rounding may leave a draw on its bound
    x, theta = x[is_inside], np.array([flat[name] for name in optimum.free]).T[is_inside]
    centre, root = x.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(x.T)))
    white = np.linalg.solve(root, (x - centre).T).T
    slopes = (theta - theta.mean(axis=0)).T @ white / (len(x) - 1)
    information = target.power * slopes.T @ optimum.information @ slopes
    outer = target.power**2 * slopes.T @ optimum.outer @ slopes
    shares, axes = np.linalg.eigh(information)
    shares, axes = shares[shares > _INFORMED], axes[:, shares > _INFORMED]
    # A flat prior on scales pulls the mean toward low persistence, and tempering doubles the pull.
    to_mode = axes.T @ np.linalg.solve(root, _mode(target) - centre)
    shift = axes @ (np.minimum(shares, 1) * np.clip(to_mode, -1, 1))
    moved = centre + (white @ _stretch(shares, axes, outer) + shift) @ root.T
    # A wall, such as a positive variance on every day, is no part of the coordinates.
    is_admitted = np.isfinite(target.log_densities(moved.T))
    rows, found = np.flatnonzero(is_inside)[is_admitted], target.constrained(moved[is_admitted].T)
    adjusted = {name: one.copy() for name, one in flat.items()}
    for name in names:
        adjusted[name][rows] = found[name]
    return {name: adjusted[name].reshape(shape) for name in free}


def _mode(target: LogPosterior) -> Array:
    """Give the coordinates of the mode in the parameters, kept a little inside their bounds."""
    size = len(target.centre)
    steps = 1e-5 * np.vstack([np.zeros(size), np.eye(size)])

    def loss(z: Array) -> tuple[float, Array]:
        x = (target.centre + (z + steps) @ target.root.T).T
        jacobian = constrain(target.space, x, target.numbers)[1] + np.zeros(size + 1)
        (density,), (gradient,) = target.differentiated(z[None])
        return min(jacobian[0] - density, 1e12), (jacobian[1:] - jacobian[0]) / 1e-5 - gradient

    # Against a bound the posterior is exponential, and its median is 0.7 of its sd away.
    margins = with_softness(target.space, 0.7 * target.bend)
    with np.errstate(all="ignore"):
        z = scipy.optimize.minimize(loss, np.zeros(size), jac=True, bounds=[(-4, 4)] * size).x
        mode = list(target.parameters(z).values())
        inside = clip(target.space, mode, target.numbers | margins)
        return np.array(unconstrain(target.space, inside, target.numbers))


def _stretch(shares: Array, axes: Array, outer: Array) -> Array:
    """Give the map for draws of unit covariance, which leaves the prior's share of it alone."""
    ratios, turns = np.linalg.eigh(axes.T @ outer @ axes / np.sqrt(np.outer(shares, shares)))
    change = turns / np.clip(ratios, 1 / _MOST_RATIO, _MOST_RATIO) @ turns.T - np.eye(len(shares))
    weighted = axes * np.sqrt(np.minimum(shares, 1))
    precisions, turns = np.linalg.eigh(np.eye(len(outer)) + weighted @ change @ weighted.T)
    return turns / np.sqrt(precisions) @ turns.T
