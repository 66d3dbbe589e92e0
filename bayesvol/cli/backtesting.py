"""The backtest command: files in; forecasts, their losses and tests out."""

import contextlib
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bayesvol._messages import InputError
from bayesvol._typing import Returns
from bayesvol.cli import files, job, models, output
from bayesvol.data.series import log_returns
from bayesvol.evaluation.backtesting import ByAsset, backtest
from bayesvol.evaluation.checkpoint import OtherRunError
from bayesvol.evaluation.entries import Models
from bayesvol.evaluation.feeds import Data
from bayesvol.evaluation.result import Backtest, risk_title
from bayesvol.io.files import read_series
from bayesvol.io.writing import write_csv
from bayesvol.options.chain import read_options
from bayesvol.posterior.display import figure, shown

CHECKPOINT = "checkpoint.sqlite"
_MODELS = ("garch", "gjr")
_AS_GIVEN = (
    *("window", "expanding", "every", "cumulative", "start", "end", "step", "method"),
    *("seed", "workers", "client", "units"),
)
_TABLES: dict[str, Callable[[Backtest], pd.DataFrame]] = {
    "losses": Backtest.losses,
    "event-losses": lambda x: x.losses(days="events"),
    "diebold-mariano": Backtest.diebold_mariano,
    "confidence-set": Backtest.confidence_set,
    "mincer-zarnowitz": Backtest.mincer_zarnowitz,
    "risk-tests": Backtest.risk_tests,
    "forecasts": lambda x: x.forecasts.set_index("asset"),
    "risk": lambda x: x.risk.set_index("asset"),
    "windows": lambda x: x.windows.set_index("asset"),
    "estimates": lambda x: x.parameters,
    "failures": lambda x: x.failures.set_index("asset"),
}
_JUDGEMENTS = list(_TABLES)[:6]
FILES = (*(f"{name}.csv" for name in _TABLES), "backtest.png")


def run(given: Mapping[str, Any], out: Path, overwrite: bool, notices: list[str] | None) -> None:
    """Run, save and print; as JSON if there is a list of ``notices``."""
    series = {_asset(x): files.read_given(read_series, x) for x in given["file"]}
    if len(series) < len(given["file"]):
        raise InputError("Two files have the same name. Rename one, or leave it out.")
    keywords = _keywords(given, list(series))
    options = {"periods_per_year": given["periods_per_year"]}
    named = {x.replace("::", " "): models.made(x, options) for x in given["model"] or _MODELS}
    returns = {
        name: x if job.holds_returns(x, given["units"]) else log_returns(x)
        for name, x in series.items()
    }
    with output.staged(out, FILES, overwrite) as drafts:
        result = resumed(named, returns, keywords, out, overwrite)
        tables = write(result, drafts)
    if notices is not None:
        judged = {name: tables[name] for name in _JUDGEMENTS if name in tables}
        saved = output.saved(out, [*FILES, CHECKPOINT])
        output.print_json({"notices": notices, "files": saved} | judged)
        return
    losses = shown(result)
    lines = [losses.title, losses.table.to_string(na_rep="", float_format=figure)]
    lines.append(losses.footnotes[0])
    if "risk-tests" in tables:
        lines += ["", risk_title(result), tables["risk-tests"].to_string(float_format=figure)]
    lines += ["", f"Saved the forecasts, their tests and a figure in {out}"]
    output.print_lines(*"\n".join(lines).split("\n"))


def resumed(
    named: Models, returns: ByAsset[Returns], keywords: Data, folder: Path, overwrite: bool
) -> Backtest:
    """Run from the folder's checkpoint. That of another backtest goes only with ``overwrite``."""
    path, is_shown = folder / CHECKPOINT, sys.stderr.isatty()
    try:
        result = backtest(named, returns, checkpoint=path, progressbar=is_shown, **keywords)
    except OtherRunError as error:
        if not overwrite:
            cure = str(error).replace("name another checkpoint", "pass --overwrite")
            raise InputError(cure) from None
        path.unlink()
        return resumed(named, returns, keywords, folder, False)
    if result.forecasts.empty:
        path.unlink()
        raise InputError(" ".join(["There is no forecast.", *result.failures["reason"][:1]]))
    return result


def write(result: Backtest, folder: Path) -> dict[str, pd.DataFrame]:
    """Write each table that this backtest has, and its figure."""
    tables = {}
    for name, make in _TABLES.items():
        with contextlib.suppress(InputError):  # such as a test of one model against none
            if len(table := make(result)):
                tables[name] = table
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    kinds = ["forecasts", "losses", "risk"] if "risk" in tables else ["forecasts", "losses"]
    picture = Figure(figsize=(9, 3.6 * len(kinds)), layout="constrained")
    for kind, ax in zip(kinds, picture.subplots(len(kinds)), strict=True):
        result.plot(ax, kind=kind)
    picture.savefig(folder / FILES[-1], dpi=110)
    return tables


def _keywords(given: Mapping[str, Any], assets: list[str]) -> dict[str, Any]:
    keywords = {name: given[name] for name in _AS_GIVEN}
    keywords |= files.companions(None, given["implied"], given["macro"], given["events"])
    keywords |= {} if given["refit"] is None else {"refit": given["refit"]}
    keywords |= {"rate": given["rate"]} if given["rate"] else {}
    keywords |= {x: _numbers(x, given[x]) for x in ("horizons", "risk") if given[x] is not None}
    if realized := [files.read_given(files.series_or_bars, x) for x in given["realized"] or ()]:
        if len(realized) != len(assets):
            raise InputError("Pass --realized once for each file of prices, in the same order.")
        keywords["realized"] = dict(zip(assets, realized, strict=True))
    if given["chain"] is not None:
        keywords["chain"] = files.read_given(read_options, given["chain"]).filter("barone-adesi")
    return keywords


def _asset(given: str) -> str:
    pairs = given.split("::")[1:]
    chosen = [x.partition("=")[2] for x in pairs if x.startswith(("symbol=", "column=", "sheet="))]
    return " ".join([files.stem(given), *chosen]).strip()


def _numbers(name: str, text: str) -> list[float]:
    try:
        return [float(x) for x in text.split(",")]
    except ValueError:
        raise InputError(f"--{name} takes numbers with commas between; got {text!r}.") from None
