"""Fits of the same days, side by side."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec

import numpy as np
import pandas as pd

from bayesvol._keywords import checked
from bayesvol._messages import InputError, check_choice, is_finite_number, plural, warn
from bayesvol._typing import DateLike
from bayesvol.data.dates import is_dated, label, positions_between
from bayesvol.data.observations import FEWEST_ROWS_TO_FIT
from bayesvol.evaluation import forecast_tests, nesting
from bayesvol.evaluation.feeds import Stretch
from bayesvol.evaluation.plan import SPAN
from bayesvol.evaluation.stacking import Average, stacking_weights
from bayesvol.evaluation.walk import SAMPLING, Scheme, WalkForward, blocks
from bayesvol.plots import evaluation as plots
from bayesvol.posterior.display import Displayed
from bayesvol.posterior.quantity import Quantity
from bayesvol.results.fit import Fit
from bayesvol.results.qmle import QMLE, optimum_of, sample_of
from bayesvol.results.result import Result, later_data

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_DAYS = 20
_Arguments = ParamSpec("_Arguments")


@checked
def compare(
    fits: Mapping[str, Fit | QMLE] | Sequence[Fit | QMLE],
    *,
    observable: str | None = None,
    holdout: float | DateLike | None = 0.25,
) -> Comparison:
    """Rank fits of the same days by their likelihoods, and by how they predict days not yet seen.

    Each held-out day is scored by an estimate from the days before it alone: a QMLE that is
    maximised again, or a posterior that is reweighted and, when it must be, sampled again.

    Parameters
    ----------
    fits : dict or list of posteriors or QMLEs
    observable : {"returns", "realized"}, optional
        Compare the density of this series alone. By default all must explain the same series.
    holdout : float, int, date or None
        The last share of the days, their number, or the first of them. None leaves out the
        predictive scores, and so the weights.

    Examples
    --------
    >>> import bayesvol as bv, arch.data.sp500
    >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
    >>> found = bv.compare({"garch": bv.GARCH().qmle(returns), "gjr": bv.GJR().qmle(returns)})
    >>> list(found.summary().index), found.likelihood_ratios()["df"].item()
    (['gjr', 'garch'], 1)
    """
    named = _named(fits)
    qmles = {name: qmle_of(fit) for name, fit in named.items()}
    parts = _common_parts(qmles, observable)
    _require_same_data(qmles, parts)
    index = sample_of(next(iter(qmles.values()))).observations.index
    scores, notices = None, list[str]()
    if holdout is not None:
        first = _first_held_out(index, holdout)
        found = {name: _scores(name, fit, first, parts, notices) for name, fit in named.items()}
        scores = pd.DataFrame(found, range(first, len(index)), dtype=float)
        scores = scores.set_axis(index[first:].rename("date")).dropna()
        if len(scores) < _FEWEST_DAYS:
            raise InputError(f"Too few days could be scored. {' '.join(notices)}")
    result = Comparison(named, qmles, parts, scores, notices)
    warn(*result.notices)
    return result


def _with_arguments_of(
    verb: Callable[Concatenate[Result, _Arguments], Quantity],
) -> Callable[[Callable[..., Average]], Callable[Concatenate[Comparison, _Arguments], Average]]:
    """Show a fit's own arguments, to editors and to ``help``, on a method that passes them on."""

    def named(method: Callable[..., Average]) -> Callable[..., Average]:
        vars(method)["__signature__"] = inspect.signature(verb).replace(return_annotation="Average")
        return method

    return named


