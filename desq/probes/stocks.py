"""The hooks on containers and stores, vidigi's among them."""

import math
from collections import Counter
from collections.abc import Callable
from functools import wraps
from typing import Any

from simpy import Container, PriorityStore, Resource, Store
from simpy.events import PENDING

from desq.probes.buffer import BATCH
from desq.probes.hooks import Hooks, PlainHooks, ResourceHooks
from desq.probes.line import Ticket
from desq.visits import rows
from desq.visits.resource import ANY_STOCK, CONTAINER, STORE

_ATOMS = (int, float, str, bytes, bool, tuple, type(None))  # equal ones may be one object
_MOST_NEW = 2000  # with more new items than this, and fewer returned, a store lends nothing


def hooks_for(resource: object) -> type[Hooks]:
    if isinstance(resource, Resource):
        return PlainHooks if PlainHooks.suits(resource) else ResourceHooks
    if isinstance(resource, Store):
        return StoreHooks
    return ContainerHooks if isinstance(resource, Container) else StockHooks


class StockHooks(Hooks):
    """Anything with putters and getters. Users' own kinds of resource get these."""

    metrics: tuple[str, ...] = ANY_STOCK

    def _prepare(self) -> None:
        self.lines = self._gets, self._puts = self._line(rows.MAIN), self._line(rows.PUTS)

    def _audit(self, known: bool) -> None:
        resource = self._resource
        for line, queue in ((self._gets, resource.get_queue), (self._puts, resource.put_queue)):
            if len(queue) != len(line.waiting) or (queue and queue[-1] not in line.waiting):
                if len(queue) != len(line.waiting) + 1:
                    (self._after_get if line is self._gets else self._after_put)(None)
                line.join(queue, known)
        self._audit_stock(known)

    def _after_put(self, head: Any) -> None:
        served = self._puts.gone(self._resource.put_queue, head)
        self._stocked([(put, self._puts.serve(put)) for put in served])

    def _after_get(self, head: Any) -> None:
        served = self._gets.gone(self._resource.get_queue, head)
        self._taken([(get, self._gets.serve(get)) for get in served])

    def _audit_stock(self, known: bool = True) -> None:
        """A kind of stock that desq does not know has no level."""

    def _stocked(self, puts: list[tuple[Any, Ticket]]) -> None:
        self._audit_stock()

    def _taken(self, gets: list[tuple[Any, Ticket]]) -> None:
        self._audit_stock()


class ContainerHooks(StockHooks):
    metrics = CONTAINER
    _level = 0

    @property
    def most(self) -> float:  # type: ignore[override]
        return _room_of(self._resource)

    def _audit_stock(self, known: bool = True) -> None:
        level = getattr(self._resource, "level", 0)  # it has none while it is being built
        if level != self._level and math.isfinite(level):
            self._change(rows.FILLED, level, self._level)
            self._level = level


def _room_of(stock: Any) -> float:
    capacity = vars(stock).get("_capacity")
    return float(capacity) if isinstance(capacity, int | float) else math.inf


