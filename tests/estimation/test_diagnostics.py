import arviz
import numpy as np
import pytest
import scipy.signal
import scipy.special
import xarray as xr
from numpy.testing import assert_allclose

from bayesvol.estimation import diagnostics, importance


def chains(count, length):
    """Antithetic, independent and sticky chains, a skewed one with ties, and one that drifts."""
    noise = np.random.default_rng(length).standard_normal((5, count, length))
    made = [
        scipy.signal.lfilter([1], [1, -rho], x)
        for rho, x in zip((-0.4, 0, 0.95), noise, strict=False)
    ]
    made += [
        np.exp(noise[3]).round(1),
        noise[4] + np.arange(count)[:, None] + np.linspace(0, 2, length),
    ]
    return xr.Dataset({name: (("chain", "draw"), x) for name, x in zip("abcde", made, strict=True)})


@pytest.mark.parametrize(("count", "length"), [(4, 1000), (2, 251), (3, 20)])
def test_r_hat_and_effective_sizes_are_those_of_arviz(count, length):
    draws = chains(count, length)
    ours = diagnostics.diagnose(draws).assign(tail=diagnostics.tail_ess(draws))
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    for column, theirs in zip(ours, (arviz.rhat(draws), arviz.ess(draws), tail), strict=True):
        assert_allclose(ours[column], [float(theirs[name]) for name in draws], rtol=1e-9)


@pytest.mark.parametrize("shape", [0.1, 0.5, 0.9])
def test_pareto_smoothing_is_that_of_arviz_and_finds_a_known_tail(shape):
    # A square, since ArviZ 0 rounds the length of the tail up and ArviZ 1 down.
    logs = shape * np.random.default_rng(0).standard_exponential(150**2)
    smoothed, k = importance.pareto_smoothed(logs)
    assert k == pytest.approx(shape, abs=3 * (1 + shape) / np.sqrt(3 * np.sqrt(len(logs))))
    if hasattr(arviz, "psislw"):
        theirs, their_k = arviz.psislw(logs.copy(), reff=1.0)
    else:
        from arviz_stats.base import array_stats

        theirs, their_k = array_stats.psislw(-logs)
    assert k == pytest.approx(float(their_k), abs=1e-6)
    assert_allclose(scipy.special.softmax(smoothed), scipy.special.softmax(theirs), rtol=1e-6)
