"""One scenario of a study, and all that is known about it so far."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from desq.estimate import Estimate
from desq.results.results import Ambiguity, answering, find, pick, title_of
from desq.results.summary import ScenarioSummary, SeriesSummary
from desq.study.model import Parameters, Recording, Setup
from desq.study.outcome import Outcome
from desq.study.target import Target
from desq.util.errors import InputError
from desq.util.text import counted, listed

_NOTABLE_SHARE = 0.01


@dataclass(eq=False)
class Scenario:
    parameters: Parameters
    label: dict[str, Any]  # the parameters as shown
    setup: Setup
    recording: Recording | None = None  # if it is not the study's own
    first: int = 0  # the number of its first replication
    stored_as: int | None = None
    tried: int = 0
    digests: dict[int, tuple[str, str]] = field(default_factory=dict)  # of those that succeeded
    abouts: dict[int, Mapping[str, Any]] = field(default_factory=dict)  # of the first few
    failures: dict[int, Outcome] = field(default_factory=dict)
    # One, unless the script runs several scenarios of its own.
    summaries: Sequence[ScenarioSummary] = ()
    restless: Counter[str] = field(default_factory=Counter)  # looks in a row, by series
    baseline: "Scenario | None" = None
    notes: list[str] = field(default_factory=list)

    def accept(self, replication: int, about: Mapping[str, Any]) -> None:
        self.digests[replication] = about["watched"], about["returned"]
        self.abouts = dict(sorted({**self.abouts, replication: about}.items())[:3])

    @property
    def has_one_run(self) -> bool:
        """Whether the model ran the same way each time, whatever it returned."""
        return len(self.digests) > 1 and len({watched for watched, _ in self.digests.values()}) == 1

    @property
    def is_repetitive(self) -> bool:
        return len(self.digests) > 1 and len(set(self.digests.values())) == 1

    @property
    def replications(self) -> list[int]:
        """Those that estimates rest on. Copies of one run would pass for certainty."""
        return sorted(self.digests)[: 1 if self.is_repetitive else None]

    @property
    def fixed_seeds(self) -> list[str]:
        """The lines at which the model gave a generator the same seed in each replication."""
        every = [about.get("seeds", {}) for about in self.abouts.values()]
        lines = every[0] if len(every) > 1 else ()
        return [
            line for line in lines if set.intersection(*(set(each.get(line, ())) for each in every))
        ]

    @property
    def is_hopeless(self) -> bool:
        """Whether more replications would add nothing."""
        all_failed = bool(self.failures) and not self.digests
        return all_failed or self.is_repetitive or self.is_overloaded

    @property
    def is_overloaded(self) -> bool:
        are_all = bool(self.summaries) and all(each.is_overloaded for each in self.summaries)
        return self.setup.overload is not None or are_all

    @property
    def series(self) -> list[SeriesSummary]:
        return [each for summary in self.summaries for each in summary.series]

    def needs_longer_runs(self, series: SeriesSummary) -> bool:
        """Then more of them would cure nothing. A look or two may be chance."""
        return self.restless[title_of(series)] >= 3

    def reading(self, target: Target) -> tuple[SeriesSummary, Estimate] | None:
        """The series that a target is about, and its figure, if the scenario has them."""
        if len(self.summaries) > 1:
            raise InputError(
                "The script runs several scenarios of its own, so a target fits more than one: "
                f"set {listed(list(self.summaries[0].setting))} among the parameters."
            )
        own = {name: x for name, x in target.labels.items() if name not in ("from", "to")}
        named = answering(self.series, target.series)
        if not any(each.labels.keys() == own.keys() or each.listed_as for each in named):
            return None
        try:
            series = find(self.series, target.series, own)
        except Ambiguity as error:
            raise InputError(f"The target's {error}") from None
        except InputError:
            return None
        return series, pick(self.summaries[0], target.series, target.statistic, target.labels, 0.95)


def notes_on(scenario: Scenario, varies_seeds: bool) -> Iterator[str]:
    if scenario.setup.overload is not None:
        load = scenario.setup.overload
        yield f"The queue is overloaded: at load {load:.4g} it grows without end."
    elif scenario.is_overloaded:
        yield (
            "A resource is overloaded: it is busy nearly all the time, and the results grow with "
            "the length of the run."
        )
    if scenario.failures:
        rest = ", and the estimates leave those out" if scenario.digests else ""
        yield (
            f"{len(scenario.failures):,} of {counted(scenario.tried, 'replication')} failed{rest}."
        )
    if scenario.is_repetitive:
        yield (
            "All replications gave the same results, so they count as one. If the model fixes its "
            "own seed, remove that, or let it take a seed argument."
        )
    elif (lines := scenario.fixed_seeds) and not varies_seeds:
        yield (
            f"The model gives a generator the same seed in every replication ({listed(lines)}), so "
            "the intervals leave out that part of its randomness. If that is not meant, add reseed."
        )
    for about in list(scenario.abouts.values())[:1]:
        yield from about.get("notes", ())
        if unused := about.get("unused"):
            yield f"The run never came to where {listed(unused)} is set, so that changed nothing."
        if copies := about.get("copies"):
            yield (
                f"In each replication, {counted(copies, 'run')} repeated another and counted once."
            )
    if not scenario.is_overloaded:
        yield from _left_out(scenario)


def _left_out(scenario: Scenario) -> Iterator[str]:
    for series in scenario.series:
        counts = series.counts
        total = sum(counts.get(name, 0) for name in ("served", "reneged", "waiting"))
        for name, who in (("waiting", "were still waiting at the end"), ("reneged", "gave up")):
            if (
                series.metric == "wait"
                and series.listed_as
                and counts.get(name, 0) > _NOTABLE_SHARE * total
            ):
                yield f"{title_of(series)} leaves out the {counts[name] / total:.1%} who {who}."
