"""The market's surface as a calibration knows it, on any date and for any draw."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from bayesvol._messages import InputError
from bayesvol._typing import Array, IntArray
from bayesvol.calibration.estimate import CalibrationEstimate, PricingParameters
from bayesvol.calibration.persistent import error
from bayesvol.calibration.persistent.coordinates import Coordinates
from bayesvol.calibration.persistent.emulation import ModelPart, Polynomial, settings_of
from bayesvol.calibration.persistent.evidence import (
    SAME_MOMENT,
    VIX_MOMENT,
    Evidence,
    Query,
    by_row,
)
from bayesvol.calibration.persistent.kalman import FREEDOM, Filtered
from bayesvol.calibration.persistent.likelihood import left_over
from bayesvol.calibration.persistent.moment import Carried, Moment, mirrored
from bayesvol.calibration.persistent.smiles import lives_of
from bayesvol.data.observations import Observations
from bayesvol.options.chain import OptionChain
from bayesvol.options.requests import of_chain
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.scenario import look_ahead
from bayesvol.pricing.black import Contracts

_BANDS, _LEARNING = np.array([0.5, 0.9]), 0.9  # the step of their log scale, for an excess of 1
_MOMENTS_AT_ONCE = 32


class When(NamedTuple):
    """A moment to look at, with the ``longest`` maturity that is wanted there, in days."""

    row: int
    elapsed: float
    longest: float


class _Cases(NamedTuple):
    """Some draws' parameters, and their ``weights[draw, point]`` on a model's design."""

    parameters: Mapping[str, Array]
    model: ModelPart
    weights: Array

    def follow(self, logs: Array, anchor: Array) -> Array:
        """Give each draw's ``[draw, row, ...]`` from the design's, of which it follows a share."""
        static, moves = (np.tensordot(self.weights, x, 1) for x in (anchor, logs - anchor))
        return static + (self.parameters["response"] * moves.T).T


@dataclass(frozen=True)
class MarketSurface:
    """``historical`` is the point estimate from the returns. All else follows from the ``record``.

    What was ``taken_in`` and is ``known`` already only saves the time to work it out again.
    """

    historical: Posterior
    record: CalibrationEstimate
    taken_in: Evidence | None = None
    known: ModelPart | None = None

    @cached_property
    def evidence(self) -> Evidence:
        record, found = self.record, self.taken_in
        vix = by_row(self.historical, record.lasting.vix)
        if found is not None:
            return replace(found, historical=self.historical, vix=vix)
        found = Evidence(self.historical, record.setup, record.lasting.frame, vix)
        if isinstance(record.target, OptionChain):
            return found.with_quotes(of_chain(self.historical, record.target))
        return found

    @cached_property
    def model(self) -> ModelPart:
        pricing, setup = PricingParameters(self.historical, self.record.setup), self.record.setup
        known = self.known.known if self.known else {}
        return ModelPart(pricing, self.record.lasting.design, settings_of(setup), known)

    def over(self, observations: Observations) -> "MarketSurface":
        """Run over longer data. The days to come may differ, so only what was seen is kept."""
        historical = self.historical.over(observations)
        if self.taken_in is None:
            return MarketSurface(historical, self.record)
        evidence = self.evidence
        rows = {evidence.frame.anchor, *evidence.rows, *evidence.vix.index}
        references = {key: x for key, x in evidence.references.items() if key[0] in rows}
        known = {key: x for key, x in self.model.known.items() if key[-1] in rows}
        kept = replace(evidence, references=references), replace(self.model, known=known)
        return MarketSurface(historical, self.record, *kept)

    def taking_in(self, record: CalibrationEstimate, chain: OptionChain | None) -> "MarketSurface":
        """Go on to a record that has seen more: these quotes, and any days of the VIX."""
        evidence = self.evidence
        if chain is not None:
            evidence = evidence.with_quotes(of_chain(self.historical, chain))
        later = MarketSurface(self.historical, record, evidence, self.model)
        later.model.with_anchor(later.evidence)  # once, and not in each surface that follows
        return later

    # What the verbs ask

    def time_values(
        self,
        draws: Draws,
        rows: IntArray,
        options: Contracts,
        settings: PricingSettings,
        stretch: float = 1.0,
    ) -> Array:
        """Give ``values[draw, option]``, as `Surface` describes."""
        keys = np.c_[rows, np.round(options.elapsed / (2 * SAME_MOMENT))]
        numbers = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        groups = [np.flatnonzero(numbers == i) for i in range(numbers.max() + 1)]
        times = [
            When(rows[x[0]], float(np.median(options.elapsed[x])), options.days_left[x].max())
            for x in groups
        ]
        found = np.empty((len(draws), len(rows)))
        log_strike, lives = options.log_strike, lives_of(options)
        for own, moment in zip(groups, self.moments(times, draws, settings, stretch), strict=True):
            rng = (
                np.random.default_rng([settings.seed, rows[own[0]]]) if draws.is_posterior else None
            )
            found[:, own] = moment.time_values(log_strike[own], lives[own], rng)
        return found

    def volatilities(
        self, draws: Draws, rows: IntArray, days: int, definition: str, settings: PricingSettings
    ) -> Array:
        """Give ``volatility[draw, row]``, as `Surface` describes."""
        centres, scales = self.log_volatilities(rows, days, definition, draws, settings)
        if not draws.is_posterior:
            return np.exp(centres)
        rng = np.random.default_rng([settings.seed, 4])
        return np.exp(centres + scales * mirrored((len(draws), 1), rng, True))

    def log_volatilities(
        self,
        rows: IntArray,
        days: int,
        definition: str,
        draws: Draws | None = None,
        settings: PricingSettings | None = None,
        before: bool = False,
    ) -> tuple[Array, Array]:
        """Give the centre and the scale ``[draw, row]``; ``before`` that close's VIX, if asked."""
        settings, evidence = settings or PricingSettings(), self.evidence
        cases = self._cases(draws, settings)
        centres, scales = self._linear(cases, rows, days, definition, settings, before)
        if evidence.snapshots and evidence.vix.empty:
            # Smiles on every day would cost too much, so the last quotes' gap holds until the next.
            latest = (np.searchsorted(evidence.rows, rows, side="right") - 1).clip(0)
            needed, places = np.unique(latest, return_inverse=True)
            centres += self._gaps_to_the_swaps(cases, needed, days)[:, places]
        return centres, scales

    def _linear(
        self,
        cases: _Cases,
        rows: IntArray,
        days: int,
        definition: str,
        settings: PricingSettings,
        before: bool = False,
    ) -> tuple[Array, Array]:
        """Add the error, as a mean over strikes, to the volatility of the model's own paths."""
        evidence, anchor = self.evidence, np.array([self.evidence.frame.anchor])
        ahead, model = self._scenario(cases.model, rows, days, settings, 1.0)
        logs, weights = ahead.expected(rows, days, definition)
        own = model.expected(ahead, rows, days, definition)
        centres = logs + cases.follow(own, cases.model.expected(evidence, anchor, days, definition))
        until = 2 * VIX_MOMENT if before else np.inf
        queries = [Query(x, 0.0, w[None], until) for x, w in zip(rows, weights, strict=True)]
        found = self._filtered(cases, queries)
        scales = np.array([self._scale(*evidence.last_seen(row, 0.0)) for row in rows])
        return centres + found.means[..., 0], scales * np.sqrt(found.covariances[..., 0, 0])

    def _gaps_to_the_swaps(self, cases: _Cases, snapshots: IntArray, days: int) -> Array:
        """Give ``[draw, snapshot]``: what takes that to the surface's variance swap."""
        rows, settings = self.evidence.rows[snapshots], PricingSettings()
        moments = self.moments([When(row, 0.0, days) for row in rows])
        swaps = np.array([moment.swap_variance(days) for moment in moments])
        logs = np.log(swaps * self.historical.periods_per_year / days) / 2
        point = self._cases(None, settings)
        logs -= self._linear(point, rows, days, "vix", settings)[0][0]
        return (
            logs + self._by_smile(cases, snapshots, days) - self._by_smile(point, snapshots, days)
        )

    def _by_smile(self, cases: _Cases, snapshots: IntArray, days: int) -> Array:
        """Give the model's log volatility by its smile, less that by its paths."""
        evidence, model = self.evidence, cases.model
        rows = np.append(evidence.rows[snapshots], evidence.frame.anchor)
        both = model.grids(evidence, rows), model.expected(evidence, rows, days, "vix")
        grids, simulated = (cases.follow(x[:, :-1], x[:, -1:]) for x in both)
        weights = evidence.state.of_variance(days, "vix", np.zeros(1))[0, :-1]
        readings = [evidence.projection_after(i + 1) @ weights for i in snapshots]
        return (grids * readings).sum(axis=2) - simulated

    def moments(
        self,
        times: Sequence[When],
        draws: Draws | None = None,
        settings: PricingSettings | None = None,
        stretch: float = 1.0,
        before: bool = False,
    ) -> Iterator[Moment]:
        """Yield the law of the surface at these times, in order; by default the point estimate's.

        ``before`` leaves out the quotes of that very moment.
        """
        for moment, count in self._unscaled(times, draws, settings, stretch, before):
            yield replace(moment, scale=self._scale(count, moment.is_seen))

    def _unscaled(
        self,
        times: Sequence[When],
        draws: Draws | None,
        settings: PricingSettings | None,
        stretch: float,
        before: bool,
    ) -> Iterator[tuple[Moment, int]]:
        """Yield each moment with the count of snapshots that it knows."""
        settings, evidence = settings or PricingSettings(), self.evidence
        cases, rows = self._cases(draws, settings), np.array([when.row for when in times], int)
        longest = int(max(evidence.frame.days[-1], *(when.longest + 1 for when in times)))
        anchor = cases.model.grids(evidence, np.array([evidence.frame.anchor]))

        def of_the_model(stretch: float) -> tuple[Evidence, Array]:
            ahead, model = self._scenario(cases.model, rows, longest, settings, stretch)
            return ahead, _require_prices(cases.follow(model.grids(ahead, rows), anchor))

        ahead, grids = of_the_model(1.0)
        ahead, stretched = (ahead, None) if stretch == 1 else of_the_model(stretch)
        for first in range(0, len(times), _MOMENTS_AT_ONCE):
            some = list(enumerate(times))[first : first + _MOMENTS_AT_ONCE]
            unit = np.eye(len(evidence.frame.fast) + 2)
            late = -SAME_MOMENT if before else np.inf
            queries = [Query(x.row, x.elapsed, unit, x.elapsed + late) for _, x in some]
            found = self._filtered(cases, queries)
            for i, (row, elapsed, reach) in some:
                count, is_seen = evidence.last_seen(row, elapsed, before)
                last = evidence.snapshots[count - 1].smiles if count else None
                reference = ahead.reference(row, max(reach, last.placed.days[-1] if last else 0))
                projection = evidence.projection_after(count)
                means = grids[:, i] @ projection
                law = means + found.means[:, i - first], found.covariances[:, i - first]
                moved = None if stretched is None else stretched[:, i] @ projection - means
                moment = Moment(evidence.basis, reference, elapsed, *law, last, is_seen, 1.0, moved)
                if count and not is_seen:
                    age = row + elapsed - sum(evidence.snapshots[count - 1][:2])
                    moment = replace(moment, carried=Carried(self._own_smiles[count - 1], age))
                yield moment, count

    def _filtered(self, cases: _Cases, queries: Sequence[Query]) -> Filtered:
        static, moves = cases.model.explained(self.evidence)
        _require_prices(static + moves)
        explained, p = (cases.weights @ static, cases.weights @ moves), cases.parameters
        errors = left_over(self.evidence, explained, p)[..., None]
        return self.evidence.filter(queries).run(errors, *error.sizes_and_rates(p))

    def _cases(self, draws: Draws | None, settings: PricingSettings) -> _Cases:
        """Look up the draws, and price them as the calibration did unless the settings differ."""
        record, model = self.record, self.model
        if draws is None or not draws.is_posterior or record.sampled is None:
            p = {name: np.array([x]) for name, x in record.point.items()}
        else:
            p = {str(k): x.to_numpy()[:, draws.numbers].ravel() for k, x in record.sampled.items()}
        if (own := settings_of(record.setup, settings)) != model.settings:
            model = ModelPart(model.pricing, model.design, own)
        if settings.exact:
            design = {name: p[name] for name in model.design}
            return _Cases(p, ModelPart(model.pricing, design, own), np.eye(len(p["response"])))
        polynomial = Polynomial(self._coordinates.places(model.design))
        weights = polynomial.terms(self._coordinates.places(p)) @ polynomial.to_coefficients
        return _Cases(p, model, weights)

    @cached_property
    def _coordinates(self) -> Coordinates:
        return Coordinates(self.model.pricing)

    def _scenario(
        self, model: ModelPart, rows: IntArray, days: int, settings: PricingSettings, stretch: float
    ) -> tuple[Evidence, ModelPart]:
        """Give both again for other events to come, or for a stretched variance. The past stays."""
        if settings.events is None and stretch == 1:
            return self.evidence, model
        historical = replace(self.historical, stretch=stretch)
        historical = look_ahead(historical, rows, days, settings.events)[0]
        own = replace(model.settings, events=settings.events)
        moved = ModelPart(model.pricing, model.design, own, stretch=stretch)
        return replace(self.evidence, historical=historical, references={}), moved

    def _scale(self, count: int, is_seen: bool) -> float:
        return 1.0 if is_seen or count < 2 else float(self._scales[count])

    @cached_property
    def _own_smiles(self) -> list[Array]:
        """Each snapshot's own ``smiles[expiry, knot]``, at the point estimate."""
        snapshots = self.evidence.snapshots
        times = [When(x.row, x.elapsed, x.smiles.placed.days[-1]) for x in snapshots]
        moments = zip(snapshots, self._unscaled(times, None, None, 1.0, False), strict=True)
        return [x.smiles.offsets - x.smiles.pulls @ moment.means[0] for x, (moment, _) in moments]

    @cached_property
    def _scales(self) -> Array:
        """The scale of forecasts after each count of snapshots.

        Its log moves by the share of a date's quotes that fell outside the bands, less the share
        that should. So over many dates the two agree, as in Gibbs and Candes (2021).
        """
        snapshots, scales = self.evidence.snapshots[1:], [1.0, 1.0]
        times = [When(x.row, x.elapsed, x.smiles.placed.days[-1]) for x in snapshots]
        ends = scipy.special.stdtrit(FREEDOM, (1 + _BANDS) / 2)
        for seen, (moment, _) in zip(
            snapshots, self._unscaled(times, None, None, 1.0, True), strict=True
        ):
            centres, spreads = replace(moment, scale=scales[-1]).at_quotes(seen.smiles.placed)
            sizes = np.abs(seen.smiles.placed.observed - centres) / spreads
            excess = sum(
                np.mean(sizes > end) - (1 - x) for x, end in zip(_BANDS, ends, strict=True)
            )
            scales.append(scales[-1] * np.exp(_LEARNING * excess))
        return np.array(scales)


def _require_prices(logs: Array) -> Array:
    if not np.isfinite(logs).all():
        raise InputError(
            "The calibrated model has no prices on one of these dates. Check the new returns, or "
            "calibrate again with quotes of that date."
        )
    return logs
