"""Tasks on this process, on local ones, or on a Dask cluster. A worker that dies loses nothing."""

import contextlib
import os
from collections import Counter, deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import TYPE_CHECKING

import cloudpickle
import loky

from bayesvol._messages import InputError
from bayesvol.engine.threads import thread_count
from bayesvol.evaluation.orphans import end_with
from bayesvol.evaluation.tasks import Tables, Task
from bayesvol.evaluation.walk import is_machine_fault

if TYPE_CHECKING:
    from distributed import Client

_TRIES = 3
_IDLE_SECONDS = 60  # for which local workers wait for another backtest, since they start slowly
_DIED = "The worker died each time that it took this block, perhaps for lack of memory."


def _run(packed: bytes) -> Tables:
    # As bytes, because Dask would search a task's fields for work of its own.
    return cloudpickle.loads(packed).run()


class _Local:
    def __init__(self, workers: int) -> None:
        self.size, self.deaths = workers, (BrokenExecutor,)

    def _executor(self) -> loky.ProcessPoolExecutor:
        """Give the running processes, or new ones if one has died."""
        return loky.get_reusable_executor(
            self.size, timeout=_IDLE_SECONDS, initializer=end_with, initargs=(os.getpid(),)
        )

    def submit(self, packed: bytes) -> Future:
        try:
            return self._executor().submit(_run, packed)
        except BrokenExecutor:
            return self._executor().submit(_run, packed)

    def abandon(self) -> None:
        self._executor().shutdown(kill_workers=True)


class _Cluster:
    def __init__(self, client: "Client", killed: type[Exception]) -> None:
        self._client, self.deaths = client, (killed,)
        self._executor = client.get_executor(pure=False)

    @property
    def size(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)  # a cluster may grow

    def submit(self, packed: bytes) -> Future:
        return self._executor.submit(_run, packed)

    def abandon(self) -> None:
        self._executor.shutdown(wait=False)


Pool = _Local | _Cluster


@contextlib.contextmanager
def pool_of(
    workers: int | None, client: "Client | str | None", tasks: int
) -> Iterator[Pool | None]:
    """Give the workers that the user asks for, or None for this process."""
    if client is None:
        count = min(thread_count(), tasks) if workers is None else int(workers)
        yield _Local(min(count, tasks)) if count > 1 and tasks else None
        return
    if workers is not None:
        raise InputError("A cluster has its own workers. Leave out workers=.")
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask. In a clone, pip install '.[cluster]'.") from None
    with contextlib.ExitStack() as stack:
        connected: Client = client
        if not isinstance(client, distributed.Client):
            try:
                connected = stack.enter_context(distributed.Client(client, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"Cannot reach a Dask scheduler at {client!r}: {error}. Pass a running one's "
                    "address, such as 'tcp://127.0.0.1:8786', or a Client."
                ) from None
        if connected.status != "running":
            raise InputError(f"This Dask client is {connected.status}. Pass a running one.")
        yield _Cluster(connected, distributed.KilledWorker)


def results(tasks: Iterator[Task], pool: Pool | None) -> Generator[tuple[Task, Tables]]:
    """Yield each task as it ends, with its tables. Few wait at a time."""
    if pool is None:
        yield from ((task, task.run()) for task in tasks)
        return
    running: dict[Future, Task] = {}
    again, deaths = deque[Task](), Counter[int]()
    try:
        while True:
            # A death takes down all local tasks. To find the one at fault, suspects run alone.
            is_suspect = any(deaths[x.number] == _TRIES - 1 for x in (*again, *running.values()))
            room = (1 if is_suspect else 2 * pool.size) - len(running)
            while room > 0 and (task := again.popleft() if again else next(tasks, None)):
                running[pool.submit(_packed(task))], room = task, room - 1
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task = running.pop(future)
                try:
                    yield task, future.result()
                except pool.deaths:
                    deaths[task.number] += 1
                    if deaths[task.number] < _TRIES:
                        again.append(task)
                    else:
                        yield task, task.failed(_DIED)
    except BaseException:
        pool.abandon()
        raise


def is_final(tables: Tables) -> bool:
    """Tell whether a task's tables are free of the machine's faults, which another try may cure."""
    return not any(x == _DIED or is_machine_fault(x) for x in tables["windows"]["reason"].unique())


def _packed(task: Task) -> bytes:
    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        raise InputError(
            f"{task.model} cannot be sent to a worker: {error}. Take from it what cannot be "
            "pickled, or pass workers=1."
        ) from error
