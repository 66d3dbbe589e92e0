"""Payoffs, state prices, Greeks and parts on a market's surface, against closed forms."""

import functools

import numpy as np
import pandas as pd
import pytest
from examples import HESTON_NANDI
from numpy.testing import assert_allclose
from quote_examples import on_a_tree
from scipy.stats import lognorm, norm

import bayesvol as bv

SIGMA, RATE, DAYS = 0.3, 0.04, 40
TERMS = {"spot": 100, "rate": RATE, "dividend_yield": 0.0}
DATES = pd.bdate_range(end="2018-01-10", periods=300)
QUOTED = DATES[-6]
TRUTH = HESTON_NANDI | {"alpha": 5e-6, "gamma": 200.0, "beta": 0.76}


@functools.cache
def history():
    given = bv.HestonNandi().at(HESTON_NANDI, variance=1e-4)
    returns = pd.Series(given.simulate(len(DATES), paths=1, seed=1).returns[0], DATES)
    return bv.HestonNandi().at(HESTON_NANDI, returns, rate=RATE)


def truth():
    return bv.HestonNandi().at(TRUTH, variance=1.5e-4)


@functools.cache
def market(is_flat, draws=None):
    """Calibrate a skewed model of 15% to quotes at a flat 30%, or to those of another such."""
    frames = []
    for expiry, days in (("01-10", 5), ("01-18", 10), ("02-01", 20), ("03-02", 40), ("04-02", 60)):
        deviation = (SIGMA if is_flat else 0.19) * np.sqrt(days / 252)
        strike = 100 * np.exp(deviation * np.linspace(-3.2, 3.2 if is_flat else 2, 27))
        terms = TERMS | {"strike": strike, "days": days, "kind": np.where(strike > 100, "c", "p")}
        flat = bv.black_scholes(volatility=SIGMA, **terms)
        price = flat if is_flat else truth().price(**terms).summary()["mean"]
        quotes = {"expiry": f"2018-{expiry}", "strike": strike, "type": terms["kind"]}
        frames.append(pd.DataFrame(quotes | {"price": price}))
    frame = pd.concat(frames, ignore_index=True)
    # A chain's rate runs in calendar time, so give it the forwards of trading time.
    days = np.repeat([5, 10, 20, 40, 60], 27)
    years = (pd.to_datetime(frame["expiry"]) - QUOTED).dt.days / 365
    frame = frame.assign(rate=RATE * days / 252 / years, forward=100 * np.exp(RATE * days / 252))
    return history().calibrate(bv.OptionChain(frame, date=QUOTED, spot=100), draws=draws)


def vanillas(strikes):
    def paid(paths, strike):
        return np.maximum((paths[:, -1] - strike) * (1 if strike > 100 else -1), 0)

    kinds = np.where(np.array(strikes) > 100, "call", "put")
    return {str(x): functools.partial(paid, strike=x) for x in strikes}, kinds


def test_payoffs_on_a_flat_surface_are_black_and_scholes():
    years, shares = DAYS / 252, np.arange(1, DAYS + 1) / DAYS
    variance = SIGMA**2 * years * np.minimum.outer(shares, shares).mean()
    forward = 100 * np.exp((RATE - SIGMA**2 / 2) * years * shares.mean() + variance / 2)
    asian = {"forward": forward, "strike": 100, "days": DAYS, "rate": RATE}
    d2 = (np.log(100 / 95) + (RATE - SIGMA**2 / 2) * years) / (SIGMA * years**0.5)
    discount = np.exp(-RATE * years)
    cases = {
        "geometric asian": (
            lambda x: np.maximum(np.exp(np.log(x[:, 1:]).mean(axis=1)) - 100, 0),
            bv.black_scholes(volatility=np.sqrt(variance / years), **asian),
        ),
        "digital": (lambda x: x[:, -1] > 95, discount * norm.cdf(d2)),
        "variance": (lambda x: (np.diff(np.log(x)) ** 2).sum(axis=1), discount * SIGMA**2 * years),
    }
    found = market(True).price_payoff({k: x[0] for k, x in cases.items()}, days=DAYS, **TERMS)
    assert_allclose(found.summary()["mean"], [x[1] for x in cases.values()], rtol=0.015)
    assert found.surface_miss < 0.003
    assert "miss the surface by" in str(found)
    assert not found.notices


