"""A backtest on quotes gives what separate calls do, whoever runs it and whenever it began."""

import contextlib
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from quote_examples import by_hand, returns_by_hand

import bayesvol as bv
from bayesvol.evaluation import option_tasks, plan, walk

SAVED = Path(__file__).parents[1] / "saved"
RETURNS = returns_by_hand()
WEEKS = RETURNS.index[302:362:5]
CHAIN = by_hand(WEEKS)
SETTINGS = {"starts": 1, "free": ["gamma"]}
DESIGN = {"window": 300, "chain": CHAIN, "calibrate": SETTINGS, "workers": 1, "progressbar": False}
LOOSE = {"rtol": 5e-3, "atol": 1e-5, "check_dtype": False}


def run(models=None, returns=RETURNS, **how):
    found = bv.backtest(
        models or [bv.HestonNandi(), bv.ad_hoc_black_scholes], returns, **DESIGN | how
    )
    assert found.failures.empty, found.failures["reason"][0]
    return found


def fitted(origin):
    return bv.HestonNandi().qmle(RETURNS[:origin][-300:])


def assert_scores(found, model, origin, errors, horizon=1):
    ours = found.forecasts.set_index(["model", "horizon", "origin"]).loc[model, horizon, origin]
    theirs = errors.table().assign(in_band_50=errors.table(0.5)["in_band"]).iloc[0]
    names = ["quotes", "rmse", "iv_rmse", "in_band", "in_band_50"]
    assert_allclose(ours[names].astype(float), theirs[names], rtol=5e-3)


def without_task(name, task, folder):
    copy = shutil.copy(SAVED / name, folder)
    with contextlib.closing(sqlite3.connect(copy)) as file, file:
        assert file.execute("DELETE FROM tables WHERE task = ?", [task]).rowcount
    return copy


@pytest.fixture(scope="module")
def carried():
    return run([bv.HestonNandi(), bv.last_surface], refit=40)


def test_a_calibration_is_updated_until_its_refit_and_then_made_on_the_quotes_so_far(carried):
    actions = carried.windows.query("model == 'HestonNandi'").set_index("origin")["action"]
    assert list(actions.index[actions == "estimated"]) == [WEEKS[0], WEEKS[8]]
    for refit, origin in ((0, 3), (8, 10)):
        market = fitted(WEEKS[refit]).calibrate(
            CHAIN.filter(dates=(None, WEEKS[refit])), **SETTINGS
        )
        news = CHAIN.filter(dates=(WEEKS[refit + 1], WEEKS[origin]))
        market = market.update(RETURNS[: WEEKS[origin]], chain=news)
        errors = market.pricing_errors(CHAIN.filter(dates=WEEKS[origin + 1]), returns=RETURNS)
        assert_scores(carried, "HestonNandi", WEEKS[origin], errors)
    ahead = carried.forecasts.query("model == 'HestonNandi' and horizon == 1")
    bands = carried.losses().loc[("asset", "quotes", 1), ["in_band", "in_band_50"]]
    assert_allclose(bands.loc["HestonNandi"], ahead[list(bands)].mean())
    assert bands.loc["last surface"].isna().all()
    assert "implied" in carried.plot(kind="forecasts").get_ylabel()


def test_only_recent_dates_count_and_those_between_origins_do(monkeypatch):
    for module in (option_tasks, plan):
        monkeypatch.setattr(module, "MOST_DATES", 2)
    found = run(bv.HestonNandi(), start=WEEKS[4], end=WEEKS[6], step=2)
    market = fitted(WEEKS[4]).calibrate(CHAIN.filter(dates=list(WEEKS[3:5])), **SETTINGS)
    market = market.update(RETURNS[: WEEKS[6]], chain=CHAIN.filter(dates=list(WEEKS[5:7])))
    errors = market.pricing_errors(CHAIN.filter(dates=WEEKS[7]), returns=RETURNS)
    assert_scores(found, "HestonNandi", WEEKS[6], errors)


def test_later_quotes_and_returns_change_no_forecast(carried):
    quotes = pd.concat(
        [CHAIN.quotes[lambda x: x["date"] <= WEEKS[3]], by_hand(WEEKS[4:6], 0.4).quotes]
    )
    terms = {"spot": 100, "rate": 0.0, "dividend_yield": 0.0, "settlement": "pm"}
    chain = bv.OptionChain(quotes[["date", "expiry", "kind", "strike", "bid", "ask"]], **terms)
    returns = RETURNS.mask(RETURNS.index > WEEKS[3], -2 * RETURNS)
    spoiled = run(bv.HestonNandi(), returns, chain=chain, refit=40)
    one, other = (
        x.forecasts.query("model == 'HestonNandi'").set_index(["target", "horizon"])["rmse"]
        for x in (spoiled, carried)
    )
    assert_allclose(one.loc[: WEEKS[3]], other.loc[: WEEKS[3]], rtol=1e-9)
    assert one[WEEKS[4], 1] > 5 * other[WEEKS[4], 1]


