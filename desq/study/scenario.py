"""One scenario of a study, and all that is known about it so far."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from desq.estimate import Verdict
from desq.study.estimates import Estimates, Reading
from desq.study.model import Parameters, Setup
from desq.study.outcome import Key, Outcome
from desq.util.text import counted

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


_NOTABLE_SHARE = 0.01


def notes_on(scenario: Scenario) -> Iterator[str]:
    if scenario.setup.overload is not None:
        load = scenario.setup.overload
        yield f"The queue is overloaded: at load {load:.4g} it grows without end."
    elif scenario.is_overloaded:
        yield (
            "A resource is overloaded: it is busy nearly all the time, and the results grow with "
            "the length of the run."
        )
    if scenario.failures:
        rest = ", and the estimates leave those out" if scenario.checksums else ""
        tried = counted(scenario.tried, "replication")
        yield f"{len(scenario.failures):,} of {tried} failed{rest}."
    if scenario.is_repetitive:
        yield (
            "All replications gave the same results, so they count as one. If the model fixes its "
            "own seed, remove that, or let it take a seed argument."
        )
    if not scenario.is_overloaded:
        yield from _left_out(scenario)


def _left_out(scenario: Scenario) -> Iterator[str]:
    for key, reading in scenario.readings.items():
        counts = reading.counts
        total = sum(counts.get(name, 0) for name in ("served", "reneged", "waiting"))
        for name, who in (("waiting", "were still waiting at the end"), ("reneged", "gave up")):
            if key.metric == "wait" and counts.get(name, 0) > _NOTABLE_SHARE * total:
                yield f"{key} leaves out the {counts[name] / total:.1%} who {who}."
