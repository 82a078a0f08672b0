"""The sample quantile, from the tail alone."""

import math

import numpy as np

from desq.iid._estimator import Estimator
from desq.iid._ranks import Answer, interval_ranks, quantile_rank, ranked_answer
from desq.util.arrays import Floats
from desq.util.checks import count, probability
from desq.util.errors import InputError
from desq.util.jit import kernel

_HIGHEST_CONFIDENCE = 0.9999
_MOST_KEPT = 2**30


class CensoredOrder(Estimator):
    """The same answer as `Order` for up to ``n`` values, keeping only the tail beyond ``p``.

    Parameters
    ----------
    p : float
        The quantile to follow, such as 0.99.
    n : int
        The most values that will come. The tail kept serves a confidence of up to 99.99%. Past
        ``n``, first a bound is lost (``too_short``) and then the quantile (``ValueError``).

    Examples
    --------
    >>> import numpy as np
    >>> tail = CensoredOrder(0.999, n=1_000_000)
    >>> tail.extend(np.random.default_rng(1).exponential(size=1_000_000))
    >>> print(tail.quantile())  # exactly 6.908
    6.868 [6.813, 6.923], 95%, ok
    >>> tail.nbytes < 10_000
    True
    """

    _method = "order"

    def __init__(self, p: float, *, n: int) -> None:
        p, self._planned = probability(p), count(n, "n")
        self._sign = 1.0 if p >= 0.5 else -1.0
        low, high = interval_ranks(self._planned, p, _HIGHEST_CONFIDENCE)
        self._capacity = self._planned - low + 1 if p >= 0.5 else high
        if self._capacity > _MOST_KEPT:
            raise InputError(
                f"The tail of {self._planned:,} values is too large to keep: use SinglePass."
            )
        super().__init__((p,))

    def _clear(self) -> None:
        self._heap = np.full(self._capacity, -math.inf)

    def _consume(self, values: Floats) -> None:
        _keep_largest(self._heap, values, self._sign)

    def _answer(self, p: float, confidence: float) -> Answer:
        n, kept = self._count, np.sort(self._heap)[::-1]

        def depth(rank: int) -> int:
            return n - rank if self._sign > 0 else rank - 1

        def at_rank(rank: int) -> float:
            return self._sign * (float(kept[depth(rank)]) if depth(rank) < len(kept) else -math.inf)

        if depth(quantile_rank(n, p)) >= len(kept):
            raise InputError(
                f"The quantile is lost, as {n:,} values came and the tail was sized for "
                f"n = {self._planned:,}: give a larger n, or use SinglePass, which needs none."
            )
        answer = ranked_answer(at_rank, n, p, confidence)
        ranks = [rank for rank in interval_ranks(n, p, confidence) if 0 < rank <= n]
        if any(depth(rank) >= len(kept) for rank in ranks):
            lost = f"One bound lies outside the tail kept for n = {self._planned:,}: raise n."
            return answer._replace(doubt=lost)
        return answer

    def _state_bytes(self) -> int:
        return self._heap.nbytes


@kernel
def _keep_largest(heap: Floats, values: Floats, sign: float) -> None:
    """The smallest of those kept is at the root, so most values cost one comparison."""
    for i in range(len(values)):
        x = sign * values[i]
        if x <= heap[0]:
            continue
        hole, child = 0, 1
        while child < len(heap):
            if child + 1 < len(heap):
                child += heap[child + 1] < heap[child]
            if heap[child] >= x:
                break
            heap[hole] = heap[child]
            hole, child = child, 2 * child + 1
        heap[hole] = x
