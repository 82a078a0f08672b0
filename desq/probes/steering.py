"""``desq run --precision``: a script's ``env.run`` goes on until its waits are known well."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

from simpy import Environment, Event

from desq._support.patching import patched
from desq._support.text import listed
from desq.estimate import Verdict, percent
from desq.monitors.run import RunMonitor
from desq.monitors.series import Series
from desq.monitors.stopping import StoppingRule, is_precise
from desq.probes.clock import Clock, clock_of
from desq.probes.stepping import OUT_OF_EVENTS, Halt, Stepper
from desq.probes.watching import Watcher

_GOVERNING = ("wait", "item_wait", "value")
_FIRST_CHECK, _GROWTH = 2000, 1.1
_DONE = Halt("")  # precise, or cut short by the script: neither needs a reason


@dataclass(frozen=True)
class Goal:
    quantiles: tuple[float, ...]
    precision: float | None
    absolute: float | None
    confidence: float
    limit: int

    def rule(self) -> StoppingRule:
        return StoppingRule(
            p=self.quantiles,
            precision=self.precision,
            absolute=self.absolute,
            confidence=self.confidence,
            limit=self.limit,
        )

    def is_met(self, series: Series) -> bool:
        estimates = series.source.quantiles(
            self.quantiles, confidence=self.confidence, warmup=series.warmup
        )
        return all(
            each.verdict == Verdict.OK and is_precise(each, self.precision, self.absolute)
            for each in estimates
        )

    def __str__(self) -> str:
        widths = [percent(self.precision)] if self.precision else []
        return " or ".join(widths + ([f"{self.absolute:g}"] if self.absolute else []))


@dataclass
class _Course:
    """How one environment was steered."""

    start: float
    time: float
    asked: float  # the last time that the script meant to run until
    length: float = 0  # of the steered part
    halt: Halt = OUT_OF_EVENTS

    def later(self, until: Any, now: float) -> Any:
        """Where a further run should end. It gets some time, for the script may divide by it."""
        if not _is_time(until):
            return until
        span = until - (now if until > now else self.asked)
        return now + min(span, self.length or span)


def _is_time(until: object) -> bool:
    return until is not None and not isinstance(until, Event)


class Steering:
    def __init__(self, watcher: Watcher, goal: Goal) -> None:
        self.detail = ""
        self._watcher, self._goal = watcher, goal
        self._courses: dict[Clock, _Course] = {}

    @contextmanager
    def in_charge(self) -> Iterator[None]:
        stock = Environment.run

        def run(env: Environment, until: Any = None) -> Any:
            return self._run(env, until, stock)

        with patched(Environment, "run", run):
            yield

    def notes(self, series: list[Series]) -> list[str]:
        """What was done in place of the script's own ``until``, and what came of it."""
        if not self._courses:
            return ["The precision had no effect, since the script never called env.run."]
        courses = list(self._courses.values())
        first, last = (f"{float(pick(each.time for each in courses)):,.8g}" for pick in (min, max))
        notes = [
            f"The precision of {self._goal} replaced the script's own 'until', and the run stopped "
            f"at time {first if first == last else f'{first} to {last}'}."
        ]
        missed = dict.fromkeys(s.name for s in _governing(series) if not self._goal.is_met(s))
        if missed:
            notes.append(f"The precision was not reached for {listed(list(missed))}.")
        reasons = dict.fromkeys(each.halt.why for each in courses if each.halt.why)
        return notes + [f"{why}." for why in list(reasons)[:3]]

    def _run(self, env: Environment, until: Any, stock: Callable[[Environment, Any], Any]) -> Any:
        course = self._courses.setdefault(clock_of(env), _Course(env.now, env.now, env.now))
        try:
            if course.halt is not OUT_OF_EVENTS:
                return stock(env, course.later(until, env.now))
            course.halt = _DONE  # in case of an exception
            course.halt = self._steer(env)
            course.length = env.now - course.start
            if course.halt is OUT_OF_EVENTS and not (_is_time(until) and until <= env.now):
                return stock(env, until)
            return until.value if isinstance(until, Event) and until.triggered else None
        finally:
            course.time, self.detail = env.now, ""
            if _is_time(until):
                course.asked = until

    def _steer(self, env: Environment) -> Halt:
        stepper, check_at = Stepper(env, self._goal.limit), _FIRST_CHECK
        growth: dict[int, tuple[int, int]] = {}  # each monitor's length, and the total at that time
        rules: defaultdict[int, StoppingRule] = defaultdict(self._goal.rule)
        while True:
            series = _governing(self._watcher._series_of(env))
            lengths = [len(each.source) for each in series]
            total, room = sum(lengths), self._goal.limit - max(lengths, default=0)
            if room <= 0:
                return Halt(f"The run reached the limit of {self._goal.limit:,} values")
            if total >= check_at:
                check_at = math.ceil(total * _GROWTH)
                if halt := self._check(_still_growing(series, growth, total), rules):
                    return halt
            if halt := stepper.advance(total, min(check_at, total + room)):
                return halt

    def _check(self, series: list[Series], rules: dict[int, StoppingRule]) -> Halt | None:
        unfinished = []
        for each in series:
            rule = rules[id(each.source)]
            rule.warmup = each.warmup
            estimates = rule.check(cast(RunMonitor, each.source))
            if estimates is None:
                unfinished.append(each.name)
            elif any(estimate.verdict == Verdict.NOT_STATIONARY for estimate in estimates):
                return Halt(f"The run was ended because {each.name} does not settle")
        self.detail = f", waiting for {listed(unfinished, most=2)}"
        return None if unfinished else _DONE


def _governing(series: list[Series]) -> list[Series]:
    waits = [each for each in series if each.metric in _GOVERNING]
    return [each for each in waits if isinstance(each.source, RunMonitor) and len(each.source)]


def _still_growing(
    series: list[Series], growth: dict[int, tuple[int, int]], total: int
) -> list[Series]:
    """Leave out those with no new value in the last half of the run: they would never finish."""
    for each in series:
        if growth.get(id(each.source), (0, 0))[0] != len(each.source):
            growth[id(each.source)] = len(each.source), total
    return [each for each in series if 2 * growth[id(each.source)][1] > total]
