"""Worker processes on this machine.

Each worker has a pipe of its own, so when one dies its task is known and the others go on. The
standard pools break as a whole.
"""

import math
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from desq._support.executors import parcel
from desq._support.executors.base import ATTEMPTS, Executor, Item, Result, give_up

_QUICK = 0.05  # seconds; a worker with quicker tasks gets its next one ahead of time
_THREAD_POOLS = ("libgomp", "libiomp", "libomp", "libtbb", "polars", "jaxlib", "libcuda")
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def usable_cores() -> int:
    if multiprocessing.current_process().daemon:  # such a process may have no children
        return 1
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # a container's quota
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


@dataclass
class _Task:
    index: int
    item: Any
    function: bytes  # one object for each call of map, so it also tells the calls apart
    deaths: int = 0


class Processes(Executor):
    def __init__(self, size: int) -> None:
        self._size = size
        self._running: dict[Connection, _Worker] = {}

    @property
    def workers(self) -> int:
        return self._size

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        lost: Callable[[Item], Result] = give_up,
    ) -> Iterator[tuple[int, Result]]:
        wrapped = parcel.wrap(function)
        fresh = (_Task(index, item, wrapped) for index, item in enumerate(items))
        again: deque[_Task] = deque()
        while self._hand_out(fresh, again, wrapped):
            worker = self._running[wait(list(self._running))[0]]  # type: ignore[index]
            try:
                task, reply = worker.receive()
            except (EOFError, OSError):
                for task in self._bury(worker, wrapped):
                    if task.deaths < ATTEMPTS:
                        again.append(task)
                    else:
                        yield task.index, lost(task.item)
                continue
            self._running[worker.pipe] = self._running.pop(worker.pipe)  # the others go first
            if task.function is wrapped:
                self._hand_out(fresh, again, wrapped)  # no worker waits while the caller works
                yield task.index, parcel.outcome(reply)

    def close(self) -> None:
        while self._running:
            self._running.popitem()[1].stop()

    def _hand_out(self, fresh: Iterator[_Task], again: deque[_Task], wrapped: bytes) -> bool:
        """Give tasks to the workers that have room, and say whether any result is yet to come."""
        while True:
            roomy = (worker for worker in self._running.values() if worker.has_room)
            worker = min(roomy, key=lambda worker: len(worker.tasks), default=None)
            may_start = len(self._running) < self._size
            if worker is None and not may_start:
                return True
            task = again.popleft() if again else next(fresh, None)
            if task is None:
                held = (task for worker in self._running.values() for task in worker.tasks)
                return any(task.function is wrapped for task in held)
            if worker is None or (worker.tasks and may_start):
                worker = _Worker(list(self._running))
                self._running[worker.pipe] = worker
            worker.send(task)

    def _bury(self, worker: "_Worker", wrapped: bytes) -> list[_Task]:
        self._running.pop(worker.pipe).stop()
        if worker.tasks:
            worker.tasks[0].deaths += 1
        return [task for task in worker.tasks if task.function is wrapped]


class _Worker:
    def __init__(self, siblings: list[Connection]) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        self.tasks: deque[_Task] = deque()
        self._function: bytes | None = None
        self._since = 0.0
        self._quick = False
        self._process = _start(theirs, [self.pipe, *siblings])
        theirs.close()

    @property
    def has_room(self) -> bool:
        return len(self.tasks) < (2 if self._quick else 1)

    def send(self, task: _Task) -> None:
        message = (
            None if task.function is self._function else task.function,
            parcel.dumps(task.item),
        )
        if not self.tasks:
            self._since = time.perf_counter()
        self._function = task.function
        self.tasks.append(task)
        with suppress(OSError):  # a death shows when the pipe is read
            self.pipe.send(message)

    def receive(self) -> tuple[_Task, bytes]:
        reply = self.pipe.recv_bytes()
        now = time.perf_counter()
        self._quick, self._since = now - self._since < _QUICK, now
        return self.tasks.popleft(), reply

    def stop(self) -> None:
        self.pipe.close()
        self._process.terminate()
        self._process.join()


def _start(pipe: Connection, inherited: list[Connection]) -> Any:
    if _can_fork():  # milliseconds, with every import and compiled kernel already in place
        process = multiprocessing.get_context("fork").Process(target=_serve, args=(pipe, inherited))
    else:  # unlike multiprocessing's "spawn", loky does not run the user's script again
        from joblib.externals.loky.backend import get_context

        limits = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS}
        process = get_context("loky").Process(target=_serve, args=(pipe, []), env=limits)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # _can_fork has looked
        process.start()
    return process


def _can_fork() -> bool:
    """A fork inherits locks but not the threads that hold them, so there must be none."""
    if sys.platform != "linux" or threading.active_count() > 1:
        return False
    try:
        libraries = Path("/proc/self/maps").read_text(errors="replace")
    except OSError:
        return False
    return not any(name in libraries for name in _THREAD_POOLS)


def _serve(pipe: Connection, inherited: list[Connection]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for other in inherited:
        other.close()
    inbox: SimpleQueue[tuple[bytes | None, bytes]] = SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, inbox), daemon=True).start()
    function = b""
    with suppress(OSError):
        while True:
            changed, item = inbox.get()
            function = changed or function
            pipe.send_bytes(parcel.call(function, item))


def _listen(pipe: Connection, inbox: SimpleQueue[Any]) -> None:
    """Keep the pipe drained, and end the worker at once when its parent is gone."""
    with suppress(EOFError, OSError):
        while True:
            inbox.put(pipe.recv())
    os._exit(0)
