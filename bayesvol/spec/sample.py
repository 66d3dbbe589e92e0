"""A model joined to its data, with the constants that the data fix."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, plural
from bayesvol._packages import installed
from bayesvol._typing import Array, DateRange
from bayesvol.data.dates import is_dated, label
from bayesvol.data.observations import (
    FEWEST_ROWS_TO_FIT,
    AlignedData,
    Observations,
    gather,
    origin_of,
    prepare,
)
from bayesvol.data.return_checks import require_returns
from bayesvol.data.series import as_series
from bayesvol.data.units import SCALES, declared_units
from bayesvol.engine.dynamics import Dynamics
from bayesvol.engine.future import Future
from bayesvol.engine.terms import Data
from bayesvol.spec.spec import Spec
from bayesvol.spec.terms import TermData, require_independent

_ELSEWHERE = {
    "macro": " For a series in the variance equation use regressors=, and for one in a long-run "
    "component GARCHMIDAS. HEAVY explains an uncertainty index in its preset 'aim'.",
    "realized": " For yesterday's realized variance in the variance equation use regressors=, "
    "and for a model of it HEAVY, GARV or HAR.",
    "implied": " HEAVY explains implied variance in its presets 'ai' and 'aim'.",
}


@dataclass(frozen=True)
class Sample:
    """``constants`` are frozen: they go with a fit wherever it is run."""

    spec: Spec
    observations: Observations
    constants: Mapping[str, float]
    packages: tuple[tuple[str, str], ...] = field(default_factory=installed)

    @property
    def dynamics(self) -> Dynamics:
        return self.spec.dynamics

    @cached_property
    def readings(self) -> tuple[TermData, ...]:
        return tuple(source.read(self.observations.context) for source in self.spec.sources)

    @cached_property
    def columns(self) -> dict[str, Array]:
        """Each observable and input by name."""
        own = self.spec.series(self.observations.context)
        return self.observations.columns(self.spec.periods_per_year) | own

    @cached_property
    def data(self) -> Data:
        """What the filter reads."""
        tables = tuple(reading.table() for reading in self.readings)
        return Data(self.dynamics.layout.stack_series(self.columns), tables)

    @cached_property
    def history(self) -> pd.Index:
        """The rows before the sample that its lags reach back over."""
        context = self.observations.context
        reached = [row for one in self.readings if (row := one.earliest_row()) is not None]
        earliest = min([context.first - self.spec.lagged_returns, *reached])
        return context.returns.index[max(earliest, 0) : context.first]

    def future(self, row: int, inputs: Array, foresight: bool = False) -> Future:
        """Give the days after a row of the sample, which have these ``inputs[input, day]``."""
        at, days = self.observations.context.first + row, inputs.shape[1]
        found = [one.ahead(self.constants, at, days, foresight) for one in self.readings]
        tables = tuple(table for table, _ in found)
        return Future(inputs, tables, tuple(feedback for _, feedback in found if feedback))

    def __getstate__(self) -> dict[str, object]:
        return {one.name: getattr(self, one.name) for one in fields(self)}  # and nothing cached


def train(spec: Spec, returns: object, estimating: bool = True, /, **data: Any) -> Sample:
    """Check the user's data, and take the model's training constants from them.

    Unless ``estimating``, they need not be enough to tell the parameters.
    """
    if unused := sorted(set(data) - set(spec.data_keywords)):
        raise InputError(
            f"{spec.name} has no use for {unused[0]}=. Its data keywords are "
            f"{', '.join(spec.data_keywords)}; see help(model.fit) for the others."
            + _ELSEWHERE.get(unused[0], "")
        )
    origin = origin_of({"returns": returns} | data)
    rate, units = data.pop("rate", None), data.pop("units", None)
    series = as_series(returns, "returns")
    context, notices = gather(
        series, macro_name=spec.macro_name, needs=spec.required_series, **data
    )
    fewest_rows = FEWEST_ROWS_TO_FIT if estimating else 2
    if len(context.sample) >= fewest_rows:  # else `prepare` refuses them
        spec = spec.for_data(context.shape)
        context = _after_history(spec, context, data.get("sample"), fewest_rows, notices)
    if np.shape(rate) == series.shape and not is_dated(as_series(rate, "rates").index):
        rate = np.asarray(rate)[context.first : len(context.returns)]
    observations = prepare(
        context,
        periods_per_year=spec.periods_per_year,
        rate=rate,
        units=units,
        declared=declared_units(returns),
        has_ar=has_ar(spec),
        fewest_rows=fewest_rows,
    )
    constants = _constants(Sample(spec, observations, {}), estimating, notices, data)
    reads_history = spec.sources or spec.lagged_returns or context.covariates
    if not reads_history:  # nor need a saved file hold it
        context = replace(context, returns=context.sample, first=0)
    notices = [*observations.notices, *notices]
    observations = replace(observations, context=context, notices=tuple(notices), origin=origin)
    return Sample(spec, observations, constants)


def has_ar(spec: Spec) -> bool:
    """Tell whether a model's mean is autoregressive."""
    return bool(spec.options.get("ar"))


