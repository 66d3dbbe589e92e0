"""The volatility premium: expected volatility under the risk-neutral measure, less the physical."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from bayesvol._messages import InputError, check_choice, check_count
from bayesvol._typing import Array
from bayesvol.engine.dynamics import Measure
from bayesvol.engine.simulator import Paths, Simulator
from bayesvol.engine.threads import thread_map
from bayesvol.posterior import simulation
from bayesvol.posterior.basis import Basis
from bayesvol.posterior.draws import Draws
from bayesvol.posterior.outlook import look_ahead
from bayesvol.posterior.quantity import Quantity
from bayesvol.pricing.payoffs import standard_error

_DEFINITIONS = {
    "horizon": "volatility on {period} {days}",
    "vix": "root of the mean variance over {days} {period}s",
}
_PATHS_PER_DRAW = 8_192
_PATHS_FOR_A_POINT = 131_072
_DRAWS_FOR_A_HISTORY = 200
_KNOTS = 16
# Where each date needs paths of its own, these totals bound the default work.
_STARTS_FOR_A_HISTORY = 100_000
_PATHS_FOR_A_HISTORY = 25_000_000
_FEWEST_DRAWS = 40


class Premium(Quantity):
    """The volatility premium, an annualised decimal. ``draws`` has chain, draw and date."""


@dataclass(frozen=True)
class _Expectations:
    levels: Array  # [draw, row, measure]: physical, then risk-neutral
    error: Array  # [row]: of the premium's mean over draws
    capped_share: float


def premium(
    basis: Basis,
    *,
    days: int,
    dates: Any,
    asof: Any,
    definition: str,
    events: Any,
    tau: str,
    method: str,
    measure: str | None,
    sobol: bool,
    draws: int | None,
    paths: int | None,
    seed: int,
) -> Premium:
    """Compute the premium, as ``Verbs.volatility_premium`` describes."""
    if dates is not None and asof is not None:
        raise InputError("Give one date as asof=, or several as dates=, and not both.")
    days = check_count("days", days)
    rows = np.array([basis.row(asof)]) if dates is None else basis.rows(dates)
    what = _DEFINITIONS[check_choice("definition", definition, _DEFINITIONS)].format(
        days=days, period=basis.period
    )
    method = simulation.shock_method(basis, method)
    rule = simulation.pricing_measure(basis, measure)
    basis, notices = look_ahead(basis, rows, days, events, tau)
    limits = simulation.variance_limits(basis, rows)
    # A state of one number lets a few starts stand for all dates. Otherwise each has its own paths.
    is_smooth = len(basis.dynamics.layout.states) == 1 and not basis.dynamics.terms
    starts = 1 if is_smooth else len(rows)

    def expect(some: Draws) -> _Expectations:
        default = _PATHS_PER_DRAW if some.is_posterior or starts > 1 else _PATHS_FOR_A_POINT
        if starts > 1:
            default = min(default, _PATHS_FOR_A_HISTORY // (starts * len(some)) + 1)
        common = simulation.CommonPaths(
            basis,
            some,
            method=method,
            days=days,
            paths=default if paths is None else paths,
            seed=seed,
            sobol=sobol,
            few=starts > 1,
        )
        history = _History(basis, common, rows, definition, rule, limits)
        return history.run(some, history.by_interpolation if is_smooth else history.by_row)

    if draws is None and len(rows) > 1:
        draws = min(max(_STARTS_FOR_A_HISTORY // starts, _FEWEST_DRAWS), _DRAWS_FOR_A_HISTORY)
    chosen, main, point = basis.both(expect, simulation.default_draws(basis, draws))
    if method == "mc" and not basis.model._spec.has_expected_variance:
        notices.append(
            "Under Student-t errors this model's expected volatility is infinite, so these figures "
            "rest on the cap. Use method='fhs'."
        )
    physical, risk_neutral = main.levels.mean(axis=0).T
    return Premium(
        f"Volatility premium, annualised: the {what}, risk-neutral less physical, by "
        f"{simulation.METHODS[method]} with {simulation.MEASURES[rule]}"
        + simulation.HELD
        * basis.tau_is_held,
        chosen.label(np.diff(main.levels)[..., 0], "date", basis.index[rows].to_numpy()),
        np.diff(point.levels)[0, :, 0],
        period=basis.period,
        before={"days": days},
        after={"mc_error": main.error, "physical": physical, "risk_neutral": risk_neutral},
        method=method,
        measure=rule,
        explosions=simulation.Explosions.of(
            basis,
            limits,
            main.capped_share,
            simulation.nonstationary_share(basis, chosen, rule, method, seed),
        ),
        notices=notices + zero_by_assumption(basis, rule, np.diff(main.levels)),
    )


def zero_by_assumption(basis: Basis, rule: Measure, premia: Array) -> list[str]:
    """Word why there is no premium, if nothing in the model could make one."""
    spec = basis.model._spec
    if spec.has_own_law and (rule != "unshifted" or np.abs(premia).max() > 1e-12):
        return []
    cause = "variance moves alike under both measures"
    if rule != "unshifted":
        cause = "Duan's shift moves the return alone, and any figure here is its side effect"
    return [f"The premium is zero by assumption: {cause}. {spec.cure_for_no_premium}"]


class _History:
    """Expected volatility from the state of each row, on the same noise under both measures."""

    def __init__(
        self,
        basis: Basis,
        common: simulation.CommonPaths,
        rows: Array,
        definition: str,
        rule: Measure,
        limits: tuple[float, float],
    ) -> None:
        self._basis, self._common, self._rows = basis, common, rows
        self._track = "variance" if definition == "horizon" else "total_variance"
        self._measures: tuple[Measure, ...] = ("physical", rule)
        seeing = set(self._measures) & set(basis.model._spec.measures_that_see_the_rate)
        self._rates, self._limits = basis.rates(rows) * bool(seeing), limits

    def run(self, draws: Draws, tabulate: Callable[[Array, Array | None], Array]) -> _Expectations:
        """Sum up the ``lines[draw, row, line]`` that ``tabulate(values, pools)`` gives."""
        levels, capped = [], 0.0
        summed = np.zeros((len(self._rows), self._common.noise.blocks))
        # A row's future is built once a batch, so long histories take large ones.
        size = (
            {"records": 1, "largest": _FEWEST_DRAWS}
            if tabulate == self.by_row
            else {"records": _KNOTS}
        )
        for lines in self._common.map(
            lambda part, pools: tabulate(draws.values[part], pools), **size
        ):
            levels.append(lines[..., :2].copy())
            summed += lines[..., 2:-1].sum(axis=0)
            capped += lines[..., -1].mean(axis=1).sum()
        error = standard_error(summed / len(draws))
        return _Expectations(np.concatenate(levels), error, capped / len(draws))

    def by_row(self, values: Array, pools: Array | None) -> Array:
        states = self._basis.states(values, self._rows)

        def one_row(i: int) -> Array:
            return self._lines(values, states[:, i], pools, self._rows[i], self._rates[i])

        return np.stack(list(thread_map(one_row, range(len(self._rows)))), axis=1)

    def by_interpolation(self, values: Array, pools: Array | None) -> Array:
        states = self._basis.states(values, self._rows)[..., 0]
        lines = np.empty((*states.shape, 2 + self._common.noise.blocks + 1))
        for rate, draw in itertools.product(np.unique(self._rates), range(len(values))):
            these = self._rates == rate
            knots = start = states[draw, these]
            if len(start) > _KNOTS and 0 < start.min() < start.max():
                knots = np.geomspace(start.min(), start.max(), _KNOTS)
            parts = []
            for part in np.array_split(knots, -(-len(knots) // _KNOTS)):
                same = np.full(len(part), draw)
                pool = None if pools is None else pools[same]
                parts.append(self._lines(values[same], part[:, None], pool, self._rows[0], rate))
            found = np.vstack(parts)
            if knots is not start:
                capped = np.interp(start, knots, found[:, -1])
                found = CubicSpline(np.log(knots), found)(np.log(start))
                found[:, -1] = capped
            lines[draw, these] = found
        return lines

    def _lines(
        self, values: Array, starts: Array, pools: Array | None, row: int, rate: float
    ) -> Array:
        """Give a line for each start: both levels, the premium of each block, the capped share."""
        dynamics, noise = self._basis.dynamics, self._common.noise
        future, horizon = self._basis.future(row, noise.days, rate), np.array([noise.days])
        runs = [
            Simulator(dynamics, measure, noise, future, self._limits).run(
                values, starts, horizon, [self._track], pools
            )
            for measure in self._measures
        ]
        physical, risk_neutral = map(self._volatility_by_block, runs)
        levels = physical.mean(axis=1), risk_neutral.mean(axis=1)
        capped = np.maximum(*(paths.capped_share for paths in runs))
        return np.column_stack([*levels, risk_neutral - physical, capped])

    def _volatility_by_block(self, paths: Paths) -> Array:
        tracked = paths.tracks[0, :, 0].reshape(paths.tracks.shape[1], -1, self._common.noise.lanes)
        if self._track == "variance":
            return self._basis.annualised(tracked).mean(axis=2)
        # The root is taken after the mean. Linearised there, the blocks still average to it.
        blocks = tracked.mean(axis=2) / self._common.noise.days
        mean = blocks.mean(axis=1, keepdims=True)
        return self._basis.annualised(mean) * (1 + blocks / mean) / 2
