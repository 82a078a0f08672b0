"""``watch`` and ``timed``: all that a model builds and runs, and any stretch of a process."""

import json
import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from copy import copy
from dataclasses import replace
from functools import cache, partial, wraps
from pathlib import Path
from types import CodeType, FrameType, ModuleType
from typing import Any, Self

from simpy import Environment, Event
from simpy.resources.base import BaseResource

from desq.monitors.base import Recorder, creation_listeners
from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.options import Options, Period, Warmup
from desq.probes.buffer import MOST_APART
from desq.probes.children import Children, Sender
from desq.probes.clock import Clock, before_step, clock_of, require_environment
from desq.probes.environment import OwnMonitor, WatchedRun
from desq.probes.hooks import Hooks
from desq.probes.names import Naming, Unnamed, callers, find_holders, package_of, place_of
from desq.probes.setting import inputs_of, setting_of
from desq.probes.stocks import VidigiHooks, hooks_for
from desq.probes.variables import Variables
from desq.results.runs import RunResults, results_of_records
from desq.util.errors import InputError
from desq.util.files import StrPath
from desq.util.imports import after_import
from desq.util.own_code import is_installed
from desq.util.patches import patched
from desq.visits.run import RunRecord

_AS_WATCHED: Any = ...


class Watch:
    """What ``desq.watch()`` returns. While it is open, it follows every new environment.

    Examples
    --------
    >>> with watch() as watched:
    ...     pass
    >>> watched.report().to_dict()["results"]
    []
    """

    def __init__(self, options: Options | None = None, log: StrPath | None = None) -> None:
        self._options = options or Options()
        self._log = None if log is None else Path(log).absolute()
        self._variables = Variables(self._options.by) if self._options.by else None
        self._on_named: Callable[[str, Any], object] | None = None
        self._runs: dict[Clock, WatchedRun] = {}
        self._latest: WatchedRun | None = None
        self._unplaced: list[OwnMonitor] = []  # not yet known to belong to any one environment
        self._unnamed: list[Unnamed] = []
        self._fresh: list[tuple[WatchedRun, Naming, Any, Hooks]] = []
        self._armed: set[Clock] = set()
        self._holders: dict[str, int] = {}
        self._outermost: FrameType | None = None
        self._thread = threading.get_ident()
        self._children: Children | None = None
        self._follows_children, self._keeps_links = True, bool(log)

    def __enter__(self) -> Self:
        with _lock:
            if self in _open:
                raise InputError("This watch is open already: call desq.watch() for another.")
            self._outermost, self._thread = sys._getframe(1), threading.get_ident()
            if not _open:
                _install()
            if self._follows_children:
                with suppress(OSError):  # there is no temporary folder
                    self._children = Children(
                        partial(runs_of, self), self._forget, self._for_children
                    )
            _open.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        with _lock:
            _open.remove(self)
            if not _open:
                _installed.close()
        self._settle()
        self._outermost = None
        if self._children:
            self._children.close()
        if self._log:
            from desq.visits.log import write_log

            write_log(self._log, records_of(self))

    def report(
        self,
        *,
        quantiles: Iterable[float] = (0.5, 0.9, 0.99),
        confidence: float = 0.95,
        within: float | Iterable[float] | None = None,
        period: Period = _AS_WATCHED,
        every: float | None = None,
        pool: bool | None = None,
    ) -> RunResults:
        """The results of everything that was watched, so far.

        Parameters
        ----------
        quantiles, confidence
            Which quantiles to estimate, and how sure each interval is to hold.
        within, period, every, pool
            As for `watch`, whose values they replace.
        """
        given: dict[str, Any] = {"within": within, "every": every, "pool": pool}
        given = {name: value for name, value in given.items() if value is not None}
        given |= {"quantiles": quantiles, "confidence": confidence}
        given |= {} if period is _AS_WATCHED else {"period": period}
        parsed = Options.parse(given)
        options = replace(self._options, **{name: getattr(parsed, name) for name in given})
        options.require_no_units()
        records = records_of(self)
        check_splits(self, records)
        # The results are worked out lazily, and must not change if the model runs on.
        records = [
            replace(r, monitors=[(n, copy(m), cut) for n, m, cut in r.monitors]) for r in records
        ]
        return results_of_records(records, options)

    @property
    def _for_children(self) -> list[object]:
        return [self._options.warmup, self._options.by, self._keeps_links]

    def _forget(self, run: WatchedRun) -> None:
        del self._runs[run.clock]

    def _run_of(self, env: Environment, frame: FrameType | None = None) -> WatchedRun:
        clock, warmup = clock_of(env), self._options.warmup
        if clock not in self._runs:
            if self._latest:
                self._place(self._latest)
            number = self._latest.number + 1 if self._latest else 0
            run = self._latest = self._runs[clock] = WatchedRun(number, env, warmup)
            run.journeys.variables = self._variables or run.journeys.variables
            run.journeys.keeps_links |= self._keeps_links
            frames = callers(frame, env, self._outermost)
            own = [each for each in frames if not is_installed(each.f_code.co_filename)]
            with suppress(Exception):  # the model's objects may answer in any way
                run.setting, run.surroundings = setting_of(own, self._holders)
            if own:
                before_step(env, partial(_add_inputs, run, own[0].f_code, own[0].f_globals))
            if not isinstance(warmup, str | None):
                before_step(env, lambda: self._end_warmup(run), run.start + warmup)
            self._arm(env)
        return self._runs[clock]

    def _end_warmup(self, run: WatchedRun) -> None:
        self._place(run)
        run.end_warmup()

    def _place(self, run: WatchedRun | None) -> None:
        """Give the monitors that have values by now to ``run``."""
        empty: list[OwnMonitor] = []
        for own in self._unplaced:
            if not len(own.monitor):
                empty.append(own)
                continue
            own.naming.given = own.monitor.name
            run = run or self._run_of(Environment())  # values from no model at all
            run.own.append(own)
        self._unplaced = empty

    def _on_resource(self, resource: Any, frame: FrameType | None) -> None:
        is_simpys = isinstance(resource, BaseResource)
        env = resource._env if is_simpys else resource.env
        if not isinstance(env, Environment):
            return
        owner = _vidigi_store_around(frame) or resource
        frames, run = callers(frame, owner, self._outermost), self._run_of(env)
        kind = hooks_for(resource) if is_simpys else VidigiHooks
        site = run.site(env, type(resource), frames, kind.metrics)
        # Where two watches are open, the first one's hooks write the trails for both.
        number, is_first = vars(resource).get("_desq_site"), "_desq_site" not in vars(resource)
        if len(site.namings) < MOST_APART:
            site.namings.append(self._naming(owner, frames))
            site.numbers.append(number or run.journeys.new_site())
            namings = (*vars(resource).get("_desq_namings", ()), site.namings[-1])
            vars(resource).update(_desq_namings=namings)
        vars(resource).update(_desq_site=site.numbers[-1])
        hooks = kind(resource, env, site.buffer, site.numbers[-1] * is_first)
        if owner is not resource and hasattr(owner, "cancel_get"):
            owner.cancel_get = _audited(owner.cancel_get, hooks)
        self._fresh.append((run, site.namings[-1], resource, hooks))
        self._arm(env)

    def _on_monitor(self, monitor: Recorder, frame: FrameType | None) -> None:
        frames = callers(frame, monitor, self._outermost)
        if frames and package_of(frames[0]) != "desq":
            naming = Naming("", monitor.name) if monitor.name else self._naming(monitor, frames)
            self._unplaced.append(OwnMonitor(monitor, naming))

    def _naming(self, target: object, frames: list[FrameType]) -> Naming:
        naming = Naming(place_of(frames))
        self._unnamed.append(Unnamed(naming, target, frames))
        return naming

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
        fresh, self._fresh = self._fresh, []
        for run, naming, resource, hooks in fresh:
            if self._on_named:
                self._on_named(run.name_of(naming), resource)
            hooks.audit()


