"""Emulated results against those of every draw's own paths."""

import numpy as np
import pytest
from examples import long
from numpy.testing import assert_allclose, assert_array_equal

import bayesvol as bv
from bayesvol.engine.ziggurat import mirrored_normals
from bayesvol.posterior import regression
from bayesvol.posterior.quantity import interval

pytestmark = pytest.mark.filterwarnings("ignore::bayesvol.BayesvolWarning")
PUT = {"spot": 100, "strike": 97, "days": 21, "kind": "put"}
FEW = {"draws": 300, "paths": 8192}


@pytest.fixture(scope="module")
def fit(default_fit):
    return default_fit(bv.NGARCH)


def errors(found, exact):
    """Give each item's root mean square error, over its posterior sd."""
    over = "chain", "draw"
    return (((found.draws - exact.draws) ** 2).mean(over) ** 0.5 / exact.draws.std(over)).values


def both(verb, *arguments, **keywords):
    return verb(*arguments, **keywords), verb(*arguments, **keywords, exact=True)


def test_the_regression_learns_a_smooth_function_and_owns_up_to_noise():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2000, 3))
    smooth = np.exp(0.3 * x[:, 0] + 0.05 * x[:, 1] * x[:, 2])
    truth = np.c_[smooth, smooth + 0.3 * smooth.std() * rng.standard_normal(len(x))]
    *_, last = regression.attempts(x, lambda cases: truth[cases])
    actual = ((last.values - truth)[~last.known] ** 2).mean(axis=0) ** 0.5 / truth.std(axis=0)
    assert last.fails.tolist() == [False, True]
    assert last.errors[1] == pytest.approx(actual[1], rel=0.25)
    assert actual[0] < regression.TOLERANCE
    assert_array_equal(last.values[last.known], truth[last.known])


@pytest.mark.parametrize("method", ["mc", "fhs"])
def test_emulated_prices_have_the_band_errors_and_sources_of_exact_ones(fit, method):
    terms = PUT | {"kind": ["put", "call"], "rate": 0.0}
    found, exact = both(fit.price, **terms, **FEW, method=method)
    assert 0 < found.emulator_error < 0.1
    assert exact.emulator_error == 0
    assert "Emulated from" in repr(found)
    assert "Emulated" not in repr(exact)
    assert errors(found, exact).max() < 0.1
    assert_allclose(found.draws[..., 1] - found.draws[..., 0], 3, rtol=1e-10)
    assert_allclose(found.summary()["mc_error"], exact.summary()["mc_error"], rtol=0.1)
    assert_array_equal(found.summary()["qmle"], exact.summary()["qmle"])
    assert_allclose(found.sources().summary(), exact.sources().summary(), atol=0.02)
    assert found.nonstationary_share == exact.nonstationary_share


def test_strikes_that_few_paths_reach_are_simulated_for_every_draw(fit):
    terms = PUT | {"strike": [97, 112], "kind": ["put", "call"], "days": [42, 5]}
    found, exact = both(fit.price, **terms, **FEW, method="fhs")
    assert "but for 1 item" in repr(found)
    assert 1e-6 < errors(found, exact)[0] < 0.1
    assert errors(found, exact)[1] < 1e-9


def test_a_rough_payoff_falls_back_to_the_exact_numbers(fit):
    found, exact = both(
        fit.price_payoff, lambda x: np.sin(1e4 * x[:, -1]), spot=100, days=2, paths=4096, draws=120
    )
    assert found.emulator_error == 0
    assert "Every draw was simulated" in repr(found)
    assert_array_equal(found.draws, exact.draws)
    assert_allclose(found.summary(), exact.summary(), rtol=1e-12)


def test_a_history_of_the_premium_is_emulated_on_every_date(fit):
    found, exact = both(fit.volatility_premium, 5, dates=("2007", "2009"), draws=100, paths=4096)
    assert 0 < found.emulator_error < 0.1
    assert errors(found, exact).max() < 0.1
    ours, theirs = found.summary(), exact.summary()
    assert (abs(ours["qmle"] - theirs["qmle"]) < 0.02 * theirs["sd"]).all()
    assert_allclose(ours["mc_error"], theirs["mc_error"], rtol=0.25)


@pytest.mark.parametrize(
    ("family", "verb", "terms"),
    [
        long(bv.NGARCH, "greeks", PUT | {"days": 63}),
        long(bv.NGARCH, "model_vix", FEW),
        long(bv.NGARCH, "atm_volatility", FEW | {"days": [5, 63]}),
        long(bv.EGARCH, "forecast", FEW),
        long(bv.MacroHVMIDAS, "volatility_premium", FEW),
    ],
)
def test_other_verbs_are_within_a_tenth_of_their_sd(default_fit, family, verb, terms):
    found, exact = both(getattr(default_fit(family), verb), **terms)
    assert found.emulator_error > 0
    assert errors(found, exact).max() < 0.1


def test_the_capped_share_counts_the_draws_that_were_not_simulated(fit):
    found, exact = both(fit.price, **PUT | {"days": 126}, draws=300, paths=4096)
    assert found.emulator_error > 0
    assert exact.capped_share > 1e-4
    assert found.capped_share == pytest.approx(exact.capped_share, rel=0.15)


def test_emulated_draws_do_not_depend_on_threads(fit, monkeypatch):
    found = []
    for threads in "13":
        monkeypatch.setenv("BAYESVOL_THREADS", threads)
        found.append(fit.price(**PUT, **FEW, method="fhs"))
    assert found[0].emulator_error > 0
    assert_array_equal(found[0].draws, found[1].draws)


def test_exact_is_a_switch(fit):
    with pytest.raises(bv.InputError, match="exact"):
        fit.price(**PUT, exact="yes")


def test_the_normal_numbers_are_those_of_numpy():
    found = np.empty((400, 512))
    mirrored_normals(np.random.default_rng(1), found)
    theirs = np.random.default_rng(1).standard_normal((400, 256))
    assert_allclose(found, np.hstack([theirs, -theirs]), atol=1e-13, rtol=0)
    assert theirs.max() > 3.66
    assert theirs.min() < -3.66


@pytest.mark.parametrize("draws", [1, 2, 201])
def test_intervals_are_numpys_quantiles(draws):
    x = np.random.default_rng(draws).standard_normal((draws, 3))
    assert_allclose(interval(x, 0.9), np.quantile(x, [0.05, 0.95], axis=0), rtol=1e-13)
    x[0, 1] = np.nan
    assert np.isnan(interval(x, 0.9)).all(axis=0).tolist() == [False, True, False]
