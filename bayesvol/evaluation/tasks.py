"""One worker's piece of a backtest: one model, one asset and one block of origins."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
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
            return {name: self._table(rows) for name, rows in self._rows().items() if rows}

    def failed(self, reason: str) -> Tables:
        """Give them for a task that could not be run."""
        rows = [vars(Status(origin, reason=reason)) for origin in self.block.origins]
        return {"windows": self._table(rows)}

    @abstractmethod
    def _rows(self) -> dict[str, list[Row]]: ...

    def _table(self, rows: list[Row]) -> pd.DataFrame:
        """Mark the targets that are event days, and put dates in place of the rows' numbers."""
        table, dates = pd.DataFrame(rows), self.outcomes.index
        if "target" in table and "event" in self.outcomes:
            is_event = self.outcomes["event"].to_numpy()[table["target"]]
            table.insert(table.columns.get_loc("horizon") + 1, "event", is_event)
        return table.assign(**{x: dates[table[x]] for x in ("origin", "target") if x in table})


def window_row(draws: WeightedDraws, notices: Sequence[str]) -> Row:
    """Record how an origin's estimate came about, with its parameters or their posterior means."""
    posterior = draws.fit.posterior
    names = (PARAMETER + name for name in posterior.dynamics.layout.parameters)
    means = dict(zip(names, draws.shares @ posterior.draws.values, strict=False))
    return vars(draws.status.noting(notices)) | means


def with_failures(windows: list[Row], failures: list[Status]) -> list[Row]:
    """Give the rows of all origins, in order."""
    return sorted([*windows, *map(vars, failures)], key=itemgetter("origin"))


@dataclass(frozen=True)
class VarianceTask(Task):
    """Forecasts variances, and sets what came beside them."""

    feed: Feed
    forecasting: Forecasting
    unjudged: frozenset[str]  # measures of the model's own, which are not the outcomes'

    def _rows(self) -> dict[str, list[Row]]:
        walk, windows, answers = WalkForward(self.feed, self.scheme, self.block), [], {}
        variances = {name: x.to_numpy() for name, x in self.outcomes.filter(MEASURES).items()}
        variances = {"returns": self.outcomes["returns"].to_numpy() ** 2} | variances
        with collecting():  # readers' warnings come with the windows
            for batch in self.forecasting.batches(walk):
                for draws, answer in self._answered(batch, walk.failures):
                    self._match_outcomes(answer, draws, variances)
                    windows.append(window_row(draws, answer.notices))
                    answers[draws.origin] = answer
        return {
            "windows": with_failures(windows, walk.failures),
            "forecasts": list(self._forecasts(answers, variances)),
            "risk": list(self._risk(answers)),
        }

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
        self, answers: Mapping[int, Answer], series: Array, is_summed: bool
    ) -> Iterator[tuple[Row, Answer, int, float]]:
        """Give each judged target's keys, answer, place among the horizons, and what came."""
        gaps = self.outcomes["gaps"].to_numpy()
        for origin, answer in answers.items():
            for place, horizon in enumerate(self.forecasting.horizons):
                target = origin + horizon
                if target < len(gaps) and gaps[target] == gaps[origin]:
                    keys = {"origin": origin, "target": target, "horizon": horizon}
                    came = series[origin + 1 : target + 1].sum() if is_summed else series[target]
                    yield keys, answer, place, came

    def _forecasts(
        self, answers: Mapping[int, Answer], variances: Mapping[str, Array]
    ) -> Iterator[Row]:
        for name, series in variances.items():
            some = {origin: x for origin, x in answers.items() if name in x.forecasts}
            for keys, answer, j, came in self._targets(some, series, self.forecasting.cumulative):
                is_scored = keys["horizon"] == 1 and not np.isnan(came)
                score = answer.scores.get(name, np.nan) if is_scored else np.nan
                figures = {"forecast": answer.forecasts[name][j], "actual": came}
                yield {"series": name, **keys, **figures, "log_score": score}

    def _risk(self, answers: Mapping[int, Answer]) -> Iterator[Row]:
        losses, is_summed = -self.outcomes["returns"].to_numpy(), self.forecasting.cumulative_risk
        for level in self.forecasting.risk:
            for keys, answer, j, came in self._targets(answers, losses, is_summed):
                tail = {name: x[j] for name, x in answer.tails[level].items()}
                yield {**keys, "level": level, **tail, "loss": came}
