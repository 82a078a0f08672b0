"""A user's function or script as the model of a study."""

import ast
import inspect
import os
import random
import sys
import threading
import traceback
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import partial
from importlib import import_module
from io import StringIO
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from desq.probes.clock import Environment, run_out
from desq.probes.watch import Watcher
from desq.study.model import Model, Parameters, Recording, Setup
from desq.study.outcome import Outcome
from desq.study.outputs import harvest
from desq.study.study_file import unknown_parameter
from desq.usercode import inputs
from desq.usercode.bundled import bundled_models
from desq.usercode.fingerprint import ATOMS, Reach
from desq.usercode.seeds import seeded
from desq.usercode.state import Settings, Snapshot
from desq.util.errors import InputError, unknown
from desq.util.files import read_bytes
from desq.util.own_code import is_installed, own_file
from desq.util.patches import patched
from desq.util.text import listed
from desq.visits.resource import start_numba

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


_GIVEN = "__desq_parameters__"


class ScriptModel(WatchedModel):
    def __init__(self, path: Path, tree: ast.Module, recording: Recording) -> None:
        if recording.until is not None:
            raise InputError(
                f"{path.name} runs its own environment, so until has no effect: leave it out, and "
                "set the script's own constant among the parameters."
            )
        self._file = str(path)
        self._constants = list(_open_constants(tree))
        self._seeds = [name for name in self._constants if name.lower().split("_")[-1] == "seed"]
        self._script = compile(ast.fix_missing_locations(tree), path, "exec", dont_inherit=True)
        super().__init__(path.name, FunctionType(self._script, self._namespace()), "", recording)

    def _namespace(self) -> dict[str, object]:
        return {"__name__": "__main__", "__file__": self._file}

    def _check(self, parameters: Parameters) -> None:
        choices = [name for name in self._constants if name not in self._seeds]
        for name in parameters:
            if name in self._seeds:
                raise InputError(f"The study sets {name}, so take it out of the parameters.")
            if not choices:
                raise InputError(
                    f"{self.name} has no constant {name} at its top level: add it there, or name "
                    f"a function that takes it, as in {self.name}:simulate."
                )
            if name not in choices:
                raise unknown_parameter(self.name, name, choices)

    def _runner(self, parameters: Parameters, seed: int) -> Callable[[], object]:
        # Several seeds must not start the same stream.
        seeds = {name: (seed + step) % 2**31 for step, name in enumerate(self._seeds)}
        return partial(self._run, {**parameters, **seeds})

    def _run(self, given: Parameters) -> None:
        try:
            with patched(sys, "argv", [self._file]):
                exec(self._script, self._namespace() | {_GIVEN: given})
        except SystemExit as stop:
            if stop.code:
                raise


def _open_constants(tree: ast.Module) -> Iterator[str]:
    """Rewrite each first top-level ``NAME = value`` so that a parameter can take its place."""
    seen = set()
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value) if (
                value and name not in seen
            ):
                seen.add(name)
                choice = ast.parse(
                    f"{_GIVEN}[{name!r}] if {name!r} in {_GIVEN} else 0", mode="eval"
                )
                assert isinstance(choice.body, ast.IfExp)
                for node in ast.walk(choice.body):
                    ast.copy_location(node, value)
                choice.body.orelse, statement.value = value, choice.body
                yield name


_ENTRY = "simulate"


@contextmanager
def open_model(given: object, recording: Recording, folder: Path) -> Iterator[Model]:
    """Files are found from ``folder``. What they import is forgotten afterwards."""
    if callable(given):
        yield FunctionModel(given, recording)
        return
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"The model must be a function, a file such as 'bank.py:simulate', or a name such as "
            f"'queue', not {given!r}."
        )
    text = os.fspath(given)
    place, colon, function = text.rpartition(":")
    if not colon or not function.isidentifier():  # a drive letter has a colon too
        place, function = text, ""
    path = bundled_models().get(place, folder / place).absolute()
    is_file = path.suffix == ".py"
    if not is_file and not function:
        raise unknown("model", text, ["queue", *bundled_models(), "FILE.py", "FILE.py:FUNCTION"])
    with ExitStack() as stack:
        stack.enter_context(_importing_from(path.parent if is_file else folder.absolute()))
        if not is_file:
            with _loading(place):
                module = import_module(place)
        elif function := function or _entry_of(tree := _parse(path)):
            module = stack.enter_context(_module_of(path))
        else:
            yield ScriptModel(path, tree, recording)
            return
        model = FunctionModel(_function_of(module, function, place), recording)
        model.name = text
        yield model


def _parse(path: Path) -> ast.Module:
    source = read_bytes(path)
    try:
        return ast.parse(source, path)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"The model is not valid Python, so correct it: {error}.") from error


def _entry_of(tree: ast.Module) -> str:
    for statement in tree.body:
        match statement:
            case ast.FunctionDef(name) | ast.Assign([ast.Name(name)]) if name == _ENTRY:
                return _ENTRY
    return ""


def _function_of(module: ModuleType, name: str, place: str) -> FunctionType:
    if callable(function := getattr(module, name, None)):
        return function
    functions = [key for key, value in vars(module).items() if isinstance(value, FunctionType)]
    if not functions:
        raise InputError(f"{place} has no functions: name the file alone, to run it as a script.")
    raise unknown(f"function of {place}", name, functions)


@contextmanager
def _module_of(path: Path) -> Iterator[ModuleType]:
    code = compile(_parse(path), path, "exec", dont_inherit=True)
    name = path.stem
    if name in sys.modules or name in sys.stdlib_module_names or not name.isidentifier():
        name = "_desq_model"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        with _loading(path.name), patched(sys, "argv", [str(path)]):
            exec(code, vars(module))
        if is_installed(str(path)):  # workers are not sent its source, so it goes by value
            del sys.modules[name]
        yield module
    finally:
        sys.modules.pop(name, None)


@contextmanager
def _loading(what: str) -> Iterator[None]:
    """Top-level code may print, and may seed or draw from the global generators."""
    try:
        with seeded(0), redirect_stdout(StringIO()):
            yield
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Loading {what} failed ({type(error).__name__}: {error}): make it importable first."
        ) from error


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    before = set(sys.modules)
    try:
        with patched(sys, "path", [str(folder), *sys.path]):
            yield
    finally:  # so that the next study sees these modules as they are by then
        for name in set(sys.modules) - before:
            file = own_file(sys.modules[name])
            if file and file.is_relative_to(folder):
                del sys.modules[name]
