"""One replication of the queue, which starts empty."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from desq.monitors.base import Facts
from desq.monitors.level import LevelMonitor, advance
from desq.monitors.monitor import Monitor
from desq.monitors.series import (
    Replication,
    Series,
    Span,
    Subject,
    of_monitor,
    of_number,
    of_timeline,
)
from desq.monitors.timeline import Timeline, View, counts_in, mapped, running_total, where
from desq.probes.capacity import Roster
from desq.stats.steadiness import BACKLOG_STEPS
from desq.study.model import Recording
from desq.study.queue.distributions import TimeDistribution
from desq.util.arrays import Floats
from desq.util.spool import Spool
from desq.visits.rows import share_of

NAME = "queue"
_CHUNK = 16_384  # customers at a time: the arrays stay in the processor's cache
_LISTED: dict[str, Any] = {"subject": Subject.RESOURCE, "listed_as": NAME}


@dataclass(frozen=True)
class Queue:
    arrivals: TimeDistribution
    service: TimeDistribution
    gap: float  # the two means, to which the draws are scaled
    work: float
    servers: int | Roster
    customers: int | None  # or else arrivals stop at ``end``
    end: float = math.inf
    rates: tuple[tuple[float, ...], tuple[float, ...]] | None = None  # the edges, and between them
    patience: TimeDistribution | None = None


def simulate(queue: Queue, seed: int, recording: Recording) -> Replication:
    is_plain = queue.customers and not (queue.patience or recording.needs_times)
    if is_plain and isinstance(queue.servers, int):
        return _plain(queue, queue.servers, seed, recording)
    return _with_times(queue, seed, recording)


def _plain(queue: Queue, servers: int, seed: int, recording: Recording) -> Replication:
    """A steady queue needs no times, and goes straight into monitors."""
    from desq.study.queue.kernels import idle_servers, serve  # loads Numba

    metrics, warmup = recording.metrics, recording.warmup
    tallies = {name: Monitor() for name in ("wait", "hold", "sojourn") if name in metrics}
    line = _QueueLength() if "queue_length" in metrics else None
    free = idle_servers(servers)
    warm_time = 0 if isinstance(warmup, str | None) else warmup
    clock, work, early = 0.0, 0.0, 0
    for gaps, services in _draws(queue, seed):
        waits = np.empty(len(gaps))
        span = serve(gaps, services, free, waits)
        for name, tally in tallies.items():
            tally.extend(waits if name == "wait" else services + waits * (name == "sojourn"))
        if clock < warm_time:
            early += int(np.searchsorted(clock + gaps.cumsum(), warm_time))
        if line:
            line.extend(clock + gaps.cumsum(), waits)
        clock, work = clock + span, work + float(services.sum())
    cut = early if warm_time else warmup
    series = [
        of_monitor(NAME, tally, cut, metric=name, **_LISTED) for name, tally in tallies.items()
    ]
    if line:
        series.append(of_monitor(NAME, line.monitor(), warmup, metric="queue_length", **_LISTED))
    busy = _utilization(free, clock, work, is_day=warmup is None)
    return Replication([*series, of_number(NAME, "utilization", busy, **_LISTED)])


def _utilization(free: Floats, clock: float, work: float, *, is_day: bool) -> float:
    """A day lasts until the last customer leaves. A long run ends at its last arrival."""
    left = free[np.isfinite(free)].clip(min=0)
    done, end = (work, clock + left.max()) if is_day else (work - left.sum(), clock)
    return float(done / len(left) / end) if end else 0.0


def _draws(queue: Queue, seed: int, chunk: int = _CHUNK) -> Iterator[tuple[Floats, Floats]]:
    # Two streams, so that a change to either distribution leaves the other's draws paired.
    for_gaps, for_services = np.random.default_rng(seed).spawn(2)
    left = queue.customers or math.inf
    while left > 0:
        size, left = int(min(chunk, left)), left - chunk
        yield (
            queue.arrivals.draw(for_gaps, size) * (queue.gap / queue.arrivals.mean),
            queue.service.draw(for_services, size) * (queue.work / queue.service.mean),
        )


class _QueueLength:
    """The number waiting, from the times at which customers come and start."""

    def __init__(self) -> None:
        self._level = LevelMonitor()
        self._level.record(0, 0)
        self._starts = np.empty(0)  # of those who are waiting now
        self._now = 0.0

    def extend(self, arrivals: Floats, waits: Floats) -> None:
        arrivals = np.maximum(arrivals, self._now)  # rounding must not turn time back
        joins, self._now = arrivals[waits > 0], float(arrivals[-1])
        starts = np.append(self._starts, joins + waits[waits > 0])
        times = np.append(joins, starts[starts <= self._now])
        order = np.argsort(times, kind="stable")
        lengths = len(self._starts) + np.where(order < len(joins), 1, -1).cumsum()
        self._level.extend(times[order], lengths)
        self._starts = starts[starts > self._now]

    def monitor(self) -> LevelMonitor:
        advance(self._level, self._now)
        return self._level


def _customers(queue: Queue, seed: int) -> Iterator[Floats]:
    """Rows of arrival, service and patience. A changing rate stretches and squeezes the time."""
    for_patience, clock = np.random.default_rng([seed, 2]), 0.0
    edges, rates = map(np.array, queue.rates or ((0, 1), (1 / queue.gap,)))
    mean_clock = np.append(0, (rates * np.diff(edges)).cumsum()) * queue.gap
    expected = min((queue.end - edges[0]) / queue.gap, _CHUNK)
    for gaps, services in _draws(queue, seed, min(int(expected + 4 * expected**0.5) + 16, _CHUNK)):
        came = clock + gaps.cumsum()
        clock = came[-1]
        if queue.rates:
            turns, rest = np.divmod(came, mean_clock[-1]) if clock > mean_clock[-1] else (0, came)
            came = np.interp(rest, mean_clock, edges) + turns * (edges[-1] - edges[0])
        patience = queue.patience.draw(for_patience, len(came)) if queue.patience else came + np.inf
        count = came.searchsorted(queue.end)
        yield np.array([came[:count], services[:count], patience[:count]])
        if count < len(came):
            return


def _with_times(queue: Queue, seed: int, recording: Recording) -> Replication:
    from desq.study.queue.kernels import serve_by_roster  # loads Numba

    roster = (
        queue.servers
        if isinstance(queue.servers, Roster)
        else Roster((0, math.inf), (queue.servers,))
    )
    edges, staff = np.array(roster.edges, float), np.array(roster.capacities, float)
    repeats = (
        bool(queue.end > edges[-1] + 1e-9 * (edges[-1] - edges[0]))
        if edges[-1] < math.inf
        else False
    )
    start = queue.rates[0][0] if queue.rates else 0.0
    ends, state = np.empty(int(staff.max()) + 1), np.zeros(4)
    visits, stranded = Spool(), [np.empty(0)]  # came, wait, left the line, service
    served = reneged = 0
    end, work = start, 0.0
    for customers in _customers(queue, seed):
        waits = serve_by_roster(customers, edges, staff, repeats, ends, state)
        (came, services, patience), is_served, is_left = (
            customers,
            np.isfinite(waits),
            np.isnan(waits),
        )
        block = np.array(
            [came, waits, came + np.where(is_served, waits, patience), services * is_served]
        )
        visits.append(where(block, ~is_left))
        stranded.append(came[is_left])
        served, reneged = served + int(is_served.sum()), reneged + int(np.isinf(waits).sum())
        end, work = came.max(initial=end), work + float(block[3].sum())
    span = Span(start, queue.end if queue.end < math.inf else float(end), recording.warmup)
    waiting = np.concatenate(stranded)
    capacity = _capacity(roster, span, repeats)
    counts = {"served": served, "reneged": reneged, "waiting": len(waiting)}
    series = _series(visits, span, counts, waiting)
    if recording.needs_times:
        series.append(_busy_share(visits, capacity, span))
    else:
        series.append(of_number(NAME, "utilization", _mean_share(work, capacity, span), **_LISTED))
    is_day = (
        queue.customers is None
        and span.end <= (queue.rates[0][-1] if queue.rates else edges[-1]) < math.inf
    )
    turn = queue.rates[0] if queue.rates else roster.edges
    return Replication(
        series,
        span,
        is_day,
        arrivals=[visits],
        capacities={NAME: [capacity]},
        period=turn[-1] - turn[0] if span.end - span.start >= 2 * (turn[-1] - turn[0]) else None,
    )


def _capacity(roster: Roster, span: Span, repeats: bool) -> Floats:
    length = roster.edges[-1] - roster.edges[0]
    turns = np.arange(math.ceil((span.end - roster.edges[0]) / length)) * length if repeats else [0]
    times = np.add.outer(turns, roster.edges[:-1]).ravel()
    times[0] = min(times[0], span.start)
    return where(np.array([times, np.tile(roster.capacities, len(turns))]), times <= span.end)


def _mean_share(work: float, capacity: Floats, span: Span) -> float:
    offered = float(capacity[1] @ np.diff(np.append(capacity[0], span.end).clip(span.start)))
    return min(work / offered, 1.0) if offered else 0.0


def _steps(*parts: tuple[Floats, int]) -> Floats:
    return np.hstack([[times, np.full(len(times), sign)] for times, sign in parts])


def _busy_share(visits: Spool, capacity: Floats, span: Span) -> Series:
    def level() -> Iterator[Floats]:
        served = (where(block, np.isfinite(block[1])) for block in visits)
        busy = (np.vstack([s := _steps((b[2], 1), (b[2] + b[3], -1)), 0 * s[1]]) for b in served)
        sizes = np.array([capacity[0], 0 * capacity[1], np.diff(capacity[1], prepend=0)])
        for block in running_total(chain([sizes], busy), span.start):
            times, used, size = where(block, block[0] <= span.end)
            yield np.array([times, share_of(used, np.maximum(used, size))])

    return of_timeline(NAME, "utilization", View(level), span, **_LISTED)


def _series(visits: Spool, span: Span, counts: dict[str, int], waiting: Floats) -> list[Series]:
    def in_line() -> Iterator[Floats]:
        steps = chain((_steps((b[0], 1), (b[2], -1)) for b in visits), [_steps((waiting, 1))])
        return (where(block, block[0] <= span.end) for block in running_total(steps, span.start))

    @cache
    def facts() -> Facts:
        came = counts_in(visits, span.start, span.end, BACKLOG_STEPS)
        left = counts_in(mapped(visits, lambda b: b[2:3]), span.start, span.end, BACKLOG_STEPS)
        return Facts(backlog=tuple((came - left).cumsum().tolist()))

    def times(pick: Any) -> Timeline:
        return mapped(visits, lambda b: where(np.array([b[0], pick(b)]), np.isfinite(b[1])))

    gave_up = mapped(visits, lambda block: np.array([block[0], np.isinf(block[1])]))
    waits = mapped(visits, lambda block: block[:2])
    return [
        of_timeline(NAME, "wait", waits, span, facts, counts=counts, unfinished=waiting, **_LISTED),
        of_timeline(NAME, "hold", times(lambda block: block[3]), span, **_LISTED),
        of_timeline(
            NAME, "sojourn", times(lambda block: block[1] + block[3]), span, facts, **_LISTED
        ),
        of_timeline(NAME, "queue_length", View(in_line), span, facts, **_LISTED),
        of_timeline(NAME, "reneged_share", gave_up, span, **_LISTED),
    ]
