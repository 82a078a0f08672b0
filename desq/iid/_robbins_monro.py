"""The Robbins–Monro estimator of Goodman, Lewis and Robbins (1971), whose gain never changes."""

import math

import numpy as np

from desq._support.arrays import Floats
from desq._support.jit import kernel

# A chain is a row: its count, its estimate, its gain, and its first three values.
_COUNT, _ESTIMATE, _GAIN, _FIRST = range(4)


class RobbinsMonro:
    """One chain on all the values and, for the jackknife, one on each half, taken in turn."""

    def __init__(self, level: float, *, jackknife: bool) -> None:
        self._level = level
        self._chains = np.zeros((3 if jackknife else 1, _FIRST + 3))
        self._chains[:, _ESTIMATE] = math.nan

    @property
    def nbytes(self) -> int:
        return self._chains.nbytes

    @property
    def value(self) -> float:
        """NaN until every chain has its first three values."""
        whole, *halves = self._chains[:, _ESTIMATE].tolist()
        return whole + sum(whole - half for half in halves) / 2

    def extend(self, values: Floats) -> None:
        _deal(self._chains, self._level, values)


@kernel
def _deal(chains: Floats, level: float, values: Floats) -> None:
    for x in values:
        if len(chains) > 1:
            _step(chains, 1 + int(chains[0, _COUNT]) % 2, level, x)
        _step(chains, 0, level, x)


@kernel
def _step(chains: Floats, row: int, level: float, x: float) -> None:
    count = chains[row, _COUNT]
    chains[row, _COUNT] += 1
    if count >= 3:
        if chains[row, _GAIN] == 0:  # all values so far were the same
            chains[row, _GAIN] = 2 * abs(x - chains[row, _ESTIMATE])
        pull = level - (x <= chains[row, _ESTIMATE])
        chains[row, _ESTIMATE] += chains[row, _GAIN] * pull / (count - 2)
        return
    chains[row, _FIRST + int(count)] = x
    if count == 2:
        a, b, c = chains[row, _FIRST], chains[row, _FIRST + 1], x
        low, middle, high = min(a, b, c), max(min(a, b), min(max(a, b), c)), max(a, b, c)
        # The three stand for the quartiles. A tie among them would give a gain of zero.
        gain = 8 * (middle - low) * ((high - middle) / (high - low))
        chains[row, _ESTIMATE] = middle
        chains[row, _GAIN] = gain if gain > 0 else 2 * (high - low)
