"""The QMLE over a grid of a model's options, on one sample."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesvol._limits import check_size
from bayesvol._messages import InputError, warn
from bayesvol._typing import Returns
from bayesvol.estimation.qmle import maximise
from bayesvol.models.base import Model, spec_of
from bayesvol.plots import evaluation as plots
from bayesvol.posterior.display import Displayed
from bayesvol.results.qmle import QMLE, sample_of
from bayesvol.spec.sample import train

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Search(Displayed):
    """Fits of one model with several windows and lags, from ``model.search(returns)``.

    Attributes
    ----------
    best : QMLE
        The fit with the lowest BIC. ``best.model.fit`` gives that model's posterior.
    sample : tuple
        The first and the last day that all were fitted to.
    notices : tuple of str
        Reasons to doubt the ranking or the best fit, which were also raised as warnings.
    """

    def __init__(self, fits: list[QMLE], searched: list[str]) -> None:
        self._fits, self._searched = sorted(fits, key=lambda fit: fit.bic), searched
        self.best, seen = self._fits[0], sample_of(fits[0]).observations
        self.sample = (seen.index[0], seen.index[-1])
        name = type(self.best.model).__name__
        self._title = f"{name} by QMLE, lowest BIC first, all on {seen}"
        failed = sum(not fit.converged for fit in fits)
        unsure = f"{failed} of {len(fits)} fits did not converge, so they may rank too low."
        self.notices = (*self.best.notices, unsure) if failed else self.best.notices

    def summary(self) -> pd.DataFrame:
        """Tabulate each fit's options, log-likelihood, AIC and BIC, the best first."""
        figures = ("loglik", "aic", "bic", "converged")
        return pd.DataFrame(
            {name: fit.model.options[name] for name in self._searched}
            | {name: getattr(fit, name) for name in figures}
            for fit in self._fits
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw how far each fit's BIC lies above the best."""
        return plots.search(ax, self.summary(), self._searched)


def search(
    model: Model, returns: Returns, grid: Mapping[str, Any], data: Mapping[str, object]
) -> Search:
    """Search, as ``model.search`` describes."""
    if all(values is None for values in grid.values()):
        raise InputError("There is nothing to search. Pass a list as lags=, as window=, or both.")
    options, axes = model.options, {}
    for name, values in grid.items():
        values = options[name] if values is None else values
        is_list = isinstance(values, list | tuple | range) or np.ndim(values)
        axes[name] = values if is_list else [values]
        if not len(axes[name]):
            raise InputError(f"{name} is empty. List the values to try.")
    check_size(
        "The count of windows times that of lags", math.prod(map(len, axes.values())), kind="fits"
    )
    models = [
        type(model)(**options | dict(zip(axes, values, strict=True)))
        for values in itertools.product(*axes.values())
    ]
    starts = [train(spec_of(one), returns, **data).observations.index[[0, -1]] for one in models]
    common = {**data, "sample": tuple(max(starts, key=lambda ends: ends[0]))}
    trainings = (train(spec_of(one), returns, **common) for one in models)
    result = Search([QMLE(one, maximise(one)) for one in trainings], list(axes))
    warn(*result.notices)
    return result
