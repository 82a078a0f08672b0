"""Each metric once: its name, its words, its kind and its natural limits."""

import math
from dataclasses import dataclass
from enum import Enum, auto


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
        return self.kind in (Kind.TIME, Kind.VALUE, Kind.LEVEL) and self.high != 1


# In the order in which a table shows them.
_ALL = (
    Metric("value", Kind.VALUE, "values of", low=-math.inf, takes_within=True, in_study=True),
    Metric("time_in_system", Kind.TIME, "times in system of", takes_within=True, in_study=True),
    Metric("total_wait", Kind.TIME, "total waits of", takes_within=True),
    Metric("in_system", Kind.LEVEL, "the number in system of", words="number inside"),
    Metric("throughput", Kind.RATE, "the throughput of"),
    Metric("unserved", Kind.SHARE, "the share unserved of", high=1),
    Metric("slow_wait", Kind.TIME, "waits of the slowest tenth of", is_minor=True),
    Metric("wait", Kind.TIME, "waits at", is_wait=True, takes_within=True, in_study=True),
    Metric(
        "item_wait", Kind.TIME, "items' waits in", is_wait=True, takes_within=True, in_study=True
    ),
    Metric("put_wait", Kind.TIME, "waits to put into", is_wait=True, takes_within=True),
    Metric("hold", Kind.TIME, "holding times at", is_minor=True),
    Metric("sojourn", Kind.TIME, "sojourn times at", is_minor=True),
    Metric("reneged_share", Kind.SHARE, "the share who gave up at", high=1, words="gave up"),
    Metric("queue_length", Kind.LEVEL, "the queue length at"),
    Metric("level", Kind.LEVEL, "the level of", low=-math.inf, in_study=True),
    Metric("utilization", Kind.LEVEL, "the utilization of", high=1, in_study=True),
    Metric("time_full", Kind.LEVEL, "the share of time full of", high=1),
    Metric("served", Kind.COUNT, "the number served at"),
    Metric("reneged", Kind.COUNT, "the number who gave up at"),
    Metric("preempted", Kind.COUNT, "the number preempted at"),
    Metric("waiting", Kind.COUNT, "the number still waiting at"),
)
METRICS = {metric.name: metric for metric in _ALL}


def names_of(kind: Kind) -> tuple[str, ...]:
    """
    >>> names_of(Kind.COUNT)
    ('served', 'reneged', 'preempted', 'waiting')
    """
    return tuple(metric.name for metric in _ALL if metric.kind is kind)
