"""What is logged at a resource, and the waits and levels that follow from it.

A row is four numbers, ``(code, now, a, b)``. Its code is the sum of an event below and of tags:
a priority class, the number of the resource where several are logged together, and who asked.
"""

from typing import NamedTuple

import numpy as np

from desq.monitors.timeline import where
from desq.util.arrays import Floats, Ints

WIDTH = 4

# Three lines in which something can wait. MAIN holds requests, or a stock's getters.
MAIN, PUTS, ITEMS = 0, 1, 2
WAITS = ("wait", "put_wait", "item_wait")
# A line's events have the code 3 * line + step, and a is the time of joining.
JOINED, SERVED, RENEGED = 0, 1, 2
SEATED = 9  # as SERVED in MAIN, and takes one unit of the capacity
AT_ONCE = 10  # JOINED and SEATED in one
RELEASED, PREEMPTED, RETURNED = 11, 12, 13  # a is the time of the request, and b of the grant
FILLED, RESIZED = 14, 15  # the amount in use or in stock, or the capacity, went to a from b

# What each tag is multiplied by. Who asked is a kind of process and a journey's number.
RANK, MEMBER, KIND, JOURNEY = 2**4, 2**9, 2**13, 2**22
MOST_PRIORITIES, MOST_KINDS = 16, JOURNEY // KIND - 1
UNLIMITED = 2.0**50  # stands for an infinite capacity, which could not be subtracted again

# The rows of ``Streams.levels``, after the time.
QUEUED, BLOCKED, FILL, LENT, CAPACITY, IS_NEWS = range(1, 7)


def tag(codes: Floats, unit: int) -> Ints:
    """
    >>> tag(np.array([SEATED + 3.0 * RANK + 2 * KIND + 77 * JOURNEY]), KIND).tolist()
    [2]
    """
    above = {1: RANK, RANK: MEMBER, MEMBER: KIND, KIND: JOURNEY, JOURNEY: 2**62}[unit]
    return (codes.astype(np.int64) & (above - 1)) >> (unit.bit_length() - 1)


def _table(**changes: tuple[int, ...]) -> Floats:
    table = np.zeros(RANK)
    table[list(changes["up"])], table[list(changes.get("down", ()))] = 1, -1
    return table


_CHANGES = {
    QUEUED: _table(up=(JOINED,), down=(SERVED, RENEGED, SEATED)),
    BLOCKED: _table(up=(3,), down=(4, 5)),
    FILL: _table(up=(6, SEATED, AT_ONCE), down=(7, 8, RELEASED, PREEMPTED)),
    LENT: _table(up=(SERVED,), down=(RETURNED,)),
}
_JOINS = ((JOINED, AT_ONCE), (3,), (6,))
_GRANTS = ((SERVED, SEATED, AT_ONCE), (4,), (7,))
_LEAVES = [_table(up=(*_GRANTS[line], 3 * line + RENEGED)) > 0 for line in range(3)]
_ARRIVES = _table(up=(JOINED, AT_ONCE, 3, 6)) > 0
_ENDS_HOLD = _table(up=(RELEASED, PREEMPTED, RETURNED)) > 0


class Streams(NamedTuple):
    # For each line: came, wait (infinite for one who gave up), when it ended, code.
    waits: list[Floats]
    holds: Floats  # came, granted, released, code
    levels: Floats  # after each instant


