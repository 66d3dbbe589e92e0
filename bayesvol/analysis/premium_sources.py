"""The volatility premium, regressed on the parts of volatility as in Dorion (2011)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._importing import xr
from bayesvol._messages import InputError, check_choice, check_count
from bayesvol._typing import Array, IntArray
from bayesvol.analysis import components
from bayesvol.analysis.premium import NeutralVolatility
from bayesvol.data.dates import is_dated, label
from bayesvol.data.series import as_series
from bayesvol.plots import market as market_plots
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.quantity import Quantity

_FEWEST_DATES = 30
_STALE = pd.Timedelta(days=100)


class PremiumRegression(Quantity):
    """Coefficients. ``draws`` has chain, draw and term.

    Attributes
    ----------
    r_squared : float
        At the point estimate.
    """

    _draw = staticmethod(market_plots.premium_regression)

    def __init__(
        self, title: str, draws: xr.DataArray, ols: Any, period: str, history: Quantity
    ) -> None:
        """Take the point estimate's figures from ``ols``, a fitted regression of statsmodels."""
        after = {"newey_west_se": ols.bse, "t": ols.tvalues}
        super().__init__(title, draws, ols.params, period=period, after=after)
        self.r_squared, self.notices = (
            float(ols.rsquared),
            history.notices,
        )  # the premium has warned
        lags = ols.cov_kwds["maxlags"]
        self._facts.append(f"R-squared {ols.rsquared:.3f}. Newey-West errors have {lags} lags.")
        if error := history.emulator_error:
            self.emulator_error = error
            self._facts.append(f"The premia were emulated, with errors of up to {error:.1%} of sd.")


def _source_names(posterior: Posterior, asked: str | Sequence[str] | None) -> list[str]:
    """Check the user's choice among the parts of volatility; by default take the finest."""
    known = list(_sources(posterior, posterior.point.values, posterior.rows(None)))
    if asked is None:
        return [name for name in known if name != "long-run" or len(known) == 2]
    listed = [asked] if isinstance(asked, str) else asked
    return [check_choice("source", name, known) for name in listed]


def _sources(posterior: Posterior, values: Array, rows: IntArray) -> dict[str, Array]:
    """Give each ``source[draw, row]`` as known at that close."""
    if not posterior.spec.long_run_terms:
        return {"short-run": posterior.annualised(posterior.variances(values, rows))}
    parts = components.parts_after(posterior, values, rows)
    found = {name: posterior.annualised(x) for name, x in parts.items() if name != "total"}
    return {name: np.broadcast_to(x, parts["total"].shape) for name, x in found.items()}


def _indicator(recession: pd.Series, index: pd.Index) -> Array:
    """Read 0 or 1 on each date. A month dated by its first day counts for all of itself."""
    series = as_series(recession, "recession indicator").dropna()
    if not (is_dated(series.index) and is_dated(index)) or not series.isin([0, 1]).all():
        raise InputError(
            "recession must be a series of 0 and 1, and it and the returns need dates."
        )
    places = series.index.searchsorted(index, side="right") - 1
    if (is_out := (places < 0) | (index - series.index[places] > _STALE)).any():
        raise InputError(
            f"recession has no value for {label(index[is_out][0])}. Pass a longer one."
        )
    if series.iloc[places].nunique() < 2:
        raise InputError("recession never changes on these dates. Widen dates, or leave it out.")
    return series.to_numpy()[places]


def premium_regression(
    posterior: Posterior,
    rows: IntArray,
    days: int,
    definition: str,
    sources: str | Sequence[str] | None,
    recession: pd.Series | None,
    lags: int,
    settings: PricingSettings,
) -> PremiumRegression:
    """Regress each draw's premium on its own sources, as ``Result.premium_regression`` says."""
    import statsmodels.api as sm

    if len(rows) < max(_FEWEST_DATES, 2 * check_count("lags", lags, least=0)):
        raise InputError(
            f"{len(rows):,} dates are too few for a regression with {lags} lags. Widen dates, or "
            "lower lags."
        )
    physical = posterior.physical
    names, others = _source_names(physical, sources), {}
    if recession is not None:
        others["recession"] = _indicator(recession, posterior.index[rows])
    history = NeutralVolatility(posterior, rows, days, definition, settings).premium()
    premia, point = history.draws.to_numpy().reshape(-1, len(rows)), history.summary()["qmle"]
    if not point.abs().max() > 1e-9:
        raise InputError("The premium is zero throughout. Use calibrate(vix=...) first.")

    def design(values: Array) -> Array:
        found = {name: x[0] for name, x in _sources(physical, values[None], rows).items()}
        found["short-run"] = found["short-run"] / found["short-run"].std()
        columns = [*(found[name] for name in names), *others.values()]
        return np.column_stack([np.ones(len(rows)), *(x - x.mean() for x in columns)])

    pairs = zip(physical.draws.thin(len(premia)).values, premia, strict=True)
    main = np.array([np.linalg.lstsq(design(values), y)[0] for values, y in pairs])
    regression = sm.OLS(point.to_numpy(), design(physical.point.values[0]))
    fitted = regression.fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    title = (
        f"The premium on {len(rows):,} dates, regressed on its sources less their means: for one "
        "sd of short-run volatility, and for 1.0 of the others' annualised volatility"
    )
    draws = posterior.draws.thin(len(premia)).label(main, "term", ["mean", *names, *others])
    return PremiumRegression(title, draws, fitted, posterior.period, history)
