"""Data in batches, and the variance of a total over them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from desq._support.arrays import Floats
from desq.stats.distribution import Distribution
from desq.stats.sample import Sample


class Replications:
    """Independent runs, each of which is one batch."""

    def __init__(self, runs: Sequence[Sample]) -> None:
        self.size = len(runs)
        self.filled = [number for number, run in enumerate(runs) if run.n]
        self.runs = [runs[number] for number in self.filled]
        self.n = sum(run.n for run in self.runs)
        self.weights = np.array([run.weights.sum() for run in self.runs])
        self.origin = self.runs[0].origin if self.runs else 0.0
        offsets = np.array([run.origin - self.origin for run in self.runs])
        self.sums = np.array([run.sums.sum() for run in self.runs]) + offsets * self.weights

    @cached_property
    def distribution(self) -> Distribution:
        parts = [run.distribution for run in self.runs]
        return Distribution.mixture(parts, unit=self.weights.sum() / self.n)

    def mass_below(self, x: float, *, inclusive: bool) -> Floats:
        return np.array([run.distribution.mass_below(x, inclusive=inclusive) for run in self.runs])


Batches = Sample | Replications


def residuals(batches: Batches, totals: Floats) -> Floats:
    """Each batch's part in the error of the overall ratio of ``totals`` to weights."""
    weight = batches.weights.sum()
    return (totals - totals.sum() * (batches.weights / weight)) / weight


def standard_error(batches: Batches, errors: Floats) -> tuple[float, float]:
    """The standard error that these residuals imply, and its degrees of freedom."""
    scale = float(np.abs(errors).max()) or 1.0  # so that no square overflows
    count = len(errors)
    if isinstance(batches, Replications):
        return scale * float(
            np.sqrt(((errors / scale) ** 2).sum() * count / (count - 1))
        ), count - 1
    dof = min(16, count - 1)
    waves = np.cos(np.pi * np.outer(np.arange(1, dof + 1), (np.arange(count) + 0.5) / count))
    return scale * float(np.sqrt(2 * np.mean((waves @ (errors / scale)) ** 2))), dof
