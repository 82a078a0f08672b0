"""One day in a shop, replicated. It is busiest at lunchtime, and closes once the last has paid.

Times are in minutes from opening. A shopper who finds a long line leaves without joining it.
"""

import random

import simpy
from simpy.events import ProcessGenerator

TILLS = 3
LONGEST_LINE = 8
SHOPPERS_BY_HOUR = (30, 40, 55, 85, 80, 50, 45, 60)
DAYS = 40
RANDOM_SEED = 1


def shopper(env: simpy.Environment, tills: simpy.Resource) -> ProcessGenerator:
    browsing, paying = random.uniform(2, 12), random.lognormvariate(0.6, 0.5)
    yield env.timeout(browsing)
    if len(tills.queue) >= LONGEST_LINE:
        return
    with tills.request() as turn:
        yield turn
        yield env.timeout(paying)


def door(env: simpy.Environment, tills: simpy.Resource) -> ProcessGenerator:
    for hour, shoppers in enumerate(SHOPPERS_BY_HOUR, 1):
        while env.now + (gap := random.expovariate(shoppers / 60)) < 60 * hour:
            yield env.timeout(gap)
            env.process(shopper(env, tills))
        yield env.timeout(60 * hour - env.now)


if __name__ == "__main__":
    random.seed(RANDOM_SEED)
    for _ in range(DAYS):
        env = simpy.Environment()
        tills = simpy.Resource(env, TILLS)
        env.process(door(env, tills))
        env.run()
