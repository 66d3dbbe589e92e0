"""Pictures of results that are one table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesvol._typing import Axes, Axis
from bayesvol.data.dates import is_dated, label
from bayesvol.plots.marks import canvas, finished, in_key, in_percent, plain, time_axis

_MOST_BARS, _MOST_COLOURS = 24, 9


def sources(ax: Axes | None, shares: pd.DataFrame, rest: str) -> Axes:
    """Stack each item's shares. The column ``rest`` is what no parameter explains."""
    from matplotlib import colormaps

    ax, shares = canvas(ax), shares.fillna(0)
    largest = shares.drop(columns=rest).mean().nlargest(_MOST_COLOURS).index
    table = shares[[x for x in shares if x in largest]]
    if (small := shares.drop(columns=[*largest, rest])).shape[1]:
        table = table.assign(**{"remaining parameters": small.sum(axis=1)})
    colours = [x for i, x in enumerate(colormaps["tab10"](range(10))) if i != 7] + ["0.55"]
    table, colours = table.assign(**{rest: shares[rest]}), [*colours[: table.shape[1]], "0.85"]
    if len(table) <= _MOST_BARS:
        keys = table.index.to_frame().itertuples(index=False)
        names = [plain(" ".join(map(_word, table.index.names, key))) for key in keys]
        starts, rows = table.cumsum(axis=1) - table, np.arange(len(table))
        for name, colour in zip(table, colours, strict=True):
            ax.barh(rows, table[name], left=starts[name], color=colour, label=in_key(name))
        ax.set_yticks(rows, names)
        margin = 1.6 if len(table) < 3 else 0.6
        ax.set(xlim=(0, 1), ylim=(len(table) - 1 + margin, -margin))
        axis: Axis = ax.xaxis
    else:
        x = table.index if table.index.nlevels == 1 else np.arange(len(table))
        ax.stackplot(x, table.T, labels=table.columns.map(in_key), colors=colours)
        ax.set_xlabel(str(table.index.name or "item, in the summary's order").capitalize())
        ax.set_ylim(0, 1)
        if is_dated(table.index):
            time_axis(table.index, ax)
        axis = ax.yaxis
    in_percent(axis, "Share of posterior variance")
    ax.set_title("Sources of uncertainty")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return ax


def _word(level: str, key: object) -> str:
    if isinstance(key, int | float):
        return f"{key:g} days" if level == "days" else f"{key:g}"
    return key if isinstance(key, str) else label(key)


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
