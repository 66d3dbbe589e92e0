"""Work spread over the cores. Kernels and NumPy release the GIL, so threads are enough."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from bayesvol._messages import check_count

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_WORKER = "bayesvol-worker"


def thread_count() -> int:
    """Read ``BAYESVOL_THREADS``, or count the cores that this process may use."""
    if setting := os.environ.get("BAYESVOL_THREADS"):
        return check_count("BAYESVOL_THREADS", int(setting) if setting.isdigit() else setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_map(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> Iterator[_Result]:
    """Yield results in order. Of nested maps, the outermost with several items gets threads."""
    workers = min(thread_count(), len(items))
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
