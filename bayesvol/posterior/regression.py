"""A regression that stands in for a costly, smooth function. Arrays go in, and arrays come out."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from bayesvol._typing import Array, IntArray
from bayesvol.engine.threads import batches

TOLERANCE = 0.1  # of the error, as a share of each figure's sd over the cases
_FEWEST, _MOST = 12, 200  # telling cases that a round adds to the fit
_MANY_FEATURES = 12
# Cases to check on. A function that has failed once may be rough in a corner, which few would miss.
_FEWEST_UNSEEN, _UNSEEN_AFTER_A_FAILURE = 16, 48
_CURVATURES, _NOISES = (0.01, 0.1), 10.0 ** np.arange(-7, 0)
_LEADING = 2  # features that get terms of a higher degree
_CASES_PER_BATCH = 256  # so that memory does not grow as cases times known cases
_OFFSET = 0.05  # times an item's mean, which is added before a log is taken


def whitened(columns: Array, least: float = 1e-8) -> Array:
    """Give the principal components that hold at ``least`` this share of the first's variance."""
    columns = columns[:, np.isfinite(columns).all(axis=0)]
    columns = columns[:, np.ptp(columns, axis=0) > 1e-10 * np.abs(columns).max(axis=0)]
    standard = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
    kept = np.flatnonzero(variances > least * variances.max(initial=0))[::-1]
    return standard @ (axes[:, kept] / np.sqrt(variances[kept]))


def _kernel(inner: Array, leading: Array, curvature: float) -> Array:
    """Give the prior covariance of a quadratic that is a quartic in the leading features."""
    bent = 0.1 * leading
    return 10 + inner * (1 + curvature * (inner + leading)) + bent * bent * (1 + bent * (1 + bent))


def _between(a: Array, b: Array, curvature: float) -> Array:
    return _kernel(a @ b.T / max(a.shape[1], 1), a[:, :_LEADING] @ b[:, :_LEADING].T, curvature)


def most_telling(features: Array) -> Iterator[int]:
    """Yield cases, each the one of which those before it say least. So the extremes come first."""
    squares, curvature = features**2, _CURVATURES[-1]
    inner = squares.sum(axis=1) / max(features.shape[1], 1)
    doubt = _kernel(inner, squares[:, :_LEADING].sum(axis=1), curvature)
    factors = np.empty((_FEWEST, len(features)))
    for count in range(min(4 * _MOST, len(features))):
        if count == len(factors):  # most emulations never need more room
            factors = np.vstack([factors, np.empty_like(factors)])
        yield (case := int(doubt.argmax()))
        column = _between(features[[case]], features, curvature)[0]
        column -= factors[:count, case] @ factors[:count]
        factors[count] = column / np.sqrt(max(column[case], 0) + 1e-3)
        doubt -= factors[count] ** 2
        doubt[case] = -np.inf


class Regression:
    """Kernel ridge regression of ``values[case, item]`` on whitened ``features[case, feature]``.

    All items share one smoother, which cross-validation chooses, so that their differences are
    as smooth as they are. An item that was never negative stays so, and is fitted in ``logs``.
    """

    def __init__(self, features: Array, values: Array, logs: bool = True) -> None:
        self._features, self._floor = features, np.where(values.min(axis=0) < 0, -np.inf, 0)
        self._offset = _OFFSET * values.mean(axis=0)
        self._in_logs = logs & (self._floor == 0) & (self._offset > 0)
        targets = np.log(values + self._offset, out=values.copy(), where=self._in_logs)
        self._mean = targets.mean(axis=0)
        targets -= self._mean
        spreads, best = targets.std(axis=0) + 1e-12 * np.abs(self._mean) + 1e-300, np.inf
        for curvature in _CURVATURES:
            sizes, axes = np.linalg.eigh(_between(features, features, curvature))
            turned = axes.T @ targets
            for noise in _NOISES:
                inverse = 1 / (np.maximum(sizes, 0) + noise)
                weights = (axes * inverse) @ turned
                left_out = weights / (axes**2 @ inverse)[:, None]
                if (loss := np.abs(left_out / spreads).mean()) < best:
                    best, self._curvature, self._weights = loss, curvature, weights

    def __call__(self, features: Array) -> Array:
        found = np.empty((len(features), len(self._mean)))
        for part in batches(len(features), _CASES_PER_BATCH):
            found[part] = _between(features[part], self._features, self._curvature) @ self._weights
        found += self._mean
        with np.errstate(over="ignore"):
            found = np.where(self._in_logs, np.exp(found) - self._offset, found)
        return np.maximum(found, self._floor)


