"""``attach``, and the probe that it returns."""

import warnings
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from simpy.resources.base import BaseResource

from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.probes.buffer import Buffer
from desq.probes.stocks import hooks_for
from desq.util.errors import InputError
from desq.visits import rows
from desq.visits.live import LiveMonitors


class Probe:
    """The monitors and counts of one resource. They are up to date whenever they are read.

    Every probe has ``wait`` and ``queue_length``. A ``Resource`` adds ``hold``, ``sojourn`` and
    ``utilization``; a ``Container`` adds ``put_wait`` and ``level``; a store adds those two and
    ``item_wait``. For containers and stores, ``wait`` and the counts are those of the getters.

    A request that was queued before the probe came is counted, but has no ``wait``. The monitors
    can be saved and pickled, and do not keep the model alive. The probe itself cannot.

    Examples
    --------
    >>> import simpy
    >>> attach(simpy.Store(simpy.Environment()), "inbox").item_wait.mean().n
    0
    """

    wait: Monitor
    hold: Monitor
    sojourn: Monitor
    put_wait: Monitor
    item_wait: Monitor
    queue_length: LevelMonitor
    utilization: LevelMonitor
    level: LevelMonitor

    def __init__(self, env: Any, metrics: tuple[str, ...], name: str) -> None:
        self.name = name
        self._buffer = Buffer(env, lambda: LiveMonitors(metrics, self._refresh, name))
        live = self._live = self._buffer.together
        for metric in metrics:
            setattr(self, metric, live.levels.get(metric) or live.values(metric))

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
        self._refresh()
        return self._live.totals.count(rows.PREEMPTED)

    def wait_for(self, priority: Hashable) -> Monitor:
        """The waits of one priority class: of requests, or of the items in a ``PriorityStore``."""
        rank = int(self._buffer.rank(priority)) // rows.RANK
        if not rank:
            raise InputError(
                f"Priority {priority!r} is not among the {rows.MOST_PRIORITIES} classes that a "
                "probe tells apart: time those requests with desq.timed."
            )
        return self._live.values("item_wait" if hasattr(self, "item_wait") else "wait", rank)

    def reset(self) -> None:
        """Forget all that was recorded. Those who are queueing now keep their true waits."""
        self._refresh()
        self._live.reset()

    def __repr__(self) -> str:
        counts = self._counts() | {"preempted": self.preempted}
        return f"<Probe {self.name!r}: {', '.join(f'{n:,} {what}' for what, n in counts.items())}>"

    def __reduce__(self) -> str:
        raise TypeError("A probe is tied to a live model: keep its monitors, such as probe.wait.")

    def _counts(self) -> dict[str, int]:
        self._refresh()
        return self._live.totals.counts(rows.MAIN)

    def _refresh(self) -> None:
        buffer = self._buffer
        if not buffer.refresh() or buffer.clock.is_over:
            return
        if buffer.fault:
            message = f"desq could not follow {self.name} to the end ({buffer.fault})."
            warnings.warn(message, stacklevel=2)
        else:
            self._live.advance(buffer.clock.now)


def attach(resource: Any, name: str | None = None, *, wait: object = None) -> Probe:
    """Record what happens at one SimPy resource, container or store, from now on.

    Parameters
    ----------
    resource : Resource, Container or Store
        Or a subclass of one.
    name : str, optional
        Under `watch` or ``desq run``, the report uses it too.
    wait : monitor or list of monitors, optional
        Of any kind. Each gets every wait as well.

    Examples
    --------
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
    kind, env = hooks_for(resource), resource._env
    probe = Probe(env, kind.metrics, type(resource).__name__ if name is None else str(name))
    hooks = kind(resource, env, probe._buffer)
    hooks.lines[0].listeners = listeners
    hooks.audit(known=False)
    if name is not None:
        for watched in getattr(resource, "_desq_namings", ()):  # a watch's report takes the name
            watched.given = probe.name
    return probe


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
