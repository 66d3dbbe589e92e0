"""Likelihoods, their ratios, leave-future-out scores and stacking."""

import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats
import simulation_studies as studies
from arch import arch_model
from examples import FIRST_FRIDAYS, realized
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.evaluation.stacking import stacking_weights

RUN = {"seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def family(sp500):
    models = {
        "igarch": bv.IGARCH(),
        "garch": bv.GARCH(),
        "gjr": bv.GJR(),
        "gjr-t": bv.GJR(errors="t"),
        "egarch": bv.EGARCH(),
    }
    fits = {name: model.qmle(100 * sp500) for name, model in models.items()}
    fits["events"] = bv.GARCH().qmle(100 * sp500, events=FIRST_FRIDAYS)
    return bv.compare(fits, holdout=20)


def test_criteria_are_those_of_arch(family, sp500):
    for name, form in (("garch", {}), ("gjr-t", {"o": 1, "dist": "t"})):
        theirs = arch_model(100 * sp500, **form).fit(disp="off")
        found = family.summary().loc[name, ["loglik", "aic", "bic"]]
        assert_allclose(found, [theirs.loglikelihood, theirs.aic, theirs.bic], atol=2)


def test_nested_models_are_found_whatever_their_names_and_no_others(family):
    tests = family.likelihood_ratios()
    assert tests["df"].to_dict() == {
        ("igarch", "garch"): 1,
        ("igarch", "gjr"): 2,
        ("igarch", "gjr-t"): 3,
        ("igarch", "events"): 4,
        ("garch", "gjr"): 1,
        ("garch", "gjr-t"): 2,
        ("garch", "events"): 3,
        ("gjr", "gjr-t"): 1,
    }
    loglik, row = family.summary()["loglik"], tests.loc["garch", "events"]
    assert row["p_value"] == pytest.approx(
        scipy.stats.chi2.sf(2 * (loglik["events"] - loglik["garch"]), 3)
    )
    is_plain = tests["caution"] == ""
    assert list(tests.index[is_plain]) == [("garch", "gjr"), ("garch", "events")]


def test_the_robust_test_keeps_its_size_under_fat_tails():
    rows, truth = [], studies.TRUE_GARCH | {"nu": 5}
    for seed in range(60):
        returns = studies.simulated(bv.GARCH(errors="t"), truth, 3000, seed)
        fits = [model.qmle(returns) for model in (bv.GARCH(), bv.GJR())]
        rows.append(bv.compare(fits, holdout=None).likelihood_ratios())
    rejected = (pd.concat(rows)[["p_value", "robust_p_value"]] < 0.1).sum()
    assert rejected["robust_p_value"] <= scipy.stats.binom.isf(0.01, 60, 0.1) < rejected["p_value"]


def test_a_score_is_the_density_under_a_fit_that_has_not_seen_the_day(sp500):
    found = bv.compare([model.qmle(100 * sp500) for model in (bv.GARCH(), bv.GJR())], holdout=300)
    for row in (-300, -171, -1):
        known = bv.GJR().qmle(100 * sp500[:row])
        spread = known.variance_forecast(1).summary()["mean"].item() ** 0.5
        density = scipy.stats.norm.logpdf(100 * sp500.iloc[row], known.params["mu"], spread)
        assert found.scores["GJR"].iloc[row] == pytest.approx(density, abs=1e-4)


def test_a_posteriors_scores_are_those_of_exact_refits(sp500):
    returns, model = sp500[-400:-130], bv.GARCH()  # short, and through February 2018
    found = bv.compare(
        {"bayes": model.fit(returns, **RUN), "qmle": model.qmle(returns)}, holdout=120
    )
    row = returns.index.get_loc("2018-02-05")
    for day in (row, row + 30):
        fit = model.fit(returns[:day], **RUN)
        variance, mean = fit.variance_forecast(1).draws[..., 0], fit.idata["posterior"]["mu"]
        logs = scipy.stats.norm.logpdf(returns.iloc[day], mean, variance**0.5).ravel()
        shares = scipy.special.softmax(logs)
        error = np.sqrt(max(shares @ shares - 1 / len(logs), 0) * 20)  # of 200 effective draws
        exact = scipy.special.logsumexp(logs) - np.log(len(logs))
        assert found.scores["bayes"][returns.index[day]] == pytest.approx(exact, abs=4 * error)
    assert found.summary().index[0] == "bayes"


def test_stacking_finds_a_true_mixture():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(20_000) * np.where(rng.random(20_000) < 0.3, 3, 1)
    scores = scipy.stats.norm.logpdf(x[:, None], [0, 0, 9], [1, 3, 1])
    assert_allclose(stacking_weights(scores), [0.7, 0.3, 0], atol=0.015)


def test_weights_average_forecasts_and_prices(default_fit):
    fits = {"hn": default_fit(bv.HestonNandi), "garch": default_fit(bv.GARCH)}
    found = bv.compare({name: fit.qmle for name, fit in fits.items()}, holdout=1000)
    found._fits, weights = fits, found.weights  # the posteriors, without the cost of their scores
    assert weights.between(0.1, 0.9).all()
    terms = {"spot": 100, "strike": [95, 100], "days": 21, "kind": "put", "draws": 100}
    for mixed in (found.forecast(5), found.price(**terms)):
        table, parts = mixed.summary(), [mixed.parts[name].summary() for name in weights.index]
        mean = sum(w * x["mean"] for w, x in zip(weights, parts, strict=True))
        square = sum(
            w * (x["mean"] ** 2 + x["sd"] ** 2) for w, x in zip(weights, parts, strict=True)
        )
        assert_allclose(table["mean"], mean)
        assert_allclose(table["sd"], (square - mean**2) ** 0.5, rtol=0.01)
        assert mixed.plot().get_legend()
    assert list(table["strike"]) == [95, 100]
    assert "elpd_diff" in repr(found)
    assert len(found.plot().lines) == 2


def test_the_returns_alone_compare_across_families(sp500):
    fits = [bv.GJR().qmle(sp500), bv.HEAVY().qmle(sp500, realized=realized())]
    with pytest.raises(bv.InputError, match=r"signed root of realized.*observable='returns'"):
        bv.compare(fits)
    table = bv.compare(fits, observable="returns", holdout=50).summary()
    assert table["loglik"]["HEAVY"] == fits[1].loglik_by_series["returns"]
    assert table["aic"].isna().to_dict() == {"GJR": False, "HEAVY": True}


@pytest.mark.parametrize(
    ("other", "keywords", "message"),
    [
        (lambda r: bv.GJR().qmle(r["2000":]), {}, r"sample=\('2000-01-03', '2018-12-31'\)"),
        (lambda r: bv.GJR().qmle(100 * r), {}, "in the same units"),
        (lambda r: bv.GJR().qmle(-r), {}, "differ in their returns"),
        (lambda r: bv.HAR().qmle(r, realized=realized()), {}, "measure different things"),
        (lambda r: bv.GJR(), {}, "Pass what model.fit"),
        (lambda r: bv.GJR().qmle(r[:"2017"]).filter(r), {}, "was filtered"),
        (lambda r: bv.GARCH().qmle(r), {}, "same name"),
        (lambda r: bv.GJR().qmle(r), {"holdout": 5}, "20 to score"),
        (lambda r: bv.GJR().qmle(r), {"observable": "realized"}, "Unknown observable"),
    ],
)
def test_what_cannot_be_compared(sp500, other, keywords, message):
    with pytest.raises(bv.InputError, match=message):
        bv.compare([bv.GARCH().qmle(sp500), other(sp500)], **keywords)
