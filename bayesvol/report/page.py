"""The report: one page that needs nothing else, with its verdict first."""

import datetime as dt
import warnings
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np

from bayesvol._messages import InputError, collecting, is_finite_number, plural
from bayesvol._typing import PathLike
from bayesvol._version import __version__
from bayesvol.analysis.checks import predictive
from bayesvol.analysis.checks import result as checks
from bayesvol.analysis.checks.finding import Finding
from bayesvol.analysis.checks.result import Check
from bayesvol.data.units import require_decimal_rate
from bayesvol.io.writing import replacing
from bayesvol.options.requests import of_chain
from bayesvol.posterior.base import Posterior
from bayesvol.report import market, results, sections
from bayesvol.report.blocks import Block, painted, style
from bayesvol.report.outlook import Outlook
from bayesvol.report.subject import Request, Subject, Verdict

_FATAL = ("sampler", "calibration")


def verdict_of(check: Check, notices: list[str]) -> Verdict:
    """Fail a result that was not computed soundly, and doubt one whose model misses the data."""
    table = check.summary().reset_index()
    failed = table[~table["passed"]]
    fatal = failed[failed["group"].isin(_FATAL) | (failed["check"] == "converged")]
    noted = f" Read the {plural(len(notices), 'notice')} below too." if notices else ""
    tally = f"{len(failed)} of {len(table)} checks failed"
    if len(fatal):
        heading = f"Do not rely on it yet. The estimation is unsound, and {tally}.{noted}"
        return Verdict("fail", heading, tuple(dict.fromkeys([*fatal["advice"], *failed["advice"]])))
    if len(failed):
        return Verdict("doubt", f"Use with care: {tally}.{noted}", check.failures)
    return Verdict("pass", f"No objection: all {len(table)} checks passed.{noted}", ())


def write(
    result: Subject, findings: Sequence[Finding], path: PathLike, outlook: Outlook
) -> tuple[Path, Verdict]:
    """Compute and write everything. The ``findings`` are those on how the result was estimated."""
    posterior, spec, fit = result.posterior, result.posterior.spec, result.of_the_series
    _check(posterior, request := outlook.request)
    with replacing(path) as draft:  # a wrong path fails before the work, not after it
        # The page repeats our warnings, and looks the same whatever the user's style of plots.
        with collecting() as raised, warnings.catch_warnings(record=True), style():
            settings = predictive.Settings(draws=500, level=0.01, seed=request.seed)
            check = checks.check(fit.posterior, findings, settings)
            estimates = "Posterior beside QMLE" if posterior.draws.is_posterior else "Estimates"
            body: dict[str, Iterable[Block]] = {}
            premium = results.premium(outlook)
            if surface := outlook.surface:
                body["The market"] = results.until_refused(market.quotes(outlook, surface))
                premium = market.premium(result, outlook, surface)
            body |= {
                "Equations": [Block("code", "\n".join(spec.equations()), spec.title)],
                "Priors": sections.priors(fit.posterior),
                estimates: sections.estimates(result),
                "Diagnostics": [sections.diagnostics(check)],
                "Checks": sections.checks(check),
                "Volatility": results.until_refused(results.volatility(outlook)),
                "Prices": results.until_refused(results.prices(result, outlook)),
                "Volatility premium": results.until_refused(premium),
                "Limits": [Block("list", [*results.limits(result, outlook)])],
                "Reproducing it": sections.reproduction(result, request),
            }
            whole = painted(body)
        notices = _distinct([*fit.notices, *result.notices, *check.notices, *raised])
        verdict = verdict_of(check, notices)
        page = _template().render(
            title=request.title or f"{spec.name} model report",
            subject=result.shown.title,
            verdict=verdict,
            sections={"Data and notices": [*sections.data(fit.posterior, notices)]} | whole,
            made=f"bayesvol {__version__}, {dt.date.today()}",
        )
        draft.write(page.encode(errors="replace"))
    return Path(path).expanduser(), verdict


def _check(posterior: Posterior, request: Request) -> None:
    """Refuse a wrong argument now, or its section would only say that it was not given."""
    if not is_finite_number(request.spot) or request.spot <= 0:
        raise InputError(f"spot must be a positive price; got {request.spot!r}.")
    if not is_finite_number(request.dividend_yield):
        raise InputError(
            f"dividend_yield must be a yearly decimal; got {request.dividend_yield!r}."
        )
    require_decimal_rate(np.array(request.dividend_yield), "dividend_yield")
    if request.chain is not None:
        of_chain(posterior, request.chain)


def _distinct(notices: list[str]) -> list[str]:
    """Keep the first of notices that differ only in a leading share, as several verbs' do."""
    first: dict[str, str] = {}
    for notice in notices:
        first.setdefault(notice.lstrip("0123456789.%"), notice)
    return list(first.values())


def _template() -> jinja2.Template:
    text = resources.files("bayesvol.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(text)
