"""The queue as a model, and its parameters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from desq.probes.capacity import Roster
from desq.study.model import Model, Parameters, Recording, Setup
from desq.study.outcome import Outcome
from desq.study.plan import Plan
from desq.study.queue.distributions import Distributions
from desq.study.queue.simulation import NAME, Queue, simulate
from desq.study.roster_file import by_period, capacity_of
from desq.study.study_file import unknown_parameter
from desq.study.traces import traces_of
from desq.usercode.fingerprint import Fingerprint
from desq.util.checks import count, positive
from desq.util.errors import InputError, unknown

_SERIES = ("wait", "hold", "sojourn", "queue_length", "utilization", "reneged_share")
_DEFAULTS = {
    "servers": "1",
    "arrivals": "exponential",
    "service": "exponential",
    "arrival_rate": "",
    "service_rate": "",
    "load": "",
    "customers": "",
    "patience": "",
}
_RATES, _COUNTS = ("rate", "arrival_rate"), ("calls", "arrivals", "count", "volume")
_FEWEST, _MOST = 1_000_000, 20_000_000
_RELAXATIONS = 200  # a replication lasts this many times as long as the queue needs to settle
_MOST_SERVERS = 10_000_000


class QueueModel(Model):
    def __init__(self, plan: Plan, folder: Path) -> None:
        for word in [*(plan.metrics or ()), *(target.series for target in plan.targets)]:
            if word.removeprefix(f"{NAME}.") not in _SERIES:
                raise unknown("series of the queue", word, [f"{NAME}.{each}" for each in _SERIES])
        for option, given in (
            ("by", plan.options.by),
            ("reseed", plan.reseed),
            ("inputs", plan.inputs),
            ("arguments", plan.arguments),
        ):
            if given:
                raise InputError(
                    f"{option} is for a model of your own, and not for the queue: leave it out."
                )
        self.name = self.fingerprint = NAME
        self._plan, self._folder, self._distributions = plan, folder, Distributions(folder)
        self._rates: dict[str, Any] = {}
        self._names_metrics = bool(plan.metrics)

    def settable(self) -> dict[str, str]:
        return dict(_DEFAULTS)

    def prepare(self, parameters: Parameters) -> Setup:
        servers = self._servers(parameters)
        queue = self._traffic(parameters, servers)
        if not isinstance(servers, int) and "load" in parameters:
            raise InputError("With a roster the load changes: give arrival_rate in its place.")
        load = queue.work / queue.gap / servers if isinstance(servers, int) else 0.0
        queue = self._with_length(queue, parameters, load)
        sources = [each and each.source for each in (queue.arrivals, queue.service, queue.patience)]
        digest = Fingerprint(
            [sources, queue.gap, queue.work, repr(servers), queue.customers, queue.end, queue.rates]
        ).digest
        # With constant times, a load of exactly 1 is just bearable.
        is_overloaded = (
            load > 1 - 1e-12 if queue.arrivals.cv or queue.service.cv else load > 1 + 1e-12
        )
        is_steady = self._plan.options.warmup is not None and not (
            queue.rates or queue.patience or self._plan.roster
        )
        return Setup(queue, digest, load if is_overloaded and is_steady else None)

    def capacities(self, parameters: Parameters) -> Sequence[int]:
        """From the most servers that cannot keep up, to so many that next to nobody waits."""
        if "load" in parameters:
            raise InputError(
                "With load fixed, there is no traffic to staff for: give arrival_rate."
            )
        queue = self._traffic(parameters, 1)
        offered = queue.work * (max(queue.rates[1]) if queue.rates else 1 / queue.gap)
        spare = 10 + 8 * math.sqrt(offered) * min(max(queue.arrivals.cv, 1), 10)
        least = 1 if queue.rates or queue.patience else max(math.floor(offered), 1)
        return range(least, math.ceil(offered + spare))

    def replicate(self, arguments: Queue, seed: int, recording: Recording) -> Outcome:
        if arguments.patience and not self._names_metrics:
            recording = replace(recording, metrics=recording.metrics | {"reneged_share"})
        return Outcome(seed, traces_of([simulate(arguments, seed, recording)], [], recording))

    def _servers(self, parameters: Parameters) -> int | Roster:
        given = parameters.get("servers", parameters.get(f"{NAME}.capacity", 1))
        is_roster = isinstance(given, Roster | Path | list | tuple | str)
        servers = (
            capacity_of("servers", given, self._folder) if is_roster else count(given, "servers")
        )
        most = max(servers.capacities) if isinstance(servers, Roster) else servers
        if not 0 < most <= _MOST_SERVERS:
            raise InputError(
                f"servers can be at most {_MOST_SERVERS:,} and must be at least 1, not {most:,}."
            )
        return servers if isinstance(servers, Roster) else int(servers)

    def _traffic(self, parameters: Parameters, servers: int | Roster) -> Queue:
        read = self._distributions.times
        arrivals, service = read("arrivals", parameters), read("service", parameters)
        patience = (
            read("patience", _with_patience(parameters)) if "patience" in parameters else None
        )
        for name in parameters:
            if name not in (*_DEFAULTS, f"{NAME}.capacity", *self._distributions.mentioned):
                raise unknown_parameter("the queue", name, _DEFAULTS)
        paces = len(parameters.keys() & {"load", "arrival_rate"})
        if paces == 2 or (paces == 0 and "arrivals" not in parameters):
            raise InputError(
                "Say how much traffic the queue gets: give one of arrival_rate and load, or else "
                "arrivals with its mean."
            )
        work = (
            1 / positive(parameters["service_rate"], "service_rate")
            if "service_rate" in parameters
            else service.mean
        )
        gap, rates, rate = arrivals.mean, None, parameters.get("arrival_rate")
        if isinstance(rate, str | Path | list | tuple):
            rates = self._rates.get(repr(rate)) or self._rates.setdefault(
                repr(rate), self._read_rates(rate)
            )
            gap = 1 / float(np.average(rates[1], weights=np.diff(rates[0])))
        elif "arrival_rate" in parameters:
            gap = 1 / positive(rate, "arrival_rate")
        elif "load" in parameters:
            gap = (
                work
                / positive(parameters["load"], "load")
                / (servers if isinstance(servers, int) else 1)
            )
        return Queue(arrivals, service, gap, work, servers, None, rates=rates, patience=patience)

    def _read_rates(self, given: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
        edges, name, values = by_period(given, (*_RATES, *_COUNTS), self._folder, "arrival_rate")
        if not values.any():
            raise InputError("Nobody comes in any period of arrival_rate: give one a rate above 0.")
        return tuple(edges.tolist()), tuple(
            (values / np.diff(edges) if name in _COUNTS else values).tolist()
        )

    def _with_length(self, queue: Queue, parameters: Parameters, load: float) -> Queue:
        until, customers = self._plan.recording.until, parameters.get("customers")
        day = queue.rates[0] if queue.rates else getattr(queue.servers, "edges", None)
        if day or self._plan.roster:
            if customers is not None:
                raise InputError(
                    "With rates by period or a roster, a replication lasts a time: give until, "
                    "not customers."
                )
            if not (day or until):
                raise InputError(
                    "Say how long the roster's day is: give until, or arrival_rate by period in "
                    "a file."
                )
            return replace(queue, end=until or (day or ())[-1])
        if until is not None:
            raise InputError("The queue takes no until: set customers, for each replication.")
        if customers is None:
            if self._plan.options.warmup is None:
                raise InputError("With no warm-up, say how long a replication is: set customers.")
            assert isinstance(queue.servers, int)
            variability = 0 if queue.patience else queue.arrivals.cv**2 + queue.service.cv**2
            customers = _long_enough(load, variability, queue.servers)
        return replace(queue, customers=count(customers, "customers"))

    def __getstate__(self) -> dict[str, object]:
        return {"_names_metrics": self._names_metrics}


def _with_patience(parameters: Parameters) -> Parameters:
    """A bare number is the mean of an exponential."""
    given = parameters["patience"]
    is_number = isinstance(given, int | float) and not isinstance(given, bool)
    return (
        {**parameters, "patience": f"exponential({positive(given, 'patience')})"}
        if is_number
        else parameters
    )


def _long_enough(load: float, variability: float, servers: int) -> int:
    """In heavy traffic, a queue forgets its start in about variability / (1 − load)² customers."""
    relaxation = servers + (variability / (1 - load) ** 2 if load < 1 else 0)
    return int(min(max(_RELAXATIONS * relaxation, _FEWEST), _MOST))
