"""The main job: prices or returns in; parameters, option prices, the premium and a report out."""

import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from rich.console import Console

from bayesvol._messages import InputError
from bayesvol.cli import models, output, tables
from bayesvol.cli.messages import printable
from bayesvol.data.dates import period_word
from bayesvol.data.names import closing
from bayesvol.data.return_checks import look_like_returns
from bayesvol.data.series import as_series, log_returns
from bayesvol.data.units import require_decimal_rate
from bayesvol.io.writing import write_csv
from bayesvol.models.base import Model, spec_of
from bayesvol.posterior.display import title_of
from bayesvol.report.blocks import png, style
from bayesvol.report.outlook import Outlook
from bayesvol.report.subject import Request, Verdict
from bayesvol.results.fit import Fit
from bayesvol.results.result import Result, posterior_of, write_report

_SPOT_WITHOUT_PRICES = 100.0
_TABLES = ("parameters", "prices", "premium")
_FILES = ("report.html", "overview.png", "fit.nc", *(f"{name}.csv" for name in _TABLES))


@dataclass(frozen=True)
class Task:
    """A model, the prices or returns to fit, and the data keywords that go with them."""

    model: Model
    series: pd.Series
    data: Mapping[str, Any]
    dividend_yield: float
    seed: int
    adjust: bool
    units: str | None = None
    spot: float | None = None


def holds_returns(series: pd.Series, units: str | None) -> bool:
    """Tell a file's returns from its prices. Only returns have ``units`` to state."""
    return units is not None or (closing([series.name]) is None and look_like_returns(series))


def named_model(name: str, data: Collection[str] = (), **options: object) -> Model:
    """Make a model to price with: it has a risk-premium mean, if it can."""
    options = {key: value for key, value in options.items() if value is not None}
    if "implied" in data and models.family_of(name).__name__ == "HEAVY":
        options["preset"] = "aim" if "macro" in data else "ai"
    try:
        return models.made(name, {"mean": "risk-premium", **options})
    except InputError:  # then the model's own mean, or the error that is the user's
        return models.made(name, options)


def sampled(model: Model, returns: pd.Series, adjust: bool, keywords: Mapping[str, Any]) -> Fit:
    """Sample a posterior, with a progress bar only for a terminal."""
    is_shown = sys.stderr.isatty()
    fit = model.fit(returns, progressbar=is_shown, **keywords)
    return fit.adjusted(progressbar=is_shown) if adjust else fit


def last_price(prices: pd.Series | None, fit: Result) -> float:
    """Give the spot at which to price: that of the fit's last day, or 100 without prices."""
    if prices is None:
        return _SPOT_WITHOUT_PRICES
    return float(as_series(prices, "prices")[posterior_of(fit).index[-1]])


def headline(verdict: Verdict) -> str:
    """Give a report's verdict, without its pointer to the rest of the page."""
    return verdict.heading.partition(" Read the")[0]


def conclude(console: Console, verdict: Verdict, saved: str, out: Path) -> None:
    """Print the verdict, and where the report is."""
    reasons = (f"- {x}" for x in verdict.reasons)
    console.print(f"\nVerdict. {headline(verdict)}", *reasons, "", sep="\n")
    console.print(f"Saved {saved}. Open {printable(str(out / 'report.html'))}", soft_wrap=True)


def run(task: Task, out: Path, overwrite: bool, notices: list[str] | None) -> None:
    """Fit, save and print; as JSON if there is a list of ``notices``."""
    console = Console(highlight=False, markup=False, emoji=False, quiet=notices is not None)
    source, spec = printable(task.series.attrs["source"]), spec_of(task.model)
    period = period_word(spec.periods_per_year)
    prices = None if holds_returns(task.series, task.units) else task.series
    returns = task.series if prices is None else log_returns(prices)
    if task.spot is not None and not 0 < task.spot < np.inf:
        raise InputError(f"spot= must be a positive price; got {task.spot:g}.")
    if not np.isfinite(task.dividend_yield):
        raise InputError("dividend_yield= must be a yearly decimal, such as 0.02.")
    require_decimal_rate(np.array(task.dividend_yield), "dividend_yield")
    with output.staged(out, _FILES, overwrite) as drafts:
        if prices is None:
            spot = task.spot or _SPOT_WITHOUT_PRICES
            console.print(f"{source}: {len(returns):,} log returns, priced at a spot of {spot:g}")
        else:
            console.print(f"{source}: {len(prices):,} prices, the last {prices.iloc[-1]:g}")
        keywords = {"units": task.units, "seed": task.seed, **task.data}
        fit = sampled(task.model, returns, task.adjust, keywords)
        parameters = fit.summary()
        console.print(f"\n{fit.model}\n", tables.parameters(title_of(fit), parameters))
        spot = task.spot or last_price(prices, fit)
        request = Request(f"{source}: {spec.name}", spot, task.dividend_yield, None, 0)
        outlook = Outlook(posterior_of(fit), request)
        options = _options(outlook)
        console.print(tables.options(options, period))
        # The report comes first, since it draws its figures while it simulates the premium.
        verdict = write_report(fit, drafts / "report.html", outlook)[1]
        history = outlook.history().summary()
        today = pd.concat(
            {k: x.summary() for k, x in outlook.premia().items()}, names=["definition"]
        )
        console.print(tables.premium(today, history, period))

        fit.save(drafts / "fit.nc")
        results = dict(zip(_TABLES, (parameters, options, history), strict=True))
        for name, table in results.items():
            write_csv(table, drafts / f"{name}.csv")
        with style():
            _draw(outlook, f"{source}: {spec.title}", drafts / "overview.png")
    conclude(console, verdict, "the fit, its tables and a figure", out)
    if notices is not None:
        facts: dict[str, object] = {"data": source, "model": spec.title, "seed": fit.seed}
        facts |= {"notices": notices, "units": fit.units, "spot": spot, "verdict": vars(verdict)}
        output.print_json(facts | results | {"premium": today, "files": output.saved(out, _FILES)})


def _options(outlook: Outlook) -> pd.DataFrame:
    """Tabulate the prices of the options that expire in a quarter, by each method."""
    found = {}
    for one in outlook.prices():
        table = one.summary()
        found[one.method] = table[table["days"] == outlook.quarter].reset_index(drop=True)
    return pd.concat(found, names=["method", "option"])


def _draw(outlook: Outlook, title: str, path: Path) -> None:
    figure = Figure(figsize=(12, 7.5), dpi=110)
    figure.suptitle(title, y=0.995, parse_math=False)
    panels = outlook.volatility(), outlook.forecast(), outlook.history(), outlook.prices()[-1]
    for quantity, ax in zip(panels, figure.subplots(2, 2).flat, strict=True):
        quantity.plot(ax)
    path.write_bytes(png(figure))
