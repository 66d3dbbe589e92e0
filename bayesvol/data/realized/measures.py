"""Measures of variance as users pass them, put on the rows of the returns and in their units."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, plural
from bayesvol._typing import DateRange, SeriesLike
from bayesvol.data.calendars import spans_days
from bayesvol.data.covariates import Covariate, checked_series, require_alignable
from bayesvol.data.dates import closes_by_date, indexed_by_date, is_dated, label, tally
from bayesvol.data.realized import bars
from bayesvol.data.realized.measure_checks import (
    FARTHEST,
    WANTED,
    Conversion,
    checked_conversion,
    leap_in,
)
from bayesvol.data.return_checks import runs

_MOST_FILLED, _LONGEST_FILLED = 0.05, 5  # a share of the rows, and a run of them
_FILL = "Fill those days, or keep clear of them with sample=(first, last)."
MEASURES = tuple(WANTED)


@dataclass(frozen=True)
class RequiredSeries:
    """The measures that a model explains, by keyword, and the rows of them before its first day."""

    keywords: tuple[str, ...] = ()
    history: int = 0
    periods_per_year: float = 252
    others: tuple[str, ...] = ()  # series that are no variances, and are taken as they come


@dataclass(frozen=True)
class Settled:
    """A measure on the returns' rows and in their units, which needs no more telling."""

    series: pd.Series


@dataclass
class Matched:
    """Measures on the rows of the returns. Those from ``first`` to before ``stop`` are fitted."""

    first: int
    stop: int
    covariates: dict[tuple[str, str], Covariate] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def match(
    returns: pd.Series,
    span: Matched,
    sample: DateRange | None,
    given: Mapping[str, object],
    needs: RequiredSeries,
) -> None:
    """Add each measure to ``span``, on the returns' rows and in their units.

    An end of the sample that the user left open moves in to where all the measures are.
    """
    names, periods = (*needs.keywords, *needs.others), needs.periods_per_year
    for keyword in names:
        if given.get(keyword) is None:
            what = WANTED.get(keyword, "its value on each day")
            raise InputError(f"This model needs {keyword}=. Pass {what}.")
    series = {name: read_measure(name, given[name], returns.index) for name in names}
    rows = {name: _on_rows(name, one, returns.index) for name, one in series.items()}
    for name, one in rows.items():
        is_open = isinstance(given[name], Settled)  # a day that it lacks is a gap, and not its end
        _narrow(span, name, one.ffill() if is_open else one, sample or (None, None), needs.history)
    used, index = slice(span.first - needs.history, span.stop), returns.index[: span.stop]
    for name, one in rows.items():
        values = np.full(span.stop, np.nan)
        if name in needs.others:
            filled, conversion = _complete(name, one.iloc[used]), Conversion()
        else:
            filled = _filled(name, one.iloc[used], series[name].index, span.notices)
            conversion = _conversion(name, given[name], filled, returns, periods, span.notices)
        values[used], told = conversion(filled.to_numpy()), (conversion.power, conversion.factor)
        positions = np.arange(-1, span.stop)
        span.covariates[name, name] = Covariate(values, index, positions, "daily", 0, told)


def settle(
    name: str, given: object, returns: pd.Series, rows: int, periods_per_year: float
) -> tuple[Settled, list[str]]:
    """Tell a measure's units from its first ``rows``, so that later ones have no say in them."""
    series = _on_rows(name, read_measure(name, given, returns.index), returns.index)
    usable = series[(series > 0) & np.isfinite(returns)]
    if len(usable) < min(rows, len(returns)) / 2:
        raise InputError(
            f"{name} has a positive value on only {plural(len(usable), 'day')} of the returns. "
            f"Pass {WANTED[name]}, with the same dates."
        )
    notices: list[str] = []
    conversion = _conversion(name, given, usable.iloc[:rows], returns, periods_per_year, notices)
    if leap := leap_in(name, usable, returns[usable.index].to_numpy()):
        notices.append(leap)
    return Settled(pd.Series(conversion(series.to_numpy()), series.index)), notices


def read_measure(keyword: str, given: object, index: pd.Index) -> pd.Series:
    """Give a measure as one series, still in the user's units."""
    if isinstance(given, Settled):
        return given.series
    if keyword == "realized":
        return _by_return(_daily(_as_given(given, index)), index)
    if keyword == "implied":
        return checked_series(closes_by_date(given), keyword)
    return checked_series(indexed_by_date(given), keyword)


