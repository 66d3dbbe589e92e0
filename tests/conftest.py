import functools
import os
from pathlib import Path

import arch.data.sp500
import matplotlib.pyplot as plt
import pytest
from examples import needed_data

import bayesvol as bv

plt.switch_backend("agg")


@pytest.fixture(scope="session")
def shared():
    """Find a file of the real data, which cannot be distributed with the code."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BAYESVOL_DATA", default))

    def find(name):
        if not (folder / name).is_file():
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop(f"{name} is not in {folder}; set BAYESVOL_DATA to the folder that holds it")
        return folder / name

    return find


@pytest.fixture(scope="session")
def sp500():
    """The demo's decimal returns, 1999 to 2018."""
    return bv.log_returns(arch.data.sp500.load()["Adj Close"])


@pytest.fixture(scope="session")
def default_fit(sp500):
    """Fit a model to the demo data with default settings, once for all tests."""

    @functools.cache
    def fit(family):
        return family().fit(sp500, rate=0.02, seed=1, progressbar=False, **needed_data(family))

    return fit


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
