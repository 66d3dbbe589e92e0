"""Ways to spend less of a short process on imports."""

import functools
import gc
import importlib
import time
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


@functools.cache
def loaded(name: str) -> ModuleType:
    """Import a module, while Python does not search all that it brings for garbage.

    That search starts again and again as the objects grow, and takes a fifth of a first fit.
    """
    if not gc.isenabled():
        return importlib.import_module(name)
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        if not gc.get_freeze_count():  # or this would thaw what the program has frozen
            gc.freeze()  # which, undone at once, makes the new objects old without a search
            gc.unfreeze()
        gc.enable()
