"""Stand-ins for a monitor in a report: another method's quantiles, or verdicts overruled."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from desq._methods import FOR_INDEPENDENT_DATA, quantile
from desq._support.arrays import Floats
from desq.estimate import Estimate, Verdict
from desq.monitors.series import Source, Warmup
from desq.readers.order import SORTED


class _StandIn:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._monitor = getattr(source, "_monitor", source)  # what the page plots

    def __len__(self) -> int:
        return len(self._source)

    def mean(self, *, confidence: float = 0.95, warmup: Warmup = "auto") -> Estimate:
        return self._source.mean(confidence=confidence, warmup=warmup)


class ByMethod(_StandIn):
    """Quantiles by one of ``desq.quantile``'s methods. The mean is still the monitor's."""

    def __init__(self, monitor: Source, values: Floats, method: str) -> None:
        super().__init__(monitor)
        self._values, self._method = values, method

    def quantiles(
        self, ps: Iterable[float], *, confidence: float = 0.95, warmup: Warmup = "auto"
    ) -> list[Estimate]:
        if warmup == "auto":  # independent data has no warm-up
            warmup = 0 if self._method in FOR_INDEPENDENT_DATA else self.mean().warmup
        cut = int(warmup or 0)
        if cut >= len(self._values):  # the monitor says that nothing is left
            return self._source.quantiles(ps, confidence=confidence, warmup=cut)
        kept = self._values[cut:]
        found = (quantile(kept, p, method=self._method, confidence=confidence) for p in ps)
        return [replace(estimate, warmup=cut) for estimate in found]


class Sorted(_StandIn):
    """Answers from sorted values, none of which is ok."""

    def mean(self, *, confidence: float = 0.95, warmup: Warmup = "auto") -> Estimate:
        return _overruled(super().mean(confidence=confidence, warmup=warmup))

    def quantiles(
        self, ps: Iterable[float], *, confidence: float = 0.95, warmup: Warmup = "auto"
    ) -> list[Estimate]:
        found = self._source.quantiles(ps, confidence=confidence, warmup=warmup)
        return [_overruled(estimate) for estimate in found]


class ByGroups:
    """A saved ``MaxTransformMonitor`` that answers by one method, whichever it is asked for."""

    def __init__(self, monitor: Any, method: str) -> None:
        self._saved, self._method = monitor, method

    def __len__(self) -> int:
        return len(self._saved)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._saved, name)

    def estimate(self, method: str, confidence: float) -> Estimate:
        return self._saved.estimate(self._method, confidence)


def _overruled(estimate: Estimate) -> Estimate:
    verdict = (
        Verdict.DEPENDENT if estimate.method in FOR_INDEPENDENT_DATA else Verdict.NOT_STATIONARY
    )
    return replace(estimate, verdict=verdict, advice=SORTED)
