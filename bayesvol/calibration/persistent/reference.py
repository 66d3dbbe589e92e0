"""The reference variance, against which strikes and volatilities are measured on each date."""

from dataclasses import dataclass, replace

import numpy as np

from bayesvol._typing import Array, IntArray
from bayesvol.data.dates import is_dated
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.scenario import look_ahead
from bayesvol.posterior.variance_forecast import median_of_paths, variance_forecast

# Implied variance moves about half as much as a model's does, in logs.
_RESPONSE, _PERSISTENCE = 0.5, 0.985
_PATHS = 4096


@dataclass(frozen=True)
class Reference:
    """Totals from a close to the end of each day, the first being zero.

    They are of the decimal ``variance``, of the part of that which ``events`` bring, and of the
    days on which the market is ``shut``, less their usual share.
    """

    variance: Array
    events: Array
    shut: Array

    @classmethod
    def at(cls, historical: Posterior, row: int, days: int, level: float) -> "Reference":
        """Follow the point estimate for so many days, at ``level`` times its volatility."""
        quiet = _quiet_variances(historical, np.array([row]), days, level)[0]
        events = quiet * (_event_factors(historical, row, days) - 1)
        daily = quiet + events, events, _days_shut(historical, row, days)
        return cls(*(np.append(0, np.cumsum(x)) for x in daily))

    @property
    def days(self) -> int:
        return len(self.variance) - 1

    def deviations(self, elapsed: float, days: Array) -> Array:
        """Give the sd of the log return over lives that begin after a share of the first day."""
        return np.sqrt(_over(self.variance, elapsed, days))

    def slopes(self, elapsed: float, days: Array) -> Array:
        """Give ``slopes[life, 2]`` of log volatility in the variance of events and of shut days."""
        events = _over(self.events, elapsed, days) / _over(self.variance, elapsed, days)
        return np.column_stack([events, _over(self.shut, elapsed, days) / np.maximum(days, 1)]) / 2


def expected_volatilities(
    historical: Posterior, rows: IntArray, days: int, definition: str, level: float
) -> tuple[Array, Array]:
    """Give the log of the reference's annualised volatility after each row, and its events' share.

    It is that of the last day or, for the ``"vix"``, of all the days.
    """
    quiet = _quiet_variances(historical, rows, days, level)
    marked = quiet * [_event_factors(historical, row, days) for row in rows]
    quiet, marked = (x.mean(axis=1) if definition == "vix" else x[:, -1] for x in (quiet, marked))
    return np.log(marked * historical.periods_per_year) / 2, 1 - quiet / marked


def _quiet_variances(historical: Posterior, rows: IntArray, days: int, level: float) -> Array:
    usual = (level * historical.constants["deviation"] / historical.constants["scale"]) ** 2
    responses = _RESPONSE * _PERSISTENCE ** np.arange(days)
    return usual * np.exp(np.outer(log_variances(historical, rows), responses))


def _over(totals: Array, elapsed: float, days: Array) -> Array:
    steps = np.arange(len(totals))
    return np.interp(elapsed + days, steps, totals) - np.interp(elapsed, steps, totals)


def log_variances(historical: Posterior, rows: IntArray) -> Array:
    """Give the log of the next day's variance, without its events, over the sample's."""
    values = historical.point.values
    p, state, _ = historical.after(values, rows)
    variances = historical.dynamics.variance(p, state, historical.days(values, rows, events=False))
    return np.log(variances[0] / historical.constants["deviation"] ** 2)


def _event_factors(historical: Posterior, row: int, days: int) -> Array:
    if historical.spec.schema.events is None or historical.training is None:
        return np.ones(days)
    point = replace(historical, sampled=None)
    quiet = look_ahead(replace(point, scenario=None), np.array([row]), days, events=[])[0]
    marked, plain = (
        variance_forecast(x, row, days, of_paths=median_of_paths, paths=_PATHS).point
        for x in (point, quiet)
    )
    return marked / plain


def _days_shut(historical: Posterior, row: int, days: int) -> Array:
    if historical.training is None or not is_dated(historical.index):
        return np.zeros(days)
    context = historical.training.observations.context
    dates = context.timeline(context.first + row + days + 1)[-days - 1 :].to_numpy()
    gaps = np.diff(dates) / np.timedelta64(1, "D")
    return gaps * historical.periods_per_year / 365 - 1
