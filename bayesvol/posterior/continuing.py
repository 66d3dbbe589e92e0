"""A fit's data, joined to the days that have come since."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.data.dates import is_dated, label
from bayesvol.data.measures import read_measure
from bayesvol.data.observations import Observations, origin_of
from bayesvol.data.rates import align_rate
from bayesvol.data.series import as_series, require_finite
from bayesvol.models.training import Training, train
from bayesvol.posterior.outlook import given_dates, rescheduled

_SETTLED = ("units", "sample", "calendar", "publication_lag")
# New returns against the sample's, in size. October 1987 was 23 times that of the years before.
_TOO_LARGE, _LARGE, _SMALL = 40, 12, 1 / 25


def continued(training: Training, returns: Any, data: Mapping[str, Any]) -> Observations:
    """Read the new rows, alone or after some or all of the old ones, with their other series."""
    old, model, data = training.observations, training.model, dict(data)
    if taken := [name for name in _SETTLED if name in data]:
        raise InputError(f"A fit keeps its own {taken[0]}. Leave out {taken[0]}=.")
    origin, new = origin_of({"new returns": returns} | data), _new_rows(old, returns)
    whole, rate = pd.concat([old.context.returns, new]), data.pop("rate", None)
    notices = _doubts_on_size(old, new) + _doubts_on_a_gap(old, new)
    for name in set(model._needs().keywords) & set(data):
        data[name] = _with_history(old, name, data[name], whole.index)
    if model._macro_name and isinstance(data.get("macro"), pd.Series):
        data["macro"] = data["macro"].rename(model._macro_name)
    seen = train(model, whole, False, **data | _as_before(old, data)).observations
    if len(seen) < len(old) + len(new):
        raise InputError(
            f"The other series end at {label(seen.index[-1])}, before the returns. Pass newer ones."
        )
    if seen.context.shape != old.context.shape:
        raise InputError(
            "Pass each series that the fit had, under the same name. One that was never negative "
            "must stay so, or be fitted anew."
        )
    _require_same_measures(training, seen)
    rates, said = _rates(old, new.index, rate)
    notices = [*old.notices, *notices, *said, *(x for x in seen.notices if "carried" in x)]
    return replace(
        seen, rates=rates, notices=tuple(dict.fromkeys(notices)), origin=old.origin + origin
    )


def _new_rows(old: Observations, returns: Any) -> pd.Series:
    series, known = as_series(returns, "returns"), old.context.returns
    if is_dated(series.index) != is_dated(known.index):
        raise InputError("Only one of the fit's returns and the new ones has dates. Pass the like.")
    if not (is_dated(series.index) or isinstance(returns, pd.Series)):
        # A plain array holds the whole series, if it starts as that does, or else new rows alone.
        is_whole = np.array_equal(series[: len(known)], known, equal_nan=True)
        series.index += known.index[0] if is_whole else known.index[-1] + 1
    is_new = series.index > known.index[-1]
    again = series[~is_new & (series.index >= old.index[0])]
    own = old.context.sample.iloc[len(old) - len(again) :]
    if not own.index.equals(again.index) or not np.allclose(again, own, rtol=1e-9, atol=0):
        raise InputError(
            f"Up to {label(old.index[-1])}, these returns differ from the fit's own. Pass only "
            "the later ones, in the same units, or fit the revised series anew."
        )
    require_finite(series[is_new], "new returns")
    return series[is_new]


def _doubts_on_size(old: Observations, new: pd.Series) -> list[str]:
    size = float(np.sqrt((new**2).mean() / (old.returns**2).mean()))
    finding = (
        f"The new returns are {size:.3g} times the size of the fit's, which are {old.units}. "
        "Check that they are log returns in the same units"
    )
    if size > _TOO_LARGE:
        raise InputError(f"{finding}; if they are, fit the whole series anew.")
    return [f"{finding}."] * (size > _LARGE or (size < _SMALL and len(new) > 2))


def _doubts_on_a_gap(old: Observations, new: pd.Series) -> list[str]:
    if new.empty:
        return []
    due = old.context.timeline(len(old.context.returns) + 1)[-1]
    usual = np.diff(old.index[-250:]).max()
    is_late = new.index[0] - due > (usual / 4 if is_dated(new.index) else 0)
    is_late = is_late and new.index[0] - due >= (pd.Timedelta(days=1) if is_dated(new.index) else 1)
    notice = (
        f"The fit ends at {label(old.index[-1])}, and the new returns start at "
        f"{label(new.index[0])}. If the market was open in between, pass those days too."
    )
    return [notice] * bool(is_late)


def _with_history(old: Observations, name: str, given: Any, index: pd.Index) -> Any:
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


def _require_same_measures(training: Training, seen: Observations) -> None:
    columns = replace(training, observations=seen).columns
    for name in training.model._needs().keywords:
        before = training.columns[name]
        if not 0.9 < np.median(columns[name][: len(before)] / before) < 1.1:
            raise InputError(f"{name} is not the series that was fitted. Pass that one, continued.")


def _rates(old: Observations, index: pd.Index, rate: Any) -> tuple[Array, list[str]]:
    """Keep the old days' rates, and give the new days theirs."""
    if rate is None or index.empty:
        notice = "The last rate was carried forward. To move it, pass rate=."
        rates = np.pad(old.rates, (0, len(index)), mode="edge")
        return rates, [notice] * bool(np.ptp(old.rates) and len(index))
    if np.ndim(rate) and not is_dated(as_series(rate, "rates").index):
        rate = np.asarray(rate)[-len(index) :]
    fresh, notices = align_rate(rate, index)
    return np.append(old.rates[:-1], fresh), notices
