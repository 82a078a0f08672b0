"""The raw rows of the resources built on one line, and their way into monitors."""

import io
import math
import signal
import threading
import weakref
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np
from simpy import Environment

from desq.probes.clock import clock_of
from desq.util.arrays import Floats
from desq.visits.resource import MAX_PRIORITIES, Sheet
from desq.visits.rows import CODES, WIDTH

BATCH = 16_384 * WIDTH * 8  # bytes
MAX_APART = 12  # with more members than this, only their total is kept


class Member(Protocol):
    def audit(self) -> None:
        """Log whatever the model has changed without passing a hook."""


class Ledger:
    """Holds no strong reference to the model, so a finished one is collected as usual."""

    def __init__(self, env: Environment, metrics: tuple[str, ...], name: str = "") -> None:
        self.rows = io.BytesIO()  # written over and over, up to its position
        self.metrics, self.name, self.clock = metrics, name, clock_of(env)
        self.members = 0
        self.priorities: dict[Hashable, int] = {}
        self.too_many_priorities = False
        self.together = self._sheet()
        self._apart: dict[int, Sheet] = {}
        self._first_members: list[weakref.ref[Member]] = []
        self._working = False
        self._sealed_at: int | None = None
        self._env = weakref.ref(env, self._seal)

    def join(self, member: Member) -> int:
        """Add a member, and return the offset of its codes."""
        if self.members == 1 and self.together.start is not None:
            with self._exclusively():
                self._apart[0] = self.together.copy()
        self.members += 1
        if self.members <= MAX_APART:
            self._first_members.append(weakref.ref(member))
        else:
            self._apart.clear()
        return CODES * (self.members - 1)

    def rank(self, priority: object) -> int:
        """The number of a priority class, from 1; or 0 if priorities do not fall into classes."""
        try:
            rank = self.priorities.get(priority, 0)
        except TypeError:  # a list, say
            self.too_many_priorities = True
            return 0
        if rank or priority is None:
            return rank
        if len(self.priorities) == MAX_PRIORITIES:
            self.too_many_priorities = True
            return 0
        return self.priorities.setdefault(priority, len(self.priorities) + 1)

    def sheets(self) -> list[Sheet]:
        """One up-to-date sheet for each member, or one for all when there are many."""
        self.refresh()
        return [self._apart[member] for member in sorted(self._apart)] or [self.together]

    def refresh(self) -> None:
        """Bring the monitors up to the present."""
        if self._working:
            return
        for reference in self._first_members:
            if member := reference():
                member.audit()
        self.flush()
        if not self.clock.is_over:
            for sheet in (self.together, *self._apart.values()):
                sheet.advance(self.clock.now)

    def flush(self) -> None:
        if self._working or not self.rows.tell():
            return
        with self._exclusively():
            batch = self._take()
            if not len(batch):
                return
            self.together.feed(batch)
            if 1 < self.members <= MAX_APART:
                owners = batch[:, 0] // CODES
                for member in np.unique(owners).astype(int).tolist():
                    if member not in self._apart:
                        self._apart[member] = self._sheet()
                    self._apart[member].feed(batch[owners == member])

    def _take(self) -> Floats:
        taken = bytearray(self.rows.tell() if self._sealed_at is None else self._sealed_at)
        self.rows.seek(0)
        self.rows.readinto(taken)
        self.rows.seek(0)
        if self._sealed_at:
            self._sealed_at = 0
        batch = np.frombuffer(taken).reshape(-1, WIDTH)
        # What sleeps for ever wakes at time infinity, once the schedule is otherwise empty.
        return batch[: np.searchsorted(batch[:, 1], math.inf)] if self.clock.is_over else batch

    def _sheet(self) -> Sheet:
        return Sheet(self.metrics, self.refresh, self.name)

    def _seal(self, _: object) -> None:
        # The collector is about to close the model's generators. What their "finally" blocks
        # then release or put back is no part of the run.
        self._sealed_at = self.rows.tell()

    @contextmanager
    def _exclusively(self) -> Iterator[None]:
        """Keep the monitors from calling back, and Ctrl-C from tearing a batch in two."""
        self._working = True
        try:
            with _ctrl_c_deferred():
                yield
        finally:
            self._working = False


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(signal.SIGINT, None)
