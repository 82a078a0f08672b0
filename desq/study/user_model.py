"""A user's function or script as the model of a study."""

import ast
import inspect
import io
import os
import random
import re
import sys
import traceback
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from desq.options import Options
from desq.probes.capacity import Roster, set_capacity
from desq.probes.clock import as_environment, finish, new_environment
from desq.probes.watch import Watch, records_of, split_problem, when_named
from desq.study import returned as returns
from desq.study.model import Model, Parameters, Recording, Setup
from desq.study.outcome import Outcome
from desq.study.plan import Plan
from desq.study.roster_file import capacity_of
from desq.study.study_file import unknown_parameter
from desq.study.traces import traces_of
from desq.usercode import inputs, loader
from desq.usercode.fingerprint import ATOMS, Fingerprint
from desq.usercode.parameters import Sources, owner_of, set_global
from desq.usercode.seeds import derived, rebinding_seed, seeded
from desq.usercode.serial import serially
from desq.usercode.settings import Settings
from desq.util.errors import InputError, Refusal, unknown
from desq.util.own_code import own_file
from desq.util.patches import patched
from desq.util.text import label_value, listed

_CAPACITY = ".capacity"
_INDEX = re.compile(r"\[[^]]*\]")
_READS_INPUT = {"input", "stdin", "fileinput"}
_SETS = (
    "The model uses a set, and Python orders a set of text differently in each process. If the "
    "model loops over one, the same seed gives other numbers next time: sort it first, or set "
    "PYTHONHASHSEED=0 before Python starts."
)


@dataclass
class Given:
    """A scenario's parameters, by the way in which each gets into the model."""

    arguments: dict[str, Any] = field(default_factory=dict)
    code: dict[str, Any] = field(default_factory=dict)  # by full name
    capacities: dict[str, float | Roster] = field(default_factory=dict)


