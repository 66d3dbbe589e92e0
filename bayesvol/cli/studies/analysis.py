"""The work of a study, a section at a time."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesvol.cli import job
from bayesvol.cli.messages import about
from bayesvol.cli.studies.preparing import Entry, Section, Study, calibration_kind
from bayesvol.evaluation.comparison import compare, qmle_of
from bayesvol.report.outlook import Outlook
from bayesvol.report.subject import Request
from bayesvol.results.calibrated import Calibrated
from bayesvol.results.fit import Fit
from bayesvol.results.qmle import QMLE
from bayesvol.results.result import Result, posterior_of, write_report

TABLES = (
    *("fits", "parameters", "comparison", "likelihood-ratios", "prices", "pricing-errors"),
    *("volatility-forecast", "premium", "calibrations", "calibrated-parameters"),
    *("calibration-errors", "vix-errors", "verdicts"),
)
_THE_STUDYS_OWN = ("models", "posterior", "moneyness", "by", "published", "calibrate_for")
_OF_DRAWS = ["mean", "sd", "lower", "upper", "r_hat", "ess_bulk"]
_OF_A_POINT = ["qmle", "qmle_se", "historical"]


class Analysis:
    """Makes a study's tables. Fits and reports go into ``folder``, if it is given."""

    def __init__(self, study: Study, folder: Path | None) -> None:
        self._study, self._folder = study, folder
        self._fits: dict[str, Fit | QMLE] = {}
        self._parts: dict[str, list[pd.DataFrame]] = {name: [] for name in TABLES}

    def run(self, announce: Callable[[str], None]) -> dict[str, pd.DataFrame]:
        """Give the tables that have rows, for every section but the backtest."""
        for name, entry in self._study.entries.items():
            announce(f"models.{name}")
            with about(f"models.{name}"):
                self._estimate(name, entry)
        for key, section in self._study.sections.items():
            if key != "backtest" and (key != "report" or self._folder):
                announce(key)
                self._section(key, section)
        return {name: _stacked(parts) for name, parts in self._parts.items() if parts}

    def _section(self, key: str, section: Section) -> None:
        group, _, own = key.partition(".")
        fits = {name: self._fits[name] for name in section["models"]}
        if not section.get("posterior", True):
            fits = {name: qmle_of(fit) for name, fit in fits.items()}
        if group == "comparisons":
            with about(key):
                found = compare(fits, **keywords_of(section))
                self._add("comparison", found.summary(), comparison=own)
                self._add("likelihood-ratios", found.likelihood_ratios(), comparison=own)
            return
        terms: Section = keywords_of(section) | {"seed": self._study.seed}
        for name, fit in fits.items():
            with about(f"{key}, {name}"):
                if group == "forecast":
                    self._add("volatility-forecast", fit.forecast(**terms).summary(), model=name)
                elif group == "premium":
                    self._add("premium", fit.volatility_premium(**terms).summary(), model=name)
                elif group == "calibrations":
                    self._calibrate(own, name, fit, section, terms)
                elif group == "report":
                    self._report(name, fit, section)
                elif "chain" in section:
                    self._add("pricing-errors", _errors(fit, section, terms), model=name)
                else:
                    self._price(name, fit, section, terms)

    def _add(self, name: str, table: pd.DataFrame, **keys: str | None) -> None:
        if len(table):
            self._parts[name].append(pd.concat({tuple(keys.values()): table}, names=list(keys)))

    def _add_row(self, name: str, row: Mapping[str, object], **keys: str) -> None:
        self._parts[name].append(pd.DataFrame([{**keys, **row}]).set_index(list(keys)))

    def _save(self, result: Result, name: str) -> None:
        if self._folder:
            result.save(self._folder / f"{name}.nc")

    def _estimate(self, name: str, entry: Entry) -> None:
        fit: Fit | QMLE
        if entry.sampling is None:
            fit = entry.model.qmle(self._study.returns, **entry.data)
        else:
            keywords = {"seed": self._study.seed, **entry.sampling, **entry.data}
            fit = job.sampled(entry.model, self._study.returns, entry.adjust, keywords)
        self._fits[name], qmle, days = fit, qmle_of(fit), entry.sample.observations.index
        row = {"first": days[0], "last": days[-1], "nobs": qmle.nobs, "loglik": qmle.loglik}
        if "loglik" in entry.published:
            row["published_loglik"] = entry.published["loglik"]
        if len(qmle.loglik_by_series) > 1:
            row |= qmle.loglik_by_series.add_prefix("loglik_").to_dict()
        row |= {"aic": qmle.aic, "bic": qmle.bic, "converged": qmle.converged}
        if isinstance(fit, Fit):
            row |= _sampler(fit)
        self._add_row("fits", row, model=name)
        self._add("parameters", _estimates(fit, entry.published), model=name)
        self._save(fit, name)

    def _price(self, name: str, fit: Result, section: Section, terms: Section) -> None:
        spot = self._spot(fit, section)
        strikes = section.get("strike") or spot * np.array(section["moneyness"])
        strike, days = (x.ravel() for x in np.meshgrid(strikes, section["days"]))
        kind = section.get("kind", np.where(strike <= spot, "put", "call"))
        prices = fit.price(**{**terms, "spot": spot, "strike": strike, "days": days, "kind": kind})
        self._add("prices", prices.summary(), model=name, method=prices.method)

    def _calibrate(
        self, own: str, name: str, fit: Result, section: Section, terms: Section
    ) -> None:
        kind, keys = calibration_kind(section), {"calibration": own, "model": name}
        has_likelihood = kind in ("the market", "a panel")
        if has_likelihood:
            terms = {**terms, "progressbar": sys.stderr.isatty()}
        found = fit.calibrate(**terms)
        row: dict[str, object] = {"rmse": found.rmse, "converged": found.converged}
        if has_likelihood:
            row["loglik"] = found.loglik
        if has_likelihood and _has_draws(found):
            row |= _sampler(found)
        self._add_row("calibrations", row, **keys)
        published = section.get("published", {}).get(name, {})
        self._add("calibrated-parameters", _estimates(found, published), **keys)
        if "vix" in section:
            self._add("vix-errors", found.vix_errors(), **keys)
        if "chain" in section:
            self._add("calibration-errors", _errors(found, section, {}), **keys)
        self._save(found, f"{name}.{own}")

    def _report(self, name: str, fit: Result, section: Section) -> None:
        assert self._folder is not None
        terms = self._spot(fit, section), section.get("dividend_yield", 0.0)
        request = Request(f"{self._study.title}: {name}", *terms, None, self._study.seed)
        outlook = Outlook(posterior_of(fit), request)
        verdict = write_report(fit, self._folder / f"{name}.html", outlook)[1]
        self._add_row("verdicts", {"verdict": job.headline(verdict)}, model=name)

    def _spot(self, fit: Result, section: Section) -> float:
        return float(section.get("spot") or job.last_price(self._study.prices, fit))


