"""The limits on the size of a call. docs/estimation.md states them.

Each is so wide that a call beyond it could not finish. They turn a slip of the keyboard into an
error, where it would end the process or run without end.
"""

import math
import sys

from bayesvol._messages import InputError, check_count

MOST = {
    "days": 10**9,
    "paths": 10**10,
    "draws": 10**9,
    "tune": 10**9,
    "chains": 10**6,
    "starts": 10**6,
    "horizons": 10**6,
    "fits": 10**6,
    "workers": 10**4,
    "lags": 10**6,
    "window": 10**7,
    "order": 10**4,
}
MOST_SIMULATED_DAYS = 10**15  # days times paths times draws
MOST_ITERATIONS = 10**10  # of the sampler, over all chains
_BYTES_PER_NUMBER = 8
_ALWAYS_FIT = 2**24  # numbers


def check_size(what: str, value: object, least: int = 1, *, kind: str | None = None) -> int:
    """Return ``value`` as an integer from ``least`` to the limit on its ``kind``, or its name."""
    count = check_count(what, value, least)
    check_work(what, count, MOST[kind or what])
    return count


def check_work(what: str, amount: int, most: int) -> None:
    """Refuse an ``amount`` above ``most``."""
    if amount > most:
        raise InputError(f"{what} must be at most {most:,}; got {amount:,}. Ask for less.")


def check_memory(numbers_each: float = 1, **sizes: int) -> None:
    """Refuse work that holds so many numbers for each combination of ``sizes``, if none would fit.

    Count only what is certainly held at one time, so that a call which fits is never refused.
    """
    numbers = math.prod(map(float, sizes.values()), start=float(numbers_each))
    if numbers <= _ALWAYS_FIT:
        return
    needed, available = _BYTES_PER_NUMBER * numbers, _memory()
    if needed > available:
        asked = " and ".join(f"{name}={int(size):,}" for name, size in sizes.items())
        # The cause tells a backtest that another machine might do this work.
        raise InputError(
            f"With {asked} this needs at least {needed / 1e9:,.1f} GB of memory, and the limit "
            f"here is {available / 1e9:,.1f} GB. Lower {' or '.join(sizes)}."
        ) from MemoryError()


def _memory() -> int:
    """Give the bytes that this process could hold if nothing else ran."""
    import psutil

    physical = psutil.virtual_memory().total
    if sys.platform != "linux":
        return 4 * physical  # swap grows on demand there
    total = physical + psutil.swap_memory().total
    process = psutil.Process()
    allowed, _ = process.rlimit(psutil.RLIMIT_AS)
    if allowed == psutil.RLIM_INFINITY:
        return total
    return min(total, allowed - process.memory_info().vms)
