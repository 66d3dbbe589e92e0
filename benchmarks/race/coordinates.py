"""NGARCH's default priors in coordinates with no walls, for NumPy, JAX or PyTensor as ``xp``.

They are lam, log omega, gamma, and the logits of ``news = alpha (1 + gamma^2)`` and of beta's
share of ``1 - news``. This is the posterior of ``rivals.reparametrised_model``.
"""

from typing import Any


def parameters(u: Any, xp: Any) -> list[Any]:
    """Give lam, omega, alpha, gamma and beta."""
    news, share = 1 / (1 + xp.exp(-u[3])), 1 / (1 + xp.exp(-u[4]))
    return [u[0], xp.exp(u[1]), news / (1 + u[2] ** 2), u[2], share * (1 - news)]


def log_prior(u: Any, variance: float, xp: Any) -> Any:
    """Give the log density of the coordinates, Jacobian included, up to a constant."""
    lam, omega, alpha, gamma, beta = parameters(u, xp)
    squares = lam**2 + (omega / variance) ** 2 + alpha**2 + (beta - 0.8) ** 2
    logits = u[3] - 3 * xp.log1p(xp.exp(u[3])) + u[4] - 2 * xp.log1p(xp.exp(u[4]))
    return -2 * squares - gamma**2 / 8 + u[1] - xp.log1p(gamma**2) + logits
