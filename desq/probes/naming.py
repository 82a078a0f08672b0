"""Naming a model's objects after the variables that hold them, else after file and line."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import NamedTuple

from desq.probes.holders import Route, routes_to

_CALLERS = 6


@dataclass
class Label:
    """All that is known about what to call one object."""

    place: str
    given: str = ""
    routes: list[tuple[int, Route]] = field(default_factory=list)  # with how far out each starts


class Unnamed(NamedTuple):
    """A new object, which will have been stored somewhere by the time the model next steps."""

    label: Label
    target: object
    frames: Sequence[FrameType]


def package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def callers(frame: FrameType | None, new: object, outermost: FrameType | None) -> list[FrameType]:
    """The model's own calls that are building ``new``, from the inside out."""
    while frame and _is_constructor(frame, new):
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
    labels: dict[FrameType, dict[int, tuple[Label, int]]] = {}
    lost = []
    for label, target, frames in unnamed:
        lost += [(label, target, frame) for frame in frames[:1]]
        for distance, frame in enumerate(frames):
            labels.setdefault(frame, {})[id(target)] = label, distance
    for frame, wanted in labels.items():
        for found, route in routes_to(wanted, frame.f_locals):
            label, distance = wanted[found]
            label.routes.append((distance, route))
    for label, target, frame in lost:
        if not label.routes and frame.f_globals is not frame.f_locals:
            label.routes += [(0, route) for _, route in routes_to({id(target)}, frame.f_globals)]


def choices(labels: Sequence[Label]) -> list[list[str]]:
    """For each of the objects built on one line, the names it could have, the shortest first."""
    routes = [_best(label, indexed=False) for label in labels]
    if len(labels) > 1 and (len(set(routes)) < len(routes) or any(map(_is_indexed, routes))):
        routes = [_best(label, indexed=True) for label in labels]
    return [
        [label.given] if label.given else _names([route, _best(label, indexed=True)], label.place)
        for label, route in zip(labels, routes, strict=True)
    ]


def group_choices(labels: Sequence[Label]) -> list[str]:
    """The names that all the objects built on one line could have together."""
    route = next(filter(None, (_best(label, indexed=True) for label in labels)), ())
    return _names([tuple("[*]" if step[0] == "[" else step for step in route)], labels[0].place)


def _best(label: Label, *, indexed: bool) -> Route:
    # The caller's name for a thing is better than the name inside the function that made it.
    def rank(candidate: tuple[int, Route]) -> tuple[bool, int, int]:
        distance, route = candidate
        numbered = bool(re.fullmatch(r"\[\d+\]", route[-1]))
        return not _is_indexed(route) if indexed else numbered, -distance, len(route)

    return min(label.routes, key=rank, default=(0, ()))[1]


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
