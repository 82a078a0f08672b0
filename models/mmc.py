"""M/M/c: several tellers who serve one queue. Erlang's C formula gives its exact waits."""

import random

import simpy
from simpy.events import ProcessGenerator


def simulate(
    servers: int = 5,
    arrival_rate: float = 4,
    service_rate: float = 1,
    until: float = 50_000,
    seed: int = 1,
) -> None:
    rng = random.Random(seed)
    env = simpy.Environment()
    tellers = simpy.Resource(env, capacity=servers)

    def customer(service: float) -> ProcessGenerator:
        with tellers.request() as turn:
            yield turn
            yield env.timeout(service)

    def arrivals() -> ProcessGenerator:
        while True:
            yield env.timeout(rng.expovariate(arrival_rate))
            # Drawn on arrival, so that one seed gives the same customers to any number of tellers.
            env.process(customer(rng.expovariate(service_rate)))

    env.process(arrivals())
    env.run(until=until)


if __name__ == "__main__":
    simulate()
