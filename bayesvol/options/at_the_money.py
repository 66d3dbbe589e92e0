"""Implied volatility at the forward, through time or by maturity, beside the market's."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
import pandas as pd

from bayesvol._limits import check_size
from bayesvol._messages import InputError
from bayesvol._typing import Array, DateSelection, Numbers
from bayesvol.options.chain import OptionChain
from bayesvol.options.pricer import value
from bayesvol.options.prices import implied_volatility
from bayesvol.options.quotes import chain_indices
from bayesvol.options.requests import PricingRequest, of_chain
from bayesvol.plots import market as market_plots
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.quantity import Quantity
from bayesvol.pricing.black import Contracts

_MONTH = 21
_DRAWS, _MOST_PRICES = 400, 500_000


class AtTheMoney(Quantity):
    """Annualised implied volatilities. ``draws`` has chain, draw, and date or days."""

    _draw = staticmethod(market_plots.at_the_money)


def at_the_money(
    posterior: Posterior,
    chain: OptionChain | None,
    days: Numbers | None,
    dates: DateSelection | None,
    settings: PricingSettings,
) -> AtTheMoney:
    """Price options struck at the forward, as ``Result.atm_volatility`` describes."""
    if chain is not None and dates is not None:
        raise InputError("A chain has its own dates. Leave out dates=, or filter the chain.")
    market = None
    notices: Sequence[str] = ()
    if chain is None:
        rows = posterior.rows(dates)
    else:
        request = of_chain(posterior, chain)
        market, notices = chain_indices.at_the_money(request.quotes), request.notices
        rows = pd.Series(request.rows).groupby(request.quotes["date"]).max().to_numpy()
    if market is not None and len(rows) == 1 and days is None and len(market):
        listed = Contracts(*(x[market["option"]] for x in astuple(request.options)))
        each, lives, years = request.rows[market["option"]], listed.days, listed.years
        elapsed, left, is_morning = listed.elapsed, listed.days_left, listed.is_morning
    else:
        asked = np.ravel(_MONTH if days is None else days)
        lives = np.array([check_size("days", x) for x in asked])
        if len(rows) > 1 and len(lives) > 1:
            raise InputError(
                "Give several dates for a history, or several days for a term structure."
            )
        each, lives = np.broadcast_arrays(rows, lives)
        years, elapsed, left = lives / posterior.periods_per_year, 0.0 * lives, lives
        is_morning = np.zeros(len(lives), bool)
    ones, rates = np.ones(len(each)), posterior.rates(each)
    options = Contracts(ones > 0, ones, lives, years, ones, rates, rates, elapsed, left, is_morning)
    lives = left if options.is_intraday else lives
    most = max(min(_DRAWS, _MOST_PRICES // len(each)), 20)
    valuation = value(posterior, PricingRequest(options, each, None, notices), settings, most)
    if len(rows) > 1:
        name, labels = "date", (posterior.index[rows] if chain is None else chain.dates).to_numpy()
        when, before = f"{lives[0]} {posterior.period}s", {"days": lives}
    else:
        name, labels, when, before = "days", lives, posterior.describe_origin(rows[0]), {}
    after = {} if chain is None else {"market": _market(market, chain.dates, years)}
    return AtTheMoney(
        f"At-the-money implied volatility, annualised, at {when}, {valuation.description}",
        valuation.draws.label(implied_volatility(options, valuation.values), name, labels),
        implied_volatility(options, valuation.point),
        before=before,
        after=after,
        **valuation.provenance,
    )


def _market(terms: pd.DataFrame, dates: pd.Index, years: Array) -> Array:
    found = np.full((len(dates), len(years) // len(dates)), np.nan)
    for date, some in terms.groupby("date"):
        known = some.index.get_level_values("years").to_numpy(), some["volatility"].to_numpy()
        found[dates.get_loc(date)] = chain_indices.at_maturity(*known, years[: found.shape[1]])
    return found.ravel()
