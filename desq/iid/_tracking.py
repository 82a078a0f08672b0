"""The kernels that keep a `Tracker`'s table.

A new value gets a rank by interpolation between its tracked neighbours. It is kept if it splits a
gap that is wide for its distance from the target rank, and the least useful point makes room.
Values far from every target are only counted, and later spread over the far gaps in proportion.
"""

import math

import numpy as np
from numpy.typing import NDArray

from desq.util.arrays import Floats, Ints
from desq.util.jit import kernel

# Rows of the table: the point, the count between it and the point before, its own copies, and how
# evenly a newcomer must split the gap before it to be kept.
X, GAP, COPIES, _EVENNESS = range(4)
# Counters. The window is the run of points near the targets; values outside it await `settle`.
SIZE, COUNT, _NEXT_REVIEW, _WINDOW_START, _WINDOW_END, _FAR_BELOW, _FAR_ABOVE = range(7)

# In standard errors of rank:
_FINEST = 0.25  # nearer to the target than this counts as no nearer
_WINDOW = 12

_MOST_EVENNESS = 0.35  # a gap that asks for more is closed
_REVIEW_SHARE = 32  # the gaps are reviewed each time the count grows by one part in this many
_RUN = 512

Places = NDArray[np.uint64]  # unsigned, so that indexing by them needs no check for a wrap


def new_table(points: int) -> tuple[Floats, Ints]:
    table = np.zeros((4, points + 1))  # one spare, for a newcomer
    table[X] = math.inf
    return table, np.zeros(_FAR_ABOVE + 1, np.int64)


@kernel
def track(table: Floats, counters: Ints, ps: Floats, values: Floats) -> None:
    near, positions, places = np.empty(_RUN), np.empty(_RUN, np.int64), np.empty(_RUN, np.uint64)
    done = 0
    while done < len(values):
        if counters[COUNT] >= counters[_NEXT_REVIEW]:
            _review(table, counters, ps)
        run = values[done : done + min(counters[_NEXT_REVIEW] - counters[COUNT], _RUN)]
        found = _pick_near(table[X], counters, run, near, positions)
        _search(table[X], near[:found], places)
        counted = _count_until_kept(table, counters[SIZE], near[:found], places)
        passed = positions[counted] if counted < found else len(run)
        _count_far(table[X], counters, run[:passed])
        done += passed
        counters[COUNT] += passed
        if counted < found:
            settle(table, counters)
            _insert(table, counters, values[done], int(np.int64(places[counted])))
            _review(table, counters, ps)
            done += 1


