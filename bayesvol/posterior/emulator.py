"""Simulates a few draws, and gives the others by a regression that measures its own error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesvol._messages import plural
from bayesvol._typing import Array, IntArray
from bayesvol.engine.threads import serial_algebra
from bayesvol.posterior import features, regression, simulation
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.regression import TOLERANCE, Attempt, Regression, whitened
from bayesvol.posterior.simulation import Reduce, Simulation, SimulationRequest

_MINOR = 0.3  # the weight of features whose main effect the pilot's paths have already
_HOPELESS = 4 * TOLERANCE  # an error that more draws will not mend


class Emulation(NamedTuple):
    """How many of the ``draws`` were ``simulated``, and the largest ``error`` over the sd.

    Where the error was too large for some ``exact_items``, those were simulated for every draw.
    ``simulated_draw`` is the row of one that was picked at random.
    """

    draws: int
    simulated: int
    error: float
    exact_items: int = 0
    simulated_draw: int = 0

    def describe(self) -> str:
        """Word it for a footnote."""
        if self.simulated == self.draws and self.error:
            return f"Interpolated in the variance, with an error of up to {self.error:.1%} of sd."
        if self.simulated == self.draws:
            return "Every draw was simulated, since the emulator could miss by a tenth of sd."
        but = f", but for {plural(self.exact_items, 'item')}" if self.exact_items else ""
        return (
            f"Emulated from {self.simulated:,} of {self.draws:,} draws{but}. On unseen draws the "
            f"error was up to {self.error:.1%} of sd. exact=True simulates them all."
        )


@dataclass(frozen=True)
class _Picked(Draws):
    """Some draws, which keep their identities and so their weights on the residuals."""

    identities: Sequence[tuple[int, int]] = ()

    def identity(self, row: int) -> tuple[int, int]:
        return self.identities[row]


def picked(draws: Draws, rows: IntArray) -> Draws:
    """Take the draws at these rows."""
    identities = [draws.identity(int(row)) for row in rows]
    return _Picked(draws.values[rows], rows, draws.is_posterior, draws.names, identities)


class Run(NamedTuple):
    """The arguments of a simulation on shared paths.

    ``narrowed`` gives a run of only the items in a mask, if fewer items can cost less.
    """

    posterior: Posterior
    request: SimulationRequest
    reduce: Reduce
    narrowed: Callable[[Array], "Run"] | None = None

    def simulate(self, rows: IntArray | None = None) -> Simulation:
        """Simulate the draws at these rows, or all."""
        request = self.request
        if rows is not None:
            starts = None if request.starts is None else request.starts[rows]
            request = replace(request, draws=picked(request.draws, rows), starts=starts)
        return simulation.simulate(self.posterior, request, self.reduce)

    @property
    def cost(self) -> int:
        """The days that a path of each origin takes."""
        assert self.request.rows is not None
        return self.request.days * len(self.request.rows)


def applies(draws: Draws, exact: bool) -> bool:
    """Tell whether the emulator is to be tried."""
    return not exact and draws.is_posterior and regression.is_worthwhile(len(draws))


def emulate(
    runs: Sequence[Run],
    exact: bool,
    figures: Callable[[list[Array]], Array] | None = None,
    logs: bool = True,
) -> tuple[list[Simulation], Emulation | None]:
    """Give what each run would, for draws that pair with those of the other runs.

    The error is measured on the ``figures[draw, figure]`` that the user will see, which are made
    from each run's ``values[draw, item]``. Without ``logs``, sums of items are kept.
    """
    draws = runs[0].request.draws
    if not applies(draws, exact):
        return [run.simulate() for run in runs], None
    with serial_algebra():
        return _Emulator(runs, figures, logs).run()


class _Emulator:
    """Keeps what has been simulated, so that to fall back costs little more than not to try."""

    def __init__(
        self, runs: Sequence[Run], figures: Callable[[list[Array]], Array] | None, logs: bool
    ) -> None:
        if (cache := runs[0].request.cache) is None:
            cache = simulation.SimulationCache()
        self._runs = [
            run._replace(request=simulation.checked(replace(run.request, cache=cache)))
            for run in runs
        ]
        self._figures, self._logs, self._size = figures, logs, len(runs[0].request.draws)
        self._features = self._described()
        self._done: list[tuple[IntArray, list[Simulation]]] = []

    def run(self) -> tuple[list[Simulation], Emulation]:
        def figures(values: Array) -> Array:
            return values if self._figures is None else self._figures(self._split(values))

        last = None
        for last in regression.attempts(self._features, self._simulate, figures, self._logs):
            if not last.fails.any() or self._is_stuck(last):
                break
        if last is None or (last.fails.any() and self._share(last.fails) == 1):
            return self._exactly(), Emulation(self._size, self._size, 0.0)
        if last.fails.any():
            rest = np.flatnonzero(~last.known)
            last.values[np.ix_(rest, last.fails)] = self._narrowed(last.fails).simulate(rest).values
        error = float(last.errors[~last.fails].max())
        simulated, exact_items = int(last.known.sum()), int(last.fails.sum())
        report = Emulation(self._size, simulated, error, exact_items, int(self._done[-1][0][0]))
        return self._joined(last.values), report

    def _described(self) -> Array:
        """Give ``features[draw, feature]``, with those that matter most in front."""
        posterior, request = self._runs[0][:2]
        first, *others = (features.pilot(*run[:2]) for run in self._runs)
        # Other runs are there for their difference from the first, such as a premium.
        gaps = [(one - first)[:, -1].round(10) for one in others]
        pilots = whitened(np.column_stack([first, *gaps]), 1e-3)
        found = [pilots, _MINOR * whitened(request.draws.values)]
        if request.starts is not None:
            found.append(_MINOR * whitened(np.log(request.starts[:, [0, -1], 0])))
        if request.method == "fhs":
            found.append(_of_pools(posterior, request.draws, request.seed))
        return np.hstack(found)

    def _simulate(self, rows: IntArray) -> Array:
        found = [run.simulate(rows) for run in self._runs]
        self._done.append((rows, found))
        return np.hstack([one.values for one in found])

    def _split(self, values: Array) -> list[Array]:
        widths = [one.values.shape[1] for one in self._done[0][1]]
        return np.split(values, np.cumsum(widths)[:-1], axis=1)

    def _narrowed(self, items: Array) -> Run:
        assert self._runs[0].narrowed is not None
        return self._runs[0].narrowed(items)

    def _share(self, items: Array) -> float:
        """Give the cost of simulating these items alone, over that of all."""
        if self._figures or self._runs[0].narrowed is None or items.all():
            return 1.0
        return self._narrowed(items).cost / self._runs[0].cost

    def _is_stuck(self, attempt: Attempt) -> bool:
        """Tell whether another round would cost more than it could save."""
        is_second_try = len(self._done) > 2  # each round simulates twice, to fit and to check
        hopeless = (attempt.errors > _HOPELESS) & is_second_try
        saved = self._share(attempt.fails) - (self._share(hopeless) if hopeless.any() else 0)
        return bool(saved * (~attempt.known).sum() <= attempt.known.sum())

    def _exactly(self) -> list[Simulation]:
        done = np.concatenate([rows for rows, _ in self._done])
        self._simulate(np.setdiff1d(np.arange(self._size), done))
        values = np.vstack([np.hstack([x.values for x in found]) for _, found in self._done])
        return self._joined(values[np.argsort(np.concatenate([rows for rows, _ in self._done]))])

    def _joined(self, values: Array) -> list[Simulation]:
        """Gather the runs. The last draws are a random sample of all the rest."""
        weights = np.array([len(rows) for rows, _ in self._done]) / self._size
        weights[-1] += 1 - weights.sum()
        by_run = zip(*(found for _, found in self._done), strict=True)
        return [
            replace(
                parts[0],
                values=own,
                blocks=np.average([x.blocks for x in parts], axis=0, weights=weights),
                capped=self._capped(np.vstack([x.capped for x in parts])),
            )
            for own, parts in zip(self._split(values), by_run, strict=True)
        ]

    def _capped(self, known: Array) -> Array:
        """Regress the capped shares too, as a few wild draws may hold most of them."""
        rows = np.concatenate([rows for rows, _ in self._done])
        shares = np.zeros((self._size, known.shape[1]))
        if len(rows) < self._size and known.any():
            others = np.delete(self._features, rows, axis=0)
            # Shifted, a draw's share escapes the floor at zero, which would raise the mean.
            fitted = Regression(self._features[rows], known - 1, logs=False)
            shares[:] = (fitted(others).mean(axis=0) + 1).clip(0, 1)
        shares[rows] = known
        return shares


def _of_pools(posterior: Posterior, draws: Draws, seed: int) -> Array:
    return whitened(features.pool_moments(posterior, draws, seed), 1e-4) / 2


def reaches(
    posterior: Posterior,
    draws: Draws,
    seed: int | None,
    compute: Callable[[Draws], Array],
    level: float,
) -> Array:
    """Tell where a smooth ``compute(draws)[draw]`` is at ``level`` or above.

    It is computed for every draw that the regression puts anywhere near that level. If it reads
    their pools, ``seed`` is that of the pools.
    """
    with serial_algebra():
        known = [whitened(draws.values)]
        if seed is not None:
            known.append(_of_pools(posterior, draws, seed))
        found = regression.attempts(np.hstack(known), lambda x: compute(picked(draws, x))[:, None])
        first = next(found, None)
    if first is None:
        return compute(draws) >= level
    values = first.values[:, 0]
    is_far = np.abs(values - level) > 4 * first.errors[0] * values.std()
    if len(near := np.flatnonzero(~is_far & ~first.known)):
        values[near] = compute(picked(draws, near))
    return values >= level
