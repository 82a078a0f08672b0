"""Estimates from stored replications. This runs on the workers, one scenario at a time."""

import math
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from desq.estimate import Advice, Clause, Estimate, Verdict, clauses_of
from desq.monitors import verdicts
from desq.monitors.base import known_pattern
from desq.monitors.difference import difference_of
from desq.monitors.series import Replication, Series
from desq.options import Options
from desq.results.frame import Frame, Horizon
from desq.results.pooled import MEAN, Statistic
from desq.results.results import answering
from desq.results.summary import ScenarioSummary, SeriesSummary, statistics_of, summarize
from desq.stats.steadiness import Pattern
from desq.study.outcome import Trace
from desq.study.target import Target
from desq.study.traces import StoredRun, runs_in

_SATURATED = 0.98
_FEW_MISSING = 0.05  # with a larger share of the replications missing, the rest are no fair sample
_MISSING = {
    "failed": "{:,} of the {:,} replications failed and are left out",
    "nan": "{:,} of the {:,} values are NaN and are left out",
    "infinite": "{:,} of the {:,} values are infinite, and this figure is of the rest",
    "minus_infinite": "{:,} of the {:,} values are minus infinity, and this figure is of the rest",
}


@dataclass(frozen=True)
class Question:
    replications: Sequence[Sequence[Trace]]
    frame: Frame
    options: Options
    metrics: Sequence[str] | None = None  # words that name series; None for all that there are
    targets: Sequence[Target] = ()
    is_final: bool = True  # or else only the targets' figures are wanted
    failed: int = 0
    was_stopped: bool = False
    baseline: Sequence[Sequence[Trace]] | None = None  # to give the differences from

    def statistics(self, series: Series, options: Options) -> list[Statistic]:
        aimed = [target.statistic for target in self.targets if answering([series], target.series)]
        if not self.is_final:
            return list(dict.fromkeys([MEAN, *aimed])) if aimed else []
        if not aimed and self.metrics and not any(answering([series], w) for w in self.metrics):
            return []
        return sorted({*statistics_of(series, options), *aimed})


def answer(question: Question) -> list[ScenarioSummary]:
    """All is worked out here, and only the figures go back."""
    summaries = summaries_of(question)
    # Unasked, only a day or a cycle keeps a profile: it costs more than all the other figures.
    is_drawn = question.is_final and question.baseline is None and not question.frame.is_short
    for summary in summaries:
        waits = [
            each
            for each in summary.series
            if each.subject.queues_in(each.metric) and not each.labels
        ]
        worst = max(waits, key=lambda each: each.estimates[MEAN].value, default=None)
        for series in summary.series:
            is_kept = summary.lists_profile or (is_drawn and series is worst)
            series.profile = series.profile if is_kept else {}
        if not (is_drawn or (question.is_final and summary.lists_profile)):
            summary.arrival_rates = summary.capacities = {}
    return pickle.loads(pickle.dumps(summaries))


def summaries_of(question: Question) -> list[ScenarioSummary]:
    summaries = _summaries(question, question.replications)
    if question.baseline is not None:
        for summary, other in zip(summaries, _summaries(question, question.baseline), strict=False):
            theirs = {_key(each): each for each in other.series}
            shared = [(theirs[_key(s)], s) for s in summary.series if _key(s) in theirs]
            summary.series = [
                _difference(*pair) for pair in shared if pair[1].metric != "slow_wait"
            ]
    return summaries


def runs_by_scenario(replications: Sequence[Sequence[Trace]]) -> list[list[StoredRun]]:
    """By the script's own scenarios."""
    groups: dict[int, list[StoredRun]] = {}
    for traces in replications:
        for stored in runs_in(traces):
            groups.setdefault(stored.scenario, []).append(stored)
    return [groups[number] for number in sorted(groups)]


def _summaries(
    question: Question, replications: Sequence[Sequence[Trace]]
) -> list[ScenarioSummary]:
    summaries = []
    for stored in runs_by_scenario(replications):
        runs: list[Replication] = [
            replace(each.run, was_stopped=question.was_stopped) for each in stored
        ]
        summary = summarize(runs, question.frame, question.options, question.statistics)
        summary.setting = stored[0].setting
        for series in summary.series:
            assert series.pooled
            series.has_settled = series.pooled.basis.pattern is Pattern.STEADY
            _count_missing(series, question.failed, len(replications))
        summary.is_overloaded = _is_overloaded(summary, stored, bool(question.targets))
        summaries.append(summary)
    return summaries


def _is_overloaded(summary: ScenarioSummary, stored: Sequence[StoredRun], has_target: bool) -> bool:
    """A runaway queue meets no target merely because the runs are short."""
    pools = [each.pooled for each in summary.series if each.pooled]
    rising = [each for each in pools if each.basis.pattern in (Pattern.RISE, Pattern.BACKLOG)]
    if summary.frame.horizon is not Horizon.STEADY and not (summary.frame.is_short and has_target):
        return any(each.runs[0].subject.queues_in(each.metric.name) for each in rising)
    if rising and sum(each.busy for each in stored) >= _SATURATED * len(stored):
        return True
    return known_pattern([each.queue for each in stored]) is Pattern.BACKLOG


def _count_missing(series: SeriesSummary, failed: int, succeeded: int) -> None:
    counts = {**series.counts, **({"failed": failed} if failed else {})}
    missing = {kind: counts[kind] for kind in _MISSING if counts.get(kind)}
    if missing:
        series.counts = counts
        series.estimates = {
            statistic: _with_missing(estimate, statistic, missing, succeeded)
            for statistic, estimate in series.estimates.items()
        }
        series.pooled = None  # a figure asked for later would lack all this


def _with_missing(
    found: Estimate, statistic: Statistic, missing: Mapping[str, int], succeeded: int
) -> Estimate:
    """What failed may be the worst of the runs, and one infinite value makes the mean infinite."""
    values = found.n + sum(count for kind, count in missing.items() if kind != "failed")
    for kind, count in missing.items():
        total = succeeded + count if kind == "failed" else values
        clause = Clause(_MISSING[kind], (count, total))
        is_unbounded = kind.endswith("infinite")
        if is_unbounded:
            least, most = (-math.inf, math.inf) if statistic.threshold is None else (0, 1)
            rises = (kind == "infinite") == (statistic.threshold is None)
            found = replace(found, high=most) if rises else replace(found, low=least)
        if is_unbounded or count > _FEW_MISSING * total:
            found = verdicts.overruled(found, Verdict.TOO_SHORT, clause)
        else:
            found = replace(found, advice=Advice.of([*clauses_of(found.advice), clause]))
    return found


def _key(series: SeriesSummary) -> object:
    return series.name, series.metric, repr(series.labels)


def _difference(first: SeriesSummary, second: SeriesSummary) -> SeriesSummary:
    def of(statistic: Statistic) -> Estimate:
        pools = [each.pooled for each in (first, second) if each.pooled]
        bases = tuple(each.basis_for(statistic) for each in pools)
        estimates = first.estimates[statistic], second.estimates[statistic]
        paired = (bases[0], bases[1]) if len(bases) == 2 else None
        return difference_of(paired, *estimates, statistic.p, statistic.threshold)

    shared = [statistic for statistic in second.estimates if statistic in first.estimates]
    return replace(second, estimates={statistic: of(statistic) for statistic in shared}, profile={})
