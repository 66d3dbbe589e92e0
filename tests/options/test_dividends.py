"""Cash dividends and early exercise, in chains and in prices, against QuantLib and closed forms."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from file_examples import quietly
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.options.chain import from_stored, to_stored

TODAY, RATE, SIGMA = pd.Timestamp("2024-01-17"), 0.05, 0.25
PAID = pd.Series({"2024-02-08": 1.0, "2024-04-10": 2.0, "2024-07-19": 1.0})
EXPIRIES = "2024-02-02", "2024-02-16", "2024-04-19", "2024-07-19"
FLAT = {"lam": 0.0, "omega": SIGMA**2 / 252, "alpha": 0.0, "gamma": 0.0, "beta": 0.0}


def by_quantlib(kind, strike, days, dividends, year=365, model="Escrowed", style="american"):
    """Price by finite differences. ``dividends`` are by the days until their last close."""
    ql = pytest.importorskip("QuantLib")
    now, count, stretch = ql.Date(17, 1, 2024), ql.Actual365Fixed(), 365 / year
    ql.Settings.instance().evaluationDate = now
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(now, x, count)) for x in (0, RATE * stretch)
    )
    flat = ql.BlackConstantVol(now, ql.NullCalendar(), SIGMA * stretch**0.5, count)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)), *curves, ql.BlackVolTermStructureHandle(flat)
    )
    exercise = {
        "american": ql.AmericanExercise(now, now + days),
        "daily": ql.BermudanExercise([now + day for day in range(1, days + 1)]),
        "european": ql.EuropeanExercise(now + days),
    }
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, float(strike)),
        exercise[style],
    )
    due = {day: amount for day, amount in dividends.items() if day < days}
    cash = ql.DividendVector([now + day for day in due], list(due.values()))
    engine, scheme = ql.FdBlackScholesVanillaEngine, ql.FdmSchemeDesc.Douglas()
    option.setPricingEngine(
        engine(process, cash, 200, 200, 0, scheme, False, -ql.nullDouble(), getattr(engine, model))
    )
    return option.NPV()


@cache
def quoted(has_dividends=True, **how):
    cash = {(pd.Timestamp(x) - TODAY).days - 1: one for x, one in PAID.items() if has_dividends}
    terms = [pd.to_datetime(EXPIRIES), ["call", "put"], [90, 94, 97, 100, 103, 106, 110]]
    frame = pd.MultiIndex.from_product(terms, names=["expiry", "kind", "strike"]).to_frame(False)
    mid = np.array(
        [
            by_quantlib(x.kind, x.strike, (x.expiry - TODAY).days, cash, **how)
            for x in frame.itertuples()
        ]
    )
    return frame.assign(date=TODAY, bid=mid - 0.01, ask=mid + 0.01, underlying=100.0)


def present(expiries):
    ex_dates = pd.to_datetime(PAID.index)
    values = PAID.to_numpy() * np.exp(-RATE * (ex_dates - TODAY).days / 365)
    return (ex_dates.to_numpy() <= expiries.to_numpy()[:, None]) @ values


def error_of(chain):
    return (chain.quotes.query("vega > 4")["implied_vol"] - SIGMA).abs().max()


@pytest.mark.parametrize("dividends", [None, PAID], ids=["none", "cash"])
def test_a_chain_gives_back_the_volatility_of_quantlibs_prices(dividends):
    frame, terms = quoted(dividends is not None), {"style": "american", "dividends": dividends}
    carried = quietly(bv.OptionChain, frame, rate=RATE, dividend_yield=0, **terms)
    by_parity = quietly(bv.OptionChain, frame.assign(underlying=100.3), rate=RATE, **terms)
    unknown = bv.OptionChain(frame.drop(columns="underlying"), **terms)
    for chain, tolerance in ((carried, 0.0005), (by_parity, 0.0005), (unknown, 0.001)):
        quotes = chain.quotes
        assert error_of(chain) < tolerance
        spots = 100 - (0 if dividends is None else present(quotes["expiry"]))
        assert_allclose(quotes["forward"], spots * np.exp(RATE * quotes["years"]), rtol=3e-4)
        assert_allclose(quotes["spot"], 100, atol=0.01)
        assert_allclose(quotes["rate"], RATE, atol=0.003)


def test_a_spot_that_drops_by_the_dividend_has_nearly_the_same_european_part():
    chain = bv.OptionChain(quoted(model="Spot"), style="american", rate=RATE, dividends=PAID)
    european = bv.OptionChain(quoted(model="Spot", style="european"), style="european", rate=RATE)
    both = chain.quotes.merge(european.quotes, on=["expiry", "kind", "strike"]).query("vega_x > 4")
    assert_allclose(both["implied_vol_x"], both["implied_vol_y"], atol=0.004)


def test_missing_dividends_draw_warnings():
    with pytest.warns(bv.BayesvolWarning, match="fall between.*2024-02-02 and 2024-02-16"):
        assert error_of(bv.OptionChain(quoted(), style="american", rate=RATE)) > 0.01
    with pytest.warns(bv.BayesvolWarning, match="far more than the forwards allow"):
        bv.OptionChain(quoted(), style="american", rate=RATE, dividends=4 * PAID)
    terms = {"style": "european", "rate": RATE, "dividend_yield": 0}
    frame = quoted(style="european").query("kind == 'call'")
    with pytest.warns(bv.BayesvolWarning, match="ex on 2024-04-10.*life of 7 options"):
        bv.OptionChain(frame, dividends=PAID[:2], **terms)
    quietly(bv.OptionChain, frame, dividends={**PAID[:2], "2025-01-01": 0}, **terms)


def test_european_forwards_allow_for_dividends_where_parity_tells_nothing():
    frame = quoted(style="european")
    for some in (
        frame.query("kind == 'call'"),
        frame.query("kind == 'put' or expiry != '2024-04-19'"),
    ):
        chain = quietly(bv.OptionChain, some, style="european", rate=RATE, dividends=PAID)
        assert error_of(chain) < 0.0005
        assert_allclose(chain.quotes["dividends"], present(chain.quotes["expiry"]))


def test_a_quote_that_only_its_spread_parts_from_exercise_is_set_aside():
    deep = quoted(False).tail(1).assign(strike=150, bid=49.0, ask=51.6)
    chain = bv.OptionChain(pd.concat([quoted(False), deep]), style="american", rate=RATE)
    assert chain.set_aside.set_index("strike").loc[150, "reason"] == "worth its exercise value"


def flat_model():
    return bv.HestonNandi().at(FLAT, variance=FLAT["omega"])


@pytest.mark.parametrize("dividends", [{}, {16: 1.0, 58: 2.0}], ids=["none", "cash"])
def test_american_prices_at_constant_variance_are_quantlibs(dividends):
    kinds, strikes = np.repeat(["call", "put"], 3), np.tile([92, 100, 108], 2)
    table = (
        flat_model()
        .price(
            spot=100,
            strike=strikes,
            kind=kinds,
            days=63,
            rate=RATE,
            style="american",
            dividends=dividends,
        )
        .summary()
    )
    cash = {day - 1: amount for day, amount in dividends.items()}
    expected = [
        by_quantlib(*x, 63, cash, 252, style="daily") for x in zip(kinds, strikes, strict=True)
    ]
    assert (abs(table["mean"] - expected) < 3 * table["mc_error"] + 0.002).all()  # its grid's error
    assert table["mc_error"].max() < 0.01
    assert_allclose(table["implied_vol"], SIGMA, atol=1e-6)


def test_european_prices_greeks_and_payoffs_take_out_the_dividends():
    model, terms = flat_model(), {"spot": 100, "rate": RATE, "asof": TODAY, "dividends": PAID}
    sessions = np.array([16, 58])  # to the ex-dates, past two holidays, and 65 to 2024-04-19

    def closed_form(spot=100, rate=RATE):
        rest = spot - PAID.to_numpy()[:2] @ np.exp(-rate * sessions / 252)
        return bv.black_scholes(volatility=SIGMA, spot=rest, strike=98, days=65, rate=rate)

    for life in ({"days": 65}, {"expiry": "2024-04-19"}):
        assert model.price(strike=98, **life, **terms).draws.item() == pytest.approx(closed_form())
    greeks = model.greeks(strike=98, days=65, **terms).summary()["mean"]
    assert_allclose(greeks["delta"], (closed_form(100.01) - closed_form(99.99)) / 0.02, rtol=1e-4)
    rho = (closed_form(rate=RATE + 1e-4) - closed_form(rate=RATE - 1e-4)) / 2e-4
    assert_allclose(greeks["rho"], rho, rtol=1e-4)
    closes = {str(day): lambda x, day=day: x[:, day] for day in (0, 15, 16)}
    means = model.price_payoff(closes, days=65, **terms).summary()["mean"]
    expected = 100 * np.exp(RATE * np.array([0, 15, 16]) / 252) - [0, 0, 1]
    assert_allclose(means * np.exp(RATE * 65 / 252), expected)


def test_prices_of_an_american_chain_compare_with_its_quotes():
    chain = bv.OptionChain(
        quoted().assign(underlying=100.3), style="american", rate=RATE, dividends=PAID
    )
    chain = chain.filter(days=(65, 65), strike=(94, 106))
    daily = SIGMA**2 * chain.quotes["years"][0] / 65
    model = bv.HestonNandi().at(FLAT | {"omega": daily}, variance=daily)
    european, american = (model.price(chain, style=x).summary() for x in ("european", "american"))
    assert european["early_exercise"].max() > 0.5
    assert_allclose(european["american"], european["mid"], atol=0.005)
    # The model's clock counts trading days, and so meets the ex-dates a little sooner.
    terms = {"dividends": {15: 1.0, 57: 2.0}, "year": 65 * 365 / 93, "style": "daily"}
    expected = [by_quantlib(x.kind, x.strike, 65, **terms) for x in american.itertuples()]
    assert (abs(american["mean"] - expected) < 3 * american["mc_error"] + 0.002).all()
    assert_allclose(american["implied_vol"], american["market_vol"], atol=0.0005)
    calm = bv.HestonNandi().at(FLAT | {"omega": daily / 4}, variance=daily / 4)
    european, american = (calm.price(chain, style=x).summary() for x in ("european", "american"))
    assert_allclose(european["american"], american["mean"], atol=0.03)


def test_a_saved_chain_keeps_its_dividends():
    chain = bv.OptionChain(quoted(), style="american", rate=RATE, dividends=PAID)
    table, facts = to_stored(chain)
    found = from_stored(table, json.loads(json.dumps(facts))).dividends
    assert found.rename(lambda x: f"{x:%Y-%m-%d}").to_dict() == PAID.to_dict()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"dividends": 0.02}, "For a yield, pass dividend_yield"),
        ({"dividends": pd.Series([1.0])}, "no dates"),
        ({"dividends": {"2024-02-08": -1}}, "zero or more"),
        ({"dividends": PAID}, "needs a pricing date"),
        ({"dividends": {5: 101}}, "leaves nothing of the spot"),
        ({"dividends": {5: 1}, "spot": None, "forward": 100}, "Leave out dividends"),
    ],
)
def test_dividends_that_cannot_be_used_are_refused(terms, message):
    with pytest.raises(bv.InputError, match=message):
        flat_model().price(**{"spot": 100, "strike": 100, "days": 21} | terms)
