"""The sandwich-adjusted posterior, its coverage, and where a quantity's uncertainty comes from."""

import numpy as np
import pytest
import scipy.stats
import simulation_studies as studies
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.posterior.base import Draws
from bayesvol.posterior.simulation import make_pool
from bayesvol.posterior.uncertainty import shares

RUN = {"seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def adjusted(default_fit):
    return default_fit(bv.GARCH).adjusted(progressbar=False)


def test_the_adjusted_sds_are_the_sandwich_errors_of_arch(adjusted, default_fit, sp500):
    from arch import arch_model

    errors = arch_model(100 * sp500).fit(disp="off").std_err.to_numpy() / [100, 1e4, 1, 1]
    assert_allclose(adjusted.summary()["sd"], errors, rtol=0.08)
    assert any("too narrow" in x and "adjusted()" in x for x in default_fit(bv.GARCH).notices)
    assert "too narrow" in repr(default_fit(bv.GARCH))
    assert (adjusted.notices, adjusted.is_adjusted, adjusted.adjusted()) == ((), True, adjusted)


def test_the_width_reaches_forecasts_and_prices_and_a_saved_file(adjusted, default_fit, tmp_path):
    adjusted.save(tmp_path / "fit.nc")
    loaded = bv.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(adjusted)
    for verb in (
        lambda x: x.forecast(21),
        lambda x: x.price(spot=1, strike=1, days=21, paths=4096, draws=400),
    ):
        wide, narrow = (verb(x).summary()["sd"].iloc[-1] for x in (loaded, default_fit(bv.GARCH)))
        assert wide > 1.2 * narrow


def test_a_true_error_law_is_left_as_it_is():
    returns = studies.simulated(bv.GARCH(), studies.TRUE_GARCH, 20_000, seed=0)
    plain = bv.GARCH().fit(returns, chains=2, tune=300, **RUN)
    assert plain.notices == ()
    assert_allclose(
        plain.adjusted(progressbar=False).summary()["sd"], plain.summary()["sd"], rtol=0.12
    )


def test_an_estimate_on_a_bound_widens_away_from_it_and_says_so(default_fit):
    plain = default_fit(bv.GJR)
    adjusted = plain.adjusted(progressbar=False)
    assert plain.qmle.params["alpha"] < 1e-9 <= adjusted.idata["posterior"]["alpha"].min() + 1e-9
    assert adjusted.summary()["upper"]["alpha"] > 1.3 * plain.summary()["upper"]["alpha"]
    assert adjusted.persistence().draws.max() < 1
    assert "Toward a bound" in repr(adjusted)


def test_a_strong_prior_keeps_its_share(sp500):
    model = bv.GARCH(priors={"alpha": bv.Prior("Normal", mu=0.09, sigma=0.001)})
    alpha = model.fit(sp500, chains=2, **RUN).adjusted(progressbar=False).summary().loc["alpha"]
    assert (alpha["mean"], alpha["sd"]) == (
        pytest.approx(0.09, abs=3e-4),
        pytest.approx(0.001, rel=0.1),
    )


def test_shares_equal_shapleys_closed_forms():
    a, b, c, noise = np.random.default_rng(0).standard_normal((4, 20_000))
    b = 0.6 * a + 0.8 * b
    draws = Draws(
        np.column_stack([a, b, c, 0 * a]), np.arange(len(a)), True, ("a", "b", "c", "held")
    )
    found = shares(draws, np.column_stack([a, c + 3**0.5 * noise, c * c]))
    # A stand-in with correlation rho gets half of rho squared.
    assert_allclose(found, [[0.82, 0.18, 0, 0], [0, 0, 0.25, 0.75], [0, 0, 1, 0]], atol=0.015)
    assert list(found) == ["a", "b", "c", "other"]


def test_a_premium_owes_its_width_to_the_price_of_risk(default_fit):
    fit = default_fit(bv.HestonNandi)
    assert fit.volatility_premium(draws=400).sources().summary()["lam"].item() > 0.5
    terms = {"spot": 100, "strike": 90, "days": 21, "kind": "put", "draws": 400}
    exact, resampled = (
        fit.price(**terms, method=x).sources().summary() for x in ("fourier", "fhs")
    )
    assert exact["other"].item() < 0.02 < resampled["other"].item()


@pytest.mark.long
def test_coverage_in_short():
    found = studies.gjr_coverage(12, days=2500, paths=16_384).mean()
    assert max(found["plain"], 0.75) < found["adjusted"] < 0.99


@pytest.mark.long
def test_adjusted_intervals_of_a_gaussian_gjr_cover_student_t_data():
    print(found := studies.gjr_coverage(400))
    assert found["adjusted"].between(0.85, 0.95).all()
    assert found["plain"].drop("mu").max() < 0.85


@pytest.mark.long
@pytest.mark.parametrize("name", studies.QUASI_LIKELIHOODS)
def test_coverage_for_models_of_realized_variance(name):
    print(found := studies.measured_coverage(*studies.QUASI_LIKELIHOODS[name], 100))
    least, most = studies.binomial_band(100, len(found))
    if name in ("ARV", "GARV"):
        most = 0.99  # Some of their intervals are too wide, as docs/validation.md says.
    assert found["adjusted"].between(least, most).all()
    least, most = studies.binomial_band(100, 1)
    assert least <= found["adjusted"].mean() <= most


def test_open_tails_go_beyond_the_sample_and_hold_the_true_quantile():
    held, beyond, widths, centres = [], [], [], []
    for rng in map(np.random.default_rng, range(40)):
        z = rng.standard_t(6, (1, 2000))
        pools = np.array([make_pool(z, rng, beyond=True)[0] for _ in range(100)])
        assert (np.diff(pools) >= 0).all()
        lower, upper = np.quantile(pools[:, 1], [0.05, 0.95])
        held.append(lower < scipy.stats.t.ppf(1.5 / pools.shape[1], 6) < upper)
        widths.append(upper - lower)
        centres.append((upper + lower) / 2)
        beyond.append(pools.min() < z.min())
    assert np.mean(held) >= studies.binomial_band(40, 1)[0]
    # Chance allows all 40 to hold, so it is the width that is held from above: a 90% interval spans
    # 3.3 times the spread of its centre over samples.
    assert np.mean(widths) < 2 * 3.3 * np.std(centres)
    assert np.mean(beyond) > 0.9
