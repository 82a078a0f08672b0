"""What the plots of a run accept."""

from collections.abc import Iterable

from desq._support.errors import InputError
from desq.monitors.monitor import Monitor
from desq.monitors.pooling import Pool
from desq.monitors.run import RunMonitor

Data = RunMonitor | Pool | Iterable[float]


def monitor_of(data: Data) -> RunMonitor | Pool:
    if isinstance(data, RunMonitor | Pool):
        return data
    if not isinstance(data, Iterable):
        raise InputError(
            f"Cannot draw this plot from a {type(data).__name__}: pass a Monitor or a "
            "LevelMonitor (such as probe.wait), a pool, or an array."
        )
    monitor = Monitor()
    monitor.extend(data)
    return monitor


def runs_of(monitor: RunMonitor | Pool) -> list[RunMonitor]:
    return monitor._monitors if isinstance(monitor, Pool) else [monitor]


def is_level(monitor: RunMonitor | Pool) -> bool:
    return runs_of(monitor)[0]._is_level


def quantity(monitor: RunMonitor | Pool) -> str:
    return "level" if is_level(monitor) else "value"


def nothing_to_plot() -> InputError:
    return InputError("There is no data to plot: record some, or cut less as warm-up.")
