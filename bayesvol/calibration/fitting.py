"""A calibration's least squares: from several starts, then for each draw."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from bayesvol._importing import xr
from bayesvol._messages import InputError, plural
from bayesvol._typing import Array
from bayesvol.calibration.estimate import FACTOR, PricingParameters, historical_point
from bayesvol.estimation.least_squares import Box, Residuals, descend
from bayesvol.spec.space import Space

_WIDEST_FACTOR = np.log(25.0)
_FEW_STEPS = 10
# Gives ``errors[point, observation]`` from ``values[point, value]``, and the draws' numbers if any.
Errors = Callable[[Array, Array | None], Array]


@dataclass(frozen=True)
class Minimum:
    """The lowest of the descents."""

    u: Array
    errors: Array
    jacobian: Array
    converged: bool

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))


class LeastSquares:
    """Minimises the squared ``errors``. A free variance is a last coordinate: its factor's log."""

    def __init__(self, pricing: PricingParameters, errors: Errors) -> None:
        self._pricing, self._historical, self._errors = pricing, pricing.historical, errors
        setup, spec = pricing.setup, pricing.posterior.spec
        known = historical_point(self._historical) | setup.held
        self.start = dict.fromkeys(spec.extras, 1.0) | known
        fixed = {name: x for name, x in self.start.items() if name not in setup.free}
        self._varying = [name for name in fixed if name not in setup.held]
        self.box = Box(Space(spec, pricing.posterior.constants, fixed))
        self._has_factor, lower, upper = FACTOR in setup.free, self.box.lower, self.box.upper
        if self._has_factor:
            lower, upper = np.append(lower, -_WIDEST_FACTOR), np.append(upper, _WIDEST_FACTOR)
        self._bounds = lower, upper

    def coordinates(self, free: Mapping[str, float], factor: float = 1.0) -> Array:
        u = self.box.coordinates(free)
        if self._has_factor:
            return np.append(u, np.clip(np.log(factor), -_WIDEST_FACTOR, _WIDEST_FACTOR))
        return np.asarray(u)

    def parameters(self, u: Array, historical: Array) -> tuple[dict[str, Array], Array]:
        """Give the free parameters, and whether they are admitted beside the historical ones."""
        names = self._historical.dynamics.layout.values
        held = {name: historical[:, names.index(name)] for name in self._varying}
        free, admitted = self.box.parameters(u, held)
        return free | ({FACTOR: np.exp(u[:, -1])} if self._has_factor else {}), admitted

    def point(self, best: Minimum) -> dict[str, float]:
        free = self.parameters(best.u[None], self._historical.point.values)[0]
        return {name: float(free[name][0]) for name in self._pricing.setup.free}

    def _residuals(
        self, historical: Array | None, scaled: Callable[[Array, Array], Array]
    ) -> Residuals:
        """Make one problem for each ``historical`` draw; without any, all are the point's."""

        def residuals(u: Array, problems: Array) -> Array:
            if historical is None:
                own, draws = self._historical.point.values.repeat(len(problems), axis=0), None
            else:
                own, draws = historical[problems], problems
            free, admitted = self.parameters(u, own)
            values = self._pricing.values(free, own)
            with np.errstate(all="ignore"):
                errors = scaled(self._errors(values, draws), problems)
                return np.where(np.reshape(admitted, (-1, 1)), errors, np.inf)

        return residuals

    def promising(self, starts: list[Array], count: int) -> list[Array]:
        """Take a few steps from each start, and give the ``count`` lowest points reached."""
        residuals = self._residuals(None, lambda errors, _: errors)
        budget = _FEW_STEPS * (len(starts[0]) + 1)
        found = descend(residuals, np.array(starts), self._bounds, budget, 1e-3)
        return list(found.u[np.argsort(found.losses, kind="stable")[:count]])

    def best(
        self, starts: list[Array], budget: int, tolerance: float, last: Minimum | None = None
    ) -> Minimum:
        """Descend from each start, with the slopes of the ``last`` descent if it ended there."""
        residuals = self._residuals(None, lambda errors, _: errors)
        jacobians = None if last is None else last.jacobian[None]
        found = descend(residuals, np.array(starts), self._bounds, budget, tolerance, jacobians)
        if not np.isfinite(found.losses).any():
            raise InputError(
                "The model has no finite prices at any starting point. Check that the fit and the "
                "market data are of one asset, or try another model."
            )
        i = int(found.losses.argmin())
        # On a bound, as where a weight is zero, some parameter may have no effect for a time.
        idle = [x for i, x in enumerate(self.box.space.free) if not found.jacobians[..., i].any()]
        if idle := [x for x in idle if x not in self._historical.spec.pricing_parameters]:
            raise InputError(
                f"What is calibrated to does not depend on {', '.join(idle)} here. Name other "
                "parameters as free=."
            )
        is_confirmed = found.converged & (found.losses < found.losses[i] * (1 + 10 * tolerance))
        return Minimum(found.u[i], found.residuals[i], found.jacobians[i], bool(is_confirmed.any()))

    def redraw(
        self,
        best: Minimum,
        historical: Array,
        roots: Array,
        shifts: Array,
        budget: int,
        tolerance: float,
        enough: float = 0.0,
    ) -> tuple[xr.Dataset, list[str]]:
        """Fit again for each draw, with its errors shifted and then multiplied by ``roots``.

        Give the parameters as one chain, and a notice of draws that did not finish. One has when it
        could gain under the share ``tolerance`` of its loss, or under ``enough``.
        """
        residuals = self._residuals(historical, lambda x, i: (x - shifts[i]) * roots[i])
        starts, jacobians = np.tile(best.u, (len(roots), 1)), roots[..., None] * best.jacobian
        found = descend(residuals, starts, self._bounds, budget, tolerance, jacobians, enough)
        notices = []
        if count := int((~found.converged).sum()):
            notices.append(
                f"{count:,} of {plural(len(roots), 'draw')} did not converge: they used up their "
                "budget, or had no prices. Such draws stay near the point estimate, so the bands "
                "may be too narrow. Name fewer parameters with free=, or raise any paths."
            )
        free = self.parameters(found.u, historical)[0]
        draws = {name: (("chain", "draw"), one[None]) for name, one in free.items()}
        return xr.Dataset(draws, {"chain": [0], "draw": np.arange(len(roots))}), notices

    def warnings(self, best: Minimum, cure: str) -> list[str]:
        """Word what is doubtful in the point estimate."""
        notices, bounded = [], self.box.on_bounds(best.u)
        if not best.converged:
            notices.append(f"The calibration did not converge, so it may not be the best. {cure}")
        if self._has_factor and abs(best.u[-1]) >= _WIDEST_FACTOR:
            bounded.append(FACTOR)
        if bounded:
            notices.append(
                f"The calibration sits on a bound of {', '.join(bounded)}, or where it would end "
                "stationarity. That is common: prices tell these parameters apart only loosely."
            )
        return notices
