"""The sample against samples that the model makes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayesvol._importing import xr
from bayesvol._limits import check_memory, check_size
from bayesvol._messages import InputError, check_count, check_probability
from bayesvol._typing import Array
from bayesvol.analysis.checks import statistics
from bayesvol.analysis.checks.finding import Finding, by_simulation
from bayesvol.analysis.series import shock_names
from bayesvol.engine.threads import batches, thread_map
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import shock_method
from bayesvol.posterior.paths import replicate

_FEWEST_DAYS = 30


@dataclass(frozen=True)
class Settings:
    """How many samples to simulate, the p-value below which a check fails, and their shocks."""

    draws: int
    level: float
    seed: int
    method: str = "auto"

    def __post_init__(self) -> None:
        check_count("seed", self.seed, least=0)
        fewest = math.ceil(2 / check_probability("level", self.level))
        if check_size("draws", self.draws) < fewest:
            raise InputError(
                f"With draws={self.draws} no check could fail at level={self.level:g}. Pass "
                f"draws={fewest} or more."
            )


@dataclass(frozen=True)
class Predictive:
    """The findings, the samples behind them, and the sample that they are set against."""

    findings: list[Finding]
    replicates: xr.Dataset
    observed: dict[str, Array]
    notices: list[str]
    level: float
    method: str


def compare(posterior: Posterior, settings: Settings) -> Predictive:
    """Simulate the sample's days once for each draw, and compare each statistic."""
    method, level = shock_method(posterior, settings.method), settings.level
    training, dynamics = posterior.require_data("check()"), posterior.dynamics
    if len(posterior.index) < _FEWEST_DAYS:
        raise InputError(f"Checks need at least {_FEWEST_DAYS} returns. Pass a longer series.")
    check_memory(len(posterior.index) * len(dynamics.layout.observables), draws=settings.draws)
    draws, names = posterior.draws.thin(settings.draws), shock_names(dynamics)
    times = math.ceil(settings.draws / len(draws))
    paths, diagnostics = replicate(posterior, draws, int(settings.seed), times=times, method=method)
    observed = dict(zip(names, training.data.series, strict=False))
    listed = list(statistics.chosen(dynamics.measures, len(posterior.index)))

    def computed(part: slice) -> Array:
        with np.errstate(all="ignore"):
            return np.array([x.of(dict(zip(names, paths[:, part], strict=True))) for x in listed])

    simulated = np.hstack(list(thread_map(computed, batches(paths.shape[1], 25))))
    findings = [
        by_simulation(x.group, x.name, float(x.of(observed)), some, level, x.advice)
        for x, some in zip(listed, simulated, strict=True)
    ]
    series = {name: (("replicate", "date"), x) for name, x in zip(names, paths, strict=True)}
    values = np.repeat(draws.values, times, axis=0).T
    drawn = {name: ("replicate", values[i]) for i, name in enumerate(dynamics.layout.parameters)}
    exploded = diagnostics.capped_share
    notice = (
        f"{exploded:.1%} of the simulated samples met the cap on variance or fell below zero. Such "
        "paths widen every range, so a pass says less."
    )
    replicates = xr.Dataset(series | drawn, {"date": posterior.index.to_numpy()})
    notices = [notice] if exploded > 0.01 else []
    return Predictive(findings, replicates, observed, notices, level, method)
