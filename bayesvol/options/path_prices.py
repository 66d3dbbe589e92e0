"""Prices from one close's paths: of any payoff, and of each final level."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import scipy

from bayesvol._messages import InputError, check_choice, is_finite_number
from bayesvol._typing import Array, Numbers
from bayesvol.data.units import require_decimal_rate
from bayesvol.engine.random_numbers import BLOCK
from bayesvol.options.pricer import Pricer
from bayesvol.options.requests import PricingRequest
from bayesvol.plots import market as market_plots
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.emulator import Run, emulate
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.quantity import Quantity, two_levels
from bayesvol.posterior.simulation import Batch, Reduced, Simulation
from bayesvol.pricing.black import numbers
from bayesvol.pricing.payoffs import martingales

_DRAWS = 200
PATHS_PER_DRAW, _PATHS_FOR_A_POINT = 16_384, 65_536

Payoff: TypeAlias = Callable[[Array], Array]  # of ``paths[path, day]``
_STATE_QUANTITIES = ("state price", "probability", "per unit probability", "expected return")
_TAILS, _LEVELS = (0.005, 0.995), 61
_BINS_PER_WIDTH = 8


class PayoffPrices(Quantity):
    """Present values, in the currency of the payoffs. ``draws`` has chain, draw and payoff."""

    _draw = staticmethod(market_plots.payoffs)


class StatePrices(Quantity):
    """Densities and their ratios. ``draws`` has chain, draw, and an item a quantity and level."""

    _draw = staticmethod(market_plots.state_prices)


class PathPricer(Pricer):
    """Simulates every draw from one close on the same random numbers, and reduces its paths."""

    def __init__(
        self, posterior: Posterior, request: PricingRequest, settings: PricingSettings
    ) -> None:
        if np.ptp(request.rows):
            raise InputError("Paths start from one date. Keep one: chain.filter(dates=...).")
        check_choice("method", settings.method, ("auto", "mc", "fhs"))
        super().__init__(posterior, request, settings)
        self.method = self.method.replace("fourier", "mc")
        self._count = _DRAWS if settings.draws is None else settings.draws
        self.draws = posterior.draws.thin(self._count)

    def run(
        self,
        reduce: Callable[[Array], Array],
        tracks: Sequence[str] = ("log_growth",),
        ends_only: bool = False,
        physical: bool = False,
        exact: bool = True,
    ) -> tuple[Simulation, Array]:
        """Reduce each draw's ``paths[track, day, path]`` to ``[item, block]``.

        Give the simulation of the draws, and the point estimate's items.
        """
        posterior = self.posterior.of_returns if physical else self.posterior

        def reduce_each(batch: Batch) -> Reduced:
            return Reduced.mean_of(np.array([reduce(one) for one in batch.tracks.swapaxes(0, 1)]))

        def for_draws(some: Draws) -> Simulation:
            usual = PATHS_PER_DRAW if some.is_posterior else _PATHS_FOR_A_POINT
            request = replace(
                self.paths_for(some, usual if self.settings.paths is None else self.settings.paths),
                rows=self.rows,
                rates=None if physical else np.median(self.request.options.carry, keepdims=True),
                recorded_days=[self.days] if ends_only else None,
                tracks=tracks,
                measure="physical" if physical else self.measure,
            )
            (found,), emulation = emulate([Run(posterior, request, reduce_each)], exact, logs=False)
            self.emulation = emulation or self.emulation
            return found

        _, main, point = posterior.evaluate(for_draws, self._count)
        self.paths = main.paths
        self.capped_share = max(self.capped_share, main.capped_share, point.capped_share)
        return main, point.values[0]


def levels_of(growth: Array, request: PricingRequest, option: int) -> Array:
    """Give the underlying's ``level[day, path]`` over an option's life, today's first.

    The model moves the level less the value of the cash dividends that are still to come.
    """
    options, days = request.options, request.options.days[option]
    left = np.linspace(options.years[option], 0, days + 1)[:, None]
    forwards = options.forward[option] * np.exp(-options.carry[option] * left)
    levels = forwards * np.vstack([np.ones(growth.shape[1]), growth[:days]])
    if request.cash.values.size:
        coming = (np.arange(days + 1)[:, None] < request.cash.days[option]) @ request.cash.values[
            option
        ]
        levels += coming[:, None] * np.exp(options.rate[option] * (options.years[option] - left))
    return levels


def by_block(values: Array) -> Array:
    """Average ``values[..., path]`` over each independent block of paths."""
    return values.reshape(*values.shape[:-1], -1, BLOCK).mean(axis=-1)


def price_payoffs(
    posterior: Posterior,
    request: PricingRequest,
    payoff: Payoff | Mapping[str, Payoff],
    settings: PricingSettings,
) -> PayoffPrices:
    """Price functions of the path, as ``Result.price_payoff`` describes."""
    named = dict(payoff) if isinstance(payoff, Mapping) else {"payoff": payoff}
    if not named or not all(map(callable, named.values())):
        raise InputError(
            "payoff must be a function of paths[path, day], or a dict of them, such as "
            "lambda paths: np.maximum(paths.mean(axis=1) - 100, 0)."
        )
    pricer, options = PathPricer(posterior, request, settings), request.options

    def reduce(tracks: Array) -> Array:
        levels = levels_of(martingales(pricer.scales[0] * tracks[0]), request, 0).T
        levels.flags.writeable = False  # one payoff must not change the paths of the next
        return by_block(np.array([_paid(name, one, levels) for name, one in named.items()]))

    main, point = pricer.run(reduce, exact=settings.exact)
    discount = np.exp(-options.rate[0] * options.years[0])
    return PayoffPrices(
        f"Values of payoffs due in {options.days[0]} {posterior.period}s, at "
        f"{request.describe_origin(posterior)}, {pricer.description}",
        pricer.draws.label(discount * main.values, "payoff", list(named)),
        discount * point,
        after={"mc_error": discount * main.mc_error},
        **pricer.provenance(pricer.draws),
    )


def _paid(name: str, function: Payoff, levels: Array) -> Array:
    paid = np.asarray(function(levels), dtype=float)
    if paid.shape != levels.shape[:1] or not np.isfinite(paid).all():
        raise InputError(
            f"{name!r} must give one finite number for each of the {len(levels):,} rows of "
            f"paths[path, day]; it gave the shape {paid.shape}. Reduce along axis=1."
        )
    return paid


def state_prices(
    posterior: Posterior,
    request: PricingRequest,
    levels: Numbers | None,
    equity_premium: float | None,
    settings: PricingSettings,
) -> StatePrices:
    """Smooth the ends of paths under both measures, as ``Result.state_prices`` describes."""
    pricer, options = PathPricer(posterior, request, settings), request.options
    forward, years, carry = options.forward[0], options.years[0], options.carry[0]
    rate = posterior.rates(request.rows)[0]
    if equity_premium is not None:
        if not is_finite_number(equity_premium):
            raise InputError(f"equity_premium must be a yearly decimal; got {equity_premium!r}.")
        require_decimal_rate(np.array(equity_premium), "equity_premium")

    def neutral(tracks: Array) -> Array:
        """Give the log of the level over the forward."""
        return np.log(martingales(pricer.scales[0] * tracks[0, 0]) + 1e-300)

    def physical(tracks: Array) -> Array:
        if equity_premium is None:  # the returns are those of the price, whatever its dividends
            return pricer.scales[0] * tracks[0, 0] + (rate - carry) * years
        return neutral(tracks) + equity_premium * years

    if levels is None:
        pilot = PathPricer(posterior, request, replace(settings, draws=1))
        _, ends = pilot.run(
            lambda x: np.quantile(physical(x), _TAILS)[:, None], ends_only=True, physical=True
        )
        even = forward * np.linspace(np.exp(ends[0]), np.exp(ends[1]), _LEVELS)
        levels = even.round(1 - int(np.floor(np.log10(even[1] - even[0]))))
    grid = np.ravel(numbers(levels, "levels", "positive"))
    logs, discount = np.log(grid / forward), np.exp(-options.rate[0] * years)
    prices, point_price = pricer.run(lambda x: _density(neutral(x), logs)[:, None], ends_only=True)
    chances, point_chance = pricer.run(
        lambda x: _density(physical(x), logs)[:, None], ends_only=True, physical=True
    )

    def compute(price: Array, chance: Array) -> Array:
        price, chance = discount * price / grid, chance / grid
        with np.errstate(all="ignore"):
            kernel = np.where((price > 0) & (chance > 0), price / chance, np.nan)
        return np.concatenate([price, chance, kernel, 1 / kernel - 1], axis=-1)

    main, point = compute(prices.values, chances.values), compute(point_price, point_chance)
    if np.isnan(main).any():
        pricer.notices.append(
            "Some levels lie beyond all paths, so ratios are NaN. Narrow levels, or raise paths."
        )
    drift = "the model's mean" if equity_premium is None else f"a premium of {equity_premium:.1%}"
    return StatePrices(
        f"State prices and probabilities for 1.0 of the underlying, {options.days[0]} "
        f"{posterior.period}s after {request.describe_origin(posterior)}, {pricer.description}; "
        f"probabilities have {drift}",
        pricer.draws.label(main, "item", two_levels(quantity=list(_STATE_QUANTITIES), level=grid)),
        point,
        **pricer.provenance(pricer.draws),
    )


def _density(ends: Array, at: Array) -> Array:
    """Smooth with a normal kernel of Silverman's width, on ends shrunk to keep their variance."""
    spread = np.subtract(*np.quantile(ends, [0.75, 0.25])) / 1.349
    width = 1.06 * spread * len(ends) ** -0.2
    shrunk = ends.mean() + (ends - ends.mean()) * np.sqrt(1 - width**2 / ends.var())
    span = max(at.min(), shrunk.min()) - 6 * width, min(at.max(), shrunk.max()) + 6 * width
    if span[0] >= span[1]:
        return np.zeros(len(at))
    counts, edges = np.histogram(shrunk, int(np.ptp(span) / width * _BINS_PER_WIDTH) + 1, span)
    step = edges[1] - edges[0]
    smooth = scipy.ndimage.gaussian_filter1d(
        counts / len(ends) / step, width / step, mode="constant"
    )
    return np.interp(at, edges[:-1] + step / 2, smooth, left=0, right=0)
