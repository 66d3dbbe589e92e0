"""The maps from realized variance to what a HAR model regresses, and the laws that they give."""

from collections.abc import Callable
from dataclasses import dataclass

from bayesvol._typing import Real
from bayesvol.engine.maths import exp, log, sqrt, where
from bayesvol.spec.laws import Normal, Resampled


@dataclass(frozen=True)
class Transform:
    """A map from realized variance to y. Moments take y's mean and its variance."""

    formula: str
    power: int  # of the returns' unit in y
    forward: Callable[[Real], Real]
    backward: Callable[[Real], Real]
    log_slope: Callable[[Real], Real]
    expectation: Callable[[Real, Real], Real]  # of the realized variance, with Jensen's term
    mean_for: Callable[[Real, Real], Real]  # the mean of y that gives such an expectation


TRANSFORMS = {
    "level": Transform(
        "RV[t]", 2, lambda x: x, lambda y: y, lambda x: 0.0, lambda m, v: m, lambda x, v: x
    ),
    # A simulated root may fall below zero. Keeping its sign keeps the recursion linear.
    "root": Transform(
        "sqrt(RV[t])",
        1,
        lambda x: where(x < 0, -1.0, 1.0) * sqrt(abs(x)),
        lambda y: y * abs(y),
        lambda x: -0.5 * log(4 * abs(x)),
        lambda m, v: m * m + v,
        lambda x, v: where(x > v, 1.0, -1.0) * sqrt(abs(x - v)),
    ),
    "log": Transform(
        "log RV[t]",
        0,
        log,
        exp,
        lambda x: -log(x),
        lambda m, v: exp(m + v / 2),
        lambda x, v: log(x) - v / 2,
    ),
}


class TransformedLaw(Normal):
    """The quasi-likelihood takes y as normal, and is that of RV itself, so transforms compare."""

    is_resampled = True

    def __init__(self, transform: Transform, mean: Real, variance: Real) -> None:
        self.transform, self.mean, self.variance = transform, mean, variance

    def log_density(self, value: Real) -> Real:
        return super().log_density(self.transform.forward(value)) + self.transform.log_slope(value)

    def shock(self, value: Real) -> Real:
        return super().shock(self.transform.forward(value))

    def value(self, shock: Real) -> Real:
        return self.transform.backward(super().value(shock))


class LevelLaw(Resampled):
    """In levels a shock is relative: a crisis day's own would take a calm day below zero."""

    power = 1.0

    def __init__(self, expected: Real, regression: TransformedLaw) -> None:
        self.mean, self.regression = expected, regression

    def log_density(self, value: Real) -> Real:
        return self.regression.log_density(value)
