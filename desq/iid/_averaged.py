"""The mean of the sample quantiles of sections."""

import math
from array import array

import numpy as np
from scipy.special import stdtrit

from desq._support.arrays import Floats
from desq._support.checks import count, probability
from desq.iid._estimator import Estimator
from desq.iid._ranks import Answer, quantile_rank, sample_answer

# The mean of an order statistic lies within about a rank of its quantile, even in a Cauchy tail.
_BIAS_RANKS = 2
_IN_THE_TAIL = 50
_FEWEST_SECTIONS = 8  # before which the first section answers alone


class AveragedOrder(Estimator):
    """The mean of the sample quantiles of sections of ``section`` values.

    Its bias does not shrink as sections are added, so neither does its interval, past a point:
    the bounds come from the means two ranks below and two ranks above.

    >>> import numpy as np
    >>> tail = AveragedOrder(0.99)
    >>> tail.extend(np.random.default_rng(1).exponential(size=100_000))
    >>> print(tail.quantile())  # exactly 4.605
    4.53 [4.44, 4.65], 95%, ok
    """

    _method = "order"

    def __init__(self, p: float, *, section: int | None = None) -> None:
        p = probability(p)
        tail = min(p, 1 - p)
        if section is None:
            section = max(round(_IN_THE_TAIL / tail), 1000)
        self._size = count(section, "section", math.ceil((2 * _BIAS_RANKS + 1) / tail - 1e-6))
        rank = quantile_rank(self._size, p)
        self._places = [rank - 1 - _BIAS_RANKS, rank - 1, rank - 1 + _BIAS_RANKS]
        super().__init__((p,))

    def _clear(self) -> None:
        self._open = array("d")
        self._first = np.empty(0)
        self._sections = 0
        self._means = [0.0] * 3
        self._spreads = [0.0] * 3  # roots of sums of squares, which cannot overflow
        self._range, self._tied = (math.inf, -math.inf), False

    def _consume(self, values: Floats) -> None:
        self._open.frombytes(values.data.cast("B"))
        closed = len(self._open) - len(self._open) % self._size
        if not closed:
            return
        sections = np.sort(np.array(self._open[:closed]).reshape(-1, self._size))
        del self._open[:closed]
        if self._sections == 0:
            self._first = sections[0].copy()
        for picks in sections[:, self._places].tolist():
            self._add(picks)
        if self._sections >= _FEWEST_SECTIONS:
            self._first = np.empty(0)

    def _add(self, picks: list[float]) -> None:
        self._sections += 1
        for i, pick in enumerate(picks):
            change = pick - self._means[i]
            self._means[i] += change / self._sections
            self._spreads[i] = math.hypot(
                self._spreads[i], change * math.sqrt(1 - 1 / self._sections)
            )
        self._range = min(self._range[0], picks[1]), max(self._range[1], picks[1])
        self._tied |= len(set(picks)) < len(picks)

    def _answer(self, p: float, confidence: float) -> Answer:
        sections = self._sections
        if sections < _FEWEST_SECTIONS:
            return sample_answer(self._first if sections else np.array(self._open), p, confidence)
        reach = float(stdtrit(sections - 1, (1 + confidence) / 2))
        reach /= math.sqrt(sections * (sections - 1))
        low = self._means[0] - reach * self._spreads[0]
        high = self._means[2] + reach * self._spreads[2]
        if self._tied:  # a mean of tied values stays off the quantile however many there are
            low, high = min(low, self._range[0]), max(high, self._range[1])
        return Answer(self._means[1], low, high, sections * self._size)

    def _state_bytes(self) -> int:
        return 8 * (len(self._open) + len(self._first) + 8)
