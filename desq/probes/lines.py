"""Hooks on one of a resource's two queues: who joins it, who is served and who gives up."""

import math
import sys
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from simpy.events import PENDING
from simpy.resources.base import Get, Put

from desq.probes.ledger import BATCH, Ledger
from desq.probes.rows import JOINED, RENEGED, SERVED, pack

_LONG = 1000


class Line:
    """Follows the ``put`` or ``get`` queue of a resource.

    Every request passes through the resource's ``_trigger_put`` or ``_trigger_get``, however it
    was made, so that is where arrivals are seen. The hooks sit on the instance, outside whatever
    a subclass overrides.
    """

    def __init__(
        self, resource: Any, side: str, ledger: Ledger, code: int, audit: Callable[[], None]
    ) -> None:
        self.waiting: dict[Any, float] = {}  # each queued request, and when it came
        self.listeners: tuple[Callable[[float], object], ...] = ()
        self._resource, self._env, self._queue_name = resource, resource._env, f"{side}_queue"
        self._ledger, self._rows, self._audit = ledger, ledger.rows, audit
        self._code = code
        self._ranked = type(getattr(resource, self._queue_name)) is not list
        self._trigger = getattr(resource, f"_trigger_{side}")
        setattr(resource, f"_trigger_{side}", self.trigger)
        resource._desq_lines = (*getattr(resource, "_desq_lines", ()), self)
        _hook_cancel()

    def trigger(self, cause: object) -> None:
        if cause is None:  # a new request, or a model that has changed the resource by hand
            if self._rows.tell() > BATCH:
                self._ledger.flush()
            self._audit()
        self._trigger(cause)

    def audit(self, known: bool = True) -> None:
        """Log those who have joined the queue, or left it unseen. Usually one has just joined."""
        queue, waiting = getattr(self._resource, self._queue_name), self.waiting
        if len(queue) == len(waiting) + 1:
            self._admit(next(r for r in reversed(queue) if r not in waiting), known)
        elif len(queue) != len(waiting) or (queue and queue[-1] not in waiting):
            present = set(queue)
            for request in [request for request in waiting if request not in present]:
                self._renege(request)
            for request in queue:
                if request not in waiting:
                    self._admit(request, known)

    def serve(self, request: Any, code: int | None = None) -> float:
        """Log that ``request`` was triggered, and return the time at which it came."""
        if request not in self.waiting:  # moved here from another queue
            self._admit(request, known=False)
        if not request._ok:
            self._renege(request)
            return math.nan
        now, came = self._env._now, self.waiting.pop(request)
        self._rows.write(pack(code or self._code + SERVED, now, came, self.rank(request)))
        if self.listeners and math.isfinite(now - came):
            for record in self.listeners:
                record(now - came)
        return came

    def is_long_and_dead(self) -> bool:
        """Whether the collector is emptying a long queue, which takes SimPy quadratic time."""
        return len(self.waiting) > _LONG and self._ledger.clock.env() is None

    def cancel(self, request: Any) -> None:
        if request not in self.waiting:
            return
        if isinstance(sys.exception(), GeneratorExit):  # collected after the run: it never left
            del self.waiting[request]
        else:
            self._renege(request)

    def _admit(self, request: Any, known: bool) -> None:
        now = self._env._now
        self.waiting[request] = now if known else math.nan
        self._rows.write(pack(self._code + JOINED, now, 0.0, self.rank(request)))

    def _renege(self, request: Any) -> None:
        del self.waiting[request]
        self._rows.write(pack(self._code + RENEGED, self._env._now, 0.0, self.rank(request)))

    def rank(self, request: Any) -> int:
        return self._ledger.rank(getattr(request, "priority", None)) if self._ranked else 0


@cache
def _hook_cancel() -> None:
    """``cancel`` calls nothing on the resource, so this hook has to sit on SimPy's classes."""
    for kind in (Put, Get):
        kind.cancel = _reporting(kind.cancel)  # type: ignore[assignment]


def _reporting(stock_cancel: Callable[[Any], None]) -> Callable[[Any], None]:
    @wraps(stock_cancel)
    def cancel(self: Any) -> None:
        if self._value is PENDING:
            lines = getattr(self.resource, "_desq_lines", ())
            if not any(map(Line.is_long_and_dead, lines)):
                stock_cancel(self)
                for line in lines:
                    line.cancel(self)

    return cancel
