"""Quantiles from the column maxima of a two-way layout (Heidelberger and Lewis 1981).

The maximum of r independent values lies below their p quantile with probability p^r. Each column
has its own r, so a layout that is only partly filled still gives an unbiased answer.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr

from desq.stats.spectrum import Periodogram
from desq.stats.student import t_value
from desq.util.arrays import Floats, Ints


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


# With fewer maxima than this under the kernel, its density is too noisy to divide by.
_FEWEST_UNDER_KERNEL = 20


@dataclass(frozen=True)
class Columns:
    maxima: Floats
    rows: Ints  # how many values went into each
    log_p: float

    def __len__(self) -> int:
        return len(self.maxima)

    @cached_property
    def level(self) -> float:
        """The share of the maxima expected at or below the quantile: the paper's q."""
        return self._level_at(self.log_p)

    @cached_property
    def value(self) -> float:
        index = self._index(self.level)
        return float(np.partition(self.maxima, index)[index])

    @property
    def is_smallest(self) -> bool:
        return self._index(self.level) == 0

    @property
    def is_largest(self) -> bool:
        return self._index(self.level) == len(self) - 1

    @cached_property
    def is_tied(self) -> bool:
        """Whether the value is an atom: one that several columns share."""
        return bool(np.count_nonzero(self.maxima == self.value) > 1)

    @cached_property
    def periodogram(self) -> Periodogram:
        """Of the series that says which maxima lie below the value.

        An atom has two edges. The one that splits the columns more evenly says more.
        """
        below = self.maxima <= self.value
        if self.is_tied:
            below = min(below, self.maxima < self.value, key=lambda side: abs(side.mean() - 0.5))
        return Periodogram.of(self._centred(below))

    @cached_property
    def reach(self) -> float:
        """Over about how many columns the maxima depend on each other."""
        return self.periodogram.reach()

    @cached_property
    def density(self) -> float | None:
        """The bandwidth times the density at the value. None among atoms or sparse maxima."""
        bandwidth = self._bandwidth
        first = np.searchsorted(self._ordered, self.value - bandwidth)
        last = np.searchsorted(self._ordered, self.value + bandwidth, side="right")
        near = self._ordered[first:last]
        distinct = 1 + np.count_nonzero(near[1:] != near[:-1])
        if distinct < max(_FEWEST_UNDER_KERNEL, 0.9 * len(near)):  # rounding alone ties a few
            return None
        return float(np.sum(1 - np.abs(near - self.value) / bandwidth)) / len(self)

    def spectral(self, confidence: float, degree: int) -> Bounds:
        """The paper's section 3.1. Where there is no density, the bounds are order statistics."""
        independent = self.level * (1 - self.level)
        if not self.periodogram.variance:
            return self._between_ranks(independent, len(self), confidence)
        fit = self.periodogram.fit(degree)
        if self.density is None:
            inflation = max(fit.at_zero / self.periodogram.variance, 1.0)
            return self._between_ranks(inflation * independent, fit.freedom, confidence)
        margin = self._margin(fit.at_zero, fit.freedom, confidence)
        half_width = margin / self.density * self._bandwidth
        return Bounds(self.value, self.value - half_width, self.value + half_width, confidence)

    def split(self, groups: int) -> list["Columns"]:
        """Consecutive groups with equal numbers of values, as near as whole columns allow."""
        through = np.cumsum(self.rows)
        ends = np.searchsorted(through, through[-1] * np.arange(groups + 1) // groups, "right")
        return [
            Columns(self.maxima[start:stop], self.rows[start:stop], self.log_p)
            for start, stop in pairwise(ends)
            if start < stop
        ]

    @cached_property
    def _ordered(self) -> Floats:
        return np.sort(self.maxima)

    @cached_property
    def _depths(self) -> tuple[Ints, Floats]:
        """The few numbers of rows that occur, and the share of the columns with each."""
        edges = np.flatnonzero(np.concatenate(([True], self.rows[1:] != self.rows[:-1], [True])))
        return self.rows[edges[:-1]], (edges[1:] - edges[:-1]) / len(self)

    @cached_property
    def _bandwidth(self) -> float:
        lower, upper = (float(self._ordered[self._index(share)]) for share in (0.25, 0.75))
        return (upper / 2 - lower / 2) * (2 * len(self) ** (-1 / 3))

    def _level_at(self, log_p: float) -> float:
        depths, shares = self._depths
        return float(shares @ np.exp(depths * log_p))

    def _index(self, share: float) -> int:
        """Order statistic ⌊mq + 1⌋, from 0. A product that is whole but for rounding stays so."""
        return min(math.floor(len(self) * share * (1 + 1e-14)), len(self) - 1)

    def _centred(self, below: NDArray[np.bool_]) -> Floats:
        """Take out the steps that columns of unequal depth would put into the series."""
        depths, shares = self._depths
        share = float(below.mean())
        if len(depths) == 1 or share in (0, 1):
            return below.astype(float)
        log_p = 0.0
        for _ in range(30):  # Newton's method, on a convex function from above
            level = self._level_at(log_p)
            log_p -= math.log(level / share) * level / (shares @ (depths * np.exp(depths * log_p)))
        return below - np.exp(self.rows * log_p)

    def _margin(self, spectrum: float, freedom: int, confidence: float) -> float:
        """The half-width of the interval for the share of the maxima below the quantile."""
        return t_value(freedom, confidence) * math.sqrt(spectrum / len(self))

    def _between_ranks(self, spectrum: float, freedom: int, confidence: float) -> Bounds:
        margin = self._margin(spectrum, freedom, confidence)
        first = math.floor(len(self) * (self.level - margin)) - 1
        last = math.ceil(len(self) * (self.level + margin))
        low = float(self._ordered[first]) if first >= 0 else -math.inf
        high = float(self._ordered[last]) if last < len(self) else math.inf
        return Bounds(self.value, low, high, confidence)


def grouped(groups: list[Columns], method: str, confidence: float) -> Bounds:
    """The paper's section 3.2: ``"agq"`` or ``"ngq"``."""
    quantiles = np.array([group.value for group in groups])
    interval = nested(quantiles, confidence)
    if method == "agq":
        mean = averaged(quantiles, confidence)
        if any(group.is_tied for group in groups):
            # Atoms are far from normal, and their mean is a value that cannot occur.
            nearest = float(quantiles[np.argmin(np.abs(quantiles / 2 - mean.value / 2))])
            low, high = min(mean.low, interval.low), max(mean.high, interval.high)
            mean = Bounds(nearest, low, high, confidence)
        interval = mean
    # A group's extreme says nothing of how far beyond it the quantile lies.
    if any(group.is_smallest for group in groups):
        interval = interval._replace(low=-math.inf)
    if any(group.is_largest for group in groups):
        interval = interval._replace(high=math.inf)
    return interval
