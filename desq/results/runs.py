"""The results of a model's environments or a file's runs, which also list each run by itself."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from desq.monitors.series import Replication, Series
from desq.options import Options
from desq.results.frame import Frame, Horizon
from desq.results.horizon import frame_of, rate_varies
from desq.results.pooled import MEAN, Pooled, Statistic
from desq.results.results import Results, fields_of
from desq.results.scenarios import by_series, distinct_runs, scenarios_of
from desq.results.summary import ScenarioSummary, SeriesSummary, poolable, summarize, summary_of
from desq.util.progress import progress
from desq.util.text import counted, listed
from desq.visits.run import RunRecord

_RECORD = ("value", "low", "high", "confidence", "verdict", "warmup", "method")
_NOTHING = (
    "There is nothing to report: no SimPy process ended, no resource was made and no monitor got "
    "a value. Check that the script runs its model, and does not only define it. To measure "
    "something of your own, use desq.Monitor, desq.LevelMonitor or desq.timed, or return it from "
    "a function to desq study."
)

Listing = Sequence[tuple[int, SeriesSummary]]  # each with the number of its run


class RunResults(Results):
    """`Results` whose JSON also has ``series``: each resource's own figures in each run."""

    def __init__(
        self,
        scenarios: Sequence[ScenarioSummary],
        options: Options,
        notes: Iterable[str],
        listing: Listing,
        has_values_only: bool = False,
    ) -> None:
        super().__init__(scenarios, options, notes)
        self._listing, self._has_values_only = listing, has_values_only

    def to_dict(self) -> dict[str, Any]:
        series = [
            {
                **identity,
                "mean": each.estimates[MEAN].to_dict() if MEAN in each.estimates else None,
                "quantiles": {str(s.p): e.to_dict() for s, e in each.estimates.items() if s.p},
                "counts": dict(each.counts),
                "notes": list(each.notes),
            }
            for identity, each in self._listed()
        ]
        return super().to_dict() | {"series": series}

    def to_records(self) -> list[dict[str, Any]]:
        counts = dict.fromkeys(key for _, each in self._listing for key in each.counts)
        return [
            {
                **identity,
                "statistic": statistic.kind,
                "p": statistic.p,
                **{key: fields_of(estimate)[key] for key in _RECORD},
                **{name: each.counts.get(name) for name in counts},
                "advice": str(estimate.advice),
            }
            for identity, each in self._listed()
            for statistic, estimate in each.estimates.items()
        ]

    def _listed(self) -> Iterator[tuple[dict[str, Any], SeriesSummary]]:
        with progress("Estimating", len(self._listing)) as bar:
            for done, (run, each) in enumerate(self._listing):
                bar.update(done)
                assert each.pooled
                n = sum(len(series.source) for series in each.pooled.runs)
                metric = "value" if self._has_values_only else each.metric  # a file's level too
                yield {"name": each.listed_as, "metric": metric, "run": run, "n": n}, each


def listing_in(results: RunResults) -> Listing:
    return results._listing


def listing_of(runs: Sequence[Replication], options: Options, number: int = 0) -> Listing:
    """The listed series of one run, or of several pooled on request."""
    is_day = len(runs) > 1 and options.warmup is None
    is_day |= len(runs) > 1 and options.warmup == "auto" and rate_varies(runs)
    frame = Frame(Horizon.WHOLE_RUN if is_day else Horizon.STEADY, is_plain=True)
    stopped, listing = any(run.was_stopped for run in runs), []
    for group in (part for each in by_series(runs) for part in poolable(each)):
        if group[0][0].listed_as:
            pooled = Pooled(group, frame, was_stopped=stopped)
            summary = summary_of(pooled, _statistics(group[0][0], options), options.confidence)
            if len(group) > 1 and summary.counts and "replications" not in summary.counts:
                summary.counts = {**summary.counts, "replications": len(group)}
            listing.append((summary.labels.get("run", number), summary))
    return listing


def _statistics(series: Series, options: Options) -> list[Statistic]:
    if series.timeline is None and not hasattr(series.source, "quantiles"):
        return [Statistic.of(series.source.p)]
    return [MEAN, *map(Statistic.of, options.quantiles)]


def summaries_of(
    groups: Sequence[tuple[Mapping[str, Any], Sequence[Replication]]],
    options: Options,
    *,
    may_repeat: bool = True,
) -> list[ScenarioSummary]:
    summaries = []
    for number, (setting, runs) in enumerate(groups):
        distinct = distinct_runs(runs) if may_repeat else runs
        summary = summarize(distinct, frame_of(distinct, options), options)
        summary.labels, summary.setting = {"scenario": number} if groups[1:] else {}, setting
        if len(distinct) < len(runs):
            copies = counted(len(runs) - len(distinct), "is a copy", "are copies")
            summary.notes.append(
                f"Of {len(runs):,} runs, {copies} of another, and each counts once: give each run "
                "its own seed."
            )
        summaries.append(summary)
    return summaries


def results_of_records(
    records: Sequence[RunRecord], options: Options, notes: Iterable[str] = ()
) -> RunResults:
    every = [record.replication(options.warmup) for record in records]
    notes = [*notes, *dict.fromkeys(note for record in records for note in record.notes)]
    return results_of_runs(every, options, notes)


def results_of_runs(every: Sequence[Replication], options: Options, notes: list[str]) -> RunResults:
    """For a model's environments, in the order in which it made them."""
    runs = [run for run in every if run.series]
    if not by_series(runs):
        return RunResults([], options, [*notes, _NOTHING], [])
    # An environment that was built but never run is no replication.
    started = [run for run in runs if run.span and run.span.end > run.span.start] or runs
    if len(started) < len(runs):
        notes.append(f"{counted(len(runs) - len(started), 'environment')} never ran.")
    groups = scenarios_of(started)
    if options.pool and len(runs) > 1:
        notes.append(f"The {len(runs):,} environments are pooled as replications of one scenario.")
        if len(groups) > 1:
            notes.append(
                f"They are not alike: they differ in {listed(list(groups[0][0]))}, so the pooled "
                "figures may be true of none of them. Leave out pool to see each scenario."
            )
        groups, listing = [({}, started)], listing_of(runs, options)
    else:
        notes += ["There is nothing to pool: the script ran one environment."] * options.pool
        listing = [each for n, run in enumerate(every) for each in listing_of([run], options, n)]
    if not isinstance(options.warmup, str | None):
        notes.append(
            f"The first {options.warmup:,} units of simulated time are left out as warm-up."
        )
    return RunResults(summaries_of(groups, options), options, notes, listing)
