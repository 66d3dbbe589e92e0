"""American quotes: their style, rates, forwards and volatilities, against an independent tree."""

import numpy as np
import pandas as pd
import pytest
from file_examples import quietly
from numpy.testing import assert_allclose
from quote_examples import american, european

import bayesvol as bv


def near(chain):
    return chain.quotes.query("88 <= strike <= 112")


@pytest.mark.parametrize(("rate", "dividend_yield"), [(0.05, 0), (0.08, 0.02), (0.01, 0.04)])
def test_rates_forwards_and_volatilities_are_net_of_early_exercise(rate, dividend_yield):
    frame = american(rate, dividend_yield)
    given = quietly(
        bv.OptionChain, frame, style="american", rate=rate, dividend_yield=dividend_yield
    )
    assert_allclose(near(given)["implied_vol"], 0.25, atol=0.002)
    with pytest.warns(bv.BayesvolWarning, match="tell the rate only roughly.*rate="):
        found = bv.OptionChain(frame, style="american")
    for chain in (found, bv.OptionChain(frame, style="american", rate=rate)):
        quotes = near(chain)
        assert_allclose(quotes["rate"], rate, atol=0.01)
        carried = 100 * np.exp((rate - dividend_yield) * quotes["years"])
        assert_allclose(quotes["forward"], carried, rtol=1e-3)
        assert_allclose(quotes["implied_vol"], 0.25, atol=0.003)


def test_the_prices_tell_the_style_where_nothing_states_it():
    with pytest.warns(bv.BayesvolWarning, match="are American by their prices"):
        chain = bv.OptionChain(american(), rate=0.05)
    assert_allclose(near(chain)["implied_vol"], 0.25, atol=0.003)
    index = european("2024-01-17 16:00", ["2025-01-17 16:00"], count=21)
    assert "early_exercise" not in quietly(bv.OptionChain, index).quotes
    with pytest.warns(bv.BayesvolWarning, match="so they were read as European"):
        chain = bv.OptionChain(index.assign(symbol="DAX"))
    assert_allclose(chain.quotes["implied_vol"], 0.2, atol=1e-5)
    with pytest.warns(bv.BayesvolWarning, match="unusual rate.*rate="):
        bv.OptionChain(american(0.1), style="european")


def test_models_meet_the_european_part_of_each_quote():
    frame = american(days=[366])
    chain = bv.OptionChain(frame, style="american", rate=0.05, dividend_yield=0)
    chain, daily = chain.filter(strike=(88, 112)), 0.25**2 * 366 / 365 / chain.quotes["days"][0]
    assert chain.quotes["early_exercise"].max() > 1
    flat = {"lam": 0, "omega": daily, "alpha": 1e-12, "gamma": 0, "beta": 0}
    model = bv.HestonNandi().at(flat, variance=daily)
    assert model.pricing_errors(chain).table()["rmse"].item() < 0.01
    assert bv.ad_hoc_black_scholes(chain, draws=2).rmse < 0.01
    start = bv.HestonNandi().at(flat | {"omega": 1e-4}, variance=daily)
    found = start.calibrate(chain, free=["omega"], variance="historical", starts=1)
    assert found.params["omega"] == pytest.approx(daily, rel=2e-3)
    table = model.price(chain).summary()
    assert_allclose(table["mean"] + table["early_exercise"], table["mid"], atol=0.02)
    assert_allclose(table["american"], table["mid"], atol=0.02)


def expected_of_spy():
    """Give the last four dividends again on each later third Friday, grown by 5% a year."""
    dates = pd.date_range("2026-09-01", "2028-12-31", freq="WOM-3FRI")[::3]
    amounts = np.resize([1.831, 1.993, 1.797, 1.904], len(dates))
    return pd.Series(amounts * 1.05 ** (1 + np.arange(len(dates)) // 4), dates)


@pytest.mark.parametrize("dates", ["2026-08-06", pytest.param("2026", marks=pytest.mark.long)])
def test_spy_agrees_with_the_index_of_the_same_day(shared, dates):
    frames = (
        pd.read_csv(shared(f"market/{x}_options_daily_2026_jul_aug.csv.gz")) for x in ("spy", "spx")
    )
    frame, index = (x[x["date"].str.match(dates)] for x in frames)
    spx = bv.OptionChain(index)
    for dividends in (None, expected_of_spy()):
        spy = bv.OptionChain(frame, style="american", dividends=dividends)
        assert any("2026-09-11 and 2026-09-18" in x for x in spy.notices) == (dividends is None)
        for days in (30, 91, 365):
            assert_allclose(spy.atm_volatility(days), spx.atm_volatility(days), atol=0.005)
        rates = (x.quotes.groupby("date")["rate"].median() for x in (spy, spx))
        assert_allclose(*rates, atol=0.01)


def test_calls_and_puts_on_a_stock_agree_across_a_dividend(shared):
    path = shared("market/stock_options_aapl_nvda_2016_jan.csv.gz")
    paid = pd.read_csv(shared("market/dividends_aapl_nvda_spy.csv"), index_col="ex_date")
    for dividends in (None, paid.query("symbol == 'AAPL'")["amount"]):
        quotes = bv.read_options(path, symbol="AAPL", date="2016-01-25", dividends=dividends).quotes
        sides = (
            quotes.assign(room=quotes.eval("spread / 2 / vega"))
            .pivot(index=["expiry", "moneyness"], columns="kind", values=["implied_vol", "room"])
            .dropna()
        )
        gaps = (sides["implied_vol", "call"] - sides["implied_vol", "put"]).abs()
        assert gaps.loc[:, 0.97:1.03].median() < 0.003
        assert quotes["rate"].between(0, 0.02).all()  # bills paid 0.3%
    assert (gaps < sides["room"].sum(axis=1)).loc[:, 0.9:1.1].mean() > 0.99


@pytest.mark.parametrize("rate", [0.05, 0.003])
def test_an_unknown_symbol_is_american_only_if_its_prices_are(rate):
    index = european("2024-01-17 16:00", ["2024-03-15 16:00"], rate=rate, width=1, half=1e-4)
    assert_allclose(bv.OptionChain(index.assign(symbol="SX5E")).quotes["rate"], rate, atol=1e-3)
    share = bv.OptionChain(american(rate, 0.02, days=[184]).assign(symbol="XYZ"))
    assert_allclose(near(share)["implied_vol"], 0.25, atol=0.003)


def test_a_stale_spot_does_not_move_the_volatilities():
    for frame in (
        american().assign(underlying=101.5),
        american(0.05, 0.05).drop(columns="underlying"),
    ):
        chain = bv.OptionChain(frame, style="american", rate=0.05)
        assert_allclose(near(chain)["implied_vol"], 0.25, atol=0.003)
    with pytest.warns(bv.BayesvolWarning, match="tell nothing of dividends"):
        bv.OptionChain(american(days=[93]).drop(columns="underlying"), style="american", rate=0.05)
