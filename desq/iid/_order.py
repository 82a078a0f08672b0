"""The sample quantile, from all the values."""

from array import array

import numpy as np

from desq.iid._estimator import Estimator
from desq.iid._ranks import Answer, ranked_answer
from desq.util.arrays import Floats


class Order(Estimator):
    """Any sample quantile, with its exact distribution-free interval. It keeps every value.

    Examples
    --------
    >>> sample = Order()
    >>> sample.extend([3, 9, 4, 1, 5, 8, 2, 6, 5, 3, 5, 7])
    >>> print(sample.quantile(0.5))
    5 [3, 7], 95%, ok
    """

    _method = "order"

    def __init__(self) -> None:
        super().__init__()

    def _clear(self) -> None:
        self._sorted = np.empty(0)
        self._unsorted = array("d")

    def _consume(self, values: Floats) -> None:
        self._unsorted.frombytes(values.data.cast("B"))

    def _ordered(self) -> Floats:
        if self._unsorted:
            merged = np.concatenate([self._sorted, self._unsorted])
            merged.sort()
            self._sorted, self._unsorted = merged, array("d")
        return self._sorted

    def _answer(self, p: float, confidence: float) -> Answer:
        ordered = self._ordered()
        return ranked_answer(lambda rank: float(ordered[rank - 1]), len(ordered), p, confidence)

    def _state_bytes(self) -> int:
        return 8 * self._count
