"""Data in batches, and the variance of a total over them."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from desq.stats.distribution import Distribution
from desq.stats.sample import Sample
from desq.util.arrays import Floats

_FEWEST_WAVES, _MOST_WAVES, _WAVES_A_SLICE = 8, 24, 0.3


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
        parts = [run.distribution for run in self.runs if len(run.knots)]
        if exact := [run.points for run in self.runs if not len(run.knots)]:
            values = np.concatenate([points.values for points in exact])
            weights = np.concatenate([points.weights for points in exact])
            parts.append(Distribution.of_points(values, weights))
        return Distribution.mixture(parts)

    def mass_below(self, x: float, *, inclusive: bool) -> Floats:
        return np.array([run.distribution.mass_below(x, inclusive=inclusive) for run in self.runs])


Batches = Sample | Replications


def residuals(batches: Batches, totals: Floats) -> Floats:
    """Each batch's part in the error of the overall ratio of ``totals`` to weights."""
    weight = batches.weights.sum()
    return (totals - totals.sum() * (batches.weights / weight)) / weight


def standard_error(batches: Batches, errors: Floats) -> tuple[float, int]:
    """The standard error that these residuals imply, and its degrees of freedom.

    For slices of one run it is the spectrum at zero: the mean square of the slowest cosine waves,
    each raised by what a first-order autoregression would have lost at its frequency. The more
    the slices are correlated, the fewer waves are used.
    """
    scale = float(np.abs(errors).max()) or 1.0  # so that no square overflows
    errors, count = errors / scale, len(errors)
    if isinstance(batches, Replications):
        # The first is exact if a run's variance grows with its length, and keeps its degrees of
        # freedom when one run is most of the data. The second assumes nothing about the lengths.
        shares = (batches.weights / batches.weights.sum()).clip(1e-12, 1 - 1e-12)
        variance = max(errors**2 @ (1 / shares) / (count - 1), errors**2 @ (1 / (1 - shares)))
        return scale * math.sqrt(variance), count - 1
    memory = min(max(lag_one(errors), 0), 0.95)
    affordable = int(_WAVES_A_SLICE * count * (1 - memory) / (1 + memory))
    dof = min(max(affordable, _FEWEST_WAVES), _MOST_WAVES, count - 1)
    waves, steepness = _waves(count)
    gains = 1 + memory / (1 - memory) ** 2 * steepness[:dof]
    return scale * math.sqrt(2 * (waves[:dof] @ errors) ** 2 @ gains / dof), dof


def lag_one(centred: Floats) -> float:
    """The correlation of neighbours."""
    return float(centred[1:] @ centred[:-1] / (centred @ centred or 1))


@lru_cache(maxsize=16)
def _waves(count: int) -> tuple[Floats, Floats]:
    frequencies = np.pi * np.arange(1, _MOST_WAVES + 1) / count
    return np.cos(np.outer(frequencies, np.arange(count) + 0.5)), 4 * np.sin(frequencies / 2) ** 2
