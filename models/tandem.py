"""A tandem line: each part is cut, then welded, then painted.

Every time is exponential, so each station is an M/M/1 queue of its own (Burke's theorem).
"""

import random

import simpy
from simpy.events import ProcessGenerator


def simulate(
    arrival_rate: float = 1,
    cut_rate: float = 1.6,
    weld_rate: float = 1.25,
    paint_rate: float = 2,
    until: float = 150_000,
    seed: int = 1,
) -> None:
    rng = random.Random(seed)
    env = simpy.Environment()
    cut = simpy.Resource(env)
    weld = simpy.Resource(env)
    paint = simpy.Resource(env)

    def part(work: list[float]) -> ProcessGenerator:
        for station, time in zip((cut, weld, paint), work, strict=True):
            with station.request() as turn:
                yield turn
                yield env.timeout(time)

    def arrivals() -> ProcessGenerator:
        while True:
            yield env.timeout(rng.expovariate(arrival_rate))
            env.process(part([rng.expovariate(rate) for rate in (cut_rate, weld_rate, paint_rate)]))

    env.process(arrivals())
    env.run(until=until)


if __name__ == "__main__":
    simulate()
