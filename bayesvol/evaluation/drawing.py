"""The part of a backtest that a picture shows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from bayesvol._messages import InputError, check_choice, plural
from bayesvol.data.dates import period_word
from bayesvol.evaluation import losses
from bayesvol.evaluation.checkpoint import Facts
from bayesvol.plots import evaluation as plots
from bayesvol.plots.marks import canvas, finished, plain, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SERIES = {"returns": "Variance of returns", "quotes": "Option prices"}


def draw(
    ax: Axes | None,
    table: pd.DataFrame,
    facts: Facts,
    kind: str,
    cell: tuple[object, ...],
    loss: str,
) -> Axes:
    """Draw one asset, series and horizon of the table, as ``Backtest.plot`` describes."""
    if table.empty:
        cure = "Run it with risk=[0.01]." if kind == "risk" else "See failures."
        raise InputError(f"This backtest has nothing to draw as {kind!r}. {cure}")
    for name, wanted in zip(losses.CELL, cell, strict=True):
        present = {str(x): x for x in table[name].unique()}
        if wanted is None:
            is_realized = name == "series" and "realized" in present and loss != "log_score"
            wanted = "realized" if is_realized else next(x for x in present.values() if x)
        table = table[table[name] == present[check_choice(name, str(wanted), present)]]
    ax, first = canvas(ax), table.iloc[0]
    if kind == "losses":
        by_model = _by_target(table, losses.daily(table, loss))
        if by_model.empty:
            raise InputError(
                f"No forecast of this series and horizon has a {loss}. Choose another."
            )
        plots.losses(ax, by_model, loss)
    elif kind == "risk":
        level = table["level"].min()
        lowest = table[table["level"] == level]
        came = lowest.groupby("target")["loss"].first()
        plots.risk(ax, _by_target(lowest, lowest["value_at_risk"]), came, level)
    elif "rmse" in table:
        plots.pricing_errors(ax, _by_target(table, table["iv_rmse"]))
    else:
        days = first["horizon"] if facts["cumulative"] else 1
        factor = facts["to_yearly"][first["asset"]] / days
        came = (table.groupby("target")["actual"].first() * factor) ** 0.5
        by_model = (_by_target(table, table["forecast"]) * factor) ** 0.5
        plots.forecasts(ax, by_model, came, first["series"])
    ax.set_title(_title(first, facts, kind))
    time_axis(pd.Index(table["target"]), ax)
    ax.set_xlabel(f"Target {ax.get_xlabel().lower()}")
    return finished(ax)


def _by_target(table: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    return losses.side_by_side(table.assign(origin=table["target"]), values)


def _title(row: pd.Series, facts: Facts, kind: str) -> str:
    asset, series, horizon = row[losses.CELL]
    period = period_word(facts["periods_per_year"])
    ahead = plural(horizon, facts["every"] if facts["has_quotes"] else period)
    if kind == "risk":
        what, is_summed, alone = "Value at risk", facts["cumulative_risk"], f", that {period} alone"
    else:
        what = _SERIES.get(series, f"{series.title()} variance")
        is_summed, alone = facts["cumulative"], ""
    title = f"{what}, over {ahead}" if is_summed else f"{what}, {ahead} ahead{alone}"
    return title if asset == "asset" else f"{plain(asset)}: {title}"
