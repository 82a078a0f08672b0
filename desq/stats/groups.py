"""Intervals from the quantiles of a few groups of a run (Heidelberger and Lewis 1981, 3.2)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from desq._support.arrays import Floats
from desq.stats.student import t_value


class Bounds(NamedTuple):
    value: float
    low: float
    high: float
    confidence: float


def averaged(quantiles: Floats, confidence: float) -> Bounds:
    """Their mean, with Student's interval."""
    groups, origin = len(quantiles), float(quantiles[0])
    # Neither an offset nor an extreme scale may cost digits, and equal values must stay exact.
    halves = quantiles / 2 - origin / 2
    scale = float(np.abs(halves).max()) or 1.0
    shift = scale * float(np.mean(halves / scale))
    error = 2 * float(np.std(halves / scale, ddof=1)) / math.sqrt(groups)
    value = origin + shift + shift
    half_width = t_value(groups - 1, confidence) * error * scale
    return Bounds(value, value - half_width, value + half_width, confidence)


def nested(quantiles: Floats, confidence: float) -> Bounds:
    """Their median, between the closest two that give ``confidence``, or else the outermost.

    >>> nested(np.array([4.0, 2.0, 5.0, 1.0, 3.0]), 0.95)
    Bounds(value=3.0, low=1.0, high=5.0, confidence=0.9375)
    """
    ordered, groups = np.sort(quantiles).tolist(), len(quantiles)
    levels = np.round(1 - 2 * bdtr(np.arange(groups // 2), groups, 0.5), 14)
    dropped = max(int(np.sum(levels >= confidence)) - 1, 0)
    return Bounds(
        ordered[groups // 2], ordered[dropped], ordered[-1 - dropped], float(levels[dropped])
    )


def groups_to_nest(confidence: float) -> int:
    """The fewest groups whose outermost two give ``confidence``.

    >>> groups_to_nest(0.9375), groups_to_nest(0.95)
    (5, 6)
    """
    return math.ceil(1 - math.log2(1 - confidence))
