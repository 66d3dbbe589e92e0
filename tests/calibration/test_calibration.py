"""Calibration to one day's quotes, and what is read off it."""

import arch.data.sp500
import numpy as np
import pandas as pd
import pytest
from examples import GJR, HESTON_NANDI, chain_from
from numpy.testing import assert_allclose
from quote_examples import european

import bayesvol as bv
from bayesvol.calibration import one_day
from bayesvol.estimation.dependence import cell_weights
from bayesvol.estimation.least_squares import descend

DAY, NEXT = pd.Timestamp("2018-06-06"), pd.Timestamp("2018-06-13")
NEUTRAL = {"lam": 0.0, "omega": 4e-7, "alpha": 3e-6, "gamma": 330.0, "beta": 0.65}
CLOSES = arch.data.sp500.load()["Adj Close"]


@pytest.fixture(scope="module")
def returns(sp500):
    return sp500["2010":DAY]


@pytest.fixture(scope="module")
def historical(returns):
    return bv.HestonNandi().at(HESTON_NANDI, returns)


@pytest.fixture(scope="module")
def market(sp500):
    return bv.HestonNandi().at(NEUTRAL, sp500["2010":])


@pytest.fixture(scope="module")
def noisy(market):
    return chain_from(market, CLOSES[[DAY]], noise=0.004)


@pytest.fixture(scope="module")
def posterior(historical, noisy):
    return historical.calibrate(noisy, loss="vega", starts=1, draws=60)


def test_descents_find_the_minima_of_scipy_within_bounds():
    import scipy.optimize

    x, bounds = np.linspace(0, 3, 30), (np.array([0, 0.0]), np.array([np.inf, 1.5]))
    wanted = np.array([2 * np.exp(-k * x) + 0.01 * np.sin(9 * x) for k in (0.4, 1.0, 2.5)])

    def residuals(u, problems):
        return u[:, :1] * np.exp(-u[:, 1:] * x) - wanted[problems]

    found = descend(residuals, np.ones((3, 2)), bounds, 200, 1e-10)
    assert found.converged.all()
    for i, u in enumerate(found.u):
        best = scipy.optimize.least_squares(
            lambda v, i=i: residuals(v[None], [i])[0], [1, 1], bounds=bounds
        )
        assert_allclose(u, best.x, rtol=1e-4)
    assert descend(residuals, np.ones((3, 2)), bounds, 5, 1e-10).evaluations.max() <= 5


def test_a_descent_follows_a_narrow_curved_valley():
    def rosenbrock(u, _):
        return np.c_[1000 * (u[:, 1] - u[:, 0] ** 2), 1 - u[:, 0]]

    endless = np.full(2, np.inf)
    found = descend(rosenbrock, np.array([[-1.2, 1.0]]), (-endless, endless), 200, 1e-10)
    assert_allclose(found.u, 1, rtol=1e-5)


def _refiltered(shared, model, date):
    returns = bv.log_returns(bv.read_series(shared("sp500_daily.csv.gz")))[:date][-3500:]
    chain = bv.read_options(shared("spx_options_daily_1996_1997.csv.gz"), date=date)
    settings = {"loss": "dollar", "variance": "pricing", "starts": 1}
    return model.qmle(returns).calibrate(chain.filter("barone-adesi"), **settings), returns


@pytest.mark.long
@pytest.mark.parametrize("date", ["1996-11-27", "1997-01-08", "1997-09-17"])
def test_one_inverse_gaussian_start_beats_the_model_that_it_nests(shared, date):
    models = bv.InverseGaussianGARCH(), bv.HestonNandi()
    wider, nested = (_refiltered(shared, model, date)[0] for model in models)
    assert wider.converged
    assert wider.rmse < nested.rmse


def test_a_calibrated_filter_is_not_chaotic(shared):
    found, returns = _refiltered(shared, bv.HestonNandi(), "1996-11-20")
    rounded = {name: float(f"{x:.7g}") for name, x in found.params.items()}
    again = bv.HestonNandi().at(rounded | {"lam": 0}, returns)
    assert_allclose(again.forecast(1).draws, found.forecast(1).draws, rtol=1e-3)


@pytest.mark.parametrize("loss", ["dollar", "vega"])
@pytest.mark.parametrize("variance", ["free", "pricing"])
def test_exact_quotes_give_back_their_parameters(historical, market, loss, variance):
    found = historical.calibrate(
        chain_from(market, CLOSES[[DAY]]), loss=loss, variance=variance, starts=2
    )
    assert found.converged
    names = ["omega", "alpha", "gamma", "beta"]
    assert_allclose(found.params[names], [NEUTRAL[name] for name in names], rtol=2e-3)
    assert_allclose(found.forecast(5).draws, market.forecast(5, asof=DAY).draws, rtol=1e-4)