class Comparison(Displayed):
    """Fits side by side, from ``bv.compare``. Densities are of the data in their own units.

    Attributes
    ----------
    scores : DataFrame or None
        Each held-out day's log predictive density, by model.
    notices : tuple of str
        Reasons to doubt the ranking, which were also raised as warnings.
    """

    _blank = ""

    def __init__(
        self,
        fits: dict[str, Fit | QMLE],
        qmles: dict[str, QMLE],
        parts: tuple[str, ...],
        scores: pd.DataFrame | None,
        notices: list[str],
    ) -> None:
        self._fits, self._qmles, self._parts, self.scores = fits, qmles, parts, scores
        self._whole = [x for x, one in qmles.items() if len(one.loglik_by_series) == len(parts)]
        notices += [
            f"The QMLE of {name} did not converge, so it may rank too low."
            for name, one in qmles.items()
            if not one.converged
        ]
        self.notices, seen = tuple(notices), sample_of(next(iter(qmles.values()))).observations
        self._title = f"Comparison of the density of {' and '.join(parts)}, on {seen}"

    @property
    def weights(self) -> pd.Series:
        """The stacking weights: those of the mixture that best predicts the held-out days."""
        if self.scores is None:
            raise InputError("Weights rest on predictive scores. Compare with a holdout.")
        found = stacking_weights(self.scores.to_numpy())
        return pd.Series(found, self.scores.columns.rename("model"), name="weight")

    def summary(self) -> pd.DataFrame:
        """Tabulate each model, the best first.

        ``elpd`` is the sum of its held-out log scores, and ``elpd_diff`` that less the best one's.
        Their standard errors allow for autocorrelation.
        """
        rows: dict[str, dict[str, float]] = {}
        for name, qmle in self._qmles.items():
            rows[name] = {"parameters": len(optimum_of(qmle).free)}
            rows[name]["loglik"] = qmle.loglik_by_series[list(self._parts)].sum()
            if name in self._whole:
                rows[name] |= {"aic": qmle.aic, "bic": qmle.bic}
        columns = ["parameters", "loglik", "aic", "bic"]
        table = pd.DataFrame(rows.values(), pd.Index(rows, name="model"), columns)
        if (scores := self.scores) is None:
            return table.sort_values(["bic", "loglik"], ascending=[True, False])
        gaps = scores.sub(scores[scores.sum().idxmax()], axis=0)
        table = table.assign(elpd=scores.sum(), elpd_se=scores.apply(_error_of_sum))
        table = table.assign(elpd_diff=gaps.sum(), diff_se=gaps.apply(_error_of_sum))
        return table.assign(weight=self.weights).sort_values("elpd", ascending=False)

    def likelihood_ratios(self) -> pd.DataFrame:
        """Test each model within every larger one of which it is a special case.

        ``robust_p_value`` scales the statistic by the sandwich, and holds under a wrong error law.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> found = bv.compare([bv.GARCH().qmle(returns), bv.GJR().qmle(returns)], holdout=50)
        >>> found.likelihood_ratios().index.tolist()
        [('GARCH', 'GJR')]
        """
        rows = [
            {"smaller": small, "larger": large} | found._asdict()
            for small, large in itertools.permutations(self._whole, 2)
            if (found := nesting.likelihood_ratio(self._qmles[small], self._qmles[large]))
        ]
        columns = ["smaller", "larger", *nesting.Ratio._fields]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:2])

    def average(self, verb: Callable[[Result], Quantity]) -> Average:
        """Mix any result, as in ``average(lambda fit: fit.volatility_premium())``."""
        weights = self.weights[self.weights > 0]
        return Average({name: verb(self._fits[name]) for name in weights.index}, weights)

    @_with_arguments_of(Result.forecast)
    def forecast(self, *arguments: Any, **keywords: Any) -> Average:
        """Mix the fits' ``forecast``, an annualised volatility.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> found = bv.compare([bv.GJR().qmle(returns), bv.NGARCH().qmle(returns)], holdout=250)
        >>> found.forecast(5).summary()["mean"].between(0.2, 0.35).all().item()
        True
        """
        return self.average(lambda fit: fit.forecast(*arguments, **keywords))

    @_with_arguments_of(Result.price)
    def price(self, *arguments: Any, **keywords: Any) -> Average:
        """Mix the fits' ``price``, in the currency of the strike.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> found = bv.compare([bv.GARCH().qmle(returns), bv.GJR().qmle(returns)], holdout=50)
        >>> puts = found.price(spot=100, strike=[95, 100], days=21, kind="put")
        >>> puts.summary()["mean"].is_monotonic_increasing
        True
        """
        return self.average(lambda fit: fit.price(*arguments, **keywords))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw how each model fell behind the best or, without scores, the likelihoods."""
        return plots.comparison(ax, self.summary(), self.scores)

    def _footnotes(self) -> list[str]:
        notes = []
        if self.scores is not None:
            notes.append(
                f"elpd sums the log scores of {plural(len(self.scores), 'day')} from "
                f"{label(self.scores.index[0])}, each from the days before it; higher is better."
            )
        if len(self._whole) < len(self._fits):
            notes.append("A model that explains more series has no AIC or BIC for these alone.")
        return [*notes, *super()._footnotes()]


def _error_of_sum(scores: pd.Series) -> float:
    lags = forecast_tests.usual_lags(len(scores), 0)
    return len(scores) * forecast_tests.mean_and_error(scores.to_numpy(), lags)[1]


def qmle_of(fit: Fit | QMLE) -> QMLE:
    """Give a posterior's point estimate, and a point estimate as it is."""
    return fit.qmle if isinstance(fit, Fit) else fit


