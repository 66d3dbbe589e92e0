"""The simulation driver: batches, caches and origins change no number."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesvol as bv
from bayesvol.engine.future import Future
from bayesvol.engine.random_numbers import RandomNumbers
from bayesvol.engine.simulator import Simulator
from bayesvol.posterior.base import Draws
from bayesvol.posterior.simulation import Reduced, SimulationCache, SimulationRequest, simulate

GARCH = {"mu": 0.0, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
DAYS = 5


def last_day(batch):
    ends = batch.tracks[0, :, -1]
    return Reduced.mean_of(ends.reshape(len(ends), 1, -1, batch.lanes).mean(axis=3))


@pytest.fixture(scope="module")
def posterior(sp500):
    return bv.GARCH().at(GARCH, sp500[-300:])._posterior


def request_for(posterior, method="mc"):
    values = posterior.point.values.repeat(5, axis=0)
    values[:, posterior.dynamics.layout.values.index("beta")] = np.linspace(0.8, 0.9, 5)
    return SimulationRequest(
        draws=Draws.points(values),
        rows=np.array([100, 299]),
        days=DAYS,
        paths=8192,
        tracks=["variance"],
        method=method,
        seed=3,
    )


def test_each_draw_and_origin_has_its_closed_form_mean(posterior):
    request = request_for(posterior)
    found = simulate(posterior, request, last_day)
    persistence = GARCH["alpha"] + np.linspace(0.8, 0.9, 5)[:, None]
    level = GARCH["omega"] / (1 - persistence)
    first = posterior.variances(request.draws.values, request.rows)
    exact = level + persistence ** (DAYS - 1) * (first - level)
    assert_allclose(found.values, exact, rtol=0.015)
    assert (abs(found.values - exact).mean(axis=0) < 4 * found.mc_error).all()


@pytest.mark.parametrize("method", ["mc", "fhs"])
def test_batches_and_a_cache_change_no_number(posterior, method):
    request, cache = request_for(posterior, method), SimulationCache()
    whole = simulate(posterior, request, last_day)
    for changes in ({"batch_size": 2}, {"cache": cache}, {"cache": cache}):
        again = simulate(posterior, replace(request, **changes), last_day)
        assert_array_equal(again.values, whole.values)
        assert_allclose(again.blocks, whole.blocks, rtol=1e-13)
    assert len(cache) == 1
    other = simulate(posterior, replace(request, seed=4, cache=cache), last_day)
    assert (other.values != whole.values).all()


def test_the_capped_share_counts_every_draw_and_origin(posterior):
    request = replace(request_for(posterior), days=1)
    first = posterior.variances(request.draws.values, request.rows)
    cap = np.sort(first, axis=None)[6:8].mean()
    found = simulate(posterior, replace(request, limits=(0.0, cap)), last_day)
    assert found.capped_share == pytest.approx(0.3)
    assert_allclose(found.values, np.minimum(first, cap))


@pytest.mark.parametrize("shared", [True, False])
def test_a_seed_may_be_a_whole_float_where_each_draw_reweights_its_residuals(posterior, shared):
    request = request_for(posterior, "fhs")
    request = replace(request, draws=request.draws.spread(1, 2), rows=request.rows[:1], paths=64)
    found, again = (
        simulate(posterior, replace(request, seed=seed, shared=shared), last_day)
        for seed in (3, 3.0)
    )
    assert_array_equal(found.values, again.values)


@pytest.mark.parametrize("nu", [2.5, 50, 1000])
def test_t_shocks_are_baileys_for_small_and_large_radii(nu):
    given = bv.GJR(errors="t").at(GARCH | {"gamma": 0.0, "nu": nu}, variance=1e-4)._posterior
    noise = RandomNumbers(0, days=1, paths=4096, width=2)
    simulator = Simulator(given.dynamics, "physical", noise, Future(np.zeros((1, 1))), (0.0, 1.0))
    found = simulator.run(given.point.values, np.array([[1e-4]]), np.array([1]), ["log_growth"])
    x, y = noise.numbers(noise.slabs[0])[:, 0].swapaxes(0, 1).reshape(2, -1)
    square = x**2 + y**2
    shocks = x * np.sqrt((nu - 2) * np.expm1(square / nu) / square)
    assert_allclose(found.tracks.ravel(), shocks / 100, rtol=1e-13)