def test_a_historical_variance_stays_and_a_free_one_fits_better(historical, noisy):
    held, free = (
        historical.calibrate(noisy, loss="dollar", variance=x, starts=1)
        for x in ("historical", "free")
    )
    assert_allclose(held.forecast(1).draws, historical.forecast(1).draws)
    assert free.rmse < held.rmse
    assert free.summary().loc["variance", "historical"] * 252 == pytest.approx(
        held.forecast(1).draws.item() ** 2
    )


def test_fhs_recovers_prices_and_reports_the_error_that_price_gives(returns):
    historical = bv.GJR().at(GJR, returns)
    neutral = GJR | {"omega": 3e-6, "gamma": 0.17, "beta": 0.87}
    market = bv.GJR().at(neutral, returns, variance=9e-5, residuals=historical.residuals())
    chain = chain_from(market, CLOSES[[DAY]], expiries=(30, 58), method="fhs", seed=0)
    found = historical.calibrate(chain, loss="dollar", starts=1, seed=5)
    prices = found.price(chain, seed=5)
    assert (prices.method, prices.measure) == ("fhs", "unshifted")
    table = prices.summary()
    assert found.rmse == pytest.approx(np.sqrt(((table["mean"] - table["mid"]) ** 2).mean()))
    assert found.rmse < 2 * table["mc_error"].mean()
    assert found.params["variance"] == pytest.approx(9e-5, rel=0.1)
    # Skewed residuals give bad news more than half of the weight, in forecasts too.
    p, z = found.params, historical.residuals()
    z = (z - z.mean()) / z.std(ddof=0)
    persistence = p["alpha"] + p["beta"] + p["gamma"] * (z.clip(upper=0) ** 2).mean()
    level = p["omega"] / (1 - persistence)
    assert found.persistence().draws.item() == pytest.approx(persistence)
    assert found.long_run_volatility().draws.item() == pytest.approx(np.sqrt(252 * level))
    ahead = found.forecast(42).summary().loc[42]
    expected = np.sqrt(252 * (level + persistence**41 * (p["variance"] - level)))
    assert abs(ahead["mean"] - expected) < 4 * ahead["mc_error"]
    with pytest.raises(bv.InputError, match="does not depend on mu"):
        historical.calibrate(chain, loss="dollar", free="mu", starts=1)


def test_the_premium_is_that_between_the_pricing_and_the_historical_model(historical, posterior):
    point = posterior.qmle
    names = dict(point.params.drop("variance"), lam=0)
    neutral = bv.HestonNandi().at(names, variance=point.params["variance"])
    table = point.volatility_premium(definition="vix").summary()
    for column, model in (("risk_neutral", neutral), ("physical", historical)):
        expected = model.forecast(21, cumulative=True).summary()["mean"][21]
        assert table[column].item() == pytest.approx(expected, rel=2e-3)
    one, other = (x.simulate(3, paths=5, seed=0)["returns"] for x in (point, historical))
    assert_allclose(one, other)


def test_the_bootstrap_is_named_and_covers_the_true_prices(posterior, market, noisy):
    assert "Bayesian bootstrap" in posterior.approximation
    assert "Bayesian bootstrap" in repr(posterior)
    table, truth = posterior.price(noisy).summary(), market.price(noisy).summary()["mean"]
    assert (abs(table["mean"] - truth) < 4 * table["sd"]).all()
    # Five parameters leave about this share of 27 quotes' noise in a price.
    expected = 0.004 * np.sqrt(5 / len(noisy))
    assert (
        0.5 * expected
        < np.sqrt(np.mean((table["sd"] / noisy.quotes["vega"]) ** 2))
        < 1.5 * expected
    )


def test_each_draw_is_the_optimum_under_its_own_weights(posterior, noisy):
    quotes = noisy.quotes
    squares = (
        (posterior.price(noisy).draws[0] - quotes["mid"].to_numpy()) / quotes["vega"].to_numpy()
    ) ** 2
    losses = cell_weights(quotes, 60, 0) @ squares.to_numpy().T  # [weights, draw]
    assert (np.diag(losses) < 1.02 * losses.min(axis=1)).all()


