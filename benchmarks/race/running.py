"""Who runs, and the processes that each one is measured in."""

import contextlib
import importlib.metadata
import os
import pickle
import pstats
import signal
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

from benchmarks.race.protocol import Course, Job, Record, Sizes
from benchmarks.race.worker import JOB, PROFILE, RECORD

CACHES = (
    "BAYESVOL_CACHE",
    "NUMBA_CACHE_DIR",
    "JAX_COMPILATION_CACHE_DIR",
    "XDG_CACHE_HOME",  # httpstan's
)
PATIENCE = 15.0  # seconds of fitting after which a process repeats no more than it must


@dataclass(frozen=True)
class Contestant:
    """A file in ``contestants``, and the distributions that it needs."""

    title: str
    module: str
    needs: tuple[str, ...]
    samples: bool = True
    is_slow: bool = False

    @property
    def is_ours(self) -> bool:
        return self.needs == ("bayesvol",)

    def versions(self) -> str:
        """Name what is installed, or raise ``PackageNotFoundError``."""
        return ", ".join(f"{name} {importlib.metadata.version(name)}" for name in self.needs)


CONTESTANTS = {
    "bayesvol": Contestant("bayesvol", "bayesvol_posterior", ("bayesvol",)),
    "numpyro": Contestant("NumPyro", "numpyro_nuts", ("numpyro", "jax")),
    "stan": Contestant("Stan", "stan_nuts", ("pystan", "httpstan"), is_slow=True),
    "pymc": Contestant("PyMC scan", "pymc_scan", ("pymc", "nutpie"), is_slow=True),
    "qmle": Contestant("bayesvol, GJR QMLE", "bayesvol_qmle", ("bayesvol",), samples=False),
    "arch": Contestant("`arch`, GJR QMLE", "arch_qmle", ("arch",), samples=False),
}


class UnfinishedError(Exception):
    """A contestant's process failed, or ran out of time."""


@dataclass
class Lane:
    """A contestant with its own caches, and its records: ``cold``, ``warm`` and ``long``."""

    contestant: Contestant
    folder: Path
    sizes: Sizes
    limit: float
    records: dict[str, Record] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    brief: Sizes | None = None  # the sizes of the long run, if it was cut down

    def race(self, course: Course, long: Course | None, long_budget: float) -> None:
        """Run each stage in turn, until one does not finish."""
        # No two fits share a seed, since httpstan keeps whole fits in its cache.
        once = Job(self.contestant.module, course, self.sizes, seed=100)
        most = 6 if self.contestant.samples else 31
        repeated = replace(once, seed=200, least=2, most=most, patience=PATIENCE)
        try:
            self.records["cold"] = self._run("cold", once)
            warm = self._run("warm", repeated)
            others = [] if self.contestant.is_slow else [replace(once, seed=x) for x in (101, 102)]
            wholes = [warm.whole, *(self._run("warm", job).whole for job in others)]
            self.records["warm"] = replace(warm, whole=statistics.median(wholes))
            if long is None:
                return
            job = replace(repeated, course=long, seed=300, least=1 + self.contestant.is_ours)
            expected = self.records["warm"].seconds[-1] * len(long.returns) / len(course.returns)
            if expected > long_budget and not self.contestant.is_ours:
                self.brief = Sizes(self.sizes.chains, tune=10, draws=10)
                job = replace(job, sizes=self.brief, most=1)
            # Some peers compile their data in, and a compiler's memory is not the sampler's.
            self._run("compiling for the long run", replace(job, least=0, most=0))
            self.records["long"] = self._run("long", job)
        except UnfinishedError as error:
            self.failures.append(str(error))

    def profile(self, stage: str, course: Course) -> pstats.Stats:
        """Profile a ``cold`` or ``warm`` process to its first result, or a ``repeated`` fit."""
        start = int(stage == "repeated")
        job = Job(self.contestant.module, course, self.sizes, 400, start + 1, start + 1)
        lane = replace(self, folder=self.folder / "empty") if stage == "cold" else self
        lane._run(f"profile, {stage}", replace(job, profile_from=start))
        return pstats.Stats(str(lane.folder / PROFILE))

    def _run(self, stage: str, job: Job) -> Record:
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / JOB).write_bytes(pickle.dumps(job))
        caches = {name: str(self.folder / name.lower()) for name in CACHES}
        caches["PYTENSOR_FLAGS"] = f"base_compiledir={self.folder / 'pytensor'}"
        log, started = self.folder / "log.txt", time.monotonic()
        with log.open("w") as output:
            process = subprocess.Popen(
                [sys.executable, "-m", "benchmarks.race.worker", str(self.folder), str(started)],
                cwd=Path(__file__).parents[2],
                env=os.environ | caches,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            status = process.wait(self.limit)
        except subprocess.TimeoutExpired:
            raise UnfinishedError(f"{stage}: stopped at the limit of {self.limit:g} s") from None
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # its compilers and chains too
            process.wait()
        if status:
            lines = log.read_text(errors="replace").strip().splitlines()
            print(*lines[-20:], sep="\n", file=sys.stderr)
            raise UnfinishedError(f"{stage}: exit status {status}. {''.join(lines[-1:])}")
        spent = time.monotonic() - started
        print(f"{self.contestant.title}, {stage}: {spent:.1f} s", file=sys.stderr, flush=True)
        return pickle.loads((self.folder / RECORD).read_bytes())
