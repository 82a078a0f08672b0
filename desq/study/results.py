"""What a study found."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from desq.estimate import Estimate
from desq.results.pooled import MEAN
from desq.results.results import Results, fields_of, pick, statistic_of, title_of
from desq.results.scenarios import in_words
from desq.results.summary import ScenarioSummary, SeriesSummary
from desq.study.decision import Call, Decision
from desq.study.grid import has_values, only, varying
from desq.study.plan import Plan
from desq.study.roster import RosterFindings
from desq.study.scenario import Scenario
from desq.util.errors import InputError
from desq.util.files import StrPath
from desq.util.text import counted, listed

_COLUMNS = (
    *("kind", "name", "metric", "statistic", "p", "value", "low", "high", "confidence"),
    *("verdict", "n", "warmup", "replications", "overloaded", "target", "advice"),
)
_MOST_FAILURES = 4
VERSION = "version"  # tells apart the results in a store that must not be mixed


@dataclass(frozen=True)
class Failure:
    """A replication that raised, crashed or timed out, with the seed that it was given."""

    parameters: Mapping[str, Any]
    replication: int
    seed: int
    traceback: str


@dataclass(frozen=True)
class Findings:
    model: str
    plan: Plan
    scenarios: Sequence[Scenario]  # those that were run, or known to be overloaded
    work: Mapping[str, int]
    notes: Sequence[str] = ()
    calls: Mapping[Scenario, Call] = field(default_factory=dict)
    decisions: Sequence[Decision] = ()
    chosen: Sequence[str] = ()  # the parameters that were searched over
    costs: Mapping[Scenario, float] = field(default_factory=dict)
    rosters: Sequence[RosterFindings] = ()

    @cached_property
    def varied(self) -> list[str]:
        return list(
            dict.fromkeys([*varying([each.label for each in self.scenarios]), *self.chosen])
        )

    @cached_property
    def parts(self) -> list[tuple[Scenario, ScenarioSummary]]:
        """A scenario has several if its script runs several of its own."""
        parts = []
        for scenario in self.scenarios:
            summaries = scenario.summaries or [
                ScenarioSummary([], 0, is_overloaded=scenario.is_overloaded)
            ]
            status: dict[str, Any] = {"cost": self.costs[scenario]} if self.costs else {}
            if any(each.failures for each in self.scenarios):
                status["failed"] = len(scenario.failures)
            if self.calls:
                status["target"] = self.calls.get(scenario, "").replace("_", " ")
            for number, summary in enumerate(summaries):
                own = {"scenario": number} if summaries[1:] else {}
                labels, notes = (
                    only(scenario.label, self.varied) | own,
                    [*scenario.notes, *summary.notes],
                )
                parts.append(
                    (scenario, replace(summary, labels=labels, notes=notes, status=status))
                )
        return parts


class StudyResults(Results):
    """`Results` with a scenario for each combination of parameters. `run_study` returns one.

    Attributes
    ----------
    decisions : list of Decision
        With a target, one for each combination of the parameters that were not searched over.
    failures : list
        Each replication that failed, with ``parameters``, ``replication``, ``seed`` and
        ``traceback``.

    Examples
    --------
    >>> import desq
    >>> queue = {"arrival_rate": 1.5, "customers": 5000}
    >>> study = desq.run_study("queue", queue, target="mean(wait) <= 0.5", workers=1)
    >>> study.estimate("wait", servers=3).high < 0.5
    True
    """

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self.decisions = list(findings.decisions)
        self.failures = [
            Failure(scenario.label, number, outcome.seed, outcome.traceback or "")
            for scenario in findings.scenarios
            for number, outcome in sorted(scenario.failures.items())
        ]
        notes = [*_failures(findings), *findings.notes, _work_done(findings)]
        super().__init__([summary for _, summary in findings.parts], findings.plan.options, notes)

    def estimate(self, series: str, p: float | None = None, /, **parameters: Any) -> Estimate:  # type: ignore[override]
        """One estimate, as for `Results`, in the scenario with these parameters.

        It takes ``p``, ``within`` and ``labels`` as keywords, unless a parameter has that name. A
        name with a dot goes in ``labels``, as in ``labels={"g.doctors": 5}``.
        """
        return self._pick(series, p, parameters, is_difference=False)

    def difference(self, series: str, p: float | None = None, /, **parameters: Any) -> Estimate:
        """That estimate minus the baseline's."""
        return self._pick(series, p, parameters, is_difference=True)

    def save_html(self, path: StrPath, *, title: str = "") -> None:
        """Write the page that ``--html`` writes."""
        super().save_html(path, title=title)

    def to_records(self) -> list[dict[str, Any]]:
        """The rows that ``--csv`` writes: one for each estimate and each difference."""
        parts = [
            (scenario, summary, scenario.label | dict(summary.labels))
            for scenario, summary in self._findings.parts
        ]
        names = dict.fromkeys(name for *_, label in parts for name in label)
        every = [
            (
                is_late,
                {f"parameter_{n}" if n in _COLUMNS else n: label.get(n) for n in names}
                | dict.fromkeys(_COLUMNS)
                | self._status(scenario, summary)
                | record,
            )
            for scenario, summary, label in parts
            for is_late, record in list(self._records(summary)) or [(False, {"kind": "estimate"})]
        ]
        return [record for _, record in sorted(every, key=lambda each: each[0])]

    def to_dict(self) -> dict[str, Any]:
        """Everything, as ``--json`` writes it."""
        findings, plan = self._findings, self._findings.plan
        return super().to_dict() | {
            "model": findings.model,
            "seed": plan.seed,
            "target": plan.target_text or None,
            "decisions": [
                vars(each)
                | {"estimate": each.estimate and each.estimate.to_dict()}
                | {"missed": list(each.missed), "in_doubt": list(each.in_doubt)}
                for each in self.decisions
            ],
            "scenarios": [self._scenario_dict(*part) for part in findings.parts],
            "failures": [asdict(failure) for failure in self.failures],
            "work": dict(findings.work),
        }

    def _all_notes(self) -> list[str]:
        # The work done is left out: it alone differs between a study and its resumption.
        return [note for note in super()._all_notes() if note != _work_done(self._findings)]

    def _status(self, scenario: Scenario, summary: ScenarioSummary) -> dict[str, Any]:
        call = self._findings.calls.get(scenario)
        return {
            "replications": len(scenario.digests),
            "overloaded": summary.is_overloaded,
            "target": call and str(call),
        }

    def _listed(self, every: Sequence[SeriesSummary]) -> list[tuple[bool, SeriesSummary]]:
        """The series of ``scenarios``, and for each whether its rows come last."""
        plan = self._findings.plan
        words = {*(plan.metrics or ()), *(target.series for target in plan.targets)}

        def is_named(series: SeriesSummary) -> bool:
            return bool(words & {title_of(series), series.metric})

        has_listed = any(each.listed_as for each in every)
        kept = [
            s
            for s in every
            if (s.listed_as and (not s.labels or is_named(s) or not plan.metrics))
            or (not s.labels and (is_named(s) or not has_listed))
        ]
        marked = [
            (not s.listed_as or (s.metric == "item_wait" and not is_named(s)), s) for s in kept
        ]
        return sorted(marked, key=lambda each: each[0])

    def _scenario_dict(self, scenario: Scenario, summary: ScenarioSummary) -> dict[str, Any]:
        return {
            "parameters": scenario.label | dict(summary.labels),
            **self._status(scenario, summary),
            "series": [
                _series_dict(s) | {"counts": dict(s.counts)}
                for _, s in self._listed(summary.series)
            ],
            "baseline": scenario.baseline and dict(scenario.baseline.label),
            "differences": [_series_dict(each) for _, each in self._listed(summary.differences)],
            "notes": [
                *summary.notes,
                *self._findings.notes,
                *(f"{s.name}: {n}" for s in summary.series for n in s.notes),
            ],
        }

    def _records(self, summary: ScenarioSummary) -> Iterator[tuple[bool, dict[str, Any]]]:
        for kind, every in (("estimate", summary.series), ("difference", summary.differences)):
            for is_late, series in self._listed(every):
                for statistic, estimate in series.estimates.items():
                    if statistic.threshold is None:
                        fields = {n: x for n, x in fields_of(estimate).items() if n in _COLUMNS}
                        which = {"statistic": statistic.kind, "p": statistic.p}
                        yield is_late, {"kind": kind, **_identity(series), **which, **fields}

    def _pick(
        self, word: str, p: object, given: dict[str, Any], *, is_difference: bool
    ) -> Estimate:
        parts = self._findings.parts
        names = {name for scenario, summary in parts for name in (*scenario.label, *summary.labels)}
        keywords = {
            n: given.pop(n) for n in ("p", "within", "labels") if n in given and n not in names
        }
        wanted = {**(keywords.get("labels") or {}), **given}
        scenario, summary = self._part(only(wanted, names))
        if is_difference and scenario.baseline is None:
            raise InputError("That scenario has no baseline: set baseline, and ask for another.")
        if is_difference:
            summary = replace(summary, series=summary.differences)
        if not summary.series:
            why = summary.notes[0] if summary.notes else "Choose another."
            raise InputError(f"That scenario has no such estimate for {word}. {why}")
        statistic = statistic_of(keywords.get("p", p), keywords.get("within"))
        own = {name: value for name, value in wanted.items() if name not in names}
        return pick(summary, word, statistic, own, self._options.confidence)

    def _part(self, wanted: Mapping[str, Any]) -> tuple[Scenario, ScenarioSummary]:
        parts = self._findings.parts
        matches = [
            (s, own)
            for s, own in parts
            if has_values(s.parameters, s.label | dict(own.labels), wanted)
        ]
        if (
            matches and not matches[0][0].setup.digest
        ):  # in a store, the latest version stands for all
            matches = [
                each
                for each in matches
                if each[0].label.get(VERSION) == matches[-1][0].label.get(VERSION)
            ]
        if len(matches) == 1:
            return matches[0]
        if matches:
            names = varying([own.labels for _, own in matches])
            raise InputError(f"{len(matches):,} scenarios fit that: also give {listed(names)}.")
        known = listed([f"({in_words(own.labels)})" for _, own in parts])
        raise InputError(f"No scenario with {in_words(wanted)} was run: there are {known}.")


