"""A distribution in bounded memory: disjoint ranges of values, each with its exact count.

Rounding to so many digits would part the ties that straddle a digit, and join the values of a
statistic with a large offset. A tie shows instead as a tight cluster with a wide gap around it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from desq.stats.distribution import ROUNDING
from desq.util.arrays import Floats, Ints

Window = tuple[float, float]

_CAPACITY = 32_768  # a statistic with no more distinct values than this is kept exactly
_PER_LOGIT = 256  # cells to a unit of log odds, so that the tails stay fine
_PER_WINDOW = 2_048


@dataclass(frozen=True)
class Cells:
    """Both ends of a cell are values that were seen, so the ranks there are exact.

    >>> cells = Cells().including(np.array([3.0, 1.0, np.nan, 3.0, 7.0]))
    >>> cells.n, cells.at_rank(3), cells.count_above(1)
    (4, 3.0, 3)
    """

    lows: Floats = field(default_factory=lambda: np.empty(0))
    highs: Floats = field(default_factory=lambda: np.empty(0))
    counts: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @cached_property
    def before(self) -> Ints:
        """How many values precede each cell; the last entry counts them all."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    @property
    def n(self) -> int:
        return int(self.before[-1])

    @cached_property
    def mirrored(self) -> "Cells":
        """The distribution of the negated values: its upper tail is this one's lower tail."""
        return Cells(-self.highs[::-1], -self.lows[::-1], self.counts[::-1])

    def facing(self, sign: int) -> "Cells":
        return self if sign > 0 else self.mirrored

    def at_rank(self, rank: int) -> float:
        """The value of this rank, counted from 1."""
        cell = int(np.searchsorted(self.before, rank)) - 1
        low, high = float(self.lows[cell]), float(self.highs[cell])
        if low == high:
            return low
        share = (rank - 1 - int(self.before[cell])) / (int(self.counts[cell]) - 1)
        return min(max(low * (1 - share) + high * share, low), high)

    def quantile(self, p: float) -> float:
        return self.at_rank(min(max(math.ceil(self.n * p * ROUNDING), 1), self.n))

    def count_above(self, x: float) -> int:
        cell = int(np.searchsorted(self.highs, x, side="right"))
        from_cell_on = self.n - int(self.before[cell])
        if cell == len(self.lows) or x < self.lows[cell]:
            return from_cell_on
        low, high = self.lows[cell] / 2, self.highs[cell] / 2
        passed = (x / 2 - low) / (high - low) * (self.counts[cell] - 1)
        return from_cell_on - 1 - int(passed + 1e-6)

    def including(self, values: Floats) -> "Cells":
        """These cells and ``values`` but for NaN. A value outside every cell starts its own."""
        ordered = np.sort(values)
        ordered = ordered[: np.searchsorted(ordered, np.nan)]
        if not len(self.counts):
            return _distinct(ordered)
        starts = np.searchsorted(ordered, self.lows, side="left")
        stops = np.searchsorted(ordered, self.highs, side="right")
        bounds = np.concatenate([[0], np.column_stack([starts, stops]).ravel(), [len(ordered)]])
        outside = np.repeat(np.arange(len(bounds) - 1) % 2 == 0, np.diff(bounds))
        fresh = _distinct(ordered[outside])
        places = np.searchsorted(self.lows, fresh.lows)
        return Cells(
            np.insert(self.lows, places, fresh.lows),
            np.insert(self.highs, places, fresh.highs),
            np.insert(self.counts + stops - starts, places, fresh.counts),
        )

    def coarsened(self, windows: Sequence[Window]) -> "Cells":
        """Merge light neighbours: hardly at all inside a window, and never across its ends."""
        if len(self.counts) <= _CAPACITY:
            return self
        ends = np.searchsorted(self.highs, np.reshape(windows, (-1, 2)), side="right")
        group = np.floor(self._scale(self.before[ends]))
        begins = np.concatenate([[True], group[:-2] != group[2:], [True]])
        begins[ends] = True
        begins[[1, -2]] = True  # the extremes, which may be infinite, stay alone
        first = np.flatnonzero(begins)
        return Cells(self.lows[first[:-1]], self.highs[first[1:] - 1], np.diff(self.before[first]))

    def _scale(self, windows: Ints) -> Floats:
        """The ranks between cells, on a scale on which a merged cell may span one unit."""
        ranks = self.before.astype(float)
        scale = _PER_LOGIT * np.log((ranks + 0.5) / (self.n - ranks + 0.5))
        if len(windows):
            knots = np.unique(windows)
            lows, highs = windows.T
            passed = np.clip((knots[:, None] - lows) / np.maximum(highs - lows, 1), 0, 1)
            scale += _PER_WINDOW * np.interp(ranks, knots, passed.sum(axis=1))
        return scale


def _distinct(ordered: Floats) -> Cells:
    if not len(ordered):
        return Cells()
    first = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    values = ordered[first[:-1]]
    return Cells(values, values, np.diff(first))


_ISOLATION = 1e4  # the gap around a cluster is at least this many times its width
_WIDEST = 1e-5  # of the statistic's scale; wide enough for single precision
_LAST_DIGITS = 1e-14


class Tie(NamedTuple):
    top: float  # the largest value in the cluster
    limit: float  # whatever lies above this is no part of it
    size: int


def tie_at(cells: Cells, value: float, relative: bool = False) -> Tie:
    """The cluster around ``value``. With ``relative``, as for p-values, only ratios matter.

    >>> tie_at(Cells().including(np.array([0.2, 0.3, 0.1 + 0.2, 0.4])), 0.3).size
    2
    """
    if math.isinf(value):
        return Tie(value, value, int(cells.counts[cells.lows == value].sum()))
    reach = _WIDEST * abs(value) if relative else _reach(cells, value)
    search = reach if relative else max(reach, _LAST_DIGITS)  # what is left of a zero
    start = np.searchsorted(cells.highs, value - search, side="left")
    stop = np.searchsorted(cells.lows, value + search, side="right")
    near = slice(max(start - 1, 0), stop + 1)
    values = np.concatenate([cells.lows[near], cells.highs[near], [value]])
    distances = np.unique(np.abs(values - value))
    widths, gaps = distances, np.append(distances[1:], np.inf)
    small = widths <= np.where(np.isinf(gaps), reach, search)
    cluster = np.flatnonzero(small & (gaps / _ISOLATION >= widths))[-1]
    tolerance = max(2 * widths[cluster], min(reach, gaps[cluster] / _ISOLATION))
    top = values[np.abs(values - value) <= widths[cluster]].max()
    limit = float(value + tolerance)
    size = cells.count_above(math.nextafter(value - tolerance, -math.inf))
    return Tie(float(top), limit, size - cells.count_above(limit))


def _reach(cells: Cells, value: float) -> float:
    lower, median, upper = (cells.quantile(p) for p in (0.25, 0.5, 0.75))
    spans = (upper - lower, min(abs(value), abs(value - median)))
    scale = max((span for span in spans if math.isfinite(span)), default=0.0)
    return _WIDEST * scale + _LAST_DIGITS * abs(value)