class UserModel(Model):
    is_users = True

    def __init__(self, name: str, plan: Plan, folder: Path, found: Fingerprint) -> None:
        self.name, self._folder, self._argv = name, folder, plan.arguments
        self._texts, self._packages = found.texts, sorted(found.packages)
        self._stdin = inputs.standard_input() if found.names & _READS_INPUT else None
        declared = inputs.declared(plan.inputs, folder)
        self.fingerprint = Fingerprint([found.digest, self._stdin, self._argv, declared]).digest
        self.notes = (_SETS,) * (
            found.uses_sets and os.environ.get("PYTHONHASHSEED", "random") == "random"
        )

    @abstractmethod
    def _place(self, name: str, value: object, given: Given) -> bool:
        """Put a parameter in its place, if the code has one."""

    @abstractmethod
    def _run(self, given: Given, seed: int, recording: Recording, used: set[str]) -> object:
        """Run the model to its end, and return what it returned."""

    def _generators(self, given: Given) -> list[Any]:
        """Those that exist before a replication begins."""
        return Fingerprint([given.arguments, given.code]).generators

    def packages(self) -> list[str]:
        return self._packages

    def prepare(self, parameters: Parameters) -> Setup:
        given = Given()
        for name, value in parameters.items():
            if self._place(name, value, given):
                continue
            if not name.endswith(_CAPACITY):
                raise unknown_parameter(self.name, name, self.settable())
            given.capacities[name.removesuffix(_CAPACITY)] = capacity_of(name, value, self._folder)
        parts = [sorted(part.items()) for part in (given.arguments, given.code)]
        return Setup(given, Fingerprint([parts, repr(sorted(given.capacities.items()))]).digest)

    def replicate(self, arguments: Given, seed: int, recording: Recording) -> Outcome:
        watch, used = Watch(Options(warmup=recording.warmup, by=recording.by)), set[str]()
        resources: dict[str, None] = {}
        resized: set[str] = set()

        def on_named(name: str, resource: Any) -> None:
            # tills and tills[*] stand for each of tills[0], tills[1] and so on.
            words = [name, _INDEX.sub("[*]", name), _INDEX.sub("", name)]
            resources[name] = None
            given = [word for word in words if word in arguments.capacities]
            resized.update(given)
            if given:
                set_capacity(name, resource, arguments.capacities[given[0]])

        when_named(watch, on_named)
        opened = inputs.Opened(
            self._texts | Fingerprint([arguments.arguments, arguments.code]).texts
        )
        loaded = set(sys.modules)
        try:
            with (
                seeded(seed, self._generators(arguments), vary=recording.varies_seeds) as seeds,
                self._quietly(),
                serially(),
                watch,
                inputs.noting(opened),
            ):
                returned = self._run(arguments, seed, recording, used)
            records = records_of(watch)
            monitors = [(monitor, cut) for record in records for _, monitor, cut in record.monitors]
            own = returns.series_of(returned, recording.warmup, monitors)
            kept = {id(value) for _, value in returns.outputs(returned)}  # it goes by that name
            records = [
                replace(r, monitors=[m for m in r.monitors if id(m[1]) not in kept])
                for r in records
            ]
            runs = [run for r in records if (run := r.replication(recording.warmup)).series]
            runs = [run for run in runs if run.span and run.span.end > run.span.start] or runs
            for name in arguments.capacities.keys() - resized:
                raise Refusal(*unknown("resource", name, resources).args)
            facts = {
                "seeds": seeds.given,
                "split_problem": split_problem(watch, records),
                "unused": sorted(arguments.code.keys() - used),
                "notes": list(dict.fromkeys(note for record in records for note in record.notes)),
                "capacities": {k: x for k, x in records[0].setting.items() if k.endswith(_CAPACITY)}
                if records
                else {},
            }
            traces = traces_of(runs, own, recording, **facts)
        except (Refusal, KeyboardInterrupt):
            raise
        except BaseException as error:
            return Outcome(seed, traceback=_traceback(error))
        opened.code = self._other_code(set(sys.modules) - loaded)
        return Outcome(seed, traces, opened.digests())

    def _other_code(self, modules: set[str]) -> set[str]:
        """The files of the user's modules that only the run itself showed to be used."""
        return {str(file) for name in modules if (file := own_file(sys.modules[name]))}

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        stdin = inputs.NoInput() if self._stdin is None else io.StringIO(self._stdin)
        with (
            open(os.devnull, "w", encoding="utf-8") as nowhere,  # noqa: PTH123
            redirect_stdout(nowhere),
            redirect_stderr(nowhere),
            patched(sys, "stdin", stdin),
        ):
            os.environ["MPLBACKEND"] = "Agg"  # its plots must not wait for a click
            if "matplotlib" in sys.modules:
                sys.modules["matplotlib"].use("Agg")
            yield


def _traceback(error: BaseException) -> str:
    """From the model's first line on."""
    # SimPy raises a copy of a process's error, and only the original has the process's lines.
    while type(error.__cause__) is type(error) and error.__cause__.args == error.args:
        error = error.__cause__
    entry = error.__traceback__
    while entry and entry.tb_next and entry.tb_frame.f_globals.get("__package__") == __package__:
        entry = entry.tb_next
    return "".join(traceback.format_exception(type(error), error, entry))


MOST_EVENTS = 5_000_000  # without "until", a model that goes on this long is taken to be endless
_SEEDS = ("seed", "random_seed", "random_state")
_SUPPLIED = (*_SEEDS, "rng", "env")
_ONLY_STANDARD = set(dir(random.Random)) - set(dir(np.random.Generator)) - {"seed", "sample"}
_ONLY_NUMPY = set(dir(np.random.Generator)) - set(dir(random.Random))


