"""Estimates from stored replications. This runs on the workers, one series at a time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from desq.estimate import Estimate
from desq.monitors import verdicts
from desq.monitors.comparing import difference
from desq.monitors.loading import from_bytes
from desq.monitors.monitor import Monitor
from desq.monitors.pooling import pool
from desq.monitors.series import Warmup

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


@dataclass(frozen=True)
class Reading:
    """What is known of one series in one scenario."""

    estimates: Estimates
    counts: Mapping[str, int]
    busy: float  # the utilization in the second half of the runs


def answer(question: Question) -> Estimates:
    basis, confidence = _basis(question.material), question.confidence
    if question.baseline is None:
        return {p: verdicts.estimate(basis, p, confidence) for p in question.statistics}
    baseline = _basis(question.baseline)
    return {p: difference(baseline, basis, p, confidence, None) for p in question.statistics}


def _basis(material: Material) -> verdicts.Basis:
    return pool(map(_monitor, material.records))._basis(material.warmup)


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


def reading(estimates: Estimates, facts: Sequence[Mapping[str, Any]]) -> Reading:
    counts: Counter[str] = Counter()
    for each in facts:
        counts.update(each.get("counts", {}))
    return Reading(estimates, dict(counts), sum(each.get("busy", 0) for each in facts) / len(facts))
