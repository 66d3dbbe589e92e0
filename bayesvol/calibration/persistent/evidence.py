"""All that the market has shown, in the order of time, as the steps of a Kalman filter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesvol._typing import Array, IntArray
from bayesvol.calibration.estimate import Frame, Setup
from bayesvol.calibration.persistent import error, kalman, model_surface, reference, smiles
from bayesvol.calibration.persistent.basis import Basis
from bayesvol.calibration.persistent.reference import Reference
from bayesvol.calibration.persistent.smiles import Placed, Smiles
from bayesvol.calibration.vix import on_rows
from bayesvol.options.requests import PricingRequest
from bayesvol.posterior.base import Posterior

SAME_MOMENT = 0.05  # of a day
VIX_MOMENT = -1.0  # a close's VIX is known before its quotes
_VIX_NOISE = 0.003  # in its logarithm
_WIDEST_USEFUL_NOISE = 0.02
_ROOM = 1.2  # times the longest maturity, for the knots beyond it


class Snapshot(NamedTuple):
    """One date's quotes, made when the share ``elapsed`` of the day after ``row`` had passed."""

    row: int
    elapsed: float
    smiles: Smiles
    projection: Array  # from the model's grid to the factors


class Query(NamedTuple):
    """Asks for ``weights @ factors`` at a moment, knowing what its row had shown ``until`` then."""

    row: int
    elapsed: float
    weights: Array
    until: float = np.inf


def by_date(request: PricingRequest) -> Iterator[tuple[int, pd.DataFrame]]:
    """Yield the quotes of each date, with the row that they start from."""
    for (row, _), quotes in request.quotes.groupby([request.rows, "date"]):
        yield int(row), quotes


def by_row(historical: Posterior, vix: pd.Series) -> pd.Series:
    """Label the days of the VIX by their rows, and drop those that have none."""
    return pd.Series(on_rows(historical, vix) if len(vix) else [], dtype=float).dropna()


