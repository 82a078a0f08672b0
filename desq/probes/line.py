"""One queue of a resource: who joins it, and how each leaves."""

import math
import sys
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from simpy.events import PENDING
from simpy.resources.base import Get, Put

from desq.probes.buffer import Buffer
from desq.visits import rows
from desq.visits.journeys import ASKED, GAVE_UP, GRANTED, HELD_UP, code_of

_LONG = 1000

# When a request came, its tags, and the trail of the journey that made it.
Ticket = tuple[float, float, list[float] | None]


class Line:
    def __init__(self, env: Any, buffer: Buffer[Any], tag: float, line: int, site: int) -> None:
        """``site`` is the resource's number in trails, or 0 to leave them alone."""
        self.waiting: dict[Any, Ticket] = {}
        self.listeners: tuple[Callable[[float], object], ...] = ()
        self._env, self._buffer, self._rows = env, buffer, buffer.rows
        self._tag, self._first, self._site = tag, 3 * line, site
        self._is_main = line == rows.MAIN

    def ticket(self, process: Any, priority: object, came: float) -> Ticket:
        tags = self._tag if priority is None else self._tag + self._buffer.rank(priority)
        trail = getattr(process, "_desq_trail", None)
        if trail is None:
            return came, tags, None
        return came, tags + trail[0], trail if self._site and came == came else None

    def admit(self, request: Any, ticket: Ticket) -> None:
        came, tags, trail = self.waiting[request] = ticket
        self._rows += (tags + self._first, self._env._now, came, 0.0)
        if trail and self._is_main:
            trail += (code_of(self._site, ASKED), came, came)

    def serve(self, request: Any, event: int = rows.SERVED) -> Ticket:
        came, tags, trail = ticket = self.waiting.pop(request)
        now = self._env._now
        self._rows += (tags + self._first + event, now, came, 0.0)
        if trail and (self._is_main or now > came):
            trail += (code_of(self._site, GRANTED if self._is_main else HELD_UP), came, now)
        if self.listeners and math.isfinite(now - came):
            self.tell(now - came)
        return ticket

    def tell(self, wait: float) -> None:
        try:
            for record in self.listeners:
                record(wait)
        except Exception as error:
            raise ListenerError from error

    def renege(self, request: Any) -> None:
        came, tags, trail = self.waiting.pop(request)
        self._rows += (tags + self._first + rows.RENEGED, self._env._now, came, 0.0)
        if trail:
            what = GAVE_UP if self._is_main else HELD_UP
            trail += (code_of(self._site, what), came, self._env._now)

    def join(self, queue: Any, known: bool) -> None:
        """Log those in ``queue`` who are new. Usually one has just joined it."""
        waiting, came = self.waiting, self._env._now if known else math.nan
        if len(queue) == len(waiting) + 1:
            place = -1
            while queue[place] in waiting:  # it may have jumped the queue
                place -= 1
            newcomers = [queue[place]]
        else:
            newcomers = [request for request in queue if request not in waiting]
        for request in newcomers:
            priority = None if type(queue) is list else getattr(request, "priority", None)
            self.admit(request, self.ticket(getattr(request, "proc", None), priority, came))

    def gone(self, queue: Any, head: Any = None) -> list[Any]:
        """Those who have left ``queue`` with what they asked for. Others who left gave up."""
        waiting = self.waiting
        if len(queue) == len(waiting) - 1 and head in waiting and head._value is not PENDING:
            left = [head]
        elif len(queue) == len(waiting) and (not queue or queue[-1] in waiting):
            return []
        else:
            present = set(queue)
            left = [request for request in waiting if request not in present]
        served = []
        for request in left:
            if request._value is not PENDING and request._ok:
                served.append(request)
            else:
                self.renege(request)
        return served

    def is_long_and_dead(self) -> bool:
        """Whether the collector is emptying a long queue, which takes SimPy quadratic time."""
        return len(self.waiting) > _LONG and self._buffer.clock.env() is None

    def cancel(self, request: Any) -> None:
        if request not in self.waiting:
            return
        if isinstance(sys.exception(), GeneratorExit):  # collected after the run: it never left
            del self.waiting[request]
        else:
            self.renege(request)


class ListenerError(Exception):
    """The user's own monitor refused a wait, which the user must hear of."""


@cache
def hook_cancel() -> None:
    """``cancel`` calls nothing on the resource, so this hook has to sit on SimPy's classes."""
    for kind in (Put, Get):
        kind.cancel = _reporting(kind.cancel)  # type: ignore[assignment]


def _reporting(stock_cancel: Callable[[Any], None]) -> Callable[[Any], None]:
    @wraps(stock_cancel)
    def cancel(self: Any) -> None:
        if self._value is PENDING:
            hooks = getattr(self.resource, "_desq_hooks", ())
            lines = [line for each in hooks for line in each.lines]
            if not any(map(Line.is_long_and_dead, lines)):
                stock_cancel(self)
                for line in lines:
                    line.cancel(self)

    return cancel
