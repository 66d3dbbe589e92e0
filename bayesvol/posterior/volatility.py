"""Volatility in the past and to come, and simulated paths."""

import secrets
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import xarray as xr

from bayesvol._messages import InputError, check_choice, check_count, warn
from bayesvol._typing import Array
from bayesvol.engine.dynamics import Measure
from bayesvol.posterior import simulation
from bayesvol.posterior.basis import Basis
from bayesvol.posterior.draws import Draws
from bayesvol.posterior.quantity import Quantity, interval

_DRAWS_FOR_A_HISTORY = 1000
_DRAWS_FOR_PATHS = 1000
_PATHS_FOR_BANDS = 10_000
_PATHS_FOR_A_MEAN = 8_192


class Volatility(Quantity):
    """Each day's volatility, as known the evening before. ``draws`` has chain, draw and date."""


class Forecast(Quantity):
    """The root of expected variance, annualised. ``draws`` has chain, draw and horizon."""

    def __init__(self, paths: Array, heading: str, *arguments: Any, **keywords: Any) -> None:
        self._paths, self._heading = paths, heading
        super().__init__(*arguments, **keywords)

    def _extras(self, prob: float) -> dict[str, Any]:
        return dict(zip(("path_lower", "path_upper"), interval(self._paths, prob), strict=True))


def filtered(basis: Basis, dates: Any, draws: int | None) -> Volatility:
    """Filter the volatility, as ``Verbs.volatility`` describes."""
    basis.require_data("volatility()")
    rows = basis.rows("all" if dates is None else dates)

    def compute(some: Draws) -> Array:
        return basis.annualised(basis.variances(some.values, basis.states(some.values, rows - 1)))

    chosen, main, point = basis.both(compute, _DRAWS_FOR_A_HISTORY if draws is None else draws)
    return Volatility(
        f"Volatility of each {basis.period}'s return, annualised, as known at the previous close",
        chosen.label(main, "date", basis.index[rows].to_numpy()),
        point[0],
        period=basis.period,
    )


def forecast(
    basis: Basis, *, days: int, asof: Any, cumulative: bool, draws: int | None, seed: int
) -> Forecast:
    """Forecast the volatility, as ``Verbs.forecast`` describes."""
    days, row = check_count("days", days), basis.row(asof)
    if cumulative not in (True, False):
        raise InputError(f"cumulative must be True or False; got {cumulative!r}.")
    horizons = np.arange(1, days + 1)

    def volatility(variance: Array) -> Array:
        return basis.annualised(variance.cumsum(axis=1) / horizons if cumulative else variance)

    def compute(some: Draws) -> Array:
        return volatility(_expected_variance(basis, some, row, days, seed))

    chosen, main, point = basis.both(compute, draws)
    (variance,), explosions = _predictive_paths(
        basis, row, days, _PATHS_FOR_BANDS, ["variance"], "physical", "mc", seed
    )
    span = "up to each horizon" if cumulative else f"of each {basis.period} ahead"
    return Forecast(
        volatility(variance),
        f"{'Cumulative forecast' if cumulative else 'Forecast'} from {basis.origin(row)}",
        f"Volatility forecast, annualised, {span}, made at {basis.origin(row)}",
        chosen.label(main, "horizon", horizons),
        point[0],
        period=basis.period,
        before={} if basis.training is None else {"origin": basis.index[row]},
        explosions=explosions,
    )


def _expected_variance(basis: Basis, draws: Draws, row: int, days: int, seed: int) -> Array:
    """Give ``variance[draw, day]``: exactly where the model allows, and else by simulation."""
    dynamics, rows = basis.dynamics, np.array([row])
    start = basis.states(draws.values, rows)[:, 0]
    p, state = dynamics.layout.name_values(draws.values.T), tuple(start.T)
    floor, cap = limits = simulation.variance_limits(basis, rows)
    if dynamics.expected_step(p, state) is not None:
        expected = np.empty((len(draws), days))
        for day in range(days):
            state = dynamics.confine(state, floor, cap)
            expected[:, day] = dynamics.variance(p, state)
            state = dynamics.expected_step(p, state) or state
        return expected
    count = _PATHS_FOR_A_MEAN * (1 if draws.is_posterior else 8)
    common = simulation.CommonPaths(basis, draws, method="mc", days=days, paths=count, seed=seed)
    simulator = simulation.make_simulator(basis, "physical", common.noise, 0.0, limits)

    def one_batch(batch: slice, _: Array | None) -> Array:
        paths = simulator.run(draws.values[batch], start[batch], np.arange(days) + 1, ["variance"])
        return paths.tracks[0].mean(axis=-1)

    return np.concatenate(list(common.map(one_batch, records=days)))


def simulate(
    basis: Basis, *, days: int, paths: int, asof: Any, measure: str, method: str, seed: int | None
) -> xr.Dataset:
    """Simulate returns and their volatility, as ``Verbs.simulate`` describes."""
    days, paths, row = check_count("days", days), check_count("paths", paths), basis.row(asof)
    rule = cast(Measure, check_choice("measure", measure, ("physical", *simulation.MEASURES)))
    check_choice("method", method, ("mc", "fhs"))
    seed = secrets.randbits(31) if seed is None else seed
    (log_growth, variance), explosions = _predictive_paths(
        basis, row, days, paths, ["log_growth", "variance"], rule, method, seed
    )
    warn(*explosions.notices())
    rate = basis.per_period(basis.rates(np.array([row])))
    returns = np.diff(log_growth, prepend=0) * basis.constants["scale"] + rate
    dims = ("path", "horizon")
    return xr.Dataset(
        {"returns": (dims, returns), "volatility": (dims, basis.annualised(variance))},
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
    out, capped = np.empty((len(tracks), paths, days)), 0.0
    for i, draw in enumerate(picked):
        share = out[:, i :: len(picked)]
        count = share.shape[1]
        noise = simulation.make_noise(
            basis, method, (seed, i), days=days, paths=count, paired=False
        )
        pools = simulation.residual_pools(basis, draws, [draw], seed) if method == "fhs" else None
        run = simulation.make_simulator(basis, measure, noise, rate, limits).run(
            draws.values[[draw]], start[[i]], np.arange(1, days + 1), tracks, pools
        )
        share[...] = run.tracks[:, 0, :, :count].swapaxes(1, 2)
        capped += run.capped_share[0] * count / paths
    return out, simulation.Explosions(capped, cap=basis.annualised(limits[1]))
