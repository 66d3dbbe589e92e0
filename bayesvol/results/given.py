"""Parameters that the user gives."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, is_finite_number, warn
from bayesvol._typing import Array, Returns, SeriesLike
from bayesvol.analysis.properties import long_run_variance, point_estimate, sits_at_the_edge
from bayesvol.analysis.series import loglik_by_series, shock_names
from bayesvol.data.dates import label
from bayesvol.data.observations import CovariateSchema, Observations
from bayesvol.data.series import as_series, require_finite
from bayesvol.data.units import require_decimal_rate, resolve_units
from bayesvol.engine.dynamics import Dynamics, State, Values
from bayesvol.engine.recursion import log_densities
from bayesvol.plots.parameters import Picture
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.results.result import ModelType, Result, run_over
from bayesvol.results.storage.files import Estimate
from bayesvol.spec.extras import VARIANCE_RATIO
from bayesvol.spec.sample import train, unit_constants
from bayesvol.spec.space import Space
from bayesvol.spec.spec import Spec, parameter_values

_FEWEST_RESIDUALS = 20


class Given(Result[ModelType]):
    """A model at given parameters, from ``model.at(params)``."""

    def __init__(self, posterior: Posterior, notices: tuple[str, ...]) -> None:
        self._posterior, training = posterior, posterior.training
        where = f"in {self.units} units" if training is None else f"on {training.observations}"
        title = f"{posterior.spec.title} at given parameters, {where}"
        super().__init__(title, Estimate(posterior, notices))

    @property
    def params(self) -> pd.Series:
        """Every parameter, fixed ones too, in the units of the returns."""
        return point_estimate(self._posterior)

    @property
    def loglik_by_series(self) -> pd.Series:
        """The log-likelihood, split among the series that it explains."""
        return loglik_by_series(self._posterior)

    @property
    def loglik(self) -> float:
        """The log-likelihood of the returns, in the units that they were given in."""
        data, point = self._posterior.require_data("loglik").data, self._posterior.point.values[0]
        return float(log_densities(self._posterior.dynamics, point, data).sum())

    def summary(self) -> pd.DataFrame:
        """Tabulate the parameters."""
        return self.params.to_frame()

    def _picture(self) -> Picture:
        return Picture(self.params, "Given")

    def _updated(self, seen: Observations, refit: bool | None, progressbar: bool) -> "Given":
        if refit:
            raise InputError("Given parameters were never estimated. Use model.qmle or model.fit.")
        return run_over(self, seen)


def given(
    spec: Spec,
    params: Mapping[str, float],
    returns: Returns | None,
    variance: float | None,
    state: Mapping[str, float] | None,
    residuals: SeriesLike | None,
    data: Mapping[str, object],
) -> Given:
    """Check what the user gives, as ``model.at`` describes."""
    if hasattr(params, "keys") and VARIANCE_RATIO.name in params:
        spec = spec.with_extras([VARIANCE_RATIO.name])
    training = None if returns is None else train(spec, returns, False, **data)
    if training is None and spec.sources:
        raise _needs_a_sample(spec)
    spec = spec.for_data(CovariateSchema()) if training is None else training.spec
    dynamics, params = spec.dynamics, _complete(spec, params)
    start = _given_state(dynamics, variance, state)
    notices: list[str] = []
    if training is None:
        posterior = _without_data(spec, params, variance, start, dict(data), notices)
    else:
        Space(spec, training.constants, params).require_admissible({}, "these parameters")
        point = Draws.of(dynamics.layout, {**training.constants, **params})
        posterior = Posterior(spec, training.constants, point, training, state=start)
        if variance is not None:
            posterior = replace(posterior, state=_last_state_at(posterior, variance))
        _require_positive_variance(posterior)
        notices += training.observations.notices
    notices += _warnings_on_units(posterior)
    if residuals is not None:
        shocks = _checked_residuals(residuals, shock_names(dynamics))
        posterior = replace(posterior, shocks=shocks)
        if not 0.5 < shocks[0].std() < 2:
            notices.append(
                f"The residuals have a standard deviation of {shocks[0].std():.3g}, and are "
                "rescaled to 1. If they are raw returns, pass them as returns."
            )
    warn(*notices)
    return Given(posterior, tuple(notices))


def _last_state_at(posterior: Posterior, variance: float) -> Array:
    """Move the filter's last state to this variance, and leave its lags as they are."""
    values, rows = posterior.point.values, posterior.rows(None)
    p, day = posterior.dynamics.layout.name_values(values[0]), posterior.days(values, rows)
    with np.errstate(all="ignore"):
        state = tuple(posterior.states(values, rows)[0, 0])
    moved = posterior.dynamics.clip_variance(p, state, day, variance, variance)
    return np.hstack([np.ravel(x) for x in moved])


