"""A backtest's settings, checked, and the tasks that they come to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bayesvol._limits import check_memory
from bayesvol._messages import InputError
from bayesvol._typing import DateLike, Returns
from bayesvol.calibration.choice import is_persistent
from bayesvol.data.dates import label, positions_between
from bayesvol.evaluation.entries import Asset, Models, named_entries, named_returns, require_used
from bayesvol.evaluation.feeds import Data, Feed
from bayesvol.evaluation.forecasting import Forecasting
from bayesvol.evaluation.option_tasks import (
    MOST_DATES,
    OptionTask,
    by_least_squares,
    quoted_rows,
    targets_of,
)
from bayesvol.evaluation.tasks import Task, VarianceTask
from bayesvol.evaluation.walk import Block, Scheme, blocks, failure
from bayesvol.options.chain import OptionChain

# Rows in a block. Each starts cold, so these are part of the checkpoint's format.
SPAN, _SPAN_OF_QUOTES = 250, 40
_CARRIED_FOR = 63  # rows from one calibration with persistent errors to the next, by default


@dataclass(frozen=True)
class Design:
    """When to estimate and to forecast. ``calibrate`` is False, or its settings.

    Without a ``refit``, each model has its usual one.
    """

    window: int
    refit: int | None
    step: int
    start: DateLike | None
    end: DateLike | None
    scheme: Scheme
    forecasting: Forecasting
    chain: OptionChain | None
    calibrate: Mapping[str, object] | bool | None
    every: str
    is_by_least_squares: bool = False  # unless the settings name other errors


class Plan:
    """With several assets, one that cannot be read is set aside in ``skipped``, with the reason.

    ``pieces`` has each task's asset, model and block.
    """

    def __init__(
        self, models: Models, returns: Returns | Mapping[str, Returns], data: Data, design: Design
    ) -> None:
        self.entries, self.design = named_entries(models), design
        specs = [x.spec for x in self.entries.values() if x.spec is not None]
        known = {"realized", "units"}.union(*(x.data_keywords for x in specs))
        require_used(data, known, "No model has a use")  # realized is also what forecasts aim at
        named = named_returns(returns)
        self._require_fit_for_quotes(len(named))
        if len({x.periods_per_year for x in specs}) > 1:
            raise InputError("The models differ in periods_per_year. Give all the same.")
        self.assets: list[Asset] = []
        self.skipped: dict[str, str] = {}
        self.spans: dict[str, list[int]] = {}  # each asset's first and last origin
        self.pieces: list[tuple[Asset, str, Block]] = []
        self._quoted: list[int] = []  # the rows whose quotes count
        self._targets: dict[int, dict[int, int]] = {}  # of quotes, by origin and horizon
        keys = list(named) if isinstance(returns, Mapping | pd.DataFrame) else []
        for name, series in named.items():
            try:
                self._add(Asset(name, series, keys, data, self.entries, design.window))
            except InputError as error:
                if len(named) == 1:
                    raise
                self.skipped[name] = str(error)
        if not self.assets:
            name, reason = next(iter(self.skipped.items()))
            raise InputError(f"No asset can be tested. For {name}: {reason}")

    def _require_fit_for_quotes(self, assets: int) -> None:
        design = self.design
        wants_quotes = any(x.spec is None or "calibrate" in x.own for x in self.entries.values())
        if design.chain is None and (wants_quotes or design.calibrate is not None):
            raise InputError("calibrate= and the benchmark surfaces need quotes. Pass chain=.")
        if design.chain is not None and assets > 1:
            raise InputError("A chain goes with one asset. Pass that one's returns.")

    def _add(self, asset: Asset) -> None:
        design, index = self.design, asset.returns.index
        allowed = positions_between(index, design.start, design.end, "start and end")
        first = max(asset.first + design.window - 1, allowed[0])
        if design.start is not None and first > allowed[0]:
            raise InputError(
                f"A window of {design.window:,} rows is first full at {label(index[first])}. Start "
                "then or later, or use a shorter window."
            )
        origins = list(range(first, min(asset.last, len(index) - 2, allowed[-1]) + 1))
        what, span, ahead = "day", SPAN, 1
        if design.chain is not None:
            quoted = quoted_rows(design.chain, index, design.every)
            targets = targets_of(quoted, set(origins), design.forecasting.horizons)
            self._quoted, self._targets, origins = list(quoted.values()), targets, list(targets)
            what, span = f"{design.every} of quotes", _SPAN_OF_QUOTES
            ahead = max((max(x.values()) - origin for origin, x in targets.items()), default=0)
        if not (origins := origins[:: design.step]):
            raise InputError(
                f"No {what} has a full window of {design.window:,} returns before it and another "
                "after it. Use a shorter window, or other start= and end=."
            )
        if design.chain is None and origins[0] + design.forecasting.horizons[0] >= len(index):
            raise InputError("Every target lies beyond the returns. Use shorter horizons.")
        if design.forecasting.risk:
            longest = self._within(len(index)).horizons[-1]
            check_memory(2, paths=design.forecasting.paths, horizons=longest)
        for name, feed in asset.feeds.items():
            self._require_some_window(name, feed, origins)
        self.assets.append(asset)
        self.spans[asset.name] = [origins[0], origins[-1]]
        for name in self.entries:
            cut = blocks(origins, self._refit(name), span, ahead, len(index) - 1)
            self.pieces += [(asset, name, block) for block in cut]

    def carries(self, name: str) -> bool:
        """Tell whether a model's calibration is carried from one date of quotes to the next."""
        if self.design.chain is None or self.entries[name].spec is None:
            return False
        return (settings := self.settings(name)) is not None and is_persistent(settings)

    def _refit(self, name: str) -> int:
        return self.design.refit or (_CARRIED_FOR if self.carries(name) else 1)

    @property
    def refits(self) -> list[int]:
        """Each model's rows from one estimate to the next."""
        return list(map(self._refit, self.entries))

    def _within(self, rows: int) -> Forecasting:
        """Leave out the horizons that reach beyond the returns from every origin."""
        asked = self.design.forecasting
        return replace(asked, horizons=tuple(x for x in asked.horizons if x < rows))

    def _require_some_window(self, name: str, feed: Feed, origins: list[int]) -> None:
        """Refuse at once a fault that the first, the middle and the last window share."""
        reasons = set()
        for origin in (origins[0], origins[len(origins) // 2], origins[-1]):
            try:
                feed.stretch(self.design.scheme.first(origin), origin, origin)
            except InputError as error:
                reasons.add(failure(origin, error).reason)
            else:
                return
        if len(reasons) == 1:
            raise InputError(f"No window of {name} can be read. {reasons.pop()}")

    def task(self, number: int) -> Task:
        """Make a task, with no more of the data than it needs."""
        design, (asset, name, block) = self.design, self.pieces[number]
        index, which = asset.returns.index, (number, asset.name, name, block, design.scheme)
        feed = asset.feeds[name].until(block.reach) if name in asset.feeds else None
        if design.chain is None:
            assert feed is not None
            forecasting = self._within(len(index))
            outcomes = asset.outcomes.iloc[: block.origins[-1] + forecasting.horizons[-1] + 1]
            return VarianceTask(*which, outcomes, feed, forecasting, asset.unjudged[name])
        targets = {origin: self._targets[origin] for origin in block.origins}
        rows = {row for one in targets.values() for row in one.values()}
        if carries := self.carries(name):
            known = [row for row in self._quoted if row <= block.origins[-1]]
            rows.update(known[max(known.index(block.origins[0]) + 1 - MOST_DATES, 0) :])
        chains = {row: design.chain.filter(dates=index[row].normalize()) for row in sorted(rows)}
        outcomes, settings = asset.outcomes.iloc[: block.reach + 1], self.settings(name)
        kind = self.entries[name].kind
        return OptionTask(*which, outcomes, kind, feed, settings, carries, targets, chains)

    def settings(self, name: str) -> dict[str, Any] | None:
        """Give the keywords of a model's calibration, or None if it has none."""
        shared, own = self.design.calibrate, self.entries[name].own.get("calibrate")
        if not all(isinstance(one, Mapping | bool | None) for one in (shared, own)):
            raise InputError(
                "calibrate must be a dict of settings, such as {'starts': 1}, or False."
            )
        if (shared if own is None else own) is False:
            return None
        found = {k: x for one in (shared, own) if isinstance(one, Mapping) for k, x in one.items()}
        return by_least_squares(found) if self.design.is_by_least_squares else found
