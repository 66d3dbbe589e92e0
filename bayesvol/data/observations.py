"""The checked data that a model is run over: returns, and the series and events around them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, check_choice, plural
from bayesvol._typing import Array, DateRange, PublicationLag
from bayesvol.data import covariates
from bayesvol.data.calendars import days_after, opens_periods, require_calendar
from bayesvol.data.covariates import Covariate
from bayesvol.data.dates import indexed_by_date, is_dated, label_span, positions_between
from bayesvol.data.events import EventForm, Events, for_returns, form_of
from bayesvol.data.rates import align_rate
from bayesvol.data.realized.measures import Matched, RequiredSeries, match, read_realized
from bayesvol.data.return_checks import check_returns
from bayesvol.data.series import by_name, identifier, require_finite
from bayesvol.data.units import SCALES, Declared

FEWEST_ROWS_TO_FIT = 50


@dataclass(frozen=True)
class CovariateSchema:
    """What the data add to a model's parameters. A series is its name, and whether it is signed."""

    macro: tuple[tuple[str, bool], ...] = ()
    regressors: tuple[tuple[str, bool], ...] = ()
    realized: tuple[tuple[str, bool], ...] = ()
    events: EventForm | None = None


@dataclass(frozen=True)
class AlignedData:
    """``returns`` run to the end of the sample, which starts at their row ``first``.

    ``covariates`` are keyed by the keyword that brought them, and their name.
    """

    returns: pd.Series
    first: int = 0
    covariates: Mapping[tuple[str, str], Covariate] = field(default_factory=dict)
    events: Events | None = None
    calendar: str | None = None

    @cached_property
    def sample(self) -> pd.Series:
        return self.returns.iloc[self.first :]

    @property
    def shape(self) -> CovariateSchema:
        def listed(keyword: str) -> tuple[tuple[str, bool], ...]:
            found = self.covariates.items()
            return tuple((name, not x.never_negative) for (key, name), x in found if key == keyword)

        form = form_of(self.events) if self.events else None
        return CovariateSchema(listed("macro"), listed("regressors"), listed("realized"), form)

    def on_sample(self, keyword: str) -> Array:
        """Give a daily series, which is named after its keyword, on each day of the sample."""
        series = self.covariates[keyword, keyword]
        return series.values[series.positions[self.first + 1 :]]

    def timeline(self, rows: int) -> pd.Index:
        """Give the first ``rows`` dates: those of the returns, then the trading days to come."""
        index = self.returns.index
        if rows <= len(index):
            return index[:rows]
        return index.append(days_after(index, rows - len(index), self.calendar))


def gather(
    returns: pd.Series,
    *,
    sample: DateRange | None = None,
    macro: object = None,
    regressors: object = None,
    realized: object = None,
    events: object = None,
    publication_lag: PublicationLag | None = None,
    calendar: str | None = None,
    macro_name: str | None = None,
    needs: RequiredSeries,
    **others: object,
) -> tuple[AlignedData, list[str]]:
    """Cut the returns at the sample's end, and align all else to them.

    A ``macro_name`` replaces the name of a lone macro series. The ``others`` are the further series
    that the model ``needs``.
    """
    first, whole = 0, returns
    if sample is not None and len(returns):
        if not isinstance(sample, tuple | list) or len(sample) != 2:
            raise InputError(f"sample must be a pair, such as ('1968', '2007'); got {sample!r}.")
        rows = positions_between(returns.index, sample[0], sample[1], "sample")
        first, returns = int(rows[0]), returns.iloc[: rows[-1] + 1]
    if len(returns) < 2:  # too few, as the caller will say
        return AlignedData(returns, first), []
    # The index as it will come back from a saved file.
    whole = pd.Series(whole.to_numpy(copy=True), pd.Index(whole.index.to_numpy()))
    matched = Matched(first, len(returns))
    if needs.keywords or needs.others:
        match(whole, matched, sample, {"realized": realized, **others}, needs)
    first, returns = matched.first, whole.iloc[: matched.stop]
    require_finite(returns.iloc[first:], "returns")
    if calendar is not None:
        require_calendar(calendar)

    named = _named("macro", macro) | _named("regressors", regressors)
    lags = _publication_lags(publication_lag, [name for _, name in named])
    aligned, notices = matched.covariates, matched.notices
    lone = sum(keyword == "macro" for keyword, _ in named) == 1
    if realized is not None and not needs.keywords:
        named["realized", "rv"] = read_realized(realized, whole.index)
    for (keyword, name), series in named.items():
        covariates.require_alignable(series, name, whole.index)
        lag = 0 if keyword == "realized" else lags.get(name)
        key = macro_name if macro_name and keyword == "macro" and lone else name
        aligned[keyword, key], found = covariates.align(series, name, returns.index, lag, calendar)
        notices += found
        if lag is None:
            notices += covariates.warnings_on_a_dummy(series, name, returns)
    if events is not None:
        events = for_returns(events, whole.index)
    if (events is not None or realized is not None) and opens_periods(returns.index):
        notices.append(
            "The returns seem to be dated by the first day of their periods, so events and "
            "realized variances fall one row late. Date each return by its last day."
        )
    return AlignedData(returns, first, aligned, events, calendar), notices


