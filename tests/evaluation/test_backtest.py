"""A backtest's forecasts are those of separate fits, and know nothing of the future."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import simulation_studies as studies
from arch import arch_model
from examples import (
    FIRST_FRIDAYS,
    implied,
    long,
    monthly,
    needed_data,
    realized,
    uncertainty,
)
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.estimation import tracking
from bayesvol.models.registry import MODELS

HERE = {"workers": 1, "progressbar": False}
KNOWN = ["asset", "model", "series", "origin", "target", "horizon", "forecast"]
ALL = [
    x
    if x.__name__ in ("GJR", "HAR", "HEAVY", "EGARCH")
    else pytest.param(x, marks=pytest.mark.long)
    for x in MODELS.values()
]


def at(table, origin, **keys):
    return table[(table["origin"] == origin) & (table[list(keys)] == pd.Series(keys)).all(axis=1)]


@pytest.mark.parametrize("family", ALL)
def test_each_forecast_is_that_of_a_separate_fit(family, sp500):
    data, index = needed_data(family), sp500.index
    found = bv.backtest(
        family(), sp500, window=1500, start=index[-60], end=index[-30], **data, **HERE
    )
    assert found.failures.empty
    for row in (-60, -31):
        fit = family().qmle(sp500, sample=(index[row - 1499], index[row]), **data)
        theirs = fit.variance_forecast(22).summary().loc["returns"].loc[[1, 5, 10, 22]]
        ours = at(found.forecasts, index[row], series="returns")
        is_exact = not theirs["mc_error"].any()
        assert_allclose(ours["forecast"], theirs["mean"], rtol=1e-4 if is_exact else 0.04)
        assert ours["forecast"].iloc[0] == pytest.approx(theirs["mean"].iloc[0], rel=1e-3)
        assert list(ours["target"]) == list(index[row + ours["horizon"]])
        assert_allclose(ours["actual"], sp500[ours["target"]] ** 2)


def test_it_matches_a_loop_over_arch(sp500):
    returns = 100 * sp500[:2200]
    found = bv.backtest(bv.GJR(), returns, window=2000, cumulative=True, horizons=[1, 10], **HERE)
    for row in (1999, 2100, 2189):
        window = returns[row - 1999 : row + 1]
        fit = arch_model(window, o=1).fit(disp="off", backcast=window.var())
        ours = at(found.forecasts, returns.index[row], series="returns")
        theirs = fit.forecast(horizon=10).variance.iloc[-1].cumsum().iloc[[0, -1]]
        assert_allclose(ours["forecast"], theirs, rtol=0.005)
        assert ours["actual"].iloc[-1] == pytest.approx((returns[row + 1 : row + 11] ** 2).sum())


@pytest.mark.parametrize("model", [bv.GJR(errors="t"), bv.NGARCH()], ids=["on a bound", "curved"])
def test_warm_steps_reach_the_maximum_through_a_crisis(model, sp500, monkeypatch):
    searches, search = [], tracking.maximise_from
    monkeypatch.setattr(tracking, "maximise_from", lambda *x: searches.append(1) or search(*x))
    found = bv.backtest(model, sp500, start="2008-06", end="2009-03", horizons=1, **HERE)
    assert len(searches) < 0.05 * len(found.windows)
    for (*_, origin), params in found.parameters[::25].iterrows():
        window = sp500[:origin][-1000:]
        assert model.at(params, window).loglik > model.qmle(window).loglik - 1e-5


def test_between_refits_the_estimate_is_kept_and_the_variance_filtered(sp500):
    returns = sp500[:700]
    found = bv.backtest(bv.GARCH(), returns, window=500, expanding=True, refit=60, step=20, **HERE)
    assert list(found.windows["action"][:4]) == ["estimated", "kept", "kept", "estimated"]
    assert list(found.windows["rows"][:4]) == [500, 500, 500, 560]
    later = bv.GARCH().qmle(returns[:560]).filter(returns[560:600])
    ours = at(found.forecasts, returns.index[599], horizon=5)["forecast"].item()
    assert ours == pytest.approx(later.variance_forecast(5).summary()["mean"].iloc[-1], rel=1e-4)


def _spoilt(series, origin, how):
    later = series.index > origin
    noise = np.exp(np.random.default_rng(0).standard_normal(later.sum()))
    return series.mask(later, series[later] * how(noise))


@pytest.mark.parametrize(
    "how",
    [
        lambda x: x,
        long(lambda x: 100.0),
        long(lambda x: -x),
        long(lambda x: np.where(x < 1, np.nan, 1)),
    ],
    ids=["noise", "other units", "other signs", "gaps"],
)
@pytest.mark.parametrize("method", ["qmle", pytest.param("posterior", marks=pytest.mark.long)])
def test_changing_the_future_changes_no_forecast(sp500, method, how):
    series = {"realized": realized(), "implied": implied(), "rate": 0 * sp500 + 0.001}
    series |= {"epu": uncertainty(), "macro": monthly(), "returns": sp500[-1100:]}
    origin = sp500.index[-25]

    def run(x):
        models = {
            "ngarch": (bv.NGARCH(), {"regressors": x["macro"], "events": FIRST_FRIDAYS}),
            "har": bv.HAR(transform="log"),
            "aim": (bv.HEAVY("aim"), {"macro": x["epu"]}),
            "midas": (bv.GARCHMIDAS(lags=6), {"macro": x["macro"], "realized": None}),
        }
        data = {name: x[name] for name in ("realized", "implied", "rate")}
        design = {"start": sp500.index[-32], "end": sp500.index[-22], "refit": 2, "risk": 0.05}
        design |= {"horizons": [1, 5], "paths": 1000, "method": method}
        found = bv.backtest(models, x["returns"], **design, **data, **HERE)
        tables = (
            found.forecasts[KNOWN],
            found.risk.drop(columns="loss"),
            found.parameters.reset_index(),
        )
        return [(x[x["origin"] <= origin], x[x["origin"] > origin]) for x in tables]

    before, after = run(series), run({k: _spoilt(x, origin, how) for k, x in series.items()})
    assert before[0][0].groupby("model").size().min() >= 8 * 4
    for (known, later), (same, changed) in zip(before, after, strict=True):
        pd.testing.assert_frame_equal(*(x.reset_index(drop=True) for x in (known, same)), rtol=1e-9)
        assert not later.reset_index(drop=True).equals(changed.reset_index(drop=True))


def test_a_reweighted_posterior_forecasts_as_a_fresh_one_and_ignores_the_future(sp500):
    returns, origin = sp500[-1200:], sp500.index[-120]
    design = {"method": "posterior", "horizons": [1, 22], "end": sp500.index[-100], **HERE}
    found = bv.backtest(bv.GJR(), returns, **design)
    assert (found.windows["action"] == "reweighted").mean() > 0.9
    fit = bv.GJR().fit(returns[:origin][-1000:], seed=1, progressbar=False)
    theirs = fit.variance_forecast(22).summary().iloc[[0, -1]]
    gaps = at(found.forecasts, origin, series="returns")["forecast"].to_numpy() - theirs["mean"]
    assert (abs(gaps) < 4 * theirs["sd"] / 200**0.5).all()
    means, table = found.parameters.loc["asset", "GJR", origin], fit.summary()
    assert (abs(means - table["mean"]) < 4 * table["sd"] / 200**0.5).all()
    other = bv.backtest(bv.GJR(), _spoilt(returns, origin, lambda x: x), **design)
    tables = (x.forecasts.loc[x.forecasts["origin"] <= origin, KNOWN] for x in (found, other))
    pd.testing.assert_frame_equal(*tables, rtol=1e-9)


def test_a_bad_day_fails_only_the_windows_that_hold_it(sp500):
    returns = sp500[:500].copy()
    returns.iloc[250] = np.nan
    with pytest.warns(bv.BayesvolWarning, match="200 of 300 windows failed.*1 missing value"):
        found = bv.backtest(bv.GARCH(), returns, window=200, horizons=1, **HERE)
    assert list(found.failures["origin"]) == list(returns.index[250:450])
    assert found.losses()["forecasts"].item() == 99


@pytest.mark.parametrize("horizons", [1, [1, 5]])
def test_a_variance_below_zero_is_a_failure_and_no_forecast(sp500, horizons):
    series = (1e4 * realized()).rolling(5).mean().dropna() - 0.2
    series["2018-06-01"] = -1e3
    data = {"regressors": series.rename("x"), "start": "2018-05-30", "end": "2018-06-01"}
    found = bv.backtest(bv.GARCH(), sp500, horizons=horizons, **data, **HERE)
    assert "is not positive" in found.failures["reason"].item()
    assert found.forecasts["forecast"].min() > 0
    fit = bv.GARCH().qmle(sp500["2014":"2018-06-01"], regressors=data["regressors"])
    with pytest.raises(bv.InputError, match="is not positive"):
        fit.forecast(5)


def test_all_are_judged_by_one_measure(sp500):
    other, design = 3 * realized(), {"start": "2018-11", "horizons": 1, **HERE}
    models = {"same": bv.HAR(), "other": (bv.HAR(), {"realized": other})}
    table = bv.backtest(models, sp500, realized=realized().drop("2018-12-03"), **design).forecasts
    same, scaled = (table.query(f"series == 'realized' and model == '{x}'") for x in models)
    assert_allclose(scaled["forecast"][:15], same["forecast"][:15], rtol=0.01)
    assert scaled["log_score"].isna().all()
    assert same["log_score"].isna().equals(same["target"] == "2018-12-03")
    with pytest.raises(bv.InputError, match="differ in their realized"):
        bv.backtest(models | {"same": (bv.HAR(), {"realized": realized()})}, sp500, **design)


def test_no_forecast_spans_a_long_gap_and_only_a_needed_measure_cuts_the_span(sp500):
    returns, short = pd.concat([sp500[:"2003"], sp500["2010":][:30]]), realized()["2000":]
    design = {"horizons": [1, 5], "realized": short, "refit": None, "window": 500, **HERE}
    with pytest.warns(bv.BayesvolWarning, match="jump from 2003-12-31 to 2010-01-04"):
        table = bv.backtest(bv.GJR(), returns, **design).forecasts
    assert (table["target"] - table["origin"]).max().days < 14
    assert table["origin"].min() == returns.index[499]
    with pytest.warns(bv.BayesvolWarning, match="realized runs from 2000-01-03"):
        assert (
            bv.backtest(bv.HAR(), returns, **design).forecasts["origin"].min() == short.index[499]
        )


def test_regressors_are_not_taken_for_assets(sp500):
    series = {"close": realized(), "epu": uncertainty().rename("epu")}
    for given in (series, [series["close"].rename("close"), series["epu"]]):
        found = bv.backtest(
            bv.GJR(), sp500.rename("close"), regressors=given, start="2018-12-27", **HERE
        )
        assert {"theta_close", "theta_epu"} < set(found.parameters)


def test_a_week_holds_its_event_days(sp500):
    weekly, model = sp500.resample("W-FRI").sum(), bv.GARCH(periods_per_year=52)
    days = pd.date_range("1999", "2020", freq="WOM-3WED")
    found = bv.backtest(model, weekly, events=days, window=900, refit=None, horizons=1, **HERE)
    assert found.losses(days=days).equals(found.losses(days="events"))
    assert "1 period ahead" in found.plot().get_title()
    with pytest.raises(bv.InputError, match="lags=72 at most"):
        found.mincer_zarnowitz(lags=1000)


def test_assets_get_their_own_series_and_one_that_is_unusable_is_set_aside(sp500):
    returns = pd.DataFrame({"a": sp500[-600:], "b": 200 * sp500[-700:-50], "short": sp500[-90:]})
    measures = {"a": realized(), "b": 4e4 * realized(), "short": realized()}
    with pytest.warns(bv.BayesvolWarning, match="short was left out: There are 90 returns"):
        found = bv.backtest([bv.GJR(), bv.HAR()], returns, realized=measures, window=500, **HERE)
    a, b = (at(found.forecasts, sp500.index[-75], asset=x)["forecast"] for x in "ab")
    assert_allclose(4e4 * a, b, rtol=1e-3)
    assert len(a) == 2 * 2 * 4


@pytest.mark.parametrize("summing", [{}, {"cumulative": True}])
def test_value_at_risk_is_the_laws_quantile_over_the_whole_horizon(sp500, summing):
    design = {"start": "2018-02-05", "end": "2018-02-05", "risk": 0.01, "paths": 400_000}
    found = bv.backtest(bv.GJR(errors="t"), sp500, horizons=[1, 10], **summing, **design, **HERE)
    p, h = found.parameters.iloc[0], found.forecasts["forecast"].iloc[0]
    law = scipy.stats.t(p["nu"], -p["mu"], (h * (p["nu"] - 2) / p["nu"]) ** 0.5)
    edge = law.isf(0.01)
    day, ten = found.risk[["value_at_risk", "expected_shortfall"]].to_numpy()
    assert_allclose(day, [edge, law.expect(lb=edge, conditional=True)], rtol=0.02)
    paths = bv.GJR(errors="t").at(p, variance=h).simulate(10, paths=400_000, seed=5)["returns"]
    assert ten[0] == pytest.approx(-np.quantile(paths.sum("horizon"), 0.01), rel=0.02)
    assert found.risk["loss"].iloc[1] == pytest.approx(-sp500["2018-02-06":][:10].sum())
    squares = sp500["2018-02-06":][:10] ** 2
    expected = squares.sum() if summing else squares.iloc[-1]
    assert found.forecasts["actual"].iloc[1] == pytest.approx(expected)


@pytest.mark.long
def test_the_tests_tell_the_true_model_from_a_wrong_one():
    returns = studies.simulated(bv.GJR(errors="t"), studies.LEVERED | {"nu": 5}, 7000, seed=0)
    models = {"true": bv.GJR(errors="t"), "arch": bv.GARCH(fixed={"beta": 0})}
    design = {"window": 2000, "refit": 500, "horizons": 1, "risk": 0.01, "paths": 4000}
    found = bv.backtest(models, returns, **design, **HERE)
    assert (found.losses().iloc[1].filter(like="ratio") > 1).all()
    assert found.diebold_mariano()["statistic"].item() > 3
    assert list(found.confidence_set()["included"]) == [True, False]
    true, wrong = found.risk_tests()[["joint_p", "shortfall_p"]].to_numpy()
    assert true.min() > 0.01 > wrong.max()


def test_losses_on_event_days_and_the_pictures(sp500):
    models = {"plain": (bv.GJR(), {"events": None}), "_$events$": bv.GJR()}
    data = {"events": FIRST_FRIDAYS, "realized": realized()}
    found = bv.backtest(
        models, sp500, start="2017", refit=50, horizons=1, risk=0.05, **data, **HERE
    )
    rows = found.forecasts.query("series == 'realized' and target in @FIRST_FRIDAYS")
    ratio = rows["actual"] / rows["forecast"]
    by_hand = (ratio - np.log(ratio) - 1).groupby(rows["model"]).mean()
    for days in ("events", FIRST_FRIDAYS):
        table = found.losses(days=days).loc["asset", "realized", 1]
        assert_allclose(table["qlike_ratio"], by_hand / by_hand["plain"])
    assert found.losses("_$events$")["mse_ratio"].iloc[1] == 1
    assert len(found.mincer_zarnowitz()) == 4
    for kind in ("losses", "forecasts", "risk"):
        ax = found.plot(kind=kind)
        ax.figure.canvas.draw()
        assert len(ax.get_legend().texts) >= 2
    assert found.plot(horizon="1").get_title() == "Realized variance, 1 day ahead"
    assert "qlike_ratio" in found._repr_html_()


@pytest.mark.parametrize(
    ("models", "keywords", "message"),
    [
        (bv.GJR, {}, "Expected a model"),
        ([bv.GJR(), bv.GJR(errors="t")], {}, "Name them"),
        (bv.HAR(), {}, "HAR needs realized="),
        (bv.GJR(), {"window": 6000}, "shorter window"),
        (bv.GJR(), {"start": "2000"}, "first full at 2002-12-26"),
        (bv.GJR(), {"horizons": [0]}, "whole number, 1 or more"),
        (bv.GJR(), {"risk": 0.99}, "pass 0.01"),
        (bv.GJR(), {"risk": 0.001}, "paths=20000"),
        (bv.GJR(), {"sampling": {"draws": 100}}, "method='posterior'"),
        (bv.GJR(), {"implied": implied()}, "No model has a use for implied="),
        (bv.GJR(), {"sample": ("2000", "2010")}, "sets its own samples"),
        (bv.GJR(), {"calibrate": {}}, "Pass chain="),
        (bv.GJR(), {"every": "day"}, "Pass chain="),
        (bv.last_surface, {}, "Pass chain="),
        ((bv.GJR(), {"event": []}), {}, "Did you mean 'events'"),
        (bv.GJR(), {"rate": 3}, "No window of GJR can be read.*looks like percent"),
        (bv.GJR(), {"horizons": 5000}, "beyond the returns"),
        (bv.GJR(), {"paths": 10**11}, "paths must be at most"),
        (bv.GJR(), {"workers": 0}, "workers must be"),
    ],
)
def test_bad_requests(sp500, models, keywords, message):
    with pytest.raises(bv.InputError, match=message):
        bv.backtest(models, sp500, **HERE | keywords)
