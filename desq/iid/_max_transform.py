"""Stochastic approximation on section maxima."""

from desq.iid._transform import Transformed


class MaxTransform(Transformed):
    """The ``p``-quantile from the largest of each ``v`` values (the smallest, below the median).

    ``gain="kernel"`` is Robinson's (1975) method. ``"fixed"`` is the Robbins–Monro form of
    Goodman, Lewis and Robbins (1971), and ``"jackknife"`` adds their half-sample jackknife.
    ``groups`` deals the sections to that many estimators and averages them: their sectioning.

    >>> import numpy as np
    >>> tail = MaxTransform(0.99)
    >>> tail.extend(np.random.default_rng(1).exponential(size=100_000))
    >>> print(tail.quantile())  # exactly 4.605
    4.560 [4.490, 4.625], 95%, ok
    """

    _method = "max_transform"
    _depth = 1
