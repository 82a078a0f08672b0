"""The estimates of one series, from all the replications of a scenario."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from desq.estimate import Clause, Estimate, Verdict
from desq.metrics import METRICS, Kind
from desq.monitors import base, verdicts
from desq.monitors.base import RunMonitor
from desq.monitors.monitor import Monitor
from desq.monitors.pooling import pooled_basis
from desq.monitors.series import Series, Span
from desq.monitors.timeline import Timeline, View, between, finished, mapped, where
from desq.monitors.verdicts import Basis
from desq.results.batches import MOST_EXACT, Binning, by_period, in_steps, totals_by_step
from desq.results.frame import ENOUGH_RUNS, Frame, Horizon
from desq.results.scenarios import Group
from desq.stats import steadiness
from desq.stats.batches import Batches, Replications
from desq.stats.steadiness import Pattern
from desq.stats.unfinished import likely_totals
from desq.util.arrays import Floats
from desq.util.spool import joined

_FEWEST_BUSY_BATCHES, _FEWEST_EVENTS = 8, 30
_NEGLIGIBLE, _MOST_UNFINISHED = 2e-4, 0.5  # as shares of all who came
_SLOWEST = 0.1
_CLOSE = 0.02  # a service level that is known to this is known, however few missed it
_RECENT = 4000
_ONE_RUN = "one run does not show how much such runs differ: replicate it, with other seeds"
_SPARSE = "too few of the runs or cycles had a value above 0 to say how large it is: run more"
_FEW_EVENTS = "too few journeys ended to give their rate: run more"
_UNFINISHED = "too many had not finished when the run ended: let it go on until they have"


class Statistic(NamedTuple):
    kind: str = "mean"  # or quantile, or within
    at: float | None = None  # a quantile's p, or the threshold

    @classmethod
    def of(cls, p: float | None = None, within: float | None = None) -> "Statistic":
        if within is not None:
            return cls("within", within)
        return cls() if p is None else cls("quantile", p)

    @property
    def p(self) -> float | None:
        return self.at if self.kind == "quantile" else None

    @property
    def threshold(self) -> float | None:
        return self.at if self.kind == "within" else None

    def __str__(self) -> str:
        """
        >>> print(Statistic(), Statistic.of(0.999), Statistic.of(within=240))
        mean p99.9 within 240
        """
        if self.at is None:
            return self.kind
        return f"within {self.at:,.12g}" if self.p is None else f"p{100 * self.at:.12g}"


MEAN = Statistic()


class Pooled:
    def __init__(self, group: Group, frame: Frame, *, was_stopped: bool = False) -> None:
        self.runs = runs = [series for series, _ in group]
        self.metric, self._spans = METRICS[runs[0].metric], [span for _, span in group if span]
        self._timelines = [each.timeline for each in runs if each.timeline is not None]
        self.is_timed = len(self._spans) == len(self._timelines) == len(runs)
        if frame.horizon is Horizon.CYCLE and not self.is_timed:
            frame = Frame(is_plain=frame.is_plain)  # with no times it cannot be trimmed
        self.frame, self._was_stopped = frame, was_stopped
        # What other series have shown about this one's steadiness.
        self.doubt: Callable[[], Pattern] = lambda: Pattern.STEADY

    def estimate(self, statistic: Statistic, confidence: float) -> Estimate:
        if not all(isinstance(each.source, RunMonitor) for each in self._sourced):
            return self._of_stand_in(statistic, confidence)
        if statistic.threshold is not None or self.metric.name == "slow_wait":
            return self._judged(self.basis_for(statistic), statistic, confidence)
        return self._judged(self.basis, statistic, confidence, self._whole_basis)

    def profile(
        self, edges: Floats, statistics: Sequence[Statistic], confidence: float
    ) -> list[dict[Statistic, Estimate]]:
        """For each step, by time of arrival."""
        binning = Binning.of(self.frame, self._spans, edges)
        steps: list[dict[Statistic, Estimate]] = [{} for _ in range(binning.steps)]
        plain = [each for each in statistics if each.threshold is None]
        late = self._unfinished(binning)
        for step, batches in enumerate(self._in_steps(self._timelines, binning) if plain else ()):
            basis = self._with(batches)
            whole = _completed(basis, where(late, late[0] == step), self._parts(binning, batches))
            steps[step] = {s: self._judged(basis, s, confidence, whole, True) for s in plain}
        for each in (each for each in statistics if each.threshold is not None):
            for step, batches in enumerate(self._in_steps(self._scored(each), binning)):
                steps[step][each] = self._judged(self._with(batches), each, confidence)
        return steps

    def totals(self, edges: Floats, statistic: Statistic, of_served: bool = False) -> Floats:
        """For one run: the sums and the weights in each step, whose ratio is a mean or a share."""
        binning, limit = Binning.of(self.frame, self._spans, edges), statistic.threshold
        timeline = self._timelines[0] if limit is None or of_served else self._scored(statistic)[0]
        totals = totals_by_step(timeline, self.metric.kind, binning, self._spans[0], limit)
        late = self._unfinished(binning) if limit is None or of_served else np.empty((3, 0))
        values = late[2] if limit is None else late[2] <= limit
        steps = late[0].astype(int)
        return totals + [np.bincount(steps, each, binning.steps) for each in (values, None)]

    def basis_for(self, statistic: Statistic) -> Basis:
        if self.metric.name == "slow_wait":
            return self._with(self._overall(self._among_slowest()))
        if statistic.threshold is not None and self.is_timed:
            return self._with(self._overall(self._scored(statistic)))
        return self.basis

    @cached_property
    def basis(self) -> Basis:
        horizon, runs = self.frame.horizon, self.runs
        if horizon is Horizon.CYCLE:
            basis = self._of_cycles()
        elif runs[0].is_number:
            basis = pooled_basis(
                [each.source for each in runs], [None] * len(runs), must_settle=False
            )
        elif len(runs) == 1:
            is_whole = horizon is Horizon.WHOLE_RUN and runs[0].warmup == "auto"
            basis = base.basis_of(runs[0].source, None if is_whole else runs[0].warmup)
        else:
            monitors, warmups = [each.source for each in runs], [each.warmup for each in runs]
            basis = pooled_basis(monitors, warmups, must_settle=horizon is Horizon.STEADY)
            if horizon is Horizon.STEADY and len(runs) < ENOUGH_RUNS and not self.frame.is_plain:
                basis = self._of_few_runs(basis)
        if horizon is not Horizon.WHOLE_RUN:
            basis = replace(basis, pattern=steadiness.worst(basis.pattern, self.doubt()))
        return replace(basis, was_stopped=basis.was_stopped or self._was_stopped)

    @property
    def _sourced(self) -> Sequence[Series]:
        """The runs whose monitors are used."""
        return () if self.frame.horizon is Horizon.CYCLE else self.runs

    def _of_stand_in(self, statistic: Statistic, confidence: float) -> Estimate:
        """A source that is no plain monitor answers for itself."""
        source, options = self.runs[0].source, {"confidence": confidence}
        if not hasattr(source, "quantiles"):
            return source.estimate("spectral", **options)
        options |= {"warmup": self.runs[0].warmup}  # type: ignore[dict-item]
        if statistic.threshold is not None:
            return _complement(source.fraction_above(statistic.threshold, **options))
        if statistic.p is None:
            return source.mean(**options)
        return source.quantiles([statistic.p], **options)[0]

    def _of_few_runs(self, pooled: Basis) -> Basis:
        """A few long runs say more in parts than as a few numbers."""
        samples = [
            base.sample_of(each.source, pooled.cut if pooled.cut_was_found else each.warmup)
            for each in self.runs
        ]
        patterns = {pooled.pattern, *map(steadiness.diagnose, samples)}
        if patterns != {Pattern.STEADY} or min(s.n for s in samples) < steadiness.FEWEST_TO_BE_SURE:
            return pooled
        parts = [part for sample in samples for part in sample.parts(32 // len(samples))]
        return replace(pooled, batches=Replications(parts, in_order=True))

    def _of_cycles(self) -> Basis:
        kind, frame = self.metric.kind, self.frame
        periods = [
            by_period(t, kind, frame, span)
            for t, span in zip(self._timelines, self._spans, strict=True)
        ]
        count = sum(sum(each.counts.values()) for each in self.runs)
        if len(self.runs) == 1 and kind is not Kind.LEVEL and self._length(count) > MOST_EXACT:
            monitor = Monitor()  # one monitor, where batches would take sixteen
            for block in finished(between(self._timelines[0], *frame.window(self._spans[0]))):
                monitor.extend(block[1])
            batches: Batches = base.sample_of(monitor)
        else:
            batches = next(self._in_steps(self._timelines, Binning.of(frame, self._spans)))
        limits = self.metric.low, self.metric.high
        if self.metric.name == "level":
            limits = base.facts_of(self.runs[0].source)[:2]
        pattern = (
            Pattern.SORTED
            if self.runs[0].facts().is_sorted
            else _diagnose_cycles(periods, self.metric.is_wait or self.metric.name == "value")
        )
        return Basis(batches, pattern, 0, False, kind is Kind.LEVEL, limits=limits)

    def _length(self, count: int) -> int:
        if self.metric.kind is Kind.RATE:
            return 0
        return count if count > MOST_EXACT else sum(block.shape[1] for block in self._timelines[0])

    def _in_steps(self, timelines: Sequence[Timeline], binning: Binning) -> Iterator[Replications]:
        scale = [each.thinning for each in self.runs]
        return in_steps(timelines, self._spans, self.metric.kind, binning, scale)

    def _overall(self, timelines: Sequence[Timeline]) -> Replications:
        return next(self._in_steps(timelines, Binning(self.frame, self._windows)))

    def _with(self, batches: Batches) -> Basis:
        return replace(self.basis, batches=batches, cut_was_found=False)

    @cached_property
    def _windows(self) -> list[tuple[float, float]]:
        """A warm-up that was found is a count, and becomes the time at which that many had come."""
        windows = [self.frame.window(span) for span in self._spans]
        if not self.basis.cut_was_found:
            return windows
        cuts = [int(self.basis.cut) // each.thinning for each in self.runs]
        starts = map(_time_of, self._timelines, cuts)
        return [(min(start, end), end) for start, (_, end) in zip(starts, windows, strict=True)]

    def _scored(self, statistic: Statistic) -> list[Timeline]:
        """For ``within``: one who gave up is a miss, and so is one who is still there too long.
        If any are still there, those who came too late to tell are left out."""
        limit = statistic.threshold or 0

        def scored(timeline: Timeline, run: Series, span: Span) -> Timeline:
            late = run.unfinished[:: run.thinning]
            everyone = View(lambda: chain(timeline, [np.array([late, late + math.inf])]))
            if len(run.unfinished):
                everyone = between(everyone, -math.inf, math.nextafter(span.end - limit, math.inf))  # type: ignore[assignment]
            miss = limit + (abs(limit) or 1)
            return mapped(
                everyone, lambda b: np.array([b[0], np.where(np.isinf(b[1]), miss, b[1])])
            )

        return list(map(scored, self._timelines, self.runs, self._spans))

    def slowest_time(self) -> float:
        """For ``slow_wait``: the mean time in system of the slowest tenth."""
        if not self._lengths.n:
            return math.nan
        edge = self._lengths.distribution.quantile(1 - _SLOWEST)
        return edge + self._lengths.distribution.moments(above=edge).mean

    @cached_property
    def _lengths(self) -> Replications:
        return self._overall([mapped(finished(t), lambda b: b[[0, 2]]) for t in self._timelines])

    def _among_slowest(self) -> list[Timeline]:
        """Values whose mean is that of the slowest tenth. Being spread over all journeys, and
        centred on those at the threshold, they carry the error of the threshold too."""
        batches = self._lengths
        if not batches.n:
            return self._timelines
        low, edge, high = (batches.distribution.quantile(1 - _SLOWEST * x) for x in (1.3, 1, 0.7))
        totals = np.zeros(4)
        for timeline, window in zip(self._timelines, self._windows, strict=True):
            for _, waits, length, _ in finished(between(timeline, *window)):
                is_near = (low <= length) & (length <= high)
                totals += (
                    waits @ is_near,
                    is_near.sum(),
                    (length > edge).sum(),
                    (length == edge).sum(),
                )
        centre, share = totals[0] / max(totals[1], 1), totals[2] / batches.n
        is_tied = share < _SLOWEST / 2  # many take the same time, and then all of those count
        share += is_tied * totals[3] / batches.n

        def spread(block: Floats) -> Floats:
            is_slow = block[2] >= edge if is_tied else block[2] > edge
            return np.array([block[0], centre + (block[1] - centre) * is_slow / (share or 1)])

        return [mapped(finished(timeline), spread) for timeline in self._timelines]

    @cached_property
    def _likely_totals(self) -> list[Floats]:
        """For each run, when those still there came and how long they are likely to take."""
        found = []
        for run, timeline, span in zip(self.runs, self._timelines, self._spans, strict=True):
            came = run.unfinished[np.isfinite(run.unfinished)]
            recent = np.empty((4, 0))
            for block in finished(timeline) if len(came) else ():
                own = block if len(block) == 4 else block[[0, 1, 1, 1]]
                recent = np.hstack([recent, own[:, -_RECENT:]])[:, -_RECENT:]
            totals = likely_totals(came, span.end, recent[[0, 2]], run.thinning)
            rest = (recent[2] - recent[1]).mean() if recent.size else 0  # what is no wait
            found.append(np.array([came, np.maximum(totals - rest, 0)]))
        return found

    def _unfinished(self, binning: Binning, thinned: bool = True) -> Floats:
        """Rows of step, batch and likely total."""
        blocks = []
        for run, late in enumerate(self._likely_totals):
            if not late.size:
                continue
            late = late[:, :: self.runs[run].thinning if thinned else 1]
            times, totals = joined(between([late], *binning.windows[run]), 2)
            blocks.append(np.array([*binning.place(run, times), totals]))
        return joined(blocks, 3)

    def _parts(self, binning: Binning, batches: Batches) -> float:
        """How many batches there are for each that the binning has."""
        size = batches.size if isinstance(batches, Replications) else 1
        return size / (len(self.runs) * binning.parts)

    @cached_property
    def _whole_basis(self) -> Basis | None:
        count = sum(len(each.unfinished) for each in self.runs)
        if not self.is_timed or count <= _NEGLIGIBLE * self.basis.batches.n:
            return None
        binning = Binning.of(self.frame, self._spans)
        late = self._unfinished(binning, thinned=self.frame.horizon is Horizon.CYCLE)
        return _completed(self.basis, late, self._parts(binning, self.basis.batches))

    def _judged(
        self,
        basis: Basis,
        statistic: Statistic,
        confidence: float,
        whole: Basis | None = None,
        is_step: bool = False,
    ) -> Estimate:
        if statistic.threshold is not None:
            found = _complement(
                verdicts.share_above(basis, statistic.threshold, confidence, _CLOSE)
            )
        elif self.metric.kind is Kind.SHARE:
            found = verdicts.share_above(basis, 0.5, confidence)
        else:
            found = verdicts.estimate(basis, statistic.p, confidence)
            is_guarded = is_step or (
                self.frame.horizon is not Horizon.STEADY and not self.frame.is_plain
            )
            if is_guarded and found.verdict is Verdict.OK and _is_sparse(basis, statistic):
                found = verdicts.overruled(found, Verdict.TOO_SHORT, Clause(_SPARSE))
        if self.metric.kind is Kind.RATE and found.verdict is Verdict.OK:
            length = sum(span.end - span.warm for span in self._spans)
            if (found.n if is_step else found.value * length) < _FEWEST_EVENTS:
                found = verdicts.overruled(found, Verdict.TOO_SHORT, Clause(_FEW_EVENTS))
        if whole:
            found = _widened(found, verdicts.estimate(whole, statistic.p, confidence))
        if self.frame.horizon is Horizon.WHOLE_RUN and len(self.runs) == 1 and found.n:
            is_rising = found.verdict is Verdict.NOT_STATIONARY
            verdict = found.verdict if is_rising else Verdict.TOO_SHORT
            return verdicts.overruled(found, verdict, Clause(_ONE_RUN))
        return found


def _time_of(timeline: Timeline, count: int) -> float:
    for block in finished(timeline):
        if count < block.shape[1]:
            return float(np.partition(block[0], count)[count])
        count -= block.shape[1]
    return math.inf


def _complement(share: Estimate) -> Estimate:
    return replace(share, value=1 - share.value, low=1 - share.high, high=1 - share.low)


def _completed(basis: Basis, late: Floats, scale: float) -> Basis | None:
    """The basis with the likely totals of those who had not finished."""
    batches = basis.batches
    if not late.size or not batches.n:
        return None
    if isinstance(batches, Replications):
        places = ((late[1] + 0.5) * scale).astype(np.int64)
        return replace(basis, batches=batches.with_values(late[2], places))
    return replace(basis, batches=batches.with_values(late[2]))


def _widened(found: Estimate, whole: Estimate) -> Estimate:
    """The value stays that of those who finished, and the interval allows for the rest."""
    found = replace(found, low=min(found.low, whole.low), high=max(found.high, whole.high))
    if found.verdict is Verdict.OK and whole.n - found.n > _MOST_UNFINISHED * whole.n:
        return verdicts.overruled(found, Verdict.TOO_SHORT, Clause(_UNFINISHED))
    return found


def _is_sparse(basis: Basis, statistic: Statistic) -> bool:
    """In a quiet hour a few days have all the waits, or none has any."""
    batches = basis.batches
    if not isinstance(batches, Replications) or batches.distribution.span[0] != 0:
        return False
    if statistic.p is not None and statistic.p < 0.95:
        return False
    totals = batches.sums + batches.origin * batches.weights
    worth = totals.sum() ** 2 / (totals @ totals) if totals.any() else 0
    return bool(worth < min(_FEWEST_BUSY_BATCHES, 0.6 * len(totals)))


def _diagnose_cycles(runs: Sequence[Floats], may_clear: bool) -> Pattern:
    """From each run's means and counts of zeros by period. A stable queue clears now and then."""
    runs = [run for run in runs if np.isfinite(run[0]).sum() > 1]
    if not runs:
        return Pattern.STEADY
    halves = np.array([_halves(means) for means, _ in runs])
    is_stuck = [
        may_clear and zeros.any() and not zeros[len(zeros) // 2 :].any() for _, zeros in runs
    ]
    if 2 * (np.array(is_stuck) & (halves[:, 1] > halves[:, 0])).sum() > len(runs):
        return Pattern.BACKLOG
    if len(runs) < ENOUGH_RUNS:
        return steadiness.worst(*(steadiness.diagnose_periods(means) for means, _ in runs))
    is_much_higher = halves[:, 1].mean() > 1.4 * abs(halves[:, 0].mean())
    if is_much_higher and steadiness.exceeds(halves[:, 1], halves[:, 0], 0.001):
        return Pattern.RISE
    lingers = np.mean([may_clear and zeros.any() and not zeros[-1] for _, zeros in runs])
    is_doubtful = steadiness.exceeds(halves[:, 1], halves[:, 0], 0.2 if lingers > 0.2 else 0.01)
    is_higher = halves[:, 1].mean() > 1.03 * abs(halves[:, 0].mean())
    return Pattern.SLOW if (is_doubtful and is_higher) or lingers > 0.5 else Pattern.STEADY


def _halves(means: Floats) -> tuple[float, float]:
    """The first period starts empty, so it is left out where there are more than two."""
    means = means[np.isfinite(means)]
    means = means[len(means) > 2 :]
    return means[: len(means) // 2].mean(), means[len(means) // 2 :].mean()
