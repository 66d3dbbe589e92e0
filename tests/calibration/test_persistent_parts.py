"""The pieces of the persistent likelihood, each against plain linear algebra."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.stats
from numpy.testing import assert_allclose

from bayesvol.calibration.persistent import arbitrage, kalman
from bayesvol.calibration.persistent.basis import Basis
from bayesvol.calibration.persistent.reference import Reference
from bayesvol.calibration.persistent.smiles import Placed, Smiles
from bayesvol.estimation.peaks import climb
from bayesvol.pricing import black

BLOCKS = np.array([0, 0, 0, 1, 1, 2])
SIZES, RATES = np.array([[2.0, 0.7, 1.0]]), np.array([[0.01, 0.3, 0.0]])


def covariance_of(steps):
    """Of all the steps' rows, from the stationary autocovariance of the states."""

    def between(a, b):
        states = SIZES[0, BLOCKS] ** 2 * np.exp(-RATES[0, BLOCKS] * abs(a.time - b.time))
        return (a.design * states) @ b.design.T

    return np.block([[between(a, b) for b in steps] for a in steps])


@pytest.mark.parametrize("rank", [6, 1], ids=["every state", "states that no step touches"])
def test_the_filter_conditions_as_a_dense_normal_does(rank):
    rng = np.random.default_rng(0)
    directions, plan = rng.standard_normal((rank, 6)), [(0, 3), (1, 2), (6, 4), (6.5, 1), (9, 2)]
    steps = [kalman.Step(t, t, rng.standard_normal((n, rank)) @ directions) for t, n in plan]
    steps[-1] = steps[-1]._replace(is_query=True)
    whole, observed = covariance_of(steps), rng.standard_normal((10, 2))
    seen = whole[:10, :10] + np.eye(10)
    made = kalman.Filter.of(steps, BLOCKS)
    found, root = made.run(observed[None], SIZES, RATES), np.linalg.cholesky(seen)
    assert made.design.shape[1] == (6 if rank == 6 else 3)
    assert_allclose(found.errors[0], np.linalg.solve(root, observed), atol=1e-10)
    assert found.log_scale[0] == pytest.approx(np.linalg.slogdet(seen)[1] / 2)
    gain = np.linalg.solve(seen, whole[:10, 10:]).T
    assert_allclose(found.means[0, 0], gain @ observed[:, 0], atol=1e-10)
    assert_allclose(found.covariances[0, 0], whole[10:, 10:] - gain @ whole[:10, 10:], atol=1e-10)
    dates = np.split(found.errors[0, :, 0], [3, 5, 9])
    laws = (scipy.stats.multivariate_t(np.zeros(len(x)), df=kalman.FREEDOM * len(x)) for x in dates)
    expected = sum(law.logpdf(x) for law, x in zip(laws, dates, strict=True))
    assert made.log_density(found.errors[0, :, 0]) == pytest.approx(expected)


@pytest.fixture(scope="module")
def smiles():
    rng, (days, place) = (
        np.random.default_rng(1),
        np.meshgrid([10.0, 40, 120], np.linspace(-3, 2, 14)),
    )
    days, place = days.ravel(), place.ravel()
    volatility = 0.2 * np.exp(-0.1 * place + 0.01 * rng.standard_normal(len(days)))
    quotes = {"days_left": days, "strike": 100 * np.exp(0.01 * place * days**0.5), "forward": 100}
    quotes |= {"implied_vol": volatility, "years": days / 252, "vega": 10, "elapsed": 0.0}
    quotes |= {"rate": 0.0, "underlying": 100, "kind": "call", "settlement": "pm"}
    quotes = pd.DataFrame(quotes | {"spread": rng.uniform(0.01, 0.2, len(days))})
    reference = Reference(1e-4 * np.arange(253), np.zeros(253), np.zeros(253))
    return Smiles(Placed(quotes, Basis.near(place, days), reference))


def dense(smiles, prior):
    """Give the quotes' design, and their covariance under this prior of the factors."""
    placed = smiles.placed
    design = np.einsum("qk,qkf->qf", placed.weights, placed.smiles[placed.expiries])
    own = smiles.own_smile * np.einsum("qk,qks->qs", placed.weights, placed.roots[placed.expiries])
    shared = (own @ own.T) * (placed.expiries[:, None] == placed.expiries)
    return design, design @ prior @ design.T + shared + np.diag(1 / smiles._precisions)


