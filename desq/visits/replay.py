"""A run's records from a table of its visits and journeys, whichever program logged them."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from desq.util.arrays import Floats, Ints
from desq.visits import journeys, rows
from desq.visits.journeys import JourneyRecord
from desq.visits.resource import RESOURCE, ResourceRecord
from desq.visits.run import Station

_BATCH = 65_536


@dataclass
class _Columns:
    def where(self, chosen: np.ndarray) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))


@dataclass
class Visits(_Columns):
    """A time is NaN if it has not come. One who gave up has an end and no grant."""

    station: Ints  # from 0; -1 for a wait that belongs to no resource
    journey: Ints  # from 1; 0 for none
    came: Floats
    granted: Floats
    end: Floats
    line: Ints
    rank: Ints
    is_preempted: np.ndarray

    @classmethod
    def plain(
        cls, station: Ints, journey: Ints, came: Floats, granted: Floats, end: Floats
    ) -> Self:
        zeros = np.zeros(len(came), np.int64)
        return cls(station, journey, came, granted, end, zeros, zeros, zeros > 0)


@dataclass
class Stays(_Columns):
    """Journeys. One that is still inside has no end."""

    number: Ints
    kind: Ints  # from 1
    start: Floats
    end: Floats
    group: Ints
    is_handed_on: np.ndarray


@dataclass(frozen=True)
class Place:
    """A resource, with the times and sizes of its capacity or its level, if they are known."""

    name: str
    sizes: Floats = field(default_factory=lambda: np.empty((2, 0)))
    metrics: tuple[str, ...] = RESOURCE
    since: float = 0
    most: float = math.inf
    priorities: Mapping[int, Any] = field(default_factory=dict)


def stations_of(places: Sequence[Place], visits: Visits, stays: Stays) -> list[Station]:
    kinds = np.zeros(max(visits.journey.max(initial=0), stays.number.max(initial=0)) + 1)
    kinds[stays.number] = stays.kind
    stations = []
    for number, place in enumerate(places):
        record, own = ResourceRecord(place.metrics), visits.where(visits.station == number)
        record.most = place.most
        tags = (
            own.rank * rows.RANK
            + kinds[own.journey] * rows.KIND
            + own.journey * float(rows.JOURNEY)
        )
        batch = np.hstack(list(_rows(place, own, tags)))
        batch = batch.take(np.argsort(batch[1], kind="stable"), axis=1)
        for start in range(0, batch.shape[1], _BATCH):
            record.feed(batch[:, start : start + _BATCH])
        stations.append(Station(place.name, record, [number + 1], place.priorities))
    return stations


def _rows(place: Place, visits: Visits, tags: Floats) -> Iterator[Floats]:
    is_resource, (times, sizes) = place.metrics == RESOURCE, place.sizes
    yield np.array([[rows.FILLED], [place.since], [0], [0]])
    event = np.full(len(times), rows.RESIZED if is_resource else rows.FILLED)
    yield np.array([event, times, sizes, np.append(0, sizes)[:-1]])
    order = np.argsort(
        visits.came, kind="stable"
    )  # of two who are served at once, the earlier first
    visits, tags = visits.where(order), tags[order]
    first, is_granted, has_left = (
        tags + 3 * visits.line,
        ~np.isnan(visits.granted),
        ~np.isnan(visits.end),
    )
    release = np.where(
        visits.is_preempted, rows.PREEMPTED, rows.RELEASED if is_resource else rows.RETURNED
    )
    for codes, now, chosen in (
        (first, np.where(np.isnan(visits.came), place.since, visits.came), slice(None)),
        (first + (rows.SEATED if is_resource else rows.SERVED), visits.granted, is_granted),
        (first + rows.RENEGED, visits.end, has_left & ~is_granted),
        (tags + release, visits.end, has_left & is_granted),
    ):
        yield np.array([codes, now, visits.came, visits.granted])[:, chosen]


def journeys_of(
    names: Sequence[str],
    stays: Stays,
    visits: Visits,
    groups: Sequence[Mapping[str, Any]] = ({},),
    links: Ints | None = None,
) -> JourneyRecord:
    """``links`` has rows of a journey and of the one that it is part of."""
    record = JourneyRecord()
    record.kinds, record.groups = dict(enumerate(names, 1)), list(groups)
    for kind, name in record.kinds.items():
        if f"{name}{journeys.ONWARD}" in names:
            record.onward[kind] = 1 + names.index(f"{name}{journeys.ONWARD}")
    place = np.full(max(visits.journey.max(initial=0), stays.number.max(initial=0)) + 1, -1)
    place[stays.number] = np.arange(len(stays.number))
    parts, wholes = place[np.empty((2, 0), np.int64) if links is None else links]
    record.parents = Counter(
        zip(stays.kind[parts].tolist(), stays.kind[wholes].tolist(), strict=True)
    )
    is_set = np.array([any(value is not None for value in group.values()) for group in groups])
    entries = _with_parts(_entries(visits, place, stays), parts, wholes, is_set[stays.group])
    who, is_open = stays.number * float(rows.JOURNEY) + stays.kind * rows.KIND, np.isnan(stays.end)
    record.open = np.array([stays.start, who, stays.group * is_set[stays.group]])[:, is_open]
    owners = np.arange(len(who))
    heads = [np.array([owners, who, stays.start, stays.end])]
    for mark, values in ((journeys.LABEL, stays.group), (journeys.HANDED_ON, stays.is_handed_on)):
        heads.append(np.array([owners, 0 * who + mark, values, 0 * who])[:, values > 0])
    trails = np.hstack([*heads, entries])
    owner = trails[0].astype(np.int64)
    rank = np.argsort(np.argsort(np.nan_to_num(stays.end, nan=np.inf), kind="stable"))[owner]
    order = np.argsort(rank, kind="stable")
    trails, rank, owner = trails[1:, order], rank[order], owner[order]
    ended = int((~is_open).sum())
    for start in range(0, ended, _BATCH):
        record.feed(trails[:, slice(*rank.searchsorted([start, min(start + _BATCH, ended)]))])
    is_entry = (rank >= ended) & (trails[0] < -8)
    record.file_visits(trails[:, is_entry], (stays.group * is_set[stays.group])[owner[is_entry]])
    return record


def _entries(visits: Visits, place: Ints, stays: Stays) -> Floats:
    """Rows of the owner's place among the journeys, and of its trail's three fields."""
    visits = visits.where(
        (place[visits.journey] >= 0) & (visits.line != rows.ITEMS) & ~np.isnan(visits.came)
    )
    owner = place[visits.journey]
    left = np.where(np.isnan(visits.granted), visits.end, visits.granted)
    is_open = np.isnan(left) | (left > stays.end[owner])
    what = np.select(
        [is_open, np.isnan(visits.granted)], [journeys.ASKED, journeys.GAVE_UP], journeys.GRANTED
    )
    what = np.where(visits.line == rows.MAIN, what, journeys.HELD_UP)
    sites = np.where(visits.station < 0, visits.station.max(initial=0) + 2, visits.station + 1)
    entries = np.array(
        [owner, -(1.0 + what + 8 * sites), visits.came, np.where(is_open, visits.came, left)]
    )
    return entries.take(np.argsort(visits.came, kind="stable"), axis=1)


def _with_parts(entries: Floats, parts: Ints, wholes: Ints, has_label: np.ndarray) -> Floats:
    """Each entry is also one of every journey that its own is part of. The first with a label
    files it under that."""
    order = np.argsort(parts, kind="stable")
    parts, wholes = parts[order], wholes[order]
    found: list[Floats] = []
    while entries.size and len(found) < 1000:
        owner = entries[0].astype(np.int64)
        first, last = parts.searchsorted(owner), parts.searchsorted(owner, "right")
        marked = entries - [[0], [journeys.SPLIT], [0], [0]] * (
            (-1 - entries[1]) % 8 < journeys.SPLIT
        )
        found.append(np.where((last > first) & ~has_label[owner], marked, entries))
        entries = np.where(has_label[owner], marked, entries).repeat(last - first, axis=1)
        ends = (last - first).cumsum()
        entries[0] = wholes[np.arange(entries.shape[1]) + (last - ends).repeat(last - first)]
    return np.hstack([np.empty((4, 0)), *found])
