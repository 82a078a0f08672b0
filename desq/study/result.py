"""What a study found, as plain data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from desq import __version__
from desq.estimate import Estimate
from desq.study.estimates import Estimates
from desq.study.grid import has_values, in_words, varying
from desq.study.outcome import Key
from desq.study.plan import Plan
from desq.study.scenario import Scenario
from desq.study.search import Decision
from desq.util.errors import InputError, unknown
from desq.util.text import listed

_FORMAT = 1
_COLUMNS = (
    *("kind", "name", "metric", "statistic", "p", "value", "low", "high", "confidence"),
    *("verdict", "n", "warmup", "replications", "overloaded", "target", "advice"),
)


@dataclass(frozen=True)
class Failure:
    """A replication that raised. Calling the model with ``seed`` makes it happen again."""

    parameters: Mapping[str, Any]
    replication: int
    seed: int
    traceback: str


@dataclass(frozen=True)
class Findings:
    model: str
    plan: Plan
    scenarios: Sequence[Scenario]  # those that were run, or known to be overloaded
    calls: Mapping[Scenario, str]
    decisions: Sequence[Decision]
    minimized: str | None
    ran: int
    reused: int
    stale: int

    @cached_property
    def varied(self) -> list[str]:
        names = varying([scenario.label for scenario in self.scenarios])
        return [*names, self.minimized] if self.minimized and self.minimized not in names else names

    @cached_property
    def keys(self) -> list[Key]:
        return list(dict.fromkeys(key for each in self.scenarios for key in each.readings))

    def key(self, series: str) -> Key:
        matches = [key for key in self.keys if key.answers_to(series)]
        if not matches:
            raise unknown("series", series, map(str, self.keys))
        if len(matches) > 1:
            raise InputError(f"{series} fits {listed(list(map(str, matches)))}: name one of them.")
        return matches[0]


class StudyResult:
    """``decisions`` has one entry for each combination of the parameters that are not minimized,
    and ``failures`` one for each replication that raised."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self.decisions = list(findings.decisions)
        self.failures = [
            Failure(scenario.label, number, outcome.seed, outcome.traceback or "")
            for scenario in findings.scenarios
            for number, outcome in sorted(scenario.failures.items())
        ]

    def estimate(self, series: str, p: float | None = None, /, **parameters: object) -> Estimate:
        """The ``p`` quantile of a series, or its mean, in the scenario with these parameters."""
        scenario = self._scenario(parameters)
        readings = {key: reading.estimates for key, reading in scenario.readings.items()}
        return self._pick(readings, series, p, scenario)

    def difference(self, series: str, p: float | None = None, /, **parameters: object) -> Estimate:
        """That estimate minus the baseline's."""
        scenario = self._scenario(parameters)
        if scenario.baseline is None:
            raise InputError("That scenario has no baseline: set baseline, and ask for another.")
        return self._pick(scenario.differences, series, p, scenario)

    def to_records(self) -> list[dict[str, Any]]:
        """One flat row for each estimate and each difference, ready for ``pandas.DataFrame``."""
        names = dict.fromkeys(name for each in self._findings.scenarios for name in each.label)
        return [
            {f"parameter_{n}" if n in _COLUMNS else n: scenario.label.get(n) for n in names}
            | dict.fromkeys(_COLUMNS)
            | self._status(scenario)
            | record
            for scenario in self._findings.scenarios
            for record in list(_records(scenario)) or [{"kind": "estimate"}]
        ]

    def to_dict(self) -> dict[str, Any]:
        """Everything, as ``--json`` writes it."""
        findings, plan = self._findings, self._findings.plan
        return {
            "format": _FORMAT,
            "desq": __version__,
            "model": findings.model,
            "seed": plan.seed,
            "confidence": plan.confidence,
            "target": plan.target and plan.target.text,
            "decisions": [
                vars(each) | {"estimate": each.estimate and each.estimate.to_dict()}
                for each in self.decisions
            ],
            "scenarios": [self._scenario_dict(scenario) for scenario in findings.scenarios],
            "failures": [asdict(failure) for failure in self.failures],
            "work": {"ran": findings.ran, "reused": findings.reused, "stale": findings.stale},
        }

    def _status(self, scenario: Scenario) -> dict[str, Any]:
        call = self._findings.calls.get(scenario)
        return {
            "replications": len(scenario.checksums),
            "overloaded": scenario.is_overloaded,
            "target": call and str(call),
        }

    def _scenario_dict(self, scenario: Scenario) -> dict[str, Any]:
        return {
            "parameters": dict(scenario.label),
            **self._status(scenario),
            "series": [
                _series_dict(key, reading.estimates) | {"counts": dict(reading.counts)}
                for key, reading in scenario.readings.items()
            ],
            "baseline": scenario.baseline and dict(scenario.baseline.label),
            "differences": [_series_dict(*each) for each in scenario.differences.items()],
            "notes": list(scenario.notes),
        }

    def _scenario(self, wanted: Mapping[str, object]) -> Scenario:
        scenarios = self._findings.scenarios
        matches = [each for each in scenarios if has_values(each.parameters, each.label, wanted)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            names = varying([each.label for each in matches])
            raise InputError(f"{len(matches):,} scenarios fit that: also give {listed(names)}.")
        known = listed([f"({in_words(each.label, self._findings.varied)})" for each in scenarios])
        raise InputError(f"No scenario with {in_words(wanted)} was run: there are {known}.")

    def _pick(
        self, table: Mapping[Key, Estimates], series: str, p: float | None, scenario: Scenario
    ) -> Estimate:
        estimates = table.get(self._findings.key(series)) if table else None
        if estimates is None:
            why = scenario.notes[0] if scenario.notes else "Choose another."
            raise InputError(f"That scenario has no such estimate for {series}. {why}")
        if p not in estimates:
            raise InputError(
                f"The {p} quantile of {series} was not estimated: add it to quantiles."
            )
        return estimates[p]


def _series_dict(key: Key, estimates: Estimates) -> dict[str, Any]:
    return {
        **key._asdict(),
        "mean": estimates[None].to_dict(),
        "quantiles": {str(p): each.to_dict() for p, each in estimates.items() if p is not None},
    }


def _records(scenario: Scenario) -> Iterator[dict[str, Any]]:
    levels = {key: reading.estimates for key, reading in scenario.readings.items()}
    for kind, table in (("estimate", levels), ("difference", scenario.differences)):
        for key, estimates in table.items():
            for p, estimate in estimates.items():
                fields = {name: x for name, x in vars(estimate).items() if name in _COLUMNS}
                statistic = {"statistic": "mean" if p is None else "quantile", "p": p}
                verdict = {"verdict": str(estimate.verdict)}
                yield {"kind": kind, **key._asdict(), **statistic, **fields, **verdict}
