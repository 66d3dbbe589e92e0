"""The quasi-maximum-likelihood estimate."""

import math

import numpy as np
import pandas as pd
import scipy.special

from bayesvol._messages import check_probability, warn
from bayesvol._typing import Array
from bayesvol.analysis.checks import inference
from bayesvol.analysis.checks.finding import Finding
from bayesvol.analysis.properties import parameter_index, point_estimate, warnings_on_level
from bayesvol.analysis.series import loglik_by_series
from bayesvol.data.observations import Observations
from bayesvol.estimation.covariance import covariance, warnings
from bayesvol.estimation.qmle import Optimum, maximise, maximise_from
from bayesvol.plots.parameters import Picture
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.results.result import ModelType, Result, run_over
from bayesvol.results.storage.files import Estimate
from bayesvol.spec.sample import Sample, retrain


class QMLE(Result[ModelType]):
    """The maximum of the likelihood, from ``model.qmle(returns)`` or ``fit.qmle``.

    Attributes
    ----------
    loglik, aic, bic : float
        For the returns in the units that they were given in.
    converged : bool
        Whether the conditions for a maximum hold.
    nobs : int
        The number of returns.
    """

    def __init__(self, training: Sample, optimum: Optimum) -> None:
        point = Draws.of(training.dynamics.layout, {**training.constants, **optimum.params})
        posterior = Posterior(training.spec, training.constants, point, training)
        title = f"QMLE of {training.spec.title} on {training.observations}"
        notices = *training.observations.notices, *warnings(optimum), *warnings_on_level(posterior)
        super().__init__(title, Estimate(posterior, notices, optimum))
        self._training, self._optimum = training, optimum
        self.loglik, self.converged = float(optimum.loglik), optimum.converged
        self.nobs = len(training.observations)
        self.aic = 2 * len(optimum.free) - 2 * self.loglik
        self.bic = math.log(self.nobs) * len(optimum.free) - 2 * self.loglik

    @property
    def params(self) -> pd.Series:
        """Every parameter, fixed ones too, in the units of the returns."""
        return point_estimate(self._posterior)

    @property
    def loglik_by_series(self) -> pd.Series:
        """The log-likelihood, split among the series that it explains."""
        return loglik_by_series(self._posterior)

    def covariance(self, kind: str = "sandwich") -> pd.DataFrame:
        """Give the covariance of the parameters, in their units. Fixed ones have zeros.

        ``kind`` is ``"sandwich"``, which stays valid when the error law is wrong, ``"hessian"``
        or ``"outer"`` (the outer product of the daily scores).

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> qmle = bv.GARCH().qmle(bv.log_returns(arch.data.sp500.load()["Adj Close"]))
        >>> bool(qmle.covariance().loc["alpha", "beta"] < 0)
        True
        """
        names = parameter_index(self._posterior)
        return pd.DataFrame(self._covariance(kind), names, names)

    def _covariance(self, kind: str) -> Array:
        names = self._training.dynamics.layout.parameters
        free, matrix = list(map(names.index, self._optimum.free)), np.zeros((len(names),) * 2)
        matrix[np.ix_(free, free)] = covariance(self._optimum, kind)
        return matrix

    def std_errors(self, kind: str = "sandwich") -> pd.Series:
        """Give the standard errors, in the parameters' units; ``kind`` is as for `covariance`.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> qmle = bv.GARCH().qmle(bv.log_returns(arch.data.sp500.load()["Adj Close"]))
        >>> [round(float(qmle.std_errors(kind)["beta"]), 3) for kind in ("hessian", "sandwich")]
        [0.01, 0.014]
        """
        errors = np.sqrt(np.diag(self._covariance(kind)))
        return pd.Series(errors, parameter_index(self._posterior), name=kind)

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the estimates, their sandwich errors and normal intervals of level ``prob``."""
        errors = self.std_errors()
        reach = errors * scipy.special.ndtri((1 + check_probability("prob", prob)) / 2)
        ends = {"lower": self.params - reach, "upper": self.params + reach}
        return pd.DataFrame({"qmle": self.params, "qmle_se": errors} | ends)

    def _updated(self, seen: Observations, refit: bool | None, progressbar: bool) -> "QMLE":
        if refit is False:
            return run_over(self, seen)
        return maximised_again(retrain(self._training, seen), self._optimum)

    def _picture(self) -> Picture:
        free = self.params.drop(list(self._posterior.spec.fixed))
        return Picture(free, "QMLE", self.std_errors())

    def _footnotes(self) -> list[str]:
        fit = f"Log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}."
        return [f"{fit} qmle_se is the sandwich error.", *super()._footnotes()]

    def _findings(self) -> list[Finding]:
        return [inference.of_the_optimum(self.converged)]


def sample_of(qmle: QMLE) -> Sample:
    """Give the data that were fitted."""
    return qmle._training


def optimum_of(qmle: QMLE) -> Optimum:
    """Give the maximum, with its curvature."""
    return qmle._optimum


def maximised_again(training: Sample, before: Optimum) -> QMLE:
    """Maximise the likelihood of other data, from an earlier maximum."""
    start = np.array([[before.params[name] for name in before.free]])
    return QMLE(training, maximise_from(training, start))


def estimate(training: Sample) -> QMLE:
    """Maximise the likelihood, and warn of any doubt."""
    qmle: QMLE = QMLE(training, maximise(training))
    warn(*qmle.notices)
    return qmle
