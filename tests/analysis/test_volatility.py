"""The premium, filtered volatility, forecasts and simulated paths."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from examples import GARCH, GJR, HESTON_NANDI, NGARCH, AbsoluteValueGARCH
from numpy.testing import assert_allclose

import bayesvol as bv


def test_the_vix_style_premium_equals_its_closed_form():
    def vix(gamma):
        persistence = 0.06 * (1 + gamma**2) + 0.89
        level = 2e-6 / (1 - persistence)
        return np.sqrt(252 * np.mean(level + (3e-4 - level) * persistence ** np.arange(21)))

    row = (
        bv.NGARCH()
        .at(NGARCH, variance=3e-4)
        .volatility_premium(21, definition="vix")
        .summary()
        .iloc[0]
    )
    assert abs(row["mean"] - (vix(0.8) - vix(0.7))) < 4 * row["mc_error"] < 0.02 * row["mean"]
    assert_allclose(row[["physical", "risk_neutral"]].tolist(), [vix(0.7), vix(0.8)], rtol=2e-3)


def test_dorions_premium_equals_a_quadrature_at_two_days():
    def expected(gamma):
        return scipy.stats.norm.expect(
            lambda z: np.sqrt(252 * (2e-6 + 3e-4 * (0.06 * (z - gamma) ** 2 + 0.89)))
        )

    row = bv.NGARCH().at(NGARCH, variance=3e-4).volatility_premium(2).summary().iloc[0]
    exact = expected(0.8) - expected(0.7)
    assert abs(row["mean"] - exact) < 4 * row["mc_error"] < 0.02 * exact


@pytest.mark.parametrize("method", ["mc", "fhs"])
@pytest.mark.parametrize("family", [bv.HestonNandi, bv.NGARCH])
def test_the_history_equals_each_day_on_its_own(default_fit, family, method):
    fit, dates = default_fit(family), ["2003-03-03", "2008-10-15", "2017-11-03"]
    settings = {"method": method, "draws": 8, "paths": 4096}
    history = fit.volatility_premium(21, dates="all", **settings).summary()
    assert len(history) == fit.qmle.nobs
    alone = fit.volatility_premium(21, dates=dates, **settings).summary()
    assert_allclose(fit.volatility_premium(21, asof=dates[1], **settings).summary(), alone[1:2])
    with pytest.raises(bv.InputError, match="not both"):
        fit.volatility_premium(21, asof=dates[1], dates=dates)
    # The error of interpolating is far below that of the simulation.
    point = fit.qmle.volatility_premium(21, dates=dates, **settings).summary()
    for column, own in (("mean", alone), ("qmle", point)):
        assert (abs(history.loc[dates, column] - alone[column]) < 0.3 * own["mc_error"]).all()


@pytest.mark.parametrize("definition", ["horizon", "vix"])
def test_the_premiums_error_is_the_spread_over_seeds(definition):
    model = bv.NGARCH().at(NGARCH, variance=1e-4)
    runs = [model.volatility_premium(definition=definition, paths=8192, seed=i) for i in range(150)]
    table = pd.concat(run.summary() for run in runs)
    reported = np.sqrt((table["mc_error"] ** 2).mean())
    assert reported == pytest.approx(table["mean"].std(), rel=4 / np.sqrt(2 * 150))


def test_single_paths_carry_the_uncertainty_of_the_parameters(default_fit):
    fit = default_fit(bv.GJR)
    first = [fit.simulate(1, paths=1, seed=i)["volatility"].item() for i in range(200)]
    assert np.std(first) == pytest.approx(fit.forecast(1).summary()["sd"][1], rel=0.2)


def test_without_a_price_of_risk_the_premium_is_zero_by_assumption():
    with pytest.warns(bv.BayesvolWarning, match="zero by assumption"):
        premium = bv.GJR().at(GJR, variance=1e-4).volatility_premium()
    assert (premium.draws == 0).all()


def test_volatility_is_dated_by_its_return_and_a_forecast_by_its_origin(sp500):
    model = bv.GARCH().at(GARCH, sp500)
    volatility = model.volatility().summary()["mean"]
    assert volatility.index.equals(sp500.index)
    assert volatility.iloc[0] == pytest.approx(np.sqrt(252) * sp500.std(ddof=0))
    h, shock = volatility["2008-10-13"] ** 2 / 252, sp500["2008-10-13"] - 3e-4
    assert volatility["2008-10-14"] ** 2 / 252 == pytest.approx(2e-6 + 0.08 * shock**2 + 0.9 * h)
    forecast = model.forecast(1, asof="2008-10-13").summary()
    assert forecast["mean"][1] == pytest.approx(volatility["2008-10-14"])
    assert str(forecast["origin"][1].date()) == "2008-10-13"
    assert len(model.volatility(dates=("2008", "2008")).summary()) == len(sp500["2008"])


def test_a_cumulative_forecast_averages_variance_and_tends_to_the_long_run():
    model = bv.HestonNandi().at(HESTON_NANDI, variance=5e-4)
    daily, total = (model.forecast(600, cumulative=c).summary()["mean"] for c in (False, True))
    assert total[21] == pytest.approx(np.sqrt((daily[:21] ** 2).mean()))
    with pytest.warns(bv.BayesvolWarning, match="long-run variance"):
        steady = bv.HestonNandi().at(HESTON_NANDI).forecast(2).summary()["mean"]
    long_run = np.sqrt(252 * 3.7e-6 / (1 - 0.76 - 3.6e-6 * 240**2))
    assert_allclose([daily[600], *steady], long_run, rtol=1e-7)


def test_the_path_band_holds_the_volatility_that_comes():
    table = bv.GARCH().at(GARCH, variance=1e-4).forecast(2).summary(prob=0.8)
    squares = scipy.stats.chi2(1).ppf([0.1, 0.9])
    exact = np.sqrt(252 * (2e-6 + 1e-4 * (0.08 * squares + 0.9)))
    assert_allclose(table.loc[2, ["path_lower", "path_upper"]], exact, rtol=0.01)


def test_posterior_bands_hold_the_qmle_and_lie_inside_the_path_band(default_fit):
    fit = default_fit(bv.NGARCH)
    forecast = fit.forecast(21).summary()[1:]
    order = forecast[["path_lower", "lower", "qmle", "upper", "path_upper"]]
    assert (np.diff(order) > 0).all()
    volatility = fit.volatility().summary()[100:]
    assert volatility["qmle"].between(volatility["lower"], volatility["upper"]).all()


def test_a_model_without_a_linear_recursion_is_forecast_by_simulation():
    p = {"mu": 0.0, "omega": 2e-4, "alpha": 0.1, "beta": 0.9}
    forecast = AbsoluteValueGARCH().at(p, variance=1e-4).forecast(2).summary()["mean"]
    exact = scipy.stats.norm.expect(lambda z: (2e-4 + 0.01 * (0.1 * abs(z) + 0.9)) ** 2)
    assert_allclose(forecast, np.sqrt(252 * np.array([1e-4, exact])), rtol=2e-3)


def test_student_t_shocks_have_their_law():
    p = {"omega": 1.0, "alpha": 0.0, "beta": 0.0, "nu": 4.5}
    paths = bv.GARCH(mean="zero", errors="t").at(p, variance=1.0).simulate(50, seed=0)
    law = scipy.stats.t(4.5, scale=np.sqrt(2.5 / 4.5))
    assert scipy.stats.kstest(np.ravel(paths["returns"]), law.cdf).pvalue > 1e-3


def test_a_posterior_simulates_as_many_distinct_paths_as_asked(default_fit):
    for paths in (1, 7, 2501):
        returns = default_fit(bv.GJR).simulate(3, paths=paths, seed=0)["returns"]
        assert returns.shape == (paths, 3)
        assert len(np.unique(returns)) == 3 * paths
    assert np.isfinite(default_fit(bv.GJR).simulate(3, paths=9, method="fhs")["returns"]).all()
