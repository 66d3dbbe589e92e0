"""What a calibration found, as plain data, and the posterior for the verbs that follows from it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesvol._importing import xr
from bayesvol._messages import InputError, check_choice
from bayesvol._typing import Array, IntArray, Real
from bayesvol.data.observations import Observations
from bayesvol.engine.dynamics import Measure
from bayesvol.options.chain import OptionChain
from bayesvol.options.pricer import choose_method
from bayesvol.posterior.base import Draws, Posterior, PricingDefaults
from bayesvol.spec.extras import VARIANCE_RATIO
from bayesvol.spec.sample import Sample

TARGET_ACCEPT = 0.95  # of NUTS on a panel
FACTOR = "variance_factor"  # the next day's variance over the one filtered


@dataclass(frozen=True)
class Setup:
    """How pricing values are made from historical ones. It is saved, so it holds plain data.

    ``kind`` is "day", "vix", "options" or "joint". Parameters that are neither ``free`` nor
    ``held`` keep each historical draw's values.
    """

    kind: str
    free: list[str]
    method: str
    measure: Measure
    seed: int
    held: dict[str, float] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    variance: str = "pricing"
    loss: str = "dollar"
    row: int | None = None
    paths: int | None = None
    sobol: bool = False
    days: int = 21
    definition: str = "horizon"
    tau: str = "simulated"
    rows: list[int] = field(default_factory=list)  # those of the VIX that were fitted
    is_persistent: bool = False  # whether errors last; if not, the method is a paper's

    @property
    def is_apart(self) -> bool:
        """Whether the physical measure keeps the historical parameters."""
        return self.kind in ("day", "options") or (self.kind == "vix" and self.is_persistent)


@dataclass(frozen=True)
class Frame:
    """What the first quotes settle for all later ones.

    ``factors`` and ``fast`` are the error's basis, and ``days`` the maturities of the model's grid.
    The reference volatility is ``level`` times the returns'. Moves count from the ``anchor`` row.
    """

    factors: Array
    fast: Array
    days: IntArray
    level: float
    anchor: int


@dataclass(frozen=True)
class Lasting:
    """What persistent errors add to a record.

    The model is emulated from the parameters in ``design``, with an error in the log-likelihood of
    ``emulator_gap``. ``vix`` has the days that were taken in, and ``route`` names the sampler.
    """

    frame: Frame
    design: dict[str, Array]
    vix: pd.Series
    route: str | None = None
    emulator_gap: float = 0.0


@dataclass(frozen=True)
class CalibrationEstimate:
    """The point estimate, with the draws and the sampler's statistics if there are any."""

    setup: Setup
    target: OptionChain | pd.Series
    point: dict[str, float]
    rmse: float
    converged: bool
    notices: list[str]
    std_errors: dict[str, float] = field(default_factory=dict)
    loglik: float | None = None
    sampled: xr.Dataset | None = None
    statistics: xr.Dataset | None = None
    sampler_notices: list[str] = field(default_factory=list)
    surface: Lasting | None = None

    @property
    def lasting(self) -> Lasting:
        assert self.surface is not None, "only persistent errors have it"
        return self.surface

    @property
    def index(self) -> pd.Series | None:
        """The VIX that it was given, if any."""
        if not isinstance(self.target, OptionChain):
            return self.target
        return self.surface.vix if self.surface and len(self.surface.vix) else None

    @property
    def chain(self) -> OptionChain | None:
        """The quotes that it has seen, if any."""
        return self.target if isinstance(self.target, OptionChain) else None


@dataclass(frozen=True, kw_only=True)
class CalibratedPosterior(Posterior):
    """Draws that the market has moved, each beside the ``historical`` one that it came from."""

    historical: Posterior

    @property
    def of_returns(self) -> Posterior:
        return self.historical

    def ahead(self, scenario: Sample, tau_is_held: bool) -> Posterior:
        moved = replace(self, scenario=scenario, tau_is_held=tau_is_held)
        return replace(moved, historical=self.historical.ahead(scenario, tau_is_held))

    def over(self, observations: Observations) -> Posterior:
        longer = super().over(observations)
        return replace(longer, historical=self.historical.over(observations))  # type: ignore[call-arg]


@dataclass(frozen=True, kw_only=True)
class PricingPosterior(CalibratedPosterior):
    """A draw holds the pricing values, a factor on the variance, then the historical values.

    The formulas read only the first of these. Residuals are the historical draw's, and so is the
    variance, unless the model ``refilters`` it under the pricing values.
    """

    refilters: bool

    @property
    def physical(self) -> Posterior:
        return self.historical

    @property
    def _size(self) -> int:
        return len(self.dynamics.layout.values)

    def describe_origin(self, row: int) -> str:
        origin = super().describe_origin(row)
        return origin if self.surface else f"{origin}, under the pricing parameters"

    def _filtered(self, values: Array, rows: IntArray) -> Array:
        if self.refilters:
            return super()._filtered(values, rows)
        return self.historical.states(np.ascontiguousarray(values[:, self._size + 1 :]), rows)

    def _factors(self, values: Array) -> Array:
        return self.stretch * values[:, [self._size]]

    def residuals(self, values: Array) -> Array:
        return self.historical.residuals(values[..., self._size + 1 :])


