"""Calibration with persistent errors, on quotes whose truth is known."""

import arch.data.sp500
import arch.data.vix
import numpy as np
import pandas as pd
import pytest
from examples import GJR, HESTON_NANDI, chain_from
from numpy.testing import assert_allclose
from quote_examples import black

import bayesvol as bv
from bayesvol.calibration.estimate import PricingParameters
from bayesvol.calibration.persistent import inference
from bayesvol.estimation import independence
from bayesvol.estimation.settings import Settings

SPOTS = arch.data.sp500.load()["Adj Close"]["2010":"2011"].iloc[2::15]
TRUTH = {"lam": 0.0, "omega": 3e-7, "alpha": 3.4e-6, "gamma": 262.0, "beta": 0.75}
TERMS = {"spot": 100, "rate": 0.0, "dividend_yield": 0.0, "settlement": "pm"}


@pytest.fixture(scope="module")
def returns(sp500):
    return sp500["2008":"2011"]


@pytest.fixture(scope="module")
def historical(returns):
    return bv.HestonNandi().at(HESTON_NANDI, returns[:"2011-06"])


def smile(place, days, level=0.22):
    return level * np.exp(
        -0.15 * np.arcsinh(place) + 0.03 * place**2 / (1 + abs(place)) + days / 3000
    )


def quotes(dates, levels=0.22, half=0.01, noise=0.002, seed=0, count=24):
    """Quote a smile that no GARCH model has, with a level for each date."""
    terms, rng = (
        [dates, [16, 44, 107, 205], np.linspace(-2.4, 1.4, count)],
        np.random.default_rng(seed),
    )
    frame = pd.MultiIndex.from_product(terms, names=["date", "life", "place"]).to_frame(index=False)
    level = frame["date"].map(dict(zip(dates, np.broadcast_to(levels, len(dates)), strict=True)))
    root = np.sqrt(frame["life"] / 365)
    frame["strike"] = 100 * np.exp(0.2 * frame["place"] * root)
    frame["truth"], frame["type"] = (
        smile(frame["place"], frame["life"], level),
        np.where(frame["place"] < 0, "P", "C"),
    )
    deviation = frame["truth"] * root * np.exp(noise * rng.standard_normal(len(frame)))
    mid = black(frame["type"], 100, frame["strike"], deviation)
    expiry = frame["date"] + pd.to_timedelta(frame["life"], "D")
    return frame.assign(expiry=expiry, bid=mid - half * mid**0.5, ask=mid + half * mid**0.5)


def chain_of(frame):
    return bv.OptionChain(frame[["date", "expiry", "type", "strike", "bid", "ask"]], **TERMS)


DAY = pd.to_datetime(["2011-06-29"])
WEEKS = pd.date_range("2011-01-05", "2011-12-21", freq="W-WED")


@pytest.fixture(scope="module")
def market(historical):
    return historical.calibrate(chain_of(quotes(DAY)), draws=250, chains=2)


def test_one_date_is_sampled_and_meets_strikes_that_it_has_not_seen(market):
    assert market.converged
    assert "Gibbs" in market.approximation
    assert market.summary()["r_hat"].max() < 1.05
    assert set(market.idata["sample_stats"]) >= {"logp", "diverging"}
    others = chain_of(quotes(DAY, noise=0.0, count=17))
    errors = market.pricing_errors(others)
    assert errors.table()["iv_rmse"].item() < 0.0005  # the quotes' own noise
    bands = market.price(others).summary()
    assert bands["mid"].between(bands["lower"], bands["upper"]).mean() > 0.8


def test_bands_widen_with_the_spreads_away_from_the_quotes_and_with_time(
    market, historical, returns
):
    def width(found, **terms):
        row = found.price(**{"spot": 100, "strike": 100, "days": 31} | terms).summary().iloc[0]
        return (row["upper"] - row["lower"]) / row["mean"]

    wide = historical.calibrate(chain_of(quotes(DAY, half=0.15)), draws=250, chains=2)
    assert width(wide) > 3 * width(market)
    assert width(market, days=500) > 3 * width(market)
    # Large returns widen a forecast too, so these are all alike.
    days = returns["2011-07":].index
    steady = pd.Series(0.01 * (-1) ** np.arange(len(days)), days)
    later = [width(market.update(steady[:count])) for count in (4, 40)]
    assert 10 * width(market) < later[0] < later[1]


