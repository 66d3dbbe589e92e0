"""NGARCH and GARV as one would write them without bayesvol, for percent returns and a zero rate."""

import cmath
import math
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import scipy.integrate

GARV_PARAMETERS = (
    *("lam", "kappa", "omega_1", "alpha_1", "gamma_1", "beta_1"),
    *("omega_2_tilde", "alpha_2_tilde", "gamma_2", "beta_2_tilde", "beta_2", "rho"),
)
_FLAGS = {"arcp", "contract", "nsz", "reassoc"}  # those of bayesvol's own kernels
_compile = numba.njit(fastmath=_FLAGS, error_model="numpy")


def scan_loglik(theta: pt.TensorVariable | list, returns: np.ndarray) -> pt.TensorVariable:
    """Build the log-likelihood with a plain scan."""
    lam, omega, alpha, gamma, beta = (theta[i] for i in range(5))

    def step(r: pt.TensorVariable, h: pt.TensorVariable, *p: pt.TensorVariable) -> object:
        lam, omega, alpha, gamma, beta = p
        return omega + alpha * (r + h / 200 - (lam + gamma) * pt.sqrt(h)) ** 2 + beta * h

    first = pt.as_tensor(np.array(returns.var()))
    later = pytensor.scan(
        step,
        sequences=[pt.as_tensor(returns[:-1])],
        outputs_info=[first],
        non_sequences=[lam, omega, alpha, gamma, beta],
        strict=True,
        return_updates=False,
    )
    h = pt.concatenate([first[None], later])
    shock = returns - lam * pt.sqrt(h) + h / 200
    return -0.5 * (math.log(2 * math.pi) + pt.log(h) + shock**2 / h).sum()


def garv_scan_loglik(
    theta: pt.TensorVariable, returns: np.ndarray, realized: np.ndarray
) -> pt.TensorVariable:
    """Build the bivariate quasi-likelihood with a plain scan, from ``GARV_PARAMETERS``."""
    *moving, rho = (theta[i] for i in range(len(GARV_PARAMETERS)))
    lam, kappa, *_, alpha_2_tilde, gamma_2, _, beta_2 = moving

    def step(r: Any, rv: Any, h_r: Any, h_rv: Any, *p: Any) -> object:
        lam, kappa, omega_1, alpha_1, gamma_1, beta_1, omega_2, alpha, gamma_2, beta, beta_2 = p
        h = kappa * h_r + (1 - kappa) * h_rv
        return (
            omega_1 + beta_1 * h_r + alpha_1 * (r + (1 / 200 - lam - gamma_1) * h) ** 2 / h,
            omega_2 + alpha * (1 + gamma_2**2 * h) + beta * h_rv + beta_2 * (rv - h_rv),
        )

    first = pt.as_tensor(np.array(returns.var()))
    later = pytensor.scan(
        step,
        sequences=[pt.as_tensor(returns[:-1]), pt.as_tensor(realized[:-1])],
        outputs_info=[first, first],
        non_sequences=moving,
        strict=True,
        return_updates=False,
    )
    h_r, h_rv = (pt.concatenate([first[None], x]) for x in later)
    h, alpha_2 = kappa * h_r + (1 - kappa) * h_rv, alpha_2_tilde / beta_2
    shock, surprise = returns - (lam - 1 / 200) * h, realized - h_rv
    spread, joint = 2 * alpha_2**2 * (1 + 2 * gamma_2**2 * h), -2 * rho * alpha_2 * gamma_2 * h
    determinant = h * spread - joint**2
    distance = (spread * shock**2 - 2 * joint * shock * surprise + h * surprise**2) / determinant
    return -0.5 * (2 * math.log(2 * math.pi) + pt.log(determinant) + distance).sum()


def plain_model(returns: np.ndarray) -> pm.Model:
    """Give the scan bayesvol's default priors, written down as they stand."""
    with pm.Model() as model:
        lam = pm.Normal("lam", 0, 0.5)
        omega = pm.HalfNormal("omega", 0.5 * returns.var(), initval=0.02)
        alpha = pm.HalfNormal("alpha", 0.5, initval=0.05)
        gamma = pm.Normal("gamma", 0, 2, initval=0.5)
        beta = pm.TruncatedNormal("beta", 0.8, 0.5, lower=0, initval=0.8)
        pm.Potential("stationary", pt.where(alpha * (1 + gamma**2) + beta < 1, 0, -np.inf))
        pm.Potential("returns", scan_loglik([lam, omega, alpha, gamma, beta], returns))
    return model