def test_a_dates_few_observations_have_the_likelihood_of_all_its_quotes(smiles):
    size = smiles.design.shape[1]
    prior, mean = 0.1**2 * np.eye(size), np.linspace(-0.05, 0.05, size)
    design, covariance = dense(smiles, prior)
    expected = scipy.stats.multivariate_normal(design @ mean, covariance).logpdf(
        smiles.placed.observed
    )
    few = smiles.design @ prior @ smiles.design.T + np.eye(len(smiles.observed))
    found = scipy.stats.multivariate_normal(smiles.design @ mean, few).logpdf(smiles.observed)
    assert len(smiles.observed) < len(design) / 1.5
    assert found + smiles.log_constant == pytest.approx(expected, abs=0.05)


def test_a_quote_is_left_out_as_if_it_had_not_been_seen(smiles):
    size, observed = smiles.design.shape[1], smiles.placed.observed
    prior, mean = 0.1**2 * np.eye(size), np.linspace(-0.05, 0.05, size)
    (design, covariance), (centres, variances) = dense(smiles, prior), smiles.left_out(mean, prior)
    for i in (0, 17, 41):
        rest = np.delete(np.arange(len(observed)), i)
        gain = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, i])
        assert centres[i] == pytest.approx(
            design[i] @ mean + gain @ (observed - design @ mean)[rest]
        )
        left = covariance[i, i] - gain @ covariance[rest, i] - 1 / smiles._precisions[i]
        assert variances[i] == pytest.approx(left)


def mended(deviations_at, log_strike, lives, listed=()):
    days, order = arbitrage.maturities(lives, np.array(listed, float), 63.0)
    grid = arbitrage.log_strikes(0.01)
    surface = deviations_at(grid, days[:, None])[None].copy()
    arbitrage.mend(grid, order, surface)
    return arbitrage.Blend(grid, days**0.5, log_strike, lives**0.5).time_values(surface)[0]


def test_a_sound_surface_is_left_as_it_is():
    def sound(k, days):
        return 0.01 * days**0.5 * (1 - 0.1 * np.tanh(k / 0.02 / days**0.5))

    lives, place = map(np.ravel, np.meshgrid([1.0, 5, 17, 63, 200], np.linspace(-2, 2, 21)))
    k = 0.01 * place * lives**0.5
    found = black.implied_deviation(k, mended(sound, k, lives, np.unique(lives)))
    assert_allclose(found, sound(k, lives), rtol=1e-3)
    assert_allclose(black.implied_deviation(k, mended(sound, k, lives)), sound(k, lives), rtol=5e-3)


@pytest.mark.parametrize("listed", [(), (4.0, 30.0, 63.0)])
def test_a_wild_surface_loses_its_arbitrage_whichever_options_are_asked_for(listed):
    def wild(k, days):
        return 0.01 * days**0.5 * np.exp(0.5 * np.sin(40 * k) + 0.4 * np.sin(days))

    strike, lives = np.linspace(0.6, 1.4, 400), np.arange(1.0, 90, 1)
    values = np.array([mended(wild, np.log(strike), np.full(400, x), listed) for x in lives])
    calls = values + np.maximum(1 - strike, 0)
    raw = black.time_value(np.log(strike), wild(np.log(strike), lives[:, None]))
    assert np.diff(raw + np.maximum(1 - strike, 0), 2).min() < -1e-5
    assert np.diff(raw, axis=0).min() < -1e-3
    assert np.diff(calls, 2).min() > -1e-12
    assert np.diff(calls).max() < 1e-12
    assert np.diff(calls, axis=0).min() > -1e-12


def test_a_climb_finds_the_peak_and_its_curvature():
    covariance = scipy.linalg.toeplitz([1, 0.9, 0.7]) * 1e-2
    law = scipy.stats.multivariate_normal([1, 2, 3], covariance)
    peak = climb(lambda x: law.logpdf(x.T), np.zeros(3), np.eye(3))
    assert peak.converged
    assert_allclose(peak.x, [1, 2, 3], atol=1e-4)
    assert_allclose(peak.root @ peak.root.T, covariance, rtol=1e-4)
