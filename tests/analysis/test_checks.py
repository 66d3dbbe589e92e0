"""The checks pass on data from the model, fail on data from another, and say what they should."""

import arviz
import numpy as np
import pytest
import scipy.stats
from examples import GJR, realized
from numpy.testing import assert_allclose
from simulation_studies import WRONG_MODELS, failure_rates

import bayesvol as bv
from bayesvol.analysis.checks import statistics
from bayesvol.engine import graph
from bayesvol.estimation.joint_prior import JointPrior
from bayesvol.spec.plain_priors import plain_law
from bayesvol.spec.priors import log_density, random_variable


@pytest.fixture(scope="module")
def check(default_fit):
    return default_fit(bv.GJR).check()


def test_statistics_equal_scipys_and_statsmodels(check, default_fit, sp500):
    from statsmodels.tsa.stattools import acf

    seen, z = check.summary()["observed"], default_fit(bv.GJR).residuals()
    week = sp500.abs().rolling(5).sum().shift(-5)
    lags = acf(z**2, nlags=10)[1:]
    expected = {
        ("returns", "skewness"): scipy.stats.skew(sp500),
        ("returns", "kurtosis"): scipy.stats.kurtosis(sp500, fisher=False),
        ("returns", "worst day"): sp500.min(),
        ("returns", "autocorrelation of squares, lags 1-10"): acf(sp500**2, nlags=10)[1:].mean(),
        ("returns", "autocorrelation of absolute values, lags 50-100"): acf(sp500.abs(), nlags=100)[
            50:
        ].mean(),
        ("returns", "leverage correlation"): sp500.corr(week),
        ("residuals", "Ljung-Box of squares"): len(z)
        * (len(z) + 2)
        * (lags**2 / (len(z) - np.arange(1, 11))).sum(),
    }
    assert_allclose(seen[list(expected)], list(expected.values()), rtol=1e-9)
    assert_allclose(check.pit, scipy.stats.norm.cdf(z), atol=0.004)


def test_a_check_passes_exactly_within_its_range_and_a_failure_has_one_sentence(check):
    table = check.summary()
    is_outside = (table["observed"] < table["lower"]) | (table["observed"] > table["upper"])
    assert (table["passed"] == ~is_outside).all()
    assert set(table["advice"][~table["passed"]]) == set(check.failures)
    assert not check.passed
    assert table.loc["sampler", "passed"].all()
    assert not table.loc[
        [("residuals", "kurtosis"), ("estimate", "sandwich error over posterior sd")], "passed"
    ].any()
    every = [x.advice for x in check._findings]
    every += [x for one in statistics.chosen(("realized", "implied"), 5000) for x in one.advice]
    for sentence in every:
        assert sentence.endswith(".")
        assert ". " not in sentence
        assert ": " in sentence
    assert check.failures[0] in repr(check)


def test_the_checks_pass_on_data_from_the_model():
    rates = failure_rates("the model itself", 12)
    assert rates.drop("any").mean() < 0.02


@pytest.mark.parametrize(
    "name", [x for x, case in WRONG_MODELS.items() if case.caught_by and "Heston" not in x]
)
def test_the_checks_fail_on_data_from_another_model(name):
    # At the lowest power, 87%, three misses in four have a chance under 1%.
    assert (failure_rates(name, 4)[list(WRONG_MODELS[name].caught_by)] >= 0.5).all()


def test_a_short_chain_and_a_hostile_prior_are_caught(sp500):
    model = bv.GJR(priors={"gamma": bv.Prior("Normal", mu=0.02, sigma=0.01)})
    fit = model.fit(sp500, draws=60, chains=2, seed=1, progressbar=False)
    passed = fit.check(draws=200).summary()["passed"]
    assert not passed[[("sampler", "lowest bulk ESS"), ("prior", "sensitivity of gamma")]].any()
    assert fit.prior_sensitivity()["diagnosis"]["gamma"] == "prior-data conflict"


def test_a_measure_gets_the_matching_statistics_and_cross_products(sp500):
    table = bv.HEAVY().qmle(sp500, realized=realized()).check(draws=200).summary().loc["realized"]
    measure = realized()[sp500.index]
    assert table["observed"]["correlation with the squared return"] == pytest.approx(
        measure.corr(sp500**2)
    )
    assert not table["passed"]["leverage correlation"]  # the benchmark has no term for falls


@pytest.mark.parametrize("errors", ["t", "skew-t"])
def test_advice_does_not_name_the_law_that_the_model_has(sp500, errors):
    failures = bv.GJR(errors=errors).qmle(sp500).check(draws=200).failures
    assert any("price by FHS" in x for x in failures)
    assert not any(f"errors='{errors}'" in x or "errors='t'" in x for x in failures)


def test_prior_draws_have_the_truncated_law():
    priors = {
        "alpha": bv.Prior("Uniform", lower=0, upper=1),
        "beta": bv.Prior("Uniform", lower=-1, upper=1),
    }
    drawn = JointPrior(bv.GARCH(priors=priors)._spec, {"deviation": 0.01, "scale": 1}).draw(
        20_000, 0
    )
    # Uniform on the triangle, so that each margin is Beta(1, 2).
    laws = {
        "alpha": scipy.stats.beta(1, 2),
        "beta": scipy.stats.beta(1, 2),
        "mu": scipy.stats.norm(0, 0.005),
    }
    assert (
        min(scipy.stats.kstest(drawn[name], law.cdf).pvalue for name, law in laws.items()) > 0.001
    )


