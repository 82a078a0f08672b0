"""Robinson's (1975) procedure: each replication meets the critical value as it stood just then.

The critical value runs by stochastic approximation on maxima of the null's values. His variance
for the power is the binomial one; the intervals here add the wandering of the critical value.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from desq.iid._max_transform import MaxTransform
from desq.iid._transform import extend_traced, section_size
from desq.power.record import Record
from desq.power.regions import Edge, Rate, SimulatedRegion, Term, too_few
from desq.power.statistic import SIGNS
from desq.util.arrays import Floats
from desq.util.errors import InputError

_FEWEST_SECTIONS = 100
_LARGEST = 1e150  # the approximation takes finite values only


class _RunningEdge:
    """One tail's running critical value, and the replications that passed it."""

    def __init__(self, sign: int, share: float, columns: int) -> None:
        self._sign, self._tail = sign, min(share, 1 - share)
        self._quantile = MaxTransform(1 - share)
        self.section = section_size(self._quantile)
        self.hits, self.judged = np.zeros((2, columns), dtype=np.int64)

    def add(self, numbers: Floats) -> None:
        facing = self._sign * numbers
        valid = ~np.isnan(facing[0])
        trace = extend_traced(self._quantile, np.clip(facing[0, valid], -_LARGEST, _LARGEST))
        # Where the null failed, the alternatives meet what the next null value meets.
        critical = np.append(trace, np.nan)[np.cumsum(valid) - valid]
        self.hits += (facing > critical).sum(axis=1)
        self.judged += (~np.isnan(facing) & ~np.isnan(critical)).sum(axis=1)

    def edge(self, confidence: float) -> Edge:
        found = self._quantile.quantile(confidence=confidence)
        numbers = found.value, found.low, found.high
        return Edge(self._sign, *numbers, *numbers)

    def excess_variance(self) -> float:
        """Of the average running value over that of the order statistic at the end, less one."""
        level = (1 - self._tail) ** self.section
        transform = (1 - level) * (1 - self._tail) / (self.section * level * self._tail)
        pilot = 1 - self.judged[0] / len(self._quantile)
        averaging = 2 * (1 - pilot + pilot * math.log(pilot)) / (1 - pilot) ** 2
        return max(transform * averaging - 1, 0)


@dataclass(frozen=True)
class _RunningRegion(SimulatedRegion):
    running: Sequence[_RunningEdge]
    final: SimulatedRegion

    @property
    def method(self) -> str:
        return "robinson"

    @cached_property
    def edges(self) -> list[Edge]:
        return [each.edge(self.confidence) for each in self.running]

    def rate(self, column: int) -> Rate:
        final = self.final.rate(column)
        n = int(self.running[0].judged[column])
        wandering = [
            Term(term.down * scale, term.up * scale, np.zeros_like(term.scores))
            for each, term in zip(self.running, final.terms[1:], strict=True)
            for scale in [math.sqrt(each.excess_variance())]
        ]
        hits = min(sum(int(each.hits[column]) for each in self.running), n)
        return replace(final, value=hits / n, n=n, terms=[*final.terms, *wandering])

    def _null_shortfall(self) -> str:
        needed = _FEWEST_SECTIONS * self.running[0].section
        return too_few(self.record.reps, needed, f"level {self.level:g} by Robinson's method")


class RunningRegions:
    """Listens to a record from its start, and makes its regions."""

    def __init__(self, record: Record, levels: Sequence[float]) -> None:
        self._running = {
            (row, level): [
                _RunningEdge(sign, level / len(SIGNS[tail]), len(record.labels))
                for sign in SIGNS[tail]
            ]
            for row, (_, tail) in enumerate(record.statistics)
            for level in levels
        }
        record.listeners.append(self._add)

    def __call__(
        self, record: Record, row: int, level: float, confidence: float
    ) -> SimulatedRegion:
        if (row, level) not in self._running:
            raise InputError(f"Robinson's method did not follow level {level:g}: add it to levels.")
        running, final = self._running[row, level], SimulatedRegion(record, row, level, confidence)
        # The approximation needs a density, and has to have started.
        if any(edge.is_discrete for edge in final.edges) or not running[0].judged.all():
            return final
        return _RunningRegion(record, row, level, confidence, running, final)

    def _add(self, numbers: Floats) -> None:
        for (row, _), edges in self._running.items():
            for edge in edges:
                edge.add(numbers[row])
