"""``watch``: a report on every resource that a model builds."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace

from desq.monitors.series import Warmup
from desq.probes.watch import Watcher
from desq.report.summary import Report, summarize
from desq.util.checks import number
from desq.util.errors import InputError


class Watch(Watcher):
    """What ``desq.watch()`` returns."""

    def report(
        self, *, quantiles: Iterable[float] = (0.5, 0.9, 0.99), confidence: float = 0.95
    ) -> Report:
        """The mean and the quantiles of everything that was watched, so far."""
        # The report reads its monitors lazily, and must not change if the model runs on.
        series = [replace(each, source=copy(each.source)) for each in self._series()]
        return summarize(
            series, quantiles=quantiles, confidence=confidence, notes=self._notes(series)
        )


def watch(*, warmup: Warmup = "auto") -> Watch:
    """Attach to every SimPy resource created inside a ``with`` block.

    Monitors created there are reported too. ``warmup`` is ``"auto"``, ``None``, or the simulated
    time to leave out at the start of each environment.
    """
    if warmup not in ("auto", None) and (isinstance(warmup, str) or number(warmup, "warmup") < 0):
        raise InputError(f"warmup must be 'auto', None or a time of at least 0, not {warmup!r}.")
    return Watch(warmup=warmup)
