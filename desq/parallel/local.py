"""Worker processes on this machine.

Each worker has a pipe of its own, so when one dies its task is known and the others go on. The
standard pools break as a whole.
"""

import math
import multiprocessing
import os
import pickle
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path

from desq.parallel import pickles
from desq.parallel.base import ATTEMPTS, Executor, Item, Result, give_up
from desq.parallel.worker import Task, Worker


def usable_cores() -> int:
    if multiprocessing.current_process().daemon:  # such a process may have no children
        return 1
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # a container's quota
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


class Processes(Executor):
    def __init__(self, size: int) -> None:
        self._size = size
        self._running: dict[Connection, Worker] = {}

    @property
    def workers(self) -> int:
        return self._size

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        lost: Callable[[Item], Result] = give_up,
    ) -> Iterator[tuple[int, Result]]:
        wrapped = pickles.wrap(function)
        fresh = (Task(pickles.dumps(item), wrapped, index) for index, item in enumerate(items))
        again: deque[Task] = deque()
        while self._hand_out(fresh, again, wrapped):
            worker = self._running[wait(list(self._running))[0]]  # type: ignore[index]
            try:
                task, reply = worker.receive()
            except (EOFError, OSError):
                for task in self._bury(worker, wrapped):
                    if task.deaths < ATTEMPTS:
                        again.append(task)
                    else:
                        yield task.index, lost(pickle.loads(task.item))
                continue
            self._running[worker.pipe] = self._running.pop(worker.pipe)  # the others go first
            if task.function is wrapped:
                self._hand_out(fresh, again, wrapped)  # no worker waits while the caller works
                yield task.index, pickles.outcome(reply)

    def close(self) -> None:
        while self._running:
            self._running.popitem()[1].stop()

    def _hand_out(self, fresh: Iterator[Task], again: deque[Task], wrapped: bytes) -> bool:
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
                worker = Worker(list(self._running))
                self._running[worker.pipe] = worker
            worker.send(task)

    def _bury(self, worker: Worker, wrapped: bytes) -> list[Task]:
        self._running.pop(worker.pipe).stop()
        if worker.tasks:
            worker.tasks[0].deaths += 1
        return [task for task in worker.tasks if task.function is wrapped]
