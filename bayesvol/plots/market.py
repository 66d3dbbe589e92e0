"""Pictures of quotes, and of what a model makes of them."""

import numpy as np
import pandas as pd

from bayesvol._typing import Axes
from bayesvol.data.dates import label, steps_word
from bayesvol.plots.marks import (
    POINT_STYLE,
    VOLATILITY,
    Spread,
    band,
    by_strike,
    canvas,
    finished,
    in_logs,
    in_percent,
    named_points,
    plain,
    points,
    through_time,
    time_axis,
)

IMPLIED = "Implied volatility, annualised"
NUMBERED = "Option, as numbered in the summary"
_MOST_SMILES = 6


def quoted_smiles(ax: Axes | None, quotes: pd.DataFrame) -> Axes:
    """Draw the smiles of one date's quotes."""
    ax = canvas(ax)
    for name, smile in _smiles(quotes, ax, "Quotes"):
        ax.plot(smile["implied_vol"], marker=".", linewidth=0.6, label=name)
    in_percent(ax.yaxis, IMPLIED)
    return finished(ax)


def quoted_history(ax: Axes | None, at_the_money: pd.Series) -> Axes:
    """Draw the quotes' at-the-money volatility by date."""
    ax = canvas(ax)
    ax.plot(at_the_money, marker=".", linewidth=0.8, label="Quotes")
    ax.set_title("At-the-money implied volatility at 30 days")
    time_axis(at_the_money.index, ax)
    in_percent(ax.yaxis, IMPLIED)
    return finished(ax)


def _smiles(table: pd.DataFrame, ax: Axes, title: str) -> list[tuple[str, pd.DataFrame]]:
    """Split one date by expiry, each by strike. Where a strike has both, the cheaper one counts."""
    cheapest = table.sort_values("mid").drop_duplicates(["expiry", "days", "strike"])
    smiles = [x.set_index("strike").sort_index() for _, x in cheapest.groupby(["days", "expiry"])]
    shown = np.unique(np.linspace(0, len(smiles) - 1, _MOST_SMILES).round().astype(int))
    some = f", {len(shown)} of {len(smiles)} expiries" if len(shown) < len(smiles) else ""
    ax.set(title=f"{title} on {label(table['date'].iloc[0])}{some}", xlabel="Strike")
    return [(label(smiles[i]["expiry"].iloc[0]), smiles[i]) for i in shown]


def beside_quotes(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw one date's smiles with the quotes on them or, for a panel, model against market."""
    if table["date"].nunique() > 1:
        ax.plot(table["market_vol"], table["mean"], ".", markersize=2, alpha=0.5, label="Quotes")
        ax.axline((0.2, 0.2), slope=1, label="No error", **POINT_STYLE)
        ax.set_title(IMPLIED)
        in_percent(ax.xaxis, "Market")
        in_percent(ax.yaxis, "Model")
        return
    for i, (name, smile) in enumerate(_smiles(table, ax, "Model and market")):
        colour = band(ax, smile, spread, name, key=i == 0, linewidth=1)
        key = "Mid, on a bar from bid to ask" if smile["bid"].notna().any() else "Mid quotes"
        key = key if i == 0 else "_"
        ax.plot(smile["market_vol"], "o", color=colour, markersize=3, fillstyle="none", label=key)
        limits = ax.dataLim.frozen()  # which a wide quote must not stretch
        ax.vlines(smile.index, smile["bid_vol"], smile["ask_vol"], color=colour, linewidth=0.6)
        ax.dataLim.set(limits)
    in_percent(ax.yaxis, IMPLIED)


def _with_market(ax: Axes, table: pd.DataFrame, spread: Spread, y: str) -> None:
    through_time(ax, table, spread, y)
    if "market" not in table:
        return
    if len(table) == 1:
        ax.axvline(table["market"].iloc[0], color="C1", label="Market")
    elif len(table) > 300:
        ax.plot(table["market"], color="C1", label="Market", linewidth=0.6)
    else:
        ax.plot(table["market"], ".", color="C1", label="Market")


def model_vix(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw the model's VIX beside the market's."""
    ax.set_title(f"Risk-neutral volatility at {table['days'].iloc[0]} {spread.period}s")
    _with_market(ax, table, spread, VOLATILITY)


def at_the_money(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw at-the-money volatility by date or by maturity."""
    _with_market(ax, table, spread, IMPLIED)
    when = f" at {table['days'].iloc[0]} {spread.period}s" if "days" in table else ""
    ax.set_title(f"At-the-money volatility{when}")
    if "days" not in table and len(table) > 1:
        ax.set_xlabel(f"{steps_word(spread.period).capitalize()} to expiry")


def pricing_errors(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw each group's RMSE of implied volatility."""
    table = table.xs("iv_rmse", level="statistic")
    if table.index.names == ["date"]:
        table = table.set_axis(pd.DatetimeIndex(table.index))
        through_time(ax, table, spread, "RMSE of implied volatility")
    else:
        names = [", ".join(map(_describe, row)) for row in table.index.to_frame().to_numpy(object)]
        named_points(ax, table.set_axis(names), spread)
        keys = ", ".join(table.index.names)
        ax.set(xlabel=plain(keys[:1].upper() + keys[1:]), ylim=(0, None))
        in_percent(ax.yaxis, "RMSE of implied volatility")
        ax.tick_params("x", rotation=90 if sum(map(len, names)) > 80 else 0)
    ax.set_title("Pricing errors")


def _describe(key: object) -> str:
    return label(key) if isinstance(key, pd.Timestamp) else str(key)


def greeks(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw the deltas."""
    deltas = table.loc["delta"]
    lines = {
        f"{kind.capitalize()}s, {days} {spread.period}s": line
        for (kind, days), line in deltas.groupby(["kind", "days"])
    }
    ax.set(title="Delta", ylabel="Change in price for 1.0 of the underlying")
    if len(lines) == len(deltas):
        points(ax, deltas, spread)
        ax.set_xlabel(NUMBERED)
    else:
        by_strike(ax, lines, spread)


def state_prices(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw both densities, and their ratio on a second axis."""
    band(ax, table.loc["state price"], spread, "State price")
    band(ax, table.loc["probability"], spread, "Probability", key=False)
    ax.set(title="State prices", xlabel="Underlying at the horizon", ylabel="Density")
    ax.set_ylim(0, 1.5 * ax.get_ylim()[1])
    right = ax.twinx()
    band(right, table.loc["per unit probability"], spread, "Ratio", key=False, color="C2")
    right.set_ylabel("State price per unit probability, log scale")
    in_logs(right)
    right.spines["top"].set_visible(False)
    ax.plot([], color="C2", label="Their ratio, on the right")


def payoffs(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw the value of each payoff."""
    ax.set_title("Value of the payoffs" if len(table) > 1 else "Value of the payoff")
    if len(table) == 1:
        through_time(ax, table, spread, "Present value", percent=False)
    else:
        named_points(ax, table, spread)
        ax.set_ylabel("Present value")


def premium_regression(ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
    """Draw each coefficient."""
    named_points(ax, table, spread)
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.set(title="Sources of the volatility premium", ylabel="Coefficient")
