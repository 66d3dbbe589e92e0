"""How prices respond to the underlying, to volatility, to time and to the rate."""

from dataclasses import astuple, replace

import numpy as np

from bayesvol._typing import Array
from bayesvol.options.pricer import choose_method, value, value_together
from bayesvol.options.requests import PricingRequest
from bayesvol.plots import market as market_plots
from bayesvol.posterior import methods
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.quantity import Quantity, two_levels
from bayesvol.pricing.black import Contracts

_NAMES = ("delta", "gamma", "vega", "theta", "rho")
_DRAWS = 400
# Steps in the log of the spot, in standard deviations to expiry. Gamma needs a wide one on paths,
# and on a surface, which is a spline.
_EXACT_STEP, _WIDE_STEP = 1e-3, 0.1
_VARIANCE_STEP = 0.01


class Greeks(Quantity):
    """Sensitivities. ``draws`` has chain, draw, and an item for each Greek and option."""

    _draw = staticmethod(market_plots.greeks)


def smooth_width(posterior: Posterior, request: PricingRequest, settings: PricingSettings) -> Array:
    """Give the scale in the log strike on which a surface bends, at each option.

    It is the deviation at the money, and grows in the wings as the surface's grid does.
    """
    options = request.options
    at_the_money = replace(request, options=replace(options, strike=options.forward))
    found = value(replace(posterior, sampled=None), at_the_money, settings).point
    return np.minimum(np.hypot(np.sqrt(2 * np.pi) * found, options.log_strike / 3), 1)


def greeks(posterior: Posterior, request: PricingRequest, settings: PricingSettings) -> Greeks:
    """Take central differences on the same random numbers, as ``Result.greeks`` describes."""
    if settings.draws is None:
        settings = replace(settings, draws=_DRAWS)
    options, measure = request.options, methods.pricing_measure(posterior, settings.measure)
    method = choose_method(posterior, settings.method, measure)
    rows, origins = np.unique(request.rows, return_inverse=True)
    if posterior.surface is None:
        today = posterior.variances(posterior.point.values, rows)[0, origins]
        deviation = np.sqrt(today * options.days_left) / posterior.constants["scale"]
        step = (_EXACT_STEP if method == "fourier" else _WIDE_STEP) * deviation
    else:
        step = _WIDE_STEP * smooth_width(posterior, request, settings)
    day = options.years / options.days_left
    # An option on its last day is worth its intrinsic value tomorrow, and any maturity stands in.
    lives_on, passing = options.days_left > 1, np.minimum(day, options.years)
    carry = np.zeros(len(day)) if request.on_a_forward else options.carry  # the underlying's drift
    sooner = replace(
        options,
        days=options.days - lives_on,
        days_left=options.days_left - lives_on,
        years=options.years - passing,
        forward=options.forward * np.exp(-carry * passing),
    )
    moved = (replace(options, forward=options.forward * (1 + sign * step)) for sign in (1, -1))
    columns = zip(*map(astuple, (options, *moved, sooner)), strict=True)
    every = Contracts(*map(np.concatenate, columns))
    fourfold = PricingRequest(every, np.tile(request.rows, 4), None, request.notices)
    bumped = [replace(posterior, stretch=1 + sign * _VARIANCE_STEP) for sign in (1, -1)]
    level = options.forward * np.exp(-carry * options.years)

    exposure = options.years * level + (request.cash.years * request.cash.values).sum(axis=1)

    def compute(rise: Array, time_values: Array, high: Array, low: Array) -> Array:
        time_values = np.atleast_2d(time_values).copy()
        time_values[:, -len(day) :] *= lives_on
        price, up, down, later = np.split(every.price(time_values), 4, axis=1)
        delta = (up - down) / (2 * step * level)
        found = {
            "delta": delta,
            "gamma": (up - 2 * price + down) / (step * level) ** 2,
            "vega": options.money(high - low) / rise,
            "theta": later - price,
            "rho": (0 if request.on_a_forward else delta * exposure) - options.years * price,
        }
        return np.hstack([found[name] for name in _NAMES])

    def rise_of(values: Array) -> Array:
        own = posterior
        if posterior.surface:  # which follows the returns' own variance, at their point estimate
            own, values = posterior.of_returns, posterior.of_returns.point.values
        high, low = (replace(own, stretch=x.stretch).variances(values, rows) for x in bumped)
        return (own.annualised(high) - own.annualised(low))[:, origins]

    rise = rise_of(posterior.draws.thin(settings.draws).values)
    cases = [(posterior, fourfold), *((one, request) for one in bumped)]
    valued = value_together(cases, settings, figures=lambda found: compute(rise, *found))
    valuation, main = valued[0], compute(rise, *(one.values for one in valued))
    point = compute(rise_of(posterior.point.values), *(one.point for one in valued))
    items = two_levels(greek=list(_NAMES), option=np.arange(len(day)))
    underlying = "forward" if request.on_a_forward else "spot"
    return Greeks(
        f"Greeks at {request.describe_origin(posterior)}, {valuation.description}: in the "
        f"{underlying}, in 1.0 of the next {posterior.period}'s annualised volatility, for one "
        f"{posterior.period}, and in 1.0 of the rate",
        valuation.draws.label(main, "item", items),
        point[0],
        before={name: np.tile(one, len(_NAMES)) for name, one in request.terms().items()},
        **valuation.provenance,
    )
