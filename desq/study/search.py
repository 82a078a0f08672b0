"""Finding the smallest capacity that meets a target.

More capacity is taken never to hurt, so the candidates are bisected. Each one's replications
double until its interval lies on one side of the target, and the chance of error is shared out
among those looks.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from desq.results.scenarios import as_text
from desq.study import decision
from desq.study.decision import Call, Decision
from desq.study.grid import only, varying
from desq.study.plan import Plan
from desq.study.replications import Replicator, check_names
from desq.study.scenario import Scenario
from desq.util.errors import InputError, unknown
from desq.util.text import listed

_FIRST = 8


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

    def conclude(self, plan: Plan) -> Decision:
        """Once the scenarios have their final estimates."""
        below, above = self.bracket()
        doubtful = self.candidates[below + 1 : above]
        safe = self.candidates[above] if above < len(self.candidates) else None
        best = next((each for each in doubtful if decision.looks_good(each, plan.targets)), safe)
        advice = (
            self._doubt(plan, doubtful, best, safe) if doubtful else self._answer(plan, safe, below)
        )
        value, safe_value = (x.parameters[self.parameter] if x else None for x in (best, safe))
        estimate = decision.estimate_of(best, plan)
        return Decision(
            self.parameter, self.given, value, safe_value, not doubtful, estimate, advice
        )

    def _answer(self, plan: Plan, safe: Scenario | None, below: int) -> str:
        candidates, name = self.candidates, self.parameter
        if safe is None:
            last = self._result(candidates[-1], plan)
            return (
                f"No candidate meets {plan.target_text}. Even {last}: try higher values of {name}."
            )
        found = f"{name} = {self._value(safe)} is the smallest that meets {plan.target_text}"
        if below < 0:
            return (
                f"{found}. No smaller one was among the candidates, and {self._result(safe, plan)}."
            )
        return (
            f"{found}. Here {self._result(safe, plan)}, while "
            f"{self._result(candidates[below], plan)}."
        )

    def _doubt(
        self, plan: Plan, doubtful: Sequence[Scenario], best: Scenario | None, safe: Scenario | None
    ) -> str:
        unsure = best if best and best in doubtful else doubtful[-1]
        values = listed([self._value(each) for each in doubtful]).replace(" and ", " or ")
        opening = f"Cannot tell whether {self.parameter} = {values} meets {plan.target_text}"
        choice = (
            f"{self.parameter} = {self._value(safe)} is safe"
            if safe
            else "None is known to be safe"
        )
        guess = f", and {self._value(best)} is the best guess" if best else ""
        return (
            f"{opening}. {choice}{guess}. Here {self._result(unsure, plan)}. "
            f"{decision.remedy(unsure, plan)}"
        )

    def _result(self, scenario: Scenario, plan: Plan) -> str:
        return f"{self._value(scenario)} {decision.what_it_gives(scenario, plan.targets)}"

    def _value(self, scenario: Scenario) -> str:
        return as_text(scenario.label[self.parameter])


def groups_of(
    scenarios: Sequence[Scenario], chosen: Sequence[str], what: str
) -> list[tuple[dict[str, Any], list[Scenario]]]:
    """The scenarios that differ only in the ``chosen`` parameters, with the others that vary."""
    others = [name for name in varying([each.label for each in scenarios]) if name not in chosen]
    groups: dict[str, tuple[dict[str, Any], list[Scenario]]] = {}
    for each in scenarios:
        for name in chosen:
            if name not in each.parameters:
                raise unknown(f"parameter to {what}", name, each.parameters)
            if not isinstance(value := each.parameters[name], int | float):
                raise InputError(
                    f"Cannot {what} {name}: its values must be numbers, not {value!r}."
                )
        given = only(each.label, others)
        groups.setdefault(repr(given), (given, []))[1].append(each)
    return list(groups.values())


def searches(scenarios: Sequence[Scenario], minimize: str | None) -> list[Search]:
    names = varying([each.label for each in scenarios])
    parameter = minimize or _capacity(names, list(scenarios[0].parameters))
    return [
        Search(group, parameter, given)
        for given, group in groups_of(scenarios, [parameter], "minimize")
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
    raise InputError(
        f"Say which of {listed(varied)} is the capacity: set minimize to its name, or give each a "
        "cost."
    )


class Judge:
    """Runs candidates look by look, and shares the chance of error out among the looks."""

    def __init__(
        self, replicator: Replicator, first: int = _FIRST, limit: int | None = None
    ) -> None:
        self._replicator, self._first = replicator, first
        self._limit = limit or replicator.plan.limit
        self.looks: list[int] = []
        self._seen: dict[Scenario, int] = {}  # how many looks each has had

    def _plan_looks(self, scenario: Scenario) -> list[int]:
        if count := self._replicator.plan.replications:
            return [count]
        first = max(math.ceil(self._first / self._replicator.runs_in_one(scenario)), 2)
        doublings = max(math.ceil(math.log2(self._limit / first)), 0)
        return [*(first * 2**step for step in range(doublings)), self._limit]

    def look(self, scenarios: Sequence[Scenario]) -> dict[Scenario, Call]:
        """One more look at each. Those that it settles get their call."""
        replicator, targets = self._replicator, self._replicator.plan.targets
        self.looks = self.looks or self._plan_looks(scenarios[0])
        replicator.extend({each: self.looks[self._seen.get(each, 0)] for each in scenarios})
        replicator.read(scenarios, 1 - (1 - replicator.plan.options.confidence) / len(self.looks))
        self._seen |= {each: self._seen.get(each, 0) + 1 for each in scenarios}
        if sum(each.tried for each in self._seen) >= 32 and not any(
            t.labels or " priority " in t.series for t in targets
        ):
            plan = replace(
                replicator.plan, metrics=None, options=replace(replicator.plan.options, by=())
            )
            check_names(plan, list(self._seen), replicator.model.name)  # before a slip costs hours
        calls = {}
        for each in scenarios:
            call = decision.call_of(each, targets)
            if call or decision.is_stuck(each, targets) or each.tried >= self.looks[-1]:
                calls[each] = call or Call.IN_DOUBT
        return calls


def search(replicator: Replicator, all_searches: Sequence[Search]) -> None:
    judge = Judge(replicator)
    while turn := _turn(all_searches, everyone=replicator.plan.replications is not None):
        for scenario, call in judge.look(list(turn)).items():
            turn[scenario].calls[scenario] = call


def _turn(all_searches: Sequence[Search], *, everyone: bool) -> dict[Scenario, Search]:
    if everyone:
        return {c: each for each in all_searches for c in each.candidates if c not in each.calls}
    return {chosen: each for each in all_searches if (chosen := each.next_candidate())}
