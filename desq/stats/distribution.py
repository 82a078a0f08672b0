"""A distribution known exactly at some values, its knots, and taken as even between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from desq.util.arrays import Floats, Ints

# 0.07 * 100 is a hair above 7, and must still pick the seventh value.
ROUNDING = 1 - 4e-16


def sample_quantile(values: Floats, p: float) -> float:
    """The smallest value with at least a share ``p`` of the values at or below it.

    >>> sample_quantile(np.arange(1.0, 101.0), 0.07)
    7.0
    """
    index = max(math.ceil(len(values) * p * ROUNDING), 1) - 1
    return float(np.partition(values, index)[index])


# A gap with more of the tail than this is too wide to interpolate in.
_WIDE_GAP = 1 / 8
# Knots this heavy beside their gap show that the data lies on a lattice.
_LATTICE_SHARE = 1 / 256


class Spread(NamedTuple):
    mean: float  # less the median, or less the threshold
    deviation: float
    skewness: float


@dataclass(frozen=True)
class Distribution:
    """``cumulative`` holds two entries a knot: the mass below it, and the mass up to and at it."""

    knots: Floats
    cumulative: Floats
    is_lattice: bool = False  # values come only at some places, as rounded ones do

    @classmethod
    def of_points(cls, values: Floats, weights: Floats) -> Self:
        if (
            weights == 1
        ).all():  # a plain sort is several times as fast as one that carries weights
            knots, masses = np.unique(values, return_counts=True)
        else:
            knots = np.unique(values)
            masses = np.bincount(knots.searchsorted(values), weights)
        return cls(knots, np.append(0.0, np.repeat(masses.cumsum(), 2))[:-1])

    @classmethod
    def of_cells(cls, knots: Floats, cumulative: Floats, unit: float) -> Self:
        """From a grid's columns. ``unit`` is the mass of a typical observation."""
        masses = np.diff(cumulative, prepend=0.0)
        gaps, repeats = masses[::2], masses[1::2]
        is_repeated = repeats > np.maximum(1.5 * unit, _LATTICE_SHARE * gaps)
        is_lattice = 2 * is_repeated.sum() > len(knots) or _are_integers(knots)
        return cls(knots, cumulative, bool(len(knots) and is_lattice))

    @classmethod
    def mixture(cls, parts: Sequence["Distribution"]) -> "Distribution":
        if len(parts) > 2:  # in halves, so that many parts cost n log n
            half = len(parts) // 2
            parts = [cls.mixture(parts[:half]), cls.mixture(parts[half:])]
        filled = [part for part in parts if len(part.knots)] or parts[:1]
        if len(filled) == 1:
            return filled[0]
        knots = union(filled[0].knots, filled[1].knots)
        is_lattice = any(part.is_lattice for part in filled)
        return cls(knots, filled[0].at(knots) + filled[1].at(knots), is_lattice)

    @property
    def total(self) -> float:
        return float(self.cumulative[-1])

    def at(self, values: Floats) -> Floats:
        """The cumulative masses, two a value, at other values than the knots."""
        start, share = positions(self.knots, values)
        padded = np.concatenate(([0.0], self.cumulative, self.cumulative[-1:]))
        return padded[start] + share * (padded[start + 1] - padded[start])

    def mass_below(self, x: float, *, inclusive: bool) -> float:
        cell, share = position(self.knots, x, inclusive=inclusive)
        if cell in (0, len(self.cumulative)):
            return self.total if cell else 0.0
        before, after = self.cumulative[cell - 1 : cell + 1].tolist()
        return before + share * (after - before) if share < 1 else after

    def mirrored(self) -> "Distribution":
        return Distribution(-self.knots[::-1], self.total - self.cumulative[::-1], self.is_lattice)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The smallest and largest value with any mass."""
        first = np.searchsorted(self.cumulative, 0.0, side="right") - 1
        last = np.searchsorted(self.cumulative, self.total)
        return float(self.knots[first // 2]), float(self.knots[last // 2])

    def quantile(self, p: float, *, outward: int = 0) -> float:
        """The inverted distribution function.

        Where interpolation would mislead, the answer is a knot: the nearer, or for the bound of
        an interval the one on the side of ``outward`` (-1 or 1).
        """
        mass = p * self.total * ROUNDING
        if mass <= 0:
            return self.span[0]
        step = int(np.searchsorted(self.cumulative, mass))
        if step % 2:
            return float(self.knots[step // 2])
        left, right = self.knots[step // 2 - 1 : step // 2 + 1].tolist()
        before, after = self.cumulative[step - 1 : step + 1].tolist()
        share = (mass - before) / (after - before)
        if self.is_lattice or (outward and self._is_wide(step)):
            return right if outward > 0 or (not outward and share > 0.5) else left
        if self._geometric_gaps[step // 2]:
            return min(max(left * (right / left) ** share, left), right)
        return min(max(2 * (left / 2 + share * (right / 2 - left / 2)), left), right)

    def share_above(self, x: float) -> tuple[float, float]:
        """The share of the mass above ``x``, and how far interpolation may have moved it."""
        share = min(max(float(self.total - self.at(np.array([x]))[1]) / self.total, 0), 1)
        right = int(np.searchsorted(self.knots, x, side="right"))
        step = 2 * right
        if not 0 < right < len(self.knots) or self.knots[right - 1] == x:
            return share, 0.0
        gap = (self.cumulative[step] - self.cumulative[step - 1]) / self.total
        return share, gap if self.is_lattice or self._is_wide(step) else 0.0

    def moments(self, above: float | None = None) -> Spread:
        """Of all values, or of the amounts by which values exceed ``above``."""
        first, origin, start = 0, self.quantile(0.5), 0.0
        if above is not None:
            first, origin = int(np.searchsorted(self.knots, above, side="right")), above
            start = self.mass_below(above, inclusive=True)
        masses = np.diff(self.cumulative[2 * first :], prepend=start)
        halves = np.append(0.0, np.repeat(self.knots[first:] / 2 - origin / 2, 2))
        middles, masses = (halves[:-1] / 2 + halves[1:] / 2)[masses > 0], masses[masses > 0]
        scale = float(np.abs(middles).max(initial=0))  # so that no power overflows
        if not scale:
            return Spread(0.0, 0.0, 0.0)
        shares, values = masses / masses.sum(), middles / scale
        mean = float(shares @ values)
        squares = (values - mean) ** 2
        deviation = math.sqrt(shares @ squares)
        skewness = float(shares * squares @ (values - mean)) / deviation**3 if deviation else 0.0
        return Spread(2 * scale * mean, 2 * scale * deviation, skewness)

    @cached_property
    def is_integer(self) -> bool:
        return _are_integers(self.knots)

    @cached_property
    def _geometric_gaps(self) -> NDArray[np.bool_]:
        return _geometric_gaps(self.knots)

    def _is_wide(self, step: int) -> bool:
        before, after = self.cumulative[step - 1 : step + 1]
        return bool(after - before > _WIDE_GAP * min(after, self.total - before))


def union(first: Floats, second: Floats) -> Floats:
    """As ``np.union1d``, but several times as fast on arrays that are sorted already."""
    merged = np.sort(np.append(first, second), kind="stable")
    return merged[np.append(True, merged[1:] != merged[:-1])]


def _are_integers(values: Floats) -> bool:
    # Every float beyond 2**53 is a whole number, whatever it measures.
    return bool(((values == np.rint(values)) & (np.abs(values) < 2**53)).all())


def position(knots: Floats, x: float, *, inclusive: bool) -> tuple[int, float]:
    """One of the ``positions``, without the cost of arrays."""
    right = int(knots.searchsorted(x))
    if right < len(knots) and knots[right] == x:
        return 2 * right + 1, float(inclusive)
    if right in (0, len(knots)):
        return 2 * right, 0.0
    left = float(knots[right - 1]) / 2  # a straight line will do, since only variances need this
    return 2 * right, (x / 2 - left) / (float(knots[right]) / 2 - left or 1)


def positions(knots: Floats, values: Floats) -> tuple[Ints, Floats]:
    """Where the mass below each value, and up to it, ends: as a cell and a share of that cell.

    Cell 2i + 1 is knot i, and the even cells are the gaps around the knots.
    """
    right = np.searchsorted(knots, values)
    on_knot = knots[np.minimum(right, len(knots) - 1)] == values
    shares = np.zeros((len(values), 2))
    inside = np.flatnonzero(~on_knot & (right > 0) & (right < len(knots)))
    shares[inside] = _shares(knots, right[inside], values[inside])[:, None]
    shares[:, 1] += on_knot
    return np.repeat(2 * right + on_knot, 2), shares.ravel()


def _shares(knots: Floats, right: Ints, values: Floats) -> Floats:
    """How far each value lies into the gap below its knot ``right``."""
    low, high = knots[right - 1], knots[right]
    # Halves keep differences finite, but may lose the tiniest.
    shares = (values / 2 - low / 2) / np.maximum(high / 2 - low / 2, math.ulp(0))
    curved = np.flatnonzero(_geometric_gaps(knots)[right])
    shares[curved] = np.log(values[curved] / low[curved]) / np.log(high[curved] / low[curved])
    return shares


def _geometric_gaps(knots: Floats) -> NDArray[np.bool_]:
    """Below which knots the values span orders of magnitude, and so are even on a log scale."""
    padded = np.concatenate((np.full(9, knots[0]), knots, np.full(8, knots[-1])))
    with np.errstate(all="ignore"):
        near = padded[:-17] / padded[17:]
    return ((near > 1e-100) & (near < 0.1)) | ((near > 10) & (near < 1e100))
