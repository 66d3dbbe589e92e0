"""Backward elimination of a system's terms."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd
import scipy.special

from bayesvol._messages import check_probability, warn
from bayesvol._typing import Returns
from bayesvol.estimation.qmle import maximise
from bayesvol.models.base import spec_of
from bayesvol.models.heavy.heavy_terms import SLOPES, letters
from bayesvol.models.heavy.model import HEAVY
from bayesvol.plots import evaluation as plots
from bayesvol.posterior.display import Displayed
from bayesvol.results.qmle import QMLE, optimum_of, sample_of
from bayesvol.spec.sample import Sample, train

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Elimination(Displayed):
    """The steps from a general system to a small one, from ``model.eliminate(returns)``.

    Attributes
    ----------
    best : QMLE
        The last fit. ``best.model.fit`` gives that model's posterior.
    notices : tuple of str
        Reasons to doubt the steps or the last fit, which were also raised as warnings.
    """

    def __init__(self, steps: list[dict[str, Any]], best: QMLE, level: float) -> None:
        self._steps, self.best = steps, best
        seen = sample_of(best).observations
        self._title = f"Backward elimination at the {100 * level:g}% level, on {seen}"
        failed = sum(not step["converged"] for step in steps)
        unsure = f"{failed} of {len(steps)} fits did not converge, so their tests are doubtful."
        self.notices = (*best.notices, unsure) if failed else best.notices

    def summary(self) -> pd.DataFrame:
        """Tabulate the term that each step dropped, its p-value, and the fit that was left."""
        return pd.DataFrame(self._steps).rename_axis("step")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw AIC and BIC after each step."""
        return plots.elimination(ax, self.summary())

    def _footnotes(self) -> list[str]:
        return [f"Kept: {', '.join(self.best.model.terms)}.", *super()._footnotes()]


def eliminate(
    model: HEAVY, returns: Returns, level: float, data: Mapping[str, object]
) -> Elimination:
    """Eliminate, as ``model.eliminate`` describes."""
    level, general = check_probability("level", level), train(spec_of(model), returns, **data)
    steps: list[dict[str, Any]] = []
    dropped: dict[str, float] = {}
    while True:
        # Terms that are fixed at zero leave the compiled code as it is.
        options = model.options
        priors = {name: x for name, x in options["priors"].items() if name not in dropped}
        held = {"fixed": options["fixed"] | dict.fromkeys(dropped, 0.0), "priors": priors}
        fit = _fitted(HEAVY(**options | held), general)
        name, p_value = next(reversed(dropped.items()), ("", float("nan")))
        figures = {x: getattr(fit, x) for x in ("loglik", "aic", "bic", "converged")}
        steps.append({"dropped": name, "p_value": p_value} | figures)
        p_values = _p_values(fit)
        left = _by_equation([name for name in model.terms if name not in dropped])
        candidates = [x for group in left if len(group) > 1 for x in group if x in p_values]
        weakest = max(candidates, key=p_values.get, default=None)
        if weakest is None or p_values[weakest] <= level:
            break
        dropped[weakest] = p_values[weakest]
    result = Elimination(steps, _fitted(_without(model, dropped), general), level)
    warn(*result.notices)
    return result


def _by_equation(terms: Sequence[str]) -> list[list[str]]:
    """Group the terms that may be dropped. Each equation keeps at least one."""
    slopes = [name for name in terms if name in SLOPES]
    return [[x for x in slopes if SLOPES[x].equation == letter] for letter in letters(terms)]


def _without(model: HEAVY, dropped: Collection[str]) -> HEAVY:
    options: dict[str, Any] = model.options | {"preset": None, "interactions": ()}
    options["terms"] = [name for name in model.terms if name not in dropped]
    for option in ("priors", "fixed"):
        options[option] = {k: v for k, v in options[option].items() if k not in dropped}
    return HEAVY(**options)


def _fitted(model: HEAVY, general: Sample) -> QMLE:
    training = replace(general, spec=spec_of(model).for_data(general.spec.schema))
    return QMLE(training, maximise(training))


def _p_values(fit: QMLE) -> pd.Series:
    """Test each term against zero. One that the data do not identify counts as the weakest."""
    t = (fit.params / fit.std_errors())[list(optimum_of(fit).free)]
    if fit.model.options["positive"]:
        return scipy.special.ndtr(-t).fillna(1.0)
    return (2 * scipy.special.ndtr(-t.abs())).fillna(1.0)
