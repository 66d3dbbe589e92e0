import arviz
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytest
import scipy.stats
import simulation_studies as studies
from examples import GARCH, SLOW_TO_SAMPLE, AbsoluteValueGARCH, macro_index, of_family
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.estimation import differences, independence, nutpie_adapter
from bayesvol.estimation.joint_prior import JointPrior
from bayesvol.estimation.likelihood import of_series
from bayesvol.estimation.log_posterior import LogPosterior
from bayesvol.models.registry import MODELS
from bayesvol.spec.sample import train

QUICK = {"draws": 300, "tune": 200, "chains": 2, "progressbar": False}
# The sd of a parameter on its bound is noisy: 7% at 1,000 draws, and under 4% at these.
LONG = QUICK | {"draws": 2000, "tune": 500}


def assert_same_posterior(first, second):
    error = np.hypot(*(one["sd"] / np.sqrt(one["ess_bulk"]) for one in (first, second)))
    assert (abs(first["mean"] - second["mean"]) < 4 * error).all()
    assert_allclose(first["sd"], second["sd"], rtol=0.25)


# The demo has no macro index. The reference tests sample that model on real data.
@pytest.mark.parametrize(
    "name",
    [
        of_family(x, name, x not in (*SLOW_TO_SAMPLE, bv.IGARCH))
        for name, x in MODELS.items()
        if x is not bv.MacroHVMIDAS
    ],
)
def test_defaults_sample_the_demo_data_cleanly(default_fit, name):
    fit = default_fit(MODELS[name])
    table = fit.summary()
    assert " ".join(table) == "mean sd lower upper r_hat ess_bulk qmle qmle_se"
    assert fit.idata["sample_stats"]["diverging"].shape == (4, 1000)
    assert fit.idata["sample_stats"]["diverging"].sum() == 0
    assert table["r_hat"].max() < 1.01
    assert table["ess_bulk"].min() > 1000
    assert set(arviz.summary(fit.idata).index) == set(table.index[table["sd"] > 0])


@pytest.mark.parametrize("sampler", ["auto", "nutpie"])
def test_a_seed_reproduces_a_run_on_any_number_of_threads(sp500, monkeypatch, sampler):
    run = QUICK | {"sampler": sampler}
    monkeypatch.setenv("BAYESVOL_THREADS", "2")
    first = bv.GARCH().fit(sp500[:500], **run)
    monkeypatch.setenv("BAYESVOL_THREADS", "1")
    again = bv.GARCH().fit(sp500[:500], seed=first.seed, **run)
    other = bv.GARCH().fit(sp500[:500], seed=first.seed + 1, **run)
    pd.testing.assert_frame_equal(again.summary(), first.summary(), check_exact=True)
    assert (other.summary()["mean"] != first.summary()["mean"]).all()


@pytest.mark.long
@pytest.mark.parametrize("choice", [{"sampler": "pymc"}, {"backend": "scan"}], ids=str)
def test_other_samplers_and_back_ends_give_the_same_posterior(sp500, choice):
    returns, model = sp500[:400], bv.GJR(mean="risk-premium")
    default = model.fit(returns, seed=1, progressbar=False)
    other = model.fit(returns, seed=1, **LONG | choice)
    assert_same_posterior(default.summary(), other.summary())


def test_the_posterior_equals_a_grid_over_the_truncated_product_of_the_priors(sp500):
    """Two free parameters, so that the integral needs no sampler and no transform."""
    returns = 100 * sp500.to_numpy()[2200:2320]
    priors = {
        "alpha": bv.Prior("Beta", alpha=2, beta=8),
        "beta": bv.Prior("Uniform", lower=0.5, upper=0.95),
    }
    model = bv.GARCH(mean="zero", fixed={"omega": 0.1}, priors=priors)
    fit = model.fit(returns, draws=4000, seed=1, progressbar=False)
    # The bulk ESS is that of the ranks, and overstates that of a skewed parameter's mean.
    table, errors = fit.summary(), arviz.mcse(fit.idata, method="mean")

    alpha, beta = np.meshgrid(np.linspace(0, 0.5, 801)[1:], np.linspace(0.5, 0.95, 800))
    density, h = scipy.stats.beta(2, 8).logpdf(alpha), returns.var()
    for r in returns:
        density = density - (np.log(h) + r * r / h) / 2
        h = 0.1 + alpha * r * r + beta * h
    weights = np.exp(density - density.max()) * (alpha + beta < 1)
    for name, grid in (("alpha", alpha), ("beta", beta)):
        mean, row = np.average(grid, weights=weights), table.loc[name]
        assert abs(row["mean"] - mean) < 4 * float(errors[name])
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert row["sd"] == pytest.approx(sd, rel=0.05)
    assert table.loc["omega", ["mean", "sd", "qmle", "qmle_se"]].tolist() == [0.1, 0, 0.1, 0]


