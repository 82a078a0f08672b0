"""What the smooth estimators for small samples share."""

import math
from abc import abstractmethod

import numpy as np

from desq.iid._order import Order
from desq.iid._ranks import Answer
from desq.util.arrays import Floats


class Smooth(Order):
    """A smoothed value inside the sample quantile's exact interval."""

    def _answer(self, p: float, confidence: float) -> Answer:
        return super()._answer(p, confidence)._replace(value=self._value(p))

    @abstractmethod
    def _value(self, p: float) -> float: ...

    def _leashed(self, value: float, p: float, errors: float) -> float:
        """``value``, held within so many standard errors of rank, so that outliers cannot drag it.

        Both limits rise smoothly with ``p``, so a monotone curve stays so. Among ties they meet.
        """
        n = self._count
        reach = errors * (math.sqrt(n * p * (1 - p)) + 0.5)
        low, high = (self._between(n * p - 0.5 + side * reach) for side in (-1, 1))
        return min(max(value, low), high)

    def _between(self, place: float) -> float:
        """The order statistics joined by straight lines."""
        ordered = self._ordered()
        index, part = divmod(min(max(place, 0), len(ordered) - 1), 1)
        before, after = ordered[[int(index), int(index) + (part > 0)]].tolist()
        rise = part * (after / 2 - before / 2)
        return min(before + rise + rise, after)

    def _standardized(self) -> tuple[Floats, float, float]:
        """The sample within [-1, 1] around its median, and half that median and the unit.

        Weighted sums of it neither overflow nor lose digits to an offset.
        """
        halves = self._ordered() / 2
        centre = float(halves[len(halves) // 2])
        unit = float(np.abs(halves[[0, -1]] - centre).max()) or 1.0
        return (halves - centre) / unit, centre, unit
