"""Sending a function to another process, with the source of the user's own modules.

A worker may lack those modules, or hold an older copy from an earlier study. Pickling them by
value would not do: it parts a module's functions from the module's attributes.
"""

import io
import linecache
import pickle
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import decode_source
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any
from uuid import uuid4

import cloudpickle

from desq.util.errors import InputError
from desq.util.own_code import own_file

_THIS_PROCESS = uuid4().hex  # a forked worker shares it, as it shares the modules
_GLOBAL_GENERATORS = (("random", "_inst"), ("numpy.random.mtrand", "_rand"))
_CACHED: Any = type(lru_cache(abs))


@dataclass(frozen=True)
class _Module:
    path: str | None
    text: bytes
    folders: tuple[str, ...] | None  # a package's search path


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: object) -> Any:
        # After "from random import gauss", or inside a frozen SciPy distribution, a copy of the
        # global generator would be deaf to seeding.
        for module, name in _GLOBAL_GENERATORS:
            if module in sys.modules and value is getattr(sys.modules[module], name):
                return resolve_name, (f"{module}:{name}",)
        if isinstance(value, _CACHED) and value.__module__ == "__main__":  # pickled by name
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**options)(function)


def dumps(value: object) -> bytes:
    content = io.BytesIO()
    try:
        _Pickler(content).dump(value)
    except Exception as error:
        raise InputError(
            f"Cannot send the work to other processes ({error}): create such objects inside "
            "the function, or run with one worker."
        ) from error
    return content.getvalue()


def wrap(function: Callable[[Any], Any]) -> bytes:
    return pickle.dumps((_THIS_PROCESS, _own_sources(), dumps(function)))


def call(wrapped: bytes, item: bytes) -> bytes:
    """Run a wrapped function on a pickled item."""
    return reply_of(lambda: _unwrap(wrapped)(pickle.loads(item)))


def reply_of(work: Callable[[], object]) -> bytes:
    """Its result or its error, for ``outcome`` to read."""
    try:
        return dumps((work(), None))
    except BaseException as error:
        return dumps((None, _portable(error)))
    finally:
        flush()


def flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


def outcome(reply: bytes) -> Any:
    result, error = pickle.loads(reply)
    if error is not None:
        raise error
    return result


def _portable(error: BaseException) -> BaseException:
    trace = "".join(traceback.format_exception(error))
    try:
        copy = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(copy, InputError):
        copy.add_note(f"In the worker:\n{trace}")
    return copy


@lru_cache(maxsize=1)
def _unwrap(wrapped: bytes) -> Callable[[Any], Any]:
    sender, sources, function = pickle.loads(wrapped)
    if sender != _THIS_PROCESS:
        _IMPORTER.offer(sources)
    return pickle.loads(function)


def _own_sources() -> dict[str, _Module]:
    sources = {}
    for name, module in list(sys.modules.items()):
        path = own_file(module)
        if path and name not in ("__main__", "__mp_main__"):
            sources[name] = _Module(str(path), path.read_bytes(), _folders(module))
    for name in list(sources):
        while (name := name.rpartition(".")[0]) and name != "desq":
            package = sys.modules.get(name)
            if not getattr(package, "__file__", None):  # a folder with no __init__.py
                sources[name] = _Module(None, b"", _folders(package) or ())
    return sources


def _folders(module: ModuleType | None) -> tuple[str, ...] | None:
    folders = getattr(module, "__dict__", {}).get("__path__")
    return None if folders is None else tuple(folders)


class _Importer(MetaPathFinder, Loader):
    def __init__(self) -> None:
        self._sources: dict[str, _Module] = {}
        self._imported: dict[str, _Module] = {}

    def offer(self, sources: dict[str, _Module]) -> None:
        if any(sources.get(name) != source for name, source in self._imported.items()):
            # All go, as those that did not change may hold names from one that did.
            for name in self._imported:
                sys.modules.pop(name, None)
            self._imported.clear()
        self._sources = sources
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        source = self._sources.get(name)
        if source is None:
            return None
        spec = ModuleSpec(name, self, origin=source.path)
        spec.has_location = source.path is not None
        if source.folders is not None:
            spec.submodule_search_locations = list(source.folders)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self._imported[module.__name__] = self._sources[module.__name__]
        if source.path is None:
            return
        if not Path(source.path).exists():  # so that tracebacks still show the lines
            lines = decode_source(source.text).splitlines(keepends=True)
            linecache.cache[source.path] = (len(source.text), None, lines, source.path)
        exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))


_IMPORTER = _Importer()
