"""Reading a model's variables: those that split journeys, and those that set up a run."""

import ast
import dis
import inspect
import linecache
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from enum import Enum
from functools import lru_cache
from itertools import islice
from operator import attrgetter
from types import CodeType, FrameType, MemberDescriptorType
from typing import Any

import numpy as np

from desq.util.errors import InputError, Refusal, unknown
from desq.util.own_code import is_installed
from desq.util.text import label_value

MOST_GROUPS = 50
_SAMPLED = 20  # journeys of each function whose variables are listed for a wrong name
_MOST_PARTS = 60
_HARMLESS = ("seed", "default_rng", "Random", "RandomState", "SeedSequence", "print", "format")
_Arguments = frozenset[tuple[str, object]]  # each a function's name, with a position or a keyword
_PLAIN = (bool, int, float, str, Enum, np.number, np.bool_)


def attributes_of(value: object) -> Mapping[str, Any]:
    """Without running any of the user's code."""
    try:
        return object.__getattribute__(value, "__dict__")
    except AttributeError:
        found = {}
        for name in getattr(type(value), "__slots__", ()):
            slot = getattr(type(value), name, None)
            if isinstance(slot, MemberDescriptorType) and hasattr(value, name):
                found[name] = slot.__get__(value)
        return found


def _plain_parts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    parts = value if isinstance(value, dict) else attributes_of(value)
    parts = value._asdict() if hasattr(type(value), "_asdict") else parts
    for key, part in islice(list(parts.items()), _MOST_PARTS):
        if isinstance(key, str) and not key.startswith("_") and isinstance(part, _PLAIN):
            yield f"{name}.{key}", part


