"""Estimates from stored replications. This runs on the workers, one series at a time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from desq.estimate import Estimate
from desq.monitors import verdicts
from desq.monitors.difference import difference
from desq.monitors.monitor import Monitor
from desq.monitors.pooling import pool
from desq.monitors.saved import from_bytes
from desq.monitors.series import Warmup
from desq.stats.steadiness import Pattern

Statistic = float | None  # a quantile's p, or None for the mean
Estimates = dict[Statistic, Estimate]


class Material(NamedTuple):
    """One series in several replications: a saved monitor or a number for each."""

    records: Sequence[bytes | float]
    warmup: Warmup


class Question(NamedTuple):
    material: Material
    statistics: Sequence[Statistic]
    confidence: float
    baseline: Material | None = None


class Answer(NamedTuple):
    estimates: Estimates
    is_steady: bool


@dataclass(frozen=True)
class Reading:
    """What is known of one series in one scenario."""

    estimates: Estimates
    counts: Mapping[str, int]
    busy: float  # the utilization in the second half of the runs
    restless: int  # for how many looks in a row the runs have not settled

    @property
    def needs_longer_runs(self) -> bool:
        """Then more of them would cure nothing. A look or two may be chance."""
        return self.restless >= 3


def answer(question: Question) -> Answer:
    basis, confidence = _basis(question.material), question.confidence
    if question.baseline is None:
        found = {p: verdicts.estimate(basis, p, confidence) for p in question.statistics}
    else:
        baseline = _basis(question.baseline)
        found = {p: difference(baseline, basis, p, confidence, None) for p in question.statistics}
    return Answer(found, basis.pattern is Pattern.STEADY)


def _basis(material: Material) -> verdicts.Basis:
    monitors = list(map(_monitor, material.records))
    # One long run can give its own interval. One day cannot.
    is_alone = len(monitors) == 1 and material.warmup is not None
    return (monitors[0] if is_alone else pool(monitors))._basis(material.warmup)


def _monitor(record: bytes | float) -> Any:
    if isinstance(record, bytes):
        return from_bytes(record)
    monitor = Monitor()
    monitor.record(record)
    return monitor


def common_warmup(facts: Sequence[Mapping[str, Any]]) -> Warmup:
    """A pool takes one cut for all, so a warm-up time cuts the most that it does in any."""
    warmups = [each.get("warmup") for each in facts]
    cuts = [warmup for warmup in warmups if not isinstance(warmup, str | None)]
    return max(cuts) if cuts else warmups[0]


def reading(found: Answer, facts: Sequence[Mapping[str, Any]], before: Reading | None) -> Reading:
    counts: Counter[str] = Counter()
    for each in facts:
        counts.update(each.get("counts", {}))
    busy = sum(each.get("busy", 0) for each in facts) / len(facts)
    restless = 0 if found.is_steady else 1 + (before.restless if before else 0)
    return Reading(found.estimates, dict(counts), busy, restless)
