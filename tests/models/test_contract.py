"""What every registered model promises. A new model gets these tests by registering."""

import dataclasses
import functools

import arch.data.vix
import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
import scipy.stats
from examples import (
    FIRST_FRIDAYS,
    SLOW_TO_SAMPLE,
    THIRD_WEDNESDAYS,
    implied,
    monthly,
    needed_data,
    of_family,
    realized,
    uncertainty,
)
from numpy.testing import assert_allclose, assert_array_equal
from state_examples import RealizedGARCH

import bayesvol as bv
from bayesvol.engine import graph, recursion
from bayesvol.engine.dynamics import Values
from bayesvol.engine.random_numbers import RandomNumbers
from bayesvol.engine.simulator import Simulator
from bayesvol.engine.terms import Data
from bayesvol.estimation.qmle import maximise
from bayesvol.estimation.settings import BACKENDS
from bayesvol.models.measured import MeasuredModel
from bayesvol.models.registry import MODELS
from bayesvol.posterior import methods, simulation
from bayesvol.results.qmle import QMLE
from bayesvol.spec.parameters import origin_of, unit_of

EVENTS = {"jobs": FIRST_FRIDAYS, "fed": THIRD_WEDNESDAYS}
# Options of the model, then data beside the returns.
VARIANTS = {
    "default": ({}, {}),
    "premium-t": ({"mean": "risk-premium", "errors": "t", "start": "long-run"}, {}),
    "ar-events": (
        {"mean": "zero", "ar": 1, "start": "presample"},
        {"events": EVENTS, "regressors": monthly()},
    ),
}
CASES = {
    f"{name}-{variant}": (family, *VARIANTS[variant])
    for name, family in MODELS.items()
    for variant in (["default"] if issubclass(family, MeasuredModel) else VARIANTS)
} | {
    "IGARCH-premium-t": (bv.IGARCH, {"mean": "risk-premium", "errors": "t"}, {}),
    "InverseGaussianGARCH-premium-t": (bv.InverseGaussianGARCH, {"start": "long-run"}, {}),
    "GARCH-lags-in-mean": (bv.GARCH, {"p": 2, "q": 2, "mean": "in-mean", "errors": "ged"}, {}),
    "GJR-skew-added": (
        bv.GJR,
        {"errors": "skew-t"},
        {"events": bv.Events(FIRST_FRIDAYS, effect="additive", days=["day"])},
    ),
    "GARCHMIDAS-fixed-macro": (
        bv.GARCHMIDAS,
        {"short_run": "gjr", "window": "month", "rv": True, "weights": "exponential"},
        {"macro": monthly()},
    ),
    "HEAVY-aim-events": (
        bv.HEAVY,
        {"preset": "aim", "mean": "constant", "errors": "t", "start": "long-run"},
        {"implied": implied(), "macro": uncertainty(), "events": EVENTS},
    ),
    "HEAVY-interactions": (
        bv.HEAVY,
        {"preset": "asymmetric", "interactions": ["gamma_Rr", "theta_monthly"]},
        {"macro": uncertainty(), "regressors": monthly()},
    ),
    "ARV-two-shared": (
        bv.ARV,
        {"components": 2, "long_run": "shared", "fixed": {"beta_S": 0.3, "beta_L": 0.6}},
        {},
    ),
    "GARV-root-events": (bv.GARV, {"power": 0.5}, {"events": EVENTS, "regressors": monthly()}),
    "RealizedGARCH-of-a-user": (RealizedGARCH, {}, {"realized": realized()}),
    "GARV-free": (bv.GARV, {"power": "free", "mean": "constant"}, {}),
    "HAR-log-garch-events": (
        bv.HAR,
        {"transform": "log", "garch": True, "lags": (1, 3, 10)},
        {"events": EVENTS, "regressors": monthly()},
    ),
    "HAR-root-added": (
        bv.HAR,
        {"transform": "root", "lags": (1, 5)},
        {"events": bv.Events(FIRST_FRIDAYS, effect="additive", days=["day"])},
    ),
}
# Each case compiles its own kernels. These share every ingredient with a case that is not long.
LONG = {f"{name}-premium-t" for name in ("GJR", "IGARCH", "GARCHMIDAS", "HestonNandi")} | {
    f"{name}-ar-events" for name in ("GARCH", "IGARCH", "NGARCH", "HestonNandi", "GARCHMIDAS")
}
LONG |= {f"InverseGaussianGARCH-{variant}" for variant in ("premium-t", "ar-events")}
LONG |= {"MacroHVMIDAS-ar-events", "MacroHVMIDAS-premium-t", "EGARCH-ar-events", "GARCH-premium-t"}
LONG |= {"NGARCH-premium-t", "HEAVY-aim-events", "ARV-two-shared", "GARV-free", "HAR-root-added"}
# In the corner where its estimates lie, an affine path's variance comes within rounding of zero.
INSIDE_GARV = {"omega_1": 2e-6, "alpha_1": 4e-6, "gamma_1": 300, "beta_1": 0.6, "beta_2": 0.5}
INSIDE_GARV |= {"omega_2_tilde": 2e-6, "alpha_2_tilde": 4e-6, "gamma_2": 300, "beta_2_tilde": 0.6}
INSIDE_GARV |= {"h_bar": 1.5e-4, "alpha_S": 1e-6}
# The verbs compile three simulators for a case. Of the variants, this one is not long for that.
QUICK_VERBS = {"GJR-ar-events", *(f"{name}-default" for name in MODELS)}
QUICK_VERBS -= {"IGARCH-default", "ARV-default"}
# PyTensor takes seconds to differentiate a scan. These have terms, lags, a law and two series.
QUICK_GRADIENTS = {"GJR-ar-events", "GARCH-lags-in-mean", "GARCHMIDAS-default", "ARV-default"}
QUICK_GRADIENTS |= {"HestonNandi-default", "RealizedGARCH-of-a-user"}
# With GJR, which has a test of its own, these have every way of making a return under Q.
QUICK_MARTINGALES = ("HestonNandi", "InverseGaussianGARCH", "GARV", "HEAVY")
# Each posterior compiles a density. These are sampled as a relative is.
LONG_POSTERIORS = ("IGARCH", "InverseGaussianGARCH", "MacroHVMIDAS", "GARV")
QUICK_VIX = ("GJR", "HestonNandi", "ARV", "HEAVY")
PUTS = {"spot": 100, "strike": [92, 100], "days": 21, "kind": "put", "rate": 0.03}