def frame_for(historical: Posterior, request: PricingRequest | None, vix: pd.Series) -> Frame:
    """Choose the reference's level and the factors for these quotes, and for the VIX by row."""
    if request is None:
        rows, moneyness, days = vix.index.to_numpy(int), np.empty(0), np.empty(0)
        usual = reference.expected_volatilities(historical, rows[::10], 21, "vix", 1.0)[0]
        level = float(np.median(vix.to_numpy()[::10] / np.exp(usual)))
    else:
        rows, quotes, days = np.unique(request.rows), request.quotes, request.options.days_left
        deviations = np.empty(len(days))
        for row in rows:
            own = request.rows == row
            at_row = Reference.at(historical, row, request.options.days[own].max(), 1.0)
            deviations[own] = at_row.deviations(np.median(request.options.elapsed[own]), days[own])
        moneyness = request.options.log_strike / deviations
        is_near = np.abs(moneyness) <= np.quantile(np.abs(moneyness), 0.2)
        ratios = quotes["implied_vol"] * np.sqrt(quotes["years"]) / deviations
        level, noise = float(ratios[is_near].median()), smiles.spread_noise(quotes)
        is_useful = noise <= max(_WIDEST_USEFUL_NOISE, np.median(noise))
        moneyness, days = moneyness[is_useful] / level, days[is_useful]
    factors = Basis.near(moneyness, days)
    anchor = rows[np.argsort(reference.log_variances(historical, rows))[len(rows) // 2]]
    grid = model_surface.grid_days(days.max(initial=0))
    return Frame(factors.factors, factors.fast, grid, level, int(anchor))


@dataclass(frozen=True)
class Evidence:
    """``historical`` is the point estimate from the returns, and ``vix`` is in decimals by row."""

    historical: Posterior
    setup: Setup
    frame: Frame
    vix: pd.Series
    snapshots: tuple[Snapshot, ...] = ()
    references: dict[tuple[int, int], Reference] = field(default_factory=dict)

    def with_quotes(self, request: PricingRequest) -> "Evidence":
        """Take in these dates, in the place of any that were seen at the same moment."""
        snapshots = list(self.snapshots)
        for row, quotes in by_date(request):
            placed = self.placed(row, quotes)
            others = (x for x in snapshots if not _is_at(x, row, placed.elapsed))
            seen = Smiles(placed)
            snapshots = [*others, Snapshot(row, placed.elapsed, seen, self.projection.like(seen))]
        return replace(self, snapshots=tuple(sorted(snapshots, key=lambda x: x[:2])))

    @cached_property
    def basis(self) -> Basis:
        return Basis(self.frame.factors, self.frame.fast)

    @cached_property
    def projection(self) -> model_surface.Projection:
        return model_surface.Projection(self.basis, self.frame.days)

    @cached_property
    def state(self) -> error.ErrorState:
        return error.ErrorState(self.basis)

    @cached_property
    def drivers(self) -> Array:
        drivers = error.drivers(self.historical)
        return drivers - drivers[self.frame.anchor]

    @cached_property
    def _activity(self) -> Array:
        return error.activity(self.historical)

    @property
    def rows(self) -> IntArray:
        """The row of each snapshot."""
        return np.array([one.row for one in self.snapshots], int)

    def reference(self, row: int, longest: float = 0.0) -> Reference:
        """Give a row's reference, as far as the model's grid and options of this maturity reach."""
        key = row, max(int(self.frame.days[-1]), 100 * int(_ROOM * longest / 100 + 1.1))
        if key not in self.references:
            self.references[key] = Reference.at(self.historical, *key, self.frame.level)
        return self.references[key]

    def placed(self, row: int, quotes: pd.DataFrame) -> Placed:
        return Placed(quotes, self.basis, self.reference(row, quotes["days_left"].max()))

    def expected(self, rows: IntArray, days: int, definition: str) -> tuple[Array, Array]:
        """Give the log of the reference's expected volatility, and its ``weights[row, factor]``."""
        arguments = self.historical, rows, days, definition, self.frame.level
        logs, event_shares = reference.expected_volatilities(*arguments)
        weights = self.state.of_variance(days, definition, event_shares)
        if self.vix.empty:  # its own gap to the surface is then no part of the answer
            weights[:, -1] = 0
        return logs, weights

    def projection_after(self, count: int) -> Array:
        """Give the map from the model's grid to all factors that holds after so many snapshots."""
        own = self.snapshots[count - 1].projection if count else self.projection.plain
        return np.pad(own, ((0, 0), (0, 2)))

    def last_seen(self, row: int, elapsed: float, before: bool = False) -> tuple[int, bool]:
        """Count the snapshots that a query knows, and tell whether the last is of its moment."""
        if before:
            return sum(x[:2] < (row, elapsed - SAME_MOMENT) for x in self.snapshots), False
        count = int((self.rows <= row).sum())
        last = self.snapshots[count - 1] if count else None
        return count, last is not None and last.row == row and elapsed < last.elapsed + SAME_MOMENT

    @cached_property
    def _vix_terms(self) -> tuple[Array, Array]:
        if self.vix.empty:
            return np.empty(0), np.empty((0, len(self.frame.fast) + 3))
        return self.expected(self.vix.index.to_numpy(int), self.setup.days, self.setup.definition)

    @cached_property
    def _steps(self) -> list[tuple[tuple[int, float], kalman.Step]]:
        """Each observation's step, after its place in time: first the quotes', then the VIX's."""
        steps, rows = [], self.vix.index.to_numpy(int)
        for row, elapsed, seen, _ in self.snapshots:
            design = self.state.design(seen.design, self.drivers[row])
            steps.append(((row, elapsed), self._step(row, elapsed, design)))
        designs = self.state.design(self._vix_terms[1] / _VIX_NOISE, self.drivers[rows])
        for row, design in zip(rows, designs, strict=True):
            steps.append(((row, VIX_MOMENT), self._step(row, 0.0, design[None])))
        return steps

    def _step(self, row: int, elapsed: float, design: Array, is_query: bool = False) -> kalman.Step:
        return kalman.Step(row + elapsed, self._activity[row] + elapsed, design, is_query)

    @cached_property
    def _order(self) -> IntArray:
        """Puts the observed rows in the order of time."""
        places = [place for place, step in self._steps for _ in step.design]
        return np.lexsort(np.transpose(places)[::-1])

    def filter(self, queries: Sequence[Query] = ()) -> kalman.Filter:
        """Give the filter of all that was seen, for queries that are in the order of time."""
        steps = list(self._steps)
        for row, elapsed, weights, until in queries:
            design = self.state.design(weights, self.drivers[row])
            steps.append(((row, until), self._step(row, elapsed, design, True)))
        steps.sort(key=lambda x: x[0])
        return kalman.Filter.of([step for _, step in steps], self.state.blocks)

    @cached_property
    def observed(self) -> Array:
        """What the filter sees, before the model's part is taken away."""
        of_vix = (np.log(self.vix.to_numpy()) - self._vix_terms[0]) / _VIX_NOISE
        return np.concatenate([*(x.smiles.observed for x in self.snapshots), of_vix])[self._order]

    def explained(self, grids: Array, vix: Array) -> Array:
        """Give the part of it that ``grids[point, snapshot, :]`` and ``vix[point, :]`` make.

        Both are logs over the reference.
        """
        parts = [
            grids[:, i] @ x.projection @ x.smiles.design[:, : len(self.frame.fast)].T
            for i, x in enumerate(self.snapshots)
        ]
        return np.hstack([*parts, vix / _VIX_NOISE])[:, self._order]

    @cached_property
    def log_jacobian(self) -> float:
        """What turns the filter's log-likelihood into that of the log volatilities."""
        of_quotes = sum(one.smiles.log_constant for one in self.snapshots)
        return float(of_quotes - len(self.vix) * np.log(_VIX_NOISE))


def _is_at(snapshot: Snapshot, row: int, elapsed: float) -> bool:
    return snapshot.row == row and abs(snapshot.elapsed - elapsed) < SAME_MOMENT
