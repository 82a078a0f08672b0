"""A labelled stream of observations: what probes and readers hand to a report."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Protocol

from desq.estimate import Estimate
from desq.options import Warmup as Warmup


class Source(Protocol):
    """What a report asks of a monitor, a pool or anything that stands in for one."""

    def __len__(self) -> int: ...

    def mean(self, *, confidence: float = ..., warmup: Warmup = ...) -> Estimate: ...

    def quantiles(
        self, ps: Iterable[float], *, confidence: float = ..., warmup: Warmup = ...
    ) -> list[Estimate]: ...


class Subject(Enum):
    """What a series is about."""

    JOURNEY = auto()  # a process function
    RESOURCE = auto()  # a resource, or a store whose items are lent and returned
    JOBS = auto()  # a store whose items wait for a getter
    STOCK = auto()  # a container, or a store whose getters wait for items
    VALUES = auto()  # a column, a returned value, or a monitor of the model's own


@dataclass(frozen=True)
class Series:
    """One metric of one subject in one replication."""

    name: str
    metric: str
    source: Source
    run: int = 0
    warmup: Warmup = "auto"  # in the source's own units: a count, or a time for a level
    counts: Mapping[str, int] = field(default_factory=dict)  # such as reneged or skipped
    notes: tuple[str, ...] = ()
    subject: Subject = Subject.VALUES
    labels: Mapping[str, Any] = field(default_factory=dict)  # process, priority, at, --by names
    timed: Any = None  # the same observations by time of arrival
    unfinished: Sequence[float] = ()  # when those came who were still there at the end
    capacity: float | None = None  # the most that a level can be
    # Its name in the JSON's "series", such as "desk priority 1". A series with labels and no such
    # name is only in "results".
    listed_as: str = ""


@dataclass(frozen=True)
class Replication:
    """One environment, or one run in a file. Without times, ``start`` and ``end`` are ``None``."""

    series: Sequence[Series]
    start: float | None = None
    end: float | None = None
    ended_by_itself: bool = False  # it ran out of events, and was not stopped at a set time
    arrivals: Any = None
    # What tells scenarios apart: capacities, "until", the arguments of the function that built it.
    setting: Mapping[str, Any] = field(default_factory=dict)
    capacities: Mapping[str, Any] = field(default_factory=dict)  # a timed level by resource
    has_timestamps: bool = False  # times are seconds since a Monday's midnight
    unit: str = ""  # of the values, if it is known
    notes: tuple[str, ...] = ()
