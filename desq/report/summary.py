"""The report on a set of series: the mean and the quantiles of each."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from desq._support.checks import probability
from desq._support.table import Table, Tabular
from desq.monitors.series import Series
from desq.report.page import Page


class Report(Tabular):
    def __init__(
        self, series: Sequence[Series], ps: Sequence[float], confidence: float, notes: Sequence[str]
    ) -> None:
        self._notes = notes
        self._rows = [
            (
                each,
                each.source.mean(confidence=confidence, warmup=each.warmup),
                each.source.quantiles(ps, confidence=confidence, warmup=each.warmup),
            )
            for each in series
        ]
        self._ps = ps

    def _tables(self) -> list[Table]:
        rows = [[s.name, s.metric, mean, *qs] for s, mean, qs in self._rows]
        return [Table(["name", "metric", "mean", *map(str, self._ps)], rows, notes=self._notes)]

    def to_records(self) -> list[dict[str, Any]]:
        return [
            {"name": s.name, "metric": s.metric, "run": s.run, "p": p, **e.to_dict()}
            for s, mean, qs in self._rows
            for p, e in zip([None, *self._ps], [mean, *qs], strict=True)
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "notes": list(self._notes),
            "series": [
                {
                    "name": s.name,
                    "metric": s.metric,
                    "run": s.run,
                    "n": len(s.source),
                    "mean": mean.to_dict(),
                    "quantiles": {str(p): e.to_dict() for p, e in zip(self._ps, qs, strict=True)},
                    "counts": dict(s.counts),
                    "notes": list(s.notes),
                }
                for s, mean, qs in self._rows
            ],
        }

    def _page(self, title: str = "Report", options: Mapping[str, object] | None = None) -> Page:
        return Page(title, tables=self._tables(), options=options or {})


def summarize(
    series: Iterable[Series],
    *,
    quantiles: Iterable[float] = (0.5, 0.9, 0.99),
    confidence: float = 0.95,
    notes: Iterable[str] = (),
) -> Report:
    ps = sorted({probability(p) for p in quantiles})
    return Report(list(series), ps, probability(confidence, "confidence"), list(notes))
