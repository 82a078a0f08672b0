"""The default monitor."""

from collections.abc import Iterable
from copy import deepcopy
from math import isfinite, log2
from typing import TYPE_CHECKING, cast

import numpy as np

from desq.monitors.base import RunMonitor
from desq.monitors.entries import BLOCK, Entries
from desq.stats.sample import SLICES, Points, Sample
from desq.util import checks
from desq.util.archive import State
from desq.util.arrays import Floats, bad_value, float_chunks, is_whole, require_finite
from desq.util.errors import InputError

if TYPE_CHECKING:
    from desq.monitors.grid import Grid

_EXACT = 16_384  # values kept as they are before the grid takes over
_WORTH_A_COPY = 2**20  # from here, keeping the state to go back to beats checking the values first
# Taking a ready-made position off a list is faster than adding 1 to a count.
_POSITIONS = list(range(_EXACT))
_OPEN_AT_ONCE = 2048


class Monitor(RunMonitor):
    """Records a series of any length in fixed memory, and answers questions about it afterwards.

    Answers are exact up to 16,384 values, and then come from a grid of at most 4 MB. They never
    depend on how the values were split between calls. Bad input raises a ``ValueError`` and leaves
    the monitor as it was. It takes one writer at a time, and it pickles.

    Parameters
    ----------
    name : str, optional
        Its name in a report or a plot.

    Examples
    --------
    >>> waits = Monitor("waits")
    >>> waits.extend(np.random.default_rng(1).exponential(size=100_000))
    >>> print(waits.quantile(0.9))
    2.2... [2.2..., 2.3...], 95%, ok
    """

    _kind = "monitor"

    def __init__(self, name: str = "") -> None:
        self._clear()
        super().__init__(name)

    def record(self, x: float) -> None:
        """Add one observation."""
        try:
            if isfinite(x):
                self._slots[self._vacant.pop()] = x
                return
        except IndexError:
            self._open_slots()
            self.record(x)
            return
        except (TypeError, ValueError, OverflowError):
            pass
        raise bad_value(x)

    def extend(self, values: Iterable[float]) -> None:
        """Add an array or any iterable of observations. If one is bad, none is added."""
        before, added = None, 0
        # An array that Ctrl-C tore in two is taken back as well; an iterator could not be re-read.
        undone = BaseException if is_whole(values) else InputError
        try:
            for chunk in float_chunks(values):
                if before is None and (len(chunk) >= _WORTH_A_COPY or not is_whole(values)):
                    before = deepcopy(self._state())
                try:
                    self._append(chunk if before else require_finite(chunk))
                except InputError:
                    require_finite(chunk, added)  # names the position
                    raise
                added += len(chunk)
        except undone:
            if before:
                self._restore(before)
            raise

    def reset(self) -> None:
        """Forget everything recorded so far."""
        self._catch_up()
        self._clear()
        self._was_stopped = False

    @property
    def nbytes(self) -> int:
        """The memory that the monitor's arrays take."""
        self._catch_up()
        self._count_full_blocks()
        grid = self._grid.nbytes if self._grid else 0
        return self._buffer.nbytes + self._head.nbytes + grid

    def __len__(self) -> int:
        self._catch_up()
        return self._counted + self._filled

    def _clear(self) -> None:
        self._grid: Grid | None = None
        self._counted = 0
        self._head = np.empty(0)  # the first values again, so that a warm-up count cuts exactly
        self._set_buffer(np.empty(0), 0)

    def _set_buffer(self, pending: Floats, size: int) -> None:
        self._buffer = np.empty(size)
        self._buffer[: len(pending)] = pending
        self._slots = cast("memoryview[float]", self._buffer.data)  # faster to set than an array
        self._filled = len(pending)

    @property
    def _filled(self) -> int:
        return self._opened - len(self._vacant)

    @_filled.setter
    def _filled(self, count: int) -> None:
        self._opened = count
        self._vacant: list[int] = []  # the positions that record() may fill, the next one last

    def _open_slots(self) -> None:
        if self._filled == len(self._buffer):
            self._make_room(1)
        start, self._opened = self._opened, min(self._opened + _OPEN_AT_ONCE, len(self._buffer))
        self._vacant = _POSITIONS[start : self._opened]
        self._vacant.reverse()

    @property
    def _pending(self) -> Floats:
        return self._buffer[: self._filled]

    def _make_room(self, wanted: int) -> None:
        """Grow the full buffer, or empty it into the grid."""
        if self._grid:
            self._count(self._buffer)
            self._filled = 0
        elif self._filled < _EXACT:
            size = max(self._filled + wanted, self._filled * 3 // 2, 8)
            self._set_buffer(self._pending, min(size, _EXACT))
        else:
            from desq.monitors.grid import Grid  # loads Numba

            self._grid = Grid(Entries.numbered(self._buffer), _EXACT // SLICES, np.uint32)
            self._head, self._counted = self._buffer, _EXACT
            self._set_buffer(np.empty(0), _EXACT)

    def _count(self, blocks: Floats) -> None:
        assert self._grid
        self._grid.count(blocks, self._counted)
        self._counted += len(blocks)

    def _count_full_blocks(self) -> None:
        """Leave at most one block pending, as ``extend`` does, however the values came."""
        full = (self._filled - 1) // BLOCK * BLOCK
        if self._grid and full > 0:
            self._count(self._buffer[:full])
            self._set_buffer(self._pending[full:], _EXACT)

    def _append(self, values: Floats) -> None:
        while len(values):
            if self._filled == len(self._buffer):
                self._make_room(len(values))
            if self._grid and not self._filled:
                direct = (len(values) - 1) // BLOCK * BLOCK
                self._count(values[:direct])
                values = values[direct:]
            taken = require_finite(values[: len(self._buffer) - self._filled])
            self._buffer[self._filled : self._filled + len(taken)] = taken
            self._filled += len(taken)
            values = values[len(taken) :]

    def _checked_cut(self, warmup: object) -> float:
        return checks.count(warmup, "warmup", minimum=0)

    def _sample(self, cut: float = 0) -> Sample:
        n = len(self)
        self._count_full_blocks()
        cut = min(int(cut), n)
        if not self._grid or cut >= self._counted:
            return _exact_sample(self._pending[cut - self._counted :], cut)
        grid, length = self._grid, int(self._grid.slice_length)
        if cut > _EXACT and cut % length:
            return self._sample(min(cut + -cut % length, self._counted))  # up to a whole slice
        if cut % length:
            grid = grid.without_first(self._head[:cut])
        edges = np.append(np.arange(0.0, n, length), n).clip(min=cut)
        pending = Entries.numbered(self._pending, self._counted)
        return grid.sample(edges, np.diff(edges), pending).part(cut // length)

    def _state(self) -> State:
        self._count_full_blocks()
        grid = self._grid.state() if self._grid else {}
        return {"counted": self._counted, "head": self._head, "pending": self._pending, **grid}

    def _restore(self, state: State) -> None:
        self._clear()
        self._counted, self._head = int(state["counted"]), np.array(state["head"], dtype=float)
        if self._counted:
            from desq.monitors.grid import Grid

            self._grid = Grid.from_state(state)
            length = self._grid.slice_length
            # The kernel checks no bounds, so a state that does not fit together must stop here.
            if self._counted % BLOCK or self._counted > length * SLICES or log2(length) % 1:
                raise ValueError("the count does not fit the grid")
        self._set_buffer(state["pending"], _EXACT if self._grid else len(state["pending"]))


def _exact_sample(values: Floats, start: int) -> Sample:
    edges = np.linspace(0, len(values), min(len(values), SLICES) + 1).round()
    counts = np.diff(edges)
    slices = np.repeat(np.arange(len(counts)), counts.astype(int))
    points = Points(values, slices, np.ones(len(values)))
    return Sample.of_points(start + edges, counts, points)
