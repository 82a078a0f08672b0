"""Warm-up and steadiness of replications, from their average course over time."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from desq._support.arrays import Floats
from desq.stats.sample import Sample
from desq.stats.steadiness import FEWEST_TO_BE_SURE, Pattern, pattern_of, transient_length

_STEPS = 64
_FEWEST_TO_CALL_COPIES = 10


def common_warmup(runs: Sequence[Sample]) -> float:
    """How much to cut from the start of every run."""
    edges, means = _average_course(runs)
    return float(edges[cut]) if (cut := transient_length(means)) else 0


def diagnose_together(runs: Sequence[Sample]) -> Pattern:
    pattern = pattern_of(_average_course(runs)[1])
    is_sure = sum(run.n for run in runs) >= FEWEST_TO_BE_SURE
    return pattern if is_sure or pattern is Pattern.STEADY else Pattern.SLOW


def are_copies(runs: Sequence[Sample]) -> bool:
    """Whether all runs are the same, though their values vary: a sign of one seed used for all."""
    if len(runs) < 2 or runs[0].n < _FEWEST_TO_CALL_COPIES or not runs[0].sums.any():
        return False
    return all(np.array_equal(first.sums, second.sums) for first, second in pairwise(runs))


def _average_course(runs: Sequence[Sample]) -> tuple[Floats, Floats]:
    """Edges, and between them the runs' mean distance from where each ends up."""
    runs = [run for run in runs if run.n]
    if not runs:
        return np.empty(0), np.empty(0)
    start, end = max(run.edges[0] for run in runs), np.median([run.edges[-1] for run in runs])
    steps = min(_STEPS, int(np.median([min(run.n, len(run.sums)) for run in runs])))
    edges = np.linspace(start, end, steps + 1)
    sums, weights = np.zeros(steps), np.zeros(steps)
    for run in runs:
        half = len(run.sums) // 2
        totals = run.sums - run.sums[half:].sum() / run.weights[half:].sum() * run.weights
        sums += np.diff(np.interp(edges, run.edges, np.append(0.0, totals.cumsum())))
        weights += np.diff(edges.clip(run.edges[0], run.edges[-1]))
    return (edges, sums / weights) if (weights > 0).all() else (np.empty(0), np.empty(0))
