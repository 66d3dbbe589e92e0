"""American prices: the European ones, and what exercise at any close adds on simulated paths."""

from dataclasses import replace

import numpy as np

from bayesvol._limits import check_memory, check_size
from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.options.path_prices import PATHS_PER_DRAW, PathPricer, by_block, levels_of
from bayesvol.options.pricer import Valuation, choose_method, value
from bayesvol.options.requests import PricingRequest
from bayesvol.posterior import methods
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.pricing import tree
from bayesvol.pricing.payoffs import early_exercise, martingales

_DRAWS = 40


def with_early_exercise(
    posterior: Posterior, request: PricingRequest, settings: PricingSettings
) -> tuple[Valuation, Valuation]:
    """Give American values, and the European ones that served them as control variates."""
    if request.on_a_forward:
        raise InputError("Early exercise pays on the spot. Give spot= and dividend_yield=.")
    paths = check_size("paths", PATHS_PER_DRAW if settings.paths is None else settings.paths)
    check_memory(2, days=request.options.days.max(), paths=paths)  # before the European's long work
    if settings.draws is None:
        settings = replace(settings, draws=_DRAWS)
    measure = methods.pricing_measure(posterior, settings.measure)
    is_exact = choose_method(posterior, settings.method, measure) == "fourier"
    european = value(
        posterior, request, replace(settings, paths=None, sobol=False) if is_exact else settings
    )
    method = european.provenance["method"].replace("fourier", "mc")
    if posterior.surface:  # whose model must be priced as it was for the European values
        method = settings.method.replace("fourier", "auto")
    pricer = PathPricer(posterior, request, replace(settings, method=method))
    matched = pricer.to_the_surface() if posterior.surface else None
    options = request.options
    signs, daily = np.where(options.is_call, 1, -1), options.rate * options.years / options.days

    def reduce(tracks: Array, *target: Array) -> Array:
        log_growth, volatilities = tracks[0], np.sqrt(tracks[1])
        if matched:
            found = matched.rescaled(log_growth, *target)
            log_growth, volatilities = np.log(found.growth), volatilities * found.factors
        growth = martingales(log_growth)
        extras = []
        for i, days in enumerate(options.days):
            gains = signs[i] * (levels_of(growth, request, i) - options.strike[i])
            promised = options.forward[i] * np.vstack([np.ones(growth.shape[1]), growth[:days]])
            discounts = np.exp(-daily[i] * np.arange(days, -1, -1))[:, None]
            forwards = signs[i] * (promised - options.strike[i]) * discounts
            if request.cash.values.size:
                gains[:-1][_waits_for_cash(request, i, gains[:-1])] = 0
            extra = early_exercise(gains, forwards, volatilities, np.exp(-daily[i]))
            extras.append(by_block(extra))
        return np.array(extras)

    main, point = pricer.run(reduce, ["log_growth", "variance"], matched=matched)
    now = signs * (_spots(request) - options.strike)

    def raised(time_values: Array, extras: Array) -> Array:
        prices = options.price(time_values) + np.maximum(extras, 0)
        return options.time_value(np.maximum(prices, now))

    exercise = f"early exercise by regression on {pricer.paths:,} paths"
    notices = []
    if matched:
        notices = matched.agreement("Only the value of early exercise rests on them.").notices
    american = replace(
        european,
        values=raised(european.values, main.values),
        point=raised(european.point, point),
        mc_error=np.hypot(european.mc_error, main.mc_error / options.money(np.array(1.0))),
        description=f"{european.description}, and {exercise}",
        provenance=methods.with_notices(european.provenance, notices),
    )
    return american, european


def on_a_tree(request: PricingRequest, time_values: Array) -> Array:
    """Give American prices as a chain reads its quotes: at each option's own implied volatility."""
    options, cash = request.options, request.cash
    signs, discount = np.where(options.is_call, 1, -1), np.exp(-options.rate * options.years)
    terms = np.column_stack([signs, _spots(request), options.strike, options.forward, discount])
    paid = np.stack(np.broadcast_arrays(cash.years / options.years[:, None], cash.values), axis=-1)
    premia = tree.premia(terms, paid, options.volatility(time_values) * np.sqrt(options.years))
    prices = options.price(time_values) + np.nan_to_num(premia)
    return np.maximum(prices, tree.exercise_values(terms, paid))


def _spots(request: PricingRequest) -> Array:
    options = request.options
    return options.forward * np.exp(-options.carry * options.years) + request.cash.present


def _waits_for_cash(request: PricingRequest, option: int, gains: Array) -> Array:
    """Mark where a promise to exercise at the next dividend beats ``gains[day, path]``.

    A call would be exercised at the last close with it, and a put at the first without. The
    regression then need not learn that.
    """
    options, cash, waits = request.options, request.cash, np.zeros(gains.shape, bool)
    is_call, strike, rate = options.is_call[option], options.strike[option], options.rate[option]
    sign, step, start = 1 if is_call else -1, options.years[option] / options.days[option], 0
    coming = cash.present[option]
    for ex_day, paid in zip(cash.days[option], cash.values[option], strict=True):
        if paid > 0:
            then = ex_day - is_call
            now = step * np.arange(start, then)[:, None]
            ahead, growth = step * then - now, np.exp(rate * now)
            rest = strike + sign * gains[start:then] - coming * growth
            rest *= np.exp((options.carry[option] - rate) * ahead)
            later = rest + (coming - paid * (not is_call)) * growth - strike * np.exp(-rate * ahead)
            waits[start:then] = sign * later > gains[start:then]
            start, coming = ex_day, coming - paid
    return waits
