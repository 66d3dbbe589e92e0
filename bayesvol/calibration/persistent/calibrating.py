"""A calibration with persistent errors, from the user's settings to its record."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesvol._limits import check_size
from bayesvol._messages import InputError, check_choice, check_count, check_switch
from bayesvol._typing import DateSelection, SeriesLike
from bayesvol.analysis.expected import DEFINITIONS
from bayesvol.calibration import estimate, vix
from bayesvol.calibration.estimate import (
    FACTOR,
    CalibrationEstimate,
    Lasting,
    PricingParameters,
    Setup,
)
from bayesvol.calibration.persistent import error, inference, quotes
from bayesvol.calibration.persistent.evidence import Evidence, by_row, frame_for
from bayesvol.calibration.persistent.surface import MarketSurface
from bayesvol.estimation import diagnostics
from bayesvol.estimation.settings import Settings
from bayesvol.options.chain import OptionChain, joined, require_chain
from bayesvol.options.requests import of_chain
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.scenario import look_ahead

_DRAWS, _FEWEST_DRAWS = 500, 8
_NO_VIX = pd.Series([], pd.DatetimeIndex([], name="date"), float)
_CREDIBLE = 0.2, 8.0  # the market's volatility over the returns' own


def calibrate(
    historical: Posterior,
    chain: OptionChain | None,
    implied_index: SeriesLike | None,
    joint: bool,
    *,
    free: str | Sequence[str] | None = None,
    kernel: str | None = None,
    dates: DateSelection | None = None,
    days: int = 21,
    definition: str = "vix",
    tau: str = "simulated",
    method: str = "auto",
    paths: int | None = None,
    sobol: bool = False,
    starts: int = 1,
    draws: int | None = None,
    tune: int = 100,
    chains: int = 4,
    seed: int = 0,
    progressbar: bool = True,
) -> MarketSurface:
    """Find the posterior's mode and sample it, as ``Result.calibrate`` describes."""
    count = max(check_size("draws", _DRAWS if draws is None else draws, least=2), _FEWEST_DRAWS)
    settings = Settings(count, tune, chains, None, seed, "auto", "fast")
    check_switch("progressbar", progressbar)
    point, market, seen, rows = (
        replace(historical, sampled=None),
        _NO_VIX,
        _NO_VIX,
        np.empty(0, int),
    )
    if joint:
        point.require_data("joint=True")
    if implied_index is not None:
        point.require_data("Calibration to the VIX")
        market = vix.as_decimals(implied_index)
        rows = vix.fitted_rows(
            point, market, dates, fewest=1 if chain is not None else vix.FEWEST_DATES
        )
        seen = _span(point, market, dates)
    elif dates is not None:
        raise InputError("dates= chooses days of the VIX. For quotes, use chain.filter(dates=...).")
    request = None if chain is None else of_chain(point, chain)
    setup = replace(
        _setup(point, chain, joint, free, kernel, seed),
        rows=rows.tolist(),
        days=check_count("days", days),
        definition=check_choice("definition", definition, DEFINITIONS),
        tau=tau,
    )
    if setup.kind == "day" and request is not None:
        setup = replace(setup, row=int(request.rows.max()))
    setup = _with_method(point, setup, method, paths, sobol)
    fitted = by_row(point, market)[rows]
    evidence = Evidence(point, setup, frame_for(point, request, fitted), fitted)
    notices = _doubts_on_the_level(evidence.frame.level)
    if request is not None:
        evidence = evidence.with_quotes(request)
        reach = int(request.options.days.max())
        notices += [
            *request.notices,
            *look_ahead(point, np.unique(request.rows), reach, tau=tau)[1],
        ]
    mode = inference.find_mode(
        evidence, PricingParameters(point, setup), check_size("starts", starts)
    )
    at_mode = mode.density.parameters(mode.peak.x[:, None])
    if not mode.peak.converged:
        notices.append(
            "The calibration did not converge, so it may not be the best. Raise starts, or name "
            "fewer parameters with free=."
        )
    model = mode.density.model.only(np.arange(len(mode.density.coordinates.names) + 1) == 0)
    found = CalibrationEstimate(
        setup,
        market if chain is None else chain,
        {name: float(at_mode[name][0]) for name in (*setup.free, *error.NAMES)},
        np.nan,
        mode.peak.converged,
        notices,
        _std_errors(mode),
        float(mode.density.log_likelihood(at_mode)[0]),
        surface=Lasting(evidence.frame, dict(model.design), seen),
    )
    surface = MarketSurface(point, found, evidence, model)
    if request is None:
        misses = (
            np.exp(surface.log_volatilities(rows, days, definition, before=True)[0][0]) - fitted
        )
    else:
        misses = quotes.volatility_errors(surface, request)
    found = replace(found, rmse=float(np.sqrt(np.mean(misses**2))))
    if draws is not None or historical.sampled is not None:
        run = inference.sample(mode, settings)
        found, model = _with_draws(found, run), run.density.model
    return MarketSurface(point, found, evidence, model).taking_in(found, None)


