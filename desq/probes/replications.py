"""The environments of one script, taken as replications of one scenario."""

from collections import Counter
from dataclasses import replace

from desq.monitors.pooling import pool
from desq.monitors.run import RunMonitor
from desq.monitors.series import Series


def pooled(series: list[Series]) -> list[Series]:
    """One series for each name and metric."""
    groups: dict[tuple[str, str], list[Series]] = {}
    for each in series:
        groups.setdefault((each.name, each.metric), []).append(each)
    return [each for group in groups.values() for each in _pooled(group)]


def _pooled(group: list[Series]) -> list[Series]:
    monitors = [each.source for each in group if isinstance(each.source, RunMonitor)]
    if len(monitors) < max(len(group), 2):  # alone, or of a kind that cannot be pooled
        return group
    counts: Counter[str] = Counter()
    for each in group:
        counts.update(each.counts)
    cuts = [each.warmup for each in group if not isinstance(each.warmup, str | None)]
    notes = group[0].notes
    if any(each.notes != notes for each in group):
        notes = tuple(f"In the first replication: {note}" for note in notes)
    together = replace(
        group[0],
        source=pool(monitors),
        run=0,
        notes=notes,
        warmup=max(cuts) if cuts else group[0].warmup,  # a pool takes one cut for all
        counts={**counts, "replications": len(group)} if counts else {},
    )
    return [together]