def _complete(spec: Spec, params: object) -> dict[str, float]:
    numbers = parameter_values(spec, params, "params")
    for name, value in spec.fixed.items():
        if numbers.setdefault(name, value) != value and name in spec.chosen:
            raise InputError(f"The model fixes {name} at {value:g}. Leave it out of params.")
    if missing := [name for name in spec.dynamics.layout.parameters if name not in numbers]:
        raise InputError(f"params lacks {', '.join(missing)}, which {spec.title} needs. Add each.")
    return numbers


def _given_state(
    dynamics: Dynamics, variance: float | None, state: Mapping[str, float] | None
) -> Array | None:
    names = dynamics.layout.states
    if variance is not None and state is not None:
        raise InputError("Give the next day's variance or its whole state, not both.")
    if variance is not None and not (is_finite_number(variance) and variance > 0):
        raise InputError(f"variance must be a positive number; got {variance!r}.")
    if state is None:
        return None
    if not hasattr(state, "keys") or set(state.keys()) != set(names):
        raise InputError(f"state must be a dict with a number for each of {list(names)}.")
    if not all(is_finite_number(state[name]) for name in names):
        raise InputError(f"state must hold finite numbers; got {dict(state)}.")
    return np.array([state[name] for name in names], dtype=float)


def _without_data(
    spec: Spec,
    params: dict[str, float],
    variance: float | None,
    start: Array | None,
    data: dict[str, Any],
    notices: list[str],
) -> Posterior:
    dynamics, layout = spec.dynamics, spec.dynamics.layout
    units, rate = data.pop("units", None), data.pop("rate", None)
    if data:
        raise InputError(f"{next(iter(data))}= has no use without returns. Leave it out.")
    if rate is not None and not is_finite_number(rate):
        raise InputError("Without returns, rate must be one number, a yearly decimal.")
    require_decimal_rate(np.array(rate or 0.0), "rate")
    # Only the filter reads the constants that stay unknown.
    constants = dict.fromkeys(layout.constants, math.nan) | dict(dynamics.without_data)
    p, day = Values(constants) | params, dynamics.quiet_day()
    is_long_run = start is None and variance is None
    if is_long_run:
        variance = long_run_variance(dynamics, p, day)
    if start is None and variance is not None:
        start = np.array(dynamics.resting(p, day, variance), dtype=float)
    variance = math.nan if start is None else float(dynamics.variance(p, tuple(start), day))
    size = {"deviation": variance**0.5 if variance > 0 else 1.0}  # bounds are in its units
    Space(spec, constants | size, params).require_admissible({}, "these parameters")
    if start is None:
        raise InputError("There is no long-run variance to start from. Pass variance=, or returns.")
    if is_long_run:
        notices.append(
            "No variance or returns were given, so paths start at the long-run variance."
        )
    if variance <= 0:
        raise InputError(
            f"The starting variance is {variance:g}. Give a positive one as variance=."
        )
    if math.isnan(variance):
        raise _needs_a_sample(spec, _runs_from_a_state(dynamics, p))
    units, warnings = resolve_units(units, variance, spec.periods_per_year, given=True)
    notices += warnings
    constants |= unit_constants(units, variance)
    point = Draws.of(layout, constants | params)
    p = layout.name_values(point.values[0])
    if math.isnan(_quiet_step(dynamics, p, tuple(start), day)):
        raise _needs_a_sample(spec, _runs_from_a_state(dynamics, p))
    return Posterior(spec, constants, point, None, state=start, rate=float(rate or 0.0))


