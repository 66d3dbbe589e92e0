import functools
import gc
import os
import pickle
import sys
from pathlib import Path

import pytest

# The workers wait while the main process imports this file, so it imports nothing heavy.
import bayesvol as bv

os.environ["MPLBACKEND"] = "agg"


def pytest_configure(config):
    # The workers fill the cores already. They inherit this, and so do the processes of their tests.
    if config.getoption("numprocesses", None):
        for name in ("BAYESVOL_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        # Or glibc gives each large array back to the system, and faults in the next page by page.
        for name in ("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"):
            os.environ.setdefault(name, str(2**30))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a file's tests on one worker, with their fixtures, unless they name another group."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


def pytest_collection_finish():
    import pytensor

    # Noting where each symbol was made takes a third of the time of building a graph.
    pytensor.config.traceback__limit = 0
    # Tracing and compiling make so many objects that Python would keep searching all that is
    # imported for garbage.
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)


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
    import arch.data.sp500

    return bv.log_returns(arch.data.sp500.load()["Adj Close"])


@pytest.fixture(scope="session")
def default_fit(sp500, tmp_path_factory):
    """Fit a model to the demo data with default settings, once for all tests."""
    from examples import needed_data

    own = tmp_path_factory.getbasetemp()
    common = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    @functools.cache
    def fit(family):
        name = f"{family.__name__}.pickle"
        if (common / name).exists():
            return pickle.loads((common / name).read_bytes())
        made = family().fit(sp500, rate=0.02, seed=1, progressbar=False, **needed_data(family))
        (own / name).write_bytes(pickle.dumps(made))
        (own / name).replace(common / name)  # so no other worker reads half of it
        return made

    return fit


@pytest.fixture
def uncompiled():
    """Have PyTensor run its graphs in Python, since its compilers take seconds for each."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@pytest.fixture
def few_draws(monkeypatch):
    """Shorten the posteriors of commands, reports and examples, to which no size can be passed."""
    short_fit = functools.partialmethod(bv.Model.fit, draws=400, tune=200, chains=2)
    monkeypatch.setattr(bv.Model, "fit", short_fit)
    monkeypatch.setattr("bayesvol.report.outlook._DRAWS", 40)
    monkeypatch.setattr("bayesvol.analysis.expected._DRAWS_FOR_A_HISTORY", 8)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
