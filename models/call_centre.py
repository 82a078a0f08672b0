"""A call centre whose callers hang up when their patience runs out (the Erlang A model).

Times are in minutes.
"""

import random

import simpy
from simpy.events import ProcessGenerator


def simulate(
    servers: int = 10,
    arrival_rate: float = 2.4,
    mean_call: float = 4,
    mean_patience: float = 3,
    until: float = 60_000,
    seed: int = 1,
) -> dict[str, float]:
    rng = random.Random(seed)
    env = simpy.Environment()
    agents = simpy.Resource(env, capacity=servers)
    answered = abandoned = 0

    def caller(patience: float, length: float) -> ProcessGenerator:
        nonlocal answered, abandoned
        with agents.request() as turn:
            yield turn | env.timeout(patience)
            if turn.triggered:
                answered += 1
                yield env.timeout(length)
            else:
                abandoned += 1

    def arrivals() -> ProcessGenerator:
        while True:
            yield env.timeout(rng.expovariate(arrival_rate))
            env.process(caller(rng.expovariate(1 / mean_patience), rng.expovariate(1 / mean_call)))

    env.process(arrivals())
    env.run(until=until)
    return {"abandoned_share": abandoned / max(answered + abandoned, 1)}


if __name__ == "__main__":
    print(f"{simulate()['abandoned_share']:.1%} of the callers hung up.")
