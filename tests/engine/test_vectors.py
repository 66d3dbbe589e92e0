"""Vector states through the public contract, against plain loops over NumPy arrays."""

import functools
import operator

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import scipy.special
import scipy.stats
from examples import long
from numpy.testing import assert_allclose
from pytensor.graph.replace import graph_replace

import bayesvol as bv
from bayesvol import maths
from bayesvol.engine import graph, lowering, recursion
from bayesvol.engine.future import Future
from bayesvol.engine.random_numbers import RandomNumbers
from bayesvol.engine.simulator import Simulator
from bayesvol.estimation import differences
from bayesvol.estimation.likelihood import of_series

DAYS = 100
RETURNS = pd.Series(
    np.random.default_rng(0).standard_t(6, DAYS) * (1 + 0.5 * np.sin(np.arange(DAYS) / 20)),
    pd.bdate_range("2020-01-01", periods=DAYS),
)


def parameter(name, guess, lower, upper):
    prior = bv.Prior("Uniform", lower=lower, upper=upper)
    return bv.Parameter(name, prior, guess=guess, lower=lower, upper=upper)


class FIGARCH(bv.StateModel):
    """Baillie, Bollerslev and Mikkelsen (1996), as a weighted sum of past squared shocks."""

    lags = 60
    states = ("squares",)
    parameters = (
        parameter("omega", 0.1, 0.001, 0.8),
        parameter("d", 0.45, 0.3, 0.7),
        parameter("phi", 0.1, 0, 0.15),
        parameter("beta", 0.25, 0, 0.3),
    )

    def weights(self, p):
        lag = maths.vector(range(1, self.lags + 1))
        delta = maths.recurrence((lag - 1 - p.d) / lag, 0, start=-1)
        return maths.recurrence(p.beta, delta - p.phi * maths.shift(delta, -1), start=-1)

    def resting(self, p, variance, day):
        level = (variance - p.omega) / maths.sum(self.weights(p))
        return {"squares": maths.vector([level] * self.lags)}

    def variance(self, p, state, day):
        return p.omega + maths.dot(self.weights(p), state.squares)

    def step(self, p, state, day):
        return {"squares": maths.shift(state.squares, day.shock**2)}

    def loop(self, p, returns):
        """Give the log-likelihood, and the variance of each day."""
        delta, weights = p["d"], [p["d"] + p["phi"] - p["beta"]]
        for k in range(2, self.lags + 1):
            before, delta = delta, delta * (k - 1 - p["d"]) / k
            weights.append(p["beta"] * weights[-1] + delta - p["phi"] * before)
        squares = np.full(self.lags, (RETURNS.var(ddof=0) - p["omega"]) / sum(weights))
        variances = []
        for r in returns:
            variances.append(p["omega"] + squares @ weights)
            squares = np.append((r - p["mu"]) ** 2, squares[:-1])
        densities = scipy.stats.norm.logpdf(returns, p["mu"], np.sqrt(variances))
        return densities.sum(), np.array(variances)


class ShortFIGARCH(FIGARCH):
    lags = 5


class GridFilter(bv.StateModel):
    """Stochastic volatility whose logarithm moves on a grid, beside a scalar state."""

    grid = np.linspace(-2.5, 2.5, 30)
    states = ("level", "chances")
    parameters = (parameter("rho", 0.9, 0, 0.999), parameter("sigma", 0.3, 0.1, 1))

    def resting(self, p, variance, day):
        chances = scipy.special.softmax(-(self.grid**2))
        return {"level": variance / (chances @ np.exp(self.grid)), "chances": maths.vector(chances)}

    def variances(self, state):
        return state.level * maths.exp(maths.vector(self.grid))

    def variance(self, p, state, day):
        return maths.dot(state.chances, self.variances(state))

    def laws(self, p, state, day):
        return {"returns": bv.laws.Mixture(state.chances, self.variances(state))}

    def step(self, p, state, day):
        grid, variances = maths.vector(self.grid), self.variances(state)
        joint = state.chances * maths.exp(-0.5 * day.shock**2 / variances) / maths.sqrt(variances)
        rows = [maths.exp(-0.5 * ((to - p.rho * grid) / p.sigma) ** 2) for to in grid]
        moved = maths.matvec(rows, joint / maths.sum(rows))
        return {"level": 0.99 * state.level + 0.01, "chances": moved / maths.sum(joint)}

    def loop(self, p, returns):
        moves = scipy.stats.norm.pdf(self.grid[:, None], p["rho"] * self.grid, p["sigma"])
        moves /= moves.sum(axis=0)
        chances = scipy.special.softmax(-(self.grid**2))
        level, total, variances = RETURNS.var(ddof=0) / (chances @ np.exp(self.grid)), 0.0, []
        for r in returns:
            each = level * np.exp(self.grid)
            variances.append(chances @ each)
            joint = chances * np.exp(-0.5 * (r - p["mu"]) ** 2 / each) / np.sqrt(2 * np.pi * each)
            total += np.log(joint.sum())
            level, chances = 0.99 * level + 0.01, moves @ joint / joint.sum()
        return total, np.array(variances)


