"""The rows of ``Results``, and what is known about each scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from desq.estimate import Estimate
from desq.monitors.series import Subject


class Horizon(StrEnum):
    """What a figure describes."""

    STEADY = "steady"
    CYCLE = "cycle"
    WHOLE_RUN = "whole_run"


@dataclass(frozen=True)
class Row:
    name: str
    metric: str
    statistic: str  # mean, quantile or within
    p: float | None
    threshold: float | None
    labels: Mapping[str, Any]  # its scenario's, then its own
    horizon: Horizon
    replications: int
    estimate: Estimate


@dataclass(frozen=True)
class SeriesSummary:
    """One series over all the replications of a scenario."""

    name: str
    metric: str
    subject: Subject
    labels: Mapping[str, Any]  # its own only
    rows: Sequence[Row]
    profile: Sequence[Row] = ()  # those with the labels "from" and "to"
    counts: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    monitor: Any = None  # a monitor or pool, for plots


@dataclass(frozen=True)
class ScenarioSummary:
    labels: Mapping[str, Any]
    setting: Mapping[str, Any]  # what differs from the other scenarios
    replications: int
    length: float | None
    horizon: Horizon
    period: float | None
    warmup: float  # the time that was cut
    series: Sequence[SeriesSummary]
    steps: Sequence[float] = ()  # the edges of the profile
    arrival_rates: Sequence[float] = ()  # in each step
    capacities: Mapping[str, Sequence[float]] = field(default_factory=dict)  # likewise
    is_overloaded: bool = False
    has_timestamps: bool = False
    unit: str = ""
    notes: tuple[str, ...] = ()
