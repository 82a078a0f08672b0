"""The grid's hot loops.

A value's cell is 2i + 1 if it equals knot i, and 2i if it lies in the gap below that knot.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from desq._support.arrays import Floats, Ints
from desq._support.jit import kernel
from desq.monitors.entries import BLOCK

Cells = NDArray[Any]
Flags = NDArray[np.bool_]

KEYS_A_SIDE = 16_384
_STRIDE = 128  # divides every block and slice
_MAGNITUDE = 2**63 - 1


class Index(NamedTuple):
    """Finds a value's knot without a search, from the bits of its distance to a pivot."""

    pivot: float
    shift: int
    base: int
    # For each key, the first knot with that key or a later one. A key that several knots share
    # points past the knots, to a cell that stands for "search".
    first_knot: NDArray[np.uint16]
    knots: Floats  # followed by two infinities


@kernel
def _key(value: float, pivot: float, shift: int, base: int) -> int:
    bits: Any = np.float64(value - pivot + 0.0).view(np.int64)  # adding 0 turns -0.0 into 0.0
    rank = min(max(((bits & _MAGNITUDE) >> shift) - base, 0), KEYS_A_SIDE - 1)
    return KEYS_A_SIDE + (rank ^ (bits >> 63))


@kernel
def fill_keys(values: Floats, pivot: float, shift: int, base: int, keys: NDArray[Any]) -> None:
    for i in range(len(values)):
        keys[i] = _key(values[i], pivot, shift, base)


@kernel
def _cell(value: float, number: np.uint64, knot: float) -> np.uint64:
    # Unsigned positions spare Numba its check for negative ones.
    return number + number + np.uint64(value >= knot) + np.uint64(value > knot)


@kernel
def _search(value: float, knots: Floats) -> np.uint64:
    number, span = np.uint64(0), np.uint64(len(knots) - 2)
    while span > 1:
        half = span >> np.uint64(1)
        number += half * np.uint64(knots[number + half] <= value)
        span -= half
    return _cell(value, number, knots[number])


@kernel
def find_cells(values: Floats, index: Index) -> NDArray[np.uint32]:
    cells = np.empty(len(values), np.uint32)
    fill_keys(values, index.pivot, index.shift, index.base, cells)
    knots, first_knot = index.knots, index.first_knot
    for i in range(len(values)):
        number = np.uint64(first_knot[cells[i]])
        if number == len(knots) - 1:
            cells[i] = _search(values[i], knots)
        else:
            cells[i] = _cell(values[i], number, knots[number])
    return cells


@kernel
def count_blocks(
    values: Floats,
    start: int,
    slice_length: int,
    index: Index,
    spills: Flags,
    cells: Cells,
    origin: float,
    sums: Floats,
    room: int,
) -> tuple[int, Ints, bool]:
    """Count whole blocks until ``room`` values have spilled or one gap has grown heavy.

    Returns the number of values taken, the places of those that spilled, and whether a heavy gap
    stopped it. It touches only the rows of its own values. One that is not finite does no harm
    here, and shows in ``sums``.
    """
    pivot, shift, base, first_knot, knots = index
    detours = np.ones(2 * len(knots) + 1, np.bool_)
    detours[: len(spills)] = spills
    spilled, spill_count = np.empty(room + BLOCK, np.int64), 0
    keys, later = np.empty(_STRIDE, np.uint16), np.empty(_STRIDE, np.uint16)
    lanes = np.zeros(_STRIDE)  # separate totals run in vector registers, in a fixed order
    span, taken, is_heavy = min(BLOCK, slice_length), 0, False
    while taken < len(values) and (taken % BLOCK or not (is_heavy or spill_count >= room)):
        row = (start + taken) // slice_length
        counts, cell = cells[row], np.uint64(0)
        for first in range(taken, taken + span, _STRIDE):
            at, set_aside = np.uint64(first), np.uint64(0)
            for i in range(np.uint64(_STRIDE)):
                lanes[i] += values[at + i] - origin
                keys[i] = _key(values[at + i], pivot, shift, base)
            for i in range(np.uint64(_STRIDE)):
                number = np.uint64(first_knot[keys[i]])
                cell = _cell(values[at + i], number, knots[number])
                if detours[cell]:
                    later[set_aside] = i
                    set_aside += np.uint64(1)
                else:
                    counts[cell] += np.uint32(1)
            for i in range(set_aside):
                cell = _search(values[at + later[i]], knots)
                if detours[cell]:
                    spilled[spill_count] = start + first + later[i]
                    spill_count += 1
                else:
                    counts[cell] += np.uint32(1)
        sums[row] += lanes.sum()
        lanes[:] = 0
        taken += span
        # A gap that swallows much of the data soon holds the last value of some span.
        if cell % 2 == 0 and not detours[cell]:
            is_heavy |= counts[cell] > max(slice_length / 4, 64)
    return taken, spilled[:spill_count], is_heavy


@kernel
def merge_rows(cells: Cells) -> None:
    """Add neighbouring rows in pairs into the first half, and clear the second."""
    for row in range(len(cells) // 2):
        merged, first, second = cells[row], cells[2 * row], cells[2 * row + 1]
        if row == 0:
            merged += second
        else:
            for cell in range(len(merged)):
                merged[cell] = first[cell] + second[cell]
    cells[len(cells) // 2 :] = 0


@kernel
def column_sums(cells: Cells) -> Floats:
    sums = np.zeros(cells.shape[1])
    for row in range(cells.shape[0]):
        for cell in range(cells.shape[1]):
            sums[cell] += cells[row, cell]
    return sums


@kernel
def accumulate(cells: Cells) -> Cells:
    """Running totals along each row, without the last cell, which is always empty."""
    cumulative = np.empty((cells.shape[0], cells.shape[1] - 1), cells.dtype)
    for row in range(cells.shape[0]):
        total = cells[row, 0]
        cumulative[row, 0] = total
        for cell in range(1, cells.shape[1] - 1):
            total += cells[row, cell]
            cumulative[row, cell] = total
    return cumulative


@kernel
def recut(cells: Cells, ends: Ints, shares: Floats, whole: bool, into: Cells) -> None:
    """Move each row to new cells, the j-th ending ``shares[j]`` of the way into old ``ends[j]``."""
    for row in range(cells.shape[0]):
        old, given = 0, 0.0
        for new in range(len(ends)):
            mass = 0.0
            while old < ends[new]:
                mass += cells[row, old] - given
                old, given = old + 1, 0.0
            reached = cells[row, old] * shares[new]
            if whole:
                reached = np.rint(reached)
            into[row, new] = mass + (reached - given)
            given = reached
