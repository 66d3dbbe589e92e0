"""A backtest of option prices: calibrate to the quotes so far, and price those of later dates."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, collecting
from bayesvol.data.dates import is_dated, label
from bayesvol.data.observations import Observations
from bayesvol.evaluation.feeds import Feed
from bayesvol.evaluation.tasks import PARAMETER, Row, Tables, Task, window_row, with_failures
from bayesvol.evaluation.walk import Status, WalkForward, WeightedDraws, failure
from bayesvol.options.ad_hoc import AdHoc, ad_hoc_black_scholes
from bayesvol.options.chain import OptionChain, joined
from bayesvol.options.last_surface import LastSurface, last_surface
from bayesvol.results.calibrated import Calibrated
from bayesvol.results.given import Given
from bayesvol.results.result import Result, run_over

MOST_DATES = 26  # that a calibration with persistent errors is made on
_WEDNESDAY = 2
_DRAWS = 200
_STATISTICS = ["quotes", "rmse", "iv_rmse", "mae", "bias", "iv_bias", "in_band"]


def by_least_squares(settings: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Make least squares the default in the settings of any calibration."""
    return None if settings is None else {"errors": "independent", **settings}


def quoted_rows(chain: OptionChain, index: pd.Index, every: str) -> dict[int, int]:
    """Give the row of each day with quotes, by its number; or of each week, nearest Wednesday."""
    if not is_dated(index):
        raise InputError("Quotes have dates, and these returns have none. Give them theirs.")
    dates = chain.dates.sort_values()
    dates = dates[dates.isin(index.normalize())]
    dates = dates[np.argsort(np.abs(dates.day_of_week - _WEDNESDAY), kind="stable")]
    rows = index.normalize().searchsorted(dates)
    firsts = pd.Series(rows).groupby(dates.to_period("W").asi8 if every == "week" else rows).first()
    return {int(number): int(row) for number, row in firsts.items()}


def targets_of(
    quoted: Mapping[int, int], origins: Collection[int], horizons: tuple[int, ...]
) -> dict[int, dict[int, int]]:
    """Give the row at ``targets[origin][horizon]``, for the origins that have a later one."""
    found = {
        row: {ahead: quoted[now + ahead] for ahead in (0, *horizons) if now + ahead in quoted}
        for now, row in quoted.items()
        if row in origins
    }
    return {row: targets for row, targets in found.items() if len(targets) > 1}


class _Carried(NamedTuple):
    """A calibration that has seen the quotes up to the row ``origin``."""

    market: Calibrated
    origin: int


@dataclass(frozen=True)
class OptionTask(Task):
    """``targets[origin][horizon]`` is a row, and ``chains[row]`` its quotes, in order.

    Without a ``feed`` the model is a benchmark of this ``kind``. Without ``settings`` it is not
    calibrated. A task that ``carries`` its calibration makes one only with each new estimate.
    """

    kind: str
    feed: Feed | None
    settings: Mapping[str, Any] | None
    carries: bool
    targets: Mapping[int, Mapping[int, int]]
    chains: Mapping[int, OptionChain]

    def _tables(self) -> Tables:
        windows, errors, failures = [], [], []
        if self.feed is None:
            dates = ((origin, partial(self._benchmark, origin)) for origin in self.block.origins)
        else:
            walk, carried = WalkForward(self.feed, self.scheme, self.block), list[_Carried]()
            dates = ((x.origin, partial(self._model, x, carried)) for x in walk)
            failures = walk.failures
        for origin, price in dates:
            try:
                window, rows = price()
            except Exception as error:  # one date must not end the run
                failures.append(failure(origin, error))
            else:
                windows.append(window)
                errors += rows
        return {"windows": with_failures(windows, failures), "forecasts": pd.DataFrame(errors)}

    def _benchmark(self, origin: int) -> tuple[Row, list[Row]]:
        """Give the date's row of the table of windows, and its rows of errors."""
        settings = {k: x for k, x in (self.settings or {}).items() if k in ("loss", "draws")}
        seed, chain = self.scheme.seed_at(origin), self.chains[origin]
        with collecting() as notices:
            surface = (
                ad_hoc_black_scholes(chain, seed=seed, **settings)
                if self.kind == "ad hoc"
                else last_surface(chain)
            )
            errors = [self._errors(surface, origin, horizon) for horizon in self.targets[origin]]
        window = Status(origin, "estimated", converged=True).row(notices)
        return window | (_parameters(surface) if isinstance(surface, AdHoc) else {}), errors

    def _model(self, draws: WeightedDraws, carried: list[_Carried]) -> tuple[Row, list[Row]]:
        """Give the same for a model, which is filtered on to each later date."""
        origin, errors = draws.origin, []
        seen = draws.fit.posterior.require_data("Calibration").observations
        with collecting() as notices:
            fit = self._at_origin(draws, seen.between(0, draws.row + 1), carried)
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

    def _at_origin(
        self, draws: WeightedDraws, known: Observations, carried: list[_Carried]
    ) -> Result:
        """Give the model as it stands at an origin. ``carried`` keeps the last one, if any."""
        fit: Result = Given(draws.posterior(_DRAWS).over(known), ())
        origin = draws.origin
        if self.settings is None:
            return fit
        settings = {"seed": draws.seed, **self.settings}
        if not self.carries:
            return fit.calibrate(self.chains[origin], **settings)
        if draws.status.action != "kept":
            carried.clear()
        if carried:
            last, since = carried.pop()
            market = run_over(last, known).update(chain=self._quotes(since, origin))
        else:
            market = fit.calibrate(self._quotes(draws.fit.first, origin, MOST_DATES), **settings)
        carried.append(_Carried(market, origin))
        return market

    def _quotes(self, since: int, until: int, most: int | None = None) -> OptionChain:
        """Join the quotes after one row and up to another, or at ``most`` so many last dates."""
        chains = [chain for row, chain in self.chains.items() if since < row <= until]
        return reduce(joined, chains[-(most or len(chains)) :])

    def _errors(self, pricer: Result | AdHoc | LastSurface, origin: int, horizon: int) -> Row:
        target = self.targets[origin][horizon]
        errors = pricer.pricing_errors(self.chains[target])
        table, in_half = errors.table(), errors.table(0.5)["in_band"].item()
        keys = {"series": "quotes", "origin": origin, "target": target, "horizon": horizon}
        return keys | {name: table[name].item() for name in _STATISTICS} | {"in_band_50": in_half}


def _parameters(pricer: Calibrated | AdHoc) -> Row:
    return {f"{PARAMETER}calibrated {name}": value for name, value in pricer.params.items()}
