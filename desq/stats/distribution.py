"""A distribution known exactly at some values, its knots, and taken as even between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from desq._support.arrays import Floats
from desq.stats.quantiles import ROUNDING

# A gap with more of the tail than this is too wide to interpolate in.
_WIDE_GAP = 1 / 8
# Knots this heavy beside their gap show that the data lies on a lattice.
_LATTICE_SHARE = 1 / 256


@dataclass(frozen=True)
class Distribution:
    """``cumulative`` holds two entries a knot: the mass below it, and the mass up to and at it."""

    knots: Floats
    cumulative: Floats
    unit: float = 1.0  # the mass of a typical observation

    @classmethod
    def of_points(cls, values: Floats, weights: Floats) -> Self:
        """From sorted values, which may repeat."""
        last = np.flatnonzero(np.append(values[1:] != values[:-1], len(values) > 0))
        through = np.cumsum(weights)[last]
        return cls(values[last], np.append(0.0, np.repeat(through, 2))[:-1])

    @classmethod
    def mixture(cls, parts: Sequence["Distribution"], unit: float = 1.0) -> "Distribution":
        if len(parts) > 2:  # in halves, so that many parts cost n log n
            half = len(parts) // 2
            parts = [cls.mixture(parts[:half]), cls.mixture(parts[half:])]
        filled = [part for part in parts if len(part.knots)] or parts[:1]
        if len(filled) == 1:
            return cls(filled[0].knots, filled[0].cumulative, unit)
        knots = np.union1d(filled[0].knots, filled[1].knots)
        return cls(knots, filled[0].at(knots) + filled[1].at(knots), unit)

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
        return Distribution(-self.knots[::-1], self.total - self.cumulative[::-1], self.unit)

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
        if self._is_lattice(step) or (outward and self._is_wide(step)):
            return right if outward > 0 or (not outward and share > 0.5) else left
        return min(max(2 * (left / 2 + share * (right / 2 - left / 2)), left), right)

    def share_above(self, x: float) -> tuple[float, float]:
        """The share of the mass above ``x``, and how far interpolation may have moved it."""
        share = (self.total - self.mass_below(x, inclusive=True)) / self.total
        right = int(np.searchsorted(self.knots, x, side="right"))
        step = 2 * right
        if not 0 < right < len(self.knots) or self.knots[right - 1] == x:
            return share, 0.0
        gap = (self.cumulative[step] - self.cumulative[step - 1]) / self.total
        return share, gap if self._is_lattice(step) or self._is_wide(step) else 0.0

    def mean_excess(self, x: float) -> float:
        """The mean of the amounts by which values exceed ``x``, among those that do."""
        first = int(np.searchsorted(self.knots, x, side="right"))
        excess = np.append(0.0, np.repeat(self.knots[first:] - x, 2))
        mass = np.diff(self.cumulative[2 * first :], prepend=self.mass_below(x, inclusive=True))
        if not mass.sum() > 0:
            return 0.0
        return float((mass / mass.sum()) @ (excess[:-1] / 2 + excess[1:] / 2))

    @cached_property
    def is_integer(self) -> bool:
        return bool((self.knots == np.rint(self.knots)).all())

    def _is_lattice(self, step: int) -> bool:
        left, gap, right = np.diff(self.cumulative[step - 2 : step + 2])
        return self.is_integer or min(left, right) > max(1.5 * self.unit, _LATTICE_SHARE * gap)

    def _is_wide(self, step: int) -> bool:
        before, after = self.cumulative[step - 1 : step + 1]
        return bool(after - before > _WIDE_GAP * min(after, self.total - before))


def position(knots: Floats, x: float, *, inclusive: bool) -> tuple[int, float]:
    """One of the ``positions``, without the cost of arrays."""
    right = int(knots.searchsorted(x))
    if right < len(knots) and knots[right] == x:
        return 2 * right + 1, float(inclusive)
    if right in (0, len(knots)):
        return 2 * right, 0.0
    left = knots[right - 1] / 2
    return 2 * right, float((x / 2 - left) / (knots[right] / 2 - left))


def positions(knots: Floats, values: Floats) -> tuple[np.ndarray, Floats]:
    """Where the mass below each value, and up to it, ends: as a cell and a share of that cell.

    Cell 2i + 1 is knot i, and the even cells are the gaps around the knots.
    """
    right = np.searchsorted(knots, values)
    inner = np.minimum(right, len(knots) - 1)
    on_knot = knots[inner] == values
    left = knots[np.maximum(right - 1, 0)] / 2  # halves, so that no difference overflows
    width = knots[inner] / 2 - left
    share = np.divide(values / 2 - left, width, out=np.zeros(len(values)), where=width > 0)
    cells = np.repeat(2 * right + on_knot, 2)
    shares = np.column_stack((np.where(on_knot, 0.0, share), np.where(on_knot, 1.0, share)))
    return cells, shares.ravel()
