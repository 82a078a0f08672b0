"""Each metric once: its name, its words, its kind and its natural limits."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any


class Kind(Enum):
    """How a metric's observations are weighted, and which statistics they have."""

    TIME = auto()  # one duration for each customer
    VALUE = auto()  # one number for each observation, in any unit
    LEVEL = auto()  # holds until it changes, so it is weighted by time
    SHARE = auto()  # 0 or 1 for each customer
    RATE = auto()  # events in a unit of time
    COUNT = auto()  # one number for each replication


@dataclass(frozen=True)
class Metric:
    name: str
    kind: Kind
    noun: str  # as in "99% of <noun> desk"
    low: float = 0
    high: float = math.inf
    is_wait: bool = False  # time spent in a queue
    takes_within: bool = False
    is_minor: bool = False  # in the JSON and the CSV, but not in the default table
    in_study: bool = False  # recorded by a study that names no metrics
    tells_steadiness: bool = False  # replications have settled when all of these have
    is_0_if_absent: bool = False  # in a replication to which none of a class came
    words: str = ""  # in a table, where the name with spaces would not do

    @property
    def label(self) -> str:
        return self.words or self.name.replace("_", " ")

    @property
    def is_level(self) -> bool:
        return self.kind is Kind.LEVEL

    @property
    def has_quantiles(self) -> bool:
        """A share is told by its mean alone."""
        is_spread = self.kind in (Kind.TIME, Kind.VALUE, Kind.LEVEL)
        return is_spread and self.high != 1 and self.name != "slow_wait"


# In the order in which a table shows them.
_MAIN: dict[str, Any] = {"takes_within": True, "in_study": True, "tells_steadiness": True}
_ALL = (
    Metric("value", Kind.VALUE, "values of", low=-math.inf, **_MAIN),
    Metric("time_in_system", Kind.TIME, "times in system of", **_MAIN),
    Metric("total_wait", Kind.TIME, "total waits of", takes_within=True, in_study=True),
    Metric(
        "in_system",
        Kind.LEVEL,
        "the number inside of",
        in_study=True,
        is_0_if_absent=True,
        words="number inside",
    ),
    Metric("throughput", Kind.RATE, "the throughput of", in_study=True, is_0_if_absent=True),
    Metric("unserved", Kind.SHARE, "the share unserved of", high=1, in_study=True),
    Metric("slow_wait", Kind.TIME, "waits of the slowest tenth of", is_minor=True),
    Metric("wait", Kind.TIME, "waits at", is_wait=True, **_MAIN),
    Metric("item_wait", Kind.TIME, "items' waits in", is_wait=True, **_MAIN),
    Metric("put_wait", Kind.TIME, "waits to put into", is_wait=True, takes_within=True),
    Metric("hold", Kind.TIME, "holding times at", is_minor=True),
    Metric("sojourn", Kind.TIME, "sojourn times at", takes_within=True, is_minor=True),
    Metric("reneged_share", Kind.SHARE, "the share who gave up at", high=1, words="gave up"),
    Metric("queue_length", Kind.LEVEL, "the queue length at"),
    Metric("level", Kind.LEVEL, "the level of", low=-math.inf, in_study=True),
    Metric(
        "utilization",
        Kind.LEVEL,
        "the utilization of",
        high=1,
        in_study=True,
        tells_steadiness=True,
        is_0_if_absent=True,
    ),
    Metric("time_full", Kind.LEVEL, "the share of time full of", high=1),
    Metric("served", Kind.COUNT, "the number served at", is_0_if_absent=True),
    Metric("reneged", Kind.COUNT, "the number who gave up at", is_0_if_absent=True),
    Metric("preempted", Kind.COUNT, "the number preempted at", is_0_if_absent=True),
    Metric("waiting", Kind.COUNT, "the number still waiting at", is_0_if_absent=True),
)
METRICS = {metric.name: metric for metric in _ALL}


def names_of(kind: Kind) -> tuple[str, ...]:
    """
    >>> names_of(Kind.COUNT)
    ('served', 'reneged', 'preempted', 'waiting')
    """
    return tuple(metric.name for metric in _ALL if metric.kind is kind)
