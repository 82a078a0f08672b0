"""What desq costs a SimPy model: ``python -m studies.speed_simpy``."""

import os
import random
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import simpy
from simpy.events import ProcessGenerator
from simpy.resources.base import Put

import desq
from desq.util.patches import patched
from studies._publish import Timing, publish_timings, race

ROUNDS, SPAN = 25, 2000  # about 18,000 customers a round
MANY = 10_000
STOCK_CANCEL = Put.cancel  # a probe hooks this for all resources; the bare model must not share it
TWO_STATIONS = """
import random, sys, time, simpy
class Patient:
    urgent = False
def attend(patient):
    with nurse.request() as turn:
        yield turn
        yield env.timeout(rng.expovariate(1.3))
    patient.urgent = rng.random() < 0.2
    with doctor.request() as turn:
        yield turn
        yield env.timeout(rng.expovariate(0.4))
def door():
    while True:
        yield env.timeout(rng.expovariate(1))
        env.process(attend(Patient()))
rng, env = random.Random(1), simpy.Environment()
nurse, doctor = simpy.Resource(env), simpy.Resource(env, 3)
env.process(door())
start = time.process_time()
env.run(until=float(sys.argv[1]))
print(time.process_time() - start, file=sys.stderr)
"""
_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], capture_output=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Overriding(simpy.Resource):
    """It takes the general hooks."""

    def _do_put(self, event: Any) -> None:
        super()._do_put(event)


def mm1(kind: type[simpy.Resource]) -> tuple[simpy.Environment, simpy.Resource]:
    rng, env = random.Random(1), simpy.Environment()
    desk = kind(env)

    def customer(service: float) -> ProcessGenerator:
        with desk.request() as turn:
            yield turn
            yield env.timeout(service)

    def arrivals() -> ProcessGenerator:
        while True:
            yield env.timeout(rng.expovariate(9))
            env.process(customer(rng.expovariate(10)))

    env.process(arrivals())
    return env, desk


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def overhead(kind: type[simpy.Resource], rounds: int) -> float:
    """The probed model and its bare twin take turns at the same stretch of the same run."""
    (bare, _), (probed, desk) = mm1(kind), mm1(kind)
    probe = desq.attach(desk)

    def run_bare() -> None:
        with patched(Put, "cancel", STOCK_CANCEL):
            bare.run(bare.now + SPAN)

    def run_probed() -> None:
        probed.run(probed.now + SPAN)
        len(probe.wait)  # nothing is left unpaid in the log

    ratios = [seconds(run_probed) / seconds(run_bare) for _ in range(rounds + 3)]
    return median(ratios[3:]) - 1  # the first rounds load the kernels


def cost_of_a_resource() -> tuple[float, float]:
    """Seconds and bytes that watching adds to each of many resources built on one line."""

    def build(context: AbstractContextManager[object]) -> int:
        with context:
            env = simpy.Environment()
            machines = [simpy.Resource(env) for _ in range(MANY)]
            env.run(until=1)
            return tracemalloc.get_traced_memory()[0] // len(machines)

    def weigh(context: AbstractContextManager[object]) -> int:
        tracemalloc.start()
        size = build(context)
        tracemalloc.stop()
        return size

    taken = race({"bare": lambda: build(nullcontext()), "watched": lambda: build(desq.watch())}, 3)
    return (taken["watched"] - taken["bare"]) / MANY, weigh(desq.watch()) - weigh(nullcontext())


def python(*words: str, **environment: str) -> "subprocess.CompletedProcess[str]":
    command, settings = [sys.executable, *words], {**os.environ, **environment}
    return subprocess.run(command, check=True, capture_output=True, text=True, env=settings)


def journeys(script: str) -> list[Timing]:
    """The model times its own run of 100,000 customers. The least of several is the least noisy."""
    ways = {
        "bare": (),
        "run": ("-m", "desq", "run"),
        "by": ("-m", "desq", "run", "--by", "patient.urgent"),
    }
    taken: dict[str, list[float]] = {name: [] for name in ways}
    for _ in range(7):
        for name, words in ways.items():
            done = python(*words, script, *["--"] * bool(words), "100000")
            taken[name].append(float(done.stderr.split()[0]))
    run, by = (min(taken[name]) / min(taken["bare"]) - 1 for name in ("run", "by"))
    command = [sys.executable, *ways["run"], script, "--"]
    short, long = (int(python("-c", _PEAK, *command, n).stdout) / 1024 for n in ("2e5", "2e6"))
    return [
        Timing("`desq run` on two stations, with journeys", f"+{run:.0%} to the model's own time"),
        Timing("The same with `--by`", f"+{by:.0%}"),
        Timing(
            "Peak memory with 200,000 and 2 million customers", f"{short:.0f} and {long:.0f} MB"
        ),
    ]


def start_up(script: str, folder: str) -> list[Timing]:
    small = ("-m", "desq", "run", script, "--", "30000")
    taken = race(
        {
            "help": partial(python, "-m", "desq", "--help"),
            "imports": partial(python, "-c", "import numba, simpy"),
            "small": partial(python, *small),
            "bare": partial(python, script, "30000"),
            "hospital": partial(python, "-m", "desq", "run", "hospital", "--within", "240"),
        },
        rounds=5,
    )
    start = time.perf_counter()
    python(*small, NUMBA_CACHE_DIR=folder)
    first, added = time.perf_counter() - start - taken["small"], taken["small"] - taken["bare"]
    ratio = f"{added / taken['imports']:.1f} times importing Numba and SimPy"
    return [
        Timing("`desq --help`", f"{taken['help']:.2f} s"),
        Timing("All that `desq run` adds to 30,000 customers", f"{added:.2f} s, {ratio}"),
        Timing("Compiling, on the first such run after installing", f"{first:.1f} s"),
        Timing("`desq run hospital --within 240`", f"{taken['hospital']:.1f} s"),
    ]


def main() -> None:
    each, size = cost_of_a_resource()
    rows = [
        Timing("`attach` on an M/M/1", f"+{overhead(simpy.Resource, ROUNDS):.0%}"),
        Timing("With a `PriorityResource`", f"+{overhead(simpy.PriorityResource, 11):.0%}"),
        Timing("With a subclass that overrides `_do_put`", f"+{overhead(Overriding, 11):.0%}"),
        Timing(f"Watching each of {MANY:,} resources", f"{each * 1e6:.0f} µs, {size / 1e3:.1f} kB"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "model.py")
        script.write_text(TWO_STATIONS)
        rows += [*journeys(str(script)), *start_up(str(script), folder)]
    publish_timings("simpy", rows)


if __name__ == "__main__":
    main()
