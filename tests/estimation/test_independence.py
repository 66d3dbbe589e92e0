"""Independence chains on laws that are known, and against long runs of NUTS on hard posteriors."""

import arviz
import numpy as np
import pytest
import scipy.stats
from examples import long, monthly
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.estimation import differences, independence, proposal
from bayesvol.estimation.settings import Settings

LEVELS = (0.01, 0.5, 0.99)


def settings(draws, seed=0):
    return Settings(draws, 500, 4, None, seed, "auto", "fast")


def sample(density, centre, draws, seed=0):
    root = np.eye(len(centre))
    modes = independence.find_modes(density, centre, root)
    return independence.sample(density, modes, root, settings(draws, seed))


def share_below(draws, value):
    """Give the share of draws below a value, and its variance over that of one such draw."""
    below = (draws < value).astype(float)
    return below.mean(), 1 / float(arviz.ess(below, method="mean"))


def assert_follows(draws, law):
    for level in LEVELS:
        share, precision = share_below(draws, law.ppf(level))
        assert abs(share - level) < 4 * np.sqrt(level * (1 - level) * precision)


def funnel(x):
    """A log-gamma variable, and two that are standard normal once its bend and scale are out."""
    bent, scaled = x[1] - 0.4 * x[0] ** 2, x[2] * np.exp(-x[0] / 3)
    return 3 * x[0] - np.exp(x[0]) - bent**2 / 2 - scaled**2 / 2 - x[0] / 3


def test_a_skewed_and_bent_law_is_sampled_exactly():
    x = sample(funnel, np.ones(3), 10_000).points
    assert_follows(x[0], scipy.stats.loggamma(3))
    assert_follows(x[1] - 0.4 * x[0] ** 2, scipy.stats.norm())
    assert_follows(x[2] * np.exp(-x[0] / 3), scipy.stats.norm())


@pytest.mark.parametrize(("steps", "moving"), [(1, 1.0), (1, 2 / 3), (3, 2 / 3)])
def test_the_chain_corrects_a_proposal_that_is_wrong(steps, moving):
    wrong = proposal.Proposal.affine(np.array([0.5, -0.3]), np.diag([1.6, 0.9]), 0.3)
    rng, plan = np.random.default_rng(0), independence._Plan(steps, moving)
    chains = independence._run(lambda x: -(x**2).sum(0) / 2, wrong, plan, settings(20_000), rng)[0]
    assert_follows(chains.points[0], scipy.stats.norm())
    assert_follows((chains.points**2).sum(0), scipy.stats.chi2(2))


def test_thinned_draws_of_many_parameters_are_antithetic():
    chains = sample(lambda x: -3.5 * np.log1p(x**2 / 6).sum(0), np.zeros(10), 1000)
    x = chains.points
    assert chains.steps > 1
    assert_follows(x[0], scipy.stats.t(6))
    assert min(arviz.ess(one) for one in x) > 1.2 * x[0].size
    assert min(arviz.ess(one, method="tail", prob=(0.05, 0.95)) for one in x) > 0.5 * x[0].size
    assert min(arviz.ess(abs(one), method="mean") for one in x) > 0.4 * x[0].size


def test_a_proposals_density_is_that_of_its_noise_over_the_maps_jacobian():
    rng, first = np.random.default_rng(0), proposal.Proposal.affine(np.ones(3), np.eye(3), 0.4)
    points, logs = first.points(first.noise(2000, rng))
    weights = np.exp(funnel(points) - logs)
    fitted = proposal.fitted(points, logs, weights / weights.mean(), 0.1)
    wide = scipy.stats.multivariate_t(np.zeros(3), 1.3**2, df=3)
    for noise in 2 * rng.standard_normal((5, 3)):
        slopes = differences.jacobian(lambda at: fitted.points(at[:, None])[0][:, 0], noise)
        of_noise = 0.9 * scipy.stats.norm.pdf(noise).prod() + 0.1 * wide.pdf(noise)
        density = np.exp(fitted.points(noise[:, None])[1])
        assert_allclose(density, of_noise / abs(np.linalg.det(slopes)), rtol=1e-6)
    squares = (fitted.noise(50_000, rng) ** 2).sum(0)
    tail = 0.9 * scipy.stats.chi2(3).sf(16) + 0.1 * scipy.stats.f(3, 3).sf(16 / 3 / 1.3**2)
    assert (squares > 16).mean() == pytest.approx(tail, abs=4 * np.sqrt(tail / 50_000))


