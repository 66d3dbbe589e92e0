"""Ways to spend less of a short process on imports."""

import contextlib
import functools
import gc
import importlib
import time
from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING

STARTED = time.time()  # the package imports this module before any other

# ``xr`` is xarray, which is imported on first use. A module that names it in annotations needs
# ``from __future__ import annotations``.
if TYPE_CHECKING:
    import xarray

    xr = xarray
else:

    class _Xarray:
        def __getattr__(self, name: str) -> object:
            return getattr(loaded("xarray"), name)

    xr = _Xarray()


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Keep Python from searching all that an import brings for garbage.

    That search starts again and again as the objects grow, and takes a fifth of a first fit.
    """
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # or this would thaw what the program has frozen
            gc.freeze()  # which, undone at once, makes the new objects old without a search
            gc.unfreeze()
        gc.enable()


@functools.cache
def loaded(name: str) -> ModuleType:
    """Import a module in that way."""
    with importing():
        module = importlib.import_module(name)
        if name == "xarray":
            module.Dataset(coords={"x": [0]})  # the first imports Dask, if that is installed
        return module
