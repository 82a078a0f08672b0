"""Four servers with one shared line, against a line for each."""

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from desq import run_study
from desq.reference import MM1, MMc
from studies._publish import markdown_table, publish

SERVERS, LOAD = 4, 0.8
LAYOUTS = {
    "shared": "One shared line",
    "shortest": "Join the shortest line",
    "random": "Join a line at random",
}


def shop(env: simpy.Environment, rng: np.random.Generator, layout: str) -> dict[str, list[float]]:
    sizes = [SERVERS] if layout == "shared" else [1] * SERVERS
    lines = [simpy.Resource(env, capacity=size) for size in sizes]
    waits: list[float] = []

    def customer(service: float, luck: float) -> ProcessGenerator:
        came, line = env.now, lines[int(luck * len(lines))]
        if layout == "shortest":
            line = min(lines, key=lambda each: each.count + len(each.queue))
        with line.request() as turn:
            yield turn
            waits.append(env.now - came)
            yield env.timeout(service)

    def arrivals() -> ProcessGenerator:
        while True:
            yield env.timeout(rng.exponential(1 / (SERVERS * LOAD)))
            # Every layout draws the same numbers, so all of them see the same customers.
            env.process(customer(rng.exponential(), rng.random()))

    env.process(arrivals())
    return {"waits": waits}


def main() -> None:
    study = run_study(
        shop,
        {"layout": list(LAYOUTS)},
        until=6000,
        replications=10,
        metrics=["waits"],
        quantiles=[0.99],
        baseline={"layout": "shared"},
    )
    exact = {
        "shared": f"{MMc(SERVERS * LOAD, 1, SERVERS).quantile(0.99):.2f}",
        "random": f"{MM1(LOAD, 1).quantile(0.99):.2f}",
    }
    rows = [
        [
            name,
            *(f"{study.estimate('waits', p, layout=layout):.2f}" for p in (None, 0.99)),
            exact.get(layout, ""),
            "" if layout == "shared" else f"{study.difference('waits', 0.99, layout=layout):.2f}",
        ]
        for layout, name in LAYOUTS.items()
    ]
    header = ["Layout", "Mean wait", "0.99 quantile", "Exact", "Minus the shared line's"]
    publish("background/studies.md", "shared", markdown_table(header, rows))


if __name__ == "__main__":
    main()
