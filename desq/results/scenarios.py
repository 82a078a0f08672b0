"""Which environments are replications of one scenario, and which of their series go together."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from itertools import groupby, islice
from typing import Any
from uuid import uuid4

import numpy as np

from desq.metrics import METRICS
from desq.monitors.base import RunMonitor, sample_of
from desq.monitors.series import Replication, Series, Span, Subject, of_number, of_timeline

_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_COUNTERS = {"seed", "seeds", "rng", "rs", "run", "rep", "replication", "replicate", "repetition"}
_COUNTERS |= {"trial", "iteration", "iter", "it", "sim", "simulation", "episode", "day", "sample"}
_COUNTERS |= {"i", "j", "r", "idx", "index", "id", "random", "stream", "streams"}
_AMOUNTS = {"length", "len", "time", "duration", "rate", "until", "hours", "end", "per", "period"}
_AMOUNTS |= {"scenario", "mean", "size"}


Group = Sequence[tuple[Series, Span | None]]  # one series, in each replication
_MOST_ENDLESS = 12


def by_series(runs: Sequence[Replication]) -> list[Group]:
    """In the order of first appearance. A class that never came has a count and a rate of 0."""
    found: dict[object, dict[int, Series]] = {}
    for number, run in enumerate(runs):
        for series in run.series:
            found.setdefault(series.key, {})[number] = series
    others = _no_customers([list(group.values()) for group in found.values()])
    groups: list[Group] = []
    for group in found.values():
        first = next(iter(group.values()))
        if first.subject in (Subject.JOURNEY, Subject.STEP) and first.name in others:
            continue
        if METRICS[first.metric].is_0_if_absent and (first.labels or first.metric != "utilization"):
            group = {n: group.get(n) or _zero(first, run.span) for n, run in enumerate(runs)}
        groups.append([(series, runs[number].span) for number, series in group.items()])
    return groups


def _no_customers(groups: Sequence[Sequence[Series]]) -> set[str]:
    """Sources, breaks and breakdowns: a few that never end, or one that every run has once."""
    most = max(map(len, groups), default=0)
    endless, single, kinds = set(), set(), set()
    for group in groups:
        if "finished" in group[0].counts and not group[0].labels:
            sizes = [each.counts["finished"] + each.counts["inside"] for each in group]
            kinds.add(group[0].name)
            if max(sizes) <= _MOST_ENDLESS and not any(each.counts["finished"] for each in group):
                endless.add(group[0].name)
            elif max(sizes) == 1 and len(group) == most:
                single.add(group[0].name)
    return endless | single if kinds - endless - single else endless


def _zero(like: Series, span: Span | None) -> Series:
    fields: dict[str, Any] = {
        "subject": like.subject,
        "labels": like.labels,
        "listed_as": like.listed_as,
    }
    if like.is_number or span is None:
        return of_number(like.name, like.metric, 0, **fields)
    timeline = [np.array([[span.start], [0.0]])] if METRICS[like.metric].is_level else []
    return of_timeline(like.name, like.metric, timeline, span, **fields)


def scenarios_of(runs: Sequence[Replication]) -> list[tuple[dict[str, Any], list[Replication]]]:
    """Each scenario's replications, with the values in which it differs from the others."""
    doubtful = {name for run in runs for name in run.surroundings if name not in run.setting}
    tables = [{**run.surroundings, **run.setting} for run in runs]
    columns = {
        name: [table.get(name) for table in tables]
        for name in dict.fromkeys(
            name for run in runs for name in (*run.setting, *run.surroundings)
        )
    }
    differing = {
        name: values
        for name, values in columns.items()
        if len(set(map(repr, values))) > 1
        and not _numbers_the_runs(name, values)
        and (name not in doubtful or _comes_in_blocks(values) or _is_swept(values))
    }
    groups: dict[str, tuple[dict[str, Any], list[Replication]]] = {}
    for place, run in enumerate(runs):
        setting = {name: values[place] for name, values in differing.items()}
        groups.setdefault(repr(setting), (setting, []))[1].append(run)
    return list(groups.values())


def _numbers_the_runs(name: str, values: Sequence[Any]) -> bool:
    """Whether it is a seed or the number of a run, by its name or by its values.

    >>> _numbers_the_runs("run_number", [3, 4]), _numbers_the_runs("run_time", [300, 400])
    (True, False)
    >>> _numbers_the_runs("x", [0, 1, 2, 3]), _numbers_the_runs("x", [2, 3, 4])
    (True, False)
    """
    if name == "until" or name.endswith(".capacity"):
        return False
    words = {word.lower() for word in _WORDS.findall(name.rpartition(".")[2])}
    known = {value for value in values if value is not None}
    if "seed" in words or "uuid" in words or {"run", "id"} <= words or not words:
        return True
    if all(isinstance(value, str) for value in known):  # such as the names of output files
        return len(known) == len(values) and len({re.sub(r"\d+", "", v) for v in known}) == 1
    if words & _AMOUNTS or not all(type(value) is int for value in known):
        return False
    is_count = max(known) - min(known) + 1 == len(known)
    is_long = len(known) >= {0: 3, 1: 8}.get(min(known), 12)
    return bool(words & _COUNTERS) or (is_count and is_long) or min(known) > 10**6


def _comes_in_blocks(values: Sequence[Any]) -> bool:
    """A parameter keeps its value for a number of runs. A counter or a result does not."""
    blocks = [(value, len(list(block))) for value, block in groupby(values)]
    return len({size for _, size in blocks}) == 1 and blocks[0][1] > 1 and None not in dict(blocks)


def _is_swept(values: Sequence[Any]) -> bool:
    """A parameter may also go up in even steps that are no whole numbers.

    >>> _is_swept([0.7, 0.8, 0.9]), _is_swept([480.0, 960.0, 1440.0]), _is_swept([0.1, 0.4, 0.5])
    (True, False, False)
    """
    if len(values) < 3 or not all(type(value) in (int, float) for value in values):
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(np.array(values, float))
        return bool(np.allclose(steps, steps[0], 1e-9, 0) and steps[0] % 1)


def distinct_runs(runs: Sequence[Replication]) -> list[Replication]:
    """Without the copies that one seed, used again, makes."""
    return (
        list({digest_of(run): run for run in reversed(runs)}.values())[::-1]
        if runs[1:]
        else list(runs)
    )


def digest_of(run: Replication) -> bytes:
    digest = hashlib.sha256(repr(run.span).encode())
    for series in run.series:
        digest.update(repr((series.key, dict(series.counts))).encode())
        if series.timeline is None and isinstance(series.source, RunMonitor):
            sample = sample_of(series.source)
            digest.update(np.append(sample.sums, [sample.origin, sample.n]).tobytes())
        elif series.timeline is None:
            digest.update(repr(series.source).encode() + uuid4().bytes)  # never taken for a copy
        elif series.counts or series.metric == "value":
            for block in islice(series.timeline, 1):
                digest.update(block[:2].tobytes())
    return digest.digest()


def in_words(setting: Mapping[str, Any]) -> str:
    """
    >>> in_words({"servers": 3, "load": 0.1 + 0.2})
    'servers = 3, load = 0.3'
    """
    return ", ".join(f"{name} = {as_text(value)}" for name, value in setting.items())


def as_text(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
