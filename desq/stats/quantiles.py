"""The sample quantile."""

import math

import numpy as np

from desq._support.arrays import Floats

# 0.07 * 100 is a hair above 7, and must still pick the seventh value.
ROUNDING = 1 - 4e-16


def sample_quantile(values: Floats, p: float) -> float:
    """The smallest value with at least a share ``p`` of the values at or below it.

    >>> sample_quantile(np.arange(1.0, 101.0), 0.07)
    7.0
    """
    index = max(math.ceil(len(values) * p * ROUNDING), 1) - 1
    return float(np.partition(values, index)[index])
