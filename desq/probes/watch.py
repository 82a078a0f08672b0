"""``watch`` and ``timed``: every resource that a model builds, and any stretch of a process."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import wraps
from types import FrameType
from typing import Any, Self

from simpy import Environment
from simpy.resources.base import BaseResource

from desq.monitors.base import Recorder, creation_listeners
from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.monitors.series import Replication, Series, Warmup
from desq.options import Options
from desq.probes.buffer import MAX_APART
from desq.probes.clock import Clock, before_step, clock_of, require_environment
from desq.probes.environment import OwnMonitor, Run
from desq.probes.hooks import Tap, tap_for
from desq.probes.names import Label, Unnamed, callers, find_holders, package_of, place_of
from desq.util.errors import InputError
from desq.util.files import StrPath
from desq.util.patches import patched


class Watcher:
    """While it is open, taps every new resource, and collects the monitors that the model makes.

    ``warmup`` goes into each series. A number is a span of simulated time.
    """

    def __init__(
        self,
        options: Options | None = None,
        *,
        log: StrPath | None = None,
        on_resource: Callable[[str, Any], object] | None = None,
        warmup: Warmup = "auto",
    ) -> None:
        self._warmup = options.warmup if options else warmup
        self._tell = on_resource
        self._untold: list[tuple[Run, Label, Any]] = []
        self._runs: dict[Clock, Run] = {}
        self._latest: Run | None = None
        self._unplaced: list[OwnMonitor] = []  # not yet known to belong to any one environment
        self._unnamed: list[Unnamed] = []
        self._unaudited: list[Tap] = []
        self._armed: set[Clock] = set()
        self._outermost: FrameType | None = None
        self._thread = threading.get_ident()

    def __enter__(self) -> Self:
        with _lock:
            if self in _open:
                raise InputError("This watch is open already: call desq.watch() for another.")
            self._outermost, self._thread = sys._getframe(1), threading.get_ident()
            if not _open:
                _install()
            _open.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        with _lock:
            _open.remove(self)
            if not _open:
                _installed.close()
        self._settle()
        self._outermost = None

    def _series(self) -> list[Series]:
        """Every metric of every resource, then the model's own monitors, run after run."""
        self._settle()
        self._place(self._latest)
        return [series for run in self._runs.values() for series in run.series()]

    def _series_of(self, env: Environment) -> list[Series]:
        self._settle()
        self._place(self._run_of(env))
        return self._run_of(env).series()

    def _notes(self, series: list[Series]) -> list[str]:
        if not series:
            return ["No SimPy resource was created and no monitor got a value: nothing to report."]
        if isinstance(self._warmup, str | None):
            return []
        return [f"The first {self._warmup:,} units of simulated time are left out as warm-up."]

    def _run_of(self, env: Environment) -> Run:
        clock = clock_of(env)
        if clock not in self._runs:
            if self._latest:
                self._place(self._latest)
            run = self._latest = self._runs[clock] = Run(len(self._runs), clock, self._warmup)
            if not isinstance(self._warmup, str | None):
                before_step(env, lambda: self._end_warmup(run), run.start + self._warmup)
            self._arm(env)
        return self._runs[clock]

    def _end_warmup(self, run: Run) -> None:
        self._place(run)
        run.end_warmup()

    def _place(self, run: Run | None) -> None:
        """Give the monitors that have values by now to ``run``."""
        empty: list[OwnMonitor] = []
        for own in self._unplaced:
            if not len(own.monitor):
                empty.append(own)
                continue
            own.label.given = own.monitor.name
            run = run or self._run_of(Environment())  # values from no model at all
            run.own.append(own)
        self._unplaced = empty

    def _on_resource(self, resource: Any, frame: FrameType | None) -> None:
        if not isinstance(resource._env, Environment):
            return
        frames, kind = callers(frame, resource, self._outermost), tap_for(resource)
        site = self._run_of(resource._env).site(resource, frames, kind.metrics)
        self._unaudited.append(kind(resource, site.ledger))
        if len(site.labels) < MAX_APART:
            site.labels.append(self._label(resource, frames))
            self._untold.append((self._run_of(resource._env), site.labels[-1], resource))
            resource._desq_labels = (*getattr(resource, "_desq_labels", ()), site.labels[-1])
        self._arm(resource._env)

    def _on_monitor(self, monitor: Recorder, frame: FrameType | None) -> None:
        frames = callers(frame, monitor, self._outermost)
        if frames and package_of(frames[0]) != "desq":
            label = Label("", monitor.name) if monitor.name else self._label(monitor, frames)
            self._unplaced.append(OwnMonitor(monitor, label))

    def _label(self, target: object, frames: list[FrameType]) -> Label:
        label = Label(place_of(frames))
        self._unnamed.append(Unnamed(label, target, frames))
        return label

    def _arm(self, env: Environment) -> None:
        clock = clock_of(env)

        def fire() -> None:
            self._armed.discard(clock)
            self._settle()

        if clock not in self._armed:
            self._armed.add(clock)
            before_step(env, fire)

    def _settle(self) -> None:
        """Look at the new objects, now that they are fully built and stored somewhere."""
        unnamed, self._unnamed = self._unnamed, []
        find_holders(unnamed)
        untold, self._untold = self._untold, []
        for run, label, resource in untold if self._tell else ():
            self._tell(run.name_of(label), resource)
        taps, self._unaudited = self._unaudited, []
        for tap in taps:
            with suppress(AttributeError):  # its constructor failed
                tap.audit()


def replications_of(watcher: Watcher) -> list[Replication]:
    """One for each environment in which something was recorded, as it stands now."""
    watcher._series()
    found = [(run, run.series()) for run in watcher._runs.values()]
    return [Replication(series, run.start, run.clock.now) for run, series in found if series]


def series_of(watcher: Watcher, env: Environment) -> list[Series]:
    """The series of one environment. Their monitors go on filling as it runs."""
    return watcher._series_of(env)


def latest_environment(watcher: Watcher) -> tuple[int, float, Environment | None] | None:
    """Its number, its start, and itself if it is still alive. Any thread may ask."""
    run = watcher._latest
    return (run.number, run.start, run.clock.env()) if run else None


_open: list[Watcher] = []
_lock = threading.Lock()
_installed = ExitStack()


def watchers() -> list[Watcher]:
    """Those that this thread opened. A thread that opened none is the model's own."""
    thread = threading.get_ident()
    return [watcher for watcher in _open if watcher._thread == thread] or list(_open)


def _install() -> None:
    _hook(BaseResource, Watcher._on_resource)
    _hook(Environment, lambda watcher, env, _: watcher._run_of(env))
    creation_listeners.append(_on_monitor)
    _installed.callback(creation_listeners.remove, _on_monitor)


def _hook(kind: type[Any], tell: Callable[[Watcher, Any, FrameType], object]) -> None:
    stock = kind.__init__

    @wraps(stock)
    def construct(self: Any, *args: Any, **options: Any) -> None:
        stock(self, *args, **options)
        for watcher in watchers():
            tell(watcher, self, sys._getframe(1))

    _installed.enter_context(patched(kind, "__init__", construct))


def _on_monitor(monitor: Recorder) -> None:
    for watcher in watchers():
        watcher._on_monitor(monitor, sys._getframe(1))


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
