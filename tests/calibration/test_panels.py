"""Estimation on a panel of quotes, alone and with the returns."""

import arch.data.sp500
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from examples import GJR, HESTON_NANDI, chain_from, realized
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.calibration import panel
from bayesvol.estimation import differences
from bayesvol.options.requests import of_chain

SPOTS = arch.data.sp500.load()["Adj Close"]["2010":"2011"].iloc[2::15]
TRUTH = {"lam": 12.0, "omega": 3e-7, "alpha": 3.4e-6, "gamma": 250.0, "beta": 0.75}
GARV = {"lam": 3.0, "kappa": 0.4, "rho": 0.3, "beta_2": 0.3, "chi": -15.0, "gamma_2": 500}
GARV |= {"omega_1": 1e-7, "alpha_1": 4e-6, "gamma_1": 400, "beta_1": 0.2, "alpha_2_tilde": 2.5e-6}
ONE = {"omega_2_tilde": 1e-7, "beta_2_tilde": 0.3}
TWO = {"omega_L": 5e-7, "alpha_S": 2e-7, "beta_S": 0.2, "beta_L": 0.35}


@pytest.fixture(scope="module")
def returns(sp500):
    return sp500["2008":"2011"]


@pytest.fixture(scope="module")
def chain(returns):
    return chain_from(bv.HestonNandi().at(TRUTH, returns), SPOTS, noise=0.004, shared=0.01)


@pytest.fixture(scope="module")
def historical(returns):
    return bv.HestonNandi().at(HESTON_NANDI, returns)


def likelihood_at(model, chain, joint, errors="common"):
    request = of_chain(model._posterior, chain)
    setup = panel.setup_for(model._posterior, request, joint, None, None, "vega", errors, 0)
    made = panel.Panel(model._posterior, request, setup)
    sizes = {"sigma_quote": 0.01, "sigma_date": 0.03}
    count = len(made.training.dynamics.layout.values)
    return made.likelihood(), made.pricing.values(sizes)[0, :count].copy()


def test_the_likelihood_is_normal_in_the_errors_of_the_pricer(historical, chain):
    few = chain.filter(moneyness=(0.985, 1.015))
    assert few.quotes.groupby(["date", "expiry"]).size().max() <= 3
    errors = (historical.price(few).summary()["mean"] - few.quotes["mid"]) / few.quotes["vega"]
    expected = historical.loglik + sum(
        scipy.stats.multivariate_normal(cov=0.01**2 * np.eye(len(x)) + 0.03**2).logpdf(x)
        for _, x in errors.groupby(few.quotes["date"])
    )
    likelihood, values = likelihood_at(historical, few, True)
    assert likelihood(values)[0] == pytest.approx(expected, abs=1e-3)
    assert likelihood.by_day(values[None]).sum() == pytest.approx(expected, abs=1e-3)
    assert likelihood.totals(values[None]) == pytest.approx([expected], abs=1e-3)


@pytest.mark.parametrize(
    ("model", "given", "joint"),
    [
        (bv.HestonNandi(), HESTON_NANDI, True),
        (bv.HestonNandi(), HESTON_NANDI, False),
        pytest.param(bv.GARV(), GARV | ONE, True, marks=pytest.mark.long),
        pytest.param(bv.GARV(components=2), GARV | TWO, True, marks=pytest.mark.long),
        pytest.param(
            bv.InverseGaussianGARCH(), TRUTH | {"eta": -5e-4}, False, marks=pytest.mark.long
        ),
    ],
    ids=["joint", "options", "GARV", "two-components", "inverse-gaussian"],
)
def test_the_gradient_is_exact(returns, chain, model, given, joint):
    data = {"realized": realized()} if isinstance(model, bv.GARV) else {}
    likelihood, values = likelihood_at(model.at(given, returns, **data), chain, joint)
    count = len(given) + 2
    units = np.where(values[:count] == 0, 1, np.abs(values[:count]))

    def total(x):
        return likelihood(np.append(x * units, values[count:]))[0]

    numeric = differences.jacobian(total, values[:count] / units)
    assert_allclose(likelihood(values)[1][:count] * units, numeric, rtol=1e-5, atol=1e-4)


