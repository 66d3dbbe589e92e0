"""bayesvol with its defaults. A fit includes the QMLE, the search for the mode and the summary."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import bayesvol as bv
from benchmarks.race.protocol import NGARCH_PARAMETERS, Course, Fitter, Outcome, Sizes


def prepare(course: Course, sizes: Sizes) -> Fitter:
    """Do nothing ahead: the first fit imports and compiles what it needs."""

    def fit(seed: int) -> Callable[[], Outcome]:
        found = bv.NGARCH().fit(course.returns, seed=seed, progressbar=False)
        found.summary()
        return functools.partial(_outcome, found)

    return fit


def _outcome(fit: Any) -> Outcome:
    values = np.stack([fit.idata["posterior"][name] for name in NGARCH_PARAMETERS], axis=-1)
    return Outcome(values, int(fit.idata["sample_stats"]["diverging"].sum()))
