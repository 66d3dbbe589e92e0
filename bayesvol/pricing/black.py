"""European options at a constant volatility: their terms, Black's prices, and the inverse."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri

from bayesvol._keywords import checked
from bayesvol._messages import InputError, check_choice, plural, warn
from bayesvol._typing import Array, DateLike, Dates, Numbers
from bayesvol.data.units import require_decimal_rate

Grid: TypeAlias = Numbers | Sequence[Sequence[float]]  # whatever broadcasts
Kinds: TypeAlias = str | Sequence[str] | Array | pd.Series

_SMALLEST_DEVIATION, _LARGEST_DEVIATION = 1e-12, 60.0  # beyond, a price is as good as its bound
_MOST_STEPS, _LAST_STEP = 20, 2e-6  # of the deviation; what such a step leaves is about its cube
_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class Terms:
    """The keywords of ``Result.price`` that describe an option, as yet unchecked."""

    strike: Grid | None = None
    spot: Grid | None = None
    forward: Grid | None = None
    days: Grid | None = None
    expiry: DateLike | Dates | None = None
    kind: Kinds | None = None
    rate: Grid | None = None
    dividend_yield: Grid | None = None
    dividends: object = None
    asof: DateLike | None = None
    calendar: str | None = None


@dataclass(frozen=True)
class Contracts:
    """Arrays of one shape. Pricers give a *time value*, and these turn it into money and back.

    The time value is the undiscounted price, per unit of forward, of whichever of the call and
    the put is out of the money. Both then obey put-call parity exactly.

    A model takes ``days`` steps to expiry. The option's life begins when the share ``elapsed`` of
    the first has passed, and lasts for ``days_left``, which is less than ``days`` within a day.
    """

    is_call: Array
    strike: Array
    days: Array
    years: Array
    forward: Array
    rate: Array
    carry: Array  # the rate less the dividend yield
    elapsed: Array
    days_left: Array
    is_morning: Array  # whether it settles at the open, which a model counts as the close before

    @property
    def is_intraday(self) -> bool:
        """Whether any option's life begins or ends within a day."""
        return bool((self.days_left != self.days).any())

    @property
    def log_strike(self) -> Array:
        """The logarithm of the strike over the forward."""
        return np.log(self.strike / self.forward)

    @property
    def _intrinsic(self) -> Array:
        return np.maximum(np.where(self.is_call, 1, -1) * (self.forward - self.strike), 0)

    def price(self, time_value: Array) -> Array:
        return np.exp(-self.rate * self.years) * (self._intrinsic + self.forward * time_value)

    def time_value(self, price: Array) -> Array:
        return (price * np.exp(self.rate * self.years) - self._intrinsic) / self.forward

    def money(self, time_value: Array) -> Array:
        """Turn a difference of time values into a difference of prices."""
        return np.exp(-self.rate * self.years) * self.forward * time_value

    def at_volatility(self, volatility: Array) -> Array:
        """Give Black's time values at an annualised volatility."""
        return time_value(self.log_strike, volatility * np.sqrt(self.years))

    def volatility(self, time_value: Array) -> Array:
        """Give the annualised volatility that time values imply."""
        return implied_deviation(self.log_strike, time_value) / np.sqrt(self.years)


def contracts(terms: Terms, periods_per_year: float) -> Contracts:
    """Check the terms that a user gives, with the maturity in ``days``."""
    if (terms.spot is None) == (terms.forward is None):
        raise InputError("Give the underlying as either spot= or forward=, and not both.")
    for name in ("dividend_yield", "dividends"):
        if terms.forward is not None and getattr(terms, name) is not None:
            raise InputError(f"A forward already allows for dividends. Leave out {name}.")
    kinds = np.strings.lower(np.asarray(terms.kind).astype(str))
    for one in np.unique(kinds).tolist():
        check_choice("kind", one, ("call", "put", "c", "p"))
    positive = "spot" if terms.forward is None else "forward", "strike", "days"
    found = {name: numbers(getattr(terms, name), name, "positive") for name in positive}
    for name, value in (("rate", terms.rate), ("dividend_yield", terms.dividend_yield)):
        found[name] = numbers(0.0 if value is None else value, name)
        require_decimal_rate(found[name], name)
    found["kind"] = np.strings.startswith(kinds, "c")
    level, strike, days, rate, dividend_yield, is_call = broadcast(found)
    years = days / numbers(periods_per_year, "periods_per_year", "positive")
    carry = rate - dividend_yield
    forward = level * np.exp(carry * years) if terms.forward is None else level
    return Contracts(is_call, strike, days, years, forward, rate, carry, 0 * days, days, days < 0)


