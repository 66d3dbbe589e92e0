import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from examples import GARCH, long, needed_data, of_family
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.estimation import newton
from bayesvol.estimation import qmle as optimiser
from bayesvol.models.registry import MODELS
from bayesvol.spec.space import Space


def test_with_constant_variance_the_errors_have_their_textbook_form(sp500):
    qmle = bv.GARCH(fixed={"alpha": 0, "beta": 0}, start="intercept").qmle(sp500)
    n, variance, centred = len(sp500), sp500.var(ddof=0), sp500 - sp500.mean()
    assert_allclose(qmle.params, [sp500.mean(), variance, 0, 0], rtol=1e-7)
    hessian = np.sqrt([variance / n, 2 * variance**2 / n, 0, 0])
    assert_allclose(qmle.std_errors("hessian"), hessian, rtol=1e-6)
    sandwich = np.sqrt([variance / n, (centred**2).var(ddof=0) / n, 0, 0])
    assert_allclose(qmle.std_errors("sandwich"), sandwich, rtol=1e-6)
    assert qmle.aic == pytest.approx(4 - 2 * qmle.loglik)


@pytest.mark.parametrize("windows", [slice(1), long(slice(1, None))], ids=["first", "later"])
@pytest.mark.parametrize("name", [of_family(x, name) for name, x in MODELS.items()])
def test_rolling_windows_converge_and_no_other_optimiser_does_better(sp500, name, windows):
    model, data = MODELS[name](), needed_data(MODELS[name])
    history = 1100 if "MIDAS" in name else 21 * (name == "HAR")
    for start in range(history, 4500, 750)[windows]:
        qmle = model.qmle(sp500, sample=tuple(sp500.index[[start, start + 499]]), **data)
        assert qmle.converged
        problem = optimiser.Problem(qmle._training)

        def loss(x, problem=problem):
            inside = ((problem.lower <= x) & (x <= problem.upper)).all()
            inside = inside and (problem.slacks(x) >= 0).all()
            return -problem.loglik(x)[0] if inside else np.inf

        found = scipy.optimize.minimize(loss, problem.starts()[0], method="Nelder-Mead")
        assert -found.fun < qmle.loglik + 1e-6


def test_the_stationarity_and_positivity_switches_are_honoured(sp500):
    growing = sp500[:1500] * np.exp(np.linspace(0, 5, 1500)) / 30
    with pytest.warns(bv.BayesvolWarning, match=r"bound: alpha \+ beta < 1"):
        held = bv.GARCH().qmle(growing)
    free = bv.GARCH(stationary=False).qmle(growing)
    assert held.params[["alpha", "beta"]].sum() < 1 < free.params[["alpha", "beta"]].sum()
    assert (
        bv.GJR(positive=False).qmle(sp500).params["alpha"]
        < 0
        == bv.GJR().qmle(sp500).params["alpha"]
    )


def test_a_high_fixed_beta_leaves_room_for_both_of_gjrs_constraints(sp500):
    fit = bv.GJR(fixed={"beta": 0.99}).fit(sp500, target_accept=0.9, seed=1, progressbar=False)
    assert fit.qmle.converged
    assert not fit.idata["sample_stats"]["diverging"].any()
    space = Space(fit.model._spec, fit.qmle._training.constants, {"beta": 0.99})
    assert space.interval("alpha", space.numbers) == pytest.approx((0, 0.02))


@pytest.mark.parametrize("year", [x if x % 4 == 0 else long(x) for x in range(2000, 2019)])
def test_on_one_year_no_restricted_heston_nandi_beats_the_free_one(sp500, year):
    free = bv.HestonNandi(mean="constant").qmle(sp500[str(year)])
    assert free.converged or year == 2003  # whose likelihood is flat
    for beta in (0.0, 0.5):
        restricted = bv.HestonNandi(mean="constant", fixed={"beta": beta}).qmle(sp500[str(year)])
        assert restricted.loglik < free.loglik + 1e-4 or not free.converged


