"""The models and the assets of a backtest, and which data go to which."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, listing, suggestion
from bayesvol._typing import Array, Returns, SeriesLike
from bayesvol.data.dates import indexed_by_date, is_dated, label
from bayesvol.data.events import event_rows, for_returns, schedule
from bayesvol.data.realized.measures import Settled, is_bars, settle
from bayesvol.data.return_checks import check_returns, warnings_on_outliers, warnings_on_zeros
from bayesvol.data.series import as_series
from bayesvol.data.units import SCALES, declared_units
from bayesvol.evaluation.feeds import Data, UserFeed, dated, is_list_of_series
from bayesvol.evaluation.tasks import Outcomes
from bayesvol.models.base import Model, spec_of
from bayesvol.options.ad_hoc import AdHoc, ad_hoc_black_scholes
from bayesvol.spec.sample import has_ar

Candidate: TypeAlias = Model | Callable[..., AdHoc] | tuple[Model | Callable[..., AdHoc], Data]
Models: TypeAlias = Candidate | Sequence[Candidate] | Mapping[str, Candidate]
_MEASURES = ("realized", "implied")


@dataclass(frozen=True)
class Entry:
    """A model with the keywords that are its alone. No model stands for the ad hoc surface."""

    model: Model | None
    own: Data

    @property
    def keywords(self) -> tuple[str, ...]:
        return () if self.model is None else spec_of(self.model).data_keywords


def named_entries(models: Models) -> dict[str, Entry]:
    """Read one model, a list or a dict, in which each may come with its own keywords."""
    if isinstance(models, Mapping):
        entries = {str(name): _entry(one) for name, one in models.items()}
    else:
        given = models if isinstance(models, list | tuple) and not _is_pair(models) else [models]
        listed = [_entry(one) for one in given]
        kinds = ["ad hoc" if x.model is None else type(x.model).__name__ for x in listed]
        if repeated := [kind for kind, count in Counter(kinds).items() if count > 1]:
            raise InputError(f"Several models are {repeated[0]}. Name them, as a dict.")
        entries = dict(zip(kinds, listed, strict=True))
    if not entries:
        raise InputError("There are no models. Pass some, such as [bv.GARCH(), bv.GJR()].")
    return entries


def _is_pair(given: object) -> TypeGuard[tuple[object, Data]]:
    return isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping)


def _entry(given: object) -> Entry:
    model, own = given if _is_pair(given) else (given, {})
    if model is ad_hoc_black_scholes:
        entry = Entry(None, own)
    elif isinstance(model, Model):
        entry = Entry(model, own)
    else:
        kind = "class" if isinstance(model, type) else type(model).__name__
        raise InputError(f"Expected a model, such as bv.GJR() or fit.model; got a {kind}.")
    _require_used(own, [entry], "This model has no use", ("calibrate",))
    return entry


def require_used(data: Data, entries: Mapping[str, Entry]) -> None:
    """Refuse a keyword that no model reads. Realized variance is also what forecasts aim at."""
    _require_used(data, list(entries.values()), "No model has a use", ("realized", "units"))


def _require_used(data: Data, entries: list[Entry], who: str, more: tuple[str, ...]) -> None:
    known = {name for entry in entries for name in entry.keywords} - {"sample", "units"} | set(more)
    for name in data:
        if name == "sample":
            raise InputError("A backtest sets its own samples. Use window=, start= and end=.")
        if name not in known:
            raise InputError(f"{who} for {name}=.{suggestion(name, known)} Leave it out.")


def named_returns(returns: Returns | Mapping[str, Returns]) -> dict[str, Returns]:
    """Read one asset's returns, or a table or a dict of several."""
    returns = indexed_by_date(returns)
    if not isinstance(returns, Mapping | pd.DataFrame):
        name = getattr(returns, "name", None)
        return {name if isinstance(name, str) and name != "return" else "asset": returns}
    # In a table, a blank is a day on which that asset did not trade.
    named = {str(name): one for name, one in returns.items()}
    if isinstance(returns, pd.DataFrame):
        named = {str(name): one.dropna() for name, one in returns.items()}
    if not named or len(named) < len(list(returns.keys())):
        raise InputError("Pass at least one asset, and give each a name of its own.")
    return named


