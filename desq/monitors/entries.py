"""Observations in the order in which they came."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from desq.util.arrays import Floats, Ints

BLOCK = 4096  # a grid counts only whole blocks, so its state never depends on the chunking


class Entries(NamedTuple):
    """Observations, each with the place where it starts: a count, or a time since the start."""

    values: Floats
    places: Floats
    weights: Floats

    @classmethod
    def numbered(cls, values: Floats, start: int = 0) -> Self:
        return cls(values, start + np.arange(len(values), dtype=float), np.ones(len(values)))

    def where(self, chosen: NDArray[np.bool_] | Ints) -> "Entries":
        return Entries(*(column[chosen] for column in self))

    def joined(self, other: "Entries") -> "Entries":
        return Entries(*map(np.concatenate, zip(self, other, strict=True)))

    @classmethod
    def of_steps(cls, times: Floats, levels: Floats, edges: Floats) -> "Entries":
        """A level that holds from each time to the next, cut at the ``edges`` of slices."""
        inner = edges[(times[0] < edges) & (edges < times[-1])]
        at = np.searchsorted(times, inner)
        times, levels = np.insert(times, at, inner), np.insert(levels, at, levels[at - 1])
        spans = np.diff(times)
        return cls(levels[:-1], times[:-1], spans).where(spans > 0)
