"""Following an environment's time without adding an event to it or keeping it alive."""

import math
import weakref
from collections.abc import Callable
from copy import deepcopy
from typing import Any

from simpy import Environment, Event

from desq.util.errors import InputError


def weak(part: Any) -> weakref.ref[Any]:
    """A reference that is dead by the time a collected model's "finally" blocks run. From Python
    3.15, only one with a callback is."""
    return weakref.ref(part, _ignore)


def _ignore(_: object) -> None:
    pass


class Clock:
    """The time of an environment, which can still be read when the environment is gone."""

    def __init__(self, env: Environment) -> None:
        self.env = weak(env)
        self.first = self.last = env.now
        self.until: object = None  # what the latest ``run`` was given
        self.was_idle = self.is_running = self.has_run = False

    @property
    def now(self) -> float:
        env = self.env()
        return float(self.last if env is None else env.now)

    @property
    def is_over(self) -> bool:
        return self.now == math.inf

    @property
    def ended_by_itself(self) -> bool:
        """It ran out of events, or ran until one of its own."""
        env = self.env()
        return self.until is Event or (self.was_idle if env is None else is_idle(env))


def is_idle(env: Any) -> bool:
    """Where ``run`` stopped at a time, SimPy may have left that stop in the schedule."""
    return all(time == math.inf or not event.callbacks for time, *_, event in env._queue)


class _Witness:
    """Lives and dies with an environment, and tells its clock the time of death."""

    def __init__(self, env: Environment) -> None:
        self.env, self.clock = env, Clock(env)

    def __del__(self) -> None:
        self.clock.last, self.clock.was_idle = self.env.now, is_idle(self.env)

    def __deepcopy__(self, memo: dict[int, Any]) -> None:
        return None  # a copy of the environment needs a clock of its own


def clock_of(env: Any) -> Clock:
    if not getattr(env, "_desq_witness", None):
        env._desq_witness = _Witness(env)
    return env._desq_witness.clock


def require_environment(env: object, remedy: str) -> None:
    if not isinstance(env, Environment):
        raise InputError(f"A {type(env).__name__} is not a SimPy environment: {remedy}.")


def before_step(env: Any, action: Callable[[], object], time: float = -math.inf) -> None:
    """Call ``action`` once, just before the next event at or after ``time``."""
    env.step = _Gate(env, action, time)


class _Gate:
    """Stands in for ``env.step`` until its action is done."""

    def __init__(self, env: Any, action: Callable[[], object], time: float) -> None:
        self._env, self._step, self._time = env, env.step, time
        self._action: Callable[[], object] | None = action

    def __call__(self) -> None:
        env = self._env
        if self._action and env.peek() >= self._time:
            action, self._action = self._action, None
            action()
        if not self._action and env.step is self:  # the model may have wrapped it since
            del env.step
            if env.step != self._step:
                env.step = self._step
        self._step()

    def __deepcopy__(self, memo: dict[int, Any]) -> object:
        return deepcopy(self._step, memo)


def new_environment() -> Environment:
    return Environment()


def as_environment(value: object) -> Environment | None:
    return value if isinstance(value, Environment) else None


def finish(env: Environment, until: float | None, most_events: int) -> bool:
    """Run on to ``until``. Without one, run out of events unless the model has run it already,
    and say whether that came within ``most_events``."""
    if until is not None:
        if env.now < until:
            env.run(until=until)
        return True
    if clock_of(env).has_run or env.now > clock_of(env).first:
        return True
    for _ in range(most_events):
        if env.peek() == math.inf:
            return True
        env.step()
    return False