@pytest.fixture(scope="module", params=[of_family(x, name) for name, x in MODELS.items()])
def family(request):
    return MODELS[request.param]


def cases(quick):
    return [of_family(CASES[name][0], name, name in quick) for name in CASES]


def model_and_data(name):
    family, options, data = CASES[name]
    return family(**options), {"rate": 0.02, **needed_data(family), **data}


@pytest.fixture(scope="module")
def estimated(sp500):
    @functools.cache
    def estimate(name, percent=False):
        model, data = model_and_data(name)
        return model.qmle(100 * sp500 if percent else sp500, **data)

    return estimate


@pytest.fixture(params=cases(CASES.keys() - LONG))
def name(request):
    return request.param


@pytest.fixture
def case(name):
    return model_and_data(name)


@pytest.fixture
def qmle(name, estimated):
    return estimated(name)


def arrays(qmle):
    return qmle._posterior.dynamics, qmle._posterior.point.values[0], qmle._training.data


def live_the_sample(training, values, noise, tracks, pools=None):
    """Simulate the sample's days from its first state, with other series as they came."""
    dynamics, days = training.dynamics, len(training.observations)
    inputs = training.data.series[len(dynamics.layout.observables) :]
    future = training.future(-1, inputs, foresight=True)
    start = recursion.filter_states(dynamics, values, training.data)[None, :, 0]
    simulator = Simulator(dynamics, "physical", noise, future, (0.0, 1e9))
    return simulator.run(values[None], start, np.arange(days) + 1, tracks, pools).tracks[:, 0, :, 0]


