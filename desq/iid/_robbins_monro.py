"""The Robbins–Monro estimator of Goodman, Lewis and Robbins (1971), whose gain never changes."""

import math

import numpy as np

from desq.util.arrays import Floats
from desq.util.jit import kernel

# The state: one chain on all the values, and one on each half, taken in turn. All three have the
# same start and gain, from the first three values, which wait in their places.
_WHOLE, _EVEN, _ODD, _GAIN, _COUNT = range(5)


class RobbinsMonro:
    """The ``level``-quantile of a stream, with or without the half-sample jackknife."""

    def __init__(self, level: float, *, jackknife: bool) -> None:
        self._level, self._jackknife = level, jackknife
        self._state = np.zeros(_COUNT + 1)

    @property
    def nbytes(self) -> int:
        return self._state.nbytes

    @property
    def value(self) -> float:
        """NaN until there are three values."""
        whole, even, odd, _, count = self._state.tolist()
        if count < 3:
            return math.nan
        return whole + ((whole - even) + (whole - odd)) / 2 if self._jackknife else whole

    def extend(self, values: Floats) -> None:
        _advance(self._state, self._level, values)


@kernel
def _advance(state: Floats, level: float, values: Floats) -> None:
    for x in values:
        steps = int(state[_COUNT]) - 3
        state[_COUNT] += 1
        if steps < 0:
            state[steps + 3] = x
            if steps == -1:
                _start(state)
            continue
        if state[_GAIN] == 0:  # all values so far were the same
            state[_GAIN] = 2 * abs(x - state[_WHOLE])
        for chain, taken in ((_WHOLE, steps), (_EVEN + steps % 2, steps // 2)):
            state[chain] += state[_GAIN] * (level - (x <= state[chain])) / (taken + 1)


@kernel
def _start(state: Floats) -> None:
    """The first three values stand for the quartiles, and give the density between them."""
    a, b, c = state[_WHOLE], state[_EVEN], state[_ODD]
    low, middle, high = min(a, b, c), max(min(a, b), min(max(a, b), c)), max(a, b, c)
    gain = 8 * (middle - low) * ((high - middle) / (high - low))
    state[_GAIN] = gain if gain > 0 else 2 * (high - low)  # a tie would give no gain at all
    state[_WHOLE] = state[_EVEN] = state[_ODD] = middle
