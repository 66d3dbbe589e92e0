"""A series as a term: theta times its past values, weighted over lags."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.linalg

from bayesvol._messages import InputError, plural
from bayesvol._typing import Array, Real
from bayesvol.data.covariates import Covariate
from bayesvol.data.dates import label
from bayesvol.data.observations import AlignedData
from bayesvol.data.realized.bars import yang_zhang
from bayesvol.data.realized.measures import warnings_on_realized
from bayesvol.engine.dynamics import Term, Values
from bayesvol.engine.future import LagFeedback
from bayesvol.engine.terms import DesignMatrix
from bayesvol.engine.threads import batches
from bayesvol.spec.parameters import CentredParameter, Parameter, normal
from bayesvol.spec.terms import TermData
from bayesvol.spec.weights import Weights
from bayesvol.spec.windows import Fixed, Rolling

SQUARED_RETURNS = "returns"


@dataclass(frozen=True)
class Driver:
    """``keyword`` says which data it reads: a keyword of ``fit``, or ``SQUARED_RETURNS``.

    Its lags are ``stride`` totals apart. Paths feed it with what ``fed_by`` names, if anything:
    the squared return, or an observable. The effect is ``theta``, the first of its parameters.
    """

    name: str
    keyword: str
    theta: Parameter
    weights: Weights
    window: Rolling | Fixed
    multiplies: bool
    stride: int = 1
    fed_by: str | None = None
    interacts: bool = False  # the model multiplies it by something, and may read the series twice
    is_input: bool = False  # the model reads the series as it is, so theta is 1 and no parameter

    @property
    def term(self) -> Term:
        def arguments(p: Values) -> tuple[Real, ...]:
            theta = 1 + 0 * p.scale if self.is_input else p[self.theta.name]
            return (theta, *self.weights.arguments(p, self.name))

        name = f"term.{self.theta.name}"
        return Term(name, arguments, self.multiplies, True, self.fed_by is not None)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return () if self.is_input else (self.theta, *self.weights.parameters(self.name))

    def read(self, context: AlignedData) -> "Lags":
        return Lags(self, context)


def regressor(name: str, power: int, signed: bool, is_input: bool = False) -> Driver:
    """Declare a series that joins a recursion which carries this power of the returns' unit."""
    theta = CentredParameter(
        f"theta_{name}",
        normal(0, 0.5),
        guess=(0.0, 0.0) if signed else (0.0, 0.05),
        power=power,
        positive=not signed,
        meaning=f"effect of {name}",
        per=f"{name}.spread",
        description=f" / sd of {name}",
    )
    last = Weights("beta", 1), Rolling()
    return Driver(name, "regressors", theta, *last, multiplies=False, is_input=is_input)


