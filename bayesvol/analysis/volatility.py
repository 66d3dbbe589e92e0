"""The volatility of returns, in the past and to come."""

from collections.abc import Mapping
from typing import Unpack

import numpy as np
import pandas as pd

from bayesvol._limits import check_memory, check_size
from bayesvol._messages import check_switch
from bayesvol._typing import Array, Axes, DateLike, DateSelection
from bayesvol.analysis.series import by_formula
from bayesvol.plots import quantities as plots
from bayesvol.plots.marks import Spread
from bayesvol.posterior import methods
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings, Provenance
from bayesvol.posterior.paths import predictive_paths
from bayesvol.posterior.quantity import Quantity, interval
from bayesvol.posterior.scenario import look_ahead
from bayesvol.posterior.simulation import Reduced
from bayesvol.posterior.variance_forecast import (
    VarianceForecast,
    median_of_paths,
    variance_forecast,
)

_DRAWS_FOR_A_HISTORY = 1000
_PATHS_FOR_BANDS = 10_000
_NOISY = 0.02


class Volatility(Quantity):
    """Each day's volatility, as known the evening before. ``draws`` has chain, draw and date."""

    _draw = staticmethod(plots.volatility)


class Forecast(Quantity):
    """The root of expected variance, annualised. ``draws`` has chain, draw and horizon."""

    def __init__(
        self,
        title: str,
        expected: VarianceForecast,
        paths: Array,
        heading: str,
        before: Mapping[str, object],
        **provenance: Unpack[Provenance],
    ) -> None:
        draws = expected.draws.label(expected.values, "horizon", np.arange(len(expected.point)) + 1)
        after = {"mc_error": expected.mc_error}
        super().__init__(title, draws, expected.point, before=before, after=after, **provenance)
        self._paths, self._heading = paths, heading

    def _extras(self, prob: float) -> dict[str, object]:
        lower, upper = interval(self._paths, prob)
        return {"path_lower": lower, "path_upper": upper} | self._after

    def _draw(self, ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
        plots.forecast(ax, table, spread, self._heading)


def filtered(posterior: Posterior, dates: DateSelection | None, draws: int | None) -> Volatility:
    """Filter the volatility, as ``Result.volatility`` describes."""
    posterior.require_data("volatility()")
    rows = posterior.rows("all" if dates is None else dates)

    def compute(values: Array) -> Array:
        return posterior.annualised(posterior.variances(values, rows - 1))

    period = posterior.period
    title = f"Volatility of each {period}'s return, annualised, as known at the previous close"
    count = _DRAWS_FOR_A_HISTORY if draws is None else draws
    days = pd.Index(posterior.index[rows].to_numpy(), name="date")
    return by_formula(Volatility, title, posterior, compute, count, days)


def forecast(
    posterior: Posterior, days: int, asof: DateLike | None, cumulative: bool, how: PricingSettings
) -> Forecast:
    """Forecast the volatility, as ``Result.forecast`` describes."""
    days, row = check_size("days", days), posterior.row(asof)
    has_paths = posterior.spec.has_own_law or posterior.has_residuals
    if has_paths:
        check_memory(2 * _PATHS_FOR_BANDS, days=days)  # their variances and their volatilities
    check_switch("cumulative", cumulative)
    posterior, notices = look_ahead(posterior, np.array([row]), days, how.events, how.tau)
    horizons, has_mean = np.arange(1, days + 1), posterior.spec.has_expected_variance
    span = "up to each horizon" if cumulative else f"of each {posterior.period} ahead"
    if not has_mean and days > 1:
        notices.append(
            "Under Student-t errors this model's expected variance is infinite beyond tomorrow, so "
            "each draw gives the median of its paths. For a mean, use errors='normal' or 'ged'."
        )

    def volatility(variance: Array) -> Array:
        return posterior.annualised(variance.cumsum(axis=-1) / horizons if cumulative else variance)

    def of_paths(variance: Array) -> Reduced:
        """Reduce ``variance[draw, day, block, lane]`` to a volatility."""
        if not has_mean:
            return median_of_paths(volatility(variance.swapaxes(1, 3)).swapaxes(1, 3))
        blocks = volatility(variance.mean(axis=3).swapaxes(1, 2)).swapaxes(1, 2) ** 2
        level = np.sqrt(blocks.mean(axis=2))
        return Reduced(level, blocks / (2 * level[..., None]))  # the root, linearised at the mean

    expected = variance_forecast(
        posterior,
        row,
        days,
        of_mean=volatility,
        of_paths=of_paths,
        draws=how.draws,
        paths=how.paths,
        seed=how.seed,
        exact=how.exact,
    )
    variance, diagnostics = np.full((1, days), np.nan), None
    if has_paths:
        method = methods.shock_method(posterior, "auto")
        (variance,), diagnostics = predictive_paths(
            posterior, row, days, _PATHS_FOR_BANDS, ["variance"], "physical", method, how.seed
        )
    else:
        notices.append("path_lower and path_upper need days to resample. Pass returns to model.at.")
    kind = "forecast" if has_mean else "median forecast"
    if cumulative:
        kind = f"cumulative {kind}"
    outcomes, origin = volatility(variance), posterior.describe_origin(row)
    notices += _warnings_on_a_mean(expected, outcomes, posterior.period)
    return Forecast(
        f"{'Volatility forecast' if has_mean else 'Median volatility'}, annualised, {span}, "
        f"made at {origin}{methods.describe_tau(posterior)}",
        expected,
        outcomes,
        heading=f"{kind.capitalize()} from {origin}",
        before={} if posterior.training is None else {"origin": posterior.index[row]},
        period=posterior.period,
        diagnostics=diagnostics,
        emulation=expected.emulation,
        notices=notices,
    )


def _warnings_on_a_mean(expected: VarianceForecast, paths: Array, period: str) -> list[str]:
    """Word the first horizon at which a simulated forecast rests on too few of its paths."""
    mean, error = expected.values.mean(axis=0), expected.mc_error
    for is_doubtful, what, cure in (
        (
            (error > 1e-9 * mean) & (mean > 1.01 * np.quantile(paths, 0.95, axis=0)),
            "lies above 95% of paths, so a few extreme ones, and the cap on them, set it",
            "Read path_lower and path_upper, or use a shorter horizon.",
        ),
        (error > _NOISY * mean, f"has an mc_error of over {_NOISY:.0%} of it", "Raise paths=."),
    ):
        if is_doubtful.any():
            return [f"On {period} {is_doubtful.argmax() + 1} the forecast {what}. {cure}"]
    return []
