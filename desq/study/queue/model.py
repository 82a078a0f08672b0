"""The queue as a model: its parameters, and one replication, which starts empty."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.study.model import Model, Parameters, Recording, Setup
from desq.study.outcome import Key, Outcome, Trace
from desq.study.queue.distributions import Reader, Times
from desq.study.study_file import unknown_parameter
from desq.usercode.fingerprint import Reach
from desq.util.arrays import Floats
from desq.util.checks import count, positive
from desq.util.errors import InputError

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


_PARAMETERS = (
    "servers",
    "arrivals",
    "service",
    "arrival_rate",
    "service_rate",
    "load",
    "customers",
)
_FEWEST, _MOST = 1_000_000, 20_000_000
_RELAXATIONS = 200  # a replication lasts this many times as long as the queue needs to settle
_MOST_SERVERS = 10_000_000


class QueueModel(Model):
    def __init__(self, recording: Recording, folder: Path) -> None:
        if recording.until is not None:
            raise InputError("The queue takes no until: set customers, for each replication.")
        self.name = self.fingerprint = NAME
        self._recording, self._reader = recording, Reader(folder)

    def prepare(self, parameters: Parameters) -> Setup:
        servers = count(parameters.get("servers", 1), "servers")
        if servers > _MOST_SERVERS:
            raise InputError(f"servers can be at most {_MOST_SERVERS:,}, not {servers:,}.")
        arrivals, service, gap, work = self._traffic(parameters, servers)
        load = work / gap / servers
        customers = parameters.get("customers")
        if customers is None:
            if self._recording.warmup is None:
                raise InputError("With no warm-up, say how long a replication is: set customers.")
            customers = _long_enough(load, arrivals.cv**2 + service.cv**2, servers)
        queue = Queue(arrivals, service, gap, work, servers, count(customers, "customers"))
        digest = Reach(
            [arrivals.source, service.source, gap, work, servers, queue.customers]
        ).digest
        # With constant times, a load of exactly 1 is just bearable.
        is_overloaded = load > 1 - 1e-12 if arrivals.cv or service.cv else load > 1 + 1e-12
        is_steady = self._recording.warmup is not None
        return Setup(queue, digest, load if is_overloaded and is_steady else None)

    def capacities(self, parameters: Parameters) -> Sequence[int]:
        """From the most servers that cannot keep up, to so many that next to nobody waits."""
        if "load" in parameters:
            raise InputError(
                "With load fixed, there is no traffic to staff for: give arrival_rate."
            )
        arrivals, _, gap, work = self._traffic(parameters, 1)
        offered = work / gap
        spare = 10 + 8 * math.sqrt(offered) * min(max(arrivals.cv, 1), 10)
        return range(max(math.floor(offered), 1), math.ceil(offered + spare))

    def _traffic(self, parameters: Parameters, servers: int) -> tuple[Times, Times, float, float]:
        arrivals, service = (self._reader.times(what, parameters) for what in _PARAMETERS[1:3])
        for name in parameters:
            if name not in _PARAMETERS and name not in self._reader.mentioned:
                raise unknown_parameter("the queue", name, _PARAMETERS)
        rates = {
            name: positive(parameters[name], name)
            for name in ("arrival_rate", "service_rate", "load")
            if name in parameters
        }
        paces = len(rates.keys() & {"load", "arrival_rate"})
        if paces == 2 or (paces == 0 and "arrivals" not in parameters):
            raise InputError(
                "Say how much traffic the queue gets: give one of arrival_rate and load, or else "
                "arrivals with its mean."
            )
        work = 1 / rates["service_rate"] if "service_rate" in rates else service.mean
        gap = 1 / rates["arrival_rate"] if "arrival_rate" in rates else arrivals.mean
        return arrivals, service, work / rates["load"] / servers if "load" in rates else gap, work

    def replicate(self, arguments: Queue, seed: int) -> Outcome:
        return Outcome(seed, simulate(arguments, seed, self._recording))

    def __getstate__(self) -> dict[str, object]:
        return {"_recording": self._recording}


def _long_enough(load: float, variability: float, servers: int) -> int:
    """In heavy traffic, a queue forgets its start in about variability / (1 − load)² customers."""
    relaxation = servers + (variability / (1 - load) ** 2 if load < 1 else 0)
    return int(min(max(_RELAXATIONS * relaxation, _FEWEST), _MOST))
