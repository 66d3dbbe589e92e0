"""The outcome of one check."""

import math
import re
from dataclasses import dataclass

import numpy as np

from bayesvol._typing import Array


@dataclass(frozen=True)
class Finding:
    """A figure, the range in which it passes, and one sentence for when it does not."""

    group: str
    name: str
    observed: float
    passed: bool
    advice: str
    lower: float = math.nan
    upper: float = math.nan
    p_value: float = math.nan
    simulated: Array | None = None


def within(
    group: str,
    name: str,
    observed: float,
    advice: str,
    lower: float = math.nan,
    upper: float = math.nan,
) -> Finding:
    """Judge a figure by fixed limits."""
    is_out = math.isnan(observed) or observed < lower or observed > upper
    return Finding(group, name, float(observed), not is_out, advice, lower, upper)


def passing_range(simulated: Array, tail: float) -> tuple[float, float]:
    """Give the simulated values beyond which a one-sided p-value falls below ``tail``."""
    rank, ordered = math.ceil(tail * (len(simulated) + 1) - 1), np.sort(simulated)
    return (ordered[rank - 1], ordered[-rank]) if rank > 0 else (math.nan, math.nan)


def by_simulation(
    group: str, name: str, observed: float, simulated: Array, level: float, advice: tuple[str, str]
) -> Finding:
    """Judge a figure by its simulated values. ``advice`` is for one too low, and one too high."""
    simulated = simulated[np.isfinite(simulated)]
    if not len(simulated):
        cure = f"No simulated sample gave a finite {name}: look at the model's stationarity."
        return Finding(group, name, float(observed), False, cure)
    below, above = (int(x.sum()) + 1 for x in (simulated <= observed, simulated >= observed))
    p_value = min(2 * min(below, above) / (len(simulated) + 1), 1.0)
    lower, upper = passing_range(simulated, level / 2)
    passed, cure = p_value >= level, advice[above < below]
    return Finding(group, name, float(observed), passed, cure, lower, upper, p_value, simulated)


def either(sentence: str) -> tuple[str, str]:
    """Give the advice for a figure too low and too high, from one sentence with ``[low|high]``."""
    choice = re.compile(r"\[(.*?)\|(.*?)\]")
    return choice.sub(r"\1", sentence), choice.sub(r"\2", sentence)
