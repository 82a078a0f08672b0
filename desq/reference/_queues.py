"""Waits before service in first-come, first-served queues with Poisson arrivals."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from desq.reference._draws import StreamKey, exponential, generator, key_from, uniform
from desq.util import checks
from desq.util.arrays import Floats, Seed
from desq.util.errors import InputError
from desq.util.jit import kernel

# Pairs (share, rate): the share of waits above x is the sum of share · exp(−rate · x).
WaitTail = tuple[tuple[float, float], ...]

_DRAWS_AT_ONCE = 2048


class _Queue(ABC):
    """A queue whose steady-state wait is zero, or else a mixture of exponentials."""

    def sample(self, n: int, *, rng: Seed = None, jobs: int | None = None) -> Floats:
        """The waits of ``n`` consecutive customers, in steady state from the first.

        Parameters
        ----------
        n : int
            How many values.
        rng : int, SeedSequence or Generator, optional
            With the same seed, a shorter sample is the start of a longer one.
        jobs : int, optional
            Start instead with so many others in the system. The load may then be 1 or more, though
            such a queue has no exact answers.
        """
        waits = np.empty(checks.count(n, "n", minimum=0))
        present = None if jobs is None else checks.count(jobs, "jobs", minimum=0)
        self._fill(waits, generator(rng), present)
        return waits

    def quantile(self, p: float) -> float:
        """The exact ``p`` quantile of the wait: 0 if at least that share do not wait."""
        above = 1 - checks.probability(p)
        slowest = min(rate for _, rate in self._tail)
        x = 0.0
        # Newton's method on the log of the tail, which is convex: it rises to the root.
        while (excess := self.fraction_above(x)) > above:
            density = sum(share * rate * math.exp(-rate * x) for share, rate in self._tail)
            step = math.log(excess / above) * excess / density
            if step * slowest < 1e-15 or x + step == x:
                break
            x += step
        return x

    def mean(self) -> float:
        """The exact mean wait."""
        return sum(share / rate for share, rate in self._tail)

    def fraction_above(self, x: float) -> float:
        """The exact share of customers who wait longer than ``x``."""
        x, tail = checks.number(x, "x"), self._tail
        return 1.0 if x < 0 else sum(share * math.exp(-rate * x) for share, rate in tail)

    @cached_property
    def _tail(self) -> WaitTail:
        if self._load() >= 1:
            raise InputError(
                f"At load {self._load():g} the queue has no steady state: lower the arrival "
                "rate, or call sample with jobs=0 to start it empty."
            )
        return self._stable_tail()

    def _steady_wait(self, rng: np.random.Generator) -> float:
        u = rng.random()
        for share, rate in self._tail:
            if u < share:
                return rng.exponential(1 / rate)
            u -= share
        return 0.0

    @abstractmethod
    def _load(self) -> float: ...

    @abstractmethod
    def _stable_tail(self) -> WaitTail: ...

    @abstractmethod
    def _fill(self, waits: Floats, rng: np.random.Generator, jobs: int | None) -> None: ...


@dataclass(frozen=True)
class MM1(_Queue):
    """Waits at one server with exponential service, first come first served.

    The defaults, at load 0.9, are those of Heidelberger and Lewis (1981).

    Parameters
    ----------
    arrival_rate : float
        Poisson arrivals in a unit of time.
    service_rate : float
        One over the mean service time.

    Examples
    --------
    >>> round(MM1(arrival_rate=9, service_rate=10).quantile(0.99), 4)
    4.4998
    """

    arrival_rate: float = 9
    service_rate: float = 10

    def __post_init__(self) -> None:
        checks.positive(self.arrival_rate, "arrival_rate")
        checks.positive(self.service_rate, "service_rate")

    def _load(self) -> float:
        return self.arrival_rate / self.service_rate

    def _stable_tail(self) -> WaitTail:
        return ((self._load(), self.service_rate - self.arrival_rate),)

    def _fill(self, waits: Floats, rng: np.random.Generator, jobs: int | None) -> None:
        service = 1 / self.service_rate
        wait = self._steady_wait(rng) if jobs is None else rng.gamma(jobs, service)
        _fill_one_server(waits, wait, 1 / self.arrival_rate, service, service, 1.0, key_from(rng))


@dataclass(frozen=True)
class MH21(_Queue):
    """Waits at one server whose service is a mixture of two exponentials.

    The defaults, at load 0.9, are those of Heidelberger and Lewis (1981).

    Parameters
    ----------
    arrival_rate : float
        Poisson arrivals in a unit of time.
    service_rates : tuple of two floats
        The rates of the two kinds of service.
    share : float
        The share of services that have the first rate.

    Examples
    --------
    >>> round(MH21().quantile(0.99), 3)
    13.131
    """

    arrival_rate: float = 9
    service_rates: tuple[float, float] = (2, 18)
    share: float = 0.1

    def __post_init__(self) -> None:
        checks.positive(self.arrival_rate, "arrival_rate")
        checks.probability(self.share, "share")
        try:
            first, second = self.service_rates
        except (TypeError, ValueError):
            raise InputError(
                f"service_rates must be two rates, such as (2, 18), not {self.service_rates!r}."
            ) from None
        checks.positive(first, "Each of service_rates")
        checks.positive(second, "Each of service_rates")
        object.__setattr__(self, "service_rates", (first, second))

    def _load(self) -> float:
        first, second = self.service_rates
        return self.arrival_rate * (self.share / first + (1 - self.share) / second)

    def _stable_tail(self) -> WaitTail:
        """The poles and residues of the Pollaczek–Khinchine transform."""
        first, second = self.service_rates
        idle = 1 - self._load()
        half_sum, product = (first + second - self.arrival_rate) / 2, first * second * idle
        fast = half_sum + math.sqrt(half_sum**2 - product)
        slow = product / fast
        slow_share = idle * (first - slow) * (second - slow) / ((fast - slow) * slow)
        return (slow_share, slow), (self._load() - slow_share, fast)

    def _fill(self, waits: Floats, rng: np.random.Generator, jobs: int | None) -> None:
        first, second = (1 / rate for rate in self.service_rates)
        if jobs is None:
            wait = self._steady_wait(rng)
        else:
            of_first = rng.binomial(jobs, self.share)
            wait = rng.gamma(of_first, first) + rng.gamma(jobs - of_first, second)
        gap = 1 / self.arrival_rate
        _fill_one_server(waits, wait, gap, first, second, float(self.share), key_from(rng))


@dataclass(frozen=True)
class MMc(_Queue):
    """Waits at several servers with one line and exponential service.

    Parameters
    ----------
    arrival_rate : float
        Poisson arrivals in a unit of time.
    service_rate : float
        That of each server.
    servers : int
        How many.

    Examples
    --------
    >>> round(MMc(1.4, 1, 2).fraction_above(0), 3)  # Erlang C
    0.576
    """

    arrival_rate: float
    service_rate: float
    servers: int

    def __post_init__(self) -> None:
        checks.positive(self.arrival_rate, "arrival_rate")
        checks.positive(self.service_rate, "service_rate")
        object.__setattr__(self, "servers", checks.count(self.servers, "servers"))

    def _load(self) -> float:
        return self.arrival_rate / (self.servers * self.service_rate)

    def _occupancy(self) -> Floats:
        """The steady-state chance of each number of busy servers; the last is Erlang's C."""
        offered = self.arrival_rate / self.service_rate
        logs = np.append(0.0, np.cumsum(np.log(offered / np.arange(1, self.servers + 1))))
        weights = np.exp(logs - logs.max())
        weights[-1] /= 1 - self._load()
        return weights / weights.sum()

    def _stable_tail(self) -> WaitTail:
        spare_rate = self.servers * self.service_rate - self.arrival_rate
        return ((float(self._occupancy()[-1]), spare_rate),)

    def _fill(self, waits: Floats, rng: np.random.Generator, jobs: int | None) -> None:
        servers, service = self.servers, 1 / self.service_rate
        if jobs is not None:
            wait = rng.gamma(max(jobs - servers + 1, 0), service / servers)
            busy = min(jobs, servers - 1)
        elif wait := self._steady_wait(rng):
            busy = servers - 1
        else:
            with_room = self._occupancy()[:-1]
            busy = int(rng.choice(servers, p=with_room / with_room.sum()))
        gap = 1 / self.arrival_rate
        _fill_many_servers(waits, wait, busy, servers, gap, service, key_from(rng))