@pytest.mark.parametrize("asof", [QUOTED, DATES[-1]])
def test_vanilla_payoffs_are_the_prices_draw_by_draw_and_trading_gains_nothing(asof):
    strikes, terms = [87, 96, 101, 107], TERMS | {"days": 20, "asof": asof, "draws": 12}
    payoffs, kinds = vanillas(strikes)

    def dips(paths):
        held = paths * np.exp(-RATE * np.arange(21) / 252)
        return ((held[:, :-1] < 97) * np.diff(held)).sum(axis=1)

    found = market(False, 100).price_payoff(payoffs | {"dips": dips}, **terms)
    prices = market(False, 100).price(strike=strikes, kind=kinds, **terms).draws
    assert_allclose(found.draws[..., :4], prices, atol=0.004)
    gain = found.summary().loc["dips"]
    assert abs(gain["mean"]) < 3 * gain["mc_error"] < 0.06


def test_paths_that_cannot_meet_the_surface_say_so():
    given = bv.HestonNandi().at(HESTON_NANDI, variance=1e-4)  # whose first day is normal
    strike = np.linspace(97.5, 101.5, 17)
    smile = 0.16 * (strike / 100) ** -24
    terms = {"spot": 100, "rate": 0.0, "dividend_yield": 0.0}
    frame = pd.DataFrame({"strike": strike, "type": "C", "expiry": "2018-01-04"})
    frame["price"] = bv.black_scholes(volatility=smile, strike=strike, days=1, **terms)
    steep = given.calibrate(bv.OptionChain(frame, date="2018-01-03", **terms))
    with pytest.warns(bv.BayesvolWarning, match="miss the surface by"):
        assert steep.simulate(1, measure="duan", seed=1).surface_miss > 0.01
    with pytest.warns(bv.BayesvolWarning, match="uneven"):
        steep.price_payoff(lambda x: x[:, -1], days=1, paths=8192, **terms)
    assert given.price_payoff(lambda x: x[:, -1], days=1, **terms).surface_miss is None


def test_risk_neutral_paths_have_the_surfaces_volatility_and_physical_ones_do_not():
    paths = market(True).simulate(DAYS, paths=20_000, measure="duan", seed=1)
    ends = 100 * np.exp(paths.returns.sum("horizon").to_numpy())
    strike = np.array([85, 100])
    puts = np.exp(-RATE * DAYS / 252) * np.maximum(strike[:, None] - ends, 0).mean(axis=1)
    implied = bv.implied_volatility(puts, strike=strike, days=DAYS, kind="put", **TERMS)
    assert_allclose(implied, SIGMA, atol=0.006)
    assert np.sqrt((paths.volatility**2).mean()) == pytest.approx(SIGMA, abs=0.01)
    assert paths.surface_miss < 0.006
    physical = market(True).simulate(DAYS, paths=50, asof=QUOTED, seed=1)
    assert physical.identical(history().simulate(DAYS, paths=50, asof=QUOTED, seed=1))


def test_state_prices_on_a_flat_surface_are_lognormal_beside_the_historical_probabilities():
    levels, years = np.array([85, 92, 100, 108]), DAYS / 252
    terms = TERMS | {"days": DAYS, "levels": levels, "asof": QUOTED, "paths": 8192}
    found, before = (x.state_prices(**terms).summary()["mean"] for x in (market(True), history()))
    law = lognorm(SIGMA * years**0.5, scale=100 * np.exp((RATE - SIGMA**2 / 2) * years))
    assert_allclose(found["state price"], np.exp(-RATE * years) * law.pdf(levels), rtol=0.02)
    assert_allclose(found["probability"], before["probability"])