def steps(elapsed: Array, days_left: Array) -> Array:
    """Count the days that a life touches."""
    return np.ceil((elapsed + days_left).round(9)).astype(int)


def numbers(given: object, what: str, sign: str | None = None) -> Array:
    """Return finite floats, which ``sign`` may require to be positive or non-negative."""
    try:
        array = np.asarray(given)
        array = np.array(np.nan) if array.dtype.kind in "mMb" else array.astype(float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{what} must be one or more finite numbers; got {reprlib.repr(given)}.")
    if sign and (array.min() <= 0 if sign == "positive" else array.min() < 0):
        raise InputError(f"{what} must be {sign}; got {array.min():g}. Correct or remove it.")
    return array


def broadcast(arrays: dict[str, Array]) -> tuple[Array, ...]:
    """Broadcast as NumPy does, and name the arguments if that fails."""
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(x)}" for name, x in arrays.items() if np.ndim(x))
        raise InputError(
            f"These shapes do not broadcast: {shapes}. Give equal lengths, or make one a column "
            "for a grid, such as days=[[21], [63]]."
        ) from None


@checked
def black_scholes(
    *,
    volatility: Grid,
    strike: Grid,
    days: Grid,
    spot: Grid | None = None,
    forward: Grid | None = None,
    kind: Kinds = "call",
    rate: Grid = 0.0,
    dividend_yield: Grid | None = None,
    periods_per_year: float = 252,
) -> Array:
    """Price European options by Black and Scholes. Arguments broadcast as in NumPy.

    Parameters
    ----------
    volatility : float or array
        An annualised decimal.
    strike, spot, forward : float or array
        In one currency, which is that of the price. Give ``spot`` or ``forward``.
    days : float or array
        Periods to expiry, of which ``periods_per_year`` make a year.
    kind : {"call", "put"} or array of them
    rate, dividend_yield : float or array
        Continuously compounded yearly decimals.

    Examples
    --------
    >>> import bayesvol as bv
    >>> bv.black_scholes(volatility=0.2, spot=42, strike=40, days=126, rate=0.1).round(2).item()
    4.76
    """
    terms = Terms(strike, spot, forward, days, kind=kind, rate=rate, dividend_yield=dividend_yield)
    options = contracts(terms, periods_per_year)
    volatility = numbers(volatility, "volatility", "non-negative")
    if volatility.max() > 5:
        warn(f"A volatility of {volatility.max():g} is {volatility.max():.0%}. Pass 0.2 for 20%.")
    volatility, _ = broadcast({"volatility": volatility, "the terms": options.years})
    return options.price(options.at_volatility(volatility))


