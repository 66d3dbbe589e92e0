"""The methods and measures of simulation, and what a result says of how it was found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Required, TypedDict, cast

import numpy as np

from bayesvol._messages import InputError, check_choice, check_count, check_switch
from bayesvol._typing import Array, EventDates, IntArray
from bayesvol.engine import maths
from bayesvol.engine.dynamics import Measure, State
from bayesvol.engine.threads import batches, thread_map
from bayesvol.posterior import emulator
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.emulator import Emulation
from bayesvol.posterior.scenario import look_ahead
from bayesvol.posterior.simulation import Limits, residual_pools, variance_limits

METHODS = {
    "fourier": "Fourier inversion",
    "mc": "Monte Carlo",
    "fhs": "filtered historical simulation",
}
MEASURES = {"duan": "Duan's shift", "unshifted": "unshifted shocks"}

_DRAWS_FOR_POOLED_STABILITY, _DRAWS_ON_A_SURFACE = 400, 40
_DRAWS_FOR_COSTLY_PATHS = 400
_UNIT_ROOT = 1 - 1e-9
_POOLS_PER_BATCH, _DRAWS_PER_BATCH = 8, 256


@dataclass(frozen=True)
class PricingSettings:
    """The keywords of ``Result.price`` that say how to look ahead, which other verbs share."""

    events: EventDates | None = None
    tau: str = "simulated"
    method: str = "auto"
    measure: str | None = None
    sobol: bool = False
    draws: int | None = None
    paths: int | None = None
    seed: int = 0
    calendar: str | None = None
    exact: bool = False

    def __post_init__(self) -> None:
        check_switch("exact", self.exact)


def pricing_measure(posterior: Posterior, measure: str | None) -> Measure:
    """Take the user's rule for the risk-neutral measure, or else the model's own."""
    if measure is None:
        return posterior.defaults.measure or posterior.spec.pricing_measure
    return cast(Measure, check_choice("measure", measure, MEASURES))


def shock_method(posterior: Posterior, method: str) -> str:
    """Choose between the model's own law and its residuals."""
    has_own_law = posterior.spec.has_own_law
    if check_choice("method", method, ("auto", "mc", "fhs")) == "auto":
        return "mc" if has_own_law and posterior.defaults.method != "fhs" else "fhs"
    if method == "mc" and not has_own_law:
        raise InputError(
            f"{posterior.spec.name} states no joint law for its series, so its paths can "
            "only resample whole days. Use method='fhs'."
        )
    return method


def describe(
    posterior: Posterior, method: str, measure: Measure, paths: int = 0, sobol: bool = False
) -> str:
    """Word how a risk-neutral figure was found."""
    kind = "Sobol paths" if sobol else "paths"
    count = f" on {paths:,} {kind}" if paths else ""
    return f"by {METHODS[method]}{count}, with {MEASURES[measure]}{describe_tau(posterior)}"


def describe_tau(posterior: Posterior) -> str:
    """Give the clause that a title gains if the long-run component is held."""
    return ", and tau held at its forecast" if posterior.tau_is_held else ""


def default_draws(posterior: Posterior, draws: int | None) -> int | None:
    """Thin by default where a day of a path costs up to ten times that of a plain GARCH."""
    is_costly = posterior.dynamics.endogenous_terms or posterior.dynamics.measures
    return _DRAWS_FOR_COSTLY_PATHS if draws is None and is_costly else draws


def persistence(
    posterior: Posterior,
    measure: Measure,
    values: Array,
    pools: Array | None,
    variance: float | None = None,
) -> Array:
    """Give each draw's spectral radius of the expected step, far above a typical ``variance``.

    The expectation is over ``pools[draw, shock, place]``, or else the model's own law.
    """
    dynamics, (state, day) = posterior.dynamics, posterior.typical_state(values, variance)
    p, size = dynamics.layout.name_values(values.T[..., None]), dynamics.variance_states

    def expected(start: State) -> Array:
        if pools is None:
            shocks, weights = dynamics.quadrature(dynamics.law_values(p, start, day, measure))
        else:
            shocks, weights = tuple(pools.swapaxes(0, 1)), np.array(1 / pools.shape[2])
        following = map(np.atleast_1d, dynamics.simulate_day(p, start, day, shocks, measure)[0])
        # A lag, which no shock moves, is its own mean.
        means = [x[..., 0] if x.shape[-1] == 1 else (x * weights).sum(-1) for x in following]
        return maths.stack(means[:size])

    if (found := dynamics.decay_from_rest(p, state, day, expected)) is not None:
        return found
    if (decay := dynamics.decay(p)) is not None:
        return decay[:, 0]
    high = 10 * np.abs(state[0]) * np.ones((len(values), 1))
    starts = np.vstack([np.ones(size), 1 + np.eye(size)])
    base, *bumped = (expected((*(high * x for x in one), *state[size:])) for one in starts)
    columns = [(one - base) / high for one in bumped]
    return np.abs(np.linalg.eigvals(np.stack(columns, -1))).max(-1)


