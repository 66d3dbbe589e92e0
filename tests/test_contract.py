"""What every registered model promises. A new model gets these tests by registering."""

import dataclasses

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesvol as bv
from bayesvol.engine import graph, recursion
from bayesvol.engine.noise import Noise
from bayesvol.engine.simulator import Simulator
from bayesvol.models.registry import MODELS

VARIANTS = {
    "default": {},
    "premium-t": {"mean": "risk-premium", "errors": "t", "start": "long-run"},
    "zero-presample": {"mean": "zero", "start": "presample"},
}
PUTS = {"spot": 100, "strike": [92, 100], "days": 21, "kind": "put", "rate": 0.03}


@pytest.fixture(scope="module", params=MODELS)
def family(request):
    return MODELS[request.param]


@pytest.fixture(scope="module", params=VARIANTS)
def qmle(request, family, sp500):
    return family(**VARIANTS[request.param]).qmle(sp500, rate=0.02)


def arrays(qmle):
    return qmle._basis.dynamics, qmle._basis.point.values[0], qmle._training.data


def test_qmle_converges(qmle):
    assert qmle.converged
    assert np.isfinite(qmle.summary()).all(axis=None)


def test_fast_path_equals_scan(qmle):
    dynamics, values, data = arrays(qmle)
    count, data = len(dynamics.layout.parameters), data[:, :300].copy()
    symbol, results = pt.dvector(), {}
    for backend in graph.BACKENDS:
        total = graph.log_densities(dynamics, symbol, data, backend).sum()
        outputs = [total, pytensor.grad(total, symbol)[:count] * symbol[:count]]
        results[backend] = pytensor.function([symbol], outputs, mode="FAST_COMPILE")(values)
    total, gradient = recursion.likelihood_module(dynamics).log_likelihood(values, data)
    for found in (results["fast"], (total, (gradient * values)[:count])):
        assert_allclose(found[0], results["scan"][0], rtol=1e-12)
        assert_allclose(found[1], results["scan"][1], rtol=1e-8, atol=1e-9)


def test_no_look_ahead(qmle):
    dynamics, values, data = arrays(qmle)
    changed = data.copy()
    changed[:, 1000:] *= -3
    before, after = (recursion.filter_states(dynamics, values, one) for one in (data, changed))
    assert_array_equal(after[:, :1001], before[:, :1001])
    assert (after[:, 1001] != before[:, 1001]).any()


def test_replaying_the_residuals_gives_back_the_data(qmle):
    dynamics, values, data = arrays(qmle)
    layout, days = dynamics.layout, data.shape[1]
    states = recursion.filter_states(dynamics, values, data)
    noise = Noise(0, days=days, paths=1, pool_size=days, paired=False)
    noise.numbers = lambda slab: np.arange(days, dtype=np.uint32).reshape(1, days, 1, 1)
    simulator = Simulator(dynamics, "physical", noise, data[len(layout.observables) :], (0.0, 1.0))
    pools = np.array([recursion.residuals(dynamics, values, data)])
    tracks = layout.states + layout.observables
    paths = simulator.run(values[None], states[None, :, 0], np.arange(days) + 1, tracks, pools)
    expected = np.vstack([states[:, 1:], data[: len(layout.observables)]])
    assert_allclose(paths.tracks[:, 0, :, 0], expected, rtol=1e-8, atol=1e-14)


def test_percent_and_decimal_agree(qmle, sp500):
    percent = qmle.model.qmle(100 * sp500, rate=0.02)
    assert (qmle.units, percent.units) == ("decimal", "percent")
    assert percent.loglik == pytest.approx(qmle.loglik - len(sp500) * np.log(100), abs=1e-6)
    factors = [100.0**parameter.power for parameter in qmle.model._spec.parameters]
    assert_allclose(percent.params, qmle.params * factors, rtol=1e-5)
    assert_allclose(percent.std_errors(), qmle.std_errors() * factors, rtol=1e-3)
    for verb in (
        lambda one: one.price(**PUTS),
        lambda one: one.price(**PUTS, paths=4096, method="fhs", measure="duan"),
        lambda one: one.volatility_premium(21, measure="duan", paths=4096),
        lambda one: one.forecast(10),
        lambda one: one.volatility(),
    ):
        assert_allclose(verb(percent).draws, verb(qmle).draws, rtol=1e-5)


def test_percent_and_decimal_posteriors_agree(family, default_fit, sp500):
    decimal = default_fit(family)
    percent = family().fit(100 * sp500, rate=0.02, seed=1, progressbar=False)
    first, second = (one.price(**PUTS, draws=1000).summary() for one in (decimal, percent))
    # Rounding may send the chains apart. Thinned to 1,000, the draws are independent.
    assert (abs(first["mean"] - second["mean"]) < 4 * first["sd"] * np.sqrt(2 / 1000)).all()
    assert_allclose(first["sd"], second["sd"], rtol=0.13)


def test_simulate_then_fit_recovers_the_parameters(qmle):
    returns = qmle.simulate(20_000, paths=1, seed=0)["returns"][0].to_numpy()
    refit = qmle.model.qmle(returns, rate=0.02)
    assert refit.converged
    assert (abs(refit.params - qmle.params) < 4 * refit.std_errors()).all()
    # Twice the likelihood ratio is at most chi-squared with six degrees of freedom.
    assert 0 <= 2 * (refit.loglik - qmle.model.at(qmle.params, returns, rate=0.02).loglik) < 28


@pytest.mark.parametrize("measure", ["duan", "unshifted"])
def test_discounted_prices_are_martingales(family, sp500, measure):
    qmle = family(mean="risk-premium").qmle(sp500, rate=0.05)
    model = qmle.model.at(qmle.params.to_dict() | {"lam": 5 * qmle.params["lam"]}, sp500, rate=0.05)
    returns = model.simulate(42, paths=200_000, measure=measure, seed=0)["returns"]
    discounted = np.exp(returns.sum("horizon").to_numpy() - 0.05 * 42 / 252)
    assert abs(discounted.mean() - 1) < 4 * discounted.std() / np.sqrt(len(discounted))


def test_exact_forecasts_agree_with_simulation(family, sp500):
    qmle = family().qmle(sp500)
    variance = qmle.simulate(21, paths=100_000, seed=0)["volatility"].to_numpy()[:, 1:] ** 2
    exact = qmle.forecast(21).summary()["mean"].to_numpy()[1:] ** 2
    assert (abs(variance.mean(0) - exact) < 4 * variance.std(0) / np.sqrt(len(variance))).all()


def test_save_and_load(family, default_fit, tmp_path):
    fit = default_fit(family)
    fit.save(tmp_path / "fit.nc")
    loaded = bv.load(tmp_path / "fit.nc")
    assert (repr(loaded), repr(loaded.model)) == (repr(fit), repr(fit.model))
    assert dataclasses.asdict(loaded._settings) == dataclasses.asdict(fit._settings)
    for verb in (
        lambda one: one,
        lambda one: one.qmle,
        lambda one: one.price(**PUTS, method="fhs", draws=8, paths=4096),
        lambda one: one.volatility(draws=8),
    ):
        pd.testing.assert_frame_equal(verb(loaded).summary(), verb(fit).summary(), check_exact=True)
