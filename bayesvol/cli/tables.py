"""The tables that the command line prints. Each fits in 80 columns."""

from collections.abc import Mapping

import pandas as pd
from rich import box
from rich.console import Group
from rich.table import Table

from bayesvol.data.dates import label, steps_word

_POSTERIOR = ("mean", "lower", "upper", "qmle")


def parameters(title: str, summary: pd.DataFrame) -> Group:
    """Lay out a fit's summary."""
    formats = dict.fromkeys(summary, ".3g") | {"sd": ".2g", "qmle_se": ".2g"}
    formats |= {"r_hat": ".3f", "ess_bulk": ".0f"}
    note = "lower to upper holds 90% of the posterior. qmle_se is the sandwich error."
    return _table(title, summary.rename_axis("").reset_index(), {"": ""} | formats, note)


def options(summary: pd.DataFrame, period: str) -> Group:
    """Lay out option prices, indexed by method."""
    money = ".2f" if summary["forward"].iloc[0] >= 50 else ".3g"
    formats = {"method": "", "kind": "", "strike": "g"} | dict.fromkeys(_POSTERIOR, money)
    note = (
        "The band is parameter uncertainty alone. Market quotes usually lie outside it, mostly "
        "because they carry a variance premium that returns do not reveal."
    )
    title = f"Option prices, {summary['days'].iloc[0]} {steps_word(period)} to expiry"
    formats |= {"mc_error": money, "implied_vol": ".1%"}
    return _table(title, summary.reset_index(), formats, note)


def premium(today: pd.DataFrame, history: pd.DataFrame, period: str) -> Group:
    """Lay out the last day's premium, indexed by definition, and say how it ranged."""
    today, mean = today.reset_index(), history["mean"]
    formats = {"definition": "", "physical": ".2%", "risk_neutral": ".2%"}
    days, date = today["days"][0], label(today["date"][0])
    title = f"Volatility premium at {days} {period}s, annualised, on {date}"
    note = (
        f"horizon: the expected volatility of the last {period}. vix: the root of the mean "
        f"expected variance. Through history the first averages {mean.mean():.3%}, and ranges "
        f"from {mean.min():.3%} to {mean.max():.3%}."
    )
    return _table(title, today, formats | dict.fromkeys(_POSTERIOR, ".3%"), note)


def plain(title: str, frame: pd.DataFrame, formats: Mapping[str, str], note: str) -> Group:
    """Lay out a whole frame. A column with no format is set left."""
    flat = frame.reset_index().astype(object)
    return _table(title, flat, {name: formats.get(name, "") for name in flat}, note)


def _table(title: str, frame: pd.DataFrame, formats: Mapping[str, str], note: str) -> Group:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    for column, form in formats.items():
        table.add_column(column, justify="right" if form else "left", overflow="fold")
    for _, row in frame.iterrows():
        table.add_row(*(format(row[column], form) for column, form in formats.items()))
    return Group("", title, table, note)
