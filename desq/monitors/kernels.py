"""The grid's hot loops.

A value's cell is 2i + 1 if it equals knot i, and 2i if it lies in the gap below that knot.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from desq._support.arrays import Floats, Ints
from desq._support.jit import kernel

Cells = NDArray[Any]
Flags = NDArray[np.bool_]

KEYS_A_SIDE = 16_384
_STRIDE = 64  # divides every block and slice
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
def fill_keys(values: Floats, pivot: float, shift: int, base: int, keys: NDArray[Any]) -> None:
    for i in range(len(values)):
        # Adding 0 turns -0.0 into 0.0.
        bits: Any = np.float64(values[i] - pivot + 0.0).view(np.int64)
        rank = min(max(((bits & _MAGNITUDE) >> shift) - base, 0), KEYS_A_SIDE - 1)
        keys[i] = KEYS_A_SIDE + (rank ^ (bits >> 63))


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
    block: int,
    start: int,
    slice_length: int,
    index: Index,
    spills: Flags,
    cells: Cells,
    origin: float,
    sums: Floats,
    spilled: Ints,
    room: int,
) -> tuple[int, int, bool]:
    """Count whole blocks until ``room`` values have spilled or one gap has grown heavy.

    Returns the number of values taken, the number of positions put in ``spilled``, and whether
    a heavy gap stopped it. A value that is not finite does no harm here, and shows in ``sums``.
    """
    knots, first_knot = index.knots, index.first_knot
    detours = np.ones(2 * len(knots) + 1, np.bool_)
    detours[: len(spills)] = spills
    span = min(block, slice_length)
    keys = np.empty(span, np.uint32)
    taken = spill_count = 0
    while taken < len(values):
        part = values[taken : taken + span]
        row = (start + taken) // slice_length
        counts = cells[row]
        fill_keys(part, index.pivot, index.shift, index.base, keys)
        cell = np.uint64(0)
        for i in range(span):
            number = np.uint64(first_knot[keys[i]])
            cell = _cell(part[i], number, knots[number])
            if detours[cell]:
                cell = _search(part[i], knots)
                if detours[cell]:
                    spilled[spill_count] = taken + i
                    spill_count += 1
                    continue
            counts[cell] += np.uint32(1)
        sums[row] += _centred_sum(part, origin)
        taken += span
        if taken % block == 0:
            if spill_count >= room:
                break
            # A gap that swallows much of the data soon holds the last value of some block.
            is_suspect = cell % 2 == 0 and not detours[cell] and counts[cell] > block / 32
            if is_suspect and cells[: row + 1, cell].sum() > (start + taken) / 32:
                return taken, spill_count, True
    return taken, spill_count, False


@kernel
def _centred_sum(values: Floats, origin: float) -> float:
    lanes = np.zeros(_STRIDE)  # separate totals run in vector registers, in a fixed order
    for start in range(0, len(values), _STRIDE):
        stride = values[start : start + _STRIDE]
        for i in range(len(stride)):
            lanes[i] += stride[i] - origin
    return lanes.sum()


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
