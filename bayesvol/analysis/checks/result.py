"""The checks of a fit, or of a model's priors."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesvol._limits import check_memory
from bayesvol._messages import check_choice, plural
from bayesvol._typing import Axes, Real
from bayesvol.analysis.checks import predictive, residuals
from bayesvol.analysis.checks.finding import Finding
from bayesvol.analysis.checks.predictive import Predictive, Settings
from bayesvol.analysis.checks.statistics import autocorrelations
from bayesvol.engine.threads import batches
from bayesvol.estimation.joint_prior import JointPrior
from bayesvol.estimation.qmle import maximise
from bayesvol.plots import checks as plots
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.display import Displayed
from bayesvol.spec.sample import Sample

_COLUMNS = ["observed", "lower", "upper", "p_value", "passed"]


class Check(Displayed):
    """The outcome of ``fit.check()`` or ``model.prior_predictive(returns)``.

    Attributes
    ----------
    passed : bool
        Whether every check did.
    failures : tuple of str
        A sentence for each that did not: what it means, and what to try.
    replicates : xarray.Dataset
        The simulated samples, in the units of the data, and the parameters of each.
    pit : Series or None
        The probability that the model gave to a return as low as each day's.
    notices : tuple of str
        Reasons to doubt the checks themselves.
    """

    _most_rows, _blank = 200, ""

    def __init__(
        self, title: str, findings: list[Finding], compared: Predictive, law: residuals.Law | None
    ) -> None:
        self._findings, self._compared, self._law = findings, compared, law
        self.failures = tuple(dict.fromkeys(x.advice for x in findings if not x.passed))
        self.passed, self.notices = not self.failures, tuple(compared.notices)
        self.replicates, self.pit = compared.replicates, None if law is None else law.pit
        failed = sum(not x.passed for x in findings)
        tally = f"{failed} of {len(findings)} failed" if failed else f"all {len(findings)} passed"
        self._title = f"{title}: {tally}"

    def summary(self) -> pd.DataFrame:
        """Tabulate each check's figure, the range in which it passes, and advice if it fails."""
        table = pd.DataFrame(map(vars, self._findings))
        # Levels in the order of the rows let pandas slice them.
        codes, levels = zip(table["group"].factorize(), table["name"].factorize(), strict=True)
        table.index = pd.MultiIndex(levels, codes, names=["group", "check"])
        return table[_COLUMNS].assign(advice=table["advice"].mask(table["passed"], ""))

    def plot(self, ax: Axes | None = None, *, kind: str = "overview") -> Axes:
        """Draw every p-value, or one check.

        Parameters
        ----------
        ax : Axes, optional
        kind : str
            ``"overview"``, ``"pit"``, ``"qq"``, ``"autocorrelation"``, ``"paths"``, or a simulated
            statistic by its group and name, such as ``"returns: kurtosis"``.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> bv.GARCH().qmle(returns).check().plot(kind="qq").get_title()
        'Residuals against the error law'
        """
        level, returns = self._compared.level, self._compared.observed["returns"]
        pictures = {
            "overview": lambda: plots.overview(ax, self.summary(), level),
            "autocorrelation": lambda: self._plot_autocorrelation(ax),
            "paths": lambda: plots.paths(ax, returns, self.replicates["returns"].to_pandas()),
        }
        if (law := self._law) is not None:
            pictures["pit"] = lambda: plots.pit(ax, law.pit, residuals.BINS, level)
            pictures["qq"] = lambda: plots.quantiles(ax, law.quantiles, level)
        simulated = {f"{x.group}: {x.name}": x for x in self._findings if x.simulated is not None}
        if check_choice("kind", kind, [*pictures, *simulated]) in pictures:
            return pictures[kind]()
        found = simulated[kind]
        row = self.summary().loc[(found.group, found.name)]
        return plots.statistic(ax, row, np.asarray(found.simulated))

    def _plot_autocorrelation(self, ax: Axes | None) -> Axes:
        sizes = np.abs(self._compared.observed["returns"])
        lags = (len(sizes) - 1) // 2
        samples = self.replicates["returns"].to_numpy()
        with np.errstate(all="ignore"):  # a few at a time stay in the processor's cache
            found = [autocorrelations(np.abs(samples[x])) for x in batches(len(samples), 8)]
        observed, simulated = autocorrelations(sizes)[:lags], np.vstack(found)[:, :lags]
        return plots.autocorrelation(ax, observed, simulated, self._compared.level)

    def _shown(self) -> pd.DataFrame:
        table = self.summary().drop(columns="advice")
        return table.assign(passed=table["passed"].map({True: "yes", False: "NO"}))

    def _footnotes(self) -> list[str]:
        shocks = {"mc": "the model's error law", "fhs": "its residuals"}[self._compared.method]
        how = (
            f"Ranges come from {plural(self.replicates.sizes['replicate'], 'simulated sample')}, "
            f"with shocks from {shocks}. A p-value under {self._compared.level:g} fails."
        )
        return [how, *(f"Failed: {x}" for x in self.failures), *super()._footnotes()]


def check(posterior: Posterior, own: Sequence[Finding], settings: Settings) -> Check:
    """Run every check of a fit, after its ``own`` on how it was estimated."""
    compared = predictive.compare(posterior, settings)
    law = residuals.of_the_law(posterior, settings)
    tests = residuals.of_dependence(posterior, settings.level)
    errors = posterior.spec.options.get("errors")
    found = (*compared.findings, *law.findings, *tests)
    findings = [*own, *(replace(x, advice=_beyond(errors, x.advice)) for x in found)]
    return Check(f"Checks of {_subject(posterior)}", findings, compared, law)


def _beyond(errors: str | None, advice: str) -> str:
    """Keep from advising the error law that the model has, or a lesser one."""
    fatter = r"errors='(t' or 'skew-t|t|skew-t)'"
    if errors == "skew-t":
        return re.sub(f"try {fatter}, or |, or {fatter}", "", advice)
    return re.sub(fatter, "errors='skew-t'", advice) if errors == "t" else advice


def prior_predictive(training: Sample, settings: Settings) -> Check:
    """Set the sample against samples from the priors, as ``model.prior_predictive`` says."""
    spec, layout = training.spec, training.dynamics.layout
    check_memory(len(training.observations) * len(layout.observables), draws=settings.draws)
    known: dict[str, Real] = {**training.constants, **spec.fixed}
    drawn = JointPrior(spec, training.constants).draw(int(settings.draws), int(settings.seed))
    draws = Draws.of(layout, known | {name: x[None] for name, x in drawn.items()})
    posterior = Posterior(spec, training.constants, draws.thin(1), training, draws)
    if not spec.has_own_law:
        point = Draws.of(layout, known | maximise(training).params)
        posterior = replace(posterior, shocks=posterior.residuals(point.values[0]))
    compared = predictive.compare(posterior, settings)
    findings = [replace(x, advice=_ruled_out(x)) for x in compared.findings]
    return Check(f"Prior predictive checks of {_subject(posterior)}", findings, compared, None)


def _ruled_out(finding: Finding) -> str:
    series = "returns" if finding.group == "returns" else f"{finding.group} variance"
    return (
        f"Under these priors the model all but rules out the {finding.name} of the {series}: "
        "widen or move them, or change the model."
    )


def _subject(posterior: Posterior) -> str:
    return f"{posterior.spec.title} on {posterior.require_data('check()').observations}"
