"""Tests of the residuals at the point estimate: their law, and what is left to foretell in them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.special

from bayesvol._typing import Array
from bayesvol.analysis import series
from bayesvol.analysis.checks.finding import Finding, by_simulation, either, passing_range
from bayesvol.analysis.checks.predictive import Settings
from bayesvol.analysis.checks.statistics import autocorrelations, kurtosis, skewness, standard
from bayesvol.engine import recursion
from bayesvol.engine.threads import batches
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.quantity import interval

BINS = 20
_LAGS, _ARCH_LAGS = 10, 5
_REFERENCE = 400_000  # shocks that stand for the law's distribution function
_GROUP = "residuals"
_LAW = "try errors='t' or 'skew-t', or price by FHS."
_SKEW = "try errors='skew-t', or price by FHS."
_SHAPES = {
    "skewness": either(
        f"The residuals lean further to the [left|right] than the error law: {_SKEW}"
    ),
    "share of variance from falls": either(
        "Falls make up [less|more] of the residuals' variance than the error law's"
        f"[|, so its smile tilts too little]: {_SKEW}"
    ),
    "kurtosis": (
        "The residuals have thinner tails than the error law: try errors='ged' or 'normal'.",
        "The residuals have fatter tails than the error law, so large moves come too seldom in "
        f"its paths: {_LAW}",
    ),
    "worst day": (
        "The worst residual is beyond the error law's reach: check that it is no bad tick, then "
        f"{_LAW}",
        "The worst residual is milder than the error law expects: try errors='ged' or 'normal'.",
    ),
}


@dataclass(frozen=True)
class Law:
    """The returns' residuals against their law: each day's PIT, and quantiles with their range."""

    findings: list[Finding]
    pit: pd.Series
    quantiles: pd.DataFrame


def of_the_law(posterior: Posterior, settings: Settings) -> Law:
    """Compare the residuals with simulated shocks, since a law may change from day to day."""
    dynamics, data = posterior.dynamics, posterior.require_data("check()").data
    p, state, day = recursion.filtered(dynamics, posterior.point.values[0], data)
    z, rng = dynamics.residuals(p, state, day)[0], np.random.default_rng([settings.seed, 2])

    def shocks(count: int) -> Array:
        def normals(size: int) -> tuple[Array, ...]:
            return tuple(rng.standard_normal((size, count, len(z))))

        return dynamics.return_shocks(p, state, day, normals)

    reference = np.sort(shocks(_REFERENCE // len(z) + 1), axis=None)
    edges = reference[np.arange(1, BINS) * len(reference) // BINS]
    tail = np.geomspace(1, len(z) / 2, 80).astype(int) - 1
    places = np.unique([*tail, *(len(z) - 1 - tail)])

    def features(x: Array) -> Array:
        x = np.sort(x)
        counts = np.diff([[0, *row.searchsorted(edges), len(z)] for row in x])
        uneven = ((counts - len(z) / BINS) ** 2).sum(axis=1) * BINS / len(z)
        # Under fat tails this tells a skew far better than the third moment does.
        falls = np.square(np.minimum(standard(x), 0)).mean(axis=1)
        return np.column_stack([skewness(x), falls, kurtosis(x), x[:, 0], uneven, x[:, places]])

    seen, last = features(z[None])[0], len(_SHAPES)
    made = np.vstack([features(shocks(x.stop - x.start)) for x in batches(int(settings.draws), 50)])
    findings = [
        by_simulation(_GROUP, name, seen[i], made[:, i], settings.level, advice)
        for i, (name, advice) in enumerate(_SHAPES.items())
    ]
    p_value = ((made[:, last] >= seen[last]).sum() + 1) / (len(made) + 1)
    advice = (
        f"The PIT is not uniform, so the model's quantiles hold too many days or too few: {_LAW}"
    )
    most = passing_range(made[:, last], settings.level)[1]
    findings.append(_tested("PIT", seen[last], p_value, settings.level, most, advice))
    lower, upper = interval(made[:, last + 1 :], 1 - settings.level)
    middle, observed = np.median(made[:, last + 1 :], axis=0), seen[last + 1 :]
    quantiles = pd.DataFrame({"law": middle, "observed": observed, "lower": lower, "upper": upper})
    pit = pd.Series(reference.searchsorted(z) + 0.5, posterior.index) / (len(reference) + 1)
    # A likelihood that leaves out the returns claims no law for them.
    is_claimed = "returns" in dynamics.log_density_parts(p, state, day)
    return Law(findings if is_claimed else [], pit.rename("pit"), quantiles)


def of_dependence(posterior: Posterior, level: float) -> Iterator[Finding]:
    """Run the tests of Ljung and Box, Engle, and Engle and Ng, with their chi-squared p-values."""

    def chi_squared(name: str, statistic: float, freedom: int, advice: str) -> Finding:
        p_value, most = (
            scipy.special.chdtrc(freedom, statistic),
            scipy.special.chdtri(freedom, level),
        )
        return _tested(name, statistic, p_value, level, most, advice)

    def ljung_box(name: str, x: Array, advice: str) -> Finding:
        terms = autocorrelations(x)[:_LAGS] ** 2 / (len(x) - np.arange(1, _LAGS + 1))
        return chi_squared(name, len(x) * (len(x) + 2) * terms.sum(), _LAGS, advice)

    dynamics, signs = posterior.dynamics, series.sign_bias(posterior)["statistic"]
    data = posterior.require_data("check()").data
    found = recursion.residuals(dynamics, posterior.point.values[0], data)
    shocks = dict(zip(series.shock_names(dynamics), found, strict=True))
    z, lags = shocks["returns"], "try more lags, as in GARCH(p=2), or another family."
    asymmetric = "try a model with another response to falls, such as NGARCH or EGARCH."
    advice = (
        "Past returns foretell the next, which the mean misses: try ar=1, and look for stale "
        "prices."
    )
    yield ljung_box("Ljung-Box", z, advice)
    advice = f"Large residuals still cluster, so the variance adapts too slowly or too fast: {lags}"
    yield ljung_box("Ljung-Box of squares", z * z, advice)
    advice = f"The last week's squared residuals still foretell the next: {lags}"
    yield chi_squared("ARCH-LM", _engle(z * z), _ARCH_LAGS, advice)
    advice = f"Yesterday's sign and size still foretell today's variance: {asymmetric}"
    yield chi_squared("sign bias", signs["returns", "joint"], 3, advice)
    for name in (name for name in dynamics.measures if name != "macro"):
        advice = (
            f"Surprises in {name} variance come in runs: try two components, or HAR's longer lags."
        )
        yield ljung_box(f"Ljung-Box of {name}", shocks[name], advice)
        advice = f"Yesterday's fall still foretells today's {name} variance: {asymmetric}"
        yield chi_squared(f"sign bias of {name}", signs[name, "joint"], 3, advice)


def _tested(
    name: str, seen: float, p_value: float, level: float, most: float, cure: str
) -> Finding:
    return Finding(_GROUP, name, seen, p_value >= level, cure, upper=most, p_value=p_value)


def _engle(squares: Array) -> float:
    """Give the days times the R squared of each square on the earlier ones."""
    days = np.lib.stride_tricks.sliding_window_view(squares, _ARCH_LAGS + 1)
    days = days - days.mean(axis=0)
    explained = days[:, :-1] @ np.linalg.lstsq(days[:, :-1], days[:, -1])[0]
    return float(len(days) * (explained @ explained) / (days[:, -1] @ days[:, -1]))
