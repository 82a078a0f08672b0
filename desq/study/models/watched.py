"""One replication of a user's SimPy model: seeded, watched, silent, and leaving no trace."""

import os
import threading
import traceback
from abc import abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from typing import Any

from desq._support.errors import InputError
from desq.probes.sheet import start_numba
from desq.probes.watching import Watcher
from desq.study import inputs
from desq.study.models.base import Model, Parameters, Recording, Setup
from desq.study.models.harvest import harvest
from desq.study.models.isolation import Settings, Snapshot
from desq.study.models.randomness import seeded
from desq.study.models.reach import ATOMS, Reach
from desq.study.outcome import Outcome

# Studies in several threads would share the global generators.
_ONE_AT_A_TIME = threading.RLock()


class MisuseError(InputError):
    """Every replication would fail in this way, so the study ends at once."""


class WatchedModel(Model):
    def __init__(self, name: str, code: object, home: str, recording: Recording) -> None:
        self.name, self._code, self._home, self._recording = name, code, home, recording
        with seeded(0):  # the walk imports what the model would import
            reach = Reach(code, home)
        for function in reach.caches:  # a cache would hide the reading of a file
            function.cache_clear()
        self.fingerprint, self._names = reach.digest, reach.names
        self._objects: dict[int, object] = {}  # parameters that are more than plain values
        self._snapshot: Snapshot | None = None
        self._settings: Settings | None = None
        self._opened = inputs.Opened()  # over all replications, since a model may read only once

    @abstractmethod
    def _check(self, parameters: Parameters) -> None: ...

    @abstractmethod
    def _runner(self, parameters: Parameters, seed: int) -> Callable[[], object]:
        """What runs the model to its end, and returns what it returned."""

    def prepare(self, parameters: Parameters) -> Setup:
        self._check(parameters)
        self._objects |= {id(value): value for value in _objects(parameters)}
        return Setup(dict(parameters), Reach(sorted(parameters.items())).digest)

    def replicate(self, arguments: Parameters, seed: int) -> Outcome:
        start_numba()  # or it would take the seeded stand-in for the real random.seed
        with _ONE_AT_A_TIME, ExitStack() as stack:
            snapshots = [self._first_state(), Snapshot(Reach(_objects(arguments)))]
            for snapshot in snapshots:
                stack.enter_context(snapshot.restoring())
            generators = [generator for each in snapshots for generator in each.generators]
            stack.enter_context(seeded(seed, generators))
            return self._attempt(self._runner(arguments, seed), seed)

    def _attempt(self, run: Callable[[], object], seed: int) -> Outcome:
        watcher = Watcher(warmup=self._recording.warmup)
        try:
            with (
                open(os.devnull, "w", encoding="utf-8") as nowhere,  # noqa: PTH123
                redirect_stdout(nowhere),
                inputs.noting(self._opened),
                watcher,
            ):
                returned = run()
            traces = harvest(watcher._series(), returned, self._recording)
        except MisuseError:
            raise
        except (Exception, SystemExit) as error:
            return Outcome(seed, traceback=_traceback(error))
        return Outcome(seed, traces, inputs.digests(self._opened))

    def _first_state(self) -> Snapshot:
        if self._snapshot is None:
            with seeded(0):
                if self._settings:
                    self._settings.apply()
                self._snapshot = Snapshot(Reach(self._code, self._home))
        return self._snapshot

    def __getstate__(self) -> dict[str, Any]:
        settings = Settings(Reach([self._code, *self._objects.values()], self._home))
        return vars(self) | {"_snapshot": None, "_settings": settings, "_objects": {}}


def _objects(parameters: Parameters) -> list[object]:
    return [parameters[name] for name in sorted(parameters) if type(parameters[name]) not in ATOMS]


def _traceback(error: BaseException) -> str:
    """From the model's first line on."""
    # SimPy raises a copy of a process's error, and only the original has the process's lines.
    while type(error.__cause__) is type(error) and error.__cause__.args == error.args:
        error = error.__cause__
    entry = error.__traceback__
    while entry and entry.tb_frame.f_globals.get("__package__") == __package__:
        entry = entry.tb_next
    return "".join(traceback.format_exception(type(error), error, entry))