class Lags(TermData):
    """A driver's *values* are summed into *totals*, one a slot, and each row weighs past totals."""

    def __init__(self, driver: Driver, context: AlignedData) -> None:
        self.driver, self._context = driver, context
        self.series = _series(driver, context)
        self._reach = (driver.weights.lags - 1) * driver.stride
        # Row t of the context is followed by the value numbered `_upcoming[t]`.
        self._upcoming = self.series.positions + 1
        self._slots = self._slots_through(len(self.series.values) + 1)
        self._positions = self._slots[self._upcoming] - 1
        values, total = self.series.values, lambda x: driver.window.totals(x, self._slots)
        if values.ndim == 1:
            self._values, self._totals = values, total(values) if len(values) else values
        else:
            self._values, self._totals = yang_zhang(values, lambda x: x), yang_zhang(values, total)

    def _slots_through(self, count: int) -> Array:
        dates, window = self.series.dates, self.driver.window
        if isinstance(window.length, int):
            return window.slots(pd.RangeIndex(count))
        rows = len(self._context.returns)
        return window.slots(dates.append(self._context.timeline(rows + count - len(dates))[rows:]))

    def first_row(self) -> int:
        valid = np.isfinite(self._totals)
        needed = (valid.argmax() if valid.any() else len(valid)) + self._reach
        return int(np.searchsorted(self._positions, needed))

    def shortage(self) -> str:
        driver, valid = self.driver, np.isfinite(self._values)
        length, totals = driver.window.length, self._reach + 1
        if isinstance(length, str):
            need = plural(totals, f"whole {length}")
        else:
            count = totals * length if isinstance(driver.window, Fixed) else self._reach + length
            need = plural(count, f"{self.series.frequency} value")
        start = "miss the returns"
        if valid.any():
            start = f"start at {label(self.series.dates[valid.argmax()])}"
        return f"{driver.name} needs {need} before the first fitted day, and its data {start}"

    @cached_property
    def _used(self) -> slice:
        """The values that the sample depends on."""
        oldest = self._positions[self._context.first] - self._reach
        start = np.searchsorted(self._slots, oldest) - len(self.driver.window.kernel) + 1
        return slice(int(start), int(self._upcoming[-1]))

    def earliest_row(self) -> int:
        return int(self._context.returns.index.searchsorted(self.series.dates[self._used.start]))

    def span(self) -> str:
        if self.driver.keyword == SQUARED_RETURNS or self.driver.interacts:
            return ""
        dates, series = self.series.dates[self._used], self.series
        days = plural(series.publication_lag, "day")
        stamp = "date" if series.frequency in ("daily", "weekly") else "period"
        delay = f", each known {days} after its {stamp}" if series.publication_lag else ""
        count = plural(len(dates), f"{series.frequency} value")
        return f"{self.driver.name}, {count} from {label(dates[0])}{delay}"

    @cached_property
    def _typical(self) -> Array:
        """The sample's series under middling weights."""
        self._require_complete()
        positions = self._positions[self._context.first : -1]
        table = self._table(self._totals, positions, self.driver.weights.typical[None])
        return table.sums(np.ones(1))

    def _require_complete(self) -> None:
        missing, dates = np.isnan(self._values[self._used]), self.series.dates[self._used]
        if not missing.any():
            return
        name, first = self.driver.name, int(missing.argmax())
        if missing[first:].all():
            row = np.searchsorted(self._upcoming, self._used.start + first, side="right") - 2
            last = label(self._context.returns.index[max(row, 0)])
            raise InputError(
                f"{name} ends too early for returns that run to "
                f"{label(self._context.returns.index[-1])}. Pass a longer series, or end the "
                f"sample by {last} with sample=(first, last)."
            )
        resumes = dates[first + missing[first:].argmin()]
        raise InputError(
            f"{name} has a long gap, which ends at {label(resumes)}, and the sample or its lags "
            "reach into it. Fill the gap, or keep clear of it with sample=(first, last)."
        )

    def constants(self) -> dict[str, float]:
        name, typical, values = self.driver.name, self._typical, self._values[self._used]
        if not typical.std() > 1e-9 * np.abs(typical).max():
            raise InputError(
                f"{name} is constant over the sample, so its effect cannot be told from the level "
                "of the variance. Leave it out, or use a longer sample."
            )
        squares, centred = (self._context.sample**2).mean(), values - values.mean()
        ratio = 1.0
        if self.driver.keyword == "realized":
            ratio = self._values[self._upcoming[self._context.first] :].mean() / squares
        return {
            f"{name}.mean": typical.mean(),
            f"{name}.spread": typical.std(),
            f"{name}.gain": typical.mean() / squares,
            f"{name}.ratio": ratio,
            f"{name}.centre": values.mean(),
            f"{name}.memory": centred[1:] @ centred[:-1] / (centred @ centred),
        }

    def warnings(self, given: Mapping[str, object], constants: Mapping[str, float]) -> list[str]:
        if self.driver.keyword != "realized":
            return []
        ratio = constants[f"{self.driver.name}.ratio"]
        return warnings_on_realized(given["realized"], self.series.dates[self._used], ratio)

    def explanatory(self) -> tuple[dict[str, Array], list[str]]:
        is_plain = not (self.driver.interacts or self.driver.is_input)
        return {self.driver.theta.name: self._typical} if is_plain else {}, []

    def table(self) -> DesignMatrix:
        return self._table(self._totals, self._positions[self._context.first :])

    def _table(self, totals: Array, positions: Array, basis: Array | None = None) -> DesignMatrix:
        weights, first = self.driver.weights, positions[0]
        basis = weights.basis if basis is None else basis
        recent = totals[first - self._reach : positions[-1] + 1]
        lagged = np.lib.stride_tricks.sliding_window_view(recent, self._reach + 1)
        lagged = lagged[:, :: -self.driver.stride]
        design = np.hstack([basis @ lagged[part].copy().T for part in batches(len(lagged), 512)])
        return DesignMatrix(design, positions - first, weights.features, basis)

    def ahead(
        self, constants: Mapping[str, float], row: int, days: int, foresight: bool
    ) -> tuple[DesignMatrix, LagFeedback | None]:
        name, known = self.driver.name, int(self._upcoming[row + 1])
        if self.driver.fed_by is None:
            if foresight:
                return self._table(self._totals, self._positions[row + 1 : row + 1 + days]), None
            steps = self._releases(row, days)
            centre, memory = constants[f"{name}.centre"], constants[f"{name}.memory"]
            fading = memory ** np.arange(1, steps[-1] + 1)
            coming = centre + (self._values[known - 1] - centre) * fading
        else:
            steps, coming = np.arange(days), np.zeros(days)
        count = known + len(coming) + 1
        slots = self._slots[:count] if count <= len(self._slots) else self._slots_through(count)
        # Only the totals that are still open take in the values to come.
        current = slots[known]
        start = int(np.searchsorted(slots, current)) - len(self.driver.window.kernel) + 1
        values = np.concatenate([self._values[start:known], coming, [0.0]])
        fresh = self.driver.window.totals(values, slots[start:])[-(slots[-1] - current + 1) :]
        days_slots = slots[known + steps]
        table = self._table(np.concatenate([self._totals[:current], fresh]), days_slots - 1)
        if self.driver.fed_by is None:
            return table, None
        response = self._response[:, :days] * constants[f"{name}.ratio"]
        return table, LagFeedback(response, days_slots - current)

    def _releases(self, row: int, days: int) -> Array:
        """Count the values that will have come out before each day, at the series' past pace."""
        seen = self._upcoming[self._context.first :]
        pace = (seen[-1] - seen[0]) / (len(seen) - 1)
        waited = row + 1 - np.searchsorted(self._upcoming, self._upcoming[row + 1])
        elapsed = np.arange(days) + min(waited, max(1 / pace - 1, 0))
        return np.floor(elapsed * pace + 1e-9).astype(int)

    @cached_property
    def _response(self) -> Array:
        """What one unit in a slot adds to each row of the design, on each later slot."""
        basis, kernel = self.driver.weights.basis, np.array(self.driver.window.kernel)
        spread = scipy.linalg.convolution_matrix(kernel, self._reach + 1)[:, :: self.driver.stride]
        return basis @ spread.T


def _series(driver: Driver, context: AlignedData) -> Covariate:
    if driver.keyword == SQUARED_RETURNS:
        returns = context.returns
        squares = returns.where(np.isfinite(returns)).to_numpy() ** 2
        return Covariate(squares, returns.index, np.arange(-1, len(returns)), "daily", 0)
    series = context.covariates[driver.keyword, driver.name]
    if driver.fed_by is not None and series.frequency != "daily":
        raise InputError(
            f"{driver.name} is {series.frequency}, but this driver is simulated day by day. Pass "
            "a daily series, or give this one to GARCHMIDAS as macro=."
        )
    return series
