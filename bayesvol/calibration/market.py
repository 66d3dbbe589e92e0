"""A model beside the market. What a calibration was made with is the default."""

from collections.abc import Mapping

import numpy as np

from bayesvol._messages import InputError
from bayesvol._typing import Array, DateSelection, IntArray, Returns, SeriesLike
from bayesvol.analysis import premium
from bayesvol.calibration.estimate import CalibrationEstimate
from bayesvol.calibration.persistent.quotes import quantiles
from bayesvol.calibration.persistent.surface import MarketSurface
from bayesvol.calibration.vix import as_decimals
from bayesvol.options import quote_errors
from bayesvol.options.chain import OptionChain
from bayesvol.options.pricer import value
from bayesvol.options.quote_errors import PricingErrors
from bayesvol.options.quotes.chain_quotes import loss_units
from bayesvol.options.requests import of_chain
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.continuing import continued
from bayesvol.posterior.methods import PricingSettings
from bayesvol.spec.extras import DATE_ERROR, OWN_ERROR


def chain_for(
    calibration: CalibrationEstimate | None,
    chain: OptionChain | None,
    dates: DateSelection | None = None,
) -> OptionChain | None:
    """Give the user's chain or, unless they named dates, the one that was calibrated to."""
    if chain is None and dates is None and calibration:
        return calibration.chain
    return chain


def tau_for(calibration: CalibrationEstimate | None, tau: str | None) -> str:
    """Give the user's rule for a long-run component, or else that of a calibration to the VIX."""
    if tau is not None:
        return tau
    fitted = _to_the_vix(calibration)
    return fitted.setup.tau if fitted else "simulated"


def definition_for(calibration: CalibrationEstimate | None, definition: str | None) -> str:
    """Give the user's definition of a premium, or else the one that a surface was fitted with."""
    if definition is not None:
        return definition
    return calibration.setup.definition if calibration and calibration.surface else "horizon"


def up_to_the_quotes(
    posterior: Posterior, returns: Returns | None, data: Mapping[str, object] | None
) -> Posterior:
    """Run over any later returns and their other series."""
    if returns is not None:
        return posterior.over(continued(posterior.require_data("returns="), returns, data or {}))
    if data is not None:
        raise InputError("data= goes with returns=. Pass both, or neither.")
    return posterior


def pricing_errors(
    posterior: Posterior,
    calibration: CalibrationEstimate | None,
    chain: OptionChain | None,
    by: object,
    bins: object,
    settings: PricingSettings,
) -> PricingErrors:
    """Compare prices with quotes, as ``Result.pricing_errors`` describes."""
    if (chain := chain_for(calibration, chain)) is None:
        raise InputError("Pass the quotes to compare with, as an OptionChain.")
    request = of_chain(posterior, chain)
    most = min(max(quote_errors.MOST_PRICES // len(chain), 20), 400)
    valuation, scale = value(posterior, request, settings, most), None
    if isinstance(surface := posterior.surface, MarketSurface):
        places = quantiles(surface, request, valuation.draws, settings)
        return PricingErrors(chain, request, valuation, by, bins, None, places)
    if calibration and calibration.setup.kind != "vix":
        sizes = _error_sizes(posterior, calibration, valuation.draws)
        scale = np.outer(sizes, loss_units(request.quotes, calibration.setup.loss))
    return PricingErrors(chain, request, valuation, by, bins, scale)


def model_vix(
    posterior: Posterior,
    calibration: CalibrationEstimate | None,
    days: int | None,
    dates: DateSelection | None,
    definition: str | None,
    vix: SeriesLike | None,
    settings: PricingSettings,
) -> premium.ModelVIX:
    """Give the model's VIX beside the market's, as ``Result.model_vix`` describes."""
    market = None if vix is None else as_decimals(vix)
    if fitted := _to_the_vix(calibration):
        market = fitted.index if market is None else market
        dates = _span(posterior, fitted) if dates is None else dates
        days = fitted.setup.days if days is None else days
        definition = definition or fitted.setup.definition
    days = 21 if days is None else days
    rows, definition = posterior.rows(dates), definition or "vix"
    return premium.NeutralVolatility(posterior, rows, days, definition, settings).model_vix(market)


def regression_rows(
    posterior: Posterior, calibration: CalibrationEstimate | None, dates: DateSelection | None
) -> IntArray:
    """Find the rows of ``dates``: by default all, or the span of a calibration to the VIX."""
    posterior.require_data("premium_regression()")
    if dates is None:
        fitted = _to_the_vix(calibration)
        dates = _span(posterior, fitted) if fitted else "all"
    return posterior.rows(dates)


def _to_the_vix(calibration: CalibrationEstimate | None) -> CalibrationEstimate | None:
    return calibration if calibration and calibration.index is not None else None


def _span(posterior: Posterior, calibration: CalibrationEstimate) -> DateSelection:
    if calibration.surface:
        return tuple(calibration.surface.vix.index[[0, -1]])
    rows = calibration.setup.rows
    return tuple(posterior.index[[rows[0], rows[-1]]])


def _error_sizes(posterior: Posterior, calibration: CalibrationEstimate, chosen: Draws) -> Array:
    """Give the sd of the errors that a calibration to quotes expects, in its loss."""
    if calibration.setup.kind == "day":
        return np.array([calibration.rmse])
    p = posterior.dynamics.layout.name_values(chosen.values.T)
    names = [x.name for x in (OWN_ERROR, DATE_ERROR) if x.name in calibration.setup.free]
    return np.linalg.norm([p[name] for name in names], axis=0)
