"""Noticing that values were sorted, or end in their own total, as they stream by."""

import math
from collections.abc import Sequence

import numpy as np

from desq.stats.tail import Jumps
from desq.util.arrays import Floats

_FEWEST_STEPS = 7  # one in 20,000 shuffles of eight values is sorted
_LONG = 100


class Direction:
    """The steps up and down in one run of values."""

    def __init__(self) -> None:
        self.count = self.rises = self.falls = 0
        self._first = self._last = self._sum = 0.0
        self.jumps = Jumps()

    def extend(self, values: Floats) -> None:
        if not len(values):
            return
        if not self.count:
            self._first = self._last = float(values[0])
        self.rises += int(values[0] > self._last) + int(np.count_nonzero(values[1:] > values[:-1]))
        self.falls += int(values[0] < self._last) + int(np.count_nonzero(values[1:] < values[:-1]))
        self.count += len(values)
        self.jumps.extend(values)
        with np.errstate(over="ignore", invalid="ignore"):
            self._last, self._sum = float(values[-1]), self._sum + float(values.sum())

    @property
    def ends_in_total(self) -> bool:
        """Whether the last value is the sum of all the others."""
        steps = self.rises + self.falls
        is_telling = self._last != 0 and steps > (4 if self._last.is_integer() else 2)
        return is_telling and math.isclose(self._sum, 2 * self._last, rel_tol=1e-6)

    @property
    def is_long_staircase(self) -> bool:
        """Whether a long run has few steps, all one way, and not just at one of its ends."""
        if self.count < _LONG or (self.rises > 0) == (self.falls > 0):
            return False
        return 0.05 < (self._sum / self.count - self._first) / (self._last - self._first) < 0.95


def is_sorted(runs: Sequence[Direction]) -> bool:
    """Whether the runs are sorted, wholly or in long stretches."""
    rises, falls = sum(run.rises for run in runs), sum(run.falls for run in runs)
    along, against = max(rises, falls), min(rises, falls)
    if against:
        return along >= _LONG * against
    return along >= _FEWEST_STEPS or all(run.is_long_staircase for run in runs)


def total_warning(runs: Sequence[Direction]) -> tuple[str, ...]:
    if len(runs) == 1 and runs[0].ends_in_total:
        return ("The last value is the sum of the others: delete it if it is a total.",)
    return ()
