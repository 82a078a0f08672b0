"""Coverage at the moment when the stopping rule ends a run."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import desq
from desq.monitors.stopping_rule import StoppingRule
from studies._publish import markdown_table, publish
from studies.coverage.processes import PROCESSES
from studies.coverage.tally import PAGE, Outcome, repeat, share

_PRECISIONS = (0.3, 0.1, 0.05)
# Each process, with the quantiles asked of it (None is the mean) and enough values for all.
_CASES: dict[str, tuple[tuple[float | None, ...], int]] = {
    "M/M/1": ((None, 0.5, 0.9, 0.99), 12_000_000),
    "M/H2/1": ((0.5, 0.9), 10_000_000),
    "NEAR(1) 0.95": ((0.99,), 1_000_000),
}


def main(runs: int) -> None:
    rows = []
    for name, (ps, _) in _CASES.items():
        scores = repeat(f"stopping {name}", runs, partial(_run_all, name))
        for p in ps:
            found = (scores[p, precision] for precision in _PRECISIONS)
            cells = [
                f"{share(score.coverage)} at {float(f'{score.n:.2g}'):,.0f}" for score in found
            ]
            rows.append([name, p or "mean", *cells])
    header = ["Process", "p", *(f"Precision {precision:.0%}" for precision in _PRECISIONS)]
    publish(PAGE, "stopping", markdown_table(header, rows))


def _run_all(
    name: str, rng: np.random.Generator
) -> Iterator[tuple[tuple[float | None, float], Outcome]]:
    """One run serves every rule, since all look at the same lengths."""
    process, (ps, limit), monitor = PROCESSES[name], _CASES[name], desq.Monitor()
    values = process.sample(limit, rng=rng)
    # A tighter rule cannot stop before a looser one, so it waits its turn.
    waiting = {p: [StoppingRule(p, each, limit=limit) for each in _PRECISIONS] for p in ps}
    while any(waiting.values()):
        n = max(rules[0].next_check for rules in waiting.values() if rules)
        monitor.extend(values[len(monitor) : n])
        for p, rules in waiting.items():
            while rules and (estimates := rules[0].check(monitor)):
                truth = process.mean() if p is None else process.quantile(p)
                yield (p, _PRECISIONS[-len(rules)]), (estimates, [truth])
                del rules[0]
