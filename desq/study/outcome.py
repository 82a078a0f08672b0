"""What one replication gives back."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from desq.util.own_code import is_installed

ABOUT = "replication"  # in place of a metric, for the trace that tells of the whole
_PLACE = re.compile(r'  File "(?P<file>.*)", line (?P<line>\d+)')


class Trace(NamedTuple):
    """One series of one replication, as it is stored."""

    name: str
    metric: str
    data: bytes | None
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


def about(traces: Sequence[Trace]) -> Mapping[str, Any]:
    return next((trace.facts for trace in traces if trace.metric == ABOUT), {})


def checksum(traces: Sequence[Trace]) -> str:
    digest = hashlib.sha256()
    for name, metric, data, facts in traces:
        digest.update(json.dumps([name, metric, facts]).encode())
        digest.update(data or b"")
    return digest.hexdigest()
