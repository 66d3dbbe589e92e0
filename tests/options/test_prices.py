import numpy as np
import pandas as pd
import pytest
import scipy.stats
from examples import GARCH, GJR, HESTON_NANDI, NGARCH, long
from numpy.testing import assert_allclose, assert_array_equal

import bayesvol as bv
from bayesvol.posterior.simulation import make_pool, residual_pools
from bayesvol.pricing import payoffs

TERMS = {"spot": 100, "strike": [90, 100, 106], "days": 21}


def test_every_draw_is_priced_as_its_own_parameters_would_be(default_fit, sp500):
    fit = default_fit(bv.HestonNandi)
    prices = fit.price(**TERMS, kind="put")
    table = prices.summary()
    assert (prices.method, prices.measure) == ("fourier", "duan")
    assert prices.draws.sizes == {"chain": 4, "draw": 1000, "option": 3}
    assert (
        " ".join(table)
        == "kind strike days forward rate mean sd lower upper qmle mc_error implied_vol"
    )
    draw = {name: float(fit.idata["posterior"][name][2, 777]) for name in fit.summary().index}
    alone = fit.model.at(draw, sp500, rate=0.02).price(**TERMS, kind="put")
    assert_allclose(prices.draws.sel(chain=2, draw=777), alone.summary()["mean"], atol=1e-6)
    assert_array_equal(table["qmle"], fit.qmle.price(**TERMS, kind="put").summary()["mean"])
    assert_allclose(
        prices.summary(prob=0.5)["lower"], prices.draws.quantile(0.25, ("chain", "draw"))
    )
    implied = bv.implied_volatility(table["mean"], **TERMS, kind="put", rate=0.02)
    assert_allclose(table["implied_vol"], implied)


def test_common_random_numbers_keep_simulation_noise_out_of_the_band(default_fit):
    fit = default_fit(bv.HestonNandi)
    exact, simulated = (fit.price(**TERMS, method=one, draws=200) for one in ("fourier", "mc"))
    error = simulated.summary()["mc_error"]
    gap = (simulated.draws - exact.draws).std(("chain", "draw"))
    assert (gap < 0.05 * exact.summary()["sd"]).all()
    assert (abs(simulated.summary()["mean"] - exact.summary()["mean"]) < 4 * error).all()


@pytest.mark.parametrize("method", [long("mc"), "fhs"])
def test_the_reported_error_is_the_spread_over_seeds(sp500, method):
    model = bv.GJR().at(GJR, sp500)
    tables = [model.price(**TERMS, method=method, paths=8192, seed=i).summary() for i in range(150)]
    spread = np.std([table["mean"] for table in tables], axis=0, ddof=1)
    reported = np.sqrt(np.mean([table["mc_error"] ** 2 for table in tables], axis=0))
    assert_allclose(reported, spread, rtol=4 / np.sqrt(2 * 150))


def test_a_posteriors_error_is_the_spread_over_seeds_and_small_beside_its_band(default_fit):
    settings = {"method": "mc", "draws": 8, "paths": 4096, "days": 5, "strike": [97, 100]}
    fit = default_fit(bv.HestonNandi)
    tables = [fit.price(spot=100, **settings, seed=i).summary() for i in range(100)]
    spread = np.std([table["mean"] for table in tables], axis=0, ddof=1)
    reported = np.sqrt(np.mean([table["mc_error"] ** 2 for table in tables], axis=0))
    assert_allclose(reported, spread, rtol=4 / np.sqrt(2 * 100))
    for method in ("mc", "fhs"):
        table = fit.price(**TERMS, method=method, draws=100).summary()
        assert (table["mc_error"] < table["sd"] / 4).all()


def test_the_martingale_correction_removes_a_drift_in_the_paths():
    log_growth = 0.1 * np.random.default_rng(0).standard_normal((1, 200 * 512)) + 0.3
    blocks = payoffs.time_values(log_growth, np.log([0.9, 1.1]))[0]
    exact = bv.black_scholes(
        volatility=0.1, spot=1, strike=[0.9, 1.1], kind=["put", "call"], days=252
    )
    assert (abs(blocks.mean(axis=1) - exact) < 4 * payoffs.standard_error(blocks)).all()


def test_each_draw_resamples_its_own_residuals(default_fit, sp500):
    fit = default_fit(bv.GJR)
    draw = {name: float(fit.idata["posterior"][name][0, 5]) for name in fit.summary().index}
    own = fit.model.at(draw, sp500).residuals().to_numpy()
    (pool,) = residual_pools(fit._posterior, fit._posterior.sampled, [5], seed=0)[0]
    rng = np.random.default_rng([0, 0, 5, 1])
    assert_allclose(pool, scipy.stats.zscore(make_pool(own[None], rng)[0]), rtol=1e-9)