def _needs_a_sample(spec: Spec, or_a_state: bool = False) -> InputError:
    names = list(spec.dynamics.layout.states)
    other_cure = f" Or pass state=, with a number for each of {names}." if or_a_state else ""
    return InputError(
        f"{spec.title} reads past data or events, so it needs the returns, and the other "
        f"series that it was fitted with. Pass them: model.at(params, returns, ...).{other_cure}"
    )


def _runs_from_a_state(dynamics: Dynamics, p: Values) -> bool:
    """Tell whether only the state at rest reads the constants that are unknown, and so NaN."""
    any_state = (np.float64(1),) * len(dynamics.layout.states)
    return not math.isnan(_quiet_step(dynamics, p, any_state, dynamics.quiet_day()))


def _quiet_step(dynamics: Dynamics, p: Values, state: State, day: Values) -> float:
    """Give the variance that follows a day without shocks."""
    shocks = (0.0,) * len(dynamics.layout.observables)
    with np.errstate(all="ignore"):
        following = dynamics.simulate_day(p, state, day, shocks, "physical")[0]
        return float(np.max(dynamics.variance(p, following, day)))


def _warnings_on_units(posterior: Posterior) -> list[str]:
    """Compare the variance that the parameters lead to with the returns', or the given one."""
    dynamics, values = posterior.dynamics, posterior.point.values
    p, typical = dynamics.layout.name_values(values[0]), posterior.constants["deviation"] ** 2
    state, day = posterior.typical_state(values)
    following = _quiet_step(dynamics, p, state, day)
    long_run = (not sits_at_the_edge(posterior) and long_run_variance(dynamics, p, day)) or math.inf
    too_high = following > 20 * typical or (
        dynamics.decay(p) and 300 * typical < long_run < math.inf
    )
    if not too_high and not 0 < long_run < typical / 300:
        return []
    return [
        f"These parameters lead to a variance far from {typical:.3g}, that of the returns or the "
        "one given. Check that all are in the same units, decimal or percent, and for one period."
    ]


def _require_positive_variance(posterior: Posterior) -> None:
    values, rows = posterior.point.values, np.arange(-1, len(posterior.index))
    with np.errstate(all="ignore"):
        variances = posterior.variances(values, rows)[0]
    if (bad := ~(np.isfinite(variances) & (variances > 0))).any():
        day = label(posterior.index[max(rows[bad.argmax()], 0)])
        raise InputError(
            f"At these parameters the variance is {variances[bad][0]:g} at the close of {day}. "
            "Check their signs, and that they are in the units of the returns."
        )


def _checked_residuals(residuals: Any, names: tuple[str, ...]) -> Array:
    if len(names) > 1 and not set(names) <= set(getattr(residuals, "columns", ())):
        raise InputError(
            f"This model resamples whole days, so residuals needs the columns {list(names)}. Pass "
            "those of a fit, from fit.residuals(all_series=True)."
        )
    columns = [as_series(residuals[x] if len(names) > 1 else residuals, "residuals") for x in names]
    for series in columns:
        require_finite(series, "residuals")
        if len(series) < _FEWEST_RESIDUALS or not series.std() > 1e-9 * series.abs().max():
            raise InputError(
                f"residuals needs at least {_FEWEST_RESIDUALS} values that are not all equal. Pass "
                "those of a fit, from fit.residuals()."
            )
    return np.array(columns)
