"""One scenario as tables: in full where that fits a screen, and else a line for each series."""

from collections.abc import Iterable, Sequence

import numpy as np

from desq.estimate import Estimate, percent
from desq.monitors.series import Subject
from desq.report.sentences import stretch
from desq.report.subjects import (
    Topic,
    figures_of,
    label_words,
    lead_estimate,
    metric_words,
    topics_of,
)
from desq.results.pooled import MEAN, Statistic
from desq.results.summary import Estimates, ScenarioSummary, SeriesSummary
from desq.util.table import Cell, Numeral, Section, Table
from desq.util.text import listed, shortened

_NAME_WIDTH = 40
_MOST_STEPS, _MOST_PARTS = 48, 24
_BRIEF = 1.4  # digits of the half-width, where three estimates share a line

Rows = list[Sequence[Cell] | Section]


class ScenarioTables:
    """``labelled`` has the estimates that are shown, which the verdicts should speak of."""

    def __init__(self, scenario: ScenarioSummary, confidence: float, room: int) -> None:
        """``room`` is about how many lines the tables may take."""
        self.labelled: list[tuple[str, Estimate]] = []
        self.notes: list[str] = []
        self._scenario, self._confidence = scenario, percent(confidence)
        self.topics = self._chosen(topics_of(scenario), room)
        in_full = self._in_full(room)
        brief = [topic for topic in self.topics if topic not in in_full or topic.parts]
        self.tables = [self._long(in_full)] if in_full else []
        self.tables += [self._wide(brief, in_full)] if brief else []
        self.tables += self._profile()

    def _chosen(self, topics: list[Topic], room: int) -> list[Topic]:
        if steps := [topic.name for topic in topics if topic.subject is Subject.STEP]:
            self.notes.append(
                f"Counted within other journeys, and by themselves in the JSON: {listed(steps)}."
            )
        if unused := [topic.name for topic in topics if not topic.is_used]:
            self.notes.append(f"Never used: {listed(unused)}.")
        shown = [topic for topic in topics if topic.subject is not Subject.STEP and topic.is_used]
        most = max(room * 2 // 3, 1)
        if len(shown) > most:
            self.notes.append(
                f"These are the first {most} of {len(shown):,}, the longest waits first. The JSON "
                "has all."
            )
            for topic in shown[most:]:  # a runaway queue must not hide below the fold
                self._note(topic.lead, topic.lead.estimates, [next(iter(topic.lead.estimates))])
        return shown[:most]

    def _in_full(self, room: int) -> list[Topic]:
        def lines(in_full: Sequence[Topic]) -> int:
            long = sum(2 + sum(len(s.estimates) for s in t.main) + len(t.means) for t in in_full)
            parts = sum(len(t.parts) + 2 for t in self.topics if t.parts)
            return long + parts + 3 * (len(self.topics) - len(in_full))

        journeys = [topic for topic in self.topics if topic.subject is Subject.JOURNEY]
        choices = (self.topics, journeys, journeys[:1])
        return next((each for each in choices if lines(each) <= room), self.topics[:1])

    def _long(self, topics: Sequence[Topic]) -> Table:
        rows: Rows = []
        for topic in topics:
            rows.append(Section(shortened(topic.name, 200), topic.counts))
            for series in topic.main:
                rows += self._rows(series, list(series.estimates))
            for series in topic.means:
                rows += self._rows(series, [MEAN])
                for part in topic.series if series.metric == "utilization" else ():
                    if part.metric == series.metric and part.labels:
                        rows += self._rows(part, [MEAN])
        if all(topic.lead.metric == "value" for topic in topics):
            rows = [row if isinstance(row, Section) else [None, *row[1:]] for row in rows]
        estimate = f"estimate [{self._confidence} interval]"
        return pruned(["metric", "statistic", estimate, "verdict", "warm-up cut"], rows, keys=2)

    def _rows(self, series: SeriesSummary, statistics: Sequence[Statistic]) -> Rows:
        words = f"  by {label_words(series)}" if series.labels else metric_words(series)
        first = series.estimates[statistics[0]]
        cells = self._note(series, series.estimates, statistics)
        if not first.n:
            return [[words, "no data", None, None, None]]
        rows: list[list[Cell]] = [
            [None, str(statistic), cell, series.estimates[statistic].verdict, None]
            for statistic, cell in zip(statistics, cells, strict=True)
        ]
        if len(rows) > 1 and len({(row[2], row[3]) for row in rows}) == 1:
            rows = [[None, "all", *rows[0][2:]]]
        rows[0][0], rows[0][-1] = words, _cut(series, first)
        return list(rows)

    def _wide(self, topics: Sequence[Topic], in_full: Sequence[Topic]) -> Table:
        statistics = _brief([topic.lead for topic in topics])
        are_many = len(topics) > 8 and not any(topic.parts for topic in topics)
        rows: Rows = []
        for topic in topics:
            detail = metric_words(topic.lead)
            if topic not in in_full:
                detail = "; ".join([topic.counts, *self._means_in_words(topic)])
            if not are_many:
                rows.append(Section(shortened(topic.name, 200), detail))
            parts = topic.parts
            if len(parts) > _MOST_PARTS:
                self.notes.append(
                    f"These are the {_MOST_PARTS} highest of {len(parts):,} parts of "
                    f"{topic.name}. The JSON has all."
                )
                parts = sorted(parts, key=lambda each: -np.nan_to_num(lead_estimate(each).value))[
                    :_MOST_PARTS
                ]
            for series in parts if topic in in_full else [*topic.main, *parts]:
                name = f"  {label_words(series)}" if series.labels else metric_words(series)
                if are_many:
                    name = shortened(f"{topic.name} {name}".removesuffix(" value"), _NAME_WIDTH)
                rows.append([name, *self._note(series, series.estimates, statistics, _BRIEF)])
        if are_many and (calm := [topic.name for topic in topics if not topic.main]):
            self.notes.append(f"Nobody waited at {listed(calm)}.")
        title = "" if in_full else f"Estimates with {self._confidence} intervals, ok unless marked"
        return pruned(["", *map(str, statistics)], rows, title, keys=1)

    def _means_in_words(self, topic: Topic) -> list[str]:
        told = (
            "utilization",
            "unserved",
            "in_system" if topic.subject is Subject.JOURNEY else "level",
        )
        return [
            f"{metric_words(each)} {self._note(each, each.estimates, [MEAN])[0]}"
            for each in topic.means
            if each.metric in told
        ][:1]

    def _profile(self) -> list[Table]:
        scenario = self._scenario
        leads = [topic.lead for topic in self.topics if topic.main and topic.lead.profile]
        if not scenario.lists_profile or not leads:
            return []
        series = next((each for each in leads if each.about.is_wait), leads[0])
        statistics = _brief([series])
        steps = [step for step in series.profile if series.profile[step][MEAN].n]
        notes = ["The JSON has every series by step."]
        if len(steps) > _MOST_STEPS:
            notes.insert(0, f"These are the {_MOST_STEPS // 2} highest of {len(steps):,} steps.")
            highest = sorted(steps, key=lambda step: -series.profile[step][MEAN].value)
            steps = sorted(highest[: _MOST_STEPS // 2])
        rows: Rows = [
            [
                Numeral(words),
                *self._note(series, series.profile[step], statistics, _BRIEF, words),
            ]
            for step, words in ((step, stretch(scenario, step)) for step in steps)
        ]
        title = f"{series.name} {metric_words(series)}".removesuffix(" value")
        columns = ["arrival", *map(str, statistics)]
        return [pruned(columns, rows, f"{title}, by time of arrival", notes, keys=1)]

    def _note(
        self,
        series: SeriesSummary,
        estimates: Estimates,
        statistics: Sequence[Statistic],
        digits: float = 2,
        when: str = "",
    ) -> list[Cell]:
        name = shortened(series.name, _NAME_WIDTH) if len(self._scenario.series) > 1 else ""
        metric = "" if series.metric == "value" else metric_words(series)
        for each in statistics:
            if each in estimates and (estimates[each].n or not when):
                words = (name, label_words(series), metric, str(each), when and f"at {when}")
                self.labelled.append((" ".join(filter(None, words)), estimates[each]))
        return list(figures_of(series, estimates, statistics, self._scenario.unit, digits))


def _brief(every: Sequence[SeriesSummary]) -> list[Statistic]:
    """Three at most: the mean, a high quantile, and the first threshold or the highest quantile."""
    known = list(dict.fromkeys(each for series in every for each in series.estimates))
    quantiles = sorted(each for each in known if each.p)[-2:]
    within = [each for each in known if each.threshold is not None][:1]
    is_median = len(quantiles) > 1 and quantiles[0].p == 0.5
    return [MEAN, *(quantiles[is_median:][:1] if within else quantiles), *within]


def _cut(series: SeriesSummary, estimate: Estimate) -> Cell:
    """Only a warm-up that was found: the notes tell of one that was given."""
    was_given = series.pooled and series.pooled.is_timed and not series.pooled.basis.cut_was_found
    if not estimate.warmup or was_given:
        return None
    if not series.about.is_level and series.metric != "throughput":
        return round(estimate.warmup)
    time = estimate.warmup
    return Numeral(f"time {time:,.0f}" if 1e3 <= time < 1e9 else f"time {time:.3g}")


def pruned(
    columns: Sequence[str], rows: Rows, title: str = "", notes: Iterable[str] = (), *, keys: int
) -> Table:
    """A table without the columns that are empty."""
    cells = [row for row in rows if not isinstance(row, Section)]
    kept = [i for i in range(len(columns)) if not cells or any(row[i] is not None for row in cells)]
    rows = [row if isinstance(row, Section) else [row[i] for i in kept] for row in rows]
    return Table([columns[i] for i in kept], rows, title, list(notes), keys)
