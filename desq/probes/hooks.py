"""The hooks on a resource, container or store, which log what happens there."""

import math
import sys
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import simpy
from simpy import Container, PriorityStore, Resource, Store
from simpy.events import PENDING
from simpy.resources.base import Get, Put

from desq.probes.buffer import BATCH, Ledger
from desq.visits import rows
from desq.visits.rows import JOINED, RENEGED, SERVED, pack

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


class Tap:
    """Hooks on one resource. They may go on before a subclass's ``__init__`` has finished."""

    metrics: tuple[str, ...]
    main: Line

    def __init__(self, resource: Any, ledger: Ledger) -> None:
        self._resource, self._env, self._rows = resource, resource._env, ledger.rows
        self._ledger, self._code = ledger, ledger.join(self)
        self._hook()
        self._change(rows.FILLED, 0, 0)  # the levels start here

    def audit(self, known: bool = True) -> None:
        """Log what has changed since the last hook: just now, or else at no ``known`` time."""
        raise NotImplementedError

    def _hook(self) -> None:
        resource = self._resource
        self._stock_put, self._stock_get = resource._do_put, resource._do_get
        resource._do_put, resource._do_get = self._do_put, self._do_get

    def _do_put(self, event: Any) -> object:
        raise NotImplementedError

    def _do_get(self, event: Any) -> object:
        raise NotImplementedError

    def _line(self, side: str, line: int) -> Line:
        return Line(self._resource, side, self._ledger, self._code + 3 * line, self.audit)

    def _change(self, event: int, new: float, old: float) -> None:
        self._rows.write(pack(self._code + event, self._env._now, new, old))


_KNOWN_SIMPY = "4.1."
_STOCK_METHODS = (
    "BaseResource._trigger_put",
    "BaseResource._trigger_get",
    "BaseResource.capacity",
    "Resource._do_put",
    "Resource._do_get",
)


class ResourceTap(Tap):
    metrics = ("wait", "hold", "sojourn", "queue_length", "utilization")

    def __init__(self, resource: Any, ledger: Ledger) -> None:
        super().__init__(resource, ledger)
        self.main = self._line("put", rows.MAIN)
        self._holding: dict[Any, float] = {}  # each user, and when it asked
        self._capacity = 0

    def audit(self, known: bool = True) -> None:
        self.main.audit(known)
        resource = self._resource
        if len(resource.users) != len(self._holding):
            self._audit_users(rows.RELEASED)
        if (capacity := resource.capacity) != self._capacity:
            self._change(
                rows.RESIZED, *(min(c, rows.UNLIMITED) for c in (capacity, self._capacity))
            )
            self._capacity = capacity

    def _do_put(self, request: Any) -> object:
        proceed = self._stock_put(request)
        users = self._resource.users
        if request._value is not PENDING:
            if users and (users[-1] is request or request in users):
                self._holding[request] = self.main.serve(request, self._code + rows.SEATED)
            else:
                self.main.serve(request)
        if len(users) != len(self._holding):
            self._audit_users(rows.PREEMPTED)
        return proceed

    def _do_get(self, release: Any) -> object:
        proceed = self._stock_get(release)
        users = self._resource.users
        if len(users) != len(self._holding):
            if release.request in self._holding:
                self._unseat(release.request, rows.RELEASED)
            if len(users) != len(self._holding):
                self._audit_users(rows.RELEASED)
        return proceed

    def _audit_users(self, fate: int) -> None:
        users = dict.fromkeys(self._resource.users)
        for request in [request for request in self._holding if request not in users]:
            self._unseat(request, fate)
        for request in users:
            if request not in self._holding:
                self._holding[request] = math.nan
                self._change(rows.FILLED, 1, 0)

    def _unseat(self, request: Any, fate: int) -> None:
        since = getattr(request, "usage_since", None)
        self._change(fate, self._holding.pop(request), math.nan if since is None else since)


