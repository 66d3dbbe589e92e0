"""The posterior, with the QMLE beside it."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesvol._importing import xr
from bayesvol._messages import InputError, check_choice, check_count, collecting, plural, warn
from bayesvol.analysis import arviz_groups
from bayesvol.analysis.arviz_groups import arrays_of
from bayesvol.analysis.checks import inference
from bayesvol.analysis.checks.finding import Finding
from bayesvol.data.observations import Observations
from bayesvol.engine.compat import InferenceData, imported, inference_data, with_group
from bayesvol.estimation import diagnostics, sampling, sandwich
from bayesvol.estimation.joint_prior import JointPrior
from bayesvol.estimation.log_posterior import LogPosterior
from bayesvol.estimation.settings import Settings
from bayesvol.plots.parameters import Picture
from bayesvol.posterior.paths import sample_simulator
from bayesvol.posterior.quantity import summarise
from bayesvol.report.subject import Subject
from bayesvol.results import updating
from bayesvol.results.qmle import QMLE, maximised_again, optimum_of, sample_of
from bayesvol.results.result import ModelType, Result, later_data, posterior_of, run_over
from bayesvol.results.storage.files import Estimate, Run
from bayesvol.spec.sample import retrain

if TYPE_CHECKING:
    import pymc as pm

_PRIOR_DRAWS = 20_000  # for a picture


class Fit(Result[ModelType]):
    """A sampled posterior, from ``model.fit(returns)``.

    Attributes
    ----------
    qmle : QMLE
        The point estimate, which has the same verbs.
    seed : int
        The seed that reproduces this run.
    sampler : {"independence", "nutpie", "pymc"}
        The route that gave the draws: independence Metropolis chains, or that package's NUTS.
    is_adjusted : bool
        Whether it has the sandwich's width, from `adjusted`.
    pareto_k : float or None
        After an `update` that reweighted the draws, the shape of the weights' tail.
    """

    def __init__(self, qmle: QMLE[ModelType], run: Run) -> None:
        training = self._training = sample_of(qmle)
        self._qmle, self._optimum = qmle, optimum_of(qmle)  # these stay on the fitted days
        self._run, self._diagnostics = run, diagnostics.diagnose(run.sampled)
        self.qmle, self.seed, self.is_adjusted = qmle, run.settings.seed, run.power is not None
        self.sampler = "independence" if run.settings.sampler == "auto" else run.settings.sampler
        self.pareto_k = None if run.proposal is None else float(run.proposal[updating.PARETO_K])
        draws = arviz_groups.draws_of(run.sampled, training)
        posterior = replace(posterior_of(qmle), sampled=draws, has_open_tails=self.is_adjusted)
        self._posterior = posterior
        notices = [*qmle.notices, *diagnostics.warnings(self._diagnostics, run.statistics)]
        if run.proposal is not None:
            notices += updating.warnings(run.proposal)
        if training.spec.priors:
            notices += _conflicts(self.summary())
        if not self.is_adjusted:
            notices += _warnings_on_width(self._narrowness)
        kind = "Sandwich-adjusted posterior" if self.is_adjusted else "Posterior"
        title = f"{kind} of {training.spec.title} on {training.observations}"
        super().__init__(title, Estimate(posterior, tuple(notices), self._optimum, run))

    @cached_property
    def idata(self) -> InferenceData:
        """The draws, the sampler's statistics and the data, as the installed ArviZ takes them."""
        training, run, dates = self._training, self._run, self._estimate.posterior.index
        measures = {name: training.columns[name] for name in training.dynamics.measures}
        series = {"returns": training.observations.returns} | measures
        seen = xr.Dataset({k: ("date", x) for k, x in series.items()}, {"date": dates})
        groups = {"posterior": run.sampled, "sample_stats": run.statistics, "observed_data": seen}
        return inference_data({name: one.copy(deep=True) for name, one in groups.items()})

    @cached_property
    def pymc_model(self) -> pm.Model:
        """The PyMC model whose posterior this is, before any adjustment."""
        pm = imported("pymc")
        from bayesvol.estimation.pymc_model import assemble

        target = LogPosterior(self._training, self.qmle.params.to_dict())
        with pm.Model(model=None):
            simulate = sample_simulator(target.training)
            return assemble(target.training, target, {}, self._run.settings.backend, simulate)

    @property
    def _narrowness(self) -> pd.Series:
        spread = {name: x.std() for name, x in arrays_of(self._run.sampled).items()}
        return sandwich.narrowness(self._optimum, pd.Series(spread))

    def adjusted(self, *, progressbar: bool = True) -> Fit[ModelType]:
        """Give the posterior whose width stays right when the error law is wrong.

        It has the same verbs, so its prices, forecasts and premia are adjusted too. The likelihood
        is tempered and sampled again, and the draws are then stretched to the sandwich covariance
        within their bounds.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> fit = bv.GARCH().fit(returns, seed=1, progressbar=False)
        >>> wider = fit.adjusted(progressbar=False).summary()["sd"] / fit.summary()["sd"]
        >>> bool(1.2 < wider["beta"] < 1.7)
        True
        """
        if self.is_adjusted:
            return self
        power = sandwich.likelihood_power(self._optimum, arrays_of(self._run.sampled))
        target = LogPosterior(self._training, self.qmle.params.to_dict(), power=power)
        sampler = "nutpie" if self._run.settings.sampler == "pymc" else self._run.settings.sampler
        how = replace(self._run.settings.afresh(), sampler=sampler, backend="fast")
        settings, tempered, statistics = sampling.sample(target, how, progressbar)
        sampled = tempered.copy(data=sandwich.reshaped(target, self._optimum, arrays_of(tempered)))
        result = _announced(Fit(self._qmle, Run(settings, sampled, statistics, power)))
        return run_over(result, later_data(self))

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate each parameter, in the units of the returns.

        ``lower`` and ``upper`` are the equal-tailed interval of probability ``prob``, and
        ``qmle_se`` is the sandwich error. A fixed parameter has no ``r_hat`` or ``ess_bulk``.
        """
        point = self.qmle.params
        values = self._posterior.draws.values[:, : len(point)]
        table = pd.DataFrame(summarise(values, prob), point.index)
        for name, value in self._posterior.spec.fixed.items():
            table.loc[name] = [value, 0.0, value, value]
        return table.join(self._diagnostics).assign(qmle=point, qmle_se=self.qmle.std_errors())

    def prior_sensitivity(self) -> pd.DataFrame:
        """Tabulate how far each parameter moves as the priors, or the likelihood, gain weight.

        These are ArviZ's power-scaling distances, which have no unit. Over 0.05 is sensitive.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> model = bv.GARCH(priors={"alpha": bv.Prior("Normal", mu=0.02, sigma=0.005)})
        >>> model.fit(returns, seed=1, progressbar=False).prior_sensitivity()["diagnosis"]["alpha"]
        'prior-data conflict'
        """
        power = self._run.power or 1.0
        return arviz_groups.sensitivity(self._estimate.posterior, self._run.sampled, power)

    def extend_idata(self, *groups: str, draws: int | None = None, seed: int = 0) -> Any:
        """Add groups to ``idata``, and return it. Those by day take 8 bytes a draw and day.

        Parameters
        ----------
        *groups : {"log_likelihood", "posterior_predictive", "log_prior", "prior"}
            By default the first two, in the units of the data.
        draws : int, optional
            Thin them to so many. By default they match the posterior, as most of ArviZ expects.
        seed : int

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> fit = bv.GARCH().fit(returns, seed=1, progressbar=False)
        >>> fit.extend_idata("log_likelihood", draws=40)["log_likelihood"]["returns"].shape
        (4, 10, 5030)
        """
        known, chosen = arviz_groups.GROUPS, self._posterior.draws.thin(draws)
        names = [check_choice("group", name, known) for name in groups or list(known)[:2]]
        posterior, seed = self._estimate.posterior, check_count("seed", seed, least=0)
        for name in names:
            with_group(self.idata, name, known[name](posterior, chosen, seed))
        return self.idata

    def _move_to(self, seen: Observations) -> None:
        super()._move_to(seen)
        self.qmle = run_over(self._qmle, seen)

    def _picture(self) -> Picture:
        spec, prior = self._posterior.spec, {}
        with contextlib.suppress(InputError):  # a prior that is hard to draw from is left out
            prior = JointPrior(spec, self._posterior.constants).draw(_PRIOR_DRAWS, 0)
        point, draws = self.qmle.params.drop(list(spec.fixed)), arrays_of(self._run.sampled)
        return Picture(point, "QMLE", self.qmle.std_errors(), draws, prior)

    def _subject(self) -> Subject:
        sampler = vars(self._run.settings)
        return replace(super()._subject(), sampler=sampler, is_adjusted=self.is_adjusted)

    def _updated(self, seen: Observations, refit: bool | None, progressbar: bool) -> Fit:
        if self.is_adjusted and refit is False:
            raise InputError(
                "Adjusted draws have no density to reweight by. Leave out refit=, or use filter."
            )
        if not (refit or self.is_adjusted):
            longer = replace(self._training, observations=seen)
            run, is_reliable = updating.reweighted(self._run, self._training, longer)
            if is_reliable or refit is False:
                return Fit(maximised_again(longer, self._optimum), run)
        qmle = maximised_again(retrain(self._training, seen), self._optimum)
        with collecting():
            plain = fit(qmle, self._run.settings.afresh(), progressbar)
            return plain.adjusted(progressbar=progressbar) if self.is_adjusted else plain

    def _findings(self) -> list[Finding]:
        width = [] if self.is_adjusted else [inference.of_the_width(self._narrowness)]
        sampler = inference.of_the_sampler(self._run.sampled, self._run.statistics)
        priors = inference.of_the_priors(self.prior_sensitivity())
        return [*sampler, inference.of_the_optimum(self.qmle.converged), *width, *priors]

    def _footnotes(self) -> list[str]:
        settings = self._run.settings
        run = (
            f"{plural(settings.chains, 'chain')} of {settings.draws:,} draws by "
            f"{sampling.describe(settings, self._run.statistics)}, seed {self.seed}. Intervals "
            "hold 90%; qmle_se is the sandwich error."
        )
        if self.is_adjusted:
            run += (
                f" The likelihood was raised to the power {self._run.power:.2f}, and the draws "
                "were stretched to the sandwich covariance."
            )
            if self._optimum.active:
                run += " Toward a bound, the power alone sets the width."
        if self._run.proposal is not None:
            run += updating.describe(self._run.proposal, self.qmle.nobs)
        return [run, *super()._footnotes()]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "pymc_model"}


def fit(qmle: QMLE, settings: Settings, progressbar: bool) -> Fit:
    """Sample the posterior from near the QMLE, and warn of any doubt."""
    target = LogPosterior(sample_of(qmle), qmle.params.to_dict())
    return _announced(Fit(qmle, Run(*sampling.sample(target, settings, progressbar))))


def _announced(result: Fit) -> Fit:
    """Warn of all but the QMLE's notices, which have been raised."""
    warn(*result.notices[len(result.qmle.notices) :])
    return result


def _warnings_on_width(narrowness: pd.Series) -> list[str]:
    if not (narrow := narrowness[narrowness > sandwich.TOO_NARROW]).size:
        return []
    return [
        f"The posterior is too narrow: for {', '.join(narrow.index)}, the sandwich error is up to "
        f"{narrow.max():.1f} times its sd, as when the error law has too thin tails. Use "
        "fit.adjusted(), which widens prices and forecasts too."
    ]


def _conflicts(table: pd.DataFrame) -> list[str]:
    apart = (table["mean"] - table["qmle"]).abs() > 5 * table[["sd", "qmle_se"]].max(axis=1)
    if not apart.any():
        return []
    return [
        f"The posterior of {', '.join(table.index[apart])} lies far from the QMLE, so your priors "
        "overrule the data. Check that they are in the units of the returns."
    ]
