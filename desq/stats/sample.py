"""A run cut into slices of time: the form in which the statistics see a monitor."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from desq.stats.distribution import Distribution, position
from desq.util.arrays import Floats, Ints

SLICES = 128


@dataclass(frozen=True)
class Points:
    """Observations that are known exactly."""

    values: Floats
    slices: Ints
    weights: Floats

    def between(self, start: int, stop: int) -> "Points":
        kept = (start <= self.slices) & (self.slices < stop)
        return Points(self.values[kept], self.slices[kept] - start, self.weights[kept])

    def joined(self, other: "Points") -> "Points":
        return Points(
            np.append(self.values, other.values),
            np.append(self.slices, other.slices),
            np.append(self.weights, other.weights),
        )


@dataclass(frozen=True)
class Sample:
    """Each slice's observations, as exact points and as cumulative masses at shared knots."""

    edges: Floats  # where the slices begin and end, as counts or as times since the start
    counts: Floats  # observations in each slice
    origin: float  # taken from every value before it is summed, so that an offset costs no digits
    sums: Floats
    points: Points
    knots: Floats = field(default_factory=lambda: np.empty(0))
    cumulative: NDArray[Any] = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def of_points(cls, edges: Floats, counts: Floats, points: Points) -> Self:
        origin = float(points.values[len(points.values) // 2]) if len(points.values) else 0.0
        with np.errstate(over="ignore"):
            masses = (points.values - origin) * points.weights
        return cls(edges, counts, origin, np.bincount(points.slices, masses, len(counts)), points)

    @cached_property
    def weights(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def n(self) -> int:
        # A level that was set before the first slice is still one observation.
        return max(int(self.counts.sum()), min(len(self.counts), 1))

    @property
    def means(self) -> Floats:
        return self.origin + self.sums / self.weights

    @cached_property
    def distribution(self) -> Distribution:
        exact = Distribution.of_points(self.points.values, self.points.weights)
        if not len(self.knots):
            return exact
        cumulative = self.cumulative.sum(axis=0, dtype=np.float64)
        unit = self.weights.sum() / max(self.n, 1)
        return Distribution.mixture([exact, Distribution.of_cells(self.knots, cumulative, unit)])

    def mass_below(self, x: float, *, inclusive: bool) -> Floats:
        """Each slice's mass below ``x``."""
        points = self.points
        is_below = points.values <= x if inclusive else points.values < x
        mass = np.bincount(points.slices, points.weights * is_below, len(self.counts))
        cell, share = position(self.knots, x, inclusive=inclusive)
        if cell == 0:
            return mass.astype(float)
        before = self.cumulative[:, cell - 1].astype(float)
        after = self.cumulative[:, min(cell, 2 * len(self.knots) - 1)]
        return mass + before + share * (after - before)

    def part(self, start: int, stop: int | None = None) -> Self:
        """Only the slices from ``start`` up to ``stop``."""
        stop = len(self.counts) if stop is None else stop
        if (start, stop) == (0, len(self.counts)):
            return self
        return replace(
            self,
            edges=self.edges[start : stop + 1],
            counts=self.counts[start:stop],
            sums=self.sums[start:stop],
            points=self.points.between(start, stop),
            cumulative=self.cumulative[start:stop],
        )

    def with_values(self, values: Floats) -> Self:
        """A copy with more observations at its end."""
        count, last = len(values), len(self.counts) - 1
        is_last = np.arange(last + 1) == last
        return replace(
            self,
            edges=self.edges + np.append(0, count * is_last),
            counts=self.counts + count * is_last,
            sums=self.sums + (values - self.origin).sum() * is_last,
            points=self.points.joined(Points(values, np.full(count, last), np.ones(count))),
        )

    def parts(self, count: int) -> list[Self]:
        ends = np.unique(np.linspace(0, len(self.counts), count + 1).round().astype(int)).tolist()
        return [self.part(start, stop) for start, stop in pairwise(ends)]
