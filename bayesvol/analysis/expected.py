"""Expected volatility under one measure, from the close of each of some rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesvol._messages import check_choice, check_count
from bayesvol._typing import Array, IntArray
from bayesvol.engine.dynamics import Measure
from bayesvol.engine.threads import batches
from bayesvol.posterior import emulator, methods, simulation
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.emulator import Emulation, Run
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.regression import TOLERANCE
from bayesvol.posterior.simulation import (
    Batch,
    Reduced,
    Simulation,
    SimulationCache,
    SimulationRequest,
)

DEFINITIONS = {
    "horizon": "volatility on {period} {days}",
    "vix": "root of the mean variance over {days} {period}s",
}
_PATHS_PER_DRAW = 8_192
_PATHS_FOR_A_POINT = 131_072
_DRAWS_FOR_A_HISTORY = 200
# Where each date needs paths of its own, these totals bound the default work.
_STARTS_FOR_A_HISTORY = 100_000
_PATHS_FOR_A_HISTORY = 25_000_000
_FEWEST_DRAWS = 40
# Chebyshev's points, at which an emulated history is simulated between its extreme variances.
_NODES = -np.cos(np.linspace(0, np.pi, 5))
_BETWEEN = -np.cos(np.pi / 4 * (np.arange(4)[:, None] + [0.25, 0.5, 0.75]).ravel())  # to check at
_TO_POWERS = np.linalg.inv(np.vander(_NODES))
_DATES_FOR_NODES = 30
_DRAWS_PER_BATCH = 4


class Expected(NamedTuple):
    """What the ``draws`` expect under each measure, and what the point estimate does."""

    draws: Draws
    main: list[Simulation]
    point: list[Array]
    emulation: Emulation | None


def has_smooth_history(posterior: Posterior) -> bool:
    """Tell whether a few starting variances can stand for all dates, or each needs its paths."""
    return posterior.dynamics.state_is_variance and not posterior.dynamics.terms


class Horizon:
    """What is expected, and how it is simulated. All measures meet the same random numbers."""

    def __init__(
        self,
        posterior: Posterior,
        rows: IntArray,
        days: int,
        definition: str,
        settings: PricingSettings,
    ) -> None:
        self.rows, self.days = rows, check_count("days", days)
        self.definition = check_choice("definition", definition, DEFINITIONS)
        self.description = DEFINITIONS[definition].format(days=days, period=posterior.period)
        self.method = methods.shock_method(posterior, settings.method)
        self.limits = simulation.variance_limits(posterior, rows)
        self.settings = settings
        self.is_smooth = has_smooth_history(posterior)
        self._starts = 1 if self.is_smooth else len(rows)

    def draw_count(self, posterior: Posterior) -> int | None:
        """Give the user's count of draws, or else one that bounds the work."""
        draws = self.settings.draws
        if draws is None and len(self.rows) > 1:
            draws = max(_STARTS_FOR_A_HISTORY // self._starts, _FEWEST_DRAWS)
            draws = min(draws, _DRAWS_FOR_A_HISTORY)
        return methods.default_draws(posterior, draws)

    def evaluate(self, cases: Sequence[tuple[Posterior, Measure]]) -> Expected:
        """Expect under one measure, or under two whose difference is wanted too."""
        count, cache = self.draw_count(cases[0][0]), SimulationCache()
        runs = [self._run(x, x.draws.thin(count), measure, cache) for x, measure in cases]
        chosen, exact = runs[0].request.draws, self.settings.exact
        if not chosen.is_posterior:
            main = [run.simulate() for run in runs]
            return Expected(chosen, main, [one.values for one in main], None)
        points = [self._run(x, x.point, measure, cache) for x, measure in cases]
        is_long = self.is_smooth and len(self.rows) > _DATES_FOR_NODES
        if is_long and emulator.applies(chosen, exact) and (found := _by_nodes(runs, points)):
            return found
        main, emulation = emulator.emulate(runs, exact, _figures)
        return Expected(chosen, main, [run.simulate().values for run in points], emulation)

    def expect(
        self,
        posterior: Posterior,
        draws: Draws,
        measure: Measure,
        cache: SimulationCache | None = None,
    ) -> Simulation:
        """Give the annualised volatility of each draw and row."""
        return self._run(posterior, draws, measure, cache).simulate()

    def _run(
        self,
        posterior: Posterior,
        draws: Draws,
        measure: Measure,
        cache: SimulationCache | None = None,
    ) -> Run:
        paths = _PATHS_PER_DRAW if draws.is_posterior or self._starts > 1 else _PATHS_FOR_A_POINT
        if self._starts > 1:
            paths = min(paths, _PATHS_FOR_A_HISTORY // (self._starts * len(draws)) + 1)
        sees_the_rate = measure in posterior.spec.measures_that_see_the_rate
        request = SimulationRequest(
            draws=draws,
            rows=self.rows,
            rates=None if sees_the_rate else np.zeros(len(self.rows)),
            days=self.days,
            recorded_days=[np.array([self.days])] * len(self.rows),
            paths=paths if self.settings.paths is None else self.settings.paths,
            tracks=["variance" if self.definition == "horizon" else "total_variance"],
            measure=measure,
            method=self.method,
            seed=self.settings.seed,
            sobol=self.settings.sobol,
            limits=self.limits,
            interpolate=self.is_smooth,
            short_blocks=self._starts > 1,
            cache=cache,
        )
        if not self.is_smooth:  # a row's future is built once a batch, so take large ones
            request = replace(request, batch_size=_FEWEST_DRAWS)

        def reduce(batch: Batch) -> Reduced:
            tracked = batch.tracks[0].reshape(batch.tracks.shape[1], 1, -1, batch.lanes)
            if self.definition == "horizon":
                roots = np.sqrt(tracked, out=tracked)
                return Reduced.mean_of(roots.mean(axis=3) * posterior.annualised(1.0))
            # The root is taken after the mean. Linearised there, the blocks still average to it.
            blocks = tracked.mean(axis=3) / self.days
            mean = blocks.mean(axis=2, keepdims=True)
            return Reduced.mean_of(posterior.annualised(mean) * (1 + blocks / mean) / 2)

        return Run(posterior, request, reduce)


def _figures(found: list[Array]) -> Array:
    """Give the volatility under one measure, or the premium over another."""
    return found[0] if len(found) == 1 else found[0] - found[1]


class _Nodes:
    """A few starts for each draw stand for a history: log volatility is smooth in their logs."""

    def __init__(self, whole: Run) -> None:
        assert whole.request.rows is not None
        states = whole.posterior.states(whole.request.draws.values, whole.request.rows)[..., 0]
        with np.errstate(all="ignore"):
            logs = np.log(states, out=states)
            low, high = logs.min(axis=1, keepdims=True), logs.max(axis=1, keepdims=True)
            logs -= (high + low) / 2
            logs *= 2 / (high - low)
            self._starts = np.exp((high + low + (high - low) * _NODES) / 2)[..., None]
        self._places, self._usual = logs, logs.mean(axis=0)  # [draw, date] and [date], in -1 to 1

    @classmethod
    def of(cls, runs: Sequence[Run]) -> list["_Nodes"]:
        """Give those of each run. Measures with the same parameters filter only once."""
        first = cls(runs[0])
        return [first if run.posterior is runs[0].posterior else cls(run) for run in runs]

    def serve(self, whole: Run) -> bool:
        """Tell whether the dates differ in their variance, and in nothing else."""
        return bool(np.isfinite(self._usual).all() and np.ptp(_rates(whole)) == 0)

    def run(self, whole: Run, every: int = 1, paths: int | None = None) -> Run:
        """Start the paths of a whole history at each node, or at ``every`` other."""
        starts = self._starts[:, ::every]
        few = _on(whole, np.arange(starts.shape[1])).request  # any dates will do
        few = replace(few, starts=starts, paths=paths or few.paths, batch_size=_DRAWS_PER_BATCH)
        return whole._replace(request=few)

    def dates_between(self, draw: int) -> IntArray:
        """Find the dates on which a draw's variance lies far from its nodes."""
        return np.unique(np.abs(self._places[draw] - _BETWEEN[:, None]).argmin(axis=1))

    def at_length(self, whole: Run, paths: int) -> Simulation:
        """Simulate one draw on these few paths, corrected by all its paths at every other node."""
        short = self.run(whole, paths=paths).simulate()
        gains = self.run(whole, every=2).simulate().values[0] / short.values[0, ::2]
        curve = np.polyfit(_NODES[::2], gains, len(gains) - 1)
        return replace(short, values=short.values * np.polyval(curve, _NODES))

    def history(self, found: Simulation) -> Simulation:
        """Carry the results at the nodes to every date."""
        powers, values = np.log(found.values) @ _TO_POWERS.T, np.empty_like(self._places)
        for part in batches(len(values), _DRAWS_PER_BATCH):  # which stay in the processor's cache
            np.exp(_polynomials(powers[part], self._places[part]), out=values[part])
        noise = _TO_POWERS @ (found.blocks / found.blocks.mean(axis=1, keepdims=True))
        blocks = values.mean(axis=0)[:, None] * (np.vander(self._usual, len(_NODES)) @ noise)
        # The cap is met ever more often as the start rises, so its root is nearer a line.
        capped = np.interp(self._usual, _NODES, found.capped.mean(axis=0) ** 0.5)[None] ** 2
        return replace(found, values=values, blocks=blocks, capped=capped)


def _rates(run: Run) -> Array:
    request = run.request
    assert request.rows is not None
    return run.posterior.rates(request.rows) if request.rates is None else request.rates


def _on(whole: Run, dates: IntArray) -> Run:
    """Keep only some dates of a history."""
    assert whole.request.rows is not None
    rows, rates = whole.request.rows[dates], _rates(whole)[dates]
    return whole._replace(request=replace(whole.request, rows=rows, rates=rates))


def _polynomials(powers: Array, places: Array) -> Array:
    """Evaluate each draw's polynomial at its own ``places[draw, date]``, by Horner's rule."""
    values = places * powers[:, :1]
    for power in powers.T[1:-1]:
        values += power[:, None]
        values *= places
    values += powers[:, -1:]
    return values


def _by_nodes(runs: Sequence[Run], points: Sequence[Run]) -> Expected | None:
    """Emulate a long history at its nodes, unless one draw's own paths between them disagree."""
    nodes, of_point = _Nodes.of(runs), _Nodes.of(points)
    if not all(map(_Nodes.serve, (*nodes, *of_point), (*runs, *points))):
        return None
    found, emulation = emulator.emulate(list(map(_Nodes.run, nodes, runs)), False, _figures)
    assert emulation is not None
    main = [one.history(own) for one, own in zip(nodes, found, strict=True)]
    checked = emulation.simulated_draw
    dates = nodes[0].dates_between(checked)
    figures = _figures([one.values[:, dates] for one in main])
    truth = _figures([_on(run, dates).simulate(np.array([checked])).values for run in runs])[0]
    gap = np.abs(figures[checked] - truth) / (figures.std(axis=0) + 1e-12)
    if not (error := float(np.hypot(emulation.error, gap.max()))) <= TOLERANCE:
        return None
    pairs = zip(of_point, points, strict=True)
    point = [one.history(one.at_length(run, found[0].paths)).values for one, run in pairs]
    return Expected(runs[0].request.draws, main, point, emulation._replace(error=error))
