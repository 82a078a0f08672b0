"""What a reader must know about a scenario before trusting its numbers."""

from collections.abc import Iterator

from desq._support.text import counted
from desq.study.scenario import Scenario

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
