"""One scenario of a study, and all that is known about it so far."""

from dataclasses import dataclass, field
from typing import Any

from desq.estimate import Verdict
from desq.study.analysis import Estimates, Reading
from desq.study.models.base import Parameters, Setup
from desq.study.outcome import Key, Outcome

_SATURATED = 0.98


@dataclass(eq=False)
class Scenario:
    parameters: Parameters
    label: dict[str, Any]  # the parameters as shown
    setup: Setup
    shelf: int | None = None
    tried: int = 0
    checksums: dict[int, str] = field(default_factory=dict)  # of the replications that succeeded
    failures: dict[int, Outcome] = field(default_factory=dict)
    readings: dict[Key, Reading] = field(default_factory=dict)
    differences: dict[Key, Estimates] = field(default_factory=dict)
    baseline: "Scenario | None" = None
    notes: list[str] = field(default_factory=list)

    @property
    def is_repetitive(self) -> bool:
        return len(self.checksums) > 1 and len(set(self.checksums.values())) == 1

    @property
    def replications(self) -> list[int]:
        """Those that estimates rest on. Copies of one run would pass for certainty."""
        return sorted(self.checksums)[: 1 if self.is_repetitive else None]

    @property
    def is_hopeless(self) -> bool:
        """Whether more replications would add nothing."""
        all_failed = bool(self.failures) and not self.checksums
        return all_failed or self.is_repetitive or self.is_overloaded

    @property
    def is_overloaded(self) -> bool:
        return self.setup.overload is not None or any(map(self.is_swamped, self.readings))

    def is_swamped(self, key: Key) -> bool:
        reading = self.readings[key]
        verdicts = {estimate.verdict for estimate in reading.estimates.values()}
        return Verdict.NOT_STATIONARY in verdicts and reading.busy >= _SATURATED
