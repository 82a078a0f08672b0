"""Data in batches, and the variance of a total over them."""

import math
from collections.abc import Sequence
from copy import copy
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from desq.stats.distribution import Distribution
from desq.stats.sample import Points, Sample
from desq.util.arrays import Floats, Ints

_FEWEST_WAVES, _MOST_WAVES, _WAVES_A_SLICE = 8, 24, 0.3
_SHORT = 2000


class Replications:
    """Independent runs, each of which is one batch. With ``in_order`` they are instead the
    successive parts of a run, such as its days, and neighbours may be alike."""

    are_totals = False  # each has one value, which stands for many of the ``n``

    def __init__(self, runs: Sequence[Sample], *, in_order: bool = False) -> None:
        self.size, self.in_order = len(runs), in_order
        self.filled = [number for number, run in enumerate(runs) if run.n]
        runs = [runs[number] for number in self.filled]
        self.n = sum(run.n for run in runs)
        self.weights = np.array([run.weights.sum() for run in runs])
        self.origin = runs[0].origin if runs else 0.0
        offsets = np.array([run.origin - self.origin for run in runs])
        self.sums = np.array([run.sums.sum() for run in runs]) + offsets * self.weights
        # Many short runs are quickest as one array, and a few long ones each by itself.
        is_long = [len(run.knots) or len(run.points.values) > _SHORT for run in runs]
        self._long = {place: run for place, run in enumerate(runs) if is_long[place]}
        short = [(place, run.points) for place, run in enumerate(runs) if not is_long[place]]
        self._points = Points(
            np.concatenate([np.empty(0), *(points.values for _, points in short)]),
            np.repeat([place for place, _ in short], [len(p.values) for _, p in short]).astype(int),
            np.concatenate([np.empty(0), *(points.weights for _, points in short)]),
        )

    @classmethod
    def of_points(cls, points: Points, size: int, *, in_order: bool = False) -> Self:
        """Each point's slice is its batch."""
        made = cls([], in_order=in_order)
        made.size, made.n = size, len(points.values)
        counts = np.bincount(points.slices, minlength=size)
        made.filled = np.flatnonzero(counts).tolist()
        places = (np.cumsum(counts > 0) - 1)[points.slices]
        made.origin = float(points.values[made.n // 2]) if made.n else 0.0
        made.weights = np.bincount(places, points.weights)
        made.sums = np.bincount(places, (points.values - made.origin) * points.weights)
        made._points = Points(points.values, places, points.weights)
        return made

    def with_values(self, values: Floats, batches: Ints) -> "Replications":
        """A copy with more observations, in those of the ``batches`` that have some already."""
        known = np.isin(batches, self.filled)
        values, places = values[known], np.searchsorted(self.filled, batches[known])
        made, count = copy(self), len(self.filled)
        vars(made).pop("distribution", None)
        made.n += len(values)
        made.weights = self.weights + np.bincount(places, minlength=count)
        made.sums = self.sums + np.bincount(places, values - self.origin, count)
        made._points = self._points.joined(Points(values, places, np.ones(len(values))))
        return made

    @cached_property
    def distribution(self) -> Distribution:
        parts = [run.distribution for run in self._long.values()]
        if len(self._points.values):
            parts.append(Distribution.of_points(self._points.values, self._points.weights))
        return Distribution.mixture(parts)

    def mass_below(self, x: float, *, inclusive: bool) -> Floats:
        points = self._points
        is_below = points.values <= x if inclusive else points.values < x
        masses = np.bincount(points.slices, points.weights * is_below, len(self.weights))
        masses = masses.astype(float)
        for place, run in self._long.items():
            masses[place] += run.distribution.mass_below(x, inclusive=inclusive)
        return masses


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
    if isinstance(batches, Replications) and not batches.in_order:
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
