"""Observations with their times, which can be read again and again.

A block has the times in its first row and the values in its second. A customer's time is that
of arrival, and one who gave up has the value infinity. A level holds from its time to the next.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from desq.util.arrays import Floats
from desq.util.spool import in_order

Timeline = Iterable[Floats]


class View:
    """A timeline that is worked out afresh each time that it is read."""

    def __init__(self, blocks: Callable[[], Iterable[Floats]]) -> None:
        self._blocks = blocks

    def __iter__(self) -> Iterator[Floats]:
        return (block for block in self._blocks() if block.size)


def mapped(timeline: Timeline, change: Callable[[Floats], Floats]) -> Timeline:
    return View(lambda: map(change, timeline))


def between(timeline: Timeline, start: float, end: float = math.inf) -> Timeline:
    """Those who came from ``start`` on, and before ``end``."""
    return mapped(timeline, lambda block: where(block, (start <= block[0]) & (block[0] < end)))


def finished(timeline: Timeline) -> Timeline:
    return mapped(timeline, lambda block: where(block, np.isfinite(block[1])))


def where(block: Floats, chosen: np.ndarray) -> Floats:
    return block if chosen.all() else block.compress(chosen, axis=1)


def running_total(changes: Timeline, start: float) -> Iterator[Floats]:
    """The levels that these changes, in any order, lead to from 0. Each row has its own."""
    last = None
    for block in in_order(changes):
        if last is None:
            last = np.append(min(start, block[0, 0]), np.zeros(len(block) - 1))[:, None]
        levels = np.vstack([block[0], last[1:] + block[1:].cumsum(axis=1)])
        levels = np.hstack([last, levels])
        last = levels[:, -1:]
        yield where(levels, np.append(np.diff(levels[0]) > 0, False))
    if last is not None:
        yield last


def pieces(level: Timeline, end: float, cuts: Callable[[float, float], Floats]) -> Iterator[Floats]:
    """A level as rows of start, value and length, split at the ``cuts`` between two times."""
    last = np.empty((2, 0))
    for block in _closed(level, end):
        times, values = block = np.hstack([last, block[:2]])
        last = block[:, -1:]
        inner = cuts(times[0], times[-1])
        inner = inner[(times[0] < inner) & (inner < times[-1])]
        at = times.searchsorted(inner)
        times, values = np.insert(times, at, inner), np.insert(values, at, values[at - 1])
        lengths = np.diff(times)
        yield where(np.array([times[:-1], values[:-1], lengths]), lengths > 0)


def _closed(level: Timeline, end: float) -> Iterator[Floats]:
    latest = -math.inf
    for block in level:
        latest = block[0, -1]
        yield block
    if -math.inf < latest < end:
        yield np.array([[end], [0.0]])


def level_means(level: Timeline, edges: Floats) -> Floats:
    """The mean between each two edges, with 0 for the time before the level began."""
    totals = np.zeros(len(edges) + 1)
    for times, values, lengths in pieces(level, edges[-1], lambda *_: edges):
        totals += np.bincount(edges.searchsorted(times, "right"), values * lengths, len(totals))
    return totals[1:-1] / np.maximum(np.diff(edges), math.ulp(0))


def counts_in(timeline: Timeline, start: float, end: float, bins: int) -> Floats:
    """How many came in each of so many equal parts of the time from ``start`` to ``end``."""
    counts = np.zeros(bins)
    for block in timeline if end > start else ():
        times = block[0][(start <= block[0]) & (block[0] <= end)]
        places = np.minimum(((times - start) * (bins / (end - start))).astype(int), bins - 1)
        counts += np.bincount(places, minlength=bins)
    return counts
