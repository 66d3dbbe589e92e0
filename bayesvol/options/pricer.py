"""Time values of European options for every draw, by Fourier inversion or by simulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesvol._messages import InputError, check_choice
from bayesvol._typing import Array, IntArray
from bayesvol.engine.dynamics import Measure
from bayesvol.options.quotes.chain_quotes import as_european, loss_units
from bayesvol.options.requests import PricingRequest
from bayesvol.posterior import methods
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.emulator import Run, emulate
from bayesvol.posterior.methods import PricingSettings, Provenance, RiskNeutral
from bayesvol.posterior.simulation import Batch, Reduced, Simulation, SimulationRequest
from bayesvol.posterior.variance_forecast import median_of_paths, variance_forecast
from bayesvol.pricing import fourier, payoffs
from bayesvol.pricing.black import Contracts

PATHS_PER_DRAW = 20_480
TIMES_MORE_FOR_A_POINT = 20
# These totals bound the default work for a chain.
_MOST_PRICES, _MOST_SIMULATED_STARTS = 2_000_000, 1000
_MOST_SURFACES = 4000
_FEWEST_DRAWS, _MOST_SIMULATED_DRAWS = 20, 400
_PATHS_FOR_A_SCALE = 4096
_FARTHEST = 20.0  # a log strike at which nothing is left of a time value


@dataclass(frozen=True)
class Valuation:
    """Time ``values[draw, option]``, those of the point estimate, and how they were found."""

    draws: Draws
    values: Array
    point: Array
    mc_error: Array
    description: str
    provenance: Provenance


def value(
    posterior: Posterior,
    request: PricingRequest,
    settings: PricingSettings,
    most: int | None = None,
) -> Valuation:
    """Find the time values of European options, by default for at ``most`` so many draws."""
    return value_together([(posterior, request)], settings, most)[0]


def value_together(
    cases: Sequence[tuple[Posterior, PricingRequest]],
    settings: PricingSettings,
    most: int | None = None,
    figures: Callable[[list[Array]], Array] | None = None,
) -> list[Valuation]:
    """Value each case for the same draws, and judge the emulator on ``figures`` of the values."""
    if cases[0][0].surface is not None:
        return [_on_the_surface(*case, settings, most) for case in cases]
    pricers, draws = [Pricer(*case, settings) for case in cases], settings.draws
    first, request = pricers[0], cases[0][1]
    most = most or _MOST_PRICES // len(request.rows)
    if first.method == "fourier":
        if settings.paths is not None or settings.sobol:
            raise InputError(
                "Fourier prices use no paths. Leave out paths= and sobol=, or pass method='mc'."
            )
        try:
            count = max(most, _FEWEST_DRAWS) if draws is None else draws
            return [pricer.by_inversion(count) for pricer in pricers]
        except fourier.NoIntegralError as error:
            if settings.method != "auto":
                raise InputError(f"{error} Use method='mc', or keep positive=True.") from None
            for pricer in pricers:
                pricer.method = "mc"
                pricer.notices.append(f"{error} These prices are simulated.")
    is_large = request.quotes is not None or len(first.rows) > 1 or most <= _MOST_SIMULATED_DRAWS
    if draws is None and is_large:
        most = min(most, _MOST_SIMULATED_STARTS // len(first.rows), _MOST_SIMULATED_DRAWS)
        draws = max(most, _FEWEST_DRAWS)
    chosen = first.posterior.draws.thin(methods.default_draws(first.posterior, draws))
    usual = PATHS_PER_DRAW // (1 if len(first.rows) == 1 else 5)
    usual *= 1 if chosen.is_posterior else TIMES_MORE_FOR_A_POINT
    paths = usual if settings.paths is None else settings.paths

    def seen(found: list[Array]) -> Array:
        assert figures is not None
        return figures([x.on_own_clock(one) for x, one in zip(pricers, found, strict=True)])

    runs = [pricer.run_of(chosen, paths) for pricer in pricers]
    found, first.emulation = emulate(runs, settings.exact, seen if figures else None)
    return [x.by_simulation(chosen, one) for x, one in zip(pricers, found, strict=True)]


def _on_the_surface(
    posterior: Posterior, request: PricingRequest, settings: PricingSettings, most: int | None
) -> Valuation:
    surface, rows, options = posterior.surface, request.rows, request.options
    assert surface is not None
    ahead = RiskNeutral(posterior, np.unique(rows), options.days.max(), settings)
    ahead.method = choose_method(posterior, settings.method, ahead.measure)
    ahead.notices += request.notices
    most = min(most or _MOST_PRICES // len(rows), _MOST_SURFACES // len(np.unique(rows)))
    count = min(max(most, _FEWEST_DRAWS), _MOST_SIMULATED_DRAWS)
    draws, values, point = posterior.evaluate(
        lambda some: surface.time_values(some, rows, options, settings, posterior.stretch),
        count if settings.draws is None else settings.draws,
    )
    no_error = np.zeros(len(rows))
    return Valuation(draws, values, point[0], no_error, ahead.description, ahead.provenance(draws))


def choose_method(posterior: Posterior, method: str, measure: Measure) -> str:
    """Check a way of pricing, or find the first that applies."""
    method = posterior.defaults.method or method if method == "auto" else method
    applies = {
        "fourier": posterior.is_affine(measure),
        "mc": posterior.spec.has_exponential_moments,
        "fhs": True,
    }
    if check_choice("method", method, ("auto", *applies)) == "auto":
        return next(name for name, usable in applies.items() if usable)
    if method != "fhs":
        methods.shock_method(posterior, "mc")
    if not applies["mc"] and method != "fhs":
        raise InputError(
            "Student-t errors give a call an infinite price, since they have no moment-generating "
            "function. Use method='fhs', or errors='normal'."
        )
    if not applies[method]:
        raise InputError(
            f"{posterior.spec.title} is not affine under {methods.MEASURES[measure]}, so it has "
            "no Fourier prices. Use method='mc' or 'fhs', or else HestonNandi, "
            "InverseGaussianGARCH, ARV or GARV, with their own errors and no power, AR term, "
            "regressors or events."
        )
    return method


class Pricer(RiskNeutral):
    """Values each option of a request from the close of its row.

    If a life begins or ends within a day, the model runs through every day that it touches. Its log
    return is then scaled by c, where c^2 is the share of its expected variance within the life. To
    first order in one day's variance, the time value at the log strike k is then that at k / c,
    times the factor c exp((k - k / c) / 2).
    """

    def __init__(
        self, posterior: Posterior, request: PricingRequest, settings: PricingSettings
    ) -> None:
        self.request, self.days = request, request.options.days
        self.rows, self._origins = np.unique(request.rows, return_inverse=True)
        super().__init__(posterior, self.rows, self.days.max(), settings)
        self.notices = [*request.notices, *self.notices]
        self.method = choose_method(posterior, settings.method, self.measure)
        self.scales = c = _return_scales(self.posterior, request.rows, request.options)
        k = request.options.log_strike
        self._log_strike = np.where(c == 1, k, (k / c).clip(-_FARTHEST, _FARTHEST))
        self._factors = c * np.exp((k - self._log_strike) / 2)
        self._groups = self._grouped()
        self._order = np.argsort(np.concatenate(self._groups))

    def quoted(self, loss: str) -> tuple[Array, Array]:
        """Give the quotes as time values on whole days, and what turns an error into the loss."""
        options, quotes = self.request.options, self.request.quotes
        time_values = options.time_value(as_european(quotes)["mid"].to_numpy())
        scales = options.money(1 / loss_units(quotes, loss))
        return time_values / self._factors, scales * self._factors

    def states(self, values: Array) -> Array:
        return self.posterior.states(values, self.rows)

    def inversion(
        self, tolerance: float = fourier.TOLERANCE, most_panels: int = fourier.MOST_PANELS
    ) -> fourier.Inversion:
        dynamics, options = self.posterior.dynamics, (self._origins, self.days, self._log_strike)
        return fourier.Inversion(dynamics, self.measure, options, tolerance, most_panels)

    def by_inversion(self, count: int) -> Valuation:
        inversion = self.inversion()
        draws, values, point = self.posterior.evaluate(
            lambda some: inversion.time_values(some.values, self.states(some.values)), count
        )
        return self._valuation(draws, values, point[0], np.zeros(len(self.days)))

    def by_simulation(self, draws: Draws, main: Simulation) -> Valuation:
        """Correct the draws' ``run_of``, with the point estimate as a control variate.

        Draws share their paths, and so their error. The point estimate has nearly the same error
        on those paths, and a far longer run of it, which starts with them, measures that error.
        """
        self.paths, self.capped_share, main = main.paths, main.capped_share, self._in_order(main)
        values = np.maximum(main.values, 0)
        if not draws.is_posterior:
            return self._valuation(draws, values, values[0], main.mc_error)
        short, long = (
            self.simulate(self.paths_for(self.posterior.point, times * main.paths))
            for times in (1, TIMES_MORE_FOR_A_POINT)
        )
        shared, point = 1 / TIMES_MORE_FOR_A_POINT, np.maximum(long.values[0], 0)
        error = np.hypot(
            payoffs.standard_error(main.blocks - (1 - shared) * short.blocks),
            long.mc_error * np.sqrt(1 - shared),
        )
        corrected = values + point - np.maximum(short.values, 0)
        corrected = corrected.clip(0, np.exp(np.minimum(self._log_strike, 0)))
        return self._valuation(draws, corrected, point, error)

    def _valuation(self, draws: Draws, values: Array, point: Array, error: Array) -> Valuation:
        values, point, error = (x * self._factors for x in (values, point, error))
        return Valuation(draws, values, point, error, self.description, self.provenance(draws))

    def _grouped(self) -> list[Array]:
        """Group the options that one set of paths serves: by origin and, if it matters, carry."""
        numbers = np.unique(np.c_[self._origins, self._carries], axis=0, return_inverse=True)[1]
        return [np.flatnonzero(numbers == i) for i in range(numbers.max() + 1)]

    @property
    def _carries(self) -> Array:
        if self.measure in self.posterior.spec.measures_that_see_the_rate:
            return self.request.options.carry
        return np.zeros(len(self._origins))

    def paths_for(
        self, draws: Draws, paths: int, groups: Sequence[Array] = ()
    ) -> SimulationRequest:
        """Ask for the paths of each group of options, at its maturities."""
        groups = groups or self._groups
        firsts = [group[0] for group in groups]
        # Sobol paths alone depend on the horizon.
        days = self.days if self.settings.sobol else self.days[np.concatenate(groups)]
        return SimulationRequest(
            draws=draws,
            rows=self.request.rows[firsts],
            rates=self._carries[firsts],
            days=days.max(),
            recorded_days=[np.unique(self.days[group]) for group in groups],
            paths=paths,
            tracks=["log_growth"],
            measure=self.measure,
            method=self.method,
            seed=self.seed,
            sobol=self.settings.sobol,
            limits=self.limits,
        )

    def run_of(self, draws: Draws, paths: int, groups: Sequence[Array] = ()) -> Run:
        """Set up the simulation of time values on whole days, group after group."""
        groups, days, log_strike = groups or self._groups, self.days, self._log_strike

        def reduce(batch: Batch) -> Reduced:
            group, (_, draws, _, paths) = groups[batch.origin], batch.tracks.shape
            blocks = np.empty((draws, len(group), paths // batch.lanes))
            for slot, maturity in enumerate(np.unique(days[group])):
                due, log_growth = days[group] == maturity, batch.tracks[0, :, slot]
                blocks[:, due] = payoffs.time_values(log_growth, log_strike[group[due]])
            return Reduced.mean_of(blocks)

        def narrowed(items: Array) -> Run:
            masks = np.split(items, np.cumsum([len(group) for group in groups])[:-1])
            kept = [group[mask] for group, mask in zip(groups, masks, strict=True) if mask.any()]
            return self.run_of(draws, paths, kept)

        return Run(self.posterior, self.paths_for(draws, paths, groups), reduce, narrowed)

    def simulate(self, request: SimulationRequest) -> Simulation:
        """Give the options' time values on whole days, on the paths of such a request."""
        run = self.run_of(request.draws, request.paths)
        return self._in_order(run._replace(request=request).simulate())

    def on_own_clock(self, values: Array) -> Array:
        """Turn the values of a run into the options' time values."""
        return values[:, self._order] * self._factors

    def _in_order(self, found: Simulation) -> Simulation:
        return replace(found, values=found.values[:, self._order], blocks=found.blocks[self._order])


def _return_scales(posterior: Posterior, rows: IntArray, options: Contracts) -> Array:
    """Give each option's c, by the point estimate's forecast, in which an event day weighs more."""
    scales, point = np.ones(len(rows)), replace(posterior.physical, sampled=None)
    for row in np.unique(rows[options.days_left != options.days]):
        own = rows == row
        days, begins, left = options.days[own], options.elapsed[own], options.days_left[own]
        # The mean may be infinite, and only the shape of the path of variance matters here.
        ahead = variance_forecast(
            point, row, days.max(), of_paths=median_of_paths, paths=_PATHS_FOR_A_SCALE
        )
        totals = np.cumsum([0, *ahead.point])
        start, end = np.interp([begins, begins + left], range(len(totals)), totals)
        scales[own] = np.sqrt((end - start) / totals[days])
    return scales
