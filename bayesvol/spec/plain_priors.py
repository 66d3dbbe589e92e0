"""The laws of the default priors in NumPy, so that checks and pictures need not load PyMC."""

import inspect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, xlog1py, xlogy

from bayesvol._typing import Array
from bayesvol.spec.priors import Prior


class PlainLaw(NamedTuple):
    """``draw(rng, size)``, and the log density within the support."""

    draw: Callable[[np.random.Generator, int], Array]
    log_density: Callable[[Array], Array]


def _normal(mu: float = 0.0, sigma: float = 1.0) -> PlainLaw:
    return PlainLaw(
        lambda rng, size: rng.normal(mu, sigma, size),
        lambda x: -0.5 * ((x - mu) / sigma) ** 2 - math.log(sigma * math.sqrt(math.tau)),
    )


def _half_normal(sigma: float = 1.0) -> PlainLaw:
    whole = _normal(0.0, sigma)
    return PlainLaw(
        lambda rng, size: abs(whole.draw(rng, size)), lambda x: whole.log_density(x) + math.log(2)
    )


def _student_t(nu: float, mu: float = 0.0, sigma: float = 1.0) -> PlainLaw:
    level = betaln(nu / 2, 0.5) + math.log(sigma * math.sqrt(nu))
    return PlainLaw(
        lambda rng, size: mu + sigma * rng.standard_t(nu, size),
        lambda x: -(nu + 1) / 2 * np.log1p(((x - mu) / sigma) ** 2 / nu) - level,
    )


def _gamma(alpha: float, beta: float) -> PlainLaw:
    return PlainLaw(
        lambda rng, size: rng.gamma(alpha, 1 / beta, size),
        lambda x: xlogy(alpha - 1, x) - beta * x + alpha * math.log(beta) - math.lgamma(alpha),
    )


def _beta(alpha: float, beta: float) -> PlainLaw:
    return PlainLaw(
        lambda rng, size: rng.beta(alpha, beta, size),
        lambda x: xlogy(alpha - 1, x) + xlog1py(beta - 1, -x) - betaln(alpha, beta),
    )


def _uniform(lower: float = 0.0, upper: float = 1.0) -> PlainLaw:
    return PlainLaw(
        lambda rng, size: rng.uniform(lower, upper, size),
        lambda x: np.full_like(x, -math.log(upper - lower)),
    )


_LAWS: dict[str, Callable[..., PlainLaw]] = {
    "Normal": _normal,
    "HalfNormal": _half_normal,
    "StudentT": _student_t,
    "Gamma": _gamma,
    "Exponential": lambda lam: _gamma(1.0, lam),
    "Beta": _beta,
    "Uniform": _uniform,
}


def plain_law(prior: Prior) -> PlainLaw | None:
    """Give the prior's law, unless it is another or has other arguments, which PyMC then reads."""
    try:
        make = _LAWS[prior.distribution]
        inspect.signature(make).bind(**prior.arguments)
    except (KeyError, TypeError):
        return None
    return make(**prior.arguments)
