"""Pictures of the parameters: each one's posterior, and its share in a quantity's uncertainty."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, check_choice
from bayesvol._typing import Array, Axes, Axis
from bayesvol.data.dates import is_dated, label
from bayesvol.plots.marks import POINT_STYLE, canvas, in_key, in_percent, plain, time_axis

_COLUMNS = 4
_MOST_BARS, _MOST_COLOURS = 24, 9


@dataclass(frozen=True)
class Picture:
    """What there is to draw, by parameter."""

    point: pd.Series
    point_name: str
    errors: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    draws: Mapping[str, Array] = field(default_factory=dict)
    prior: Mapping[str, Array] = field(default_factory=dict)
    historical: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    errors_name: str = "Normal, with the sandwich error"


def grid_size(count: int) -> tuple[int, int]:
    """Give rows and columns that waste few places."""
    rows = math.ceil(count / _COLUMNS)
    return rows, math.ceil(count / rows)


def plot_parameters(
    picture: Picture,
    ax: Axes | Sequence[Axes] | Array | None,
    parameters: str | Sequence[str] | None,
) -> Any:
    """Draw a panel for each parameter, as ``fit.plot`` says."""
    names = known = list(picture.point.index)
    if parameters is not None:
        names = [check_choice("parameter", x, known) for x in np.ravel(parameters).tolist()]
    if not names:
        raise InputError("parameters is empty. Name some, or leave it out to draw them all.")
    axes = _panels(ax, len(names))
    key: dict[str, Any] = {}
    for name, panel in zip(names, axes, strict=True):
        _draw(picture, name, panel)
        key |= dict(zip(*panel.get_legend_handles_labels()[::-1], strict=True))
    if ax is None:
        figure, columns = axes[0].figure, min(len(key), 1 + len(names))
        below = "outside lower center"
        figure.legend(key.values(), key, loc=below, ncols=columns, frameon=False, fontsize="small")
    else:
        axes[0].legend(key.values(), key, edgecolor="0.9", fontsize="x-small")
    return axes[0] if isinstance(parameters, str) else axes


def _panels(ax: Any, count: int) -> Array:
    import matplotlib.axes

    rows, columns = grid_size(count)
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(max(2.4 * columns, 5), 1.9 * rows + 0.8), layout="constrained")
        return np.array([figure.add_subplot(rows, columns, i + 1) for i in range(count)])
    if isinstance(ax, matplotlib.axes.Axes) and count > 1:
        ax.set_axis_off()
        size, places = (0.9 / columns, 0.68 / rows), (divmod(i, columns) for i in range(count))
        corners = (((column + 0.05) / columns, 1 - (row + 0.82) / rows) for row, column in places)
        return np.array([ax.inset_axes((*corner, *size)) for corner in corners])
    if np.size(ax) < count:
        raise InputError(
            f"There are {np.size(ax)} axes for {count} parameters. Pass one, or one for each."
        )
    return np.ravel(ax)[:count]


def _draw(picture: Picture, name: str, ax: Axes) -> None:
    from matplotlib.ticker import MaxNLocator

    point, error = picture.point[name], picture.errors.get(name, np.nan)
    draws = np.ravel(picture.draws[name]) if name in picture.draws else np.array([])
    if len(draws) and np.ptp(draws) > 0:
        ends = np.quantile(draws, [0.001, 0.999])
        heights = np.histogram(draws, 36, tuple(ends), density=True)
        ax.stairs(*heights, fill=True, color="C0", alpha=0.6, linewidth=0, label="Posterior")
    else:
        ends = point + np.array([-1, 1]) * (3.5 * error if error > 0 else abs(point) / 2 or 1)
    shown = [*ends, point, *picture.historical.dropna().filter([name])]
    grid = np.linspace(min(shown) - 0.15 * np.ptp(shown), max(shown) + 0.15 * np.ptp(shown), 200)
    if error > 0:
        normal = np.exp(-0.5 * ((grid - point) / error) ** 2) / (error * math.sqrt(math.tau))
        top = 1.5 * ax.get_ylim()[1] if len(draws) else np.inf
        normal[normal >= top] = np.nan
        ax.plot(grid, normal, color="0.35", linewidth=0.8, label=picture.errors_name)
    if name in picture.prior:
        # Few prior draws fall where the posterior is, so the fewer there are, the wider the bins.
        prior = picture.prior[name]
        inside = ((prior >= grid[0]) & (prior <= grid[-1])).sum()
        span = max(grid[0], prior.min()) if inside else grid[0], grid[-1]
        counts, edges = np.histogram(prior, int(np.clip(inside // 500, 1, 30)), span)
        density = counts / len(prior) / np.diff(edges)
        ax.stairs(density, edges, baseline=None, color="C1", linewidth=1.5, zorder=3, label="Prior")
    if np.isfinite(before := picture.historical.get(name, np.nan)):
        ax.axvline(before, color="C2", linewidth=1.2, label="Historical")
    ax.axvline(point, label=picture.point_name, **POINT_STYLE)
    ax.set(title=plain(name), xlim=(grid[0], grid[-1]), yticks=[])
    ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.ticklabel_format(axis="x", scilimits=(-3, 4), useOffset=False)
    ax.spines[["top", "right", "left"]].set_visible(False)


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