@pytest.mark.parametrize("end", ["2011-06-29", "2011-08-08"])
def test_every_draw_is_free_of_arbitrage(market, returns, end):
    found = market if end == "2011-06-29" else market.update(returns[:end])
    strikes, days = np.linspace(40, 170, 131), np.array([1, 2, 5, 10, 11, 12, 30, 31, 32, 141, 400])
    calls = found.price(forward=100, strike=strikes, days=days[:, None], rate=0.0, draws=40).draws
    calls = calls.to_numpy().reshape(-1, len(days), len(strikes))
    assert np.diff(calls, 2).min() > -1e-10
    assert -1 - 1e-10 < np.diff(calls).min() < np.diff(calls).max() < 1e-10
    assert np.diff(calls, axis=1).min() > -1e-10


def test_physical_forecasts_and_paths_stay_the_fits(market, historical):
    assert market.forecast(21).summary().equals(historical.forecast(21).summary())
    assert market.simulate(5, seed=1).equals(historical.simulate(5, seed=1))
    assert market.volatility().summary().equals(historical.volatility().summary())


def test_the_premium_is_the_quotes_variance_swap_less_the_physical_forecast(market, historical):
    table = market.volatility_premium(31, asof=DAY[0]).summary().iloc[0]
    place = np.linspace(-9, 6, 3000)
    strike, root = 100 * np.exp(0.2 * place * (44 / 365) ** 0.5), (44 / 365) ** 0.5
    prices = black(np.where(place < 0, "P", "C"), 100, strike, smile(place, 44) * root)
    swap = (2 * np.trapezoid(prices / strike**2, strike) * 252 / 31) ** 0.5
    physical = historical.forecast(31, asof=DAY[0], cumulative=True).summary()["mean"].iloc[-1]
    assert table["risk_neutral"] == pytest.approx(swap, rel=0.01)
    assert table["sd"] < 0.01 * swap
    assert table["physical"] == pytest.approx(physical, rel=0.02)


def test_a_planted_quote_is_found_by_any_model_and_spoils_no_neighbour(market, returns):
    frame = quotes(DAY, count=16)
    frame.loc[[20, 40], ["bid", "ask"]] *= np.array([[1.06], [0.96]])
    chain, gjr = chain_of(frame), bv.GJR().at(GJR, returns[:"2011-06"])
    assert len(chain) == len(frame)
    ours, theirs = market.mispricing(chain), gjr.calibrate(chain).mispricing()
    rich, cheap = (ours.index[ours["strike"] == frame["strike"][i]][0] for i in (20, 40))
    assert ours["p_rich"][rich] > 0.99
    assert ours["edge"][rich] > 0
    assert ours["p_rich"][cheap] < 0.01
    assert ours["edge"][cheap] < 0
    assert ours["p_rich"].drop([rich, cheap]).between(0.01, 0.99).all()
    assert ((ours["p_rich"] > 0.5) == (theirs["p_rich"] > 0.5)).mean() > 0.9
    assert ours["fair_vol"][rich] == pytest.approx(frame["truth"][20], rel=0.004)


def test_a_mornings_expiry_has_its_own_smile_beside_that_of_the_evening_before(historical):
    evening = quotes(DAY).query("life == 16").assign(expiry="2011-07-14", root="SPXW")
    morning = quotes(DAY, 0.23).query("life == 16").assign(root="SPX")
    frame = pd.concat([evening, morning])[
        ["date", "expiry", "root", "type", "strike", "bid", "ask"]
    ]
    chain = bv.OptionChain(frame, spot=100, rate=0.0, dividend_yield=0.0)
    assert (chain.quotes["days_left"].nunique(), chain.quotes["settlement"].nunique()) == (1, 2)
    assert historical.calibrate(chain).pricing_errors().table()["iv_rmse"].item() < 0.001


