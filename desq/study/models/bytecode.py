"""What a function's bytecode says: what it does, which globals it uses and what it imports."""

import dis
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from importlib.util import find_spec, resolve_name
from types import CodeType, ModuleType
from typing import Any

_GLOBAL_ACCESS = {"LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME"}


def essence(code: CodeType) -> list[object]:
    """All that decides what the code does, without its file name and line numbers."""
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames
    return [code.co_code, code.co_exceptiontable, code.co_names, arguments, code.co_consts]


def global_names(code: CodeType) -> set[str]:
    return {step.argval for step in _steps(code) if step.opname in _GLOBAL_ACCESS}


def imported_modules(
    code: CodeType, namespace: dict[str, Any], is_own: Callable[[Mapping[str, Any]], bool]
) -> Iterator[ModuleType]:
    """The user's own modules that the code imports when it runs. They are imported now."""
    steps = list(_steps(code))
    for at, step in enumerate(steps):
        if step.opname != "IMPORT_NAME":
            continue
        level, names = steps[at - 2].argval, steps[at - 1].argval
        with suppress(Exception):  # if the model gets this far, it will report the same error
            name = resolve_name("." * level + step.argval, namespace.get("__package__"))
            if is_own(_describe(name.partition(".")[0])):
                __import__(name, fromlist=names or ())
                yield sys.modules[name]


def _describe(package: str) -> Mapping[str, Any]:
    """A top-level module's namespace, or enough of it to tell whose it is without importing it."""
    if package in sys.modules:
        return vars(sys.modules[package])
    spec = find_spec(package)
    if spec is None:
        raise ModuleNotFoundError(package)
    file = spec.origin if spec.has_location else None
    return {
        "__name__": package,
        "__file__": file,
        "__path__": spec.submodule_search_locations or (),
    }


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _steps(constant)