class FunctionModel(UserModel):
    """With ``sources``, its file is loaded again for what is set outside its arguments."""

    def __init__(
        self,
        function: Callable[..., object],
        plan: Plan,
        folder: Path,
        sources: Sources | None = None,
    ) -> None:
        inner = inspect.unwrap(function.func if isinstance(function, partial) else function)
        name = getattr(inner, "__name__", type(inner).__name__)
        self._home = str(getattr(inner, "__module__", "")).partition(".")[0]
        with seeded(0):  # the walk imports what the model would import
            found = Fingerprint(function, self._home)
        for cached in found.caches:  # a cache would hide the reading of a file
            cached.cache_clear()
        if plan.arguments:
            raise InputError(
                f"{name} is a function, and takes no command line: set its parameters."
            )
        super().__init__(name, plan, folder, found)
        self._function, self._sources, self._until = function, sources, plan.recording.until
        self.entry = name
        self._found_generators: list[Any] | None = found.generators
        self._kernels = found.kernels
        self._objects: dict[int, object] = {}  # parameters that are more than plain values
        self._settings: Settings | None = None
        try:
            takes = inspect.signature(function).parameters.values()
        except ValueError:
            raise InputError(f"Cannot tell what {name} takes: wrap it in a function.") from None
        named = [each for each in takes if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
        self._takes = {
            p.name: "" if p.default is p.empty else str(label_value(p.default)) for p in named
        }
        self._needs = [each.name for each in named if each.default is each.empty]
        self._takes_any = any(each.kind is each.VAR_KEYWORD for each in takes)
        self._standard_rng = any(
            _is_standard(each, found.names) for each in named if each.name == "rng"
        )

    def settable(self) -> dict[str, str]:
        own = {name: shown for name, shown in self._takes.items() if name not in _SUPPLIED}
        others = _plain_names(self._sources) if self._sources else {}
        return own | {n: shown for n, shown in others.items() if not n.startswith(f"{self.entry}.")}

    def prepare(self, parameters: Parameters) -> Setup:
        if self._until is not None and "until" in parameters:
            raise InputError("until is both an option and a parameter: keep one of them.")
        setup = super().prepare(parameters)
        given = {*parameters, *_SUPPLIED, *["until"] * (self._until is not None)}
        if missing := [name for name in self._needs if name not in given]:
            raise InputError(f"{self.name} needs {listed(missing)}: add that to the parameters.")
        self._objects |= {id(x): x for x in parameters.values() if type(x) not in ATOMS}
        if setup.arguments.code and self._sources:  # its loading may depend on any of the code
            setup = replace(setup, digest=Fingerprint([setup.digest, _dumps(self._sources)]).digest)
        return setup

    def _place(self, name: str, value: object, given: Given) -> bool:
        if name in _SUPPLIED and (name in self._takes or name == "seed"):
            raise InputError(
                f"The study gives {self.name} its {name}, so take it out of the parameters "
                "(the study has a seed of its own)."
            )
        if name in self._takes or (self._takes_any and name.isidentifier()):
            given.arguments[name] = value
        elif self._sources and (full := self._sources.resolve(name)):
            given.code[full] = value
        elif not self._sources and "." in name and self._is_global(name):
            given.code[name] = value
        elif self.settable() or name.endswith(_CAPACITY):
            return False
        else:
            raise InputError(f"{self.name} takes no parameters: add {name} to it.")
        return True

    def _is_global(self, name: str) -> bool:
        with suppress(LookupError):
            return bool(owner_of(getattr(self._function, "__globals__", {}), name))
        return False

    def _generators(self, given: Given) -> list[Any]:
        return [*(self._found_generators or ()), *super()._generators(given)]

    def kernels(self, arguments: Given) -> list[Any]:
        return [] if arguments.code else self._kernels  # Numba builds a global's value in

    def _other_code(self, modules: set[str]) -> set[str]:
        return super()._other_code(modules - set(self._sources.trees if self._sources else ()))

    def _run(self, given: Given, seed: int, recording: Recording, used: set[str]) -> object:
        takes = [name for name in _SEEDS if name in self._takes]
        arguments = {**given.arguments, **{name: derived(seed, name, 31) for name in takes}}
        arguments |= dict.fromkeys(takes[:1], seed)
        if "rng" in self._takes:  # it must not be the twin of one that the model makes from a seed
            make: Callable[[int], object] = (
                random.Random if self._standard_rng else np.random.default_rng
            )
            arguments["rng"] = make(derived(seed, "rng") if takes else seed)
        if recording.until is not None and "until" in self._takes:
            arguments["until"] = recording.until
        with ExitStack() as stack:
            function = self._function
            if given.code and self._sources:
                stack.enter_context(loader.importing_from(self._sources.path.parent))
                code = stack.enter_context(self._sources.set_to(given.code, used))
                function = getattr(
                    stack.enter_context(loader.as_module(self._sources.path, code)), self.entry
                )
            for name, value in given.code.items() if not self._sources else ():
                set_global(function.__globals__, name, value)
                used.add(name)
            stack.enter_context(rebinding_seed(getattr(function, "__globals__", {})))
            return self._call(function, arguments, recording.until)

    def _call(
        self, function: Callable[..., Any], arguments: dict[str, Any], until: float | None
    ) -> object:
        env = new_environment() if "env" in self._takes else None
        returned = function(**arguments, **({"env": env} if env else {}))
        if as_environment(returned):
            env, returned = returned, None
        if env is None:
            if until is not None and "until" not in arguments:
                raise Refusal(
                    f"{self.name} runs its own environment, so until has no effect: leave it "
                    "out, or give the function a parameter named until or env."
                )
            return returned
        process = env.process(returned) if isinstance(returned, Generator) else None
        if until is not None and until < env.now and "until" not in arguments:
            raise Refusal(
                f"The clock of {self.name} shows {env.now:g} already: set until higher than that."
            )
        if not finish(env, arguments.get("until", until), MOST_EVENTS):
            raise Refusal(
                f"{self.name} was still going after {MOST_EVENTS:,} events: set until to the "
                "simulated time at which each replication ends."
            )
        if process is None:
            return returned
        return process.value if process.triggered else None

    def __getstate__(self) -> dict[str, Any]:
        settings = Settings(Fingerprint([self._function, *self._objects.values()], self._home))
        found_again: dict[str, Any] = {"_found_generators": None, "_kernels": [], "_objects": {}}
        return vars(self) | found_again | {"_settings": settings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        with seeded(0):
            state["_settings"].apply()
            found = Fingerprint(self._function, self._home)
            self._found_generators, self._kernels = found.generators, found.kernels


def _is_standard(rng: inspect.Parameter, names: set[str]) -> bool:
    """Whether ``rng`` is meant to be a ``random.Random``, and not NumPy's generator."""
    declared = f"{rng.annotation} {type(rng.default)}"
    if "Generator" in declared or "RandomState" in declared:
        return False
    return "Random" in declared or (bool(names & _ONLY_STANDARD) and not names & _ONLY_NUMPY)


def _plain_names(sources: Sources) -> dict[str, str]:
    names = [
        name
        for name, is_plain in sources.names.items()
        if is_plain or (not sources.shown(name) and name.count(".") < 2)
    ]
    return {
        name: sources.shown(name)
        for name in names
        if not _is_seed(name) and not name.startswith("_")
    }


def _is_seed(name: str) -> bool:
    return name.isidentifier() and name.lower().split("_")[-1] == "seed"


def _dumps(sources: Sources) -> list[str]:
    return [ast.dump(tree) for tree in sources.trees.values()]


class ScriptModel(UserModel):
    def __init__(self, sources: Sources, plan: Plan, folder: Path) -> None:
        name = sources.path.name
        if plan.recording.until is not None:
            raise InputError(
                f"{name} runs its own environment, so until has no effect: leave it out, and "
                "set the script's own constant among the parameters."
            )
        self._sources = sources
        self._seeds = [name for name in sources.constants if _is_seed(name)]
        codes: list[CodeType] = [
            loader.compiled(sources.trees[m], file) for m, file in sources.files.items()
        ]
        found = Fingerprint([codes, _imported(list(sources.packages))])
        super().__init__(name, plan, folder, found)
        self._texts |= {str(sources.path.parent / text) for text in self._texts if "\0" not in text}

    def settable(self) -> dict[str, str]:
        return _plain_names(self._sources)

    def _place(self, name: str, value: object, given: Given) -> bool:
        if name in self._seeds:
            raise InputError(f"The study sets {name}, so take it out of the parameters.")
        if full := self._sources.resolve(name):
            given.code[full] = value
        return bool(full)

    def _other_code(self, modules: set[str]) -> set[str]:
        return super()._other_code(modules - set(self._sources.trees))

    def _run(self, given: Given, seed: int, recording: Recording, used: set[str]) -> None:
        seeds = {name: derived(seed, name, 31) for name in self._seeds}
        values = {**given.code, **seeds, **dict.fromkeys(self._seeds[:1], seed)}
        try:
            with (
                loader.as_main(self._sources.path, self._argv) as main,
                self._sources.set_to(values, used) as code,
            ):
                exec(code, vars(main))
        except SystemExit as stop:
            if stop.code:
                raise


def _imported(names: Sequence[str]) -> list[ModuleType]:
    """Those of a script's packages that there are. They load once, not in each replication."""
    modules = []
    with seeded(0), redirect_stdout(io.StringIO()):
        for name in names:
            with suppress(Exception):  # if the script gets this far, it will report the same
                modules.append(import_module(name))
    return modules


_ENTRY = "simulate"


@contextmanager
def open_model(
    given: object, plan: Plan, folder: Path, names: Sequence[str] = ()
) -> Iterator[Model]:
    """Files are found from ``folder``, and what they import is forgotten afterwards. ``names`` are
    those of the parameters."""
    if callable(given):
        yield FunctionModel(given, plan, folder)
        return
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"The model must be a function, a file such as 'bank.py:simulate', or a name such as "
            f"'queue', not {given!r}."
        )
    text = os.fspath(given)
    place, colon, entry = text.rpartition(":")
    if not colon or not entry.isidentifier():  # a drive letter has a colon too
        place, entry = text, ""
    path = loader.bundled_models().get(place, folder / place).absolute()
    is_file = path.suffix == ".py" or loader.is_notebook(path)
    if not is_file and not entry:
        raise unknown(
            "model", text, ["queue", *loader.bundled_models(), "FILE.py", "FILE.py:FUNCTION"]
        )
    sources = Sources(path) if is_file else None
    if sources and not (entry := entry or _entry_of(sources.trees[""], names)):
        yield ScriptModel(sources, plan, folder)
        return
    with ExitStack() as stack:
        stack.enter_context(loader.importing_from(path.parent if is_file else folder.absolute()))
        with _loading(path.name if is_file else place):
            if sources:
                module = stack.enter_context(
                    loader.as_module(path, loader.compiled(sources.trees[""], path))
                )
            else:
                module = import_module(place)
        model = FunctionModel(_function_of(module, entry, place), plan, folder, sources)
        model.name, model.entry = text, entry
        yield model


def _entry_of(tree: ast.Module, names: Sequence[str]) -> str:
    """A function ``simulate`` is the model, unless only the script knows how to call it."""
    calls = [n for s in tree.body if not isinstance(s, ast.FunctionDef) for n in ast.walk(s)]
    is_called = any(
        isinstance(n, ast.Name) and n.id in (_ENTRY, "main") and isinstance(n.ctx, ast.Load)
        for n in calls
    )
    for statement in tree.body:
        match statement:
            case ast.FunctionDef(name, takes) if name == _ENTRY:
                needs = [each.arg for each in takes.args[: len(takes.args) - len(takes.defaults)]]
                return "" if is_called and set(needs) - {*names, *_SUPPLIED, "until"} else _ENTRY
            case ast.Assign([ast.Name(name)]) if name == _ENTRY:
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
def _loading(what: str) -> Iterator[None]:
    """Top-level code may print, and may seed or draw from the global generators."""
    try:
        with seeded(0), redirect_stdout(io.StringIO()):
            yield
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Loading {what} failed ({type(error).__name__}: {error}): make it importable first."
        ) from error
