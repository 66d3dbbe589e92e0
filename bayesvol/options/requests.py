"""Which options to price, and at which closes: from a user's terms, or from a chain."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesvol._limits import check_size
from bayesvol._messages import InputError, plural
from bayesvol._typing import Array, DateLike, Dates, IntArray
from bayesvol.data.calendars import require_matching, usual_calendar
from bayesvol.data.dates import is_dated, label, whole_day
from bayesvol.data.quotes import dividends
from bayesvol.data.quotes.clock import Clock, last_close, local_moment, maturities
from bayesvol.options.chain import OptionChain, require_chain
from bayesvol.options.quotes.chain_quotes import contracts_of
from bayesvol.posterior.base import Posterior
from bayesvol.pricing.black import Contracts, Terms, contracts, steps

_LONGEST_GAP = pd.Timedelta(days=5)


class Cash(NamedTuple):
    """Cash dividends as ``[option, dividend]``: the ``days`` and ``years`` until each goes ex.

    ``values`` are today's, and zero outside an option's life.
    """

    days: Array = np.zeros((1, 0))
    years: Array = np.zeros((1, 0))
    values: Array = np.zeros((1, 0))

    @property
    def present(self) -> Array:
        """The value of all the dividends in each option's life."""
        return self.values.sum(axis=1)


@dataclass(frozen=True)
class PricingRequest:
    """Options, the row that each is priced at, and their ``quotes`` if they are a chain's."""

    options: Contracts
    rows: IntArray
    quotes: pd.DataFrame = None
    notices: Sequence[str] = ()
    on_a_forward: bool = False
    cash: Cash = Cash()  # noqa: RUF009 (a tuple)

    def terms(self) -> dict[str, Array]:
        """Give what tells one option from another."""
        options, quotes = self.options, self.quotes
        dates = {} if quotes is None else {x: quotes[x].to_numpy() for x in ("date", "expiry")}
        kind = np.where(options.is_call, "call", "put")
        days = options.days_left if options.is_intraday else options.days
        return dates | {"kind": kind, "strike": options.strike, "days": days}

    def describe_origin(self, posterior: Posterior) -> str:
        """Word the moment of the prices."""
        count = len(np.unique(self.rows))
        return posterior.describe_origin(self.rows[0]) if count == 1 else f"{count:,} closes"


def request(posterior: Posterior, chain: OptionChain | None, terms: Terms) -> PricingRequest:
    """Check a chain, or else the terms."""
    if chain is not None:
        if given := [name for name, value in vars(terms).items() if value is not None]:
            raise InputError(f"A chain has its own terms and dates. Leave out {given[0]}=.")
        return of_chain(posterior, chain)
    if terms.strike is None:
        raise InputError("Give strike= with the other terms, or pass an OptionChain.")
    if (terms.days is None) == (terms.expiry is None):
        raise InputError("Give the maturity as either days= (trading days) or expiry=, not both.")
    paid = None if terms.dividends is None else dividends.checked(terms.dividends, in_days=True)
    if terms.expiry is None:
        is_dated_cash = paid is not None and is_dated(paid.index)
        if terms.calendar is not None and not is_dated_cash:
            raise InputError(
                "calendar= only counts the days to an expiry. Leave it out, or pass expiry=."
            )
        only_dates = is_dated_cash and posterior.training is None
        row, elapsed = posterior.row(None if only_dates else terms.asof), None
    else:
        row, days, elapsed = _until(posterior, terms.expiry, terms)
        terms = replace(terms, days=days)
    options = _options(posterior, row, terms, elapsed)
    rows = np.full(len(options.days), row)
    found = PricingRequest(options, rows, on_a_forward=terms.forward is not None)
    return found if paid is None or paid.empty else _with_dividends(posterior, found, paid, terms)


def one_horizon(posterior: Posterior, terms: Terms) -> PricingRequest:
    """Check the terms of one underlying and one horizon, with no option on them."""
    found = request(posterior, None, replace(terms, strike=1.0))
    if len(found.rows) > 1:
        raise InputError("Give one value for each of spot, days, rate and dividend_yield.")
    return found


