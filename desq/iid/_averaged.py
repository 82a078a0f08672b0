"""The mean of the sample quantiles of sections."""

from array import array

import numpy as np

from desq.iid._estimator import Estimator
from desq.iid._ranks import Answer, chance_below, quantile_rank, sample_answer
from desq.iid._tracker import Tracker
from desq.util.arrays import Floats
from desq.util.checks import count, probability

_IN_THE_TAIL = 50
_FEWEST_SECTIONS = 12  # before which the first section gives the interval
_POINTS = 32


class AveragedOrder(Estimator):
    """The mean of the sample quantiles of sections of ``section`` values.

    Its bias does not shrink as sections are added, so Student's interval would miss in the end.
    The interval comes from the ranks of the sections' quantiles, stretched to hold the mean.

    Parameters
    ----------
    p : float
        The quantile to follow, such as 0.99.
    section : int, optional
        Values in a section, at least 1 / min(p, 1 - p). Longer ones have less bias. By default 50
        times that, and at least 1,000.

    Examples
    --------
    >>> import numpy as np
    >>> tail = AveragedOrder(0.99)
    >>> tail.extend(np.random.default_rng(1).exponential(size=100_000))
    >>> print(tail.quantile())  # exactly 4.605
    4.53 [4.45, 4.66], 95%, ok
    """

    _method = "order"

    def __init__(self, p: float, *, section: int | None = None) -> None:
        p = probability(p)
        tail = max(min(p, 1 - p), 1e-15)
        if section is None:
            section = max(round(_IN_THE_TAIL / tail), 1000)
        self._size = count(section, "section", round(1 / tail))
        inner = quantile_rank(self._size, 1 - tail)  # a lower tail mirrors the upper one
        self._rank = inner if p >= 0.5 else self._size + 1 - inner
        self._level = chance_below(self._rank, self._size, p)
        super().__init__((p,))

    def _clear(self) -> None:
        self._open, self._first = array("d"), np.empty(0)
        self._picks, self._mean = Tracker([self._level], _POINTS), 0.0

    def _consume(self, values: Floats) -> None:
        self._open.frombytes(values.data.cast("B"))
        closed = len(self._open) - len(self._open) % self._size
        if not closed:
            return
        sections = np.array(self._open[:closed]).reshape(-1, self._size)
        del self._open[:closed]
        if len(self._picks) == 0:
            self._first = sections[0].copy()
        picks = np.partition(sections, self._rank - 1)[:, self._rank - 1].copy()
        for number, pick in enumerate(picks.tolist(), len(self._picks) + 1):
            self._mean += pick / number - self._mean / number
        self._picks.extend(picks)
        if len(self._picks) >= _FEWEST_SECTIONS:
            self._first = np.empty(0)

    def _answer(self, p: float, confidence: float) -> Answer:
        if len(self._picks) == 0:
            return sample_answer(np.array(self._open), p, confidence)
        ranked = self._picks.answer(self._level, confidence, interpolate=True)
        value = ranked.value if self._picks.is_discrete_at(ranked.value) else self._mean
        bounds = sample_answer(self._first, p, confidence) if len(self._first) else ranked
        return Answer(value, bounds.low, bounds.high, len(self._picks) * self._size)

    def _state_bytes(self) -> int:
        return 8 * len(self._open) + self._first.nbytes + self._picks.nbytes
