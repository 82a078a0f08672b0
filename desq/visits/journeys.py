"""Journeys: what is logged of one run of a process function, and the series made of them.

A journey's trail is a list of triples. The first is ``(who, start, end)``. Each later one is
``(code, came, now)`` for something that befell it at a resource, or a mark with a value.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from desq.monitors.base import Facts
from desq.monitors.series import Series, Span, Subject, of_timeline
from desq.monitors.timeline import Timeline, View, level_means, mapped, running_total, where
from desq.stats.steadiness import BACKLOG_STEPS
from desq.util.arrays import Floats, Ints
from desq.util.spool import Spool
from desq.visits import rows

# What befell it. ASKED is followed by GRANTED or GAVE_UP, unless it is still in the queue.
GRANTED, GAVE_UP, ASKED, HELD_UP = range(4)
SPLIT = 4  # added once a visit has been filed under a label
LABEL, HANDED_ON = -1, -2  # marks
# The rows of a record. The waits at each resource follow.
START, END, TOTAL_WAIT, FATE, GROUP, WHO, AT = range(7)
SERVED, UNSERVED, NEVER_ASKED = range(3)  # fates
HANDED = 4  # added to the fate of one whose customer went on in a new process
ONWARD = " onward"
_AT_ONCE = "All begin with the run, so their time in system includes any delay before they come."
OVERLAP = "Some wait in several queues at once, and their total wait adds those waits up."


def code_of(site: int, what: int = GRANTED) -> float:
    """Resources are numbered from 1."""
    return -float(1 + what + 8 * site)


def decoded(codes: Floats) -> tuple[Ints, Ints]:
    """The sites, and what befell."""
    numbers = (-1 - codes).astype(np.int64)
    return numbers >> 3, numbers & 7


def as_filed(trail: list[float]) -> list[float]:
    """A copy whose visits will not be filed under a label again."""
    marked = list(trail)
    for place in range(3, len(trail), 3):
        if trail[place] < -8 and (-1 - trail[place]) % 8 < SPLIT:
            marked[place] -= SPLIT
    return marked


def added_up(entries: Floats) -> list[float]:
    """One entry for each resource, with all the time that was waited there."""
    sites, totals = decoded(entries[0])[0], entries[2] - entries[1]
    return [
        number
        for site in np.unique(sites[sites > 0]).tolist()
        for number in (code_of(site, GRANTED + SPLIT), 0.0, float(totals[sites == site].sum()))
    ]


class JourneyRecord:
    def __init__(self) -> None:
        self.kinds: dict[int, str] = {}  # the functions' names, by number from 1
        self.functions: list[str] = []  # the same in full
        self.onward: dict[int, int] = {}  # the kind that follows a kind through its hand-ons
        self.groups: list[Mapping[str, Any]] = [{}]  # the values of the --by names
        self.ended: dict[int, Spool] = {}
        self.open = np.empty((3, 0))  # start, who and group of those under way
        self.visits = Spool()  # with --by: came, wait, when it ended, site, group
        self.links = Spool()  # who was part of whose journey
        self.parents: Counter[tuple[int, int]] = Counter()  # likewise, by kind
        self.last_time = -np.inf

    def feed(self, trails: Floats) -> None:
        """Finished trails, one after another, with a row for each of the three fields."""
        is_head = trails[0] > 0
        heads = np.flatnonzero(is_head)
        count, (who, start, end) = len(heads), trails.take(heads, axis=1)
        others = np.flatnonzero(~is_head)
        owners, (codes, came, now) = is_head.cumsum()[others] - 1, trails.take(others, axis=1)
        sites, what = decoded(codes)
        block = np.zeros((AT + sites.max(initial=0), count))
        block[START], block[END], block[WHO] = start, end, who
        block[GROUP, owners[codes == LABEL]] = came[codes == LABEL]
        handed = owners[codes == HANDED_ON]
        self.file_visits(np.array([codes, came, now]), block[GROUP, owners])
        owners, came, now, what, sites = (x[sites > 0] for x in (owners, came, now, what, sites))
        what, waits = what & 3, now - came
        tallies = np.bincount(4 * owners + what, minlength=4 * count).reshape(count, 4).T
        block[FATE] = np.where(tallies[:HELD_UP].any(axis=0), SERVED, NEVER_ASKED)
        # A request is still in the queue if no grant has the time at which it asked.
        is_answered = np.append((what[1:] == GRANTED) & (came[1:] == came[:-1]), False)
        is_answered[:-1] &= (sites[1:] == sites[:-1]) & (owners[1:] == owners[:-1])
        for owner in np.unique(
            owners[(what == GAVE_UP) | ((what == ASKED) & ~is_answered[: len(what)])]
        ):
            own = slice(*owners.searchsorted([owner, owner + 1]))
            block[FATE, owner] = _fate(sites[own], what[own], came[own], waits[own])
        at = np.bincount((sites - 1) * count + owners, waits, (len(block) - AT) * count)
        block[AT:] = at.reshape(-1, count)
        block[TOTAL_WAIT] = block[AT:].sum(axis=0)
        block[FATE, handed] += HANDED
        kinds = rows.tag(who, rows.KIND)
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            self.ended.setdefault(kind, Spool()).append(where(block, kinds == kind))
        self.last_time = max(self.last_time, end.max())

    def file_visits(self, entries: Floats, groups: Floats) -> None:
        """Keep the waits of journeys that have a label, for the split of each resource."""
        if groups.any():
            (sites, what), (_, came, now) = decoded(entries[0]), entries
            waits = np.where(what == GAVE_UP, np.inf, now - came)
            visits = np.array([came, waits, now, sites, groups])
            self.visits.append(where(visits, (sites > 0) & (what <= GAVE_UP) & (groups > 0)))


def _fate(sites: Ints, what: Ints, came: Floats, waits: Floats) -> int:
    """Whether each request that was given up was made good: by a later grant at that resource,
    or by one that was asked for at the same time. The latter's wait then counts alone."""
    visits = list(zip(sites.tolist(), what.tolist(), came.tolist(), strict=True))
    outcomes = Counter((site, time) for site, each, time in visits if each <= GAVE_UP)
    latest = {site: time for site, each, time in visits if each == GRANTED}
    granted_at = {time for _, each, time in visits if each == GRANTED}
    fate = SERVED
    for place, (site, each, time) in enumerate(visits):
        if each == GAVE_UP or (each == ASKED and not outcomes[site, time]):
            if time in granted_at:
                waits[place] = 0
            elif latest.get(site, -np.inf) < time:
                fate = UNSERVED
    return fate


