"""Run the benchmarks that are named, or all: ``python -m benchmarks [gradient qmle ...]``.

``released`` names all those that run beside the release, which needs git, and ``fits`` names those
of them that sample a model.
"""

import functools
import os
import platform
import sys
import tempfile
import traceback
import warnings

import pymc

import bayesvol as bv
from bayesvol.engine.threads import thread_count
from benchmarks import backtests, estimation, market, pricing, reading, realized, terms
from benchmarks.released import rows

FITS = {name: functools.partial(rows.sampling, name) for name in rows.MODELS}
RELEASED = {
    "cold": rows.cold,
    "prices": functools.partial(rows.prices, "normal"),
    "history-t": functools.partial(rows.prices, "t", ["The premium's history"]),
    "command": rows.command,
    "one-day": rows.one_day,
} | FITS
GROUPS = {"released": RELEASED, "fits": FITS}
# Sampling comes first, so that it meets an empty cache and can report its compiling.
BENCHMARKS = {
    "sampling": estimation.sampling,
    "gradient": estimation.gradient,
    "long-run": terms.long_run,
    "events": terms.events,
    "garv-gradient": realized.garv,
    "qmle": estimation.qmle,
    "simulation": pricing.simulation,
    "fourier": market.fourier,
    "calibration": market.calibration,
    "panel": market.persistent_panel,
    "quotes": market.quotes,
    "backtest": backtests.against_arch,
    "updating": backtests.against_refitting,
    "workers": backtests.two_workers,
    "windows": backtests.memory,
    "reading": reading.reading,
    "memory": pricing.memory,
} | RELEASED


def main(names: list[str]) -> int:
    """Print each ratio, and fail if any misses its target."""
    names = [one for name in names for one in GROUPS.get(name, [name])]
    if set(names) - set(BENCHMARKS):
        sys.exit(f"Name some of: {', '.join([*BENCHMARKS, *GROUPS])}")
    warnings.simplefilter("ignore", bv.BayesvolWarning)
    print(f"Python {platform.python_version()}, PyMC {pymc.__version__}, {thread_count()} cores")
    missed = False
    with tempfile.TemporaryDirectory() as os.environ["BAYESVOL_CACHE"]:
        for name in names or BENCHMARKS:
            try:
                for ratio in BENCHMARKS[name]():
                    print(ratio, flush=True)
                    missed |= not ratio.met
            except Exception:  # the others are still worth their time
                print(f"{name}: DID NOT FINISH\n{traceback.format_exc()}", flush=True)
                missed = True
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