def _on_rows(name: str, series: pd.Series, index: pd.Index) -> pd.Series:
    require_alignable(series, name, index)
    if not is_dated(series.index):
        return pd.Series(series.to_numpy(), index)
    if index.normalize().has_duplicates:
        return series.reindex(index)
    if series.index.normalize().has_duplicates:
        raise InputError(
            f"{name} has several rows a day. Pass one value a day; bv.realized_variance makes "
            "those from intraday prices."
        )
    return series.set_axis(series.index.normalize()).reindex(index.normalize()).set_axis(index)


def _narrow(span: Matched, name: str, rows: pd.Series, sample: DateRange, history: int) -> None:
    index, (present,) = rows.index, np.nonzero(rows.notna().to_numpy())
    first, stop = (int(present[0]) + history, int(present[-1]) + 1) if len(present) else (0, 0)
    if min(stop, span.stop) - max(first, span.first) < 2:
        need = f", after {plural(history, 'row')} of history for the lags" if history else ""
        raise InputError(
            f"{name} has too few values from {label(index[span.first])} to "
            f"{label(index[span.stop - 1])}{need}. Pass series that cover the same days."
        )
    if first > span.first:
        cause = f"{name} starts at {label(index[present[0]])}"
        cause += f" and the lags need {plural(history, 'row')} of it" if history else ""
        if sample[0] is not None:
            raise InputError(f"{cause}. Start the sample at {label(index[first])} or later.")
        span.notices.append(
            f"{cause}, so the first {plural(first, 'return')}, to {label(index[first - 1])}, "
            f"{'is' if first == 1 else 'are'} not fitted. To choose the start yourself, pass "
            "sample=(first, last)."
        )
    if stop < span.stop:
        cause = f"{name} ends at {label(index[stop - 1])}"
        if sample[1] is not None:
            raise InputError(f"{cause}. End the sample by then, or pass a longer series.")
        span.notices.append(
            f"{cause}, so the fit leaves out the last {plural(len(index) - stop, 'return')}, and "
            "forecasts and prices start from that day. Pass a newer series."
        )
    span.first, span.stop = max(first, span.first), min(stop, span.stop)


def _complete(name: str, rows: pd.Series) -> pd.Series:
    if (lacking := rows.isna()).any():
        raise InputError(f"{name} has no value for {tally(rows.index[lacking], 'return')}. {_FILL}")
    return rows


def _filled(name: str, rows: pd.Series, dates: pd.Index, notices: list[str]) -> pd.Series:
    """Carry a value forward over a few days that lack one."""
    for bad, what, cure in (
        (rows < 0, "negative", "Pass a variance, and not its logarithm or a return."),
        (rows == 0, "zero", "Look for stale prices, or use another measure."),
    ):
        if bad.mean() > _MOST_FILLED:
            raise InputError(f"{name} is {what} on {tally(rows.index[bad], 'day')}. {cure}")
    strays = _strays(dates, rows.index)
    lacking = ~(rows > 0)
    if (
        lacking.mean() > _MOST_FILLED
        or runs(lacking.to_numpy())[1].max(initial=0) > _LONGEST_FILLED
    ):
        raise InputError(
            f"{name} has no positive value for {tally(rows.index[lacking], 'return')}. "
            f"{_why_lacking(name, lacking, strays)}"
        )
    for bad, what in ((rows.isna(), "missing"), (rows <= 0, "zero or negative")):
        if bad.any():
            notices.append(
                f"{name} is {what} on {plural(int(bad.sum()), 'day')} of the returns, first "
                f"{label(bad.idxmax())}. The value before was carried forward."
            )
    if name == "realized" and len(strays):
        notices.append(
            f"realized has {plural(len(strays), 'day')} that the returns lack, first "
            f"{label(strays[0])}. Those values are not used; check the dates of both."
        )
    return rows.mask(lacking).ffill().bfill()  # the first row has no value before it


def _strays(dates: pd.Index, index: pd.Index) -> pd.Index:
    """Find the dates of a measure that fall between those of the returns."""
    if not is_dated(dates):
        return dates[:0]
    days, own = dates.normalize(), index.normalize()
    return days[(days > own[0]) & (days < own[-1])].difference(own)


