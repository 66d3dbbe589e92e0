"""The simulation driver, which sets up all random numbers, residual pools, caps and batches."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from bayesvol._limits import MOST_SIMULATED_DAYS, check_memory, check_size, check_work
from bayesvol._messages import InputError, check_count, check_switch
from bayesvol._typing import Array, IntArray, Real
from bayesvol.engine.compiling import njit
from bayesvol.engine.dynamics import Measure
from bayesvol.engine.future import term_paths
from bayesvol.engine.random_numbers import BLOCK, RandomNumbers
from bayesvol.engine.simulator import Simulator
from bayesvol.engine.threads import batches, thread_map
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.pricing.payoffs import standard_error

_CAP_VOLATILITY = 5.0  # or this many times the starting volatility, if that is higher
_DRAWS_PER_BATCH = 8
_NUMBERS_PER_BATCH = 2**21
_FEWEST_BLOCKS = 8  # to estimate the Monte Carlo error from
_SHORT_BLOCK = 64
_DRAWS_FOR_INDEPENDENT_PATHS = 1000
_SAMPLES_PER_BATCH = 64
_KNOTS = 16

Limits: TypeAlias = tuple[float, float]  # the floor and the cap on simulated variance
SimulationCache: TypeAlias = dict[tuple[object, ...], RandomNumbers]  # for an optimiser to reuse
# Weights become whole numbers of places. With four places a day, rounding adds 1% to the
# bootstrap's variance.
_PLACES_PER_DAY = 4
_TAIL, _FEWEST_IN_A_TAIL = 0.05, 20
_HEAVIEST = 1 / 3  # theta times the mean excess, up to which the kurtosis is finite, as assumed


def variance_limits(posterior: Posterior, rows: IntArray | None) -> Limits:
    """Give the floor and the cap for paths that start after ``rows``, or run through the sample."""
    if rows is None:  # those may come from the wildest of priors
        return limits_around(posterior, posterior.constants["deviation"] ** 2)
    start = posterior.variances(posterior.point.values, rows)
    require_positive(start)
    floors, caps = limits_around(posterior, start)
    return float(floors.min()), float(caps.max())


def require_positive(variances: Array) -> None:
    """Refuse to look ahead from a variance that a negative intercept has taken below zero."""
    if (variances <= 0).any():
        raise InputError(
            "The next day's variance is not positive, as a negative intercept or regressor allows "
            "beyond the sample. Use fewer terms, or fix the intercept at zero."
        )


def limits_around(posterior: Posterior, start: Real) -> tuple[Real, Real]:
    """Give the floor and the cap for paths that start at each of these variances."""
    highest = np.maximum(start, 1 / posterior.annualised(1.0) ** 2)
    return 1e-6 * abs(start), _CAP_VOLATILITY**2 * highest


def residual_pools(posterior: Posterior, draws: Draws, rows: Sequence[int], seed: int) -> Array:
    """Give ``pools[draw, shock, place]``: each draw's own residuals, with its own weights."""

    def pool(row: int) -> Array:
        rng, values = pool_stream(posterior, draws, row, seed), draws.values[row]
        made = make_pool(posterior.residuals(values), rng, posterior.has_open_tails)
        return posterior.dynamics.standardised(posterior.dynamics.layout.name_values(values), made)

    return np.stack([pool(row) for row in rows])


def pool_stream(
    posterior: Posterior, draws: Draws, row: int, seed: int
) -> np.random.Generator | None:
    """Give the random numbers that reweight a draw's residuals. A point estimate has none."""
    seed = seed if posterior.defaults.pool_seed is None else posterior.defaults.pool_seed
    return np.random.default_rng([seed, *draws.identity(row), 1]) if draws.is_posterior else None


def last_places(days: int, streams: Sequence[np.random.Generator | None]) -> Array:
    """Give ``ends[pool, day]``: the place, a whole float, at which each of the sorted days ends."""
    weights = np.ones((len(streams), days))
    for own, rng in zip(weights, streams, strict=True):
        if rng is not None:
            rng.standard_exponential(out=own)
    _round_sums(weights)
    return weights


