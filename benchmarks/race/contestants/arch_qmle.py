"""The GJR estimate of ``arch``, from its own starting values and without standard errors."""

import arch

from benchmarks.race.protocol import Course, Fitter, Outcome, Sizes


def prepare(course: Course, sizes: Sizes) -> Fitter:
    """Start the recursion from the sample variance, as bayesvol does."""

    def fit(seed: int) -> Outcome:
        model = arch.arch_model(course.returns, o=1, rescale=False)
        return Outcome(model.fit(disp="off", backcast=course.returns.var()).params.to_numpy())

    return fit
