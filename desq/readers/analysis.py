"""Files into monitors, and monitors into the series of a report."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from desq.estimate import Estimate, Verdict
from desq.methods import FOR_INDEPENDENT_DATA, quantile
from desq.monitors.base import RunMonitor
from desq.monitors.monitor import Monitor
from desq.monitors.pooling import pool
from desq.monitors.saved import from_bytes
from desq.monitors.series import Series, Source, Warmup
from desq.readers import source as sources
from desq.readers.extraction import Extraction, Group
from desq.readers.order import SORTED, Order, is_sorted, total_warning
from desq.readers.request import Request
from desq.util import checks
from desq.util.archive import is_archive
from desq.util.arrays import Floats
from desq.util.errors import InputError
from desq.util.progress import Bar, progress
from desq.util.text import listed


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


_LAYOUT_METHODS = ("spectral", "agq", "ngq")


@dataclass
class _Run:
    monitor: Any
    order: Order | None = None  # a saved monitor has lost it
    skipped: int = 0
    values: list[Floats] = field(default_factory=list)  # kept only for methods that need them


class Analysis:
    """Reads files one after another. With ``pooled``, they are replications of one scenario."""

    def __init__(
        self,
        request: Request,
        *,
        method: str = "auto",
        warmup: Warmup = "auto",
        pooled: bool = False,
    ) -> None:
        if method != "auto" and (pooled or request.replication is not None):
            raise InputError(
                f"Method {method} reads one long run, and replications are pooled by the default "
                "method: leave out --method."
            )
        self._request, self._method, self._warmup, self._pooled = request, method, warmup, pooled
        self._runs: dict[str, list[_Run]] = defaultdict(list)
        self._notes: dict[str, list[str]] = defaultdict(list)

    def report_on(self, paths: Sequence[str]) -> tuple[list[Series], list[str]]:
        """The series, and notes on how the files were read."""
        if len({Path(path).resolve() for path in paths}) < len(paths):
            raise InputError("A file is named twice: name each once.")
        is_distinct = len({Path(path).name for path in paths}) == len(paths)
        with progress("Reading", len(paths)) as bar:
            for done, path in enumerate(paths):
                with sources.open_source(path) as source:
                    short = Path(source.name).name if is_distinct else source.name
                    prefix = f"{short}: " if len(paths) > 1 and not self._pooled else ""
                    if is_archive(source.head):
                        self._load(source, prefix, short)
                    else:
                        self._read(source, prefix, short, bar, done)
                for note in source.remarks.notes.values():
                    self._notes[note].append(short)
        notes = [
            note if len(files) in (0, len(paths)) else f"{listed(files)}: {note}"
            for note, files in self._notes.items()
        ]
        return [self._series(name, runs) for name, runs in self._runs.items()], notes

    def _read(self, source: sources.Source, prefix: str, short: str, bar: Bar, done: int) -> None:
        if self._warmup not in ("auto", None):
            checks.count(self._warmup, "--warmup, a count of values,", minimum=0)
        extraction = Extraction(source, self._request)
        runs: dict[Group, _Run] = defaultdict(lambda: _Run(Monitor(), Order()))
        for group, values, skipped in extraction.pieces():
            run = runs[group]
            run.monitor.extend(values)
            cast(Order, run.order).extend(values)
            run.skipped += skipped
            if self._method != "auto":
                run.values.append(values)
            bar.update(done + source.share_read())
        name = prefix + extraction.name if extraction.is_named else self._unnamed(short)
        for group, run in runs.items():
            title = extraction.grouping.title(group.labels)
            self._add(f"{name} [{title}]" if title else name, run)

    def _load(self, source: sources.Source, prefix: str, short: str) -> None:
        request = self._request
        if request.measured or request.where or request.by or request.replication:
            raise InputError(
                f"{source.name} is a saved monitor, which has no columns or rows to choose from: "
                "give it alone, or with --pool and other monitors."
            )
        monitor = from_bytes(source.path().read_bytes(), source.name)
        is_layout = not isinstance(monitor, RunMonitor)
        if self._method != "auto" and not (is_layout and self._method in _LAYOUT_METHODS):
            raise InputError(
                f"{source.name} is a saved {type(monitor).__name__}, which does not keep what "
                f"method {self._method} needs: leave out --method."
            )
        if is_layout and self._warmup not in ("auto", None, 0):
            raise InputError(f"{source.name} cannot cut a warm-up afterwards: leave out --warmup.")
        if is_layout:
            source.remarks.note(
                "p", "A MaxTransformMonitor knows only the quantile it was made for."
            )
        self._add(prefix + monitor.name if monitor.name else self._unnamed(short), _Run(monitor))

    def _unnamed(self, file: str) -> str:
        return "values" if self._pooled else file

    def _add(self, name: str, run: _Run) -> None:
        if self._pooled and not self._request.by:  # one series, whatever each file calls it
            first = next(iter(self._runs), name)
            if first != name:
                self._notes.setdefault("The pooled series differ in name; the first is shown.", [])
            name = first
        self._runs[name].append(run)

    def _series(self, name: str, runs: list[_Run]) -> Series:
        filled = [run for run in runs if len(run.monitor)] or runs[:1]
        counts = {"skipped": sum(run.skipped for run in runs)} if runs[0].order else {}
        if self._pooled or self._request.replication is not None:
            counts["replications"] = len(filled)
        orders = [run.order for run in filled if run.order]
        notes = total_warning(orders)
        series = Series(name, "value", self._source(filled), 0, self._warmup, counts, notes)
        if orders and is_sorted(orders):
            # The "warm-up" of sorted values would be their smallest.
            warmup = None if self._warmup == "auto" else self._warmup
            return replace(series, source=Sorted(series.source), warmup=warmup)
        return series

    def _source(self, runs: list[_Run]) -> Source:
        if len(runs) > 1:
            return pool(run.monitor for run in runs)
        (run,) = runs
        if self._method == "auto":
            return run.monitor
        if run.order is None:
            return cast(Source, ByGroups(run.monitor, self._method))
        values, run.values = np.concatenate(run.values), []
        return ByMethod(run.monitor, values, self._method)