def test_qmle_converges(qmle):
    assert qmle.converged
    identified = qmle.summary().filter(regex="^(?!w_|theta_)", axis=0)  # the series are made up
    assert np.isfinite(identified).all(axis=None)


def first_days(qmle):
    dynamics, values, data = arrays(qmle)
    tables = (dataclasses.replace(one, positions=one.positions[:121]) for one in data.tables)
    return dynamics, values, Data(data.series[:, :120].copy(), (*tables,))


@pytest.mark.usefixtures("uncompiled")
def test_fast_path_equals_scan(qmle):
    dynamics, values, data = first_days(qmle)
    fast, scan = (
        graph.evaluate(graph.log_densities(dynamics, values, data, backend).sum())
        for backend in ("fast", "scan")
    )
    total, _ = recursion.likelihood_module(dynamics).log_likelihood(
        values, data.series, data.packed
    )
    assert_allclose([fast, total], scan, rtol=1e-12)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("name", cases(QUICK_GRADIENTS))
def test_the_fast_gradients_equal_that_of_the_scan(qmle):
    dynamics, values, data = first_days(qmle)
    count, symbol, results = len(dynamics.layout.parameters), pt.dvector(), {}
    units = np.array(
        [unit_of(one, qmle._posterior.constants) for one in qmle.model._spec.parameters]
    )
    for backend in BACKENDS:
        total = graph.log_densities(dynamics, symbol, data, backend).sum()
        outputs = [total, pytensor.grad(total, symbol)[:count] * units]
        results[backend] = pytensor.function([symbol], outputs, mode=graph._UNCOMPILED)(values)
    kernel = recursion.likelihood_module(dynamics).log_likelihood
    total, gradient = kernel(values, data.series, data.packed)
    for found in (results["fast"], (total, gradient[:count] * units)):
        assert_allclose(found[0], results["scan"][0], rtol=1e-12)
        assert_allclose(found[1], results["scan"][1], rtol=1e-8, atol=1e-9)


def test_no_look_ahead(case, qmle, sp500):
    """Change every series from one day on, and keep the training constants."""
    day = pd.Timestamp("2010-06-29")  # a fall, to which every model responds

    def changed(series):
        return series.where(series.index < day, 1.5 * series + series.std() / 10)

    data = {k: changed(x) if isinstance(x, pd.Series) else x for k, x in case[1].items()}
    other = qmle.model.at(qmle.params, changed(sp500), **data)._posterior
    rows = np.arange(len(other.index)) - 1
    before, after = (
        one.variances(arrays(qmle)[1][None], rows)[0] for one in (qmle._posterior, other)
    )
    through = other.index.get_loc(day) + 1
    assert_array_equal(after[:through], before[:through])
    assert after[through] != before[through]


def test_replaying_the_residuals_gives_back_the_data(qmle):
    dynamics, values, data = arrays(qmle)
    layout, days = dynamics.layout, data.series.shape[1]
    noise = RandomNumbers(0, days=days, paths=1, pool_size=days, paired=False)
    noise.numbers = lambda slab: np.arange(days, dtype=np.uint32).reshape(1, days, 1, 1)
    pools = np.array([recursion.residuals(dynamics, values, data)])
    found = live_the_sample(
        qmle._training, values, noise, layout.states + layout.observables, pools
    )
    states = recursion.filter_states(dynamics, values, data)
    expected = np.vstack([states[:, 1:], data.series[: len(layout.observables)]])
    assert_allclose(found, expected, rtol=1e-8, atol=1e-14)


