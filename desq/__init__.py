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

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _PUBLIC_MODULES:
            return _import_module(f"desq.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'desq' has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"desq.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
