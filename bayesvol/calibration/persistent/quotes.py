"""Each quote against the surface: its place in the band, and whether it is rich or cheap."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from bayesvol._messages import check_probability
from bayesvol._typing import Array
from bayesvol.calibration.persistent.evidence import by_date
from bayesvol.calibration.persistent.kalman import FREEDOM
from bayesvol.calibration.persistent.moment import Moment
from bayesvol.calibration.persistent.smiles import Placed, Smiles
from bayesvol.calibration.persistent.surface import MarketSurface, When
from bayesvol.options.quotes.chain_quotes import early_exercise
from bayesvol.options.requests import PricingRequest
from bayesvol.posterior.base import Draws
from bayesvol.posterior.methods import PricingSettings

# A forecast is trusted this many times less, so that the model counts only where quotes are sparse.
_DOUBT = 3.0
_TERMS = ["date", "expiry", "kind", "strike", "bid", "ask", "mid"]


def _by_moment(
    surface: MarketSurface,
    request: PricingRequest,
    draws: Draws | None = None,
    settings: PricingSettings | None = None,
    before: bool = False,
) -> Iterator[tuple[pd.Index, Placed, Moment]]:
    dates = list(by_date(request))
    times = [When(row, x["elapsed"].median(), x["days_left"].max()) for row, x in dates]
    moments = surface.moments(times, draws, settings, before=before)
    for (_, quotes), moment in zip(dates, moments, strict=True):
        yield quotes.index, Placed(quotes, moment.factors, moment.reference), moment


def quantiles(
    surface: MarketSurface, request: PricingRequest, draws: Draws, settings: PricingSettings
) -> Array:
    """Give each quote's place in its predictive distribution."""
    found = np.empty(len(request.rows))
    for own, placed, moment in _by_moment(surface, request, draws, settings):
        centres, scales = moment.at_quotes(placed)
        found[own] = scipy.special.stdtr(FREEDOM, (placed.observed - centres) / scales)
    return found


def volatility_errors(surface: MarketSurface, request: PricingRequest) -> Array:
    """Give the point estimate's implied volatility less each quote's."""
    logs = np.empty(len(request.rows))
    for own, placed, moment in _by_moment(surface, request):
        logs[own] = moment.at_quotes(placed)[0] - placed.observed
    return request.quotes["implied_vol"].to_numpy() * np.expm1(logs)


def mispricing(surface: MarketSurface, request: PricingRequest, prob: float) -> pd.DataFrame:
    """Set each quote against all the others, as ``Calibrated.mispricing`` describes."""
    reach = scipy.special.stdtrit(FREEDOM, (1 + check_probability("prob", prob)) / 2)
    quotes, options = request.quotes, request.options
    gaps, spreads, noise = np.empty((3, len(quotes)))
    for own, placed, moment in _by_moment(surface, request, before=True):
        smiles, (mean, covariance) = Smiles(placed), moment.pooled
        centres, variances = smiles.left_out(mean, _DOUBT**2 * covariance)
        gaps[own], spreads[own], noise[own] = (
            placed.observed - centres,
            variances**0.5,
            smiles.noise,
        )
    fair_vol = quotes["implied_vol"].to_numpy() * np.exp(-gaps)
    bands = fair_vol * np.exp(reach * np.outer([0, -1, 1], spreads))
    fair, lower, upper = options.price(options.at_volatility(bands)) + early_exercise(quotes)
    bid, ask = (quotes[side].fillna(quotes["mid"]).to_numpy() for side in ("bid", "ask"))
    return quotes[_TERMS].assign(
        market_vol=quotes["implied_vol"],
        fair_vol=fair_vol,
        fair_value=fair,
        lower=lower,
        upper=upper,
        edge=np.clip(fair, bid, ask) - fair,
        p_rich=scipy.special.stdtr(FREEDOM, gaps / np.hypot(spreads, noise)),
    )


def forecasts(surface: MarketSurface, request: PricingRequest) -> tuple[Array, Array]:
    """Give each quote's `volatility_errors` and `quantiles` from the earlier dates alone."""
    logs, scales = np.empty((2, len(request.rows)))
    for own, placed, moment in _by_moment(surface, request, before=True):
        centres, scales[own] = moment.at_quotes(placed)
        logs[own] = centres - placed.observed
    errors = request.quotes["implied_vol"].to_numpy() * np.expm1(logs)
    return errors, scipy.special.stdtr(FREEDOM, -logs / scales)
