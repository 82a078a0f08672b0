"""A priority queue whose backlog grows, and stable ones that must raise no alarm."""

import random
from collections.abc import Iterator

import numpy as np
import simpy
from simpy.events import ProcessGenerator

import desq
from studies._publish import markdown_table, publish
from studies.coverage.tally import PAGE, Outcome, repeat, share

_LOADS = (0.7, 0.9, 1.1, 1.4)


def main(runs: int) -> None:
    scores = repeat("backlog", runs // 2, _ask_all)
    rows = [
        [
            load,
            share(max(scores[load, p].ok for p in (None, 0.5))),
            share(scores[load, None].not_stationary),
        ]
        for load in _LOADS
    ]
    header = [f"Load, {runs // 2:,} runs each", "Says `ok`", "Says `not_stationary`"]
    publish(PAGE, "backlog", markdown_table(header, rows))


def _ask_all(rng: np.random.Generator) -> Iterator[tuple[tuple[float, float | None], Outcome]]:
    for load in _LOADS:
        with desq.watch() as watch:
            _run(random.Random(int(rng.integers(2**62))), load)
        for p in (None, 0.5):
            yield (load, p), ([watch.report().estimate("desk.wait", p)], [np.nan])


def _run(rng: random.Random, load: float) -> None:
    env = simpy.Environment()
    desk = simpy.PriorityResource(env)

    def customer(priority: int, service: float) -> ProcessGenerator:
        with desk.request(priority) as turn:
            yield turn
            yield env.timeout(service)

    def arrivals() -> ProcessGenerator:
        while True:
            yield env.timeout(rng.expovariate(load))
            env.process(customer(rng.random() > 0.6, rng.expovariate(1)))

    env.process(arrivals())
    env.run(until=2000)
