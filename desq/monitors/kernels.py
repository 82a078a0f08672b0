"""The grid's hot loops.

A value's cell is 2i + 1 if it equals knot i, and 2i if it lies in the gap below that knot.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from desq.monitors.entries import BLOCK
from desq.util.arrays import Floats, Ints
from desq.util.jit import kernel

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
def _fine_key(value: float, pivot: float, shift: int, base: int) -> int:
    """The key, followed by 16 more bits."""
    bits: Any = np.float64(value - pivot + 0.0).view(np.int64)  # adding 0 turns -0.0 into 0.0
    rank = ((bits & _MAGNITUDE) >> (shift - 16)) - (base << 16)
    return (KEYS_A_SIDE << 16) + (min(max(rank, 0), (KEYS_A_SIDE << 16) - 1) ^ (bits >> 63))


@kernel
def fill_keys(values: Floats, pivot: float, shift: int, base: int, keys: NDArray[Any]) -> None:
    for i in range(len(values)):
        keys[i] = _fine_key(values[i], pivot, shift, base) >> 16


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
def find_shortcuts(index: Index, spills: Flags) -> NDArray[np.uint32]:
    """For each key, what to add to a fine key's low 16 bits so that the high ones number its gap.

    The low bits carry just when the value passes the key's knot, and come to 0 when they cannot
    tell. A key that needs a closer look points to gap 0.
    """
    pivot, shift, base, first_knot, knots = index
    shortcuts = np.zeros(len(first_knot) + 1, np.uint32)  # the last is the pivot's own
    for key in range(len(first_knot)):
        if 2 * first_knot[key] < len(spills) and not spills[2 * first_knot[key]]:
            shortcuts[key] = first_knot[key] << 16
    for number in range(len(knots) - 2):
        fine = _fine_key(knots[number], pivot, shift, base)
        is_plain = shortcuts[fine >> 16] and not spills[2 * number + 2]
        shortcuts[fine >> 16] = ((number + 1) << 16) - (fine & 0xFFFF) if is_plain else 0
    return shortcuts


@kernel
def count_blocks(
    values: Floats,
    start: int,
    slice_length: int,
    index: Index,
    shortcuts: NDArray[np.uint32],
    spills: Flags,
    cells: Cells,
    origin: float,
    sums: Floats,
    room: int,
) -> tuple[int, Ints, bool]:
    """Count whole blocks until ``room`` values have spilled or one gap has grown heavy.

    Returns the number of values taken, the places of those that spilled, and whether a heavy gap
    stopped it. It touches only the rows of its own values. One that is not finite does no harm
    here, and shows in ``sums``. The loops are kept apart so that two of them run in vectors.
    """
    pivot, shift, base, first_knot, knots = index
    pivot_key, pivot_cell = np.uint32(len(first_knot) << 16), np.uint32(_search(pivot, knots))
    spilled, spill_count = np.empty(room + BLOCK, np.int64), 0
    keys, found = np.empty(_STRIDE, np.uint32), np.empty(_STRIDE, np.uint32)
    lanes = np.zeros(_STRIDE)  # separate totals, so that the order of adding is fixed
    span, taken, is_heavy = min(BLOCK, slice_length), 0, False
    while taken < len(values) and (taken % BLOCK or not (is_heavy or spill_count >= room)):
        row = (start + taken) // slice_length
        counts = cells[row]
        for first in range(taken, taken + span, _STRIDE):
            at = np.uint64(first)
            for i in range(np.uint64(_STRIDE)):
                value = values[at + i]
                lanes[i] += value - origin
                key = np.uint32(_fine_key(value, pivot, shift, base))
                keys[i] = pivot_key if value == pivot else key  # often an atom, such as no wait
            for i in range(np.uint64(_STRIDE)):
                found[i] = shortcuts[keys[i] >> np.uint32(16)]
            for i in range(np.uint64(_STRIDE)):
                total = np.uint32(found[i] + (keys[i] & np.uint32(0xFFFF)))
                gap = np.uint32(total >> np.uint32(16)) if np.uint16(total) else np.uint32(0)
                found[i] = pivot_cell if keys[i] == pivot_key else np.uint32(gap + gap)
            for i in range(np.uint64(_STRIDE)):
                counts[found[i]] += np.uint32(1)
            # Gap 0 lies outside the knots, so what was counted there needs a closer look.
            for i in range(np.uint64(_STRIDE if counts[0] else 0)):
                if found[i] == 0:
                    value, number = values[at + i], np.uint64(first_knot[keys[i] >> np.uint32(16)])
                    cell = _cell(value, number, knots[number])
                    found[i] = cell = cell if cell < len(spills) else _search(value, knots)
                    if spills[cell]:
                        spilled[spill_count] = start + first + np.int64(i)
                        spill_count += 1
                    else:
                        counts[cell] += np.uint32(1)
            counts[0] = 0
        sums[row] += lanes.sum()
        lanes[:] = 0
        taken += span
        # A gap that swallows much of the data soon holds the last value of some span.
        if found[-1] % 2 == 0 and not spills[found[-1]]:
            is_heavy |= counts[found[-1]] > max(slice_length / 4, 64)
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
