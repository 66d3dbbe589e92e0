"""A trader's pictures of the market's surface: smiles, residuals, the whole, and its forecasts."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._typing import Array, Axes
from bayesvol.data.dates import label, steps_word
from bayesvol.plots import quantities
from bayesvol.plots.market import IMPLIED
from bayesvol.plots.marks import VOLATILITY, Spread, canvas, finished, in_percent, time_axis

_QUOTE = "0.2"
_SIGNALS = {"rich": ("v", "C3"), "cheap": ("^", "C2")}
_PAGE, _SMILE, _STRIP = 11.0, 1.75, 0.85  # inches
_LEFT, _RIGHT, _ABOVE, _BELOW, _HEAD, _FOOT = 0.7, 0.22, 0.3, 0.32, 0.35, 0.5
_DELTAS = {0.01: "1 put", 0.1: "10 put", 0.25: "25 put", 0.5: "50", 0.75: "25 call", 0.9: "10 call"}
_DAYS = (1, 2, 5, 10, 21, 42, 63, 126, 252, 504, 1260)


def smiles(
    quotes: pd.DataFrame,
    fair: pd.DataFrame,
    title: str,
    prob: float,
    new_figure: Callable[..., Any] | None = None,
) -> Array:
    """Draw a smile for each ``name``, above its quotes less the fair value: ``axes[name, 2]``."""
    names = fair["name"].unique()
    figure, axes = _grid(len(names), new_figure)
    key: dict[str, Any] = {}
    for name, (smile, strip) in zip(names, axes, strict=True):
        own, curve = quotes[quotes["name"] == name], fair[fair["name"] == name]
        centre = np.interp(own["strike"], curve["strike"], curve["mean"])
        _beside(smile, own, curve, 0.0, 0.0, 1, prob)
        _beside(strip, own, curve, centre, curve["mean"], 100, prob)
        _marked(strip, own["strike"], 100 * (own["market_vol"] - centre), own["signal"])
        ends = pd.concat([curve["lower"], curve["upper"], own["market_vol"]]).agg(["min", "max"])
        smile.set_ylim(ends + np.array([-1, 1]) * max(0.08 * np.ptp(ends), 0.005))
        reach = _reach(own[["bid_vol", "ask_vol"]].sub(centre, axis=0), own["market_vol"] - centre)
        reach = max(reach, 0.7 * (curve["upper"] - curve["lower"]).quantile(0.8))
        strip.set_ylim(-100 * reach, 100 * reach)
        smile.set_title(name, fontsize="medium", pad=3)
        smile.yaxis.set_major_formatter(_percent)
        key |= dict(zip(*strip.get_legend_handles_labels()[::-1], strict=True))
    for smile, strip in axes[:: _columns(len(names))]:
        smile.set_ylabel("Implied volatility", fontsize="small")
        strip.set_ylabel("Less fair, points", fontsize="small")
    height = figure.get_figheight()
    figure.suptitle(title, y=1 - 0.08 / height)
    figure.supxlabel("Strike", y=0.36 / height, fontsize="small")
    figure.legend(key.values(), key, loc="lower center", ncols=7, frameon=False, fontsize="small")
    return axes


def _percent(decimal: float, _: object) -> str:
    return f"{100 * decimal:.4g}%"


def _columns(count: int) -> int:
    return math.ceil(math.sqrt(count)) if count < 5 else 3


def _grid(count: int, new_figure: Callable[..., Any] | None) -> tuple[Any, Array]:
    """Place the axes by hand, since a layout engine takes seconds over so many."""
    from matplotlib.ticker import MaxNLocator

    if new_figure is None:
        import matplotlib.pyplot as plt

        new_figure = plt.figure
    columns = _columns(count)
    upper, lower = np.array([_SMILE, _STRIP]) * {1: 1.8, 2: 1.25, 3: 1}[columns]
    width, cell = _PAGE / columns, _ABOVE + upper + lower + _BELOW
    size = np.array([_PAGE, _HEAD + math.ceil(count / columns) * cell + _FOOT])
    figure, axes = new_figure(figsize=size, layout="none"), np.empty((count, 2), object)
    for i in range(count):
        left, foot = i % columns * width + _LEFT, size[1] - _HEAD - (i // columns + 1) * cell
        inner = width - _LEFT - _RIGHT
        boxes = (
            (left, foot + _BELOW + lower, inner, upper),
            (left, foot + _BELOW, inner, lower - 0.08),
        )
        smile = figure.add_axes(boxes[0] / np.tile(size, 2))
        axes[i] = smile, figure.add_axes(boxes[1] / np.tile(size, 2), sharex=smile)
        smile.tick_params(labelbottom=False)
        smile.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        for ax, ticks in zip(axes[i], (5, 4), strict=True):
            ax.yaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
            ax.tick_params(labelsize="small", length=2)
            ax.grid(alpha=0.25, linewidth=0.5)
            ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _beside(
    ax: Axes,
    quotes: pd.DataFrame,
    curve: pd.DataFrame,
    under_quotes: Array | float,
    under_curve: pd.Series | float,
    unit: float,
    prob: float,
) -> None:
    """Draw the fair value and the quotes, each less what lies under it."""
    mean, lower, upper = (unit * (curve[x] - under_curve) for x in ("mean", "lower", "upper"))
    ax.plot(curve["strike"], mean, color="C0", linewidth=1.1, label="Fair value", zorder=1.8)
    if (upper > lower).any():
        name = f"{100 * prob:g}% band"
        ax.fill_between(curve["strike"], lower, upper, color="C0", alpha=0.3, lw=0, label=name)
    sides = (unit * (quotes[x] - under_quotes) for x in ("bid_vol", "ask_vol", "market_vol"))
    _bid_and_ask(ax, quotes["strike"], *sides)
    if curve["strike"].min() <= (forward := curve["forward"].iloc[0]) <= curve["strike"].max():
        ax.axvline(forward, color="0.5", linestyle=":", linewidth=0.9, label="Forward")


def _bid_and_ask(ax: Axes, x: pd.Series, bid: pd.Series, ask: pd.Series, mid: pd.Series) -> None:
    """Draw a bar from each bid to its ask, with a dot at the mid."""
    # Many bars would hide the band, so they are thin and pale, and lie beneath it.
    width, colour = np.interp(len(x), [50, 150], [1, 0.5]), np.interp(len(x), [50, 150], [0.3, 0.7])
    if bid.notna().any():
        ax.vlines(x, bid, ask, color=str(colour), linewidth=width, zorder=0.9)
        ax.plot([], "|", color="0.35", label="Bid to ask")
    ax.plot(x, mid, ".", color=_QUOTE, markersize=3 * width, mew=width, label="Mid")


def _reach(sides: pd.DataFrame, misses: pd.Series) -> float:
    """Give a limit that shows all the mids and most of the bars, but not the widest."""
    return 1.15 * float(
        np.nanmax([sides.abs().max(axis=1).quantile(0.8), misses.abs().max(), 1e-4])
    )


def _marked(ax: Axes, x: pd.Series, y: pd.Series, signals: pd.Series, count: bool = False) -> None:
    for name, (marker, colour) in _SIGNALS.items():
        if (own := signals == name).any():
            words = f"{name.capitalize()}: {own.sum():,}" if count else name.capitalize()
            ax.plot(x[own], y[own], marker, color=colour, markersize=5, label=words, zorder=4)


def residuals(ax: Axes | None, quotes: pd.DataFrame, in_spreads: bool) -> Axes:
    """Draw each quote less the fair value that the others imply, by delta and by maturity."""
    from matplotlib.colors import LogNorm
    from scipy.special import ndtri

    ax, deviations = canvas(ax), quotes["market_vol"] * np.sqrt(quotes["years"])
    x = np.log(quotes["strike"] / quotes["forward"]) / deviations - deviations / 2
    if in_spreads:
        y = (quotes["mid"] - quotes["fair_value"]) / quotes["spread"].where(quotes["spread"] > 0)
        ax.axhspan(-0.5, 0.5, color="0.9", zorder=0, label="Fair value within the spread")
    else:
        y = 100 * (quotes["market_vol"] - quotes["fair_vol"])
    days, size = 365 * quotes["years"], np.clip(4000 / len(x), 3, 14)
    is_one = days.max() < 1.05 * days.min()
    colours = {"color": "C0"} if is_one else {"c": days, "norm": LogNorm(), "cmap": "cividis"}
    dots = ax.scatter(x, y, s=size, linewidth=0, label="Quotes", **colours)
    if not is_one:
        bar = ax.figure.colorbar(dots, ax=ax, label="Calendar days to expiry", pad=0.02, aspect=30)
        ticks = [n for n in (1, 3, 7, 14, 30, 90, 180, 365, 730) if days.min() <= n <= days.max()]
        if len(ticks) > 1:
            bar.set_ticks(ticks, labels=list(map(str, ticks)))
            bar.minorticks_off()
    _marked(ax, x, y, quotes["signal"], count=True)
    ax.axhline(0, color="0.5", linewidth=0.8)
    limits, deltas = ax.get_xlim(), _DELTAS | {0.99: "1 call"}
    ax.set_xticks(ndtri(list(deltas)), [name.replace(" ", "\n") for name in deltas.values()])
    ax.set(xlim=limits, xlabel="Delta, in percent")
    ax.set_ylabel(f"Mid less fair, in {'spreads' if in_spreads else 'points of volatility'}")
    ax.set_title(f"Each quote against the others, {label(quotes['date'].iloc[0])}")
    return finished(ax)


def surface(
    ax: Axes | None, grid: pd.DataFrame, quotes: pd.DataFrame | None, title: str, period: str
) -> Axes:
    """Draw contours of ``grid``, which has as many strikes for each count of ``days``."""
    ax, count = canvas(ax), grid["days"].nunique()
    x, y, z = (grid[name].to_numpy().reshape(count, -1) for name in ("days", "moneyness", "mean"))
    filled = ax.contourf(x, y, z, levels=12, cmap="YlOrRd")
    ax.contour(filled, colors="0.25", linewidths=0.3)
    bar = ax.figure.colorbar(filled, ax=ax, pad=0.02, aspect=30)
    bar.set_label(IMPLIED)
    bar.ax.yaxis.set_major_formatter(_percent)
    ax.set_xscale("log")
    ticks = [n for n in _DAYS if x.min() <= n <= x.max()]
    ax.set_xticks(ticks, list(map(str, ticks)))
    ax.minorticks_off()
    ax.set(xlim=(x.min() / 1.05, x.max() * 1.05), ylim=ax.get_ylim(), title=title)
    ax.set_xlabel(f"{steps_word(period).capitalize()} to expiry")
    in_percent(ax.yaxis, "Strike over the forward", 0)
    ax.axhline(1, color="0.2", linestyle=":", linewidth=0.9, label="At the money")
    if quotes is not None:
        places = (quotes["strike"] / quotes["forward"]).groupby(quotes["days_left"])
        low, high = places.min(), places.max()
        low = np.maximum(low, np.interp(low.index, x[:, 0], y[:, 0]))
        high = np.minimum(high, np.interp(high.index, x[:, 0], y[:, -1])).clip(lower=low)
        ax.vlines(low.index, low, high, color="navy", linewidth=0.7, label="Range of the quotes")
    return finished(ax)


def forecast_errors(ax: Axes, table: pd.DataFrame) -> None:
    """Draw how far each date's quotes lay from their forecast."""
    ax.plot(table["iv_rmse"], marker=".", linewidth=0.8, label="RMSE")
    ax.plot(table["iv_bias"], marker=".", linewidth=0.8, label="Mean of forecast less market")
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.set_title("Each date, forecast from those before")
    in_percent(ax.yaxis, "Error in implied volatility")
    _by_date(ax, table.index)