def reparametrised_model(returns: np.ndarray) -> pm.Model:
    """Give the same posterior as an expert would, in shares of persistence."""
    with pm.Model() as model:
        lam = pm.Normal("lam", 0, 0.5)
        omega = pm.HalfNormal("omega", 0.5 * returns.var(), initval=0.02)
        gamma = pm.Normal("gamma", 0, 2, initval=0.5)
        # Flat variables with potentials give the truncated product, and not nested priors.
        news = pm.Uniform("news", 0, 1, initval=0.1)
        share = pm.Uniform("share", 0, 1, initval=0.95)
        alpha = pm.Deterministic("alpha", news / (1 + gamma**2))
        beta = pm.Deterministic("beta", share * (1 - news))
        pm.Potential("jacobian", pt.log1p(-news) - pt.log1p(gamma**2))
        pm.Potential("priors", -2 * alpha**2 - 2 * (beta - 0.8) ** 2)
        pm.Potential("returns", scan_loglik([lam, omega, alpha, gamma, beta], returns))
    return model


@_compile
def hand_loglik(theta: np.ndarray, returns: np.ndarray, first: float) -> tuple[float, np.ndarray]:
    """Give the log-likelihood and its gradient in one pass, with derivatives worked by hand."""
    lam, omega, alpha, gamma, beta = theta
    h, total = first, 0.0
    h0 = h1 = h2 = h3 = h4 = 0.0
    g0 = g1 = g2 = g3 = g4 = 0.0
    for r in returns:
        root, inverse = math.sqrt(h), 1 / h
        shock = r - lam * root + h / 200
        news = shock - gamma * root
        total -= 0.5 * (math.log(2 * math.pi) + math.log(h) + shock * shock * inverse)
        shock_by_h = 1 / 200 - 0.5 * lam * root * inverse
        by_h = inverse * (0.5 * (shock * shock * inverse - 1) - shock * shock_by_h)
        g0 += by_h * h0 + shock * root * inverse
        g1, g2, g3, g4 = g1 + by_h * h1, g2 + by_h * h2, g3 + by_h * h3, g4 + by_h * h4
        carry = beta + 2 * alpha * news * (shock_by_h - 0.5 * gamma * root * inverse)
        shift = -2 * alpha * news * root
        h0, h1, h2 = carry * h0 + shift, carry * h1 + 1, carry * h2 + news * news
        h3, h4 = carry * h3 + shift, carry * h4 + h
        h = omega + alpha * news * news + beta * h
    return total, np.array([g0, g1, g2, g3, g4])


@_compile
def hand_paths(thetas: np.ndarray, first: float, noise: np.ndarray) -> np.ndarray:
    """Give risk-neutral ``log_growth[draw, path]`` from ``noise[block, day, 0, lane]``."""
    blocks, days, _, lanes = noise.shape
    out = np.zeros((len(thetas), blocks, lanes))
    for block in range(blocks):
        for draw, (lam, omega, alpha, gamma, beta) in enumerate(thetas):
            h, growth = np.full(lanes, first), np.zeros(lanes)
            for day in range(days):
                z = noise[block, day, 0]
                for lane in range(lanes):
                    now = h[lane]
                    growth[lane] += math.sqrt(now) * z[lane] - now * 0.005
                    h[lane] = omega + now * (alpha * (z[lane] - gamma - lam) ** 2 + beta)
            out[draw, block] = growth * 0.01
    return out.reshape(len(thetas), -1)


def quadrature_call(p: Any, variance: float, strike: float, days: int) -> float:
    """Price a Heston-Nandi call on a spot of 1 as is usual: SciPy's quad over a Python loop."""
    omega, alpha, beta, gamma = (float(x) for x in (p.omega, p.alpha, p.beta, p.gamma + p.lam))

    def moment(z: complex) -> complex:
        a = b = 0j
        for _ in range(days):
            shrinkage = 1 - 2 * alpha * b
            a += b * omega - cmath.log(shrinkage) / 2
            b = z * (gamma - 0.5) - gamma**2 / 2 + beta * b + (z - gamma) ** 2 / (2 * shrinkage)
        return cmath.exp(a + b * variance)

    def integrand(u: float) -> float:
        return (
            strike ** (-1j * u) * (moment(1j * u + 1) - strike * moment(1j * u)) / (1j * u)
        ).real

    return (1 - strike) / 2 + scipy.integrate.quad(integrand, 0, np.inf, limit=200)[0] / np.pi
