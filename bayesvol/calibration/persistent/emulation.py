"""The model's volatilities on any date for any parameters, from those at a few of them.

The *design* holds those few. Any others are a weighted sum of the design's, by a polynomial.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayesvol._typing import Array, IntArray
from bayesvol.analysis.expected import Horizon, has_smooth_history
from bayesvol.calibration.estimate import PricingParameters, Setup
from bayesvol.calibration.persistent.evidence import Evidence
from bayesvol.calibration.persistent.model_surface import ModelSurface
from bayesvol.posterior.base import Draws
from bayesvol.posterior.methods import PricingSettings, pricing_measure
from bayesvol.posterior.scenario import look_ahead

_REACH = 3.0  # sds of the design, beyond which the polynomial goes on as a line
_VIX_PATHS, _VIX_PATHS_PER_DATE = 16_384, 512
_ROWS_AT_ONCE = 64


def design_size(dimension: int) -> int:
    """Count the points that a quadratic is fitted to."""
    return 3 * (dimension + 1) * (dimension + 2) // 4 + 4


def settings_of(setup: Setup, given: PricingSettings | None = None) -> PricingSettings:
    """Give how a calibration prices its model, but for what the user has ``given`` otherwise."""
    own = PricingSettings(
        tau=setup.tau,
        method=setup.method,
        measure=setup.measure,
        sobol=setup.sobol,
        paths=setup.paths,
        seed=setup.seed,
    )
    usual, names = PricingSettings(), ("tau", "method", "measure", "sobol", "paths")
    asked = {name: getattr(given or usual, name) for name in names}
    return replace(own, **{k: x for k, x in asked.items() if x != getattr(usual, k)})


class Polynomial:
    """Weights on a design: of a quadratic, or else of a line or a constant if it is too small."""

    def __init__(self, places: Array) -> None:
        count, size = places.shape
        self._degree = 2 if count > (size + 1) * (size + 2) // 2 else int(count > size)
        self._centre = places.mean(axis=0)
        _, spreads, axes = np.linalg.svd(places - self._centre, full_matrices=False)
        self._whitening = axes.T * np.sqrt(count) / np.maximum(spreads, 1e-12)
        self.to_coefficients = np.linalg.pinv(self.terms(places), rcond=1e-8)

    def terms(self, places: Array) -> Array:
        """Give ``terms[draw, term]``, which ``to_coefficients`` turns into weights."""
        white, ones = (places - self._centre) @ self._whitening, np.ones((len(places), 1))
        held = white.clip(-_REACH, _REACH)
        i, j = np.triu_indices(white.shape[1])
        products = held[:, i] * white[:, j] + (white[:, i] - held[:, i]) * held[:, j]
        return np.hstack([ones, white, products][: self._degree + 1])


@dataclass(frozen=True)
class ModelPart:
    """The model's log volatilities over the reference's, for the points of a ``design``.

    What is ``known`` is kept by row, and stays true as the data grow.
    """

    pricing: PricingParameters
    design: Mapping[str, Array]
    settings: PricingSettings
    known: dict[tuple[object, ...], Array] = field(default_factory=dict)
    stretch: float = 1.0

    @cached_property
    def _values(self) -> Array:
        return self.pricing.values(self.design)

    def grids(self, evidence: Evidence, rows: IntArray) -> Array:
        """Give the ``logs[point, row, option]`` of the grid at each close."""

        def compute(new: IntArray) -> Array:
            parts = np.array_split(new, -(-len(new) // _ROWS_AT_ONCE))
            return np.hstack([self._surface(evidence, part)(self._values) for part in parts])

        return self._remembered(("grid",), rows, compute)

    def only(self, kept: Array) -> "ModelPart":
        """Keep the marked points of the design."""
        design = {name: x[kept] for name, x in self.design.items()}
        return replace(self, design=design, known={key: x[kept] for key, x in self.known.items()})

    def with_points(self, other: "ModelPart") -> "ModelPart":
        """Add the design of another that has been priced on the same days."""
        design = {name: np.r_[x, other.design[name]] for name, x in self.design.items()}
        known = {key: np.concatenate([x, other.known[key]]) for key, x in self.known.items()}
        return replace(self, design=design, known=known)

    def _surface(self, evidence: Evidence, rows: IntArray) -> ModelSurface:
        references = [evidence.reference(row) for row in rows]
        posterior = replace(self.pricing.posterior, stretch=self.stretch)
        return ModelSurface(posterior, rows, references, evidence.frame.days, self.settings)

    def expected(self, evidence: Evidence, rows: IntArray, days: int, definition: str) -> Array:
        """Give the expected ``volatility[point, row]``, as ``Result.model_vix`` defines it."""

        def compute(new: IntArray) -> Array:
            settings = self.settings
            posterior = look_ahead(
                self.pricing.posterior, new, days, settings.events, settings.tau
            )[0]
            paths = _VIX_PATHS if has_smooth_history(posterior) else _VIX_PATHS_PER_DATE
            method = settings.method.replace("fourier", "mc")
            own = replace(settings, method=method, paths=settings.paths or paths)
            horizon, draws = (
                Horizon(posterior, new, days, definition, own),
                Draws.points(self._values),
            )
            found = horizon.expect(posterior, draws, pricing_measure(posterior, own.measure)).values
            return np.log(found) - evidence.expected(new, days, definition)[0]

        return self._remembered((days, definition), rows, compute)

    def _remembered(
        self, what: tuple[object, ...], rows: IntArray, compute: Callable[[IntArray], Array]
    ) -> Array:
        if new := [row for row in np.unique(rows).tolist() if (*what, row) not in self.known]:
            found = compute(np.array(new)).swapaxes(0, 1)
            self.known.update({(*what, row): x for row, x in zip(new, found, strict=True)})
        return np.stack([self.known[(*what, row)] for row in rows.tolist()], axis=1)

    def with_anchor(self, evidence: Evidence) -> tuple[Array, Array]:
        """Give the grid of each snapshot and the VIX of each of its days, the anchor's last."""
        anchor, count, setup = evidence.frame.anchor, len(self._values), evidence.setup
        grids, vix = np.zeros((count, 1, 0)), np.zeros((count, 1))
        if evidence.snapshots:
            grids = self.grids(evidence, np.append(evidence.rows, anchor))
        if len(evidence.vix):
            rows = np.append(evidence.vix.index, anchor)
            vix = self.expected(evidence, rows, setup.days, setup.definition)
        return grids, vix

    def explained(self, evidence: Evidence) -> tuple[Array, Array]:
        """Give ``[point, observation]`` of what the anchor's surface makes, and its moves add."""
        grids, vix = self.with_anchor(evidence)
        moves = evidence.explained(grids[:, :-1] - grids[:, -1:], vix[:, :-1] - vix[:, -1:])
        return evidence.explained(grids[:, :-1], vix[:, :-1]) - moves, moves
