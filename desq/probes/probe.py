"""``attach``, and the probe that it returns."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

from simpy.resources.base import BaseResource

from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.probes.buffer import Ledger
from desq.probes.hooks import tap_for
from desq.util.errors import InputError
from desq.visits.resource import MAX_PRIORITIES


class Probe:
    """The monitors and counts of one resource. They are up to date whenever they are read.

    Every probe has ``wait`` and ``queue_length``. A ``Resource`` adds ``hold``, ``sojourn`` and
    ``utilization``; a ``Container`` adds ``put_wait`` and ``level``; a store adds those two and
    ``item_wait``. For containers and stores, ``wait`` and the counts are those of the getters.
    """

    wait: Monitor
    hold: Monitor
    sojourn: Monitor
    put_wait: Monitor
    item_wait: Monitor
    queue_length: LevelMonitor
    utilization: LevelMonitor
    level: LevelMonitor

    def __init__(self, ledger: Ledger) -> None:
        self.name = ledger.name
        self._ledger, self._sheet = ledger, ledger.together
        for metric in ledger.metrics:
            levels = self._sheet.levels
            setattr(self, metric, levels[metric] if metric in levels else self._sheet.tally(metric))

    @property
    def served(self) -> int:
        """Requests that were granted."""
        return self._counts()["served"]

    @property
    def reneged(self) -> int:
        """Requests that left the queue without being granted."""
        return self._counts()["reneged"]

    @property
    def waiting(self) -> int:
        """Requests in the queue now. Their waits are not in ``wait`` yet."""
        return self._counts()["waiting"]

    @property
    def preempted(self) -> int:
        """Granted requests that were thrown out."""
        self._ledger.refresh()
        return self._sheet.preempted

    def wait_for(self, priority: Hashable) -> Monitor:
        """The waits of one priority class: of requests, or of the items in a ``PriorityStore``."""
        rank = self._ledger.rank(priority)
        if not rank:
            raise InputError(
                f"Priority {priority!r} is not among the {MAX_PRIORITIES} classes that a probe "
                "tells apart: time those requests with desq.timed."
            )
        return self._sheet.tally("item_wait" if hasattr(self, "item_wait") else "wait", rank)

    def reset(self) -> None:
        """Forget all that was recorded. Those who are queueing now keep their true waits."""
        self._ledger.refresh()
        self._sheet.reset()

    def __repr__(self) -> str:
        counts = self._counts() | {"preempted": self.preempted}
        return f"<Probe {self.name!r}: {', '.join(f'{n:,} {what}' for what, n in counts.items())}>"

    def __reduce__(self) -> str:
        raise TypeError("A probe is tied to a live model: keep its monitors, such as probe.wait.")

    def _counts(self) -> dict[str, int]:
        self._ledger.refresh()
        return self._sheet.counts("wait")


def attach(resource: Any, name: str | None = None, *, wait: object = None) -> Probe:
    """Record what happens at a SimPy resource, container or store, from now on.

    ``wait`` is a monitor of any kind, or several, that gets each wait as well.

    >>> import simpy
    >>> env = simpy.Environment()
    >>> desk = simpy.Resource(env, capacity=2)
    >>> probe = attach(desk, name="desk")
    >>> def job():
    ...     with desk.request() as turn:
    ...         yield turn
    ...         yield env.timeout(3)
    >>> _ = env.process(job())
    >>> env.run(until=10)
    >>> probe.served, round(probe.utilization.mean().value, 2)
    (1, 0.15)
    """
    if not isinstance(resource, BaseResource):
        raise InputError(
            f"Cannot attach to a {type(resource).__name__}: "
            "pass one SimPy resource, container or store."
        )
    listeners = _listeners(wait)
    kind = tap_for(resource)
    label = type(resource).__name__ if name is None else str(name)
    ledger = Ledger(resource._env, kind.metrics, label)
    tap = kind(resource, ledger)
    tap.main.listeners = listeners
    tap.audit(known=False)
    if name is not None:
        for watched in getattr(resource, "_desq_labels", ()):  # a watcher's report takes the name
            watched.given = label
    return Probe(ledger)


def _listeners(wait: Any) -> tuple[Callable[[float], object], ...]:
    if wait is None:
        return ()
    several = isinstance(wait, Iterable) and not hasattr(wait, "record")
    monitors = list(wait) if several else [wait]
    for monitor in monitors:
        if isinstance(monitor, type | LevelMonitor) or not hasattr(monitor, "record"):
            raise InputError(
                f"Cannot stream waits into {monitor!r}: "
                "give wait= a monitor of single values, such as desq.Monitor(), or a list of them."
            )
    return tuple(monitor.record for monitor in monitors)
