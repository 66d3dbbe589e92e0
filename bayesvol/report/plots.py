"""A picture of each computed quantity: posterior mean, band, and the QMLE beside them."""

import functools
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, PercentFormatter

from bayesvol._messages import InputError, plural
from bayesvol.data.dates import is_dated, steps_word
from bayesvol.posterior.components import Components, LagWeights, VarianceShares
from bayesvol.posterior.next_day import VariancePremium
from bayesvol.posterior.premium import Premium
from bayesvol.posterior.prices import Prices
from bayesvol.posterior.properties import NewsImpact, Property
from bayesvol.posterior.quantity import Quantity
from bayesvol.posterior.series import Variances
from bayesvol.posterior.simulation import METHODS
from bayesvol.posterior.volatility import Forecast, Volatility

_POINT_STYLE: dict[str, Any] = {"color": "0.15", "linestyle": "--", "linewidth": 0.8}
_VOLATILITY = "Volatility, annualised"


def plot(quantity: Any, ax: Axes | None, prob: float) -> Axes:
    """Draw a quantity on ``ax``, or on a new figure."""
    table = quantity.summary(prob)
    if ax is None:
        ax = plt.subplots(figsize=(8, 4.2), layout="constrained")[1]
    _draw(quantity, table, ax, prob)
    ax.grid(alpha=0.25, linewidth=0.5)
    ax.spines[["top", "right"]].set_visible(False)
    # A frame keeps the key's markers from being taken for data.
    ax.legend(
        edgecolor="0.9", fontsize="small", ncols=1 + len(ax.get_legend_handles_labels()[0]) // 8
    )
    return ax


