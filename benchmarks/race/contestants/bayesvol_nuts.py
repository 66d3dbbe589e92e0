"""bayesvol with its defaults. A fit includes the QMLE and the search for the mode."""

import numpy as np

import bayesvol as bv
from benchmarks.race.protocol import NGARCH_PARAMETERS, Course, Fitter, Outcome, Sizes


def prepare(course: Course, sizes: Sizes) -> Fitter:
    """Do nothing ahead: the first fit imports and compiles what it needs."""

    def fit(seed: int) -> Outcome:
        idata = bv.NGARCH().fit(course.returns, seed=seed, progressbar=False, **vars(sizes)).idata
        values = np.stack([idata["posterior"][name] for name in NGARCH_PARAMETERS], axis=-1)
        return Outcome(values, int(idata["sample_stats"]["diverging"].sum()))

    return fit
