"""The data of the race, and the start that the peers are given."""

import math

import numpy as np
import scipy.optimize
from statsmodels.tools.numdiff import approx_hess3

import bayesvol as bv
from benchmarks import common, rivals
from benchmarks.race import coordinates
from benchmarks.race.protocol import NGARCH_PARAMETERS, Course


def real() -> Course:
    """Give the 5,000 S&P 500 returns."""
    return _course(common.returns().to_numpy())


def simulated(like: Course, days: int) -> Course:
    """Simulate NGARCH from the estimate on another course."""
    estimate = bv.NGARCH().qmle(like.returns).params
    lam, omega, alpha, gamma, beta = estimate[list(NGARCH_PARAMETERS)]
    h, returns = like.returns.var(), np.empty(days)
    for day, z in enumerate(np.random.default_rng(0).standard_normal(days)):
        returns[day] = (lam + z) * math.sqrt(h) - h / 200
        h = omega + h * (alpha * (z - gamma) ** 2 + beta)
    return _course(returns)


def _course(returns: np.ndarray) -> Course:
    """Find the posterior's mode and curvature in the peers' coordinates."""
    variance = returns.var()

    def cost(u: np.ndarray) -> float:
        theta = np.array(coordinates.parameters(u, np))
        prior = coordinates.log_prior(u, variance, np)
        return -(prior + rivals.hand_loglik(theta, returns, variance)[0]) / len(returns)

    mode = scipy.optimize.minimize(cost, [0, -4, 1, -1.5, 4], jac="3-point", tol=1e-7).x
    covariance = np.linalg.inv(len(returns) * approx_hess3(mode, cost, epsilon=1e-3))
    return Course(returns, mode, np.linalg.cholesky(covariance))
