"""A realized or implied variance in the wrong units or on the wrong days is mended or refused."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from examples import implied, long, realized
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.spec.sample import train

MODELS = [bv.HEAVY(), bv.GARV(rescale=False), bv.HAR(lags=[1])]
DAY = pd.Timestamp("2005-03-08")


@pytest.fixture(params=MODELS, ids=lambda model: type(model).__name__)
def read(request, sp500):
    """Give the realized variance that a model would fit, and its notices."""

    def read(measure, returns=sp500, **data):
        training = train(
            request.param._spec, returns, realized=measure, **{"sample": ("2000", None)} | data
        )
        found = pd.Series(training.columns["realized"], training.observations.index)
        return found, " ".join(training.observations.notices)

    return read


@pytest.mark.parametrize(
    ("quote", "notice"),
    [
        (lambda x: x, "^$"),
        (np.sqrt, "looks like a volatility, so it was squared"),
        (lambda x: 1e4 * x, "a variance in percent, beside decimal returns.*by 0.0001"),
        (lambda x: 252 * x, "an annualised variance"),
        (lambda x: 100 * np.sqrt(x), "a volatility in percent"),
        (lambda x: np.sqrt(252 * x), "an annualised volatility, so"),
        (lambda x: 100 * np.sqrt(252 * x), "an annualised volatility in percent"),
    ],
)
def test_other_units_are_converted_with_a_notice(read, quote, notice):
    found, notices = read(quote(realized()))
    assert_allclose(found, realized()["2000":])
    assert re.search(notice, notices)


def test_in_percent_a_volatility_has_the_size_of_a_variance_and_is_still_told(read, sp500):
    for given in (1e4 * realized(), 100 * np.sqrt(realized()), realized()):
        assert_allclose(read(given, 100 * sp500)[0], 1e4 * realized()["2000":])


@pytest.mark.parametrize("spoil", [lambda x: x / 7, lambda x: x / 3 + x.mean()])
def test_a_small_measure_or_one_with_a_floor_of_noise_is_still_a_variance(read, spoil):
    assert_allclose(read(spoil(realized()))[0], spoil(realized())["2000":])


@pytest.mark.parametrize("value", [0.0, -1e-5, np.nan, None])
def test_a_rare_bad_day_takes_the_value_before(read, value):
    given = (
        realized().drop(DAY) if value is None else realized().mask(realized().index == DAY, value)
    )
    found, notices = read(given)
    assert found[DAY] == realized()["2005-03-07"]
    assert_allclose(found.drop(DAY), realized()["2000":].drop(DAY))
    assert re.search("(missing|zero or negative) on 1 day.*2005-03-08.*carried forward", notices)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: None, "needs realized="),
        (np.log, "negative on.*not its logarithm"),
        (lambda x: x.where(x > x.quantile(0.2), 0), "zero on.*stale prices"),
        (lambda x: x.mask(x.index == DAY, np.inf), "infinite"),
        (lambda x: 0 * x + 1e-4, "constant"),
        (lambda x: 1e9 * x, "fits no usual unit"),
        (
            lambda x: x.drop(x["2005-03"].index),
            "no positive value for 22 returns, first 2005-03-01",
        ),
        (lambda x: x.shift(1), r"one row late.*realized.shift\(-1\)"),
        (lambda x: x.shift(-1), r"one row early.*realized.shift\(1\)"),
        (lambda x: x.shift(-2), r"2 rows early.*realized.shift\(2\)"),
        (lambda x: 15 * x, "fits no usual unit"),
        (lambda x: x.mask(x.index == DAY, 9999), "changes by a factor of.*2005-03-08"),
        (lambda x: x.where(x.index < DAY, 1e4 * x), "changes by a factor of.*2005-03-08"),
        (lambda x: x.to_numpy()[:0:-1], "does not rise with the size of the returns"),
        (lambda x: x.shift(1, freq="D"), r"a day late.*shift\(-1, freq='D'\)"),
        (lambda x: x.shift(-1, freq="D"), r"a day early.*shift\(1, freq='D'\)"),
        # Midnight in British Summer Time, as read in UTC.
        (lambda x: x.tz_localize("Europe/London").tz_convert("UTC"), "a day early"),
        (lambda x: x.to_numpy()[:100], "100 values without dates"),
        (lambda x: x[:"1999"], "too few values"),
        (lambda x: x["2003":], "starts at 2003-01-02.*Start the sample at"),
    ],
)
def test_what_cannot_be_mended_is_refused_with_its_cause(read, spoil, message):
    with pytest.raises(bv.InputError, match=message):
        read(spoil(realized()))


def test_a_shorter_series_trims_an_open_sample_and_says_so(read):
    found, notices = read(realized()["2003":"2016"], sample=None)
    assert (found.index[0].year, found.index[-1]) == (2003, pd.Timestamp("2016-12-30"))
    assert re.search("starts at 2003-01-02.*not fitted.*ends at 2016-12-30", notices)


def test_arrays_and_times_of_day_give_the_result_of_dates(read, sp500):
    expected, aligned = read(realized())[0], realized()[sp500.index]
    assert_allclose(read(aligned.to_numpy())[0], expected)
    assert_allclose(read(aligned.shift(16, freq="h")[::-1])[0], expected)


def test_implied_variance_may_be_quoted_as_the_vix_but_not_dated_late(sp500):
    model, vix = bv.HEAVY("returns-implied"), 100 * np.sqrt(252 * implied())
    assert_allclose(train(model._spec, sp500, implied=vix).columns["implied"], implied())
    with pytest.raises(bv.InputError, match=r"implied seems to be dated one row late"):
        train(model._spec, sp500, implied=vix.shift(1))


@pytest.mark.parametrize("days", [120, long(250), long(1000)])
def test_sound_simulated_measures_draw_no_notice(days):
    rng = np.random.default_rng(days)
    for scale in np.tile([0.01, 1.0], 50):
        logs = scipy.signal.lfilter([0.2], [1, -0.97], rng.normal(size=days))
        moves = scale * np.exp(logs / 2)[:, None] * rng.normal(size=(days, 78)) / 78**0.5
        training = train(bv.HEAVY()._spec, moves.sum(1), realized=(moves**2).sum(1))
        assert training.observations.notices == ()


def test_garv_scales_a_measure_of_trading_hours_and_reports_in_its_units(sp500):
    with pytest.warns(bv.BayesvolWarning, match=r"0.693 of the variance.*rescale=False"):
        scaled = bv.ARV().qmle(sp500, realized=realized())
    factor = sp500.var(ddof=0) / realized()[sp500.index].mean()
    by_hand = bv.ARV().qmle(sp500, realized=factor * realized())
    assert_allclose(scaled.params, by_hand.params, rtol=1e-6)
    first, second = (x.variance_forecast(5).summary()["mean"] for x in (scaled, by_hand))
    assert_allclose(factor * first["realized"], second["realized"], rtol=1e-6)
