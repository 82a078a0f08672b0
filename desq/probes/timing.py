"""Timing any stretch of a process."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from simpy import Environment

from desq._support.errors import InputError
from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.probes.clock import require_environment
from desq.probes.naming import Label
from desq.probes.runs import OwnMonitor
from desq.probes.watching import watchers


@contextmanager
def timed(env: Environment, into: Any) -> Iterator[Any]:
    """Record the simulated time that a ``with`` block takes, unless an exception ends it.

    ``into`` is a monitor, or a name under which ``env`` keeps one for ``desq run`` and
    ``desq.watch`` to report. The block gets the monitor.

    >>> env = Environment()
    >>> journey = Monitor()
    >>> def patient():
    ...     with timed(env, journey):
    ...         yield env.timeout(4)
    >>> env.run(env.process(patient()))
    >>> journey.mean().value
    4.0
    """
    require_environment(env, "write desq.timed(env, 'journey')")
    monitor = _named(env, into) if isinstance(into, str) else into
    if isinstance(monitor, type | LevelMonitor) or not hasattr(monitor, "record"):
        raise InputError(f"Cannot record a time in {into!r}: give a name, or a desq.Monitor().")
    start = env.now
    yield monitor
    if env.now < math.inf:
        monitor.record(env.now - start)


def _named(env: Any, name: str) -> Monitor:
    if not hasattr(env, "_desq_timed"):
        env._desq_timed = {}
    if name not in env._desq_timed:
        env._desq_timed[name] = Monitor(name)
        for watcher in watchers():
            watcher._run_of(env).own.append(OwnMonitor(env._desq_timed[name], Label("", name)))
    return env._desq_timed[name]
