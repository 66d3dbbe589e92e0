"""Where a backtest reads its windows, so that nothing after an origin reaches it.

Reading is slow beside estimating, so a feed reads a *stretch* of days at once, and windows are cut
from that. Rows count from the asset's first return.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol.data.dates import indexed_by_date, is_dated
from bayesvol.data.observations import Observations
from bayesvol.data.realized.measures import Settled
from bayesvol.spec.sample import Sample, train
from bayesvol.spec.spec import Spec

# Each data keyword takes its own forms, which the model's reader checks.
Data: TypeAlias = Mapping[str, Any]
_SCHEDULED = ("events", "publication_lag")  # known before they come


@dataclass(frozen=True)
class Stretch:
    """A model's aligned data from the row ``first`` on. Its constants are not to be used."""

    sample: Sample
    first: int
    notices: tuple[str, ...] = ()

    @property
    def last(self) -> int:
        return self.first + len(self.sample.observations) - 1

    def between(self, first: int, last: int) -> Observations:
        return self.sample.observations.between(first - self.first, last + 1 - self.first)


@dataclass(frozen=True)
class Feed:
    """A model with its data, as the user gave them."""

    spec: Spec
    returns: pd.Series
    data: Data

    @property
    def measures(self) -> dict[str, pd.Series]:
        return {name: x.series for name, x in self.data.items() if isinstance(x, Settled)}

    def until(self, row: int) -> "Feed":
        """Drop what came after a row."""
        returns = self.returns.iloc[: row + 1]
        data = {k: x if k in _SCHEDULED else _cut(x, returns.index) for k, x in self.data.items()}
        return replace(self, returns=returns, data=data)

    def stretch(self, first: int, origin: int, most: int) -> Stretch:
        """Read the window from data that end at the origin, then toward ``most`` while alike."""
        try:
            known = self._read(first, origin)
        except InputError as error:
            known = self._after_history(first, origin, error)
        first = origin + 1 - len(known.observations)
        notices = tuple(x.partition(" To choose the start")[0] for x in known.observations.notices)
        longest, good, bad, trial = known, origin, most + 1, most
        while trial > good:
            if (longer := self._if_alike(known, first, trial)) is None:
                bad = trial
            else:
                longest, good = longer, trial
            trial = (good + bad) // 2
        return Stretch(longest, first, notices)

    def _read(self, first: int | None, last: int) -> Sample:
        cut, index = self.until(last), self.returns.index
        span = (None if first is None else index[first], index[last])
        return train(self.spec, cut.returns, False, **cut.data, sample=span)

    def _after_history(self, first: int, origin: int, error: InputError) -> Sample:
        """Let an early window start later, if its first rows must serve as history."""
        try:
            sample = self._read(None, origin)
        except InputError:
            raise error from None
        if len(sample.observations) > origin - first:
            raise error
        return sample

    def _if_alike(self, known: Sample, first: int, last: int) -> Sample | None:
        try:
            longer = self._read(first, last)
        except InputError:
            return None
        now, before = longer.observations.context, known.observations.context
        if now.shape != before.shape:
            return None
        rows = len(known.observations)
        is_alike = np.array_equal(longer.data.series[:, :rows], known.data.series) and all(
            np.array_equal(now.covariates[name].values[: len(x.values)], x.values, equal_nan=True)
            for name, x in before.covariates.items()
        )
        return longer if is_alike else None


def _cut(given: Any, index: pd.Index) -> Any:
    if isinstance(given, Settled):
        return Settled(given.series.iloc[: len(index)])
    if isinstance(given, Mapping):
        return {name: _cut(one, index) for name, one in given.items()}
    if is_list_of_series(given):
        return [_cut(one, index) for one in given]
    if not np.ndim(given):
        return given
    given = dated(given)
    if not is_dated(getattr(given, "index", None)):
        return (given.iloc if hasattr(given, "iloc") else given)[: len(index)]
    if not is_dated(index):
        return given  # for the reader to refuse
    return given[given.index.tz_localize(None) < index[-1].normalize() + pd.Timedelta(days=1)]


def is_list_of_series(given: object) -> TypeGuard[Sequence[pd.Series]]:
    """Tell several series from the numbers of one."""
    return isinstance(given, list | tuple) and any(isinstance(x, pd.Series) for x in given)


def dated(given: Any) -> Any:
    """Give a series or a table an index of dates, if it has them in any form."""
    given = indexed_by_date(given)
    index = getattr(given, "index", None)
    if isinstance(index, pd.PeriodIndex):
        return given.set_axis(index.to_timestamp(how="end").normalize())
    if isinstance(index, pd.Index) and index.dtype.kind == "O":
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce")
        return given if dates.hasnans else given.set_axis(dates)
    return given
