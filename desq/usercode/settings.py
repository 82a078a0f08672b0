"""Carrying the present values of the user's modules to a process that imports them afresh."""

import pickle
import sys
from contextlib import suppress
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any

from desq.parallel import pickles
from desq.usercode.fingerprint import Fingerprint, is_dunder
from desq.util.errors import InputError


class Settings:
    """The present data of the user's modules and classes.

    A worker that imports a module gets it as it is on disk, without ``config.RATE = 3`` that a
    notebook may have run since.
    """

    def __init__(self, fingerprint: Fingerprint) -> None:
        found: list[tuple[Any, str, object]] = []
        for (_, name), namespace in fingerprint.variables.items():
            module = namespace.get("__name__", "")
            if _is_importable(module) and name in namespace:
                found.append((module, name, namespace[name]))
        for cls in fingerprint.classes:
            if _is_importable(cls.__module__):
                found += [(cls, *member) for member in vars(cls).items()]
        kept = [entry for entry in found if not is_dunder(entry[1]) and _is_data(entry[2])]
        self._digests = [Fingerprint(value).digest for _, _, value in kept]
        self._entries = pickles.dumps(kept)

    def apply(self) -> None:
        """Set only what differs, since an equal object may be known by its identity."""
        entries = pickle.loads(self._entries)
        for (home, name, value), digest in zip(entries, self._digests, strict=True):
            owner = import_module(home) if isinstance(home, str) else home
            if Fingerprint(vars(owner).get(name)).digest != digest:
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