@njit(nogil=True, error_model="numpy")
def _round_sums(weights: Array) -> None:
    for own in weights:
        total = 0.0
        for day in range(len(own)):
            own[day] = total = total + own[day]
        for day in range(len(own)):
            own[day] = np.rint(own[day] / total * (len(own) * _PLACES_PER_DAY))


def make_pool(residuals: Array, rng: np.random.Generator | None, beyond: bool = False) -> Array:
    """Turn ``residuals[shock, day]`` into ``pool[shock, place]``, which is not yet standardised.

    Days are sorted by their first shock, so that one place means nearly the same in every draw's
    pool, and mirrored places are antithetic. With ``rng``, a Bayesian bootstrap reweights the
    days, which carries the uncertainty about their law into the posterior. That cannot reach
    past the worst day seen, unless the first shock's tails go ``beyond`` it.
    """
    days = residuals.shape[1]
    ends, ordered = last_places(days, [rng])[0].astype(int), residuals[:, np.argsort(residuals[0])]
    pool = np.repeat(ordered, np.diff(ends, prepend=0), axis=1)
    if beyond and rng is not None and (count := int(days * _TAIL)) >= _FEWEST_IN_A_TAIL:
        z, left, right = ordered[0], ends[count - 1], ends[-count - 1]
        pool[0, :left] = z[count] - _pareto(z[count] - z[:count], left, rng)[::-1]
        pool[0, right:] = z[-count - 1] + _pareto(z[-count:] - z[-count - 1], ends[-1] - right, rng)
    return pool


def _pareto(excesses: Array, places: int, rng: np.random.Generator) -> Array:
    """Give rising quantiles of a generalised Pareto law that is drawn from its posterior.

    Given theta, the shape over the scale, log(1 + theta x) is exponential. So only theta needs a
    grid (Zhang and Stephens 2009), on which its prior is flat.
    """
    if not excesses.max() > 0:
        return np.zeros(places)
    thetas = np.linspace(-0.99 / excesses.max(), _HEAVIEST / excesses.mean(), 64)
    totals = np.log1p(thetas[:, None] * excesses).sum(axis=1)
    density = len(excesses) * np.log(thetas / totals) - totals
    at = np.argmax(density + rng.gumbel(size=len(thetas)))
    shape = totals[at] / rng.gamma(len(excesses))
    return np.expm1(-shape * np.log1p(-(np.arange(places) + 0.5) / places)) / thetas[at]


def standardised_residuals(posterior: Posterior, values: Array) -> Array:
    """Give one draw's ``residuals[shock, day]`` in the order of their days, with no weights."""
    dynamics = posterior.dynamics
    return dynamics.standardised(dynamics.layout.name_values(values), posterior.residuals(values))


@dataclass(frozen=True, kw_only=True)
class SimulationRequest:
    """What to simulate. An *origin* is the close of one of ``rows``, with one of ``rates``.

    If random numbers are ``shared``, every draw meets the same ``paths`` from every origin.
    Otherwise there is one origin, and ``paths`` independent paths are spread over draws that are
    picked at random. Without ``rows``, each draw lives the sample's own days ``paths`` times.
    """

    draws: Draws
    rows: IntArray | None
    days: int
    paths: int
    tracks: Sequence[str]  # the series to record, as ``Simulator.run`` names them
    method: str  # "mc" or "fhs"
    seed: int
    measure: Measure = "physical"
    shared: bool = True
    sobol: bool = False
    rates: Array | None = None  # yearly, for shared paths; by default those of the data
    recorded_days: Sequence[Array] | None = None  # of shared paths, by origin; by default all
    starts: Array | None = None  # [draw, origin, state] of shared paths; by default the filter's
    limits: Limits | None = None  # by default they follow from the variance at the origins
    interpolate: bool = False  # a few starts stand for all origins, as one state allows
    short_blocks: bool = False  # few paths are not raised to eight blocks of the full size
    plain_residuals: bool = False  # paths through the sample resample its days as they came
    batch_size: int = _DRAWS_PER_BATCH
    cache: SimulationCache | None = None
    pools: Callable[[slice], Array] | None = None  # those of some draws, if they are at hand


