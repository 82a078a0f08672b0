"""From what a user calls a model to something that runs."""

import ast
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path
from types import FunctionType, ModuleType

from desq._support.errors import InputError, unknown
from desq._support.executors.own_code import is_installed, own_file
from desq._support.files import read_bytes
from desq._support.patching import patched
from desq.probes.bundled import bundled_models
from desq.study.models.base import Model, Recording
from desq.study.models.functions import FunctionModel
from desq.study.models.randomness import seeded
from desq.study.models.scripts import ScriptModel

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