def test_percent_and_decimal_estimates_agree(name, case, qmle, estimated):
    percent = estimated(name, percent=True)
    assert (qmle.units, percent.units) == ("decimal", "percent")
    # HEAVY's density is that of a measure's root. The others' is that of the measure itself.
    power = {"returns": 1, "realized": 1 if isinstance(case[0], bv.HEAVY) else 2, "implied": 1}
    shifts = [power.get(name, 0) * qmle.nobs * np.log(100) for name in qmle.loglik_by_series.index]
    assert percent.loglik == pytest.approx(qmle.loglik - sum(shifts), abs=1e-6)
    assert qmle.loglik_by_series.sum() == pytest.approx(qmle.loglik, abs=1e-6)

    def without_units(fit):
        p = Values(fit._posterior.constants) | fit.params.to_dict()
        declared = fit.model._spec.parameters
        units = [unit_of(one, fit._posterior.constants) for one in declared]
        unmoved = [np.nan if origin_of(one, p) else 1.0 for one in declared]
        return (
            fit.params - [origin_of(one, p) for one in declared]
        ) / units, fit.std_errors() * unmoved / units

    for found, expected, tolerance in zip(
        without_units(percent), without_units(qmle), (1e-5, 1e-3), strict=True
    ):
        assert_allclose(found, expected, rtol=tolerance, atol=1e-9)


@pytest.mark.parametrize("name", cases(QUICK_VERBS))
def test_percent_and_decimal_verbs_agree(name, qmle, estimated):
    percent = estimated(name, percent=True)
    has_no_level = qmle.model.options.get("power") == "free"
    of_the_long_run = (
        lambda one: one.half_life(),
        lambda one: one.persistence() if has_no_level else one.long_run_volatility(),
    )
    for verb in (
        lambda one: one.price(**PUTS, paths=None if one.model._spec.sources == () else 4096),
        lambda one: one.price(**PUTS, paths=4096, method="fhs", measure="duan"),
        lambda one: one.volatility_premium(21, measure="duan", paths=4096),
        lambda one: one.forecast(10),
        lambda one: one.volatility(),
        lambda one: one.news_impact(),
        *([] if isinstance(qmle.model, RealizedGARCH) else of_the_long_run),  # it states neither
    ):
        assert_allclose(verb(percent).draws, verb(qmle).draws, rtol=1e-5)


@pytest.mark.long
def test_percent_and_decimal_posteriors_agree(family, default_fit, sp500):
    decimal = default_fit(family)
    percent = family().fit(100 * sp500, rate=0.02, seed=1, progressbar=False, **needed_data(family))
    first, second = (one.forecast(1, draws=1000).summary() for one in (decimal, percent))
    # Rounding may send the chains apart. Thinned to 1,000, the draws are independent.
    assert (abs(first["mean"] - second["mean"]) < 4 * first["sd"] * np.sqrt(2 / 1000)).all()
    assert_allclose(first["sd"], second["sd"], rtol=0.13)


def assert_recovered_from_a_quasi_likelihood(qmle):
    """GARV's paths have negative realized variances, so they go around the checks on input."""
    (dynamics, _, data), posterior = arrays(qmle), qmle._posterior
    truth, method = qmle.params, methods.shock_method(posterior, "auto")
    if qmle.model.options.get("power") == 0:
        truth.update(pd.Series(INSIDE_GARV))
    values = dynamics.layout.stack_values({**posterior.constants, **truth})
    pools = (
        simulation.residual_pools(posterior, posterior.point, [0], 0) if method == "fhs" else None
    )
    size, width = None if pools is None else pools.shape[2], dynamics.layout.noises
    noise = RandomNumbers(0, days=qmle.nobs, paths=1, width=width, pool_size=size, paired=False)
    paths = live_the_sample(qmle._training, values, noise, dynamics.layout.observables, pools)
    training = dataclasses.replace(qmle._training)
    vars(training)["data"] = Data(np.vstack([paths, data.series[len(paths) :]]), data.tables)
    starts = None
    if qmle.model.options.get("power") == "free":
        # Negative measures, which no user can pass, take h_RV below zero at each declared guess.
        starts = truth[list(qmle._optimum.free)].to_numpy()[None]
    refit = QMLE(training, maximise(training, guesses=starts))
    assert refit.converged
    # Paths of a HAR in levels have errors that grow with the variance, and no one sigma.
    errors = refit.std_errors().drop(["sigma"] * (qmle.model.options.get("transform") == "level"))
    errors = errors[errors > 0]
    assert len(errors) >= 4
    assert (abs(refit.params - truth)[errors.index] < 4 * errors).all()


