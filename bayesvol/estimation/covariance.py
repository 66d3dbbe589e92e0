"""Covariances of a QMLE, and what to say when they are in doubt."""

import functools

import numpy as np

from bayesvol._messages import check_choice
from bayesvol._typing import Array
from bayesvol.estimation.problem import directions_along
from bayesvol.estimation.qmle import Optimum

KINDS = ("sandwich", "hessian", "outer")
_FLAT = 1e-8  # an eigenvalue of a correlation-like matrix that differences cannot tell from zero
_LOOSE = 5  # times a standard error with the bounds held


def covariance(optimum: Optimum, kind: str) -> Array:
    """Give a covariance of the free parameters, with NaN for those that are not identified."""
    check_choice("kind of standard error", kind, KINDS)
    inverse, unidentified, _ = _inverse(optimum, "outer" if kind == "outer" else "hessian")
    result = inverse @ optimum.outer @ inverse if kind == "sandwich" else inverse.copy()
    result[unidentified], result[:, unidentified] = np.nan, np.nan
    return result


def warnings(optimum: Optimum, data: str = "returns") -> list[str]:
    """Word every reason to distrust the estimate or its standard errors."""
    _, unidentified, restricted = _inverse(optimum, "hessian")
    if data == "returns":  # a few dates of quotes give too few scores to tell
        unidentified = unidentified | _inverse(optimum, "outer")[1]
    notices = []
    if not optimum.converged:
        notices.append(
            "The QMLE did not converge, so it may not be the maximum. Look for outliers or stale "
            f"prices in the {data}, or try a simpler model"
            + (" or errors='t'." if data == "returns" else ".")
        )
    if optimum.active:
        effect = " They treat the bound as fixed." if restricted else ""
        notices.append(
            f"The QMLE sits on a bound: {'; '.join(optimum.active)}. That is common, but its "
            f"standard errors are then only a guide.{effect}"
        )
    if unidentified.any():
        names = ", ".join(np.array(optimum.free)[unidentified])
        notices.append(
            f"The data do not identify {names} at the QMLE: the likelihood is flat there, so their "
            "standard errors are NaN or mean nothing. Fix one of them, or use a simpler model."
        )
    return notices


def _inverse(optimum: Optimum, kind: str) -> tuple[Array, Array, bool]:
    """Invert in full if that makes sense, and otherwise along the active bounds."""
    inverse, flat = _along(optimum, kind, False)
    if len(optimum.normals) and (flat.any() or _rests_on_its_bounds(optimum)):
        return *_along(optimum, kind, True), True
    return inverse, flat, False


def _rests_on_its_bounds(optimum: Optimum) -> bool:
    """Tell a corner in which little but the bounds keeps the parameters apart."""

    def variances(holds_bounds: bool) -> Array:
        inverse, _ = _along(optimum, "hessian", holds_bounds)
        return np.diag(inverse @ optimum.outer @ inverse)

    loose, held = variances(False), variances(True)
    can_move = held * np.abs(np.diag(optimum.information)) > 1e-3
    return bool((loose > _LOOSE**2 * held)[can_move].any())


@functools.lru_cache(maxsize=4)
def _along(optimum: Optimum, kind: str, holds_bounds: bool) -> tuple[Array, Array]:
    """Invert, and mark the parameters that a flat direction moves."""
    matrix = optimum.outer if kind == "outer" else optimum.information
    size = np.sqrt(np.abs(np.diag(matrix)))
    size = np.where(size > 0, size, 1.0)
    balanced, along = np.nan_to_num(matrix / np.outer(size, size)), np.eye(len(matrix))
    if holds_bounds:
        scaled = optimum.normals / size
        along = directions_along(scaled / np.linalg.norm(scaled, axis=1, keepdims=True))
    curvature, axes = np.linalg.eigh(along.T @ balanced @ along)
    axes, curved = along @ axes, curvature >= _FLAT
    inverse = (axes[:, curved] / curvature[curved]) @ axes[:, curved].T
    return inverse / np.outer(size, size), (np.abs(axes[:, ~curved]) > 1e-3).any(1)
