"""The posterior, with the QMLE beside it."""

import dataclasses
from functools import cached_property
from typing import Any

import pandas as pd
import pymc as pm
import xarray as xr

from bayesvol._messages import plural, warn
from bayesvol.engine.compat import inference_data
from bayesvol.estimation import diagnostics, nuts
from bayesvol.estimation.pymc_model import assemble
from bayesvol.estimation.target import Target
from bayesvol.posterior.draws import Draws
from bayesvol.posterior.qmle import QMLE
from bayesvol.posterior.quantity import describe
from bayesvol.posterior.storage import SAMPLER_KEYS, Contents
from bayesvol.posterior.verbs import Verbs


class Fit(Verbs):
    """A sampled posterior, from ``model.fit(returns)``.

    Attributes
    ----------
    idata
        The draws, the sampler's statistics and the data, as the installed ArviZ takes them.
    qmle : QMLE
        The point estimate, which has the same verbs.
    seed : int
        The seed that reproduces this run.
    """

    def __init__(
        self, qmle: QMLE, settings: nuts.Settings, posterior: xr.Dataset, statistics: xr.Dataset
    ) -> None:
        training = qmle._training
        sampled = {str(name): one.to_numpy() for name, one in posterior.items()}
        named = {**training.constants, **training.model._fixed, **sampled}
        draws = Draws.of(training.dynamics.layout, named)
        self._basis = dataclasses.replace(qmle._basis, posterior=draws)
        self._settings = settings
        self._groups = {"posterior": posterior, "sample_stats": statistics}
        self._title = f"Posterior of {training.model._title()} on {training.observations}"
        self._diagnostics = diagnostics.diagnose(posterior)
        self.qmle, self.seed = qmle, settings.seed
        self._sampler_notices = diagnostics.doubts(self._diagnostics, statistics)
        if self.model._priors:
            self._sampler_notices += _conflicts(self.summary())
        self.notices = (*qmle.notices, *self._sampler_notices)
        measures = {name: training.columns[name] for name in training.dynamics.measures}
        series = {"returns": training.observations.returns} | measures
        observed = xr.Dataset(
            {k: ("date", x) for k, x in series.items()}, {"date": self._basis.index}
        )
        groups = self._groups | {"observed_data": observed}
        self.idata = inference_data({name: one.copy(deep=True) for name, one in groups.items()})

    @cached_property
    def pymc_model(self) -> pm.Model:
        """The PyMC model whose posterior this is."""
        target = Target(self.qmle._training, self.qmle.params.to_dict())
        with pm.Model(model=None):
            return assemble(target.training, target, {}, self._settings.backend)

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate each parameter, in the units of the returns.

        ``lower`` and ``upper`` are the equal-tailed interval of probability ``prob``, and
        ``qmle_se`` is the sandwich error. A fixed parameter has no ``r_hat`` or ``ess_bulk``.
        """
        point = self.qmle.params
        table = pd.DataFrame(describe(self._basis.draws.values[:, : len(point)], prob), point.index)
        for name, value in self.model._fixed.items():
            table.loc[name] = [value, 0.0, value, value]
        return table.join(self._diagnostics).assign(qmle=point, qmle_se=self.qmle.std_errors())

    def _footnotes(self) -> list[str]:
        settings = self._settings
        run = (
            f"{plural(settings.chains, 'chain')} of {settings.draws:,} draws, seed {self.seed}, "
            f"target_accept {settings.target_accept:g}. Intervals hold 90%; qmle_se is the "
            "sandwich error."
        )
        return [run, *super()._footnotes()]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "pymc_model"}

    def _contents(self) -> Contents:
        settings = {key: getattr(self._settings, key) for key in SAMPLER_KEYS}
        run = settings, self._groups["posterior"], self._groups["sample_stats"]
        return Contents(self._basis, optimum=self.qmle._optimum, run=run)


def fit(qmle: QMLE, settings: nuts.Settings, progressbar: bool) -> Fit:
    """Sample the posterior from near the QMLE, and warn of any doubt."""
    target = Target(qmle._training, qmle.params.to_dict())
    result = Fit(qmle, *nuts.sample(target, settings, progressbar))
    warn(*result._sampler_notices)
    return result


def _conflicts(table: pd.DataFrame) -> list[str]:
    apart = (table["mean"] - table["qmle"]).abs() > 5 * table[["sd", "qmle_se"]].max(axis=1)
    if not apart.any():
        return []
    return [
        f"The posterior of {', '.join(table.index[apart])} lies far from the QMLE, so your priors "
        "overrule the data. Check that they are in the units of the returns."
    ]
