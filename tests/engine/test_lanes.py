"""The loops over lanes, against the kernels and the formulas for one draw."""

import functools
import re

import arch.data.sp500
import numba
import numpy as np
import pytest
from examples import FIRST_FRIDAYS, implied, long, monthly, needed_data, of_family
from numpy.testing import assert_allclose, assert_array_equal
from state_examples import Hyperbolic, PlainGARCH, RealizedGARCH, TwoRegimes

import bayesvol as bv
from bayesvol.engine import lanes, maths, recursion
from bayesvol.engine.dynamics import Dynamics, Layout
from bayesvol.engine.terms import Data
from bayesvol.estimation.problem import Problem
from bayesvol.models.base import spec_of
from bayesvol.models.registry import MODELS
from bayesvol.spec.sample import train


class SteadyVector(PlainGARCH):
    """A long vector that only the parameters decide."""

    def step(self, p, state, day):
        share = maths.sum(maths.recurrence(p.beta, maths.vector([0.1] * 20))) / 20
        return {"h": p.omega + p.alpha * share * day.shock**2 + p.beta * state.h}

    expected_step = bv.StateModel.expected_step
    long_run_variance = bv.StateModel.long_run_variance


class MovingVector(SteadyVector):
    """A long vector within the step, though the state is short."""

    def step(self, p, state, day):
        bent = maths.exp(-abs(day.z) * maths.vector(range(20)))
        return {"h": p.omega + p.alpha * maths.sum(bent) / 20 * day.shock**2 + p.beta * state.h}


EVENTS = {"events": FIRST_FRIDAYS}
CASES = {name: lambda x=family: (x(), needed_data(x)) for name, family in MODELS.items()} | {
    "t": lambda: (bv.GJR(errors="t"), {}),
    "events": lambda: (bv.GARCH(), EVENTS),
    "mixture": lambda: (TwoRegimes(), {}),
    "long vector": lambda: (Hyperbolic(), {}),
    "steady vector": lambda: (SteadyVector(), {}),
    "moving vector": lambda: (MovingVector(), {}),
    "skew-t": lambda: (bv.GJR(errors="skew-t", ar=2), {}),
    "ged": lambda: (bv.EGARCH(errors="ged", start="presample"), {}),
    "regressor": lambda: (bv.GJR(), {"regressors": implied()} | EVENTS),
    "monthly": lambda: (bv.GARCHMIDAS(), {"macro": monthly()}),
    "log-normal": lambda: (RealizedGARCH(), needed_data(bv.HEAVY)),
}
QUICK = ("NGARCH", "EGARCH", "HEAVY", "MacroHVMIDAS", "t", "events", "mixture", "long vector")
EVERY_CASE = [
    long(name) if name not in QUICK else of_family(MODELS[name], name) if name in MODELS else name
    for name in CASES
]
SOME_CASES = [of_family(bv.NGARCH, "NGARCH"), *(long(x) for x in CASES if x != "NGARCH")]


@functools.cache
def case(name):
    """Give dynamics, 70 draws around a model's first guess, and data."""
    model, data = CASES[name]()
    returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
    training = train(spec_of(model), returns, sample=("2015", None), **data)
    problem = Problem(training)
    start = problem.starts()[0]
    noise = np.random.default_rng(0).uniform(size=(70, len(start)))
    values = np.array([problem.values(x) for x in start * (1 - 0.01 * noise) + 1e-3 * noise])
    return training.dynamics, values, training.data


@pytest.mark.parametrize("name", EVERY_CASE)
def test_likelihoods_and_states_equal_those_of_one_draw(name):
    dynamics, values, data = case(name)
    one = recursion.likelihood_module(dynamics).log_likelihood
    expected = [one(x, data.series, data.packed)[0] for x in values]
    assert np.isfinite(expected).all()
    assert_allclose(lanes.log_likelihoods(dynamics, values, data), expected, rtol=1e-11)
    days = np.array([300, 0, data.series.shape[1], 300, 1])
    expected = [recursion.filter_states(dynamics, x, data)[:, days].T for x in values]
    assert_allclose(lanes.states(dynamics, values, data, days), expected, rtol=1e-9)


