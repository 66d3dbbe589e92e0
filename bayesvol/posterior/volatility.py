"""Volatility in the past and to come, and simulated paths."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import xarray as xr

from bayesvol._messages import InputError, check_choice, check_count, warn
from bayesvol._typing import Array
from bayesvol.engine.dynamics import Measure
from bayesvol.engine.future import expected_path, term_paths
from bayesvol.engine.simulator import Simulator
from bayesvol.posterior import simulation
from bayesvol.posterior.basis import Basis
from bayesvol.posterior.draws import Draws
from bayesvol.posterior.outlook import look_ahead
from bayesvol.posterior.quantity import Quantity, interval
from bayesvol.pricing.payoffs import standard_error

_DRAWS_FOR_A_HISTORY = 1000
_DRAWS_FOR_PATHS = 1000
_DRAWS_FOR_A_SIMULATED_MEAN = 400
_PATHS_FOR_BANDS = 10_000
_PATHS_FOR_A_MEAN = 8_192
_NOISY = 0.02


class Volatility(Quantity):
    """Each day's volatility, as known the evening before. ``draws`` has chain, draw and date."""


class Forecast(Quantity):
    """The root of expected variance, annualised. ``draws`` has chain, draw and horizon."""

    def __init__(self, paths: Array, heading: str, *arguments: Any, **keywords: Any) -> None:
        self._paths, self._heading = paths, heading
        super().__init__(*arguments, **keywords)

    def _extras(self, prob: float) -> dict[str, Any]:
        lower, upper = interval(self._paths, prob)
        return {"path_lower": lower, "path_upper": upper} | self._after


def filtered(basis: Basis, dates: Any, draws: int | None) -> Volatility:
    """Filter the volatility, as ``Verbs.volatility`` describes."""
    basis.require_data("volatility()")
    rows = basis.rows("all" if dates is None else dates)

    def compute(some: Draws) -> Array:
        return basis.annualised(basis.variances(some.values, rows - 1))

    chosen, main, point = basis.both(compute, _DRAWS_FOR_A_HISTORY if draws is None else draws)
    return Volatility(
        f"Volatility of each {basis.period}'s return, annualised, as known at the previous close",
        chosen.label(main, "date", basis.index[rows].to_numpy()),
        point[0],
        period=basis.period,
    )


def forecast(
    basis: Basis,
    *,
    days: int,
    asof: Any,
    cumulative: bool,
    events: Any,
    tau: str,
    draws: int | None,
    paths: int | None,
    seed: int,
) -> Forecast:
    """Forecast the volatility, as ``Verbs.forecast`` describes."""
    days, row = check_count("days", days), basis.row(asof)
    if cumulative not in (True, False):
        raise InputError(f"cumulative must be True or False; got {cumulative!r}.")
    paths = paths if paths is None else check_count("paths", paths)
    basis, notices = look_ahead(basis, np.array([row]), days, events, tau)
    horizons, span = np.arange(1, days + 1), f"of each {basis.period} ahead"
    span = "up to each horizon" if cumulative else span
    has_mean = basis.model._spec.has_expected_variance
    if not has_mean and days > 1:
        notices.append(
            "Under Student-t errors this model's expected variance is infinite beyond tomorrow, so "
            "each draw gives the median of its paths. For a mean, use errors='normal' or 'ged'."
        )

    def volatility(variance: Array) -> Array:
        return basis.annualised(variance.cumsum(axis=-1) / horizons if cumulative else variance)

    def compute(some: Draws) -> tuple[Array, Array]:
        if (exact := _exact_variance(basis, some, row, days)) is not None:
            return volatility(exact), np.zeros(days)
        count = _PATHS_FOR_A_MEAN * (1 if some.is_posterior else 8) if paths is None else paths
        return _simulated(basis, some, row, days, count, seed, centre)

    def centre(variance: Array) -> tuple[Array, Array]:
        """Reduce ``variance[draw, block, lane, day]`` to a volatility, and to one a block."""
        if not has_mean:
            each = volatility(variance)
            return np.median(each, axis=(1, 2)), np.median(each, axis=2)
        blocks = volatility(variance.mean(axis=2)) ** 2
        level = np.sqrt(blocks.mean(axis=1))
        return level, blocks / (2 * level[:, None])  # the root, linearised at the mean

    if draws is None and _exact_variance(basis, basis.point, row, 1) is None:
        draws = _DRAWS_FOR_A_SIMULATED_MEAN
    chosen, (main, error), (point, _) = basis.both(compute, draws)
    (variance,), explosions = _predictive_paths(
        basis, row, days, _PATHS_FOR_BANDS, ["variance"], "physical", "mc", seed
    )
    kind = "cumulative " * bool(cumulative) + "median " * (not has_mean) + "forecast"
    outcomes = volatility(variance)
    notices += _doubts_on_a_mean(main.mean(axis=0), error, outcomes, basis.period)
    return Forecast(
        outcomes,
        f"{kind.capitalize()} from {basis.origin(row)}",
        f"{'Volatility forecast' if has_mean else 'Median volatility'}, annualised, {span}, "
        f"made at {basis.origin(row)}{simulation.HELD * basis.tau_is_held}",
        chosen.label(main, "horizon", horizons),
        point[0],
        period=basis.period,
        before={} if basis.training is None else {"origin": basis.index[row]},
        after={"mc_error": error},
        explosions=explosions,
        notices=notices,
    )


