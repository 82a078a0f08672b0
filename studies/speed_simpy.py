"""What desq costs a SimPy model: ``python -m studies.speed_simpy``."""

import random
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from statistics import median

import simpy
from simpy.events import ProcessGenerator
from simpy.resources.base import Put

import desq
from desq.util.patches import patched
from studies._publish import Timing, publish_timings, race

ROUNDS, SPAN = 25, 2000  # about 18,000 customers a round
MANY = 10_000
STOCK_CANCEL = Put.cancel  # a probe hooks this for all resources; the bare model must not share it
SMALL_SCRIPT = """
import simpy
env = simpy.Environment()
desk = simpy.Resource(env)
def customer():
    for _ in range(50_000):
        with desk.request() as turn:
            yield turn
            yield env.timeout(1 + env.now % 7 / 3)
env.process(customer()), env.process(customer())
env.run()
"""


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


def start_up() -> tuple[float, float]:
    """Seconds for ``desq --help``, and what ``desq run`` adds to a script, report included."""

    def python(*words: str) -> Callable[[], object]:
        return lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "small.py")
        script.write_text(SMALL_SCRIPT)
        commands = {
            "help": python("-m", "desq", "--help"),
            "bare": python(str(script)),
            "run": python("-m", "desq", "run", str(script)),
        }
        taken = race(commands, rounds=5)
    return taken["help"], taken["run"] - taken["bare"]


def main() -> None:
    plain = overhead(simpy.Resource, ROUNDS)
    ranked = overhead(simpy.PriorityResource, ROUNDS // 3)
    each, size = cost_of_a_resource()
    usage, added = start_up()
    rows = [
        Timing("A full probe on an M/M/1", f"+{plain:.1%}", "at most 20%; aim 10%", plain <= 0.2),
        Timing("The same with a `PriorityResource`", f"+{ranked:.0%}"),
        Timing(f"Watching each of {MANY:,} resources", f"{each * 1e6:.0f} µs, {size / 1e3:.1f} kB"),
        Timing("`desq --help`", f"{usage:.2f} s", "under 0.3 s", usage < 0.3),
        Timing(
            "What `desq run` adds to 100,000 requests",
            f"{added:.2f} s",
            "under 1.5 s",
            added < 1.5,
        ),
    ]
    publish_timings("simpy", rows)


if __name__ == "__main__":
    main()
