"""The state of the model's error: a slow part, a fast part, and constants that the market reveals.

The constants are the size of events and of shut days, and the surface's loadings on the model's
own variance and on two trends of past returns.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from bayesvol._typing import Array, IntArray
from bayesvol.calibration.persistent import basis
from bayesvol.calibration.persistent.basis import Basis
from bayesvol.calibration.persistent.reference import log_variances
from bayesvol.posterior.base import Posterior

# The median and the sd of each normal prior, which is on the logarithm for all but the response.
_PRIORS = {
    "response": (0.4, 0.3),
    "sigma_slow": (np.log(0.1), 1.0),
    "half_life_slow": (np.log(250), 0.8),
    "sigma_fast": (np.log(0.045), 0.5),
    "half_life_fast": (np.log(8), 0.7),
}
NAMES = tuple(_PRIORS)
IN_LOGS = NAMES[1:]
CENTRE, SPREAD = np.array(list(_PRIORS.values())).T
_TRENDS = (2.0, 20.0)  # half-lives, in days
_LOADINGS = (0.15, 0.015, 0.01)  # prior sds: on the log variance, and on each trend in daily sds
_LOADED_SHOCKS = 3
_EVENT_SIZE, _SHUT_DAY_SIZE = 0.7, 0.2  # prior sds
_EVENT_DRIFT, _VIX_DRIFT = 2.0, 0.3  # times the slow error
_FROM_RETURNS = 0.3  # the share of a day's activity that its squared shock brings
_VIX_MONEYNESS = -0.3 + 1.2 * np.array([NormalDist().inv_cdf((i + 0.5) / 41) for i in range(41)])


def parameters(x: Array) -> dict[str, Array]:
    """Name the error's parameters at ``x[draw, coordinate]``, in which their prior is normal."""
    return dict(zip(NAMES, [x[:, 0], *np.exp(x.T[1:])], strict=True))


def sizes_and_rates(p: Mapping[str, Array]) -> tuple[Array, Array]:
    """Give the sd and the rate of decay of each ``[draw, block]``."""
    ones = np.ones_like(p["sigma_slow"])
    rates = [np.log(2) / p["half_life_slow"], np.log(2) / p["half_life_fast"], 0 * ones]
    return np.column_stack([p["sigma_slow"], p["sigma_fast"], ones]), np.column_stack(rates)


def drivers(historical: Posterior) -> Array:
    """Give what the surface loads on at each close, as ``[row, driver]`` in its prior's size."""
    rows = np.arange(len(historical.index))
    if historical.training is None:
        return np.zeros((1, len(_LOADINGS)))
    returns = historical.training.observations.returns / historical.constants["deviation"]
    weights = (0.5 ** (np.arange(20 * x) / x) for x in _TRENDS)
    trends = [np.convolve(returns, one)[: len(rows)] for one in weights]
    return np.column_stack([log_variances(historical, rows), *trends]) * _LOADINGS


def activity(historical: Posterior) -> Array:
    """Give a clock at each close that runs faster on days with a large return."""
    if historical.training is None:
        return np.zeros(1)
    rows = np.arange(len(historical.index))
    variances = historical.variances(historical.point.values, rows - 1)[0]
    shocks = np.asarray(historical.training.observations.returns) ** 2 / variances
    return np.cumsum(1 - _FROM_RETURNS + _FROM_RETURNS * shocks)


@dataclass(frozen=True)
class ErrorState:
    """Maps the state to the factors, which are followed by events, shut days and the VIX's own."""

    factors: Basis

    @cached_property
    def _parts(self) -> list[Array]:
        count = len(self.factors.fast)
        unit = np.eye(count + 3)
        events, shut, vix = unit[count:]
        slow = np.column_stack([unit[:, :count], _EVENT_DRIFT * events, _VIX_DRIFT * vix])
        fast = unit[:, :count] @ self.factors.fast
        return [slow, fast, np.column_stack([_EVENT_SIZE * events, _SHUT_DAY_SIZE * shut])]

    @property
    def blocks(self) -> IntArray:
        """Which of slow, fast and constant each state is."""
        slow, fast, constant = (part.shape[1] for part in self._parts)
        return np.repeat(range(3), [slow, fast, constant + _LOADED_SHOCKS * len(_LOADINGS)])

    def design(self, weights: Array, drivers: Array) -> Array:
        """Give ``design[row, state]`` from ``weights[row, factor]`` and each row's drivers."""
        slow, fast, constant = (weights @ part[: weights.shape[1]] for part in self._parts)
        loaded = [fast[:, :_LOADED_SHOCKS] * x[..., None] for x in drivers.T]
        return np.hstack([slow, fast, constant, *loaded])

    def of_variance(self, days: int, definition: str, event_shares: Array) -> Array:
        """Give ``weights[row, factor]`` of the log of an expected volatility, as the VIX is one.

        A day's own is the change that it brings to the total variance.
        """
        over_strikes = basis.smile_weights(_VIX_MONEYNESS).mean(axis=0)
        now, before = over_strikes @ self.factors.smiles(np.array([days, max(days - 1, 1)]))
        smooth = now if definition == "vix" else days * now - (days - 1) * before
        weights = np.tile([*smooth, 0.0, 0.0, 1.0], (len(event_shares), 1))
        weights[:, len(smooth)] = event_shares / 2
        return weights