def retrain(training: Sample, seen: Observations) -> Sample:
    """Take other rows of the same aligned data as the sample, and the constants from them."""
    require_returns(seen.returns, may_persist=has_ar(training.spec))
    draft = Sample(training.spec, seen, {})
    vars(draft)["constants"] = _constants(draft, True, [])  # which keeps what the draft has read
    return draft


def _constants(
    draft: Sample, estimating: bool, notices: list[str], given: Mapping[str, object] | None = None
) -> dict[str, float]:
    """Take the constants from the sample, and add to ``notices`` any doubts on it."""
    seen = draft.observations
    constants = unit_constants(seen.units, seen.returns.var())
    for reading in draft.readings:
        constants |= reading.constants()
    for reading in draft.readings if given is not None else ():
        notices += reading.warnings(given or {}, constants)
    notices += _warnings_on_estimating(draft) if estimating else []
    constants |= draft.spec.constants(draft.columns, seen.context, notices)
    return {name: float(x) for name, x in constants.items()}


def _after_history(
    spec: Spec, context: AlignedData, sample: DateRange | None, fewest_rows: int, notices: list[str]
) -> AlignedData:
    """Start the sample late enough for every lag, unless the user has said where it starts."""
    readings = [source.read(context) for source in spec.sources]
    neediest = max(readings, key=lambda reading: reading.first_row(), default=None)
    if neediest is None or (first := neediest.first_row()) <= context.first:
        return context
    index, cause = context.returns.index, f"Too little history: {neediest.shortage()}."
    if len(index) - first < fewest_rows:
        left = plural(max(len(index) - first, 0), "return")
        raise InputError(
            f"{cause} That leaves {left} to fit. Pass longer series, or use fewer lags."
        )
    if sample is not None and sample[0] is not None:
        raise InputError(
            f"{cause} Start the sample at {label(index[first])} or later, pass longer series, or "
            "use fewer lags."
        )
    notices.append(
        f"The first {plural(first, 'return')}, to {label(index[first - 1])}, only served as "
        f"history, since {neediest.shortage()}. To choose the start yourself, pass "
        "sample=(first, last)."
    )
    return replace(context, first=first)


def _warnings_on_estimating(training: Sample) -> list[str]:
    """Look for effects that the sample cannot tell from each other."""
    groups: dict[tuple[bool, bool], dict[str, Array]] = {}
    notices, fixed = [], training.spec.fixed
    for term, reading in zip(training.dynamics.terms, training.readings, strict=True):
        series, found = reading.explanatory()
        free = {name: values for name, values in series.items() if name not in fixed}
        groups.setdefault((term.lagged, term.multiplies), {}).update(free)
        notices += found
    return notices + [notice for group in groups.values() for notice in require_independent(group)]


def bare_training(spec: Spec, values: Array, history: int) -> Sample:
    """Join a model to a series that is not a return, with none of the checks on returns."""
    context = AlignedData(pd.Series(values), history)
    observations = Observations(context, np.zeros(len(context.sample) + 1), "decimal")
    # The size of a shock, which for a persistent series is far below that of its level.
    typical = (np.diff(values) if history else values).var()
    constants = spec.constants(observations.columns(1.0), context, [])
    constants |= unit_constants("decimal", typical) | {"start_variance": typical}
    return Sample(spec, observations, constants)


def unit_constants(units: str, variance: float) -> dict[str, float]:
    """Give the constants that every model has: the size of a unit, and of a typical return."""
    return {"scale": SCALES[units], "deviation": variance**0.5}
