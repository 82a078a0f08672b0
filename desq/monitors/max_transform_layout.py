"""The streaming state of a MaxTransformMonitor: two-way layouts, and the run's course."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from desq._support import checks
from desq._support.archive import State
from desq._support.arrays import Floats
from desq._support.jit import kernel
from desq.stats.columns import Columns

# A layout that widens does so after this many blocks, and then after every half as many, so the
# unfinished block never holds more than a fifth of the columns.
_BLOCKS_AT_FIRST_WIDTH = 8
_SLICES = 128


@dataclass
class Layout:
    """Blocks of ``v`` rows, one after the other, of which only the column maxima are kept.

    Every operation depends on a value's position alone, so chunking cannot change the result.
    """

    v: int
    width: int
    widens: bool
    planned: int = 0  # the columns that will do if the run is as long as was announced
    count: int = 0
    maxima: Floats = field(default_factory=lambda: np.empty(0))

    def add(self, values: Floats, sign: float) -> None:
        end = self.count + len(values)
        self._make_room(self.columns_for(end))
        for start, stop, column, width in self._stages(end):
            if stop > self.count:
                first = max(start, self.count)
                part = values[first - self.count : stop - self.count]
                _fold(part, sign, self.maxima[column:], first - start, width, self.v)
        self.count = end

    def restore(self, count: int, maxima: Floats) -> None:
        self.count = checks.count(count, "count", 0)
        self.maxima = _copy(maxima, self.columns_for(self.count))

    def columns_for(self, count: int) -> int:
        *_, (start, stop, column, width) = self._stages(count)
        blocks, rest = divmod(stop - start, width * self.v)
        return column + blocks * width + min(rest, width)

    def spacing(self) -> int:
        """The distance between the members of a column, at least, for most of the values."""
        *_, (_, _, _, width) = self._stages(self.count // 4)
        return width

    def read(self, log_p: float) -> Columns:
        """The maxima in order, and how many values went into each."""
        maxima = self.maxima[: self.columns_for(self.count)]
        rows = np.full(len(maxima), self.v, dtype=np.int64)
        *_, (start, stop, _, width) = self._stages(self.count)
        blocks, rest = divmod(stop - start, width * self.v)
        if not rest:
            return Columns(maxima, rows, log_p)
        last = len(maxima) - min(rest, width)
        rows[last:] = rest // width
        rows[last : last + rest % width] += 1
        if blocks and self.v > 1 and 2 * rest < width * self.v:
            # A shallow block would add many columns and few values: deepen the one before.
            shared = slice(last - width, len(maxima) - width)
            deepened = maxima[:last].copy()
            deepened[shared] = np.maximum(maxima[shared], maxima[last:])
            rows[shared] += rows[last:]
            return Columns(deepened, rows[:last], log_p)
        return Columns(maxima, rows, log_p)

    def _stages(self, count: int) -> Iterator[tuple[int, int, int, int]]:
        """For each width that ``count`` values reach: start, stop, first column and the width."""
        start, width = 0, self.width
        while self.widens and (stop := _BLOCKS_AT_FIRST_WIDTH * width * self.v) < count:
            yield start, stop, start // self.v, width
            start, width = stop, 2 * width
        yield start, count, start // self.v, width

    def _make_room(self, columns: int) -> None:
        if columns > len(self.maxima):
            room = max(columns, len(self.maxima) * 5 // 4)
            grown = np.full(min(room, self.planned) if columns <= self.planned else room, -np.inf)
            grown[: len(self.maxima)] = self.maxima
            self.maxima = grown


@dataclass
class Course:
    """The mean and the peak of 64 to 128 slices of time: column maxima cannot show a drift."""

    count: int = 0
    length: int = 1
    origin: float = 0.0
    # Half of each mean's distance from the origin: no offset costs digits, and no sum overflows.
    means: Floats = field(default_factory=lambda: np.zeros(_SLICES))
    peaks: Floats = field(default_factory=lambda: np.full(_SLICES, -np.inf))

    @classmethod
    def restored(cls, state: State) -> "Course":
        count, length = checks.count(state["count"], "count", 0), state["length"]
        if count > _SLICES * checks.count(length, "length"):
            raise ValueError("more values than the slices hold")
        means, peaks = _copy(state["means"], _SLICES), _copy(state["peaks"], _SLICES)
        return cls(count, int(length), float(state["origin"]), means, peaks)

    def add(self, values: Floats, sign: float) -> None:
        if len(values) and not self.count:
            self.origin = float(values[0])
        while len(values):
            if self.count == _SLICES * self.length:
                self._merge_neighbours()
            part = values[: _SLICES * self.length - self.count]
            _accumulate(part, sign, self.origin, self.means, self.peaks, self.count, self.length)
            self.count += len(part)
            values = values[len(part) :]

    def read(self) -> tuple[Floats, Floats]:
        """The full slices' means, but for an offset and a scale, and their peaks."""
        full = self.count // self.length
        return self.means[:full], self.peaks[:full]

    def _merge_neighbours(self) -> None:
        half = _SLICES // 2
        self.means = np.append(self.means[::2] / 2 + self.means[1::2] / 2, np.zeros(half))
        self.peaks = np.append(self.peaks.reshape(half, 2).max(axis=1), np.full(half, -np.inf))
        self.length *= 2


def _copy(stored: Floats, length: int) -> Floats:
    """The kernels check no bounds, so a stored array must have the length that they assume."""
    return np.array(stored, dtype=np.float64).reshape(length)


@kernel
def _fold(values: Floats, sign: float, maxima: Floats, position: int, width: int, v: int) -> None:
    row, column = divmod(position, width)
    block, row = divmod(row, v)
    done = 0
    while done < values.size:
        part = values[done : done + width - column]
        kept = maxima[block * width + column :]
        for i in range(part.size):
            value = sign * part[i]
            kept[i] = value if value > kept[i] else kept[i]
        done += part.size
        column, row = 0, row + 1
        if row == v:
            block, row = block + 1, 0


@kernel
def _accumulate(
    values: Floats,
    sign: float,
    origin: float,
    means: Floats,
    peaks: Floats,
    position: int,
    length: int,
) -> None:
    """The sums keep their order, so that they come out the same wherever a chunk ends."""
    weight = 0.5 / length
    index, filled = divmod(position, length)
    done = 0
    while done < values.size:
        part = values[done : done + length - filled]
        mean, peak = means[index], peaks[index]
        for i in range(part.size):
            mean += weight * part[i] - weight * origin
            peak = max(peak, sign * part[i])
        means[index], peaks[index] = mean, peak
        done += part.size
        index, filled = index + 1, 0
