"""A computed quantity: its draws, the point estimate beside them, and their table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesvol._importing import xr
from bayesvol._messages import check_probability, warn
from bayesvol._typing import Array
from bayesvol.plots.marks import Spread, canvas, finished
from bayesvol.posterior import uncertainty
from bayesvol.posterior.base import SOURCE
from bayesvol.posterior.display import Displayed
from bayesvol.posterior.emulator import Emulation
from bayesvol.posterior.methods import PathDiagnostics

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def interval(draws: Array, prob: float) -> Array:
    """Give the ends of the equal-tailed interval along the first axis."""
    tail = (1 - check_probability("prob", prob)) / 2
    ordered = np.sort(draws, axis=0)  # several times as fast as the search that np.quantile makes
    if not np.isfinite(ordered[[0, -1]]).all():
        method: Any = "inverted_cdf" if np.isinf(draws).any() else "linear"
        return np.quantile(draws, [tail, 1 - tail], axis=0, method=method)

    def at(share: float) -> Array:
        row, part = divmod(share * (len(ordered) - 1), 1)
        below, above = ordered[int(row)], ordered[min(int(row) + 1, len(ordered) - 1)]
        return below + part * (above - below)

    return np.array([at(tail), at(1 - tail)])


def summarise(draws: Array, prob: float) -> dict[str, Array]:
    """Summarise ``draws[draw, item]``. One draw has no spread."""
    lower, upper = interval(draws, prob)
    with np.errstate(invalid="ignore"):
        spread = draws.std(axis=0, ddof=min(len(draws) - 1, 1))
    spread[np.isinf(draws).any(axis=0)] = np.inf if len(draws) > 1 else 0.0
    return {"mean": draws.mean(axis=0), "sd": spread, "lower": lower, "upper": upper}


def two_levels(**levels: Sequence[object] | pd.Index | Array) -> pd.MultiIndex:
    """Pair each of the first labels with all the second. Their order is kept, and can be sliced."""
    outer, inner = (np.arange(len(labels)) for labels in levels.values())
    codes = np.repeat(outer, len(inner)), np.tile(inner, len(outer))
    return pd.MultiIndex(list(levels.values()), codes, names=list(levels))


class Quantity(Displayed):
    """Something computed for each draw of the parameters.

    Attributes
    ----------
    draws : xarray.DataArray
        Its value, by chain, draw and item. A point estimate has one chain of one draw.
    notices : tuple of str
        Reasons to doubt it, which were also raised as warnings.
    method, measure : str or None
        How it was computed, and under which rule for the risk-neutral measure.
    capped_share : float
        The share of simulated paths that met the cap on variance.
    nonstationary_share : float or None
        The share of draws that are not stationary under the risk-neutral measure, if it is used.
    emulator_error : float
        Where most draws were emulated, a cautious root mean square error from draws left out of
        the emulator's fit, as a share of the posterior sd, for the worst item. Otherwise it is 0.
    """

    def __init__(
        self,
        title: str,
        draws: xr.DataArray,
        point: Array,
        *,
        period: str,
        before: Mapping[str, Any] | None = None,
        after: Mapping[str, Any] | None = None,
        method: str | None = None,
        measure: str | None = None,
        diagnostics: PathDiagnostics | None = None,
        emulation: Emulation | None = None,
        notices: Sequence[str] = (),
    ) -> None:
        diagnostics = diagnostics or PathDiagnostics()
        self._parameters = draws.encoding.pop(SOURCE)
        self.draws, self.method, self.measure = draws, method, measure
        self.capped_share = diagnostics.capped_share
        self.nonstationary_share = diagnostics.nonstationary_share
        self.notices = (*notices, *diagnostics.notices)
        self._title, self._point, self._facts = title, point, list(diagnostics.facts)
        self.emulator_error = emulation.error if emulation else 0.0
        self._facts += [emulation.describe()] if emulation else []
        self._period = period
        self._before, self._after = dict(before or {}), dict(after or {})
        warn(*self.notices)

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the mean, sd and equal-tailed interval of probability ``prob``, and the QMLE.

        For a point estimate ``mean``, ``lower``, ``upper`` and ``qmle`` are equal, and ``sd`` is 0.
        """
        own = summarise(self._flat(), prob) | {"qmle": self._point}
        index = self.draws.get_index(self.draws.dims[-1])
        return pd.DataFrame(self._before | own | self._extras(prob), index)

    def sources(self) -> uncertainty.Sources:
        """Split each item's posterior variance among the parameters, as shares that add up to 1.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> fit = bv.NGARCH().fit(returns, seed=1, progressbar=False)
        >>> fit.volatility_premium(21, draws=200).sources().summary().iloc[0].idxmax()
        'lam'
        """
        shares = uncertainty.shares(self._parameters, self._flat()).set_axis(self._items())
        return uncertainty.Sources(self._title, shares, self.method == "fhs")

    def plot(self, ax: Axes | None = None, *, prob: float = 0.9) -> Axes:
        """Draw the posterior mean, its band of probability ``prob``, and the QMLE.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"mu": 0.0, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
        >>> bv.GARCH().at(given, variance=4e-4).forecast(63).plot().get_ylabel()
        'Volatility, annualised'
        """
        table, ax = self.summary(prob), canvas(ax)
        self._draw(ax, table, Spread(self._flat(), prob, self._period))
        return finished(ax)

    def _draw(self, ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
        raise NotImplementedError

    def _flat(self) -> Array:
        return self.draws.to_numpy().reshape(-1, self.draws.shape[-1])

    def _items(self) -> pd.Index:
        return self.draws.get_index(self.draws.dims[-1])

    def _extras(self, prob: float) -> dict[str, Any]:
        return self._after

    def _footnotes(self) -> list[str]:
        quiet = [fact for fact in self._facts if not any(fact in one for one in self.notices)]
        return super()._footnotes() + quiet


def items_of(quantity: Quantity) -> pd.Index:
    """Give the labels by which two results can be told to be of the same things."""
    return quantity._items()