@pytest.mark.parametrize(
    "model",
    [
        bv.GJR(errors="t", fixed={"beta": 0.85}),
        bv.NGARCH(priors={"gamma": bv.Prior("LogNormal", mu=0, sigma=1)}, positive=False),
        bv.HestonNandi(start="long-run", priors={"lam": bv.Prior("StudentT", nu=3, sigma=5)}),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_gradient_of_the_posterior_is_exact(sp500, model):
    target = LogPosterior(train(model._spec, sp500), model.qmle(sp500).params.to_dict())
    z = np.random.default_rng(0).normal(size=len(target.space.free))
    numeric = differences.jacobian(lambda at: target.log_density(at)[0], z, step=1e-3)
    assert_allclose(target.log_density(z)[1], numeric, atol=1e-4)
    assert_allclose(target.differentiated(z[None])[1][0], numeric, atol=1e-4)


@pytest.mark.parametrize(
    "prior",
    [
        bv.Prior("Beta", alpha=2, beta=8),
        bv.Prior("Gamma", mu=0.1, sigma=0.05),
        bv.Prior("HalfCauchy", beta=0.1),
        bv.Prior("HalfFlat"),
        bv.Prior("InverseGamma", alpha=3, beta=0.2),
        bv.Prior("TruncatedNormal", mu=0.1, sigma=0.1, lower=0.05, upper=0.3),
        bv.Prior("Weibull", alpha=2, beta=0.1),
    ],
    ids=str,
)
@pytest.mark.usefixtures("uncompiled")
def test_a_prior_enters_with_the_density_that_pymc_gives_it(sp500, prior):
    fixed = {"mu": 0.0, "omega": 2e-6, "beta": 0.6}
    model = bv.GARCH(fixed=fixed, priors={"alpha": prior})
    target = LogPosterior(train(model._spec, sp500[:200]), fixed | {"alpha": 0.2})

    def alpha(z):
        return target.parameters(z)["alpha"]

    def discrepancy(z):
        density = pm.logp(getattr(pm, prior.distribution).dist(**prior.arguments), alpha(z))
        loglik = model.at({"alpha": alpha(z)}, sp500[:200]).loglik
        jacobian = np.log(differences.jacobian(alpha, z, step=1e-4)[0])
        return target.log_density(z)[0] - loglik - density.eval(mode="FAST_COMPILE") - jacobian

    assert discrepancy(np.array([-1.0])) == pytest.approx(discrepancy(np.array([0.7])), abs=1e-5)


def test_a_users_own_model_samples(sp500):
    table = AbsoluteValueGARCH().fit(sp500[-2000:], seed=1, progressbar=False).summary()
    assert table["ess_bulk"].min() > 1000
    assert (abs(table["mean"] - table["qmle"]) < table["sd"]).all()


def test_a_poor_run_says_so(sp500):
    with pytest.warns(bv.BayesvolWarning) as caught:
        fit = bv.GARCH().fit(sp500[:300], draws=50, target_accept=0.1, seed=1, progressbar=False)
    for doubt in ("diverged", "R-hat", "effective draws"):
        assert any(doubt in str(warning.message) for warning in caught)
        assert doubt in repr(fit)
    assert {warning.filename for warning in caught if warning.category is bv.BayesvolWarning} == {
        __file__
    }


def test_divergences_at_the_default_step_bring_a_second_run(sp500):
    model, returns = bv.HestonNandi(), sp500["2004":"2005"]
    run = {"sampler": "nutpie", "seed": 1, "progressbar": False}
    first, default = (model.fit(returns, target_accept=rate, **run) for rate in (0.9, None))
    counts = [int(fit.idata["sample_stats"]["diverging"].sum()) for fit in (first, default)]
    assert counts[1] < counts[0] / 4
    assert "target_accept 0.99" in repr(default)


def test_python_callbacks_give_the_posterior_of_the_c_functions(sp500, monkeypatch):
    target = LogPosterior(train(bv.GARCH()._spec, sp500), GARCH)
    assert type(nutpie_adapter.for_nutpie(target)) is nutpie_adapter.CompiledPyMCModel
    run = LONG | {"sampler": "nutpie", "seed": 1}
    native = bv.GARCH().fit(sp500[:500], **run)
    monkeypatch.setattr(nutpie_adapter, "_record_fields", lambda: ["a_new_field"])
    assert type(nutpie_adapter.for_nutpie(target)) is not nutpie_adapter.CompiledPyMCModel
    assert_same_posterior(native.summary(), bv.GARCH().fit(sp500[:500], **run).summary())


def test_a_fit_names_its_route_and_each_gives_the_statistics_of_nuts(sp500, monkeypatch):
    def fit(**how):
        return bv.GARCH().fit(sp500[:1000], seed=1, **QUICK, **how)

    default, nuts = fit(), fit(target_accept=0.9)
    assert (default.sampler, nuts.sampler) == ("independence", "nutpie")
    assert "by independence Metropolis" in repr(default)
    assert set(nuts.idata["sample_stats"].data_vars) <= set(default.idata["sample_stats"].data_vars)
    assert_same_posterior(default.summary(), nuts.summary())
    monkeypatch.setattr(independence, "_is_sound", lambda *run: False)
    handed_over = fit()
    assert "by NUTS (nutpie, target_accept 0.9)" in repr(handed_over)
    pd.testing.assert_frame_equal(handed_over.summary(), nuts.summary())


def test_the_density_of_many_draws_is_that_which_nuts_samples(sp500):
    training = train(bv.GARCH()._spec, sp500)
    other = of_series(train(bv.GARCH()._spec, sp500[:3000]))  # as a panel of quotes brings its own
    target = LogPosterior(training, GARCH, likelihood=other, power=0.7).for_proposals()
    z = 3 * np.random.default_rng(0).normal(size=(20, 4))
    together = target.log_densities((target.centre + z @ target.root.T).T)
    assert_allclose(together, [target.log_density(one)[0] for one in z], rtol=1e-12)
    assert_allclose(together, target.differentiated(z)[0], rtol=1e-12)


def test_one_chain_is_judged_by_its_halves(sp500):
    fit = bv.GARCH().fit(sp500[:1000], chains=1, seed=1, progressbar=False)
    assert fit.summary()["r_hat"].between(0.99, 1.05).all()


def test_nuts_shows_its_progress_by_default(sp500, monkeypatch):
    asked, sample = [], nutpie.sample
    monkeypatch.setattr(nutpie, "sample", lambda *a, **k: asked.append(k) or sample(*a, **k))
    bv.GARCH().fit(sp500[:300], draws=20, tune=20, sampler="nutpie")
    assert asked[0]["progress_bar"] is True


@pytest.mark.parametrize(
    ("name", "replication"),
    [("EGARCH", 118), pytest.param("MacroHVMIDAS", 134, marks=pytest.mark.long)],
    ids=["on a chaotic spike", "that the priors rule out"],
)
def test_a_misleading_qmle_does_not_stop_the_sampler(name, replication):
    """Simulation-based calibration met these samples."""
    model, returns = studies.TRUE_LIKELIHOODS[name](), studies.RETURNS[:560]
    terms = {"units": "percent", "sample": (returns.index[60], None)}
    data = {"macro": macro_index()} if name == "MacroHVMIDAS" else {}
    template = train(model._spec, returns, **data, **terms)
    drawn = JointPrior(template.spec, template.constants).draw(200, seed=0)
    truth = pd.DataFrame(drawn).iloc[replication]
    made, others = studies.simulated_data(template, truth, returns, data, replication)
    fit = model.fit(made, seed=1, **others, **terms, **studies.SHORT_RUN)
    found = fit.summary().loc[truth.index]
    assert not fit.idata["sample_stats"]["diverging"].any()
    assert (abs(found["mean"] - truth) < 4 * found["sd"]).all()