def test_a_model_far_below_the_market_still_has_a_smile_on_every_date(returns):
    calm = HESTON_NANDI | {"omega": 1e-8, "alpha": 2e-7}
    chain = chain_of(quotes(DAY))
    found = bv.HestonNandi().at(calm, returns[:"2011-06"]).calibrate(chain, free="gamma")
    later = chain_of(quotes(WEEKS[WEEKS > "2011-07"][:2]))
    assert found.pricing_errors().table()["iv_rmse"].item() < 0.001
    assert found.pricing_errors(later, returns=returns).table()["iv_rmse"].item() < 0.04


def test_a_prior_holds_its_parameter(returns):
    model = bv.HestonNandi(priors={"gamma": bv.Prior("Normal", mu=230, sigma=2)})
    found = model.at(HESTON_NANDI, returns[:"2011-06"]).calibrate(chain_of(quotes(DAY)), draws=250)
    assert tuple(found.summary().loc["gamma", ["mean", "sd"]]) == pytest.approx((230, 2), abs=0.5)


@pytest.fixture(scope="module")
def panel():
    """Quote a level that walks at random, by 5% a week."""
    levels = 0.22 * np.exp(np.cumsum(0.05 * np.random.default_rng(2).standard_normal(len(WEEKS))))
    return chain_of(quotes(WEEKS, levels, count=8))


@pytest.fixture(scope="module")
def first_half(historical, panel):
    return historical.calibrate(panel.filter(dates=(None, "2011-06-30")))


def test_updates_in_one_step_or_in_many_agree_and_never_look_ahead(first_half, panel, returns):
    later, stepped, forecasts = WEEKS[WEEKS > "2011-07"][:3], first_half, []
    for date in later:
        day = panel.filter(dates=date)
        forecasts.append(stepped.pricing_errors(day, returns=returns[:date]).quotes)
        assert forecasts[-1].equals(stepped.pricing_errors(day, returns=returns).quotes)
        stepped = stepped.update(returns[:date], chain=day)
        assert stepped.pricing_errors(day).table()["iv_rmse"].item() < 0.001
    at_once = first_half.update(returns, chain=panel.filter(dates=(later[0], None)))
    assert_allclose(at_once.price(day).draws, stepped.price(day).draws, rtol=1e-6)
    assert_allclose(at_once.mispricing(day)["p_rich"], stepped.mispricing(day)["p_rich"], atol=1e-4)
    assert len(first_half.pricing_errors().quotes) < len(stepped.pricing_errors().quotes)
    assert first_half.params.equals(stepped.params)


def test_bands_hold_later_quotes_of_a_random_walk(first_half, panel, returns):
    market, places = first_half.update(returns), []
    for date in WEEKS[WEEKS > "2011-07"]:
        places += list(market.pricing_errors(day := panel.filter(dates=date)).quotes["quantile"])
        market = market.update(chain=day)
    # A date's quotes move as one, so these are binomial bounds for 25 dates, at 99%.
    assert np.mean(np.abs(np.array(places) - 0.5) < 0.45) > 0.72
    assert 0.24 < np.mean(np.abs(np.array(places) - 0.5) < 0.25) < 0.76


def test_the_premium_follows_the_vix_day_by_day_and_after_an_update(sp500):
    vix, qmle = arch.data.vix.load()["vix"].dropna(), bv.HestonNandi().qmle(sp500[:"2017"])
    market = qmle.calibrate(vix=vix).update(sp500, vix=vix)
    table = market.volatility_premium(dates=("2014-02", "2018")).summary()
    assert_allclose(table["risk_neutral"], vix[table.index] / 100, rtol=0.01)
    errors = market.vix_errors()
    assert (errors["rmse"] < errors["rmse_before"]).all()
    yesterdays = (vix[:"2017"].diff() ** 2).mean() ** 0.5 / 100
    assert errors["rmse"].iloc[:2].max() < 0.7 * yesterdays
    assert errors["in_band"].between(0.8, 0.97).all()


def test_quotes_the_vix_and_the_returns_go_into_one_likelihood(historical, panel):
    few = panel.filter(dates=("2011-05", "2011-06"))
    vix = 1.05 * few.atm_volatility()
    found = historical.calibrate(few, vix=vix, dates=list(vix.index), joint=True)
    assert {"lam", "gamma", "sigma_slow"} <= set(found.params.index)
    assert found.rmse < 0.001
    assert_allclose(found.model_vix(dates=list(vix.index)).summary()["mean"], vix, rtol=0.01)
    assert found.loglik > historical.loglik


