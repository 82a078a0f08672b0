"""What is logged at containers and stores."""

import math
from typing import Any

from simpy import PriorityStore
from simpy.events import PENDING

from desq.probes import rows
from desq.probes.ledger import Ledger
from desq.probes.rows import pack
from desq.probes.tap import Tap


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
