"""A calibrated model, which has the verbs of any fit."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from bayesvol._messages import InputError, plural
from bayesvol.analysis.checks import inference
from bayesvol.analysis.checks.finding import Finding
from bayesvol.calibration import estimate, vix
from bayesvol.calibration.estimate import FACTOR, CalibrationEstimate, historical_point
from bayesvol.data.observations import Observations
from bayesvol.engine.compat import inference_data
from bayesvol.estimation.diagnostics import diagnose
from bayesvol.options.chain import describe_extent
from bayesvol.plots.parameters import Picture
from bayesvol.posterior import methods
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.quantity import summarise
from bayesvol.report.subject import Subject
from bayesvol.results.result import (
    ModelType,
    Result,
    contents_of,
    findings_of,
    later_data,
    posterior_of,
    run_over,
    subject_of,
)
from bayesvol.results.storage.files import Estimate
from bayesvol.spec.extras import VARIANCE_RATIO

_APPROXIMATIONS = {
    "day": "a Bayesian bootstrap over bands of strikes at each expiry",
    "vix": "a normal approximation with autocorrelation-robust errors",
}
_VARIANCES = {
    "free": "set free",
    "historical": "filtered under the historical parameters",
    "pricing": "filtered under the pricing parameters",
}


class Calibrated(Result[ModelType]):
    """A model with parameters from the market, from ``fit.calibrate``.

    After a calibration to quotes alone its verbs describe the pricing parameters, and take the
    physical measure from ``historical``.

    Attributes
    ----------
    historical
        The fit that was calibrated.
    rmse : float
        Of the point estimate, in the loss: money, or volatility as an annualised decimal.
    loglik : float or None
        The maximum, for a panel.
    converged : bool
        Whether the point estimate did.
    approximation : str or None
        How the draws were made, if there are any and it was not by NUTS.
    """

    def __init__(self, historical: Result[ModelType], record: CalibrationEstimate) -> None:
        self._record = self._calibration = record
        self._origin = historical  # which stays on the days that it was calibrated on
        self.historical, self.rmse, self.loglik = historical, record.rmse, record.loglik
        self.converged = record.converged
        is_drawn = record.sampled is not None
        self.approximation = _APPROXIMATIONS.get(record.setup.kind) if is_drawn else None
        if record.setup.kind == "vix":
            what = f"the VIX on {len(record.setup.rows):,} dates"
        else:
            what = describe_extent(record.target)
        how = "estimated on its series and" if record.setup.kind == "joint" else "calibrated to"
        posterior = estimate.calibrated_posterior(posterior_of(historical), record)
        title = f"{posterior.spec.title}, {how} {what}"
        super().__init__(title, Estimate(posterior, (*record.notices, *record.sampler_notices)))

    @cached_property
    def qmle(self) -> "Calibrated[ModelType]":
        """The point estimate alone, which has the same verbs."""
        record = replace(self._record, sampled=None, statistics=None, sampler_notices=[])
        point = Calibrated(getattr(self._origin, "qmle", self._origin), record)
        return run_over(point, later_data(self))

    @property
    def params(self) -> pd.Series:
        """The point estimate of the calibrated parameters, in the units of the returns."""
        return self._shown_values(self._posterior.point).iloc[0].rename("value")

    @cached_property
    def idata(self) -> Any:
        """The draws, with any sampler's statistics, as the installed ArviZ takes them."""
        record = self._record
        if record.sampled is None:
            raise InputError("A point estimate has no draws. Calibrate a fit, or pass draws=.")
        groups = {"posterior": record.sampled, "sample_stats": record.statistics}
        return inference_data({k: x.copy(deep=True) for k, x in groups.items() if x is not None})

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the calibrated parameters, in the units of the returns, beside the historical.

        ``lower`` and ``upper`` are the equal-tailed interval of probability ``prob``. A free
        ``variance`` is that of the next day.
        """
        record, origin, point = self._record, posterior_of(self._origin), self.params
        values = self._shown_values(self._posterior.draws).to_numpy()
        table = pd.DataFrame(summarise(values, prob), point.index)
        if record.statistics is not None and record.sampled is not None:
            table = table.join(diagnose(record.sampled))
        table["qmle"] = point
        if record.std_errors:
            table["qmle_se"] = pd.Series(record.std_errors)
        today = origin.variances(origin.point.values, self._estimate.posterior.rows(None))[0, 0]
        known = {VARIANCE_RATIO.name: 1.0, "variance": today} | historical_point(origin)
        return table.assign(historical=pd.Series(known))

    def vix_errors(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the point estimate's errors on the days that were fitted, and on all others.

        They are model less market, in annualised decimals, and ``_before`` is with the historical
        price of risk. ``in_band`` is the share within a normal band of the fitted errors.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500, arch.data.vix
        >>> qmle = bv.NGARCH().qmle(bv.log_returns(arch.data.sp500.load()["Adj Close"]))
        >>> table = qmle.calibrate(vix=arch.data.vix.load(), dates=("2014", "2016")).vix_errors()
        >>> list(table.index)
        ['fitted', 'left out, between', 'left out, before or after']
        """
        if self._record.setup.kind != "vix":
            raise InputError(
                "This was calibrated to quotes. Use pricing_errors, or model_vix(vix=)."
            )
        return vix.validation(posterior_of(self.historical), self._posterior, self._record, prob)

    def _shown(self) -> pd.DataFrame:
        if self._record.sampled is None:
            return self.summary().drop(columns=["mean", "sd", "lower", "upper"])
        return self.summary()

    def _shown_values(self, draws: Draws) -> pd.DataFrame:
        posterior, free = self._estimate.posterior, self._record.setup.free
        p = posterior.dynamics.layout.name_values(draws.values.T)
        found = {name: p[name] for name in free if name != FACTOR}
        if FACTOR in free:
            found["variance"] = posterior.variances(draws.values, posterior.rows(None))[:, 0]
        return pd.DataFrame(found).rename_axis(columns="parameter")

    def _footnotes(self) -> list[str]:
        record, setup = self._record, self._record.setup
        unit = "volatility" if setup.kind == "vix" or setup.loss == "vega" else "money"
        facts = [f"RMSE {record.rmse:.4g}, in {unit}."]
        if record.loglik is not None:
            facts.append(
                f"Log-likelihood {record.loglik:.2f}; qmle_se is the sandwich error, by date."
            )
        if setup.kind == "day":
            how = methods.describe(self._posterior, setup.method, setup.measure, setup.paths or 0)
            facts.append(f"Prices are {how}, and the variance is {_VARIANCES[setup.variance]}.")
        if record.sampled is not None:
            count = plural(len(self._posterior.draws), "draw")
            facts.append(f"Intervals hold 90% of {count} by {self.approximation or 'NUTS'}.")
        return [*facts, *(f"Note: {notice}" for notice in self.notices)]

    def _picture(self) -> Picture:
        table, draws = self.summary(), self._posterior.draws
        drawn = dict(self._shown_values(draws)) if draws.is_posterior else {}
        errors = table.get("qmle_se", pd.Series(dtype=float))
        return Picture(self.params, "Point estimate", errors, drawn, historical=table["historical"])

    def _subject(self) -> Subject:
        historical = subject_of(self.historical)
        return replace(super()._subject(), calibration=self._record, historical=historical)

    def _series_posterior(self) -> Posterior:
        is_joint = self._record.setup.kind == "joint"
        return self._posterior if is_joint else posterior_of(self.historical)

    def _findings(self) -> list[Finding]:
        record = self._record
        own = [inference.of_the_optimum(self.converged, "calibration")]
        if record.sampled is not None and record.statistics is not None:
            own += inference.of_the_sampler(record.sampled, record.statistics, "calibration")
        return own if record.setup.kind == "joint" else own + findings_of(self.historical)

    def _move_to(self, seen: Observations) -> None:
        super()._move_to(seen)
        self.historical = run_over(self._origin, seen)
        vars(self).pop("qmle", None)

    def _updated(self, seen: Observations, refit: bool | None, progressbar: bool) -> "Calibrated":
        raise InputError(
            "New returns say nothing of calibrated parameters. Use filter, which keeps them, or "
            "calibrate again after .historical.update."
        )

    def _contents(self) -> Estimate:
        return replace(contents_of(self._origin), calibration=self._record)
