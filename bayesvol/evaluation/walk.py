"""Walking forward through forecast origins: an estimate is made, reweighted or kept at each."""

import builtins
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.special

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.estimation import diagnostics, importance, sampling
from bayesvol.estimation.log_posterior import LogPosterior
from bayesvol.estimation.settings import Settings
from bayesvol.estimation.tracking import Peak, Tracker
from bayesvol.evaluation.feeds import Feed, Stretch
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.spec.sample import Sample, retrain

_MACHINE_FAULTS = (MemoryError, OSError)
SAMPLING = {"draws": 500, "tune": 300, "chains": 2}


@dataclass(frozen=True)
class Scheme:
    """``window`` is None if it expands, and ``sampling`` for a QMLE."""

    window: int | None
    sampling: Mapping[str, int] | None
    reweight: bool
    seed: int

    def first(self, origin: int) -> int:
        return 0 if self.window is None else max(origin + 1 - self.window, 0)

    def seed_at(self, origin: int) -> int:
        return int(np.random.SeedSequence([self.seed, origin]).generate_state(1)[0])


def sampler_settings(sizes: Mapping[str, int], seed: int) -> Settings:
    """Give the settings by which a window is sampled, which checks the ``sizes``."""
    return Settings(**sizes, target_accept=None, seed=seed, sampler="auto", backend="fast")


@dataclass(frozen=True)
class Block:
    """Origins that one worker takes in turn. At those that are ``due`` the estimate is renewed."""

    origins: tuple[int, ...]
    due: set[int]
    ahead: int  # the rows after an origin that its outcomes are filtered over
    reach: int  # the last of all those rows


def blocks(origins: Sequence[int], refit: int, span: int, ahead: int, last: int) -> list[Block]:
    """Cut origins into blocks of about ``span`` rows, whatever the number of workers."""
    due, groups = [origins[0]], [[origins[0]]]
    for origin in origins[1:]:
        if origin - due[-1] >= refit:
            due.append(origin)
            if origin - groups[-1][0] >= span:
                groups.append([])
        groups[-1].append(origin)
    return [Block(tuple(x), set(due) & set(x), ahead, min(x[-1] + ahead, last)) for x in groups]


class WindowFit:
    """One estimate's draws, filtered from the row ``first`` on through later origins."""

    def __init__(self, posterior: Posterior, first: int, origins: Sequence[int]) -> None:
        self.posterior, self.first, self.origin = posterior, first, origins[0]
        self.last = first + len(posterior.index) - 1
        self._rows = np.arange(self.origin, min(origins[-1], self.last) + 1) - first
        self.states = posterior.states(posterior.draws.values, self._rows)

    def _densities(self, rows: Array, states: Array) -> dict[str, Array]:
        """Give each ``log density[draw, row]`` of the day after these rows of the posterior."""
        values, layout = self.posterior.draws.values, self.posterior.dynamics.layout
        seen = self.posterior.require_data("A score").data.series[:, rows + 1]
        day = self.posterior.days(values, rows) | dict(zip(layout.observables, seen, strict=False))
        p = layout.name_values(values.T[..., None])
        with np.errstate(all="ignore"):
            parts = self.posterior.dynamics.log_density_parts(
                p, tuple(states.transpose(2, 0, 1)), day
            )
        return {name: np.where(np.isnan(x), -np.inf, x) for name, x in parts.items()}

    @cached_property
    def coming(self) -> dict[str, Array]:
        """Those of the days after the first origin."""
        rows = self._rows[self._rows < self.last - self.first]
        return self._densities(rows, self.states[:, : len(rows)])

    @cached_property
    def _gained(self) -> Array:
        return sum(self.coming.values(), np.zeros(1)).cumsum(axis=1)

    @cached_property
    def _lost(self) -> Array:
        rows = np.arange(len(self._rows)) - 1
        parts = self._densities(rows, self.posterior.states(self.posterior.draws.values, rows))
        return sum(parts.values(), np.zeros(1)).cumsum(axis=1)

    def weights(self, first: int, origin: int) -> importance.Weights:
        """Weigh the draws for a later window: its new days count, and those it has left do not."""
        lost = self._lost[:, first - self.first - 1] if first > self.first else 0.0
        return importance.Weights.of(self._gained[:, origin - self.origin - 1] - lost)


@dataclass(frozen=True)
class Status:
    """How an origin's estimate came about. These are columns of the table of windows."""

    origin: int
    action: str = "failed"  # or estimated, reweighted or kept
    rows: int = 0
    pareto_k: float = np.nan
    converged: bool = False
    on_bound: bool = False
    notice: str = ""
    reason: str = ""

    def row(self, notices: Sequence[str]) -> dict[str, object]:
        """Give those columns, with the notices of later work at this origin."""
        return vars(self) | {"notice": " ".join(dict.fromkeys([self.notice, *notices])).strip()}