class Attempt(NamedTuple):
    """``values[case, item]``, which are computed ones where they are ``known``.

    ``errors`` are each figure's root mean square error over its sd, chiefly from the last cases
    computed, which were picked at random and left out of the fit. A figure ``fails`` unless that is
    safely small.
    """

    values: Array
    known: Array
    errors: Array
    fails: Array


def is_worthwhile(cases: int) -> bool:
    """Tell whether a first attempt would leave most cases to the regression."""
    return cases >= 8 * _FEWEST


def attempts(
    features: Array,
    compute: Callable[[IntArray], Array],
    figures: Callable[[Array], Array] = np.asarray,
    logs: bool = True,
) -> Iterator[Attempt]:
    """Fit ``compute(cases)[case, item]``, each time on twice as many cases, while most are spared.

    Errors are those of ``figures(values)[case, figure]``. The caller stops when it is content.
    A value that is not finite ends the attempts, so there may be none.
    """
    rng, telling = np.random.default_rng(0), most_telling(features)
    count = _FEWEST * (2 if features.shape[1] > _MANY_FEATURES and len(features) >= 150 else 1)
    # Extremes alone would leave the middle loose, until the checks of earlier rounds fill it.
    fresh = np.array(list(islice(telling, count)))
    fresh = np.r_[fresh, _balanced(features, np.delete(range(len(features)), fresh), count, rng)]
    first = compute(fresh)
    known, values = np.zeros(len(features), bool), np.zeros((len(features), first.shape[1]))
    values[fresh], known[fresh], checks = first, True, _FEWEST_UNSEEN

    def fit() -> Regression:
        return Regression(features[known], values[known], logs)

    while True:
        unseen = _balanced(features, np.flatnonzero(~known), max(count, checks), rng)
        truth = compute(unseen)
        if not (np.isfinite(truth).all() and np.isfinite(values[known]).all()):
            return
        guessed = fit()(features)
        values[unseen], known[unseen] = truth, True
        values[~known] = fit()(features[~known])
        with np.errstate(all="ignore"):
            errors, bounds = _errors(figures(guessed), figures(values), unseen)
        yield Attempt(values.copy(), known.copy(), errors, ~(bounds <= TOLERANCE))
        count = known.sum() // 2  # of telling cases, and again of unseen ones
        if count > _MOST or 7 * count > len(known):  # the next round would compute over half
            return
        fresh = np.array(list(islice((case for case in telling if not known[case]), count)))
        values[fresh], known[fresh] = compute(fresh), True
        checks = _UNSEEN_AFTER_A_FAILURE


def _balanced(features: Array, among: IntArray, count: int, rng: np.random.Generator) -> IntArray:
    """Pick at random, but each of the last half so as to bring their mean nearer that of all."""
    centred, order = features - features[among].mean(axis=0), rng.permutation(among)
    picked, others = order[: count // 2], order[count // 2 :]
    for some in np.array_split(others, count - len(picked)):
        gaps = ((centred[picked].sum(axis=0) + centred[some]) ** 2).sum(axis=1)
        picked = np.append(picked, some[gaps.argmin()])
    return picked


def _errors(guessed: Array, figures: Array, unseen: IntArray) -> tuple[Array, Array]:
    """Give each figure's error over its sd, and a bound: the same with two standard errors more.

    The last fit took in the unseen cases, and nothing checks it. So both add how far it moved from
    the fit that was checked, over all cases. That shows loose corners which the unseen ones missed.
    """
    # A wild guess must not excuse itself by the spread that it adds.
    spread = np.minimum(figures.std(axis=0), 2 * figures[unseen].std(axis=0))
    rounding = 1e-9 * np.abs(figures[unseen]).mean(axis=0) + 1e-13
    changes = ((guessed - figures) / (spread + rounding)) ** 2
    squares = changes[unseen]
    # A figure that is zero in some cases and not in others rests on rare events, and is not smooth.
    squares[:, (figures[unseen] == 0).any(axis=0) & (np.ptp(figures, axis=0) > rounding)] = np.inf
    mean, moved = squares.mean(axis=0), changes.mean(axis=0)
    bound = mean + 2 * squares.std(axis=0) / np.sqrt(len(unseen))
    return np.sqrt(mean + moved), np.sqrt(bound + moved)
