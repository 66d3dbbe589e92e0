"""The price of risk from the VIX, as in Dorion (2011)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.special

from bayesvol._limits import check_memory, check_size
from bayesvol._messages import InputError, check_choice, check_probability, plural
from bayesvol._typing import Array, DateSelection, IntArray, SeriesLike
from bayesvol.analysis.expected import Horizon
from bayesvol.calibration import estimate
from bayesvol.calibration.estimate import CalibrationEstimate, PricingParameters, Setup
from bayesvol.calibration.fitting import LeastSquares
from bayesvol.calibration.persistent.kalman import FREEDOM
from bayesvol.data.dates import closes_by_date, is_dated, label
from bayesvol.data.series import as_series
from bayesvol.estimation.dependence import lasting_covariance
from bayesvol.posterior import methods, simulation
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.scenario import look_ahead
from bayesvol.spec.extras import VARIANCE_RATIO

FEWEST_DATES = 20
_WEDNESDAY = 2
# Where a few starts stand for all dates; and where each date needs paths of its own.
_PATHS, _DRAWS = 32_768, 400
_PATHS_PER_DATE, _DRAWS_WITH_PATHS_PER_DATE = 1024, 100
_BUDGET = 60
_PRECISION = 0.05  # of a draw, in standard errors
_CREDIBLE = 0.4, 4.0  # times the returns' own volatility


def as_decimals(vix: SeriesLike) -> pd.Series:
    """Read an index of implied volatility, in points or as a decimal."""
    series = as_series(closes_by_date(vix), "values of vix").dropna()
    if not is_dated(series.index) or series.empty or series.index.normalize().has_duplicates:
        raise InputError("vix needs one value a day, with dates. Pass bv.read_series('VIX.csv').")
    if (bad := ~(np.isfinite(series) & (series > 0))).any():
        raise InputError(
            f"vix is not positive on {label(bad.idxmax())}. Remove or correct that day."
        )
    return series.set_axis(series.index.normalize()) / (100 if series.median() > 2 else 1)


def calibrate(
    historical: Posterior,
    vix: SeriesLike,
    *,
    free: str | Sequence[str] | None = None,
    kernel: str | None = None,
    dates: DateSelection | None = None,
    days: int = 21,
    definition: str = "horizon",
    tau: str = "simulated",
    method: str = "auto",
    paths: int | None = None,
    sobol: bool = False,
    draws: int | None = None,
    seed: int = 0,
) -> CalibrationEstimate:
    """Minimise the squared gaps to the VIX, as ``Result.calibrate`` describes."""
    historical.require_data("Calibration to the VIX")
    market = as_decimals(vix)
    rows = fitted_rows(historical, market, dates)
    names = free_parameters(historical, free, kernel)
    measure, shocks = historical.spec.pricing_measure, methods.shock_method(historical, method)
    setup = Setup("vix", names, "" if method == "auto" else shocks, measure, seed, sobol=sobol)
    setup = replace(setup, days=days, definition=definition, tau=tau, rows=rows.tolist())
    pricing = PricingParameters(historical, setup)
    is_smooth = _horizon(pricing.posterior, setup, rows).is_smooth
    usual_paths, usual_draws = (
        (_PATHS, _DRAWS) if is_smooth else (_PATHS_PER_DATE, _DRAWS_WITH_PATHS_PER_DATE)
    )
    count = check_size("draws", usual_draws if draws is None else draws, least=2)
    check_memory(2 * len(rows), draws=count)
    setup = replace(setup, paths=usual_paths if paths is None else paths)
    posterior, notices = look_ahead(pricing.posterior, rows, days, tau=tau)
    horizon, wanted = _horizon(posterior, setup, rows), on_rows(historical, market)[rows]
    cache = simulation.SimulationCache()

    def errors(values: Array, _: Array | None) -> Array:
        return horizon.expect(posterior, Draws.points(values), measure, cache).values - wanted

    problem = LeastSquares(pricing, errors)
    best = problem.best([problem.coordinates(problem.start)], _BUDGET, 1e-6)
    notices += problem.warnings(best, "Name fewer parameters with free=.")
    point, covariance = problem.point(best), lasting_covariance(best.jacobian, best.errors)
    noise = np.random.default_rng([seed, 2]).multivariate_normal(0 * best.u, covariance, 10_000)
    spreads = problem.parameters(best.u + 1e-3 * noise, historical.point.values)[0]
    fitted = horizon.expect(posterior, Draws.points(pricing.values(point)), measure, cache)
    notices += methods.diagnose_paths(posterior, fitted.limits, fitted.capped_share).notices
    std_errors = {name: 1e3 * float(spreads[name].std()) for name in names}
    found = CalibrationEstimate(
        setup, market, point, best.rmse, best.converged, notices, std_errors
    )
    if draws is None and historical.sampled is None:
        return found
    # Moving the VIX along the model's slopes moves the estimate by a normal with that covariance.
    shifts = np.resize(noise, (count, len(names))) @ best.jacobian.T
    paired, roots = historical.draws.spread(1, count).values, np.ones_like(shifts)
    enough = _PRECISION**2 * float(np.trace(covariance @ best.jacobian.T @ best.jacobian))
    drawn, unfinished = problem.redraw(best, paired, roots, shifts, _BUDGET, 1e-6, enough)
    return replace(found, sampled=drawn, sampler_notices=unfinished)


def free_parameters(historical: Posterior, free: object, kernel: str | None) -> list[str]:
    """Check the user's choice, or else take the price of risk."""
    names = estimate.chosen_parameters(historical, free, price_of_risk(historical, kernel, free))
    if not names:
        raise InputError(
            "The model fixes its price of risk. Name it with free=, or pass kernel='variance'."
        )
    return names