@dataclass(frozen=True)
class WeightedDraws:
    """What is believed at one origin: a window's draws, with their ``shares``."""

    status: Status
    fit: WindowFit
    shares: Array
    seed: int

    @property
    def origin(self) -> int:
        return self.status.origin

    @property
    def row(self) -> int:
        """The origin's row in the fit's posterior."""
        return self.origin - self.fit.first

    @property
    def state(self) -> Array:
        return self.fit.states[:, self.origin - self.fit.origin]

    def scores(self, parts: Sequence[str]) -> float:
        """Give the log predictive density of these parts of the next day, or NaN without them."""
        if self.origin >= self.fit.last or not set(parts) <= set(self.fit.coming):
            return np.nan
        logs = np.sum([self.fit.coming[x][:, self.origin - self.fit.origin] for x in parts], axis=0)
        return float(logs[0] if len(logs) == 1 else scipy.special.logsumexp(logs, b=self.shares))

    def posterior(self, draws: int) -> Posterior:
        """Give the posterior with so many equally weighted draws, if it was sampled."""
        posterior = self.fit.posterior
        if posterior.sampled is None:
            return posterior
        picked = importance.resampled(self.shares, draws, np.random.default_rng(self.seed))
        some = Draws(posterior.draws.values[picked], np.arange(draws), True, posterior.point.names)
        return replace(posterior, sampled=some)


def failure(origin: int, error: Exception) -> Status:
    """Record an origin without an estimate or a forecast."""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    if fault := _machine_fault_behind(error):
        kind = f"{fault.__name__}: "
    reason = str(error).strip().partition("\n")[0]
    reason = re.sub(r", or [^,.]* with sample=\(first, last\)", "", reason)
    return Status(origin, reason=kind + reason)


def is_machine_fault(reason: str) -> bool:
    """Tell from a failure's reason, as a checkpoint has it, that its window was not the cause."""
    kind = getattr(builtins, reason.partition(":")[0], None)
    return isinstance(kind, type) and issubclass(kind, _MACHINE_FAULTS)


def _machine_fault_behind(error: BaseException | None) -> type | None:
    """Give the built-in kind of an error or of its cause, if that is a fault of the machine."""
    if isinstance(error, _MACHINE_FAULTS):
        return next(x for x in type(error).__mro__ if vars(builtins).get(x.__name__) is x)
    return None if error is None else _machine_fault_behind(error.__cause__)


class WalkForward:
    """Goes through one block. It starts cold, so no block depends on another.

    The ``data`` are a feed, or all that there is to read. Origins without an estimate are passed
    over, and listed in ``failures``.
    """

    def __init__(self, data: Feed | Stretch, scheme: Scheme, block: Block) -> None:
        self._data, self._scheme, self._block, self._tracker = data, scheme, block, Tracker()
        self._stretch = data if isinstance(data, Stretch) else None
        self._reweights = scheme.sampling is not None and scheme.reweight
        self.failures: list[Status] = []

    def __iter__(self) -> Iterator[WeightedDraws]:
        draws = None
        for place, origin in enumerate(self._block.origins):
            try:
                draws = self._carried(draws, origin) or self._estimated(place, origin)
            except Exception as error:  # one window must not end the run
                draws = None
                self.failures.append(failure(origin, error))
            else:
                yield draws

    def _carried(self, last: WeightedDraws | None, origin: int) -> WeightedDraws | None:
        """Carry the last draws on to this origin, if they will do."""
        if last is None or origin > last.fit.last:
            return None
        seed, status = self._scheme.seed_at(origin), replace(last.status, origin=origin, notice="")
        if origin not in self._block.due:
            return WeightedDraws(replace(status, action="kept"), last.fit, last.shares, seed)
        first = max(self._scheme.first(origin), last.fit.first)
        if not self._reweights or not (weights := last.fit.weights(first, origin)).is_reliable:
            return None
        status = replace(status, action="reweighted", rows=origin + 1 - first, pareto_k=weights.k)
        return WeightedDraws(status, last.fit, weights.shares, seed)

    def _estimated(self, place: int, origin: int) -> WeightedDraws:
        block, scheme, stretch, notices = self._block, self._scheme, self._stretch, list[str]()
        if stretch is None or origin > stretch.last:
            assert isinstance(self._data, Feed)
            stretch = self._stretch = self._data.stretch(scheme.first(origin), origin, block.reach)
            notices += stretch.notices
        seed, served = scheme.seed_at(origin), self._served(place)
        first = max(scheme.first(origin), stretch.first)
        window = retrain(stretch.sample, stretch.between(first, origin))
        peak = self._tracker.follow(window)
        point = Draws(peak.values[None], np.arange(1), False, window.dynamics.layout.values)
        sampled = None if scheme.sampling is None else self._sampled(window, peak, seed, notices)
        longer = stretch.between(first, min(served[-1] + block.ahead, stretch.last))
        posterior = Posterior(window.spec, window.constants, point, window, sampled).over(longer)
        rows, notice = origin + 1 - first, " ".join(notices)
        status = Status(origin, "estimated", rows, np.nan, peak.converged, peak.on_bound, notice)
        shares = np.full(len(posterior.draws), 1 / len(posterior.draws))
        return WeightedDraws(status, WindowFit(posterior, first, served), shares, seed)

    def _served(self, place: int) -> Sequence[int]:
        """List the origins that an estimate made at this place may have to serve."""
        origins, stop = self._block.origins, place + 1
        while stop < len(origins) and (self._reweights or origins[stop] not in self._block.due):
            stop += 1
        return origins[place:stop]

    def _sampled(self, window: Sample, peak: Peak, seed: int, notices: list[str]) -> Draws:
        layout = window.dynamics.layout
        start = dict(zip(layout.parameters, peak.values, strict=False))
        settings = sampler_settings(self._scheme.sampling or {}, seed)
        _, sampled, statistics = sampling.sample(LogPosterior(window, start), settings, False)
        notices += diagnostics.warnings(diagnostics.diagnose(sampled), statistics)
        named = {str(name): x.to_numpy() for name, x in sampled.items()}
        return Draws.of(layout, {**window.constants, **window.spec.fixed, **named})