@kernel
def _fill_one_server(
    waits: Floats,
    wait: float,
    gap: float,
    first: float,
    second: float,
    share: float,
    key: StreamKey,
) -> None:
    """Lindley's recursion. ``gap``, ``first`` and ``second`` are mean times."""
    for i in range(waits.size):
        service = first if uniform(key, 3 * i) < share else second
        waits[i] = service * exponential(key, 3 * i + 1) - gap * exponential(key, 3 * i + 2)
    for i in range(waits.size):
        waits[i], wait = wait, max(wait + waits[i], 0.0)


@kernel
def _fill_many_servers(
    waits: Floats, wait: float, busy: int, servers: int, gap: float, service: float, key: StreamKey
) -> None:
    """Exponential service has no memory, so no server needs its own clock.

    ``wait`` is the time until a server is free for a newcomer, and ``busy`` how many work then.
    """
    draws = np.empty(_DRAWS_AT_ONCE + 2 * servers)
    drawn, used = 0, draws.size
    for i in range(waits.size):
        if used + servers >= draws.size:  # one customer takes at most servers + 1
            for j in range(draws.size):
                draws[j] = exponential(key, drawn + j)
            drawn, used = drawn + draws.size, 0
        waits[i] = wait
        takes_last_server = busy == servers - 1
        wait += takes_last_server * (service / servers) * draws[used] - gap * draws[used + 1]
        busy += not takes_last_server
        used += 2
        while wait < 0 and busy > 0:
            wait += service / busy * draws[used]
            used += 1
            busy -= wait < 0
            wait = min(wait, 0.0)
        wait = max(wait, 0.0)