def _named(keyword: str, given: object) -> dict[tuple[str, str], pd.Series | pd.DataFrame]:
    if given is None:
        return {}
    if isinstance(given, pd.DataFrame):
        given = indexed_by_date(given)
    elif isinstance(given, list | tuple) and given and isinstance(given[0], pd.Series):
        if len({one.name for one in given} - {None}) < len(given):
            raise InputError(f"The series in {keyword} need distinct names. Pass them as a dict.")
        given = {one.name: one for one in given}
    elif not isinstance(given, Mapping):
        name = getattr(given, "name", None)
        given = {name if isinstance(name, str) else keyword.removesuffix("s"): given}
    named: dict[str, object] = by_name(given, keyword)
    if not named:
        raise InputError(f"{keyword} holds no series. Pass one, or leave it out.")
    return {(keyword, name): covariates.checked_series(one, name) for name, one in named.items()}


def _publication_lags(given: PublicationLag | None, names: list[str]) -> dict[str, float | None]:
    if given is not None and not names:
        raise InputError("publication_lag= has no use without macro= or regressors=. Leave it out.")
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    what = "series in publication_lag:"
    return {check_choice(what, identifier(name), names): lag for name, lag in given.items()}


@dataclass(frozen=True)
class Observations:
    """Returns in the user's units, with the yearly rate for each and one for the next period."""

    context: AlignedData
    rates: Array
    units: str
    notices: tuple[str, ...] = ()
    origin: tuple[str, ...] = ()  # the files, and what their readers said of them

    @cached_property
    def index(self) -> pd.Index:
        return self.context.sample.index

    @cached_property
    def returns(self) -> Array:
        return self.context.sample.to_numpy(copy=True)

    def __len__(self) -> int:
        return len(self.index)

    def __str__(self) -> str:
        span = f", {label_span(self.index)}" if is_dated(self.index) else ""
        return f"{len(self):,} {self.units} returns{span}"

    def between(self, first: int, stop: int) -> "Observations":
        """Keep these rows as the sample, earlier ones as history, and nothing that came later."""
        context, end = self.context, self.context.first + stop
        covariates = {key: one.until(end) for key, one in context.covariates.items()}
        returns, start = context.returns.iloc[:end], context.first + first
        context = replace(context, returns=returns, first=start, covariates=covariates)
        return Observations(context, self.rates[first : stop + 1], self.units)

    def columns(self, periods_per_year: float) -> dict[str, Array]:
        """Give each series by the name that models know it by, in the units of the returns."""
        return {"r": self.returns, "rate": self.rates[:-1] * SCALES[self.units] / periods_per_year}


def origin_of(given: Mapping[str, object]) -> tuple[str, ...]:
    """Collect what the readers of files left in the ``attrs`` of some series."""
    lines: list[str] = []
    for name, one in given.items():
        if isinstance(one, Mapping):
            lines += origin_of({f"{name} ({key})": x for key, x in one.items()})
        elif isinstance(one, pd.Series | pd.DataFrame) and "source" in one.attrs:
            lines.append(f"{name.capitalize()}: from {one.attrs['source']}.")
            lines += map(str, np.ravel(one.attrs.get("notices", ())))
    return tuple(lines)


def prepare(
    context: AlignedData,
    *,
    periods_per_year: float,
    rate: object,
    units: str | None,
    declared: Declared | None,
    has_ar: bool,
    fewest_rows: int,
) -> Observations:
    """Check the sample's returns, settle their units and align the rate to them."""
    series = context.sample
    if len(series) < fewest_rows:
        raise InputError(
            f"Too few rows: got {plural(len(series), 'return')} and need at least {fewest_rows}. "
            "Pass a longer series; a few years of daily returns is usual."
        )
    units, notices = check_returns(series, periods_per_year, units, declared, has_ar)
    rates, rate_notices = align_rate(rate, series.index)
    notices += rate_notices + _frequency_notices(series.index, periods_per_year)
    return Observations(context, rates, units, tuple(notices))


def _frequency_notices(index: pd.Index, periods_per_year: float) -> list[str]:
    if not is_dated(index) or len(index) < FEWEST_ROWS_TO_FIT:
        return []
    first, last = index.values[[0, -1]]
    found = (len(index) - 1) * 365.25 / ((last - first) / np.timedelta64(1, "D"))
    if 0.8 < found / periods_per_year < 1.25:
        return []
    return [
        f"The dates give about {found:,.0f} returns a year, but results are annualised with "
        f"periods_per_year={periods_per_year:g}. Set that option of the model (on the command "
        "line, --periods-per-year), or look for gaps."
    ]
