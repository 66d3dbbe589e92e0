import numpy as np
import pandas as pd
import pytest
from examples import GARCH, wandering

import bayesvol as bv


@pytest.mark.parametrize(
    ("when", "first", "last"),
    [
        ("2008", "2008-01-02", "2008-12-31"),
        ("2018-12", "2018-12-03", "2018-12-31"),
        ("2008-10-12", "2008-10-10", "2008-10-10"),
        (pd.Timestamp("2008-10-13 16:00", tz="America/New_York"), "2008-10-13", "2008-10-13"),
        (np.datetime64("2018-12-31T16:00"), "2018-12-31", "2018-12-31"),
    ],
    ids=str,
)
def test_a_date_stands_for_its_whole_span_or_the_day_before_it(sp500, when, first, last):
    model = bv.GARCH().at(GARCH, sp500)
    assert model.volatility(dates=when).summary().index.equals(sp500[first:last].index)
    assert model.forecast(1, asof=when).summary()["origin"][1] == pd.Timestamp(last)


@pytest.mark.parametrize("when", ["1998", "2019-01-01"])
def test_a_date_outside_the_data_is_refused(sp500, when):
    with pytest.raises(bv.InputError, match="outside the data"):
        bv.GARCH().at(GARCH, sp500).forecast(1, asof=when)


def test_a_time_of_day_sees_no_later_bar(sp500):
    bars = pd.Series(sp500.to_numpy()[:500], pd.date_range("2024-01-02", periods=500, freq="5min"))
    model = bv.GARCH().at(GARCH, bars)
    for asof, origin in (("2024-01-02 10:02", "10:00"), ("2024-01-02", "23:55")):
        assert f"{model.forecast(1, asof=asof).summary()['origin'][1]:%H:%M}" == origin


def test_a_return_stamped_at_the_close_does_not_earn_its_own_days_rate(sp500):
    rates = pd.Series(np.linspace(0, 0.05, 100), sp500.index[:100])
    at_the_close = sp500[:100].set_axis(sp500.index[:100] + pd.Timedelta(hours=16))
    first, second = (bv.NGARCH().qmle(one, rate=rates) for one in (sp500[:100], at_the_close))
    assert first.loglik == second.loglik


# The moment at which each zone put its clocks back.
CHANGES = {
    "America/New_York": "2023-11-05 06:00",
    "Europe/Dublin": "2021-10-31 01:00",
    "Australia/Lord_Howe": "2022-04-02 15:00",
    "America/Sao_Paulo": "2018-02-18 02:00",
}


def prices_in(zone, step="1h"):
    """Give prices whose row 150 is the first after the change."""
    start = pd.Timestamp(CHANGES[zone], tz="UTC") - 150 * pd.Timedelta(step)
    return wandering(0.2).set_axis(pd.date_range(start, periods=301, freq=step).tz_convert(zone))


@pytest.mark.parametrize("zone", CHANGES)
@pytest.mark.parametrize("step", ["1h", "10min"])
def test_every_return_is_fitted_in_its_true_order(zone, step, tmp_path):
    prices = prices_in(zone, step)
    returns, expected = bv.log_returns(prices), np.diff(np.log(prices.to_numpy()))
    np.testing.assert_array_equal(returns, expected)
    assert returns.index.equals(prices.index[1:])
    fit = bv.GARCH().qmle(returns)
    np.testing.assert_array_equal(fit.residuals(), bv.GARCH().qmle(expected).residuals())
    assert fit.residuals().index[-1] == prices.index[-1].tz_localize(None)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(bv.load(tmp_path / "fit.nc").residuals(), fit.residuals())


@pytest.mark.parametrize("rows", [146, 149, 152])
def test_a_filter_and_an_origin_may_fall_in_the_repeated_hour(rows):
    returns = bv.log_returns(prices_in("America/New_York", "10min"))
    model = bv.GARCH(start=1e-4)
    whole, early = model.at(GARCH, returns), model.at(GARCH, returns[:rows])
    np.testing.assert_allclose(early.filter(returns[rows:]).residuals(), whole.residuals())
    then = whole.forecast(1, asof=returns.index[rows - 1]).summary()["mean"]
    np.testing.assert_allclose(then, early.forecast(1).summary()["mean"])


def test_a_regressor_of_the_same_zone_lines_up():
    returns = bv.log_returns(prices_in("America/New_York"))
    model, given = bv.GARCH(), GARCH | {"theta_x": 1e-3}
    dated = model.at(given, returns, regressors={"x": returns.abs()})
    plain = model.at(given, returns.to_numpy(), regressors={"x": returns.abs().to_numpy()})
    assert dated.loglik == plain.loglik


@pytest.mark.parametrize("step", ["1h", "10min"])
def test_local_times_are_refused_with_a_cure_that_works(step):
    prices = prices_in("America/New_York", step)
    local = prices.tz_localize(None)
    with pytest.raises(bv.InputError, match=r"2023-11-05 01:00:00.*daylight saving.*'infer'"):
        bv.log_returns(local)
    cured = bv.log_returns(local.tz_localize("America/New_York", ambiguous="infer"))
    assert cured.equals(bv.log_returns(prices))
    with pytest.raises(bv.InputError, match=r"daylight saving.*utc=True"):
        bv.log_returns(prices.set_axis(prices.index.astype(str)))


def test_a_row_that_repeats_by_day_is_not_put_down_to_the_clocks():
    prices = wandering(0.2).set_axis(pd.date_range("2023-06-01", periods=301, freq="h"))
    with pytest.raises(bv.InputError, match="1 repeated date"):
        bv.log_returns(pd.concat([prices[:13], prices[12:]]))
