"""Whether a sampler's run can be trusted.

R-hat and the effective sizes are those of Vehtari et al. (2021), and equal ArviZ's, which takes
longer to import than a posterior takes to sample. Arrays run ``[parameter, chain, draw]``.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import scipy

from bayesvol._importing import xr
from bayesvol._messages import plural
from bayesvol._typing import Array

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400
RIVAL_MODES = "has_rival_modes"  # an attribute of the statistics of NUTS


def diagnose(posterior: xr.Dataset) -> pd.DataFrame:
    """Give each parameter's R-hat and bulk effective size."""
    draws = _stacked(posterior)
    parts = _halves(draws)
    scores = _normal_scores(parts)
    size = _effective_size(scores)
    if draws.shape[1] == 1:  # its two halves stand in for chains
        parts = _halves(draws[..., : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1))
        scores = _normal_scores(parts)
    folded = _normal_scores(np.abs(parts - np.median(parts, axis=(1, 2), keepdims=True)))
    r_hat = np.maximum(_r_hat(scores), _r_hat(folded))
    return pd.DataFrame({"r_hat": r_hat, "ess_bulk": size}, list(posterior))


def tail_ess(posterior: xr.Dataset) -> pd.Series:
    """Give each parameter's effective draws at its 5% and 95% quantiles."""
    draws = _stacked(posterior)
    ends = np.quantile(draws, (0.05, 0.95), axis=(1, 2), keepdims=True)
    sizes = [_effective_size(_halves(draws <= end).astype(float)) for end in ends]
    return pd.Series(np.minimum(*sizes), list(posterior))


def split_r_hat(draws: Array) -> Array:
    """Give R-hat over the halves of the chains, without ranks."""
    return _r_hat(_halves(draws))


def mean_ess(draws: Array) -> Array:
    """Give the effective size of each mean, without ranks."""
    return _effective_size(_halves(draws))


def _stacked(posterior: xr.Dataset) -> Array:
    return np.array([posterior.variables[name].values for name in posterior])


def _halves(draws: Array) -> Array:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Array) -> Array:
    """Replace each draw by the normal quantile of its rank. Ties share their mean rank."""
    scores, count = np.empty(draws.shape), draws[0].size
    for i, own in enumerate(draws):
        _, places, ties = np.unique(own.ravel(), return_inverse=True, return_counts=True)
        ranks = np.cumsum(ties) - (ties - 1) / 2
        scores[i].flat = scipy.special.ndtri((ranks - 3 / 8) / (count + 1 / 4))[places]
    return scores


def _r_hat(draws: Array) -> Array:
    length = draws.shape[2]
    between, within = draws.mean(2).var(1, ddof=1), draws.var(2, ddof=1).mean(1)
    with np.errstate(all="ignore"):
        return np.sqrt(between / within + (length - 1) / length)


def _effective_size(draws: Array) -> Array:
    """Sum the autocorrelations as far as Geyer's (1992) initial monotone sequence goes."""
    length, count = draws.shape[2], draws[0].size
    means, padded = draws.mean(2, keepdims=True), 2 ** math.ceil(math.log2(2 * length))
    spectrum = np.fft.rfft(draws - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(1)
    covariances = np.fft.irfft(power, padded)[:, :length] / length
    within, total = covariances[:, :1] * length / (length - 1), means.var(1, ddof=1)
    with np.errstate(all="ignore"):
        correlations = 1 - (within - covariances) / (total + covariances[:, :1])
    correlations[:, 0] = 1
    times, most = [], max((length - 3) // 2, 0)
    for rho in correlations:
        pairs = rho[: 2 * most + 2].reshape(-1, 2).sum(axis=1)
        last = np.argmax(np.append(pairs[:-1] <= 0, True))
        rest = rho[2 * last] if pairs[last] >= 0 else max(rho[2 * last], 0)
        times.append(2 * np.minimum.accumulate(pairs[:last]).sum() + rest - 1)
    return count / np.maximum(times, 1 / math.log10(count))


def warnings(diagnostics: pd.DataFrame, statistics: xr.Dataset) -> list[str]:
    """Word every reason to distrust a run."""
    notices = []
    if divergences := int(statistics["diverging"].to_numpy().sum()):
        notices.append(
            f"{plural(divergences, 'draw')} of {statistics['diverging'].size:,} diverged, so the "
            "posterior may be biased. Raise target_accept toward 1, tighten the priors, or use "
            "more returns."
        )
    if RIVAL_MODES in statistics.attrs:
        notices.append(
            "The posterior has more than one mode, and NUTS may have stayed in one of them. Bound "
            "a parameter, or tighten its prior, so that one mode is left."
        )
    if unmixed := list(diagnostics.index[~(diagnostics["r_hat"] < HIGHEST_R_HAT)]):
        notices.append(
            f"The draws of {', '.join(unmixed)} have not mixed: R-hat is {HIGHEST_R_HAT} or more. "
            "Raise draws and tune; if that fails, the posterior may have several modes."
        )
    if scarce := list(diagnostics.index[~(diagnostics["ess_bulk"] >= LOWEST_ESS)]):
        notices.append(
            f"There are under {LOWEST_ESS} effective draws of {', '.join(scarce)}, so the "
            "intervals are imprecise. Raise draws."
        )
    return notices
