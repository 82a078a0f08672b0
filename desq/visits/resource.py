"""The monitors and counts of one resource, or of several taken together."""

from collections.abc import Callable
from copy import deepcopy
from functools import cache

import numpy as np

from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.util.arrays import Floats
from desq.visits import rows

MAX_PRIORITIES = 16

# A stream's name and a priority class. Class 0 stands for all classes.
Key = tuple[str, int]


class Sheet:
    def __init__(self, metrics: tuple[str, ...], refresh: Callable[[], None], name: str) -> None:
        self.tallies: dict[Key, Monitor] = {}
        self.levels = {m: LevelMonitor(f"{name} {m}") for m in metrics if m in rows.LEVELS}
        self.start: float | None = None
        self.warmup_counts: dict[Key, int] = {}
        self._name, self._refresh = name, refresh
        self._totals = np.zeros(len(rows.TOTALS))
        self._current = np.full(len(rows.STREAMS), np.nan)
        self._counts = np.zeros((3, 3, 1 + MAX_PRIORITIES), np.int64)
        for metric in metrics:
            if metric in rows.TALLIES:
                self.tally(metric)
        self._connect()

    def tally(self, metric: str, rank: int = 0) -> Monitor:
        if (metric, rank) not in self.tallies:
            self.tallies[metric, rank] = Monitor(f"{self._name} {metric}")
            self.tallies[metric, rank]._before_read = self._refresh
        return self.tallies[metric, rank]

    def feed(self, batch: Floats) -> None:
        if self.start is None:
            self.start = float(batch[0, 1])
        values, tags, sizes = rows.derive(batch, self._totals, self._current, self._counts)
        for stream, metric in enumerate(rows.STREAMS):
            if not sizes[stream]:
                continue
            fresh, tagged = values[stream, : sizes[stream]], tags[stream, : sizes[stream]]
            if metric in self.levels:
                self.levels[metric].extend(tagged, fresh)
            elif (metric, 0) in self.tallies:
                self.tallies[metric, 0].extend(fresh)
                for rank in self.ranks(metric):
                    self.tally(metric, rank).extend(fresh[tagged == rank])
        self.advance(batch[-1, 1])

    def advance(self, now: float) -> None:
        for level in self.levels.values():
            level._advance(now)

    def ranks(self, metric: str) -> list[int]:
        """The priority classes that have been seen in the line whose waits are ``metric``."""
        line = rows.STREAMS.index(metric)
        if line > rows.ITEMS:
            return []
        return (1 + np.flatnonzero(self._counts[line, rows.JOINED, 1:])).tolist()

    def counts(self, metric: str, rank: int = 0) -> dict[str, int]:
        """What became of those who joined the line whose waits are ``metric``."""
        by_class = self._counts[rows.STREAMS.index(metric)]
        joined, served, reneged = (by_class[:, rank] if rank else by_class.sum(axis=1)).tolist()
        return {"served": served, "reneged": reneged, "waiting": joined - served - reneged}

    @property
    def preempted(self) -> int:
        return int(self._totals[rows.PREEMPTIONS])

    def reset(self) -> None:
        """Forget the past, but not who is waiting."""
        for monitor in self._monitors():
            monitor.reset()
        self._counts[:, rows.JOINED] -= self._counts[:, rows.SERVED] + self._counts[:, rows.RENEGED]
        self._counts[:, rows.SERVED] = self._counts[:, rows.RENEGED] = 0
        self._totals[rows.PREEMPTIONS] = 0

    def copy(self) -> "Sheet":
        twin = deepcopy(self, {id(self._refresh): self._refresh})
        twin._connect()
        return twin

    def _monitors(self) -> list[Monitor | LevelMonitor]:
        return [*self.tallies.values(), *self.levels.values()]

    def _connect(self) -> None:
        for monitor in self._monitors():
            monitor._before_read = self._refresh


@cache
def start_numba() -> None:
    """Numba's first kernel imports and inspects much, so run one before a model's setting is up."""
    Sheet((), lambda: None, "").feed(np.zeros((1, rows.WIDTH)))
