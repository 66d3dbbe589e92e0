"""Backtests: against arch, against sampling every day, on two workers, and in memory."""

import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import arch
import numpy as np
import pandas as pd

import bayesvol as bv
from benchmarks.common import Ratio, best_seconds, returns, timed

_WINDOW = 2500
_MEASURE = r"""
import pathlib, re, sys, warnings
import bayesvol as bv
from benchmarks.common import returns
warnings.simplefilter("ignore")
y = returns()[: 500 + int(sys.argv[1])]
bv.backtest(dict.fromkeys("abcd", bv.GJR()), y, window=500, workers=1, progressbar=False)
print(int(re.search(r"VmHWM:\s*(\d+)", pathlib.Path("/proc/self/status").read_text())[1]) / 1000)
"""


def _ours(y: pd.Series, workers: int = 1, models: Any = None, **design: Any) -> Any:
    quiet = {"window": _WINDOW, "workers": workers, "progressbar": False}
    return bv.backtest(models or bv.GJR(), y, **quiet, **design)


def _loop_over_arch(y: pd.Series) -> np.ndarray:
    forecasts, start, values = [], None, y.to_numpy()
    for stop in range(_WINDOW, len(y)):
        model = arch.arch_model(values[stop - _WINDOW : stop], o=1)
        # Off its bound, or arch would throw the start away.
        fit = model.fit(disp="off", starting_values=start, show_warning=False)
        start = np.maximum(fit.params.to_numpy(), [-np.inf, 1e-8, 1e-8, 1e-8, 1e-8])
        forecasts.append(fit.forecast(horizon=22).variance.to_numpy()[-1, 0])
    return np.array(forecasts)


def against_arch() -> Iterator[Ratio]:
    """Refit GJR on each of 500 days, and forecast 22 days, on one core."""
    y = returns()[: _WINDOW + 500]
    gap = np.abs(_ours(y).forecasts.query("horizon == 1")["forecast"] / _loop_over_arch(y) - 1)
    ours, theirs = best_seconds(lambda: _ours(y), lambda: _loop_over_arch(y), rounds=2)
    detail = f"{2 * theirs:.1f} ms a window against {2 * ours:.2f}; median gap {gap.median():.1e}"
    yield Ratio("Daily GJR backtest: a warm loop over arch / ours", theirs / ours, detail, least=5)


def against_refitting() -> Iterator[Ratio]:
    """Keep a GJR posterior current on each of 250 days, by reweighting and by NUTS."""
    y, design = returns()[: _WINDOW + 250], {"method": "posterior"}
    _ours(y[: _WINDOW + 2], **design)
    runs = [timed(lambda seed=seed: _ours(y, seed=seed, **design)) for seed in range(8)]
    fresh, slow = timed(lambda: _ours(y, reweight=False, **design))
    quick = np.mean([seconds for _, seconds in runs])
    sampled = np.mean([(x.windows["action"] == "estimated").sum() for x, _ in runs])
    detail = f"{4 * slow:.0f} ms a day against {4 * quick:.1f}, which sampled {sampled:.1f} times"
    yield Ratio("Daily posterior: time refitted / reweighted", slow / quick, detail, least=20)
    scores, exact = [x.forecasts["log_score"].sum() for x, _ in runs], fresh.forecasts["log_score"]
    # One run's noise bounds that of the daily refits, whose errors are independent.
    error = np.std(scores, ddof=1) * np.sqrt(1 + 1 / len(scores))
    detail = f"{np.mean(scores):.3f} against {exact.sum():.3f}, with an error of {error:.3f}"
    gap = abs(np.mean(scores) - exact.sum()) / error
    yield Ratio("Their summed log scores: gap / Monte Carlo error", gap, detail, most=2)


def two_workers() -> Iterator[Ratio]:
    """Run four models on four assets, with 2,500 daily refits, the workers' own start included."""
    y = returns()
    models = {
        f"{x.__name__} {law}": x(errors=law) for x in (bv.GARCH, bv.GJR) for law in ("normal", "t")
    }
    assets = dict.fromkeys("abcd", y)
    _ours(y[: _WINDOW + 2], models=models)
    one, two = (timed(lambda n=n: _ours(assets, n, models))[1] for n in (1, 2))
    detail = f"{one:.0f} s against {two:.0f} s, for 40,000 windows"
    yield Ratio("Backtest: time on one worker / on two", one / two, detail, least=1.6)


def memory() -> Iterator[Ratio]:
    """Compare the peaks of two processes. Needs Linux."""
    commands = ([sys.executable, "-c", _MEASURE, str(days)] for days in (450, 450, 4500))
    _, few, many = (float(subprocess.check_output(x, text=True)) for x in commands)
    detail = f"{many:.0f} MB against {few:.0f} MB, with the table of results"
    yield Ratio("Peak memory of a backtest: 18,000 windows / 1,800", many / few, detail, most=1.2)
