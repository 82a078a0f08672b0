"""Rejection rates, and how their errors add up.

A rate's error has several terms: its own count, and the count that placed each critical value.
Each term moves the rate down or up by a known amount, and those amounts are combined through
their correlations, as in Zou and Donner's method of variance estimates recovery.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from desq._support.arrays import Floats


def binomial_bounds(hits: int, n: int, confidence: float) -> tuple[float, float]:
    """Clopper and Pearson's interval, which holds for any count, 0 and ``n`` included.

    >>> [round(bound, 4) for bound in binomial_bounds(0, 100, 0.95)]
    [0.0, 0.0362]
    """
    risk = (1 - confidence) / 2
    low = float(betaincinv(hits, n - hits + 1, risk)) if hits else 0.0
    high = float(betaincinv(hits + 1, n - hits, 1 - risk)) if hits < n else 1.0
    return low, high


class Term(NamedTuple):
    down: float
    up: float
    scores: Floats  # what each of the first replications added to this error, standardized


def scores(hit: NDArray[np.bool_], values: Floats) -> Floats:
    """``hit`` centred and scaled; a failed replication scores 0."""
    valid = ~np.isnan(values)
    n = int(np.count_nonzero(valid)) or 1
    share = np.count_nonzero(hit) / n
    # The half count keeps two columns that happen to agree everywhere from cancelling exactly.
    return (hit - share * valid) / math.sqrt(n * share * (1 - share) + 0.5)


@dataclass(frozen=True)
class Rate:
    """``doubt`` is how far down and up the value may lie for reasons that do not average out."""

    value: float
    n: int
    terms: Sequence[Term]
    doubt: tuple[float, float] = (0.0, 0.0)

    def minus(self, other: "Rate") -> "Rate":
        flipped = [Term(term.up, term.down, -term.scores) for term in other.terms]
        doubt = self.doubt[0] + other.doubt[1], self.doubt[1] + other.doubt[0]
        return Rate(self.value - other.value, min(self.n, other.n), [*self.terms, *flipped], doubt)

    def bounds(self, floor: float = 0.0) -> tuple[float, float]:
        # Not a matrix product, whose last digits would depend on the number of BLAS threads.
        columns = np.array([term.scores for term in self.terms])
        correlation = np.einsum("in,jn->ij", columns, columns)
        np.fill_diagonal(correlation, 1)
        moves = np.array([(term.down, term.up) for term in self.terms])
        reach = np.sqrt(np.maximum(np.einsum("ik,ij,jk->k", moves, correlation, moves), 0))
        down, up = reach + self.doubt
        return max(self.value - down, floor), min(self.value + up, 1.0)


def counted_rate(
    hits: int, n: int, own: Floats, confidence: float, between: tuple[int, int] | None = None
) -> Rate:
    """A share of replications. ``between`` bounds the count, if the region is not known exactly."""
    fewest, most = between or (hits, hits)
    down = fewest / n - binomial_bounds(fewest, n, confidence)[0]
    up = binomial_bounds(most, n, confidence)[1] - most / n
    return Rate(hits / n, n, [Term(down, up, own)], ((hits - fewest) / n, (most - hits) / n))
