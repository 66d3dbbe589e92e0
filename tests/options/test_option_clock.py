"""The time from a quote to its expiry: within a day, overnight, and on other calendars."""

import numpy as np
import pandas as pd
import pytest
from exchange_calendars import get_calendar
from file_examples import quietly, written
from numpy.testing import assert_allclose
from quote_examples import black, european

import bayesvol as bv

FLAT = {"mu": 0, "omega": 1e-4, "alpha": 0, "beta": 0}
FLAT_AFFINE = {"lam": 0, "omega": 1e-4, "alpha": 1e-12, "gamma": 0, "beta": 0}
AFFINE = {"lam": 2, "omega": 1e-7, "alpha": 3.6e-6, "gamma": 200, "beta": 0.8}
TERMS = {"spot": 100, "strike": 100}
# The night has a quarter of a day's variance, and the session of 6.5 hours has the rest.
MOMENTS = [
    ("2024-03-05 09:45", "2024-03-06 16:00", 1 + 0.75 * 6.25 / 6.5),
    ("2024-03-05 11:00", "2024-03-05 16:00", 0.75 * 5 / 6.5),
    ("2024-03-05 15:58", "2024-03-05 16:00", 0.75 * 2 / 390),
    ("2024-03-05 16:00", "2024-03-06 16:00", 1),
    ("2024-03-05 06:00", "2024-03-08 16:00", 3.75 + 0.25 * 3.5 / 17.5),
    ("2024-03-05 21:00", "2024-03-08 16:00", 3 - 0.25 * 5 / 17.5),
    ("2024-11-29 11:00", "2024-11-29 13:00", 0.75 * 2 / 3.5),  # an early close
]


def returns_until(last, count=300, freq="B"):
    index = pd.date_range(end=last, periods=count, freq=freq)
    return pd.Series(np.random.default_rng(1).normal(0, 0.01, count), index)


@pytest.mark.parametrize(("now", "expiry", "days"), MOMENTS)
def test_time_runs_from_the_quotes_own_moment(now, expiry, days):
    chain = bv.OptionChain(european(now, [expiry], half=1e-7), rate=0.05)
    quotes = chain.quotes
    assert len(chain) == 22
    assert_allclose(quotes["implied_vol"], 0.2, atol=1e-5)
    assert_allclose(quotes["days_left"], days)
    kinds = quotes["kind"].str[0].str.upper()
    exact = quotes["discount"] * black(kinds, quotes["forward"], quotes["strike"], days**0.5 / 100)
    affine = bv.HestonNandi().at(FLAT_AFFINE, variance=1e-4)
    assert_allclose(affine.price(chain).summary()["mean"], exact, atol=2e-5 * days**0.5)
    simulated = bv.GARCH().at(FLAT, variance=1e-4).price(chain, paths=65536).summary()
    assert (abs(simulated["mean"] - exact) < 4 * simulated["mc_error"] + 1e-4).all()
    by_terms = affine.price(**TERMS, asof=now, expiry=expiry[:10]).summary()["mean"].item()
    assert by_terms == pytest.approx(black(np.array("C"), 100, 100, days**0.5 / 100), rel=1e-4)


def test_greeks_and_payoffs_count_the_part_of_a_day_too():
    model = bv.HestonNandi().at(FLAT_AFFINE, variance=1e-4)
    terms = {"asof": "2024-03-05 11:00", "expiry": "2024-03-05"}
    deviation = (0.75 * 5 / 6.5) ** 0.5 / 100
    price = black(np.array("C"), 100, 100, deviation)
    greeks = model.greeks(**TERMS, **terms).summary()["mean"]
    assert greeks["gamma"].item() == pytest.approx(0.39894 / (100 * deviation), rel=1e-3)
    assert greeks["theta"].item() == pytest.approx(-price, rel=1e-4)
    call = model.price_payoff(lambda x: np.maximum(x[:, -1] - 100, 0), spot=100, **terms)
    assert call.summary()["mean"].item() == pytest.approx(price, rel=0.02)


def test_nothing_later_than_the_moment_is_used():
    chain = bv.OptionChain(european("2024-03-05 09:45", ["2024-03-15 16:00"]))
    before = returns_until("2024-03-04")
    crash = pd.concat([before, pd.Series(-0.1, pd.to_datetime(["2024-03-05"]))])
    known, later = (bv.HestonNandi().at(AFFINE, x) for x in (before, crash))
    assert_allclose(later.price(chain).draws, known.price(chain).draws, atol=1e-7)
    assert_allclose(later.forecast(3, asof="2024-03-05 09:45").draws, known.forecast(3).draws)
    closed = later.forecast(3, asof="2024-03-05 16:00").draws
    assert_allclose(closed, later.forecast(3).draws)
    assert (closed > 1.2 * known.forecast(3).draws).all()


