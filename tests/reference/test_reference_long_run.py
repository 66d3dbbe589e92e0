"""EGARCH, MIDAS and event days on real data, against published and separately computed values."""

import numpy as np
import pandas as pd
import pytest
from examples import long
from numpy.testing import assert_allclose

import bayesvol as bv

SAMPLE = ("1968", "2007")
# alpha, gamma, beta, m, then theta and w of each driver; the log-likelihood.
COMPUTED = {
    "hv": ([0.0626, 0.726, 0.8835, -9.753, 70.2, 2.99], 33796.10),
    "macro": ([0.0589, 0.689, 0.8991, -9.290, -1.51, 1.53], 33781.50),
    "both": ([0.0646, 0.753, 0.8723, -9.781, 69.2, 3.17, -1.54, 1.92], 33804.38),
}
PAPER_HV = {"lam": 0.0156, "alpha": 0.0624, "gamma": 0.7283, "beta": 0.8846, "m": -9.714}
PAPER_HV |= {"theta_hv": 68.234, "w_hv": 2.931}


@pytest.fixture(scope="module")
def returns(shared):
    return bv.log_returns(bv.read_series(shared("sp500_daily.csv.gz")))


@pytest.fixture(scope="module")
def data(shared):
    rate = bv.read_series(shared("tbill_3m_daily.csv")) / 100
    return {"rate": rate, "macro": bv.read_series(shared("ads_daily.csv"), "ads"), "sample": SAMPLE}


def test_egarch_on_dem_gbp(shared):
    returns = pd.read_csv(shared("benchmark_dem_gbp.csv"))["return_pct"]
    published = [-0.011679, -0.126339, 0.333056, -0.038458, 0.912654]
    assert_allclose(bv.EGARCH().qmle(returns).params, published, atol=1e-3)


@pytest.mark.parametrize("drivers", COMPUTED)
def test_dorions_midas_models(returns, data, drivers):
    data = {key: value for key, value in data.items() if (key, drivers) != ("macro", "hv")}
    model, (params, loglik) = bv.MacroHVMIDAS(drivers=drivers), COMPUTED[drivers]
    qmle = model.qmle(returns, **data)
    assert (qmle.nobs, qmle.converged) == (10_068, True)
    assert qmle.loglik == pytest.approx(loglik, abs=1)
    assert_allclose(qmle.params.drop("lam"), params, rtol=4e-3)
    # The reference gives each return the rate of its own day, where we take the day before's.
    same_day = data["rate"].reindex(returns.index, method="ffill").fillna(0).to_numpy()
    assert model.qmle(returns, **data | {"rate": same_day}).loglik == pytest.approx(
        loglik, abs=0.01
    )


@pytest.mark.long
def test_dorions_sources_of_the_premium(returns, data, shared):
    qmle = bv.MacroHVMIDAS().qmle(returns, **data)
    found = qmle.calibrate(vix=bv.read_series(shared("vix_daily.csv")), premium="constant")
    assert abs(found.params["lam"] - 0.199) < 2 * found.summary().loc["lam", "qmle_se"]
    terms = found.premium_regression(sources=["short-run", "long-run"]).summary()["qmle"]
    # His Table 7 starts 18 months before this VIX does, and has an earlier vintage of the index.
    assert_allclose(terms, [0.0310, 0.0098, 0.19], rtol=0.15)


@pytest.mark.long
def test_the_macro_hv_posterior_samples_cleanly_at_default_settings(returns, data):
    fit = bv.MacroHVMIDAS().fit(returns, **data, seed=1, progressbar=False)
    assert fit.summary()["r_hat"].max() < 1.01
    assert not fit.idata["sample_stats"]["diverging"].any()
    index = fit.macro_index  # as in the paper, both persistences sit on their bounds
    assert_allclose([index["phi_x"], index["alpha_x"] + index["beta_x"]], 1, atol=1e-3)


def test_dorions_volatility_of_variance_and_leverage(returns, data):
    model = bv.MacroHVMIDAS(drivers="hv").at(PAPER_HV, returns, rate=data["rate"], sample=SAMPLE)
    assert_allclose(model.persistence().draws, 0.9801, atol=5e-5)
    assert_allclose(model.leverage_correlation().draws, -0.7175, atol=5e-5)
    # The formula under Table 3. The table's own 1.786e-4 needs a mean variance 8% below the data's.
    h = model.volatility().summary()["mean"].to_numpy()[1:] ** 2 / 252
    expected = np.sqrt(252 * 0.0624**2 * (2 + 4 * 0.7283**2) * h**2)
    assert_allclose(np.ravel(model.volatility_of_variance(dates="all").draws)[:-1], expected, 2e-3)