class PathDiagnostics(NamedTuple):
    """How often variance ran away. ``facts`` word any such share, and ``notices`` a large one."""

    capped_share: float = 0.0
    nonstationary_share: float | None = None
    facts: Sequence[str] = ()
    notices: Sequence[str] = ()


def diagnose_paths(
    posterior: Posterior, limits: Limits, capped: float, nonstationary: float | None = None
) -> PathDiagnostics:
    """Word the shares of capped paths and of draws that are not stationary."""
    explosive, cap = nonstationary or 0.0, posterior.annualised(limits[1])
    met = f"simulated paths met the cap of {cap:.0%} volatility, or fell below zero variance"
    cure = "hold tau with tau='forecast'" if posterior.tau_moves else "try another model or measure"
    facts, notices = [], []
    for share, doubtful, what in (
        (capped, 1e-4, met),
        (explosive, 0.05, "draws are not stationary under the risk-neutral measure"),
    ):
        if share > 0:
            facts.append(f"{100 * share:.3g}% of {what}.")
        if share >= doubtful:
            notices.append(f"{facts[-1]} Long horizons are doubtful: shorten them, or {cure}.")
    return PathDiagnostics(capped, nonstationary, facts, notices)


class Provenance(TypedDict, total=False):
    """The keywords with which a ``Quantity`` tells how it was found, and why to doubt it."""

    period: Required[str]
    method: str
    measure: str
    diagnostics: PathDiagnostics | None
    emulation: Emulation | None
    notices: Sequence[str]


def with_notices(provenance: Provenance, notices: Sequence[str]) -> Provenance:
    """Add reasons for doubt."""
    return {**provenance, "notices": [*provenance.get("notices", ()), *notices]}


class RiskNeutral:
    """Settles how to look ahead from some rows under that measure, and tells how it went."""

    method: str  # which each subclass chooses

    def __init__(
        self, posterior: Posterior, rows: IntArray, days: int, settings: PricingSettings
    ) -> None:
        self.posterior, self.notices = look_ahead(
            posterior, rows, days, settings.events, settings.tau, settings.calendar
        )
        self.settings, self.measure = settings, pricing_measure(posterior, settings.measure)
        self.seed = check_count("seed", settings.seed, least=0)
        self.limits = variance_limits(self.posterior, rows)
        self.paths, self.capped_share = 0, 0.0  # of the draws' simulation, once it has run
        self.emulation: Emulation | None = None

    @property
    def description(self) -> str:
        if self.posterior.surface:
            return "on the market's surface"
        return describe(self.posterior, self.method, self.measure, self.paths, self.settings.sobol)

    def provenance(self, draws: Draws) -> Provenance:
        on_a_surface = self.posterior.surface is not None
        unstable = self._nonstationary_share(
            draws.thin(_DRAWS_ON_A_SURFACE if on_a_surface else None)
        )
        diagnostics = diagnose_paths(self.posterior, self.limits, self.capped_share, unstable)
        if on_a_surface:  # whose error makes up for a model that runs away
            diagnostics = PathDiagnostics(self.capped_share, unstable)
        return Provenance(
            period=self.posterior.period,
            method=self.method,
            measure=self.measure,
            diagnostics=diagnostics,
            emulation=self.emulation,
            notices=self.notices,
        )

    def _nonstationary_share(self, draws: Draws) -> float:
        """Give the share of draws whose expected variance grows without limit."""
        posterior, pooled = self.posterior, self.method == "fhs"
        draws = draws.thin(_DRAWS_FOR_POOLED_STABILITY if pooled else None)
        variance = float(posterior.variances(posterior.point.values, posterior.rows(None))[0, 0])

        def of_batch(some: Draws, batch: slice) -> Array:
            values, rows = some.values[batch], range(batch.start, batch.stop)
            pools = residual_pools(posterior, some, rows, self.seed) if pooled else None
            radius = persistence(posterior, self.measure, values, pools, variance)
            if not posterior.tau_is_held:
                p = posterior.dynamics.layout.name_values(values.T) | posterior.constants
                radius = np.maximum(radius, posterior.dynamics.feedback_gain(p, radius))
            return radius

        def radii(some: Draws) -> Array:
            parts = batches(len(some), _POOLS_PER_BATCH if pooled else _DRAWS_PER_BATCH)
            return np.concatenate(list(thread_map(lambda part: of_batch(some, part), parts)))

        is_costly = pooled or len(draws) > _DRAWS_PER_BATCH
        if is_costly and emulator.applies(draws, self.settings.exact):
            seed = self.seed if pooled else None
            return float(emulator.reaches(posterior, draws, seed, radii, _UNIT_ROOT).mean())
        return float((radii(draws) >= _UNIT_ROOT).mean())
