"""The data, the clock and the report line that the benchmarks share."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import arch.data.sp500
import numpy as np
import pandas as pd

import bayesvol as bv
from bayesvol.estimation.log_posterior import LogPosterior


@dataclass(frozen=True)
class Ratio:
    """A measured ratio, and the least or the most that it should be."""

    what: str
    value: float
    detail: str
    least: float = 0.0
    most: float = float("inf")

    @property
    def met(self) -> bool:
        return self.least <= self.value <= self.most

    def __str__(self) -> str:
        target = f">= {self.least:g}" if self.least else f"<= {self.most:g}"
        verdict = "met" if self.met else "MISSED"
        judged = f" (target {target}, {verdict})" if self.least or self.most < float("inf") else ""
        value = f"{self.value:,.{3 if self.value < 1 else 2}f}"
        return f"{self.what}: {value}{judged}\n    {self.detail}"


def returns() -> pd.Series:
    """Give the last 5,000 of the demo's returns, in percent, which suits the peers best."""
    return 100 * bv.log_returns(arch.data.sp500.load()["Adj Close"]).iloc[-5000:]


def realized() -> pd.Series:
    """Give a stand-in for those days' realized variance: Parkinson's measure, at their level."""
    y = returns()
    measure = bv.range_variance(arch.data.sp500.load(), "parkinson")[y.index]
    return measure * (y.var(ddof=0) / measure.mean())


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """Give a call's result, and the seconds that it took."""
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def best_seconds(*calls: Callable[[], object], rounds: int) -> list[float]:
    """Time each call at its best, in turns, so that a noisy machine treats all alike."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds + 1):
        for call, record in zip(calls, times, strict=True):
            record.append(timed(call)[1])
    return [min(record[1:]) for record in times]


def gradient_of(qmle: Any) -> Callable[[], object]:
    """Give the call that the sampler makes, priors and transform included."""
    target = LogPosterior(qmle._training, qmle.params.to_dict())
    z = np.full(len(target.centre), 0.3)
    assert np.isfinite(target.log_density(z)[0])
    return lambda: target.log_density(z)


def compared_gradients(what: str, larger: Any, plain: Any, most: float) -> Ratio:
    """Time the gradients of two fits to the same days."""
    ours, base = best_seconds(gradient_of(larger), gradient_of(plain), rounds=500)
    detail = f"{1e6 * ours:.0f} us against {1e6 * base:.0f} us, on {plain.nobs:,} days"
    return Ratio(what, ours / base, detail, most=most)
