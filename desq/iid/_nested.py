"""Order statistics of order statistics."""

import numpy as np

from desq.iid._estimator import Estimator
from desq.iid._ranks import Answer, chance_below, quantile_rank, sample_answer
from desq.util.arrays import Floats
from desq.util.checks import count, probability

_TOP_SECTIONS = 16  # enough for a new top level to give an interval at once


class NestedOrder(Estimator):
    """A quantile of the quantiles of sections of ``section`` values, nested as deep as needed.

    Memory grows as the logarithm of the count, and each level multiplies the variance by about
    1.5 (Robinson 1975). The interval is exact.

    Parameters
    ----------
    p : float
        The quantile to follow, such as 0.99.
    section : int, default 100
        Values in a section at each level, at least 10.

    Examples
    --------
    >>> import numpy as np
    >>> tail = NestedOrder(0.99)
    >>> tail.extend(np.random.default_rng(1).exponential(size=100_000))
    >>> print(tail.quantile())  # exactly 4.605
    4.568 [4.485, 4.629], 95%, ok
    """

    _method = "order"

    def __init__(self, p: float, *, section: int | None = None) -> None:
        self._size = 100 if section is None else count(section, "section", 10)
        super().__init__((probability(p),))

    def _clear(self) -> None:
        self._held = [np.empty(0)]
        self._levels = [self._ps[0]]  # at which the quantile stands in each level's values

    def _consume(self, values: Floats) -> None:
        depth = 0
        while len(values):
            held, is_top = np.concatenate([self._held[depth], values]), depth == len(self._held) - 1
            if is_top and len(held) <= _TOP_SECTIONS * self._size:
                self._held[depth] = held
                return
            rank = quantile_rank(self._size, self._levels[depth])
            if is_top:
                self._held.append(np.empty(0))
                self._levels.append(chance_below(rank, self._size, self._levels[depth]))
            closed = len(held) - len(held) % self._size
            self._held[depth] = held[closed:].copy()
            values = np.partition(held[:closed].reshape(-1, self._size), rank - 1)[:, rank - 1]
            depth += 1

    def _answer(self, p: float, confidence: float) -> Answer:
        answer = sample_answer(self._held[-1], self._levels[-1], confidence)
        return answer._replace(n=answer.n * self._size ** (len(self._held) - 1))

    def _state_bytes(self) -> int:
        return sum(held.nbytes for held in self._held)
