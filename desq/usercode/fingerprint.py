"""Everything that a model can reach: its code, helpers, closures, globals and their data.

One walk gives the fingerprint, and finds the generators and files that it may use. Code counts
as bytecode, so comments, layout and other functions in the model's file do not matter.
"""

import dis
import hashlib
import io
import pickle
import sys
import warnings
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from importlib.util import find_spec, resolve_name
from itertools import pairwise
from pathlib import PurePath
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from desq.usercode.seeds import GLOBAL_GENERATORS, is_generator
from desq.util.own_code import is_installed

_GLOBAL_ACCESS = {"LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME"}


def essence(code: CodeType) -> list[object]:
    """All that decides what the code does, without its file name and line numbers."""
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames
    return [code.co_code, code.co_exceptiontable, code.co_names, arguments, code.co_consts]


def orders_by_hash(code: CodeType) -> bool:
    """Whether the code makes a set, other than to look something up in it."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for step, after in pairwise(steps):
        is_made = step.opname in ("BUILD_SET", "SET_UPDATE") or type(step.argval) is frozenset
        if is_made and after.opname not in ("CONTAINS_OP", "SET_UPDATE", "LOAD_CONST"):
            return True
    return any(
        s.opname in _GLOBAL_ACCESS and s.argval in ("set", "frozenset", "hash") for s in steps
    )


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


ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes, range, type(...)})
_MOST_TEXTS = 5000
_WRAPPERS: dict[type, tuple[str, ...]] = {
    MethodType: ("__func__", "__self__"),
    BuiltinMethodType: ("__name__", "__self__"),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    property: ("fget", "fset"),
    cached_property: ("func",),
    partial: ("func", "args", "keywords"),
}


class Fingerprint:
    """``home`` names a package whose code counts as the user's even though it is installed."""

    def __init__(self, root: object, home: str = "") -> None:
        self.generators: list[Any] = []
        self.classes: list[type] = []
        self.texts: set[str] = set()  # any of which may name a file
        self.packages: set[str] = set()  # installed ones
        self.uses_sets = False  # in an order that may depend on the process
        self.variables: dict[tuple[int, str], dict[str, Any]] = {}  # each global's namespace
        self.caches: list[Any] = []
        self.kernels: list[Any] = []  # Numba's, which start no threads
        self.names: set[str] = set()
        self._home = home
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, object]] = {}
        pending = [root]
        while pending:  # not recursive, as data may nest deeply
            pending.extend(reversed(list(self._visit(pending.pop()))))
        self.digest = self._hash.hexdigest()

    def _note(self, *words: object) -> None:
        self._hash.update(repr(words).encode())

    def _visit(self, value: Any) -> Iterable[object]:
        """Add the value itself to the fingerprint, and return its parts."""
        if type(value) in ATOMS or isinstance(value, np.generic | PurePath):
            self._note(value)
            if isinstance(value, str | PurePath) and len(self.texts) < _MOST_TEXTS:
                self.texts.add(str(value))
            return ()
        if type(value) not in (tuple, frozenset):  # whether equal ones are shared is an accident
            if id(value) in self._seen:
                self._note("again", self._seen[id(value)][0])
                return ()
            self._seen[id(value)] = len(self._seen), value
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            self.names.update(value.co_names)
            self.uses_sets |= orders_by_hash(value)
            return essence(value)
        return [type(value), *self._contents(value), *self._attributes(value)]

    def _contents(self, value: Any) -> Iterable[object]:
        if isinstance(value, dict):
            return [len(value), *value, *value.values(), getattr(value, "default_factory", None)]
        if isinstance(value, set | frozenset):
            self.uses_sets |= isinstance(value, set) and any(type(x) is str for x in value)
            return [len(value), *sorted(value, key=repr)]
        if isinstance(value, tuple | list | deque | bytearray):
            if not {int, float}.issuperset(map(type, value)):
                return [len(value), *value]
            self._note(list(value))
        elif isinstance(value, CellType):
            with suppress(ValueError):  # not filled yet
                return [value.cell_contents]
        elif type(value) is np.ndarray:
            if value.dtype.hasobject:
                return [value.tolist()]
            self._note(value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest())
        elif is_generator(value):  # its state does not count, as each replication reseeds it
            if not any(value is shared for shared in GLOBAL_GENERATORS):
                self.generators.append(value)
        else:
            return self._object(value)
        return ()

    def _object(self, value: Any) -> Iterable[object]:
        if type(value) in _WRAPPERS:
            return [getattr(value, name) for name in _WRAPPERS[type(value)]]
        if self._is_open(value):
            return [repr(value)] if isinstance(value, int | float | str) else ()
        if callable(value) and hasattr(value, "__wrapped__"):  # lru_cache, numba.njit
            if hasattr(value, "cache_clear"):
                self.caches.append(value)
            elif hasattr(value, "signatures") and not getattr(value, "targetoptions", {}).get(
                "parallel"
            ):
                self.kernels.append(value)
            return [value.__wrapped__]
        return _pickled(value)

    def _is_open(self, value: object) -> bool:
        return isinstance(value, SimpleNamespace | Namespace) or self._owns_class(type(value))

    def _attributes(self, value: object) -> list[object]:
        if not self._is_open(value):
            return []
        slots = slot_values(value)
        return [getattr(value, "__dict__", None), *slots.values()]

    def _class(self, cls: type) -> Iterable[object]:
        if not self._owns_class(cls):
            return self._installed(cls.__module__, cls.__qualname__)
        self.classes.append(cls)
        members = {
            name: member
            for name, member in sorted(vars(cls).items())  # a pickled class has another order
            if not is_dunder(name) or isinstance(member, FunctionType | classmethod | staticmethod)
        }
        return [cls.__qualname__, cls.__bases__, *members, *members.values()]

    def _module(self, module: ModuleType) -> Iterable[object]:
        namespace = vars(module)
        if self._owns(namespace):
            return self._globals(namespace, [name for name in namespace if not is_dunder(name)])
        return self._installed(module.__name__, "")

    def _function(self, function: FunctionType) -> Iterable[object]:
        namespace, code = function.__globals__, function.__code__
        if not self._owns(namespace):  # it may still be a decorator around the user's function
            named = self._installed(namespace.get("__name__", ""), code.co_qualname)
            return [*named, function.__closure__]
        names = global_names(code)
        if {"globals", "eval", "exec"} & names:
            names |= {name for name in namespace if not name.startswith("_")}
        return [
            *(code, function.__defaults__, function.__kwdefaults__, function.__closure__),
            vars(function),
            *self._globals(namespace, names),
            *imported_modules(code, namespace, self._owns),
        ]

    def _globals(self, namespace: dict[str, Any], names: Iterable[str]) -> list[object]:
        ordered = sorted(names)
        self.variables.update({(id(namespace), name): namespace for name in ordered})
        return [(name, namespace[name]) for name in ordered if name in namespace]

    def _installed(self, module: str, name: str) -> list[object]:
        package = sys.modules.get(str(module).partition(".")[0])
        self.packages.add(str(module))
        # desq's own part in the results has a number of its own, which changes less often.
        is_ours = str(module).partition(".")[0] == "desq"
        return [
            module,
            name,
            str(getattr(package, "__dict__", {}).get("__version__") if not is_ours else ""),
        ]

    def _owns_class(self, cls: type) -> bool:
        module = sys.modules.get(cls.__module__)
        return module is None or self._owns(vars(module))

    def _owns(self, namespace: Mapping[str, Any]) -> bool:
        name, file = str(namespace.get("__name__")), namespace.get("__file__")
        package = name.partition(".")[0]
        if package in ("__main__", self._home):
            return True
        if package in sys.stdlib_module_names and not file:
            return False
        places = [file] if file else namespace.get("__path__", ())
        return not any(is_installed(str(place)) for place in places)


def is_dunder(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def slot_values(value: object) -> dict[str, object]:
    return {
        name: getattr(value, name)
        for cls in type(value).__mro__
        if "__slots__" in vars(cls)
        for name, member in vars(cls).items()
        if isinstance(member, MemberDescriptorType) and hasattr(value, name)
    }


def _pickled(value: object) -> list[object]:
    """A library's object as the bytes of its pickle, and the code and generators inside it."""
    parts: list[object] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            if isinstance(part, FunctionType | type | ModuleType) or is_generator(part):
                parts.append(part)
                return 0
            return None

    content = io.BytesIO()
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # a lock, an open file
        Pickler(content).dump(value)
        return [hashlib.sha256(content.getbuffer()).digest(), *parts]
    return []
