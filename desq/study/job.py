"""Where and how a study's replications run."""

import pickle
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np

from desq.monitors.level import LevelMonitor
from desq.monitors.monitor import Monitor
from desq.parallel import Executor, executor, pickles, worker
from desq.parallel.isolation import ProcessLost, has_fork, isolated
from desq.study.model import Model, Recording
from desq.study.outcome import Outcome
from desq.util.errors import InputError

_SHARED = (
    "This system cannot fork, and the model cannot be sent to another process, so its replications "
    "shared one: whatever one left behind, the next one saw."
)


class Job:
    """Runs replications, each of a user's model in a process of its own.

    ``loads_late`` is for a model whose libraries start threads, which a fork would not have: it is
    then unpickled after the fork.
    """

    def __init__(
        self, model: Model, timeout: float | None, *, is_isolated: bool, loads_late: bool
    ) -> None:
        self._model: Model | bytes = model
        self._timeout, self._is_isolated, self._loads_late = timeout, is_isolated, loads_late
        self._packages = list(model.packages())
        self.setups: Sequence[tuple[Any, Recording]] = ()

    def __getstate__(self) -> dict[str, Any]:
        if self._loads_late and isinstance(self._model, Model):
            return vars(self) | {"_model": pickles.dumps((self._model, self.setups)), "setups": ()}
        return vars(self)

    def __call__(self, task: tuple[int, int]) -> Outcome:
        if not self._is_isolated:
            return self._replicate(*task)
        while self._packages:
            with suppress(Exception):
                import_module(self._packages.pop())
        if "numba" in sys.modules:
            _warm_up()
        try:
            outcome, signatures = isolated(partial(self._with_signatures, *task), self._timeout)
        except ProcessLost as lost:
            return Outcome(task[1], traceback=f"no result: {lost}\n")
        for kernel, used in zip(self._kernels(task[0]), signatures, strict=False):
            with suppress(Exception):  # then each replication compiles it again
                for signature in pickle.loads(used):
                    kernel.compile(signature)
        if any(
            trace.facts.get("thinning", 1) > 1 and "name" in trace.facts for trace in outcome.traces
        ):
            _warm_up()
        return outcome

    def _kernels(self, place: int) -> list[Any]:
        is_here = isinstance(self._model, Model) and has_fork()
        return self._model.kernels(self.setups[place][0]) if is_here else []  # type: ignore[union-attr]

    def _with_signatures(self, place: int, seed: int) -> tuple[Outcome, list[bytes]]:
        outcome, signatures = self._replicate(place, seed), []
        with suppress(Exception):
            signatures = [pickle.dumps(kernel.signatures) for kernel in self._kernels(place)]
        return outcome, signatures

    def _replicate(self, place: int, seed: int) -> Outcome:
        model, setups = (
            pickle.loads(self._model)
            if isinstance(self._model, bytes)
            else (self._model, self.setups)
        )
        return model.replicate(setups[place][0], seed, setups[place][1])


@cache
def _warm_up() -> None:
    """Load the monitors' kernels once, and not in every replication's process."""
    values = np.arange(40_000.0)
    Monitor().extend(values)
    LevelMonitor().extend(values, values)


@contextmanager
def workers_for(
    model: Model, setups: object, timeout: float | None, workers: Any, scheduler: Any
) -> Iterator[tuple[Executor, Job]]:
    """One worker forks from this process, unless threads here make that unsafe."""
    is_isolated, is_apart = model.is_users or timeout is not None, False
    if is_isolated and not worker.can_fork():
        with suppress(InputError):
            is_apart = bool(pickles.dumps((model, setups)))
        if not is_apart and not has_fork():
            is_isolated, model.notes = False, (*model.notes, _SHARED)
    loads_late = is_isolated and has_fork() and worker.has_thread_pools()
    with executor(workers, scheduler, apart=is_apart) as pool:
        yield pool, Job(model, timeout, is_isolated=is_isolated, loads_late=loads_late)
