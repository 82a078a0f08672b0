"""Speed of studies: the compiled queue, two cores against one, and growth with the grid."""

import os
import runpy
import subprocess
import sys
import time

from desq import run_study
from desq.usercode.loader import bundled_models
from studies._publish import Timing, publish_timings, race


def command(*words: str) -> tuple[float, float]:
    """The seconds and the peak megabytes of ``desq study`` in a new process."""
    start = time.perf_counter()
    line = [sys.executable, "-m", "desq", "study", *words]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(line)} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def compiled_queue() -> Timing:
    simulate = runpy.run_path(str(bundled_models()["mmc"]))["simulate"]
    queue = {"servers": 5, "arrival_rate": 4, "customers": 1_000_000}
    seconds = race(
        {
            "simpy": lambda: simulate(servers=5, arrival_rate=4, until=50_000 / 4),
            "queue": lambda: run_study("queue", queue, replications=10, workers=1),
        },
        rounds=3,
    )
    plain, compiled = seconds["simpy"] / 50_000, seconds["queue"] / 10_000_000
    return Timing(
        "M/M/5 on one core: a whole study of the compiled queue, against bare SimPy",
        f"{plain / compiled:.0f} times as fast ({compiled * 1e9:.0f} ns a customer)",
    )


def far_tail() -> Timing:
    seconds, _ = command("--load", "0.9", "--quantiles", "0.999", "--precision", "5%")
    what = "`desq study`: M/M/1 at load 0.9, the 0.999 quantile to 5%"
    return Timing(what, f"{seconds:.1f} s")


def two_cores() -> Timing:
    def run(workers: int) -> object:
        return run_study("mmc", {"servers": [5, 6]}, until=3000, replications=10, workers=workers)

    seconds = race({"one": lambda: run(1), "two": lambda: run(2)}, rounds=3)
    gain = seconds["one"] / seconds["two"]
    what = "20 SimPy replications, two workers against one"
    return Timing(what, f"{gain:.2f} times as fast ({seconds['two']:.1f} s)")


def growth() -> list[Timing]:
    small, large = (
        command("mmc", "--set", f"servers=5..{4 + size}", "--until", "20", "--replications", "3")
        for size in (100, 1000)
    )
    return [
        Timing(
            f"{what}, 100 and 1,000 scenarios of 3 short SimPy replications",
            f"{few:.{digits}f} and {many:.{digits}f} {unit}",
        )
        for what, unit, digits, few, many in zip(
            ("Time", "Peak memory of a process"), ("s", "MB"), (1, 0), small, large, strict=True
        )
    ]


def main() -> None:
    # A child's peak memory counts this process's, so those measurements come while it is small.
    scaling = growth()
    rows = [compiled_queue(), far_tail(), two_cores(), *scaling]
    publish_timings("study", rows)


if __name__ == "__main__":
    main()
