"""Which order statistics make a quantile and its distribution-free interval."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from desq.stats.distribution import ROUNDING
from desq.util.arrays import Floats


class Answer(NamedTuple):
    """A value, its bounds and the count behind them. ``doubt`` is why they may not hold."""

    value: float
    low: float
    high: float
    n: int
    doubt: str = ""

    def mirrored(self) -> "Answer":
        """The answer for the same data with its sign flipped."""
        return self._replace(value=-self.value, low=-self.high, high=-self.low)


NO_ANSWER = Answer(math.nan, -math.inf, math.inf, 0)


def quantile_rank(n: int, p: float) -> int:
    """The rank, from 1, of the sample quantile."""
    return max(math.ceil(n * p * ROUNDING), 1)


def chance_below(rank: int, n: int, p: float) -> float:
    """The chance that the value of this rank among ``n`` is at most the ``p``-quantile."""
    return float(betainc(rank, n - rank + 1, p))


@lru_cache(maxsize=256)
def interval_ranks(n: int, p: float, confidence: float) -> tuple[int, int]:
    """The closest ranks that each miss at most half of ``1 - confidence`` of the time.

    Rank 0 and rank ``n + 1`` stand for no bound.

    >>> interval_ranks(100, 0.5, 0.95), interval_ranks(100, 0.99, 0.95)
    ((40, 61), (97, 101))
    """
    risk, ranks = (1 - confidence) / 2, range(1, n + 1)
    low = bisect_left(ranks, True, key=lambda rank: chance_below(rank, n, p) < 1 - risk)
    high = bisect_left(ranks, True, key=lambda rank: chance_below(rank, n, p) <= risk)
    return low, high + 1


def ranked_answer(at_rank: Callable[[int], float], n: int, p: float, confidence: float) -> Answer:
    """The sample quantile and its interval, from a way to look up order statistics."""
    if n == 0:
        return NO_ANSWER
    low, high = interval_ranks(n, p, confidence)
    return Answer(
        at_rank(quantile_rank(n, p)),
        at_rank(low) if low > 0 else -math.inf,
        at_rank(high) if high <= n else math.inf,
        n,
    )


def sample_answer(values: Floats, p: float, confidence: float) -> Answer:
    """The same for a sample in any order."""
    ordered = np.sort(values)
    return ranked_answer(lambda rank: float(ordered[rank - 1]), len(ordered), p, confidence)


def fewest_values(p: float, confidence: float) -> int:
    """How many values it takes for both bounds to be finite.

    >>> fewest_values(0.99, 0.95)
    368
    """
    return math.ceil(min(math.log((1 - confidence) / 2) / math.log1p(-min(p, 1 - p)), 1e18))