def test_exact_prices_of_each_draw_agree_with_the_emulator(market, returns):
    later, terms = (
        market.update(returns[:"2011-07-06"]),
        {"spot": 100, "strike": [90, 100], "days": 63},
    )
    emulated, exact = (later.price(**terms, draws=40, exact=x).draws for x in (False, True))
    assert (abs(emulated - exact).max(["chain", "draw"]) < 0.2 * exact.std(["chain", "draw"])).all()


def test_the_two_blocks_sample_the_density_that_a_plain_chain_does(market):
    surface = market._posterior.surface
    pricing = PricingParameters(surface.historical, surface.record.setup)
    mode = inference.find_mode(surface.evidence, pricing, 1)
    run = inference.sample(mode, Settings(500, 100, 4, None, 1, "auto", "fast"))
    plain = Settings(500, 400, 4, None, 2, "auto", "fast")
    with np.errstate(all="ignore"):
        chains = independence.sample(run.density, mode.peak.x[:, None], mode.peak.root, plain)
    for name, expected in run.density.parameters(
        chains.points.reshape(len(mode.peak.x), -1)
    ).items():
        found = run.draws[name].to_numpy().ravel()[:, None] < np.quantile(expected, [0.1, 0.5, 0.9])
        assert_allclose(found.mean(axis=0), [0.1, 0.5, 0.9], atol=0.07, err_msg=name)


def recovered(returns, seed, shared=0.0):
    """Calibrate to a model's own quotes, from a start that has its filter but not its skew."""
    chain = chain_from(
        bv.HestonNandi().at(TRUTH, returns), SPOTS[::2], noise=0.001, shared=shared, seed=seed
    )
    start = bv.HestonNandi().at(TRUTH | {"lam": 12.0, "gamma": 250.0}, returns)
    return start.calibrate(chain, draws=250, chains=2, seed=seed).summary()


def test_known_parameters_are_recovered(returns):
    table = recovered(returns, 0)
    truth = pd.Series(TRUTH | {"response": 1.0}).drop("lam")
    assert ((table["mean"] - truth).abs() / table["sd"]).max() < 3.5
    assert (table["sd"] / truth)[["alpha", "gamma", "beta"]].max() < 0.1
    assert table["mean"][["sigma_slow", "sigma_fast"]].max() < 0.02


@pytest.mark.long
def test_their_intervals_cover(returns):
    truth = pd.Series(TRUTH).drop("lam")
    tables = (recovered(returns, seed).loc[truth.index] for seed in range(20))
    print(held := pd.DataFrame([truth.between(x["lower"], x["upper"]) for x in tables]).mean())
    assert (held >= 0.7).all()  # which 90% intervals miss once in 400 runs


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, chain: fit.calibrate(chain, errors="persistant"), "Did you mean 'persistent'"),
        (
            lambda fit, chain: fit.calibrate(chain, errors="persistent", loss="vega"),
            "no use for loss=",
        ),
        (lambda fit, chain: fit.calibrate(chain, dates="all"), "chain.filter"),
        (lambda fit, chain: fit.calibrate(chain, kernel="variance"), "joint=True"),
        (lambda fit, chain: fit.calibrate(chain, errors="common", premium="moving"), "Leave out"),
        (
            lambda fit, chain: fit.calibrate(chain, loss="vega", starts=1).mispricing(),
            "paper's method",
        ),
        (lambda fit, chain: fit.calibrate(chain).update(), "Pass new returns"),
        (
            lambda fit, chain: fit.calibrate(chain).update(chain=chain, refit=True),
            "calibrate again",
        ),
        (
            lambda fit, chain: fit.calibrate(chain).update(chain=chain_of(quotes(WEEKS[-1:]))),
            "lack the quotes' date",
        ),
    ],
)
def test_bad_input_names_its_cure(historical, call, message):
    with pytest.raises(bv.InputError, match=message):
        call(historical, chain_of(quotes(DAY, count=8)))
