"""Whether a scenario meets the targets, and the decision that a search ends in."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from desq.estimate import Estimate, Verdict, rounded
from desq.results.scenarios import in_words
from desq.results.summary import SeriesSummary
from desq.study.plan import Plan
from desq.study.scenario import Scenario
from desq.study.target import Target
from desq.util.text import counted

_MISSING = ("failed", "nan", "infinite", "minus_infinite")


class Call(StrEnum):
    MEETS = "meets"
    MISSES = "misses"
    IN_DOUBT = "in_doubt"


@dataclass(frozen=True)
class Decision:
    """The answer to a study's targets.

    Attributes
    ----------
    parameter : str
        What was made as small as possible: a parameter, ``"cost"``, or a roster's resource.
    given : dict
        The other parameters that vary.
    value, safe : float or None
        The best guess at the smallest that meets the targets, and the smallest that was shown to.
        For a mix they are costs, and for a roster the staff times the time.
    certain : bool
        Whether everything smaller was shown to miss.
    estimate : Estimate or None
        The first target's figure at ``value``.
    advice : str
        The answer in words.
    choice : dict or None
        For a mix, each parameter's value.
    cost : float or None
        For a mix, what ``choice`` costs.
    missed, in_doubt : list of dict
        For a mix, the cheaper ones that were run and missed, and those that could not be told.
    roster : list of dict or None
        For a roster, ``from``, ``to`` and ``capacity`` of each step.

    Examples
    --------
    >>> import desq
    >>> queue = {"arrival_rate": 1.5, "customers": 5000}
    >>> study = desq.run_study("queue", queue, target="mean(wait) <= 0.5", workers=1)
    >>> study.decisions[0].value, study.decisions[0].certain
    (3, True)
    """

    parameter: str
    given: Mapping[str, Any]
    value: float | None
    safe: float | None
    certain: bool
    estimate: Estimate | None
    advice: str
    choice: Mapping[str, Any] | None = None
    cost: float | None = None
    missed: Sequence[Mapping[str, Any]] = ()
    in_doubt: Sequence[Mapping[str, Any]] = ()
    roster: Sequence[Mapping[str, Any]] | None = None

    def __str__(self) -> str:
        return f"With {in_words(self.given)}: {self.advice}" if self.given else self.advice


def call_of(scenario: Scenario, targets: Sequence[Target]) -> Call | None:
    """``None`` while the replications so far cannot tell."""
    calls = [call_on(scenario, target) for target in targets]
    return Call.MISSES if Call.MISSES in calls else Call.MEETS if all(calls) else None


def call_on(scenario: Scenario, target: Target) -> Call | None:
    if scenario.is_overloaded:
        return Call.MISSES
    if not (reading := scenario.reading(target)) or not reading[1].n:
        return None
    series, estimate = reading
    best, worst = target.best_and_worst(_with_missing(series, estimate, target, scenario))
    if not target.allows(best):
        return Call.MISSES
    # What hardly ever happens is never estimated well, and yet is plainly under its bound.
    is_far = (
        target.is_ceiling
        and series.has_settled
        and series.replications >= 10
        and 0 <= 3 * worst <= target.bound
    )
    is_trusted = estimate.verdict is Verdict.OK or (
        is_far and estimate.verdict is Verdict.TOO_SHORT
    )
    return Call.MEETS if target.allows(worst) and is_trusted else None


def _with_missing(
    series: SeriesSummary, estimate: Estimate, target: Target, scenario: Scenario
) -> Estimate:
    """The interval, if those that failed or gave NaN could have had any value at all."""
    counts = series.counts
    kept = (
        (1 - counts.get("failed", 0) / scenario.tried)
        * estimate.n
        / (estimate.n + counts.get("nan", 0))
    )
    if counts.get("infinite") and target.statistic.at is None and not counts.get("minus_infinite"):
        return replace(estimate, value=math.inf, low=math.inf, high=math.inf)
    if kept == 1:
        return estimate
    is_share = target.statistic.threshold is not None or series.about.high == 1
    low = (
        kept * estimate.low
        if is_share or (series.about.low == 0 and not target.statistic.p)
        else series.about.low
    )
    high = kept * estimate.high + 1 - kept if is_share else math.inf
    return replace(estimate, low=low, high=high)


def is_stuck(scenario: Scenario, targets: Sequence[Target]) -> bool:
    """Whether more replications would not settle it."""
    readings = [scenario.reading(target) for target in targets]
    if scenario.is_hopeless or (scenario.tried >= 32 and not all(readings)):
        return True
    found = [series for series, _ in filter(None, readings)]
    has_gaps = any(each.counts.get(kind) for each in found for kind in _MISSING)
    return any(map(scenario.needs_longer_runs, found)) or (has_gaps and scenario.tried >= 32)


def looks_good(scenario: Scenario, targets: Sequence[Target]) -> bool:
    """By its values alone."""
    readings = [scenario.reading(target) for target in targets]
    return not scenario.is_overloaded and all(
        reading
        and reading[1].verdict is not Verdict.NOT_STATIONARY
        and target.allows(_with_missing(*reading, target, scenario).value)
        for reading, target in zip(readings, targets, strict=True)
    )


def estimate_of(scenario: Scenario | None, plan: Plan) -> Estimate | None:
    reading = scenario.reading(plan.targets[0]) if scenario else None
    return reading[1] if reading else None


def what_it_gives(scenario: Scenario, targets: Sequence[Target]) -> str:
    if scenario.is_overloaded:
        return "is overloaded"
    readings = [reading for target in targets if (reading := scenario.reading(target))]
    if not readings:
        return "gives no result"
    words = " and ".join("{} [{}, {}]".format(*rounded(estimate)) for _, estimate in readings)
    infinite = sum(series.counts.get("infinite", 0) for series, _ in readings)
    return f"gives {words}" + f" besides {counted(infinite, 'infinite value')}" * bool(infinite)


def remedy(scenario: Scenario, plan: Plan) -> str:
    """For a scenario that is in doubt."""
    readings = [scenario.reading(t) for t in plan.targets if call_on(scenario, t) is not Call.MEETS]
    readings = readings or [scenario.reading(plan.targets[0])]
    if not readings[0] or scenario.is_repetitive:
        return "See the notes for why."
    series, estimate = readings[0]
    if failed := series.counts.get("failed"):
        return (
            f"{failed:,} of its {counted(scenario.tried, 'replication')} failed, and they could "
            "overturn that."
        )
    if estimate.verdict is not Verdict.OK or series.counts.get("nan"):
        return str(estimate.advice)
    option = "replications" if plan.replications else "limit"
    return f"That is too close after {counted(scenario.tried, 'replication')}: raise {option}."