def _why_lacking(name: str, lacking: pd.Series, strays: pd.Index) -> str:
    if len(strays) < lacking.sum() / 2:
        return _FILL
    late = (strays.day_of_week == 5).sum() > (strays.day_of_week == 6).sum()
    return (
        f"It has {plural(len(strays), 'date')} that the returns lack, first "
        f"{strays[0].day_name()} {label(strays[0])}, so some or all of its dates seem to be a day "
        f"{'late' if late else 'early'}, as after a change of time zone. Correct them, as in "
        f"{name}.shift({-1 if late else 1}, freq='D')."
    )


def _conversion(
    name: str,
    given: object,
    rows: pd.Series,
    returns: pd.Series,
    periods_per_year: float,
    notices: list[str],
) -> Conversion:
    own = np.nan_to_num(returns.loc[rows.index].to_numpy(), posinf=0, neginf=0)
    if isinstance(given, Settled) or not own.any():  # the caller will refuse such returns
        return Conversion()
    conversion = checked_conversion(name, rows, own, periods_per_year)
    if name == "realized" and is_bars(given):
        notices += _warnings_on_bars(given, rows.index)
    elif conversion.is_needed:
        steps = ["squared"] if conversion.power == 2 else []
        if conversion.factor != 1:
            steps.append(f"multiplied by {conversion.factor:.6g}")
        notices.append(
            f"{name} looks like {conversion.looks_like}, so it was {' and '.join(steps)}. To "
            "silence this, pass each period's variance, in the squared units of the returns."
        )
    return conversion


def read_realized(given: SeriesLike, index: pd.Index) -> pd.Series | pd.DataFrame:
    """Take a variance as it is, and bars as the parts of Yang and Zhang's."""
    measure = _as_given(given, index)
    if measure.ndim == 1 and (measure < 0).any():
        raise InputError(
            f"realized is negative on {label((measure < 0).idxmax())}. Pass a daily variance, "
            "or a table of bars. A series with a sign belongs in macro=."
        )
    return _by_return(measure, index)


def warnings_on_realized(given: SeriesLike, used: pd.Index, ratio: float) -> list[str]:
    """Word what is suspect on the ``used`` days. ``ratio`` compares it with squared returns."""
    if is_bars(given):
        return _warnings_on_bars(given, used)
    if any(1 / FARTHEST < ratio * units < FARTHEST for units in (1e-4, 1, 1e4)):
        return []
    return [
        f"realized is {ratio:.3g} times the squared returns on average, in whose place it stands. "
        "If it is a volatility, a price or a yearly figure, pass the variance of each return."
    ]


def _warnings_on_bars(given: SeriesLike, used: pd.Index) -> list[str]:
    return bars.log_prices(given, span=used if is_dated(used) else None)[1]


def is_bars(given: object) -> bool:
    """Tell a table of prices from one series."""
    given = indexed_by_date(given)
    return isinstance(given, pd.DataFrame) and given.shape[1] > 1


def _as_given(given: SeriesLike, index: pd.Index) -> pd.Series | pd.DataFrame:
    if not is_bars(given):
        return checked_series(indexed_by_date(given), "realized")
    parts = bars.yang_zhang_parts(bars.log_prices(given)[0])
    has_a_first_bar = not is_dated(parts.index) and len(parts) > len(index)  # it has no return
    return parts.iloc[1:] if has_a_first_bar else parts


def _daily(measure: pd.Series | pd.DataFrame) -> pd.Series:
    if measure.ndim == 1:
        return measure
    return pd.Series(bars.yang_zhang(measure.to_numpy(), lambda x: x), measure.index)


def _by_return(measure: pd.Series | pd.DataFrame, index: pd.Index) -> pd.Series | pd.DataFrame:
    """For weekly or longer returns give one value a row, without dates: the sum since the last."""
    if not (is_dated(measure.index) and spans_days(index)):
        return measure
    ends = index.insert(0, index[0] - (index[1] - index[0])).normalize()
    rows = ends.searchsorted(measure.index.normalize()) - 1
    return _daily(measure).groupby(rows).sum(min_count=1).reindex(np.arange(len(index)))
