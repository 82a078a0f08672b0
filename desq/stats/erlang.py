"""Staffing by Erlang C, which holds for a steady M/M/c queue."""

import math


def erlang_staff(load: float, time: float, share: float | None = None) -> int:
    """The fewest servers with which ``share`` wait at most ``time``, or without it the mean wait
    is at most that. Time is in mean services.

    >>> erlang_staff(10, 20 / 180, 0.8), erlang_staff(1.4, 0.2)
    (14, 3)
    """
    servers, blocked = 0, 1.0
    while load > 0:
        servers += 1
        blocked = load * blocked / (servers + load * blocked)
        if (spare := servers - load) > 0:
            waits = servers * blocked / (spare + load * blocked)
            is_met = (
                waits / spare <= time
                if share is None
                else 1 - waits * math.exp(-spare * time) >= share
            )
            if is_met:
                break
    return servers
