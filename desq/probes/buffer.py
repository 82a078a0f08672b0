"""The raw rows of the resources built on one line, on their way to a record."""

import math
import signal
import struct
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Generic, Protocol, TypeVar

import numpy as np
from simpy import Environment

from desq.monitors.timeline import where
from desq.probes.clock import clock_of, weak
from desq.util.arrays import Floats
from desq.visits import rows

BATCH = 16_384 * rows.WIDTH
MOST_APART = 12  # with more members than this, only their total is kept

# Once glibc has seen a large block freed, it keeps the memory of each batch for the next.
np.empty(2**21)


class Member(Protocol):
    @property
    def most(self) -> float: ...

    def audit(self) -> None:
        """Log whatever the model has changed without passing a hook."""


class Sink(Protocol):
    most: float

    def feed(self, batch: Floats) -> None: ...


S = TypeVar("S", bound=Sink)


def as_fields(numbers: list[float], width: int) -> Floats:
    """A row for each field. ``struct`` reads a list several times as fast as NumPy does."""
    packed = struct.Struct(f"{len(numbers)}d").pack(*numbers)
    return np.frombuffer(packed).reshape(-1, width).T.copy()


class Buffer(Generic[S]):
    """Holds no strong reference to the model, so a finished one is collected as usual."""

    def __init__(self, env: Environment, new_sink: Callable[[], S]) -> None:
        self.rows: list[float] = []
        self.clock, self.members = clock_of(env), 0
        self.priorities: dict[Hashable, float] = {}  # each with its tag
        self.too_many_priorities = False
        self.after_flush: Callable[[], None] = lambda: None
        self.fault = ""  # why the rows stop, if they do
        self._new_sink, self.together = new_sink, new_sink()
        self._apart: dict[int, S] = {}
        self._first_members: list[weakref.ref[Member]] = []
        self._working = False
        self._kept: int | None = None
        self._env = weakref.ref(env, self._seal)

    def join(self, member: Member) -> float:
        """Add a member, and return its tag."""
        if self.members == 1:
            self.flush()
            self._apart[0] = deepcopy(self.together)
        self.members += 1
        self.together.most = member.most + (self.together.most if self.members > 1 else 0)
        if self.members > MOST_APART:
            self._apart.clear()
            return 0.0
        self._first_members.append(weak(member))
        if self.members > 1:
            self._apart[self.members - 1] = self._new_sink()
            self._apart[self.members - 1].most = member.most
        return float(rows.MEMBER * (self.members - 1))

    def rank(self, priority: object) -> float:
        """The tag of a priority class, or 0 if priorities do not fall into classes."""
        try:
            rank = self.priorities.get(priority, 0.0)
        except TypeError:  # a list, say
            self.too_many_priorities = True
            return 0.0
        if rank or priority is None:
            return rank
        if len(self.priorities) == rows.MOST_PRIORITIES:
            self.too_many_priorities = True
            return 0.0
        return self.priorities.setdefault(priority, rows.RANK * (len(self.priorities) + 1.0))

    def sinks(self) -> list[S]:
        """One for each member, or one for all when there are many."""
        return list(self._apart.values()) or [self.together]

    def give_up(self, error: Exception) -> None:
        """The model runs on, and nothing more of this resource is recorded."""
        if not self.fault:
            self.fault = f"{type(error).__name__}: {error}"
            self._seal(None)

    def refresh(self) -> bool:
        """Bring the sinks up to the present, unless they are being fed."""
        if self._working:
            return False
        for reference in self._first_members:
            if member := reference():
                member.audit()
        self.flush()
        return True

    def flush(self) -> None:
        if self._working or not self.rows:
            return
        self._working = True
        try:
            with ctrl_c_deferred():
                self._feed(self._take())
                self.after_flush()
        except (struct.error, TypeError) as error:  # a time or an amount that is no number
            self.give_up(error)
        finally:
            self._working = False

    def _feed(self, batch: Floats) -> None:
        if batch.size:
            self.together.feed(batch)
        owners = rows.tag(batch[0, : None if self._apart else 0], rows.MEMBER)
        for member, sink in self._apart.items():
            if (own := where(batch, owners == member)).size:
                sink.feed(own)

    def _take(self) -> Floats:
        if self._kept is not None:
            del self.rows[self._kept :]
            self._kept = 0
        try:
            batch = as_fields(self.rows, rows.WIDTH)
        finally:
            self.rows.clear()
        # What sleeps for ever wakes at time infinity, once the schedule is otherwise empty.
        return batch[:, : np.searchsorted(batch[1], math.inf)] if self.clock.is_over else batch

    def _seal(self, _: object) -> None:
        # The collector is about to close the model's generators. What their "finally" blocks
        # then release or put back is no part of the run.
        if self._kept is None:
            self._kept = len(self.rows)


@contextmanager
def ctrl_c_deferred() -> Iterator[None]:
    """Keep Ctrl-C from tearing a batch in two."""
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
