"""Names for a model's objects: the variables that hold them, else their file and line."""

import re
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from itertools import islice
from pathlib import Path
from types import FrameType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from simpy import Environment, Event

from desq.probes.variables import attributes_of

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
        for name, part in _named(attributes_of(value)):
            yield f".{name}", part


def _key(key: object, place: int) -> str:
    if isinstance(key, Enum):
        return key.name
    plain = (str, int, float)
    if type(key) in plain or (type(key) is tuple and all(type(each) in plain for each in key)):
        return repr(key)
    return str(place)


_CALLERS = 6


@dataclass
class Naming:
    """All that is known about what to call one object."""

    place: str
    given: str = ""
    routes: list[tuple[int, Route]] = field(default_factory=list)  # with how far out each starts


class Unnamed(NamedTuple):
    """A new object, which will have been stored somewhere by the time the model next steps."""

    naming: Naming
    target: object
    frames: Sequence[FrameType]


def package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def callers(frame: FrameType | None, new: object, outermost: FrameType | None) -> list[FrameType]:
    """The model's own calls that are building ``new``, from the inside out."""
    while frame and (_is_constructor(frame, new) or package_of(frame) == "vidigi"):
        frame = frame.f_back
    frames: list[FrameType] = []
    while frame and len(frames) < _CALLERS and (not frames or _is_the_models(frame)):
        frames.append(frame)
        frame = None if frame is outermost else frame.f_back
    return frames


def _is_the_models(frame: FrameType) -> bool:
    return package_of(frame) not in ("desq", "simpy")


def _is_constructor(frame: FrameType, new: object) -> bool:
    code = frame.f_code
    if code.co_name != "__init__" or not code.co_argcount:
        return False
    return not _is_the_models(frame) or frame.f_locals.get(code.co_varnames[0]) is new


def place_of(frames: Sequence[FrameType]) -> str:
    return f"{Path(frames[0].f_code.co_filename).name}:{frames[0].f_lineno}" if frames else "?"


def find_holders(unnamed: Iterable[Unnamed]) -> None:
    namings: dict[FrameType, dict[int, tuple[Naming, int]]] = {}
    lost = []
    for naming, target, frames in unnamed:
        lost += [(naming, target, frame) for frame in frames[:1]]
        for distance, frame in enumerate(frames):
            namings.setdefault(frame, {})[id(target)] = naming, distance
    for frame, wanted in namings.items():
        for found, route in routes_to(wanted, frame.f_locals):
            naming, distance = wanted[found]
            naming.routes.append((distance, route))
    for naming, target, frame in lost:
        if not naming.routes and frame.f_globals is not frame.f_locals:
            naming.routes += [(0, route) for _, route in routes_to({id(target)}, frame.f_globals)]
        if not naming.routes:  # as in ``env.nurse = Resource(env)``
            held = attributes_of(attributes_of(target).get("_env"))
            own = {name: value for name, value in held.items() if not name.startswith("_")}
            naming.routes += [(0, route) for _, route in routes_to({id(target)}, own)]


def choices(namings: Sequence[Naming]) -> list[list[str]]:
    """For each of the objects built on one line, the names it could have, the shortest first."""
    routes = [_best(naming, indexed=False) for naming in namings]
    if len(namings) > 1 and (len(set(routes)) < len(routes) or any(map(_is_indexed, routes))):
        routes = [_best(naming, indexed=True) for naming in namings]
    return [
        [naming.given]
        if naming.given
        else _names([route, _best(naming, indexed=True)], naming.place)
        for naming, route in zip(namings, routes, strict=True)
    ]


def group_choices(namings: Sequence[Naming]) -> list[str]:
    """The names that all the objects built on one line could have together."""
    route = next(filter(None, (_best(naming, indexed=True) for naming in namings)), ())
    return _names([tuple("[*]" if step[0] == "[" else step for step in route)], namings[0].place)


def _best(naming: Naming, *, indexed: bool) -> Route:
    # The caller's name for a thing is better than the name inside the function that made it.
    def rank(candidate: tuple[int, Route]) -> tuple[bool, int, int]:
        distance, route = candidate
        numbered = bool(re.fullmatch(r"\[\d+\]", route[-1]))
        return not _is_indexed(route) if indexed else numbered, -distance, len(route)

    return min(naming.routes, key=rank, default=(0, ()))[1]


def _is_indexed(route: Route) -> bool:
    return any(step[0] == "[" for step in route)


def _names(routes: list[Route], place: str) -> list[str]:
    names = [
        "".join(route[start:]).lstrip(".")
        for route in routes
        for start in reversed(range(len(route)))
        if route[start][0] != "[" and route[start] != "self"
    ]
    return [*names, f"{names[0]} ({place})"] if names else [place]


def distinct(options: Sequence[Sequence[str]]) -> list[str]:
    """One name from each list of options: the first that no other has, else a numbered one.

    >>> distinct([["bed", "icu.bed"], ["bed", "ward.bed"], ["desk"], ["desk"], ["lab", "a.lab"]])
    ['icu.bed', 'ward.bed', 'desk #1', 'desk #2', 'lab']
    """
    claims = Counter(name for names in options for name in set(names))
    numbers: Counter[str] = Counter()
    chosen = []
    for names in options:
        name = next((name for name in names if claims[name] == 1), None)
        if name is None:
            numbers[names[0]] += 1
            name = f"{names[0]} #{numbers[names[0]]}"
        chosen.append(name)
    return chosen
