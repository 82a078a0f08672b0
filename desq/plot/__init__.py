"""Plots on Matplotlib. Each takes ``ax=None`` and returns the axes that it drew on."""

from typing import TYPE_CHECKING

from desq.util.lazy import lazy_names

_HOMES = {
    "tail": "_tail",
    "timeline": "_course",
    "narrowing": "_course",
    "periodogram": "_max_transform",
    "group_quantiles": "_max_transform",
    "power_curve": "_power",
    "null_histogram": "_power",
    "study": "_study",
    "mix": "_study",
    "roster": "_study",
    "profile": "_profile",
}

__all__ = [
    "group_quantiles",
    "mix",
    "narrowing",
    "null_histogram",
    "periodogram",
    "power_curve",
    "profile",
    "roster",
    "study",
    "tail",
    "timeline",
]

if TYPE_CHECKING:
    from desq.plot._course import narrowing, timeline
    from desq.plot._max_transform import group_quantiles, periodogram
    from desq.plot._power import null_histogram, power_curve
    from desq.plot._profile import profile
    from desq.plot._study import mix, roster, study
    from desq.plot._tail import tail
else:
    __getattr__, __dir__ = lazy_names(__name__, _HOMES)
