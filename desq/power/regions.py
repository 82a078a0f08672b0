"""One test at one level: its critical values, and how often it rejects under each hypothesis.

A rate's error has several terms: its own count, and the count that placed each critical value.
Each term moves the rate down or up by a known amount, and those amounts are combined through
their correlations, as in Zou and Donner's method of variance estimates recovery.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrik, betaincinv

from desq.estimate import Advice, Clause, Estimate, Verdict
from desq.power.cells import Cells, tie_at
from desq.power.record import Record
from desq.power.statistic import SIGNS
from desq.util.arrays import Floats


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


_FEWEST_TIED = 3
_COARSE = 0.25  # a value that holds this many standard errors of the tail count is a real step


@dataclass(frozen=True)
class Edge:
    """The edge of a rejection region, with its interval, in units where the tail is the upper one.

    A replication is rejected above ``limit``, which clears the values tied with ``value``;
    ``low_limit`` and ``high_limit`` do the same for the bounds.
    """

    sign: int
    value: float
    low: float
    high: float
    limit: float
    low_limit: float
    high_limit: float
    is_discrete: bool = False

    def natural(self) -> tuple[float, float, float]:
        """The value and its bounds in the statistic's own units."""
        low, high = sorted((self.sign * self.low, self.sign * self.high))
        return self.sign * self.value, low, high


def quantile_edge(null: Cells, sign: int, share: float, confidence: float, relative: bool) -> Edge:
    """The sample quantile that leaves at most ``share`` of the values beyond it."""
    cells = null.facing(sign)
    tie = tie_at(cells, cells.quantile(1 - share), relative)
    low_depth, high_depth = _depths(cells.n, share, confidence)
    step = _COARSE * math.sqrt(cells.n * share * (1 - share))
    if tie.size < max(_FEWEST_TIED, step):
        low, high = _at_depth(cells, low_depth), _at_depth(cells, high_depth)
        low, high = min(low, tie.top), max(high, tie.top)
        return Edge(sign, tie.top, low, high, tie.limit, low, max(high, tie.limit))
    depths = math.ceil(low_depth), math.floor(high_depth)
    under, over = (tie_at(cells, _at_depth(cells, depth), relative) for depth in depths)
    if over.top < tie.top:
        over = tie
    return Edge(sign, tie.top, under.top, over.top, tie.limit, under.limit, over.limit, True)


def critical_edge(null: Cells, sign: int, share: float, confidence: float, relative: bool) -> Edge:
    """As ``quantile_edge``; but one step too far in would cost a discrete test its level for good.

    So where the replications cannot tell two steps apart, it takes the outer one.
    """
    edge = quantile_edge(null, sign, share, confidence, relative)
    if not edge.is_discrete:
        return edge
    cells = null.facing(sign)
    safe = tie_at(cells, min(edge.high, cells.at_rank(cells.n)), relative)
    return Edge(
        sign, safe.top, edge.low, edge.high, safe.limit, edge.low_limit, edge.high_limit, True
    )


def _depths(n: int, share: float, confidence: float) -> tuple[float, float]:
    """Ranks from the top of both bounds. Being fractions, they spend all the risk allowed."""
    risk = (1 - confidence) / 2
    deep = bdtrik(1 - risk, n, share) + 1 if n * math.log(share) < math.log(risk) else n + 1
    shallow = bdtrik(risk, n, share) + 1 if n * math.log1p(-share) < math.log(risk) else 0
    if 1 <= shallow < 2:
        # The gap below the largest value is so long that a straight line across it wastes width.
        # Given one value beyond the quantile, these are the odds that spend the rest of the risk.
        none = (1 - share) ** n
        spent = (risk - none) * (1 - share) / (n * share * none)
        odds = spent * (n - 1) * share / (1 - share)
        shallow = 1 + odds / (odds + 1 - spent) if odds > 0 else shallow
    return max(float(deep), 1.0), float(shallow)


def _at_depth(cells: Cells, depth: float) -> float:
    rank = cells.n + 1 - depth
    if not 1 <= rank <= cells.n:
        return math.inf if rank > 1 else -math.inf
    below, above = cells.at_rank(math.floor(rank)), cells.at_rank(math.ceil(rank))
    if below == above or math.isinf(below) or math.isinf(above):
        return above if math.isinf(above) else below
    return below * (1 - rank % 1) + above * (rank % 1)


FEWEST_BEYOND = 10  # null replications expected in the rejection region
RUN_MORE = "run at least {:,} replications for "
_FEWEST = 30


def nominal_cut(level: float) -> float:
    """A p-value that equals the level but for rounding rejects."""
    return level * (1 + 1e-12)


def null_shares(tail: str, level: float) -> list[float]:
    """The probabilities of the null's quantiles that bound the region."""
    share = level / len(SIGNS[tail])
    return [1 - share if sign > 0 else share for sign in SIGNS[tail]]


def too_few(n: int, needed: float, purpose: str) -> str:
    """The advice if ``n`` replications are too few, and nothing otherwise."""
    needed = math.ceil(needed * (1 - 1e-12))
    return Advice.of([Clause(RUN_MORE + purpose, (needed,))]) if n < needed else ""


