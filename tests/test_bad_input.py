"""Each mistake gets an error that names its cause, then its cure."""

import numpy as np
import pandas as pd
import pytest
from examples import GARCH, HESTON_NANDI

import bayesvol as bv


def spoiled(returns, value):
    return returns.mask(returns.index == "2001-05-04", value)


RETURNS = {
    r"look like prices.*log_returns": lambda r: 100 * np.exp(r.cumsum()),
    r"price ratios.*np.log": np.exp,
    r"1 missing value, first at 2001-05-04.*dropna": lambda r: spoiled(r, np.nan),
    r"1 infinite value, first at 2001-05-04.*zero price": lambda r: spoiled(r, -np.inf),
    r"not in ascending order.*sort_index": lambda r: r[::-1],
    r"1 repeated date.*2018-12-31.*one row a date": lambda r: pd.concat([r, r[-1:]]),
    r"Too few rows: got 10 .*at least 50": lambda r: r[:10],
    r"Too few rows: got 0 ": lambda r: [],
    r"constant \(all 0\).*right column": lambda r: 0 * r.abs(),
    r"constant \(all 0.01\)": lambda r: 0 * r + 0.01,
    r"Cannot tell the units.*units='decimal'": lambda r: 12 * r,
    r"one series.*Pass one column": lambda r: pd.DataFrame({"a": r, "b": r}),
    r"not all numbers.*read_series": lambda r: "prices.csv",
}


@pytest.mark.parametrize("message", RETURNS)
@pytest.mark.parametrize("verb", ["qmle", "fit"])
def test_bad_returns(sp500, message, verb):
    with pytest.raises(bv.InputError, match=message):
        getattr(bv.GARCH(), verb)(RETURNS[message](sp500))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rate": 3}, r"looks like percent.*0.03"),
        ({"rate": np.zeros(5)}, r"5 rates without dates for 5,030"),
        ({"rate": pd.Series([0.01], pd.to_datetime(["2005-01-01"]))}, r"start on 2005.*sample="),
        ({"units": "pct"}, r"Unknown units 'pct'.*'percent'"),
        ({"sample": ("1950", "1960")}, r"holds no rows.*1999-01-05"),
        ({"realized": [1.0]}, r"GARCH has no use for realized="),
        ({"fewest_rows": 2}, r"no use for fewest_rows="),
        ({"chains": 0}, r"chains must be a whole number"),
        ({"seed": -1}, r"seed must be a whole number"),
        ({"target_accept": 90}, r"between 0 and 1"),
        ({"sampler": "stan"}, r"Unknown sampler.*'nutpie', 'pymc'"),
    ],
    ids=str,
)
def test_bad_keywords(sp500, keywords, message):
    with pytest.raises(bv.InputError, match=message):
        bv.GARCH().fit(sp500, **keywords)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"alfa": 0.1}}, r"'alfa'. Did you mean 'alpha'"),
        ({"priors": {"gamma": bv.Prior("Flat")}}, r"'gamma'.*'mu', 'omega', 'alpha', 'beta'"),
        ({"priors": {"alpha": bv.Prior("beta")}}, r"Did you mean 'Beta'"),
        (
            {"priors": {"alpha": bv.Prior("Beta", a=2, b=8)}},
            r"no argument 'a'. It takes alpha, beta",
        ),
        ({"priors": {"alpha": bv.Prior("HalfNormal", sigma=-1)}}, r"PyMC refuses"),
        ({"priors": {"alpha": bv.Prior("Normal", mean=1)}}, r"no argument 'mean'"),
        ({"priors": {"alpha": bv.Prior("Beta", alpha=2)}}, r"PyMC refuses.*pm.Beta takes"),
        ({"priors": {"alpha": 0.1}}, r"must be a bv.Prior"),
        ({"priors": {"alpha": bv.Prior("Uniform", lower=-2, upper=-1)}}, r"no mass.*another prior"),
        ({"priors": {"beta": bv.Prior("Uniform", lower=1, upper=2)}}, r"stationary=False"),
        ({"priors": {"mu": bv.Prior("Flat")}, "fixed": {"mu": 0}}, r"both fixed and given a prior"),
        (
            {"fixed": {"alpha": 0.5, "beta": 0.6}},
            r"alpha \+ beta < 1 cannot hold.*stationary=False",
        ),
        ({"fixed": {"beta": 1.2}}, r"alpha \+ beta < 1 cannot hold.*stationary=False"),
        ({"fixed": {"omega": -1e-6}}, r"outside its bounds.*positive=False"),
        ({"fixed": GARCH}, r"nothing to estimate.*model.at"),
        ({"mean": "risk premium"}, r"Did you mean 'risk-premium'"),
        ({"errors": "laplace"}, r"Unknown errors.*'normal', 't'"),
        ({"start": -1.0}, r"positive variance"),
        ({"start": "long-run", "stationary": False}, r"only a stationary model"),
        ({"periods_per_year": 0}, r"periods_per_year must be positive"),
    ],
    ids=str,
)
def test_bad_options(sp500, options, message):
    with pytest.raises(bv.InputError, match=message):
        bv.GARCH(**options).fit(sp500)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"strike": [90, -5]}, r"strike must be positive; got -5. Correct or remove"),
        ({"spot": np.nan}, r"spot must be one or more finite numbers"),
        ({"forward": 100}, r"either spot= or forward="),
        ({"spot": None, "forward": 100, "dividend_yield": 0.01}, r"Leave out dividend_yield"),
        ({"days": 0}, r"days must be positive"),
        ({"days": 0.25}, r"whole trading days.*Multiply years by 252"),
        ({"days": None}, r"either days=.*or expiry="),
        ({"days": None, "expiry": "2030-01-18"}, r"needs a pricing date.*asof="),
        ({"days": None, "expiry": "2020-01-17", "asof": "2021-01-04"}, r"later expiry"),
        ({"days": None, "expiry": "2021-03", "asof": "2021-01-04"}, r"names no day"),
        ({"days": None, "expiry": "03/04/2021", "asof": "2021-01-04"}, r"day or month first"),
        (
            {"days": None, "expiry": "2021-03-19", "asof": "2021-01-04", "calendar": "24/7"},
            r"365 days a year, and the model 252",
        ),
        ({"rate": pd.Series([0.01], pd.to_datetime(["2020"]))}, r"dated series.*pricing date"),
        ({"asof": "2020-01-02"}, r"asof= needs returns"),
        ({"kind": "puts"}, r"Did you mean 'put'"),
        ({"rate": 5}, r"looks like percent"),
        ({"dividend_yield": 1.8}, r"dividend_yield.*looks like percent"),
        ({"strike": [1, 2, 3], "days": [5, 6]}, r"do not broadcast: strike \(3,\), days \(2,\)"),
        ({"method": "fourier"}, r"not affine.*method='mc'"),
        ({"method": "fhs"}, r"needs residuals.*model.at"),
        ({"measure": "physical"}, r"Unknown measure.*'duan'"),
        ({"seed": "junk"}, r"seed must be a whole number"),
        ({"draws": 0}, r"draws must be a whole number"),
    ],
    ids=str,
)
def test_bad_terms(changes, message):
    with pytest.raises(bv.InputError, match=message):
        bv.GARCH().at(GARCH, variance=1e-4).price(
            **{"spot": 100, "strike": 100, "days": 5} | changes
        )