@pytest.mark.parametrize("lam", [long(0.015), 0.19])
def test_as_many_paths_explode_from_the_crisis_as_in_a_plain_simulation(returns, lam):
    p, past, count = pd.Series(PAPER_HV | {"lam": lam}), returns[:"2008-11-20"], 8192
    model = bv.MacroHVMIDAS(drivers="hv").at(p, past, sample=("1968", None))
    with pytest.warns(bv.BayesvolWarning, match="met the cap.*tau='forecast'"):
        prices = model.price(spot=1, strike=1, days=252, paths=count)
    weights = (1 - np.arange(1, 1009) / 1009) ** (p.w_hv - 1)
    kernel = np.convolve(weights / weights.sum(), np.ones(63))
    known, squares = past.to_numpy()[::-1][: len(kernel)] ** 2, np.zeros((252, count))
    first = model.forecast(1).summary()["mean"].item() ** 2 / 252
    g, exploded = first / np.exp(p.m + p.theta_hv * kernel @ known), np.zeros(count, bool)
    for t, z in enumerate(np.random.default_rng(0).standard_normal((252, count))):
        hv = kernel[t:] @ known[: len(kernel) - t] + kernel[:t][::-1] @ squares[:t]
        h = np.minimum(np.exp(p.m + p.theta_hv * hv) * g, 5**2 / 252)
        exploded |= h == 5**2 / 252
        squares[t] = (np.sqrt(h) * z - h / 2) ** 2
        g = (
            1
            + (p.alpha * (z - lam - p.gamma) ** 2 + p.beta) * g
            - p.alpha * (1 + p.gamma**2)
            - p.beta
        )
    share = exploded.mean()
    assert abs(prices.capped_share - share) < 4 * np.sqrt(2 * share * (1 - share) / count)
    assert np.isfinite(prices.summary()["mean"]).all()


def test_gjr_midas_on_weekly_financial_conditions(shared):
    table = pd.read_csv(
        shared("mfgarch.csv.gz"), index_col="date", parse_dates=["date", "year_week"]
    )
    model = bv.GARCHMIDAS(short_run="gjr", lags=52)
    qmle = model.qmle(table["return"], macro=table.set_index("year_week")["nfci"])
    assert qmle.nobs == 11_685
    # The reference's likelihood is that of a g which starts at the variance of the returns.
    tau = (100 * qmle.components().summary().loc["long-run", "mean"].iloc[0]) ** 2 / 252
    theirs = bv.GARCHMIDAS(short_run="gjr", lags=52, start=tau * table["return"].var())
    loglik = theirs.at(qmle.params, table["return"], macro=table["nfci"]).loglik
    assert (loglik, qmle.loglik > loglik) == (pytest.approx(-15102.8, abs=0.05), True)
    computed = [0.0293, 0.0169, 0.1146, 0.9019, -0.103, 0.251, 2.89]
    assert (abs(qmle.params - computed) < 0.03 * qmle.std_errors()).all()
    assert model.qmle(table["return"], macro=table["nfci"]).loglik == pytest.approx(qmle.loglik)


def test_fed_meetings_and_payrolls_raise_volatility_and_option_prices(shared, returns):
    meetings = pd.read_csv(shared("fomc_dates.csv")).query("scheduled == 1")
    events = {"fomc": meetings, "payrolls": pd.read_csv(shared("payroll_release_dates.csv"))}
    run = {"draws": 300, "chains": 2, "seed": 1, "progressbar": False}
    fit = bv.GJR().fit(returns, events=events, sample=("1994", "2025"), **run)
    assert (fit.summary().loc[["delta_fomc", "delta_payrolls"], "lower"] > 0).all()
    terms = {"spot": 100, "strike": 100, "asof": "2025-12-08", "expiry": "2025-12-12", "draws": 200}
    spanning, calm = fit.price(**terms), fit.price(**terms, events={"fomc": []})
    assert np.mean(spanning.draws > calm.draws) > 0.99