def relative_width(rate: Estimate, level: float) -> float:
    """A rate of nearly 0 could never be precise, so it is measured against the level."""
    return rate.half_width / max(rate.value, level)


@dataclass(frozen=True)
class NominalRegion:
    """Where the test's own p-value is at most the level."""

    record: Record
    row: int
    level: float
    confidence: float

    @property
    def method(self) -> str:
        return "binomial"

    def rate(self, column: int) -> Rate:
        cells, head = self.record.cells(self.row, column), self.record.head[self.row, column]
        cut = nominal_cut(self.level)
        hits = cells.n - cells.count_above(cut)
        return counted_rate(hits, cells.n, scores(head <= cut, head), self.confidence)

    def size(self) -> Estimate:
        return self._size(self.rate(0))

    def power(self, column: int) -> Estimate:
        rate = self.rate(column)
        return self.estimate(rate, rate.bounds(), self.shortfall(rate.n), self.caveat(column, rate))

    def shortfall(self, n: int) -> str:
        return too_few(n, _FEWEST, "a rate")

    def caveat(self, column: int, rate: Rate) -> str:
        """What the failed replications could have changed."""
        failed, reps = int(self.record.failed[self.row, column]), self.record.reps
        if not failed:
            return ""
        least = rate.value * (reps - failed) / reps
        return (
            f"{failed:,} of {reps:,} replications failed and are left out: with them the rate "
            f"would lie between {least:.3g} and {least + failed / reps:.3g}."
        )

    def estimate(
        self, rate: Rate, bounds: tuple[float, float], shortfall: str, caveat: str
    ) -> Estimate:
        return self._judged((rate.value, *bounds), rate.n, shortfall, caveat)

    def _size(self, rate: Rate) -> Estimate:
        return self.estimate(rate, rate.bounds(), self._null_shortfall(), self.caveat(0, rate))

    def _null_shortfall(self) -> str:
        # Failures do not make a run too short unless they cost it a tenth of its replications.
        n = min(self.record.reps, round(self.record.cells(self.row, 0).n / 0.9))
        return too_few(n, max(FEWEST_BEYOND / self.level, _FEWEST), f"level {self.level:g}")

    def _judged(
        self, numbers: tuple[float, float, float], n: int, shortfall: str, caveat: str
    ) -> Estimate:
        verdict = Verdict.TOO_SHORT if shortfall else Verdict.OK
        return Estimate(*numbers, self.confidence, n, self.method, verdict, shortfall or caveat)


@dataclass(frozen=True)
class SimulatedRegion(NominalRegion):
    """Beyond the critical values that the null's replications give."""

    @property
    def method(self) -> str:
        return "order"

    @cached_property
    def edges(self) -> list[Edge]:
        tail, null = self.record.statistics[self.row][1], self.record.cells(self.row, 0)
        share = self.level / len(SIGNS[tail])
        return [
            critical_edge(null, sign, share, self.confidence, relative=tail == "pvalue")
            for sign in SIGNS[tail]
        ]

    def critical_value(self, edge: Edge) -> Estimate:
        n, note = self.record.cells(self.row, 0).n, self.record.failure_note(self.row, 0)
        return self._judged(edge.natural(), n, self._null_shortfall(), note or self._undecided())

    def size(self) -> Estimate:
        """The size attained: that of the test at the critical values as they came out."""
        hits = sum(self._beyond(0, edge, edge.limit) for edge in self.edges)
        n = self.record.cells(self.row, 0).n
        return self._size(counted_rate(hits, n, self._scores(0, self.edges), self.confidence))

    def rate(self, column: int) -> Rate:
        n = self.record.cells(self.row, column).n
        hits = fewest = most = 0
        terms = []
        for edge in self.edges:
            limits = edge.high_limit, edge.limit, edge.low_limit
            outer, here, inner = (self._beyond(column, edge, limit) for limit in limits)
            if not edge.is_discrete:  # more null values beyond an edge push it out, and cost power
                terms.append(Term((here - outer) / n, (inner - here) / n, -self._scores(0, [edge])))
                outer = inner = here
            hits, fewest, most = hits + here, fewest + outer, most + inner
        own = self._scores(column, self.edges)
        rate = counted_rate(hits, n, own, self.confidence, (fewest, min(most, n)))
        return replace(rate, terms=[*rate.terms, *terms])

    def shortfall(self, n: int) -> str:
        return self._null_shortfall() or super().shortfall(n)

    def caveat(self, column: int, rate: Rate) -> str:
        own = super().caveat(column, rate)
        return own or self.record.failure_note(self.row, 0) or self._undecided()

    @property
    def is_undecided(self) -> bool:
        return any(edge.is_discrete and edge.low < edge.high for edge in self.edges)

    def _undecided(self) -> str:
        if not self.is_undecided:
            return ""
        return (
            "It takes more replications to tell which value of this discrete statistic is the "
            "critical one, so the one that surely keeps the level is used."
        )

    def _beyond(self, column: int, edge: Edge, limit: float) -> int:
        return self.record.cells(self.row, column).facing(edge.sign).count_above(limit)

    def _scores(self, column: int, edges: list[Edge]) -> Floats:
        head = self.record.head[self.row, column]
        hit = np.logical_or.reduce([edge.sign * head > edge.limit for edge in edges])
        return scores(hit, head)