@pytest.mark.parametrize(
    ("params", "keywords", "message"),
    [
        (HESTON_NANDI | {"lambda": 1}, {}, r"Unknown parameter.*'lambda'. Did you mean 'lam'"),
        ({"lam": 0}, {}, r"lacks omega, alpha, gamma, beta"),
        (HESTON_NANDI | {"beta": 0.9}, {}, r"cannot hold.*stationary=False"),
        (HESTON_NANDI, {"variance": -1e-4}, r"variance must be a positive number"),
        (HESTON_NANDI, {"variance": 0.04}, r"Cannot tell the units.*not a year"),
        (HESTON_NANDI, {"variance": 1e-4, "state": {"h": 1e-4}}, r"not both"),
        (HESTON_NANDI, {"state": {"g": 1e-4}}, r"each of \['h'\]"),
        (HESTON_NANDI, {"variance": 1e-4, "residuals": [1.0] * 99}, r"not all equal"),
        (HESTON_NANDI, {"variance": 1e-4, "sample": (0, 5)}, r"no use without returns"),
    ],
    ids=str,
)
def test_bad_given_values(params, keywords, message):
    with pytest.raises(bv.InputError, match=message):
        bv.HestonNandi().at(params, **keywords)


def test_parameters_that_drive_the_variance_negative(sp500):
    with pytest.raises(bv.InputError, match=r"variance is -.* at the close of 1999"):
        bv.GARCH(positive=False).at(GARCH | {"alpha": -0.5}, sp500)


@pytest.mark.parametrize(
    ("omega", "start"),
    [(0.02, "decimal returns"), (2e-6, "percent returns"), (0.02, 1e-4), (2e-6, 0.09)],
)
def test_parameters_in_other_units_than_the_data_draw_a_warning(sp500, omega, start):
    data = {"decimal returns": {"returns": sp500}, "percent returns": {"returns": 100 * sp500}}
    with pytest.warns(bv.BayesvolWarning, match="in the same units"):
        bv.GARCH().at(GARCH | {"omega": omega}, **data.get(start, {"variance": start}))
    assert bv.GARCH().at(GARCH, sp500).notices == bv.GARCH().at(GARCH, variance=3e-3).notices == ()


def test_other_slips_of_units_draw_a_warning(sp500):
    with pytest.warns(bv.BayesvolWarning, match="Pass 0.2 for 20%"):
        bv.black_scholes(volatility=20, spot=1, strike=1, days=21)
    with pytest.warns(bv.BayesvolWarning, match="raw returns"):
        bv.GARCH().at(GARCH, variance=1e-4, residuals=sp500)
    for_percent = {"omega": bv.Prior("InverseGamma", alpha=2, beta=0.05)}
    with pytest.warns(bv.BayesvolWarning, match="priors overrule the data"):
        bv.GARCH(priors=for_percent).fit(sp500[:1000], draws=100, seed=1, progressbar=False)


def test_a_prior_cannot_be_changed_through_its_arguments():
    prior = bv.Prior("Beta", alpha=2, beta=8)
    prior.arguments["alpha"] = 5
    assert prior == bv.Prior("Beta", beta=8, alpha=2)


def test_doubtful_data_are_used_with_a_notice(sp500):
    with pytest.warns(bv.BayesvolWarning, match="about 52 returns a year"):
        bv.GARCH().qmle(sp500.resample("W").sum())
    with pytest.warns(bv.BayesvolWarning, match="Read as decimal.*1,910"):
        bv.GARCH().qmle(100 * sp500, units="decimal")
    with pytest.warns(bv.BayesvolWarning, match="carried forward as far as 2018-12-31"):
        bv.GARCH().qmle(sp500, rate=pd.Series([0.02], pd.to_datetime(["1998-12-01"])))


def test_the_users_data_are_not_changed_or_shared(sp500):
    returns = sp500.to_numpy(copy=True)
    qmle = bv.GARCH().qmle(returns)
    before = qmle.forecast(1).summary()
    np.testing.assert_array_equal(returns, sp500)
    returns[:] = 0
    pd.testing.assert_frame_equal(qmle.forecast(1).summary(), before)
