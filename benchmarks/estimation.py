"""The gradient, the sampler and the QMLE against their rivals."""

from collections.abc import Iterator
from typing import Any

import arch
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

import bayesvol as bv
from bayesvol.engine.compat import imported
from bayesvol.estimation.log_posterior import LogPosterior
from benchmarks import rivals
from benchmarks.common import Ratio, best_seconds, returns, timed


def gradient() -> Iterator[Ratio]:
    """Time what the sampler calls, priors and transform included, against bare likelihoods."""
    y = returns().to_numpy()
    qmle = bv.NGARCH().qmle(y)
    target, z = LogPosterior(qmle._training, qmle.params.to_dict()), np.ones(5)
    theta, first = np.array(list(target.parameters(z).values())), y.var()
    symbol = pt.dvector()
    total = rivals.scan_loglik(symbol, y)
    scan = pytensor.function([symbol], [total, pytensor.grad(total, symbol)], mode="NUMBA")
    ours = qmle.model.at(dict(zip(qmle.params.index, theta, strict=True)), y).loglik
    by_hand = rivals.hand_loglik(theta, y, first)
    np.testing.assert_allclose([scan(theta)[0], by_hand[0]], ours, rtol=1e-12)
    np.testing.assert_allclose(scan(theta)[1], by_hand[1], rtol=1e-7)
    fast, plain, hand = best_seconds(
        lambda: target.log_density(z),
        lambda: scan(theta),
        lambda: rivals.hand_loglik(theta, y, first),
        rounds=300,
    )
    detail = f"bayesvol {1e6 * fast:.0f} us, scan {1e6 * plain:,.0f} us, hand {1e6 * hand:.0f} us"
    yield Ratio("Gradient: time of the plain scan / ours", plain / fast, detail, least=25)
    yield Ratio("Gradient: our time / a hand-written loop's", fast / hand, detail, most=1.5)


def sampling() -> Iterator[Ratio]:
    """Compare the smallest bulk ESS a second. Our time is the whole of a warm ``fit``."""
    y = returns().to_numpy()
    _, compiling = timed(lambda: bv.NGARCH().fit(y, seed=0, progressbar=False))
    fit, seconds = timed(lambda: bv.NGARCH().fit(y, seed=1, progressbar=False))
    table = fit.summary()
    ours = _run("bayesvol", fit.idata, table, seconds, compiling)

    def against(what: str, model: pm.Model, least: float) -> Ratio:
        compiled, compiling = timed(lambda: nutpie.compile_pymc_model(model))
        trace, seconds = timed(
            lambda: nutpie.sample(compiled, chains=4, seed=1, progress_bar=False)
        )
        theirs = _run("scan", trace, table, seconds, compiling)
        title, detail = f"Sampling: our ESS a second / {what}", f"{ours[1]}\n    {theirs[1]}"
        return Ratio(title, ours[0] / theirs[0], detail, least=least)

    yield against("the plain scan's", rivals.plain_model(y), least=200)
    yield against("a reparametrised scan's", rivals.reparametrised_model(y), least=0)


def _run(
    who: str, trace: Any, table: pd.DataFrame, seconds: float, compiling: float
) -> tuple[float, str]:
    """Give a run's smallest bulk ESS a second, once its posterior is seen to be the same."""
    means = [float(trace["posterior"][name].mean()) for name in table.index]
    assert (abs(table["mean"] - means) < 0.5 * table["sd"]).all(), "the posteriors differ"
    found = imported("arviz").ess(trace, var_names=list(table.index))
    ess = min(float(found[name]) for name in table.index)
    return ess / seconds, (
        f"{who}: ESS {ess:,.0f} in {seconds:.1f} s, after {compiling:.1f} s compiling; "
        f"{int(trace['sample_stats']['diverging'].sum())} divergences"
    )


def qmle() -> Iterator[Ratio]:
    """Time a warm GJR, from the data to the estimate."""
    y = returns()
    ours, theirs = best_seconds(
        lambda: bv.GJR().qmle(y).std_errors(),
        lambda: arch.arch_model(y, o=1).fit(disp="off"),
        rounds=30,
    )
    detail = (
        f"bayesvol {1e3 * ours:.0f} ms with standard errors, arch {1e3 * theirs:.0f} ms without"
    )
    yield Ratio("GJR QMLE: our time / arch's", ours / theirs, detail, most=1 / 3)
