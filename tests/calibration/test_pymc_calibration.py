"""A calibration's PyMC model has the density that the default sampler draws from."""

import arviz
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from quote_examples import by_hand, returns_by_hand

import bayesvol as bv
from bayesvol.calibration.persistent import inference

RETURNS = returns_by_hand()[:330]
WEEKS = RETURNS.index[302::5]
CHAIN = by_hand(WEEKS)
VIX = 17 + 2 * np.sin(RETURNS.index.day_of_year.to_series(RETURNS.index) / 15)
MARKETS = {
    "panel": {"chain": CHAIN},
    "day": {"chain": CHAIN.filter(dates=WEEKS[2])},
    "vix": {"vix": VIX["2001-09":]},
    "joint": {"chain": CHAIN, "vix": VIX["2001-09":], "joint": True},
}


def calibrated(kind, **sizes):
    return bv.HestonNandi().qmle(RETURNS).calibrate(**MARKETS[kind], **sizes)


def noted(monkeypatch, name):
    """Keep what a function of the inference gives."""
    found, function = [], getattr(inference, name)
    monkeypatch.setattr(inference, name, lambda *x: found.append(function(*x)) or found[-1])
    return found


@pytest.mark.parametrize(
    "kind", [x if x == "vix" else pytest.param(x, marks=pytest.mark.long) for x in MARKETS]
)
def test_after_a_reload_it_has_the_samplers_density(kind, tmp_path, monkeypatch, uncompiled):
    runs, modes = (noted(monkeypatch, name) for name in ("sample", "recovered"))
    market = calibrated(kind, draws=20, chains=2)
    market.save(tmp_path / "market.nc")
    model = bv.load(tmp_path / "market.nc").pymc_model
    (density,), names = (run.density for run in runs), [x.name for x in model.free_RVs]
    assert set(names) == set(market.idata["posterior"])

    outputs = [model.logp(), model.dlogp(), *model.replace_rvs_by_values(model.free_RVs)]
    function = model.compile_fn(outputs, inputs=model.value_vars, point_fn=False)

    def at(z):
        height, slope, *values = function(*z)
        return float(height), slope, np.array(values)

    def parameters(x):
        return np.array([density.parameters(x[:, None])[name][0] for name in names])

    # The transforms only shift and shear the sampler's coordinates, which adds a constant.
    peak, rng = modes[0].peak, np.random.default_rng(0)
    gaps = []
    size = len(density.coordinates.names)
    for noise in rng.standard_normal((4, len(names))):
        x = peak.x + peak.root @ noise
        height, slope, values = at(z := np.r_[noise[:size], x[size:]])
        assert_allclose(values, parameters(x), rtol=1e-4)
        gaps.append(height - density(x[:, None])[0])
    assert np.ptp(gaps) < 1e-4
    step = 1e-5 * rng.standard_normal(len(z))
    assert (at(z + step)[0] - at(z - step)[0]) / 2 == pytest.approx(slope @ step, rel=1e-3)


@pytest.mark.long
def test_nuts_from_a_point_estimate_agrees_with_the_default_sampler():
    drawn = calibrated("panel", draws=1000).idata["posterior"]
    with calibrated("panel").pymc_model:
        idata = pm.sample(500, tune=400, chains=2, random_seed=0, progressbar=False)
    assert idata["sample_stats"]["diverging"].mean() < 0.01
    sizes = [arviz.ess(x, method="quantile", prob=0.25) for x in (idata, drawn)]
    for name, theirs in drawn.items():
        edges = np.quantile(theirs, [0.25, 0.5, 0.75])
        shares = (np.ravel(idata["posterior"][name])[:, None] < edges).mean(axis=0)
        error = np.sqrt(sum(0.25 / float(x[name]) for x in sizes))
        assert_allclose(shares, [0.25, 0.5, 0.75], atol=4 * error, err_msg=name)


@pytest.mark.long
def test_after_an_update_it_counts_the_new_quotes(monkeypatch):
    modes, fit = noted(monkeypatch, "recovered"), bv.HestonNandi().qmle(RETURNS)
    early = fit.calibrate(CHAIN.filter(dates=WEEKS[0]), draws=20)
    later = early.update(chain=CHAIN.filter(dates=list(WEEKS[1:])))
    assert early.pymc_model is not later.pymc_model
    before, after = (np.linalg.slogdet(mode.peak.root)[1] for mode in modes)
    assert [len(mode.density.evidence.snapshots) for mode in modes] == [1, len(WEEKS)]
    assert after < before


def test_a_papers_method_has_none():
    with pytest.raises(bv.InputError, match=r"paper's method .* pymc_model needs"):
        _ = calibrated("day", loss="dollar", free="gamma", starts=1).pymc_model