def of_chain(posterior: Posterior, chain: OptionChain) -> PricingRequest:
    """Start each quote from the last close that had passed when it was made."""
    quotes = require_chain(chain).quotes
    require_matching(chain.calendar, posterior.periods_per_year)
    codes, closes = pd.factorize(quotes["last_close"], sort=True)
    rows, notices = _rows_of(posterior, pd.DatetimeIndex(closes), len(chain.dates))
    options = contracts_of(quotes)
    cash = _cash_of(chain, quotes, options.days) if "dividends" in quotes else Cash()
    return PricingRequest(options, rows[codes], quotes, notices, cash=cash)


def _cash_of(chain: OptionChain, quotes: pd.DataFrame, lives: IntArray) -> Cash:
    schedule = dividends.Schedule.within(chain.dividends, quotes, chain.calendar)
    shares, values = schedule.cash(quotes).transpose(2, 0, 1)
    clock = Clock(quotes["date"].min(), quotes["expiry"].max(), chain.calendar)
    ex_days = clock.days.searchsorted(schedule.ex_dates[schedule.due(quotes)[0]])
    days = ex_days - clock.last_session(quotes["last_close"])[:, None]
    # An option that settles at the open of an ex-date ends without the dividend too.
    return Cash(np.minimum(days, lives[:, None]), shares * quotes[["years"]].to_numpy(), values)


def without_returns(chain: OptionChain) -> PricingRequest:
    """Ask for a chain's prices from a benchmark, which starts from no close."""
    quotes = require_chain(chain).quotes
    return PricingRequest(contracts_of(quotes), np.zeros(len(quotes), int), quotes)


def _rows_of(posterior: Posterior, closes: pd.DatetimeIndex, dates: int) -> tuple[Array, list[str]]:
    """Find the row of each close that the quotes of so many ``dates`` start from."""
    notices = []
    if not is_dated(posterior.index):
        if dates > 1:
            raise InputError(
                "Quotes of several dates need returns with dates. Pass those, or keep one date: "
                "chain.filter(dates=...)."
            )
        if posterior.training is not None:
            notices.append(
                f"The returns have no dates, and are taken to end on {label(closes[-1])}, the last "
                "close before the quotes. If they do not, the prices are wrong: pass their dates."
            )
        return posterior.rows(None).repeat(len(closes)), notices
    days = posterior.index.normalize()
    rows = days.searchsorted(closes, side="right") - 1
    ages = closes - days[rows]
    if (is_out := (rows < 0) | (closes > days[-1]) | (ages > _LONGEST_GAP)).any():
        raise InputError(
            f"The returns, {label(days[0])} to {label(days[-1])}, lack the quotes' date "
            f"{label(closes[is_out][0])}. Fit returns that reach it, keep other dates with "
            "chain.filter(dates=...), or pass later ones to pricing_errors as returns=."
        )
    if len(late := closes[ages > pd.Timedelta(0)]):
        notices.append(
            f"The returns lack {plural(len(late), 'date')} of the quotes, first {label(late[0])}. "
            "The close before was used."
        )
    return rows, notices


def _now(posterior: Posterior, terms: Terms, what: str, cure: str) -> tuple[pd.Timestamp, str]:
    """Give the moment of the prices, which ``what`` needs, and the calendar."""
    asof, calendar = terms.asof, terms.calendar
    if posterior.training is not None and not is_dated(posterior.index):
        raise InputError(f"The returns have no dates, so {what} cannot be used. Pass {cure}.")
    if asof is None and not is_dated(posterior.index):
        raise InputError(f"{what} needs a pricing date, and there is none. Pass asof=, or {cure}.")
    if calendar is None and posterior.training is not None:
        calendar = posterior.training.observations.context.calendar
    if calendar is None:
        calendar = usual_calendar(posterior.periods_per_year)
    require_matching(calendar, posterior.periods_per_year)
    now = None if asof is None else local_moment(asof, "asof", calendar)
    if now is None or now == now.normalize():  # a date stands for its close
        close = posterior.index[posterior.row(asof)] if posterior.training else None
        now = whole_day(asof, "asof") if close is None else close.normalize()
    return now, calendar


