"""The monitors of one resource, kept up to date while its model runs."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from desq.metrics import METRICS
from desq.monitors.base import Facts, connect, sample_of
from desq.monitors.level import LevelMonitor, advance
from desq.monitors.monitor import Monitor
from desq.stats.steadiness import course_of
from desq.util.arrays import Floats
from desq.visits import rows

_SWAMPED = 10  # fewer waiting than this say nothing, however few were served


def queue_facts(course: Floats, counts: dict[str, int], all_waiting: int) -> Facts:
    """For the waits of some in a line. A class that gets through is not held up by the rest."""
    waiting = counts["waiting"]
    if 10 * waiting < all_waiting:
        return Facts(low=0)
    is_growing = course[-1] > course[len(course) // 2] or not course.any()
    is_swamped = bool(is_growing and waiting > max(counts["served"] + counts["reneged"], _SWAMPED))
    return Facts(low=0, backlog=tuple(course.tolist()), is_swamped=is_swamped)


class LiveMonitors:
    def __init__(self, metrics: tuple[str, ...], refresh: Callable[[], None], name: str) -> None:
        self.totals = rows.Totals()
        self.most = math.inf  # that a stock can hold
        self.levels = {m: LevelMonitor(f"{name} {m}") for m in metrics if METRICS[m].is_level}
        self._values: dict[tuple[str, int], Monitor] = {}
        self._current = dict.fromkeys(self.levels, math.nan)
        self._name, self._refresh = name, refresh
        for metric in metrics:
            if metric in self.levels:
                connect(self.levels[metric], partial(self._facts, metric, 0), refresh)
            else:
                self.values(metric)

    def values(self, metric: str, rank: int = 0) -> Monitor:
        """Of one priority class; 0 stands for all."""
        if (metric, rank) not in self._values:
            monitor = self._values[metric, rank] = Monitor(f"{self._name} {metric}")
            connect(monitor, partial(self._facts, metric, rank), self._refresh)
        return self._values[metric, rank]

    def feed(self, batch: Floats) -> None:
        streams = self.totals.derive(batch)
        for line, (metric, waits) in enumerate(zip(rows.WAITS, streams.waits, strict=True)):
            if waits.size and (metric, 0) in self._values:
                is_known = np.isfinite(waits[1])  # or it began before the probe was attached
                self._values[metric, 0].extend(waits[1][is_known])
                for rank in self.totals.ranks(line):
                    is_ranked = rows.tag(waits[3], rows.RANK) == rank
                    self.values(metric, rank).extend(waits[1][is_known & is_ranked])
        for metric in ("hold", "sojourn") if ("hold", 0) in self._values else ():
            times = rows.durations(streams.holds, metric)[1]
            self._values[metric, 0].extend(times[np.isfinite(times)])
        for metric, monitor in self.levels.items():
            values = rows.level_of(streams.levels, metric)
            monitor.extend(*rows.changes(streams.levels, values, self._current[metric]))
            self._current[metric] = values[-1]
        self.advance(batch[1, -1])

    def advance(self, now: float) -> None:
        for level in self.levels.values():
            advance(level, now)

    def reset(self) -> None:
        """Forget the past, but not who is waiting."""
        for values in self._values.values():
            values.reset()
        for level in self.levels.values():
            level.reset()
        self.totals.forget()

    def _facts(self, metric: str, rank: int) -> Facts:
        if metric == "level":
            return Facts(0, self.most, is_stock=True)
        if metric in ("hold", "utilization"):
            return Facts(0, METRICS[metric].high)
        line = rows.WAITS.index(metric) if metric in rows.WAITS else rows.MAIN
        level = {rows.MAIN: "queue_length", rows.ITEMS: "level"}.get(line)
        course = course_of(
            sample_of(self.levels[level] if level in self.levels else LevelMonitor())
        )
        counts = self.totals.counts(line, rank)
        return queue_facts(course, counts, self.totals.counts(line)["waiting"])
