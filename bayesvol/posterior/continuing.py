"""A fit's data, joined to the days that have come since."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol._typing import Array, Rate
from bayesvol.data.calendars import is_daily
from bayesvol.data.dates import is_dated, label
from bayesvol.data.observations import Observations, origin_of
from bayesvol.data.rates import align_rate
from bayesvol.data.realized.measures import read_measure
from bayesvol.data.return_checks import warnings_on_outliers, warnings_on_zeros
from bayesvol.data.series import as_series, require_finite
from bayesvol.data.units import SCALES, declared_units
from bayesvol.posterior.scenario import given_dates, rescheduled
from bayesvol.spec.sample import Sample, train

_SETTLED = ("units", "sample", "calendar", "publication_lag")
# New returns against the sample's, in size. October 1987 was 23 times that of the years before.
_TOO_LARGE, _LARGE, _SMALL = 40, 12, 1 / 25
_LEAP = 25  # of a new measure, against the last month's and the new squared returns
_ROUNDING = 1e-4  # of a standard deviation, as after a trip through a text file


def continued(training: Sample, returns: object, data: Mapping[str, Any]) -> Observations:
    """Read the new rows, alone or after some or all of the old ones, with their other series."""
    old, spec, data = training.observations, training.spec, dict(data)
    if taken := [name for name in _SETTLED if name in data]:
        raise InputError(f"A fit keeps its own {taken[0]}. Leave out {taken[0]}=.")
    origin, new = origin_of({"new returns": returns} | data), _new_rows(old, returns)
    whole, rate = pd.concat([old.context.returns, new]), data.pop("rate", None)
    notices = _warnings_on_size(old, new) + _warnings_on_a_gap(old, new) + warnings_on_zeros(new)
    notices += warnings_on_outliers(whole, SCALES[old.units], len(old.context.returns))
    for name in {*spec.required_series.keywords, *spec.required_series.others} & set(data):
        data[name] = _with_history(old, name, data[name], whole.index)
    if spec.macro_name and isinstance(data.get("macro"), pd.Series):
        data["macro"] = data["macro"].rename(spec.macro_name)
    seen = train(spec, whole, False, **data | _as_before(old, data)).observations
    if len(seen) < len(old) + len(new):
        raise InputError(
            f"The other series end at {label(seen.index[-1])}, before the returns. Pass newer ones."
        )
    if seen.context.shape != old.context.shape:
        raise InputError(
            "Pass each series that the fit had, under the same name. One that was never negative "
            "must stay so, or be fitted anew."
        )
    notices += _warnings_on_measures(training, seen)
    rates, said = _rates(old, new.index, rate)
    notices = [*old.notices, *notices, *said, *(x for x in seen.notices if "carried" in x)]
    return replace(
        seen, rates=rates, notices=tuple(dict.fromkeys(notices)), origin=old.origin + origin
    )


def _new_rows(old: Observations, returns: object) -> pd.Series:
    series, known = as_series(returns, "returns"), old.context.returns
    if is_dated(series.index) != is_dated(known.index):
        raise InputError("Only one of the fit's returns and the new ones has dates. Pass the like.")
    declared = declared_units(returns)
    if declared and declared.is_confirmed and declared.units != old.units:
        cure = "Multiply" if old.units == "percent" else "Divide"
        raise InputError(
            f"The new returns are {declared.units}, and the fit's units are {old.units}. {cure} "
            f"them by 100; or, if the fit's were {declared.units} too, fit anew with "
            f"units={declared.units!r}."
        )
    close = _ROUNDING * old.returns.std()
    if not (is_dated(series.index) or isinstance(returns, pd.Series)):
        series.index += known.index[-1] + 1 - _overlap(known.to_numpy(), series.to_numpy(), close)
    # Where there is one row a day, its time of day tells nothing.
    by_day = is_dated(known.index) and not known.index.normalize().has_duplicates
    dates, fitted = (x.normalize() if by_day else x for x in (series.index, old.index))
    is_new = dates > fitted[-1]
    is_again = ~is_new & (dates >= fitted[0])
    own = slice(len(old) - is_again.sum(), None)
    is_same = fitted[own].equals(dates[is_again])
    if not (is_same and np.allclose(series[is_again], old.returns[own], rtol=0, atol=close)):
        raise InputError(
            f"Up to {label(old.index[-1])}, these returns differ from the fit's own. Pass only "
            "the later ones, in the same units, or fit the revised series anew."
        )
    require_finite(series[is_new], "new returns")
    return series[is_new]


def _overlap(known: Array, given: Array, close: float) -> int:
    """Count the rows of a plain array up to the fit's last, if it repeats that and those before."""
    for count in np.flatnonzero(abs(given - known[-1]) <= close)[::-1] + 1:
        shared = min(count, len(known))
        is_same = np.allclose(given[count - shared : count], known[-shared:], 0, close, True)
        if is_same and (shared > 1 or (count == 1 and given[0] == known[-1] != 0)):
            return int(count)
    return 0