@functools.singledispatch
def _draw(quantity: Quantity, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    raise NotImplementedError


@_draw.register
def _volatility(quantity: Volatility, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    ax.set_title("Filtered volatility")
    _through_time(quantity, table, ax, prob, _VOLATILITY)


@_draw.register
def _premium(quantity: Premium, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    ax.set_title(f"Volatility premium at {table['days'].iloc[0]} {quantity._period}s")
    _through_time(quantity, table, ax, prob, "Risk-neutral less physical, annualised")


@_draw.register
def _forecast(quantity: Forecast, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    ax.set_title(quantity._heading)
    if len(table) == 1:
        _through_time(quantity, table, ax, prob, _VOLATILITY)
        return
    colour = _band(quantity, table, ax, prob)
    ax.fill_between(
        table.index,
        table["path_lower"],
        table["path_upper"],
        color=colour,
        alpha=0.1,
        linewidth=0,
        label=f"{100 * prob:g}% of paths",
    )
    ax.set(xlabel=f"{steps_word(quantity._period).capitalize()} ahead", ylabel=_VOLATILITY)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))


@_draw.register
def _prices(quantity: Prices, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    how, period = METHODS[str(quantity.method)], quantity._period
    if len(table) == 1:
        kind, strike, days = table.iloc[0][["kind", "strike", "days"]]
        ax.set(title=f"{days}-{period} {kind} struck at {strike:g}, by {how}", xlabel="Price")
        _distribution(quantity, table, ax, prob)
    elif table.duplicated(["strike", "days"]).any():  # no one smile describes these
        ax.set(
            title=f"Prices by {how}", xlabel="Option, as numbered in the summary", ylabel="Price"
        )
        _points(quantity, table, ax, prob)
    else:
        ax.set(title=f"Implied volatility by {how}", ylabel="Implied volatility, annualised")
        _smiles(quantity, table, ax, prob)
        ax.yaxis.set_major_formatter(PercentFormatter(1))


@_draw.register
def _property(quantity: Property, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    ax.set_title(quantity._axis.partition(",")[0])
    if not np.isfinite(table[["lower", "upper", "qmle"]]).all(axis=None):
        raise InputError(f"{quantity._axis} is infinite, so it has no plot. Use .summary().")
    _through_time(quantity, table, ax, prob, quantity._axis, quantity._percent)


@_draw.register
def _news_impact(quantity: NewsImpact, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    _band(quantity, table.sort_index(), ax, prob)
    ax.axhline(
        table["today"].iloc[0], color="0.5", linestyle=":", linewidth=1, label="Before the shock"
    )
    ax.set(title="News impact", xlabel="Shock, in standard deviations")
    ax.set_ylabel(f"Next {quantity._period}'s volatility, annualised")
    ax.yaxis.set_major_formatter(PercentFormatter(1))


@_draw.register
def _components(quantity: Components, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    total = table.loc["total", "mean"]
    ax.plot(total, color="0.8", linewidth=0.5, label="Total", zorder=1)
    _band(quantity, table.loc["long-run"], ax, prob, "Long-run", linewidth=1.5, zorder=3)
    for name in table.index.unique("component")[3:]:
        ax.plot(table.loc[name, "mean"], linewidth=0.9, label=f"Long-run from {name} alone")
    ax.set(title="Components of volatility", ylabel=f"{_VOLATILITY}, log scale", yscale="log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.yaxis.set_minor_locator(NullLocator())
    _time_axis(total.index, ax)


@_draw.register
def _lag_weights(quantity: LagWeights, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    for i, name in enumerate(table.index.unique("driver")):
        marker = "." if len(table.loc[name]) <= 60 else None
        _band(quantity, table.loc[name], ax, prob, name, key=i == 0, marker=marker)
    ax.set(title="Lag weights", xlabel="Lag, in steps of each driver", ylabel="Weight")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


@_draw.register
def _variance_shares(quantity: VarianceShares, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    _named_points(quantity, table, ax, prob)
    ax.set(title="Variance shares", ylabel="Share of the variance of log h", ylim=(0, None))
    ax.yaxis.set_major_formatter(PercentFormatter(1))


@_draw.register
def _variances(quantity: Variances, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    # The macro index is no variance, and has units of its own.
    _each_part(quantity, table.drop("macro", level=0, errors="ignore"), ax, prob)
    is_ahead = "horizon" in table.index.names
    ax.set_title("Variance forecast" if is_ahead else "Expected variance")
    ax.set_ylabel(f"Variance of one {quantity._period}, in squared units of the returns")
    if is_ahead and len(table.index.unique("horizon")) > 1:
        ax.set_xlabel(f"{steps_word(quantity._period).capitalize()} ahead")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))


@_draw.register
def _variance_premium(
    quantity: VariancePremium, table: pd.DataFrame, ax: Axes, prob: float
) -> None:
    _each_part(quantity, table, ax, prob)
    ax.set(title="Variance premium", ylabel="Risk-neutral less physical variance, annualised")


def _each_part(quantity: Quantity, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    """Draw a line for each outer label, or a point if it has one row."""
    names, inner = (table.index.unique(level) for level in (0, 1))
    if len(inner) == 1:
        _named_points(quantity, table.droplevel(1), ax, prob)
        return
    for i, name in enumerate(names):
        width = 0.8 if len(inner) > 500 else 1.5
        _band(quantity, table.loc[name], ax, prob, name.capitalize(), key=i == 0, linewidth=width)
    _time_axis(inner, ax)


def _named_points(quantity: Quantity, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    _points(quantity, table.reset_index(), ax, prob)
    ax.set_xticks(range(len(table)), table.index)
    ax.set_xlim(-0.5, len(table) - 0.5)


def _smiles(prices: Prices, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    columns = ("mean", "lower", "upper", "qmle")
    implied = table.assign(**{c: prices._implied_volatility(table[c].to_numpy()) for c in columns})
    if table["strike"].nunique() == 1:
        _band(prices, implied.set_index("days").sort_index(), ax, prob, marker=".")
        ax.set_xlabel(f"{steps_word(prices._period).capitalize()} to expiry")
        return
    smiles = implied.groupby("days")
    if len(smiles) > 6:
        ax.set_prop_cycle(color=plt.get_cmap("viridis")(np.linspace(0, 0.9, len(smiles))))
    for i, (days, smile) in enumerate(smiles):
        by_strike, name = smile.set_index("strike").sort_index(), plural(days, prices._period)
        _band(prices, by_strike, ax, prob, name, key=i == 0, marker=".")
    ax.set_xlabel("Strike")


def _points(quantity: Quantity, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    sampled = _is_posterior(quantity)
    ax.plot(table["mean"], "o", label="Posterior mean" if sampled else "Point estimate")
    if sampled:
        ax.vlines(table.index, table["lower"], table["upper"], label=f"{100 * prob:g}% interval")
        ax.plot(table["qmle"], "x", color=_POINT_STYLE["color"], label="QMLE")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _through_time(
    quantity: Quantity, table: pd.DataFrame, ax: Axes, prob: float, y: str, percent: bool = True
) -> None:
    if len(table) == 1:
        _distribution(quantity, table, ax, prob)
    else:
        _band(quantity, table, ax, prob, linewidth=0.8 if len(table) > 500 else 1.5)
        _time_axis(table.index, ax)
    axis = ax.xaxis if len(table) == 1 else ax.yaxis
    axis.set_label_text(y)
    if percent:
        axis.set_major_formatter(PercentFormatter(1))


def _time_axis(index: pd.Index, ax: Axes) -> None:
    ax.set_xlabel("Date" if is_dated(index) else "Row")
    if is_dated(index):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def _is_posterior(quantity: Quantity) -> bool:
    return quantity.draws.sizes["chain"] * quantity.draws.sizes["draw"] > 1


def _band(
    quantity: Quantity,
    table: pd.DataFrame,
    ax: Axes,
    prob: float,
    name: str | None = None,
    key: bool = True,
    **style: Any,
) -> Any:
    """Draw one line with its band; ``key`` says whether to explain the band in the legend."""
    sampled, x = _is_posterior(quantity), table.index
    name = name or ("Posterior mean" if sampled else "Point estimate")
    colour = ax.plot(x, table["mean"], label=name, **style)[0].get_color()
    if sampled:
        band = f"{100 * prob:g}% posterior band" if key else None
        ends = table["lower"], table["upper"]
        ax.fill_between(x, *ends, color=colour, alpha=0.28, linewidth=0, label=band)
        # On a long history, dashes on top would hide the mean.
        dense: dict[str, Any] = (
            {"linestyle": "-", "linewidth": 0.4, "zorder": 1.5} if len(table) > 500 else {}
        )
        ax.plot(x, table["qmle"], label="QMLE" if key else None, **_POINT_STYLE | dense)
    return colour


def _bulk(quantity: Quantity) -> tuple[float, float]:
    """Give the range of the draws, short of a tail so long that it would squeeze the rest."""
    ends = np.quantile(quantity.draws, [0, 0.05, 0.95, 1], method="inverted_cdf")
    return max(ends[0], 2 * ends[1] - ends[2]), min(ends[3], 2 * ends[2] - ends[1])


def _distribution(quantity: Quantity, table: pd.DataFrame, ax: Axes, prob: float) -> None:
    row, sampled = table.iloc[0], _is_posterior(quantity)
    if sampled and row["upper"] - row["lower"] > 1e-12 * abs(row["upper"]):
        ax.hist(
            np.ravel(quantity.draws),
            bins=40,
            range=_bulk(quantity),
            density=True,
            alpha=0.6,
            label="Posterior",
        )
        interval = f"{100 * prob:g}% interval"
        ax.axvspan(row["lower"], row["upper"], alpha=0.1, linewidth=0, label=interval)
        ax.set_ylabel("Density")
    else:
        reach = abs(row["qmle"]) / 2 or 0.01
        ax.set_xlim(row["qmle"] - reach, row["qmle"] + reach)
    ax.axvline(row["qmle"], label="QMLE" if sampled else "Point estimate", **_POINT_STYLE)
    ax.set_yticks([])
