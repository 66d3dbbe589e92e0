"""What every verb works from: draws, and the data or the given state that they start from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from bayesvol._importing import xr
from bayesvol._messages import InputError, check_count
from bayesvol._typing import Array, DateLike, Dates, DateSelection, IntArray, Real
from bayesvol.data.calendars import usual_calendar
from bayesvol.data.dates import is_dated, label, period_word, positions_at, positions_between
from bayesvol.data.observations import Observations
from bayesvol.data.quotes.clock import last_close
from bayesvol.engine import lanes, maths, recursion
from bayesvol.engine.dynamics import Dynamics, Layout, Measure, State, Values
from bayesvol.engine.future import Future
from bayesvol.engine.terms import term_coefficients
from bayesvol.engine.threads import batches
from bayesvol.posterior.surface import Surface
from bayesvol.spec.sample import Sample
from bayesvol.spec.spec import Spec

SOURCE = "parameters"  # under which labelled results carry their draws to a Quantity
_Outcome = TypeVar("_Outcome")


@dataclass(frozen=True)
class Draws:
    """``values[draw, value]``, chain after chain, and the ``numbers`` kept from each chain."""

    values: Array
    numbers: Array
    is_posterior: bool
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, layout: Layout, named: Mapping[str, Real]) -> Draws:
        """Gather values that are numbers, or arrays over chain and draw."""
        values = layout.stack_values(named)
        numbers = np.arange(values.shape[1] if values.ndim > 1 else 1)
        return cls(values.reshape(-1, values.shape[-1]), numbers, values.ndim > 1, layout.values)

    @classmethod
    def points(cls, values: Array) -> Draws:
        """Take each of ``values[draw, value]`` as a point estimate."""
        return cls(values, np.arange(len(values)), False)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def chains(self) -> int:
        return len(self) // len(self.numbers)

    def identity(self, row: int) -> tuple[int, int]:
        """Give a draw's chain and number, which thinning does not change."""
        chain, position = divmod(row, len(self.numbers))
        return chain, int(self.numbers[position])

    def thin(self, count: int | None) -> Draws:
        """Keep about ``count`` draws, evenly spaced and equally many from each chain."""
        if count is None or check_count("draws", count) >= len(self):
            return self
        each = -(-int(count) // self.chains)
        kept = np.arange(each) * len(self.numbers) // each
        values = self.values.reshape(self.chains, len(self.numbers), -1)[:, kept]
        return replace(
            self, values=values.reshape(self.chains * each, -1), numbers=self.numbers[kept]
        )

    def spread(self, chains: int, each: int) -> Draws:
        """Pick evenly spaced draws to fill a posterior of this shape; too few are repeated."""
        picked = np.arange(chains * each) * len(self) // (chains * each)
        return Draws(self.values[picked], np.arange(each), True, self.names)

    def in_batches(self, compute: Callable[[Array], Array], size: int) -> Array:
        """Stack ``compute(values[draw, value])`` of ``size`` draws at a time, to spare memory."""
        return np.concatenate([compute(self.values[part]) for part in batches(len(self), size)])

    def label(
        self, results: Array, dimension: str, labels: Sequence[object] | Array | pd.Index
    ) -> xr.DataArray:
        """Give ``results[draw, item]`` its chains, draw numbers and item labels."""
        coords = {"chain": np.arange(self.chains), "draw": self.numbers, dimension: labels}
        results = results.reshape(self.chains, len(self.numbers), -1)
        if isinstance(labels, pd.MultiIndex):
            array = xr.DataArray(results, coords | {dimension: np.arange(len(labels))})
            array = array.assign_coords(xr.Coordinates.from_pandas_multiindex(labels, dimension))
        else:
            array = xr.DataArray(results, coords)
        array.encoding[SOURCE] = self
        return array


@dataclass(frozen=True)
class PricingDefaults:
    """The defaults that a calibration leaves for the verbs, so that they price as it did."""

    is_calibrated: bool = False
    row: int | None = None
    method: str | None = None
    measure: Measure | None = None
    pool_seed: int | None = None  # each draw was calibrated with its own weights on the residuals


@dataclass(frozen=True)
class Posterior:
    """A *row* is a day of the data, and its state is the one known at that day's close.

    A given ``state`` stands in for the last row's, and given ``shocks[shock, day]`` for the
    residuals. Without data there is one row, whose rate is ``rate``. The days to come are read
    from ``scenario``, if they differ from the training data's, and the residuals from ``pooled``.
    Every state's variance is multiplied by ``stretch``. A ``surface`` has the market's prices.
    """

    spec: Spec
    constants: Mapping[str, float]
    point: Draws
    training: Sample | None
    sampled: Draws | None = None
    state: Array | None = None
    shocks: Array | None = None
    rate: float = 0.0
    scenario: Sample | None = None
    tau_is_held: bool = False
    pooled: Sample | None = None
    stretch: float = 1.0
    defaults: PricingDefaults = PricingDefaults()
    has_open_tails: bool = False  # resampled residuals may go beyond those that were seen
    surface: Surface | None = None

    @property
    def physical(self) -> Posterior:
        """The posterior for the physical measure, whose draws pair with these."""
        return self

    @property
    def of_returns(self) -> Posterior:
        """The posterior for physical paths of returns, whose mean no price of risk has moved."""
        return self

    def ahead(self, scenario: Sample, tau_is_held: bool) -> Posterior:
        return replace(self, scenario=scenario, tau_is_held=tau_is_held)

    def over(self, observations: Observations) -> Posterior:
        """Run over data that go on further. Constants and residuals stay those of the training."""
        training = self.require_data("returns=")
        longer = replace(training, observations=observations)
        pooled, surface = self.pooled or training, self.surface and self.surface.over(observations)
        return replace(self, training=longer, pooled=pooled, state=None, surface=surface)

    @property
    def dynamics(self) -> Dynamics:
        return self.spec.dynamics

    @property
    def periods_per_year(self) -> float:
        return self.spec.periods_per_year

    @property
    def period(self) -> str:
        """The word for one step of the model."""
        return period_word(self.periods_per_year)

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(1) if self.training is None else self.training.observations.index

    @property
    def draws(self) -> Draws:
        """The posterior's draws or, where there is none, the point estimate as one draw."""
        return self.sampled or self.point

    @property
    def has_residuals(self) -> bool:
        return self.training is not None or self.shocks is not None

    @property
    def tau_moves(self) -> bool:
        """Whether each simulated path moves its own long-run component."""
        return bool(self.dynamics.endogenous_terms) and not self.tau_is_held

    @cached_property
    def residual_days(self) -> int:
        return self.residuals(self.point.values[0]).shape[1]

    def is_affine(self, measure: Measure) -> bool:
        """Tell whether the model has a generating function under this measure."""
        layout = self.dynamics.layout
        p, loadings = layout.name_values(self.point.values[0]), (0.0,) * len(layout.states)
        return self.dynamics.log_mgf_step(p, 0.5, loadings, measure) is not None

    def evaluate(
        self, compute: Callable[[Draws], _Outcome], count: int | None
    ) -> tuple[Draws, _Outcome, _Outcome]:
        """Give about ``count`` draws, the outcome for them, and that for the point estimate."""
        draws = self.draws.thin(count)
        point = compute(self.point)
        return draws, compute(draws) if draws.is_posterior else point, point

    def require_data(self, what: str) -> Sample:
        if self.training is None:
            raise InputError(
                f"{what} needs returns to filter. Pass them: model.at(params, returns)."
            )
        return self.training

    def row(self, asof: DateLike | None) -> int:
        """Find the row of a date; by default the last, or that of a calibration."""
        if asof is None:
            return len(self.index) - 1 if self.defaults.row is None else self.defaults.row
        self.require_data("asof=")
        return int(self._rows_at(asof, "asof")[-1])

    def _rows_at(self, when: object, what: str) -> IntArray:
        """Find rows by date. A moment within a day knows nothing of that day's close."""
        index = self.index
        if is_dated(index) and index.is_normalized:
            calendar = self.require_data(what).observations.context.calendar
            when = last_close(when, calendar or usual_calendar(self.periods_per_year))
        return positions_at(index, when, what)

    def rows(self, dates: DateSelection | None) -> IntArray:
        """Find the rows of "all", a (first, last) pair, one date or a list of dates."""
        if dates is None:
            return np.array([self.row(None)])
        self.require_data("dates=")
        if isinstance(dates, str) and dates == "all":
            return np.arange(len(self.index))
        if isinstance(dates, tuple):
            if len(dates) != 2:
                raise InputError("A tuple of dates is (first, last). Pass several dates as a list.")
            return positions_between(self.index, dates[0], dates[1], "dates")
        listed = list(cast(Dates, dates)) if pd.api.types.is_list_like(dates) else [dates]
        if not listed:
            raise InputError("dates is empty. Pass 'all', a (first, last) pair or a list of dates.")
        return np.unique(np.hstack([self._rows_at(one, "dates") for one in listed]))

    def describe_origin(self, row: int) -> str:
        """Word the moment that a forecast or a price is made at."""
        is_given = self.state is not None and row == len(self.index) - 1
        return "the given state" if is_given else f"the close of {label(self.index[row])}"

    def rates(self, rows: IntArray) -> Array:
        """Give the yearly rate of the period after each row."""
        if self.training is None:
            return np.full(len(rows), self.rate)
        return self.training.observations.rates[rows + 1]

    def states(self, values: Array, rows: IntArray) -> Array:
        """Give ``states[draw, row, state]``. Row -1 is the eve of the first day."""
        states, factors = self._filtered(values, rows), self._factors(values)
        if np.all(factors == 1):
            return states
        p, own = self.dynamics.layout.name_values(values.T[..., None]), np.moveaxis(states, -1, 0)
        return maths.stack(
            self.dynamics.scale_variance(p, tuple(own), self.days(values, rows), factors)
        )

    def _factors(self, values: Array) -> float | Array:
        return self.stretch

    def _filtered(self, values: Array, rows: IntArray) -> Array:
        if self.training is None:
            states = np.empty((len(values), len(rows), len(self.dynamics.layout.states)))
        else:
            states = lanes.states(self.dynamics, values, self.training.data, rows + 1)
        if self.state is not None:
            states[:, rows == len(self.index) - 1] = self.state
        return states

    def days(self, values: Array, rows: IntArray, events: bool = True) -> Values:
        """Give the inputs of the day after each row, which broadcast to ``[draw, row]``."""
        day = self.dynamics.quiet_day() | {"rate": self.per_period(self.rates(rows))}
        found = self.training.data.terms(self.dynamics, values, rows + 1) if self.training else []
        pairs = zip(self.dynamics.terms, found, strict=True)
        return day | {term.name: x for term, x in pairs if events or term.lagged}

    def typical_day(self, values: Array) -> Values:
        """Give a day without events or interest, whose series are at their mean: ``[draw, 1]``."""
        fitted = self.pooled or self.training  # days that were filtered since move no mean
        day, tables = self.dynamics.quiet_day(), fitted.data.tables if fitted else ()
        found = term_coefficients(self.dynamics, values, tables)
        for term, table, coefficients in zip(self.dynamics.terms, tables, found, strict=True):
            if term.lagged:
                counts = np.bincount(table.positions[:-1], minlength=table.design.shape[1])
                mean = table.design @ counts / counts.sum()
                day = day | {term.name: term.link(coefficients @ mean[:, None])}
        return day

    def typical_state(self, values: Array, variance: float | None = None) -> tuple[State, Values]:
        """Give a typical day, and the state at rest on it: by default at the sample's variance."""
        p, day = self.dynamics.layout.name_values(values.T[..., None]), self.typical_day(values)
        level = self.constants["deviation"] ** 2 if variance is None else variance
        return self.dynamics.resting(p, day, level), day

    def future(self, row: int, days: int, rate: float) -> Future:
        """Give the inputs of the days after a row, at a constant yearly ``rate``."""
        inputs, training = np.full((1, days), self.per_period(rate)), self.scenario or self.training
        if training is None:
            return Future(inputs)
        return replace(training.future(row, inputs), held=self.tau_is_held)

    @cached_property
    def sample_future(self) -> Future:
        """The inputs of the sample's own days: rates, events and other series as they came."""
        training = self.require_data("Simulating the sample")
        inputs = training.data.series[len(self.dynamics.layout.observables) :]
        return training.future(-1, inputs, foresight=True)

    def after(self, values: Array, rows: IntArray) -> tuple[Values, State, Values]:
        """Give the arguments of the formulas for the day after each row, as ``[draw, row]``."""
        p = self.dynamics.layout.name_values(values.T[..., None])
        return p, tuple(np.moveaxis(self.states(values, rows), -1, 0)), self.days(values, rows)

    def variances(self, values: Array, rows: IntArray) -> Array:
        """Give the ``variance[draw, row]`` of the day after each row."""
        return self.dynamics.variance(*self.after(values, rows))

    def residuals(self, values: Array) -> Array:
        """Give one draw's ``residuals[shock, day]``."""
        if self.shocks is not None:
            return self.shocks
        if self.training is None:
            raise InputError(
                "Filtered historical simulation needs residuals. Pass them, or returns to filter, "
                "to model.at."
            )
        data = (self.pooled or self.training).data
        return np.array(recursion.residuals(self.dynamics, values, data))

    def annualised(self, variance: Real) -> Real:
        """Turn a variance a period, in the returns' units, into a yearly decimal volatility."""
        return np.sqrt(variance * self.periods_per_year) / self.constants["scale"]

    def per_period(self, yearly_rate: Real) -> Real:
        """Turn a yearly decimal rate into a return a period, in the units of the returns."""
        return yearly_rate * self.constants["scale"] / self.periods_per_year
