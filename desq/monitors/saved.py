"""Opening saved monitors."""

from typing import Any

from desq.monitors.base import Recorder, from_state, kind_of
from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.util.archive import damaged, unpack
from desq.util.errors import InputError


def from_bytes(data: bytes, origin: str = "The stored monitor") -> Any:
    kind, state = unpack(data, origin)
    monitor_class = _class_of(kind, origin)
    try:
        return from_state(monitor_class, state)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise damaged(origin) from error


def _class_of(kind: str, origin: str) -> type[Recorder]:
    if kind == kind_of(Monitor):
        return Monitor
    if kind == kind_of(LevelMonitor):
        return LevelMonitor
    from desq.monitors.max_transform import MaxTransformMonitor

    if kind == kind_of(MaxTransformMonitor):
        return MaxTransformMonitor
    raise InputError(f"{origin} holds a {kind!r}, not a monitor: load a file that save() wrote.")
