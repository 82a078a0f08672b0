"""Finding the variables and attributes that hold an object, without running any of their code."""

import re
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from enum import Enum
from itertools import islice
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

from simpy import Environment, Event

# The way to an object, such as ("ward", ".beds", "[0]").
Route = tuple[str, ...]

_DEPTH = 5
_BUDGET = 1500  # objects looked into, so that a model's data costs no time
_BREADTH = 40  # entries read from one list or dict
_OPAQUE = (int, float, str, bytes, type(None), ModuleType, FunctionType, MethodType)
_SIMPY = (Environment, Event)
_NOT_A_NAME = re.compile(r"_+\d*|__\w+__|\..*")  # a notebook's history, or the interpreter's own


def routes_to(wanted: Collection[int], variables: Mapping[str, Any]) -> Iterator[tuple[int, Route]]:
    """The ids among ``wanted`` that can be reached from ``variables``, the nearest first."""
    ahead: deque[tuple[Route, Any]] = deque(((name,), value) for name, value in _named(variables))
    missing, depth, budget = set(wanted), _DEPTH, _BUDGET
    while ahead:
        route, value = ahead.popleft()
        if id(value) in wanted:
            yield id(value), route
            missing.discard(id(value))
            if not missing:  # one step further lies the list that a loop variable was put in
                depth = min(depth, len(route) + 1)
        elif len(route) < depth and budget:
            budget -= 1
            ahead.extend(((*route, step), part) for step, part in _parts(value))


def _named(variables: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in list(variables.items()):
        if _worth_a_look(value) and isinstance(name, str) and not _NOT_A_NAME.fullmatch(name):
            yield name, value


def _worth_a_look(value: object) -> bool:
    return not issubclass(type(value), _OPAQUE + _SIMPY)


def _parts(value: Any) -> Iterator[tuple[str, Any]]:
    kind = type(value)
    if issubclass(kind, dict):
        for place, (key, part) in enumerate(islice(dict.items(value), _BREADTH)):
            if _worth_a_look(part):
                yield f"[{_key(key, place)}]", part
    elif kind in (list, tuple, deque) or (issubclass(kind, tuple) and hasattr(kind, "_fields")):
        for place, part in enumerate(islice(value, _BREADTH)):
            if _worth_a_look(part):
                yield f".{value._fields[place]}" if hasattr(kind, "_fields") else f"[{place}]", part
    elif not any(str(base.__module__).startswith("desq.") for base in kind.__mro__):
        for name, part in _named(_attributes(value)):
            yield f".{name}", part


def _key(key: object, place: int) -> str:
    if isinstance(key, Enum):
        return key.name
    plain = (str, int, float)
    if type(key) in plain or (type(key) is tuple and all(type(each) in plain for each in key)):
        return repr(key)
    return str(place)


def _attributes(value: object) -> Mapping[str, Any]:
    try:
        return object.__getattribute__(value, "__dict__")
    except AttributeError:
        found = {}
        for name in getattr(type(value), "__slots__", ()):
            slot = getattr(type(value), name, None)
            if isinstance(slot, MemberDescriptorType) and hasattr(value, name):
                found[name] = slot.__get__(value)
        return found
