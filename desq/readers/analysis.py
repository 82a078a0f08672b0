"""A file's values, as the replications of one or more scenarios."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from desq.estimate import Clause, Estimate, Verdict
from desq.methods import FOR_INDEPENDENT_DATA, quantile
from desq.monitors import verdicts
from desq.monitors.base import Facts, RunMonitor, connect, facts_of
from desq.monitors.monitor import Monitor
from desq.monitors.saved import from_bytes
from desq.monitors.series import Series, Span, of_monitor, of_timeline
from desq.monitors.timeline import Timeline, View, mapped, where
from desq.options import Seconds, Warmup
from desq.readers.events import paired
from desq.readers.extraction import OTHER, Extraction
from desq.readers.groups import Group
from desq.readers.order import Direction, is_sorted, total_warning
from desq.readers.request import DATE_ORDERS, Request
from desq.readers.source import Source
from desq.readers.text.body import is_summary_word
from desq.readers.values.cells import key
from desq.util.arrays import Floats
from desq.util.errors import InputError, unknown
from desq.util.progress import Bar
from desq.util.spool import Spool, in_order, joined
from desq.util.text import counted

_LAYOUT_METHODS = ("spectral", "agq", "ngq")
_DECLARED = {
    "after": "holds until the next",
    "before": "holds since the one before",
    "linear": "changes evenly between two",
}


class ByMethod:
    """Quantiles by one of ``desq.quantile``'s methods. All else is still the monitor's."""

    def __init__(self, monitor: Monitor, values: Floats, method: str) -> None:
        self.monitor, self._values, self._method = monitor, values, method
        self.mean, self.fraction_above = monitor.mean, monitor.fraction_above

    def __len__(self) -> int:
        return len(self.monitor)

    def quantiles(
        self, ps: Iterable[float], *, confidence: float, warmup: Warmup
    ) -> list[Estimate]:
        is_for_independent = self._method in FOR_INDEPENDENT_DATA
        if warmup == "auto":  # independent data has no warm-up
            warmup = 0 if is_for_independent else self.mean().warmup
        cut = int(warmup or 0)
        if cut >= len(self._values):  # the monitor says that nothing is left
            return self.monitor.quantiles(ps, confidence=confidence, warmup=cut)
        found = [
            quantile(self._values[cut:], p, method=self._method, confidence=confidence) for p in ps
        ]
        if facts_of(self.monitor).is_sorted:
            verdict = Verdict.DEPENDENT if is_for_independent else Verdict.NOT_STATIONARY
            found = [verdicts.overruled(each, verdict, Clause(verdicts.SORTED)) for each in found]
        return [replace(estimate, warmup=cut) for estimate in found]


class ByGroups:
    """A saved ``MaxTransformMonitor`` that answers by one method, whichever it is asked for."""

    def __init__(self, monitor: Any, method: str) -> None:
        self.monitor, self.p, self._method = monitor, monitor.p, method

    def __len__(self) -> int:
        return len(self.monitor)

    def estimate(self, method: str, confidence: float) -> Estimate:
        return self.monitor.estimate(self._method, confidence)


@dataclass
class Values:
    """One group's values in one replication. With times they are kept, to be sorted."""

    labels: Mapping[str, object] = field(default_factory=dict)
    title: str | None = ""  # of its labels; None if it is only in the results
    monitor: Any = field(default_factory=Monitor)
    order: Direction | None = field(default_factory=Direction)  # a saved monitor has lost it
    skipped: int = 0
    kept: Spool | None = None  # as they were read, if they have times or a method needs them
    endless: Spool = field(default_factory=Spool)  # likewise, with a start and no end
    timeline: Timeline = ()
    notes: tuple[str, ...] = ()
    unfinished: Floats = field(default_factory=lambda: np.empty(0))


@dataclass
class FileRun:
    """One replication in a file."""

    groups: dict[tuple[str, ...] | None, Values] = field(
        default_factory=dict
    )  # None is all of them
    setting: Mapping[str, str] = field(default_factory=dict)
    first: float = math.inf
    last: float = -math.inf