def watch(
    *,
    warmup: Warmup = "auto",
    by: str | Iterable[str] | None = None,
    within: float | Iterable[float] | None = None,
    period: Period = "auto",
    every: float | None = None,
    pool: bool = False,
    log: StrPath | None = None,
) -> Watch:
    """Follow every SimPy process, resource and monitor that is created in a ``with`` block.

    This is ``desq run`` for a notebook or a script. The model needs no change.

    Parameters
    ----------
    warmup : "auto", None or float
        The simulated time to leave out at the start of each environment.
    by : str or list of str, optional
        Variables of a process, such as ``"patient.urgent"``, that split journeys and their waits.
    within : float or list of float, optional
        Also give the share of waits and of times in system that are at most this long.
    period : "auto", None or float
        The length of a cycle, such as a day.
    every : float, optional
        Also give each figure by time of arrival, in steps of this length.
    pool : bool
        Take all environments as replications of one scenario, even if they differ.
    log : path, optional
        Write every visit and journey to this CSV or Parquet file when the block ends.

    Returns
    -------
    Watch
        Its ``report()`` gives the `Results`.

    Examples
    --------
    >>> import simpy
    >>> def guest(env, desk):
    ...     with desk.request() as turn:
    ...         yield turn
    ...         yield env.timeout(2)
    >>> with watch() as watched:
    ...     env = simpy.Environment()
    ...     desk = simpy.Resource(env)
    ...     guests = [env.process(guest(env, desk)) for _ in range(3)]
    ...     env.run()
    >>> watched.report().estimate("guest.time_in_system").value
    4.0
    """
    given = {"warmup": warmup, "by": by, "within": within, "period": period, "every": every}
    options = Options.parse(given | {"pool": pool})
    options.require_no_units()
    return Watch(options, log)


# The rest of desq reaches into a watch through these, which keeps them off the public class.


def runs_of(watch: Watch) -> list[WatchedRun]:
    watch._settle()
    watch._place(watch._latest)
    return list(watch._runs.values())


