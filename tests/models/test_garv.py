"""The GARV family against the paper's equations, simulation and the models that it nests."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from examples import HESTON_NANDI, long, realized
from numpy.testing import assert_allclose

import bayesvol as bv

RETURNS = {"kappa": 0.4, "omega_1": 1e-8, "alpha_1": 4.6e-6, "gamma_1": 459, "beta_1": 0.01}
NEWS = {"lam": 0.0, "rho": 0.1, "beta_2": 0.35, "alpha_2_tilde": 2.5e-6, "gamma_2": 622}
ONE = {"omega_2_tilde": 1e-7, "beta_2_tilde": 0.01}
TWO = {"gamma_2": 300, "alpha_S": 1.5e-6, "beta_S": 0.4, "beta_L": 0.85, "omega_L": 2e-6}
RISK = {"lam": 3.0, "chi": -8.0, "rho": 0.5}
STATE = {"h_R": 1.5e-4, "h_RV": 1.2e-4, "q": 0.8e-4}
CALLS = {"spot": 100, "strike": [85, 100, 110], "days": [[21], [126]]}
ROOT = {"alpha_1": 0.1, "gamma_1": 1.2, "beta_1": 0.7, "omega_1": 2e-6, "omega_2_tilde": 2e-6}
ROOT |= {"alpha_2_tilde": 0.07, "gamma_2": 1.9, "beta_2_tilde": 0.6}


def given(family=bv.GARV, components=1, state=STATE, **changes):
    params = RETURNS | NEWS | (TWO if components == 2 else ONE) | changes
    model = family(components=components, power=params.pop("power", 0))
    layout = model._spec.dynamics.layout
    params = {name: x for name, x in params.items() if name in layout.parameters}
    return model.at(params, state={name: state[name] for name in layout.states})


def prices(model, **terms):
    return model.price(**CALLS | terms).summary()


def test_prices_match_a_separate_implementation():
    expected = [15.03029, 2.05943, 0.01518, 16.13322, 5.06168, 1.22676]
    assert_allclose(prices(given())["mean"], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("family", "components"), [(bv.ARV, 1), long(bv.ARV, 2), long(bv.GARV, 1), (bv.GARV, 2)]
)
def test_fourier_prices_agree_with_simulation(family, components):
    model = given(family, components, **RISK)
    exact, simulated = (prices(model, method=x, rate=0.03) for x in ("fourier", "mc"))
    assert (abs(exact["mean"] - simulated["mean"]) < 4 * simulated["mc_error"]).all()
    # Both prices of risk move a price by far more than that margin.
    for name in ("lam", "chi")[family is bv.ARV :]:
        other = prices(given(family, components, **RISK | {name: 0.0}), rate=0.03)
        assert exact["mean"][4] - other["mean"][4] > 10 * simulated["mc_error"][4]


def test_kappa_1_is_heston_nandi(sp500):
    same = {f"{name}_1": x for name, x in HESTON_NANDI.items()} | {"kappa": 1.0, "lam": 2.0}
    model, plain = given(**same), bv.HestonNandi().at(HESTON_NANDI, variance=STATE["h_R"])
    assert_allclose(prices(model)["mean"], prices(plain)["mean"], atol=1e-8)
    filtered = bv.GARV().at(model.params, sp500, realized=realized())
    plain = bv.HestonNandi().at(HESTON_NANDI, sp500)
    assert filtered.loglik_by_series["returns"] == pytest.approx(plain.loglik, abs=1e-7)


@pytest.mark.parametrize("components", [1, 2])
def test_kappa_0_is_arv(sp500, components):
    mixed, plain = given(bv.GARV, components, kappa=0.0, **RISK), given(bv.ARV, components, **RISK)
    assert_allclose(prices(mixed)["mean"], prices(plain)["mean"], atol=1e-8)
    first, second = (x.model.at(x.params, sp500, realized=realized()) for x in (mixed, plain))
    assert first.loglik == pytest.approx(second.loglik, abs=1e-7)


def test_a_short_component_without_news_leaves_one_component():
    nested = {"alpha_S": 0.0, "beta_S": 0.0, "beta_L": 0.01, "omega_L": 1e-7, "gamma_2": 622}
    two = given(components=2, state=STATE | {"q": STATE["h_RV"]}, **nested | RISK)
    assert_allclose(prices(two)["mean"], prices(given(**RISK))["mean"], atol=1e-8)


def by_the_paper(p, returns, measure, power):
    """Filter by (2.8) and (2.11), or section 7.2, and score each day as a bivariate normal."""
    h_r = h_rv = returns.var()
    alpha_2, total = p["alpha_2_tilde"] / p["beta_2"], 0.0
    for r, rv in zip(returns, measure, strict=True):
        h, s = p["kappa"] * h_r + (1 - p["kappa"]) * h_rv, h_rv**power
        shock, expected_news = r - (p["lam"] - 0.5) * h, s**2 + p["gamma_2"] ** 2 * h
        spread = alpha_2**2 * (2 * s**4 + 4 * p["gamma_2"] ** 2 * s**2 * h)
        covariance = -2 * p["rho"] * alpha_2 * p["gamma_2"] * s * h
        units = np.sqrt([h, spread])
        correlation = covariance / units.prod()
        law = scipy.stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
        total += law.logpdf([shock, rv - h_rv] / units) - np.log(units).sum()
        news = (h_r**power * shock / h**0.5 - p["gamma_1"] * h**0.5) ** 2
        h_r = p["omega_1"] + p["beta_1"] * h_r + p["alpha_1"] * news
        intercept = p["omega_2_tilde"] + p["alpha_2_tilde"] * expected_news
        h_rv = intercept + (p["beta_2_tilde"] - p["beta_2"]) * h_rv + p["beta_2"] * rv
    return total


@pytest.mark.parametrize("power", [0, 0.5])
def test_the_likelihood_is_the_papers(sp500, power):
    returns, measure = sp500.to_numpy()[:400], realized()[sp500.index].to_numpy()[:400]
    params = given(power=power, lam=2.0, rho=0.3, **ROOT if power else {}).params
    model = bv.GARV(power=power, rescale=False).at(params, returns, realized=measure)
    assert model.loglik == pytest.approx(by_the_paper(params, returns, measure, power), abs=1e-7)


@pytest.mark.parametrize("power", [0, 0.5])
def test_a_free_power_nests_the_fixed_ones(sp500, power):
    params = given(power=power, **ROOT if power else {"omega_1": 1e-6}).params
    fixed = bv.GARV(power=power).at(params, sp500, realized=realized())
    # A free power acts on a variance over that of the sample, so its weights have no unit.
    size = sp500.std(ddof=0) ** (1 - 2 * power)
    free = params.to_dict() | {"delta_1": power, "delta_2": power}
    free |= {x: params[x] / size**2 for x in ("alpha_1", "alpha_2_tilde")}
    free |= {x: params[x] * size for x in ("gamma_1", "gamma_2")}
    nested = bv.GARV(power="free").at(free, sp500, realized=realized())
    assert nested.loglik == pytest.approx(fixed.loglik, abs=1e-6)


@pytest.mark.parametrize(
    "form", [{}, {"components": 2}, {"power": 0.5} | ROOT], ids=["one", "two", "root"]
)
def test_next_day_moments_agree_with_simulation(form):
    model, paths = given(**form | RISK), 400_000
    physical, neutral = (
        model.simulate(2, paths=paths, measure=x, seed=0) for x in ("physical", "duan")
    )
    following = physical["volatility"].to_numpy()[:, 1] ** 2
    gap = neutral["volatility"].to_numpy()[:, 1] ** 2 - following
    premium = model.variance_premium().summary()["mean"].droplevel("date")
    assert abs(premium["total"] - gap.mean()) < 4 * gap.std() / paths**0.5
    assert premium.drop("total").sum() == pytest.approx(premium["total"])
    spread = model.volatility_of_variance().summary()["mean"].item()
    assert spread == pytest.approx(following.std() / 252**0.5, rel=0.01)
    correlation = np.corrcoef(physical["returns"][:, 0], following)[0, 1]
    assert model.leverage_correlation().summary()["mean"].item() == pytest.approx(
        correlation, abs=0.005
    )


def test_each_price_of_risk_makes_its_own_components_premium():
    p, h = RETURNS | NEWS | RISK, 0.4 * 1.5e-4 + 0.6 * 1.2e-4
    shifts = [
        p["kappa"] * p["alpha_1"] * ((p["gamma_1"] + p["lam"]) ** 2 - p["gamma_1"] ** 2),
        0.6 * p["alpha_2_tilde"] * ((p["gamma_2"] - p["chi"]) ** 2 - p["gamma_2"] ** 2),
    ]
    premium = given(**RISK).variance_premium().summary()["mean"].droplevel("date")
    assert_allclose(premium[["returns", "realized"]], 252 * h * np.array(shifts))


@pytest.mark.parametrize(
    "form", [{}, long({"components": 2}), long({"power": 0.5} | ROOT)], ids=["one", "two", "root"]
)
def test_the_long_run_volatility_is_where_forecasts_end(form):
    model = given(**form)
    far = np.sqrt(252 * model.variance_forecast(2000).summary()["mean"]["returns", 2000])
    assert model.long_run_volatility().summary()["mean"].item() == pytest.approx(far, rel=1e-6)


@pytest.mark.parametrize("family", [long(bv.ARV), bv.GARV])
@pytest.mark.parametrize(
    "form", [{}, long({"components": 2}), long({"power": 0.5} | ROOT)], ids=["one", "two", "root"]
)
def test_fhs_on_normal_residuals_gives_the_models_own_prices(family, form):
    model, shocks = given(family, **form | RISK), np.random.default_rng(0).normal(size=(2, 200_000))
    table = {"returns": shocks[0], "realized": 0.5 * shocks[0] + 0.75**0.5 * shocks[1]}
    state = {name: STATE[name] for name in model._posterior.dynamics.layout.states}
    resampled = model.model.at(model.params, state=state, residuals=pd.DataFrame(table))
    own, fhs = prices(model, days=21, method="mc"), prices(resampled, days=21, method="fhs")
    assert_allclose(fhs["implied_vol"][1], own["implied_vol"][1], rtol=0.005)


def test_a_generating_function_that_overflows_gives_no_silent_nan():
    wild = {"alpha_2_tilde": 3.994e-8, "gamma_2": 80059.5, "alpha_S": 3.995e-8, "beta_S": 0.999999}
    wild |= {"beta_L": 0.734, "omega_L": 1.955e-5, "beta_2": 0.6484, "rho": 0.2042, "lam": 1.637}
    model = bv.ARV(components=2, positive=False).at(wild, state={"h_RV": 3e-5, "q": 7e-5})
    found = model.price(**CALLS)
    assert np.isfinite(found.draws).all()
    assert "These prices are simulated" in " ".join(found.notices)


def test_an_estimate_on_its_floor_serves_for_data_of_another_size(sp500):
    params = given(power=0.5, **ROOT).params.to_dict() | {"delta_1": 0.4, "delta_2": 0.4}
    params["omega_1"] = 1e-3 * sp500.var(ddof=0)
    model = bv.GARV(power="free").at(params, sp500["2008"], realized=realized())
    assert np.isfinite(model.loglik)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": 3}, "1 or 2"),
        ({"power": 2}, "from 0 to 1"),
        ({"components": 2, "power": 0.5}, "affine"),
        ({"power": "free", "long_run": "shared"}, "closed form"),
        ({"errors": "t"}, "cannot take errors='t'"),
        ({"ar": 1}, "no AR term"),
        ({"start": "presample"}, "It takes 'sample', 'long-run', a number"),
    ],
    ids=str,
)
def test_options_that_cannot_be_honoured(options, message):
    with pytest.raises(bv.InputError, match=message):
        bv.GARV(**options)


def test_a_non_affine_model_has_no_fourier_prices():
    model = given(power=0.5, **ROOT)
    assert model.price(spot=1, strike=1, days=2).method == "mc"
    with pytest.raises(bv.InputError, match=r"not affine.*method='mc'"):
        model.price(spot=1, strike=1, days=2, method="fourier")
