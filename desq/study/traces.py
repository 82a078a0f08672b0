"""A replication's runs as the traces that are stored, and back."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from desq.metrics import METRICS, Kind, names_of
from desq.monitors.base import Facts, RunMonitor, to_bytes
from desq.monitors.saved import from_bytes
from desq.monitors.series import Replication, Series, Span, Subject, of_number, of_timeline
from desq.monitors.timeline import Timeline, View
from desq.results.pooled import Pooled, Statistic
from desq.results.results import answering, fits, title_of
from desq.results.scenarios import digest_of, scenarios_of
from desq.study.model import Recording, Tally
from desq.study.outcome import ABOUT, Trace
from desq.util.arrays import Floats
from desq.util.spool import joined

_MOST_TIMED = 65_536  # observations with their times; of more, a share is kept beside the monitor
_MOST_ARRIVALS = 16_384
_RUN, _TALLY = "run", "tally"


def traces_of(
    runs: Sequence[Replication], returned: Sequence[Series], recording: Recording, **facts: Any
) -> list[Trace]:
    """``facts`` tell of the replication as a whole."""
    groups = scenarios_of(runs) or [({}, [Replication([])])]
    digests: dict[str, None] = {}
    traces: list[Trace] = []
    for scenario, (setting, members) in enumerate(groups):
        for run in members:
            digest = digest_of(run).hex()
            if digest not in digests:  # one seed, used again
                more = returned if not digests else ()
                digests[digest] = None
                run = replace(run, series=[*run.series, *more])
                if recording.tally:
                    traces.append(_tallied(run, len(traces), recording.tally))
                else:
                    traces += _of_run(run, len(digests) - 1, scenario, setting, recording)
    own = digest_of(Replication(returned)).hex()
    facts |= {
        "watched": hashlib.sha256("".join(sorted(digests)).encode()).hexdigest() if runs else own,
        "returned": own,
        "runs": len(digests) // len(groups) or 1,
        "copies": max(len(runs) - len(digests), 0),
        "series": list(dict.fromkeys(title_of(s) for s in [*groups[0][1][0].series, *returned]))[
            :200
        ],
    }
    return [*traces, Trace("", ABOUT, None, facts)]


def _of_run(
    run: Replication, number: int, scenario: int, setting: Mapping[str, Any], recording: Recording
) -> Iterator[Trace]:
    arrivals = [_thinned(each, 1, _MOST_ARRIVALS) for each in run.arrivals]
    sizes = {name: joined(timeline, 2) for name, timeline in run.capacities.items()}
    sizes = {
        name: steps[:, np.append(True, np.diff(steps[1]) != 0)] for name, steps in sizes.items()
    }
    lines = [each for each in run.series if _is_line(each)]
    longest = max(lines, key=lambda each: len(each.unfinished), default=None)
    facts = {
        "run": number,
        "scenario": scenario,
        "setting": dict(setting),
        "span": run.span and [run.span.start, run.span.end, run.span.warmup],
        "ended_by_itself": run.ended_by_itself,
        "period": run.period,
        "thinning": arrivals[0][1] if arrivals else 1,
        "capacities": list(sizes),
        "queue": list(longest.facts() if longest else Facts()),
    }
    yield _trace(f"{number}", _RUN, facts, [*sizes.values(), *(times for times, _ in arrivals)])
    for series in run.series:
        is_kept = series.timeline is not None or isinstance(series.source, RunMonitor)
        if series.metric in recording.metrics and is_kept:
            yield _of_series(series, number, run.span)
        if series.metric == "wait" and series.listed_as:
            for count in filter(recording.metrics.__contains__, names_of(Kind.COUNT)):
                if count in series.counts:
                    same: dict[str, Any] = {
                        n: getattr(series, n) for n in ("subject", "labels", "listed_as")
                    }
                    yield _of_series(
                        of_number(series.name, count, series.counts[count], **same), number, None
                    )


def _is_line(series: Series) -> bool:
    """Whether it is the line in which the customers wait, or a store's jobs."""
    metric = "item_wait" if series.subject is Subject.JOBS else "wait"
    return series.metric == metric and not series.labels


def _of_series(series: Series, run: int, span: Span | None) -> Trace:
    facts: dict[str, Any] = {"run": run, "counts": dict(series.counts), "notes": series.notes}
    facts |= {name: getattr(series, name) for name in ("name", "subject", "labels", "listed_as")}
    name, arrays, monitor = json.dumps([run, series.name, series.labels]), [], b""
    if series.is_number:
        facts["number"] = series.source.mean(warmup=None).value
        return Trace(name, series.metric, None, facts)
    thinning = 1
    if series.timeline is not None and span:
        if METRICS[series.metric].is_level:
            block, thinning = _sampled(series.timeline, span)
        else:
            block, thinning = _thinned(series.timeline, 4, _MOST_TIMED)
        arrays = [block, series.unfinished[None]]
        facts |= {"thinning": thinning, "known": list(series.facts())}
    if thinning > 1 or not arrays:
        monitor, facts["warmup"] = to_bytes(series.source), series.warmup
    return _trace(name, series.metric, facts, arrays, monitor)


def _trace(
    name: str, metric: str, facts: Mapping[str, Any], arrays: Sequence[Floats], more: bytes = b""
) -> Trace:
    data = b"".join(np.asarray(each, "<f8").tobytes() for each in arrays) + more
    return Trace(name, metric, data, {**facts, "shapes": [list(each.shape) for each in arrays]})


