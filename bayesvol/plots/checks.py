"""Pictures of the checks."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayesvol._typing import Array, Axes
from bayesvol.plots.marks import POINT_STYLE, canvas, finished, time_axis

_SMALLEST_P = 1e-4
_RANGE: dict[str, Any] = {"color": "C0", "alpha": 0.22, "linewidth": 0}


def overview(ax: Axes | None, checks: pd.DataFrame, level: float) -> Axes:
    """Draw the p-value of each check that has one."""
    tested = checks[np.isfinite(checks["p_value"])]
    ax, p_values = canvas(ax, 1.2 + 0.22 * len(tested)), tested["p_value"].clip(lower=_SMALLEST_P)
    for passed, style, name in ((True, "oC0", "Passed"), (False, "XC3", "Failed")):
        if len(rows := np.flatnonzero(tested["passed"] == passed)):
            ax.plot(p_values.to_numpy()[rows], rows, style, label=name)
    ax.axvline(level, label="Level", **POINT_STYLE)
    ax.set_yticks(range(len(tested)), [": ".join(x) for x in tested.index], fontsize="small")
    ax.set(xscale="log", xlim=(_SMALLEST_P / 2, 1.5), ylim=(len(tested) - 0.4, -0.6))
    ax.set(title="Checks against the data", xlabel=f"p-value, shown down to {_SMALLEST_P:g}")
    return finished(ax)


def statistic(ax: Axes | None, check: pd.Series, simulated: Array) -> Axes:
    """Draw one row of the checks against its value in each simulated sample."""
    ax, (group, name), observed = canvas(ax), check.name, check["observed"]
    ends = np.quantile(simulated, [0.002, 0.98])
    span = min(ends[0], observed), max(ends[1], observed)
    ax.hist(simulated, 40, range=span, alpha=0.6, label="Simulated samples")
    ax.axvline(observed, color="C3", label=f"Observed, p = {check['p_value']:.2g}")
    ax.set(title=f"{group.capitalize()}: {name}", xlabel=name.capitalize(), ylabel="Samples")
    return finished(ax)


def pit(ax: Axes | None, values: pd.Series, bins: int, level: float) -> Axes:
    """Draw the histogram of the probability integral transform."""
    ax, days = canvas(ax), len(values)
    binomial = scipy.special.bdtr(np.arange(days + 1), days, 1 / bins)
    ends = binomial.searchsorted([level / 2, 1 - level / 2]) * bins / days
    ax.hist(values, bins, range=(0, 1), density=True, color="0.6", rwidth=0.94, label="Observed")
    ax.axhspan(*ends, label=_expected(level), **_RANGE | {"alpha": 0.3})
    ax.set(
        title="Probability integral transform",
        xlabel="Probability of a return as low as the day's",
        ylabel="Density",
        xlim=(0, 1),
    )
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    return finished(ax)


def quantiles(ax: Axes | None, table: pd.DataFrame, level: float) -> Axes:
    """Draw the residuals' quantiles against the error law's."""
    ax = canvas(ax)
    ax.fill_between(table["law"], table["lower"], table["upper"], label=_expected(level), **_RANGE)
    ax.plot(table["law"], table["law"], **POINT_STYLE)
    ax.plot(table["law"], table["observed"], ".", color="C3", markersize=4, label="Residuals")
    ax.set(
        title="Residuals against the error law",
        xlabel="Quantile of the law, in standard deviations",
        ylabel="Quantile of the residuals",
    )
    return finished(ax)


def autocorrelation(ax: Axes | None, observed: Array, simulated: Array, level: float) -> Axes:
    """Draw autocorrelations from lag 1, within the range of ``simulated[sample, lag]``."""
    ax, lags = canvas(ax), np.arange(1, len(observed) + 1)
    simulated = simulated[np.isfinite(simulated).all(axis=1)]
    ends = np.quantile(simulated, [level / 2, 1 - level / 2], axis=0)
    ax.fill_between(lags, *ends, label=_expected(level), **_RANGE)
    ax.plot(lags, np.median(simulated, axis=0), label="Median under the model")
    ax.plot(lags, observed, color="C3", linewidth=1, label="Observed")
    ax.set(
        title="Autocorrelation of absolute returns",
        xlabel="Lag, in periods of the data",
        ylabel="Autocorrelation",
    )
    return finished(ax)


def paths(ax: Axes | None, returns: Array, simulated: pd.DataFrame) -> Axes:
    """Draw the returns above three rows of ``simulated[sample, date]``."""
    ax, index = canvas(ax), simulated.columns
    picked = simulated.to_numpy()[:: max(len(simulated) // 3, 1)][:3]
    step = 2 * np.quantile(np.abs([returns, *picked]), 0.999, axis=1).max()
    ax.plot(index, returns, color="C3", linewidth=0.5, label="Observed")
    for i, path in enumerate(picked, 1):
        label = "Simulated" if i == 1 else None
        ax.plot(index, path - i * step, color="C0", linewidth=0.5, label=label)
    ax.set(title="The sample and three from the model", ylabel="Returns, on one scale", yticks=[])
    time_axis(index, ax)
    return finished(ax)


def _expected(level: float) -> str:
    return f"{100 * (1 - level):g}% range under the model"
