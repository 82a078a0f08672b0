"""A labelled stream of observations: what probes and readers hand to a report."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

from desq.estimate import Estimate

Warmup = Literal["auto"] | float | None


class Source(Protocol):
    """What a report asks of a monitor, a pool or anything that stands in for one."""

    def __len__(self) -> int: ...

    def mean(self, *, confidence: float = ..., warmup: Warmup = ...) -> Estimate: ...

    def quantiles(
        self, ps: Iterable[float], *, confidence: float = ..., warmup: Warmup = ...
    ) -> list[Estimate]: ...


@dataclass(frozen=True)
class Series:
    name: str
    metric: str
    source: Source
    run: int = 0
    warmup: Warmup = "auto"  # in the source's own units: a count, or a time for a level
    counts: Mapping[str, int] = field(default_factory=dict)  # such as reneged or skipped
    notes: tuple[str, ...] = ()
