"""The figures of each lane, the check that all found the same answer, and the targets."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesvol.engine.compat import imported
from benchmarks.common import Ratio
from benchmarks.race.protocol import Outcome, Record
from benchmarks.race.running import Lane

MONTE_CARLO_ERRORS = 5.0  # how far apart two posteriors' means or variances may be
ESTIMATES_APART = 0.005  # likewise two point estimates, on percent returns


@dataclass(frozen=True)
class Score:
    """A row of the table, in seconds and megabytes. What was not measured is NaN."""

    title: str
    cold: float = math.nan
    warm: float = math.nan
    repeated: float = math.nan
    ess: float = math.nan
    divergences: float = math.nan
    megabytes: float = math.nan
    long_repeated: float = math.nan
    long_megabytes: float = math.nan

    @property
    def ess_per_second(self) -> float:
        return self.ess / self.repeated


def score(lane: Lane) -> Score:
    """Take medians over the repeated fits."""
    found = {}
    if cold := lane.records.get("cold"):
        found["cold"] = cold.whole
    if warm := lane.records.get("warm"):
        found |= {"warm": warm.whole, "repeated": _repeated(warm), "megabytes": warm.megabytes}
        if lane.contestant.samples:
            # Effective draws do not depend on the caches, so every fit informs them.
            fits = _outcomes(lane, "cold", "warm")
            found["ess"] = statistics.median(_each("ess", x.values).min() for x in fits)
            found["divergences"] = statistics.mean(x.divergences for x in fits)
    if long := lane.records.get("long"):
        found["long_megabytes"] = long.megabytes
        if not lane.brief:
            found["long_repeated"] = _repeated(long)
    return Score(lane.contestant.title, **found)


def agreement(ours: Lane, peer: Lane) -> Iterator[Ratio]:
    """Compare a peer's answers with ours, on each course that both ran in full."""
    courses = {"real": ("cold", "warm")} | ({} if peer.brief else {"simulated": ("long",)})
    for name, stages in courses.items():
        fits = [[x.values for x in _outcomes(lane, *stages)] for lane in (ours, peer)]
        if not all(fits):
            continue
        what = f"{peer.contestant.title} agrees on the {name} returns"
        if not peer.contestant.samples:
            gap = abs(fits[0][0] - fits[1][0]).max()
            yield Ratio(
                what, gap / ESTIMATES_APART, f"largest gap {gap:.1e} / that allowed", most=1
            )
            continue
        one, other = (_with_squares(np.concatenate(x)) for x in fits)
        gaps = abs(one.mean(axis=(0, 1)) - other.mean(axis=(0, 1)))
        errors = np.hypot(_each("mcse", one), _each("mcse", other))
        detail = "largest gap in a mean or a variance, in Monte Carlo errors"
        yield Ratio(what, np.max(gaps / errors), detail, most=MONTE_CARLO_ERRORS)


def targets(
    ours: Score, peers: list[Score], samples: bool, growth: float
) -> Iterator[tuple[Ratio, str]]:
    """Give each target that was measured, and the stage whose profile would explain a miss.

    ``growth`` is the ratio of the two courses' days. Time may grow a fifth more than that.
    """

    def against(what: str, figure: str, **target: float) -> Ratio:
        finished = [x for x in peers if not math.isnan(getattr(x, figure))]
        if not finished:
            return Ratio(what, math.nan, "")
        best = (max if "least" in target else min)(finished, key=lambda x: getattr(x, figure))
        own, theirs = getattr(ours, figure), getattr(best, figure)
        detail = f"{own:,.4g} against {theirs:,.4g} for {best.title}"
        return Ratio(what, own / theirs, detail, **target)

    def scaling(what: str, large: float, small: float, most: float) -> Ratio:
        title = f"{ours.title}: {what} at {growth:g} times the days"
        return Ratio(title, large / small, f"{large:,.4g} against {small:,.4g}", most=most)

    if samples:
        speed = "Effective draws a second, ours / the best peer's"
        found = [
            (against(speed, "ess_per_second", least=40), "repeated"),
            (against("New process, warm, our time / the best peer's", "warm", most=0.5), "warm"),
            (against("New process, cold, our time / the best peer's", "cold"), "cold"),
        ]
    else:
        found = [
            (against("A repeated QMLE, our time / arch's", "repeated", most=1 / 3), "repeated"),
            (against("New process, warm, to a QMLE, our time / arch's", "warm", most=1), "warm"),
        ]
    found.append((scaling("time", ours.long_repeated, ours.repeated, 1.2 * growth), "long"))
    found.append((scaling("peak memory", ours.long_megabytes, ours.megabytes, 1.5), "long"))
    return (pair for pair in found if not math.isnan(pair[0].value))


def _repeated(record: Record) -> float:
    """Leave out the first fit, unless it is the only one: a peer's, compiled beforehand."""
    return statistics.median(record.seconds[1:] or record.seconds)


def _outcomes(lane: Lane, *stages: str) -> list[Outcome]:
    return [x for stage in stages if stage in lane.records for x in lane.records[stage].outcomes]


def _with_squares(values: np.ndarray) -> np.ndarray:
    """Add the squared deviations as further parameters, whose means are the variances."""
    return np.concatenate([values, (values - values.mean(axis=(0, 1))) ** 2], axis=-1)


def _each(diagnostic: str, values: np.ndarray) -> np.ndarray:
    """Give each parameter's bulk ``ess``, or the ``mcse`` of its mean."""
    draws = xr.Dataset({"theta": (("chain", "draw", "parameter"), values)})
    return getattr(imported("arviz"), diagnostic)(draws)["theta"].to_numpy()
