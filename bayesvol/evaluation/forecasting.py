"""What a backtest of variances asks at each origin: forecasts, scores and the tail of returns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayesvol._typing import Array
from bayesvol.engine.future import Future, expected_path
from bayesvol.engine.simulator import expected_tracks
from bayesvol.evaluation.walk import WeightedDraws
from bayesvol.posterior import methods, simulation
from bayesvol.posterior.paths import predictive_paths, returns_of

_DRAWS_FOR_PATHS = 40
_DRAWS_AT_ONCE = 4000
_INFINITE = (
    "Under Student-t errors this model's expected variance is infinite beyond tomorrow, so those "
    "forecasts rest on the cap. Use errors='normal' or 'ged'."
)


@dataclass(frozen=True)
class Answer:
    """One origin's ``forecasts`` and ``scores`` by series, and its ``tails`` by level."""

    forecasts: dict[str, Array]
    scores: dict[str, float]
    tails: dict[float, Array]
    notices: list[str]


@dataclass(frozen=True)
class Forecasting:
    """``risk`` holds the tail probabilities for value at risk, and ``shocks`` its method.

    ``cumulative`` is for variances. Only an old checkpoint turns ``cumulative_risk`` off.
    """

    horizons: tuple[int, ...]
    cumulative: bool
    risk: tuple[float, ...]
    shocks: str
    paths: int
    cumulative_risk: bool = True

    def batches(self, origins: Iterable[WeightedDraws]) -> Iterator[list[WeightedDraws]]:
        """Group origins whose days to come differ only in the rate, to be forecast as one."""
        batch = []
        for origin in origins:
            batch.append(origin)
            has_terms = origin.fit.posterior.dynamics.terms
            if has_terms or len(batch) * len(origin.shares) > _DRAWS_AT_ONCE:
                yield batch
                batch = []
        if batch:
            yield batch

    def answer(self, origins: Sequence[WeightedDraws]) -> list[Answer]:
        """Forecast from each origin of a batch."""
        exact = _expected(origins, self.horizons[-1])
        return [self._answer(x, exact[i] if exact else None) for i, x in enumerate(origins)]

    def _answer(self, origin: WeightedDraws, means: Array | None) -> Answer:
        """Simulate the tails, and the ``means[series, day]`` if no recursion gave them."""
        dynamics, tails, notices = origin.fit.posterior.dynamics, {}, []
        places = [horizon - 1 for horizon in self.horizons]
        if means is None or self.risk:
            posterior, row, days = origin.posterior(_DRAWS_FOR_PATHS), origin.row, self.horizons[-1]
            tracks = ["log_growth", *(expected_tracks(dynamics) if means is None else ())]
            method = methods.shock_method(posterior, self.shocks)
            paths, diagnostics = predictive_paths(
                posterior, row, days, self.paths, tracks, "physical", method, origin.seed
            )
            returns, notices = returns_of(posterior, row, paths[0]), list(diagnostics.notices)
            losses = -(returns.cumsum(axis=1) if self.cumulative_risk else returns)[:, places].T
            tails = {level: _tail(losses, level) for level in self.risk}
            if means is None:
                means = paths[1:].mean(axis=1)
                means[:, 0] = _tomorrow(origin)
                if not posterior.spec.has_expected_variance and days > 1:
                    notices.append(_INFINITE)
        if not np.isfinite(means).all():
            raise ArithmeticError("the forecast is not finite")
        means = (means.cumsum(axis=1) if self.cumulative else means)[:, places]
        forecasts = dict(zip(("returns", *dynamics.measures), means, strict=True))
        scores = {x: origin.scores([x]) for x in forecasts if dynamics.density_of(x) == x}
        return Answer(forecasts, scores, tails, notices)


def _tail(losses: Array, level: float) -> Array:
    """Give each horizon's value at risk and expected shortfall, from ``losses[horizon, path]``."""
    edges = np.quantile(losses, 1 - level, axis=1, method="weibull")
    beyond = np.maximum(losses - edges[:, None], 0).mean(axis=1)
    return np.array([edges, edges + beyond / level])


def _tomorrow(origin: WeightedDraws) -> Array:
    posterior, values = origin.fit.posterior, origin.fit.posterior.draws.values
    p = posterior.dynamics.layout.name_values(values.T[..., None])
    day = p, tuple(origin.state.T[..., None]), posterior.days(values, np.array([origin.row]))
    means = posterior.dynamics.variance(*day), *posterior.dynamics.expectations(*day)
    found = np.array([origin.shares @ np.ravel(x) for x in means])
    simulation.require_positive(found)
    return found


def _expected(origins: Sequence[WeightedDraws], days: int) -> list[Array] | None:
    """Give each origin's ``means[series, day]`` over its draws, if no simulation is needed."""
    posterior, dynamics = origins[0].fit.posterior, origins[0].fit.posterior.dynamics
    if days == 1:
        return [_tomorrow(origin)[:, None] for origin in origins]
    if dynamics.endogenous_terms:
        return None
    values = np.vstack([origin.fit.posterior.draws.values for origin in origins])
    states, sizes = np.vstack([x.state for x in origins]), [len(x.shares) for x in origins]
    rates = np.concatenate([x.fit.posterior.rates(np.array([x.row])) for x in origins])
    day = posterior.days(values, np.array([origins[0].row]))
    if dynamics.terms:
        future = posterior.future(origins[0].row, days, rates[0])
    else:
        each = posterior.per_period(np.repeat(rates, sizes))
        future = Future(np.broadcast_to(each, (1, days, len(each))))
    p = dynamics.layout.name_values(values.T[..., None])
    tomorrow = p, tuple(states.T[..., None]), day
    start = np.ravel(dynamics.variance(*tomorrow))
    if min(np.min(x) for x in (start, *dynamics.expectations(*tomorrow))) <= 0:
        for origin in origins:
            _tomorrow(origin)  # a few draws may be floored, but not their mean
    limits = simulation.limits_around(posterior, start)
    if (found := expected_path(dynamics, values, states, future, limits)) is None:
        return None
    parts = np.split(found[0], np.cumsum(sizes)[:-1], axis=1)
    return [origin.shares @ part for origin, part in zip(origins, parts, strict=True)]