def test_a_fourier_integral_that_does_not_exist_gives_way_to_simulation():
    p = HESTON_NANDI | {"omega": -3.5e-6}
    model, terms = bv.HestonNandi(positive=False).at(p, variance=1e-5), TERMS | {"days": 63}
    with pytest.warns(bv.BayesvolWarning, match="These prices are simulated"):
        assert model.price(**terms).method == "mc"
    with pytest.raises(bv.InputError, match=r"does not converge.*method='mc'"):
        model.price(**terms, method="fourier")


def test_results_do_not_depend_on_threads_thinning_or_other_options(default_fit, monkeypatch):
    fit, settings = default_fit(bv.GJR), {"method": "fhs", "paths": 8192}
    monkeypatch.setenv("BAYESVOL_THREADS", "3")
    many = fit.price(**TERMS | {"days": [[21], [40]]}, draws=80, **settings).draws
    monkeypatch.setenv("BAYESVOL_THREADS", "1")
    few = fit.price(**TERMS, draws=20, **settings).draws
    assert_allclose(few, many.sel(draw=few["draw"], option=[0, 1, 2]), rtol=1e-12)


@pytest.mark.parametrize("method", ["fourier", "mc", "fhs"])
def test_prices_admit_no_arbitrage(sp500, method):
    strikes = np.append(1e-6, np.arange(70.0, 131.0, 2))
    terms = {"spot": 100, "strike": strikes, "days": 42, "rate": 0.05, "dividend_yield": 0.02}
    model = bv.HestonNandi().at(HESTON_NANDI, sp500)
    table = model.price(**terms, kind=[["call"], ["put"]], method=method).summary()
    calls, puts = table["mean"].to_numpy().reshape(2, -1)
    assert_allclose(calls - puts, 100 * np.exp(-0.02 / 6) - strikes * np.exp(-0.05 / 6), atol=1e-10)
    # Puts are priced below the forward and calls above: a kink would show there.
    slopes = np.diff(calls) / np.diff(strikes)
    assert (slopes <= 1e-7).all()
    assert (np.diff(slopes) >= -1e-7).all()


def test_a_forward_stands_for_spot_rate_and_dividends():
    model, terms = bv.NGARCH().at(NGARCH, variance=1e-4), {"strike": 97, "days": 126, "rate": 0.04}
    by_spot = model.price(spot=100, dividend_yield=0.01, **terms)
    by_forward = model.price(forward=100 * np.exp(0.03 / 2), **terms)
    assert_allclose(by_spot.draws, by_forward.draws, rtol=1e-12)


def test_the_measure_follows_the_mean_and_can_be_overridden():
    terms = {"spot": 100, "strike": 100, "days": 126, "paths": 40_000}
    premium = bv.NGARCH().at(NGARCH, variance=1e-4)
    no_price_of_risk = bv.NGARCH().at(NGARCH | {"lam": 0}, variance=1e-4)
    absorbed = bv.NGARCH().at(NGARCH | {"lam": 0, "gamma": 0.8}, variance=1e-4)
    assert_allclose(premium.price(**terms).draws, absorbed.price(**terms).draws, rtol=1e-9)
    unshifted = premium.price(**terms, measure="unshifted")
    assert_allclose(unshifted.draws, no_price_of_risk.price(**terms).draws, rtol=1e-9)
    assert bv.GJR().at(GJR, variance=1e-4).price(**terms).measure == "unshifted"
    assert "unshifted shocks" in repr(unshifted)


def test_duans_shift_of_a_constant_mean_sees_each_options_own_rate():
    model = bv.GJR().at(GJR, variance=1e-4)
    terms = {"forward": 100, "strike": 100, "days": 63, "measure": "duan", "paths": 4096}
    together = model.price(**terms, rate=[0.0, 0.3]).summary()["implied_vol"]
    apart = [model.price(**terms, rate=rate).summary()["implied_vol"][0] for rate in (0.0, 0.3)]
    assert_allclose(together, apart, rtol=1e-12)
    assert together[1] < together[0] - 0.005


def test_student_t_prices_by_fhs(sp500):
    qmle = bv.GJR(errors="t").qmle(sp500)
    assert qmle.price(**TERMS).method == "fhs"
    with pytest.raises(bv.InputError, match=r"moment-generating.*fhs"):
        qmle.price(**TERMS, method="mc")


