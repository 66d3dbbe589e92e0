"""Option prices for every draw."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from bayesvol._messages import InputError, check_choice, plural
from bayesvol._typing import Array
from bayesvol.data.calendars import trading_days
from bayesvol.data.dates import is_dated, timestamp
from bayesvol.engine.dynamics import Measure
from bayesvol.posterior import simulation
from bayesvol.posterior.basis import Basis
from bayesvol.posterior.draws import Draws
from bayesvol.posterior.quantity import Quantity
from bayesvol.pricing import black, fourier, payoffs
from bayesvol.pricing.contracts import Contracts, contracts

_PATHS_PER_DRAW = 20_480
_PATHS_FOR_A_POINT = 409_600


class Prices(Quantity):
    """Option prices, in the currency of the spot. ``draws`` has chain, draw and option."""

    def __init__(self, terms: Contracts, *arguments: Any, **keywords: Any) -> None:
        self._terms = terms
        super().__init__(*arguments, **keywords)

    def _implied_volatility(self, prices: Array) -> Array:
        return _implied_volatility(self._terms, self._terms.time_value(prices))


@dataclass(frozen=True)
class _Valuation:
    time_values: Array  # [draw, option]
    error: Array  # [option]: of their mean over draws
    capped_share: float = 0.0
    paths: int = 0


def price(
    basis: Basis,
    terms: Mapping[str, Any],
    *,
    expiry: Any,
    asof: Any,
    calendar: str | None,
    method: str,
    measure: str | None,
    draws: int | None,
    paths: int | None,
    seed: int,
) -> Prices:
    """Price options, as ``Verbs.price`` describes."""
    # Without data, asof only dates the count of days to expiry.
    row = basis.row(None if basis.training is None and expiry is not None else asof)
    rows = np.array([row])
    options = _options(basis, row, terms, expiry, asof, calendar)
    rule = simulation.pricing_measure(basis, measure)
    method = _method(basis, method, rule)
    if method == "fourier" and paths is not None:
        raise InputError("Fourier prices use no paths. Leave out paths=, or pass method='mc'.")
    limits = simulation.variance_limits(basis, rows)

    def value(some: Draws) -> _Valuation:
        states = basis.states(some.values, rows)[:, 0]
        if method == "fourier":
            arrays = some.values, states, options.days, options.log_strike
            exact = fourier.time_values(basis.dynamics, rule, *arrays)
            return _Valuation(exact, np.zeros(len(options.days)))
        default = _PATHS_PER_DRAW if some.is_posterior else _PATHS_FOR_A_POINT
        common = simulation.CommonPaths(
            basis,
            some,
            method=method,
            days=options.days.max(),
            paths=default if paths is None else paths,
            seed=seed,
        )
        return _simulated(basis, common, some.values, states, options, rule, limits)

    chosen, main, point = basis.both(value, draws)
    implied = _implied_volatility(options, main.time_values.mean(axis=0))
    how = simulation.METHODS[method] + (f" on {main.paths:,} paths" if main.paths else "")
    return Prices(
        options,
        f"Option prices at {basis.origin(row)}, by {how}, with {simulation.MEASURES[rule]}",
        chosen.label(options.price(main.time_values), "option", np.arange(len(implied))),
        options.price(point.time_values[0]),
        before={
            "kind": np.where(options.is_call, "call", "put"),
            "strike": options.strike,
            "days": options.days,
            "forward": options.forward,
        },
        after={"mc_error": options.money(main.error), "implied_vol": implied},
        method=method,
        measure=rule,
        explosions=simulation.Explosions(
            main.capped_share,
            simulation.nonstationary_share(basis, chosen, rule, method, seed),
            basis.annualised(limits[1]),
        ),
        notices=_unresolved(implied, method),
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
        if calendar is None and not 240 <= basis.periods_per_year <= 262:
            raise InputError(
                f"The model has {basis.periods_per_year:g} periods a year, so they are not the "
                "trading days of the default calendar. Pass days= in periods, or a calendar= such "
                "as '24/7'."
            )
        today = basis.index[row] if asof is None else timestamp(asof, "asof")
        terms["days"] = trading_days(today, expiry, calendar or "XNYS")
    elif calendar is not None:
        raise InputError(
            "calendar= only counts the days to an expiry. Leave it out, or pass expiry=."
        )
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
    if not applies["mc"] and method != "fhs":
        raise InputError(
            "Student-t errors give a call an infinite price, since they have no moment-generating "
            "function. Use method='fhs', or errors='normal'."
        )
    if not applies[method]:
        raise InputError(
            f"{basis.model._title()} is not affine under {simulation.MEASURES[measure]}, so it has "
            "no Fourier prices. Use method='mc' or 'fhs', or the HestonNandi model."
        )
    return method


def _simulated(
    basis: Basis,
    common: simulation.CommonPaths,
    values: Array,
    states: Array,
    options: Contracts,
    measure: Measure,
    limits: tuple[float, float],
) -> _Valuation:
    # Under most rules the variance never sees the rate, so one set of paths serves every carry.
    carries = options.carry * (measure in basis.model._spec.measures_that_see_the_rate)
    simulators = {
        carry: simulation.make_simulator(basis, measure, common.noise, carry, limits)
        for carry in np.unique(carries)
    }
    maturities, log_strike = np.unique(options.days), options.log_strike

    def one_batch(batch: slice, pools: Array | None) -> tuple[slice, Array, float]:
        blocks = np.empty((batch.stop - batch.start, len(carries), common.noise.blocks))
        capped = 0.0
        for carry, simulator in simulators.items():
            paths = simulator.run(values[batch], states[batch], maturities, ["log_growth"], pools)
            capped += paths.capped_share.sum() / len(simulators)
            for slot, days in enumerate(maturities):
                if (these := (options.days == days) & (carries == carry)).any():
                    log_growth = paths.tracks[0, :, slot]
                    blocks[:, these] = payoffs.time_values(log_growth, log_strike[these])
        return batch, blocks, capped

    time_values = np.empty((len(values), len(carries)))
    summed, capped_total = np.zeros((len(carries), common.noise.blocks)), 0.0
    for batch, blocks, capped in common.map(one_batch, records=len(maturities)):
        time_values[batch] = np.maximum(blocks.mean(axis=2), 0)
        summed += blocks.sum(axis=0)
        capped_total += capped
    error = payoffs.standard_error(summed / len(values))
    return _Valuation(time_values, error, capped_total / len(values), common.noise.paths)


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
