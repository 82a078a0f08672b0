"""Two machines in a line, with a store of parts before each. They break down, and share a fitter.

Times are in minutes. A full store before the second machine holds up the first.
"""

import random
from dataclasses import dataclass

import simpy
from simpy.events import ProcessGenerator


@dataclass
class Settings:
    order_gap: float = 6
    press_time: float = 4
    weld_time: float = 4.2
    buffer: int = 5
    uptime: float = 200  # of work, between breakdowns
    repair_time: float = 12
    length: float = 200_000
    seed: int = 1


class Line:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.rng = settings, random.Random(settings.seed)
        self.env = env = simpy.Environment()
        self.orders = simpy.Store(env)
        self.pressed = simpy.Store(env, capacity=settings.buffer)
        self.fitter = simpy.Resource(env)
        env.process(self.sales())
        env.process(self.machine(self.orders, settings.press_time, self.pressed))
        env.process(self.machine(self.pressed, settings.weld_time, None))

    def sales(self) -> ProcessGenerator:
        while True:
            yield self.env.timeout(self.rng.expovariate(1 / self.settings.order_gap))
            yield self.orders.put(object())

    def machine(
        self, before: simpy.Store, mean: float, after: simpy.Store | None
    ) -> ProcessGenerator:
        while True:
            part = yield before.get()
            work = self.rng.gammavariate(4, mean / 4)
            if self.rng.expovariate(1 / self.settings.uptime) < work:
                with self.fitter.request() as turn:
                    yield turn
                    yield self.env.timeout(self.rng.expovariate(1 / self.settings.repair_time))
            yield self.env.timeout(work)
            if after is not None:
                yield after.put(part)


if __name__ == "__main__":
    line = Line(Settings())
    line.env.run(until=line.settings.length)
