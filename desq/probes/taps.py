"""What is logged for each kind of resource."""

import math
from typing import Any

from simpy import Container, PriorityStore, Resource, Store
from simpy.events import PENDING

from desq.probes import rows
from desq.probes.ledger import Ledger
from desq.probes.lines import Line


class Tap:
    """Hooks on one resource. They may go on before a subclass's ``__init__`` has finished."""

    metrics: tuple[str, ...]
    main: Line

    def __init__(self, resource: Any, ledger: Ledger) -> None:
        self._resource, self._env, self._log = resource, resource._env, ledger.rows.extend
        self._ledger, self._code = ledger, ledger.join(self.audit)
        self._stock_put, self._stock_get = resource._do_put, resource._do_get
        resource._do_put, resource._do_get = self._do_put, self._do_get
        self._change(rows.FILLED, 0, 0)  # the levels start here

    def audit(self, known: bool = True) -> None:
        """Log what has changed since the last hook. Unless ``known``, it changed at no known time."""
        raise NotImplementedError

    def _do_put(self, event: Any) -> object:
        raise NotImplementedError

    def _do_get(self, event: Any) -> object:
        raise NotImplementedError

    def _line(self, side: str, line: int) -> Line:
        return Line(self._resource, side, self._ledger, self._code + 3 * line, self.audit)

    def _change(self, event: int, new: float, old: float) -> None:
        self._log((self._code + event, self._env._now, new, old))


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
        self._log((self._items_code + rows.JOINED, self._env._now, 0.0, rank))

    def _leave(self, key: int, step: int) -> None:
        entries = self._entries[key]
        came, rank = entries.pop(0)
        if not entries:
            del self._entries[key]
        self._size -= 1
        self._log((self._items_code + step, self._env._now, came, rank))


def _priority_of(item: object) -> object:
    return getattr(item, "priority", item[0] if isinstance(item, tuple) and item else None)


def tap_for(resource: object) -> type[Tap]:
    for kind, tap in ((Resource, ResourceTap), (Store, StoreTap), (Container, ContainerTap)):
        if isinstance(resource, kind):
            return tap
    return StockTap