class StoreHooks(StockHooks):
    """Items can be unhashable, equal or reordered, so they are followed by identity."""

    metrics = STORE

    @property
    def most(self) -> float:  # type: ignore[override]
        return _room_of(self._resource)

    def _prepare(self) -> None:
        super()._prepare()
        self._entries: dict[int, list[tuple[float, float]]] = {}  # by id: when put, and tags
        self._size, self._since = 0, self._env._now
        self._is_ranked = isinstance(self._resource, PriorityStore)
        # By id: the item, lest its id be used again; when it was asked for and lent; the tags.
        self._loans: dict[int, list[tuple[object, float, float, float]]] | None = (
            {} if self._site else None
        )
        self._first_stock: Counter[int] = Counter()
        self._new = 0

    def _audit_stock(self, known: bool = True) -> None:
        if len(getattr(self._resource, "items", ())) == self._size:
            return
        strays, vanished = self._differences()
        for key in vanished:
            self._leave(key, rows.RENEGED)
        # Filling ``items`` by hand is how many models stock a new store.
        came = self._since if known and self._env._now == self._since else math.nan
        for item in strays:
            self._enter(item, came)

    def _stocked(self, puts: list[tuple[Any, Ticket]]) -> None:
        if len(getattr(self._resource, "items", ())) != self._size + len(puts):
            self._audit_stock()
            return
        for put, (_, tags, _) in puts:
            self._enter(getattr(put, "item", None), self._env._now, tags)

    def _taken(self, gets: list[tuple[Any, Ticket]]) -> None:
        gone = self._size - len(getattr(self._resource, "items", ()))
        for get, ticket in gets if gone == len(gets) else ():
            if id(get._value) in self._entries:
                self._lend(get._value, ticket)
                gone -= 1
        if gets and gone > 0:  # a subclass hands out several items, or something in their place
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

    def _enter(self, item: object, came: float, putter: float = 0) -> None:
        tags = self._tag + (self._buffer.rank(_priority_of(item)) if self._is_ranked else 0)
        self._entries.setdefault(id(item), []).append((came, tags))
        self._size += 1
        self._rows += (tags + 3 * rows.ITEMS, self._env._now, came, 0.0)
        if self._loans is not None:
            self._note_return(self._loans, item, putter)

    def _note_return(self, loans: dict[int, list[Any]], item: object, putter: float) -> None:
        lent = loans.get(id(item), [])
        own = [n for n, loan in enumerate(lent) if loan[3] // rows.KIND == putter // rows.KIND]
        is_unique = self._first_stock[id(item)] == 1 and len(self._first_stock) > 1
        if own or (lent and (is_unique or type(item) not in _ATOMS)):
            _, came, granted, tags = lent.pop(own[0] if own else 0)
            self._rows += (tags + rows.RETURNED, self._env._now, came, granted)
            self._new -= 1
            if not lent:
                del loans[id(item)]
        elif self._env._now == self._since:
            self._first_stock[id(item)] += 1
        else:
            self._new = max(self._new, 0) + 1
            self._loans = loans if self._new < _MOST_NEW or len(loans) < _MOST_NEW / 2 else None

    def _lend(self, item: object, ticket: Ticket) -> None:
        self._leave(id(item), rows.SERVED)
        if self._loans is not None:
            loans = self._loans.setdefault(id(item), [])
            loans.append((item, ticket[0], self._env._now, ticket[1]))
            if len(loans) > self._first_stock[id(item)] + 100:  # one value, sent over and over
                self._loans = None

    def _leave(self, key: int, step: int) -> None:
        entries = self._entries[key]
        came, tags = entries.pop(0)
        if not entries:
            del self._entries[key]
        self._size -= 1
        self._rows += (tags + 3 * rows.ITEMS + step, self._env._now, came, 0.0)


def _priority_of(item: object) -> object:
    return getattr(item, "priority", item[0] if isinstance(item, tuple) and item else None)


class VidigiHooks(StoreHooks):
    """vidigi's priority store is no SimPy resource, so its own methods are wrapped."""

    def _install(self) -> None:
        for name in ("get", "cancel_get", "_put_item", "_return_item_raw"):
            setattr(self._resource, name, self._wrapped(name, getattr(self._resource, name)))

    def _wrapped(self, name: str, stock: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(stock)
        def method(*arguments: Any, **options: Any) -> Any:
            result = stock(*arguments, **options)
            try:
                first = next(iter(arguments), options.get("item", options.get("priority", 0)))
                self._after(name, first, result)
            except Exception as error:
                self._fail(error)
            return result

        return method

    def _after(self, name: str, first: Any, result: Any) -> None:
        if len(self._rows) > BATCH:
            self._buffer.flush()
        gets, now = self._gets, self._env._now
        if name == "get":
            gets.admit(result, gets.ticket(self._env.active_process, first, now))
            served = [result] * (result._value is not PENDING)
        else:
            served = gets.gone(self._resource.get_queue, next(iter(gets.waiting), None))
            if name != "cancel_get" and (served or len(self._resource.items) > self._size):
                self._enter(first, now)
        for get in served:
            self._lend(get._value, gets.serve(get))
        self._audit_stock()

    def _audit(self, known: bool) -> None:
        self._audit_stock(known)