@checked
def implied_volatility(
    price: Grid,
    *,
    strike: Grid,
    days: Grid,
    spot: Grid | None = None,
    forward: Grid | None = None,
    kind: Kinds = "call",
    rate: Grid = 0.0,
    dividend_yield: Grid | None = None,
    periods_per_year: float = 252,
) -> Array:
    """Invert `black_scholes`, whose other arguments it shares, to an annualised decimal.

    A price at its lower no-arbitrage bound gives 0. One outside the bounds gives NaN, with a
    warning, and a missing price gives NaN.

    Examples
    --------
    >>> import bayesvol as bv
    >>> bv.implied_volatility(4.76, spot=42, strike=40, days=126, rate=0.1).round(3).item()
    0.2
    """
    terms = Terms(strike, spot, forward, days, kind=kind, rate=rate, dividend_yield=dividend_yield)
    options = contracts(terms, periods_per_year)
    missing = np.asarray(price) != np.asarray(price)
    price = numbers(np.where(missing, 0.0, price) if missing.any() else price, "price")
    price, missing, _ = broadcast({"price": price, "": missing, "the terms": options.years})
    value = options.time_value(price)
    value = np.where(np.abs(value) < _ROUNDING * price / options.forward, 0.0, value)
    volatility = options.volatility(value)
    if outside := int((np.isnan(volatility) & ~missing).sum()):
        warn(
            f"No volatility gives {plural(outside, 'price')}, so the result is NaN there: a price "
            "must lie between its discounted intrinsic value and the discounted forward (call) or "
            "strike (put). Check kind, rate and dividend_yield."
        )
    return np.where(missing, np.nan, volatility)[()]


def time_value(log_strike: Array, deviation: Array) -> Array:
    """Give the time value when the log return to expiry has this standard deviation."""
    return np.exp(np.minimum(log_strike, 0) + _log_call(np.abs(log_strike), deviation))


def implied_deviation(log_strike: Array, value: Array) -> Array:
    """Invert ``time_value``, in logarithms so that far strikes keep their digits.

    The log price is concave in the deviation, so Newton's steps rise to the root from any lower
    bound. Halley's correction, held within a factor of two, makes two or three steps enough.
    """
    with np.errstate(all="ignore"):
        wanted = np.asarray(np.log(value) - np.minimum(log_strike, 0))
        found = np.where(wanted < 0, 0.0, np.nan).ravel()
        (left,) = np.nonzero(np.ravel(np.isfinite(wanted + log_strike) & (wanted < 0)))
        distance = np.broadcast_to(np.abs(log_strike), wanted.shape).ravel()[left]
        target = wanted.ravel()[left]
        deviation = _least_deviation(distance, np.exp(target))
        for _ in range(_MOST_STEPS):
            reached, d1 = _log_call(distance, deviation), deviation / 2 - distance / deviation
            slope = np.exp(-d1 * d1 / 2 - reached) / np.sqrt(2 * np.pi)
            newton, bend = (target - reached) / slope, d1 * (d1 - deviation) / deviation - slope
            step = np.nan_to_num(newton / (1 + newton * bend / 2).clip(0.5, 2))
            found[left] = deviation = (deviation + step).clip(deviation / 2, _LARGEST_DEVIATION)
            (going,) = np.nonzero(np.abs(step) > _LAST_STEP * deviation)
            if not len(going):
                break
            left, distance, target, deviation = (
                x[going] for x in (left, distance, target, deviation)
            )
    return np.where(found < _SMALLEST_DEVIATION, 0.0, found).reshape(wanted.shape)


def _least_deviation(distance: Array, call: Array) -> Array:
    """Give a close lower bound, which is exact at the money (Choi, Huh and Su's third)."""
    share = call * np.exp(-distance)
    d1 = ndtri((call * (1 + share) / (2 * share - np.expm1(-distance))).clip(0, 1 - _ROUNDING))
    root = np.sqrt(d1 * d1 + 2 * distance)
    least = np.where(d1 > 0, d1 + root, 2 * distance / (root - d1))
    return np.fmax(least, np.maximum(distance / 40, _SMALLEST_DEVIATION / 2))


def _log_call(distance: Array, deviation: Array) -> Array:
    """Give the log price of a call on a forward of 1, struck at exp(distance) >= 1."""
    with np.errstate(all="ignore"):
        d1 = deviation / 2 - distance / deviation
        first = log_ndtr(d1)
        share = -np.expm1(np.minimum(distance + log_ndtr(d1 - deviation) - first, 0))
        # Far out the two terms cancel in rounding; their ratio tends to this.
        share = np.where(share > 0, share, deviation / (1 + np.abs(d1)))
        return np.where(deviation > 0, first + np.log(share), -np.inf)
