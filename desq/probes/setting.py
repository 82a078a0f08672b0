"""What an environment was built with, which tells one scenario from another."""

import ast
import dis
import inspect
import linecache
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from types import CodeType, FrameType, ModuleType
from typing import Any

import numpy as np

from desq.probes.variables import PLAIN, plain_parts
from desq.util.own_code import own_file
from desq.util.text import label_value

_MOST_ITEMS = 8  # a longer list is taken for data
_HARMLESS = ("seed", "default_rng", "Random", "RandomState", "SeedSequence", "print", "format")
_SEED = re.compile(r".*seed.*|(run|rep|replication|trial)_?(no|num|number|id)?")
_Arguments = frozenset[tuple[str, object]]  # each a function's name, with a position or a keyword
Setting = dict[str, Any]


def setting_of(own: Sequence[FrameType], holders: dict[str, int]) -> tuple[Setting, Setting]:
    """What the user's calls that build an environment were given, and the state around them.

    The first is their arguments, and the variables of the loops that they are in. The second may
    as well hold counters: globals, classes, and objects that an earlier run was given too, which
    ``holders`` remembers.
    """
    given: Setting = {}
    around: Setting = {}
    for name, value in _variables_in(own):
        if (
            value is None
            or isinstance(value, PLAIN)
            or (type(value) is tuple and all(isinstance(each, PLAIN) for each in value[:20]))
        ):
            given.setdefault(name, label_value(value))
        elif inspect.isroutine(value) or inspect.isclass(value):
            given.setdefault(name, _name_of(value))
        else:
            is_shared = name == "self" or holders.get(name) == id(value)
            holders[name] = id(value)
            for key, part in _parts_of(name, value):
                (around if is_shared else given).setdefault(key, part)
    around.update(_globals_in(own[0].f_globals) if own else ())
    return given, around


def inputs_of(code: CodeType, namespace: dict[str, Any]) -> Setting:
    """The globals that the processes only read. They count as given, as of the first step."""
    names = _only_read(_tree_of(code))
    return {name: value for name, value in _globals_in(namespace) if name in names}


def _variables_in(frames: Sequence[FrameType]) -> Iterator[tuple[str, Any]]:
    """From the inside out, without those that only seed or number a run."""
    seeds: _Arguments = frozenset()  # of the function further in
    for frame in frames:
        found, code = inspect.getargvalues(frame), frame.f_code
        names = [*found.args, *_loop_variables(code, frame.f_lasti)]
        values = {n: found.locals[n] for n in names if n in found.locals and n.isidentifier()}
        idle = {n for n, x in values.items() if type(x) is int and _sets_nothing(n, code, seeds)}
        values = {**found.locals.get(found.keywords or "", {}), **values}
        yield from ((name, value) for name, value in values.items() if name not in idle)
        function = code.co_qualname.removesuffix(".__init__").rpartition(".")[2]
        seeds = frozenset(
            (function, key)
            for place, name in enumerate(each for each in found.args if each != "self")
            for key in (place, name)
            if name in idle or _SEED.fullmatch(name)
        )


def _globals_in(namespace: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in list(namespace.items()):
        if name.startswith("_"):
            continue
        if isinstance(value, PLAIN):
            yield name, label_value(value)
        elif type(value) is dict or _is_own(value, namespace):
            yield from _parts_of(name, value)


def _is_own(value: object, namespace: dict[str, Any]) -> bool:
    """A class or a module of the user's."""
    if isinstance(value, type):
        if value.__module__ == namespace.get("__name__"):
            return True
        value = sys.modules.get(value.__module__)
    return isinstance(value, ModuleType) and bool(own_file(value))


def _name_of(function: Any) -> str:
    name = getattr(function, "__name__", "")
    return f"lambda at line {function.__code__.co_firstlineno}" if name == "<lambda>" else name


def _parts_of(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    kind = type(value)
    if kind is partial:
        yield from _parts_of(name, list(value.args))
        value = value.keywords
    elif kind is list or (kind is np.ndarray and value.ndim == 1):
        items = enumerate(value if len(value) <= _MOST_ITEMS else ())
        yield from ((f"{name}[{n}]", label_value(x)) for n, x in items if isinstance(x, PLAIN))
    elif kind.__name__ == "Series" and kind.__module__.startswith("pandas"):  # a table's row
        value = value.head(100).to_dict()
    yield from ((key, label_value(part)) for key, part in plain_parts(name, value))


@lru_cache(maxsize=16)
def _only_read(tree: ast.AST | None) -> set[str]:
    """Such as ``RATE`` and ``g.rate``: what the processes in a file read, and no function
    changes."""
    read, changed = set[str](), set[str]()
    for top in ast.walk(tree) if tree else ():
        if isinstance(top, ast.AugAssign):
            changed.add(_word(top.target))
        elif isinstance(top, ast.FunctionDef):
            nodes = list(ast.walk(top))
            is_process = any(isinstance(node, ast.Yield | ast.YieldFrom) for node in nodes)
            changed |= _arguments_of(top)
            for node in nodes:
                if isinstance(getattr(node, "ctx", None), ast.Store):
                    changed.add(_word(node))
                elif is_process and _word(node):
                    owner = getattr(node, "value", None)
                    read.add(f"{_word(owner)}.{_word(node)}" if owner else _word(node))
    return {name for name in read if name.rpartition(".")[2] not in changed}


def _word(node: ast.AST) -> str:
    match node:
        case ast.Name(word) | ast.Attribute(_, word) | ast.Subscript(_, ast.Constant(str(word))):
            return word
    return ""


@lru_cache(maxsize=256)
def _sets_nothing(name: str, code: CodeType, seeds: _Arguments) -> bool:
    """Whether the source only shows a variable, seeds with it, or passes it as one of ``seeds``."""

    def is_used(node: ast.AST, is_harmless: bool) -> bool:
        match node:
            case ast.Name(word, ast.Load()):
                return word == name and not is_harmless
            case ast.FunctionDef() if node is not scope and name in _arguments_of(node):
                return False
            case ast.Call(ast.Name(word) | ast.Attribute(_, word), plain, keywords):
                parts = [*enumerate(plain), *((each.arg, each.value) for each in keywords)]
                return is_used(node.func, False) or any(
                    is_used(part, word in _HARMLESS or (word, key) in seeds or "seed" in str(key))
                    for key, part in parts
                )
        return any(is_used(part, is_harmless) for part in ast.iter_child_nodes(node))

    scope = _scope_of(code)
    return scope is not None and not is_used(scope, False)


def _tree_of(code: CodeType) -> ast.AST | None:
    source = "".join(linecache.getlines(code.co_filename))
    return _parsed(source) if source else None


@lru_cache(maxsize=16)
def _parsed(source: str) -> ast.AST | None:
    with suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
        return ast.parse(source)
    return None


def _scope_of(code: CodeType) -> ast.AST | None:
    """The function's definition, or else the whole file."""
    tree = _tree_of(code)
    for node in ast.walk(tree) if tree else ():
        if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
            first = node.decorator_list[0].lineno if node.decorator_list else node.lineno
            if first == code.co_firstlineno:
                return node
    return tree


def _arguments_of(function: ast.FunctionDef) -> set[str]:
    return {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)}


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