def _named(fits: object) -> dict[str, Fit | QMLE]:
    if not isinstance(fits, Mapping | list | tuple) or len(fits) < 2:
        raise InputError("Pass two or more fits, as a dict from names.")
    for fit in fits.values() if isinstance(fits, Mapping) else fits:
        is_estimate = isinstance(fit, Fit | QMLE)
        if not is_estimate or later_data(fit) is not None:
            got = f"{type(fit).__name__} that was filtered" if is_estimate else type(fit).__name__
            raise InputError(f"Pass what model.fit, model.qmle or update gives; got a {got}.")
    if isinstance(fits, Mapping):
        named = {str(name): fit for name, fit in fits.items()}
    else:
        named = {type(fit.model).__name__: fit for fit in fits}
    if len(named) < len(fits):
        raise InputError("Two fits have the same name. Name them, as a dict.")
    return named


def _common_parts(qmles: Mapping[str, QMLE], observable: str | None) -> tuple[str, ...]:
    """Name the parts of the likelihood to compare, which must be densities of the same things."""
    forms = {
        name: {x: sample_of(one).dynamics.density_of(x) for x in one.loglik_by_series.index}
        for name, one in qmles.items()
    }
    if observable is not None:
        check_choice("observable", observable, dict.fromkeys(itertools.chain(*forms.values())))
        missing = f"no {observable}"
        forms = {name: {observable: x.get(observable, missing)} for name, x in forms.items()}
    (name, first), *others = forms.items()
    for other, form in others:
        if form != first:
            is_shared = all("returns" in one.loglik_by_series for one in qmles.values())
            cure = "Pass observable='returns', or compare" if is_shared else "Compare"
            raise InputError(
                f"{name} gives a density of {' and '.join(first.values())}, and {other} of "
                f"{' and '.join(form.values())}, so their likelihoods measure different things. "
                f"{cure} their forecasts with bv.backtest."
            )
    return tuple(first)


def _require_same_data(qmles: Mapping[str, QMLE], parts: Sequence[str]) -> None:
    (name, first), *others = ((name, sample_of(one)) for name, one in qmles.items())
    for other, sample in others:
        ours, theirs = first.observations, sample.observations
        if not ours.index.equals(theirs.index) or ours.units != theirs.units:
            cure = "the same returns"
            if ours.units == theirs.units and len(both := ours.index.intersection(theirs.index)):
                ends = (label(x) if is_dated(both) else x for x in both[[0, -1]].tolist())
                cure += f", and sample={tuple(ends)}"
            raise InputError(
                f"{name} is fitted to {ours}, and {other} to {theirs}. Likelihoods compare only on "
                f"the same days and in the same units: fit all with {cure}."
            )
        for part in parts:
            column = "r" if part == "returns" else part
            if not np.allclose(first.columns[column], sample.columns[column], rtol=1e-9, atol=0):
                raise InputError(f"{name} and {other} differ in their {part}. Fit the same series.")


def _first_held_out(index: pd.Index, holdout: float | DateLike) -> int:
    if not isinstance(holdout, float | int | np.number):
        first = int(positions_between(index, holdout, None, "holdout")[0])
    elif is_finite_number(holdout):
        size = float(holdout)
        first = len(index) - round(size * len(index) if size < 1 else size)
    else:
        first = 0  # refused below
    if not FEWEST_ROWS_TO_FIT <= first <= len(index) - _FEWEST_DAYS:
        raise InputError(
            f"holdout={holdout!r} must leave {FEWEST_ROWS_TO_FIT} of the {len(index):,} days to "
            f"start from, and {_FEWEST_DAYS} to score. Pass a share such as 0.25, or None."
        )
    return first


def _scores(
    name: str, fit: Fit | QMLE, first: int, parts: Sequence[str], notices: list[str]
) -> dict[int, float]:
    """Score each row with the future left out (Buerkner, Gabry and Vehtari 2020)."""
    sample, scheme = sample_of(qmle_of(fit)), Scheme(None, None, True, 0)
    if isinstance(fit, Fit):
        scheme = Scheme(None, SAMPLING, True, fit.seed or 0)
    last, scores, failures, warnings = len(sample.observations) - 1, {}, [], []
    for block in blocks(range(first - 1, last), 1, SPAN, 1, last):
        walk = WalkForward(Stretch(sample, 0), scheme, block)
        for draws in walk:
            scores[draws.origin + 1] = draws.scores(parts)
            if draws.status.notice or not draws.status.converged:
                warnings.append(draws.status.notice or "The QMLE did not converge.")
        failures += [x.reason for x in walk.failures]
    for found_on, what in ((failures, "could not be estimated"), (warnings, "was doubtful")):
        if found_on:
            days = plural(len(found_on), "held-out day")
            notices.append(f"{name} {what} on {days}: {found_on[0]}")
    return scores