class Variables:
    """The names given to ``--by``, and the groups that their values make."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.error: InputError | None = None
        self._paths = [_path(name) for name in names]
        steps = self._paths[0][1]
        self._getter = attrgetter(".".join(steps)) if steps and len(names) == 1 else None
        self._unset = (None,) * len(names)
        self._groups: dict[tuple[Any, ...], int] = {}
        self._found: set[str] = set()
        self._seen: dict[str, None] = {}
        self._samples: dict[str, int] = {}

    def group_of(self, frame: FrameType | None) -> int:
        """From 1, or 0 if the frame has none of the variables."""
        if frame is None or self.error:
            return 0
        variables = frame.f_locals
        if len(self._found) < len(self.names):
            self._look(frame, variables)
        if self._getter:
            try:
                return self._groups[(self._getter(variables[self._paths[0][0]]),)]
            except Exception:  # anything but a plain value that was seen before
                pass
        values, has_any = [], False
        for root, steps in self._paths:
            has_any = has_any or root in variables
            value = variables.get(root)
            for step in steps:
                value = _step(value, step)
            values.append(value if type(value) in (bool, int, str) else label_value(value))
        if not has_any:
            return 0
        return self._groups.get(key := tuple(values)) or self._add(key)

    def is_set(self, group: int) -> bool:
        return bool(group) and group != self._groups.get(self._unset)

    def groups(self) -> list[Mapping[str, Any]]:
        return [{}, *(dict(zip(self.names, values, strict=True)) for values in self._groups)]

    def check(self, groups: Sequence[Mapping[str, Any]]) -> None:
        """``groups`` are those of all runs, in other processes too."""
        if self.error:
            raise self.error
        self._found.update(name for each in groups for name in each if each[name] is not None)
        for name in self.names:
            if name not in self._found and not self._seen:
                raise InputError(f"No process has a variable {name}, or any other: leave out by.")
            if name not in self._found:
                raise unknown("variable of a process", name, self._seen)

    def _add(self, values: tuple[Any, ...]) -> int:
        self._found.update(n for n, v in zip(self.names, values, strict=True) if v is not None)
        if (
            sum(any(value is not None for value in key) for key in [*self._groups, values])
            > MOST_GROUPS
        ):
            self.error = Refusal(
                f"{' with '.join(self.names)} takes more than {MOST_GROUPS} values: split by a "
                "variable that sorts customers into a few kinds."
            )
            raise self.error
        return self._groups.setdefault(values, len(self._groups) + 1)

    def _look(self, frame: FrameType, variables: Mapping[str, Any]) -> None:
        function = frame.f_code.co_qualname
        self._samples[function] = self._samples.get(function, 0) + 1
        for name, value in variables.items() if self._samples[function] <= _SAMPLED else ():
            if isinstance(value, _PLAIN):
                self._seen[name] = None
            elif not type(value).__module__.startswith(("simpy", "random")):
                self._seen.update(dict.fromkeys(dict(_plain_parts(name, value))))


def _path(name: str) -> tuple[str, list[str]]:
    """
    >>> _path("patient.notes['ward']")
    ('patient', ['notes', 'ward'])
    """
    root, *steps = (step.strip("]'\" ") for step in name.replace("[", ".").split("."))
    return root, steps


def _step(value: Any, step: str) -> Any:
    try:
        if isinstance(value, dict):
            return dict.get(value, step, dict.get(value, int(step)) if step.isdecimal() else None)
        return value[int(step)] if step.isdecimal() else getattr(value, step, None)
    except Exception:  # the user's own property must not end the run
        return None


def setting_of(
    frames: Sequence[FrameType], holders: dict[str, int]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """What the calls that build an environment were given, and the state around them.

    The first is their arguments, and the variables of the loops that they are in. The second may
    as well hold counters: globals, classes, and objects that an earlier run was given too, which
    ``holders`` remembers.
    """
    given: dict[str, Any] = {}
    around: dict[str, Any] = {}
    own = [frame for frame in frames if not is_installed(frame.f_code.co_filename)]
    seeds: _Arguments = frozenset()  # of the function further in
    for frame in own:
        found, code = inspect.getargvalues(frame), frame.f_code
        variables = {
            name: found.locals[name]
            for name in (*found.args, *_loop_variables(code, frame.f_lasti))
            if name in found.locals and name.isidentifier()
        }
        idle = [n for n, x in variables.items() if type(x) is int and _sets_nothing(n, code, seeds)]
        variables = {name: value for name, value in variables.items() if name not in idle}
        function = code.co_qualname.removesuffix(".__init__").rpartition(".")[2]
        seeds = frozenset(
            (function, key)
            for place, name in enumerate(each for each in found.args if each != "self")
            for key in (place, name)
            if name in idle or "seed" in name
        )
        for name, value in {**found.locals.get(found.keywords or "", {}), **variables}.items():
            if (
                value is None
                or isinstance(value, _PLAIN)
                or (type(value) is tuple and all(isinstance(each, _PLAIN) for each in value[:20]))
            ):
                given.setdefault(name, label_value(value))
            elif inspect.isroutine(value) or inspect.isclass(value):
                given.setdefault(name, getattr(value, "__name__", name))
            else:
                is_shared = name == "self" or holders.get(name) == id(value)
                holders[name] = id(value)
                for key, part in _plain_parts(name, value):
                    (around if is_shared else given).setdefault(key, label_value(part))
    for name, value in list(own[0].f_globals.items()) if own else ():
        if name.startswith("_"):
            continue
        if isinstance(value, _PLAIN):
            around[name] = label_value(value)
        elif type(value) is dict or (
            isinstance(value, type) and value.__module__ == own[0].f_globals.get("__name__")
        ):
            around.update((key, label_value(part)) for key, part in _plain_parts(name, value))
    return given, around


@lru_cache(maxsize=256)
def _sets_nothing(name: str, code: CodeType, seeds: _Arguments) -> bool:
    """Whether the source only shows a variable, seeds with it, or passes it as one of ``seeds``."""

    def is_used(node: ast.AST, is_harmless: bool) -> bool:
        match node:
            case ast.Name(word, ast.Load()):
                return word == name and not is_harmless
            case ast.FunctionDef(word) if word != code.co_name and _binds(node, name):
                return False
            case ast.Call(ast.Name(word) | ast.Attribute(_, word), plain, keywords):
                parts = [*enumerate(plain), *((each.arg, each.value) for each in keywords)]
                return is_used(node.func, False) or any(
                    is_used(part, word in _HARMLESS or (word, key) in seeds or "seed" in str(key))
                    for key, part in parts
                )
        return any(is_used(part, is_harmless) for part in ast.iter_child_nodes(node))

    tree = _tree_of(code)
    return tree is not None and not is_used(tree, False)


@lru_cache(maxsize=16)
def _tree_of(code: CodeType) -> ast.AST | None:
    with suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
        if lines := linecache.getlines(code.co_filename):
            return ast.parse("".join(lines))
    return None


def _binds(function: ast.AST, name: str) -> bool:
    return any(isinstance(node, ast.arg) and node.arg == name for node in ast.walk(function))


@lru_cache(maxsize=256)
def _loop_variables(code: CodeType, offset: int) -> tuple[str, ...]:
    """Of the ``for`` loops around an instruction."""
    steps = list(dis.get_instructions(code))
    names: list[str] = []
    for place, step in enumerate(steps):
        if step.opname == "FOR_ITER" and step.offset < offset < step.argval:
            for later in steps[place + 1 :]:
                if later.opname.startswith("STORE_") and later.opname != "STORE_ATTR":
                    stored = later.argval if isinstance(later.argval, tuple) else (later.argval,)
                    names += stored[: 1 if "LOAD" in later.opname else None]
                if (
                    not later.opname.startswith(("STORE_", "UNPACK_", "EXTENDED_"))
                    or "LOAD" in later.opname
                ):
                    break
    return tuple(names)