@pytest.mark.parametrize("place", [(4.5, 4.5), (15, 0)], ids=["near", "far along an axis"])
def test_a_second_mode_that_the_start_does_not_know_is_given_its_share(place):
    def density(x):
        near, far = -(x**2).sum(0) / 2, -((x.T - place) ** 2).sum(1) / 2
        return np.logaddexp(near + np.log(0.7), far + np.log(0.3))

    x = sample(density, np.zeros(2), 2000).points
    share, precision = share_below(x.sum(0), sum(place) / 2)
    assert abs(share - 0.7) < 4 * np.sqrt(0.21 * precision)


@pytest.mark.parametrize("seed", range(3))
def test_a_law_that_no_proposal_follows_is_handed_over(seed):
    def shell(x):
        return -((np.sqrt((x**2).sum(0)) - 2) ** 2) / (2 * 0.005**2)

    assert sample(shell, np.array([2.0, 0, 0]), 500, seed) is None


def test_a_tail_that_the_proposal_misses_is_noticed():
    def run(density):
        narrow, rng = (
            proposal.Proposal.affine(np.zeros(2), np.eye(2), 1e-9),
            np.random.default_rng(0),
        )
        return independence._run(density, narrow, independence._Plan(3), settings(1000), rng)[:2]

    assert independence._is_sound(*run(lambda x: -(x**2).sum(0) / 2))
    assert not independence._is_sound(*run(lambda x: -1.5 * np.log1p(x**2 / 2).sum(0)))


class TwoModes(bv.VarianceModel):
    """The sign of ``root`` is told only by its prior."""

    variance_parameters = (
        bv.Parameter("omega", bv.Prior("HalfNormal"), guess=0.05, power=2, positive=True),
        bv.Parameter("root", bv.Prior("Normal", mu=0.1, sigma=0.5), guess=0.3),
        bv.Parameter("beta", bv.Prior("Uniform"), guess=0.8, lower=0, upper=1),
    )

    def step(self, p, h, shock):
        return p.omega + p.root**2 * shock**2 + p.beta * h

    def persistence(self, p):
        return p.root**2 + p.beta


@pytest.mark.long
def test_two_modes_that_nuts_cannot_cross_between_get_the_shares_that_their_prior_gives(sp500):
    root = TwoModes().fit(sp500["2011"], seed=1, progressbar=False).idata["posterior"]["root"]
    share, precision = share_below(root.to_numpy(), 0)
    odds = np.exp(-2 * 0.1 * abs(root) / 0.5**2)  # the likelihood is the same at either sign
    assert abs(share - float((odds / (1 + odds)).mean())) < 4 * np.sqrt(precision / 4)


@pytest.mark.long
def test_modes_that_are_left_to_nuts_bring_a_notice_that_is_saved(sp500, monkeypatch, tmp_path):
    monkeypatch.setattr(independence, "_is_sound", lambda *run: False)
    with pytest.warns(bv.BayesvolWarning, match="more than one mode"):
        TwoModes().fit(sp500["2011"], seed=1, progressbar=False).save(tmp_path / "fit.nc")
    assert "more than one mode" in repr(bv.load(tmp_path / "fit.nc", model=TwoModes))


HARD = {
    "250 days": lambda r: (bv.GJR(errors="t"), r["2006"], {}),
    "a corner": lambda r: (bv.GJR(), r[-2000:], {}),
    "persistence near 1": lambda r: (bv.GARCH(errors="t"), r["2007":"2009"], {}),
    "an unidentified weight": lambda r: (bv.GARCHMIDAS(), r[-1500:], {"macro": monthly(3)}),
    "two modes": lambda r: (TwoModes(), r["2000"], {}),
}


@pytest.mark.parametrize("case", [x if x == "a corner" else long(x) for x in HARD])
def test_tail_quantiles_agree_with_a_long_run_of_nuts(sp500, case):
    model, returns, data = HARD[case](sp500)
    draws = 2500 if case == "a corner" else 10_000
    ours = model.fit(returns, draws=draws, seed=1, progressbar=False, **data)
    nuts = model.fit(returns, draws=draws, target_accept=0.99, seed=1, progressbar=False, **data)
    assert ours.sampler == "independence"
    if case in ("a corner", "persistence near 1"):
        assert "sits on a bound" in ours.qmle.notices[0]
    for name, theirs in nuts.idata["posterior"].items():
        own, theirs = ours.idata["posterior"][name].to_numpy(), theirs.to_numpy()
        for level in LEVELS:
            value = np.quantile([own, theirs], level)
            (first, a), (second, b) = share_below(own, value), share_below(theirs, value)
            assert abs(first - second) < 4 * np.sqrt(level * (1 - level) * (a + b)), (name, level)
    if case == "two modes":
        assert 0.2 < float((ours.idata["posterior"]["root"] < 0).mean()) < 0.5
