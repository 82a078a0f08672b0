"""A series with its estimates, and the series of one resource or column taken together."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from desq.estimate import Estimate
from desq.monitors.series import Series

LEVELS = ("queue_length", "utilization", "level")
WAITS = ("wait", "item_wait", "put_wait")
_MINOR = ("hold", "sojourn")
_ORDER = {metric: place for place, metric in enumerate((*WAITS, *_MINOR, *LEVELS))}


class Result:
    """Each estimate is worked out when it is first needed: a table may show few of them."""

    def __init__(self, series: Series, ps: Sequence[float], confidence: float) -> None:
        self.series, self.confidence = series, confidence
        self.name, self.metric, self.run = series.name, series.metric, series.run
        self.source: Any = series.source
        self.n = len(series.source)
        self._ps = ps

    @property
    def has_one_quantile(self) -> bool:
        """A ``MaxTransformMonitor`` knows the quantile that it was built for, and no mean."""
        return not hasattr(self.source, "quantiles")

    @cached_property
    def mean(self) -> Estimate | None:
        if self.has_one_quantile:
            return None
        return self.source.mean(confidence=self.confidence, warmup=self.series.warmup)

    @cached_property
    def quantiles(self) -> dict[float, Estimate]:
        if self.has_one_quantile:
            return {self.source.p: self.source.estimate("spectral", confidence=self.confidence)}
        return self._quantiles(self._ps)

    @cached_property
    def top(self) -> tuple[float, Estimate]:
        """The highest quantile asked for, which stands for the series where one number must."""
        if self.has_one_quantile or "quantiles" in vars(self):
            return max(self.quantiles.items())
        return self._quantiles(self._ps[-1:]).popitem()

    def estimates(self) -> dict[float | None, Estimate]:
        """The mean under ``None``, then the quantiles."""
        mean: dict[float | None, Estimate] = {} if self.mean is None else {None: self.mean}
        return mean | dict(self.quantiles.items())

    def to_dict(self) -> dict[str, Any]:
        return {
            **self._identity(),
            "mean": None if self.mean is None else self.mean.to_dict(),
            "quantiles": {str(p): estimate.to_dict() for p, estimate in self.quantiles.items()},
            "counts": dict(self.series.counts),
            "notes": list(self.series.notes),
        }

    def to_records(self, counts: Iterable[str]) -> list[dict[str, Any]]:
        return [
            {
                **self._identity(),
                "statistic": "mean" if p is None else "quantile",
                "p": p,
                "value": estimate.value,
                "low": estimate.low,
                "high": estimate.high,
                "confidence": estimate.confidence,
                "verdict": str(estimate.verdict),
                "warmup": estimate.warmup,
                "method": estimate.method,
                **{name: self.series.counts.get(name) for name in counts},
                "advice": estimate.advice,
            }
            for p, estimate in self.estimates().items()
        ]

    def _quantiles(self, ps: Sequence[float]) -> dict[float, Estimate]:
        estimates = self.source.quantiles(ps, confidence=self.confidence, warmup=self.series.warmup)
        return dict(zip(ps, estimates, strict=True))

    def _identity(self) -> dict[str, Any]:
        return {"name": self.name, "metric": self.metric, "run": self.run, "n": self.n}


@dataclass(frozen=True)
class Subject:
    """One resource, monitor or column in one run."""

    name: str
    run: int
    label: str  # the name, with the run if there are several
    results: list[Result]

    @cached_property
    def main(self) -> list[Result]:
        """The results whose quantiles matter: waits and plain values, or else the first."""
        main = [each for each in self.results if each.metric not in (*_MINOR, *LEVELS)]
        return [each for each in main if each.n] or main[:1] or self.results[:1]

    @property
    def levels(self) -> list[Result]:
        """A resource that nobody asked for has none worth showing."""
        counts = [each.series.counts for each in self.results if "served" in each.series.counts]
        if counts and not any(any(each.values()) for each in counts):
            return []
        return [each for each in self.results if each.metric in LEVELS and each not in self.main]

    @property
    def lead(self) -> Result:
        return max(self.main, key=height) if self.main[1:] else self.main[0]


def subjects_of(results: Iterable[Result]) -> list[Subject]:
    grouped: dict[tuple[str, int], list[Result]] = {}
    for result in results:
        grouped.setdefault((result.name, result.run), []).append(result)
    several = len({run for _, run in grouped}) > 1
    return [
        Subject(
            name,
            run,
            f"{name}, run {run}" if several else name,
            sorted(group, key=lambda result: _ORDER.get(result.metric, -1)),
        )
        for (name, run), group in grouped.items()
    ]


def height(result: Result) -> float:
    """What results are ranked by when not all can be shown."""
    value = result.top[1].value if result.n else math.nan
    return -math.inf if math.isnan(value) else value


def statistic_name(p: float | None) -> str:
    """
    >>> statistic_name(None), statistic_name(0.999)
    ('mean', 'p99.9')
    """
    return "mean" if p is None else f"p{100 * p:.12g}"


def metric_name(metric: str) -> str:
    return metric.replace("_", " ")
