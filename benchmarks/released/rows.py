"""The ratios to the release, on 5,000 days. The two versions compile at once, and run in turn."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import arch.data.default
import arch.data.sp500
import arviz
import numpy as np
import pandas as pd
import scipy.signal

import bayesvol as bv
from benchmarks.common import Ratio, realized, returns
from benchmarks.market import skewed_chain
from benchmarks.released.versions import Call, Version, both
from benchmarks.released.worker import VERBS

# A name, its family and options, and the least ratio of effective draws a second.
MODELS = {
    "garch": ("GARCH", {}, 10),
    "gjr-t": ("GJR", {"errors": "t"}, 10),
    "heston-nandi": ("HestonNandi", {}, 10),
    "egarch": ("EGARCH", {}, 10),
    "heavy": ("HEAVY", {}, 3),
    "garv": ("GARV", {}, 3),
    "macro-hv-midas": ("MacroHVMIDAS", {}, 3),
    "ngarch": ("NGARCH", {}, 1),
    "igarch": ("IGARCH", {}, 1),
    "inverse-gaussian-garch": ("InverseGaussianGARCH", {}, 1),
    "garch-midas": ("GARCHMIDAS", {}, 1),
    "arv": ("ARV", {}, 1),
    "har": ("HAR", {}, 1),
}
_HISTORY = 1_100


def _data(family: str) -> dict[str, Any]:
    """Give the keywords of a fit. Lags before the sample repeat its last days."""
    y = returns()
    if family in ("HEAVY", "GARV", "ARV", "HAR"):
        return {"returns": y, "realized": realized()}
    if "MIDAS" not in family:
        return {"returns": y}
    earlier = pd.bdate_range(end=y.index[0], periods=_HISTORY + 1)[:-1]
    longer = pd.concat([y.iloc[-_HISTORY:].set_axis(earlier), y])
    data = {"returns": longer, "sample": (y.index[0], None)}
    return data | ({"macro": _conditions(longer.index)} if family == "MacroHVMIDAS" else {})


def _conditions(days: pd.Index) -> pd.Series:
    """Stand in for an index of business conditions: minus the default spread, with daily noise."""
    yields = arch.data.default.load()
    spread = (yields["BAA"] - yields["AAA"]).resample("D").interpolate().reindex(days).ffill()
    shocks = 0.02 * np.random.default_rng(0).standard_normal(len(days))
    return (spread.mean() - spread) / spread.std() + scipy.signal.lfilter([1], [1, -0.99], shocks)


@contextmanager
def _workers(rehearse: Callable[[Version, Call], object]) -> Iterator[list[Call]]:
    """Start a process of each version, and have both rehearse."""
    with ThreadPoolExecutor() as pool, ExitStack() as stack:

        def ready(version: Version) -> Call:
            rehearse(version, call := stack.enter_context(version.worker()))
            return call

        yield list(pool.map(ready, both()))


def _times(what: str, ours: float, theirs: float, most: float, more: str = "") -> Ratio:
    detail = f"{ours:.2f} s against {theirs:.2f} s{more}"
    return Ratio(f"{what}: time / released", ours / theirs, detail, most=most)


def sampling(name: str) -> Iterator[Ratio]:
    """Compare the smallest bulk ESS of warm fits at default settings, and that ESS a second."""
    family, options, least = MODELS[name]
    case = family, options, _data(family)
    with _workers(lambda version, call: call("rehearse", case, version.brief, [])) as calls:
        runs = [call("sample", case) for call in calls]
    (ours, our_ess), (theirs, their_ess) = (
        (statistics.median(x for x, _ in run), statistics.median(_ess(x) for _, x in run))
        for run in runs
    )
    new, old = (run[0][1] for run in runs)
    gap = max(abs(new[x].mean() - old[x].mean()) / old[x].std() for x in old)
    detail = f"{our_ess:,.0f} in {ours:.3g} s against {their_ess:,.0f} in {theirs:.3g} s"
    more = our_ess / their_ess
    yield Ratio(f"{name}: effective draws a second / released", more * theirs / ours, detail, least)
    detail = f"the posterior means differ by {gap:.2f} sd at most"
    yield Ratio(f"{name}: effective draws of a default fit / released", more, detail, least=1)


def _ess(draws: dict[str, np.ndarray]) -> int:
    return round(min(float(arviz.ess(x, method="bulk")) for x in draws.values()))


def prices(errors: str, names: Sequence[str] = tuple(VERBS)) -> Iterator[Ratio]:
    """Time simulated prices and the premium's history, from a GJR posterior to their table."""
    case = "GJR", {"mean": "risk-premium", "errors": errors}, _data("GJR")
    with _workers(lambda version, call: call("rehearse", case, version.brief, names)) as calls:
        for name in names:
            (ours, new), (theirs, old) = (call("compute", case, name) for call in calls)
            gap = ((new["mean"] - old["mean"]).abs() / old["sd"]).max()
            more = f"; the means differ by {gap:.2f} sd at most"
            yield _times(f"{name}, {errors} errors", ours, theirs, 0.1, more)


def one_day() -> Iterator[Ratio]:
    """Time the default calibration of a posterior to 130 quotes, by Fourier prices and by FHS."""
    y = returns()[-3500:]
    quotes = skewed_chain(y.index[-1:], 26, 0.25).quotes[
        ["date", "expiry", "kind", "strike", "mid"]
    ]
    quotes = quotes.rename(columns={"kind": "type", "mid": "price"})
    for family in ("HestonNandi", "GJR"):
        case, brief = (family, {}, {"returns": y}), {"draws": 2, "starts": 1}
        with _workers(lambda _, call, x=(case, quotes, brief): call("calibrate", *x)) as calls:
            ours, theirs = (call("calibrate", case, quotes, {}) for call in calls)
        yield _times(f"One day's posterior, {family}", ours, theirs, 1 / 5)


def cold() -> Iterator[Ratio]:
    """Time a new process with empty caches, to the table of its first posterior of NGARCH."""
    program = (
        "import numpy as np, bayesvol as bv; "
        "bv.NGARCH().fit(np.load('../returns.npy'), seed=1, progressbar=False).summary()"
    )
    np.save(both()[0].folder.parent / "returns.npy", returns().to_numpy())
    empty = (replace(x, folder=x.folder.with_suffix(".cold")) for x in both())
    yield _times("A cold process", *(x.seconds("-c", program) for x in empty), most=1)


def command() -> Iterator[Ratio]:
    """Time ``bayesvol fit`` with GJR and t errors. A run that had to compile is run again."""
    closes = arch.data.sp500.load()["Adj Close"].iloc[-5001:]
    closes.to_csv(file := both()[0].folder.parent / "prices.csv")
    case = "GJR", {"mean": "risk-premium", "errors": "t"}, {"returns": bv.log_returns(closes)}
    arguments = f"-m bayesvol fit ../{file.name} --model gjr --errors t --overwrite".split()

    def rehearse(version: Version, call: Call) -> None:
        if version.brief:
            call("rehearse_report", case, version.brief, "report.html")
        else:
            version.seconds(*arguments)

    def warm(version: Version) -> float:
        before, seconds = version.kernels(), version.seconds(*arguments)
        return seconds if version.kernels() == before else version.seconds(*arguments)

    with _workers(rehearse):
        pass
    yield _times("bayesvol fit, with its report", *map(warm, both()), most=1 / 8)
