"""Each series that a model explains, in its own units: expected values, and what they miss."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
import scipy.special

from bayesvol._messages import check_count, check_switch
from bayesvol._typing import Array, DateLike, DateSelection
from bayesvol.engine import recursion
from bayesvol.engine.dynamics import Dynamics
from bayesvol.plots import quantities as plots
from bayesvol.posterior import methods
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.quantity import Quantity, two_levels
from bayesvol.posterior.scenario import look_ahead
from bayesvol.posterior.variance_forecast import variance_forecast

_DRAWS_FOR_A_HISTORY = 400
_DRAWS_PER_BATCH = 50
_TESTS = ["sign", "negative size", "positive size", "joint"]
_Kind = TypeVar("_Kind", bound=Quantity)


class Variances(Quantity):
    """Expected values. ``draws`` has chain, draw, and an item for each series and day."""

    _draw = staticmethod(plots.variances)


def shock_names(dynamics: Dynamics) -> tuple[str, ...]:
    """Name the series of residuals."""
    return ("returns", *dynamics.layout.observables[1:])


def _names(posterior: Posterior) -> list[str]:
    return ["returns", *posterior.dynamics.measures]


def _units(posterior: Posterior) -> str:
    macro = " (macro in log10 of its index)" if "macro" in posterior.dynamics.measures else ""
    return f"for one {posterior.period}, in squared units of the returns{macro}"


def by_formula(
    kind: type[_Kind],
    title: str,
    posterior: Posterior,
    compute: Callable[[Array], Array],
    draws: int | None,
    items: pd.Index,
) -> _Kind:
    """Make a quantity of ``compute(values[draw, value])``, which may span the whole sample."""
    chosen, main, point = posterior.evaluate(
        lambda some: some.in_batches(compute, _DRAWS_PER_BATCH),
        _DRAWS_FOR_A_HISTORY if draws is None else draws,
    )
    labelled = chosen.label(main, items.name or "item", items)
    return kind(title, labelled, point[0], period=posterior.period)


def variances(posterior: Posterior, dates: DateSelection | None, draws: int | None) -> Variances:
    """Give each day's expected values, as ``Result.variances`` describes."""
    posterior.require_data("variances()")
    dynamics, rows = posterior.dynamics, posterior.rows("all" if dates is None else dates)

    def compute(values: Array) -> Array:
        arguments = posterior.after(values, rows - 1)
        return np.hstack([dynamics.variance(*arguments), *dynamics.expectations(*arguments)])

    title = f"Expected variance {_units(posterior)}, as known at the previous close"
    items = two_levels(series=_names(posterior), date=posterior.index[rows])
    return by_formula(Variances, title, posterior, compute, draws, items)


def forecast(
    posterior: Posterior, days: int, asof: DateLike | None, how: PricingSettings
) -> Variances:
    """Forecast every series, as ``Result.variance_forecast`` describes."""
    days, row, names = check_count("days", days), posterior.row(asof), _names(posterior)
    posterior, notices = look_ahead(posterior, np.array([row]), days, how.events, how.tau)
    if not posterior.spec.has_expected_variance and days > 1:
        notices.append(
            "Under Student-t errors this model's expected variance is infinite beyond tomorrow, so "
            "these figures rest on the cap. Use forecast(), which gives a median."
        )
    expected = variance_forecast(
        posterior,
        row,
        days,
        series=len(names),
        draws=how.draws,
        paths=how.paths,
        seed=how.seed,
        exact=how.exact,
    )
    items = two_levels(series=names, horizon=range(1, days + 1))
    return Variances(
        f"Variance forecast {_units(posterior)}, made at {posterior.describe_origin(row)}"
        + methods.describe_tau(posterior),
        expected.draws.label(expected.values, "item", items),
        expected.point,
        period=posterior.period,
        before={} if posterior.training is None else {"origin": posterior.index[row]},
        after={"mc_error": expected.mc_error},
        emulation=expected.emulation,
        notices=notices,
    )


def loglik_by_series(posterior: Posterior) -> pd.Series:
    """Split the point estimate's log-likelihood among the series."""
    data = posterior.require_data("loglik_by_series").data
    parts = posterior.dynamics.log_density_parts(
        *recursion.filtered(posterior.dynamics, posterior.point.values[0], data)
    )
    return pd.Series({name: x.sum() for name, x in parts.items()}, name="loglik")


def residuals(posterior: Posterior, all_series: bool) -> pd.Series | pd.DataFrame:
    """Give the point estimate's residuals, as ``Result.residuals`` describes."""
    check_switch("all_series", all_series)
    # Paths resample only the fitted days, but all are listed.
    posterior = replace(posterior.physical, pooled=None)
    shocks = posterior.residuals(posterior.point.values[0])
    index = posterior.index if posterior.shocks is None else None
    table = pd.DataFrame(shocks.T, index, shock_names(posterior.dynamics), copy=True)
    return table if all_series else table["returns"].rename("residual")


def sign_bias(posterior: Posterior) -> pd.DataFrame:
    """Test for a response to falls that the model misses, as ``Result.sign_bias`` says."""
    dynamics, data = posterior.dynamics, posterior.require_data("sign_bias()").data
    p, state, day = recursion.filtered(dynamics, posterior.point.values[0], data)
    z, h = dynamics.residuals(p, state, day)[0], dynamics.variance(p, state, day)
    seen = [z**2 * h, *(day[name] for name in dynamics.measures)]
    pairs = zip(seen, [h, *dynamics.expectations(p, state, day)], strict=True)
    rows = [row for x, mean in pairs for row in _engle_and_ng(x / mean, np.sqrt(x), z < 0)]
    items = two_levels(series=_names(posterior), test=_TESTS)
    return pd.DataFrame(rows, items, ["statistic", "p_value"])


def _engle_and_ng(surprise: Array, size: Array, fell: Array) -> list[tuple[float, float]]:
    design = np.column_stack([fell, -size * fell, size * ~fell])[:-1] / [1, *[size.std()] * 2]
    design, y = design - design.mean(axis=0), surprise[1:] - surprise[1:].mean()
    inverse, freedom = np.linalg.inv(design.T @ design), len(y) - 4
    slopes = inverse @ design.T @ y
    left = ((y - design @ slopes) ** 2).sum()
    t, joint = slopes / np.sqrt(np.diag(inverse) * left / freedom), len(y) * (1 - left / (y @ y))
    singles = zip(t, 2 * scipy.special.stdtr(freedom, -np.abs(t)), strict=True)
    return [*singles, (joint, scipy.special.chdtrc(3, joint))]
