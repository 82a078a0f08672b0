"""Quantiles with intervals that hold, for discrete-event simulation output.

The names in ``__all__`` are the public interface; every other module is private.
Each loads on first use, so that importing desq costs nothing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "Estimate": "estimate",
    "Verdict": "estimate",
    "Monitor": "monitors.monitor",
    "LevelMonitor": "monitors.level",
    "MaxTransformMonitor": "monitors.max_transform",
    "pool": "monitors.pooling",
    "compare": "monitors.comparing",
    "load": "monitors.loading",
    "quantile": "_methods",
    "attach": "probes.attaching",
    "run_until": "probes.until",
    "watch": "report.watching",
    "timed": "probes.timing",
    "read_series": "readers.series",
    "estimate_power": "power",
    "null_distribution": "power",
    "sample_size": "power",
    "run_study": "report.study",
}
_PUBLIC_MODULES = ("iid", "plot", "reference")

__all__ = [*_HOMES, *_PUBLIC_MODULES]

if TYPE_CHECKING:
    from desq import iid as iid
    from desq import plot as plot
    from desq import reference as reference
    from desq._methods import quantile as quantile
    from desq.estimate import Estimate as Estimate
    from desq.estimate import Verdict as Verdict
    from desq.monitors.comparing import compare as compare
    from desq.monitors.level import LevelMonitor as LevelMonitor
    from desq.monitors.loading import load as load
    from desq.monitors.max_transform import MaxTransformMonitor as MaxTransformMonitor
    from desq.monitors.monitor import Monitor as Monitor
    from desq.monitors.pooling import pool as pool
    from desq.power import estimate_power as estimate_power
    from desq.power import null_distribution as null_distribution
    from desq.power import sample_size as sample_size
    from desq.probes.attaching import attach as attach
    from desq.probes.timing import timed as timed
    from desq.probes.until import run_until as run_until
    from desq.readers.series import read_series as read_series
    from desq.report.study import run_study as run_study
    from desq.report.watching import watch as watch
else:

    def __getattr__(name: str) -> object:
        if name in _PUBLIC_MODULES:
            return _import_module(f"desq.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'desq' has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"desq.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
