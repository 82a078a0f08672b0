"""The grid's hot loops.

A value's cell is 2i + 1 if it equals knot i, and 2i if it lies in the gap below that knot.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from desq._support.arrays import Floats, Ints
from desq._support.jit import kernel, summing_kernel

Cells = NDArray[Any]
Flags = NDArray[np.bool_]

KEYS_A_SIDE = 8192
_STRIDE = 256  # divides every block and slice, and its keys stay in the fastest cache
_MAGNITUDE = 2**63 - 1


class Index(NamedTuple):
    """Finds a value's knot without a search, from the bits of its distance to a pivot."""

    pivot: float
    shift: int
    base: int
    first_knot: NDArray[np.uint16]  # for each key, the first knot with that key or a later one
    knots: Floats  # with infinity appended


@kernel
def fill_keys(values: Floats, pivot: float, shift: int, base: int, keys: NDArray[Any]) -> None:
    for i in range(len(values)):
        bits = np.float64(values[i] - pivot + 0.0).view(np.int64)  # adding 0 turns -0.0 into 0.0
        rank = min(max(((bits & _MAGNITUDE) >> shift) - base, 0), KEYS_A_SIDE - 1)
        keys[i] = KEYS_A_SIDE + (rank ^ (bits >> 63))


@kernel
def _fill_cells(values: Floats, index: Index, cells: NDArray[np.uint32]) -> None:
    # Unsigned positions spare Numba its check for negative ones.
    fill_keys(values, index.pivot, index.shift, index.base, cells)
    knots, first_knot, one = index.knots, index.first_knot, np.uint64(1)
    for i in range(len(values)):
        value = values[i]
        knot = np.uint64(first_knot[cells[i]])
        knot += np.uint64(value > knots[knot])
        if value > knots[knot]:  # rare: several knots share this key
            last = np.uint64(first_knot[cells[i] + one])
            while knot < last:
                middle = (knot + last) >> one
                if value > knots[middle]:
                    knot = middle + one
                else:
                    last = middle
        cells[i] = knot + knot + np.uint64(value == knots[knot])


@kernel
def find_cells(values: Floats, index: Index) -> NDArray[np.uint32]:
    cells = np.empty(len(values), np.uint32)
    _fill_cells(values, index, cells)
    return cells


@summing_kernel
def _sum(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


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
    a heavy gap stopped it.
    """
    found, centred = np.empty(_STRIDE, np.uint32), np.empty(_STRIDE)
    taken = spill_count = 0
    while taken < len(values):
        stride = values[taken : taken + _STRIDE]
        row = (start + taken) // slice_length
        for i in range(len(stride)):
            centred[i] = stride[i] - origin
        sums[row] += _sum(centred)
        _fill_cells(stride, index, found)
        counts = cells[row]
        for i in range(len(stride)):
            cell = found[i]
            if spills[cell]:
                spilled[spill_count] = taken + i
                spill_count += 1
            else:
                counts[cell] += 1
        taken += _STRIDE
        if taken % block == 0:
            if spill_count >= room:
                break
            # A gap that swallows much of the data soon holds the last value of some block.
            cell = found[-1]
            if cell % 2 == 0 and not spills[cell] and counts[cell] * 32 > block:
                mass = 0.0
                for earlier in range(row + 1):
                    mass += cells[earlier, cell]
                if mass * 32 > start + taken:
                    return taken, spill_count, True
    return taken, spill_count, False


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


@kernel
def thin(depths: Floats, step: float) -> Flags:
    """The fewest knots that keep every merged gap within ``step``, on each row of ``depths``."""
    count = depths.shape[1] // 2
    kept = np.ones(count, np.bool_)
    last = 0
    for knot in range(1, count - 1):
        widest = 0.0
        for row in range(depths.shape[0]):
            widest = max(widest, depths[row, 2 * knot + 2] - depths[row, 2 * last + 1])
        if widest > step:
            last = knot
        else:
            kept[knot] = False
    return kept
