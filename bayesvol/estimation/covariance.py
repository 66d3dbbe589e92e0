"""Covariances of a QMLE, and what to say when they are in doubt."""

import functools

import numpy as np
import scipy.linalg

from bayesvol._messages import check_choice
from bayesvol._typing import Array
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


@functools.lru_cache(maxsize=2)
def _inverse(optimum: Optimum, kind: str) -> tuple[Array, Array, bool]:
    """Invert in full if that makes sense, and otherwise along the active bounds."""
    matrix = optimum.outer if kind == "outer" else optimum.information
    inverse, flat = _along(matrix, optimum.normals[:0])
    if len(optimum.normals) and (flat.any() or _rests_on_its_bounds(optimum)):
        return *_along(matrix, optimum.normals), True
    return inverse, flat, False


def _rests_on_its_bounds(optimum: Optimum) -> bool:
    """Tell a corner in which little but the bounds keeps the parameters apart."""

    def variances(normals: Array) -> Array:
        inverse, _ = _along(optimum.information, normals)
        return np.diag(inverse @ optimum.outer @ inverse)

    loose, held = variances(optimum.normals[:0]), variances(optimum.normals)
    can_move = held * np.abs(np.diag(optimum.information)) > 1e-3
    return bool((loose > _LOOSE**2 * held)[can_move].any())


def _along(matrix: Array, normals: Array) -> tuple[Array, Array]:
    """Invert with some bounds held, and mark the parameters that a flat direction moves."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    size = np.where(size > 0, size, 1.0)
    balanced, along = np.nan_to_num(matrix / np.outer(size, size)), np.eye(len(matrix))
    if len(normals):
        scaled = normals / size
        along = scipy.linalg.null_space(scaled / np.linalg.norm(scaled, axis=1, keepdims=True))
    curvature, axes = np.linalg.eigh(along.T @ balanced @ along)
    axes, curved = along @ axes, curvature >= _FLAT
    inverse = (axes[:, curved] / curvature[curved]) @ axes[:, curved].T
    return inverse / np.outer(size, size), (np.abs(axes[:, ~curved]) > 1e-3).any(1)
