"""Finding the smallest capacity that meets a target.

More capacity is taken never to hurt, so the candidates are bisected. Each one's replications
double until its interval lies on one side of the target, and the chance of error is shared out
among those looks.
"""

import math
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

from desq._support.errors import InputError, unknown
from desq._support.text import listed
from desq.estimate import Verdict
from desq.study.grid import varying
from desq.study.lab import Lab
from desq.study.outcome import Key
from desq.study.plan import Plan
from desq.study.scenario import Scenario
from desq.study.target import Target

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
