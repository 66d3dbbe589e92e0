"""HEAVY and the GARV family on real data, against published and separately computed values."""

import numpy as np
import pandas as pd
import pytest
from examples import long
from numpy.testing import assert_allclose

import bayesvol as bv

HEAVY = {
    "benchmark": (
        {"beta_r": 0.6205, "alpha_rR": 0.4897, "omega_r": 0.0209}
        | {"beta_R": 0.5234, "alpha_RR": 0.4805, "omega_R": 0.0163},
        [-6523.21, -5821.42],
    ),
    "asymmetric": (
        {"beta_r": 0.7314, "gamma_rr": 0.0381, "alpha_rR": 0.1551, "gamma_rR": 0.3218}
        | {"beta_R": 0.6357, "alpha_RR": 0.2403, "gamma_RR": 0.1153, "gamma_Rr": 0.0830},
        [-6477.40, -5789.03],
    ),
}
# The S&P 500 columns of Tables 6 and 7 of Yfanti and Karanasos (2021), but for implied variance.
AI = {"beta_r": 0.70, "gamma_rr": 0.05, "alpha_rR": 0.22, "gamma_rI": 0.16, "beta_R": 0.46}
AI |= {"alpha_RR": 0.20, "gamma_RR": 0.13, "gamma_Rr": 0.09, "alpha_RI": 0.13}
AIM = AI | {"beta_r": 0.69, "gamma_rI": 0.15, "phi_rU": 0.02, "alpha_RR": 0.19, "alpha_RU": 0.01}
AIM |= {"beta_U": 0.83, "alpha_UU": 0.15, "phi_UU": 0.01}
PUBLISHED_ASYMMETRIC = [-6470.95, -5786.46]
PUBLISHED = {
    "ai": (AI, [-6448.83, -5758.51, -7722.89]),
    "aim": (AIM, [-6445.68, -5758.24, -7722.89, -8620.12]),
}
ARV = {"h_bar": 1.92e-4, "alpha_2_tilde": 5.22e-6, "gamma_2": 431.5, "beta_2": 0.492, "rho": 0.203}
GARV = {"h_bar": 1.257e-4, "kappa": 0.351, "alpha_1": 8.22e-6, "gamma_1": 337, "beta_1": 0}
GARV |= {"alpha_2_tilde": 3.15e-6, "gamma_2": 557, "beta_2": 0.377, "rho": 0.212}


@pytest.fixture(scope="module")
def library(shared):
    return pd.read_csv(shared("oxfordman_spx.csv.gz"), index_col="date", parse_dates=True)


@pytest.fixture(scope="module")
def returns(library):
    return bv.log_returns(library["close_price"])


@pytest.fixture(scope="module")
def scaled(library, returns):
    realized = library["rv5_ss"][returns.index]
    return realized * returns.var(ddof=0) / realized.mean()


@pytest.fixture(scope="module")
def heavy(library, returns):
    def fit(model, **data):
        return model.qmle(100 * returns[:"2019-09-30"], realized=1e4 * library["rv5"], **data)

    return fit


@pytest.mark.parametrize("preset", HEAVY)
@pytest.mark.parametrize("stationary", [True, False])
def test_heavy(heavy, preset, stationary):
    """The reference has no stationarity bound, and passes it by a hair."""
    qmle, (params, logliks) = heavy(bv.HEAVY(preset, stationary=stationary)), HEAVY[preset]
    assert (qmle.nobs, qmle.converged) == (4_954, True)
    assert_allclose(
        qmle.params[list(params)], list(params.values()), atol=0.005 if stationary else 2e-4
    )
    assert_allclose(qmle.loglik_by_series, logliks, atol=0.1 if stationary else 0.01)


def test_the_benchmarks_sign_bias_is_the_papers(heavy):
    tests = heavy(bv.HEAVY()).sign_bias()["statistic"]
    assert_allclose(tests.xs("sign", level="test"), [2.58, 4.74], atol=0.05)


