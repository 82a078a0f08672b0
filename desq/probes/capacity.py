"""Giving a running model's resource another capacity, or a roster of them."""

import math
from bisect import bisect_right
from copy import copy
from dataclasses import dataclass
from typing import Any

from simpy import Container, Resource, Store

from desq.probes.clock import clock_of, is_idle
from desq.probes.processes import journeys_of
from desq.util.errors import Refusal


@dataclass(frozen=True)
class Roster:
    """``capacities[i]`` holds from ``edges[i]`` to ``edges[i + 1]``."""

    edges: tuple[float, ...]
    capacities: tuple[int, ...]

    def __str__(self) -> str:
        return "roster"

    def at(self, time: float, repeats: bool) -> tuple[int, float]:
        """The capacity at a time, and when its step ends.

        >>> roster = Roster((0, 60, 120), (2, 5))
        >>> roster.at(60, False), roster.at(130, False), roster.at(130, True)
        ((5, 120), (5, 180), (2, 180))
        """
        first, length = self.edges[0], self.edges[-1] - self.edges[0]
        turns = max(math.floor((time - first) / length + 1e-12), 0)
        step = bisect_right(self.edges, time - turns * length + 1e-12 * length) - 1
        step = min(max(step, 0), len(self.capacities) - 1)
        capacity = self.capacities[step if repeats or not turns else -1]
        return capacity, turns * length + self.edges[step + 1]


def set_capacity(name: str, resource: Any, capacity: float | Roster) -> None:
    if isinstance(capacity, Roster):
        if not isinstance(resource, Resource):
            raise Refusal(f"{name} is a store or a container, and only a Resource takes a roster.")
        _follow(resource, capacity)
    elif isinstance(resource, Resource):
        _resize(resource, capacity)
    elif isinstance(resource, Container):
        is_full = resource.level == resource.capacity
        resource._capacity, resource._level = (
            capacity,
            capacity if is_full else min(resource.level, capacity),
        )
    elif not isinstance(resource, Store) or _is_pool(resource):
        _restock(resource, int(capacity))
    else:
        resource._capacity = capacity


def _resize(resource: Any, capacity: float) -> None:
    """Those in service finish. SimPy lets one in at a time, so each new place is offered."""
    resource._capacity = capacity
    while resource.put_queue and len(resource.users) < capacity:
        waiting = len(resource.put_queue)
        resource._trigger_put(resource)
        if len(resource.put_queue) == waiting:
            break


def _is_pool(store: Store) -> bool:
    """It was filled when it was built, with things to lend."""
    return bool(store.items) and store.capacity in (len(store.items), math.inf)


def _restock(store: Any, size: int) -> None:
    items = store.items
    if getattr(store, "_capacity", math.inf) < math.inf:
        store._capacity = size
    del items[size:]
    while items and len(items) < size:
        items.append(max(items) + 1 if isinstance(items[-1], int) else copy(items[-1]))


def _follow(resource: Any, roster: Roster) -> None:
    """Past its end a roster starts again, unless the day is over and only the last are leaving."""
    env = resource._env
    clock, journeys, end = clock_of(env), journeys_of(env), roster.edges[-1]
    started_in_time = 0.0

    def change(event: object = None) -> None:
        nonlocal started_in_time
        if env.now <= end * (1 + 1e-12):
            started_in_time = journeys.started
        until = clock.until if isinstance(clock.until, int | float) else 0
        goes_on = (
            until >= 1.5 * end - 0.5 * roster.edges[0] or journeys.started > started_in_time + 10
        )
        capacity, next_time = roster.at(env.now, goes_on)
        _resize(resource, capacity)
        # The roster must not keep a model going that has nothing else to do.
        is_stuck = resource.put_queue and not capacity and any(roster.capacities) and env.now < end
        if event is None or not is_idle(env) or is_stuck:
            env.timeout(max(next_time - env.now, 0)).callbacks.append(change)

    change()