class Asset:
    """One asset's data. Their units are told from the first ``rows`` alone.

    If the returns came keyed by asset, so may any other series.
    """

    def __init__(
        self,
        name: str,
        returns: Mapping[str, Returns],
        shared: Data,
        entries: Mapping[str, Entry],
        rows: int,
        is_keyed: bool,
    ) -> None:
        self.name, self._rows = name, rows
        self._names = list(returns) if is_keyed else []
        series = as_series(returns[name], "returns")
        self._declared = declared_units(returns[name])
        usable = np.flatnonzero(np.isfinite(series))
        self._span = slice(usable[0], usable[-1] + 1) if len(usable) else slice(0)
        self.returns = series.iloc[self._span]
        self._length, self.notices = len(series), list[str]()
        self._specs = {name: spec_of(x.model) for name, x in entries.items() if x.model is not None}
        self.periods = next((spec.periods_per_year for spec in self._specs.values()), 252)
        self._shared = self._picked(shared)
        self.data = {name: self._shared | self._picked(x.own) for name, x in entries.items()}
        self._settled: dict[int, Settled] = {}
        self.feeds: dict[str, UserFeed] = {}
        self.unjudged: dict[str, frozenset[str]] = {}  # measures of a model's own, by its name

    def read(self) -> None:
        """Make each model's feed, and the ``outcomes`` that the forecasts will be judged by."""
        known = self.returns.dropna()
        early, later = known.iloc[: self._rows], known.iloc[self._rows :]
        stated, may_persist = self._shared.get("units"), any(map(has_ar, self._specs.values()))
        units, notices = check_returns(early, self.periods, stated, self._declared, may_persist)
        self.notices += notices + warnings_on_zeros(later)
        self.notices += warnings_on_outliers(known, SCALES[units], len(early))
        self.to_yearly = self.periods / SCALES[units] ** 2  # from a period's variance to a decimal
        for name, spec in self._specs.items():
            given = self.data[name]
            data = {k: x for k, x in given.items() if k in spec.data_keywords and x is not None}
            for keyword in spec.required_series.keywords:
                if keyword not in data:
                    raise InputError(f"{name} needs {keyword}=. Pass it.")
                data[keyword] = self._measure(keyword, data[keyword])
            if "events" in data:
                data["events"] = for_returns(data["events"], self.returns.index)
            self.feeds[name] = UserFeed(spec, self.returns, data | {"units": units})
        everyone = [self._shared, *self.data.values()]
        judged = {x: found for x in _MEASURES if (found := self._judged(x, everyone)) is not None}
        for name, feed in self.feeds.items():
            own = {k: x.series for k, x in feed.data.items() if isinstance(x, Settled)}
            self.unjudged[name] = frozenset(k for k, x in own.items() if not x.equals(judged[k]))
        measures = {name: x.where(x > 0).to_numpy() for name, x in judged.items()}
        flags, gaps = self._event_days(everyone), self._gaps()
        self.outcomes = Outcomes(self.returns.to_numpy(), measures, flags, gaps)

    def covered(self) -> tuple[int, int]:
        """Give the first and the last row on which every measure that a model needs has a value."""
        index, first, last = self.returns.index, 0, len(self.returns) - 1
        needed = (x for feed in self.feeds.values() for x in feed.data.items())
        for name, series in ((k, x.series) for k, x in needed if isinstance(x, Settled)):
            start, end = np.flatnonzero(series > 0)[[0, -1]].tolist()
            if start > first or end < last:
                first, last = max(first, start), min(last, end)
                self.notices.append(
                    f"{name} runs from {label(index[start])} to {label(index[end])}, so every "
                    "window lies within that span."
                )
        return first, last

    def _judged(self, keyword: str, everyone: Sequence[Data]) -> pd.Series | None:
        """Give the series that all forecasts of a measure are judged by."""
        given = [x[keyword] for x in everyone if x.get(keyword) is not None]
        found = [self._measure(keyword, x).series for x in given]
        if self._shared.get(keyword) is None and not all(x.equals(found[0]) for x in found):
            raise InputError(
                f"The models differ in their {keyword}. Pass the one to judge all by as {keyword}=."
            )
        return found[0] if found else None

    def _gaps(self) -> Array:
        """Count the long breaks in the dates up to each row."""
        index = self.returns.index
        if not is_dated(index):
            return np.zeros(len(index), int)
        is_long = np.asarray(index.diff() > pd.Timedelta(days=max(30, 1500 / self.periods)))
        if is_long.any():
            row = int(is_long.argmax())
            self.notices.append(
                f"The returns jump from {label(index[row - 1])} to {label(index[row])}. No "
                "forecast across such a gap is judged."
            )
        return is_long.cumsum()

    def _measure(self, keyword: str, given: SeriesLike) -> Settled:
        if id(given) not in self._settled:
            found, notices = settle(keyword, given, self.returns, self._rows, self.periods)
            self._settled[id(given)] = found
            self.notices += notices
        return self._settled[id(given)]

    def _event_days(self, everyone: Sequence[Data]) -> Array | None:
        given = [x["events"] for x in everyone if x.get("events") is not None]
        index = self.returns.index
        flags = np.zeros(len(index), bool)
        for events in given:
            for days in schedule(for_returns(events, index)).values():
                flags[event_rows(days, index)] = True
        return flags if given else None

    def _picked(self, data: Data) -> dict[str, Any]:
        return {keyword: self._own(keyword, given) for keyword, given in data.items()}

    def _own(self, keyword: str, given: Any) -> Any:
        """Take this asset's part of a dict or a table that is keyed by asset."""
        if keyword in ("calibrate", "publication_lag"):
            return given
        given = dated(given)
        keys = {str(x): x for x in (given if isinstance(given, Mapping | pd.DataFrame) else ())}
        if {x.lower() for x in keys} & {x.lower() for x in self._names}:
            if self.name not in keys:
                raise InputError(f"{keyword} has {listing(keys)}, but not {self.name!r}. Add it.")
            given = dated(given[keys[self.name]])
        elif keyword == "realized" and given is not None and len(self._names) > 1:
            raise InputError(
                f"realized must be a table or a dict by asset, with {listing(self._names)}."
            )
        is_several = is_list_of_series(given) or isinstance(given, Mapping)
        if is_several or keyword == "events" or not np.ndim(given):
            return given
        if is_dated(getattr(given, "index", None)) or (keyword == "realized" and is_bars(given)):
            return given
        if len(given) != self._length:
            raise InputError(
                f"{keyword} has {len(given):,} values without dates, for {self._length:,} returns. "
                "Pass one value a return, or a series with dates."
            )
        return (given.iloc if hasattr(given, "iloc") else given)[self._span]
