"""One test at one level: where it rejects, and how often under each hypothesis."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from desq._support.arrays import Floats
from desq.estimate import Estimate, Verdict
from desq.power.edges import Edge, critical_edge
from desq.power.rates import Rate, Term, counted_rate, scores
from desq.power.record import Record
from desq.power.statistic import SIGNS

FEWEST_BEYOND = 10  # null replications expected in the rejection region
RUN_MORE = "Run at least "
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
    return f"{RUN_MORE}{needed:,} replications for {purpose}." if n < needed else ""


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