@pytest.mark.parametrize("preset", ["ai", pytest.param("aim", marks=pytest.mark.long)])
def test_ai_and_aim_heavy_are_near_the_papers_tables(heavy, shared, preset):
    data = {"implied": bv.read_series(shared("vix_daily.csv"))}
    if preset == "aim":
        data["macro"] = bv.read_series(shared("epu_daily.csv"))
    qmle, (params, logliks) = heavy(bv.HEAVY(preset), **data), PUBLISHED[preset]
    assert_allclose(qmle.params[list(params)], list(params.values()), atol=0.0101)
    # The paper's data differ a little, which cancels in the gain over the asymmetric system.
    ours = qmle.loglik_by_series.to_numpy()
    gains = np.subtract(logliks[:2], PUBLISHED_ASYMMETRIC)
    assert_allclose(ours[:2] - HEAVY["asymmetric"][1], gains, atol=0.5)
    # Its AICs imply one day fewer, and a day is worth under 2.
    assert_allclose(ours[2:], logliks[2:], atol=2)


@pytest.mark.parametrize(
    ("family", "params", "loglik"), [long(bv.ARV, ARV, 56177.92), (bv.GARV, GARV, 56573.17)]
)
def test_the_garv_family(returns, scaled, family, params, loglik):
    qmle = family(long_run="shared", start="long-run").qmle(returns, realized=scaled)
    assert (qmle.nobs, qmle.converged) == (5_016, True)
    assert qmle.loglik == pytest.approx(loglik, abs=0.01)
    assert_allclose(qmle.params[list(params)], list(params.values()), rtol=5e-3)
    assert qmle.params["beta_2_tilde"] == 0
    assert np.isfinite(qmle.std_errors()).all()


def test_in_garvs_corner_the_standard_errors_hold_the_bounds(returns, scaled):
    """Free of them, gamma_2 trades off against beta_2_tilde almost without limit."""
    bounds = dict.fromkeys(["omega_2_tilde", "beta_2_tilde"], 0.0)
    free, held = (bv.ARV(fixed=x).qmle(returns, realized=scaled) for x in ({}, bounds))
    assert_allclose(free.std_errors(), held.std_errors(), rtol=1e-3)


def test_realized_variance_improves_on_heston_nandi_for_the_returns_alone(returns, scaled):
    alone, joint = (
        bv.ARV(likelihood=x).qmle(returns, realized=scaled) for x in ("returns", "joint")
    )
    assert list(alone.loglik_by_series.index) == ["returns"]
    assert alone.loglik > joint.loglik_by_series["returns"]
    assert alone.loglik > bv.HestonNandi().qmle(returns).loglik + 100


FORMS = {"two": {"components": 2}, "root": {"power": 0.5}, "free": {"power": "free"}}


@pytest.mark.long
@pytest.mark.parametrize("family", [bv.ARV, bv.GARV])
@pytest.mark.parametrize("form", ["one", *FORMS])
def test_the_corner_samples_cleanly_at_default_settings(returns, scaled, family, form):
    fit = family(**FORMS.get(form, {})).fit(returns, realized=scaled, seed=1, progressbar=False)
    assert fit.summary()["r_hat"].max() < 1.01
    assert not fit.idata["sample_stats"]["diverging"].any()


@pytest.mark.parametrize("measure", ["rv5", "rv5_ss", "rk_parzen", "bv", "medrv", "rsv"])
@pytest.mark.parametrize("years", [("2000", "2019"), ("2004", "2005"), ("2017", "2017")])
def test_sound_measures_are_taken_as_they_are(library, returns, measure, years):
    given = {"omega_r": 1e-6, "alpha_rR": 0.5, "beta_r": 0.6}
    given |= {"omega_R": 1e-6, "alpha_RR": 0.45, "beta_R": 0.5}
    model = bv.HEAVY().at(given, returns[slice(*years)], realized=library[measure])
    assert model.notices == ()


@pytest.mark.long
def test_elimination_ends_at_the_papers_asymmetric_system(library, returns):
    data = {"realized": 1e4 * library["rv5"], "sample": (None, "2019-09-30")}
    found = bv.HEAVY(terms="all").eliminate(100 * returns, level=0.1, **data)
    assert set(found.best.model.terms) == set(bv.HEAVY("asymmetric").terms)


def test_a_measure_without_the_night_is_not_taken_for_a_late_one(shared):
    table = pd.read_csv(shared("oxfordman_31_indices.csv.gz"), index_col="date", parse_dates=True)
    for symbol in (".IXIC", ".KS11"):
        days = table.loc[table["symbol"] == symbol, ["return_demeaned", "rv5"]].dropna()[:1000]
        assert bv.HEAVY().qmle(days["return_demeaned"], realized=days["rv5"]).nobs == 1000
