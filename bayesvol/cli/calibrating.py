"""The calibrate command: prices and quotes in; fair values, the premium and a report out."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from rich.console import Console

from bayesvol._messages import InputError, check_count, plural
from bayesvol.cli import files, job, output, tables
from bayesvol.cli.messages import printable
from bayesvol.data.dates import is_dated, label, label_span
from bayesvol.data.series import log_returns
from bayesvol.io.files import read_series
from bayesvol.io.reading.assets import NoSymbolsError
from bayesvol.io.writing import write_csv
from bayesvol.options.chain import (
    OptionChain,
    describe_extent,
    describe_removals,
    read_options,
    require_chain,
)
from bayesvol.report import market
from bayesvol.report.blocks import png, style
from bayesvol.report.board import SMILES, chosen_smiles
from bayesvol.report.outlook import Outlook
from bayesvol.report.subject import Request
from bayesvol.results.calibrated import Calibrated
from bayesvol.results.result import Result, outlook_of, write_report

_TABLES = ("parameters", "fair-values", "mispricing", "forecasts", "premium")
_FILES = ("report.html", "smiles.png", "calibration.nc", *(f"{name}.csv" for name in _TABLES))
_HINTS = ("sheet", "date_column", "date_format", "decimal", "encoding")
_TERMS = ("date", "expiry", "spot", "rate", "dividend_yield", "settlement", "style", "calendar")
_CHOICES = ("start", "end", "min_days", "max_days", "min_price", "in_the_money")
_DAYS, _LEAST_PRICE = (1, 366), 1e-4  # the price is a share of the forward
_RUN_IN = 250  # returns before the first quotes
_IN_THE_REPORT = "They are checks of the model of the returns. The report lists them."
_Read = TypeVar("_Read")


def run(given: Mapping[str, Any], out: Path, overwrite: bool, notices: list[str] | None) -> None:
    """Read, fit, calibrate, save and print; as JSON if there is a list of ``notices``."""
    console = Console(highlight=False, markup=False, emoji=False, quiet=notices is not None)
    _check(given)
    with output.staged(out, _FILES, overwrite) as drafts:
        hints = {name: given[name] for name in _HINTS}
        series = _of_the_symbol(
            partial(read_series, given["prices"], given["column"], **hints), given
        )
        source = printable(series.attrs["source"])
        prices = None if job.holds_returns(series, given["units"]) else series
        returns = series if prices is None else log_returns(prices)
        if not is_dated(returns.index):
            raise InputError(f"{source} has no dates, which tie it to the market. Add them.")
        chain = _chosen(_quotes(given), given, console) if given["quotes"] else None
        expiries = _expiries(given["smiles"], chain)
        vix = None if given["vix"] is None else files.read_given(read_series, given["vix"])
        returns, first = _sample(returns, chain, given["window"], source)
        console.print(f"{source}: fitted on the returns of {label_span(returns[first:].index)}")
        fit = _fitted(returns, first, chain, given)
        how: dict[str, Any] = {"seed": given["seed"], "progressbar": sys.stderr.isatty()}
        if chain is not None and vix is not None:  # a long history is slow, and adds little
            how["dates"] = max(first, chain.dates.min() - pd.DateOffset(years=1)), None
        result = fit.calibrate(chain, vix=vix, joint=given["joint"], **how)
        terms = _spot_and_yield(chain, prices, fit, given)
        title = f"{source}: {type(fit.model).__name__} and the market"
        outlook = outlook_of(result, Request(title, *terms, None, given["seed"], expiries))
        verdict = write_report(result, drafts / "report.html", outlook)[1]
        results = _results(result, outlook)
        result.save(drafts / "calibration.nc")
        for name, table in results.items():
            write_csv(table, drafts / f"{name}.csv")
        if chain is not None:
            with style():
                (drafts / "smiles.png").write_bytes(png(market.drawn(outlook.smiles())))
        _print(console, outlook)
    # Doubts on the returns' model are many, and matter little to fair values.
    brief = verdict if verdict.grade != "doubt" else replace(verdict, reasons=(_IN_THE_REPORT,))
    job.conclude(console, brief, "the calibration and its tables", out)
    if notices is not None:
        facts: dict[str, object] = {"data": source, "model": str(fit.model), "seed": given["seed"]}
        facts |= {"notices": notices, "units": fit.units, "verdict": vars(verdict)}
        if chain is not None:
            facts |= {"quotes": len(chain), "set_aside": chain.removed.to_dict()}
        output.print_json(facts | results | {"files": output.saved(out, _FILES)})


def _check(given: Mapping[str, Any]) -> None:
    """Refuse flags that would do nothing."""
    check_count("--window", given["window"])
    if not given["quotes"]:
        if given["vix"] is None:
            raise InputError("There is nothing to calibrate to. Name a file of quotes, or --vix.")
        of_quotes = {*_TERMS, *_CHOICES, "dividends", "smiles"} - {"spot", "rate", "dividend_yield"}
        if unused := sorted(x for x in of_quotes if given[x] is not None and given[x] is not False):
            raise InputError(f"{unused[0]}= is for a file of quotes. Name one, or leave it out.")
    if given["adjust"] and given["qmle"]:
        raise InputError("--adjust widens a posterior, and --qmle has none. Leave out one.")
    if given["after_close"] and not given["events"]:
        raise InputError("--after-close moves the dates of --events. Pass those, or leave it out.")


def _of_the_symbol(read: Callable[..., _Read], given: Mapping[str, Any]) -> _Read:
    """Take --symbol from a file that names symbols, and the whole of one that does not."""
    try:
        return read(symbol=given["symbol"])
    except NoSymbolsError:
        return read(symbol=None)


def _quotes(given: Mapping[str, Any]) -> OptionChain:
    terms = {name: given[name] for name in _TERMS}
    if given["dividends"] is not None:
        paid = partial(files.read_given, read_series, given["dividends"])
        terms["dividends"] = _of_the_symbol(paid, given)
    read = partial(files.read_given, read_options, *given["quotes"], **{"dividends": None} | terms)
    return require_chain(_of_the_symbol(read, given))


def _chosen(chain: OptionChain, given: Mapping[str, Any], console: Console) -> OptionChain:
    """Keep the quotes that say most of volatility. A rule of our own never takes them all."""
    if given["start"] or given["end"]:
        chain = chain.filter(dates=(given["start"], given["end"]))
    quotes, rules = chain.quotes, []
    is_out = (quotes["strike"] >= quotes["forward"]) == (quotes["kind"] == "call")
    if not given["in_the_money"] and quotes["kind"].nunique() > 1 and is_out.any():
        chain = chain.filter(out_of_the_money=True)
        rules.append("out of the money")
    usual = *_DAYS, float(f"{_LEAST_PRICE * quotes['forward'].median():.1g}")
    limits = (
        ("min_days", "calendar_days", "calendar days to expiry from"),
        ("max_days", "calendar_days", "calendar days to expiry up to"),
        ("min_price", "mid", "mid prices from"),
    )
    for (flag, column, words), default in zip(limits, usual, strict=True):
        limit = default if given[flag] is None else given[flag]
        ends = (None, limit) if flag == "max_days" else (limit, None)
        is_any = chain.quotes[column].between(ends[0] or 0, ends[1] or np.inf).any()
        if is_any or given[flag] is not None:
            rule: dict[str, Any] = {column: ends}
            chain = chain.filter(**rule)
            rules.append(f"{words} {limit:g}")
    kept = "; ".join(rules).replace("; calendar days to expiry up to", " up to") or "all"
    console.print(f"{describe_extent(chain)}. Kept: {kept}. {describe_removals(chain)}")
    return chain


def _expiries(text: str | None, chain: OptionChain | None) -> int | str | list[str]:
    """Read --smiles, and refuse a wrong one before the work."""
    if text is None or chain is None:
        return SMILES
    found = int(text) if text.isdecimal() else text if text == "all" else text.split(",")
    try:
        chosen_smiles(chain.filter(dates=chain.dates.max()).quotes, found)
    except InputError as error:
        raise InputError(f"--smiles takes a count, dates or all. {error}") from None
    return found


def _sample(
    returns: pd.Series, chain: OptionChain | None, window: int, source: str
) -> tuple[pd.Series, pd.Timestamp]:
    """End the returns at the last close before the quotes, and find the first day to fit."""
    days, before = returns.index.normalize(), len(returns)
    if chain is not None:
        first, last = chain.quotes["last_close"].agg(["min", "max"])
        if first < days[0] or last > days[-1]:
            raise InputError(
                f"{source} has returns of {label_span(days)}, and the quotes need the close of "
                f"{label(first if first < days[0] else last)}. Use prices that reach it, or keep "
                "other quotes with --start, --end or --date."
            )
        returns, before = returns[days <= last], days.searchsorted(first) - _RUN_IN
    return returns, returns.index[max(min(len(returns) - window, before), 0)]


def _fitted(
    returns: pd.Series, first: pd.Timestamp, chain: OptionChain | None, given: Mapping[str, Any]
) -> Result:
    data = files.companions(*(given[x] for x in ("realized", "implied", "macro", "events")))
    if given["after_close"]:
        data["events"] = {name: x + pd.Timedelta(days=1) for name, x in data["events"].items()}
    options = {name: given[name] for name in ("mean", "errors", "periods_per_year")}
    if given["periods_per_year"] is None and chain is not None and chain.calendar == "24/7":
        options["periods_per_year"] = 365
    model = job.named_model(given["model"], data, **options)
    data |= {"units": given["units"], "rate": given["rate"] or 0.0}
    if first > returns.index[0]:
        data["sample"] = first, None
    if given["qmle"]:
        return model.qmle(returns, **data)
    return job.sampled(model, returns, given["adjust"], data | {"seed": given["seed"]})


def _spot_and_yield(
    chain: OptionChain | None, prices: pd.Series | None, fit: Result, given: Mapping[str, Any]
) -> tuple[float, float]:
    """Give the terms of the report's table of prices."""
    quoted = np.nan if chain is None else chain.quotes["underlying"].iloc[-1]
    spot = job.last_price(prices, fit) if np.isnan(quoted) else float(quoted)
    return spot if given["spot"] is None else given["spot"], given["dividend_yield"] or 0.0


