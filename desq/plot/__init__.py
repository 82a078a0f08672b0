"""Plots on Matplotlib. Each takes ``ax=None`` and returns the axes that it drew on."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

_HOMES = {
    "tail": "_tail",
    "timeline": "_course",
    "narrowing": "_course",
    "periodogram": "_max_transform",
    "group_quantiles": "_max_transform",
    "power_curve": "_power",
    "null_histogram": "_power",
    "study": "_study",
}

__all__ = [
    "group_quantiles",
    "narrowing",
    "null_histogram",
    "periodogram",
    "power_curve",
    "study",
    "tail",
    "timeline",
]

if TYPE_CHECKING:
    from desq.plot._course import narrowing, timeline
    from desq.plot._max_transform import group_quantiles, periodogram
    from desq.plot._power import null_histogram, power_curve
    from desq.plot._study import study
    from desq.plot._tail import tail
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'desq.plot' has no attribute {name!r}")
        return getattr(_import_module(f"desq.plot.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
