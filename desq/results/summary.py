"""All the figures of one scenario. Each is worked out when it is first needed."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from statistics import median
from typing import Any, Generic, TypeVar

import numpy as np

from desq.estimate import Estimate
from desq.metrics import METRICS, Kind, Metric
from desq.monitors.base import RunMonitor
from desq.monitors.series import Replication, Series, Span, Subject
from desq.monitors.timeline import Timeline, between, finished
from desq.options import Options
from desq.results.batches import Binning, totals_by_step
from desq.results.frame import Frame, Horizon
from desq.results.horizon import is_growing_at_end
from desq.results.pooled import MEAN, Pooled, Statistic
from desq.results.scenarios import Group, by_series
from desq.stats.steadiness import Pattern, worst
from desq.util.arrays import Floats
from desq.util.errors import InputError
from desq.util.text import listed

K = TypeVar("K")
V = TypeVar("V")
Estimates = Mapping[Statistic, Estimate]


class Lazy(Mapping[K, V], Generic[K, V]):
    """Its values are worked out on first use. It pickles as a plain dictionary."""

    def __init__(self, keys: Sequence[K], work: Callable[[K], V]) -> None:
        self._keys, self._work = keys, cache(work)

    def __getitem__(self, key: K) -> V:
        if key not in self._keys:
            raise KeyError(key)
        return self._work(key)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[K]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (list(self.items()),)


@dataclass(eq=False)
class SeriesSummary:
    """One series over all the replications of a scenario."""

    name: str
    metric: str
    subject: Subject
    labels: Mapping[str, Any]  # its own, without its scenario's
    listed_as: str
    horizon: Horizon
    replications: int
    estimates: Estimates
    counts: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    profile: Mapping[int, Estimates] = field(default_factory=dict)  # by step
    has_settled: bool = True
    pooled: Pooled | None = None  # for plots of the values themselves

    @property
    def about(self) -> Metric:
        return METRICS[self.metric]

    @property
    def top(self) -> Statistic:
        """The highest quantile, or else the mean: it stands for the series where one must."""
        return max((s for s in self.estimates if s.p), default=next(iter(self.estimates)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"pooled": None}


@dataclass(eq=False)
class ScenarioSummary:
    series: Sequence[SeriesSummary]
    replications: int
    frame: Frame = field(default_factory=Frame)
    labels: Mapping[str, Any] = field(default_factory=dict)
    setting: Mapping[str, Any] = field(default_factory=dict)  # what differs from other scenarios
    span: Span | None = None  # of the typical replication
    has_timestamps: bool = False
    unit: str = ""
    edges: Floats = field(default_factory=lambda: np.empty(0))  # of the profile's steps
    lists_profile: bool = False  # it was asked for, and is among the rows
    arrival_rates: Mapping[str, Floats] = field(default_factory=dict)  # in each step
    capacities: Mapping[str, Floats] = field(default_factory=dict)  # likewise, by resource
    mean_waits: Mapping[tuple[str, str], float] = field(
        default_factory=dict
    )  # by journey and place
    slow_times: Mapping[str, float] = field(default_factory=dict)  # of each journey's slowest tenth
    was_given_period: bool = False
    notes: list[str] = field(default_factory=list)
    # In a study:
    is_overloaded: bool = False
    status: Mapping[str, Any] = field(default_factory=dict)  # more columns, such as the target's
    baseline: str = ""  # in words
    differences: Sequence[SeriesSummary] = ()


def statistics_of(series: Series, options: Options) -> list[Statistic]:
    metric = METRICS[series.metric]
    if series.timeline is None and not hasattr(series.source, "quantiles"):
        return [Statistic.of(series.source.p)]  # a MaxTransformMonitor knows one, and no mean
    has_spread = metric.has_quantiles and not series.is_number
    return [
        MEAN,
        *map(Statistic.of, options.quantiles if has_spread else ()),
        *(Statistic.of(within=limit) for limit in options.within if metric.takes_within),
    ]


def summary_of(
    pooled: Pooled, statistics: Sequence[Statistic], confidence: float, edges: Floats | None = None
) -> SeriesSummary:
    first = pooled.runs[0]
    counts: Counter[str] = Counter()
    for run in pooled.runs:
        counts.update(run.counts)
    notes = first.notes
    if any(run.notes != notes for run in pooled.runs):
        notes = tuple(f"In the first replication: {note}" for note in notes)
    profile: Mapping[int, Estimates] = {}
    if edges is not None and len(edges) and pooled.is_timed and first.metric != "slow_wait":
        is_brief = pooled.metric.is_level or pooled.metric.is_minor
        steps = cache(lambda: pooled.profile(edges, [MEAN] if is_brief else statistics, confidence))
        profile = Lazy(range(len(edges) - 1), lambda step: steps()[step])
    return SeriesSummary(
        *(first.name, first.metric, first.subject, first.labels, first.listed_as),
        horizon=Horizon.WHOLE_RUN
        if first.is_number and first.metric != "utilization"
        else pooled.frame.horizon,
        replications=len(pooled.runs),
        estimates=Lazy(statistics, lambda statistic: pooled.estimate(statistic, confidence)),
        counts=dict(counts),
        notes=notes,
        profile=profile,
        pooled=pooled,
    )


def summarize(
    runs: Sequence[Replication],
    frame: Frame,
    options: Options,
    choose: Callable[[Series, Options], Sequence[Statistic]] = statistics_of,
) -> ScenarioSummary:
    spans = [run.span for run in runs if run.span]
    span = sorted(spans, key=lambda each: each.end - each.start)[len(spans) // 2] if spans else None
    edges = _edges(spans, frame, options)
    groups = [group for each in by_series(runs) for group in poolable(each)]
    pools = pools_of(groups, frame, any(run.was_stopped for run in runs))
    chosen = [(each, choose(each.runs[0], options)) for each in pools]
    slow = {each.runs[0].name: each for each in pools if each.metric.name == "slow_wait"}
    return ScenarioSummary(
        [summary_of(each, own, options.confidence, edges) for each, own in chosen if own],
        len(runs),
        frame,
        span=span,
        has_timestamps=runs[0].has_timestamps,
        unit=runs[0].unit,
        edges=edges,
        lists_profile=options.every is not None,
        arrival_rates=Lazy(
            ["arrivals"] * bool(len(edges) and runs[0].arrivals),
            lambda _: _along(runs, lambda run: run.arrivals[:1], Kind.RATE, frame, edges),
        ),
        capacities=Lazy(
            list(runs[0].capacities) * bool(len(edges)),
            lambda name: _along(runs, partial(_capacity, name), Kind.LEVEL, frame, edges),
        ),
        mean_waits=_mean_waits(groups, frame),
        slow_times=Lazy(list(slow), lambda name: slow[name].slowest_time()),
        was_given_period=options.period != "auto",
        notes=list(_notes(groups, frame, bool(frame.period or options.every or options.within))),
    )


def pools_of(groups: Sequence[Group], frame: Frame, was_stopped: bool) -> list[Pooled]:
    """Under a cycle, a journey's time is no steadier than the waits that it is made of."""
    waits: list[Pooled] = []

    def of_waits() -> Pattern:
        return worst(Pattern.STEADY, *(each.basis.pattern for each in waits))

    pools = []
    for group in groups:
        first, pool = group[0][0], Pooled(group, frame, was_stopped=was_stopped)
        if frame.horizon is Horizon.CYCLE and first.subject in (Subject.JOURNEY, Subject.STEP):
            pool.doubt = of_waits
        elif first.metric == "wait" and not first.labels and pool.is_timed:
            waits.append(pool)
        pools.append(pool)
    return pools


