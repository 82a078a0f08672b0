"""A scenario's series by what they are about, the most telling first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from desq.estimate import Estimate
from desq.metrics import Kind
from desq.monitors.series import Subject
from desq.results.pooled import MEAN, Statistic
from desq.results.scenarios import as_text
from desq.results.summary import Estimates, ScenarioSummary, SeriesSummary
from desq.util.table import Figure, figures
from desq.util.text import counted

_COUNT_WORDS = {
    ("wait", "waiting"): "still waiting",
    ("wait", "reneged"): "gave up",
    ("put_wait", "served"): "puts",
    ("put_wait", "reneged"): "puts given up",
    ("put_wait", "waiting"): "puts still waiting",
    ("item_wait", "served"): "items taken",
    ("item_wait", "reneged"): "items removed",
    ("item_wait", "waiting"): "items left",
    ("time_in_system", "inside"): "still inside",
    ("time_in_system", "never_asked"): "left without a request",
}
_MAIN = {
    Subject.JOURNEY: ("time_in_system",),
    Subject.STEP: ("time_in_system",),
    Subject.RESOURCE: ("wait",),
    Subject.JOBS: ("item_wait", "put_wait"),
    Subject.STOCK: ("wait", "put_wait"),
}
_MEANS = {
    Subject.JOURNEY: ("total_wait", "in_system", "throughput", "unserved"),
    Subject.RESOURCE: ("reneged_share", "queue_length", "utilization", "time_full"),
    Subject.JOBS: ("level", "wait", "utilization"),
    Subject.STOCK: ("reneged_share", "item_wait", "queue_length", "level"),
}
_WORDS = {
    (Subject.JOBS, "wait"): "getters' idle time",
    (Subject.JOBS, "level"): "items queued",
    (Subject.JOBS, "utilization"): "getters busy",
}


@dataclass(frozen=True, eq=False)
class Topic:
    """One kind of journey, resource, monitor or column."""

    name: str
    subject: Subject
    series: Sequence[SeriesSummary]

    def get(self, metric: str) -> SeriesSummary | None:
        return next((s for s in self.series if s.metric == metric and not s.labels), None)

    @cached_property
    def lead(self) -> SeriesSummary:
        candidates = filter(None, map(self.get, _MAIN.get(self.subject, ())))
        return next(candidates, self.series[0])

    @cached_property
    def main(self) -> list[SeriesSummary]:
        """Those whose quantiles matter, without waits that are all 0."""
        named = list(filter(None, map(self.get, _MAIN.get(self.subject, ())))) or [self.lead]
        return [each for each in named if not each.about.is_wait or not is_nothing(each)]

    @cached_property
    def means(self) -> list[SeriesSummary]:
        """Those that a mean tells, without the ones that say nothing."""
        found = filter(None, map(self.get, _MEANS.get(self.subject, ())))
        turns_away = not self.main or bool(self.lead.counts.get("reneged"))
        is_moot = {
            "time_full": not turns_away,
            "reneged_share": not self.lead.counts.get("reneged"),
        }
        is_moot["item_wait"] = not self.lead.counts.get("served")
        wanted = [each for each in found if each not in self.main and not is_moot.get(each.metric)]
        return [each for each in wanted if not is_nothing(each)]

    @cached_property
    def parts(self) -> list[SeriesSummary]:
        """The splits of its lead, each once: a priority often says what a variable does."""
        seen: dict[object, SeriesSummary] = {}
        for each in self.series if self.main else ():
            if each.labels and each.metric == self.lead.metric:
                first = lead_estimate(each)
                seen[(first.n, round(first.value, 9)) if each.counts else each] = each
        return sorted(seen.values(), key=_label_order)

    @property
    def is_used(self) -> bool:
        return (
            not self.lead.counts
            or any(any(each.counts.values()) for each in self.series)
            or "skipped" in self.lead.counts
        )

    @property
    def counts(self) -> str:
        """Such as ``1,000 served, 7 gave up``."""
        lead, counts = self.lead, {}
        if self.subject is Subject.VALUES:
            size = (
                sum(len(run.source) for run in lead.pooled.runs)
                if lead.pooled
                else lead_estimate(lead).n
            )
            counts["changes" if lead.about.is_level else "values"] = size
        shown = (
            [lead]
            if self.subject in (Subject.JOURNEY, Subject.STEP, Subject.RESOURCE)
            else [*self.main] or [lead]
        )
        for each in [lead, *shown]:
            for place, (key, count) in enumerate(each.counts.items()):
                if (count or not (place or counts)) and key != "replications":
                    counts[_COUNT_WORDS.get((each.metric, key), key.replace("_", " "))] = count
        words = [counted(count, _singular(words), words) for words, count in counts.items()]
        if not self.main and lead.counts.get("served"):
            words.append("nobody else waited" if lead.counts.get("reneged") else "nobody waited")
        return ", ".join(words)


def _label_order(series: SeriesSummary) -> list[tuple[str, float, str]]:
    return [
        (name, value, "") if isinstance(value, int | float) else (name, math.inf, str(value))
        for name, value in series.labels.items()
    ]


def _singular(words: str) -> str:
    noun, space, rest = words.partition(" ")
    return noun.removesuffix("s") + space + rest


def lead_estimate(series: SeriesSummary) -> Estimate:
    return series.estimates[next(iter(series.estimates))]


def is_nothing(series: SeriesSummary) -> bool:
    mean = lead_estimate(series)
    is_held_up = series.metric != "item_wait" and series.counts.get("waiting")
    return not is_held_up and (mean.value == 0 or not mean.n)


def topics_of(scenario: ScenarioSummary) -> list[Topic]:
    """The customers, then the resources with the longest waits first, then the rest."""
    grouped: dict[tuple[str, Subject], list[SeriesSummary]] = {}
    for each in scenario.series:
        grouped.setdefault((each.name, each.subject), []).append(each)

    def rank(topic: Topic) -> tuple[int, float]:
        if not topic.lead.about.is_wait:
            return {Subject.JOURNEY: 0, Subject.STEP: 3}.get(topic.subject, 2), 0
        mean = lead_estimate(topic.lead).value
        return 1, -mean if mean == mean else -math.inf if topic.is_used else math.inf

    return sorted((Topic(*key, series) for key, series in grouped.items()), key=rank)


def metric_words(series: SeriesSummary) -> str:
    return _WORDS.get((series.subject, series.metric), series.about.label)


def label_words(series: SeriesSummary) -> str:
    """
    >>> from types import SimpleNamespace
    >>> label_words(SimpleNamespace(labels={"priority": 1, "patient.urgent": None}))
    'priority 1, urgent unset'
    """

    def words(name: str, value: object) -> str:
        text = "unset" if value is None else as_text(value)
        return text if name == "process" else f"{name.rpartition('.')[2]} {text}"

    return ", ".join(words(*label) for label in series.labels.items())


def figures_of(
    series: SeriesSummary,
    estimates: Estimates,
    statistics: Sequence[Statistic],
    unit: str = "",
    digits: float = 2,
) -> list[Figure | None]:
    """A share is a percentage. A statistic that the series lacks is left empty."""
    is_share = series.about.kind is Kind.SHARE or series.metric == "time_full"
    unit = (
        "%"
        if is_share
        else unit
        if series.about.kind in (Kind.TIME, Kind.VALUE) or series.subject is Subject.VALUES
        else ""
    )
    known = [each for each in statistics if each in estimates]
    quantiles = [each for each in known if each.p]
    found = dict(
        zip(quantiles, figures([estimates[each] for each in quantiles], unit, digits), strict=True)
    )
    for each in known:
        if not each.p:
            found[each] = figures([estimates[each]], unit if each == MEAN else "%", digits)[0]
    return [found.get(each) for each in statistics]
