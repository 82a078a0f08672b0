"""Getting replications, from the store or from the workers, and getting estimates from them.

What is run never depends on the order in which results arrive, or on what was stored before.
That is why a study gives the same numbers on any executor and after any interruption.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from desq import __version__
from desq.estimate import Estimate, Verdict
from desq.monitors.stopping_rule import is_precise
from desq.parallel import Executor
from desq.study.estimates import (
    Answer,
    Material,
    Question,
    Statistic,
    answer,
    common_warmup,
    reading,
)
from desq.study.model import Model
from desq.study.outcome import METRICS, OUTPUT, Key, Outcome
from desq.study.plan import Plan
from desq.study.scenario import Scenario
from desq.study.store import Shelf, Store
from desq.usercode.fingerprint import Reach
from desq.usercode.seeds import replication_seed
from desq.util.errors import InputError, unknown
from desq.util.progress import Bar
from desq.util.text import listed

Facts = Mapping[int, Mapping[str, Any]]  # by replication
Task = tuple[int, int]  # a scenario's place in a job, and a seed

_DIED = "The worker process died each time that it ran this: it crashed, or ran out of memory.\n"


@dataclass(frozen=True)
class _Job:
    model: Model
    arguments: Sequence[object]

    def __call__(self, task: Task) -> Outcome:
        return self.model.replicate(self.arguments[task[0]], task[1])


class Lab:
    def __init__(self, model: Model, plan: Plan, store: Store, pool: Executor, bar: Bar) -> None:
        self.plan = plan
        self.ran = self.reused = 0
        self._model, self._store, self._pool, self._bar = model, store, pool, bar
        recording = plan.recording
        recorded = sorted(recording.metrics), recording.warmup, recording.until
        self._fingerprint = Reach([__version__, model.fingerprint, recorded]).digest
        self._names_checked = False
        self._trouble: dict[str, set[Scenario]] = {"overloaded": set(), "failing": set()}

    def stale(self) -> int:
        return self._store.count_others(self._fingerprint, str(self.plan.seed))

    def extend(self, wanted: Mapping[Scenario, int]) -> None:
        """Bring each scenario up to so many replications."""
        scenarios = [each for each in wanted if each.setup.overload is None]
        missing = [
            (place, replication)
            for place, scenario in enumerate(scenarios)
            for replication in self._missing(scenario, wanted[scenario])
        ]
        if not missing:
            return
        job = _Job(self._model, [scenario.setup.arguments for scenario in scenarios])
        tasks = ((place, replication_seed(self.plan.seed, number)) for place, number in missing)
        total = self.ran + len(missing)
        self._bar.update(self.ran, total, self._detail())
        for index, outcome in self._pool.map(
            job, tasks, lambda task: Outcome(task[1], (), {}, _DIED)
        ):
            place, replication = missing[index]
            self._accept(scenarios[place], replication, outcome)
            self._bar.update(self.ran, total, self._detail())

    def read(self, scenarios: Iterable[Scenario]) -> None:
        """Estimate all that the study reports."""
        self._read(scenarios, self._statistics, self.plan.confidence)

    def read_target(self, scenarios: Iterable[Scenario], confidence: float) -> None:
        target = self.plan.target
        assert target
        self._read(
            scenarios,
            lambda key, _: [target.p] if key.answers_to(target.series) else [],
            confidence,
        )

    def compare(self, scenarios: Iterable[Scenario]) -> None:
        """Each scenario minus its baseline, with intervals that hold all at once."""
        pairs = [
            (scenario, baseline, key)
            for scenario in scenarios
            if (baseline := scenario.baseline) and not scenario.is_overloaded
            for key in scenario.readings
            if key in baseline.readings and not baseline.is_overloaded
        ]
        family = sum(len(scenario.readings[key].estimates) for scenario, _, key in pairs)
        confidence = 1 - (1 - self.plan.confidence) / max(family, 1)  # Bonferroni's bound
        questions = (self._comparison(*pair, confidence) for pair in pairs)
        answers = dict(self._answers(questions))
        for index, (scenario, _, key) in enumerate(pairs):
            scenario.differences[key] = answers[index].estimates

    def _missing(self, scenario: Scenario, wanted: int) -> Iterator[int]:
        if scenario.shelf is None:
            shelf = Shelf(self._fingerprint, str(self.plan.seed), scenario.setup.digest)
            scenario.shelf = self._store.open_shelf(shelf, json.dumps(scenario.label))
        for replication in range(scenario.tried, wanted):
            if checksum := self._store.usable(scenario.shelf, replication):
                scenario.checksums[replication] = checksum
                self.reused += 1
            else:
                yield replication
        scenario.tried = max(scenario.tried, wanted)

    def _accept(self, scenario: Scenario, replication: int, outcome: Outcome) -> None:
        assert scenario.shelf
        checksum = self._store.add(scenario.shelf, replication, outcome)
        self.ran += 1
        if outcome.traceback is not None:
            scenario.failures[replication] = outcome
            self._trouble["failing"].add(scenario)
            return
        scenario.checksums[replication] = checksum
        self._check_names([trace.key for trace in outcome.traces])

    def _read(
        self,
        scenarios: Iterable[Scenario],
        choose: Callable[[Key, Facts], list[Statistic]],
        confidence: float,
    ) -> None:
        asked: list[tuple[Scenario, Key, list[Mapping[str, Any]]]] = []

        def questions() -> Iterator[Question]:
            for scenario in scenarios:
                for key, facts in self._facts(scenario).items():
                    if statistics := choose(key, facts):
                        asked.append((scenario, key, list(facts.values())))
                        yield Question(self._material(scenario, key, facts), statistics, confidence)

        answers = dict(self._answers(questions()))
        before = {scenario: scenario.readings for scenario, _, _ in asked}
        for scenario in before:
            scenario.readings = {}
        for index, (scenario, key, facts) in enumerate(asked):
            scenario.readings[key] = reading(answers[index], facts, before[scenario].get(key))
            if scenario.is_swamped(key):
                self._trouble["overloaded"].add(scenario)

    def _answers(self, questions: Iterable[Question]) -> Iterator[tuple[int, Answer]]:
        for answered in self._pool.map(answer, questions):
            self._bar.update(self.ran, detail="estimating")
            yield answered

    def _statistics(self, key: Key, facts: Facts) -> list[Statistic]:
        plan, target = self.plan, self.plan.target
        is_target = target is not None and key.answers_to(target.series)
        if plan.metrics and not is_target and not any(map(key.answers_to, plan.metrics)):
            return []
        has_spread = key.metric != "utilization" and "number" not in next(iter(facts.values()))
        ps = {*(plan.quantiles if has_spread else ()), target.p if target and is_target else None}
        return [None, *sorted(p for p in ps if p is not None)]

    def _facts(self, scenario: Scenario) -> Mapping[Key, Facts]:
        if scenario.shelf is None or not scenario.checksums:
            return {}
        facts = self._store.facts(scenario.shelf, scenario.replications)
        self._check_names(list(facts))
        return facts

    def _material(self, scenario: Scenario, key: Key, facts: Facts) -> Material:
        assert scenario.shelf
        records = [
            each["number"] if "number" in each else self._store.monitor(scenario.shelf, number, key)
            for number, each in facts.items()
        ]
        return Material(records, common_warmup(list(facts.values())))

    def _comparison(
        self, scenario: Scenario, baseline: Scenario, key: Key, confidence: float
    ) -> Question:
        """Only the replications that both have are used, so that they are paired."""
        ours, theirs = self._facts(scenario)[key], self._facts(baseline)[key]
        if shared := sorted(ours.keys() & theirs.keys()):
            ours, theirs = (
                {number: facts[number] for number in shared} for facts in (ours, theirs)
            )
        return Question(
            self._material(scenario, key, ours),
            list(scenario.readings[key].estimates),
            confidence,
            self._material(baseline, key, theirs),
        )

    def _check_names(self, keys: Sequence[Key]) -> None:
        """A model's series are known only once it has run."""
        if not self._names_checked:
            check_names(self.plan, keys, self._model.name)
            self._names_checked = True

    def _detail(self) -> str:
        return ", ".join(f"{len(cases)} {what}" for what, cases in self._trouble.items() if cases)


