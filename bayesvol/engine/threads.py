"""Work spread over the cores. Kernels and NumPy release the GIL, so threads are enough."""

import contextlib
import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController, threadpool_limits

from bayesvol._messages import check_count

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_WORKER = "bayesvol-worker"
_is_confined = contextvars.ContextVar("is_confined", default=False)


def thread_count() -> int:
    """Read ``BAYESVOL_THREADS``, or count the cores that this process may use."""
    if _is_confined.get():
        return 1
    if setting := os.environ.get("BAYESVOL_THREADS"):
        return check_count("BAYESVOL_THREADS", int(setting) if setting.isdigit() else setting)
    import loky

    return loky.cpu_count()  # which heeds a container's quota


@functools.cache
def _algebra() -> ThreadpoolController:
    return ThreadpoolController()  # finding the libraries takes milliseconds


def serial_algebra() -> contextlib.AbstractContextManager[object]:
    """Keep linear algebra to one thread: last bits depend on the count, and idle threads spin."""
    return _algebra().limit(limits=1, user_api="blas")


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep to one thread, in linear algebra too, whose last bits depend on the count."""
    token = _is_confined.set(True)
    try:
        with threadpool_limits(1):
            yield
    finally:
        _is_confined.reset(token)


def thread_map(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> Iterator[_Result]:
    """Yield results in order. Of nested maps, the outermost with several items gets threads."""
    workers = min(thread_count(), len(items)) if len(items) > 1 else 1
    if workers < 2 or threading.current_thread().name.startswith(_WORKER):
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(workers, thread_name_prefix=_WORKER)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)


def batches(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into slices of at most ``size``."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
