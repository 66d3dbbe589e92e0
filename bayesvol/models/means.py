"""The expected return of a day, given its variance and the risk-free rate."""

from collections.abc import Callable
from dataclasses import dataclass

from bayesvol._typing import Real
from bayesvol.engine.dynamics import Values
from bayesvol.engine.maths import sqrt
from bayesvol.models.parameters import Parameter, normal


@dataclass(frozen=True)
class Mean:
    """A mean is ``reward`` alone or, if it prices risk, ``reward`` over the risk-neutral drift."""

    formula: str
    parameters: tuple[Parameter, ...]
    reward: Callable[[Values, Real], Real]
    prices_risk: bool = False

    def __call__(self, p: Values, h: Real, rate: Real) -> Real:
        reward = self.reward(p, h)
        return reward + risk_neutral_drift(p, h, rate) if self.prices_risk else reward


def risk_neutral_drift(p: Values, h: Real, rate: Real) -> Real:
    """Give the mean log return that earns the rate; in percent, h/2 becomes h/200."""
    return rate - h * (0.5 / p.scale)


ZERO = Mean("0", (), lambda p, h: 0.0)

CONSTANT = Mean(
    "mu",
    (Parameter("mu", normal(0, 0.5), guess=0.02, power=1, meaning="mean return"),),
    lambda p, h: p.mu,
)

PREMIUM_ON_VOLATILITY = Mean(
    "rate[t] + lam sqrt(h[t]) - h[t]/2",
    (Parameter("lam", normal(0, 0.5), guess=0.02, meaning="price of risk"),),
    lambda p, h: p.lam * sqrt(h),
    prices_risk=True,
)

PREMIUM_ON_VARIANCE = Mean(
    "rate[t] + lam h[t] - h[t]/2",
    (Parameter("lam", normal(0, 0.5), guess=0.02, power=-1, meaning="price of risk"),),
    lambda p, h: p.lam * h,
    prices_risk=True,
)
