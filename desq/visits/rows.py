"""What a tap logs, and the kernel that derives waits and levels from it.

A row is four numbers, ``(code, now, a, b)``. Its code is an event below, plus ``CODES`` times the
number of the resource, where several share a ledger.
"""

import math
import struct

import numpy as np

from desq.util.arrays import Floats, Ints
from desq.util.jit import kernel

WIDTH = 4
pack = struct.Struct(f"{WIDTH}d").pack

# Three lines in which something can wait. MAIN holds requests, or a stock's getters.
MAIN, PUTS, ITEMS = 0, 1, 2
# A line's events have the code 3 * line + step; a is the time of joining and b the priority class.
JOINED, SERVED, RENEGED = 0, 1, 2
SEATED = 9  # as SERVED in MAIN, and takes one unit of the capacity
RELEASED, PREEMPTED = 10, 11  # a is the time of the request, and b of the grant
FILLED, RESIZED = 12, 13  # the amount in use or in stock, or the capacity, went to a from b
CODES = 16

# The streams that come out. The first three are the waits in the three lines.
TALLIES = ("wait", "put_wait", "item_wait", "hold", "sojourn")
LEVELS = ("queue_length", "level", "utilization")
STREAMS = TALLIES + LEVELS
_HOLD, _SOJOURN, _QUEUE_LENGTH, _LEVEL, _UTILIZATION = range(3, 8)

# The running totals that a sheet carries from one batch to the next.
TOTALS = _QUEUED, _FILL, _CAPACITY, PREEMPTIONS = range(4)

UNLIMITED = 2.0**50  # stands for an infinite capacity, which could not be subtracted again


@kernel
def derive(
    rows: Floats, totals: Floats, levels: Floats, counts: Ints
) -> tuple[Floats, Floats, Ints]:
    """Turn rows into streams.

    Returns each stream's values, their tags (a wait's priority class, or a level's time) and their
    number. Updates ``totals``, the current ``levels`` and ``counts[line, step, class]``.
    """
    values = np.empty((_UTILIZATION + 1, len(rows)))
    tags = np.empty_like(values)
    sizes = np.zeros(len(values), np.int64)

    def emit(stream: int, value: float, tag: float) -> None:
        if not math.isnan(value):  # it began before the probe was attached
            values[stream, sizes[stream]] = value
            tags[stream, sizes[stream]] = tag
            sizes[stream] += 1

    def settle(stream: int, level: float, now: float, is_news: bool) -> None:
        if is_news or level != levels[stream]:
            levels[stream] = level
            emit(stream, level, now)

    joined = False  # a level that an arrival leaves unchanged is evidence all the same
    for i in range(len(rows)):
        event, now, a, b = int(rows[i, 0]) % CODES, rows[i, 1], rows[i, 2], rows[i, 3]
        if event <= SEATED:
            line, step = (MAIN, SERVED) if event == SEATED else (event // 3, event % 3)
            counts[line, step, int(b)] += 1
            joined |= step == JOINED
            change = 1 if step == JOINED else -1
            if line == MAIN:
                totals[_QUEUED] += change
            if line == ITEMS:
                totals[_FILL] += change
            if event == SEATED:
                totals[_FILL] += 1
            if step == SERVED:
                emit(line, now - a, b)
        elif event <= PREEMPTED:
            totals[_FILL] -= 1
            totals[PREEMPTIONS] += event == PREEMPTED
            emit(_HOLD, now - b, 0.0)
            emit(_SOJOURN, now - a, 0.0)
        else:
            total = _FILL if event == FILLED else _CAPACITY
            totals[total] = (totals[total] - b) + a  # in this order, one member's is exact

        # A level that lasts no time is no level, so wait for the last row of each instant.
        if i + 1 == len(rows) or rows[i + 1, 1] != now:
            fill, capacity = totals[_FILL], totals[_CAPACITY]
            busy = fill / max(fill, capacity) if fill > 0 and capacity < UNLIMITED else 0.0
            settle(_QUEUE_LENGTH, totals[_QUEUED], now, joined)
            settle(_LEVEL, fill, now, joined)
            settle(_UTILIZATION, busy, now, joined)
            joined = False
    return values, tags, sizes
