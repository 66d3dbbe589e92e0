"""Pricing parameters from one day's quotes, as in Barone-Adesi, Engle and Mancini (2008)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesvol._limits import check_memory, check_size
from bayesvol._messages import InputError, check_choice, plural
from bayesvol._typing import Array
from bayesvol.calibration import estimate
from bayesvol.calibration.estimate import FACTOR, CalibrationEstimate, PricingParameters, Setup
from bayesvol.calibration.fitting import LeastSquares
from bayesvol.estimation.dependence import cell_weights
from bayesvol.options.chain import OptionChain
from bayesvol.options.pricer import PATHS_PER_DRAW, TIMES_MORE_FOR_A_POINT, Pricer
from bayesvol.options.requests import PricingRequest, of_chain
from bayesvol.posterior import simulation
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.pricing import fourier


class _Effort(NamedTuple):
    """Pricings of the chain for each start and for each draw, and the gains at which they stop."""

    start_budget: int
    start_tolerance: float
    draw_budget: int
    draw_tolerance: float


_FOURIER_EFFORT, _SIMULATED_EFFORT = _Effort(2000, 1e-5, 400, 1e-4), _Effort(400, 1e-3, 200, 1e-2)
_DRAWS, _POLISH = 200, 80
_GRID_TOLERANCE, _MOST_PANELS = 1e-8, 80
_SPARE_STARTS = 7
_NUDGE, _MOST_ELASTICITY = 1e-8, 1000.0  # of a filtered variance to the parameters


def calibrate(
    historical: Posterior,
    chain: OptionChain,
    *,
    free: str | Sequence[str] | None = None,
    loss: str = "dollar",
    variance: str = "free",
    method: str = "auto",
    starts: int = 4,
    paths: int | None = None,
    sobol: bool = False,
    draws: int | None = None,
    seed: int = 0,
) -> CalibrationEstimate:
    """Minimise the loss, as ``Result.calibrate`` describes."""
    request = of_chain(historical, chain)
    starts, count = check_size("starts", starts), _DRAWS if draws is None else draws
    count = check_size("draws", count, least=2)
    check_memory(3 * len(request.rows), draws=count)
    names, held, measure = estimate.for_quotes_alone(historical, free)
    if check_choice("variance", variance, ("free", "historical", "pricing")) == "free":
        names.append(FACTOR)
    if variance == "pricing":
        historical.require_data("variance='pricing'")
    if len(request.rows) <= len(names):
        raise InputError(
            f"{plural(len(request.rows), 'quote')} cannot tell {len(names)} parameters. Pass more "
            "quotes, or name fewer with free=."
        )
    row = int(request.rows.max())
    setup = Setup("day", names, "", measure, seed, held, variance=variance, loss=loss, row=row)
    setup = _with_method(historical, setup, method, paths, sobol)
    pricing = PricingParameters(historical, setup)
    settings = PricingSettings(method=setup.method, sobol=sobol, seed=seed)
    pricer = Pricer(pricing.posterior, request, settings)
    errors = _ChainErrors(pricer, setup)
    problem, is_exact = LeastSquares(pricing, errors), setup.method == "fourier"
    effort = _FOURIER_EFFORT if is_exact else _SIMULATED_EFFORT
    # An affine filter divides by the variance, which gives the loss many local minima.
    spare = _SPARE_STARTS if is_exact and variance == "pricing" else 0
    guesses = _starts(problem, pricer.posterior.physical, request, starts + spare, seed)
    guesses = problem.promising(guesses, starts) if spare else guesses
    best = problem.best(guesses, effort.start_budget, effort.start_tolerance)
    if not is_exact:
        # The optimum has absorbed the noise of its paths. A long run measures that, to take it out.
        errors.correct(pricing.values(problem.point(best)))
        best = problem.best([best.u], _POLISH, effort.start_tolerance, best)
        change = errors.correct(pricing.values(problem.point(best)))
        best = replace(best, errors=best.errors + change)
    notices = pricer.notices + problem.warnings(best, "Raise starts, or name fewer with free=.")
    point = problem.point(best)
    found = CalibrationEstimate(setup, chain, point, best.rmse, best.converged, notices)
    if draws is None and historical.sampled is None:
        return found
    paired = historical.draws.spread(1, count)
    errors.resample(paired)
    roots = np.sqrt(cell_weights(request.quotes, count, seed))
    drawn, unfinished = problem.redraw(
        best, paired.values, roots, 0 * roots, effort.draw_budget, effort.draw_tolerance
    )
    return replace(found, sampled=drawn, sampler_notices=unfinished)


def _with_method(
    historical: Posterior, setup: Setup, method: str, paths: int | None, sobol: bool
) -> Setup:
    chosen = estimate.pricing_method(historical, setup, method)
    if chosen == "fourier" and (paths is not None or sobol):
        raise InputError("Fourier prices use no paths. Leave out paths= and sobol=.")
    usual = None if chosen == "fourier" else PATHS_PER_DRAW
    return replace(setup, method=chosen, paths=usual if paths is None else paths, sobol=sobol)


class _ChainErrors:
    """The errors of the chain for any values, always on the same paths."""

    def __init__(self, pricer: Pricer, setup: Setup) -> None:
        self._pricer, self._method, point = pricer, setup.method, pricer.posterior.physical.point
        self._quoted, self._scales = pricer.quoted(setup.loss)
        self._offset, self._refilters = np.zeros(len(self._quoted)), setup.variance == "pricing"
        if setup.paths is None:
            self._inversion = pricer.inversion(_GRID_TOLERANCE, _MOST_PANELS)
        else:
            self._request = replace(pricer.paths_for(point, setup.paths), cache={})
        self.resample(point)

    def resample(self, historical: Draws) -> None:
        """From now on take the residuals of these draws."""
        if self._method == "fhs":
            physical, rows = self._pricer.posterior.physical, range(len(historical))
            self._pools = simulation.residual_pools(physical, historical, rows, 0)

    def correct(self, values: Array) -> Array:
        """From now on add what far more paths would give at these values. Give the change."""
        before, short = self._offset, self._simulated(values, None)
        request = self._pricer.paths_for(Draws.points(values), short.paths * TIMES_MORE_FOR_A_POINT)
        self._offset = np.maximum(self._pricer.simulate(request).values[0], 0) - short.values[0]
        return (self._offset - before) * self._scales

    def __call__(self, values: Array, draws: Array | None) -> Array:
        is_exact = self._method == "fourier"
        found = self._exact(values) if is_exact else self._simulated(values, draws).values
        if self._refilters:
            found = np.where(self._is_chaotic(values), np.inf, found)
        return (found + self._offset - self._quoted) * self._scales

    def _is_chaotic(self, values: Array) -> Array:
        """Tell where the filter magnifies errors, so that its last variance fits only by luck."""
        posterior, last = self._pricer.posterior, self._pricer.rows[-1:]
        own, nudged = (posterior.variances(values * x, last) for x in (1, 1 - _NUDGE))
        return np.asarray(np.abs(nudged / own - 1) > _NUDGE * _MOST_ELASTICITY)

    def _exact(self, values: Array) -> Array:
        if self._inversion.panels > _MOST_PANELS / 2:  # a wild trial made it so fine
            self._inversion = self._pricer.inversion(_GRID_TOLERANCE, _MOST_PANELS)
        try:
            return self._inversion.time_values(values, self._pricer.states(values))
        except fourier.NoIntegralError:
            if len(values) == 1:
                return np.full((1, len(self._quoted)), np.inf)
            return np.vstack([self._exact(half) for half in np.array_split(values, 2)])

    def _simulated(self, values: Array, draws: Array | None) -> simulation.Simulation:
        picks = np.zeros(len(values), int) if draws is None else draws
        request = replace(
            self._request,
            draws=Draws.points(values),
            pools=lambda part: self._pools[picks[part]],
            batch_size=min(-(-len(values) // 2), self._request.batch_size),  # work for two threads
        )
        return self._pricer.simulate(request)


def _starts(
    problem: LeastSquares, physical: Posterior, request: PricingRequest, count: int, seed: int
) -> list[Array]:
    """Start from the historical estimate, then the model's guesses, then random mixes of those."""
    space, quotes = problem.box.space, request.quotes
    nearest = quotes[quotes["days"] == quotes["days"].min()].nlargest(2, "vega")
    model = physical.annualised(physical.variances(physical.point.values, request.rows[:1]))
    factor = float((nearest["implied_vol"].mean() / model[0, 0]) ** 2)
    guesses = [dict(zip(space.free, guess, strict=True)) for guess in space.guesses()]
    found = [problem.coordinates(one, factor) for one in (problem.start, *guesses)]
    mixes = np.random.default_rng(seed).dirichlet(np.full(len(found), 0.5), (count, len(found[0])))
    return [*found, *np.einsum("cks,sk->ck", mixes, found)][:count]
