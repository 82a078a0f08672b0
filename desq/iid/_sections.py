"""The maximum and next-to-maximum transforms, which carry a tail quantile to the middle."""

import math
from bisect import bisect_left

import numpy as np

from desq.iid._ranks import chance_below
from desq.util.arrays import Floats
from desq.util.jit import kernel

# Robinson's level for p = 0.99. Lower levels inflate the variance more; higher ones skew the steps.
_AIM = 0.57


def transformed_level(p: float, size: int, depth: int) -> float:
    """The chance that the ``depth``-th largest of ``size`` values is at most the ``p``-quantile.

    >>> round(transformed_level(0.99, 56, 1), 4), round(transformed_level(0.99, 192, 2), 4)
    (0.5696, 0.4268)
    """
    return chance_below(size - depth + 1, size, p)


def default_size(p: float, depth: int) -> int:
    """The shortest section that brings an upper quantile's level down to the middle.

    >>> default_size(0.99, 1), default_size(0.5, 1), default_size(0.5, 2)
    (56, 1, 3)
    """
    sizes = range(depth, math.ceil(4 / (1 - p)))
    return sizes[bisect_left(sizes, True, key=lambda v: transformed_level(p, v, depth) <= _AIM)]


class Sections:
    """Turns a stream into the largest one or two of each ``size`` items.

    An item is a row: one value, or the two largest of a shorter section.
    """

    def __init__(self, size: int, depth: int) -> None:
        self._size, self._depth, self._filled = size, depth, 0
        self._open = np.full(2, -math.inf)

    @property
    def nbytes(self) -> int:
        return self._open.nbytes

    @property
    def filled(self) -> int:
        return self._filled

    @property
    def largest(self) -> float:
        """Of the unfinished section."""
        return float(self._open[0])

    def reduce(self, items: Floats, sign: float = 1.0) -> Floats:
        """A row for each section that the items finish, largest first, after taking ``sign``."""
        if self._size == 1:
            return items if sign > 0 else -items
        width = items.shape[1]
        finished, filled = divmod(self._filled + len(items), self._size)
        rows = np.empty((finished, self._depth))
        _reduce(items.ravel(), sign, self._size * width, self._filled * width, self._open, rows)
        self._filled = filled
        return rows


@kernel
def _reduce(values: Floats, sign: float, size: int, filled: int, top: Floats, rows: Floats) -> None:
    first, second, start = top[0], top[1], 0
    for row in range(len(rows) + 1):
        stop = min(start + size - filled, len(values))
        for i in range(np.uint64(start), np.uint64(stop)):
            x = sign * values[i]
            second = max(second, min(first, x))
            first = max(first, x)
        if row < len(rows):
            rows[row, -1] = second
            rows[row, 0] = first
            first, second, start, filled = -np.inf, -np.inf, stop, 0
    top[0], top[1] = first, second