def poolable(group: Group) -> list[Group]:
    """A kind of monitor that cannot be pooled stays one series for each run."""
    if len(group) == 1 or all(
        s.timeline is not None or isinstance(s.source, RunMonitor) for s, _ in group
    ):
        return [group]
    return [
        [(replace(s, labels={**s.labels, "run": n}), span)] for n, (s, span) in enumerate(group)
    ]


def _edges(spans: Sequence[Span], frame: Frame, options: Options) -> Floats:
    if options.every is not None and not spans:
        raise InputError("These values have no times, so they have no profile: leave out every.")
    if not spans or (
        options.every is None
        and (frame.horizon is Horizon.STEADY or not (frame.period or spans[1:]))
    ):
        return np.empty(0)
    ends = [span.end for span in spans]
    end = max(ends) if options.every else median(ends)
    return frame.steps(min(span.warm for span in spans), end, options.every)


def _capacity(name: str, run: Replication) -> list[Timeline]:
    return [run.capacities[name]] if name in run.capacities else []


def _along(
    runs: Sequence[Replication],
    pick: Callable[[Replication], Sequence[Timeline]],
    kind: Kind,
    frame: Frame,
    edges: Floats,
) -> Floats:
    """The mean of a rate or a level in each step."""
    totals = np.zeros((2, len(edges) - 1))
    for run in runs[:100]:
        for timeline in pick(run):
            assert run.span
            binning = Binning.of(frame, [run.span], edges)
            own = totals_by_step(timeline, kind, binning, run.span)
            totals += own * [[run.thinning if kind is Kind.RATE else 1], [1]]
    return np.divide(totals[0], totals[1], out=np.full(len(edges) - 1, np.nan), where=totals[1] > 0)


def _mean_waits(groups: Sequence[Group], frame: Frame) -> Mapping[tuple[str, str], float]:
    found = {
        (g[0][0].name, g[0][0].labels["at"]): g for g in groups if g[0][0].metric == "slow_wait"
    }

    def mean(key: tuple[str, str]) -> float:
        totals = np.zeros(2)
        for series, span in found[key]:
            assert span and series.timeline is not None
            for block in finished(between(series.timeline, *frame.window(span))):
                totals += block[1].sum(), block.shape[1]
        return float(totals[0] / max(totals[1], 1))

    return Lazy(list(found), mean)


def _notes(groups: Sequence[Group], frame: Frame, is_timed: bool) -> Iterator[str]:
    if frame.horizon is Horizon.WHOLE_RUN:
        whole = [(g, g[0][0]) for g in groups if not g[0][0].labels]
        lines = [g for g, first in whole if first.subject.queues_in(first.metric)]
        if growing := list(dict.fromkeys(g[0][0].name for g in lines if is_growing_at_end(g))):
            yield (
                f"The queue at {listed(growing)} was still growing at the end, so the figures "
                "depend on the length of the run."
            )
    thinning = max((series.thinning for group in groups for series, _ in group), default=1)
    if thinning > 1 and is_timed:
        yield (
            "The replications are long, so figures by cycle, by step and within a time rest on "
            f"one observation in {thinning}."
        )
