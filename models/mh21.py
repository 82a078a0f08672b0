"""M/H2/1, from Heidelberger and Lewis (1981): one desk at load 0.9, where one job in ten is slow.

In steady state the 0.5, 0.9 and 0.99 quantiles of the wait are 1.545, 6.311 and 13.131.
"""

import random

import simpy
from simpy.events import ProcessGenerator


def simulate(
    arrival_rate: float = 9,
    slow_rate: float = 2,
    fast_rate: float = 18,
    slow_share: float = 0.1,
    until: float = 60_000,
    seed: int = 1,
) -> None:
    rng = random.Random(seed)
    env = simpy.Environment()
    desk = simpy.Resource(env, capacity=1)

    def job(service: float) -> ProcessGenerator:
        with desk.request() as turn:
            yield turn
            yield env.timeout(service)

    def arrivals() -> ProcessGenerator:
        while True:
            yield env.timeout(rng.expovariate(arrival_rate))
            rate = slow_rate if rng.random() < slow_share else fast_rate
            env.process(job(rng.expovariate(rate)))

    env.process(arrivals())
    env.run(until=until)


if __name__ == "__main__":
    simulate()
