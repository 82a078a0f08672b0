"""Starting every replication from the same state, whichever process runs it and in what order.

Models keep results in global lists and class attributes. Left alone, these would carry one
replication into the next, and the numbers would depend on how the work was shared out.
"""

import operator
import pickle
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import partial
from importlib import import_module
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from desq.monitors.base import Recorder
from desq.parallel import pickles
from desq.usercode.fingerprint import Reach, is_dunder, slot_values
from desq.util.errors import InputError

_LARGEST_RESTORED = 1_000_000  # elements; a larger array is taken to be input data
_ABSENT = object()

Undo = Callable[[], object]


class Snapshot:
    def __init__(self, reach: Reach) -> None:
        self.generators = reach.generators
        self._undos = [_undo_for(value) for value in reach.mutables]
        self._undos += [
            partial(_bind, namespace, name, namespace.get(name, _ABSENT))
            for (_, name), namespace in reach.variables.items()
        ]

    @contextmanager
    def restoring(self) -> Iterator[None]:
        try:
            yield
        finally:
            for undo in self._undos:
                undo()


def _undo_for(value: Any) -> Undo:
    if isinstance(value, type | ModuleType):
        return partial(_reset_attributes, value, dict(vars(value)))
    if isinstance(value, dict | list | set | deque | bytearray):
        return partial(_refill, value, _flat(value))
    if isinstance(value, Recorder):
        return partial(value.__setstate__, deepcopy(value.__getstate__()))
    if isinstance(value, np.ndarray):
        if value.flags.writeable and value.size <= _LARGEST_RESTORED:
            return partial(np.copyto, value, value.copy())
    elif isinstance(value, CellType):
        with suppress(ValueError):  # not filled yet
            return partial(setattr, value, "cell_contents", value.cell_contents)
    else:
        return partial(_reset_slots, value, slot_values(value))
    return lambda: None


def _bind(namespace: dict[str, Any], name: str, value: object) -> None:
    if value is _ABSENT:
        namespace.pop(name, None)
    else:
        namespace[name] = value


def _flat(container: Any) -> list[Any]:
    return [*container, *container.values()] if isinstance(container, dict) else list(container)


def _refill(container: Any, items: list[Any]) -> None:
    now = _flat(container)
    if len(now) == len(items) and all(map(operator.is_, now, items)):
        return
    container.clear()
    if isinstance(container, dict):
        half = len(items) // 2
        for key, item in zip(items[:half], items[half:], strict=True):
            container[key] = item
    elif isinstance(container, set):
        container.update(items)
    else:
        container.extend(items)


def _reset_attributes(owner: object, before: Mapping[str, Any]) -> None:
    now = dict(vars(owner))
    for name in now.keys() - before.keys():
        if not is_dunder(name) and not isinstance(now[name], ModuleType):  # imports stay
            delattr(owner, name)
    for name, value in before.items():
        if now.get(name, _ABSENT) is not value:
            setattr(owner, name, value)


def _reset_slots(owner: object, before: Mapping[str, object]) -> None:
    for name, value in before.items():
        object.__setattr__(owner, name, value)


class Settings:
    """The present data of the user's modules and classes.

    A worker that imports a module gets it as it is on disk, without ``config.RATE = 3`` that a
    notebook may have run since.
    """

    def __init__(self, reach: Reach) -> None:
        found: list[tuple[Any, str, object]] = []
        for (_, name), namespace in reach.variables.items():
            module = namespace.get("__name__", "")
            if _is_importable(module) and name in namespace:
                found.append((module, name, namespace[name]))
        for cls in reach.mutables:
            if isinstance(cls, type) and _is_importable(cls.__module__):
                found += [(cls, *member) for member in vars(cls).items()]
        kept = [entry for entry in found if not is_dunder(entry[1]) and _is_data(entry[2])]
        self._digests = [Reach(value).digest for _, _, value in kept]
        self._entries = pickles.dumps(kept)

    def apply(self) -> None:
        """Set only what differs, since an equal object may be known by its identity."""
        entries = pickle.loads(self._entries)
        for (home, name, value), digest in zip(entries, self._digests, strict=True):
            owner = import_module(home) if isinstance(home, str) else home
            if Reach(vars(owner).get(name)).digest != digest:
                with suppress(AttributeError):  # the members of an enumeration
                    setattr(owner, name, value)


def _is_importable(module: str) -> bool:
    return module != "__main__" and module in sys.modules


def _is_data(value: object) -> bool:
    if isinstance(value, FunctionType):
        return value.__module__ == "__main__"
    if isinstance(value, type | ModuleType) or hasattr(type(value), "__get__"):
        return False
    try:
        pickles.dumps(value)
    except InputError:  # a lock or a connection, of which the worker has its own
        return False
    return True