def test_statistics_follow_their_definitions(posterior):
    errors = posterior.qmle.pricing_errors(by=["kind", "maturity"], bins=[None, [60]])
    table, quotes = errors.table(), errors.quotes
    assert list(table.index) == [(k, m) for k in ("call", "put") for m in ("under 60", "from 60")]
    some = quotes.query("kind == 'put' and calendar_days < 60")
    gap = some["model"] - some["mid"]
    outside = (some["model"] - some["ask"]).clip(0) + (some["model"] - some["bid"]).clip(upper=0)
    terms = {name: some[name].to_numpy() for name in ("forward", "strike", "kind", "rate")}
    volatility = bv.implied_volatility(some["model"], days=252 * some["years"], **terms)
    expected = {
        "quotes": len(some),
        "iv_rmse": np.sqrt(np.mean((volatility - some["implied_vol"]) ** 2)),
        "vega_rmse": np.sqrt(np.mean((gap / some["vega"]) ** 2)),
        "rmse": np.sqrt(np.mean(gap**2)),
        "relative_rmse": np.sqrt(np.mean((gap / some["mid"]) ** 2)),
        "mae": gap.abs().mean(),
        "bias": gap.mean(),
        "mae_outside": outside.abs().mean(),
        "relative_bias_outside": (outside / some["mid"]).mean(),
        "bias_in_spreads": (gap / some["spread"]).mean(),
        "max": gap.max(),
        "in_band": ((gap / some["vega"]).abs() < 1.644854 * posterior.rmse).mean(),
    }
    assert_allclose(table.loc[("put", "under 60"), list(expected)], list(expected.values()))
    spread = posterior.pricing_errors().summary().loc[("all", "vega_rmse")]
    assert spread["qmle"] == pytest.approx(posterior.rmse)
    assert spread["qmle"] < spread["lower"] < spread["upper"]


def test_a_quote_that_no_path_reaches_is_flagged():
    frame = pd.DataFrame({"type": "C", "strike": [50, 100], "price": [50.2, 2.0]})
    terms = {"date": "2018-01-03", "spot": 100, "rate": 0.01, "dividend_yield": 0.01}
    chain = bv.OptionChain(frame.assign(expiry="2018-01-12"), **terms)
    model = bv.HestonNandi().at(HESTON_NANDI, variance=1e-4)
    with pytest.warns(bv.BayesvolWarning, match="no time value to 1 quote "):
        errors = model.pricing_errors(chain, method="mc", paths=1024)
    assert (errors.quotes["model_vol"] > 0).tolist() == [False, True]
    near = chain.filter(moneyness=(0.9, 1.1))
    assert not model.pricing_errors(near, method="mc", paths=1024).notices


def test_next_weeks_prices_filter_the_new_returns_and_see_nothing_later(historical, market, sp500):
    chain = chain_from(market, CLOSES[[DAY]])
    found = historical.calibrate(chain, loss="dollar", variance="pricing", starts=1)
    later = chain_from(market, CLOSES[[NEXT]])
    with pytest.raises(bv.InputError, match=r"lack the quotes' date 2018-06-13.*returns="):
        found.pricing_errors(later)
    table = found.pricing_errors(later, returns=sp500).table()
    assert table["iv_rmse"].item() < 1e-5
    changed = sp500.where(sp500.index <= NEXT, 3 * sp500)
    pd.testing.assert_frame_equal(found.pricing_errors(later, returns=changed).table(), table)
    with pytest.raises(bv.InputError, match="differ from the fit's own"):
        found.pricing_errors(later, returns=2 * sp500)


def test_the_term_structure_and_the_history_stand_beside_the_market(market):
    for chain, name in (
        (chain_from(market, CLOSES[[DAY]]), "days"),
        (chain_from(market, CLOSES[[DAY, NEXT]]), "date"),
    ):
        table = market.atm_volatility(chain).summary()
        assert table.index.name == name
        assert_allclose(table["mean"], table["market"], rtol=0.02)


def test_errors_by_a_series_take_its_value_on_each_date(market, historical):
    chain = chain_from(market, CLOSES[[DAY - pd.Timedelta(days=7), DAY]])
    regime = pd.Series(["calm", "wild"], pd.to_datetime(["2018-01-01", "2018-06-01"]))
    by_regime, by_date = (historical.pricing_errors(chain, by=x).table() for x in (regime, "date"))
    assert list(by_regime.index) == ["calm", "wild"]
    assert_allclose(by_regime, by_date)
    levels = pd.Series([12.0, 31.0], regime.index, name="vix")
    table = historical.pricing_errors(chain, by=levels, bins=[15, 25]).table()
    assert list(table.index) == ["under 15", "from 25"]
    crossed = historical.pricing_errors(chain, by=[levels, levels.tz_localize("Asia/Tokyo")])
    assert crossed.table().index.names == ["vix_1", "vix_2"]
    with pytest.raises(bv.InputError, match="no value for 2018-05-30"):
        historical.pricing_errors(chain, by=levels.shift(-900, freq="D"))
    assert "not model risk" in repr(historical.price(chain))