@pytest.mark.parametrize("name", SOME_CASES)
def test_daily_terms_equal_those_of_one_draw(name):
    dynamics, values, data = case(name)
    expected = [recursion.log_densities(dynamics, x, data) for x in values]
    assert_allclose(lanes.log_densities(dynamics, values, data), expected, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("name", EVERY_CASE)
def test_gradients_equal_those_of_one_draw(name):
    dynamics, values, data = case(name)
    found, values = lanes.gradients(dynamics, values[:19], data), values[:19]
    assert (found is None) == bool(dynamics.terms or "vector" in name or name == "HAR")
    one = recursion.likelihood_module(dynamics).log_likelihood
    for x, total, gradient in zip(values, *found or ((), ()), strict=False):
        expected = one(x, data.series, data.packed)
        assert total == pytest.approx(expected[0], rel=1e-11)
        assert_allclose(gradient, expected[1][: len(gradient)], rtol=1e-7, atol=1e-9)
    expected = [recursion.log_densities(dynamics, x, data) for x in values]
    assert_allclose(lanes.few_log_densities(dynamics, values, data), expected, atol=1e-9)


@pytest.mark.parametrize("name", EVERY_CASE)
def test_a_draw_depends_on_neither_lane_nor_neighbours_nor_threads(name, monkeypatch):
    dynamics, values, data = case(name)
    monkeypatch.setenv("BAYESVOL_THREADS", "1")
    alone = np.array([lanes.log_likelihoods(dynamics, x[None], data)[0] for x in values[:5]])
    monkeypatch.setenv("BAYESVOL_THREADS", "3")
    picked = np.arange(601) % 7
    crowd = np.vstack([values[:5], np.nan * values[0], -values[0]])[picked]
    found = lanes.log_likelihoods(dynamics, crowd, data)
    assert_array_equal(found[picked < 5], alone[picked[picked < 5]])
    assert (found[picked == 5] == -np.inf).all()
    if slopes := lanes.gradients(dynamics, crowd[:35], data):
        assert_array_equal(slopes[1][7:], slopes[1][:-7])


class Logs(Dynamics):
    """A density with logs of each kind: steady, weighted, of 1 + x, and with a moving weight."""

    layout = Layout(("a", "b"), (), ("last",), ("x",), (), noises=1)
    identity = "logs"
    shocks = observe = clip_variance = None

    def initial(self, p, day):
        return (1.0,)

    def step(self, p, state, day):
        return (day.x,)

    def log_density(self, p, state, day):
        logs = maths.log(p.a * day.x) / p.b - p.b * maths.log1p(p.b * state[0])
        return -(logs - maths.log(p.b)) + day.x * maths.log(abs(state[0]))

    def variance(self, p, state, day):
        return 1.0

    def residuals(self, p, state, day):
        return (day.x,)


def test_running_products_neither_overflow_nor_hide_a_sign():
    x = np.random.default_rng(0).uniform(0.1, 2, 1000)
    values = np.array(
        [[1e-300, 2], [1e300, 3], [1, 1e100], [1, 1e-3], [-1, 2], [0, 2], [np.inf, 2]]
    )
    found = lanes.log_likelihoods(Logs(), values, Data(x[None]))
    (a, b), last = values[:4].T[..., None], np.append(1.0, x[:-1])
    days = b * np.log1p(b * last) - np.log(a * x) / b + np.log(b) + x * np.log(last)
    assert_allclose(found[:4], days.sum(axis=1), rtol=1e-12)
    assert (found[4:] == -np.inf).all()
    x[[10, 11]] = -0.1  # whose product is positive
    assert lanes.log_likelihoods(Logs(), np.ones((1, 2)), Data(x[None])) == -np.inf


WITH_DIVISIONS = [name for name in CASES if name not in ("long vector", "moving vector", "HAR")]


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("t", "log_likelihoods"),
        ("t", "gradients"),
        *(long(name, "log_likelihoods") for name in WITH_DIVISIONS if name != "t"),
        *(long(name, "gradients") for name in ("GARCH", "NGARCH", "EGARCH", "HEAVY", "GARV")),
        long("NGARCH", "log_densities"),
    ],
)
def test_each_loop_over_lanes_vectorises(name, function):
    dynamics, values, data = case(name)
    getattr(lanes, function)(dynamics, values, data)
    run = lanes.kernel(dynamics, function.replace("log_likelihoods", "states"))
    # Stored code has no listing, so compile it anew.
    again = numba.jit(run.signatures[0], **run.targetoptions)(run.py_func)
    loops = re.split(r"\n\.?LBB\w+:", again.inspect_asm(again.signatures[0]))
    # Each day divides, and all other loops of a kernel are kept from vectorising.
    packed = [x for x in loops if re.search(r"\b(v?divpd|fdiv\s+[vz]\d+\.2?d|fdiv\.2d)\b", x)]
    assert len(packed) >= (2 if function == "gradients" else 1)