def _with_dividends(
    posterior: Posterior, request: PricingRequest, paid: pd.Series, terms: Terms
) -> PricingRequest:
    """Take the value of the dividends in each option's life out of its spot."""
    options, days = request.options, paid.index.to_numpy()
    year, ends, is_ahead = posterior.periods_per_year, pd.Series(options.days), True
    if is_dated(paid.index):
        cure = "dividends by the trading days until each goes ex, as in {21: 0.5}"
        now, calendar = _now(posterior, terms, "dividends= by date", cure)
        end = now + pd.Timedelta(days=np.ceil(1.1 * 365 * options.days.max() / year) + 10)
        clock = Clock(now, end, calendar)
        start = clock.last_session(pd.Series([last_close(now, calendar)]))[0]
        is_ahead, days = paid.index > now, clock.days.searchsorted(days) - start
        year, ends = pd.Timedelta(days=365), pd.Series(clock.days[start + options.days])
    is_due = is_ahead & (days <= options.days.max())
    days, amounts = np.tile(days[is_due], (len(ends), 1)), paid.to_numpy()[is_due]
    years = (days - options.elapsed[:, None]) / posterior.periods_per_year
    values = amounts * np.exp(-options.rate[:, None] * years) * (days <= options.days[:, None])
    cash = Cash(days, years, values)
    forward = options.forward - cash.present * np.exp(options.carry * options.years)
    if forward.min() <= 0:
        raise InputError(
            f"The dividends before expiry are worth {cash.present[forward.argmin()]:g}, which "
            "leaves nothing of the spot. Give cash amounts for one share, in the spot's currency."
        )
    notices = dividends.beyond_the_last(paid, ends, year, "The prices allow for no later one.")
    return replace(request, options=replace(options, forward=forward), cash=cash, notices=notices)


def _until(
    posterior: Posterior, expiry: DateLike | Dates, terms: Terms
) -> tuple[int, Array, float]:
    """Give the row to start from, the days left to each expiry, and the share of a day elapsed."""
    now, calendar = _now(posterior, terms, "expiry=", "days=")
    given = np.asarray(expiry, dtype=object)
    if given.ndim == 1:  # an Index keeps NumPy's dates from turning into integers
        given = np.asarray(pd.Index(expiry), dtype=object)
    expiries = pd.Series([whole_day(date, "expiry") for date in given.flat])
    starts = pd.Series(now, expiries.index)
    clock = maturities(starts, expiries, np.zeros(len(starts), bool), calendar)
    if (is_past := clock["days_left"] <= 0).any():
        raise InputError(
            f"No trading day lies between the pricing date, {label(now)}, and the expiry "
            f"{label(expiries[is_past].iloc[0])}. Give a later expiry, or an earlier asof."
        )
    # Without data, asof only dates the count of days to expiry.
    row = posterior.row(clock["last_close"].iloc[0] if posterior.training else None)
    return row, clock["days_left"].to_numpy().reshape(given.shape), clock["elapsed"].iloc[0]


def _options(posterior: Posterior, row: int, terms: Terms, elapsed: float | None) -> Contracts:
    """Fill in the rate and flatten the terms. Days are whole unless the clock gave ``elapsed``."""
    for name in ("spot", "forward", "rate", "dividend_yield"):
        if is_dated(getattr(getattr(terms, name), "index", None)):
            raise InputError(f"{name} is a dated series. Pass its value on the pricing date.")
    rate = posterior.rates(np.array([row]))[0] if terms.rate is None else terms.rate
    terms = replace(terms, kind="call" if terms.kind is None else terms.kind, rate=rate)
    flat = Contracts(*map(np.ravel, astuple(contracts(terms, posterior.periods_per_year))))
    days = flat.days
    if elapsed is None and (days != np.floor(days)).any():
        raise InputError(
            f"days must be whole trading days; got {days[days != np.floor(days)][0]:g}. Multiply "
            f"years by {posterior.periods_per_year:g} and round."
        )
    check_size("days", np.ceil(days.max()))
    past = np.full(len(days), elapsed or 0.0)
    return replace(flat, days=steps(past, days), elapsed=past)
