"""A model's implied volatilities on a fixed grid, and the factors that they make."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesvol._typing import Array, IntArray
from bayesvol.calibration.persistent import basis
from bayesvol.calibration.persistent.basis import Basis
from bayesvol.calibration.persistent.reference import Reference
from bayesvol.calibration.persistent.smiles import Smiles
from bayesvol.options.pricer import Pricer
from bayesvol.options.requests import PricingRequest
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.simulation import residual_pools
from bayesvol.pricing import black, fourier
from bayesvol.pricing.black import Contracts

PATHS = 4096
_DAYS = np.array([1, 2, 4, 7, 12, 21, 36, 63, 126, 252, 504])
_MONEYNESS = np.array([-3, -2.25, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2])
_WITH_WINGS = np.array([-20, -10, -5, *_MONEYNESS, 3.5, 7])
# How closely the factors follow those, in log volatility. Few paths reach far from the money.
_NOISE, _PRIOR_SIZE = 0.005 * (1 + (_WITH_WINGS.clip(-5, 4) + 0.5) ** 2 / 2), 0.3
_FLOOR, _FARTHEST = 0.5, 4.0  # times the volatility at the money, and in deviations from it
_CLOSER = 20.0  # how much more closely the complete basis follows them
_TOLERANCE, _MOST_PANELS = 1e-7, 120


def grid_days(longest: float) -> IntArray:
    """Give the grid's maturities, for quotes that reach so far. Beyond, the error takes over."""
    return _DAYS if longest > 330 else _DAYS[:-1]


class Projection:
    """Turns the logs of the grid into factors, by ``plain[option, factor]``.

    The factors cannot follow all of a model's surface, and which part they miss depends on where
    they are fitted. Set against quotes, they must miss the same part, or parameters are biased.
    """

    def __init__(self, factors: Basis, days: IntArray) -> None:
        wings = np.kron(np.eye(len(days)), _to_wings())
        noise = np.tile(_NOISE, len(days))[:, None]

        def fitted(own: Basis, noise: Array) -> Array:
            design = basis.smile_weights(_WITH_WINGS) @ own.smiles(days)
            return _ridge(design.reshape(len(noise), -1) / noise, _PRIOR_SIZE) @ (wings / noise)

        self.plain, whole = fitted(factors, noise).T, Basis.complete()
        self._whole = Basis(whole.factors @ fitted(whole, noise / _CLOSER), whole.fast)

    def like(self, smiles: Smiles) -> Array:
        """Give the projection that sees the model's surface as these quotes would."""
        design = smiles.design[:, : self.plain.shape[1]]
        missed = smiles.reading(self._whole.smiles(smiles.placed.days)) - design @ self.plain.T
        return self.plain + (_ridge(design, 1.0) @ missed).T


def _resolved(deviations: Array, log_strike: Array) -> Array:
    """Mend smiles where few paths reach or prices are lost in rounding, with no kink.

    None falls below a floor, and far from the money each turns flat.
    """
    centre = int(np.argmin(np.abs(_MONEYNESS)))
    found = (deviations**16 + (_FLOOR * deviations[..., [centre]]) ** 16) ** (1 / 16)
    for i in sorted(range(len(_MONEYNESS)), key=lambda x: abs(x - centre))[1:]:
        inner = found[..., i - np.sign(i - centre)]
        trust = 1 / (1 + (log_strike[..., i] / inner / _FARTHEST) ** 16)
        found[..., i] = trust * found[..., i] + (1 - trust) * inner
    return found


def _to_wings() -> Array:
    """Carry a smile beyond the grid: along a line below the money, and flat above it."""
    places, unit = np.arcsinh(_MONEYNESS), np.eye(len(_MONEYNESS))
    slope = (unit[0] - unit[2]) / (places[0] - places[2])
    below = unit[0] + np.outer(np.arcsinh(_WITH_WINGS[:3]) - places[0], slope)
    return np.vstack([below, unit, unit[-1], unit[-1]])


def _ridge(design: Array, size: float) -> Array:
    """Give the map from observations with unit noise to coefficients with this prior sd."""
    return np.linalg.solve(design.T @ design + np.eye(design.shape[1]) / size**2, design.T)


class ModelSurface:
    """Gives ``logs[point, row, option]`` of the grid from ``values[point, value]``.

    They are of implied deviations over the reference's, always on the same paths. A point
    without prices has NaN.
    """

    def __init__(
        self,
        posterior: Posterior,
        rows: IntArray,
        references: Sequence[Reference],
        days: IntArray,
        settings: PricingSettings,
    ) -> None:
        self._deviations = np.array([one.deviations(0, days) for one in references])[..., None]
        self._log_strike = self._deviations * _MONEYNESS
        grid = np.broadcast_arrays(rows[:, None, None], days[:, None], np.exp(self._log_strike))
        each, lives, strike = map(np.ravel, grid)
        ones, rates, years = (
            0 * strike + 1,
            posterior.rates(each),
            lives / posterior.periods_per_year,
        )
        options = Contracts(
            ones > 0, strike, lives, years, ones, rates, rates, 0 * ones, lives, ones < 0
        )
        self._pricer = Pricer(posterior, PricingRequest(options, each), settings)
        request = self._pricer.paths_for(posterior.point, settings.paths or PATHS)
        self._request = replace(request, cache={})
        if self._pricer.method == "fhs":  # each point's own residuals would make its prices rough
            pool = residual_pools(posterior, posterior.point, [0], 0)
            self._request = replace(self._request, pools=lambda x: pool.repeat(x.stop - x.start, 0))
        self._inversion: fourier.Inversion | None = None

    def __call__(self, values: Array) -> Array:
        found = self._time_values(values).reshape(len(values), *self._log_strike.shape)
        with np.errstate(all="ignore"):
            deviations = black.implied_deviation(self._log_strike, np.maximum(found, 0))
            logs = np.log(_resolved(deviations, self._log_strike) / self._deviations)
        logs[~np.isfinite(logs)] = np.nan
        return logs.reshape(*logs.shape[:2], -1)

    def _time_values(self, values: Array) -> Array:
        pricer = self._pricer
        if pricer.method != "fourier":
            size = min(-(-len(values) // 2), self._request.batch_size)  # work for two threads
            request = replace(self._request, draws=Draws.points(values), batch_size=size)
            return pricer.simulate(request).values
        if self._inversion is None or self._inversion.panels > _MOST_PANELS / 2:
            self._inversion = pricer.inversion(_TOLERANCE, _MOST_PANELS)
        try:
            return self._inversion.time_values(values, pricer.states(values))
        except fourier.NoIntegralError:
            if len(values) == 1:
                return np.full((1, len(pricer.days)), np.nan)
            return np.vstack([self._time_values(half) for half in np.array_split(values, 2)])
