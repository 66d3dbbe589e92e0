"""MIDAS weights over lags k = 1..K. Their logarithms are linear in a few features of k."""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from bayesvol._typing import Array, Real
from bayesvol.engine.dynamics import Values
from bayesvol.engine.maths import log
from bayesvol.spec.parameters import Parameter
from bayesvol.spec.priors import Prior

FORMULAS = {
    "beta": "(1 - k/(K+1))^(w - 1)",
    "beta-2": "(k/(K+1))^(w1 - 1) (1 - k/(K+1))^(w - 1)",
    "exponential": "w^k",
}
_STEEPEST, _HIGHEST_HUMP, _SMALLEST_RATIO = 300.0, 50.0, 1e-3
_GUESSES = (3.0, 1.5, 12.0)


@dataclass(frozen=True)
class Weights:
    """One family of weights, over ``lags`` lags. A single lag has no parameter."""

    family: str
    lags: int

    def parameters(self, name: str) -> tuple[Parameter, ...]:
        if self.lags == 1:
            return ()
        prior, meaning = Prior("Exponential", lam=0.125), f"decay of the weights of {name}"
        decay = Parameter(
            f"w_{name}", prior, guess=_GUESSES, lower=1, upper=_STEEPEST, meaning=meaning
        )
        if self.family == "beta":
            return (decay,)
        if self.family == "exponential":
            prior = Prior("Beta", alpha=max(self.lags / 8, 1), beta=1)
            ratios = tuple(math.exp(-w / (self.lags + 1)) for w in _GUESSES)
            return (replace(decay, prior=prior, guess=ratios, lower=_SMALLEST_RATIO, upper=1.0),)
        prior, meaning = Prior("Exponential", lam=0.5), f"hump of the weights of {name}"
        hump = replace(decay, name=f"w1_{name}", prior=prior, meaning=meaning)
        return decay, replace(hump, guess=(1.1, 1.1, 3.0), upper=_HIGHEST_HUMP)

    def arguments(self, p: Values, name: str) -> tuple[Real, ...]:
        """Give the numbers that multiply the features."""
        if self.lags == 1:
            return (0.0,)
        if self.family == "exponential":
            return (log(p[f"w_{name}"]),)
        return tuple(p[one.name] - 1 for one in self.parameters(name))

    @property
    def features(self) -> Array:
        k = np.arange(1.0, self.lags + 1)
        if self.family == "exponential" or self.lags == 1:
            return k[None]
        place = k / (self.lags + 1)
        return np.log([1 - place] if self.family == "beta" else [1 - place, place])

    @property
    def typical(self) -> Array:
        """Weights that fall gently, by which a driver's scale is judged."""
        raised = np.arange(self.lags, 0.0, -1) ** 2
        return raised / raised.sum()

    @property
    def basis(self) -> Array:
        """Orthonormal rows that span, to rounding error, the weights at any admitted parameters."""
        return _basis(self)


@functools.lru_cache(maxsize=32)
def _basis(weights: Weights) -> Array:
    if weights.lags <= 32:
        return np.eye(weights.lags)
    steps = np.linspace(0, 1, 60 if weights.family == "beta-2" else 400) ** 2
    if weights.family == "exponential":
        axes = [
            np.expm1(steps * np.log1p(-math.log(_SMALLEST_RATIO) * weights.lags)) / -weights.lags
        ]
    else:
        axes = [top**steps - 1 for top in (_STEEPEST, _HIGHEST_HUMP)[: len(weights.features)]]
    logs = np.array(list(itertools.product(*axes))) @ weights.features
    samples = np.exp(logs - logs.max(axis=1, keepdims=True))
    samples /= np.linalg.norm(samples, axis=1, keepdims=True)
    _, sizes, rows = np.linalg.svd(samples, full_matrices=False)
    return np.ascontiguousarray(rows[sizes > 2e-13])