def _exact_variance(basis: Basis, draws: Draws, row: int, days: int) -> Array | None:
    """Give the expected ``variance[draw, day]``, if it follows a linear recursion."""
    if basis.dynamics.fed_terms and not basis.tau_is_held:
        return None
    rows = np.array([row])
    start, limits = basis.states(draws.values, rows)[:, 0], simulation.variance_limits(basis, rows)
    future = basis.future(row, days, basis.rates(rows)[0])
    found = expected_path(basis.dynamics, draws.values, start, future, limits)
    return None if found is None else found[0]


def _simulated(
    basis: Basis,
    draws: Draws,
    row: int,
    days: int,
    paths: int,
    seed: int,
    centre: Callable[[Array], tuple[Array, Array]],
) -> tuple[Array, Array]:
    """Give ``volatility[draw, day]``, and the Monte Carlo error of its mean over the draws."""
    rows = np.array([row])
    start, limits = basis.states(draws.values, rows)[:, 0], simulation.variance_limits(basis, rows)
    common = simulation.CommonPaths(basis, draws, method="mc", days=days, paths=paths, seed=seed)
    rate, noise = basis.rates(rows)[0], common.noise
    simulator = simulation.make_simulator(basis, "physical", noise, row, rate, limits)

    def one_batch(batch: slice, _: Array | None) -> tuple[Array, Array]:
        run = simulator.run(draws.values[batch], start[batch], np.arange(days) + 1, ["variance"])
        return centre(np.moveaxis(run.tracks[0].reshape(-1, days, noise.blocks, noise.lanes), 1, 3))

    levels, blocks = map(np.concatenate, zip(*common.map(one_batch, records=days), strict=True))
    return levels, standard_error(blocks.mean(axis=0).T)


def _doubts_on_a_mean(mean: Array, error: Array, paths: Array, period: str) -> list[str]:
    """Word the first horizon at which a simulated forecast rests on too few of its paths."""
    for is_doubtful, what, cure in (
        (
            (error > 1e-9 * mean) & (mean > 1.01 * np.quantile(paths, 0.95, axis=0)),
            "lies above 95% of paths, so a few extreme ones, and the cap on them, set it",
            "Read path_lower and path_upper, or use a shorter horizon.",
        ),
        (error > _NOISY * mean, f"has an mc_error of over {_NOISY:.0%} of it", "Raise paths=."),
    ):
        if is_doubtful.any():
            return [f"On {period} {is_doubtful.argmax() + 1} the forecast {what}. {cure}"]
    return []


def simulate(
    basis: Basis,
    *,
    days: int,
    paths: int,
    asof: Any,
    events: Any,
    tau: str,
    measure: str,
    method: str,
    seed: int | None,
) -> xr.Dataset:
    """Simulate returns and their volatility, as ``Verbs.simulate`` describes."""
    days, paths, row = check_count("days", days), check_count("paths", paths), basis.row(asof)
    rule = cast(Measure, check_choice("measure", measure, ("physical", *simulation.MEASURES)))
    check_choice("method", method, ("mc", "fhs"))
    seed = secrets.randbits(31) if seed is None else seed
    basis, notices = look_ahead(basis, np.array([row]), days, events, tau)
    others = basis.dynamics.layout.observables[1:]
    (log_growth, variance, *observed), explosions = _predictive_paths(
        basis, row, days, paths, ["log_growth", "variance", *others], rule, method, seed
    )
    warn(*notices, *explosions.notices())
    rate = basis.per_period(basis.rates(np.array([row])))
    returns = np.diff(log_growth, prepend=0) * basis.constants["scale"] + rate
    dims = ("path", "horizon")
    return xr.Dataset(
        {"returns": (dims, returns), "volatility": (dims, basis.annualised(variance))}
        | {name: (dims, one) for name, one in zip(others, observed, strict=True)},
        coords={"path": np.arange(paths), "horizon": np.arange(1, days + 1)},
        attrs={"measure": rule, "seed": seed, "capped_share": explosions.capped_share},
    )


def _predictive_paths(
    basis: Basis,
    row: int,
    days: int,
    paths: int,
    tracks: Sequence[str],
    measure: Measure,
    method: str,
    seed: int,
) -> tuple[Array, simulation.Explosions]:
    """Give independent ``paths[track, path, day]``, shared among draws picked at random."""
    seed, rows = check_count("seed", seed, least=0), np.array([row])
    draws = basis.draws
    picked = np.random.default_rng(seed).permutation(len(draws))[: min(paths, _DRAWS_FOR_PATHS)]
    start = basis.states(draws.values[picked], rows)[:, 0]
    limits, rate = simulation.variance_limits(basis, rows), basis.rates(rows)[0]
    future = basis.future(row, days, rate)
    sums, responses = term_paths(basis.dynamics, draws.values[picked], start, future, limits)
    out, capped = np.empty((len(tracks), paths, days)), 0.0
    for i, draw in enumerate(picked):
        share = out[:, i :: len(picked)]
        count = share.shape[1]
        noise = simulation.make_noise(
            basis, method, (seed, i), days=days, paths=count, paired=False
        )
        pools = simulation.residual_pools(basis, draws, [draw], seed) if method == "fhs" else None
        run = Simulator(basis.dynamics, measure, noise, future, limits).run(
            draws.values[[draw]],
            start[[i]],
            np.arange(1, days + 1),
            tracks,
            pools,
            (sums[[i]], responses[[i]]),
        )
        share[...] = run.tracks[:, 0, :, :count].swapaxes(1, 2)
        capped += run.capped_share[0] * count / paths
    return out, simulation.Explosions.of(basis, limits, capped)
