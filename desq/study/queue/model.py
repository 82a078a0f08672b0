"""The queue as a model: its parameters and their checks."""

import math
from collections.abc import Sequence
from pathlib import Path

from desq._support.checks import count, positive
from desq._support.errors import InputError
from desq.study.models.base import Model, Parameters, Recording, Setup
from desq.study.models.reach import Reach
from desq.study.outcome import Outcome
from desq.study.queue.distributions import Reader, Times
from desq.study.queue.simulation import NAME, Queue, simulate
from desq.study.studyfile import unknown_parameter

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
