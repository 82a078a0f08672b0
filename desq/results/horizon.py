"""What kind of run a scenario is: steady, cyclic, or a whole day. It is decided once for all
its series, and once for all the scenarios of a study."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from desq.metrics import METRICS
from desq.monitors.base import RunMonitor
from desq.monitors.series import Replication, Series, Span
from desq.monitors.timeline import Timeline, counts_in, mapped
from desq.options import Options
from desq.results.batches import by_period
from desq.results.frame import Frame, Horizon
from desq.results.pooled import Pooled
from desq.results.scenarios import Group, by_series
from desq.stats import period as periods
from desq.stats.steadiness import Pattern, exceeds, transient_length
from desq.util.arrays import Floats
from desq.util.errors import InputError

_LONG_RUN = 1000  # arrivals; a shorter replication is mostly its start, like a day
_PARTS, _FEW_PERIODS = 12, 6
_MOST_JUDGED = 8  # series
_MOST_PERIODS = 2_000_000

Runs = Sequence[Replication]


def frame_of(runs: Runs, options: Options) -> Frame:
    """For the replications of one scenario."""
    if frame := evident_frame(runs, options):
        if frame.horizon is Horizon.CYCLE or len(runs) > 1:
            return frame
        # One run gives an interval only by its parts, so that is tried first.
        is_day = rate_varies(runs) or (
            runs[0].ended_by_itself and not (_arrivals(runs) >= 200 and settles(runs))
        )
        return frame if is_day else Frame(period=frame.period)
    if len(runs) > 1 and not _patterns(runs) <= {Pattern.STEADY}:
        return Frame(Horizon.WHOLE_RUN)
    return Frame()


def evident_frame(runs: Runs, options: Options) -> Frame | None:
    """The frame, if the options, the arrivals or the way that the runs end leave no doubt."""
    period = _period(runs, options)
    if period and all(Frame(period=period).periods(span) >= 2 for span in _spans(runs)):
        if options.warmup is not None or len(runs) == 1 or options.period != "auto":
            return _cycle(runs, period, options)
        whole = Frame(Horizon.CYCLE, period, slack=_slack(runs, period))
        # With no warm-up each replication is taken whole, so it is not trimmed unasked.
        is_whole = all(whole.window(span)[1] >= span.end for span in _spans(runs))
        return whole if is_whole else Frame(Horizon.WHOLE_RUN, period)
    is_day = period or (options.warmup is None and len(runs) > 1) or rate_varies(runs)
    is_day = is_day or 2 * sum(run.ended_by_itself for run in runs) > len(runs)
    is_short = options.warmup == "auto" and 0 < _arrivals(runs) < _LONG_RUN
    return Frame(Horizon.WHOLE_RUN, period, is_short=not is_day) if is_day or is_short else None


def _spans(runs: Runs) -> list[Span]:
    return [run.span for run in runs if run.span]


def _streams(runs: Runs, number: int = 0) -> list[tuple[Timeline, Span]]:
    return [(r.arrivals[number], r.span) for r in runs if r.span and len(r.arrivals) > number]


def _arrivals(runs: Runs) -> float:
    """In the typical replication."""
    counts = [sum(block.shape[1] for block in stream) for stream, _ in _streams(runs[:25])]
    return median(counts) if counts else 0


def rate_varies(runs: Runs) -> bool:
    streams = _streams(runs)
    if not streams:
        return False
    length = median(span.end - span.warm for _, span in streams)
    # Those who are there at the start are no part of the rate.
    starts = [math.nextafter(span.warm, math.inf) for _, span in streams]
    counts = [
        counts_in(s, at, at + length, _PARTS) for (s, _), at in zip(streams, starts, strict=True)
    ]
    return periods.rate_varies(np.array(counts))


def _period(runs: Runs, options: Options) -> float | None:
    if not isinstance(options.period, str):
        return options.period and _checked_period(runs, options.period)
    if not isinstance(runs[0].period, str):
        return runs[0].period
    for number in range(max(len(run.arrivals) for run in runs)):
        if found := _find_period(_streams(runs, number)):
            return None if runs[1:] and _is_a_day_with_waves(runs, found) else found
    return None


def _is_a_day_with_waves(runs: Runs, period: float) -> bool:
    """Replications that hold only a few periods, and not a whole number of them."""
    count = median(span.end - span.start for span in _spans(runs)) / period
    return count < _FEW_PERIODS and abs(count - round(count)) > 0.05


def _checked_period(runs: Runs, period: float) -> float:
    if not (spans := _spans(runs)):
        raise InputError("These values have no times, so they have no period: leave it out.")
    length = median(span.end - span.warm for span in spans)
    if period > length * (1.5 if len(runs) > 1 else 0.5) + _slack(runs, period):
        raise InputError(
            f"The run of {length:,.6g} does not hold {'one period' if runs[1:] else 'two periods'} "
            f"of {period:,g}: give a shorter period, or run longer."
        )
    if length / period > min(_MOST_PERIODS, max(20 * _arrivals(runs), 1000)):
        raise InputError(
            f"A period of {period:,g} cuts the run of {length:,.6g} into far more cycles than it "
            "has arrivals: give a longer one."
        )
    return period


def _find_period(streams: Sequence[tuple[Timeline, Span]]) -> float | None:
    length = median(span.end - span.start for _, span in streams) if streams else 0
    count = sum(block.shape[1] for stream, _ in streams[:1] for block in stream)
    if not length or count * len(streams) < 100:
        return None
    bins = 2 ** min(max(round(math.log2(count + 1)), 8), 13 if count < 500_000 else 16)
    tick = periods.tick_of(next(iter(streams[0][0]), np.empty((1, 0)))[0, :2000])
    rng, counts = np.random.default_rng(0), np.zeros(bins)

    def blurred(block: Floats) -> Floats:  # or the clock's tick would pass for a cycle
        return block[:1] + tick * rng.random(block.shape[1]) if tick else block

    for stream, span in streams:
        counts += counts_in(mapped(stream, blurred), span.start, span.start + length, bins)
    return periods.find_period(counts, length)


def _slack(runs: Runs, period: float) -> float:
    """A file ends with its last row. If next to nobody comes from then until the period's end,
    that period is whole."""
    if runs[0].capacities or not (streams := _streams(runs)):
        return 0
    stream, span = streams[0]
    missing = -(span.end - span.warm) % period
    late = total = 0
    for block in stream:
        late += int(((block[0] - span.end) % period < missing).sum())
        total += block.shape[1]
    cycles = max((span.end - span.warm) / period, 1)
    return missing if late / cycles <= max(3, 0.01 * total / cycles) else 0


def _cycle(runs: Runs, period: float, options: Options) -> Frame:
    """The first periods are cut if they differ from the rest, as after an empty start."""
    frame, skipped = Frame(Horizon.CYCLE, period, slack=_slack(runs, period)), 0
    for group in _main_series(runs) if options.warmup == "auto" else ():
        kind = METRICS[group[0][0].metric].kind
        means = [
            by_period(s.timeline, kind, frame, span)[0] for s, span in group if s.timeline and span
        ]
        means = [np.where(np.isnan(each), 0, each) for each in means]
        count = min(map(len, means), default=0)
        if count < 4:
            continue
        table = np.array([each[:count] for each in means])
        first, rest = table[:, 0], table[:, 1:].mean(axis=1)
        differs = exceeds(first, rest, 0.005) or exceeds(rest, first, 0.005)
        # By chance alone, the first of a few periods is often the lowest.
        is_far_out = abs(first.mean() - rest.mean()) > 3 * table[:, 1:].mean(axis=0).std()
        skipped = max(skipped, differs, transient_length(table.mean(axis=0)) * is_far_out)
    return replace(frame, skipped=int(skipped))


def _main_series(runs: Runs) -> list[Group]:
    def is_main(series: Series) -> bool:
        metric = METRICS[series.metric]
        return metric.tells_steadiness and not series.labels and not series.is_number

    return [group for group in by_series(runs) if is_main(group[0][0])][:_MOST_JUDGED]


def _patterns(runs: Runs) -> set[Pattern]:
    groups = [g for g in _main_series(runs) if all(isinstance(s.source, RunMonitor) for s, _ in g)]
    return {Pooled(group, Frame(is_plain=True)).basis.pattern for group in groups}


def settles(runs: Runs) -> bool:
    """Or is overloaded, which is no sign that the runs are days."""
    patterns = _patterns(runs)
    return patterns <= {Pattern.STEADY} or bool(patterns & {Pattern.BACKLOG, Pattern.RISE})


def is_growing_at_end(group: Group) -> bool:
    """Whether the number waiting was still rising when the runs stopped."""
    if sum(len(series.unfinished) for series, _ in group) < 2 * len(group):
        return False
    facts = [series.facts() for series, _ in group]
    courses = np.array([each.backlog for each in facts if each.backlog])
    if not len(courses):
        return False
    last, before = courses[:, -4:].mean(axis=1), courses[:, -12:-8].mean(axis=1)
    is_sure = exceeds(last, before, 0.01) or (len(courses) < 3 and (courses[:, 16:] > 1).all())
    return bool(is_sure and last.mean() > 1.1 * before.mean())
