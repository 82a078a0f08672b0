"""Runs that start far from steady state."""

from collections.abc import Iterator

import numpy as np

import desq
from desq.options import Warmup
from desq.reference import MM1
from studies._publish import markdown_table, publish
from studies.coverage.tally import PAGE, Outcome, repeat, share

_JOBS = (0, 113, 1000)
_WARMUPS: tuple[Warmup, ...] = ("auto", None)
_PS = (0.5, 0.9, 0.99)


def main(runs: int) -> None:
    scores = repeat("warmup", runs, _ask_all)
    rows = [
        [
            f"{jobs:,}",
            f"`{warmup!r}`",
            *(share(scores[jobs, warmup, p].coverage) for p in (None, *_PS)),
        ]
        for jobs in _JOBS
        for warmup in _WARMUPS
    ]
    header = ["Jobs at the start", "`warmup`", "mean", *(f"p = {p}" for p in _PS)]
    publish(PAGE, "warmup", markdown_table(header, rows))


def _ask_all(
    rng: np.random.Generator,
) -> Iterator[tuple[tuple[int, Warmup, float | None], Outcome]]:
    queue = MM1()
    for jobs in _JOBS:
        monitor = desq.Monitor()
        monitor.extend(queue.sample(200_000, rng=rng, jobs=jobs))
        for warmup in _WARMUPS:
            yield (jobs, warmup, None), ([monitor.mean(warmup=warmup)], [queue.mean()])
            for p, estimate in zip(_PS, monitor.quantiles(_PS, warmup=warmup), strict=True):
                yield (jobs, warmup, p), ([estimate], [queue.quantile(p)])
