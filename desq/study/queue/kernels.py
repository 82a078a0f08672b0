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
