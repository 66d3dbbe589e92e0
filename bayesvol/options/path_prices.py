"""Prices from one close's paths: of any payoff, and of each final level."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, replace
from typing import TypeAlias, Unpack

import numpy as np
import scipy

from bayesvol._importing import xr
from bayesvol._messages import InputError, check_choice, is_finite_number
from bayesvol._typing import Array, Numbers
from bayesvol.data.units import require_decimal_rate
from bayesvol.engine.random_numbers import BLOCK
from bayesvol.engine.threads import serial_algebra
from bayesvol.options.greeks import smooth_width
from bayesvol.options.pricer import Pricer, choose_method, value
from bayesvol.options.requests import PricingRequest
from bayesvol.plots import market as market_plots
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.emulator import Run, emulate
from bayesvol.posterior.methods import PricingSettings, Provenance, with_notices
from bayesvol.posterior.quantity import Quantity, two_levels
from bayesvol.posterior.simulation import Batch, Reduced, Simulation
from bayesvol.posterior.surface_paths import Agreement, SurfacePaths, shocks_for
from bayesvol.pricing.black import Contracts, numbers
from bayesvol.pricing.payoffs import martingales

_DRAWS, _DRAWS_ON_A_SURFACE = 200, 400
PATHS_PER_DRAW, _PATHS_FOR_A_POINT = 16_384, 65_536

Payoff: TypeAlias = Callable[[Array], Array]  # of ``paths[path, day]``
_STATE_QUANTITIES = ("state price", "probability", "per unit probability", "expected return")
_TAILS, _LEVELS = (0.005, 0.995), 61
_BINS_PER_WIDTH = 8
_BUTTERFLY = 0.25  # its wings, in deviations, which smooth about as much as the paths' kernel


class PayoffPrices(Quantity):
    """Present values, in the currency of the payoffs. ``draws`` has chain, draw and payoff.

    Attributes
    ----------
    surface_miss : float or None
        After a calibration, the root mean square by which the paths miss the implied volatilities
        of the market's surface, as an annualised decimal, on options they were not matched to.
    """

    _draw = staticmethod(market_plots.payoffs)

    def __init__(
        self,
        title: str,
        draws: xr.DataArray,
        point: Array,
        mc_error: Array,
        agreement: Agreement | None,
        **provenance: Unpack[Provenance],
    ) -> None:
        provenance = with_notices(provenance, agreement.notices if agreement else ())
        super().__init__(title, draws, point, after={"mc_error": mc_error}, **provenance)
        self.surface_miss = agreement.miss if agreement else None
        self._facts += agreement.facts if agreement else []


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
        if posterior.surface and self.method == "mc":
            self.method = shocks_for(posterior, settings.method)
        # On a surface these are the draws of `price`, and so are their errors.
        usual = _DRAWS_ON_A_SURFACE if posterior.surface else _DRAWS
        self._count = usual if settings.draws is None else settings.draws
        self.draws = posterior.draws.thin(self._count)

    def to_the_surface(self) -> SurfacePaths:
        """Give what matches the paths to the market's surface, as far as the longest option."""
        options = self.request.options
        longest = np.argmax(options.elapsed + options.days_left)
        life, elapsed = options.days_left[longest], options.elapsed[longest]
        return SurfacePaths(self.posterior, self.rows[0], life, self.settings, elapsed)

    def run(
        self,
        reduce: Callable[..., Array],
        tracks: Sequence[str] = ("log_growth",),
        ends_only: bool = False,
        physical: bool = False,
        exact: bool = True,
        matched: SurfacePaths | None = None,
    ) -> tuple[Simulation, Array]:
        """Reduce each draw's ``paths[track, day, path]`` to ``[item, block]``.

        Give the simulation of the draws, and the point estimate's items. If they are to be
        ``matched``, ``reduce`` gets the draw's target too.
        """
        posterior = self.posterior.of_returns if physical else self.posterior

        def for_draws(some: Draws) -> Simulation:
            targets = [matched.targets(some)] if matched else []

            def reduce_each(batch: Batch) -> Reduced:
                each = batch.tracks.swapaxes(0, 1), *(x[batch.draws] for x in targets)
                return Reduced.mean_of(np.array(list(map(reduce, *each))))

            usual = PATHS_PER_DRAW // (2 if matched else 1)
            usual = usual if some.is_posterior else _PATHS_FOR_A_POINT
            request = replace(
                self.paths_for(some, usual if self.settings.paths is None else self.settings.paths),
                rows=self.rows,
                rates=None if physical else np.median(self.request.options.carry, keepdims=True),
                recorded_days=[self.days] if ends_only else None,
                tracks=tracks,
                measure="physical" if physical else self.measure,
            )
            if physical and self.posterior.surface:  # as the historical fit would
                method = choose_method(posterior, self.settings.method, self.measure)
                request = replace(request, method=method.replace("fourier", "mc"))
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

    def paid_on(growth: Array) -> Array:
        levels = levels_of(growth, request, 0).T
        levels.flags.writeable = False  # one payoff must not change the paths of the next
        return np.array([_paid(name, one, levels) for name, one in named.items()])

    def plain(tracks: Array) -> Array:
        return by_block(paid_on(martingales(pricer.scales[0] * tracks[0])))

    def weighted(tracks: Array, target: Array) -> Array:
        growth, weights = matched.weighted(tracks[0], target)
        return by_block(weights.influence(paid_on(growth)))

    if posterior.surface is None:
        (main, point), agreement = pricer.run(plain, exact=settings.exact), None
    else:
        matched = pricer.to_the_surface()
        with serial_algebra():
            main, point = pricer.run(weighted, matched=matched)
        agreement = matched.agreement("Raise paths, or calibrate a model with other shocks.")
    discount = np.exp(-options.rate[0] * options.years[0])
    return PayoffPrices(
        f"Values of payoffs due in {options.days[0]} {posterior.period}s, at "
        f"{request.describe_origin(posterior)}, {pricer.description}",
        pricer.draws.label(discount * main.values, "payoff", list(named)),
        discount * point,
        discount * main.mc_error,
        agreement,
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
    """Give the densities under both measures, as ``Result.state_prices`` describes."""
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
    if posterior.surface is None:
        ran, point_price = pricer.run(lambda x: _density(neutral(x), logs)[:, None], ends_only=True)
        prices = ran.values
    else:
        own = replace(settings, draws=len(pricer.draws), paths=None, sobol=False)
        prices, point_price = _butterflies(posterior, request, logs, own)
    chances, point_chance = pricer.run(
        lambda x: _density(physical(x), logs)[:, None], ends_only=True, physical=True
    )

    def compute(price: Array, chance: Array) -> Array:
        price, chance = discount * price / grid, chance / grid
        is_known = (chance > 0) & ((price > 0) | (posterior.surface is not None))
        with np.errstate(all="ignore"):
            kernel = np.where(is_known, price / chance, np.nan)
            return np.concatenate([price, chance, kernel, 1 / kernel - 1], axis=-1)

    main, point = compute(prices, chances.values), compute(point_price, point_chance)
    if np.isnan(main).any():
        pricer.notices.append(
            "Some levels lie beyond all paths, so ratios are NaN. Narrow levels, or raise paths."
        )
    if np.isinf(main).any():
        pricer.notices.append(
            "Some levels have no state price on a draw of the surface, so their mean expected "
            "return is infinite. Read its band, or qmle."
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


def _butterflies(
    posterior: Posterior, request: PricingRequest, logs: Array, settings: PricingSettings
) -> tuple[Array, Array]:
    """Give the surface's density of the log level over the forward: the draws', and the point's."""

    def struck_at(strikes: Array) -> PricingRequest:
        each = Contracts(*(x.repeat(len(strikes)) for x in astuple(request.options)))
        options = replace(each, strike=strikes * each.forward)
        return PricingRequest(options, request.rows.repeat(len(strikes)))

    wing = _BUTTERFLY * smooth_width(posterior, struck_at(np.exp(logs)), settings)
    strikes = np.ravel(np.exp(logs) * (1 + np.outer([-1, 0, 1], wing)))
    found = value(posterior, struck_at(strikes), settings)
    calls = np.vstack([found.values, found.point]) + np.maximum(1 - strikes, 0)
    low, middle, high = np.split(calls, 3, axis=1)
    bends = low - 2 * middle + high
    density = np.where(bends > 1e-13, bends, 0) / (wing**2 * np.exp(logs))
    return density[:-1], density[-1]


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
