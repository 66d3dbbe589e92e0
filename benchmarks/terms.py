"""What long-run filters and event days add to the gradient that the sampler calls."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.signal

import bayesvol as bv
from bayesvol.estimation.target import Target
from benchmarks.common import Ratio, best_seconds, returns

_DAYS, _HISTORY = 10_068, 1_071
_KINDS = 13


def _gradient(qmle: Any) -> Callable[[], object]:
    target = Target(qmle._training, qmle.params.to_dict())
    z = np.full(len(target.centre), 0.3)
    assert np.isfinite(target.log_density(z)[0])
    return lambda: target.log_density(z)


def _compared(what: str, larger: Any, plain: Any, most: float) -> Ratio:
    ours, base = best_seconds(_gradient(larger), _gradient(plain), rounds=500)
    detail = f"{1e6 * ours:.0f} us against {1e6 * base:.0f} us, on {plain.nobs:,} days"
    return Ratio(what, ours / base, detail, most=most)


def long_run() -> Iterator[Ratio]:
    """Time MacroHV-MIDAS at the size of Dorion's sample. The values of the data do not matter."""
    y = np.resize(returns().to_numpy(), _DAYS + _HISTORY)
    shocks = 0.03 * np.random.default_rng(0).standard_normal(len(y))
    index, sample = scipy.signal.lfilter([1], [1, -0.998], shocks), (_HISTORY, None)
    midas = bv.MacroHVMIDAS().qmle(y, macro=index, sample=sample)
    plain = bv.NGARCH().qmle(y, sample=sample)
    yield _compared("Gradient: MacroHV-MIDAS / NGARCH", midas, plain, most=5)


def events() -> Iterator[Ratio]:
    """Time 13 kinds of monthly event, with three indicators each.

    Their days are drawn at random, which gives more distinct patterns than real schedules do.
    """
    y, rng = returns(), np.random.default_rng(0)
    dates = {f"kind{i}": pd.Index(rng.choice(y.index, len(y) // 21)) for i in range(_KINDS)}
    for family in (bv.NGARCH, bv.GJR, bv.GARCH):
        plain = family().qmle(y)
        for effect in ("multiplicative", "additive"):
            larger = family().qmle(y, events=bv.Events(dates, effect=effect))
            what = f"Gradient: {family.__name__} with 39 {effect} indicators / without"
            yield _compared(what, larger, plain, most=2)
