"""What every picture is made of: posterior mean, band, and the QMLE beside them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._typing import Array, Axes, Axis
from bayesvol.data.dates import is_dated

POINT_STYLE: dict[str, Any] = {"color": "0.15", "linestyle": "--", "linewidth": 0.8}
_BENEATH = POINT_STYLE | {"linestyle": "-", "linewidth": 0.4, "zorder": 1.5}
VOLATILITY = "Volatility, annualised"


@dataclass(frozen=True)
class Spread:
    """What a summary was made from: ``draws[draw, item]``, and the probability of its band."""

    draws: Array
    prob: float
    period: str  # the word for one step of the model

    @property
    def is_posterior(self) -> bool:
        return len(self.draws) > 1

    @property
    def level(self) -> str:
        return f"{100 * self.prob:g}%"


def canvas(ax: Axes | None, height: float = 4.2) -> Axes:
    """Give these axes, or those of a new figure of so many inches."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(8, height), layout="constrained")[1]


def finished(ax: Axes) -> Axes:
    """Add the grid and the key."""
    ax.grid(alpha=0.25, linewidth=0.5)
    ax.spines[["top", "right"]].set_visible(False)
    # A frame keeps the key's markers from being taken for data.
    columns = 1 + len(ax.get_legend_handles_labels()[0]) // 8
    key = ax.legend(edgecolor="0.9", fontsize="small", ncols=columns)
    key.set_in_layout(False)  # it lies within the axes, and each search for its place is slow
    return ax


def plain(name: object) -> str:
    """Keep a user's name from being set as a formula."""
    from matplotlib import rcParams

    return str(name).replace("$", r"\$") if rcParams["text.parse_math"] else str(name)


def in_key(name: object) -> str:
    """Also keep it from being hidden from the key, as a label that starts with ``_`` is."""
    return f" {plain(name)}" if str(name).startswith("_") else plain(name)


def in_percent(axis: Axis, label: str, decimals: int | None = None) -> None:
    """Label an axis of decimals, and show them as percentages."""
    from matplotlib.ticker import PercentFormatter

    axis.set_label_text(label)
    axis.set_major_formatter(PercentFormatter(1, decimals))


def in_whole_numbers(axis: Axis) -> None:
    """Put ticks only at integers."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True))


def in_logs(ax: Axes) -> None:
    """Make the vertical scale logarithmic, with a few plain numbers in each decade."""
    from matplotlib.ticker import LogLocator, NullLocator, ScalarFormatter

    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(ScalarFormatter())


def by_strike(ax: Axes, lines: dict[str, pd.DataFrame], spread: Spread, **style: Any) -> None:
    """Draw a band for each name. Many are shaded by their order, or colours would run out."""
    from matplotlib import colormaps

    if len(lines) > 6:
        ax.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.9, len(lines))))
    for i, (name, line) in enumerate(lines.items()):
        band(ax, line.set_index("strike").sort_index(), spread, name, key=i == 0, **style)
    ax.set_xlabel("Strike")


def each_part(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw a line for each outer label, or a point if it has one row."""
    names, inner = (table.index.unique(level) for level in (0, 1))
    if len(inner) == 1:
        named_points(ax, table.droplevel(1), spread)
        return
    for i, name in enumerate(names):
        width = 0.8 if len(inner) > 500 else 1.5
        band(ax, table.loc[name], spread, name.capitalize(), key=i == 0, linewidth=width)
    time_axis(inner, ax)


def named_points(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw a point for each row, named by the index."""
    points(ax, table.reset_index(), spread)
    ax.set_xticks(range(len(table)), [plain(x) for x in table.index])
    ax.set_xlim(-0.5, len(table) - 0.5)


def points(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw each row as a point with its interval."""
    ax.plot(table["mean"], "o", label="Posterior mean" if spread.is_posterior else "Point estimate")
    if spread.is_posterior:
        ax.vlines(table.index, table["lower"], table["upper"], label=f"{spread.level} interval")
        ax.plot(table["qmle"], "x", color=POINT_STYLE["color"], label="QMLE")
    in_whole_numbers(ax.xaxis)


def through_time(
    ax: Axes, table: pd.DataFrame, spread: Spread, y: str, percent: bool = True
) -> None:
    """Draw a history or, for one row, its distribution."""
    if len(table) == 1:
        distribution(ax, table, spread)
    else:
        band(ax, table, spread, linewidth=0.8 if len(table) > 500 else 1.5)
        time_axis(table.index, ax)
    axis = ax.xaxis if len(table) == 1 else ax.yaxis
    if percent:
        in_percent(axis, y)
    else:
        axis.set_label_text(y)


def time_axis(index: pd.Index, ax: Axes) -> None:
    """Label dates or rows."""
    from matplotlib.dates import ConciseDateFormatter, DayLocator

    ax.set_xlabel("Date" if is_dated(index) else "Row")
    if is_dated(index):
        if index.max() - index.min() < pd.Timedelta(days=7) and index.equals(index.normalize()):
            ax.xaxis.set_major_locator(DayLocator())  # or closes would get ticks for hours
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def band(
    ax: Axes,
    table: pd.DataFrame,
    spread: Spread,
    name: str | None = None,
    key: bool = True,
    **style: Any,
) -> Any:
    """Draw one line with its band; ``key`` says whether to explain the band in the legend."""
    sampled, x = spread.is_posterior, table.index
    name = name or ("Posterior mean" if sampled else "Point estimate")
    colour = ax.plot(x, table["mean"], label=in_key(name), **style)[0].get_color()
    if sampled:
        label = f"{spread.level} posterior band" if key else None
        ends = table["lower"], table["upper"]
        ax.fill_between(x, *ends, color=colour, alpha=0.28, linewidth=0, label=label)
        # On a long history, dashes on top would hide the mean.
        line = _BENEATH if len(table) > 500 else POINT_STYLE
        ax.plot(x, table["qmle"], label="QMLE" if key else None, **line)
    return colour


def _bulk(draws: Array) -> tuple[float, float]:
    """Give the range of the draws, short of a tail so long that it would squeeze the rest."""
    ends = np.quantile(draws, [0, 0.05, 0.95, 1], method="inverted_cdf")
    return max(ends[0], 2 * ends[1] - ends[2]), min(ends[3], 2 * ends[2] - ends[1])


def distribution(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw the histogram of one item."""
    row, sampled = table.iloc[0], spread.is_posterior
    if sampled and row["upper"] - row["lower"] > 1e-12 * abs(row["upper"]):
        draws = np.ravel(spread.draws)
        ax.hist(draws, bins=40, range=_bulk(draws), density=True, alpha=0.6, label="Posterior")
        interval = f"{spread.level} interval"
        ax.axvspan(row["lower"], row["upper"], alpha=0.1, linewidth=0, label=interval)
        ax.set_ylabel("Density")
    else:
        reach = abs(row["qmle"]) / 2 or 0.01
        ax.set_xlim(row["qmle"] - reach, row["qmle"] + reach)
    ax.axvline(row["qmle"], label="QMLE" if sampled else "Point estimate", **POINT_STYLE)
    ax.set_yticks([])
