"""Liechty, Lin and McDermott's tracked points: a few observed values with estimated ranks.

A new value gets a rank by interpolation between its tracked neighbours. It is kept if it splits a
gap that is wide for its distance from the target rank, and the least useful point makes room.
Unlike in the paper (2003), a point counts its copies, so ties are exact; weights are taken from
the gaps as they are now; and the interpolation bends to the neighbouring gap, for heavy tails.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from desq._support.arrays import Floats, Ints
from desq._support.jit import kernel
from desq.iid._ranks import NO_ANSWER, Answer, interval_ranks, quantile_rank

# Rows of the table: the point, the count between it and the point before, its own copies, and how
# evenly a newcomer must split the gap before it to be kept.
_X, _GAP, _COPIES, _EVENNESS = range(4)
_SIZE, _COUNT, _NEXT_REVIEW = range(3)

_FINEST = 0.25  # standard errors of rank: nearer to the target than this counts as no nearer
_MOST_EVENNESS = 0.35  # a gap that asks for more is closed
_REVIEW_SHARE = 32  # the gaps are reviewed each time the count grows by one part in this many
_RUN = 256

Places = NDArray[np.uint64]


class Tracker:
    """At most ``points`` values, crowded around the ``ps``-quantiles."""

    def __init__(self, ps: Sequence[float], points: int) -> None:
        self._ps = np.array(ps, dtype=float)
        self._table = np.zeros((4, points + 1))  # one spare, for a newcomer
        self._table[_X] = math.inf
        self._counters = np.zeros(3, np.int64)

    def __len__(self) -> int:
        return int(self._counters[_COUNT])

    @property
    def nbytes(self) -> int:
        return self._ps.nbytes + self._table.nbytes + self._counters.nbytes

    def extend(self, values: Floats) -> None:
        _track(self._table, self._counters, self._ps, values)

    def sample(self) -> Floats:
        """The values in order, as long as none has been let go."""
        return np.repeat(self._table[_X], self._table[_COPIES].astype(int))

    def is_repeated(self, x: float) -> bool:
        return bool((self._table[_COPIES, self._table[_X] == x] > 1).any())

    def answer(self, p: float, confidence: float, *, interpolate: bool = False) -> Answer:
        """The point nearest the target rank, between the points at or beyond the exact ranks."""
        n = len(self)
        if n == 0:
            return NO_ANSWER
        points, gaps, copies, _ = self._table[:, : self._counters[_SIZE]]
        last = np.cumsum(gaps + copies)
        first = last - copies + 1
        target, (low, high) = quantile_rank(n, p), interval_ranks(n, p, confidence)
        interpolate = interpolate and copies.max() == 1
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


@kernel
def _track(table: Floats, counters: Ints, ps: Floats, values: Floats) -> None:
    places, done = np.empty(_RUN, np.uint64), 0
    while done < len(values):
        if counters[_COUNT] >= counters[_NEXT_REVIEW]:
            _review(table, counters, ps)
        run = values[done : done + min(counters[_NEXT_REVIEW] - counters[_COUNT], _RUN)]
        _search(table[_X], run, places)
        passed = _count_until_kept(table, counters[_SIZE], run, places)
        done += passed
        counters[_COUNT] += passed
        if passed < len(run):
            _insert(table, counters, values[done], np.int64(places[passed]))
            _review(table, counters, ps)
            done += 1


@kernel
def _search(points: Floats, values: Floats, places: Places) -> None:
    """The first point at or above each value: all searches in step, so that none branches."""
    for i in range(len(values)):
        places[i] = 0
    span = len(points)
    while span > 1:
        half = span // 2
        probes, stride = points[half - 1 :], np.uint64(half)
        for i in range(len(values)):
            places[i] += stride * np.uint64(probes[places[i]] < values[i])
        span -= half


@kernel
def _count_until_kept(table: Floats, size: int, values: Floats, places: Places) -> int:
    """Count values into their gaps, up to the first that is worth tracking."""
    for i in range(len(values)):
        x, place = values[i], places[i]
        tied, evenness = table[_X, place] == x, table[_EVENNESS, place]
        if (evenness <= _MOST_EVENNESS) & (not tied):
            share = _share_below(table, size, np.int64(place), x) if evenness else 0.5
            if min(share, 1 - share) >= evenness:
                return i
        table[np.uint64(_GAP + tied), place] += 1
    return len(values)


@kernel
def _share_below(table: Floats, size: int, place: int, x: float) -> float:
    """How much of the gap before ``place`` lies below ``x``.

    The curve is a ratio of linear functions through the gap's ends and the next point on the
    nearer side. It is straight where the density is flat, and exact in a Cauchy-like tail.
    """
    left, right, points = place - 1, place, table[_X]
    width = points[right] - points[left]
    along = (x - points[left]) / width
    mass = _mass(table, right)
    use_left = left > 0 and (along < 0.5 or right == size - 1)
    if not use_left and right == size - 1:
        return along
    beside = left if use_left else right + 1
    other_mass, other_width = _mass(table, beside), points[beside] - points[beside - 1]
    bend = other_mass / (other_mass + mass) * (1 + width / other_width)
    odds = along * bend if use_left else along / bend
    share = odds / (odds + 1 - along)
    return share if 0 <= share <= 1 else 0.5  # the widths overflowed


@kernel
def _mass(table: Floats, place: int) -> float:
    """The ranks from the middle of the point before to the middle of this one."""
    return table[_GAP, place] + (table[_COPIES, place - 1] + table[_COPIES, place]) / 2


@kernel
def _insert(table: Floats, counters: Ints, x: float, place: int) -> None:
    size, gap = counters[_SIZE], table[_GAP, place]
    below = gap * _share_below(table, size, place, x) if gap > 0 else 0.0
    for row in range(_EVENNESS):
        for i in range(size, place, -1):
            table[row, i] = table[row, i - 1]
    table[_X, place], table[_GAP, place], table[_COPIES, place] = x, below, 1
    if place < size:
        table[_GAP, place + 1] = gap - below
    counters[_SIZE] += 1
    counters[_COUNT] += 1


@kernel
def _remove(table: Floats, counters: Ints, place: int) -> None:
    table[_GAP, place + 1] += table[_GAP, place] + table[_COPIES, place]
    counters[_SIZE] -= 1
    size = counters[_SIZE]
    for row in range(_EVENNESS):
        for i in range(place, size):
            table[row, i] = table[row, i + 1]
    table[_X, size], table[_GAP, size], table[_COPIES, size] = np.inf, 0, 0


@kernel
def _review(table: Floats, counters: Ints, ps: Floats) -> None:
    """Drop a point if there is one too many, and decide which gaps are worth splitting."""
    count, capacity = counters[_COUNT], table.shape[1] - 1
    counters[_NEXT_REVIEW] = count + count // _REVIEW_SHARE + 1
    if counters[_SIZE] < capacity:
        return
    if counters[_SIZE] > capacity:
        _remove(table, counters, _least_useful(table, counters, ps)[0])
    least, rank = _least_useful(table, counters, ps)[1], table[_COPIES, 0]
    for place in range(1, capacity):
        gap = table[_GAP, place]
        distance = _distance(rank, rank + gap, count, ps)
        table[_EVENNESS, place] = least * distance / (gap + 1) / 2
        rank += gap + table[_COPIES, place]


@kernel
def _least_useful(table: Floats, counters: Ints, ps: Floats) -> tuple[int, float]:
    """The point whose loss would open the narrowest gap for its distance: never an extreme."""
    worst, least, rank = 1, np.inf, table[_COPIES, 0]
    for place in range(1, counters[_SIZE] - 1):
        own = table[_GAP, place] + table[_COPIES, place]
        span = own + table[_GAP, place + 1]
        use = span / _distance(rank, rank + span, counters[_COUNT], ps)
        if use < least:
            worst, least = place, use
        rank += own
    return worst, least


@kernel
def _distance(start: float, end: float, count: int, ps: Floats) -> float:
    """How far a span of ranks lies from the nearest target."""
    nearest = np.inf
    for p in ps:
        target = count * p
        floor = _FINEST * math.sqrt(target * (1 - p)) + 1
        nearest = min(nearest, max(start - target, target - end, 0) + floor)
    return nearest
