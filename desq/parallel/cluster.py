"""Workers behind a Dask scheduler."""

import multiprocessing
import threading
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any
from uuid import uuid4

from desq.parallel import pickles
from desq.parallel.base import ATTEMPTS, Executor, Item, Result, give_up
from desq.parallel.worker import Task, Worker
from desq.util.errors import InputError

PATIENCE = 10.0  # seconds to wait for the scheduler's answer, and for its first worker
_AHEAD = 3  # tasks in flight for each worker thread, to hide the round trips

_children = threading.local()
_starting = threading.Lock()


class Cluster(Executor):
    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "A scheduler needs Dask: install it with pip install 'desq[dask]'."
            ) from error
        self._own_client = not isinstance(scheduler, distributed.Client)
        self._client = _connect(scheduler) if self._own_client else scheduler
        if self._client.status != "running":
            raise InputError("The Dask client is closed: pass an open one, or an address.")

    @property
    def workers(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        lost: Callable[[Item], Result] = give_up,
    ) -> Iterator[tuple[int, Result]]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker, as_completed

        self._await_worker()
        # A task, unlike scattered data, is made again if the worker that holds it dies.
        wrapped = self._submit(bytes, pickles.wrap(function))
        numbered = enumerate(items)
        flying: dict[Any, tuple[int, Item]] = {}
        finished = as_completed(loop=self._client.loop)
        room, done = _AHEAD * self.workers, 0
        try:
            while True:
                for index, item in islice(numbered, max(room - len(flying), 0)):
                    future = self._submit(_call_in_child, wrapped, pickles.dumps(item))
                    flying[future] = index, item
                    finished.add(future)
                if not flying:
                    return
                future = next(finished)
                index, item = flying.pop(future)
                try:
                    reply = future.result()
                except KilledWorker:
                    reply = None
                except (CancelledError, OSError) as error:
                    raise InputError(
                        "The connection to the Dask scheduler was lost: check that it is "
                        "running, and try again."
                    ) from error
                except ImportError as error:
                    raise InputError(
                        f"A Dask worker lacks a package ({error}): install desq on every worker."
                    ) from error
                yield index, lost(item) if reply is None else pickles.outcome(reply)
                done += 1
                if done % room == 0:  # a cluster may grow
                    room = _AHEAD * self.workers
        finally:
            finished.clear()
            for future in flying:
                future.release()

    def close(self) -> None:
        if self._own_client:
            self._client.close()

    def _submit(self, function: Callable[..., object], *arguments: object) -> Any:
        return self._client.submit(function, *arguments, key=f"desq-{uuid4().hex}")

    def _await_worker(self) -> None:
        if not self._own_client:  # its owner may have a cluster that grows on demand
            return
        try:
            self._client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError as error:
            address = self._client.scheduler.address
            raise InputError(
                f"The Dask scheduler has no workers: start some with 'dask worker {address}'."
            ) from error


def _call_in_child(function: bytes, item: bytes) -> bytes | None:
    """Each thread of a Dask worker keeps a process of its own to do the work.

    In the worker itself, threads would share one interpreter lock, and Dask's own draws from the
    global random generators would shift a model's.
    """
    for _ in range(ATTEMPTS):
        if not hasattr(_children, "worker"):
            _children.worker = _new_child()
        _children.worker.send(Task(item, function))
        try:
            return _children.worker.receive()[1]
        except (EOFError, OSError):
            _children.worker.stop()
            del _children.worker
    return None


def _new_child() -> Worker:
    with _starting:
        this = multiprocessing.current_process()
        was_daemon, this.daemon = this.daemon, False  # or Python would allow it no children
        try:
            return Worker([], daemon=True)
        finally:
            this.daemon = was_daemon


def _connect(scheduler: Any) -> Any:
    from distributed import Client

    if not (isinstance(scheduler, str) and scheduler) and not hasattr(
        scheduler, "scheduler_address"
    ):
        raise InputError(
            f"scheduler must be an address such as 'tcp://host:8786' or a Dask client, "
            f"not {scheduler!r}."
        )
    try:
        return Client(scheduler, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler}: check the address (it looks like "
            "tcp://host:8786), and that 'dask scheduler' is running there."
        ) from error