def test_an_event_tomorrow_keeps_its_whole_variance():
    returns = returns_until("2024-03-04")
    events = [*returns.index[::20], pd.Timestamp("2024-03-06")]
    returns[returns.index.isin(events)] *= 3
    fit = bv.GARCH(fixed={"alpha": 0, "beta": 0, "mu": 0}).qmle(returns, events=events)
    today, tomorrow = fit.variance_forecast(2).summary()["mean"]
    assert tomorrow > 4 * today
    found = fit.price(**TERMS, asof="2024-03-05 15:00", expiry="2024-03-06").summary()
    exact = black(np.array("C"), 100, 100, (today * 0.75 / 6.5 + tomorrow) ** 0.5)
    assert found["mean"].item() == pytest.approx(exact, abs=4 * found["mc_error"].item())


def test_a_calibration_to_intraday_quotes_recovers_the_variance_and_reloads(tmp_path):
    frame = european("2024-03-05 11:00", ["2024-03-05 16:00", "2024-03-08 16:00"], width=1.5)
    days = 0.75 * 5 / 6.5 + 3 * (frame["expiry"] > "2024-03-05")
    price = black(frame["type"], 100, frame["strike"], 0.015 * days**0.5)
    chain = bv.OptionChain(frame.drop(columns=["bid", "ask"]).assign(price=price), rate=0)
    start = bv.HestonNandi().at(FLAT_AFFINE, variance=1e-4)
    found = start.calibrate(chain, free=["omega"], loss="dollar", starts=1)
    assert_allclose(found.params, 0.015**2, rtol=1e-3)
    found.save(tmp_path / "day.nc")
    assert bv.load(tmp_path / "day.nc").pricing_errors().table()["rmse"].item() < 1e-4
    curve = found.atm_volatility().summary()
    assert_allclose(curve["mean"], curve["market"], rtol=2e-3)


def test_rows_recorded_in_turn_make_one_snapshot_and_repeats_another():
    frames = [european(f"2024-03-05 {x}", ["2024-04-05 16:00"], 0.16) for x in ("15:40", "15:41")]
    frames = [x.assign(date=x["date"] + pd.to_timedelta(np.arange(22), "s")) for x in frames]
    quotes = quietly(bv.OptionChain, pd.concat(frames)).quotes
    assert quotes["quote_datetime"].value_counts().tolist() == [22, 22]
    assert_allclose(quotes["implied_vol"], 0.16, atol=1e-4)
    assert_allclose(quotes["rate"], 0.05, atol=1e-4)


def test_a_moment_dates_quotes_or_keeps_those_made_by_then():
    frames = [european(f"2024-03-05 {x}", ["2024-03-08 16:00"]) for x in ("10:00", "14:00")]
    expected = bv.OptionChain(frames[0]).quotes
    for frame in (pd.concat(frames), frames[0].assign(date="2024-03-05")):
        pd.testing.assert_frame_equal(
            bv.OptionChain(frame, date="2024-03-05 10:00").quotes, expected
        )
    again = bv.OptionChain(expected).quotes
    assert_allclose(again["days_left"], expected["days_left"])
    spots = pd.Series([100.0, 101.0], pd.to_datetime(["2024-03-05 09:59", "2024-03-05 16:00"]))
    assert (bv.OptionChain(frames[0], spot=spots).quotes["underlying"] == 100).all()


@pytest.mark.parametrize(
    ("root", "stamp", "quoted"),
    [
        ("SPXW", "May 13 2019 @ 04:47 ET", "2019-05-13 04:47"),
        ("SPXW", "May 13 2019 @ 01:00 ET", "2019-05-10 16:00"),
        ("SPXW", "May 12 2024 @ 21:00 ET", "2024-05-12 21:00"),
        ("SPXW", "May 11 2024 @ 21:00 ET", "2024-05-10 16:00"),
        ("SPXW", "May 13 2013 @ 04:47 ET", "2013-05-10 16:00"),
        ("IBM", "May 13 2019 @ 04:47 ET", "2019-05-10 16:00"),
    ],
)
def test_a_download_is_of_its_own_time_while_the_options_trade(root, stamp, quoted, tmp_path):
    rows = [f"{root},2024-06-21,C,{strike},9,10" for strike in range(98, 103)]
    text = "\n".join(["Name (X),100,0", f"{stamp},", "root,expiry,type,strike,bid,ask", *rows])
    chain = bv.read_options(written(tmp_path, text))
    assert chain.quotes["quote_datetime"][0] == pd.Timestamp(quoted)


