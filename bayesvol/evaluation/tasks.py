"""One worker's piece of a backtest: one model, one asset and one block of origins."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesvol._messages import collecting
from bayesvol._typing import Array
from bayesvol.engine.threads import one_core
from bayesvol.evaluation.feeds import Feed
from bayesvol.evaluation.forecasting import Answer, Forecasting
from bayesvol.evaluation.walk import Block, Scheme, Status, WalkForward, WeightedDraws, failure

Tables: TypeAlias = dict[str, pd.DataFrame]
Row: TypeAlias = dict[str, Any]
MEASURES = ("realized", "implied")
PARAMETER = "parameter "  # how a parameter's column starts in a task's table of windows
# PyTensor's tracing is not safe in threads, and the work holds the GIL anyway.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Task(ABC):
    """``number`` is its place among all tasks, and ``outcomes`` are its asset's."""

    number: int
    asset: str
    model: str
    block: Block
    scheme: Scheme
    outcomes: pd.DataFrame

    def run(self) -> Tables:
        """Give its tables, which do not name the asset or the model."""
        with _one_at_a_time, one_core():
            return {
                name: self._dated(table) for name, table in self._tables().items() if len(table)
            }

    def failed(self, reason: str) -> Tables:
        """Give them for a task that could not be run."""
        failures = [Status(origin, reason=reason) for origin in self.block.origins]
        return {"windows": self._dated(with_failures([], failures))}

    @abstractmethod
    def _tables(self) -> Tables: ...

    def _dated(self, table: pd.DataFrame) -> pd.DataFrame:
        """Mark the targets that are event days, and put dates in place of the rows' numbers."""
        dates = self.outcomes.index
        if "target" in table and "event" in self.outcomes:
            is_event = self.outcomes["event"].to_numpy()[table["target"]]
            table.insert(table.columns.get_loc("horizon") + 1, "event", is_event)
        return table.assign(**{x: dates[table[x]] for x in ("origin", "target") if x in table})


def window_row(draws: WeightedDraws, notices: Sequence[str]) -> Row:
    """Record how an origin's estimate came about, with its parameters or their posterior means."""
    posterior = draws.fit.posterior
    names = (PARAMETER + name for name in posterior.dynamics.layout.parameters)
    means = dict(zip(names, draws.shares @ posterior.draws.values, strict=False))
    return draws.status.row(notices) | means


def with_failures(windows: list[Row], failures: list[Status]) -> pd.DataFrame:
    """Tabulate all origins, in order."""
    return pd.DataFrame(sorted([*windows, *map(vars, failures)], key=itemgetter("origin")))


@dataclass(frozen=True)
class VarianceTask(Task):
    """Forecasts variances, and sets what came beside them."""

    feed: Feed
    forecasting: Forecasting
    unjudged: frozenset[str]  # measures of the model's own, which are not the outcomes'

    def _tables(self) -> Tables:
        walk, windows, answers = WalkForward(self.feed, self.scheme, self.block), [], {}
        variances = {name: x.to_numpy() for name, x in self.outcomes.filter(MEASURES).items()}
        variances = {"returns": self.outcomes["returns"].to_numpy() ** 2} | variances
        with collecting():  # readers' warnings come with the windows
            for batch in self.forecasting.batches(walk):
                for draws, answer in self._answered(batch, walk.failures):
                    self._match_outcomes(answer, draws, variances)
                    windows.append(window_row(draws, answer.notices))
                    answers[draws.origin] = answer
        tables = {"windows": with_failures(windows, walk.failures)}
        if answers:
            tables["forecasts"] = pd.concat(self._forecasts(answers, variances), ignore_index=True)
        if answers and self.forecasting.risk:
            tables["risk"] = pd.concat(self._risk(answers), ignore_index=True)
        return tables

    def _answered(
        self, batch: list[WeightedDraws], failures: list[Status]
    ) -> list[tuple[WeightedDraws, Answer]]:
        """Forecast from these origins at once, or one at a time to find which of them fails."""
        try:
            return list(zip(batch, self.forecasting.answer(batch), strict=True))
        except Exception as error:
            if len(batch) > 1:
                return [pair for draws in batch for pair in self._answered([draws], failures)]
            failures.append(failure(batch[0].origin, error))
            return []

    def _match_outcomes(
        self, answer: Answer, draws: WeightedDraws, variances: Mapping[str, Array]
    ) -> None:
        """Scale a forecast of returns alone to realized variance, which may leave out the night."""
        for name in self.unjudged:
            del answer.forecasts[name]
            answer.scores.pop(name, None)
        if "realized" in variances and "realized" not in answer.forecasts:
            rows = slice(draws.fit.first, draws.fit.origin + 1)
            both = np.array([variances["realized"][rows], variances["returns"][rows]])
            measured, squared = both[:, np.isfinite(both[0])].sum(axis=1)
            if squared:
                answer.forecasts["realized"] = answer.forecasts["returns"] * (measured / squared)

    def _targets(
        self, origins: Iterable[int], series: Array, is_summed: bool
    ) -> tuple[dict[str, Array], Array, Array]:
        """Give the keys of each target within the data and before any long gap, and what came.

        The mask says which of all pairs of an origin and a horizon those are.
        """
        horizons = self.forecasting.horizons
        starts, steps = (x.ravel() for x in np.meshgrid(list(origins), horizons, indexing="ij"))
        gaps = np.pad(self.outcomes["gaps"], (0, horizons[-1]), constant_values=-1)
        is_seen = gaps[starts] == gaps[starts + steps]
        starts, ends = starts[is_seen], (starts + steps)[is_seen]
        came = series[ends]
        if is_summed:
            came = np.array([series[x:y].sum() for x, y in np.column_stack([starts, ends]) + 1])
        return {"origin": starts, "target": ends, "horizon": ends - starts}, came, is_seen

    def _forecasts(
        self, answers: Mapping[int, Answer], variances: Mapping[str, Array]
    ) -> Iterator[pd.DataFrame]:
        for name, series in variances.items():
            if some := {origin: x for origin, x in answers.items() if name in x.forecasts}:
                keys, came, is_seen = self._targets(some, series, self.forecasting.cumulative)
                forecasts = np.concatenate([x.forecasts[name] for x in some.values()])[is_seen]
                scores = [some[origin].scores.get(name, np.nan) for origin in keys["origin"]]
                scored = np.where((keys["horizon"] == 1) & ~np.isnan(came), scores, np.nan)
                figures = {"forecast": forecasts, "actual": came, "log_score": scored}
                yield pd.DataFrame({"series": name, **keys, **figures})

    def _risk(self, answers: Mapping[int, Answer]) -> Iterator[pd.DataFrame]:
        losses = -self.outcomes["returns"].to_numpy()
        for level in self.forecasting.risk:
            keys, came, is_seen = self._targets(answers, losses, self.forecasting.cumulative_risk)
            edges, means = np.hstack([x.tails[level] for x in answers.values()])[:, is_seen]
            figures = {"value_at_risk": edges, "expected_shortfall": means, "loss": came}
            yield pd.DataFrame({**keys, "level": level, **figures})
