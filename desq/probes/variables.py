"""The variables of a model's processes that split its journeys."""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from itertools import islice
from operator import attrgetter
from types import FrameType, MemberDescriptorType
from typing import Any

import numpy as np

from desq.util.errors import InputError, Refusal, unknown
from desq.util.text import label_value

MOST_GROUPS = 50
_SAMPLED = 20  # journeys of each function whose variables are listed for a wrong name
_MOST_PARTS = 60
PLAIN = (bool, int, float, str, Enum, np.number, np.bool_)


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


def plain_parts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    parts = value if isinstance(value, dict) else attributes_of(value)
    parts = value._asdict() if hasattr(type(value), "_asdict") else parts
    for key, part in islice(list(parts.items()), _MOST_PARTS):
        if isinstance(key, str) and not key.startswith("_") and isinstance(part, PLAIN):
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
            if isinstance(value, PLAIN):
                self._seen[name] = None
            elif not type(value).__module__.startswith(("simpy", "random")):
                self._seen.update(dict.fromkeys(dict(plain_parts(name, value))))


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
