"""Finding the smallest capacity that meets a target.

More capacity is taken never to hurt, so the candidates are bisected. Each one's replications
double until its interval lies on one side of the target, and the chance of error is shared out
among those looks.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from desq.estimate import Estimate, Verdict, rounded
from desq.study.grid import as_text, in_words, varying
from desq.study.outcome import Key
from desq.study.plan import Plan
from desq.study.replications import Lab
from desq.study.scenario import Scenario
from desq.study.target import Target
from desq.util.errors import InputError, unknown
from desq.util.text import counted, listed

_FIRST = 8


class Call(StrEnum):
    MEETS = "meets"
    MISSES = "misses"
    IN_DOUBT = "in_doubt"


class Search:
    """The candidates that differ only in their capacity."""

    def __init__(self, scenarios: Sequence[Scenario], parameter: str, given: Mapping[str, Any]):
        self.parameter, self.given = parameter, given
        self.candidates = sorted(scenarios, key=lambda each: each.parameters[parameter])
        self.calls: dict[Scenario, Call] = {}
        for each in self.candidates:
            if each.setup.overload is not None:
                self.calls[each] = Call.MISSES

    def bracket(self) -> tuple[int, int]:
        """The last that misses and the first that meets; beyond the ends if there is none."""
        calls = [self.calls.get(each) for each in self.candidates]
        above = calls.index(Call.MEETS) if Call.MEETS in calls else len(calls)
        return max((i for i in range(above) if calls[i] is Call.MISSES), default=-1), above

    def next_candidate(self) -> Scenario | None:
        below, above = self.bracket()
        between = [each for each in self.candidates[below + 1 : above] if each not in self.calls]
        begun = next((each for each in between if each.tried), None)
        return begun or (between[(len(between) - 1) // 2] if between else None)

    def judge(self, scenario: Scenario, target: Target, is_last_look: bool) -> None:
        key = key_of(scenario, target)
        call = _call(scenario, key, target) if key else None
        is_stuck = key is None or scenario.is_repetitive or scenario.readings[key].needs_longer_runs
        if call or is_stuck or is_last_look:
            self.calls[scenario] = call or Call.IN_DOUBT


def _call(scenario: Scenario, key: Key, target: Target) -> Call | None:
    estimate = scenario.readings[key].estimates[target.p]
    best, worst = target.best_and_worst(estimate)
    if scenario.is_swamped(key) or not target.allows(best):
        return Call.MISSES
    return Call.MEETS if target.allows(worst) and estimate.verdict is Verdict.OK else None


def key_of(scenario: Scenario, target: Target) -> Key | None:
    return next((key for key in scenario.readings if key.answers_to(target.series)), None)


def searches(scenarios: Sequence[Scenario], minimize: str | None) -> list[Search]:
    names = varying([each.label for each in scenarios])
    parameter = minimize or _capacity(names, list(scenarios[0].parameters))
    groups: dict[str, list[Scenario]] = {}
    for each in scenarios:
        if parameter not in each.parameters:
            raise unknown("parameter to minimize", parameter, each.parameters)
        if not isinstance(value := each.parameters[parameter], int | float):
            raise InputError(
                f"Cannot minimize {parameter}: its values must be numbers, not {value!r}."
            )
        others = [each.label.get(name) for name in names if name != parameter]
        groups.setdefault(repr(others), []).append(each)
    return [
        Search(
            group,
            parameter,
            {n: x for n, x in group[0].label.items() if n in names and n != parameter},
        )
        for group in groups.values()
    ]


def _capacity(varied: Sequence[str], every: Sequence[str]) -> str:
    if "servers" in varied or ("servers" in every and not varied):
        return "servers"
    if len(varied) == 1:
        return varied[0]
    if not varied:
        raise InputError(
            "A target needs candidates: put a capacity in the grid, as servers = '1..9'."
        )
    raise InputError(f"Say which of {listed(varied)} is the capacity: set minimize to its name.")


def search(lab: Lab, all_searches: Sequence[Search]) -> None:
    plan, target = lab.plan, lab.plan.target
    assert target
    looks = _looks(plan)
    confidence = 1 - (1 - plan.confidence) / len(looks)
    while turn := _turn(all_searches, everyone=plan.replications is not None):
        lab.extend({each: next(n for n in looks if n > each.tried) for each in turn})
        lab.read_target(turn, confidence)
        for scenario, its_search in turn.items():
            its_search.judge(scenario, target, scenario.tried == looks[-1])


def _turn(all_searches: Sequence[Search], *, everyone: bool) -> dict[Scenario, Search]:
    if everyone:
        return {c: each for each in all_searches for c in each.candidates if c not in each.calls}
    return {chosen: each for each in all_searches if (chosen := each.next_candidate())}


def _looks(plan: Plan) -> list[int]:
    if plan.replications:
        return [plan.replications]
    doublings = max(math.ceil(math.log2(plan.limit / _FIRST)), 0)
    return [*(_FIRST * 2**step for step in range(doublings)), plan.limit]


@dataclass(frozen=True)
class Decision:
    """``value`` is the best guess at the smallest ``parameter`` that meets the target, and ``safe``
    the smallest that was shown to. ``given`` holds the other parameters that vary."""

    parameter: str
    given: Mapping[str, Any]
    value: float | None
    safe: float | None
    certain: bool
    estimate: Estimate | None
    advice: str

    def __str__(self) -> str:
        return f"With {in_words(self.given)}: {self.advice}" if self.given else self.advice


def conclude(search: Search, plan: Plan) -> Decision:
    """The decision, once the scenarios have their final estimates."""
    target = plan.target
    assert target
    below, above = search.bracket()
    doubtful = search.candidates[below + 1 : above]
    safe = search.candidates[above] if above < len(search.candidates) else None
    estimates = {
        each: each.readings[key].estimates[target.p]
        for each in search.candidates
        if (key := key_of(each, target))
    }
    likely = (
        each
        for each in doubtful
        if each in estimates
        and estimates[each].verdict is not Verdict.NOT_STATIONARY
        and target.allows(estimates[each].value)
    )
    best = next(likely, safe)
    words = _Words(search, plan, target, estimates)
    advice = words.doubt(doubtful, best, safe) if doubtful else words.answer(safe, below)
    value, safe_value = (x.parameters[search.parameter] if x else None for x in (best, safe))
    estimate = estimates[best] if best else None
    return Decision(
        search.parameter, search.given, value, safe_value, not doubtful, estimate, advice
    )


@dataclass(frozen=True)
class _Words:
    search: Search
    plan: Plan
    target: Target
    estimates: Mapping[Scenario, Estimate]

    def answer(self, safe: Scenario | None, below: int) -> str:
        candidates, name = self.search.candidates, self.search.parameter
        if safe is None:
            last = self._result(candidates[-1])
            return (
                f"No candidate meets {self.target.text}. Even {last}: try higher values of {name}."
            )
        found = f"{self._named(safe)} is the smallest that meets {self.target.text}"
        if below < 0:
            return f"{found}. No smaller one was among the candidates, and {self._result(safe)}."
        return f"{found}. Here {self._result(safe)}, while {self._result(candidates[below])}."

    def doubt(
        self, doubtful: Sequence[Scenario], best: Scenario | None, safe: Scenario | None
    ) -> str:
        unsure = best if best in doubtful else doubtful[-1]
        assert unsure
        values = listed([self._value(each) for each in doubtful]).replace(" and ", " or ")
        opening = f"Cannot tell whether {self.search.parameter} = {values} meets {self.target.text}"
        choice = f"{self._named(safe)} is safe" if safe else "None is known to be safe"
        guess = f", and {self._value(best)} is the best guess" if best else ""
        return f"{opening}. {choice}{guess}. Here {self._result(unsure)}. {self._remedy(unsure)}"

    def _remedy(self, scenario: Scenario) -> str:
        estimate = self.estimates.get(scenario)
        if estimate is None or scenario.is_repetitive:
            return "See the notes for why."
        if estimate.verdict is not Verdict.OK:
            return estimate.advice
        option = "replications" if self.plan.replications else "limit"
        return f"That is too close after {counted(scenario.tried, 'replication')}: raise {option}."

    def _result(self, scenario: Scenario) -> str:
        if scenario.is_overloaded:
            return f"{self._value(scenario)} is overloaded"
        if scenario not in self.estimates:
            return f"{self._value(scenario)} gives no result"
        value, low, high = rounded(self.estimates[scenario])
        return f"{self._value(scenario)} gives {value} [{low}, {high}]"

    def _named(self, scenario: Scenario) -> str:
        return in_words(scenario.label, [self.search.parameter])

    def _value(self, scenario: Scenario) -> str:
        return as_text(scenario.label[self.search.parameter])