def test_options_alone_give_the_risk_neutral_parameters(historical, chain):
    found = historical.calibrate(chain, errors="common", starts=1)
    table, neutral = found.summary(), TRUTH | {"gamma": TRUTH["gamma"] + TRUTH["lam"]}
    expected = pd.Series(neutral | {"sigma_quote": 0.004, "sigma_date": 0.01})[table.index]
    assert found.converged
    assert (abs(table["qmle"] - expected) < 4 * table["qmle_se"]).all()
    assert (table["qmle_se"] < expected / 10).drop("omega").all()
    assert found.pricing_errors().table()["in_band"].item() == pytest.approx(0.9, abs=0.08)


def test_the_papers_likelihood_is_that_of_its_vega_weighted_rmse(historical, chain):
    found = historical.calibrate(chain, errors="independent", starts=1)
    rmse = found.pricing_errors().table()["vega_rmse"].item()
    assert (found.rmse, found.params["sigma_quote"]) == pytest.approx((rmse, rmse), rel=1e-4)
    assert found.loglik == pytest.approx(
        -len(chain) / 2 * (np.log(2 * np.pi * rmse**2) + 1), abs=0.01
    )


def test_nuts_gives_the_posterior_of_a_grid(returns, chain, tmp_path):
    """With the recursion known, the price of risk and one error's sd need no sampler."""
    start = bv.HestonNandi().at(TRUTH | {"lam": 2.0}, returns)
    few = chain.filter(dates=("2010-01", "2010-06"), days=(None, 25))
    settings = {"joint": True, "free": "lam", "errors": "independent", "progressbar": False}
    found = start.calibrate(few, draws=1000, chains=2, tune=200, **settings)
    lam, sigma = np.linspace(-12, 40, 131), np.linspace(0.003, 0.03, 200)[:, None]
    models = [bv.HestonNandi().at(TRUTH | {"lam": x}, returns) for x in lam]
    squares = [
        (
            (
                (x.price(few).draws[0, 0] - few.quotes["mid"].to_numpy())
                / few.quotes["vega"].to_numpy()
            )
            ** 2
        )
        .sum()
        .item()
        for x in models
    ]
    logs = np.array([x.loglik for x in models]) - (lam * returns.std(ddof=0) / 0.5) ** 2 / 2
    logs = (
        logs
        - len(few) * np.log(sigma)
        - np.array(squares) / (2 * sigma**2)
        - (sigma / 0.1) ** 2 / 2
    )
    weights, table = np.exp(logs - logs.max()), found.summary()
    assert (found.approximation, int(found.idata["sample_stats"]["diverging"].sum())) == (None, 0)
    for name, grid in (("lam", lam + 0 * sigma), ("sigma_quote", sigma + 0 * lam)):
        mean, row = np.average(grid, weights=weights), table.loc[name]
        assert abs(row["mean"] - mean) < 4 * row["sd"] / np.sqrt(row["ess_bulk"])
        assert row["sd"] == pytest.approx(
            np.average((grid - mean) ** 2, weights=weights) ** 0.5, rel=0.1
        )
    found.save(tmp_path / "joint.nc")
    loaded = bv.load(tmp_path / "joint.nc")
    assert (repr(loaded), repr(loaded.atm_volatility())) == (
        repr(found),
        repr(found.atm_volatility()),
    )


def test_a_short_panel_warnings_its_errors_and_not_its_parameters(historical, chain):
    notices = " ".join(
        historical.calibrate(
            chain.filter(dates=list(chain.dates[:4])), errors="common", starts=1
        ).notices
    )
    assert "under 10 dates" in notices
    assert "do not identify" not in notices


def test_a_panel_needs_fourier_prices(returns, chain):
    with pytest.raises(bv.InputError, match=r"needs Fourier prices.*each date"):
        bv.GJR().at(GJR, returns).calibrate(chain, errors="common")