LONG_MEMORY = {"mu": 0.05, "omega": 0.2, "d": 0.4, "phi": 0.12, "beta": 0.28}
CASES = {
    "5 lags": (ShortFIGARCH, LONG_MEMORY),
    "60 lags": (FIGARCH, LONG_MEMORY),
    "grid": (GridFilter, {"mu": 0.05, "rho": 0.93, "sigma": 0.25}),
}


@functools.cache
def made(name):
    """Each instance of a user's model is traced anew, so the tests share one."""
    kind, params = CASES[name]
    model = kind()
    return model, params, model.at(params, RETURNS, units="percent")


@pytest.fixture(params=CASES)
def case(request):
    return made(request.param)


def loop_gradient(model, params):
    def loglik(x):
        return model.loop(dict(zip(params, x, strict=True)), RETURNS.to_numpy())[0]

    return differences.jacobian(loglik, np.array(list(params.values())), step=1e-5)


def test_the_filter_matches_a_loop(case):
    model, params, given = case
    assert given.loglik == pytest.approx(model.loop(params, RETURNS.to_numpy())[0], rel=1e-11)


def test_the_compiled_gradient_matches_differences_of_a_loop(case):
    model, params, given = case
    posterior = given._posterior
    total, gradient = of_series(posterior.training)(posterior.point.values[0])
    assert total == pytest.approx(given.loglik, rel=1e-11)
    assert_allclose(gradient[: len(params)], loop_gradient(model, params), rtol=1e-6)


@pytest.mark.parametrize(
    ("case", "backend"),
    [
        long("5 lags", "fast"),
        long("5 lags", "scan"),
        ("60 lags", "fast"),
        ("60 lags", "scan"),
        ("grid", "fast"),
        long("grid", "scan"),
    ],
    indirect=["case"],
)
@pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")  # the scan would take a minute in C
def test_pymc_has_the_same_density_and_gradient(case, backend):
    model, params, given = case
    with pm.Model() as built:
        variables = {name: pm.Flat(name) for name in params}
        model.build(RETURNS, parameters=variables, backend=backend, units="percent")
    point = {name: np.array(value) for name, value in params.items()}
    density = built.logp()
    outputs = [density, *pt.grad(density, built.value_vars)]
    total, *gradient = pytensor.function(built.value_vars, outputs)(**point)
    assert total == pytest.approx(given.loglik, rel=1e-11)
    assert_allclose(gradient, loop_gradient(model, params), rtol=1e-6)


def test_simulated_paths_have_the_variances_that_a_loop_filters_from_them(case):
    model, params, given = case
    paths = given.simulate(30, paths=3, seed=1)
    for returns, volatility in zip(paths.returns.values, paths.volatility.values, strict=True):
        variances = model.loop(params, np.append(RETURNS, returns))[1][DAYS:]
        assert_allclose(volatility, np.sqrt(252 * variances) / 100, rtol=1e-10)


def test_a_path_at_the_cap_is_put_at_rest_there():
    *_, given = made("60 lags")
    posterior, cap = given._posterior, 1.5
    dynamics, values = posterior.dynamics, posterior.point.values
    start = recursion.filter_states(dynamics, values[0], posterior.training.data)[:, -1]
    noise = RandomNumbers(1, days=40, paths=8, width=1, pool_size=None, paired=False)
    simulator = Simulator(dynamics, "physical", noise, Future(np.zeros((1, 40))), (1e-8, cap))
    paths = simulator.run(values, start[None], np.arange(1, 41), ["variance", "r"])

    weights = np.array(list(FIGARCH().weights(dynamics.layout.name_values(values[0]))))
    omega, met_cap = LONG_MEMORY["omega"], []
    for variances, returns in paths.tracks[:, 0].transpose(2, 0, 1):
        squares = start
        met_cap.append(False)
        for variance, r in zip(variances, returns, strict=True):
            if omega + weights @ squares >= cap:
                squares, met_cap[-1] = np.full(len(start), (cap - omega) / weights.sum()), True
            assert variance == pytest.approx(omega + weights @ squares, rel=1e-10)
            squares = np.append((r - LONG_MEMORY["mu"]) ** 2, squares[:-1])
    assert paths.capped_share[0] == np.mean(met_cap) > 0