def test_ad_hoc_black_scholes_is_least_squares(noisy):
    quotes = noisy.quotes
    k, t = quotes["strike"] / 1000, quotes["years"]
    expected = np.linalg.lstsq(np.c_[k**0, k, k * k, t, t * t, k * t], quotes["implied_vol"])[0]
    paper, best = (
        bv.ad_hoc_black_scholes(noisy, loss=x, draws=20) for x in ("volatility", "dollar")
    )
    assert_allclose(paper.params * [1, 1e3, 1e6, 1, 1, 1e3], expected, rtol=1e-6)
    errors = [x.pricing_errors().summary().loc[("all", "rmse"), "qmle"] for x in (paper, best)]
    assert errors[0] > errors[1] == pytest.approx(best.rmse)
    with pytest.warns(bv.BayesvolWarning, match="well beyond the fitted"):
        bv.ad_hoc_black_scholes(noisy.filter(days=(None, 25)), draws=2).price(noisy)


def test_a_calibration_is_saved_whole(posterior, noisy, tmp_path):
    posterior.save(tmp_path / "day.nc")
    loaded = bv.load(tmp_path / "day.nc")
    assert repr(loaded) == repr(posterior)
    assert repr(loaded._record.target) == repr(noisy)
    for verb in (lambda x: x.pricing_errors(by="delta"), lambda x: x.volatility_premium(draws=8)):
        pd.testing.assert_frame_equal(
            verb(loaded).summary(), verb(posterior).summary(), check_exact=True
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, chain: fit.calibrate(), "an OptionChain, or vix=, or both"),
        (lambda fit, chain: fit.calibrate(chain.quotes), "Expected an OptionChain"),
        (
            lambda fit, chain: fit.calibrate(chain, loss="dollar", errors="common"),
            "one date has no use for errors=",
        ),
        (lambda fit, chain: fit.calibrate(chain, loss="dollar", start=2), "Did you mean 'starts'"),
        (
            lambda fit, chain: fit.calibrate(chain, loss="dollar", free=["delta"]),
            "Unknown parameter in free",
        ),
        (
            lambda fit, chain: fit.calibrate(chain, loss="dollar", free=5),
            "Unknown parameter in free",
        ),
        (
            lambda fit, chain: fit.calibrate(chain, loss="dollar", free=["variance"]),
            "variance='free'",
        ),
        (lambda fit, chain: fit.pricing_errors(chain, by="delta", bins="a"), "finite numbers"),
        (lambda fit, chain: fit.calibrate(chain, loss="iv"), "Unknown loss"),
        (lambda fit, chain: fit.calibrate(chain, loss="dollar", paths=5000), "use no paths"),
        (
            lambda fit, chain: fit.calibrate(chain.filter(mid=(70, None)), loss="dollar"),
            "cannot tell 5 parameters",
        ),
        (lambda fit, chain: fit.price(chain, spot=100), "its own terms.*spot="),
        (lambda fit, chain: fit.pricing_errors(), "Pass the quotes"),
        (lambda fit, chain: fit.pricing_errors(chain, by="strikes"), "Unknown by"),
        (lambda fit, chain: fit.pricing_errors(chain, by="delta", bins=[2, 1]), "rising edges"),
        (
            lambda fit, chain: fit.calibrate(chain, loss="dollar", starts=1).calibrate(
                chain, loss="dollar"
            ),
            "calibrated already",
        ),
    ],
)
def test_bad_requests_name_their_cure(historical, noisy, call, message):
    with pytest.raises(bv.InputError, match=message):
        call(historical, noisy)


def test_draws_that_use_up_their_budget_are_counted(monkeypatch):
    frame = european("2024-03-05 16:00", ["2024-04-05 16:00", "2024-06-21 16:00"], [0.2, 0.17])
    chain = bv.OptionChain(frame).filter(out_of_the_money=True)
    given = {"lam": 2, "omega": 1e-7, "alpha": 3.6e-6, "gamma": 200, "beta": 0.8}
    model = bv.HestonNandi().at(given, variance=1e-4)
    settings = {"loss": "dollar", "draws": 6, "starts": 1}
    assert not any("draws" in x for x in model.calibrate(chain, **settings).notices)
    monkeypatch.setattr(one_day, "_FOURIER_EFFORT", one_day._FOURIER_EFFORT._replace(draw_budget=2))
    with pytest.warns(bv.BayesvolWarning, match="6 of 6 draws did not converge"):
        model.calibrate(chain, **settings)