class Batch(NamedTuple):
    """The ``tracks[track, draw, recorded day, path]`` of some draws from one origin."""

    tracks: Array
    origin: int
    lanes: int  # the paths in each independent block
    places: slice = slice(None)  # where independent paths lie among all the request's
    draws: slice = slice(None)  # where the draws of shared paths lie among the request's


class Reduced(NamedTuple):
    """``values[draw, item]``, and the same from each block of paths: ``[draw, item, block]``."""

    values: Array
    blocks: Array

    @classmethod
    def mean_of(cls, blocks: Array) -> "Reduced":
        return cls(blocks.mean(axis=-1), blocks)


@dataclass(frozen=True)
class Simulation:
    """``values[draw, item]``, origin after origin, and their mean over draws ``[item, block]``."""

    values: Array
    blocks: Array
    capped: Array  # [draw, origin]: the share of paths that met the cap
    paths: int
    limits: Limits

    @property
    def capped_share(self) -> float:
        return float(self.capped.mean())

    @property
    def mc_error(self) -> Array:
        """The Monte Carlo error of each item's mean over draws."""
        return standard_error(self.blocks)


Reduce: TypeAlias = Callable[[Batch], Reduced]


class _Totals(NamedTuple):
    """What is kept of some draws: their values and capped shares, and the sum of their blocks."""

    values: Array
    blocks: Array
    capped: Array

    @classmethod
    def of(cls, reduced: Reduced, capped: Array) -> "_Totals":
        return cls(reduced.values, reduced.blocks.sum(axis=0), capped)


def checked(request: SimulationRequest) -> SimulationRequest:
    """Refuse a request that is ill-formed, or too much work."""
    seed, paths = check_count("seed", request.seed, least=0), check_size("paths", request.paths)
    if request.shared:
        check_switch("sobol", request.sobol)
        work = int(request.days) * paths * len(request.draws)
        check_work("days times paths times draws", work, MOST_SIMULATED_DAYS)
        check_memory(paths=paths)
    return replace(request, seed=seed, paths=paths)


def simulate(posterior: Posterior, request: SimulationRequest, reduce: Reduce) -> Simulation:
    """Simulate a few draws at a time, and keep only what ``reduce`` makes of each batch.

    So memory stays flat in the draws. ``reduce`` may be called from several threads.
    """
    request = checked(request)
    paths, limits = request.paths, request.limits or variance_limits(posterior, request.rows)
    if request.shared:
        numbers = _shared_numbers(posterior, request)
        paths = numbers.paths
        parts = _SharedPaths(posterior, request, reduce, numbers, limits).run()
    else:
        parts = _independent_paths(posterior, request, reduce, limits)
    values, blocks, capped = [], np.zeros(()), []
    for part in parts:
        values.append(part.values)
        capped.append(part.capped)
        blocks = blocks + part.blocks
    stacked = np.concatenate(values)
    return Simulation(stacked, blocks / len(stacked), np.vstack(capped), paths, limits)


def _pool_size(posterior: Posterior, request: SimulationRequest) -> int | None:
    if request.method != "fhs":
        return None
    return request.days if request.plain_residuals else posterior.residual_days * _PLACES_PER_DAY


def _shared_numbers(posterior: Posterior, request: SimulationRequest) -> RandomNumbers:
    days, paths = int(request.days), request.paths
    lanes = _SHORT_BLOCK if request.short_blocks and paths < _FEWEST_BLOCKS * BLOCK else BLOCK
    numbers = RandomNumbers(
        request.seed,
        days=days,
        paths=max(paths, _FEWEST_BLOCKS * lanes),
        width=posterior.dynamics.layout.noises,
        pool_size=_pool_size(posterior, request),
        sobol=request.sobol,
        lanes=lanes,
    )
    if request.cache is not None:
        key = request.seed, request.sobol, days, numbers.paths, lanes, numbers.pool_size
        numbers = request.cache.setdefault(key, numbers)
    has_several_closes = request.rows is not None and np.ptp(request.rows) > 0
    if request.cache is not None or len(request.draws) > 1 or has_several_closes:
        numbers.keep()
    return numbers


