"""The features of a sample that volatility models get wrong. Days run along the last axis."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from bayesvol._typing import Array
from bayesvol.analysis.checks.finding import either

_NEAR, _FAR, _WEEK = slice(0, 10), slice(49, 100), 5
LAGS = 100


class Statistic(NamedTuple):
    """A function of the series ``group`` and any ``others``, and advice if it is low or high."""

    group: str
    name: str
    compute: Callable[..., Array]
    advice: tuple[str, str]
    others: tuple[str, ...] = ()

    def of(self, series: dict[str, Array]) -> Array:
        return self.compute(*(series[name] for name in (self.group, *self.others)))


def standard(x: Array) -> Array:
    """Give each row mean 0 and variance 1."""
    return (x - x.mean(axis=-1, keepdims=True)) / x.std(axis=-1, keepdims=True)


def skewness(x: Array) -> Array:
    """Give the third standard moment."""
    z = standard(x)
    return (z * z * z).mean(axis=-1)


def kurtosis(x: Array) -> Array:
    """Give the fourth, which is 3 for a normal law."""
    return np.square(np.square(standard(x))).mean(axis=-1)


def correlation(x: Array, y: Array) -> Array:
    """Correlate rows."""
    return (standard(x) * standard(y)).mean(axis=-1)


def autocorrelations(x: Array) -> Array:
    """Give those of lags 1 to ``LAGS``."""
    size = scipy.fft.next_fast_len(x.shape[-1] + LAGS, real=True)
    power = np.abs(scipy.fft.rfft(standard(x), size)) ** 2
    return scipy.fft.irfft(power, size)[..., 1 : LAGS + 1] / x.shape[-1]


def _leverage(size: Array, returns: Array) -> Array:
    totals = np.cumsum(size, axis=-1)
    return correlation(returns[..., :-_WEEK], totals[..., _WEEK:] - totals[..., :-_WEEK])


def _memory(form: Callable[[Array], Array], lags: slice = _NEAR) -> Callable[[Array], Array]:
    return lambda x: autocorrelations(form(x))[..., lags].mean(axis=-1)


def _root(x: Array) -> Array:
    return np.sqrt(np.abs(x))  # an affine model's paths may have a measure below zero


def chosen(measures: tuple[str, ...], days: int) -> Iterator[Statistic]:
    """List the statistics of the returns, and of each measure of variance beside them."""
    yield from _of_returns(days)
    for name in measures:
        if name != "macro":
            yield from _of_a_measure(name)
    if {"realized", "implied"} <= set(measures):
        advice = either(
            "Implied and realized variance move together [less|more] than in the model: try "
            "HEAVY's cross terms."
        )
        yield Statistic("implied", "correlation with realized", correlation, advice, ("realized",))


def _of_returns(days: int) -> Iterator[Statistic]:
    row = functools.partial(Statistic, "returns")
    wild = (
        "so the model's paths are too wild: try a stationary model, or one with a long-run "
        "component."
    )
    skew = "try errors='skew-t', or price by FHS."
    advice = either(
        "The returns are [less|more] volatile on the whole than the model's, so long horizons are "
        "mispriced: try a long-run component, or a sample without a break in level."
    )
    yield row("standard deviation", lambda r: r.std(axis=-1), advice)
    advice = either(f"The returns lean more to the [left|right] than the model's: {skew}")
    yield row("skewness", skewness, advice)
    advice = (
        f"The returns have thinner tails than the model's, {wild}",
        "The returns have fatter tails than the model's, so it has too few extreme days: try "
        "errors='t', or price by FHS.",
    )
    yield row("kurtosis", kurtosis, advice)
    advice = (
        f"The worst day is worse than the model allows: check that it is no bad tick, then {skew}",
        f"The worst day is milder than the model's, {wild}",
    )
    yield row("worst day", lambda r: r.min(axis=-1), advice)
    advice = either(
        "Large returns cluster [less|more] than in the model, so its forecasts fade at the wrong "
        "pace: try another family, such as GJR or GARCHMIDAS, or errors='t'."
    )
    yield row("autocorrelation of squares, lags 1-10", _memory(np.square), advice)
    yield row("autocorrelation of absolute values, lags 1-10", _memory(np.abs), advice)
    if days > 4 * LAGS:
        advice = either(
            "Volatility has a [shorter|longer] memory than in the model, which matters for options "
            "beyond a month: try GARCHMIDAS, or two components."
        )
        yield row("autocorrelation of absolute values, lags 50-100", _memory(np.abs, _FAR), advice)
    advice = either(
        "Falls raise the next week's volatility [more|less] than in the model, so its skew is "
        "wrong: try a model with another response to falls, among GJR, NGARCH and EGARCH."
    )
    yield row("leverage correlation", lambda r: _leverage(np.abs(r), r), advice)


def _of_a_measure(name: str) -> Iterator[Statistic]:
    row = functools.partial(Statistic, name)
    with_returns = functools.partial(Statistic, name, others=("returns",))
    subject = f"{name[0].upper()}{name[1:]} variance"
    spikes = "than the model's: try FHS paths, or a model in logs, such as HAR(transform='log')."
    together = "than in the model: try FHS paths, which keep each day's shocks together."
    advice = either(
        f"{subject} is [lower|higher] on average than the model's: try a sample without a break "
        "in level."
    )
    yield row("mean", lambda x: x.mean(axis=-1), advice)
    yield row("skewness", skewness, either(f"{subject} is [less|more] skewed {spikes}"))
    yield row("kurtosis", kurtosis, either(f"{subject} is [less|more] spiky {spikes}"))
    advice = either(f"The peak of {name} variance is [lower|higher] {spikes}")
    yield row("worst day", lambda x: x.max(axis=-1), advice)
    advice = either(
        f"{subject} is [less|more] persistent than the model's: try two components, or HAR's "
        "longer lags."
    )
    yield row("autocorrelation, lags 1-10", _memory(np.asarray), advice)
    yield row("autocorrelation of roots, lags 1-10", _memory(_root), advice)
    advice = either(
        f"Falls raise the next week's {name} variance [more|less] than in the model: try an "
        "asymmetric model, such as HEAVY('asymmetric')."
    )
    yield with_returns("leverage correlation", lambda x, r: _leverage(_root(x), r), advice)
    advice = either(f"{subject} rises [more|less] on the day of a fall {together}")
    yield with_returns("correlation with the return", correlation, advice)
    advice = either(f"{subject} moves [less|more] with the squared return {together}")
    yield with_returns(
        "correlation with the squared return", lambda x, r: correlation(x, r * r), advice
    )
