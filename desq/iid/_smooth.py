"""What the smooth estimators for small samples share."""

from abc import abstractmethod

import numpy as np

from desq._support.arrays import Floats
from desq.iid._order import Order
from desq.iid._ranks import Answer, interval_ranks


class Smooth(Order):
    """A smoothed value inside the sample quantile's exact interval."""

    def _answer(self, p: float, confidence: float) -> Answer:
        return super()._answer(p, confidence)._replace(value=self._value(p))

    @abstractmethod
    def _value(self, p: float) -> float: ...

    def _leashed(self, value: float, p: float, confidence: float) -> float:
        """``value``, held within the sample quantile's interval, so that outliers cannot drag it.

        Both ends rise with ``p``, so a monotone curve stays so. Within a run of ties they meet.
        """
        ordered = self._ordered()
        low, high = interval_ranks(len(ordered), p, confidence)
        return float(
            min(max(value, ordered[max(low, 1) - 1]), ordered[min(high, len(ordered)) - 1])
        )

    def _standardized(self) -> tuple[Floats, float, float]:
        """The sample within [-1, 1] around its median, and half that median and the unit.

        Weighted sums of it neither overflow nor lose digits to an offset.
        """
        halves = self._ordered() / 2
        centre = float(halves[len(halves) // 2])
        unit = float(np.abs(halves[[0, -1]] - centre).max()) or 1.0
        return (halves - centre) / unit, centre, unit
