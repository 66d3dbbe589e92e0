"""Likelihood-ratio tests. A model nests another if it can give each day the same density."""

from typing import NamedTuple

import numpy as np
import scipy.optimize

from bayesvol._typing import Array
from bayesvol.estimation.problem import Problem
from bayesvol.results.qmle import QMLE, optimum_of, sample_of

_SAME_DENSITY = 1e-4  # the largest gap in a day's log density
_EVALUATIONS = 60
_FAR = 1e3  # a gap that stands in for one that is not finite
_UNIDENTIFIED = 1e-5


class Ratio(NamedTuple):
    """A test of the smaller model within the larger."""

    statistic: float
    df: int
    p_value: float
    robust_p_value: float
    caution: str


def likelihood_ratio(small: QMLE, large: QMLE) -> Ratio | None:
    """Test ``small`` within ``large``, if it is a special case of that."""
    freedom = len(optimum_of(large).free) - len(optimum_of(small).free)
    if freedom <= 0:
        return None
    inner, outer = Problem(sample_of(small)), Problem(sample_of(large))
    point = _scaled(inner, small)
    if (image := _image(outer, large, small, inner.by_day(point))) is None:
        return None
    statistic = max(2 * (large.loglik - small.loglik), 0.0)
    scores = np.nan_to_num(outer.scores(image))
    directions = np.linalg.lstsq(scores.T, inner.scores(point).T, rcond=1e-7)[0]
    inflation = _inflation(large, directions * outer.unit[:, None], freedom)
    return Ratio(
        statistic,
        freedom,
        scipy.stats.chi2.sf(statistic, freedom),
        scipy.stats.chi2.sf(statistic / inflation, freedom) if inflation > 0 else np.nan,
        _caution(outer, image, scores, small, large),
    )


def _scaled(problem: Problem, qmle: QMLE) -> Array:
    return qmle.params[list(problem.space.free)].to_numpy() / problem.unit


def _image(outer: Problem, large: QMLE, small: QMLE, wanted: Array) -> Array | None:
    """Find the larger model's parameters that give these densities, on or beyond a bound too."""

    def gaps(x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(outer.by_day(x) - wanted, nan=_FAR).clip(-_FAR, _FAR)

    own, names = _scaled(outer, large), list(outer.space.free)
    shared = small.params.reindex(names).to_numpy() / outer.unit
    neutral = np.where(outer.lower > 0, own, 0.0)
    # A bound this high only stands for infinity, where Student's law is the normal one.
    limit = np.where(np.isfinite(outer.upper) & (outer.upper >= _FAR), 1e9, neutral)
    for start in (*(np.where(np.isnan(shared), x, shared) for x in (limit, neutral, own)), own):
        if np.abs(gaps(start)).max() < _SAME_DENSITY:
            return start
        found = scipy.optimize.least_squares(
            gaps, start, x_scale="jac", max_nfev=_EVALUATIONS, gtol=1e-14, xtol=1e-12
        )
        if np.abs(found.fun).max() < _SAME_DENSITY:
            return found.x
    return None


def _inflation(large: QMLE, directions: Array, freedom: int) -> float:
    """Give the statistic's mean under a wrong error law, over that of the chi-squared."""
    optimum = optimum_of(large)
    scale = 1 / np.sqrt(np.abs(np.diag(optimum.information)).clip(1e-300))
    bread, meat = (x * np.outer(scale, scale) for x in (optimum.information, optimum.outer))
    directions = directions / scale[:, None]
    directions = directions / np.linalg.norm(directions, axis=0).clip(1e-300)
    within = directions @ np.linalg.pinv(directions.T @ bread @ directions) @ directions.T
    return float(np.trace((np.linalg.pinv(bread) - within) @ meat) / freedom)


def _caution(outer: Problem, image: Array, scores: Array, small: QMLE, large: QMLE) -> str:
    if not (small.converged and large.converged) or large.loglik < small.loglik - 1e-3:
        return "a fit missed its maximum"
    inside = (outer.lower + 1e-5 < image) & (image < outer.upper - 1e-5)
    # A bound that the smaller model's own estimate sits on is no part of the hypothesis.
    is_own = np.isin(outer.space.free, optimum_of(small).free)
    own_limits = sum("<" in x or "+" in x for x in optimum_of(small).active)
    tight = (outer.slacks(image) < 1e-5).sum() > own_limits
    is_on_bound = (~inside & ~is_own).any() or tight
    sizes = np.linalg.svd(scores[inside], compute_uv=False)
    if sizes[-1] < _UNIDENTIFIED * sizes[0]:
        return "the null leaves a parameter unidentified: p is too small"
    return "the null is on a bound: p is too large" if is_on_bound else ""
