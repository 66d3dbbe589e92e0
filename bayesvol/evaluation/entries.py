"""The models and the assets of a backtest, and which data go to which."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, listing, plural, suggestion
from bayesvol._typing import Array, Returns, SeriesLike
from bayesvol.data.dates import indexed_by_date, is_dated, label
from bayesvol.data.events import event_rows, for_returns, schedule
from bayesvol.data.realized.measures import Settled, is_bars, settle
from bayesvol.data.return_checks import check_returns, warnings_on_outliers, warnings_on_zeros
from bayesvol.data.series import as_series
from bayesvol.data.units import SCALES, declared_units
from bayesvol.evaluation.feeds import Data, Feed, dated, is_list_of_series
from bayesvol.evaluation.tasks import MEASURES
from bayesvol.models.base import Model, spec_of
from bayesvol.options.ad_hoc import AdHoc, ad_hoc_black_scholes
from bayesvol.options.last_surface import LastSurface, last_surface
from bayesvol.spec.sample import has_ar
from bayesvol.spec.spec import Spec

Benchmark: TypeAlias = Callable[..., AdHoc | LastSurface]
Candidate: TypeAlias = Model | Benchmark | tuple[Model | Benchmark, Data]
Models: TypeAlias = Candidate | Sequence[Candidate] | Mapping[str, Candidate]
_BENCHMARKS = {"ad hoc": ad_hoc_black_scholes, "last surface": last_surface}


@dataclass(frozen=True)
class Entry:
    """A model with the keywords that are its alone. A benchmark has a ``kind`` but no spec."""

    kind: str
    spec: Spec | None
    own: Data


def named_entries(models: Models) -> dict[str, Entry]:
    """Read one model, a list or a dict, in which each may come with its own keywords."""
    if isinstance(models, Mapping):
        entries = {str(name): _entry(one) for name, one in models.items()}
    else:
        given = models if isinstance(models, list | tuple) and not _is_pair(models) else [models]
        listed = [_entry(one) for one in given]
        kinds = [x.kind for x in listed]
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
    benchmarks = [name for name, one in _BENCHMARKS.items() if model is one]
    if not benchmarks and not isinstance(model, Model):
        kind = "class" if isinstance(model, type) else type(model).__name__
        raise InputError(f"Expected a model, such as bv.GJR() or fit.model; got a {kind}.")
    spec = spec_of(model) if isinstance(model, Model) else None
    keywords = set(spec.data_keywords if spec else ())
    require_used(own, keywords - {"units"} | {"calibrate"}, "This model has no use")
    return Entry(spec.name if spec else benchmarks[0], spec, own)


def require_used(data: Data, known: set[str], who: str) -> None:
    """Refuse a data keyword that is not ``known``."""
    if "sample" in data:
        raise InputError("A backtest sets its own samples. Use window=, start= and end=.")
    for name in data:
        if name not in known:
            cure = suggestion(name, known - {"sample"})
            raise InputError(f"{who} for {name}=.{cure} Leave it out.")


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
    """One asset's data: each model's feed, and the ``outcomes`` that forecasts are judged by.

    Those are the returns, any measures of their variance, any days with an ``event``, and the
    count of long ``gaps`` in the dates so far. Units are told from the first ``window`` alone.
    Other series may be keyed by the ``names`` of the assets, if the returns were.
    """

    def __init__(
        self,
        name: str,
        returns: Returns,
        names: Sequence[str],
        shared: Data,
        entries: Mapping[str, Entry],
        window: int,
    ) -> None:
        self.name, self._names, self._window, self.notices = name, names, window, list[str]()
        series = as_series(returns, "returns")
        usable = np.flatnonzero(np.isfinite(series))
        self._span = slice(usable[0], usable[-1] + 1) if len(usable) else slice(0)
        self.returns, self._length = series.iloc[self._span], len(series)
        self._settled: dict[int, Settled] = {}
        shared = self._picked(shared)
        data = {name: shared | self._picked(x.own) for name, x in entries.items()}
        self._require_rows(len(self.returns))

        specs = {name: x.spec for name, x in entries.items() if x.spec is not None}
        self.periods = next((spec.periods_per_year for spec in specs.values()), 252)
        known, may_persist = self.returns.dropna(), any(map(has_ar, specs.values()))
        early, stated, declared = known.iloc[:window], shared.get("units"), declared_units(returns)
        units, notices = check_returns(early, self.periods, stated, declared, may_persist)
        self.notices += notices + warnings_on_zeros(known.iloc[window:])
        self.notices += warnings_on_outliers(known, SCALES[units], len(early))
        self.to_yearly = self.periods / SCALES[units] ** 2  # from a period's variance to a decimal
        self.feeds = {name: self._feed(name, x, data[name], units) for name, x in specs.items()}

        everyone = [shared, *data.values()]
        judged = {x: found for x in MEASURES if (found := self._judged(x, everyone)) is not None}
        self.unjudged = {
            name: frozenset(k for k, x in feed.measures.items() if not x.equals(judged[k]))
            for name, feed in self.feeds.items()
        }
        columns = {name: x.where(x > 0).to_numpy() for name, x in judged.items()}
        columns |= self._event_days(everyone) | {"gaps": self._gaps()}
        self.outcomes = self.returns.to_frame("returns").assign(**columns)
        self.first, self.last = self._covered()
        self._require_rows(self.last + 1 - self.first)

    def _require_rows(self, count: int) -> None:
        if count <= self._window:
            raise InputError(
                f"There are {plural(max(count, 0), 'return')} with all their series, and the first "
                f"window takes {self._window:,}. Pass a shorter window=, or longer series."
            )

    def _feed(self, name: str, spec: Spec, given: Data, units: str) -> Feed:
        data = {k: x for k, x in given.items() if k in spec.data_keywords and x is not None}
        for keyword in spec.required_series.keywords:
            if keyword not in data:
                raise InputError(f"{name} needs {keyword}=. Pass it.")
            data[keyword] = self._measure(keyword, data[keyword])
        if "events" in data:
            data["events"] = for_returns(data["events"], self.returns.index)
        return Feed(spec, self.returns, data | {"units": units})

    def _covered(self) -> tuple[int, int]:
        """Give the first and the last row on which every measure that a model needs has a value."""
        index, first, last = self.returns.index, 0, len(self.returns) - 1
        for name, series in (x for feed in self.feeds.values() for x in feed.measures.items()):
            start, end = np.flatnonzero(series > 0)[[0, -1]].tolist()
            if start > first or end < last:
                first, last = max(first, start), min(last, end)
                self.notices.append(
                    f"{name} runs from {label(index[start])} to {label(index[end])}, so every "
                    "window lies within that span."
                )
        return first, last

    def _judged(self, keyword: str, everyone: Sequence[Data]) -> pd.Series | None:
        """Give the series that all forecasts of a measure are judged by. Shared data come first."""
        given = [x[keyword] for x in everyone if x.get(keyword) is not None]
        found = [self._measure(keyword, x).series for x in given]
        if everyone[0].get(keyword) is None and not all(x.equals(found[0]) for x in found):
            raise InputError(
                f"The models differ in their {keyword}. Pass the one to judge all by as {keyword}=."
            )
        return found[0] if found else None

    def _gaps(self) -> Array:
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
            found, notices = settle(keyword, given, self.returns, self._window, self.periods)
            self._settled[id(given)] = found
            self.notices += notices
        return self._settled[id(given)]

    def _event_days(self, everyone: Sequence[Data]) -> dict[str, Array]:
        given = [x["events"] for x in everyone if x.get("events") is not None]
        index = self.returns.index
        flags = np.zeros(len(index), bool)
        for events in given:
            for days in schedule(for_returns(events, index)).values():
                flags[event_rows(days, index)] = True
        return {"event": flags} if given else {}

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
