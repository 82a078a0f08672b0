"""All that a watch knows about one environment, and the record that it makes of it."""

import time
from collections.abc import Hashable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from types import FrameType
from typing import Any

from desq.monitors.level import LevelMonitor, first_time
from desq.options import Warmup
from desq.probes.buffer import MOST_APART, Buffer
from desq.probes.clock import clock_of
from desq.probes.names import Naming, choices, distinct, group_choices
from desq.probes.processes import journeys_of
from desq.util.text import counted, label_value
from desq.visits import rows
from desq.visits.journeys import JourneyRecord
from desq.visits.resource import ResourceRecord
from desq.visits.run import RunRecord, Station


@dataclass
class Site:
    """The resources built on one line. Only the first few have names and numbers of their own."""

    buffer: Buffer[ResourceRecord]
    namings: list[Naming] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)

    @property
    def is_group(self) -> bool:
        return self.buffer.members > MOST_APART

    def choices(self) -> list[list[str]]:
        return [group_choices(self.namings)] if self.is_group else choices(self.namings)


@dataclass
class OwnMonitor:
    """A monitor that the model made and fills itself."""

    monitor: Any
    naming: Naming
    warmup_count: int = 0


class WatchedRun:
    def __init__(self, number: int, env: Any, warmup: Warmup) -> None:
        self.number, self.clock, self.journeys = number, clock_of(env), journeys_of(env)
        self.start, self.created = self.clock.now, time.monotonic()
        self.sites: dict[Hashable, Site] = {}
        self.own: list[OwnMonitor] = []
        self.setting: dict[str, Any] = {}
        self.surroundings: dict[str, Any] = {}
        self.was_stopped = False
        self._warmup, self._is_warm = warmup, False

    def site(
        self, env: Any, kind: type, frames: Sequence[FrameType], metrics: tuple[str, ...]
    ) -> Site:
        key = (kind, *((frame.f_code, frame.f_lineno) for frame in frames))
        if key not in self.sites:
            self.sites[key] = Site(Buffer(env, partial(ResourceRecord, metrics)))
            self.sites[key].buffer.after_flush = lambda: self.journeys.shorten()
        return self.sites[key]

    def end_warmup(self) -> None:
        """Note how many values the model's own monitors have now, since they are cut by count."""
        self._is_warm = True
        for own in self.own:
            own.warmup_count = len(own.monitor)

    def name_of(self, naming: Naming) -> str:
        names = iter(self._names())
        for site in self.sites.values():
            for each in site.namings[: 1 if site.is_group else None]:
                name = next(names)
                if each is naming or (site.is_group and naming in site.namings):
                    return name
        return naming.place

    def record(self, *, is_glance: bool = False) -> RunRecord:
        """As things stand. A glance has no journeys, and changes if the model runs on."""
        names = iter(self._names())
        stations, notes = [], []
        for site in self.sites.values():
            found = list(self._stations(site, names))
            if site.buffer.fault:
                notes.append(
                    f"desq could not follow {found[0].name} ({site.buffer.fault}), so it is left "
                    "out, and its waits are missing from the journeys. The model ran as usual."
                )
            else:
                stations += found if is_glance else deepcopy(found)
        own = [(next(names), each.monitor, self._cut(each)) for each in self.own]
        setting = {f"{each.name}.capacity": self._capacity(each) for each in stations}
        if not isinstance(self.clock.until, type | None):
            setting["until"] = label_value(self.clock.until)
        return RunRecord(
            self.start,
            self.clock.now,
            stations,
            JourneyRecord() if is_glance else self.journeys.record(self.clock.env()),
            own,
            self.clock.ended_by_itself and not self.was_stopped,
            self.was_stopped,
            {key: value for key, value in setting.items() if value is not None} | self.setting,
            self.surroundings,
            tuple(notes),
            self.created,
        )

    def _names(self) -> list[str]:
        options = [names for site in self.sites.values() for names in site.choices()]
        return distinct(options + [choices([own.naming])[0] for own in self.own])

    def _stations(self, site: Site, names: Iterator[str]) -> Iterator[Station]:
        buffer = site.buffer
        buffer.refresh()
        priorities = {}
        if len(buffer.priorities) > 1 and not buffer.too_many_priorities:
            ranks = _in_order(buffer.priorities)
            priorities = {int(tag) // rows.RANK: label_value(value) for value, tag in ranks}
        for place, record in enumerate(buffer.sinks()):
            numbers = site.numbers if site.is_group else site.numbers[place : place + 1]
            yield Station(next(names), record, list(numbers), priorities, _notes(site))

    def _capacity(self, station: Station) -> float | None:
        """As it was built, if that was before the run began."""
        first = next(iter(station.record.capacity() or ()), None)
        if first is None or first[0, 0] > self.start:
            return None
        capacity = float(first[1, first[0].searchsorted(self.start, "right") - 1])
        return int(capacity) if capacity.is_integer() else capacity

    def _cut(self, own: OwnMonitor) -> Warmup:
        if isinstance(self._warmup, str | None):
            return self._warmup
        if isinstance(own.monitor, LevelMonitor):
            return max(self.start + self._warmup - first_time(own.monitor), 0)
        return min(own.warmup_count, len(own.monitor)) if self._is_warm else len(own.monitor)


def _in_order(priorities: dict[Any, float]) -> list[tuple[Any, float]]:
    try:
        return sorted(priorities.items())
    except TypeError:
        return list(priorities.items())


def _notes(site: Site) -> tuple[str, ...]:
    notes = []
    if site.is_group:
        notes.append(
            f"These are the {counted(site.buffer.members, 'resource')} built at "
            f"{site.namings[0].place}, taken together: queue length and level are their totals."
        )
    if site.buffer.too_many_priorities:
        notes.append(
            f"Waits are not split by priority: there are over {rows.MOST_PRIORITIES} classes."
        )
    return tuple(notes)