class _SharedPaths:
    """Runs every draw from every origin on the same random numbers."""

    def __init__(
        self,
        posterior: Posterior,
        request: SimulationRequest,
        reduce: Reduce,
        numbers: RandomNumbers,
        limits: Limits,
    ) -> None:
        assert request.rows is not None, "paths through the sample are independent"
        self._posterior, self._request, self._reduce = posterior, request, reduce
        self._numbers, self._limits, self._rows = numbers, limits, request.rows
        self._rates = posterior.rates(self._rows) if request.rates is None else request.rates
        self._days = request.recorded_days or [np.arange(request.days) + 1] * len(self._rows)
        self._starts, states = request.starts, len(posterior.dynamics.layout.states)
        is_small = len(request.draws) * len(self._rows) * states <= _NUMBERS_PER_BATCH
        if self._starts is None and is_small:  # a batch would not fill the filter's lanes
            self._starts = posterior.states(request.draws.values, self._rows)
        # Building a future is costly. A lone one is kept, and many would fill the memory.
        is_lone = len(self._rows) == 1 or (request.interpolate and np.ptp(self._rates) == 0)
        self._only_simulator = self._simulator(0) if is_lone else None

    def run(self) -> Iterator[_Totals]:
        request, numbers = self._request, self._numbers
        records = len(request.tracks) * max(map(len, self._days))
        if records >= numbers.days:  # whole paths
            check_memory(records / numbers.days, days=numbers.days, paths=numbers.paths)
        if request.interpolate:
            records *= _KNOTS
        size = min(max(_NUMBERS_PER_BATCH // (records * numbers.paths), 1), request.batch_size)
        return thread_map(self._one_batch, batches(len(request.draws), size))

    def _simulator(self, origin: int) -> Simulator:
        posterior, request = self._posterior, self._request
        future = posterior.future(self._rows[origin], self._numbers.days, self._rates[origin])
        return Simulator(posterior.dynamics, request.measure, self._numbers, future, self._limits)

    def _pools(self, part: slice) -> Array | None:
        request = self._request
        if request.method != "fhs":
            return None
        if request.pools is not None:
            return request.pools(part)
        rows = range(part.start, part.stop)
        return residual_pools(self._posterior, request.draws, rows, request.seed)

    def _run(
        self, origin: int, values: Array, starts: Array, pools: Array | None, part: slice = slice(0)
    ) -> tuple[Reduced, Array]:
        """Simulate and reduce, and give each draw's capped share too."""
        simulator = self._only_simulator or self._simulator(origin)
        paths = simulator.run(values, starts, self._days[origin], self._request.tracks, pools)
        batch = Batch(paths.tracks, origin, self._numbers.lanes, draws=part)
        return self._reduce(batch), paths.capped_share

    def _one_batch(self, part: slice) -> _Totals:
        values, pools = self._request.draws.values[part], self._pools(part)
        given, origins = self._starts, range(len(self._rows))
        states = self._posterior.states(values, self._rows) if given is None else given[part]
        if self._request.interpolate:
            blocks, capped = self._interpolated(values, states[..., 0], pools)
            return _Totals.of(Reduced.mean_of(blocks), capped)

        def one_origin(origin: int) -> _Totals:
            reduced, capped = self._run(origin, values, states[:, origin], pools, part)
            return _Totals.of(reduced, capped)

        # Threads go to the origins or to the slabs of paths, whichever are more.
        has_many = len(origins) > len(self._numbers.slabs)
        found = thread_map(one_origin, origins) if has_many else map(one_origin, origins)
        own_values, own_blocks, shares = zip(*found, strict=True)
        return _Totals(np.hstack(own_values), np.vstack(own_blocks), np.column_stack(shares))

    def _interpolated(
        self, values: Array, states: Array, pools: Array | None
    ) -> tuple[Array, Array]:
        """Give one item an origin, as ``blocks[draw, origin, block]``, and the capped shares."""
        if self._only_simulator and pools is None and states.shape[1] <= _KNOTS:  # all in one run
            each = values.repeat(states.shape[1], axis=0)
            reduced, shares = self._run(0, each, states.reshape(-1, 1), None)
            return reduced.blocks.reshape(*states.shape, -1), shares.reshape(states.shape)
        blocks, capped = np.empty((*states.shape, self._numbers.blocks)), np.empty(states.shape)
        for rate, draw in itertools.product(np.unique(self._rates), range(len(values))):
            origins = np.flatnonzero(self._rates == rate)
            knots = starts = states[draw, origins]
            if len(starts) > _KNOTS and 0 < starts.min() < starts.max():
                knots = np.geomspace(starts.min(), starts.max(), _KNOTS)
            by_knot, shares = np.empty((len(knots), blocks.shape[2])), np.empty(len(knots))
            for part in batches(len(knots), _KNOTS):
                same = np.full(len(knots[part]), draw)
                pool = None if pools is None else pools[same]
                reduced, shares[part] = self._run(origins[0], values[same], knots[part, None], pool)
                by_knot[part] = reduced.blocks[:, 0]
            if knots is not starts:
                by_knot = scipy.interpolate.CubicSpline(np.log(knots), by_knot)(np.log(starts))
                shares = np.interp(starts, knots, shares)
            blocks[draw, origins], capped[draw, origins] = by_knot, shares
        return blocks, capped


class _Stream(NamedTuple):
    """A draw's own random numbers, and the places of its paths among all."""

    draw: int
    seed: tuple[int, ...]
    places: slice


def _streams(request: SimulationRequest) -> list[_Stream]:
    draws, seed, paths = request.draws, request.seed, request.paths
    if request.rows is None:
        each = enumerate(batches(len(draws) * paths, paths))
        return [_Stream(draw, (seed, *draws.identity(draw)), places) for draw, places in each]
    order = np.random.default_rng(seed).permutation(len(draws))
    picked = order[: min(paths, _DRAWS_FOR_INDEPENDENT_PATHS)]
    return [_Stream(draw, (seed, i), slice(i, paths, len(picked))) for i, draw in enumerate(picked)]


def _independent_paths(
    posterior: Posterior, request: SimulationRequest, reduce: Reduce, limits: Limits
) -> Iterator[_Totals]:
    """Run each draw on random numbers of its own."""
    dynamics, streams, size = posterior.dynamics, _streams(request), _pool_size(posterior, request)
    if request.rows is None:
        rows, future, batch_size = np.array([-1]), posterior.sample_future, _SAMPLES_PER_BATCH
    else:
        rows, batch_size = request.rows, len(streams)
        future = posterior.future(rows[0], request.days, posterior.rates(rows)[0])
    days, width = np.arange(request.days) + 1, dynamics.layout.noises
    total = streams[-1].places.stop
    for part in batches(len(streams), batch_size):
        values = request.draws.values[[stream.draw for stream in streams[part]]]
        starts = posterior.states(values, rows)[:, 0]
        sums, responses = term_paths(dynamics, values, starts, future, limits)
        for i, (draw, seed, places) in enumerate(streams[part]):
            count, one, pools = len(range(total)[places]), slice(i, i + 1), None
            numbers = RandomNumbers(
                seed, days=request.days, paths=count, width=width, pool_size=size, paired=False
            )
            if size and request.plain_residuals:
                pools = standardised_residuals(posterior, values[i])[None]
            elif size:
                pools = residual_pools(posterior, request.draws, [draw], request.seed)
            paths = Simulator(dynamics, request.measure, numbers, future, limits).run(
                values[one], starts[one], days, request.tracks, pools, (sums[one], responses[one])
            )
            reduced = reduce(Batch(paths.tracks[..., :count], 0, 1, places))
            yield _Totals.of(reduced, paths.capped_share * count * len(streams) / total)
