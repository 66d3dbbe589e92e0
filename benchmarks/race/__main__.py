"""Race bayesvol against its peers: ``python -m benchmarks.race [CONTESTANT ...]``.

The samplers fit NGARCH with bayesvol's default priors to 5,000 S&P 500 returns, and then to a
longer simulated series. The QMLEs fit GJR to the same. Install the peers with
``pip install ".[race]"``.

Cold is a new process with empty compile caches, from its start to its first result; warm is the
median of the next three, or the next one for a slow peer. A repeated fit is the median of the later
fits in a warm process: warm-up included, compiling not. ESS is the smallest bulk ESS of the five
parameters, at its median over fits. Peak memory is that of a warm process and its children, at the
first result.

The peers are given the posterior's mode and curvature for nothing, and sample at their default
acceptance rate. bayesvol runs at its default settings, and its time includes its start and its
diagnostics.
"""

import argparse
import compileall
import os
import platform
import signal
import sys
import tempfile
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError
from pathlib import Path

import bayesvol as bv
from benchmarks.race import courses, report, scoring
from benchmarks.race.protocol import Course, Sizes
from benchmarks.race.running import CONTESTANTS, Lane, UnfinishedError


def options() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(
        "python -m benchmarks.race",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(CONTESTANTS)}; default all")
    for flag, default, least, meaning in (
        ("chains", 2, 1, "chains in a peer's fit"),
        ("tune", 300, 1, "draws of warm-up in each chain"),
        ("draws", 500, 8, "draws kept in each chain"),
        ("long-days", 50_000, 0, "days to simulate, or 0 for none"),
        ("long-budget", 60, 0, "seconds expected of a long fit above which a peer runs 20 draws"),
        ("limit", 180, 1, "seconds after which any one process is stopped"),
    ):

        def count(text: str, least: int = least) -> int:
            if int(text) < least:
                raise argparse.ArgumentTypeError(f"must be {least} or more")
            return int(text)

        parser.add_argument(f"--{flag}", type=count, default=default, help=f"{meaning} ({default})")
    parser.add_argument("--quick", action="store_true", help="leave out Stan and the PyMC scan")
    parser.add_argument("--no-profile", action="store_true", help="do not profile the misses")
    chosen = parser.parse_args()
    if set(chosen.names) - set(CONTESTANTS):
        parser.error(f"name some of: {', '.join(CONTESTANTS)}")
    return chosen


def entered(chosen: argparse.Namespace, folder: Path) -> Iterator[Lane]:
    """Give a lane to each contestant that is chosen and installed."""
    sizes = Sizes(chosen.chains, chosen.tune, chosen.draws)
    for name, contestant in CONTESTANTS.items():
        if name not in (chosen.names or CONTESTANTS) or (chosen.quick and contestant.is_slow):
            continue
        try:
            print(f"- {contestant.title}: {contestant.versions()}")
        except PackageNotFoundError as error:
            print(f'- {contestant.title}: SKIPPED, no {error.name}. Run: pip install ".[race]"')
        else:
            yield Lane(contestant, folder / name, sizes, chosen.limit)


def judge(ours: Lane, peers: list[Lane], real: Course, long: Course | None, profile: bool) -> bool:
    """Print the agreements, the targets and the profiles of misses. Say whether all were met."""
    checks = [ratio for peer in peers for ratio in scoring.agreement(ours, peer)]
    growth = len((long or real).returns) / len(real.returns)
    rivals = [scoring.score(peer) for peer in peers]
    targets = list(scoring.targets(scoring.score(ours), rivals, ours.contestant.samples, growth))
    ratios = [*checks, *(ratio for ratio, _ in targets)]
    print("", *ratios, sep="\n", flush=True)
    for stage in dict.fromkeys(stage for ratio, stage in targets if profile and not ratio.met):
        try:
            run = ("repeated", long or real) if stage == "long" else (stage, real)
            found = report.profile(ours.profile(*run))
        except UnfinishedError as error:
            found = f"    {error}"
        print(f"\n{ours.contestant.title}, {stage}: cumulative times, which cProfile inflates")
        print(found, flush=True)
    return all(ratio.met for ratio in ratios)


def main() -> int:
    """Run the race. Fail if a target is missed, an answer differs or a contestant drops out."""
    chosen = options()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no contestant outlives us
    print(
        f"Python {platform.python_version()}, {len(os.sched_getaffinity(0))} cores; "
        f"the peers run {chosen.chains} chains of {chosen.tune:,} + {chosen.draws:,} draws\n"
    )
    compileall.compile_dir(Path(bv.__file__).parent, quiet=1)  # as installing does for the peers
    real = courses.real()
    long = courses.simulated(real, chosen.long_days) if chosen.long_days else None
    with tempfile.TemporaryDirectory(prefix="bayesvol-race-") as folder:
        lanes = list(entered(chosen, Path(folder)))
        for lane in lanes:
            lane.race(real, long, chosen.long_budget)
        print(f"\n{report.table([scoring.score(lane) for lane in lanes], chosen.long_days)}\n")
        for lane in lanes:
            print(f"- {lane.contestant.title}: {'; '.join(report.notes(lane))}")
        passed = not any(lane.failures for lane in lanes)
        for ours in (lane for lane in lanes if lane.contestant.is_ours):
            alike = (x for x in lanes if x.contestant.samples == ours.contestant.samples)
            peers = [lane for lane in alike if lane is not ours]
            passed &= judge(ours, peers, real, long, not chosen.no_profile)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