def records_of(watch: Watch) -> list[RunRecord]:
    """One for each environment, as it stands now."""
    records = [run.record() for run in runs_of(watch)]
    records += watch._children.records() if watch._children else []
    return sorted(records, key=lambda record: record.created)


def run_of(watch: Watch, env: Environment) -> WatchedRun:
    watch._settle()
    watch._place(watch._run_of(env))
    return watch._run_of(env)


def latest_run(watch: Watch) -> WatchedRun | None:
    """Any thread may ask."""
    return watch._latest


def watch_for_parent(folder: str, options: str) -> None:
    """In a process that a watched model started."""
    warmup, by, keeps_links = json.loads(options)
    watch = Watch(Options(warmup=warmup, by=tuple(by)))
    watch._follows_children, watch._keeps_links = False, keeps_links
    watch.__enter__()
    watch._outermost = None
    Sender(Path(folder), partial(runs_of, watch), watch._forget)


def _add_inputs(run: WatchedRun, code: CodeType, namespace: dict[str, Any]) -> None:
    with suppress(Exception):
        run.setting = inputs_of(code, namespace) | run.setting


def when_named(watch: Watch, action: Callable[[str, Any], object]) -> None:
    """Call ``action`` with each new resource's name and itself, before the model next steps."""
    watch._on_named = action


def check_splits(watch: Watch, records: Iterable[RunRecord]) -> None:
    """Refuse a name for ``by`` that no process had, or that took too many values."""
    if watch._variables:
        watch._variables.check([group for record in records for group in record.journeys.groups])


def split_problem(watch: Watch, records: Iterable[RunRecord]) -> str:
    """For a replication, in which a variable that is seldom set may happen not to be."""
    try:
        check_splits(watch, records)
    except InputError as error:
        return str(error)
    return ""


def _vidigi_store_around(frame: FrameType | None) -> Any:
    """vidigi's plain store is a wrapper, and the user's name for it is the one to report."""
    while frame and package_of(frame) in ("desq", "simpy"):
        frame = frame.f_back
    is_inside = frame and package_of(frame) == "vidigi" and frame.f_code.co_name == "__init__"
    return frame.f_locals.get("self") if frame and is_inside else None


def _audited(method: Callable[..., object], hooks: Hooks) -> Callable[..., object]:
    @wraps(method)
    def audited(*arguments: object, **options: object) -> object:
        result = method(*arguments, **options)
        hooks.audit()
        return result

    return audited


_open: list[Watch] = []
_lock = threading.Lock()
_installed = ExitStack()


def open_watches() -> list[Watch]:
    """Those that this thread opened. A thread that opened none is the model's own."""
    thread = threading.get_ident()
    return [each for each in _open if each._thread == thread] or list(_open)


def _install() -> None:
    _hook_for_good()
    _installed.enter_context(patched(BaseResource, "__init__", _telling(BaseResource)))
    _installed.enter_context(patched(Environment, "__init__", _telling(Environment)))
    creation_listeners.append(_on_monitor)
    _installed.callback(creation_listeners.remove, _on_monitor)


def _telling(kind: type[Any]) -> Callable[..., None]:
    stock, tell = kind.__init__, Watch._run_of if kind is Environment else Watch._on_resource

    @wraps(stock)
    def construct(self: Any, *args: Any, **options: Any) -> None:
        stock(self, *args, **options)
        for each in open_watches():
            tell(each, self, sys._getframe(1))

    return construct


@cache
def _hook_for_good() -> None:
    """These stay, since a model may be run after its watch has closed."""
    stock = Environment.run

    @wraps(stock)
    def run(self: Any, until: Any = None) -> Any:
        journeys = getattr(self, "_desq_journeys", None)
        if not journeys:
            return stock(self, until)
        clock = clock_of(self)
        clock.until, clock.is_running = Event if isinstance(until, Event) else until, True
        try:
            return stock(self, until)
        finally:
            clock.is_running, clock.has_run = False, True
            journeys.look_at_open()

    Environment.run = run  # type: ignore[method-assign]
    after_import("vidigi.resources", _hook_vidigi)


def _hook_vidigi(module: ModuleType) -> None:
    kind = getattr(module, "VidigiPriorityStore", None)
    if kind and not issubclass(kind, BaseResource):
        kind.__init__ = _telling(kind)


def _on_monitor(monitor: Recorder) -> None:
    for each in open_watches():
        each._on_monitor(monitor, sys._getframe(1))


@contextmanager
def timed(env: Environment, into: Any) -> Iterator[Any]:
    """Record the simulated time that a ``with`` block takes, unless an exception ends it.

    Parameters
    ----------
    env : Environment
    into : Monitor or str
        A monitor, or a name under which ``desq run`` and `watch` report one. The block gets it.

    Examples
    --------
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
        for each in open_watches():
            each._run_of(env).own.append(OwnMonitor(env._desq_timed[name], Naming("", name)))
    return env._desq_timed[name]
