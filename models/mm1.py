"""M/M/1: one desk, with random arrivals at rate 9 and exponential service at rate 10.

In steady state the 0.5, 0.9 and 0.99 quantiles of the wait are 0.588, 2.197 and 4.500.
"""

import random

import simpy
from simpy.events import ProcessGenerator


def simulate(
    arrival_rate: float = 9, service_rate: float = 10, until: float = 60_000, seed: int = 1
) -> None:
    rng = random.Random(seed)
    env = simpy.Environment()
    desk = simpy.Resource(env, capacity=1)

    def customer(service: float) -> ProcessGenerator:
        with desk.request() as turn:
            yield turn
            yield env.timeout(service)

    def arrivals() -> ProcessGenerator:
        while True:
            yield env.timeout(rng.expovariate(arrival_rate))
            env.process(customer(rng.expovariate(service_rate)))

    env.process(arrivals())
    env.run(until=until)


if __name__ == "__main__":
    simulate()