def price_of_risk(historical: Posterior, kernel: str | None, free: object) -> list[str]:
    """Take the model's own, and otherwise the variance-dependent kernel."""
    names = historical.dynamics.layout.parameters
    own = [x for x in estimate.without_prices_of_risk(historical) if x != VARIANCE_RATIO.name][:1]
    if kernel is None:
        return own if own and VARIANCE_RATIO.name not in names else [VARIANCE_RATIO.name]
    if free is not None:
        raise InputError("Give kernel= or free=, not both. That kernel's is 'variance_ratio'.")
    if check_choice("kernel", kernel, ("linear", "variance")) == "variance":
        return [VARIANCE_RATIO.name]
    if not own:
        raise InputError(
            f"{historical.spec.title} has no price of risk for a linear kernel. Leave out kernel=, "
            "or fit mean='risk-premium'."
        )
    return own


def on_rows(posterior: Posterior, market: pd.Series) -> Array:
    """Give the index on each row of the returns, or NaN."""
    if not is_dated(posterior.index):
        raise InputError("vix has dates but the returns have none. Give the returns their dates.")
    return market.reindex(posterior.index.normalize()).to_numpy()


def fitted_rows(
    historical: Posterior,
    market: pd.Series,
    dates: DateSelection | None,
    fewest: int = FEWEST_DATES,
) -> Array:
    """Take the dates that are listed, or else the Wednesdays of a span."""
    levels, rows = on_rows(historical, market), historical.rows("all" if dates is None else dates)
    rows = rows[np.isfinite(levels[rows])]
    is_wednesday = historical.index[rows].day_of_week == _WEDNESDAY
    if (dates is None or isinstance(dates, tuple)) and 0.1 < np.mean([*is_wednesday, 0]) < 0.3:
        rows = rows[is_wednesday]
    if len(rows) < fewest:
        raise InputError(
            f"vix and the returns share {plural(len(rows), 'date')} to fit, and {fewest} "
            "are needed. Pass longer series, or dates='all' for more than the Wednesdays."
        )
    own = historical.annualised(historical.variances(historical.point.values, rows))[0]
    if not _CREDIBLE[0] < (ratio := np.median(levels[rows] / own)) < _CREDIBLE[1]:
        raise InputError(
            f"vix is typically {ratio:.3g} times the model's volatility. Pass an annualised "
            "volatility of this asset, in points such as 20 or as a decimal such as 0.2."
        )
    return rows


def later_days(historical: Posterior, seen: pd.Series, vix: SeriesLike) -> pd.Series:
    """Give the days of an index that come after those ``seen``, and that the returns reach."""
    market = as_decimals(vix)
    market = market[market.index > seen.index[-1]] if len(seen) else market
    if not np.isfinite(levels := on_rows(historical, market)).any():
        raise InputError(
            "vix has no day that is later than the last one seen and has a return. Pass later "
            "values, with the returns up to them."
        )
    days = historical.index[fitted_rows(historical, market, list(historical.index[levels > 0]), 1)]
    return market[days.normalize()]


def _horizon(posterior: Posterior, setup: Setup, rows: IntArray) -> Horizon:
    method = setup.method.replace("fourier", "mc") or "auto"
    settings = PricingSettings(method=method, sobol=setup.sobol, paths=setup.paths, seed=setup.seed)
    return Horizon(posterior, rows, setup.days, setup.definition, settings)


def validation(
    historical: Posterior,
    posterior: Posterior,
    calibration: CalibrationEstimate,
    prob: float,
    forecast: Callable[[IntArray], tuple[Array, Array]] | None = None,
) -> pd.DataFrame:
    """Tabulate errors on the days that were fitted and on those left out.

    With persistent errors, ``forecast`` gives each log VIX's centre and scale from earlier days.
    """
    setup, levels = calibration.setup, on_rows(posterior, calibration.index)
    rows, fitted = np.flatnonzero(np.isfinite(levels)), setup.rows

    def errors(under: Posterior) -> Array:
        ahead = look_ahead(under, rows, setup.days, tau=setup.tau)[0]
        expected = _horizon(ahead, setup, rows).expect(ahead, ahead.point, setup.measure)
        return expected.values[0] - levels[rows]

    before, tail = (
        errors(PricingParameters(historical, setup).posterior),
        (1 + check_probability("prob", prob)) / 2,
    )
    if forecast is None:
        after = errors(posterior)
        is_inside = np.abs(after) <= calibration.rmse * scipy.special.ndtri(tail)
    else:
        centres, scales = (x[0] for x in forecast(rows))
        after, reach = np.exp(centres) - levels[rows], scipy.special.stdtrit(FREEDOM, tail)
        is_inside = np.abs(centres - np.log(levels[rows])) <= reach * scales
    names = np.array(["fitted", "left out, between", "left out, before or after"])
    groups = np.where(np.isin(rows, fitted), 0, 1 + ((rows < fitted[0]) | (rows > fitted[-1])))
    terms = {"rmse_before": before**2, "rmse": after**2, "bias_before": before, "bias": after}
    table = pd.DataFrame(terms | {"in_band": is_inside}).groupby(groups).mean()
    table[["rmse_before", "rmse"]] **= 0.5
    table.insert(0, "dates", pd.Series(groups).value_counts())
    return table.set_axis(pd.Index(names[table.index], name="days"))