def _warnings_on_size(old: Observations, new: pd.Series) -> list[str]:
    size = float(np.sqrt((new**2).mean() / (old.returns**2).mean()))
    finding = (
        f"The new returns are {size:.3g} times the size of the fit's, which are {old.units}. "
        "Check that they are log returns in the same units"
    )
    if size > _TOO_LARGE:
        raise InputError(f"{finding}; if they are, fit the whole series anew.")
    return [f"{finding}."] if size > _LARGE or (size < _SMALL and len(new) > 2) else []


def _warnings_on_a_gap(old: Observations, new: pd.Series) -> list[str]:
    if new.empty:
        return []
    due = old.context.timeline(len(old.context.returns) + 1)[-1]
    if is_dated(old.index) and is_daily(old.index):
        is_late = new.index[0].normalize() > due.normalize()
    else:
        is_late = new.index[0] - due > (due - old.index[-1]) / 2
    notice = (
        f"The fit ends at {label(old.index[-1])}, and the new returns start at "
        f"{label(new.index[0])}. If the market was open in between, pass those days too."
    )
    return [notice] if is_late else []


def _with_history(old: Observations, name: str, given: object, index: pd.Index) -> object:
    """Put the fit's own values, in the user's units, before a measure that starts later."""
    stored, series = old.context.covariates[name, name], read_measure(name, given, index)
    if stored.conversion is None or series.empty or not is_dated(series.index):
        return given
    power, factor = stored.conversion
    earlier = pd.Series((stored.values / factor) ** (1 / power), stored.dates).dropna()
    earlier = earlier[earlier.index.normalize() < series.dropna().index.min().normalize()]
    return given if earlier.empty else pd.concat([earlier, series.dropna()])


def _as_before(old: Observations, data: Mapping[str, Any]) -> dict[str, Any]:
    """Give the data keywords that the fit has settled."""
    context = old.context
    lags = {
        name: one.publication_lag
        for (keyword, name), one in context.covariates.items()
        if keyword in ("macro", "regressors")
    }
    for keyword in {key for key, _ in context.covariates} - set(data):
        raise InputError(f"The fit has {keyword}=, so the new days need it too. Pass it.")
    settled: dict[str, Any] = {"units": old.units, "sample": (old.index[0], None)}
    settled["calendar"] = context.calendar
    if lags:
        settled["publication_lag"] = lags if len(lags) > 1 else lags.popitem()[1]
    if context.events is not None:
        given = given_dates(data["events"], context) if "events" in data else {}
        settled["events"] = rescheduled(context, given, old.index[-1]).events
    return settled


def _warnings_on_measures(training: Sample, seen: Observations) -> list[str]:
    columns, notices = replace(training, observations=seen).columns, []
    for name in training.spec.required_series.keywords:
        before = training.columns[name]
        again, new = np.split(columns[name], [len(before)])
        if not 0.9 < np.median(again / before) < 1.1:
            raise InputError(f"{name} is not the series that was fitted. Pass that one, continued.")
        recent, squares = before[-21:].mean(), columns["r"][len(before) :] ** 2
        if len(new) and not recent / _LEAP < new.mean() < _LEAP * max(recent, squares.mean()):
            notices.append(
                f"The new days' {name} is {new.mean() / recent:.3g} times the last month's, and "
                "the returns show no such change. Check that it is in the same units."
            )
    return notices


def _rates(old: Observations, index: pd.Index, rate: Rate | None) -> tuple[Array, list[str]]:
    """Keep the old days' rates, and give the new days theirs."""
    if rate is None or index.empty:
        notice = "The last rate was carried forward. To move it, pass rate=."
        rates = np.pad(old.rates, (0, len(index)), mode="edge")
        return rates, [notice] if np.ptp(old.rates) and len(index) else []
    if np.ndim(rate) and not is_dated(as_series(rate, "rates").index):
        rate = np.asarray(rate)[-len(index) :]
    fresh, notices = align_rate(rate, index, old.index[-1])
    return np.append(old.rates[:-1], fresh), notices