def test_the_bootstrap_gives_a_pool_the_sampling_error_of_its_days():
    z = np.random.default_rng(0).standard_normal((1, 2000))
    standardised = bv.GARCH()._spec.dynamics.standardised
    pools = [standardised(None, make_pool(z, np.random.default_rng(seed))) for seed in range(400)]
    assert_allclose([(pool.mean(), pool.std()) for pool in pools], [(0, 1)] * 400, atol=1e-12)
    skewness = np.std([(pool**3).mean() for pool in pools])
    influence = z**3 - 3 * z
    assert skewness == pytest.approx(influence.std() / np.sqrt(2000), rel=0.15)


def test_the_bootstrap_widens_fhs_bands_where_the_parameters_do_not_matter(sp500):
    fixed = {"alpha": 0.0, "beta": 0.0, "omega": 1e-4}
    fit = bv.GARCH(fixed=fixed).fit(sp500[:500], draws=100, seed=1, progressbar=False)
    terms = {"spot": 100, "strike": 98, "days": 1, "kind": "put"}
    assert fit.price(**terms, method="mc").summary()["sd"][0] < 1e-12
    table = fit.price(**terms, method="fhs").summary()
    assert table["sd"][0] > 0.1 * table["mean"][0]


def test_asof_prices_from_that_days_state_and_rate(sp500):
    rates = pd.Series([0.01, 0.05], pd.to_datetime(["1998-01-01", "2010-01-01"]))
    model = bv.HestonNandi(start=1e-4)
    whole = model.at(HESTON_NANDI, sp500, rate=rates).price(**TERMS, asof="2008-10-12")
    until = model.at(HESTON_NANDI, sp500[:"2008-10-10"], rate=0.01).price(**TERMS)
    assert_allclose(whole.draws, until.draws, rtol=1e-12)
    assert "2008-10-10" in repr(whole)


def test_an_expiry_counts_the_exchanges_sessions(sp500):
    model = bv.HestonNandi().at(HESTON_NANDI, sp500)
    prices = model.price(
        spot=100, strike=100, asof="2018-11-16", expiry=["2018-12-21", "2018-12-22"]
    )
    assert prices.summary()["days"].tolist() == [len(sp500["2018-11-17":"2018-12-21"])] * 2
    given = bv.HestonNandi().at(HESTON_NANDI, variance=1e-4)
    terms = {"spot": 100, "strike": 100, "asof": "2024-07-01", "expiry": "2024-07-08"}
    assert given.price(**terms).summary()["days"][0] == 4
    assert given.price(**terms, calendar="XLON").summary()["days"][0] == 5


def test_explosive_paths_are_capped_counted_and_finite():
    model = bv.NGARCH().at(NGARCH | {"lam": 1.0}, variance=1e-3)
    with pytest.warns(bv.BayesvolWarning) as caught:
        prices = model.price(spot=100, strike=[80, 120], days=252, paths=8192)
    assert prices.capped_share > 0.5
    assert prices.nonstationary_share == 1
    assert np.isfinite(prices.draws).all()
    assert "met the cap of 500%" in " ".join(str(one.message) for one in caught)
    assert any("not stationary" in notice for notice in prices.notices)


def test_the_share_of_explosive_draws_equals_the_closed_form(sp500):
    fit = bv.NGARCH(fixed={"lam": 0.04}).fit(sp500, draws=250, seed=1, progressbar=False)
    p = fit.idata["posterior"]
    share = float((p["alpha"] * (1 + (p["gamma"] + 0.04) ** 2) + p["beta"] >= 1).mean())
    assert 0 < share < 1
    assert fit.price(spot=1, strike=1, days=2, paths=4096).nonstationary_share == share


def test_a_strike_that_few_paths_reach_says_so():
    with pytest.warns(bv.BayesvolWarning, match="noise is large for 1 option"):
        bv.GARCH().at(GARCH, variance=1e-4).price(spot=100, strike=[100, 108], days=5, paths=8192)


def test_a_strike_that_no_path_reaches_says_so():
    with pytest.warns(bv.BayesvolWarning, match="NaN for 1 option.*More paths"):
        table = (
            bv.GARCH().at(GARCH, variance=1e-4).price(spot=100, strike=[100, 300], days=5).summary()
        )
    assert table["implied_vol"].isna().tolist() == [False, True]
    assert table["mean"][1] == 0
