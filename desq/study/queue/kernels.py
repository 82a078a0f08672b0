"""The queue's inner loop."""

import math

import numpy as np

from desq.util.arrays import Floats
from desq.util.jit import kernel


def idle_servers(servers: int) -> Floats:
    """The heap that ``serve`` takes. Servers that never fall free fill its last level."""
    free = np.full(2 ** servers.bit_length() - 1, np.inf)
    free[:servers] = 0
    return free


@kernel
def serve(gaps: Floats, services: Floats, free: Floats, waits: Floats) -> float:
    """Fill ``waits`` for customers who come ``gaps`` apart, and return when the last one came.

    ``free`` is a min-heap of the times at which the servers fall free. On return those count
    from the last arrival, so that a long run loses no digits.
    """
    now, depth = 0.0, int(math.log2(free.size))
    for i in range(gaps.size):
        now += gaps[i]
        start = max(free[0], now)
        waits[i] = start - now
        done = start + services[i]
        slot = 0
        for _ in range(depth):  # always to the bottom, since a branch here is a coin toss
            left, right = free[2 * slot + 1], free[2 * slot + 2]
            sooner = min(left, right)
            free[slot], done = min(sooner, done), max(sooner, done)
            slot = 2 * slot + 1 + (right < left)
        free[slot] = done
    free -= now
    return now


@kernel
def serve_by_roster(
    customers: Floats, edges: Floats, staff: Floats, repeats: bool, ends: Floats, state: Floats
) -> Floats:
    """The waits of customers with rows of arrival, service and patience.

    One who gives up gets infinity, and one whom nobody will ever serve NaN. ``ends`` is a min-heap
    of the times at which those in service finish. A server who goes off duty finishes first.
    ``state`` carries over: the heap's size, the latest start, its step, and when its round began.
    """
    busy, clock, step, origin = int(state[0]), state[1], int(state[2]), state[3]
    waits, last = np.empty(customers.shape[1]), len(staff) - 1
    for i in range(len(waits)):
        came, deadline = customers[0, i], customers[0, i] + customers[2, i]
        clock = max(clock, came)
        while True:
            while clock >= origin + edges[step + 1] and (repeats or step < last):
                origin, step = (
                    (origin + edges[-1] - edges[0], 0) if step == last else (origin, step + 1)
                )
            while busy and ends[0] <= clock:
                busy -= 1
                moved, slot = ends[busy], 0
                while 2 * slot + 1 < busy:
                    child = 2 * slot + 1
                    child += child + 1 < busy and ends[child + 1] < ends[child]
                    if ends[child] >= moved:
                        break
                    ends[slot], slot = ends[child], child
                ends[slot] = moved
            change = origin + edges[step + 1] if repeats or step < last else math.inf
            chance = clock if busy < staff[step] else min(ends[0] if busy else math.inf, change)
            if chance > deadline or chance == math.inf or chance == clock:
                break
            clock = chance
        if chance > deadline or chance == math.inf:
            waits[i] = math.inf if deadline < math.inf else math.nan
            continue
        waits[i], done, slot = clock - came, clock + customers[1, i], busy
        while slot and ends[(slot - 1) // 2] > done:
            ends[slot], slot = ends[(slot - 1) // 2], (slot - 1) // 2
        ends[slot], busy = done, busy + 1
    state[0], state[1], state[2], state[3] = busy, clock, step, origin
    return waits