def _setup(
    historical: Posterior,
    chain: OptionChain | None,
    joint: bool,
    free: object,
    kernel: str | None,
    seed: int,
) -> Setup:
    """Choose what is free and what is held."""
    spec, held, measure = historical.spec, {}, historical.spec.pricing_measure
    if joint:
        fixed = [name for name in spec.fixed if name not in spec.prices_of_risk]
        own = [name for name in historical.dynamics.layout.parameters if name not in fixed]
        default = list(dict.fromkeys([*own, *vix.price_of_risk(historical, kernel, free)]))
        kind, names = "joint", estimate.chosen_parameters(historical, free, default)
        held = {k: x for k, x in estimate.historical_point(historical).items() if k not in names}
    elif chain is None:
        kind, names = "vix", vix.free_parameters(historical, free, kernel)
    else:
        if kernel is not None:
            raise InputError(
                "Options alone cannot tell a kernel. Pass joint=True, or leave it out."
            )
        kind, (names, held, measure) = "options", estimate.for_quotes_alone(historical, free)
        names = [*names, FACTOR]
        if len(chain.dates) == 1:
            kind = "day"
    return Setup(
        kind, names, "", measure, seed, held, variance="historical", loss="vega", is_persistent=True
    )


def _with_method(
    historical: Posterior, setup: Setup, method: str, paths: int | None, sobol: bool
) -> Setup:
    chosen = estimate.pricing_method(historical, setup, method)
    if chosen == "fourier" and (paths is not None or sobol) and not setup.rows:
        raise InputError("Fourier prices use no paths. Leave out paths= and sobol=.")
    paths = None if paths is None else check_size("paths", paths)
    return replace(setup, method=chosen, paths=paths, sobol=check_switch("sobol", sobol))


def _span(historical: Posterior, market: pd.Series, dates: DateSelection | None) -> pd.Series:
    """Give the days that the error follows: those listed, or else all within the span."""
    chosen = historical.rows("all" if dates is None else dates)
    return market[market.index.isin(historical.index[chosen].normalize())]


def _doubts_on_the_level(level: float) -> list[str]:
    notice = (
        f"The market's volatility is typically {level:.3g} times that of the returns. Check that "
        "both are of one asset, and the returns' units."
    )
    return [] if _CREDIBLE[0] < level < _CREDIBLE[1] else [notice]


def _std_errors(mode: inference.Mode) -> dict[str, float]:
    """Carry the curvature at the mode to the parameters."""
    step, x = 1e-4, mode.peak.x[:, None]
    moved, there = mode.density.parameters(x + step * mode.peak.root), mode.density.parameters(x)
    return {name: float(np.linalg.norm(moved[name] - there[name]) / step) for name in there}


def _with_draws(found: CalibrationEstimate, run: inference.Sampled) -> CalibrationEstimate:
    sampled = run.draws[list(found.point)]
    notices = diagnostics.warnings(diagnostics.diagnose(sampled), run.statistics)
    if not run.gap < inference.HIGHEST_GAP:
        notices.append(
            f"The emulator misses the log-likelihood by {run.gap:.2g} from draw to draw, so the "
            "parameters' intervals are doubtful; the surface makes up for it. Name fewer "
            "parameters with free=."
        )
    design = dict(run.density.model.design)
    lasting = replace(found.lasting, design=design, route=run.route, emulator_gap=run.gap)
    return replace(
        found, sampled=sampled, statistics=run.statistics, sampler_notices=notices, surface=lasting
    )


def taken_in(
    surface: MarketSurface, chain: OptionChain | None, implied_index: SeriesLike | None
) -> MarketSurface:
    """Let the error follow new quotes and new days of the VIX, with the parameters as they are."""
    record = surface.record
    if chain is not None:
        is_first = not isinstance(record.target, OptionChain)
        target = require_chain(chain) if is_first else joined(record.target, require_chain(chain))
        record = replace(record, target=target)
    if implied_index is not None:
        new = vix.later_days(surface.historical, record.lasting.vix, implied_index)
        seen = pd.concat([record.lasting.vix, new]) if len(record.lasting.vix) else new
        record = replace(record, surface=replace(record.lasting, vix=seen))
        if not isinstance(record.target, OptionChain):
            record = replace(record, target=new.combine_first(record.target))
    return surface.taking_in(record, chain)
