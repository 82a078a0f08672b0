"""The monitor for a level that holds over time, such as a queue's length."""

import math
from array import array
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from desq.monitors.base import RunMonitor
from desq.monitors.entries import Entries
from desq.stats.sample import SLICES, Points, Sample
from desq.util import checks
from desq.util.archive import State
from desq.util.arrays import Floats, bad_value, finite_floats, is_finite_number
from desq.util.errors import InputError

if TYPE_CHECKING:
    from desq.monitors.grid import Grid

_BLOCK = 16_384  # records kept as they are before they go into the grid


class LevelMonitor(RunMonitor):
    """Records a level at each change, and weights each value by the time for which it held.

    The run ends at the last record, so record the level once more when the run stops.
    Times must never decrease. It answers the same questions as a `Monitor`.

    Parameters
    ----------
    name : str, optional
        Its name in a report or a plot.

    Examples
    --------
    >>> busy = LevelMonitor()
    >>> busy.extend([0, 3, 10], [0.5, 0.0, 0.0])
    >>> busy.mean().value
    0.15
    """

    _kind = "level"
    _is_level = True
    _latest: float  # the time of the last record
    _now: float  # the time up to which its level is known to hold

    def __init__(self, name: str = "") -> None:
        self._clear()
        super().__init__(name)

    def record(self, time: float, level: float) -> None:
        """The level is ``level`` from ``time`` on."""
        try:
            is_good = math.isfinite(time) and math.isfinite(level)
        except (TypeError, ValueError, OverflowError):
            is_good = False
        if not is_good:
            raise bad_value(level if is_finite_number(time) else time)
        if time < self._latest:
            raise _backwards(time, self._latest)
        if len(self._times) == _BLOCK:
            self._empty_block()
        self._times.append(time)
        self._levels.append(level)
        self._latest = time

    def extend(self, times: Iterable[float], levels: Iterable[float]) -> None:
        """Many records at once. If one is bad, none is added."""
        new_times, new_levels = finite_floats(times), finite_floats(levels)
        if len(new_times) != len(new_levels):
            raise InputError(
                f"Got {len(new_times)} times and {len(new_levels)} levels: give one level a time."
            )
        previous = np.append(self._latest, new_times)[:-1]
        if (early := new_times < previous).any():
            raise _backwards(new_times[early][0], previous[early][0])
        done = 0
        while done < len(new_times):
            if len(self._times) == _BLOCK:
                self._empty_block()
            stop = done + _BLOCK - len(self._times)
            self._times.frombytes(new_times[done:stop].tobytes())
            self._levels.frombytes(new_levels[done:stop].tobytes())
            self._latest, done = self._times[-1], stop

    def reset(self) -> None:
        """Forget the past, and go on from the latest time and level."""
        self._catch_up()
        now, last_level = max(self._now, self._latest), self._levels[-1:]
        self._clear()
        self._was_stopped = False
        if last_level:
            self.record(now, last_level[0])

    @property
    def nbytes(self) -> int:
        """The memory that the monitor's arrays take."""
        self._catch_up()
        return 16 * len(self._times) + (
            self._grid.nbytes + self._counts.nbytes if self._grid else 0
        )

    def __len__(self) -> int:
        self._catch_up()
        return int(self._counts.sum()) + len(self._times)

    def _clear(self) -> None:
        self._grid: Grid | None = None
        self._times, self._levels = array("d"), array("d")
        self._counts = np.zeros(1)  # records that have left the block, by slice
        self._start = 0.0  # the time of the first record, once there is a grid
        self._latest = self._now = -math.inf

    def _empty_block(self) -> None:
        """Move every record but the last, whose level still holds, into the grid."""
        if not self._grid:
            self._start = self._times[0]
        times, levels = np.array(self._times) - self._start, np.array(self._levels)
        if times[-1] == 0:
            self._counts[0] += len(times) - 1  # no time has passed, so these have no weight
        else:
            self._weigh(times, levels)
        del self._times[:-1], self._levels[:-1]

    def _weigh(self, times: Floats, levels: Floats) -> None:
        from desq.monitors.grid import Grid  # loads Numba

        if self._grid:
            before = self._grid.slice_length
            self._grid.reach(times[-1])
            length = self._grid.slice_length
            self._counts = _merged(self._counts, length / before)
        else:
            # A power of two, so that a time on an edge divides to exactly that edge's number.
            length = 2.0 ** math.ceil(math.log2(times[-1] / SLICES))
        edges = length * np.arange(SLICES + 1)
        entries = Entries.of_steps(times, levels, edges)
        if not self._grid:
            self._grid = Grid(entries, length, np.float64)
        elif len(entries.values):
            self._grid.weigh(entries)
        self._counts = _merged(self._counts, 1) + _counts(times[:-1], edges)

    def _checked_cut(self, warmup: object) -> float:
        if checks.number(warmup, "warmup") < 0:
            raise InputError(f"warmup must be a time of at least 0, not {warmup!r}.")
        return checks.number(warmup, "warmup")

    def _sample(self, cut: float = 0) -> Sample:
        self._catch_up()
        if not self._times:
            return _exact_sample(np.zeros(1), np.zeros(1), 0, 0)
        start = self._start if self._grid else self._times[0]
        times = np.append(self._times, max(self._now, self._latest)) - start
        levels = np.append(self._levels, self._levels[-1])
        if not self._grid or cut >= times[0]:
            earlier = self._counts.sum() if cut == 0 else 0
            return _exact_sample(times, levels, min(cut, times[-1]), earlier)
        grid = self._grid
        if times[-1] > grid.slice_length * SLICES:
            grid = grid.from_state(grid.state())
            grid.reach(times[-1])
        used = math.ceil(times[-1] / grid.slice_length)
        edges = np.append(grid.slice_length * np.arange(used), times[-1])
        counts = _merged(self._counts, grid.slice_length / self._grid.slice_length)
        counts = np.append(counts[: used - 1], counts[used - 1 :].sum())
        counts += _counts(times[:-1], edges)
        sample = grid.sample(edges, counts, Entries.of_steps(times, levels, edges))
        return sample.part(min(math.ceil(cut / grid.slice_length), used))

    def _state(self) -> State:
        return {
            "times": np.array(self._times),
            "levels": np.array(self._levels),
            "counts": self._counts,
            "clock": np.array([self._start, self._now]),
            **(self._grid.state() if self._grid else {}),
        }

    def _restore(self, state: State) -> None:
        self._clear()
        self.extend(state["times"], state["levels"])
        self._counts = np.array(state["counts"], dtype=float)
        self._start, self._now = state["clock"].tolist()
        if "cells" in state:
            from desq.monitors.grid import Grid

            self._grid = Grid.from_state(state)


