"""All that happened at one resource, or at several taken together, and the series made of it."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from desq.metrics import METRICS
from desq.monitors.base import Facts
from desq.monitors.series import Series, Span, Subject, of_timeline
from desq.monitors.timeline import Timeline, View, level_means, mapped, running_total, where
from desq.stats.steadiness import BACKLOG_STEPS
from desq.util.arrays import Floats
from desq.util.spool import Spool
from desq.util.text import label_value
from desq.visits import rows
from desq.visits.live import queue_facts

RESOURCE = ("wait", "hold", "sojourn", "queue_length", "utilization")
ANY_STOCK = ("wait", "put_wait", "queue_length")
CONTAINER = (*ANY_STOCK, "level")
STORE = ("wait", "put_wait", "item_wait", "queue_length", "level")

_MOST_GETTERS = 1000  # with more processes than this, a store's getters are its customers
_MOST_KINDS_APART = 12
_RESUMED = "One who is preempted and asks again has a new wait here. Its total wait adds them up."


class ResourceRecord:
    def __init__(self, metrics: tuple[str, ...]) -> None:
        self.metrics, self.totals = metrics, rows.Totals()
        self.most = math.inf  # that a stock can hold
        self.waits, self.holds, self.levels = [Spool(), Spool(), Spool()], Spool(), Spool()
        self.waiting = [np.empty((2, 0))] * 3  # in each line: when they came, and their codes
        self.askers = np.zeros(rows.MOST_KINDS + 1, np.int64)  # requests by kind of process
        self._getters = np.empty(0, np.int64)

    def feed(self, batch: Floats) -> None:
        streams, events = self.totals.derive(batch), rows.tag(batch[0], 1)
        self.holds.append(streams.holds)
        self.levels.append(streams.levels)
        for line, waits in enumerate(streams.waits):
            self.waits[line].append(waits)
            if not self.totals.counts(line)["waiting"]:
                self.waiting[line] = np.empty((2, 0))
                continue
            joined = np.hstack([self.waiting[line], where(batch[[2, 0]], events == 3 * line)])
            queued = where(waits, rows.tag(waits[3], 1) != rows.AT_ONCE)
            self.waiting[line] = rows.left_over(joined, queued[[0, 3]])
        codes = streams.waits[rows.MAIN][3]
        self.askers += np.bincount(rows.tag(codes, rows.KIND), minlength=len(self.askers))
        if self.metrics == STORE and len(self._getters) <= _MOST_GETTERS:
            self._getters = np.union1d(self._getters, rows.tag(codes, rows.JOURNEY))

    @property
    def last_time(self) -> float:
        return float(self.totals.levels[0])

    @property
    def getters(self) -> int:
        """How many processes take from a store, or waited to."""
        waiting = rows.tag(self.waiting[rows.MAIN][1], rows.JOURNEY)
        return len(np.union1d(self._getters, waiting))

    @property
    def subject(self) -> Subject:
        if self.metrics != STORE:
            return Subject.RESOURCE if self.metrics == RESOURCE else Subject.STOCK
        taken = self.totals.counts(rows.MAIN)["served"]
        returned = self.totals.count(rows.RETURNED)
        new = self.totals.counts(rows.ITEMS)["served"] + self.totals.levels[rows.FILL] - returned
        # What is lent comes back, and little else comes in once the store is stocked.
        if returned and (new <= self._stocked() + returned / 20 or returned > 0.9 * taken):
            return Subject.RESOURCE
        are_few = self.getters <= min(taken / 3, _MOST_GETTERS)
        return Subject.JOBS if are_few else Subject.STOCK

    def _stocked(self) -> float:
        first = next(iter(self.levels))
        return float(first[rows.FILL, 0] + first[rows.LENT, 0])

    def capacity(self) -> Timeline | None:
        if self.subject is not Subject.RESOURCE or not (
            self.metrics == STORE or self.totals.count(rows.RESIZED)
        ):
            return None
        return mapped(self.levels, lambda block: np.array([block[0], self._capacity(block)]))

    def _capacity(self, levels: Floats) -> Floats:
        if self.metrics == RESOURCE:
            return levels[rows.CAPACITY]
        return levels[rows.FILL] + levels[rows.LENT]


@dataclass(frozen=True)
class ResourceSeries:
    """The series of one record. Those that are listed come first, in their released order."""

    record: ResourceRecord
    name: str
    span: Span
    priorities: Mapping[int, Any]  # by rank, if they fall into classes
    kinds: Mapping[int, str]
    notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Series]:
        record, course = self.record, cache(self._course)
        subject, is_lent = record.subject, record.metrics == STORE
        # Another program's log may not tell the capacity.
        is_sized = record.metrics != RESOURCE or record.totals.count(rows.RESIZED)
        for metric in record.metrics if is_sized else RESOURCE[:-1]:
            yield self._of(metric, course, listed_as=self.name)
        for line in range(len(rows.WAITS)):
            for rank in filter(record.totals.ranks(line).__contains__, self.priorities):
                priority = self.priorities[rank]
                counts, title = record.totals.counts(line, rank), f"{self.name} priority {priority}"
                part = rows.RANK, rank, {"priority": label_value(priority)}
                yield self._part(line, course, *part, counts=counts, listed_as=title)
        if record.totals.counts(rows.MAIN)["served"] or record.totals.count(rows.RENEGED):
            gave_up = mapped(record.waits[rows.MAIN], lambda w: np.array([w[0], np.isinf(w[1])]))
            yield self._series("reneged_share", _known(gave_up))
        if subject is Subject.RESOURCE and is_sized:
            yield from (self._of(metric, course) for metric in ("hold", "utilization") * is_lent)
            yield self._of("time_full", course)
            yield from self._by_process(course)
        elif subject is Subject.JOBS:
            yield self._of("utilization", course)

    def _of(self, metric: str, course: Callable[[int], Floats], listed_as: str = "") -> Series:
        record = self.record
        line = rows.WAITS.index(metric) if metric in rows.WAITS else rows.MAIN
        counts = record.totals.counts(line)

        def facts() -> Facts:
            if metric == "level":
                return Facts(0, record.most, is_stock=True)
            if metric == "item_wait" and not counts["served"]:  # a bin that nobody empties
                return Facts()
            is_queue = metric in (*rows.WAITS, "sojourn", "queue_length")
            return queue_facts(course(line), counts, counts["waiting"]) if is_queue else Facts()

        if METRICS[metric].is_level:
            return self._series(metric, View(partial(self._level, metric)), facts, listed_as)
        if metric not in rows.WAITS:
            times = mapped(record.holds, lambda holds: rows.durations(holds, metric)[:3])
            return self._series(metric, _known(times), facts, listed_as)
        more = {"preempted": record.totals.count(rows.PREEMPTED)}
        return self._series(
            metric,
            _known(mapped(record.waits[line], lambda waits: waits[:3])),
            facts,
            listed_as,
            counts=counts | more if metric == "wait" and record.metrics == RESOURCE else counts,
            notes=(*self.notes, *[_RESUMED] * bool(more["preempted"])) if metric == "wait" else (),
            unfinished=record.waiting[line][0],
        )

    def _part(
        self,
        line: int,
        course: Callable[[int], Floats],
        unit: int,
        number: int,
        labels: Mapping[str, Any],
        **fields: Any,
    ) -> Series:
        """The waits of those with one tag."""
        record, (came, codes) = self.record, self.record.waiting[line]
        waits = mapped(record.waits[line], lambda w: where(w, rows.tag(w[3], unit) == number)[:3])
        return self._series(
            rows.WAITS[line],
            _known(waits),
            lambda: queue_facts(course(line), fields["counts"], len(came)),
            labels=labels,
            unfinished=came[rows.tag(codes, unit) == number],
            **fields,
        )

    def _by_process(self, course: Callable[[int], Floats]) -> Iterator[Series]:
        record = self.record
        waiting = rows.tag(record.waiting[rows.MAIN][1], rows.KIND)
        kinds = [k for k in self.kinds if record.askers[k] or k in waiting]
        for kind in kinds if 1 < len(kinds) <= _MOST_KINDS_APART else ():
            labels = {"process": self.kinds[kind]}
            reneged = sum(
                int((np.isinf(waits[1]) & (rows.tag(waits[3], rows.KIND) == kind)).sum())
                for waits in (record.waits[rows.MAIN] if record.totals.count(rows.RENEGED) else ())
            )
            counts = {
                "served": int(record.askers[kind]) - reneged,
                "reneged": reneged,
                "waiting": int((waiting == kind).sum()),
            }
            yield self._part(rows.MAIN, course, rows.KIND, kind, labels, counts=counts)
            yield self._series("utilization", View(partial(self._share, kind)), labels=labels)

    def _level(self, metric: str) -> Iterator[Floats]:
        before, record = math.nan, self.record
        getters = record.getters if record.subject is Subject.JOBS else 0
        for levels in record.levels:
            if record.metrics != STORE or metric in STORE:
                values = rows.level_of(levels, metric)
            elif getters:
                values = np.maximum(1 - levels[rows.QUEUED] / getters, 0)
            elif metric == "time_full":
                values = (levels[rows.FILL] == 0).astype(float)
            else:
                values = rows.share_of(levels[rows.LENT], levels[rows.LENT] + levels[rows.FILL])
            yield rows.changes(levels, values, before)
            before = values[-1]

    def _share(self, kind: int) -> Iterator[Floats]:
        """The part of the utilization that one kind of process makes."""
        record = self.record

        def steps(block: Floats, sign: int) -> Floats:
            times = block[2][(rows.tag(block[3], rows.KIND) == kind) & ~np.isinf(block[1])]
            return np.array([times, np.full(len(times), sign), np.zeros(len(times))])

        def sizes() -> Iterator[Floats]:
            before = 0.0
            for levels in record.levels:
                size = levels[rows.FILL] + levels[rows.LENT]
                if record.metrics == RESOURCE:
                    size = np.maximum(levels[rows.FILL], levels[rows.CAPACITY])
                growth, before = np.diff(size, prepend=before), size[-1]
                yield where(np.array([levels[0], np.zeros(len(size)), growth]), growth != 0)

        taken = (steps(waits, 1) for waits in record.waits[rows.MAIN])
        freed = (steps(holds, -1) for holds in record.holds)
        for times, busy, size in running_total(chain(sizes(), taken, freed), math.inf):
            yield np.array([times, rows.share_of(busy, size * (size < rows.UNLIMITED))])

    def _course(self, line: int) -> Floats:
        row = (rows.QUEUED, rows.BLOCKED, rows.FILL)[line]
        edges = np.linspace(self.span.start, self.span.end, BACKLOG_STEPS + 1)
        return level_means(mapped(self.record.levels, lambda levels: levels[[0, row]]), edges)

    def _series(
        self,
        metric: str,
        timeline: Timeline,
        facts: Callable[[], Facts] = Facts,
        listed_as: str = "",
        **fields: Any,
    ) -> Series:
        fields |= {"subject": self.record.subject, "listed_as": listed_as}
        return of_timeline(self.name, metric, timeline, self.span, facts, **fields)


def _known(timeline: Timeline) -> Timeline:
    """Without those whose arrival nobody saw."""
    return mapped(timeline, lambda block: where(block, ~np.isnan(block[0] + block[1])))
