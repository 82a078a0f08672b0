"""A run of any length in fixed memory: a grid of time by value.

Rows are slices of time, which double in length when they run out. Columns are knots, values that
occurred, and the gaps between them. Knots are chosen by rank, so the data's scale, offset and
sign do not matter, and an atom is counted exactly. Values beyond the outer knots, or in a gap
that is empty or too wide, spill into a list, where they stay exact until they become new knots.
"""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Self

import numpy as np
from numpy.typing import NDArray

from desq.monitors import kernels, knots
from desq.monitors.entries import BLOCK, Entries
from desq.stats.sample import SLICES, Points, Sample
from desq.util.archive import State
from desq.util.arrays import Floats, Ints, require_finite

_SPILL_ROOM = 8192
_EXACT_TAIL = 256  # this many values at each end always stay exact
_WORTH_A_THREAD = 200_000
_WIDE_STEPS = 4
_LONGEST_UINT32_SLICE = 2**31


class Grid:
    _shortcuts: NDArray[np.uint32] | None = None  # made when first needed

    def __init__(self, pilot: Entries, slice_length: float, dtype: type) -> None:
        """Start from the first observations, which must fit in the slices."""
        self.slice_length = float(slice_length)
        self._origin = float(np.partition(pilot.values, middle := len(pilot.values) // 2)[middle])
        self._sums = self._sums_of(pilot)
        self._knots = np.array([self._origin])
        self._cells: kernels.Cells = np.zeros((SLICES, 3), dtype)
        self._spilled = pilot
        self._end = float(pilot.places[-1] + pilot.weights[-1])
        self._cushion = _EXACT_TAIL / 4 * float(pilot.weights.mean())
        self._refit()

    @property
    def nbytes(self) -> int:
        arrays = (self._sums, self._knots, self._cells, self._spills, *self._spilled)
        tables = (self._index.first_knot, self._index.knots, self._shortcuts)
        return sum(array.nbytes for array in (*arrays, *tables) if array is not None)

    def count(self, values: Floats, start: int) -> None:
        """Add whole blocks of unweighted values, the first of which is number ``start``.

        A value that is not finite raises an error, and leaves the grid unusable.
        """
        taken = len(values)
        # The thread starts only if it is given work.
        with ThreadPoolExecutor(1) as thread:
            while len(values):
                self.reach(start + BLOCK)
                fitting = values[: self._stretch(start, taken)]
                taken, places, is_heavy = self._count_on_two_cores(fitting, start, thread)
                if not np.isfinite(self._sums).all():  # cheaper than a pass of its own
                    require_finite(values[:taken])
                self._end = float(start + taken)
                self._spill(
                    Entries(values[places - start], places.astype(float), np.ones(len(places)))
                )
                if is_heavy:
                    self._mark_spills()
                values, start = values[taken:], start + taken

    def weigh(self, entries: Entries) -> None:
        """Add weighted values, none of which straddles two slices."""
        self._sums += self._sums_of(entries)
        self._end = float(entries.places[-1] + entries.weights[-1])
        cells = kernels.find_cells(entries.values, self._index)
        spills = self._spills[cells]
        self._tally(entries.where(~spills), cells[~spills])
        self._spill(entries.where(spills))
        self._mark_spills()

    def reach(self, end: float) -> None:
        """Merge neighbouring slices until the grid extends to ``end``."""
        while end > self.slice_length * SLICES:
            self.slice_length *= 2
            if self.slice_length > _LONGEST_UINT32_SLICE:
                self._cells = self._cells.astype(np.float64, copy=False)
            kernels.merge_rows(self._cells)
            self._sums = np.bincount(np.arange(SLICES) // 2, self._sums, SLICES)
            self._mark_spills()

    def sample(self, edges: Floats, counts: Floats, pending: Entries) -> Sample:
        """The slices between ``edges``, with ``pending`` added. The grid stays as it is."""
        used = len(counts)
        exact = self._spilled.joined(pending)
        rows = self._rows(exact, used)
        sums = np.zeros(used)
        sums[:SLICES] = self._sums[:used]
        with np.errstate(over="ignore", invalid="ignore"):
            masses = (pending.values - self._origin) * pending.weights
            sums += np.bincount(rows[len(self._spilled.values) :], masses, used)
        cumulative = kernels.accumulate(self._cells[:used])
        if used > SLICES:
            cumulative = np.pad(cumulative, ((0, used - SLICES), (0, 0)))
        points = Points(exact.values, rows, exact.weights)
        return Sample(edges, counts, self._origin, sums, points, self._knots, cumulative)

    def without_first(self, values: Floats) -> Self:
        """A copy that has forgotten its first unweighted values, which are ``values``."""
        copy = self.from_state(self.state())
        first = Entries.numbered(values)
        copy._sums -= self._sums_of(first)
        early = self._spilled.places < len(values)
        copy._spilled = self._spilled.where(~early)
        counted = np.ones(len(values), dtype=bool)
        counted[self._spilled.places[early].astype(int)] = False
        remainder = copy._cells.astype(np.float64)
        first = first.where(counted)
        np.subtract.at(
            remainder, (self._rows(first), kernels.find_cells(first.values, self._index)), 1.0
        )
        copy._cells = np.maximum(remainder, 0).astype(copy._cells.dtype)
        return copy

    def state(self) -> State:
        return {
            "slice_length": self.slice_length,
            "end": self._end,
            "origin": self._origin,
            "cushion": self._cushion,
            "step": self._step,
            "sums": self._sums,
            "knots": self._knots,
            "cells": self._cells,
            "spills": self._spills,
            "spilled": np.array(self._spilled),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        grid = cls.__new__(cls)
        grid.slice_length, grid._end, grid._origin, grid._cushion, grid._step = (
            float(state[key]) for key in ("slice_length", "end", "origin", "cushion", "step")
        )
        grid._sums, grid._knots, grid._cells, grid._spills = (
            np.array(state[key]) for key in ("sums", "knots", "cells", "spills")
        )
        grid._spilled = Entries(*np.array(state["spilled"]))
        # The kernels check no bounds, so a state that does not fit together must stop here.
        columns = 2 * len(grid._knots) + 1
        shapes = (grid._sums.shape, grid._cells.shape, grid._spills.shape)
        if shapes != ((SLICES,), (SLICES, columns), (columns,)) or not grid.slice_length > 0:
            raise ValueError("the grid's arrays do not fit together")
        masses = kernels.column_sums(grid._cells)
        grid._index = knots.index(grid._knots, masses[:-1:2] + masses[1::2])
        return grid

    def _stretch(self, start: int, last_taken: int) -> int:
        """How many values to count next. A stop on the way would waste the second thread's work."""
        spilled = len(self._spilled.values)
        before_refit = 0.9 * (_SPILL_ROOM - spilled) * start / max(spilled, 1)
        likely = max(min(before_refit, 16 * last_taken), _WORTH_A_THREAD)
        return min(int(likely) // BLOCK * BLOCK, int(self.slice_length) * SLICES - start)

    def _count_on_two_cores(
        self, values: Floats, start: int, thread: Executor
    ) -> tuple[int, Ints, bool]:
        """Count the later rows on a second thread, and keep them if one would have got there."""
        length, room = int(self.slice_length), _SPILL_ROOM - len(self._spilled.values)
        if self._shortcuts is None:
            self._shortcuts = kernels.find_shortcuts(self._index, self._spills)
        shortcuts = self._shortcuts

        def count(first: int, stop: int) -> tuple[int, Ints, bool]:
            counting = self._index, shortcuts, self._spills, self._cells, self._origin, self._sums
            return kernels.count_blocks(values[first:stop], start + first, length, *counting, room)

        row = (start + len(values) // 2) // length
        half = row * length - start
        if half < _WORTH_A_THREAD or half % BLOCK:
            return count(0, len(values))
        second = thread.submit(count, half, len(values))
        taken, places, is_heavy = count(0, half)
        more, more_places, is_heavy_later = second.result()
        if taken == half and not is_heavy and len(places) + len(more_places) < room:
            return half + more, np.append(places, more_places), is_heavy_later
        self._cells[row:], self._sums[row:] = 0, 0
        return taken, places, is_heavy

    def _rows(self, entries: Entries, rows: int = SLICES) -> Ints:
        return np.minimum((entries.places / self.slice_length).astype(np.int64), rows - 1)

    def _sums_of(self, entries: Entries) -> Floats:
        with np.errstate(over="ignore"):
            masses = (entries.values - self._origin) * entries.weights
        return np.bincount(self._rows(entries), masses, SLICES).astype(float)

    def _tally(self, entries: Entries, cells: np.ndarray) -> None:
        flat = self._rows(entries) * self._cells.shape[1] + cells
        np.add.at(self._cells.reshape(-1), flat, entries.weights.astype(self._cells.dtype))

    def _spill(self, entries: Entries) -> None:
        self._spilled = self._spilled.joined(entries)
        if len(self._spilled.values) >= _SPILL_ROOM:
            self._refit()

    def _masses(self, spilled: Entries) -> tuple[Floats, Floats]:
        """The mass in each cell, and the weight of each spilled value.

        Each has two rows: the whole run, and its later half. The knots must suit both, since a
        warm-up that is cut later may have filled the tails.
        """
        half = int(self._end / self.slice_length / 2)
        later = kernels.column_sums(self._cells[half : 2 * half + 2])
        whole = kernels.column_sums(self._cells[:half]) + later
        weights = [spilled.weights, spilled.weights * (self._rows(spilled) >= half)]
        return np.array([whole, later]), np.array(weights)

    def _mark_spills(self) -> None:
        masses, weights = self._masses(self._spilled)
        cells = kernels.find_cells(self._spilled.values, self._index)
        widest = math.exp(_WIDE_STEPS * self._step)
        self._spills = knots.unfit_gaps(masses, cells, weights, self._cushion, widest)
        self._shortcuts = None

    def _refit(self) -> None:
        """Choose the knots afresh among the old ones and the spilled values, and count those."""
        masses, weights = self._masses(self._spilled)
        spilled, weights = _in_order(self._spilled.values, weights)
        tail = min(_EXACT_TAIL, (len(spilled) - 1) // 2)
        lowest = min(self._knots[0], spilled[tail])
        highest = max(self._knots[-1], spilled[-1 - tail])
        new_knots, nearby, ends, shares, self._step = knots.refit(
            self._knots, masses, spilled, weights, (lowest, highest), self._cushion
        )
        cells = np.zeros((SLICES, 2 * len(new_knots) + 1), self._cells.dtype)
        kernels.recut(self._cells, ends, shares, cells.dtype.kind == "u", cells)
        self._knots, self._cells = new_knots, cells
        self._index = knots.index(new_knots, nearby)
        inside = (lowest <= self._spilled.values) & (self._spilled.values <= highest)
        counted, self._spilled = self._spilled.where(inside), self._spilled.where(~inside)
        self._tally(counted, kernels.find_cells(counted.values, self._index))
        self._mark_spills()


def _in_order(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The values sorted, with both rows of their weights."""
    if not (weights[0] == 1).all():
        order = np.argsort(values)
        return values[order], np.ascontiguousarray(weights[:, order])
    # Two plain sorts are far faster, and equal values may as well trade their weights.
    ordered, later = np.sort(values), np.sort(values[weights[1] > 0])
    return ordered, np.array(
        [weights[0], np.bincount(ordered.searchsorted(later), None, len(values))]
    )