def _thinned(timeline: Timeline, fields: int, most: int) -> tuple[Floats, int]:
    """Every observation, or every second, fourth and so on: as many as fit."""
    kept: list[Floats] = []
    stride = 1
    seen = 0
    for block in timeline:
        kept.append(block[:fields, -seen % stride :: stride])
        seen += block.shape[1]
        while seen > stride * most:
            kept, stride = [np.concatenate(kept, axis=1)[:, ::2]], 2 * stride
    return np.concatenate(kept, axis=1) if kept else np.empty((min(fields, 2), 0)), stride


def _sampled(level: Timeline, span: Span) -> tuple[Floats, int]:
    """Every change, or if there are too many, the level at a random time in each of many parts."""
    steps, stride = _thinned(level, 2, _MOST_TIMED)
    if stride == 1:
        return steps, 1
    edges = np.linspace(span.start, span.end, _MOST_TIMED // 2, endpoint=False)
    times = edges + np.random.default_rng(0).random(len(edges)) * (edges[1] - edges[0])
    values = np.zeros(len(edges))
    for block in level:
        first = times.searchsorted(block[0, 0])
        values[first:] = block[1, block[0].searchsorted(times[first:], "right") - 1]
    return np.array([edges, values]), stride


def _tallied(run: Replication, number: int, tally: Tally) -> Trace:
    totals = np.zeros((len(tally.targets), 2, len(tally.edges) - 1))
    for own, target in zip(totals, tally.targets, strict=True):
        found = [s for s in answering(run.series, target.series) if fits(s.labels, target.labels)]
        for series in sorted(found, key=lambda each: not each.listed_as)[:1]:
            pooled = Pooled([(series, run.span)], tally.frame)
            if target.statistic.p:  # a quantile is under a bound if that share of the values is
                own[:] = pooled.totals(
                    np.array(tally.edges), Statistic.of(within=target.bound), True
                )
            else:
                own[:] = pooled.totals(np.array(tally.edges), target.statistic)
    return _trace(f"{number}", _TALLY, {}, [totals])


def tallies_in(traces: Sequence[Trace]) -> list[Floats]:
    """For each run: by target, the sums and the weights of each step."""
    return [_arrays(trace)[0][0] for trace in traces if trace.metric == _TALLY]


@dataclass
class StoredRun:
    scenario: int = 0  # among the script's own
    setting: Mapping[str, Any] = field(default_factory=dict)
    queue: Facts = field(default_factory=Facts)  # of the longest
    busy: float = 0  # what format 1 has in its place: the utilization late in the run
    run: Replication = field(default_factory=lambda: Replication([]))


def runs_in(traces: Sequence[Trace]) -> list[StoredRun]:
    runs: dict[int, StoredRun] = {}
    for trace in traces:
        if trace.metric == _RUN:
            runs[trace.facts["run"]] = _run_from(trace)
        elif trace.metric != ABOUT:
            stored = runs.setdefault(trace.facts.get("run", 0), StoredRun())
            stored.run.series.append(_series_from(trace, stored.run.span))  # type: ignore[attr-defined]
            stored.busy = max(stored.busy, trace.facts.get("busy", 0))
    return list(runs.values())


def _arrays(trace: Trace) -> tuple[list[Floats], bytes]:
    """And the saved monitor that follows them, if there is one."""
    arrays, offset, data = [], 0, trace.data or b""
    for shape in trace.facts.get("shapes", ()):
        arrays.append(np.frombuffer(data, "<f8", math.prod(shape), offset).reshape(shape))
        offset += arrays[-1].nbytes
    return arrays, data[offset:]


def _timeline(block: Floats) -> Timeline:
    return View(lambda: [block])


def _facts(stored: Sequence[Any]) -> Facts:
    return Facts(*stored)._replace(backlog=tuple(stored[2]))


def _run_from(trace: Trace) -> StoredRun:
    facts, timelines = trace.facts, list(map(_timeline, _arrays(trace)[0]))
    run = Replication(
        [],
        facts["span"] and Span(*facts["span"]),
        facts["ended_by_itself"],
        arrivals=timelines[len(facts["capacities"]) :],
        thinning=facts["thinning"],
        period=facts.get("period", "auto"),
        capacities=dict(zip(facts["capacities"], timelines, strict=False)),
    )
    return StoredRun(facts["scenario"], facts["setting"], _facts(facts["queue"]), run=run)


def _series_from(trace: Trace, span: Span | None) -> Series:
    """Format 1 has the name in its own column, and no more than a number or a monitor."""
    facts, (arrays, monitor) = trace.facts, _arrays(trace)
    name = facts.get("name", trace.name)
    fields = {
        "subject": Subject(facts.get("subject", Subject.VALUES)),
        "labels": facts.get("labels", {}),
        "listed_as": facts.get("listed_as", name),
        "counts": facts.get("counts", {}),
        "notes": tuple(facts.get("notes", ())),
    }
    if "number" in facts:
        return of_number(name, trace.metric, facts["number"], **fields)
    if arrays:
        fields |= {"unfinished": arrays[1][0], "facts": partial(_facts, facts["known"])}
    if not monitor:
        assert span
        return of_timeline(name, trace.metric, _timeline(arrays[0]), span, **fields)
    if arrays:
        fields |= {"timeline": _timeline(arrays[0]), "thinning": facts["thinning"]}
    return Series(name, trace.metric, lambda: (from_bytes(monitor), facts.get("warmup")), **fields)
