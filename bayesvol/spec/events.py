"""Event days as a term: a factor on volatility, or an addition to the recursion."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesvol._messages import InputError, plural
from bayesvol._typing import Array, Real
from bayesvol.data.dates import label
from bayesvol.data.events import SHIFTS, EventForm, event_rows, schedule
from bayesvol.data.observations import AlignedData
from bayesvol.engine.dynamics import Term, Values
from bayesvol.engine.maths import log1p
from bayesvol.engine.terms import DesignMatrix
from bayesvol.spec.parameters import Parameter, shrunk
from bayesvol.spec.terms import TermData

_FEW_EVENTS = 10
_MEANINGS = {"before": "the day before {}", "day": "the day of {}", "after": "the day after {}"}


@dataclass(frozen=True)
class EventDays:
    """As a factor, the term is 1 / S, which takes the event out of a shock.

    S is the product of ``1 + delta`` over a day's indicators, so it is positive however they
    overlap. An addition carries ``power`` of the returns' unit, and may be held ``positive``.
    """

    form: EventForm
    power: int
    positive: bool

    @property
    def multiplies(self) -> bool:
        return self.form.effect == "multiplicative"

    @property
    def term(self) -> Term:
        def arguments(p: Values) -> tuple[Real, ...]:
            deltas = (p[f"delta_{name}"] for name in self.form.indicators)
            return tuple(-log1p(delta) if self.multiplies else delta for delta in deltas)

        return Term("events", arguments, self.multiplies)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        delta = Parameter("delta", shrunk(self.form.shrinkage), guess=0.0, lower=-0.95)
        if not self.multiplies:
            delta = replace(delta, power=self.power, positive=self.positive, lower=-np.inf)
        return tuple(
            replace(delta, name=f"delta_{name}", meaning=_MEANINGS[day].format(kind))
            for name, (kind, day) in self.form.indicators.items()
        )

    def read(self, context: AlignedData) -> TermData:
        return _Schedule(self.form, context)


class _Schedule(TermData):
    def __init__(self, form: EventForm, context: AlignedData) -> None:
        assert context.events is not None
        self._form, self._context, self._dates = form, context, schedule(context.events)

    def _indicators(self, start: int, days: int) -> Array:
        """Give ``flags[indicator, day]`` from the row ``start``."""
        timeline = self._context.timeline(start + days + 1)  # one more shows the last day's eve
        rows = {kind: event_rows(dates, timeline) for kind, dates in self._dates.items()}
        flags = np.zeros((len(self._form.indicators), days))
        for flag, (kind, day) in zip(flags, self._form.indicators.values(), strict=True):
            places = rows[kind] + SHIFTS[day] - start
            flag[places[(places >= 0) & (places < days)]] = 1
        return flags

    def table(self) -> DesignMatrix:
        flags = self._indicators(self._context.first, len(self._context.sample) + 1)
        # Most days share one of a few patterns, and each pattern is summed once.
        keys = np.ascontiguousarray(np.packbits(flags.T > 0, axis=1))
        _, firsts, positions = np.unique(
            keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        return DesignMatrix(np.ascontiguousarray(flags[:, firsts]), positions)

    def explanatory(self) -> tuple[dict[str, Array], list[str]]:
        index = self._context.sample.index
        flags, notices = self._indicators(self._context.first, len(index)), {}
        for flag, (kind, _) in zip(flags, self._form.indicators.values(), strict=True):
            dates, count = self._dates[kind], int(flag.sum())
            if count == 0:
                span = "are none"
                if len(dates):
                    span = f"run from {label(dates[0])} to {label(dates[-1])}"
                raise InputError(
                    f"The event {kind!r} never occurs in the sample, {label(index[0])} to "
                    f"{label(index[-1])}: its dates {span}. Leave it out, or widen the sample."
                )
            if count >= len(index) - 1:
                raise InputError(
                    f"The event {kind!r} occurs on every day, so it cannot be told from an "
                    "ordinary one. Pass only the dates of the event."
                )
            if count < _FEW_EVENTS:
                notices[kind] = (
                    f"The event {kind!r} occurs only {plural(count, 'time')} in the sample, so its "
                    "effects rest on few returns. Use a longer sample, or shrinkage=True."
                )
            elif gap := self._uncovered(kind):
                notices[kind] = gap
        names = (f"delta_{name}" for name in self._form.indicators)
        return dict(zip(names, flags, strict=True)), list(notices.values())

    def _uncovered(self, kind: str) -> str:
        dates, index = self._dates[kind], self._context.sample.index
        outside = ((index < dates[0]) | (index > dates[-1])).mean()
        if outside < max(0.1, 4 / len(dates)):
            return ""
        return (
            f"The dates of {kind!r}, {label(dates[0])} to {label(dates[-1])}, miss {outside:.0%} "
            "of the sample, where no such event is counted. If there were some, narrow sample=."
        )

    def ahead(
        self, constants: Mapping[str, float], row: int, days: int, foresight: bool
    ) -> tuple[DesignMatrix, None]:
        return DesignMatrix(self._indicators(row + 1, days), np.arange(days)), None
