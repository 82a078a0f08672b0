import random

import numpy as np
import pytest
import simpy

from desq.study.queue.kernels import idle_servers, serve


@pytest.fixture(scope="session")
def queue():
    """Runs one environment. Customers come at rate 1, and the mean service is ``work``."""

    def run(seed, servers=1, work=0.7, until=3000, urgent=0):
        rng, env = random.Random(seed), simpy.Environment()
        desk = (simpy.PriorityResource if urgent else simpy.Resource)(env, servers)

        def guest(service, *priority):
            with desk.request(*priority) as turn:
                yield turn
                yield env.timeout(service)

        def door():
            while True:
                yield env.timeout(rng.expovariate(1))
                priority = [rng.random() > urgent] * bool(urgent)
                env.process(guest(rng.expovariate(1 / work), *priority))

        env.process(door())
        env.run(until)

    return run


@pytest.fixture(scope="session")
def cycle():
    """The log of five servers whose arrivals swing by 60% over each 1,440."""

    def log(seed, days, load=0.7, swing=0.6):
        rng = np.random.default_rng(seed)
        came = np.sort(rng.uniform(0, days * 1440, rng.poisson(days * 720 * load)))
        came = came[2 * rng.random(len(came)) < 1 - swing * np.cos(2 * np.pi * came / 1440)]
        waits = np.empty(len(came))
        serve(np.diff(came, prepend=0), rng.gamma(2, 10, len(came)), idle_servers(5), waits)
        return {"came": came, "wait": waits}

    return log
