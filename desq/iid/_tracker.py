"""Liechty, Lin and McDermott's tracked points: a few observed values with estimated ranks.

Unlike in the paper (2003), a point counts its copies, so ties are exact; weights are taken from
the gaps as they are now; and the interpolation bends to the neighbouring gap, for heavy tails.
"""

import math
from collections.abc import Sequence

import numpy as np

from desq.iid._ranks import NO_ANSWER, Answer, interval_ranks, quantile_rank
from desq.iid._tracking import COPIES, COUNT, SIZE, X, new_table, settle, track
from desq.util.arrays import Floats


class Tracker:
    """At most ``points`` values, crowded around the ``ps``-quantiles."""

    def __init__(self, ps: Sequence[float], points: int) -> None:
        self._ps = np.array(ps, dtype=float)
        self._table, self._counters = new_table(points)

    def __len__(self) -> int:
        return int(self._counters[COUNT])

    @property
    def nbytes(self) -> int:
        return self._ps.nbytes + self._table.nbytes + self._counters.nbytes

    def extend(self, values: Floats) -> None:
        track(self._table, self._counters, self._ps, values)

    def sample(self) -> Floats:
        """The values in order, as long as none has been let go."""
        return np.repeat(self._table[X], self._table[COPIES].astype(int))

    def is_discrete_at(self, x: float) -> bool:
        """Whether the point ``x`` is tied, or many others are, as in counts."""
        tied = self._table[COPIES] > 1
        return bool(tied[self._table[X] == x].any() or 4 * tied.sum() > self._counters[SIZE])

    def answer(self, p: float, confidence: float, *, interpolate: bool = False) -> Answer:
        """The point nearest the target rank, between the points at or beyond the exact ranks."""
        n = len(self)
        if n == 0:
            return NO_ANSWER
        table = self._table.copy()
        settle(table, self._counters.copy())
        points, gaps, copies, _ = table[:, : self._counters[SIZE]]
        last = np.cumsum(gaps + copies)
        first = last - copies + 1
        target, (low, high) = quantile_rank(n, p), interval_ranks(n, p, confidence)
        spanned = slice(max(np.searchsorted(last, low) - 1, 0), np.searchsorted(first, high) + 1)
        interpolate = interpolate and copies[spanned].max() == 1
        return Answer(
            float(points[np.argmin(np.maximum(first - target, target - last))]),
            -_upper_bound(-points[::-1], -first[::-1], -low, interpolate) if low else -math.inf,
            _upper_bound(points, last, high, interpolate) if high <= n else math.inf,
            n,
        )


def _upper_bound(points: Floats, ranks: Floats, rank: int, interpolate: bool) -> float:
    """The first point at or beyond ``rank``, or part of the way to it."""
    place = int(np.argmax(ranks > rank - 0.5))
    if not interpolate or place < 2:
        return float(points[place])
    x0, x1, x2 = points[place - 2 : place + 1].tolist()
    r0, r1, r2 = ranks[place - 2 : place + 1].tolist()
    # Where the values thin out abruptly, there is no telling how they lie within the gap.
    if not (x2 - x1) / (r2 - r1) < 2 * (x1 - x0) / (r1 - r0):
        return x2
    return min(x1 + (x2 - x1) * ((rank - r1) / (r2 - r1)), x2)
