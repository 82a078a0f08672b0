"""Quantiles from about a hundred tracked points each."""

from collections.abc import Iterable

from desq.iid._estimator import Estimator, probabilities
from desq.iid._ranks import Answer
from desq.iid._tracker import Tracker
from desq.util.arrays import Floats
from desq.util.checks import count
from desq.util.errors import InputError

_FEWEST_POINTS = 20
_MOST_POINTS = 100_000  # keeping a value takes time in proportion to the points


class SinglePass(Estimator):
    r"""One quantile or several, nearly as accurate as the sample quantile, in fixed memory.

    This is the method of Liechty, Lin and McDermott (2003).

    Parameters
    ----------
    p : float or list of float
        The quantiles to follow.
    points : int, default 100
        Values kept for each ``p``: from 20, up to 100,000 in all. Answers are among them, and are
        exact while the distinct values fit.

    Examples
    --------
    >>> import numpy as np
    >>> tails = SinglePass([0.5, 0.99])
    >>> tails.extend(np.random.default_rng(1).exponential(size=100_000))
    >>> print(*tails.quantiles(), sep="\n")  # exactly 0.693 and 4.605
    0.6914 [0.6843, 0.6987], 95%, ok
    4.561 [4.497, 4.613], 95%, ok
    """

    _method = "single_pass"

    def __init__(self, p: float | Iterable[float], *, points: int = 100) -> None:
        ps = probabilities(p)
        if not ps:
            raise InputError("There is no quantile to track: give one p or more.")
        self._points = count(points, "points", _FEWEST_POINTS) * len(set(ps))
        if self._points > _MOST_POINTS:
            raise InputError(f"{self._points:,} points are too many to track: use Order.")
        super().__init__(ps)

    def _clear(self) -> None:
        self._tracker = Tracker(self._ps, self._points)

    def _consume(self, values: Floats) -> None:
        self._tracker.extend(values)

    def _answer(self, p: float, confidence: float) -> Answer:
        return self._tracker.answer(p, confidence)

    def _state_bytes(self) -> int:
        return self._tracker.nbytes