@dataclass(frozen=True)
class JourneySeries:
    """The series of each kind of journey, and the resources' waits by label."""

    record: JourneyRecord
    span: Span
    sites: Mapping[int, tuple[str, Subject]]
    waiting: Mapping[str, Floats]  # at each resource: when they came, and their codes

    def __iter__(self) -> Iterator[Series]:
        kinds = self.reported()
        for kind in kinds:
            parts = [
                n
                for (child, parent), n in self.record.parents.items()
                if child == kind and parent != kind and len(self.record.ended.get(parent, ())) > 1
            ]
            is_step = 2 * sum(parts) > len(self.record.ended.get(kind, ()))
            is_step |= self.record.onward.get(kind) in kinds
            yield from self._of_kind(kind, Subject.STEP if is_step else Subject.JOURNEY)
        yield from self._waits_by_group()

    def reported(self) -> list[int]:
        """The most numerous first. Those that began with the run and never end are no customers."""
        record, sizes = self.record, {}
        for kind in record.kinds:
            starts, ended = self._open(kind)[0], len(record.ended.get(kind, ()))
            if ended or (starts > self.span.start).any():
                sizes[kind] = ended + len(starts)
        return sorted(sizes, key=lambda kind: (-sizes[kind], kind not in record.onward.values()))

    def arrivals(self, kind: int) -> Timeline:
        return View(lambda: chain(self._ended(kind), [self._open(kind)]))

    def _ended(self, kind: int) -> Iterator[Floats]:
        yield from self.record.ended.get(kind, ())
        for first in self._firsts(kind):  # with those who went no further than their first process
            yield from (where(b, b[FATE] < HANDED) for b in self.record.ended.get(first, ()))

    def _firsts(self, kind: int) -> list[int]:
        return [first for first, onward in self.record.onward.items() if onward == kind]

    def _open(self, kind: int) -> Floats:
        under_way = self.record.open
        return where(
            under_way, np.isin(rows.tag(under_way[1], rows.KIND), [kind, *self._firsts(kind)])
        )

    def _of_kind(self, kind: int, subject: Subject) -> Iterator[Series]:
        ended, under_way = View(partial(self._ended, kind)), self._open(kind)
        fates = np.zeros((len(self.record.groups), HANDED), np.int64)
        waited: set[int] = set()
        overlap, latest = False, self.span.start
        for block in ended:
            cells = HANDED * block[GROUP].astype(int) + block[FATE].astype(int) % HANDED
            fates += np.bincount(cells, minlength=fates.size).reshape(fates.shape)
            waited.update((1 + np.flatnonzero(block[AT:].any(axis=1))).tolist())
            overlap |= bool((block[TOTAL_WAIT] > 1.001 * (block[END] - block[START])).any())
            latest = block[START].max(initial=latest)
        asks = bool(fates[:, :NEVER_ASKED].any())
        whole = _Group(self.record.kinds[kind], subject, {}, self.span, ended, under_way[0], asks)
        begin_at_once = asks and latest == self.span.start and fates.sum() >= 10
        notes = [OVERLAP] * overlap + [_AT_ONCE] * bool(begin_at_once)
        yield from whole.series(fates.sum(axis=0), tuple(notes))
        for name in dict.fromkeys(self.sites[s][0] for s in sorted(waited & self.sites.keys())):
            yield whole.slow_wait(name, [s for s, (own, _) in self.sites.items() if own == name])
        used = sorted(
            {
                *np.flatnonzero(fates.any(axis=1)).tolist(),
                *filter(None, under_way[2].astype(int).tolist()),
            }
        )
        labelled = [self.record.groups[group] for group in used]
        if not any(value is not None for labels in labelled for value in labels.values()):
            return
        for group, labels in zip(used, labelled, strict=True):
            part = mapped(ended, partial(_having, GROUP, [group]))
            starts = under_way[0][under_way[2] == group]
            labels = labels or dict.fromkeys(labelled[-1])
            split = _Group(whole.name, subject, labels, self.span, part, starts, asks)
            yield from split.series(fates[group])

    def _waits_by_group(self) -> Iterator[Series]:
        record = self.record
        seen: dict[tuple[str, Subject], Counter[tuple[int, bool]]] = {}
        for _, waits, _, sites, groups in record.visits:
            keys = (sites * len(record.groups) + groups) * 2 + np.isinf(waits)
            for key, count in zip(*np.unique(keys.astype(int), return_counts=True), strict=True):
                site, group = divmod(int(key) // 2, len(record.groups))
                if site in self.sites:
                    seen.setdefault(self.sites[site], Counter())[group, bool(key % 2)] += int(count)
        group_of = dict(zip(rows.tag(record.open[1], rows.JOURNEY), record.open[2], strict=True))
        for (name, subject), counts in seen.items():
            groups = sorted({group for group, _ in counts})
            if all(value is None for g in groups for value in record.groups[g].values()):
                continue
            here = mapped(
                record.visits,
                partial(_having, 3, [s for s in self.sites if self.sites[s][0] == name]),
            )
            came, codes = self.waiting[name]
            theirs = np.array([group_of.get(who, 0) for who in rows.tag(codes, rows.JOURNEY)])
            for group in groups:
                waits = mapped(mapped(here, partial(_having, 4, [group])), lambda block: block[:2])
                left = came[theirs == group]
                tally = {
                    "served": counts[group, False],
                    "reneged": counts[group, True],
                    "waiting": len(left),
                }
                fields = {"subject": subject, "labels": record.groups[group], "counts": tally}
                facts = partial(_waiting_facts, waits, left, self.span)
                yield of_timeline(name, "wait", waits, self.span, facts, unfinished=left, **fields)


def _having(row: int, values: Sequence[int], block: Floats) -> Floats:
    return where(block, np.isin(block[row], values))


def _number_inside(stays: Timeline, unfinished: Floats, span: Span) -> Timeline:
    """From rows of start and end."""

    def steps() -> Iterator[Floats]:
        for block in stays:
            yield np.array([block[:2].ravel(), np.repeat([1.0, -1.0], block.shape[1])])
        yield np.array([unfinished, np.ones(len(unfinished))])

    return View(lambda: running_total(steps(), span.start))


def _facts(inside: Timeline, span: Span) -> Facts:
    course = level_means(inside, np.linspace(span.start, span.end, BACKLOG_STEPS + 1))
    return Facts(backlog=tuple(course.tolist()))


def _waiting_facts(waits: Timeline, unfinished: Floats, span: Span) -> Facts:
    stays = mapped(waits, lambda w: where(np.array([w[0], w[0] + w[1]]), np.isfinite(w[1])))
    return _facts(_number_inside(stays, unfinished, span), span)


@dataclass(frozen=True)
class _Group:
    """The journeys of one kind, or those of them with one label."""

    name: str
    subject: Subject
    labels: Mapping[str, Any]
    span: Span
    ended: Timeline
    unfinished: Floats
    asks: bool  # whether any of the kind made a request

    def series(self, fates: Ints, notes: tuple[str, ...] = ()) -> Iterator[Series]:
        inside = cache(lambda: Spool(_number_inside(self.ended, self.unfinished, self.span)))
        facts = cache(lambda: _facts(inside(), self.span))
        counts = {"finished": int(fates.sum()), "inside": len(self.unfinished)}
        if self.asks:
            counts |= {"gave_up": int(fates[UNSERVED]), "never_asked": int(fates[NEVER_ASKED])}
        times: dict[str, Any] = {"facts": facts, "unfinished": self.unfinished, "counts": counts}
        yield self._of("time_in_system", lambda b: self._if_served(b, b[END] - b[START]), **times)
        yield self._of(
            "total_wait", lambda b: self._part_of_time(b, b[TOTAL_WAIT]), notes=notes, **times
        )
        fields: dict[str, Any] = {"subject": self.subject, "labels": self.labels}
        yield of_timeline(self.name, "in_system", View(inside), self.span, facts, **fields)
        yield self._of("throughput", lambda block: block[[END, END]])
        if self.asks:
            yield self._of("unserved", lambda b: np.array([b[START], b[FATE] % HANDED != SERVED]))

    def slow_wait(self, resource: str, sites: Sequence[int]) -> Series:
        """Every journey's wait there. The slowest are chosen once all replications are in."""

        def waits(block: Floats) -> Floats:
            here = block[[AT + site - 1 for site in sites if AT + site <= len(block)]].sum(axis=0)
            return self._part_of_time(block, here)

        fields: dict[str, Any] = {"subject": self.subject, "labels": {"at": resource}}
        return of_timeline(self.name, "slow_wait", mapped(self.ended, waits), self.span, **fields)

    def _part_of_time(self, block: Floats, values: Floats) -> Floats:
        """Two more rows hold each journey's whole time, and its end."""
        return np.vstack([self._if_served(block, values), block[END] - block[START], block[END]])

    def _if_served(self, block: Floats, values: Floats) -> Floats:
        is_served = (block[FATE] % HANDED == SERVED) | (not self.asks)
        return np.array([block[START], np.where(is_served, values, np.inf)])

    def _of(self, metric: str, pick: Callable[[Floats], Floats], **fields: Any) -> Series:
        fields |= {"subject": self.subject, "labels": self.labels}
        return of_timeline(self.name, metric, mapped(self.ended, pick), self.span, **fields)
