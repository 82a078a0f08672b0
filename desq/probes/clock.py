"""Following an environment's time without adding an event to it or keeping it alive."""

import math
import weakref
from collections.abc import Callable
from copy import deepcopy
from typing import Any

from simpy import Environment

from desq.util.errors import InputError


class Clock:
    """The time of an environment, which can still be read when the environment is gone."""

    def __init__(self, env: Environment) -> None:
        self.env = weakref.ref(env)
        self.last = env.now

    @property
    def now(self) -> float:
        env = self.env()
        return float(self.last if env is None else env.now)

    @property
    def is_over(self) -> bool:
        return self.now == math.inf


class _Witness:
    """Lives and dies with an environment, and tells its clock the time of death."""

    def __init__(self, env: Environment) -> None:
        self.env, self.clock = env, Clock(env)

    def __del__(self) -> None:
        self.clock.last = self.env.now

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


__all__ = ["Environment", "run_out"]


def run_out(env: Environment, most_events: int) -> bool:
    """Step until nothing is left to do, and say whether that came within ``most_events``."""
    for _ in range(most_events):
        if env.peek() == math.inf:
            return True
        env.step()
    return False