@pytest.mark.parametrize(
    "prior",
    [
        bv.Prior("Normal", mu=0.8, sigma=0.5),
        bv.Prior("HalfNormal", sigma=3),
        bv.Prior("StudentT", nu=3, mu=1, sigma=2),
        bv.Prior("Gamma", alpha=3, beta=1.5),
        bv.Prior("Exponential", lam=0.125),
        bv.Prior("Beta", alpha=2, beta=8),
        bv.Prior("Uniform", lower=-1, upper=2),
    ],
    ids=str,
)
def test_a_plain_law_is_pymcs(prior):
    law = plain_law(prior)
    drawn = law.draw(np.random.default_rng(0), 4000)
    theirs = graph.seeded_draws([random_variable(prior, size=4000)])(1)[0]
    assert scipy.stats.ks_2samp(drawn, theirs).pvalue > 0.001
    assert_allclose(law.log_density(drawn), graph.evaluate(log_density(prior, drawn, {})), 1e-10)


def test_pymc_reads_the_priors_that_are_not_plain():
    priors = {"mu": bv.Prior("Normal", mu=1, tau=4), "omega": bv.Prior("LogNormal", mu=-9, sigma=2)}
    joint = JointPrior(bv.GARCH(priors=priors)._spec, {"deviation": 0.01, "scale": 1})
    drawn = joint.draw(2000, 0)
    laws = {"mu": scipy.stats.norm(1, 0.5), "omega": scipy.stats.lognorm(2, scale=np.exp(-9))}
    for name, law in laws.items():
        assert scipy.stats.kstest(drawn[name], law.cdf).pvalue > 0.001
        assert_allclose(joint.log_densities(drawn)[name], law.logpdf(drawn[name]))


def test_prior_predictive_tells_priors_that_rule_out_the_data(sp500):
    assert bv.GJR().prior_predictive(sp500).summary()["passed"]["returns", "standard deviation"]
    in_percent = bv.GJR(priors={"omega": bv.Prior("Gamma", alpha=20, beta=1000)})
    assert (
        "rules out the standard deviation"
        in in_percent.prior_predictive(sp500, draws=200).failures[0]
    )


def test_groups_go_into_the_arviz_object_on_request(sp500):
    fit = bv.GJR().fit(sp500[:400], draws=200, chains=2, seed=1, progressbar=False)
    for _ in range(2):  # a second call replaces the first's
        idata = fit.extend_idata("log_likelihood", "posterior_predictive", "log_prior", "prior")
    assert idata is fit.idata
    draw = {name: float(idata["posterior"][name][1, 7]) for name in GJR}
    assert float(idata["log_likelihood"]["returns"][1, 7].sum()) == pytest.approx(
        bv.GJR().at(draw, sp500[:400]).loglik
    )
    assert float(idata["log_prior"]["beta"][1, 7]) == pytest.approx(
        scipy.stats.norm.logpdf(draw["beta"], 0.8, 0.5)
    )
    assert idata["posterior_predictive"]["returns"].shape == (2, 200, 400)
    assert float(idata["posterior_predictive"]["returns"].std()) == pytest.approx(
        sp500[:400].std(), rel=0.25
    )
    assert arviz.loo(idata).pareto_k.shape == (400,)
    for part, ours in fit.prior_sensitivity()[["prior", "likelihood"]].items():
        if hasattr(arviz, "psens"):
            theirs, rtol = arviz.psens(idata, component=part), 0.02
        else:  # ArviZ 1 smooths a tail of another length
            theirs, rtol = arviz.psense(idata, group=part, alphas=(1 / 1.01, 1.01)), 0.1
        assert_allclose(ours, [float(theirs[name]) for name in ours.index], rtol=rtol)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.check(draws=50), "no check could fail.*draws=200"),
        (lambda fit: fit.check(level=5), "between 0 and 1"),
        (lambda fit: fit.extend_idata("loglik"), "Unknown group"),
        (lambda fit: fit.event_effects(), "no events"),
        (lambda fit: fit.qmle.forecast(2).sources(), "no uncertainty to split"),
        (lambda fit: fit.forecast(2, draws=8).sources(), "Pass draws="),
        (lambda fit: fit.model.at(GJR, variance=1e-4).check(), "needs returns"),
    ],
)
def test_bad_requests(default_fit, call, message):
    with pytest.raises(bv.InputError, match=message):
        call(default_fit(bv.GJR))


@pytest.mark.long
@pytest.mark.parametrize("name", WRONG_MODELS)
def test_size_and_power(name):
    rates, expected = failure_rates(name, 100), list(WRONG_MODELS[name].caught_by)
    print(name, rates[rates > 0].round(2).to_dict())
    if expected:
        assert (rates[expected] > 0.8).all()
    else:
        assert rates.drop("any").max() <= scipy.stats.binom.isf(0.01 / len(rates), 100, 0.01) / 100
