"""An emergency department with a daily cycle: triage, a doctor, and for some an X-ray.

Times are in minutes. Most patients come around noon, and doctors see the urgent ones first.
"""

import math
import random

import simpy
from simpy.events import ProcessGenerator

DAY = 1440


class g:
    nurses = 2
    doctors = 5
    scanners = 1
    patients_a_day = 150
    days = 14
    runs = 10


class Patient:
    urgent: bool | None = None  # until triage


class Department:
    def __init__(self, run: int) -> None:
        self.rng = random.Random(run)
        self.env = simpy.Environment()
        self.nurse = simpy.Resource(self.env, g.nurses)
        self.doctor = simpy.PriorityResource(self.env, g.doctors)
        self.xray = simpy.Resource(self.env, g.scanners)

    def door(self) -> ProcessGenerator:
        peak = 1.6 * g.patients_a_day / DAY
        while True:
            yield self.env.timeout(self.rng.expovariate(peak))
            if 1.6 * self.rng.random() < 1 - 0.6 * math.cos(2 * math.pi * self.env.now / DAY):
                self.env.process(self.attend(Patient()))

    def attend(self, patient: Patient) -> ProcessGenerator:
        rng = self.rng
        triage, treatment = rng.gammavariate(4, 2), rng.gammavariate(3, 11)
        is_urgent, scan = rng.random() < 0.2, rng.uniform(6, 14) * (rng.random() < 0.3)
        with self.nurse.request() as turn:
            yield turn
            yield self.env.timeout(triage)
        patient.urgent = is_urgent
        with self.doctor.request(priority=0 if patient.urgent else 1) as turn:
            yield turn
            yield self.env.timeout(treatment)
        if scan:
            with self.xray.request() as turn:
                yield turn
                yield self.env.timeout(scan)

    def run(self) -> None:
        self.env.process(self.door())
        self.env.run(until=g.days * DAY)


if __name__ == "__main__":
    for run in range(g.runs):
        Department(run).run()
