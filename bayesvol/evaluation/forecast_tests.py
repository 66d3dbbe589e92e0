"""Tests of forecasts and of value at risk: arrays in, figures out."""

import math

import numpy as np
import pandas as pd
import scipy
from scipy.special import xlogy

from bayesvol._typing import Array


def usual_lags(count: int, overlap: int) -> int:
    """Choose Bartlett's lags. His weights shrink the last ones, so they go beyond the overlap."""
    return min(2 * overlap + round(count ** (1 / 3)), max(count // 2, 0))


def _regression(y: Array, design: Array, lags: int) -> tuple[Array, Array]:
    """Give least-squares coefficients, and their covariance by Newey and West."""
    from statsmodels.regression.linear_model import OLS

    fit = OLS(y, design).fit(cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": False})
    return fit.params, fit.cov_params()


def mean_and_error(values: Array, lags: int) -> tuple[float, float]:
    """Give a mean, and its standard error under autocorrelation."""
    mean, variance = _regression(values, np.ones((len(values), 1)), lags)
    return float(mean[0]), math.sqrt(max(variance[0, 0], 0.0))


def diebold_mariano(gaps: Array, overlap: int, lags: int) -> dict[str, float]:
    """Test a mean gap of zero, with Harvey, Leybourne and Newbold's (1997) correction."""
    (mean, error), n, h = mean_and_error(gaps, lags), len(gaps), overlap + 1
    correction = math.sqrt(abs(n + 1 - 2 * h + h * (h - 1) / n) / n)
    statistic = mean / error * correction if error else np.nan
    p_value = 2 * scipy.stats.t.sf(abs(statistic), n - 1)
    return {"difference": mean, "statistic": statistic, "p_value": p_value}


def mincer_zarnowitz(actual: Array, forecast: Array, lags: int) -> dict[str, float]:
    """Regress outcomes on forecasts, and test for an intercept of 0 and a slope of 1."""
    scale = forecast.mean()
    y, design = actual / scale, np.column_stack([np.ones(len(actual)), forecast / scale])
    found, covariance = _regression(y, design, lags)
    gap, errors = found - [0, 1], np.sqrt(np.diag(covariance))
    return {
        "intercept": found[0] * scale,
        "intercept_se": errors[0] * scale,
        "slope": found[1],
        "slope_se": errors[1],
        "r_squared": 1 - (y - design @ found).var() / y.var(),
        "p_value": scipy.stats.chi2.sf(gap @ np.linalg.pinv(covariance) @ gap, 2),
    }


def confidence_set(losses: pd.DataFrame, block: int, seed: int) -> pd.Series:
    """Give each model's p-value in Hansen, Lunde and Nason's (2011) model confidence set."""
    from arch.bootstrap import MCS

    # Models with the same losses have no variance between them, and must share a p-value.
    first = {
        x: next(y for y in losses if np.allclose(losses[x], losses[y], 1e-9, 0)) for x in losses
    }
    distinct = losses[list(dict.fromkeys(first.values()))]
    if distinct.shape[1] == 1:
        return pd.Series(1.0, losses.columns)
    found = MCS(distinct / distinct.abs().to_numpy().mean(), 0.1, 1000, block, seed=seed)
    found.compute()
    return pd.Series(first).map(found.pvalues["Pvalue"])


def tail_tests(loss: Array, edge: Array, shortfall: Array, level: float) -> dict[str, float]:
    """Test the share of losses beyond the value at risk, their independence, and their mean."""
    hits = loss > edge
    pairs = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    counts = np.array([len(hits) - hits.sum(), hits.sum()])
    coverage = 2 * (_best_fit(counts) - xlogy(counts, [1 - level, level]).sum())
    independence = 2 * (_best_fit(pairs[0]) + _best_fit(pairs[1]) - _best_fit(pairs.sum(axis=0)))
    ratios, shortfall_p = loss[hits] / shortfall[hits], np.nan
    if len(ratios) > 2:
        shortfall_p = scipy.stats.ttest_1samp(ratios, 1, alternative="greater").pvalue
    return {
        "forecasts": len(hits),
        "exceeded": int(hits.sum()),
        "share": hits.mean(),
        "coverage_p": scipy.stats.chi2.sf(coverage, 1),
        "independence_p": scipy.stats.chi2.sf(independence, 1) if hits.any() else np.nan,
        "joint_p": scipy.stats.chi2.sf(coverage + independence, 2),
        "shortfall_ratio": ratios.mean() if hits.any() else np.nan,
        "shortfall_p": shortfall_p,
    }


def _best_fit(counts: Array) -> float:
    return float(xlogy(counts, counts / max(counts.sum(), 1)).sum())
