"""The volatility premium: expected volatility under the risk-neutral measure, less the physical."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from bayesvol._messages import InputError, check_choice, check_count
from bayesvol._typing import Array
from bayesvol.engine.dynamics import Measure
from bayesvol.engine.noise import BLOCK
from bayesvol.engine.simulator import Paths
from bayesvol.posterior import simulation
from bayesvol.posterior.basis import Basis
from bayesvol.posterior.draws import Draws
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
    method: str,
    measure: str | None,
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
    check_choice("method", method, ("mc", "fhs"))
    rule = simulation.pricing_measure(basis, measure)
    limits = simulation.variance_limits(basis, rows)

    def expect(some: Draws) -> _Expectations:
        default = _PATHS_PER_DRAW if some.is_posterior else _PATHS_FOR_A_POINT
        count = default if paths is None else paths
        common = simulation.CommonPaths(
            basis, some, method=method, days=days, paths=count, seed=seed
        )
        return _History(basis, common, rows, definition, rule, limits).run(some)

    thinned = _DRAWS_FOR_A_HISTORY if draws is None and len(rows) > 1 else draws
    chosen, main, point = basis.both(expect, thinned)
    physical, risk_neutral = main.levels.mean(axis=0).T
    zero_by_assumption = (
        "The premium is zero by assumption: with unshifted shocks, variance moves alike under both "
        "measures. Use mean='risk-premium', with measure='duan'."
    )
    return Premium(
        f"Volatility premium, annualised: the {what}, risk-neutral less physical, by "
        f"{simulation.METHODS[method]} with {simulation.MEASURES[rule]}",
        chosen.label(np.diff(main.levels)[..., 0], "date", basis.index[rows].to_numpy()),
        np.diff(point.levels)[0, :, 0],
        period=basis.period,
        before={"days": days},
        after={"mc_error": main.error, "physical": physical, "risk_neutral": risk_neutral},
        method=method,
        measure=rule,
        explosions=simulation.Explosions(
            main.capped_share,
            simulation.nonstationary_share(basis, chosen, rule, method, seed),
            basis.annualised(limits[1]),
        ),
        notices=[zero_by_assumption] * (rule == "unshifted"),
    )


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
        self._rates = basis.rates(rows) * (rule in basis.model._spec.measures_that_see_the_rate)
        measures: tuple[Measure, ...] = ("physical", rule)
        self._simulators = {
            rate: [
                simulation.make_simulator(basis, m, common.noise, rate, limits) for m in measures
            ]
            for rate in np.unique(self._rates)
        }

    def run(self, draws: Draws) -> _Expectations:
        def one_batch(batch: slice, pools: Array | None) -> list[tuple[Array, Array, float]]:
            return [
                self._one_draw(values, None if pools is None else pools[i])
                for i, values in enumerate(draws.values[batch])
            ]

        levels, capped = [], 0.0
        summed = np.zeros((len(self._rows), self._common.noise.blocks))
        for results in self._common.map(one_batch, records=_KNOTS):
            for level, blocks, share in results:
                levels.append(level)
                summed, capped = summed + blocks, capped + share
        error = standard_error(summed / len(draws))
        return _Expectations(np.array(levels), error, capped / len(draws))

    def _one_draw(self, values: Array, pool: Array | None) -> tuple[Array, Array, float]:
        """Give ``levels[row, measure]``, ``premium[row, block]`` and the share of capped paths."""
        states = self._basis.states(values[None], self._rows)[0]
        table = np.empty((len(states), 2 + self._common.noise.blocks + 1))
        for rate in self._simulators:
            these = self._rates == rate
            start = states[these]
            if start.shape[1] == 1 and len(start) > _KNOTS and 0 < start.min() < start.max():
                # Each expectation is smooth in a state of one number: a few starts give them all.
                knots = np.geomspace(start.min(), start.max(), _KNOTS)
                at_knots = self._from_states(values, knots[:, None], pool, rate)
                table[these] = CubicSpline(np.log(knots), at_knots)(np.log(start[:, 0]))
                table[these, -1] = np.interp(start[:, 0], knots, at_knots[:, -1])
            else:
                parts = np.array_split(start, -(-len(start) // _KNOTS))
                table[these] = np.vstack([self._from_states(values, x, pool, rate) for x in parts])
        return table[:, :2], table[:, 2:-1], table[:, -1].mean()

    def _from_states(self, values: Array, starts: Array, pool: Array | None, rate: float) -> Array:
        """Give a line for each start: both levels, the premium of each block, the capped share."""
        tiled = np.tile(values, (len(starts), 1))
        pools = None if pool is None else np.tile(pool, (len(starts), 1, 1))
        horizon = np.array([self._common.noise.days])
        runs = [
            one.run(tiled, starts, horizon, [self._track], pools) for one in self._simulators[rate]
        ]
        physical, risk_neutral = map(self._volatility_by_block, runs)
        levels = physical.mean(axis=1), risk_neutral.mean(axis=1)
        capped = np.maximum(*(paths.capped_share for paths in runs))
        return np.column_stack([*levels, risk_neutral - physical, capped])

    def _volatility_by_block(self, paths: Paths) -> Array:
        tracked = paths.tracks[0, :, 0].reshape(paths.tracks.shape[1], -1, BLOCK)
        if self._track == "variance":
            return self._basis.annualised(tracked).mean(axis=2)
        # The root is taken after the mean. Linearised there, the blocks still average to it.
        blocks = tracked.mean(axis=2) / self._common.noise.days
        mean = blocks.mean(axis=1, keepdims=True)
        return self._basis.annualised(mean) * (1 + blocks / mean) / 2
