"""What ``estimate_power`` returns, and its tables."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from numbers import Integral, Real
from typing import Any, NamedTuple

from desq.estimate import Estimate, Verdict, clauses_of, percent
from desq.power.record import Record
from desq.power.regions import RUN_MORE, NominalRegion, SimulatedRegion, relative_width
from desq.util.checks import probability
from desq.util.errors import InputError, unknown
from desq.util.table import Cell, Numeral, Section, Table, Tabular
from desq.util.text import counted


def position(what: str, name: Hashable, names: Sequence[Hashable]) -> int:
    """Where ``name`` stands; ``None`` will do if there is only one."""
    places = {each: place for place, each in enumerate(names)}
    if isinstance(name, Hashable) and name in places:
        return places[name]
    texts = [str(each) for each in names]
    if str(name) in texts:
        return texts.index(str(name))
    if not names:
        raise InputError(f"There is no {what} in this result: pass one when you run it.")
    if name is not None:
        raise unknown(what, name, texts)
    if len(names) > 1:
        raise InputError(f"Say which {what} you mean: choose from {', '.join(texts)}.")
    return 0


def plain(name: Hashable) -> str | float:
    """A name as it goes into a table or JSON: a number stays one."""
    if isinstance(name, bool) or not isinstance(name, Real):
        return str(name)
    return int(name) if isinstance(name, Integral) else float(name)


_RULES = {
    "upper": "rejects above the critical value",
    "lower": "rejects below the critical value",
    "two-sided": "rejects outside the critical values",
    "pvalue": "rejects when its p-value is at most the level",
}
_RENAMED = {
    "pvalue": {"critical value": "critical p-value", "power": "adjusted power"},
    "two-sided": {"critical value": "upper critical value"},
}
_ADJUSTED = (
    "Size and raw power are those of the test as it stands. Adjusted power rejects at p-values "
    "below the critical one, which holds the size to the level."
)


class PowerRow(NamedTuple):
    """One estimate, with what it is an estimate of."""

    test: str
    level: float
    quantity: str
    alternative: str | float | None
    estimate: Estimate
    baseline: str | None = None

    @property
    def subject(self) -> str:
        return self.test if self.baseline is None else f"{self.test} minus {self.baseline}"

    @property
    def against(self) -> str:
        name = self.alternative
        return f"{name:g}" if isinstance(name, float) else str(name)

    def title(self, tail: str) -> str:
        name = self.quantity.replace("_", " ")
        return _RENAMED.get(tail, {}).get(name, name)


def power_tables(
    rows: Sequence[PowerRow], record: Record, seed: int, notes: Sequence[str]
) -> list[Table]:
    blocks: dict[str, list[PowerRow]] = {}
    for row in rows:
        blocks.setdefault(row.subject, []).append(row)
    tails = dict(record.statistics)
    levels = list(dict.fromkeys(row.level for row in rows))
    body: list[Sequence[Cell] | Section] = []
    for subject, block in blocks.items():
        tail = tails[block[0].test]
        name = "the test" if list(tails) == ["statistic"] else subject
        body.append(Section(name, "" if block[0].baseline else _RULES[tail]))
        lines: dict[tuple[str, object], list[Cell]] = {}
        for row in sorted(block, key=lambda row: row.quantity != "lower_critical_value"):
            key = row.quantity, row.alternative
            label = row.title(tail) + ("" if row.alternative is None else f": {row.against}")
            lines.setdefault(key, [label]).append(shown(row.estimate))
        body += lines.values()
    adjusts = any(row.quantity == "power" and tails[row.test] == "pvalue" for row in rows)
    advice = [_ADJUSTED] * adjusts + footnotes([row.estimate for row in rows], record)
    columns = ["", *(Numeral(f"level {level:g}") for level in levels)]
    title = heading(record.reps, rows[0].estimate.confidence, seed)
    return [Table(columns, body, title, list(dict.fromkeys([*advice, *notes])))]


def shown(estimate: Estimate) -> Estimate:
    """A value of a discrete statistic is exact, but a table has no room for twelve decimals."""
    if estimate.low != estimate.high or abs(estimate.value) > 100:
        return estimate
    value = float(f"{estimate.value:.6g}")
    return replace(estimate, value=value, low=value, high=value)


def heading(reps: int, confidence: float, seed: int) -> str:
    return f"{counted(reps, 'replication')}, {percent(confidence)} intervals, seed {seed}"


def footnotes(estimates: Sequence[Estimate], record: Record) -> list[str]:
    """Each piece of advice once, and only the longest run asked for. The record tells failures."""
    short = [each.advice for each in estimates if _replications_asked(each.advice)]
    advice = [
        each.advice
        for each in estimates
        if each.advice not in short and (each.verdict != Verdict.OK or " failed" not in each.advice)
    ]
    advice += sorted(short, key=_replications_asked)[-1:]
    failures = [record.failure_note(row, column) for row, column, *_ in record.failures()]
    return list(dict.fromkeys(filter(None, advice + failures)))


def _replications_asked(advice: str) -> float:
    asked = [
        each.numbers[0] for each in clauses_of(advice) if RUN_MORE in each.kind and each.numbers
    ]
    return max(asked, default=0)


RegionMaker = Callable[[Record, int, float, float], SimulatedRegion]
_SIDES = {"upper": 1, "lower": -1}


class PowerResult(Tabular):
    """Critical values, sizes and powers, as `estimate_power` returns them. Print it for the table.

    In each method, ``level`` is by default the first of the run's levels, and may be any other,
    except with Robinson's method. ``name`` picks an alternative and ``test`` a statistic; either
    may be left out where there is only one.

    Examples
    --------
    >>> import desq
    >>> def null(rng, size):
    ...     return rng.normal(size=(size, 20))
    >>> result = desq.estimate_power(lambda x: x.mean(axis=-1), null, rng=1)
    >>> round(result.critical_value().value, 1)  # exactly 0.368
    0.4
    """

    def __init__(
        self,
        record: Record,
        alternatives: Sequence[Hashable],
        levels: Sequence[float],
        confidence: float,
        seed: int,
        simulated: RegionMaker = SimulatedRegion,
        notes: Sequence[str] = (),
    ) -> None:
        self._record, self._alternatives, self._levels = record, list(alternatives), list(levels)
        self._confidence, self._seed, self._simulated = confidence, seed, simulated
        self._tests = [name for name, _ in record.statistics]
        self._has_null = len(record.labels) > len(alternatives)
        self._notes = list(notes)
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

    def _rows(self) -> list[PowerRow]:
        rows = [r for test in self._tests for level in self._levels for r in self._of(test, level)]
        quantity = "difference" if self._has_null else "raw_difference"
        for pair in combinations(self._tests, 2):
            for level in self._levels:
                for name in self._alternatives:
                    gain = self.difference(name, level, self._has_null, tests=pair)
                    rows.append(PowerRow(pair[1], level, quantity, plain(name), gain, pair[0]))
        return rows

    def _of(self, test: str, level: float) -> Iterator[PowerRow]:
        row = self._row(test)
        regions: dict[str, NominalRegion] = {}
        if self._has_null:
            regions["power"] = simulated = self._simulated_region(row, level)
            quantities = ("critical_value", "lower_critical_value")
            for quantity, edge in zip(quantities, simulated.edges, strict=False):
                yield PowerRow(test, level, quantity, None, simulated.critical_value(edge))
            yield PowerRow(test, level, "size", None, self.size(level, test=test))
        if self._gives_pvalues(row):
            regions["raw_power"] = self._region(row, level, adjusted=False)
        for quantity, region in regions.items():
            for name in self._alternatives:
                yield PowerRow(test, level, quantity, plain(name), self._power(region, name))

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


class PowerFacts(NamedTuple):
    """What a page or a plot needs beside the public methods."""

    rows: Callable[[], list[PowerRow]]  # they take time, and a plot needs none
    tails: dict[str, str]  # by test
    alternatives: list[Hashable]
    levels: list[float]
    has_null: bool
    seed: int


def power_facts(result: PowerResult) -> PowerFacts:
    tails = dict(result._record.statistics)
    return PowerFacts(
        result._rows, tails, result._alternatives, result._levels, result._has_null, result._seed
    )


def note_missed(result: PowerResult, precision: float, most: int) -> None:
    advice = (
        f"The run ended short of {percent(precision)} precision: allow more than {most:,} "
        "replications with reps."
    )
    result._missed = precision, advice
    result._notes.append(advice)


def widest_of(result: PowerResult) -> float:
    """The largest relative half-width among the powers or, with no alternative, the null's rows."""
    rows = [row for row in result._rows() if row.baseline is None]
    powers = [row for row in rows if row.alternative is not None]
    return max(_width(result, row) for row in powers or rows)


def _width(result: PowerResult, row: PowerRow) -> float:
    estimate = row.estimate
    if estimate.verdict != Verdict.OK:
        return math.inf
    if estimate.low == estimate.high:
        return 0.0
    width = relative_width(estimate, row.level)
    if row.quantity.endswith("critical_value"):
        width = estimate.half_width / abs(estimate.value) if estimate.value else math.inf
    if row.quantity not in ("size", "raw_power"):
        region = result._simulated_region(result._row(row.test), row.level)
        if region.is_undecided:  # a step may sit exactly on the level, and never be decided
            width = min(width, result.size(row.level, test=row.test).half_width / row.level)
    return width if width >= 0 else math.inf