@dataclass
class Reading:
    """What was read from one file."""

    name: str | None
    runs: list[FileRun]
    is_timed: bool = False
    has_timestamps: bool = False
    counts_seconds: bool = False
    is_level: bool = False
    unit: str = ""


def load(source: Source, request: Request, method: str, warmup: Warmup) -> Reading:
    if (
        request.measured
        or request.where
        or request.by
        or request.replication
        or request.time
        or request.level
    ):
        raise InputError(
            f"{source.name} is a saved monitor, which has no columns or rows to choose from: "
            "give it alone, or with --pool and other monitors."
        )
    monitor = from_bytes(source.path().read_bytes(), source.name)
    is_layout = not isinstance(monitor, RunMonitor)
    if method != "auto" and not (is_layout and method in _LAYOUT_METHODS):
        raise InputError(
            f"{source.name} is a saved {type(monitor).__name__}, which does not keep what "
            f"method {method} needs: leave out --method."
        )
    if is_layout and warmup not in ("auto", None, 0):
        raise InputError(f"{source.name} cannot cut a warm-up afterwards: leave out --warmup.")
    if is_layout:
        source.remarks.note("p", "A MaxTransformMonitor knows only the quantile it was made for.")
    values = Values(monitor=monitor if method == "auto" else ByGroups(monitor, method), order=None)
    return Reading(monitor.name or None, [FileRun({(): values})])


def read(
    source: Source, extraction: Extraction, request: Request, method: str, bar: Bar, done: int
) -> Reading:
    times, grouping = extraction.times, extraction.grouping
    runs: dict[str | None, FileRun] = defaultdict(FileRun)
    events: dict[str | None, Spool] = defaultdict(Spool)
    numbers: dict[tuple[str, ...], int] = {}

    def values_of(group: Group, is_all: bool = False) -> Values:
        groups, labels = runs[group.replication].groups, group.labels or ()
        if (own := None if is_all else labels) not in groups:
            groups[own] = (
                Values(title=None)
                if is_all
                else Values(grouping.labels_of(labels), grouping.title(labels))
            )
            groups[own].kept = Spool() if times or method != "auto" else None
        return groups[own]

    is_split = (
        bool(request.by)
        and not extraction.holds
        and not (extraction.declared and extraction.declared.has_units_apart)
    )
    for group, block, skipped, endless in extraction.pieces(
        with_all=is_split and not request.event
    ):
        bar.update(done + source.share_read())
        if request.event:
            number = numbers.setdefault(group.labels or (), len(numbers))
            events[group.replication].append(
                np.vstack([block[[1, 0]], np.full(block.shape[1], number), block[2:]])
            )
            continue
        values = values_of(group, is_all=group.labels is None)
        values.skipped += skipped
        if values.kept is not None:
            values.kept.append(block)
            values.endless.append(endless)
        if not times:
            values.monitor.extend(block[0])
            values.order.extend(block[0])  # type: ignore[union-attr]
    _drop_summaries(events or runs, source)
    if times:
        blocks = [*events.values(), *(v.kept for run in runs.values() for v in run.groups.values())]
        row = _row_of_times(times.orders, blocks, 3 if events else 1, source, request)  # type: ignore[arg-type]
        if events:
            _pair(
                events,
                row,
                runs,
                lambda run, n, is_all: values_of(Group(list(numbers)[n], run), is_all),
                is_split,
                extraction,
                source,
                request,
            )
        for run in runs.values():
            _put_in_order(run, 0 if events else row, source, is_quiet=bool(events))
    for label, run in runs.items():
        run.setting = (
            extraction.declared.settings.get(label or "", {}) if extraction.declared else {}
        )
        if extraction.holds:
            _as_levels(run, extraction.holds, len(request.by))
    if extraction.declared and extraction.declared.holds:
        source.remarks.note(
            "holds",
            f"The file says that each value {_DECLARED[extraction.holds]}, so they are weighted "
            "by time.",
        )
    has_timestamps = bool(times and times.are_stamps)
    name = extraction.name if extraction.is_named else None
    counts_seconds = has_timestamps or bool(extraction.declared)
    return Reading(
        name,
        list(runs.values()),
        bool(times),
        has_timestamps,
        counts_seconds,
        bool(extraction.holds),
        extraction.unit,
    )


