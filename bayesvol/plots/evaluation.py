"""Pictures of comparisons, searches, averages and backtests."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesvol._typing import Axes
from bayesvol.plots.marks import VOLATILITY, canvas, finished, in_key, in_percent, plain, time_axis

_LOSSES = {"mse": "squared error", "qlike": "QLIKE", "log_score": "minus log score"}
_LOSSES["iv_mse"] = "squared error in implied volatility"
_VOLATILITIES = dict.fromkeys(("Forecast", "Volatility"), VOLATILITY)
_VOLATILITIES["Premium"] = "Volatility premium, annualised"
_OUTCOMES = {"returns": "Size of the return", "realized": "Realized", "implied": "Implied"}


def comparison(ax: Axes | None, table: pd.DataFrame, scores: pd.DataFrame | None) -> Axes:
    """Draw how each model fell behind the best or, without scores, the likelihoods."""
    ax = canvas(ax)
    if scores is None:
        ax.barh(table.index.map(plain), table["loglik"] - table["loglik"].max(), label="QMLE")
        ax.invert_yaxis()
        ax.set(title="Comparison in sample", xlabel="Log-likelihood less the highest")
    else:
        best = table.index[0]
        for name in table.index:
            ax.plot((scores[name] - scores[best]).cumsum(), label=in_key(name))
        time_axis(scores.index, ax)
        ax.set_title("Leave-future-out scores")
        ax.set_ylabel(f"Summed log score less that of {plain(best)}")
    return finished(ax)


def average(
    ax: Axes | None, table: pd.DataFrame, weights: pd.Series, kind: str, is_spread: bool
) -> Axes:
    """Draw the mixture of this ``kind`` of quantity with any band, and each model's mean."""
    ax = canvas(ax)
    has_strikes = "strike" in table and table["strike"].nunique() > 1
    if has_strikes:
        terms = [x for x in ("date", "days", "kind") if x in table]
        lines = [x.set_index("strike").sort_index() for _, x in table.groupby(terms)]
    elif table.index.nlevels > 1:
        lines = [x.droplevel(0) for _, x in table.groupby(level=0, sort=False)]
    else:
        lines = [table.set_axis(table.index.astype(str)) if len(table) == 1 else table]
    for i, line in enumerate(lines):
        if line.index.inferred_type == "string":
            line = line.set_axis(line.index.map(plain))
        marker, key = "o" if len(line) < 15 else None, "_" if i else ""  # which hides a label
        ax.plot(line["mean"], color="0.1", marker=marker, label=f"{key}Stacked")
        if is_spread:
            shade = ax.vlines if len(line) == 1 else ax.fill_between
            ends = line["lower"], line["upper"]
            shade(line.index, *ends, color="0.8", label=f"{key}90% of the mixture")
        for j, (name, share) in enumerate(weights.items()):
            style: Any = {"color": f"C{j}", "marker": marker and ".", "linewidth": 1}
            ax.plot(line[f"mean_{name}"], "--", label=f"{key}{in_key(name)}, {share:.0%}", **style)
    ax.set(title=f"Stacked {kind.lower()}", xlabel=str(lines[0].index.name).capitalize())
    if kind in _VOLATILITIES:
        in_percent(ax.yaxis, _VOLATILITIES[kind])
    elif kind == "Prices":
        ax.set_ylabel("Price")
    return finished(ax)


def losses(ax: Axes, by_model: pd.DataFrame, loss: str) -> None:
    """Draw each model's summed loss, less the first's if there are several."""
    label = f"Summed {_LOSSES[loss]}"
    if by_model.shape[1] > 1:
        by_model = by_model.sub(by_model.iloc[:, 0], axis=0)
        label += f", less {plain(by_model.columns[0])}'s"
    for name, line in by_model.cumsum().items():
        ax.plot(line, label=in_key(name))
    ax.set_ylabel(label)


def forecasts(ax: Axes, by_model: pd.DataFrame, came: pd.Series, series: str) -> None:
    """Draw each model's forecasts of volatility, over what came."""
    ax.plot(came, ".", color="0.7", markersize=2, label=_OUTCOMES[series])
    _volatilities(ax, by_model, VOLATILITY)


def pricing_errors(ax: Axes, by_model: pd.DataFrame) -> None:
    """Draw each model's error in implied volatility."""
    _volatilities(ax, by_model, "RMSE of implied volatility, annualised")


def _volatilities(ax: Axes, by_model: pd.DataFrame, label: str) -> None:
    for name, line in by_model.items():
        ax.plot(line, linewidth=0.9, label=in_key(name))
    in_percent(ax.yaxis, label)


def risk(ax: Axes, by_model: pd.DataFrame, came: pd.Series, level: float) -> None:
    """Draw each model's value at risk, and mark the losses beyond it."""
    ax.plot(came, ".", color="0.7", markersize=2, label="Loss")
    for name, edge in by_model.items():
        hits = came[edge.index][came[edge.index] > edge]
        label = f"{in_key(name)}: exceeded {len(hits) / len(edge):.1%}"
        colour = ax.plot(edge, linewidth=0.9, label=label)[0].get_color()
        ax.plot(hits, "x", color=colour, markersize=4)
    ax.set_ylabel(f"{100 * level:g}% value at risk, in the returns' units")


def search(ax: Axes | None, table: pd.DataFrame, options: Sequence[str]) -> Axes:
    """Draw BIC along the last of the searched options, with a line for each of the others."""
    ax, (*others, along) = canvas(ax), options
    table = table.assign(gap=table["bic"] - table["bic"].min()).sort_index()
    labels = table[along].astype(str)
    order = sorted(set(labels), key=lambda x: (len(x), x))
    rows = table[others].astype(str).to_numpy()
    names = [", ".join(map("{}={}".format, others, row)) or "QMLE" for row in rows]
    for name, some in table.assign(name=names, x=labels.map(order.index)).groupby("name"):
        ax.plot(some.sort_values("x").set_index("x")["gap"], marker="o", label=in_key(name))
    ax.set_xticks(range(len(order)), [plain(x) for x in order])
    ax.set(title="Search", xlabel=along.capitalize(), ylabel="BIC above the best")
    return finished(ax)


def elimination(ax: Axes | None, table: pd.DataFrame) -> Axes:
    """Draw AIC and BIC after each term that was dropped."""
    ax = canvas(ax)
    for name in ("aic", "bic"):
        ax.plot(table[name] - table[name].iloc[0], marker="o", label=name.upper())
    ax.set_xticks(table.index, ["all terms", *table["dropped"][1:]], rotation=45, ha="right")
    ax.set(
        title="Backward elimination", xlabel="Term dropped", ylabel="Change from the general model"
    )
    return finished(ax)
