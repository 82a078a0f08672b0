"""All that was recorded of one run, from a model or from its log."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from desq.monitors.series import Replication, Series, Span, of_monitor
from desq.options import Warmup
from desq.visits import rows
from desq.visits.journeys import JourneyRecord, JourneySeries
from desq.visits.resource import ResourceRecord, ResourceSeries

_MOST_SEARCHED = 3  # streams of arrivals in which to look for a cycle


@dataclass(frozen=True)
class Station:
    """A resource's record under its name."""

    name: str
    record: ResourceRecord
    sites: Sequence[int] = ()  # its numbers in the journeys' trails
    priorities: Mapping[int, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class RunRecord:
    start: float
    end: float
    stations: Sequence[Station]
    journeys: JourneyRecord = field(default_factory=JourneyRecord)
    monitors: Sequence[tuple[str, Any, Warmup]] = ()  # the model's own, with what to cut from each
    ended_by_itself: bool = False
    was_stopped: bool = False
    setting: Mapping[str, Any] = field(default_factory=dict)
    surroundings: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    created: float = 0  # by the machine's clock, to put the runs of several processes in order

    def span(self, warmup: Warmup) -> Span:
        """What sleeps for ever wakes at time infinity: the run ended with its last event."""
        lasts = [station.record.last_time for station in self.stations]
        end = self.end if self.end < math.inf else max(self.start, self.journeys.last_time, *lasts)
        return Span(self.start, end, warmup)

    def listed_series(self, warmup: Warmup) -> list[Series]:
        """Of the resources and of the model's own monitors."""
        span, kinds = self.span(warmup), self.journeys.kinds
        return [
            series
            for each in self.stations
            for series in ResourceSeries(
                each.record, each.name, span, each.priorities, kinds, each.notes
            )
        ] + [of_monitor(*each) for each in self.monitors]

    def replication(self, warmup: Warmup) -> Replication:
        span, listed = self.span(warmup), self.listed_series(warmup)
        sites = {n: (each.name, each.record.subject) for each in self.stations for n in each.sites}
        waiting = {each.name: each.record.waiting[rows.MAIN] for each in self.stations}
        journeys = JourneySeries(self.journeys, span, sites, waiting)
        waits = [each for each in listed if each.metric in rows.WAITS and not each.labels]
        waits.sort(key=lambda each: -sum(each.counts.values()))
        arrivals = [journeys.arrivals(kind) for kind in journeys.reported()[:2]]
        arrivals += [each.timeline for each in waits if each.timeline and each.counts["served"]]
        capacities = {each.name: each.record.capacity() for each in self.stations}
        return Replication(
            [*listed, *journeys],
            span,
            self.ended_by_itself,
            self.was_stopped,
            arrivals[:_MOST_SEARCHED],
            setting=self.setting,
            surroundings=self.surroundings,
            capacities={name: timeline for name, timeline in capacities.items() if timeline},
        )
