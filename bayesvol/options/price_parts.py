"""A fair value on the market's surface, split by where it comes from."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesvol._typing import Array
from bayesvol.options.pricer import Valuation, choose_method, value
from bayesvol.options.requests import PricingRequest
from bayesvol.posterior import methods
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.pricing import fourier


def parts(
    posterior: Posterior,
    request: PricingRequest,
    settings: PricingSettings,
    valuation: Valuation,
    european: Valuation | None,
) -> pd.DataFrame:
    """Tabulate what ``Prices.parts`` describes. American values need ``european`` too."""
    options, fair = request.options, valuation.values.mean(axis=0)
    of_returns = _mean(posterior.of_returns, request, replace(settings, measure=None))
    of_parameters = _mean(replace(posterior, surface=None), request, settings)
    stages = np.array([of_returns, of_parameters, (european or valuation).values.mean(axis=0)])
    money = _steps(options.price(stages))
    if european is not None:
        money["early_exercise"] = options.money(fair - stages[-1])
    money["fair_value"] = options.price(fair)
    implied = options.volatility(np.where(stages > 10 * fourier.TOLERANCE, stages, np.nan))
    volatility = {f"{name}_vol": x for name, x in _steps(implied).items()}
    table = pd.DataFrame(request.terms() | money | volatility | {"implied_vol": implied[-1]})
    return table.rename_axis("option")


def _mean(posterior: Posterior, request: PricingRequest, settings: PricingSettings) -> Array:
    """Price with the model alone, in the way that it would by default."""
    settings = replace(settings, method="auto")
    measure = methods.pricing_measure(posterior, settings.measure)
    if choose_method(posterior, "auto", measure) == "fourier":
        settings = replace(settings, paths=None, sobol=False)
    return value(posterior, request, settings).values.mean(axis=0)


def _steps(totals: Array) -> dict[str, Array]:
    steps = np.diff(totals, axis=0, prepend=0)
    return dict(zip(("historical", "premium", "lasting_error"), steps, strict=True))
