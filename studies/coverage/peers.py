"""The same runs through other tools. Needs the ``studies`` extra."""

from collections.abc import Callable, Iterator

import numpy as np
from arviz_stats.base import array_stats
from line_solver.api.sim import fquest

import desq
from desq import Estimate
from desq.util.arrays import Floats
from studies._publish import markdown_table, publish
from studies.coverage.processes import PROCESSES
from studies.coverage.tally import PAGE, Outcome, repeat, share

_MOST_RUNS = 100  # FQUEST is slow
_SETTINGS = (("M/M/1", 0.9, 56_000), ("M/M/1", 0.99, 14_000), ("M/H2/1", 0.9, 14_000))


def _fquest(values: Floats, p: float) -> Estimate:
    found = fquest(values, p)
    return Estimate(found["estimate"], found["lower"], found["upper"], 0.95, len(values), "fquest")


def _arviz(values: Floats, p: float) -> Estimate:
    value = float(np.quantile(values, p))
    reach = 1.96 * float(array_stats.mcse(values[None], method="quantile", prob=p))
    return Estimate(value, value - reach, value + reach, 0.95, len(values), "arviz")


_TOOLS: dict[str, Callable[[Floats, float], Estimate]] = {
    "desq": desq.quantile,
    "FQUEST": _fquest,
    "ArviZ": _arviz,
    "Order statistics": lambda values, p: desq.quantile(values, p, method="order"),
}


def main(runs: int) -> None:
    runs = min(runs, _MOST_RUNS)
    scores = repeat("peers", runs, _ask_all)
    rows = []
    for name, p, n in _SETTINGS:
        found = (scores[name, p, tool] for tool in _TOOLS)
        rows.append([name, p, f"{n:,}", *(f"{share(s.coverage)} ({s.width:.2f})" for s in found)])
    table = markdown_table(["Process", "p", "N", *_TOOLS], rows)
    publish(PAGE, "peers", f"Coverage (and width) over {runs} runs:\n\n{table}")


def _ask_all(rng: np.random.Generator) -> Iterator[tuple[tuple[str, float, str], Outcome]]:
    for name, p, n in _SETTINGS:
        values = PROCESSES[name].sample(n, rng=rng)
        for tool, estimate in _TOOLS.items():
            yield (name, p, tool), ([estimate(values, p)], [PROCESSES[name].quantile(p)])