def forecast_coverage(ax: Axes, table: pd.DataFrame) -> None:
    """Draw the share of each date's quotes that their bands held."""
    for level, colour in ((90, "C0"), (50, "C1")):
        shares = table[f"in_{level}"]
        whole = np.average(shares, weights=table["quotes"])
        ax.plot(shares, "o", color=colour, markersize=3, label=f"{level}% band: {whole:.0%} in all")
        ax.axhline(level / 100, color=colour, linestyle="--", linewidth=0.8)
    ax.set(title="Quotes inside their forecast's band", ylim=(-0.03, 1.03))
    in_percent(ax.yaxis, "Share of the date's quotes")
    _by_date(ax, table.index)


def premium(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw the end of the premium's history."""
    quantities.premium(ax, table, spread)
    ax.set_title(f"{ax.get_title()}, the last {len(table)} dates")
    finished(ax)


def both_measures(ax: Axes, table: pd.DataFrame, title: str, vix: pd.Series | None = None) -> None:
    """Draw the market's expected volatility above that from the returns, by date or horizon."""
    style: dict[str, Any] = {"marker": "."} if len(table) < 60 else {"linewidth": 0.7}
    ax.plot(table["risk_neutral"], label="Risk-neutral, from the market", **style)
    ax.plot(table["physical"], color="C2", label="Physical, from the returns", **style)
    if vix is not None:
        ax.plot(vix, ".", color="C1", markersize=3 if len(vix) < 300 else 1, label="VIX", zorder=1)
    in_percent(ax.yaxis, VOLATILITY)
    ax.set_title(title)
    if table.index.name == "date":
        _by_date(ax, table.index)
        return
    ends = (table["physical"] + table[end] for end in ("lower", "upper"))
    if (table["upper"] > table["lower"]).any():
        ax.fill_between(table.index, *ends, alpha=0.28, lw=0, label="90% band of the premium")
    ax.set_xlabel(f"Horizon, in {table.index.name}")
    finished(ax)


def _by_date(ax: Axes, index: pd.Index) -> None:
    time_axis(index, ax)
    finished(ax)
