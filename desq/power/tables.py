"""The estimates of a power run, laid out as tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from desq._support.table import Cell, Numeral, Section, Table
from desq._support.text import counted
from desq.estimate import Estimate, Verdict, percent
from desq.power.record import Record
from desq.power.regions import RUN_MORE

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


class Row(NamedTuple):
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
    rows: Sequence[Row], record: Record, seed: int, notes: Sequence[str]
) -> list[Table]:
    blocks: dict[str, list[Row]] = {}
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
    short = [each.advice for each in estimates if each.advice.startswith(RUN_MORE)]
    advice = [
        each.advice
        for each in estimates
        if each.advice not in short and (each.verdict != Verdict.OK or " failed" not in each.advice)
    ]
    advice += sorted(short, key=_replications_asked)[-1:]
    failures = [record.failure_note(row, column) for row, column, *_ in record.failures()]
    return list(dict.fromkeys(filter(None, advice + failures)))


def _replications_asked(advice: str) -> int:
    return int(advice.removeprefix(RUN_MORE).split()[0].replace(",", ""))
