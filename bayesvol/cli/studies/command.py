"""The run command: a study and its data in; tables, fits and reports out."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import typer

from bayesvol._messages import InputError, plural
from bayesvol.cli import backtesting, output
from bayesvol.cli.messages import about
from bayesvol.cli.studies import analysis, schema
from bayesvol.cli.studies.preparing import Entry, Section, Study, prepare
from bayesvol.evaluation.entries import Candidate
from bayesvol.io.writing import write_csv
from bayesvol.posterior.display import figure

_OF_THE_BACKTEST = ("losses", "diebold-mariano", "confidence-set", "mincer-zarnowitz", "risk-tests")
_BAND = ("mean", "lower", "upper", "qmle")
_ERRORS = ("quotes", "rmse", "bias", "iv_rmse", "iv_bias")
_PRINTED = {
    "fits": ("nobs", "loglik", "bic", "converged", "r_hat", "ess_bulk", "divergences"),
    "parameters": ("mean", "sd", "qmle", "qmle_se", "published"),
    "comparison": ("bic", "elpd_diff", "diff_se", "weight"),
    "prices": ("kind", "strike", "days", *_BAND),
    "pricing-errors": _ERRORS,
    "premium": _BAND,
    "calibrated-parameters": ("mean", "sd", "qmle", "published"),
    "calibration-errors": _ERRORS,
    "vix-errors": ("dates", "rmse_before", "rmse"),
    "losses": ("forecasts", "mse_ratio", "qlike_ratio", "iv_mse_ratio", "in_band", "in_band_50"),
    "verdicts": ("verdict",),
}
_MOST_ROWS = 100


@dataclass(frozen=True)
class Flags:
    """What the command line says of a run, and a study file does not."""

    data: Path | None
    out: Path
    overwrite: bool
    summaries: bool
    check: bool
    workers: int | None


def run(file: Path, flags: Flags, notices: list[str] | None) -> None:
    """Run, save and print; as JSON if there is a list of ``notices``."""
    if flags.data is not None and not flags.data.is_dir():
        raise InputError(f"There is no folder {flags.data}. Pass the data's folder as --data.")
    study = prepare(file, flags.data or file.parent)
    tables: dict[str, pd.DataFrame] = {}
    saved: list[str] = []
    if not flags.check:
        names = _files(study, flags)
        _spare_inputs(study, flags.out, names)
        with output.staged(flags.out, names, flags.overwrite) as drafts:
            tables = _work(study, flags, drafts, notices is None)
        saved = output.saved(flags.out, [*names, backtesting.CHECKPOINT])
    if notices is not None:
        facts = {"title": study.title, "seed": study.seed, "notices": notices, "files": saved}
        output.print_json(facts | tables)
        return
    lines = [x for name in _PRINTED if name in tables for x in _shown(name, tables[name])]
    if flags.check:
        count = plural(len(study.entries), "model")
        lines.append(f"{file.name}: its keys and the data of {count} pass.")
    else:
        lines += ["", f"{study.title}: saved {plural(len(saved), 'file')} in {flags.out}"]
    output.print_lines(*lines)


def _files(study: Study, flags: Flags) -> list[str]:
    """Name all that a run of these models may write, so that none is left from an earlier one."""
    names = [f"{name}.csv" for name in analysis.TABLES] + list(backtesting.FILES)
    names += [f"{name}.{ending}" for name in study.entries for ending in ("nc", "html")]
    if flags.summaries or "backtest" not in study.sections:  # else the run resumes from it
        names.append(backtesting.CHECKPOINT)
    for key, section in study.sections.items():
        if key.startswith("calibrations."):
            names += [f"{name}.{key.partition('.')[2]}.nc" for name in section["models"]]
    return names


def _spare_inputs(study: Study, out: Path, names: list[str]) -> None:
    """Keep --overwrite from taking a user's prices.csv for an earlier result."""
    for path in (out / name for name in names):
        if os.path.exists(path) and any(path.samefile(x) for x in study.inputs):  # noqa: PTH110
            raise InputError(
                f"The study reads {path}, a name of its results. Choose another --out."
            )


def _work(study: Study, flags: Flags, drafts: Path, is_shown: bool) -> dict[str, pd.DataFrame]:
    def announce(key: str) -> None:
        if is_shown:
            typer.echo(f"Running {key}")

    judged = {}
    if "backtest" in study.sections:  # first, since it checks its design before any estimate
        announce("backtest")
        judged = _backtest(study, flags, drafts)
    tables = analysis.Analysis(study, None if flags.summaries else drafts).run(announce) | judged
    for name, table in tables.items():
        written = table.map(_rounded) if flags.summaries else table
        counts = {x: "Int64" for x in ("draws", "divergences") if x in table}  # blank for a QMLE
        write_csv(written.astype(counts), drafts / f"{name}.csv")
    return tables


def _backtest(study: Study, flags: Flags, drafts: Path) -> dict[str, pd.DataFrame]:
    """Give its aggregate tables. Under --summaries the others, which hold data, are not kept."""
    section = study.sections["backtest"]
    named = {name: _candidate(study.entries.get(name), name, section) for name in section["models"]}
    keywords = analysis.keywords_of(section) | {"workers": flags.workers, "seed": study.seed}
    keywords |= {x: study.shared[x] for x in ("units", "realized") if x in study.shared}
    keywords["method"] = "posterior" if section.get("posterior") else "qmle"
    with tempfile.TemporaryDirectory(dir=drafts) as scratch:
        home, folder = (Path(scratch), Path(scratch)) if flags.summaries else (flags.out, drafts)
        with about("backtest"):
            result = backtesting.resumed(named, study.returns, keywords, home, flags.overwrite)
        tables = backtesting.write(result, folder)
    return {name: tables[name] for name in _OF_THE_BACKTEST if name in tables}


def _candidate(entry: Entry | None, name: str, section: Section) -> Candidate:
    """Give a model the data that its fit has, but for the sample. Or name a benchmark."""
    settings = section.get("calibrate_for", {})
    own = {"calibrate": settings[name]} if name in settings else {}
    if entry is None:
        return schema.BENCHMARKS[name], own
    own |= {"realized": None} if "realized" in entry.sample.spec.data_keywords else {}
    return entry.model, own | {k: x for k, x in entry.data.items() if k not in ("sample", "units")}


def _rounded(cell: object) -> object:
    """Keep seven digits, enough for a log-likelihood, so that a summary can be read."""
    return float(f"{cell:.7g}") if isinstance(cell, float) else cell


def _shown(name: str, table: pd.DataFrame) -> list[str]:
    totals = dict.fromkeys(("loglik", "bic"), "{:.2f}".format)
    counts = dict.fromkeys(("ess_bulk", "divergences"), "{:.0f}".format)
    text = table[[x for x in _PRINTED[name] if x in table]].to_string(
        na_rep="", float_format=figure, formatters=totals | counts, max_rows=_MOST_ROWS
    )
    return ["", f"{name}.csv", *(line.rstrip() for line in text.split("\n"))]
