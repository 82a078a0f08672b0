"""One replication of the queue, which starts empty."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from desq._support.arrays import Floats
from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.study.models.base import Recording
from desq.study.outcome import Key, Trace
from desq.study.queue.distributions import Times

NAME = "queue"
METRICS = ("wait", "hold", "sojourn", "queue_length", "utilization")

_CHUNK = 16_384  # customers at a time: the arrays stay in the processor's cache


@dataclass(frozen=True)
class Queue:
    arrivals: Times
    service: Times
    gap: float  # the two means, to which the draws are scaled
    work: float
    servers: int
    customers: int


def simulate(queue: Queue, seed: int, recording: Recording) -> list[Trace]:
    from desq.study.queue.kernels import idle_servers, serve  # loads Numba

    metrics, warmup = recording.metrics, recording.warmup
    tallies = {name: Monitor() for name in ("wait", "hold", "sojourn") if name in metrics}
    line = _Line() if "queue_length" in metrics else None
    free = idle_servers(queue.servers)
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
    busy = _utilization(free, clock, work, is_day=warmup is None)
    facts = {"warmup": early if warm_time else warmup, "busy": busy}
    traces = [Trace(Key(NAME, name), tally._to_bytes(), facts) for name, tally in tallies.items()]
    if line:
        traces.append(Trace(Key(NAME, "queue_length"), line.saved(), facts | {"warmup": warmup}))
    if "utilization" in metrics:
        traces.append(Trace(Key(NAME, "utilization"), None, {"number": busy}))
    return traces


def _utilization(free: Floats, clock: float, work: float, *, is_day: bool) -> float:
    """A day lasts until the last customer leaves. A long run ends at its last arrival."""
    left = free[np.isfinite(free)].clip(min=0)
    done, end = (work, clock + left.max()) if is_day else (work - left.sum(), clock)
    return float(done / len(left) / end) if end else 0.0


def _draws(queue: Queue, seed: int) -> Iterator[tuple[Floats, Floats]]:
    # Two streams, so that a change to either distribution leaves the other's draws paired.
    for_gaps, for_services = np.random.default_rng(seed).spawn(2)
    for done in range(0, queue.customers, _CHUNK):
        size = min(_CHUNK, queue.customers - done)
        yield (
            queue.arrivals.draw(for_gaps, size) * (queue.gap / queue.arrivals.mean),
            queue.service.draw(for_services, size) * (queue.work / queue.service.mean),
        )


class _Line:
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

    def saved(self) -> bytes:
        self._level._advance(self._now)
        return self._level._to_bytes()
