"""bayesvol's GJR estimate, with its defaults."""

import bayesvol as bv
from benchmarks.race.protocol import GJR_PARAMETERS, Course, Fitter, Outcome, Sizes


def prepare(course: Course, sizes: Sizes) -> Fitter:
    """Do nothing ahead: the first fit imports and compiles what it needs."""

    def fit(seed: int) -> Outcome:
        return Outcome(bv.GJR().qmle(course.returns).params[list(GJR_PARAMETERS)].to_numpy())

    return fit