class PlainResourceTap(ResourceTap):
    """The same rows at a fraction of the cost, where requests are granted by SimPy's own rule.

    That rule is short: the head of the queue gets in if there is room. Two flat hooks apply it in
    place of SimPy's loops, which pays for a good part of the logging.
    """

    def __init__(self, resource: Any, ledger: Ledger) -> None:
        self._stock_trigger_put = resource._trigger_put
        self._stock_trigger_get = resource._trigger_get
        super().__init__(resource, ledger)
        resource._do_put = self._plain_put = self._stock_put
        resource._do_get = self._plain_get = self._stock_get
        self._has_stepped_back = False
        resource._trigger_put, resource._trigger_get = self._trigger_put, self._trigger_get
        self._waiting, self._is_fifo = self.main.waiting, type(resource.put_queue) is list
        self._joined, self._seated, self._released = (
            float(self._code + event) for event in (rows.JOINED, rows.SEATED, rows.RELEASED)
        )

    @staticmethod
    def suits(resource: Any) -> bool:
        if not getattr(simpy, "__version__", "").startswith(_KNOWN_SIMPY):
            return False
        if getattr(type(resource._env), "now", None) is not simpy.Environment.now:
            return False
        for qualified in _STOCK_METHODS:
            name = qualified.partition(".")[2]
            found = getattr(type(resource) if name == "capacity" else resource, name)
            found = getattr(found, "fget", found)
            if getattr(getattr(found, "__code__", None), "co_qualname", None) != qualified:
                return False
        return True

    def _trigger_put(self, cause: object) -> None:
        resource = self._resource
        queue, waiting = resource.put_queue, self._waiting
        if cause is None:
            if self._rows.tell() > BATCH:
                self._ledger.flush()
            if (
                len(queue) == len(waiting) + 1
                and resource._capacity == self._capacity
                and len(resource.users) == len(self._holding)
            ):
                place = -1
                while (newcomer := queue[place]) in waiting:  # it may have jumped the queue
                    place -= 1
                now = waiting[newcomer] = self._env._now
                rank = 0.0 if self._is_fifo else self.main.rank(newcomer)
                self._rows.write(pack(self._joined, now, 0.0, rank))
            else:
                self.audit()
        if not queue:
            return
        head, users = queue[0], resource.users
        if resource._do_put is not self._plain_put or head._value is not PENDING:
            self._step_back()
            self._stock_trigger_put(cause)
        elif len(users) < resource._capacity:
            users.append(queue.pop(0))
            now = head.usage_since = self._env._now
            head.succeed()
            if head in waiting and not self.main.listeners:
                came = self._holding[head] = waiting.pop(head)
                rank = 0.0 if self._is_fifo else self.main.rank(head)
                self._rows.write(pack(self._seated, now, came, rank))
            else:
                self._holding[head] = self.main.serve(head, self._code + rows.SEATED)

    def _trigger_get(self, cause: object) -> None:
        resource = self._resource
        queue = resource.get_queue
        if not queue:
            return
        if resource._do_get is not self._plain_get:
            self._step_back()
            self._stock_trigger_get(cause)
            return
        release = queue.pop(0)
        request = release.request
        if request in resource.users:
            resource.users.remove(request)
        release.succeed()
        came = self._holding.pop(request, None)
        if came is not None:
            since = math.nan if request.usage_since is None else request.usage_since
            self._rows.write(pack(self._released, self._env._now, came, since))

    def _step_back(self) -> None:
        """The model has since put in a rule of its own, so the general hooks take over."""
        if not self._has_stepped_back:
            self._has_stepped_back = True
            self._hook()


