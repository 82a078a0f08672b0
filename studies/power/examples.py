"""The worked examples of level and power, with their pictures.

python -m studies.power.examples
"""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import simpy
from matplotlib.figure import Figure
from scipy import stats
from simpy.events import ProcessGenerator

import desq
from desq import plot
from desq.reference import MM1
from desq.util.arrays import Floats
from studies._publish import markdown_table, publish
from studies.power.t_test import exact_power, summaries, t_statistic

PAGE = Path(__file__).with_name("README.md")
SEED = 1
# One minus the 0.950 row of Robinson's (1975) sample output, for shifts of 0.1 to 0.9.
ROBINSON = (0.1155, 0.2338, 0.3852, 0.5504, 0.7137, 0.8418, 0.9268, 0.9686, 0.9880)
QUEUE, FASTER = MM1(arrival_rate=9, service_rate=10), MM1(arrival_rate=9, service_rate=10.5)


def save(draw: Any, name: str) -> None:
    figure = Figure(figsize=(5.2, 3.3), layout="constrained")
    draw(ax=figure.add_subplot())
    figure.savefig(PAGE.with_name(f"{name}.png"), dpi=110)


def robinsons_t_test() -> None:
    shifts = [step / 10 for step in range(1, 10)]
    moved = {shift: partial(_moved, shift) for shift in shifts}
    default, running = (
        desq.estimate_power(t_statistic, summaries, from_null=moved, method=method, rng=SEED)
        for method in ("order", "robinson")
    )
    rows = [
        [
            s,
            f"{exact_power(s, 0.05):.3f}",
            f"{default.power(s):.3f}",
            f"{running.power(s):.3f}",
            his,
        ]
        for s, his in zip(shifts, ROBINSON, strict=True)
    ]
    header = ["Shift", "Exact", "Default", '`method="robinson"`', "Robinson (1975)"]
    publish(PAGE, "t-test", markdown_table(header, rows))
    save(partial(plot.power_curve, default), "power-t-test")


def _moved(shift: float, mean: Floats, error: Floats) -> tuple[Floats, Floats]:
    return mean + shift, error


def serial_correlation(x: Floats) -> Floats:
    """At lag one, as Goodman, Lewis and Robbins (1971) define it."""
    centred = x - x.mean(axis=-1, keepdims=True)
    return (centred[..., 1:] * centred[..., :-1]).mean(axis=-1) / (centred**2).mean(axis=-1)


def serial_correlations(n: int = 50) -> None:
    table = desq.null_distribution(
        {
            "normal": lambda normal, exponential: serial_correlation(normal),
            "exponential": lambda normal, exponential: serial_correlation(exponential),
        },
        lambda rng, size: (rng.normal(size=(size, n)), rng.exponential(size=(size, n))),
        reps=1_000_000,
        rng=SEED,
    )
    names = ("normal", "exponential")
    rows = [
        [p, f"{stats.norm.ppf(p) / math.sqrt(n):.3f}"]
        + [f"{table.quantile(p, name):.4f}" for name in names]
        for p in (0.001, 0.025, 0.5, 0.975, 0.999)
    ]
    rows.append(["mean", 0, *(f"{table.mean(name):.4f}" for name in names)])
    rows.append(["skewness", 0, *(f"{table.skewness(name):.3f}" for name in names)])
    header = ["Quantile", "Normal approximation", "Normal data", "Exponential data"]
    publish(PAGE, "serial", markdown_table(header, rows))
    save(partial(plot.null_histogram, table, name="exponential"), "power-serial")


def queue_waits(queue: MM1, n: int, rng: np.random.Generator, size: int) -> list[Floats]:
    return [queue.sample(n, rng=rng) for _ in range(size)]


def t_test_on_waits() -> None:
    def test(waits: Floats) -> Any:
        return stats.ttest_1samp(waits, QUEUE.mean(), axis=-1, alternative="less")

    rows = []
    for n in (1_000, 10_000, 30_000):
        result = desq.estimate_power(
            {"p": test, "t": test},
            partial(queue_waits, QUEUE, n),
            {"faster": partial(queue_waits, FASTER, n)},
            tail={"p": "pvalue", "t": "lower"},
            rng=SEED,
        )
        raw, repaired = result.power(adjusted=False, test="p"), result.power(test="t")
        size, critical = result.size(test="p"), result.critical_value(test="t")
        rows.append([f"{n:,}", f"{size:.2f}", f"{raw:.2f}", f"{critical:.1f}", f"{repaired:.2f}"])
    header = ["Waits", "Real size", "Apparent power", "Critical t", "Real power"]
    publish(PAGE, "queue", markdown_table(header, rows))


def mean_wait(servers: int, rng: np.random.Generator, customers: int = 40) -> float:
    """One day at a desk: a customer every 12 minutes, each served for 30, on average."""
    env = simpy.Environment()
    desk = simpy.Resource(env, servers)
    waits = []

    def customer(arrival: float, service: float) -> ProcessGenerator:
        yield env.timeout(arrival)
        with desk.request() as turn:
            yield turn
            waits.append(env.now - arrival)
            yield env.timeout(service)

    arrivals = rng.exponential(12, customers).cumsum()
    for arrival, service in zip(arrivals, rng.exponential(30, customers), strict=True):
        env.process(customer(float(arrival), float(service)))
    env.run()
    return sum(waits) / customers


def days(rng: np.random.Generator, size: int, n: int) -> tuple[list[list[float]], ...]:
    return tuple(
        [[mean_wait(servers, rng) for _ in range(n)] for _ in range(size)] for servers in (3, 4)
    )


def fourth_server() -> None:
    test = partial(stats.ttest_ind, axis=-1, equal_var=False, alternative="greater")
    found = desq.sample_size(test, None, days, tail="pvalue", reps=400, rng=SEED, workers=None)
    publish(PAGE, "server", f"```text\n{found}\n```")
    save(partial(plot.power_curve, found), "power-server")


if __name__ == "__main__":
    robinsons_t_test()
    serial_correlations()
    t_test_on_waits()
    fourth_server()
