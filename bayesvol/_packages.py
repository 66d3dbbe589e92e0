"""The versions of the packages that a result's numbers depend on."""

import functools
import importlib.metadata
import platform

from bayesvol._version import __version__

_NAMES = ("pymc", "pytensor", "nutpie", "numba", "numpy", "scipy", "pandas", "xarray", "arviz")


@functools.cache
def installed() -> tuple[tuple[str, str], ...]:
    """Give each name with its version."""
    own = ("bayesvol", __version__), ("python", platform.python_version())
    return (*own, *((name, importlib.metadata.version(name)) for name in _NAMES))