def keywords_of(section: Section) -> dict[str, Any]:
    """Give the keys that go to the library as they are."""
    return {key: x for key, x in section.items() if key not in _THE_STUDYS_OWN}


def _has_draws(result: Result) -> bool:
    return posterior_of(result).sampled is not None


def _sampler(fit: Fit | Calibrated) -> dict[str, float]:
    summary, diverging = fit.summary(), fit.idata["sample_stats"]["diverging"]
    worst = {"r_hat": summary["r_hat"].max(), "ess_bulk": summary["ess_bulk"].min()}
    return {"draws": diverging.size, **worst, "divergences": int(diverging.sum())}


def _estimates(result: Result, published: Mapping[str, float]) -> pd.DataFrame:
    """Leave a point estimate's intervals out, or they would pass for a posterior's."""
    summary = result.summary().rename_axis("parameter")
    table = summary.filter(_OF_DRAWS + _OF_A_POINT if _has_draws(result) else _OF_A_POINT)
    return table.assign(published=pd.Series(published, dtype=float)) if published else table


def _errors(fit: Result, section: Section, how: Section) -> pd.DataFrame:
    """Tabulate errors on all quotes, and then by each grouping on its own."""
    tables = {by: fit.pricing_errors(by=by, **how).table() for by in [None, *section.get("by", ())]}
    groups = {by or "all": table.rename(index=str) for by, table in tables.items()}
    return pd.concat(groups, names=["by", "group"])


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Join tables, with the columns in the order of the widest."""
    columns = dict.fromkeys(x for part in sorted(parts, key=lambda x: -x.shape[1]) for x in part)
    return pd.concat(parts)[list(columns)]
