"""The hooks on processes, which follow each as a journey.

They add no event: a process gets a trail, and one more callback on its own end.
"""

import inspect
import math
import sys
import weakref
from collections import Counter
from collections.abc import Iterator, Sequence
from copy import deepcopy
from functools import cache, wraps
from typing import Any

import numpy as np
from simpy import Environment, Event, Process
from simpy.events import PENDING, Condition
from simpy.resources.base import BaseResource

from desq.probes.buffer import as_fields, ctrl_c_deferred
from desq.probes.clock import weak
from desq.probes.variables import Variables, attributes_of
from desq.visits import journeys, rows
from desq.visits.journeys import HANDED_ON, LABEL, JourneyRecord

Trail = list[float]
_BATCH = 3 * 32_768
_LONGEST_TRAIL, _KEPT = 3 * 1000, 3 * 30


class Journeys:
    """Those of one environment. It holds no process, so the model is collected as usual."""

    def __init__(self) -> None:
        self.variables: Variables | None = None  # with --by
        self.keeps_links = False
        self._record = JourneyRecord()
        self._kinds: dict[str, float] = {}  # each function's tag, by its qualified name
        self._last = 0.0
        self._open: dict[float, Trail] = {}
        self._ended: list[float] = []
        self._links: list[float] = []
        self._onward: dict[float, Trail] = {}  # each customer's whole trail, by who has it now
        self._hands_on: dict[tuple[float, float], bool] = {}  # by the two kinds
        self._processes: dict[float, weakref.ref[Any]] = {}  # with --by
        self._groups: dict[float, int] = {}  # of those under way, when they were last looked at
        self._looked_at = 0.0
        self._sites = 0
        self._on_end = self._end

    def __deepcopy__(self, memo: object) -> None:
        return None  # a copy of the environment is not followed

    @property
    def started(self) -> float:
        return self._last / rows.JOURNEY

    def new_site(self) -> int:
        self._sites += 1
        return self._sites

    def record(self, env: Any) -> JourneyRecord:
        """As things stand."""
        for *_, event in list(getattr(env, "_queue", ())):  # ended, but not yet announced
            if isinstance(event, Process) and self._on_end in (event.callbacks or ()):
                event.callbacks.remove(self._on_end)
                self._end(event, is_announced=False)
        self.look_at_open(always=True)
        self.flush()
        record = deepcopy(self._record)
        under_way = [(trail[1], who, self._groups.get(who, 0)) for who, trail in self._open.items()]
        record.open = np.array(under_way, float).reshape(-1, 3).T
        if self.variables:
            record.groups = self.variables.groups()
            for who, group in self._groups.items():
                if who in self._open:
                    self._file(record, self._open[who][3:], group)
        return record

    def look_at_open(self, always: bool = False) -> None:
        """Read the labels of those under way, since the model may be gone by the report."""
        is_due = always or 4 * (self._last - self._looked_at) >= rows.JOURNEY * len(self._open)
        if self.variables and is_due:
            self._looked_at = self._last
            self._groups = {
                who: self.variables.group_of(process._desq_frame)
                if (process := reference())
                else self._groups.get(who, 0)
                for who, reference in self._processes.items()
            }
            # One whose label is not set yet belongs to no group so far.
            self._groups = {w: g for w, g in self._groups.items() if self.variables.is_set(g)}

    def flush(self) -> None:
        with ctrl_c_deferred():
            if self._ended:
                self._record.feed(as_fields(self._ended, 3))
            self._record.links.append(as_fields(self._links, 2))
            self._ended.clear()
            self._links.clear()

    def shorten(self) -> None:
        """An endless process would have an endless trail, so its earlier visits are added up."""
        if max(map(len, self._open.values()), default=0) <= _LONGEST_TRAIL:
            return
        for who, trail in self._open.items():
            if len(trail) > _LONGEST_TRAIL:
                if self.variables and (process := self._processes.get(who, lambda: None)()):
                    group = self.variables.group_of(process._desq_frame)
                    self._file(self._record, trail[3:-_KEPT], group)
                trail[3:-_KEPT] = journeys.added_up(as_fields(trail[3:-_KEPT], 3))

    @staticmethod
    def _file(record: JourneyRecord, entries: Trail, group: int) -> None:
        record.file_visits(as_fields(entries, 3), np.full(len(entries) // 3, group))

    def _start(self, process: Any, env: Any, generator: Any) -> None:
        try:
            kind = self._kinds[generator.__qualname__]
        except (AttributeError, KeyError):
            kind = self._new_kind(generator)
        if not kind:
            return
        self._last = number = self._last + 4194304.0  # rows.JOURNEY
        who = number + kind
        self._open[who] = process._desq_trail = trail = [who, env._now, 0.0]
        process._desq_waiters = callbacks = process.callbacks
        callbacks.append(self._on_end)
        if (creator := env._active_proc) is not None:
            creator._desq_children += 1
            if creator._desq_children == 1 and creator._desq_trail:
                creator._desq_heir = trail if self._shares_customer(creator, process) else None
        if self.variables:
            process._desq_frame = getattr(generator, "gi_frame", None)
            self._processes[who] = weak(process)

    def _new_kind(self, generator: Any) -> float:
        qualified = getattr(generator, "__qualname__", type(generator).__qualname__)
        if qualified not in self._kinds:
            home = getattr(getattr(generator, "gi_frame", None), "f_globals", {}).get("__name__")
            is_simpys = str(home).startswith("simpy.")  # such as the one in start_delayed
            self._kinds[qualified] = 0.0 if is_simpys else self._add_kind(qualified)
        return self._kinds[qualified]

    def _add_kind(self, qualified: str) -> float:
        kinds = self._record.kinds
        if len(kinds) == rows.MOST_KINDS:
            return 0.0
        self._record.functions.append(qualified)
        kinds.update(enumerate(_short_names(self._record.functions), 1))
        return float(rows.KIND * len(kinds))

    def _end(self, process: Any, is_announced: bool = True) -> None:
        trail, now = process._desq_trail, process.env._now
        if now == math.inf:
            return
        trail[2] = now
        del self._open[trail[0]]
        if len(process._desq_waiters) > 1 or self._onward or process._desq_heir:
            self._end_slowly(process, trail, is_announced)
        else:
            self._ended += trail
            if self.variables and self._processes.pop(trail[0], None):
                frame, process._desq_frame = process._desq_frame, None
                if group := self.variables.group_of(frame):
                    self._ended += (LABEL, group, 0.0)
                    if self.variables.is_set(group):
                        process._desq_is_filed = True
            if is_announced:
                del process.callbacks  # so that ``_Callbacks`` sees who awaits it later
        if len(self._ended) > _BATCH:
            self.flush()
            self.shorten()

    def _end_slowly(self, process: Any, trail: Trail, is_announced: bool) -> None:
        marks: Trail = []
        if self.variables:
            self._processes.pop(trail[0], None)
            frame, process._desq_frame = getattr(process, "_desq_frame", None), None
            if group := self.variables.group_of(frame):
                marks += (LABEL, group, 0.0)
        is_filed = bool(marks and self.variables and self.variables.is_set(int(marks[1])))
        parents = list(_waiting_for(process._desq_waiters))
        process._desq_waiters = ()
        heir = process._desq_heir if process._desq_children == 1 else None
        whole = self._onward.pop(trail[0], None)
        is_handed = bool(heir and heir[1] == trail[2] and heir[0] in self._open)
        if whole is None and is_handed:
            whole = self._begin_onward(trail)
        # Whoever has the label files the visits under it, and does so once.
        is_passed_up = bool(marks and (parents or whole) and not is_filed)
        self._ended += journeys.as_filed(trail) if is_passed_up else trail
        self._ended += marks + [HANDED_ON, 0.0, 0.0] * (whole is not None)
        if is_filed:
            trail[:] = journeys.as_filed(trail)
        for parent in parents:
            self._link(process, parent)
        if whole is not None:
            self._join(trail, whole)
            whole += marks * is_filed
            if heir and is_handed:
                self._onward[heir[0]] = whole
            else:
                whole[2] = trail[2]
                self._ended += self._open.pop(whole[0])
        if is_announced and not parents:
            del process.callbacks

    def _begin_onward(self, first: Trail) -> Trail | None:
        kind, record = _kind_of(first), self._record
        if kind not in record.onward:
            tag = self._add_kind(record.functions[kind - 1] + journeys.ONWARD)
            record.onward[kind] = int(tag) // rows.KIND
        if not record.onward[kind]:
            return None
        self._last += rows.JOURNEY
        who = self._last + rows.KIND * record.onward[kind]
        return self._open.setdefault(who, [who, first[1], 0.0])

    def _link(self, child: Any, parent: Any) -> None:
        if parent._desq_trail and parent._value is PENDING:
            parent._desq_children = max(parent._desq_children - 1, 0)
            if parent._desq_heir is child._desq_trail:
                parent._desq_heir = None
            part = child._desq_trail
            self._join(
                journeys.as_filed(part) if child._desq_is_filed else part, parent._desq_trail
            )

    def _join(self, part: Trail, whole: Trail) -> None:
        whole += part[3:]
        self._record.parents[_kind_of(part), _kind_of(whole)] += 1
        if self.keeps_links:
            self._links += (part[0], whole[0])

    def _shares_customer(self, creator: Any, process: Any) -> bool:
        """Whether one function passes another an argument of its own that could be a customer."""
        pair = creator._desq_trail[0] % rows.JOURNEY, process._desq_trail[0] % rows.JOURNEY
        if pair not in self._hands_on:
            given = {id(value) for value in _arguments(creator._generator)}
            self._hands_on[pair] = pair[0] != pair[1] and any(
                id(value) in given and _could_be_customer(value)
                for value in _arguments(process._generator)
            )
        return self._hands_on[pair]


def _kind_of(trail: Trail) -> int:
    return int(trail[0]) % rows.JOURNEY // rows.KIND


def _short_names(qualified: Sequence[str]) -> list[str]:
    """
    >>> _short_names(["Model.attend", "Car.run", "day.<locals>.Bus.run"])
    ['attend', 'Car.run', 'day.Bus.run']
    """
    short = [name.rpartition(".")[2] for name in qualified]
    uses = Counter(short)
    return [
        name if uses[name] == 1 else whole.replace("<locals>.", "")
        for name, whole in zip(short, qualified, strict=True)
    ]


def _arguments(generator: Any) -> list[object]:
    frame = getattr(generator, "gi_frame", None)
    if frame is None:
        return []
    found = inspect.getargvalues(frame)
    return [found.locals[name] for name in found.args if name in found.locals]


def _could_be_customer(value: object) -> bool:
    """The model, and whatever holds its resources, are passed along too."""
    if value is None or isinstance(value, Environment | Event | BaseResource | bool):
        return False
    if callable(value) or type(value).__module__.partition(".")[0] in ("random", "numpy"):
        return False
    fields = value if isinstance(value, dict) else attributes_of(value)
    parts = value if isinstance(value, list | tuple) else fields.values()
    return not any(isinstance(part, BaseResource) for part in parts)


def _waiting_for(callbacks: Any) -> Iterator[Process]:
    for callback in callbacks or ():
        owner = getattr(callback, "__self__", None)
        if isinstance(owner, Process) and callback.__name__ == "_resume":
            yield owner
        elif isinstance(owner, Condition) and callback.__name__ == "_check":
            yield from _waiting_for(owner.callbacks)


class _Callbacks:
    """Answers for the ``callbacks`` of a process that ended with nobody waiting. They are None,
    as SimPy left them, and SimPy asks when another process comes to wait after all."""

    def __get__(self, process: Any, owner: type | None = None) -> None:
        if process is None:
            return
        asker, env = sys._getframe(1), process.env
        is_awaited = asker.f_code.co_name in ("_resume", "__init__")
        if is_awaited and env._active_proc and asker.f_globals.get("__name__") == "simpy.events":
            process.callbacks = None
            env._desq_journeys._link(process, env._active_proc)


def journeys_of(env: Any) -> Journeys:
    _hook_processes()
    if not getattr(env, "_desq_journeys", None):
        env._desq_journeys = Journeys()
    return env._desq_journeys


@cache
def _hook_processes() -> None:
    """The hook stays, since a model may be run after its watch has closed."""
    stock = Process.__init__

    @wraps(stock)
    def construct(self: Any, env: Any, generator: Any) -> None:
        stock(self, env, generator)
        if followed := getattr(env, "_desq_journeys", None):
            followed._start(self, env, generator)

    defaults = {
        "_desq_trail": None,
        "_desq_heir": None,
        "_desq_children": 0,
        "_desq_is_filed": False,
    }
    for name, value in {**defaults, "callbacks": _Callbacks(), "__init__": construct}.items():
        setattr(Process, name, value)
