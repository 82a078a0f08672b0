"""A model that is a function of its parameters, and perhaps of ``seed``, ``rng`` or ``env``."""

import inspect
import random
from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import numpy as np

from desq._support.errors import InputError
from desq._support.text import listed
from desq.probes.driving import Environment, run_out
from desq.study.models.base import Parameters, Recording
from desq.study.models.watched import MisuseError, WatchedModel
from desq.study.studyfile import unknown_parameter

MOST_EVENTS = 5_000_000  # without "until", a model that goes on this long is taken to be endless

_SEEDS = ("seed", "random_seed", "random_state")
_SUPPLIED = (*_SEEDS, "rng", "env")
_ONLY_STANDARD = set(dir(random.Random)) - set(dir(np.random.Generator)) - {"seed", "sample"}
_ONLY_NUMPY = set(dir(np.random.Generator)) - set(dir(random.Random))


class FunctionModel(WatchedModel):
    def __init__(self, function: Callable[..., object], recording: Recording) -> None:
        inner = inspect.unwrap(function.func if isinstance(function, partial) else function)
        name = getattr(inner, "__name__", type(inner).__name__)
        home = str(getattr(inner, "__module__", "")).partition(".")[0]
        super().__init__(name, function, home, recording)
        self._function = function
        try:
            takes = inspect.signature(function).parameters.values()
        except ValueError:
            raise InputError(f"Cannot tell what {name} takes: wrap it in a function.") from None
        named = [each for each in takes if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
        self._takes = [each.name for each in named]
        self._needs = [each.name for each in named if each.default is each.empty]
        self._takes_any = any(each.kind is each.VAR_KEYWORD for each in takes)
        self._standard_rng = any(self._is_standard(each) for each in named if each.name == "rng")

    def _is_standard(self, rng: inspect.Parameter) -> bool:
        """Whether ``rng`` is meant to be a ``random.Random``, and not NumPy's generator."""
        declared = f"{rng.annotation} {type(rng.default)}"
        if "Generator" in declared or "RandomState" in declared:
            return False
        is_used_so = bool(self._names & _ONLY_STANDARD) and not self._names & _ONLY_NUMPY
        return "Random" in declared or is_used_so

    def _check(self, parameters: Parameters) -> None:
        for name in parameters:
            if name in _SUPPLIED and (name in self._takes or name == "seed"):
                raise InputError(
                    f"The study gives {self.name} its {name}, so take it out of the parameters "
                    "(the study has a seed of its own)."
                )
            if name not in self._takes and not self._takes_any:
                choices = [each for each in self._takes if each not in _SUPPLIED]
                if not choices:
                    raise InputError(f"{self.name} takes no parameters: add {name} to it.")
                raise unknown_parameter(self.name, name, choices)
        has_until = self._recording.until is not None
        if has_until and "until" in parameters:
            raise InputError("until is both an option and a parameter: keep one of them.")
        given = {*parameters, *_SUPPLIED, *["until"] * has_until}
        if missing := [name for name in self._needs if name not in given]:
            raise InputError(f"{self.name} needs {listed(missing)}: add that to the parameters.")

    def _runner(self, parameters: Parameters, seed: int) -> Callable[[], object]:
        arguments = {**parameters, **{name: seed for name in _SEEDS if name in self._takes}}
        if "rng" in self._takes:
            make: Callable[[int], object] = np.random.default_rng
            arguments["rng"] = random.Random(seed) if self._standard_rng else make(seed)
        if self._recording.until is not None and "until" in self._takes:
            arguments["until"] = self._recording.until
        return partial(self._run, arguments)

    def _run(self, arguments: dict[str, Any]) -> object:
        env = Environment() if "env" in self._takes else None
        returned: Any = self._function(**arguments, **({"env": env} if env else {}))
        if isinstance(returned, Environment):
            env, returned = returned, None
        if env is None:
            if self._recording.until is not None and "until" not in arguments:
                raise MisuseError(
                    f"{self.name} runs its own environment, so until has no effect: leave it "
                    "out, or give the function a parameter named until or env."
                )
            return returned
        process = env.process(returned) if isinstance(returned, Generator) else None
        if env.now == 0:  # or else the model has run it
            self._finish(env, arguments.get("until", self._recording.until))
        if process is None:
            return returned
        return process.value if process.triggered else None

    def _finish(self, env: Environment, until: float | None) -> None:
        if until is not None:
            env.run(until=until)
        elif not run_out(env, MOST_EVENTS):
            raise MisuseError(
                f"{self.name} was still going after {MOST_EVENTS:,} events: set until to the "
                "simulated time at which each replication ends."
            )