class StockTap(Tap):
    """Anything with putters and getters. Users' own kinds of resource get this one."""

    metrics: tuple[str, ...] = ("wait", "put_wait", "queue_length")

    def __init__(self, resource: Any, ledger: Ledger) -> None:
        super().__init__(resource, ledger)
        self.main, self._puts = self._line("get", rows.MAIN), self._line("put", rows.PUTS)

    def audit(self, known: bool = True) -> None:
        self.main.audit(known)
        self._puts.audit(known)
        self._audit_stock(known)

    def _do_put(self, event: Any) -> object:
        proceed = self._stock_put(event)
        if event._value is not PENDING:
            self._puts.serve(event)
            self._stocked(event)
        return proceed

    def _do_get(self, event: Any) -> object:
        proceed = self._stock_get(event)
        if event._value is not PENDING:
            self.main.serve(event)
            self._taken(event)
        return proceed

    def _audit_stock(self, known: bool = True) -> None:
        pass

    def _stocked(self, event: Any) -> None:
        self._audit_stock()

    def _taken(self, event: Any) -> None:
        self._audit_stock()


class ContainerTap(StockTap):
    metrics = (*StockTap.metrics, "level")
    _level = 0

    def _audit_stock(self, known: bool = True) -> None:
        if (level := self._resource.level) != self._level and math.isfinite(level):
            self._change(rows.FILLED, level, self._level)
            self._level = level


class StoreTap(StockTap):
    """Items can be unhashable, equal or reordered, so they are followed by identity."""

    metrics = ("wait", "put_wait", "item_wait", "queue_length", "level")

    def __init__(self, resource: Any, ledger: Ledger) -> None:
        super().__init__(resource, ledger)
        self._entries: dict[int, list[tuple[float, int]]] = {}  # by id: when put, priority class
        self._size = 0
        self._since = self._env._now
        self._items_code = self._code + 3 * rows.ITEMS
        self._ranked = isinstance(resource, PriorityStore)

    def _audit_stock(self, known: bool = True) -> None:
        if len(self._resource.items) == self._size:
            return
        strays, vanished = self._differences()
        for key in vanished:
            self._leave(key, rows.RENEGED)
        # Filling ``items`` by hand is how many models stock a new store.
        came = self._since if known and self._env._now == self._since else math.nan
        for item in strays:
            self._enter(item, came)

    def _stocked(self, event: Any) -> None:
        if len(self._resource.items) == self._size + 1:
            self._enter(getattr(event, "item", None), self._env._now)
        else:
            self._audit_stock()

    def _taken(self, event: Any) -> None:
        gone = self._size - len(self._resource.items)
        if gone == 1 and id(event._value) in self._entries:
            self._leave(id(event._value), rows.SERVED)
        elif gone > 0:  # a subclass that hands out several items, or something in their place
            for key in self._differences()[1][:gone]:
                self._leave(key, rows.SERVED)

    def _differences(self) -> tuple[list[object], list[int]]:
        """The items that have no entry, and the keys of the entries that have no item."""
        unmatched = {key: len(entries) for key, entries in self._entries.items()}
        strays = []
        for item in self._resource.items:
            if unmatched.get(id(item)):
                unmatched[id(item)] -= 1
            else:
                strays.append(item)
        return strays, [key for key, count in unmatched.items() for _ in range(count)]

    def _enter(self, item: object, came: float) -> None:
        rank = self._ledger.rank(_priority_of(item)) if self._ranked else 0
        self._entries.setdefault(id(item), []).append((came, rank))
        self._size += 1
        self._rows.write(pack(self._items_code + rows.JOINED, self._env._now, 0.0, rank))

    def _leave(self, key: int, step: int) -> None:
        entries = self._entries[key]
        came, rank = entries.pop(0)
        if not entries:
            del self._entries[key]
        self._size -= 1
        self._rows.write(pack(self._items_code + step, self._env._now, came, rank))


def _priority_of(item: object) -> object:
    return getattr(item, "priority", item[0] if isinstance(item, tuple) and item else None)


def tap_for(resource: object) -> type[Tap]:
    if isinstance(resource, Resource):
        return PlainResourceTap if PlainResourceTap.suits(resource) else ResourceTap
    if isinstance(resource, Store):
        return StoreTap
    return ContainerTap if isinstance(resource, Container) else StockTap