def findings_of(results: StudyResults) -> Findings:
    """For the code that draws them."""
    return results._findings


def _identity(series: SeriesSummary) -> dict[str, str]:
    return {"name": series.listed_as or series.name, "metric": series.metric}


def _series_dict(series: SeriesSummary) -> dict[str, Any]:
    return {
        **_identity(series),
        "mean": series.estimates[MEAN].to_dict(),
        "quantiles": {str(s.p): each.to_dict() for s, each in series.estimates.items() if s.p},
    }


def _failures(findings: Findings) -> list[str]:
    kinds: dict[str, list[str]] = {}
    for scenario in findings.scenarios:
        where = in_words(only(scenario.label, findings.varied))
        for _, outcome in sorted(scenario.failures.items()):
            kinds.setdefault(outcome.summary(), []).append(
                f"seed {outcome.seed}" + f" and {where}" * bool(where)
            )
    return [
        f"{counted(len(cases), 'replication')} failed with {summary}; the first had {cases[0]}."
        for summary, cases in list(kinds.items())[:_MOST_FAILURES]
    ]


def _work_done(findings: Findings) -> str:
    work = findings.work
    done = f"Ran {counted(work['ran'], 'replication')}"
    if any(own.replications > len(each.digests) for each, own in findings.parts if each.digests):
        done = f"Ran the script, with all its own replications, {counted(work['ran'], 'time')}"
    if work["reused"]:
        done += f" and reused {work['reused']:,} from the store"
    if work["stale"]:
        done += f"; {work['stale']:,} stored for another model, setting or seed were not used"
    return f"{done}."