def test_a_long_mixture_draws_from_its_law():
    model, params, _ = made("grid")
    shocks = model.at(params, variance=1.0, units="percent").simulate(1, paths=20_000, seed=1)
    chances = scipy.special.softmax(-(model.grid**2))
    deviations = np.sqrt(np.exp(model.grid) / (chances @ np.exp(model.grid)))

    def share_below(x):
        return scipy.stats.norm.cdf(x[:, None], params["mu"], deviations) @ chances

    assert scipy.stats.kstest(shocks.returns.values[:, 0], share_below).pvalue > 0.001


FORMULAS = {
    "entries and slices": (
        lambda x, s: x[2] * maths.dot(x[1:], x[:-1]) + maths.sum(maths.shift(x, s) * x),
        lambda x, s: x[2] * x[1:] @ x[:-1] + np.append(s, x[:-1]) @ x,
    ),
    "comprehensions": (
        lambda x, s: maths.sum(
            maths.matvec([[maths.exp(-s * i * j / 9) for j in range(12)] for i in range(12)], x)
            * maths.vector(maths.sqrt(one) + s for one in x)
        ),
        lambda x, s: np.exp(-s * np.outer(range(12), range(12)) / 9) @ x @ (np.sqrt(x) + s),
    ),
    "unlike entries": (
        lambda x, s: maths.dot([s, 2.0, maths.log(s), *x[3:]], x),
        lambda x, s: np.r_[s, 2.0, np.log(s), x[3:]] @ x,
    ),
    "choices": (
        lambda x, s: maths.sum(maths.where((s < x) & (x < 1.5), s / x, maths.maximum(x, 1) ** s)),
        lambda x, s: np.where((s < x) & (x < 1.5), s / x, np.maximum(x, 1) ** s).sum(),
    ),
    "recurrence": (
        lambda x, s: maths.dot(maths.recurrence(x, s, start=s), x),
        lambda x, s: s * np.cumprod(x) * (1 + np.cumsum(1 / np.cumprod(x))) @ x,
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_printed_loops_and_their_derivatives_match_numpy(name):
    formula, reference = FORMULAS[name]
    point = np.append(np.random.default_rng(1).uniform(0.3, 1.9, 12), 0.7)

    def value(*inputs):
        return formula(maths.vector(inputs[:-1]), inputs[-1])

    def slope(*inputs):
        """Differentiate along the direction in which every input rises alike."""
        (step,) = lowering.symbols(["step"])
        derivative = lowering.derivatives(value(*(x + step for x in inputs)), [step])[0]
        return graph_replace(derivative, {step: graph.scalar(0.0)})

    expected = reference(point[:-1], point[-1])
    assert value(*point) == pytest.approx(expected, rel=1e-12)
    assert_allclose(value(*np.tile(point[:, None], 2)), [expected] * 2, rtol=1e-12)
    assert_allclose(lowering.interpret(value, point[:, None]), expected, rtol=1e-12)
    slopes = differences.jacobian(lambda at: reference(at[:-1], at[-1]), point)
    assert_allclose(lowering.interpret(slope, point[:, None]), slopes.sum(), rtol=1e-6)


@pytest.mark.parametrize("length", [2, 12])
@pytest.mark.parametrize("name", ["add", "sub", "mul", "truediv", "pow", "lt", "ge"])
def test_a_symbol_or_an_array_may_stand_on_either_side(name, length):
    operation, entries = getattr(operator, name), np.linspace(0.5, 3, length)
    x = maths.vector(entries)
    for scalar in (graph.scalar(2.0), np.array([2.0]), 2.0):
        assert_allclose(graph.evaluate(operation(scalar, x)[-1]), operation(2.0, entries[-1]))
        assert_allclose(graph.evaluate(operation(x, scalar)[0]), operation(entries[0], 2.0))


def test_misused_vectors_are_refused():
    with pytest.raises(bv.InputError, match=r"equally long.*\[2, 3\]"):
        maths.dot([1, 2], [1, 2, 3])
    with pytest.raises(bv.InputError, match=r"maths\.where"):
        bool(maths.vector([1, 2]) > 1)
    with pytest.raises(bv.InputError, match="needs a vector"):
        maths.recurrence(0.5, 1.0)
