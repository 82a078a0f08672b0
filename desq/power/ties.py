"""Values that differ only by rounding.

Rounding to so many digits would part the ties that straddle a digit, and join the values of a
statistic with a large offset. A tie shows instead as a tight cluster with a wide gap around it.
"""

import math
from typing import NamedTuple

import numpy as np

from desq.power.cells import Cells

_ISOLATION = 1e4  # the gap around a cluster is at least this many times its width
_WIDEST = 1e-5  # of the statistic's scale; wide enough for single precision
_LAST_DIGITS = 1e-14


class Tie(NamedTuple):
    top: float  # the largest value in the cluster
    limit: float  # whatever lies above this is no part of it
    size: int


def tie_at(cells: Cells, value: float, relative: bool = False) -> Tie:
    """The cluster around ``value``. With ``relative``, as for p-values, only ratios matter.

    >>> tie_at(Cells().including(np.array([0.2, 0.3, 0.1 + 0.2, 0.4])), 0.3).size
    2
    """
    if math.isinf(value):
        return Tie(value, value, int(cells.counts[cells.lows == value].sum()))
    reach = _WIDEST * abs(value) if relative else _reach(cells, value)
    search = reach if relative else max(reach, _LAST_DIGITS)  # what is left of a zero
    start = np.searchsorted(cells.highs, value - search, side="left")
    stop = np.searchsorted(cells.lows, value + search, side="right")
    near = slice(max(start - 1, 0), stop + 1)
    values = np.concatenate([cells.lows[near], cells.highs[near], [value]])
    distances = np.unique(np.abs(values - value))
    widths, gaps = distances, np.append(distances[1:], np.inf)
    small = widths <= np.where(np.isinf(gaps), reach, search)
    cluster = np.flatnonzero(small & (gaps / _ISOLATION >= widths))[-1]
    tolerance = max(2 * widths[cluster], min(reach, gaps[cluster] / _ISOLATION))
    top = values[np.abs(values - value) <= widths[cluster]].max()
    limit = float(value + tolerance)
    size = cells.count_above(math.nextafter(value - tolerance, -math.inf))
    return Tie(float(top), limit, size - cells.count_above(limit))


def _reach(cells: Cells, value: float) -> float:
    lower, median, upper = (cells.quantile(p) for p in (0.25, 0.5, 0.75))
    spans = (upper - lower, min(abs(value), abs(value - median)))
    scale = max((span for span in spans if math.isfinite(span)), default=0.0)
    return _WIDEST * scale + _LAST_DIGITS * abs(value)
