"""The price of risk from the VIX, and the sources of the premium."""

import arch.data.vix
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import statsmodels.api as sm
from examples import HESTON_NANDI, NGARCH, needed_data
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.estimation.dependence import lasting_covariance

VIX = arch.data.vix.load()


def lasting(size, rng, echo=0.9):
    return scipy.signal.lfilter([np.sqrt(1 - echo**2)], [1, -echo], rng.normal(size=size))


@pytest.fixture(scope="module")
def historical(sp500):
    return bv.NGARCH().at(NGARCH | {"lam": 0.02}, sp500)


@pytest.fixture(scope="module")
def calibrated(historical):
    return historical.calibrate(
        vix=VIX, premium="constant", dates=("2014", "2017"), paths=8192, draws=200
    )


@pytest.mark.parametrize(
    ("family", "given", "truth"),
    [
        (bv.NGARCH, NGARCH, {"lam": 0.25}),
        (bv.HestonNandi, HESTON_NANDI, {"variance_ratio": 1.3}),
    ],
    ids=["linear", "variance"],
)
def test_a_models_own_vix_gives_back_its_price_of_risk(sp500, family, given, truth):
    vix = family().at(given | truth, sp500).model_vix(dates="all").summary()["mean"]
    kernel = "linear" if "lam" in truth else "variance"
    found = (
        family()
        .at(given, sp500)
        .calibrate(vix=100 * vix, premium="constant", definition="vix", kernel=kernel)
    )
    assert found.params.to_dict() == pytest.approx(truth, rel=0.01)
    assert found.rmse < 3e-4


def test_the_errors_allow_for_autocorrelation():
    """Against the spread of the estimate itself, at the weekly autocorrelation of real errors."""
    rng = np.random.default_rng(0)
    slopes = np.exp(0.4 * lasting(900, rng, 0.95))[:, None]
    errors = slopes[:, 0] * lasting((300, 900), rng)
    estimates = errors @ slopes[:, 0] / (slopes**2).sum()
    found = [
        lasting_covariance(slopes, x - b * slopes[:, 0])[0, 0] ** 0.5
        for x, b in zip(errors, estimates, strict=True)
    ]
    assert 0.83 < np.mean(np.abs(estimates) < 1.645 * np.array(found)) < 0.95
    assert np.mean(found) > 3 * errors.std() / np.linalg.norm(slopes)


def test_the_posterior_has_the_robust_width_and_says_what_it_is(calibrated):
    row = calibrated.summary().loc["lam"]
    assert row["sd"] == pytest.approx(row["qmle_se"], rel=0.2)
    assert abs(row["mean"] - row["qmle"]) < row["sd"] / 3
    assert "autocorrelation" in calibrated.approximation
    band = calibrated.model_vix(draws=20).summary()
    assert (band["lower"] < band["upper"]).all()
    assert_allclose(band["market"], VIX["vix"].reindex(band.index) / 100)


def test_days_left_out_validate_it(calibrated, historical):
    table = calibrated.vix_errors()
    days = historical._posterior.index.intersection(VIX.dropna().index)
    is_fitted = (days.day_of_week == 2) & (days.year < 2018)
    assert (table["dates"].iloc[0], table["dates"].sum()) == (is_fitted.sum(), len(days))
    assert table["rmse"].iloc[0] == pytest.approx(calibrated.rmse, rel=1e-3)
    before = historical.model_vix(
        dates=list(days[is_fitted]), definition="horizon", vix=VIX
    ).summary()
    assert table["bias_before"].iloc[0] == pytest.approx(
        (before["mean"] - before["market"]).mean(), abs=3e-4
    )


def test_the_regression_is_least_squares_on_the_components(sp500):
    qmle = bv.MacroHVMIDAS(fixed={"lam": 0.2}, lags=252).qmle(sp500, **needed_data(bv.MacroHVMIDAS))
    recession = pd.Series([0, 1, 1, 0], pd.date_range("2007-10", periods=4, freq="3MS"))
    how = {"dates": ("2007-10", "2008-08"), "paths": 512}
    found = qmle.premium_regression(recession=recession, lags=10, **how)
    premium = qmle.volatility_premium(**how).summary()["mean"]
    parts = qmle.components().summary()["mean"].unstack(0).shift(-1).loc[premium.index]
    design = parts[["short-run", "hv", "macro"]].assign(
        recession=recession.reindex(premium.index, method="ffill")
    )
    design["short-run"] /= design["short-run"].std(ddof=0)
    expected = sm.OLS(premium, sm.add_constant(design - design.mean())).fit(
        cov_type="HAC", cov_kwds={"maxlags": 10}
    )
    table = found.summary()
    assert list(table.index) == ["mean", "short-run", "hv", "macro", "recession"]
    assert_allclose(
        table[["mean", "newey_west_se"]], np.c_[expected.params, expected.bse], rtol=1e-6
    )
    assert found.r_squared == pytest.approx(expected.rsquared)


def test_it_is_saved_whole(calibrated, tmp_path):
    calibrated.save(tmp_path / "vix.nc")
    loaded = bv.load(tmp_path / "vix.nc")
    for verb in (
        lambda x: x,
        lambda x: x.model_vix(draws=4),
        lambda x: x.premium_regression(draws=4),
    ):
        pd.testing.assert_frame_equal(
            verb(loaded).summary(), verb(calibrated).summary(), check_exact=True
        )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"vix": VIX.to_numpy()}, "one value a day, with dates"),
        ({"vix": VIX**2}, "times the model's volatility"),
        ({"vix": VIX - 15}, "not positive on"),
        ({"vix": VIX["2018-10":]}, "share 1[23] dates"),
        ({"vix": VIX, "loss": "vega"}, "the VIX has no use for loss="),
        ({"vix": VIX, "joint": True}, "takes the VIX alone"),
        ({"vix": VIX, "kernel": "variance", "free": "lam"}, "not both"),
    ],
)
def test_bad_requests_name_their_cure(historical, settings, message):
    with pytest.raises(bv.InputError, match=message):
        historical.calibrate(premium="constant", **settings)


def test_the_price_of_risk_stays_out_of_the_physical_mean(sp500):
    fit = bv.HestonNandi().qmle(sp500, rate=0.02)
    calibrated = fit.calibrate(vix=arch.data.vix.load()["vix"] * 1.4, premium="constant", draws=4)
    assert calibrated.params["lam"] > 3 * fit.params["lam"]
    expected = fit.simulate(21, paths=200, seed=1)
    assert calibrated.qmle.simulate(21, paths=200, seed=1).equals(expected)
    terms = {"spot": 100, "days": 21, "levels": [95, 105], "paths": 4096}
    found, own = (
        x.state_prices(**terms).summary().loc["probability", "qmle"] for x in (calibrated, fit)
    )
    assert_allclose(found, own)
