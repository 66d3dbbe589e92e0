"""GARV's gradient against Heston-Nandi's, and against its own plain scan."""

from collections.abc import Iterator

import numpy as np
import pytensor
import pytensor.tensor as pt

import bayesvol as bv
from benchmarks import common, rivals
from benchmarks.common import Ratio, best_seconds, compared_gradients, gradient_of, returns


def garv() -> Iterator[Ratio]:
    """Time what the sampler calls."""
    y, realized = returns(), common.realized()
    qmle = bv.GARV().qmle(y, realized=realized)
    yield compared_gradients("Gradient: GARV / Heston-Nandi", qmle, bv.HestonNandi().qmle(y), 4)

    theta, symbol = qmle.params[list(rivals.GARV_PARAMETERS)].to_numpy(), pt.dvector()
    total = rivals.garv_scan_loglik(symbol, y.to_numpy(), realized.to_numpy())
    scan = pytensor.function([symbol], [total, pytensor.grad(total, symbol)], mode="NUMBA")
    np.testing.assert_allclose(scan(theta)[0], qmle.loglik, rtol=1e-12)
    fast, plain = best_seconds(gradient_of(qmle), lambda: scan(theta), rounds=300)
    detail = f"bayesvol {1e6 * fast:.0f} us, scan {1e6 * plain:,.0f} us"
    yield Ratio("GARV gradient: time of the plain scan / ours", plain / fast, detail, least=20)