def advance(monitor: LevelMonitor, time: float) -> None:
    """The last level still holds at ``time``. This records nothing."""
    monitor._now = max(monitor._now, float(time))


def first_time(monitor: LevelMonitor) -> float:
    """Of the first record, or infinity if there is none."""
    return monitor._start if monitor._grid else next(iter(monitor._times), math.inf)


def _backwards(time: float, latest: float) -> InputError:
    return InputError(f"Time {time:g} is before {latest:g}: record levels in order of time.")


def _merged(counts: Floats, factor: float) -> Floats:
    """The counts in slices that are ``factor`` times as long."""
    return np.bincount((np.arange(len(counts)) / factor).astype(int), counts, SLICES)


def _counts(times: Floats, edges: Floats) -> Floats:
    return np.diff(np.append(np.searchsorted(times, edges[:-1]), len(times))).astype(float)


def _exact_sample(times: Floats, levels: Floats, cut: float, earlier: float) -> Sample:
    """From ``cut`` on. The last time is the run's end; ``earlier`` records had no weight."""
    edges = np.unique(np.linspace(cut, times[-1], SLICES + 1))
    entries = Entries.of_steps(times, levels, edges)
    entries = entries.where(entries.places >= cut)
    counts = _counts(times[:-1], edges)
    counts[:1] += earlier
    slices = np.searchsorted(edges, entries.places, side="right") - 1
    return Sample.of_points(edges, counts, Points(entries.values, slices, entries.weights))
