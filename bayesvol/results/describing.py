"""The plain facts of a posterior: its point estimate, residuals and notes."""

from dataclasses import replace

import pandas as pd

from bayesvol._messages import check_switch, plural
from bayesvol.analysis.series import shock_names
from bayesvol.data.dates import label
from bayesvol.engine import recursion
from bayesvol.engine.dynamics import Values
from bayesvol.posterior.base import Posterior


def units(posterior: Posterior) -> str:
    """Name the units of the returns."""
    return "decimal" if posterior.constants["scale"] == 1 else "percent"


def params(posterior: Posterior) -> pd.Series:
    """Give the point estimate of every parameter."""
    names = pd.Index(posterior.dynamics.layout.parameters, name="parameter")
    return pd.Series(posterior.point.values[0, : len(names)], names, name="value", copy=True)


def loglik_by_series(posterior: Posterior) -> pd.Series:
    """Split the point estimate's log-likelihood among the series."""
    data = posterior.require_data("loglik_by_series").data
    parts = posterior.dynamics.log_density_parts(
        *recursion.filtered(posterior.dynamics, posterior.point.values[0], data)
    )
    return pd.Series({name: x.sum() for name, x in parts.items()}, name="loglik")


def macro_index(posterior: Posterior) -> pd.Series:
    """Give the parameters of a simulated macro index."""
    return pd.Series({x: posterior.constants[x] for x in posterior.dynamics.reported}, dtype=float)


def residuals(posterior: Posterior, all_series: bool) -> pd.Series | pd.DataFrame:
    """Give the point estimate's residuals, as ``Result.residuals`` describes."""
    check_switch("all_series", all_series)
    # Paths resample only the fitted days, but all are listed.
    posterior = replace(posterior.physical, pooled=None)
    shocks = posterior.residuals(posterior.point.values[0])
    index = posterior.index if posterior.shocks is None else None
    table = pd.DataFrame(shocks.T, index, shock_names(posterior.dynamics), copy=True)
    return table if all_series else table["returns"].rename("residual")


def notes(posterior: Posterior) -> list[str]:
    """Say which other data the model read, and what it remarks on."""
    found = []
    if (training := posterior.training) is not None:
        if len(rows := training.history):
            span = f"{label(rows[0])} to {label(rows[-1])}"
            found.append(f"History for the lags: {plural(len(rows), 'row')}, {span}.")
        if spans := [x for one in training.readings if (x := one.span())]:
            found.append(f"Series used: {'; '.join(spans)}.")
    if posterior.dynamics.reported:
        listed = ", ".join(f"{name} {x:.4g}" for name, x in macro_index(posterior).items())
        found.append(f"The macro index, from a step of its own: {listed}.")
    return [*found, *posterior.dynamics.remarks(Values(posterior.constants))]