@kernel
def _pick_near(
    points: Floats, counters: Ints, values: Floats, near: Floats, positions: Ints
) -> int:
    """Gather the values in the window, and any that may be a new extreme."""
    start, end = points[counters[_WINDOW_START]], points[counters[_WINDOW_END]]
    least, most = points[0], points[max(counters[SIZE] - 1, 0)]
    flags = np.zeros(_RUN // 8, np.uint64)  # a byte a value, so that eight are skipped at a time
    is_near = flags.view(np.uint8)
    for i in range(len(values)):
        x = values[i]
        is_near[i] = ((start <= x) & (x <= end)) | (x < least) | (x > most)
    found = 0
    for word in range(len(flags)):
        if flags[word]:
            for i in range(8 * word, 8 * word + 8):
                positions[found] = i
                found += is_near[i]
    for i in range(found):
        near[i] = values[positions[i]]
    return found


@kernel
def _count_far(points: Floats, counters: Ints, values: Floats) -> None:
    start, end = points[counters[_WINDOW_START]], points[counters[_WINDOW_END]]
    below = above = 0
    for i in range(len(values)):
        below += values[i] < start
        above += values[i] > end
    counters[_FAR_BELOW] += below
    counters[_FAR_ABOVE] += above


@kernel
def settle(table: Floats, counters: Ints) -> None:
    """Spread the far values over the gaps and ties on their side of the window."""
    _spread(table, 0, counters[_WINDOW_START], 1, counters[_FAR_BELOW])
    _spread(table, counters[_WINDOW_END] + 1, counters[SIZE], 0, counters[_FAR_ABOVE])
    counters[_FAR_BELOW] = counters[_FAR_ABOVE] = 0


@kernel
def _spread(table: Floats, start: int, stop: int, gap_offset: int, count: int) -> None:
    if count == 0:
        return
    total = 0.0
    for place in range(start, stop):
        total += table[GAP, place + gap_offset] + table[COPIES, place]
    for place in range(start, stop):
        table[GAP, place + gap_offset] += (table[GAP, place + gap_offset] + 1) * count / total
        table[COPIES, place] += (table[COPIES, place] - 1) * count / total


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
        tied, evenness = table[X, place] == x, table[_EVENNESS, place]
        if (evenness <= _MOST_EVENNESS) & (not tied):
            share = _share_below(table, size, int(np.int64(place)), x) if evenness else 0.5
            if min(share, 1 - share) >= evenness:
                return i
        table[np.uint64(GAP + tied), place] += 1
    return len(values)


@kernel
def _share_below(table: Floats, size: int, place: int, x: float) -> float:
    """How much of the gap before ``place`` lies below ``x``.

    The curve is a ratio of linear functions through the gap's ends and the next point on the
    nearer side. It is straight where the density is flat, and exact in a Cauchy-like tail.
    """
    left, right, points = place - 1, place, table[X]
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
    return table[GAP, place] + (table[COPIES, place - 1] + table[COPIES, place]) / 2


@kernel
def _insert(table: Floats, counters: Ints, x: float, place: int) -> None:
    size, gap = counters[SIZE], table[GAP, place]
    below = gap * _share_below(table, size, place, x) if gap > 0 else 0.0
    for row in range(_EVENNESS):
        for i in range(size, place, -1):
            table[row, i] = table[row, i - 1]
    table[X, place], table[GAP, place], table[COPIES, place] = x, below, 1
    if place < size:
        table[GAP, place + 1] = gap - below
    counters[SIZE] += 1
    counters[COUNT] += 1


@kernel
def _remove(table: Floats, counters: Ints, place: int) -> None:
    table[GAP, place + 1] += table[GAP, place] + table[COPIES, place]
    counters[SIZE] -= 1
    size = counters[SIZE]
    for row in range(_EVENNESS):
        for i in range(place, size):
            table[row, i] = table[row, i + 1]
    table[X, size], table[GAP, size], table[COPIES, size] = np.inf, 0, 0


@kernel
def _review(table: Floats, counters: Ints, ps: Floats) -> None:
    """Drop a point if there is one too many, and decide which gaps are worth splitting."""
    settle(table, counters)
    count, capacity = counters[COUNT], table.shape[1] - 1
    counters[_NEXT_REVIEW] = count + count // _REVIEW_SHARE + 1
    counters[_WINDOW_START], counters[_WINDOW_END] = 0, capacity
    if counters[SIZE] < capacity:
        return
    if counters[SIZE] > capacity:
        _remove(table, counters, _least_useful(table, counters, ps)[0])
    least, rank = _least_useful(table, counters, ps)[1], table[COPIES, 0]
    for place in range(1, capacity):
        gap = table[GAP, place]
        distance = _distance(rank, rank + gap, count, ps)
        table[_EVENNESS, place] = least * distance / (gap + 1) / 2
        rank += gap + table[COPIES, place]
    _place_window(table, counters, ps)


@kernel
def _place_window(table: Floats, counters: Ints, ps: Floats) -> None:
    count, lowest, highest, rank = counters[COUNT], np.inf, -np.inf, 0.0
    for p in ps:
        reach = _WINDOW * (math.sqrt(count * p * (1 - p)) + 1)
        lowest, highest = min(lowest, count * p - reach), max(highest, count * p + reach)
    for place in range(counters[SIZE]):
        rank += table[GAP, place] + table[COPIES, place]
        if rank < lowest:
            counters[_WINDOW_START] = place
        if rank > highest:
            counters[_WINDOW_END] = place
            return


@kernel
def _least_useful(table: Floats, counters: Ints, ps: Floats) -> tuple[int, float]:
    """The point whose loss would open the narrowest gap for its distance: never an extreme."""
    worst, least, rank = 1, np.inf, table[COPIES, 0]
    for place in range(1, counters[SIZE] - 1):
        own = table[GAP, place] + table[COPIES, place]
        span = own + table[GAP, place + 1]
        use = span / _distance(rank, rank + span, counters[COUNT], ps)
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
