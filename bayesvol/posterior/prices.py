"""Option prices for every draw."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np

from bayesvol._messages import InputError, check_choice, check_count, plural
from bayesvol._typing import Array
from bayesvol.data.calendars import DEFAULT_CALENDAR, trading_days
from bayesvol.data.dates import is_dated, whole_day
from bayesvol.engine.dynamics import Measure
from bayesvol.posterior import simulation
from bayesvol.posterior.basis import Basis
from bayesvol.posterior.outlook import look_ahead
from bayesvol.posterior.quantity import Quantity
from bayesvol.posterior.valuation import Valuation, Valuer
from bayesvol.pricing import black, fourier
from bayesvol.pricing.contracts import Contracts, contracts


class Prices(Quantity):
    """Option prices, in the currency of the spot. ``draws`` has chain, draw and option."""

    def __init__(self, terms: Contracts, *arguments: Any, **keywords: Any) -> None:
        self._terms = terms
        super().__init__(*arguments, **keywords)

    def _implied_volatility(self, prices: Array) -> Array:
        return _implied_volatility(self._terms, self._terms.time_value(prices))


def price(
    basis: Basis,
    terms: Mapping[str, Any],
    *,
    expiry: Any,
    asof: Any,
    calendar: str | None,
    events: Any,
    tau: str,
    method: str,
    measure: str | None,
    sobol: bool,
    draws: int | None,
    paths: int | None,
    seed: int,
) -> Prices:
    """Price options, as ``Verbs.price`` describes."""
    # Without data, asof only dates the count of days to expiry.
    row = basis.row(None if basis.training is None and expiry is not None else asof)
    rows = np.array([row])
    options = _options(basis, row, terms, expiry, asof, calendar)
    basis, notices = look_ahead(basis, rows, options.days.max(), events, tau, calendar)
    rule = simulation.pricing_measure(basis, measure)
    asked, method = method, _method(basis, method, rule)
    seed = check_count("seed", seed, least=0)
    if method == "fourier" and (paths is not None or sobol):
        raise InputError(
            "Fourier prices use no paths. Leave out paths= and sobol=, or pass method='mc'."
        )
    valuer = Valuer(basis, rows, options, rule, simulation.variance_limits(basis, rows), sobol)
    if method == "fourier":
        chosen = basis.draws.thin(draws)
        try:
            found = valuer.exactly(chosen)
        except fourier.NoIntegralError as error:
            if asked != "auto":
                raise InputError(f"{error} Use method='mc', or keep positive=True.") from None
            method, notices = "mc", [f"{error} These prices are simulated."]
    if method != "fourier":
        chosen = basis.draws.thin(simulation.default_draws(basis, draws))
        found = valuer.by_simulation(chosen, method, paths, seed)

    implied = _implied_volatility(options, found.draws.mean(axis=0))
    terms = {
        "kind": np.where(options.is_call, "call", "put"),
        "strike": options.strike,
        "days": options.days,
    }
    labelled = chosen.label(options.price(found.draws), "option", np.arange(len(implied)))
    how = simulation.METHODS[method] + (
        f" on {found.paths:,}{' Sobol' * sobol} paths" if found.paths else ""
    )
    return Prices(
        options,
        f"Option prices at {basis.origin(row)}, by {how}, with {simulation.MEASURES[rule]}"
        + simulation.HELD * basis.tau_is_held,
        labelled.assign_coords({name: ("option", one) for name, one in terms.items()}),
        options.price(found.point),
        before={**terms, "forward": options.forward, "rate": options.rate},
        after={"mc_error": options.money(found.error), "implied_vol": implied},
        method=method,
        measure=rule,
        period=basis.period,
        explosions=simulation.Explosions.of(
            basis,
            valuer.limits,
            found.capped_share,
            simulation.nonstationary_share(basis, chosen, rule, method, seed),
        ),
        notices=notices + _unresolved(implied, method) + _noisy(found),
    )


def _options(
    basis: Basis, row: int, terms: Mapping[str, Any], expiry: Any, asof: Any, calendar: str | None
) -> Contracts:
    """Fill in the defaults, count the days, and flatten the terms."""
    terms = dict(terms)
    if (terms["days"] is None) == (expiry is None):
        raise InputError("Give the maturity as either days= (trading days) or expiry=, not both.")
    if expiry is not None:
        if asof is None and not is_dated(basis.index):
            raise InputError(
                "expiry= needs a pricing date, and there is none. Pass asof=, or days=."
            )
        if basis.training is not None and not is_dated(basis.index):
            raise InputError("The returns have no dates, so expiry= cannot be used. Pass days=.")
        today = basis.index[row] if basis.training else whole_day(asof, "asof")
        if calendar is None and basis.training is not None:
            calendar = basis.training.observations.context.calendar
        terms["days"] = trading_days(
            today, expiry, calendar or DEFAULT_CALENDAR, basis.periods_per_year
        )
    elif calendar is not None:
        raise InputError(
            "calendar= only counts the days to an expiry. Leave it out, or pass expiry=."
        )
    for name in ("spot", "forward", "rate", "dividend_yield"):
        if is_dated(getattr(terms[name], "index", None)):
            raise InputError(f"{name} is a dated series. Pass its value on the pricing date.")
    if terms["rate"] is None:
        terms["rate"] = basis.rates(np.array([row]))[0]
    checked = contracts(**terms, periods_per_year=basis.periods_per_year)
    is_call, strike, days, *rest = (np.ravel(array) for array in astuple(checked))
    if (days != np.floor(days)).any():
        raise InputError(
            f"days must be whole trading days; got {days[days != np.floor(days)][0]:g}. Multiply "
            f"years by {basis.periods_per_year:g} and round."
        )
    return Contracts(is_call, strike, days.astype(int), *rest)


def _method(basis: Basis, method: str, measure: Measure) -> str:
    applies = {
        "fourier": fourier.is_affine(basis.dynamics, measure, basis.point.values[0]),
        "mc": basis.model._spec.has_exponential_moments,
        "fhs": True,
    }
    if check_choice("method", method, ("auto", *applies)) == "auto":
        return next(name for name, usable in applies.items() if usable)
    if method != "fhs":
        simulation.shock_method(basis, "mc")
    if not applies["mc"] and method != "fhs":
        raise InputError(
            "Student-t errors give a call an infinite price, since they have no moment-generating "
            "function. Use method='fhs', or errors='normal'."
        )
    if not applies[method]:
        raise InputError(
            f"{basis.model._title()} is not affine under {simulation.MEASURES[measure]}, so it has "
            "no Fourier prices. Use method='mc' or 'fhs', or else HestonNandi, ARV or GARV, "
            "with normal errors and no power, AR term, regressors or events."
        )
    return method


def _implied_volatility(options: Contracts, time_values: Array) -> Array:
    resolved = np.where(time_values > 10 * fourier.TOLERANCE, time_values, np.nan)
    return black.implied_deviation(options.log_strike, resolved) / np.sqrt(options.years)


def _unresolved(implied: Array, method: str) -> list[str]:
    if not (count := int(np.isnan(implied).sum())):
        return []
    cure = "" if method == "fourier" else " More paths may resolve it."
    return [
        f"implied_vol is NaN for {plural(count, 'option')} whose price cannot be told from its "
        f"no-arbitrage bound, as happens far from the money.{cure}"
    ]


def _noisy(found: Valuation) -> list[str]:
    spread, mean = found.draws.std(axis=0), found.draws.mean(axis=0)
    noisy = (found.error > mean / 5) | ((found.error > spread / 2) & (spread > 1e-14))
    if not noisy.any():
        return []
    return [
        f"Simulation noise is large for {plural(int(noisy.sum()), 'option')}: mc_error is over "
        "half of sd, or a fifth of the time value, as when few paths reach the strike. Raise paths."
    ]
