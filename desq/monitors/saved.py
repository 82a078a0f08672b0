"""Opening saved monitors."""

from pathlib import Path
from typing import Any

from desq.monitors.base import Recorder
from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.util.archive import damaged, is_archive, unpack
from desq.util.errors import InputError
from desq.util.files import StrPath, unreadable


def load(path: StrPath) -> Any:
    """The monitor that was saved to ``path``, ready to answer questions and to go on recording."""
    try:
        with Path(path).open("rb") as file:
            opening = file.read(64)
            data = opening + file.read() if is_archive(opening) else opening
    except OSError as error:
        raise unreadable(path, error) from error
    return from_bytes(data, str(path))


def from_bytes(data: bytes, origin: str = "The stored monitor") -> Any:
    kind, state = unpack(data, origin)
    monitor_class = _class_of(kind, origin)
    try:
        return monitor_class._from_state(state)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise damaged(origin) from error


def _class_of(kind: str, origin: str) -> type[Recorder]:
    if kind == Monitor._kind:
        return Monitor
    if kind == LevelMonitor._kind:
        return LevelMonitor
    from desq.monitors.max_transform import MaxTransformMonitor

    if kind == MaxTransformMonitor._kind:
        return MaxTransformMonitor
    raise InputError(f"{origin} holds a {kind!r}, not a monitor: load a file that save() wrote.")