class Totals:
    """The counts and levels so far, which are carried from one batch of rows to the next."""

    def __init__(self) -> None:
        self.events = np.zeros((MEMBER // RANK, RANK), np.int64)  # by priority class
        self.levels = np.zeros(IS_NEWS)

    def counts(self, line: int, rank: int = 0) -> dict[str, int]:
        """What became of those who joined a line. Class 0 stands for all classes."""
        events = self.events[rank] if rank else self.events.sum(axis=0)
        joined, served = (int(events[list(each[line])].sum()) for each in (_JOINS, _GRANTS))
        reneged = int(events[3 * line + RENEGED])
        return {"served": served, "reneged": reneged, "waiting": joined - served - reneged}

    def count(self, event: int) -> int:
        return int(self.events[:, event].sum())

    def ranks(self, line: int) -> list[int]:
        return (1 + np.flatnonzero(self.events[1:, list(_JOINS[line])].any(axis=1))).tolist()

    def forget(self) -> None:
        """All but who is waiting."""
        events = np.zeros_like(self.events)
        for line, joins in enumerate(_JOINS):
            joined, left = self.events[:, list(joins)], self.events[:, _LEAVES[line]]
            events[:, 3 * line] = joined.sum(axis=1) - left.sum(axis=1)
        self.events = events

    def derive(self, batch: Floats) -> Streams:
        """``batch`` has a row for each of the four fields."""
        tagged = batch[0].astype(np.int64) & (MEMBER - 1)
        seen = np.bincount(tagged, minlength=MEMBER).reshape(self.events.shape)
        self.events += seen
        events, occurs = tagged & (RANK - 1), seen.sum(axis=0) > 0
        waits = []
        for line, leaves in enumerate(_LEAVES):
            chosen = np.flatnonzero(leaves[events] if occurs[leaves].any() else ())
            code, now, came, _ = batch.take(chosen, axis=1)
            wait = np.where(events[chosen] == 3 * line + RENEGED, np.inf, now - came)
            waits.append(np.array([came, wait, now, code]))
        holds = batch.take(np.flatnonzero(_ENDS_HOLD[events]), axis=1)[[2, 3, 1, 0]]
        return Streams(waits, holds, self._levels(batch, events, occurs))

    def _levels(self, batch: Floats, events: Ints, occurs: np.ndarray) -> Floats:
        # A level that lasts no time is no level, so take the last row of each instant.
        last = np.flatnonzero(np.append(batch[1, 1:] != batch[1, :-1], True))
        levels = np.empty((IS_NEWS + 1, len(last)))
        levels[0] = batch[1, last]
        for row in range(QUEUED, IS_NEWS):
            before, table = self.levels[row], _CHANGES.get(row, np.zeros(RANK))
            setting = {FILL: FILLED, CAPACITY: RESIZED}.get(row)
            if setting and occurs[setting]:
                # Less the old amount, then plus the new: in this order one resource's is exact.
                is_set = events == setting
                steps = [-batch[3] * is_set, np.where(is_set, batch[2], table[events])]
                steps[0][~is_set] = 0
                levels[row] = np.append(before, np.array(steps).T).cumsum()[2::2][last]
            elif table[occurs].any():
                levels[row] = before + table[events].cumsum()[last]
            else:
                levels[row] = before
        # A level that an arrival leaves unchanged is evidence all the same.
        levels[IS_NEWS] = np.diff(_ARRIVES[events].cumsum()[last], prepend=0) > 0
        self.levels = levels[:IS_NEWS, -1].copy()
        return levels


def level_of(levels: Floats, metric: str) -> Floats:
    """One of a resource's levels, from ``Streams.levels``."""
    if metric in ("queue_length", "level"):
        return levels[QUEUED if metric == "queue_length" else FILL]
    fill, capacity = levels[FILL], levels[CAPACITY]
    if metric == "time_full":
        return (fill >= capacity).astype(float)
    return share_of(fill, np.where(capacity < UNLIMITED, np.maximum(fill, capacity), 0))


def share_of(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)


def changes(levels: Floats, values: Floats, before: float) -> Floats:
    """The times and values at which there is something to record."""
    is_due = (values != np.append(before, values[:-1])) | (levels[IS_NEWS] > 0)
    return where(np.array([levels[0], values]), is_due)


def durations(holds: Floats, metric: str) -> Floats:
    """Rows as in ``Streams.waits``, for ``hold`` or ``sojourn``."""
    came, granted, released, code = holds
    return np.array([came, released - (granted if metric == "hold" else came), released, code])


def left_over(opened: Floats, closed: Floats) -> Floats:
    """Those of ``opened`` that no ``closed`` one matches in its first two rows: time and code."""
    if not closed.size or not opened.size:
        return opened
    keys, taken = _keys(opened), np.sort(_keys(closed))
    order = np.argsort(keys)
    keys = keys[order]
    repeat = np.arange(len(keys)) - keys.searchsorted(keys)
    is_open = repeat >= taken.searchsorted(keys, "right") - taken.searchsorted(keys)
    return opened.take(np.sort(order[is_open]), axis=1)


def _keys(records: Floats) -> Ints:
    tags = records[1].astype(np.int64) >> 4
    return (records[0] + 0.0).view(np.int64) ^ (tags * 0x1E3779B97F4A7C15)