class PricingParameters:
    """Makes a calibration's values from its free parameters and the historical values.

    ``posterior`` is the calibration's own, still at the historical point estimate.
    """

    def __init__(self, historical: Posterior, setup: Setup) -> None:
        self.historical, self.setup = historical, setup
        spec = historical.spec.with_extras(setup.free)
        constants = {**historical.constants, **setup.constants}
        training = historical.training and replace(
            historical.training, spec=spec, constants=constants
        )
        defaults = PricingDefaults(True, setup.row, setup.method, setup.measure, setup.seed)
        own_law = replace(defaults, method=None) if setup.is_persistent else defaults
        physical = replace(historical, defaults=replace(own_law, measure=None), sampled=None)
        own = replace(
            physical, spec=spec, constants=constants, training=training, defaults=defaults
        )
        if setup.is_apart:
            refilters = setup.variance == "pricing"
            own = PricingPosterior(
                **vars(replace(own, state=None)), historical=physical, refilters=refilters
            )
        elif setup.kind == "vix":
            own = CalibratedPosterior(**vars(own), historical=physical)
        self._layout = spec.dynamics.layout
        self._constants = dict.fromkeys(spec.extras, 1.0) | constants
        self.posterior = replace(own, point=Draws.points(self.values({})))

    def values(self, free: Mapping[str, Real], historical: Array | None = None) -> Array:
        """Give ``values[draw, value]``, by default beside the historical point estimate."""
        historical = self.historical.point.values if historical is None else historical
        named = dict(zip(self.historical.dynamics.layout.values, historical.T, strict=True))
        own = self._layout.stack_values(self._constants | named | self.setup.held | dict(free))
        if not self.setup.is_apart:
            return own
        others = np.broadcast_to(historical, (len(own), historical.shape[1]))
        return np.column_stack([own, np.broadcast_to(free.get(FACTOR, 1.0), len(own)), others])


def calibrated_posterior(historical: Posterior, calibration: CalibrationEstimate) -> Posterior:
    """Give what the verbs of a calibrated result work from."""
    pricing, sampled = PricingParameters(historical, calibration.setup), calibration.sampled
    posterior = replace(pricing.posterior, point=Draws.points(pricing.values(calibration.point)))
    if sampled is None:
        return posterior
    paired = historical.draws.spread(sampled.sizes["chain"], sampled.sizes["draw"])
    free = {str(name): np.ravel(one) for name, one in sampled.items()}
    names = posterior.dynamics.layout.values
    if calibration.setup.is_apart:
        names += ("variance", *(f"historical {x}" for x in historical.dynamics.layout.values))
    drawn = replace(paired, values=pricing.values(free, paired.values), names=names)
    posterior = replace(posterior, sampled=drawn)
    if isinstance(posterior, CalibratedPosterior):
        return replace(posterior, historical=replace(posterior.historical, sampled=paired))
    return posterior


def chosen_parameters(
    historical: Posterior, free: object, default: list[str], may_free_ratio: bool = True
) -> list[str]:
    """Check the parameters that the user sets free."""
    if free is None:
        return [name for name in default if name not in historical.spec.chosen]
    known = list(historical.dynamics.layout.parameters)
    if may_free_ratio:
        known.append(VARIANCE_RATIO.name)
    listed = list(free) if isinstance(free, Collection) and not isinstance(free, str) else [free]
    if "variance" in listed:
        raise InputError("free lists parameters. To free the next day's, pass variance='free'.")
    if not listed:
        raise InputError("free is empty. Name the parameters to calibrate, or leave it out.")
    return list(dict.fromkeys(check_choice("parameter in free:", name, known) for name in listed))


def pricing_method(historical: Posterior, setup: Setup, method: str) -> str:
    """By default take Fourier prices if there are any, and else FHS if there are residuals."""
    chosen = choose_method(PricingParameters(historical, setup).posterior, method, setup.measure)
    return "fhs" if method == "auto" and chosen == "mc" and historical.has_residuals else chosen


def for_quotes_alone(
    historical: Posterior, free: object
) -> tuple[list[str], dict[str, float], Measure]:
    """Give what is free, what is held and the measure, where parameters are risk-neutral ones."""
    default = [x for x in historical.spec.pricing_parameters if x not in historical.spec.fixed]
    names, held = chosen_parameters(historical, free, default), without_prices_of_risk(historical)
    measure: Measure = "duan" if "lam" in names and "lam" in held else "unshifted"
    return names, {name: x for name, x in held.items() if name not in names}, measure


def without_prices_of_risk(historical: Posterior) -> dict[str, float]:
    """Give the values at which a model's parameters are its risk-neutral ones."""
    neutral = dict.fromkeys(historical.spec.prices_of_risk, 0.0) | {VARIANCE_RATIO.name: 1.0}
    if historical.spec.options["mean"] == "risk-premium":
        neutral["lam"] = 0.0
    return {name: x for name, x in neutral.items() if name in historical.dynamics.layout.parameters}


def historical_point(historical: Posterior) -> dict[str, float]:
    """Name the historical point estimate's parameters."""
    names = historical.dynamics.layout.parameters
    return dict(zip(names, historical.point.values[0].tolist(), strict=False))
