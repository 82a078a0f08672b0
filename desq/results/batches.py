"""Observations sorted into batches by their time: by replication, by period, by step."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from desq.metrics import Kind
from desq.monitors.base import sample_of
from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.monitors.series import Span
from desq.monitors.timeline import Timeline, between, finished, pieces, where
from desq.results.frame import ENOUGH_RUNS, Frame, Horizon
from desq.stats.batches import Replications
from desq.stats.sample import Points, Sample
from desq.util.arrays import Floats, Ints
from desq.util.spool import Spool, joined

MOST_EXACT = 250_000  # observations in one step; more go through monitors
_MOST_PARTS, _MOST_LARGE_PARTS = 96, 16
_PARTS_OF_A_STEP = 16
_ROOM = 2**22  # bytes for all the steps of a profile


@dataclass(frozen=True)
class Binning:
    """Which step and batch each time of each run belongs to."""

    frame: Frame
    windows: Sequence[tuple[float, float]]
    edges: Floats | None = None  # of a profile's steps

    @classmethod
    def of(cls, frame: Frame, spans: Sequence[Span], edges: Floats | None = None) -> "Binning":
        return cls(frame, [frame.window(span) for span in spans], edges)

    @property
    def steps(self) -> int:
        return 1 if self.edges is None else len(self.edges) - 1

    @property
    def parts(self) -> int:
        """Of each run. With enough runs, or runs that do not settle, each is one batch."""
        runs, frame = len(self.windows), self.frame
        is_whole = frame.horizon is Horizon.WHOLE_RUN or frame.is_plain
        if runs >= ENOUGH_RUNS or (is_whole and runs > 1):
            return 1
        if frame.horizon is Horizon.CYCLE and frame.period:
            periods = min(round((end - start) / frame.period) for start, end in self.windows)
            return max(min(periods, _MOST_PARTS // runs), 1)
        return _MOST_PARTS // runs if self.edges is None else _PARTS_OF_A_STEP

    def step_of(self, times: Floats) -> Ints:
        if self.edges is None:
            return np.zeros(len(times), np.int64)
        period = self.frame.period
        phases = (times + 1e-12 * period) % period if period else times
        return (self.edges.searchsorted(phases, "right") - 1).clip(0, self.steps - 1)

    def place(self, run: int, times: Floats) -> tuple[Ints, Ints]:
        """The steps and the batches."""
        (start, end), parts, period = self.windows[run], self.parts, self.frame.period
        steps, share = self.step_of(times), (times - start) / ((end - start) or 1)
        if parts == 1:
            return steps, np.full(len(times), run)
        if self.edges is not None and not period:
            share = (times - self.edges[steps]) / np.diff(self.edges)[steps]
        if period and self.frame.horizon is Horizon.CYCLE:  # a part is a number of whole periods
            share = (
                (np.floor((times - start) / period + 1e-12) + 0.5) * period / ((end - start) or 1)
            )
        return steps, run * parts + (share * parts).astype(np.int64).clip(0, parts - 1)

    def cuts(self, run: int, first: float, last: float) -> Floats:
        """The times between these two at which the step or the batch may change."""
        (start, end), period = self.windows[run], self.frame.period
        first, last = max(first, start), min(last, end)
        cuts = [np.array([start, end]), np.empty(0) if self.edges is None else self.edges]
        if period and last >= first:
            turns = period * np.arange(math.floor(first / period) - 1, math.ceil(last / period) + 1)
            cuts[1] = np.add.outer(turns, np.append(cuts[1], start % period)).ravel()
        elif self.edges is not None:
            marks = np.linspace(0, self.steps, self.steps * self.parts + 1)
            cuts[1] = np.interp(marks, np.arange(len(self.edges)), self.edges)
        else:
            cuts[1] = np.linspace(start, end, self.parts + 1)
        return np.unique(np.concatenate(cuts))


def weighted(
    timeline: Timeline, kind: Kind, binning: Binning, run: int, span: Span
) -> Iterator[Floats]:
    """Rows of time, value and weight, within the run's window. A rate has the time that passed
    with the value 0, and each event with the value 1 and no weight."""
    start, end = binning.windows[run]
    if kind in (Kind.LEVEL, Kind.RATE):
        level = timeline if kind is Kind.LEVEL else [np.array([[span.start], [0.0]])]
        for block in pieces(level, min(end, span.end), partial(binning.cuts, run)):
            block[0] += block[2] / 2  # its middle, which no rounding moves across a cut
            yield where(block, (start <= block[0]) & (block[0] < end))
    if kind is not Kind.LEVEL:
        inside = between(timeline, start, end)
        for block in inside if kind is Kind.RATE else finished(inside):
            ones = np.ones(block.shape[1])
            yield np.array([block[0], ones, 0 * ones] if kind is Kind.RATE else [*block[:2], ones])


def in_steps(
    timelines: Sequence[Timeline],
    spans: Sequence[Span],
    kind: Kind,
    binning: Binning,
    thinnings: Sequence[int],
) -> Iterator[Replications]:
    """One for each step. They are made one at a time, so a long profile takes little memory."""
    spools = [Spool(room=_ROOM // binning.steps) for _ in range(binning.steps)]
    held: list[Floats] = []
    for run, (timeline, span) in enumerate(zip(timelines, spans, strict=True)):
        for times, values, weights in weighted(timeline, kind, binning, run, span):
            values = values * thinnings[run] if kind is Kind.RATE else values
            held.append(np.array([*binning.place(run, times), values, weights]))
            if sum(block.size for block in held) > _ROOM // 16 or len(held) > 200:
                _share_out(held, spools)
    _share_out(held, spools)
    while spools:
        yield _batches(spools.pop(0), kind, binning)


def _share_out(held: list[Floats], spools: Sequence[Spool]) -> None:
    block = joined(held, 4)
    held.clear()
    if len(spools) == 1:
        spools[0].append(block[1:])
        return
    order = np.argsort(block[0].astype(np.int16), kind="stable")
    ends = np.bincount(block[0].astype(int), minlength=len(spools)).cumsum()
    for spool, own in zip(spools, np.split(order, ends[:-1]), strict=True):
        spool.append(block[1:].take(own, axis=1))


def _batches(spool: Spool, kind: Kind, binning: Binning) -> Replications:
    size, in_order = len(binning.windows) * binning.parts, binning.parts > 1
    if kind is Kind.RATE:
        counts, lengths = np.zeros((2, size))
        for batches, events, spans in spool:
            counts += np.bincount(batches.astype(int), events, size)
            lengths += np.bincount(batches.astype(int), spans, size)
        used = np.flatnonzero(lengths > 0)
        points = Points(counts[used] / lengths[used], used, lengths[used])
        rates = Replications.of_points(points, size, in_order=in_order)
        rates.n, rates.are_totals = max(int(counts.sum()), rates.n), True
        return rates
    if len(spool) <= MOST_EXACT:
        batches, values, weights = joined(spool, 3)
        points = Points(values, batches.astype(np.int64), weights)
        return Replications.of_points(points, size, in_order=in_order)
    merged = math.ceil(size / _MOST_LARGE_PARTS) if in_order else 1
    return Replications(_samples(spool, kind, merged, math.ceil(size / merged)), in_order=in_order)


def _samples(spool: Spool, kind: Kind, merged: int, size: int) -> list[Sample]:
    values, levels = [Monitor() for _ in range(size)], [LevelMonitor() for _ in range(size)]
    clocks = np.zeros(size)
    for block in spool:
        batches = block[0].astype(int) // merged
        for batch in np.unique(batches):
            _, own, weights = where(block, batches == batch)
            if kind is Kind.LEVEL:
                times = clocks[batch] + np.append(0, weights.cumsum())
                levels[batch].extend(times, np.append(own, own[-1]))
                clocks[batch] = times[-1]
            else:
                values[batch].extend(own)
    return [sample_of(each) for each in (levels if kind is Kind.LEVEL else values)]


def totals_by_step(
    timeline: Timeline, kind: Kind, binning: Binning, span: Span, limit: float | None = None
) -> Floats:
    """For one run: the sum and the weight in each step. With ``limit``, of being within it."""
    totals = np.zeros((2, binning.steps))
    for times, values, weights in weighted(timeline, kind, binning, 0, span):
        sums = (
            values
            if kind is Kind.RATE
            else weights * (values if limit is None else values <= limit)
        )
        steps = binning.step_of(times)
        totals += [np.bincount(steps, each, binning.steps) for each in (sums, weights)]
    return totals


def by_period(timeline: Timeline, kind: Kind, frame: Frame, span: Span) -> Floats:
    """For each whole period of one run: the mean, and how many values were 0."""
    assert frame.period
    binning, count = Binning.of(frame, [span]), frame.periods(span)
    totals = np.zeros((3, count))
    for times, values, weights in weighted(timeline, kind, binning, 0, span) if count else ():
        periods = ((times - binning.windows[0][0]) / frame.period).astype(int).clip(0, count - 1)
        sums = values if kind is Kind.RATE else values * weights
        totals += [np.bincount(periods, each, count) for each in (sums, weights, values == 0)]
    means = np.divide(totals[0], totals[1], out=np.full(count, np.nan), where=totals[1] > 0)
    return np.array([means, totals[2]])
