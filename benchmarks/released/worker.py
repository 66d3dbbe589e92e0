"""The work that both versions do, through the public interface alone.

This file runs as a script, with one version on its path, and answers the calls that it is sent.
"""

import os
import pickle
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import bayesvol as bv

_PATIENCE, _MOST_FITS = 1.5, 5  # quick fits are repeated, for up to so many seconds
_PUT = {"spot": 100, "strike": 92, "days": 63, "kind": "put", "draws": 4000}
_CHAIN = {"strike": np.linspace(85, 110, 40), "days": np.array([21, 42, 63, 84, 126])[:, None]}
VERBS = {
    "One put by mc": ("price", _PUT | {"method": "mc"}),
    "One put by fhs": ("price", _PUT | {"method": "fhs"}),
    "A chain of 200 on 1,000 draws": ("price", _PUT | _CHAIN | {"draws": 1000}),
    "The premium's history": ("volatility_premium", {"days": 21, "dates": "all"}),
}


def fitted(family: str, options: dict, data: dict, **settings: int) -> Any:
    """Go from the returns to the diagnostics."""
    fit = getattr(bv, family)(**options).fit(**data, **settings, progressbar=False)
    fit.summary()
    return fit


def rehearse(case: tuple, settings: dict, verbs: list[str]) -> None:
    """Compile and load what a fit and its verbs need. Nothing that is timed reuses this fit."""
    fit = fitted(*case, seed=0, **settings)
    for verb, keywords in map(VERBS.get, verbs):
        getattr(fit, verb)(**keywords | ({"draws": 2} if settings else {})).summary()


def sample(case: tuple) -> list[tuple[float, dict[str, np.ndarray]]]:
    """Give the seconds and the draws of default fits."""
    found: list[tuple[float, Any]] = []
    while len(found) < _MOST_FITS and sum(seconds for seconds, _ in found) < _PATIENCE:
        start = time.perf_counter()
        fit = fitted(*case, seed=1 + len(found))
        found.append((time.perf_counter() - start, fit))
    return [
        (seconds, {name: x.to_numpy() for name, x in fit.idata["posterior"].data_vars.items()})
        for seconds, fit in found
    ]


def compute(case: tuple, name: str) -> tuple[float, pd.DataFrame]:
    """Give the seconds and the table of one verb, on a fit that has answered no other."""
    fit, (verb, keywords) = fitted(*case, seed=1), VERBS[name]
    start = time.perf_counter()
    table = getattr(fit, verb)(**keywords).summary()
    return time.perf_counter() - start, table


def calibrate(case: tuple, quotes: pd.DataFrame, settings: dict) -> float:
    """Give the seconds from a posterior and one date's quotes to the calibration's table."""
    fit, chain = (
        fitted(*case, seed=1),
        bv.OptionChain(quotes, spot=100, rate=0.0, dividend_yield=0.0),
    )
    start = time.perf_counter()
    fit.calibrate(chain, **settings).summary()
    return time.perf_counter() - start


def rehearse_report(case: tuple, settings: dict, path: str) -> None:
    """Compile what a report needs, which a point estimate does in far less time than draws."""
    fitted(*case, seed=0, **settings).qmle.report(path)


def main() -> None:
    """Answer pickled calls until the input ends. The first answer says which code this is."""
    warnings.simplefilter("ignore")
    with os.fdopen(os.dup(1), "wb", buffering=0) as answers:
        os.dup2(2, 1)
        pickle.dump(bv.__file__, answers)
        while sys.stdin.buffer.peek(1):
            name, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(globals()[name](*arguments), answers)


if __name__ == "__main__":
    main()
