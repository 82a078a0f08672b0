"""``run_until``: running a model for just as long as an answer needs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar, overload

from simpy import Environment

from desq._support.errors import InputError
from desq.estimate import Estimate, Verdict
from desq.monitors.monitor import Monitor
from desq.monitors.questions import Questions
from desq.monitors.series import Warmup
from desq.monitors.stopping import DEFAULT_LIMIT, StoppingRule, drain
from desq.probes.stepping import Halt, Stepper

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
    """Run ``env`` until the ``p``-quantile of ``monitor`` is known well enough, and return it.

    Without ``p`` that is the mean; with several it is all of them. ``precision`` is the half-width
    of the interval over the value, and ``absolute`` the half-width itself: either one will do.
    The run also ends at ``limit`` values, or when it can lead nowhere, and the verdict says so.
    ``env`` can be run further afterwards. It may also be any iterable of values.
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
