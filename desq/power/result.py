"""What ``estimate_power`` returns."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from desq._support.checks import probability
from desq._support.errors import InputError, unknown
from desq._support.table import Table, Tabular
from desq.estimate import Estimate, Verdict
from desq.power.naming import plain, position
from desq.power.record import Record
from desq.power.regions import NominalRegion, SimulatedRegion, relative_width
from desq.power.tables import Row, power_tables

RegionMaker = Callable[[Record, int, float, float], SimulatedRegion]
_SIDES = {"upper": 1, "lower": -1}


class PowerResult(Tabular):
    """Critical values, sizes and powers. Print it for the table.

    ``level`` defaults to the first of the run's levels, and ``name`` and ``test`` may be left out
    when there is only one.
    """

    def __init__(
        self,
        record: Record,
        alternatives: Sequence[Hashable],
        levels: Sequence[float],
        confidence: float,
        seed: int,
        simulated: RegionMaker = SimulatedRegion,
    ) -> None:
        self._record, self._alternatives, self._levels = record, list(alternatives), list(levels)
        self._confidence, self._seed, self._simulated = confidence, seed, simulated
        self._tests = [name for name, _ in record.statistics]
        self._has_null = len(record.labels) > len(alternatives)
        self._notes: list[str] = []
        self._latest: tuple[tuple[int, float, int], SimulatedRegion] | None = None
        self._missed: tuple[float, str] | None = None  # a precision not reached, and the advice

    @property
    def reps(self) -> int:
        """Replications run under each hypothesis, failed ones included."""
        return self._record.reps

    @property
    def failures(self) -> list[dict[str, Any]]:
        """For each test and hypothesis that had failures: their count and the first error."""
        names = [*[None] * self._has_null, *map(plain, self._alternatives)]
        return [
            {"test": self._tests[row], "alternative": names[column], "count": count, "error": error}
            for row, column, count, error in self._record.failures()
        ]

    def critical_value(
        self, level: float | None = None, *, test: str | None = None, side: str | None = None
    ) -> Estimate:
        """The test rejects strictly beyond this. A two-sided test has ``side="lower"`` too."""
        region = self._simulated_region(self._row(test), level)
        if side is None:
            return region.critical_value(region.edges[0])
        edges = {name: e for name, sign in _SIDES.items() for e in region.edges if e.sign == sign}
        if side not in edges:
            raise unknown("side", side, edges)
        return region.critical_value(edges[side])

    def size(
        self, level: float | None = None, *, test: str | None = None, adjusted: bool = False
    ) -> Estimate:
        """How often the test rejects under the null: by its own p-value, if it has one."""
        self._require_null()
        return self._region(self._row(test), level, adjusted).size()

    def power(
        self,
        name: Hashable = None,
        level: float | None = None,
        adjusted: bool = True,
        *,
        test: str | None = None,
    ) -> Estimate:
        """The power at the simulated critical value or, if not ``adjusted``, by the own p-value."""
        return self._power(self._region(self._row(test), level, adjusted), name)

    def difference(
        self,
        name: Hashable = None,
        level: float | None = None,
        adjusted: bool = True,
        *,
        tests: Sequence[str] | None = None,
    ) -> Estimate:
        """The power of the second of ``tests`` minus that of the first, on the same samples."""
        pair = self._tests if tests is None else tests
        if isinstance(pair, str) or len(pair) != 2:
            raise InputError(
                f"A difference takes two tests, not {pair!r}: run a dict of statistics, "
                "and name two as in tests=('a', 'b')."
            )
        column = self._column(name)
        a, b = (self._region(self._row(test), level, adjusted) for test in pair)
        first, second = a.rate(column), b.rate(column)
        gain = second.minus(first)
        shortfall = a.shortfall(first.n) or b.shortfall(second.n)
        caveat = a.caveat(column, first) or b.caveat(column, second)
        return b.estimate(gain, gain.bounds(floor=-1), shortfall, caveat)

    def to_records(self) -> list[dict[str, Any]]:
        keys = ("test", "baseline", "level", "quantity", "alternative")
        return [
            {key: getattr(row, key) for key in keys} | row.estimate.to_dict()
            for row in self._rows()
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": "power",
            "reps": self.reps,
            "seed": self._seed,
            "tails": dict(self._record.statistics),
            "estimates": self.to_records(),
            "failures": self.failures,
            "notes": list(self._notes),
        }

    def _tables(self) -> list[Table]:
        return power_tables(self._rows(), self._record, self._seed, self._notes)

    def _rows(self) -> list[Row]:
        rows = [r for test in self._tests for level in self._levels for r in self._of(test, level)]
        quantity = "difference" if self._has_null else "raw_difference"
        for pair in combinations(self._tests, 2):
            for level in self._levels:
                for name in self._alternatives:
                    gain = self.difference(name, level, self._has_null, tests=pair)
                    rows.append(Row(pair[1], level, quantity, plain(name), gain, pair[0]))
        return rows

    def _of(self, test: str, level: float) -> Iterator[Row]:
        row = self._row(test)
        regions: dict[str, NominalRegion] = {}
        if self._has_null:
            regions["power"] = simulated = self._simulated_region(row, level)
            quantities = ("critical_value", "lower_critical_value")
            for quantity, edge in zip(quantities, simulated.edges, strict=False):
                yield Row(test, level, quantity, None, simulated.critical_value(edge))
            yield Row(test, level, "size", None, self.size(level, test=test))
        if self._gives_pvalues(row):
            regions["raw_power"] = self._region(row, level, adjusted=False)
        for quantity, region in regions.items():
            for name in self._alternatives:
                yield Row(test, level, quantity, plain(name), self._power(region, name))

    def _power(self, region: NominalRegion, name: Hashable) -> Estimate:
        power = region.power(self._column(name))
        if self._missed and power.verdict == Verdict.OK:
            precision, advice = self._missed
            if relative_width(power, region.level) > precision:
                return replace(power, verdict=Verdict.TOO_SHORT, advice=advice)
        return power

    def _row(self, test: str | None) -> int:
        return position("test", test, self._tests)

    def _column(self, name: Hashable) -> int:
        return position("alternative", name, self._alternatives) + self._has_null

    def _gives_pvalues(self, row: int) -> bool:
        return self._record.statistics[row][1] == "pvalue"

    def _level(self, level: float | None) -> float:
        return self._levels[0] if level is None else probability(level, "level")

    def _region(self, row: int, level: float | None, adjusted: bool) -> NominalRegion:
        if adjusted or not self._gives_pvalues(row):
            return self._simulated_region(row, level)
        return NominalRegion(self._record, row, self._level(level), self._confidence)

    def _simulated_region(self, row: int, level: float | None) -> SimulatedRegion:
        self._require_null()
        key = row, self._level(level), self.reps
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._simulated(self._record, row, key[1], self._confidence)
        return self._latest[1]

    def _require_null(self) -> None:
        if not self._has_null:
            raise InputError(
                "This run has no null, so it knows only power(..., adjusted=False): "
                "pass a null sampler for sizes, critical values and adjusted power."
            )
