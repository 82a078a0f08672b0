"""Stochastic approximation on the second largest of each section."""

from desq.iid._transform import Transformed


class NextToMax(Transformed):
    """`MaxTransform` on the second largest of each ``v`` values, which outliers sway less.

    Parameters
    ----------
    p : float
        The quantile to follow, such as 0.99.
    v, gain, groups
        As for `MaxTransform`.

    Examples
    --------
    >>> import numpy as np
    >>> tail = NextToMax(0.01)
    >>> tail.extend(np.random.default_rng(1).standard_cauchy(100_000))
    >>> print(tail.quantile())  # exactly -31.82
    -30.2 [-32.5, -28.3], 95%, ok
    """

    _method = "next_to_max"
    _depth = 2