def _results(result: Calibrated, outlook: Outlook) -> dict[str, pd.DataFrame]:
    found = {"parameters": result.summary(), "premium": outlook.market_history().summary()}
    if outlook.chain is not None:
        board = outlook.board()
        fair = result.price(board.chain, seed=outlook.request.seed).summary()
        found["fair-values"] = fair.drop(columns="mc_error")
        found["mispricing"] = board.mispricing.assign(signal=board.quotes["signal"])
    if (dates := outlook.forecasts()) is not None:
        found["forecasts"] = dates
    return found


def _print(console: Console, outlook: Outlook) -> None:
    if outlook.chain is not None:
        board = outlook.board()
        title = f"The fit on {label(board.chain.dates[0])}, by calendar days to expiry"
        note = "Errors are in implied volatility, with each quote left out of its own fair value."
        console.print(tables.plain(title, market.by_maturity(board), market.FORMATS, note))
        if len(found := market.extremes(board, 3).drop(columns=["lower", "upper"])):
            note = f"Of {plural(len(board.quotes), 'quote')}. edge is beyond the spread, in money."
            forms = market.formats_of(board) | {"expiry": "%Y-%m-%d"}
            console.print(tables.plain("The richest and the cheapest", found, forms, note))
    if (dates := outlook.forecasts()) is not None:
        console.print(f"\n{market.describe_forecasts(dates)}")
    ahead, when = outlook.by_horizon(), label(outlook.posterior.index[outlook.last_row])
    if not outlook.posterior.draws.is_posterior:
        ahead = ahead.drop(columns=["lower", "upper", "qmle"])
    note = "The root of the mean expected variance, risk-neutral less physical."
    title = f"Volatility premium by horizon, annualised, on {when}"
    console.print(tables.plain(title, ahead, dict.fromkeys(ahead, ".2%"), note))