def test_the_papers_method_and_the_benchmarks_take_each_date_alone():
    models = {"returns": (bv.HestonNandi(), {"calibrate": False}), "quotes": bv.HestonNandi()}
    models |= {"ad hoc": bv.ad_hoc_black_scholes, "last": bv.last_surface}
    found = run(models, end=WEEKS[1], calibrate=SETTINGS | {"loss": "dollar"})
    fit, (today, later) = fitted(WEEKS[1]), (CHAIN.filter(dates=x) for x in WEEKS[1:3])
    market = fit.calibrate(today, loss="dollar", **SETTINGS)
    for name, errors in {
        "quotes": market.pricing_errors(later, returns=RETURNS),
        "returns": fit.pricing_errors(later, returns=RETURNS),
        "last": bv.last_surface(today).pricing_errors(later),
    }.items():
        assert_scores(found, name, WEEKS[1], errors)
    ours = found.forecasts.query("model == 'ad hoc'")["rmse"].iloc[-1]
    seed = walk.Scheme(300, None, True, 0).seed_at(RETURNS.index.get_loc(WEEKS[1]))
    theirs = bv.ad_hoc_black_scholes(today, seed=seed).pricing_errors(later).table()["rmse"].item()
    assert ours == pytest.approx(theirs)


def test_daily_quotes_are_scored_by_the_next_trading_day():
    days = RETURNS.index[[303, 304, 305, 307, 308]]  # Thursday on, without Tuesday
    found = run(bv.last_surface, chain=by_hand(days), every="day")
    ahead = found.forecasts.query("horizon == 1")
    np.testing.assert_array_equal(
        ahead[["origin", "target"]], np.c_[days[[0, 1, 3]], days[[1, 2, 4]]]
    )
    assert "1 day ahead" in found.plot(kind="forecasts").get_title()


def test_a_checkpoint_of_this_format_resumes_to_the_same_result(carried, tmp_path):
    name = "checkpoint-3.sqlite"
    stored, copy = bv.load(SAVED / name).forecasts, without_task(name, 1, tmp_path)
    resumed = run([bv.HestonNandi(), bv.last_surface], refit=40, checkpoint=copy).forecasts
    is_new = (resumed["model"] == "HestonNandi") & (resumed["origin"] >= WEEKS[8])
    pd.testing.assert_frame_equal(resumed[is_new], carried.forecasts[is_new], check_dtype=False)
    pd.testing.assert_frame_equal(resumed[~is_new], stored[~is_new], check_dtype=False)
    for change in ({"refit": "auto"}, {"refit": 40, "calibrate": {"loss": "dollar"}}):
        with pytest.raises(bv.InputError, match="differs in"):
            run([bv.HestonNandi(), bv.last_surface], checkpoint=copy, **change)


def test_an_earlier_checkpoint_goes_on_by_least_squares_and_says_so(tmp_path):
    name = "checkpoint-2-quotes.sqlite"
    stored, copy = bv.load(SAVED / name), without_task(name, 1, tmp_path)
    with pytest.warns(bv.BayesvolWarning, match="by least squares, since an earlier version"):
        resumed = run(checkpoint=copy)
    pd.testing.assert_frame_equal(
        resumed.forecasts[list(stored.forecasts)], stored.forecasts, **LOOSE
    )
    assert (resumed.windows["action"] == "estimated").all()
    named = run(checkpoint=copy, calibrate=SETTINGS | {"errors": "independent"})
    assert not any("earlier version" in notice for notice in named.notices)
    for change in (
        {"every": "day", "horizons": 5},
        {"calibrate": SETTINGS | {"errors": "persistent"}},
    ):
        with pytest.raises(bv.InputError, match="differs in"):
            run(checkpoint=copy, **change)


@pytest.mark.long
def test_workers_give_the_same_result(carried):
    apart = run([bv.HestonNandi(), bv.last_surface], refit=40, workers=2)
    pd.testing.assert_frame_equal(apart.forecasts, carried.forecasts, check_exact=True)
