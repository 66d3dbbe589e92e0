"""A picture of each computed quantity."""

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, plural
from bayesvol._typing import Axes
from bayesvol.data.dates import steps_word
from bayesvol.plots.market import IMPLIED, NUMBERED, beside_quotes
from bayesvol.plots.marks import (
    VOLATILITY,
    Spread,
    band,
    by_strike,
    each_part,
    in_logs,
    in_percent,
    in_whole_numbers,
    named_points,
    plain,
    points,
    through_time,
    time_axis,
)


def volatility(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw filtered volatility."""
    ax.set_title("Filtered volatility")
    through_time(ax, table, spread, VOLATILITY)


def premium(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw the volatility premium."""
    ax.set_title(f"Volatility premium at {table['days'].iloc[0]} {spread.period}s")
    through_time(ax, table, spread, "Risk-neutral less physical, annualised")
    if len(table) > 1 and table["lower"].min() < 0 < table["upper"].max():
        ax.axhline(0, color="0.5", linewidth=0.8, zorder=1)


def forecast(ax: Axes, table: pd.DataFrame, spread: Spread, title: str) -> None:
    """Draw a forecast by horizon, within the range of its paths."""
    ax.set_title(title)
    if len(table) == 1:
        through_time(ax, table, spread, VOLATILITY)
        return
    colour = band(ax, table, spread)
    ends, label = (table["path_lower"], table["path_upper"]), f"{spread.level} of paths"
    ax.fill_between(table.index, *ends, color=colour, alpha=0.1, linewidth=0, label=label)
    _horizon_axis(ax, spread)
    in_percent(ax.yaxis, VOLATILITY)


def _horizon_axis(ax: Axes, spread: Spread) -> None:
    ax.set_xlabel(f"{steps_word(spread.period).capitalize()} ahead")
    in_whole_numbers(ax.xaxis)


def prices(ax: Axes, table: pd.DataFrame, spread: Spread, implied: pd.DataFrame, how: str) -> None:
    """Draw prices or, where they make smiles, the same table as ``implied`` volatilities."""
    if "market_vol" in table:
        beside_quotes(ax, implied, spread)
    elif len(table) == 1:
        kind, strike, days = table.iloc[0][["kind", "strike", "days"]]
        ax.set_title(f"{days}-{spread.period} {kind} struck at {strike:g}, by {how}")
        through_time(ax, table, spread, "Price", percent=False)
    elif table.duplicated(["strike", "days"]).any():  # no one smile describes these
        ax.set(title=f"Prices by {how}", xlabel=NUMBERED, ylabel="Price")
        points(ax, table, spread)
    else:
        ax.set_title(f"Implied volatility by {how}")
        in_percent(ax.yaxis, IMPLIED)
        if implied["strike"].nunique() == 1:
            band(ax, implied.set_index("days").sort_index(), spread, marker=".")
            ax.set_xlabel(f"{steps_word(spread.period).capitalize()} to expiry")
        else:
            smiles = {plural(days, spread.period): x for days, x in implied.groupby("days")}
            by_strike(ax, smiles, spread, marker=".")


def one_figure(ax: Axes, table: pd.DataFrame, spread: Spread, name: str, percent: bool) -> None:
    """Draw a property of the model, such as its persistence."""
    ax.set_title(name.partition(",")[0])
    if not np.isfinite(table[["lower", "upper", "qmle"]]).all(axis=None):
        raise InputError(f"{name} is infinite, so it has no plot. Use .summary().")
    through_time(ax, table, spread, name, percent)


def news_impact(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw tomorrow's volatility against today's shock."""
    band(ax, table.sort_index(), spread)
    today = table["today"].iloc[0]
    ax.axhline(today, color="0.5", linestyle=":", linewidth=1, label="Before the shock")
    ax.set(title="News impact", xlabel="Shock, in standard deviations")
    in_percent(ax.yaxis, f"Next {spread.period}'s volatility, annualised")


def components(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw total and long-run volatility."""
    total = table.loc["total", "mean"]
    ax.plot(total, color="tan", linewidth=0.6, label="Total", zorder=1)
    band(ax, table.loc["long-run"], spread, "Long-run", linewidth=1.5, zorder=3)
    for name in table.index.unique("component")[3:]:
        ax.plot(table.loc[name, "mean"], linewidth=0.9, label=f"Long-run from {plain(name)} alone")
    ax.set_title("Components of volatility")
    in_logs(ax)
    in_percent(ax.yaxis, f"{VOLATILITY}, log scale", decimals=0)
    time_axis(total.index, ax)


def lag_weights(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw a line for each driver."""
    for i, name in enumerate(table.index.unique("driver")):
        marker = "." if len(table.loc[name]) <= 60 else None
        band(ax, table.loc[name], spread, name, key=i == 0, marker=marker)
    ax.set(title="Lag weights", xlabel="Lag, in steps of each driver", ylabel="Weight")
    in_whole_numbers(ax.xaxis)


def variance_shares(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw a point for each driver and component."""
    named_points(ax, table, spread)
    ax.set(title="Variance shares", ylim=(0, None))
    in_percent(ax.yaxis, "Share of the variance of log h")


def variances(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw each series' expected value."""
    # The macro index is no variance, and has units of its own.
    each_part(ax, table.drop("macro", level=0, errors="ignore"), spread)
    is_ahead = "horizon" in table.index.names
    ax.set_title("Variance forecast" if is_ahead else "Expected variance")
    ax.set_ylabel(f"Variance of one {spread.period}, in squared units of the returns")
    if is_ahead and len(table.index.unique("horizon")) > 1:
        _horizon_axis(ax, spread)


def variance_premium(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw the premium of each component."""
    each_part(ax, table, spread)
    ax.set(title="Variance premium", ylabel="Risk-neutral less physical variance, annualised")


def event_effects(ax: Axes, table: pd.DataFrame, spread: Spread, multiplies: bool) -> None:
    """Draw a point for each kind of event and day."""
    named_points(ax, table.set_axis([f"{kind}\n{day}" for kind, day in table.index]), spread)
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.set(title="Event effects", ylabel="Added to the recursion, in its units")
    if multiplies:
        in_percent(ax.yaxis, "Change in that day's volatility")
