"""All that a watcher knows about one environment, and the series that it makes of it."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

from desq.monitors.level import LevelMonitor
from desq.monitors.series import Series, Warmup
from desq.probes.buffer import MAX_APART, Ledger
from desq.probes.clock import Clock
from desq.probes.names import Label, choices, distinct, group_choices
from desq.util.text import counted
from desq.visits.resource import MAX_PRIORITIES, Sheet
from desq.visits.rows import ITEMS, TALLIES

_WAITS = TALLIES[: ITEMS + 1]


@dataclass
class Site:
    """The resources built on one line. Only the first few have labels."""

    ledger: Ledger
    labels: list[Label] = field(default_factory=list)

    @property
    def is_group(self) -> bool:
        return self.ledger.members > MAX_APART


@dataclass
class OwnMonitor:
    """A monitor that the model made and fills itself."""

    monitor: Any
    label: Label
    warmup_count: int = 0


class Run:
    def __init__(self, number: int, clock: Clock, warmup: Warmup) -> None:
        self.number, self.clock, self.start = number, clock, clock.now
        self.sites: dict[Hashable, Site] = {}
        self.own: list[OwnMonitor] = []
        self._warmup = warmup
        self._warm = False

    def site(self, resource: Any, frames: Sequence[FrameType], metrics: tuple[str, ...]) -> Site:
        key = (type(resource), *((frame.f_code, frame.f_lineno) for frame in frames))
        if key not in self.sites:
            self.sites[key] = Site(Ledger(resource._env, metrics))
        return self.sites[key]

    def end_warmup(self) -> None:
        """Note how many values each monitor has now, since they are cut by count."""
        self._warm = True
        for site in self.sites.values():
            for sheet in {*site.ledger.sheets(), site.ledger.together}:
                sheet.warmup_counts = {key: len(tally) for key, tally in sheet.tallies.items()}
        for own in self.own:
            own.warmup_count = len(own.monitor)

    def name_of(self, label: Label) -> str:
        options = [names for site in self.sites.values() for names in _choices(site)]
        names = iter(distinct(options))
        for site in self.sites.values():
            for each in site.labels[: 1 if site.is_group else None]:
                name = next(names)
                if each is label or (site.is_group and label in site.labels):
                    return name
        return label.place

    def series(self) -> list[Series]:
        shown = [(site, sheet) for site in self.sites.values() for sheet in site.ledger.sheets()]
        options = [names for site in self.sites.values() for names in _choices(site)]
        options += [choices([own.label])[0] for own in self.own]
        names = iter(distinct(options))
        series = [
            each for site, sheet in shown for each in self._of_sheet(next(names), site, sheet)
        ]
        return series + [self._of_own(next(names), own) for own in self.own]

    def _of_sheet(self, name: str, site: Site, sheet: Sheet) -> Iterator[Series]:
        ledger = site.ledger
        for metric in ledger.metrics:
            if metric in sheet.levels:
                warmup = self._span(sheet.start)
                yield Series(name, metric, sheet.levels[metric], self.number, warmup)
                continue
            counts = sheet.counts(metric) if metric in _WAITS else {}
            if metric == "wait" and "hold" in ledger.metrics:
                counts["preempted"] = sheet.preempted
            notes = _notes(site) if metric == "wait" else ()
            yield self._of_tally(name, sheet, (metric, 0), counts, notes)
        for metric in _WAITS:
            ranks = sheet.ranks(metric)
            for priority, rank in _in_order(ledger.priorities) if _has_classes(ledger) else ():
                if rank in ranks:
                    title, counts = f"{name} priority {priority}", sheet.counts(metric, rank)
                    yield self._of_tally(title, sheet, (metric, rank), counts, ())

    def _of_tally(
        self,
        name: str,
        sheet: Sheet,
        key: tuple[str, int],
        counts: dict[str, int],
        notes: tuple[str, ...],
    ) -> Series:
        monitor = sheet.tally(*key)
        warmup = self._count(monitor, sheet.warmup_counts.get(key, 0))
        return Series(name, key[0], monitor, self.number, warmup, counts, notes)

    def _of_own(self, name: str, own: OwnMonitor) -> Series:
        monitor = own.monitor
        if isinstance(monitor, LevelMonitor):
            start = monitor._timeline()[0][0] if len(monitor) > 1 else None
            return Series(name, "level", monitor, self.number, self._span(start))
        return Series(name, "value", monitor, self.number, self._count(monitor, own.warmup_count))

    def _count(self, monitor: Any, at_end_of_warmup: int) -> Warmup:
        if isinstance(self._warmup, str | None):
            return self._warmup
        return min(at_end_of_warmup, len(monitor)) if self._warm else len(monitor)

    def _span(self, start: float | None) -> Warmup:
        if isinstance(self._warmup, str | None):
            return self._warmup
        return 0 if start is None else max(self.start + self._warmup - float(start), 0)


def _choices(site: Site) -> list[list[str]]:
    return [group_choices(site.labels)] if site.is_group else choices(site.labels)


def _has_classes(ledger: Ledger) -> bool:
    return len(ledger.priorities) > 1 and not ledger.too_many_priorities


def _in_order(priorities: dict[Any, int]) -> list[tuple[Any, int]]:
    try:
        return sorted(priorities.items())
    except TypeError:
        return list(priorities.items())


def _notes(site: Site) -> tuple[str, ...]:
    notes = []
    if site.is_group:
        notes.append(
            f"These are the {counted(site.ledger.members, 'resource')} built at "
            f"{site.labels[0].place}, taken together: queue length and level are their totals."
        )
    if site.ledger.too_many_priorities:
        notes.append(f"Waits are not split by priority: there are over {MAX_PRIORITIES} classes.")
    return tuple(notes)
