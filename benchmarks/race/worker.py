"""One contestant's process: ``python -m benchmarks.race.worker FOLDER STARTED``."""

import cProfile
import importlib
import os
import pickle
import re
import sys
import time
from pathlib import Path

from benchmarks.race.protocol import Job, Record

JOB, RECORD, PROFILE = "job.pickle", "record.pickle", "profile.pstats"


def peak_megabytes() -> float:
    """Sum the peak resident memory of this process and of the living ones that it started.

    The driver gives each contestant a process group. Pages shared by forking count in each process.
    """
    total = 0
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            if os.getpgid(int(folder.name)) == os.getpid():
                total += sum(
                    map(int, re.findall(r"VmHWM:\s*(\d+)", (folder / "status").read_text()))
                )
        except OSError:  # it has just ended
            continue
    return total * 1024 / 1e6


def work(job: Job, started: float, profile: cProfile.Profile) -> Record:
    """Import, prepare and fit. ``started`` is the monotonic clock before this process began."""
    if job.profile_from == 0:
        profile.enable()
    contestant = importlib.import_module(f"benchmarks.race.contestants.{job.module}")
    imported = time.monotonic()
    fit = contestant.prepare(job.course, job.sizes)
    prepared = time.monotonic()
    seconds, outcomes, whole, megabytes = [], [], 0.0, 0.0
    for index in range(job.most):
        if index >= job.least and sum(seconds) + seconds[-1] > job.patience:
            break
        if index and index == job.profile_from:
            profile.enable()
        before = time.monotonic()
        outcomes.append(fit(job.seed + index))
        seconds.append(time.monotonic() - before)
        if not index:
            whole, megabytes = time.monotonic() - started, peak_megabytes()
    profile.disable()
    outcomes = [x() if callable(x) else x for x in outcomes]
    return Record(imported - started, prepared - imported, whole, megabytes, seconds, outcomes)


def main(folder: Path, started: float) -> None:
    """Do the folder's job, and leave the record beside it."""
    job, profile = pickle.loads((folder / JOB).read_bytes()), cProfile.Profile()
    (folder / RECORD).write_bytes(pickle.dumps(work(job, started, profile)))
    if job.profile_from is not None:
        profile.dump_stats(folder / PROFILE)


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]))
