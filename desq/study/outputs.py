"""Turning what was watched, and what the model returned, into traces."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from desq.monitors.base import RunMonitor
from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.monitors.series import Series
from desq.study.model import Recording
from desq.study.outcome import COUNTS, OUTPUT, Key, Trace

_UNNAMED = "output"


def harvest(watched: list[Series], returned: object, recording: Recording) -> list[Trace]:
    outputs = dict(_outputs(returned, ""))
    names = {id(value): name for name, value in outputs.items() if name != _UNNAMED}
    # It is kept with every trace, so that runs in which nobody waited still differ.
    busy = _late_utilization(watched)
    busiest = max(busy.values(), default=0.0)
    traces: dict[Key, Trace] = {}
    for series in watched:
        name = names.get(id(series.source), series.name)
        if Key(name, series.metric) in traces:
            name = f"{name} run {series.run}"
        for trace in _of_series(series, name, busy.get(series.name, busiest), recording):
            traces[trace.key] = trace
    seen = {id(series.source) for series in watched}
    for name, value in outputs.items():
        if id(value) not in seen and (output := _of_output(name, value, busiest, recording)):
            traces[output.key] = output
    return [trace for key, trace in traces.items() if key.metric in recording.metrics]


def _of_series(series: Series, name: str, busy: float, recording: Recording) -> Iterator[Trace]:
    source = series.source
    if series.metric in recording.metrics and isinstance(source, RunMonitor):
        facts = {"warmup": series.warmup, "busy": busy, "counts": dict(series.counts)}
        yield Trace(Key(name, series.metric), source._to_bytes(), facts)
    if series.metric == "wait":
        for count in COUNTS:
            if count in series.counts:
                yield Trace(Key(name, count), None, {"number": series.counts[count], "busy": busy})


def _late_utilization(watched: list[Series]) -> dict[str, float]:
    """Each resource's utilization in the second half of the run."""
    late = {}
    for series in watched:
        if series.metric == "utilization" and isinstance(series.source, LevelMonitor):
            means = series.source._timeline()[1]
            late[series.name] = float(means[len(means) // 2 :].mean()) if len(means) else 0.0
    return late


def _of_output(name: str, value: Any, busy: float, recording: Recording) -> Trace | None:
    if isinstance(value, Real | np.bool_):
        facts = {"number": float(value), "busy": busy}
        return Trace(Key(name, OUTPUT), None, facts) if math.isfinite(value) else None
    metric = "level" if isinstance(value, LevelMonitor) else OUTPUT
    if metric not in recording.metrics:
        return None
    if not isinstance(value, RunMonitor):
        values, value = value, Monitor()
        value.extend(values)
    # These values carry no times, so a warm-up given as a time cannot be cut from them.
    warmup = None if recording.warmup is None else "auto"
    return Trace(Key(name, metric), value._to_bytes(), {"warmup": warmup, "busy": busy})


def _outputs(value: Any, name: str) -> Iterator[tuple[str, object]]:
    """The numbers, series and monitors in what a model returned. Anything else is passed over."""
    if isinstance(value, Real | np.bool_ | RunMonitor):
        yield name or _UNNAMED, value
    elif (fields := _fields(value)) is not None:
        for key, part in fields.items():
            yield from _outputs(part, f"{name}.{key}" if name else str(key))
    elif _is_series(value):
        yield name or _UNNAMED, value


def _fields(value: Any) -> Mapping[Any, object] | None:
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "_asdict"):
        return value._asdict()
    if isinstance(value, tuple):
        return {f"{_UNNAMED}[{place}]": part for place, part in enumerate(value)}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "iloc") and all(isinstance(key, str) for key in value.keys()):  # noqa: SIM118
        return dict(value.items())  # a DataFrame, or a pandas Series of named results
    return None


def _is_series(value: Any) -> bool:
    if hasattr(value, "__array__"):
        return np.ndim(value) == 1 and np.asarray(value).dtype.kind in "fiub"
    return isinstance(value, list) and all(isinstance(item, Real) for item in value[:100])