def test_an_asset_that_trades_every_day_has_its_own_calendar():
    fit = bv.HestonNandi(periods_per_year=365).at(AFFINE, returns_until("2024-03-01", freq="D"))
    frame = european("2024-03-01", ["2024-03-29"], rate=0)
    expected = fit.price(spot=100, strike=frame["strike"][::2], days=28).summary()["mean"]
    chain = bv.OptionChain(frame, calendar="24/7").filter(kind="call")
    assert_allclose(fit.price(chain).summary()["mean"], expected, atol=1e-6)
    by_date = fit.price(spot=100, strike=frame["strike"][::2], expiry="2024-03-29")
    assert_allclose(by_date.summary()["mean"], expected)
    with pytest.raises(bv.InputError, match="calendar='24/7'"):
        fit.price(bv.OptionChain(frame))
    with pytest.raises(bv.InputError, match="periods_per_year=365"):
        bv.HestonNandi().at(AFFINE, variance=1e-4).price(chain)


def test_a_calendar_serves_to_its_first_and_last_days():
    exchange, model = get_calendar("XSHG"), bv.HestonNandi().at(AFFINE, variance=1e-4)
    early = get_calendar("XSHG", exchange.bound_min(), "1991-12-31").sessions
    late = get_calendar("XSHG", "2026-01-01", exchange.bound_max()).sessions
    for first, last in (early[[0, 20]], late[[-21, -1]]):
        found = model.price(**TERMS, asof=first, expiry=last, calendar="XSHG")
        chain = bv.OptionChain(european(first, [last]), calendar="XSHG")
        assert {*found.summary()["days"], *chain.quotes["days"]} == {20}
    returns = returns_until("2020").iloc[:200].set_axis(late[-210:-10])
    returns.iloc[::15] *= 4
    fit = bv.GARCH().qmle(returns, events=[*late[-210:-10:15], late[-3]], calendar="XSHG")
    assert fit.variance_forecast(10).summary()["mean"].argmax() == 7
    with pytest.raises(bv.InputError, match=r"XSHG runs from .* cannot list that many"):
        fit.variance_forecast(11)
    with pytest.raises(bv.InputError, match="cannot count trading days to 2100-01-04"):
        fit.price(**TERMS, expiry="2100-01-04")


def test_returns_without_dates_say_where_they_are_taken_to_end():
    chain = bv.OptionChain(european("2024-03-05 16:00", ["2024-03-15 16:00"]))
    undated = bv.HestonNandi().at(AFFINE, returns_until("2024-03-05").to_numpy())
    for verb in (undated.price, undated.pricing_errors, undated.greeks, undated.atm_volatility):
        with pytest.warns(bv.BayesvolWarning, match="no dates, and are taken to end on 2024-03-05"):
            verb(chain)
    assert bv.HestonNandi().at(AFFINE, variance=1e-4).price(chain).notices == ()


def test_a_contract_that_one_snapshot_lacks_does_not_shift_the_next():
    frames = []
    for minute, spot in enumerate((100, 100.1, 99.95)):
        frame = european(f"2024-03-05 15:4{minute}", ["2024-03-08 16:00"], 0.16)
        years = (pd.Timestamp("2024-03-08 16:00") - frame["date"]) / pd.Timedelta(days=365)
        price = black(frame["type"], spot, frame["strike"], 0.16 * years**0.5)
        stamps = frame["date"] + pd.to_timedelta(np.arange(22) / 10, "s")
        frames.append(frame[["expiry", "type", "strike"]].assign(date=stamps, price=price))
    quotes = bv.OptionChain(pd.concat(frames)[2:]).quotes
    assert quotes.groupby("quote_datetime").size().tolist() == [20, 22, 22]
    assert_allclose(quotes["implied_vol"], 0.16, atol=1e-4)


def test_quotes_spread_over_a_day_keep_their_times():
    moments = pd.date_range("2024-03-05 10:00", periods=22, freq="15min")
    rows = [european(x, ["2024-03-06 16:00"]).iloc[[at]] for at, x in enumerate(moments)]
    chain = bv.OptionChain(pd.concat(rows), rate=0.05, dividend_yield=0)
    assert_allclose(chain.quotes["implied_vol"], [0.2] * 22, atol=1e-6)


def test_a_midnight_is_a_moment_where_trading_never_stops():
    hours = ["2024-10-04 23:00", "2024-10-05 00:00", "2024-10-05 01:00"]
    frames = [european(x, ["2024-10-08"], 0.6).assign(expiry="2024-10-07") for x in hours]
    chain = bv.OptionChain(pd.concat(frames), calendar="24/7")
    assert_allclose(chain.quotes["implied_vol"], 0.6, atol=1e-5)


def test_a_history_is_labelled_by_the_dates_of_its_quotes():
    days = ["2024-03-04", "2024-03-05"]
    chain = bv.OptionChain(pd.concat(european(f"{x} 11:00", ["2024-04-05 16:00"]) for x in days))
    model = bv.HestonNandi().at(AFFINE, returns_until("2024-03-04"))
    assert list(model.atm_volatility(chain).summary().index) == list(pd.to_datetime(days))