def test_simulate_then_fit_recovers_the_parameters(case, qmle, sp500):
    model, data = case
    if isinstance(model, MeasuredModel):
        assert_recovered_from_a_quasi_likelihood(qmle)
        return
    training, truth, layout = qmle._training, qmle.params, qmle._posterior.dynamics.layout
    # At its estimates a tau in logs that feeds on squared returns explodes within years.
    feeding = truth.index.isin(["theta_hv", "theta_rv"]) & any(
        one.multiplies for one in training.dynamics.terms[:1]
    )
    truth[feeding] /= 10
    values = layout.stack_values({**training.constants, **truth})
    noise = RandomNumbers(0, days=qmle.nobs, paths=1, width=layout.noises, paired=False)
    paths = live_the_sample(training, values, noise, layout.observables)
    index, returns = training.observations.index, sp500.copy()
    returns[index] = paths[0]
    if "realized" in layout.observables:
        data = data | {"realized": pd.Series(paths[1], index)}
    elif len(paths) > 1:
        earlier = data["macro"][data["macro"].index < index[0]]
        data = data | {"macro": pd.concat([earlier, pd.Series(paths[1], index)])}
    refit = model.qmle(returns, units="decimal", **data)
    assert refit.converged
    # Near a bound the estimate is not normal, and the likelihood ratio below is the only test.
    regular = refit.std_errors().notna() & ~truth.index.str.startswith(("w_", "theta_", "beta_2"))
    assert (abs(refit.params - truth) < 4 * refit.std_errors())[regular].all()
    gain = refit.loglik - model.at(truth, returns, units="decimal", **data).loglik
    assert 0 <= 2 * gain < scipy.stats.chi2.isf(1e-4, len(truth))


def assert_a_martingale(qmle, returns, data, measure):
    params = qmle.params * np.where(qmle.params.index == "lam", 5, 1)
    model = qmle.model.at(params, returns, **data | {"rate": 0.05})
    paths = model.simulate(42, paths=200_000, measure=measure, seed=0)["returns"]
    discounted = np.exp(paths.to_numpy().sum(axis=1) - 0.05 * 42 / 252)
    assert abs(discounted.mean() - 1) < 4 * discounted.std() / np.sqrt(len(discounted))


@pytest.mark.parametrize(
    "name",
    [of_family(x, f"{name}-default", name in QUICK_MARTINGALES) for name, x in MODELS.items()],
)
def test_discounted_prices_are_martingales(case, qmle, sp500):
    assert_a_martingale(qmle, sp500, case[1], "duan")


@pytest.mark.parametrize("measure", ["duan", "unshifted"])
@pytest.mark.parametrize("name", [of_family(x, name, x is bv.GJR) for name, x in MODELS.items()])
def test_discounted_prices_are_martingales_with_a_premium_and_events(name, sp500, measure):
    family = MODELS[name]
    data = {"rate": 0.05, "events": EVENTS, **needed_data(family)}
    model = family() if family in (bv.HEAVY, bv.HAR) else family(mean="risk-premium")
    assert_a_martingale(model.qmle(sp500, **data), sp500, data, measure)