def test_a_sharp_bend_near_a_unit_root_is_not_taken_for_a_kink(sp500):
    """A step of 0.02 standard errors along any column of the covariance costs 0.02^2 / 2."""
    model = bv.GARCH(mean="risk-premium", errors="t", start="long-run")
    qmle = model.qmle(sp500, rate=0.02)
    assert qmle.params["alpha"] + qmle.params["beta"] > 0.997
    for _, step in (0.02 * qmle.covariance("hessian") / qmle.std_errors("hessian")).items():
        ends = [model.at(qmle.params + sign * step, sp500, rate=0.02).loglik for sign in (1, -1)]
        assert qmle.loglik - np.mean(ends) == pytest.approx(0.02**2 / 2, rel=0.01)


def test_an_unidentified_parameter_is_named(sp500):
    with pytest.warns(bv.BayesvolWarning, match="do not identify gamma"):
        errors = bv.NGARCH(fixed={"alpha": 0.0, "beta": 0.5}).qmle(sp500).std_errors()
    assert errors.isna().tolist() == [name == "gamma" for name in errors.index]


def test_a_failed_climb_is_reported(sp500, monkeypatch):
    monkeypatch.setattr(newton, "sole_peak", lambda *_: None)
    monkeypatch.setattr(optimiser, "_climb", lambda problem, start: start)
    monkeypatch.setattr(optimiser, "_improves", lambda *arguments: False)
    with pytest.warns(bv.BayesvolWarning, match="did not converge"):
        assert not bv.GARCH().qmle(sp500).converged


@pytest.mark.parametrize(
    ("start", "first"), [("long-run", 1e-4), ("intercept", 2e-6), (3e-4, 3e-4)], ids=str
)
def test_the_first_variance_follows_the_start(sp500, start, first):
    volatility = bv.GARCH(start=start).at(GARCH, sp500).volatility().summary()["mean"]
    assert volatility.iloc[0] ** 2 / 252 == pytest.approx(first)


def test_a_return_earns_the_rate_known_the_evening_before(sp500):
    returns = sp500["2008-10-01":"2008-10-07"]
    rates = pd.Series(
        [0.01, np.nan, 0.04, 0.09],
        pd.to_datetime(["2008-09-01", "2008-10-02", "2008-10-03", "2008-10-07"]),
    )
    p = {"lam": 0.0, "omega": 1e-4, "alpha": 0.0, "beta": 0.0}
    model = bv.GARCH(mean="risk-premium", start=1e-4).at(p, returns, rate=rates)
    earned = 252 * (returns - 0.01 * model.residuals() + 1e-4 / 2)
    assert_allclose(earned, [0.01, 0.01, 0.01, 0.04, 0.04])
    assert model.price(spot=1, strike=1, days=252).summary()["forward"][0] == pytest.approx(
        np.exp(0.09)
    )


def test_arrays_lists_and_frames_give_the_result_of_a_series(sp500):
    expected = bv.GARCH().qmle(sp500).params
    for same in (
        sp500.to_numpy(),
        sp500.tolist(),
        sp500.to_frame(),
        sp500.tz_localize("Asia/Tokyo"),
    ):
        pd.testing.assert_series_equal(bv.GARCH().qmle(same).params, expected)


def test_a_printed_model_shows_equations_priors_and_fixed_values():
    model = bv.GJR(priors={"alpha": bv.Prior("Beta", alpha=2, beta=8)}, fixed={"mu": 0}, errors="t")
    for part in (
        "h[t+1] = omega",
        "Beta(alpha=2, beta=8)",
        "fixed at 0",
        "nu",
        "gamma/2 + beta < 1",
    ):
        assert part in repr(model)
    assert repr(type(model)(**model.options)) == repr(model)


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_one_start_is_trusted_only_where_all_would_lead_to_its_peak(sp500, monkeypatch, errors):
    rng, real, trusted = np.random.default_rng(0), newton.sole_peak, []
    noise = [rng.standard_t(4, 1500) for _ in range(25)]  # which often has several peaks
    samples = [*noise, *(100 * sp500[i : i + 2000] for i in (0, 1500, 3000))]

    def logliks(shortcut):
        monkeypatch.setattr(newton, "sole_peak", shortcut)
        return [bv.GJR(errors=errors).qmle(x, units="percent").loglik for x in samples]

    quick = logliks(lambda *x: trusted.append(real(*x)) or trusted[-1])
    assert quick == pytest.approx(logliks(lambda *x: None), abs=1e-6)
    assert [x is not None for x in trusted] == [False] * 25 + [True] * 3
