"""Stepping an environment for as long as that can lead anywhere."""

import time
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from simpy import Environment
from simpy.core import EmptySchedule, Infinity, StopSimulation
from simpy.resources.base import BaseResource

_STRIDE = 8192  # the most events between two looks at the queues
_SAMPLE = 32  # events in each stride that are searched for resources
SILENT_EVENTS = 2_000_000
SILENT_SECONDS = 60.0  # of processor time: an event can be very slow
EVENTS_PER_VALUE = 10  # the most on average, over a whole run of ``limit`` values
MIN_EVENTS = 50_000_000
BACKLOG = 30_000
SORTED_BACKLOG = 5_000  # SimPy sorts a priority queue again at every request


class Halt(NamedTuple):
    why: str
    overloaded: bool = False


OUT_OF_EVENTS = Halt("The model ran out of events")


class Stepper:
    """Calls ``env.step()``, so it schedules nothing, and the run can be taken up again."""

    def __init__(self, env: Environment, limit: int) -> None:
        self._env = env
        self._most_events = max(EVENTS_PER_VALUE * limit, MIN_EVENTS)
        self._events = 0
        self._first_count: int | None = None
        self._last_value = (-1, 0, 0.0)  # the count then, the events, the processor time
        self._backlogs: WeakKeyDictionary[Any, int] = WeakKeyDictionary()  # when first seen

    def advance(self, count: int, wanted: int) -> Halt | None:
        """Step toward ``wanted`` values from ``count``, or say why that is of no use."""
        if self._first_count is None:
            self._first_count = count
        if count != self._last_value[0]:
            self._last_value = count, self._events, time.process_time()
        if halt := self._hopeless():
            return halt
        # Going half the way, at the pace so far, seldom overshoots.
        pace = self._events / (count - self._first_count + 1)
        silence = self._events - self._last_value[1]
        events = min((wanted - count) * pace / 2, self._events, _STRIDE + self._events / 16)
        goal = self._events + int(max(events, silence / 8, 1))
        while self._events < goal and not halt:
            halt = self._step(min(goal - self._events, _STRIDE)) or self._overloaded()
        return halt

    def _step(self, events: int) -> Halt | None:
        env = self._env
        self._events += events
        try:
            for _ in range(min(events, _SAMPLE)):
                self._note_resource()
                env.step()
            schedule = env._queue
            for _ in range(events - _SAMPLE):
                if schedule and schedule[0][0] == Infinity:
                    raise EmptySchedule
                env.step()
        except EmptySchedule:
            return OUT_OF_EVENTS
        except StopSimulation:
            return Halt("The model stopped itself")
        return None

    def _note_resource(self) -> None:
        if self._env.peek() == Infinity:  # also when all that is left sleeps for ever
            raise EmptySchedule
        resource = getattr(self._env._queue[0][-1], "resource", None)
        if isinstance(resource, BaseResource) and type(resource).__hash__ is not None:
            self._backlogs.setdefault(resource, _backlog(resource))

    def _overloaded(self) -> Halt | None:
        for resource, at_first in list(self._backlogs.items()):
            most = BACKLOG if type(resource.put_queue) is list else SORTED_BACKLOG
            if _backlog(resource) > at_first + most:
                return Halt(f"A queue has grown to {_backlog(resource):,} requests", True)
        return None

    def _hopeless(self) -> Halt | None:
        _, events, seconds = self._last_value
        silence = self._events - events
        if silence >= SILENT_EVENTS or time.process_time() - seconds >= SILENT_SECONDS:
            return Halt(f"No value came in the last {silence:,} events")
        if self._events >= self._most_events:
            return Halt(f"The model reached the limit of {self._most_events:,} events")
        return None


def _backlog(resource: Any) -> int:
    return len(resource.put_queue) + len(resource.get_queue)
