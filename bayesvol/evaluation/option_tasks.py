"""A backtest of option prices: calibrate on one week's quotes, and price those of later weeks."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, collecting
from bayesvol.data.dates import is_dated, label
from bayesvol.evaluation.feeds import Feed
from bayesvol.evaluation.tasks import PARAMETER, Row, Tables, Task, window_row, with_failures
from bayesvol.evaluation.walk import Status, WalkForward, WeightedDraws, failure
from bayesvol.options.ad_hoc import AdHoc, ad_hoc_black_scholes
from bayesvol.options.chain import OptionChain
from bayesvol.results.calibrated import Calibrated
from bayesvol.results.given import Given
from bayesvol.results.result import Result, run_over

_WEDNESDAY = 2
_DRAWS = 200
_STATISTICS = ["quotes", "rmse", "iv_rmse", "mae", "bias", "iv_bias", "in_band"]


def weekly_targets(
    chain: OptionChain, index: pd.Index, origins: Collection[int], horizons: tuple[int, ...]
) -> dict[int, dict[int, int]]:
    """Give ``targets[origin][horizon]``. A week's row is its quote date nearest to Wednesday."""
    if not is_dated(index):
        raise InputError("Quotes have dates, and these returns have none. Give them theirs.")
    dates = chain.dates.sort_values()
    dates = dates[dates.isin(index.normalize())]
    dates = dates[np.argsort(np.abs(dates.day_of_week - _WEDNESDAY), kind="stable")]
    rows = pd.Series(index.normalize().searchsorted(dates), dates.to_period("W").asi8)
    weeks = {int(week): int(row) for week, row in rows.groupby(level=0).first().items()}
    found = {
        row: {ahead: weeks[week + ahead] for ahead in (0, *horizons) if week + ahead in weeks}
        for week, row in weeks.items()
        if row in origins
    }
    return {row: targets for row, targets in found.items() if len(targets) > 1}


@dataclass(frozen=True)
class OptionTask(Task):
    """``targets[origin][horizon]`` is a row, and ``chains[row]`` its quotes.

    Without a ``feed`` the model is the ad hoc surface. Without ``settings`` it is not calibrated.
    """

    feed: Feed | None
    settings: Mapping[str, Any] | None
    targets: Mapping[int, Mapping[int, int]]
    chains: Mapping[int, OptionChain]

    def _tables(self) -> Tables:
        windows, errors, failures = [], [], []
        if self.feed is None:
            weeks = ((origin, partial(self._surface, origin)) for origin in self.block.origins)
        else:
            walk = WalkForward(self.feed, self.scheme, self.block)
            weeks, failures = ((x.origin, partial(self._model, x)) for x in walk), walk.failures
        for origin, price in weeks:
            try:
                window, rows = price()
            except Exception as error:  # one week must not end the run
                failures.append(failure(origin, error))
            else:
                windows.append(window)
                errors += rows
        return {"windows": with_failures(windows, failures), "forecasts": pd.DataFrame(errors)}

    def _surface(self, origin: int) -> tuple[Row, list[Row]]:
        """Give the week's row of the table of windows, and its rows of errors."""
        settings = {k: x for k, x in (self.settings or {}).items() if k in ("loss", "draws")}
        seed = self.scheme.seed_at(origin)
        with collecting() as notices:
            surface = ad_hoc_black_scholes(self.chains[origin], seed=seed, **settings)
            errors = [self._errors(surface, origin, horizon) for horizon in self.targets[origin]]
        window = Status(origin, "estimated", converged=True).row(notices)
        return window | _parameters(surface), errors

    def _model(self, draws: WeightedDraws) -> tuple[Row, list[Row]]:
        """Give the same for a model, which is filtered on to each later week."""
        origin, errors = draws.origin, []
        seen = draws.fit.posterior.require_data("Calibration").observations
        with collecting() as notices:
            fit: Result = Given(draws.posterior(_DRAWS).over(seen.between(0, draws.row + 1)), ())
            if self.settings is not None:
                fit = fit.calibrate(self.chains[origin], **{"seed": draws.seed, **self.settings})
            for horizon, target in self.targets[origin].items():
                if target > draws.fit.last:
                    date = label(self.outcomes.index[target])
                    raise InputError(f"The series cannot be read on to {date}.")
                later = seen.between(0, target + 1 - draws.fit.first) if horizon else None
                errors.append(self._errors(run_over(fit, later), origin, horizon))
        window = window_row(draws, notices)
        if isinstance(fit, Calibrated):
            window |= {"converged": draws.status.converged and fit.converged} | _parameters(fit)
        return window, errors

    def _errors(self, pricer: Result | AdHoc, origin: int, horizon: int) -> Row:
        target = self.targets[origin][horizon]
        table = pricer.pricing_errors(self.chains[target]).table()
        keys = {"series": "quotes", "origin": origin, "target": target, "horizon": horizon}
        return keys | {name: table[name].item() for name in _STATISTICS}


def _parameters(pricer: Calibrated | AdHoc) -> Row:
    return {f"{PARAMETER}calibrated {name}": value for name, value in pricer.params.items()}
