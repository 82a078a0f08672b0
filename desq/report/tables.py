"""The report as tables: in full for a few series, and condensed for many."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import median
from typing import NamedTuple

from desq.estimate import Estimate, percent, rounded
from desq.report.advice import Finding, findings
from desq.report.results import LEVELS, Result, Subject, height, metric_name, statistic_name
from desq.util.table import Cell, Numeral, Section, Table
from desq.util.text import counted, shortened

_LINES_IN_FULL = 120  # a longer table gives way to one with a row for each series
_RUNS_APART = 10  # more runs than this are taken together
_RUNS_JUDGED = 200  # at about 2 ms each, more would keep the reader waiting
_NAME_WIDTH = 40
_COUNT_WORDS = {
    ("wait", "waiting"): "still waiting",
    ("put_wait", "served"): "puts",
    ("put_wait", "reneged"): "puts given up",
    ("put_wait", "waiting"): "puts still waiting",
    ("item_wait", "served"): "items taken",
    ("item_wait", "reneged"): "items removed",
    ("item_wait", "waiting"): "items left",
}


class Runs(NamedTuple):
    """One name in many runs, and those of them whose estimates are worked out."""

    every: list[Subject]
    sample: list[Subject]


class Layout:
    """The tables for some subjects, and the estimates that the verdicts should speak of."""

    def __init__(self, subjects: Sequence[Subject], confidence: float, room: int) -> None:
        """``room`` is the most subjects that get a line."""
        self.labelled: list[tuple[str, Estimate]] = []
        self._confidence, self._room = percent(confidence), room
        by_name: dict[str, list[Subject]] = {}
        for subject in subjects:
            by_name.setdefault(subject.name, []).append(subject)
        self._has_names = len(by_name) > 1
        most = _RUNS_APART if len(subjects) <= room else 2
        repeated = [runs for runs in by_name.values() if len(runs) > most]
        self.apart = [subject for subject in subjects if len(by_name[subject.name]) <= most]
        self.repeated = _highest(repeated, room // 3)
        self.tables = [self._across_runs(len(repeated))] if repeated else []
        if len(self.apart) > 2 and sum(map(_lines, self.apart)) > _LINES_IN_FULL:
            self.tables += self._overview()
        elif self.apart:
            self.tables.append(self._in_full())

    def findings(self) -> list[Finding]:
        # Only the table of many runs has no column for the warm-up.
        found = findings(self.labelled)
        return [each for each in found if self.repeated or "cut as warm-up" not in each.text]

    def _shown(self, subject: Subject, result: Result, *, brief: bool) -> dict[str, Estimate]:
        """All of a main result; of a level, the mean and perhaps the highest quantile."""
        if result in subject.main:
            estimates = result.estimates()
        else:
            estimates = {} if result.mean is None else {None: result.mean}
            if not brief and result.metric != "utilization":
                estimates.update([result.top])
        return self._noted(subject, result, estimates)

    def _noted(
        self, subject: Subject, result: Result, estimates: dict[float | None, Estimate]
    ) -> dict[str, Estimate]:
        named = {statistic_name(p): estimate for p, estimate in estimates.items()}
        whose = f"{shortened(subject.name, _NAME_WIDTH)} " if self._has_names else ""
        what = "" if result.metric == "value" else f"{metric_name(result.metric)} "
        run = "" if subject.label == subject.name else f" in run {subject.run}"
        if result.n:
            self.labelled += [(f"{whose}{what}{name}{run}", each) for name, each in named.items()]
        return named

    def _in_full(self) -> Table:
        rows: list[Sequence[Cell] | Section] = []
        for subject in self.apart:
            rows.append(Section(subject.label, _described(_counts(subject))))
            for result in (*subject.main, *subject.levels):
                rows += _rows(result, self._shown(subject, result, brief=False))
        if all(result.metric == "value" for subject in self.apart for result in subject.results):
            rows = [row if isinstance(row, Section) else [None, *row[1:]] for row in rows]
        estimate = f"estimate [{self._confidence} interval]"
        return _pruned(["metric", "statistic", estimate, "verdict", "warm-up cut"], rows, keys=2)

    def _overview(self) -> list[Table]:
        ranked = sorted(self.apart, key=lambda subject: -height(subject.lead))
        if len(ranked) > self._room:
            self.apart = ranked[: self._room]
        mains, others = [], []
        for subject in self.apart:
            name: dict[str, Cell] = {"name": shortened(subject.label, _NAME_WIDTH)}
            for result in subject.main:
                shown = self._shown(subject, result, brief=True)
                metric = metric_name(result.metric)
                mains.append({**name, "metric": metric, "n": result.n, **shown})
            levels = {
                metric_name(level.metric): self._shown(subject, level, brief=True).get("mean")
                for level in subject.levels
            }
            counts = list(_counts(subject).items())[1:]
            cut = _cut(subject.lead, subject.lead.top[1])
            others.append({**name, **levels, **dict(counts), "warm-up cut": cut})
        left_out = ranked[self._room :]
        for subject in left_out:  # a runaway queue must not hide below the fold
            self._noted(subject, subject.lead, dict([subject.lead.top]))
        metrics = {row["metric"] for row in mains}
        title = f"Estimates with {self._confidence} intervals"
        if len(metrics) == 1:
            title = f"{title}: {metrics.pop()}"
            mains = [row | {"metric": None} for row in mains]
        tables = [_of_records(mains, title, self._rest(len(ranked), self._room))]
        if others := [row for row in others if any(list(row.values())[1:])]:
            has_levels = any(subject.levels for subject in self.apart)
            tables.append(_of_records(others, "Means and counts" if has_levels else "Counts"))
        return tables

    def _across_runs(self, names: int) -> Table:
        rows: list[Sequence[Cell] | Section] = []
        for runs, sample in self.repeated:
            counts: Counter[str] = Counter()
            for subject in runs:
                counts.update(_counts(subject))
            across: dict[str, dict[str, list[Estimate]]] = {}
            for subject in sample:
                for result in (*subject.main, *subject.levels):
                    statistics = across.setdefault(metric_name(result.metric), {})
                    for name, estimate in self._shown(subject, result, brief=True).items():
                        statistics.setdefault(name, []).append(estimate)
            detail = f"{len(runs):,} runs; in all, {_described(counts)}"
            if len(sample) < len(runs):
                detail += f"; below, {len(sample)} evenly spaced runs"
            rows.append(Section(runs[0].name, detail))
            for metric, statistics in across.items():
                for place, (name, estimates) in enumerate(statistics.items()):
                    figures = map(Numeral, rounded(spread(estimates)))
                    rows.append([None if place else metric, name, *figures, _tally(estimates)])
        notes = [
            "Lowest and highest show how the runs differ, and are not a confidence interval. "
            "The JSON and CSV have each run, with its intervals.",
            *self._rest(names, len(self.repeated)),
        ]
        columns = ["metric", "statistic", "median run", "lowest", "highest", "verdicts"]
        return Table(columns, rows, notes=notes, keys=2)

    @staticmethod
    def _rest(total: int, room: int) -> list[str]:
        if total <= room:
            return []
        return [f"These are the {room} highest of {total:,}. The JSON and CSV have them all."]


def _lines(subject: Subject) -> int:
    """About how many it takes in full, with the usual three quantiles."""
    return 2 + 4 * len(subject.main) + 2 * len(subject.levels)


def _highest(groups: list[list[Subject]], room: int) -> list[Runs]:
    if len(groups) > room:
        groups = sorted(groups, key=lambda runs: -median(height(s.lead) for s in _spaced(runs, 3)))
    shown = groups[:room]
    return [Runs(runs, _spaced(runs, max(_RUNS_JUDGED // len(shown), 30))) for runs in shown]


def _spaced(runs: list[Subject], most: int) -> list[Subject]:
    if len(runs) <= most:
        return runs
    return [runs[i * (len(runs) - 1) // (most - 1)] for i in range(most)]


def _rows(result: Result, shown: dict[str, Estimate]) -> list[list[Cell]]:
    if not result.n or not shown:
        return [[metric_name(result.metric), "no data", None, None, None]]
    first = next(iter(shown.values()))
    if len(shown) > 1 and len(set(map(str, shown.values()))) == 1:
        shown = {"all": first}
    rows: list[list[Cell]] = [
        [None, name, estimate, estimate.verdict, None] for name, estimate in shown.items()
    ]
    rows[0][0], rows[0][-1] = metric_name(result.metric), _cut(result, first)
    return rows


def _cut(result: Result, estimate: Estimate) -> Cell:
    if not estimate.warmup:
        return None
    if result.metric not in LEVELS:
        return round(estimate.warmup)
    time = estimate.warmup
    return Numeral(f"time {time:,.0f}" if 1e3 <= time < 1e9 else f"time {time:.3g}")


def _counts(subject: Subject) -> dict[str, int]:
    """The number observed, then every other count that is not zero, each under its words."""
    first = subject.results[0]
    counts = {"changes" if first.metric in LEVELS else "values": first.n}
    if "served" in first.series.counts:
        counts = {"served": 0}
    for result in subject.results:
        for key, count in result.series.counts.items():
            if count:
                counts[_COUNT_WORDS.get((result.metric, key), key.replace("_", " "))] = count
    if any(result.metric == "put_wait" for result in subject.results):
        return {"gets": counts.pop("served", 0), **counts}
    return counts


def _described(counts: dict[str, int]) -> str:
    return ", ".join(counted(count, _singular(words), words) for words, count in counts.items())


def _singular(words: str) -> str:
    noun, space, rest = words.partition(" ")
    return noun.removesuffix("s") + space + rest


def spread(estimates: Sequence[Estimate]) -> Estimate:
    """The median value between the lowest and the highest, in a form that can be rounded."""
    values = [estimate.value for estimate in estimates if not math.isnan(estimate.value)]
    values = values or [math.nan]
    return Estimate(median(values), min(values), max(values), 1, len(values), "")


def _tally(estimates: Sequence[Estimate]) -> str:
    verdicts = Counter(estimate.verdict for estimate in estimates).most_common()
    return ", ".join(f"{count:,} {verdict}" for verdict, count in verdicts)


def _of_records(records: Sequence[dict[str, Cell]], title: str, notes: Iterable[str] = ()) -> Table:
    columns = list(dict.fromkeys(column for record in records for column in record))
    columns.sort(key=lambda column: column == "warm-up cut")
    rows = [[record.get(column) for column in columns] for record in records]
    return _pruned(columns, rows, title, notes, keys=1 + bool(records[0].get("metric")))


def _pruned(
    columns: Sequence[str],
    rows: Sequence[Sequence[Cell] | Section],
    title: str = "",
    notes: Iterable[str] = (),
    *,
    keys: int,
) -> Table:
    """A table without the columns that are empty."""
    cells = [row for row in rows if not isinstance(row, Section)]
    kept = [i for i in range(len(columns)) if any(row[i] is not None for row in cells)]
    rows = [row if isinstance(row, Section) else [row[i] for i in kept] for row in rows]
    return Table([columns[i] for i in kept], rows, title, list(notes), keys)
