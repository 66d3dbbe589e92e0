"""A fit over new days: filtered, reweighted or estimated again."""

import arch.data.vix
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from examples import FIRST_FRIDAYS, GJR, implied, monthly, needed_data, of_family, realized
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.estimation.importance import Weights
from bayesvol.models.registry import MODELS

RUN = {"seed": 1, "progressbar": False}
QUIET = {"progressbar": False}


@pytest.fixture(scope="module")
def early(sp500):
    return bv.GJR().fit(sp500[:"2017"], **RUN)


def test_weights_carry_one_normal_to_another_and_tell_when_they_cannot():
    x = np.random.default_rng(0).standard_normal(20_000)
    near, far = (
        Weights.of(scipy.stats.norm.logpdf(x, *law) - scipy.stats.norm.logpdf(x))
        for law in ((0.5, 0.9), (0, 3))
    )
    assert near.shares @ x == pytest.approx(0.5, abs=0.02)
    assert (near.is_reliable, far.is_reliable) == (True, False)
    assert far.k == pytest.approx(1 - 1 / 9, abs=0.2)  # the tail's true shape


def test_an_update_agrees_with_a_full_refit(early, default_fit, sp500):
    updated, full = early.update(sp500["2018":]), default_fit(bv.GJR)
    ours, theirs = updated.summary(), full.summary()
    assert updated.pareto_k < 0.7
    error = theirs["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * error).all()
    assert (abs(early.summary()["mean"] - theirs["mean"]) > 6 * error).any()  # it had to move
    assert_allclose(ours["sd"], theirs["sd"], rtol=0.1)
    assert (abs(ours["qmle"] - theirs["qmle"]) < 0.01 * theirs["sd"]).all()
    forecasts = (x.forecast(21).summary()[["mean", "lower", "upper"]] for x in (updated, full))
    assert_allclose(*forecasts, rtol=0.004)
    assert "reweighted for the last 251 returns" in repr(updated)


def test_day_by_day_is_the_same_as_at_once_also_through_a_file(early, sp500, tmp_path):
    days, fit = sp500["2018":][:3], early
    for i in range(3):
        fit.update(days[i : i + 1]).save(tmp_path / "fit.nc")
        fit = bv.load(tmp_path / "fit.nc")
    at_once = early.update(sp500[: days.index[-1]])
    pd.testing.assert_frame_equal(fit.summary(), at_once.summary())
    assert repr(fit) == repr(at_once)


def test_a_crisis_brings_a_refit(sp500):
    calm = bv.GARCH().fit(sp500["2004":"2006"], draws=500, **RUN)
    later = sp500["2007":"2009"]
    refitted = calm.update(later, **QUIET)
    full = bv.GARCH().fit(sp500["2004":"2009"], draws=500, **RUN).summary()
    assert refitted.pareto_k is None
    assert (abs(refitted.summary()["mean"] - full["mean"]) < 0.25 * full["sd"]).all()
    with pytest.warns(bv.BayesvolWarning, match="reweighting is unreliable: Pareto k"):
        assert calm.update(later, refit=False).pareto_k > 0.7


@pytest.mark.long
def test_an_adjusted_posterior_stays_adjusted(early, sp500):
    updated = early.adjusted(**QUIET).update(sp500["2018":], **QUIET)
    assert (updated.is_adjusted, updated.qmle.nobs) == (True, len(sp500))
    assert early.filter(sp500).adjusted(**QUIET).volatility(draws=8).draws.shape[-1] == len(sp500)


@pytest.mark.parametrize("name", [of_family(x, name) for name, x in MODELS.items()])
def test_filtering_moves_no_parameter_and_no_earlier_day(name, sp500, tmp_path):
    family = MODELS[name]
    data = needed_data(family)
    before = family().qmle(sp500["2012":"2017"], **data)
    later = before.filter(sp500["2018":], **data)
    assert later.params.equals(before.params)
    path, old = (x.volatility().summary()["mean"] for x in (later, before))
    assert_allclose(path[:"2017"], old, rtol=1e-10)
    assert path["2018":].iloc[0] == pytest.approx(before.forecast(1).summary()["mean"].item())
    later.save(tmp_path / "fit.nc")
    loaded = bv.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(later)
    assert loaded.volatility().summary()["mean"].equals(path)


def test_the_filter_is_the_recursion(sp500):
    h, later = 1e-4, bv.GJR(start=1e-4).at(GJR, sp500[:100]).filter(sp500[100:300])
    for e in sp500[:300] - GJR["mu"]:
        h = GJR["omega"] + (GJR["alpha"] + GJR["gamma"] * (e < 0)) * e * e + GJR["beta"] * h
    assert later.forecast(1).summary()["mean"].item() == pytest.approx((252 * h) ** 0.5)


def test_measures_rates_and_events_may_hold_the_new_days_alone(sp500):
    points, rate = 100 * (252 * implied()) ** 0.5, pd.Series(0.02, sp500.index).cumsum() / 5000
    data = {"realized": realized(), "implied": points, "rate": rate}
    model, fridays = bv.HEAVY("ai"), bv.Events(FIRST_FRIDAYS[FIRST_FRIDAYS < "2018"], days=["day"])
    before = model.qmle(sp500["2012":"2017"], events=fridays, **data)
    new = {name: x["2017-12-29":] for name, x in data.items()}
    ours = before.update(sp500["2018":], events=FIRST_FRIDAYS[FIRST_FRIDAYS > "2018"], **new)
    full = model.qmle(sp500["2012":], events=bv.Events(FIRST_FRIDAYS, days=["day"]), **data)
    assert_allclose(ours._training.data.series, full._training.data.series)
    assert (abs(ours.params - full.params) <= 0.01 * full.std_errors() + 1e-12).all()


def test_a_monthly_series_keeps_its_publication_lag(sp500):
    model, data = bv.GARCHMIDAS(lags=6), {"macro": monthly()}
    before = model.qmle(sp500["2010":"2017"], publication_lag=5, **data)
    direct = model.at(before.params, sp500["2010":], publication_lag=5, **data)
    paths = (
        x.volatility(dates="2018").summary()["mean"] for x in (before.filter(sp500, **data), direct)
    )
    assert_allclose(*paths, rtol=1e-8)


def test_arrays_are_new_rows_or_the_whole_series(sp500):
    x = sp500.to_numpy()
    before = bv.GARCH().qmle(x[:900])
    assert before.update(x[900:1000]).params.equals(before.update(x[:1000]).params)
    assert {before.update(y).nobs for y in (x[900:1000], x[:1000].round(8), x[700:1000])} == {1000}


def test_a_time_of_day_does_not_make_an_old_day_new(sp500):
    before = bv.GARCH().qmle(sp500[:"2017"])
    assert before.update(sp500["2017-12-29":].shift(16, freq="h")).nobs == len(sp500)


def test_a_measure_in_other_units_and_a_series_after_the_close_are_named(sp500):
    fit, day = bv.HEAVY().qmle(sp500[:"2017"], realized=realized()), sp500["2018":][:1]
    with pytest.warns(bv.BayesvolWarning, match="realized is .* times the last month's"):
        fit.filter(day, realized=realized()[day.index] ** 0.5)
    with pytest.warns(bv.BayesvolWarning, match="stamped later in the day"):
        bv.GJR().qmle(sp500.shift(16, freq="h")[5:], regressors=realized().shift(22, freq="h"))


def test_a_papers_calibration_is_filtered_and_saved_but_not_updated(sp500, tmp_path):
    fit = bv.NGARCH().qmle(sp500[:"2017"]).filter(sp500[:"2018-03"])
    calibrated = fit.calibrate(vix=arch.data.vix.load(), dates=("2017", "2017"), premium="constant")
    later = calibrated.filter(sp500["2018-04":])
    later.save(tmp_path / "fit.nc")
    for one in (later, later.qmle, bv.load(tmp_path / "fit.nc")):
        assert one.params.equals(calibrated.params)
        assert one.forecast(1).summary()["origin"].item() == sp500.index[-1]
    with pytest.raises(bv.InputError, match="use filter"):
        calibrated.update(sp500)


@pytest.mark.parametrize(
    ("new", "data", "message"),
    [
        (lambda r: r[:"2017"], {}, "no day after the fit's last, 2017-12-29"),
        (lambda r: 100 * r["2018":], {}, "are percent, and the fit's units are decimal"),
        (lambda r: 99 * r["2018":], {}, "times the size of the fit's, which are decimal"),
        (lambda r: 1.01 * r, {}, "differ from the fit's own"),
        (lambda r: r["2018":].to_numpy(), {}, "Only one of .* has dates"),
        (lambda r: r["2018":].shift(), {}, "1 missing value, first at 2018-01-02"),
        (lambda r: r, {"units": "percent"}, "keeps its own units"),
        (lambda r: r, {"regressors": monthly()}, "each series that the fit had"),
        (lambda r: r, {"refit": "yes"}, "True or False"),
    ],
)
def test_bad_new_data(sp500, new, data, message):
    with pytest.raises(bv.InputError, match=message):
        bv.GARCH().qmle(sp500[:"2017"]).update(new(sp500), **data)


def test_a_missing_series_and_missing_days_are_named(sp500):
    with pytest.raises(bv.InputError, match="The fit has realized="):
        bv.HAR().qmle(sp500[:"2017"], realized=realized()).filter(sp500)
    with pytest.warns(bv.BayesvolWarning, match="ends at 2017-12-29.*start at 2018-01-03"):
        bv.GARCH().qmle(sp500[:"2017"]).filter(sp500["2018-01-03":])