def _drop_summaries(runs: dict[str | None, Any], source: Source) -> None:
    """A row of means has no number among the replications, or a word in its place."""
    labels = [
        label for label in runs if label is not None and (not key(label) or is_summary_word(label))
    ]
    for label in labels if len(labels) < len(runs) else ():
        del runs[label]
        text = f"is {label!r}" if label else "is empty"
        source.remarks.doubt(
            f"summary {label}",
            f"Rows whose replication {text} are taken for totals or means, and are left out.",
        )


def _row_of_times(
    orders: Sequence[int], spools: Sequence[Spool], first: int, source: Source, request: Request
) -> int:
    """Where day and month could be either way round, the reading that spans less time."""
    blocks = [next(iter(spool)) for spool in spools if len(spool)]
    if len(blocks[0]) == first + 1 or len(orders) == 1:
        return first + (orders[0] if len(blocks[0]) > first + 1 else 0)
    ends = np.array(
        [f(b[first:], axis=1) for spool in spools for b in spool for f in (np.min, np.max)]
    )
    order = int(np.ptp(ends, axis=0).argmin())
    if (ends[:, 0] != ends[:, 1]).any():
        other = request.option("dates", DATE_ORDERS[1 - order])
        source.remarks.doubt(
            "date order",
            f"The dates are read {DATE_ORDERS[order]}, which puts them closer together: if that "
            f"is wrong, give {other}.",
        )
    return first + order


def _pair(
    events: Mapping[str | None, Spool],
    row: int,
    runs: Mapping[str | None, FileRun],
    values_of: Any,
    is_split: bool,
    extraction: Extraction,
    source: Source,
    request: Request,
) -> None:
    strays = 0
    for name in (request.start or "", request.end or ""):
        if key(name) not in map(key, extraction.events) and len(extraction.events) < 50:
            raise unknown("event", name, extraction.events)
    for label, spool in events.items():
        runs[label].last = max(block[row].max() for block in spool)
        for block, unmatched in paired(where(b, b[1] != OTHER)[[0, row, 1, 2]] for b in spool):
            strays += unmatched
            parts = [
                (values_of(label, int(n), False), where(block, block[2] == n))
                for n in np.unique(block[2])
            ]
            for values, own in [
                *parts,
                *([(values_of(label, 0, True), block)] if is_split else []),
            ]:
                values.kept.append(where(own, ~np.isnan(own[1]))[[1, 0]])
                values.unfinished = np.append(values.unfinished, own[0][np.isnan(own[1])])
    if not any(run.groups for run in runs.values()):
        raise InputError(f"{source.name} has no event {request.start!r}: choose another.")
    if strays:
        source.remarks.doubt(
            "strays",
            f"{counted(strays, 'row')} of {request.end} had no {request.start} before, and "
            f"{'is' if strays == 1 else 'are'} left out.",
        )


def _put_in_order(run: FileRun, row: int, source: Source, *, is_quiet: bool) -> None:
    """From rows of value and times to a timeline."""
    for values in run.groups.values():
        assert values.kept is not None
        timeline = mapped(values.kept, lambda block: block[[row or 1, 0]])
        last, is_ordered = -math.inf, True
        for times, _ in timeline:
            is_ordered = is_ordered and times[0] >= last and bool((times[1:] >= times[:-1]).all())
            last = times[-1]
            run.first, run.last = min(run.first, times.min()), max(run.last, times.max())
        run.first = min(run.first, values.unfinished.min(initial=math.inf))
        if not is_ordered and not is_quiet:
            source.remarks.note(
                "sorted", "The rows were not in the order of time, and were sorted."
            )
        values.timeline = timeline if is_ordered else Spool(in_order(timeline))
        if len(values.endless) and len(values.kept):
            # An older row with no end is a gap in the log, or one who gave up.
            starts = joined(mapped(values.endless, lambda block: block[[row]]), 1)[0]
            longest = max(block[0].max() for block in values.kept)
            values.unfinished = starts[starts >= max(b[0, -1] for b in values.timeline) - longest]
            run.last = values.unfinished.max(initial=run.last)


