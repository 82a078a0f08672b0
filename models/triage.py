"""An emergency room: a nurse sorts the patients, and doctors see the most urgent first.

Times are in minutes. Priority 1 is the most urgent.
"""

import random

import simpy
from simpy.events import ProcessGenerator

SHARES = {1: 0.1, 2: 0.3, 3: 0.6}


def simulate(
    nurses: int = 1,
    doctors: int = 4,
    arrival_rate: float = 0.16,
    mean_triage: float = 4,
    mean_treatment: float = 20,
    until: float = 1_000_000,
    seed: int = 1,
) -> None:
    rng = random.Random(seed)
    env = simpy.Environment()
    nurse = simpy.Resource(env, capacity=nurses)
    doctor = simpy.PriorityResource(env, capacity=doctors)

    def patient(priority: int, triage: float, treatment: float) -> ProcessGenerator:
        with nurse.request() as turn:
            yield turn
            yield env.timeout(triage)
        with doctor.request(priority=priority) as turn:
            yield turn
            yield env.timeout(treatment)

    def arrivals() -> ProcessGenerator:
        while True:
            yield env.timeout(rng.expovariate(arrival_rate))
            [priority] = rng.choices(list(SHARES), weights=list(SHARES.values()))
            triage = rng.expovariate(1 / mean_triage)
            treatment = rng.expovariate(1 / mean_treatment)
            env.process(patient(priority, triage, treatment))

    env.process(arrivals())
    env.run(until=until)


if __name__ == "__main__":
    simulate()
