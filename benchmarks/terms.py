"""What long-run filters and event days add to the gradient that the sampler calls."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.signal

import bayesvol as bv
from benchmarks.common import Ratio, compared_gradients, returns

_DAYS, _HISTORY = 10_068, 1_071
_KINDS = 13


def long_run() -> Iterator[Ratio]:
    """Time MacroHV-MIDAS at the size of Dorion's sample. The values of the data do not matter."""
    y = np.resize(returns().to_numpy(), _DAYS + _HISTORY)
    shocks = 0.03 * np.random.default_rng(0).standard_normal(len(y))
    index, sample = scipy.signal.lfilter([1], [1, -0.998], shocks), (_HISTORY, None)
    midas = bv.MacroHVMIDAS().qmle(y, macro=index, sample=sample)
    plain = bv.NGARCH().qmle(y, sample=sample)
    yield compared_gradients("Gradient: MacroHV-MIDAS / NGARCH", midas, plain, most=5)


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
            yield compared_gradients(what, larger, plain, most=2)
