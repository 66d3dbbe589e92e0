"""Numba's decorators, with a cache whose faults cost only the time to compile.

Numba's own cache raises an error on a damaged file, on a full disk and where it can write nowhere.
"""

import contextlib
import glob
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path

import numba
from numba.core import caching, serialize, sigutils
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

from bayesvol._importing import importing
from bayesvol.engine.cache import cache_folder, warn_of_unwritable

_PACKAGE = Path(__file__).parents[1]


def njit(**options: object) -> Callable[[Callable[..., object]], Dispatcher]:
    """Stand for ``numba.njit(cache=True, **options)``."""

    def decorate(function: Callable[..., object]) -> Dispatcher:
        # That wrapper serves only a function which is passed as a value, and takes time to compile.
        compiled = numba.njit(no_cfunc_wrapper=True, **options)(function)
        compiled._cache = _cache_of(function)  # Numba has no public way to give it one
        return compiled

    return decorate


def cfunc(signature: object) -> Callable[[Callable[..., object]], CFunc]:
    """Stand for ``numba.cfunc(signature, cache=True)``."""

    def decorate(function: Callable[..., object]) -> CFunc:
        compiled = CFunc(function, sigutils.normalize_signature(signature), locals={}, options={})
        compiled._cache = _cache_of(function)
        compiled.compile()
        return compiled

    return decorate


def _cache_of(function: Callable[..., object]) -> object:
    try:
        return _Cache(function)
    except RuntimeError:  # no folder can be written to
        return caching.NullCache()


class _Locator(caching.InTreeCacheLocator):
    """Keeps the package's own functions where the generated ones are."""

    def __init__(self, function: Callable[..., object], file: str) -> None:
        super().__init__(function, file)
        self._folder = super().get_cache_path()
        if Path(file).is_relative_to(_PACKAGE):
            self._folder = str(cache_folder() / self.get_suitable_cache_subpath(file))

    def get_cache_path(self) -> str:
        return self._folder


class _Checksummed(caching.CompileResultCacheImpl):
    """Damaged machine code can still be unpickled, and would crash the process."""

    _locator_classes = (
        caching.UserProvidedCacheLocator,
        _Locator,
        caching.InTreeCacheLocator,
        caching.UserWideCacheLocator,
    )

    def reduce(self, result: object) -> tuple[bytes, bytes]:
        content = serialize.dumps(super().reduce(result))
        return hashlib.sha256(content).digest(), content

    def rebuild(self, context: object, stored: tuple[bytes, bytes]) -> object:
        digest, content = stored
        if hashlib.sha256(content).digest() != digest:
            raise ValueError("the checksum differs")
        with importing():  # the first imports much of Numba
            return super().rebuild(context, pickle.loads(content))


class _Cache(caching.FunctionCache):
    _impl_class = _Checksummed

    def load_overload(self, signature: object, context: object) -> object:
        try:
            # Numba's own method first loads its whole compiler, but stored code needs only this.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            self._drop()
            return None

    def save_overload(self, signature: object, result: object) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:  # it reads the index first, which may be damaged and not removable
            self._drop()  # or the index could point at older code
            warn_of_unwritable(cache_folder())

    def _drop(self) -> None:
        for path in Path(self.cache_path).glob(f"{glob.escape(self._impl.filename_base)}.*nb[ic]"):
            with contextlib.suppress(OSError):
                path.unlink()