def _as_levels(run: FileRun, holds: str, asked: int) -> None:
    """Each value holds from its time on. Recorders that were not asked for follow one another."""
    for values in run.groups.values():
        values.timeline = (
            values.timeline if holds == "after" else Spool(_held_after(values.timeline, holds))
        )
    merged: dict[Any, list[Values]] = defaultdict(list)
    for labels, values in run.groups.items():
        merged[(labels or ())[:asked]].append(values)
    run.groups = {}
    for labels, members in merged.items():
        first, length = members[0], run.last - run.first
        title = ", ".join((first.title or "").split(", ")[:asked])
        shifted = [
            mapped(each.timeline, partial(_later, n * length)) for n, each in enumerate(members)
        ]
        timeline = View(partial(chain.from_iterable, shifted))
        run.groups[labels] = replace(
            first,
            labels=dict(list(first.labels.items())[:asked]),
            title=title,
            timeline=timeline,
            skipped=sum(each.skipped for each in members),
        )
    run.last += (max(map(len, merged.values())) - 1) * (run.last - run.first)


def _later(by: float, block: Floats) -> Floats:
    return block + np.array([[by], [0]]) if by else block


def _held_after(timeline: Timeline, holds: str) -> Iterator[Floats]:
    last = np.empty((2, 0))
    for block in timeline:
        times, values = block = np.hstack([last, block])
        last = block[:, -1:]
        yield np.array(
            [times[:-1], values[1:] if holds == "before" else (values[:-1] + values[1:]) / 2]
        )
    yield last


def series_of(
    reading: Reading,
    values: Values,
    name: str,
    origin: float,
    span: Span | None,
    warmup: Warmup,
    method: str,
) -> Series:
    """``origin`` is taken from every time."""
    counts = {"skipped": values.skipped} if values.order else {}
    counts |= {"unfinished": len(values.unfinished)} if len(values.unfinished) else {}
    listed_as = "" if values.title is None else f"{name} [{values.title}]" if values.title else name
    fields: dict[str, Any] = {"labels": values.labels, "listed_as": listed_as, "counts": counts}
    timeline = mapped(values.timeline, partial(_later, -origin)) if span else None
    if span and timeline and reading.is_level:
        return of_timeline(name, "level", timeline, span, **fields)
    if span and timeline:
        fields |= {"timeline": timeline, "unfinished": values.unfinished - origin}
        if isinstance(warmup, Seconds):
            warmup = sum(int(block[0].searchsorted(span.warm)) for block in timeline)
    source = values.monitor
    facts = facts_of(source) if isinstance(source, RunMonitor) else Facts()
    if method != "auto" and values.order:
        kept = joined(timeline, 2)[1] if timeline else joined(values.kept or (), 1)[0]
        source = ByMethod(source, kept, method)
    # The "warm-up" of sorted values would be their smallest.
    warmup = None if facts.is_sorted and warmup == "auto" else warmup
    return of_monitor(name, source, warmup, notes=values.notes, facts=lambda: facts, **fields)


def finish(every: Sequence[Values], is_level: bool) -> None:
    """For one series in all its replications: fill the monitors, and see if it is sorted."""
    for values in () if is_level else every:
        for _, block in values.timeline:
            values.monitor.extend(block)
            values.order.extend(block)  # type: ignore[union-attr]
    orders = [values.order for values in every if values.order and values.order.count]
    are_sorted = bool(orders) and is_sorted(orders)
    for values in every if orders else ():
        values.notes = total_warning(orders)
        if values.order:
            is_heavy = values.order.jumps.are_heavy
            connect(values.monitor, Facts(is_sorted=are_sorted, has_heavy_jumps=is_heavy))


def time_after(count: float, run: FileRun) -> float:
    """A warm-up that is a count of values, as a time: when the first one that is kept came."""
    left = int(count)
    for times, _ in (run.groups.get(None) or next(iter(run.groups.values()))).timeline:
        if left < len(times):
            return float(times[left])
        left -= len(times)
    return run.last
