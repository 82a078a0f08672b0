"""Stochastic approximation on section maxima."""

from desq.iid._transform import Transformed


class MaxTransform(Transformed):
    """The ``p``-quantile from the largest of each ``v`` values (the smallest, below the median).

    Parameters
    ----------
    p : float
        The quantile to follow, such as 0.99.
    v : int, optional
        Values in a section. By default the fewest that bring the level to 0.57 or less.
    gain : {'kernel', 'fixed', 'jackknife'}
        ``'kernel'`` adapts the steps to a running density (Robinson 1975). ``'fixed'`` sets them
        once, and ``'jackknife'`` also corrects that for bias (Goodman, Lewis and Robbins 1971).
        These two are erratic, and are there for comparison.
    groups : int, default 1
        Deal the sections in turn to this many estimators, and average them. The interval is
        stretched to hold Student's interval on them.

    Examples
    --------
    >>> import numpy as np
    >>> tail = MaxTransform(0.99)
    >>> tail.extend(np.random.default_rng(1).exponential(size=100_000))
    >>> print(tail.quantile())  # exactly 4.605
    4.560 [4.490, 4.625], 95%, ok
    """

    _method = "max_transform"
    _depth = 1
