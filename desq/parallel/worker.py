"""One worker process, and the pipe to it."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from desq.parallel import pickles

_QUICK = 0.05  # seconds; a worker with quicker tasks gets its next one ahead of time
_THREAD_POOLS = ("libgomp", "libiomp", "libomp", "libtbb", "polars", "jaxlib", "libcuda")
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass
class Task:
    item: bytes
    function: bytes  # one object for each call of map, so it also tells the calls apart
    index: int = 0
    deaths: int = 0


class Worker:
    def __init__(self, siblings: list[Connection], *, daemon: bool = False) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        self.tasks: deque[Task] = deque()
        self._function: bytes | None = None
        self._since = 0.0
        self._quick = False
        self._process = _start(theirs, [self.pipe, *siblings], daemon)
        theirs.close()

    @property
    def has_room(self) -> bool:
        return len(self.tasks) < (2 if self._quick else 1)

    def send(self, task: Task) -> None:
        message = (
            None if task.function is self._function else task.function,
            task.item,
        )
        if not self.tasks:
            self._since = time.perf_counter()
        self._function = task.function
        self.tasks.append(task)
        with suppress(OSError):  # a death shows when the pipe is read
            self.pipe.send(message)

    def receive(self) -> tuple[Task, bytes]:
        reply = self.pipe.recv_bytes()
        now = time.perf_counter()
        self._quick, self._since = now - self._since < _QUICK, now
        return self.tasks.popleft(), reply

    def stop(self) -> None:
        self.pipe.close()
        self._process.terminate()
        self._process.join()


def _start(pipe: Connection, inherited: list[Connection], daemon: bool) -> Any:
    if can_fork():  # milliseconds, with every import and compiled kernel already in place
        process = multiprocessing.get_context("fork").Process(target=_serve, args=(pipe, inherited))
    else:  # unlike multiprocessing's "spawn", loky does not run the user's script again
        from joblib.externals.loky.backend import get_context

        limits = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS}
        limits["PYTHONHASHSEED"] = os.environ.get("PYTHONHASHSEED", "0")  # one order for sets
        process = get_context("loky").Process(target=_serve, args=(pipe, []), env=limits)
    process.daemon = daemon
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # can_fork has looked
        process.start()
    return process


def can_fork() -> bool:
    """A fork inherits locks but not the threads that hold them, so there must be none."""
    is_alone = threading.active_count() == 1 and hasattr(os, "fork")
    return sys.platform == "linux" and is_alone and not has_thread_pools()


def has_thread_pools() -> bool:
    """Whether a library is loaded whose threads, once started, a fork would wait for in vain."""
    try:
        libraries = Path("/proc/self/maps").read_text(errors="replace")
    except OSError:
        return True
    return any(name in libraries for name in _THREAD_POOLS)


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
            pipe.send_bytes(pickles.call(function, item))


def _listen(pipe: Connection, inbox: SimpleQueue[Any]) -> None:
    """Keep the pipe drained, and end the worker at once when its parent is gone."""
    with suppress(EOFError, OSError):
        while True:
            inbox.put(pipe.recv())
    os._exit(0)