@pytest.mark.parametrize("is_flat", [True, False])
def test_greeks_on_a_surface_are_those_of_the_model_that_made_its_quotes(is_flat):
    daily = SIGMA**2 / 252
    constant = dict.fromkeys(HESTON_NANDI, 0.0) | {"omega": daily}
    maker = bv.HestonNandi().at(constant, variance=daily) if is_flat else truth()
    terms = TERMS | {"strike": np.linspace(88, 110, 23), "days": DAYS}
    found, expected = (x.greeks(**terms).summary()["mean"] for x in (market(is_flat), maker))
    for name, share in {"delta": 0.003, "gamma": 0.02, "theta": 0.05, "rho": 0.003}.items():
        assert_allclose(found[name], expected[name], atol=share * expected[name].abs().max())


def test_vega_is_the_same_on_the_quoted_day_and_just_after_and_below_black_and_scholes():
    terms = TERMS | {"strike": [92, 100, 106], "expiry": "2018-02-01", "draws": 40}
    now, later = (
        market(False, 100).greeks(**terms, asof=asof).summary().loc["vega"]
        for asof in (QUOTED, "2018-01-04 10:15")
    )
    assert_allclose(now["mean"], later["mean"], rtol=0.1)
    whole = 100 * norm.pdf(0) * np.sqrt(20 / 252)
    assert 0 < later["lower"].iloc[1] < later["upper"].iloc[1] < whole


def test_early_exercise_on_a_flat_surface_is_a_trees():
    strike, years = np.array([100, 108, 115]), DAYS / 252
    terms = TERMS | {"strike": strike, "days": DAYS, "kind": "put"}
    # A tree has constant volatility, so this model's barely moves. It is half the surface's.
    still = HESTON_NANDI | {"alpha": 1e-9, "omega": 2e-5}
    historical = bv.HestonNandi().at(
        still, pd.Series(0.009, DATES) * (-1) ** np.arange(len(DATES)), rate=RATE
    )
    flat = historical.calibrate(market(True)._record.chain, free="gamma")
    table = flat.price(**terms, style="american", paths=32_768).parts()
    trees = on_a_tree(np.array(["P"] * 3), 100, strike, years, SIGMA, RATE, 0.0, steps=2000)
    extras = trees - bv.black_scholes(volatility=SIGMA, **terms)
    assert_allclose(table["early_exercise"], extras, rtol=0.1, atol=0.003)
    money = table[["historical", "premium", "lasting_error", "early_exercise"]]
    assert_allclose(money.sum(axis=1), table["fair_value"])


def test_the_parts_are_the_historical_price_and_steps_that_reach_the_fair_value():
    terms = TERMS | {"strike": [92, 100], "days": DAYS, "kind": "put", "asof": QUOTED}
    prices = market(True).price(**terms)
    table, before = prices.parts(), history().price(**terms).summary()
    assert_allclose(table[["historical", "historical_vol"]], before[["mean", "implied_vol"]])
    p = market(True).params
    given = HESTON_NANDI | {"lam": 0.0} | dict(p[["omega", "alpha", "gamma", "beta"]])
    alone = bv.HestonNandi().at(given, variance=p["variance"])
    own = alone.price(**terms | {"asof": None}, measure="unshifted").summary()["mean"]
    assert_allclose(table["historical"] + table["premium"], own, rtol=1e-6)
    assert_allclose(table["fair_value"] - table["lasting_error"], own, rtol=1e-6)
    assert_allclose(table["fair_value"], prices.summary()["mean"])
    assert_allclose(table.filter(like="_vol").iloc[:, :3].sum(axis=1), SIGMA, atol=0.001)
    with pytest.raises(bv.InputError, match="Only a price on the market's surface"):
        history().price(**terms).parts()


def test_figures_of_the_pricing_parameters_alone_say_so():
    at_the_money = market(True).atm_volatility(days=[10, DAYS], dates=QUOTED).summary()["mean"]
    assert_allclose(at_the_money, SIGMA, atol=0.001)
    with pytest.warns(bv.BayesvolWarning, match="pricing parameters alone"):
        market(True).variance_premium()
    with pytest.warns(bv.BayesvolWarning, match="pricing parameters alone"):
        market(True).long_run_volatility(risk_neutral=True)
