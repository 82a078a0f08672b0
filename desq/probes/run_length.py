"""A run just as long as its answer needs: ``run_until`` and ``desq run --precision``."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, overload
from weakref import WeakKeyDictionary

from simpy import Environment, Event
from simpy.core import EmptySchedule, Infinity, StopSimulation
from simpy.resources.base import BaseResource

from desq.estimate import Estimate, Verdict, percent
from desq.monitors.base import Questions, mark_stopped
from desq.monitors.monitor import Monitor
from desq.monitors.series import Series
from desq.monitors.stopping_rule import DEFAULT_LIMIT, StoppingRule, drain, is_precise
from desq.options import Warmup
from desq.probes.clock import Clock, clock_of
from desq.probes.watch import Watch, run_of
from desq.util.errors import InputError
from desq.util.patches import patched
from desq.util.text import listed

_STRIDE = 8192  # the most events between two looks at the queues
_SAMPLE = 32  # events in each stride that are searched for resources
SILENT_EVENTS = 2_000_000
SILENT_SECONDS = 60.0  # of processor time: an event can be very slow
EVENTS_PER_VALUE = 10  # the most on average, over a whole run of ``limit`` values
MIN_EVENTS = 50_000_000
BACKLOG = 30_000
SORTED_BACKLOG = 5_000  # SimPy sorts a priority queue again at every request


class Halt(NamedTuple):
    why: str
    overloaded: bool = False


OUT_OF_EVENTS = Halt("The model ran out of events")


class Stepper:
    """Calls ``env.step()``, so it schedules nothing, and the run can be taken up again."""

    def __init__(self, env: Environment, limit: int) -> None:
        self._env = env
        self._most_events = max(EVENTS_PER_VALUE * limit, MIN_EVENTS)
        self._events = 0
        self._first_count: int | None = None
        self._last_value = (-1, 0, 0.0)  # the count then, the events, the processor time
        self._backlogs: WeakKeyDictionary[Any, int] = WeakKeyDictionary()  # when first seen

    def advance(self, count: int, wanted: int) -> Halt | None:
        """Step toward ``wanted`` values from ``count``, or say why that is of no use."""
        if self._first_count is None:
            self._first_count = count
        if count != self._last_value[0]:
            self._last_value = count, self._events, time.process_time()
        if halt := self._hopeless():
            return halt
        # Going half the way, at the pace so far, seldom overshoots.
        pace = self._events / (count - self._first_count + 1)
        silence = self._events - self._last_value[1]
        events = min((wanted - count) * pace / 2, self._events, _STRIDE + self._events / 16)
        goal = self._events + int(max(events, silence / 8, 1))
        while self._events < goal and not halt:
            halt = self._step(min(goal - self._events, _STRIDE)) or self._overloaded()
        return halt

    def _step(self, events: int) -> Halt | None:
        env = self._env
        self._events += events
        try:
            for _ in range(min(events, _SAMPLE)):
                self._note_resource()
                env.step()
            schedule = env._queue
            for _ in range(events - _SAMPLE):
                if schedule and schedule[0][0] == Infinity:
                    raise EmptySchedule
                env.step()
        except EmptySchedule:
            return OUT_OF_EVENTS
        except StopSimulation:
            return Halt("The model stopped itself")
        return None

    def _note_resource(self) -> None:
        if self._env.peek() == Infinity:  # also when all that is left sleeps for ever
            raise EmptySchedule
        resource = getattr(self._env._queue[0][-1], "resource", None)
        if isinstance(resource, BaseResource) and type(resource).__hash__ is not None:
            self._backlogs.setdefault(resource, _backlog(resource))

    def _overloaded(self) -> Halt | None:
        for resource, at_first in list(self._backlogs.items()):
            most = BACKLOG if type(resource.put_queue) is list else SORTED_BACKLOG
            if _backlog(resource) > at_first + most:
                return Halt(f"A queue has grown to {_backlog(resource):,} requests", True)
        return None

    def _hopeless(self) -> Halt | None:
        _, events, seconds = self._last_value
        silence = self._events - events
        if silence >= SILENT_EVENTS or time.process_time() - seconds >= SILENT_SECONDS:
            return Halt(f"No value came in the last {silence:,} events")
        if self._events >= self._most_events:
            return Halt(f"The model reached the limit of {self._most_events:,} events")
        return None


def _backlog(resource: Any) -> int:
    return len(resource.put_queue) + len(resource.get_queue)


M = TypeVar("M")


@overload
def run_until(
    env: Environment | Iterable[float],
    monitor: Any = ...,
    *,
    p: float | None = ...,
    precision: float | None = ...,
    absolute: float | None = ...,
    confidence: float = ...,
    warmup: Warmup = ...,
    limit: int = ...,
) -> Estimate: ...


@overload
def run_until(
    env: Environment | Iterable[float],
    monitor: Any = ...,
    *,
    p: Sequence[float],
    precision: float | None = ...,
    absolute: float | None = ...,
    confidence: float = ...,
    warmup: Warmup = ...,
    limit: int = ...,
) -> list[Estimate]: ...


def run_until(
    env: Environment | Iterable[float],
    monitor: Any = None,
    *,
    p: float | Sequence[float] | None = None,
    precision: float | None = None,
    absolute: float | None = None,
    confidence: float = 0.95,
    warmup: Warmup = "auto",
    limit: int = DEFAULT_LIMIT,
) -> Estimate | list[Estimate]:
    """Run until an estimate is precise and can be trusted, and return it.

    It ends early, and the advice says why, when the events or the values run out; at ``limit``
    values, or 10 events for each (at least 50 million); when the values keep rising; when a queue
    has grown by 30,000 requests, or a priority queue by 5,000; and when the monitor gets no value
    in 2 million events or 60 seconds.

    Parameters
    ----------
    env : Environment or iterable of float
        An environment can be run further afterwards.
    monitor : Monitor or LevelMonitor
        The one that the model fills. For an iterable it is optional.
    p : float or list of float, optional
        Several give a list of estimates. Without any, the mean.
    precision, absolute : float, optional
        The largest half-width: as a share of the value, or in its own units. Either will do.
    confidence : float
        How sure the interval is to hold.
    warmup : "auto", None or number
        What to cut from the start: what clearly lies outside the rest, nothing, or a count of
        values (for a level, a time).
    limit : int
        The number of values at which to give up.

    Examples
    --------
    >>> import itertools, random
    >>> rng = random.Random(1)
    >>> p90 = run_until((rng.expovariate(1) for _ in itertools.count()), p=0.9, precision=0.05)
    >>> p90.half_width <= 0.05 * p90.value
    True
    """
    several = isinstance(p, Iterable)
    rule = StoppingRule(
        p=p,
        precision=precision,
        absolute=absolute,
        confidence=confidence,
        warmup=warmup,
        limit=limit,
    )
    if not rule.ps:
        raise InputError("p is empty: give a quantile such as 0.99, or leave p out for the mean.")
    if isinstance(env, Environment):
        remedy = "pass the Monitor or LevelMonitor that the model fills, such as probe.wait"
        estimates = _run(env, _checked(monitor, Questions, remedy), rule)  # type: ignore[type-abstract]
    elif isinstance(env, Iterable) and not isinstance(env, str | bytes | Mapping):
        remedy = "plain values go into a desq.Monitor, or leave the monitor out"
        into = Monitor() if monitor is None else _checked(monitor, Monitor, remedy)
        estimates = drain(iter(env), into, rule)
    else:
        raise InputError(
            f"Cannot run a {type(env).__name__}: pass a SimPy environment or an iterable."
        )
    return estimates if several else estimates[0]


def _checked(monitor: object, kind: type[M], remedy: str) -> M:
    if not isinstance(monitor, kind):
        raise InputError(f"Cannot run until {monitor!r} is precise: {remedy}.")
    return monitor


def _run(env: Environment, monitor: Questions, rule: StoppingRule) -> list[Estimate]:
    if env.active_process is not None:
        raise InputError("run_until cannot be called inside a process: use it in place of env.run.")
    stepper = Stepper(env, rule.limit)
    while True:
        if estimates := rule.check(monitor):
            return estimates
        if halt := stepper.advance(len(monitor), rule.next_check):
            return [_explained(estimate, halt) for estimate in rule.conclude(monitor, halt.why)]


def _explained(estimate: Estimate, halt: Halt) -> Estimate:
    if not halt.overloaded:
        return estimate
    advice = f"{halt.why}, so the model is overloaded: add capacity, or lower the load."
    return replace(estimate, verdict=Verdict.NOT_STATIONARY, advice=advice)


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
        mark_stopped(series.source)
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
    """How one environment was run."""

    start: float
    time: float
    asked: float  # the last time that the script meant to run until
    length: float = 0  # of the part that the goal decided
    halt: Halt = OUT_OF_EVENTS

    def later(self, until: Any, now: float) -> Any:
        """Where a further run should end. It gets some time, for the script may divide by it."""
        if not _is_time(until):
            return until
        span = until - (now if until > now else self.asked)
        return now + min(span, self.length or span)


def _is_time(until: object) -> bool:
    return until is not None and not isinstance(until, Event)


class RunLength:
    """Takes the place of ``env.run``, to run each environment until the goal is met."""

    def __init__(self, watch: Watch, goal: Goal, warmup: Warmup) -> None:
        self.detail = ""
        self._watch, self._goal, self._warmup = watch, goal, warmup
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
            f"at time {first if first == last else f'{first} to {last}'}. The script's own "
            "figures may no longer hold, if they assume its own run length."
        ]
        missed = dict.fromkeys(s.listed_as for s in _governing(series) if not self._goal.is_met(s))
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
            course.halt = self._run_to_goal(env)
            course.length = env.now - course.start
            if course.halt is OUT_OF_EVENTS and not (_is_time(until) and until <= env.now):
                return stock(env, until)
            return until.value if isinstance(until, Event) and until.triggered else None
        finally:
            course.time, self.detail = env.now, ""
            if _is_time(until):
                course.asked = until
            clock_of(env).until = None  # it no longer tells one scenario from another

    def _run_to_goal(self, env: Environment) -> Halt:
        stepper, check_at = Stepper(env, self._goal.limit), _FIRST_CHECK
        growth: dict[Hashable, tuple[int, int]] = {}  # each series' length, and the total then
        rules: defaultdict[Hashable, StoppingRule] = defaultdict(self._goal.rule)
        while True:
            run = run_of(self._watch, env)
            run.was_stopped = True
            series = _governing(run.record(is_glance=True).listed_series(self._warmup))
            lengths = list(map(_length, series))
            total, room = sum(lengths), self._goal.limit - max(lengths, default=0)
            if room <= 0:
                return Halt(f"The run reached the limit of {self._goal.limit:,} values")
            if total >= check_at:
                check_at = math.ceil(total * _GROWTH)
                if halt := self._check(_still_growing(series, growth, total), rules):
                    return halt
            if halt := stepper.advance(total, min(check_at, total + room)):
                return halt

    def _check(self, series: list[Series], rules: dict[Hashable, StoppingRule]) -> Halt | None:
        unfinished = []
        for each in series:
            rule = rules[each.key]
            estimates = None
            if _length(each) >= rule.next_check:
                rule.warmup = each.warmup
                estimates = rule.check(each.source)
            if estimates is None:
                unfinished.append(each.listed_as)
            elif any(estimate.verdict == Verdict.NOT_STATIONARY for estimate in estimates):
                return Halt(f"The run was ended because {each.listed_as} does not settle")
        self.detail = f", waiting for {listed(unfinished, most=2)}"
        return None if unfinished else _DONE


def _length(series: Series) -> int:
    """Without filling a monitor, where a count will do."""
    return series.counts["served"] if "served" in series.counts else len(series.source)


def _governing(series: list[Series]) -> list[Series]:
    waits = [each for each in series if each.metric in _GOVERNING and each.listed_as]
    return [e for e in waits if (e.timeline or isinstance(e.source, Questions)) and _length(e)]


def _still_growing(
    series: list[Series], growth: dict[Hashable, tuple[int, int]], total: int
) -> list[Series]:
    """Leave out those with no new value in the last half of the run: they would never finish."""
    for each in series:
        if growth.get(each.key, (0, 0))[0] != _length(each):
            growth[each.key] = _length(each), total
    return [each for each in series if 2 * growth[each.key][1] > total]
