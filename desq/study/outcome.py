"""What one replication gives back."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from desq.util.own_code import is_installed

OUTPUT = "value"  # the metric of whatever a model returns
COUNTS = ("served", "reneged", "preempted", "waiting")
METRICS = (
    *("wait", "put_wait", "item_wait", "hold", "sojourn"),
    *("queue_length", "level", "utilization", *COUNTS, OUTPUT),
)

_PLACE = re.compile(r'  File "(?P<file>.*)", line (?P<line>\d+)')


class Key(NamedTuple):
    """Which series: a resource and one of its metrics, or something that the model returned."""

    name: str
    metric: str

    def __str__(self) -> str:
        return self.name if self.metric == OUTPUT else f"{self.name}.{self.metric}"

    def answers_to(self, word: str) -> bool:
        return word in (str(self), self.metric)


def metric_of(word: str) -> str:
    """
    >>> metric_of("desk.wait"), metric_of("sojourn"), metric_of("profit")
    ('wait', 'sojourn', 'value')
    """
    last = word.rpartition(".")[2]
    return last if last in METRICS else OUTPUT


class Trace(NamedTuple):
    """One series of one replication: a saved monitor, or else one ``number`` among its facts."""

    key: Key
    monitor: bytes | None
    facts: Mapping[str, Any]


@dataclass(frozen=True)
class Outcome:
    seed: int
    traces: Sequence[Trace] = ()
    files: Mapping[str, str] = field(default_factory=dict)  # what the model read, with digests
    traceback: str | None = None

    def summary(self) -> str:
        """A failure in one line: the error, and the last line of the user's that led to it."""
        lines = (self.traceback or "").splitlines()
        places = [found for line in lines if (found := _PLACE.match(line))]
        own = [found for found in places if not is_installed(found["file"])] or places
        start = max((at for at, line in enumerate(lines) if _PLACE.match(line)), default=0)
        error = next((line for line in lines[start:] if not line.startswith(" ")), "")
        where = f" ({Path(own[-1]['file']).name}, line {own[-1]['line']})" if own else ""
        return f"{error}{where}"


def checksum(traces: Sequence[Trace]) -> str:
    digest = hashlib.sha256()
    for key, monitor, facts in traces:
        digest.update(json.dumps([*key, facts]).encode())
        digest.update(monitor or b"")
    return digest.hexdigest()
