"""Warm-up and steadiness of replications, from their average course over time."""

from collections.abc import Sequence

import numpy as np

from desq._support.arrays import Floats
from desq.stats.sample import Sample
from desq.stats.steadiness import Pattern, pattern_of, transient_length

_STEPS = 64


def common_warmup(runs: Sequence[Sample]) -> float:
    """How much to cut from the start of every run."""
    edges, means = _average_course(runs)
    return float(edges[transient_length(means)]) if len(means) else 0


def diagnose_together(runs: Sequence[Sample]) -> Pattern:
    return pattern_of(_average_course(runs)[1])


def _average_course(runs: Sequence[Sample]) -> tuple[Floats, Floats]:
    runs = [run for run in runs if run.n]
    if not runs:
        return np.empty(0), np.empty(0)
    start, end = max(run.edges[0] for run in runs), np.median([run.edges[-1] for run in runs])
    edges = np.linspace(start, end, _STEPS + 1)
    sums, weights = np.zeros(_STEPS), np.zeros(_STEPS)
    for run in runs:
        totals = run.sums + (run.origin - runs[0].origin) * run.weights
        sums += np.diff(np.interp(edges, run.edges, np.append(0.0, totals.cumsum())))
        weights += np.diff(edges.clip(run.edges[0], run.edges[-1]))
    return (edges, sums / weights) if (weights > 0).all() else (np.empty(0), np.empty(0))