def test_forecasts_agree_with_simulation(qmle):
    if not qmle.model._spec.has_expected_variance:
        paths = qmle.simulate(21, paths=100_000, seed=0)["volatility"]
        assert_allclose(qmle.forecast(21).summary()["mean"], paths.median("path"), rtol=0.01)
        return
    # Where paths move tau, the forecast is exact only if it is held.
    how = {"tau": "forecast"} if qmle._posterior.dynamics.endogenous_terms else {}
    variance = qmle.simulate(21, paths=100_000, seed=0, **how)["volatility"].to_numpy() ** 2
    forecast = qmle.forecast(21, **how).summary()["mean"].to_numpy() ** 2
    error = variance.std(0) / np.sqrt(len(variance)) + 1e-12 * forecast
    assert (abs(variance.mean(0) - forecast) < 4 * error).all()


# One model for each kind of price of risk, and one that only resamples days, are not long.
@pytest.mark.parametrize(
    "name", [of_family(x, name, name in QUICK_VIX) for name, x in MODELS.items()]
)
def test_the_vix_gives_a_price_of_risk_that_closes_the_gap(name, sp500):
    family = MODELS[name]
    qmle = family().qmle(sp500, rate=0.02, **needed_data(family))
    vix, dates = arch.data.vix.load()["vix"], sp500["2015":"2016"].index[::10]
    calibrated = qmle.calibrate(vix=vix, dates=list(dates), premium="constant", paths=4096)
    assert calibrated.converged
    higher = qmle.calibrate(vix=1.25 * vix, dates=list(dates), premium="constant", paths=4096)
    table = higher.model_vix(dates=list(dates), paths=4096).summary()
    before = qmle.model_vix(dates=list(dates), definition="horizon", paths=4096).summary()["mean"]
    gaps = [np.sqrt(np.mean((x - table["market"]) ** 2)) for x in (table["mean"], before)]
    assert gaps[0] == pytest.approx(higher.rmse, rel=1e-3)
    assert gaps[0] < 0.9 * gaps[1]
    premia = [
        x.volatility_premium(paths=4096).summary()["mean"].item() for x in (calibrated, higher)
    ]
    assert premia[1] > max(premia[0], 0) + 0.01
    moving = qmle.calibrate(vix=vix, dates=list(dates)).model_vix(dates=list(dates)).summary()
    assert (moving["mean"] / moving["market"] - 1).abs().max() < 0.01


@pytest.mark.parametrize(
    "family",
    [of_family(x, name, name not in LONG_POSTERIORS) for name, x in MODELS.items()],
    indirect=True,
)
def test_save_and_load(family, default_fit, sp500, tmp_path):
    if family in SLOW_TO_SAMPLE:
        run = {"draws": 50, "tune": 100, "chains": 2, "target_accept": 0.8, "progressbar": False}
        fit = family().fit(sp500[-1600:], rate=0.02, seed=1, **run, **needed_data(family))
    else:
        fit = default_fit(family)
    fit.save(tmp_path / "fit.nc")
    loaded = bv.load(tmp_path / "fit.nc")
    assert (repr(loaded), repr(loaded.model)) == (repr(fit), repr(fit.model))
    assert loaded._run.settings == fit._run.settings
    for verb in (
        lambda one: one,
        lambda one: one.qmle,
        lambda one: one.price(**PUTS, method="fhs", draws=8, paths=4096),
        lambda one: one.volatility(draws=8),
    ):
        pd.testing.assert_frame_equal(verb(loaded).summary(), verb(fit).summary(), check_exact=True)


def test_other_series_and_events_are_saved_too(qmle, tmp_path):
    qmle.save(tmp_path / "qmle.nc")
    loaded = bv.load(
        tmp_path / "qmle.nc", model=None if qmle.model._spec.is_built_in else qmle.model
    )
    assert (repr(loaded), repr(loaded.model)) == (repr(qmle), repr(qmle.model))
    assert_array_equal(loaded.forecast(10).draws, qmle.forecast(10).draws)
    assert_array_equal(loaded.volatility().draws, qmle.volatility().draws)