def check_names(plan: Plan, keys: Sequence[Key], model: str) -> None:
    for word in plan.asked_for:
        if not any(key.answers_to(word) for key in keys):
            metrics = [metric for metric in METRICS if metric not in (word, OUTPUT)]
            raise unknown(f"series of {model}", word, [*map(str, keys), *metrics])
    if not keys:
        raise InputError(
            f"{model} made no SimPy resource and returned no numbers: if its file only defines "
            "functions, name the one to call, as in model.py:simulate."
        )
    if plan.target:
        matches = [str(key) for key in keys if key.answers_to(plan.target.series)]
        if len(matches) > 1:
            raise InputError(
                f"The target's {plan.target.series} fits {listed(matches)}: name one of them."
            )


_FIRST = 10  # fewer would stop too often on a variance that is small by luck
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 4
_MARGIN = 1.1


def run_to_precision(lab: Lab, scenarios: Sequence[Scenario]) -> None:
    wanted = dict.fromkeys(scenarios, min(_FIRST, lab.plan.limit))
    while wanted:
        lab.extend(wanted)
        lab.read(wanted)
        going = (each for each in wanted if not each.is_hopeless)
        wanted = {each: more for each in going if (more := _next_count(each, lab.plan))}


def _next_count(scenario: Scenario, plan: Plan) -> int | None:
    shortfalls = {
        f"the {'mean' if p is None else f'{p:g} quantile'} of {key}": _shortfall(estimate, plan)
        for key, reading in scenario.readings.items()
        if not reading.needs_longer_runs
        for p, estimate in reading.estimates.items()
        if (p is not None or len(reading.estimates) == 1) and estimate.n
    }
    worst = max(shortfalls, key=shortfalls.__getitem__, default=None)
    if worst is None or not shortfalls[worst]:
        return None
    if scenario.tried >= plan.limit:
        scenario.notes.append(
            f"The limit of {plan.limit:,} replications came before the precision for {worst}: "
            "raise limit, make each replication longer, or give absolute for a value near 0."
        )
        return None
    growth = min(max(_MARGIN * shortfalls[worst], _LEAST_GROWTH), _MOST_GROWTH)
    return min(math.ceil(scenario.tried * growth), plan.limit)


def _shortfall(estimate: Estimate, plan: Plan) -> float:
    """By what factor the replications seem to fall short, or 0 if they do not."""
    is_trusted = estimate.verdict is Verdict.OK
    if is_precise(estimate, plan.precision, plan.absolute):
        return 0 if is_trusted else 2
    allowed = max((plan.precision or 0) * abs(estimate.value), plan.absolute or 0)
    return min(estimate.half_width / allowed, 1e6) ** 2 if allowed else math.inf
