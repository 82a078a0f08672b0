"""The answer to a search, in numbers and in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from desq._support.text import counted, listed
from desq.estimate import Estimate, Verdict, rounded
from desq.study.grid import as_text, in_words
from desq.study.plan import Plan
from desq.study.scenario import Scenario
from desq.study.search import Search, key_of
from desq.study.target import Target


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
