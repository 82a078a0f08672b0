"""Following an environment's time without adding an event to it or keeping it alive."""

import math
import weakref
from collections.abc import Callable
from typing import Any

from simpy import Environment

from desq._support.errors import InputError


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


def clock_of(env: Any) -> Clock:
    if not hasattr(env, "_desq_witness"):
        env._desq_witness = _Witness(env)
    return env._desq_witness.clock


def require_environment(env: object, remedy: str) -> None:
    if not isinstance(env, Environment):
        raise InputError(f"A {type(env).__name__} is not a SimPy environment: {remedy}.")


def before_step(env: Any, action: Callable[[], object], time: float = -math.inf) -> None:
    """Call ``action`` once, just before the next event at or after ``time``."""
    step, done = env.step, False

    def gate() -> None:
        nonlocal done
        if not done and env.peek() >= time:
            done = True
            action()
        if done and env.step is gate:  # the model may have wrapped it since
            env.step = step
        step()

    env.step = gate
