"""The expected return of a day, given its variance and the risk-free rate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from bayesvol._typing import Real
from bayesvol.engine.dynamics import Values
from bayesvol.engine.maths import sqrt
from bayesvol.spec.parameters import Parameter, lag_name, normal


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


_MU = Parameter("mu", normal(0, 0.5), guess=0.02, power=1, meaning="mean return")
_C = Parameter("c", normal(0, 0.5), guess=0.01, meaning="weight of volatility in mean")
_LAM = Parameter("lam", normal(0, 0.5), guess=0.02, meaning="price of risk")

# A family may have another form of "risk-premium".
MEANS = {
    "zero": Mean("0", (), lambda p, h: 0.0),
    "constant": Mean("mu", (_MU,), lambda p, h: p.mu),
    "risk-premium": Mean(
        "rate[t] + lam sqrt(h[t]) - h[t]/2", (_LAM,), lambda p, h: p.lam * sqrt(h), prices_risk=True
    ),
    "in-mean": Mean(
        "mu + c h[t]",
        (_MU, replace(_C, power=-1, meaning="weight of variance in mean")),
        lambda p, h: p.mu + p.c * h,
    ),
    "volatility-in-mean": Mean("mu + c sqrt(h[t])", (_MU, _C), lambda p, h: p.mu + p.c * sqrt(h)),
}
PREMIUM_ON_VARIANCE = Mean(
    "rate[t] + lam h[t] - h[t]/2",
    (replace(_LAM, power=-1),),
    lambda p, h: p.lam * h,
    prices_risk=True,
)


def autoregressive(lags: int) -> tuple[Parameter, ...]:
    """Declare the weight in the mean of each of the last returns."""
    phi = Parameter("phi", normal(0, 0.5), guess=0.0, lower=-1, upper=1)
    return tuple(
        replace(phi, name=lag_name("phi", lag), meaning=f"weight of r[t-{lag}]")
        for lag in range(1, lags + 1)
    )
