"""A labelled stream of observations: what probes and readers hand to a report."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from desq.metrics import METRICS, Kind
from desq.monitors import timeline as timelines
from desq.monitors.base import Facts, connect
from desq.monitors.level import LevelMonitor, advance
from desq.monitors.monitor import Monitor
from desq.monitors.timeline import Timeline
from desq.options import Period, Warmup
from desq.stats.tail import Jumps
from desq.util.arrays import Floats

_RATE_STEPS = 256


class Subject(StrEnum):
    """What a series is about."""

    JOURNEY = "journey"  # a process function
    STEP = "step"  # one that is part of another's journey
    RESOURCE = "resource"  # a resource, or a store whose items are lent and returned
    JOBS = "jobs"  # a store whose items wait for a getter
    STOCK = "stock"  # a container, or a store whose getters wait for items
    VALUES = "values"  # a column, a returned value, or a monitor of the model's own

    def queues_in(self, metric: str) -> bool:
        """Whether the metric is a wait, and not the idle time of getters or of lent items."""
        idle = {Subject.JOBS: "wait", Subject.RESOURCE: "item_wait"}.get(self)
        return METRICS[metric].is_wait and metric != idle


@dataclass(frozen=True)
class Span:
    """When a run began and ended, and what to cut from its start: "auto", None or a time."""

    start: float
    end: float
    warmup: Warmup = "auto"

    def __post_init__(self) -> None:
        vars(self).update(start=float(self.start), end=float(self.end))  # and not NumPy's

    @property
    def warm(self) -> float:
        """When a warm-up that was given ends."""
        return self.start + (0 if isinstance(self.warmup, str | None) else self.warmup)


@dataclass(frozen=True, eq=False)
class Series:
    """One metric of one subject in one replication."""

    name: str
    metric: str
    # Gives the monitor, and its warm-up in its own units: a count, or a time for a level.
    make: Callable[[], tuple[Any, Warmup]]
    subject: Subject = Subject.VALUES
    labels: Mapping[str, Any] = field(default_factory=dict)  # process, priority, at, --by names
    counts: Mapping[str, int] = field(default_factory=dict)  # such as reneged or skipped
    notes: tuple[str, ...] = ()
    timeline: Timeline | None = None
    facts: Callable[[], Facts] = Facts
    is_number: bool = False  # one value for each replication, such as a count
    thinning: int = 1  # the timeline has one in so many of the observations
    unfinished: Floats = field(default_factory=lambda: np.empty(0))  # when those still there came
    # Its name in the JSON's "series", such as "desk priority 1". Others are only in "results".
    listed_as: str = ""

    @cached_property
    def _made(self) -> tuple[Any, Warmup]:
        return self.make()

    @property
    def source(self) -> Any:
        return self._made[0]

    @property
    def warmup(self) -> Warmup:
        return self._made[1]

    @property
    def key(self) -> tuple[str, str, str]:
        """The same in every replication."""
        return self.name, self.metric, repr(list(self.labels.items()))


def of_monitor(name: str, monitor: Any, warmup: Warmup, **fields: Any) -> Series:
    metric = "level" if isinstance(monitor, LevelMonitor) else "value"
    fields = {"metric": metric, "listed_as": name} | fields
    return Series(name, make=lambda: (monitor, warmup), **fields)


def of_number(name: str, metric: str, number: float, **fields: Any) -> Series:
    """One that is not finite is counted, and has no value."""

    def make() -> tuple[Any, Warmup]:
        monitor = Monitor()
        monitor.extend([number] * math.isfinite(number))
        return monitor, None

    return Series(name, metric, make, is_number=True, **fields)


def of_timeline(
    name: str,
    metric: str,
    timeline: Timeline,
    span: Span,
    facts: Callable[[], Facts] = Facts,
    **fields: Any,
) -> Series:
    """Its monitor is filled when it is first needed."""
    about = METRICS[metric]

    def make() -> tuple[Any, Warmup]:
        fill, jumps = {Kind.LEVEL: _level, Kind.RATE: _rate}.get(about.kind), Jumps()
        monitor, cut = fill(timeline, span) if fill else _values(timeline, span, jumps)
        known = facts()
        low, high = max(known.low, about.low), min(known.high, about.high)
        connect(monitor, known._replace(low=low, high=high, has_heavy_jumps=jumps.are_heavy))
        return monitor, span.warmup if isinstance(span.warmup, str | None) else cut

    return Series(name, metric, make, timeline=timeline, facts=facts, **fields)


def _values(timeline: Timeline, span: Span, jumps: Jumps) -> tuple[Any, float]:
    """A third row says when each value was known: then the warm-up is a count of the first."""
    monitor, early = Monitor(), 0
    for block in timelines.finished(timeline):
        jumps.extend(block[1])
        if len(block) == 3:
            early += int(block[2].searchsorted(span.warm))
        monitor.extend(block[1] if len(block) == 3 else block[1][block[0] >= span.warm])
    return monitor, early


def _level(timeline: Timeline, span: Span) -> tuple[Any, float]:
    monitor, first = LevelMonitor(), math.inf
    for block in timeline:
        first = min(first, float(block[0, 0]))
        monitor.extend(block[0], block[1])
    advance(monitor, span.end)
    return monitor, max(span.warm - first, 0)


def _rate(timeline: Timeline, span: Span) -> tuple[Any, float]:
    monitor, length = LevelMonitor(), span.end - span.warm
    if length > 0:
        counts = timelines.counts_in(timeline, span.warm, span.end, _RATE_STEPS)
        times = np.linspace(span.warm, span.end, _RATE_STEPS, endpoint=False)
        monitor.extend(times, counts * (_RATE_STEPS / length))
        advance(monitor, span.end)
    return monitor, 0


@dataclass(frozen=True, eq=False)
class Replication:
    """One environment, or one run in a file. Without times it has no ``span``."""

    series: Sequence[Series]
    span: Span | None = None
    ended_by_itself: bool = False  # it ran out of events, and was not stopped at a set time
    was_stopped: bool = False  # by a stopping rule
    arrivals: Sequence[Timeline] = ()  # in which to look for a cycle, the likeliest first
    thinning: int = 1  # the first of those has one in so many
    # What may tell scenarios apart: capacities, "until", the arguments of what built it.
    setting: Mapping[str, Any] = field(default_factory=dict)
    surroundings: Mapping[str, Any] = field(default_factory=dict)  # globals, which may be counters
    capacities: Mapping[str, Timeline] = field(default_factory=dict)  # by resource
    has_timestamps: bool = False  # times are seconds since a Monday's midnight
    unit: str = ""  # of the values, if it is known
    period: Period = "auto"  # unless its source knows
