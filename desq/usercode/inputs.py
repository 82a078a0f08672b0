"""The files that a model reads, so that a stored result is dropped when one of them changes."""

import hashlib
import os
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from desq.util.own_code import is_installed

_CODE = (".py", ".pyc", ".nbi", ".nbc")  # the fingerprint covers code
_SYSTEM = ("/proc/", "/sys/", "/dev/")


class Opened:
    def __init__(self) -> None:
        self.read: set[str] = set()
        self.written: set[str] = set()


_watching: dict[int, Opened] = {}  # by thread


@contextmanager
def noting(opened: Opened) -> Iterator[None]:
    """Add to ``opened`` each file that this thread opens inside the block."""
    _listen()
    _watching[threading.get_ident()] = opened
    try:
        yield
    finally:
        del _watching[threading.get_ident()]


@cache
def _listen() -> None:
    sys.addaudithook(_hear)  # Python has no way to remove it, hence once


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and (opened := _watching.get(threading.get_ident())):
        path, _, flags = arguments
        with suppress(TypeError, OSError):  # a file descriptor has no name
            name = str(Path(os.fsdecode(path)).absolute())
            (opened.written if flags & (os.O_WRONLY | os.O_RDWR) else opened.read).add(name)


def digests(opened: Opened) -> dict[str, str]:
    """The model's inputs. Those in the working folder get relative names, so that it can move."""
    here = Path.cwd()
    return {
        str(path.relative_to(here) if path.is_relative_to(here) else path): file_digest(path)
        for path in map(Path, _data_files(opened.read - opened.written))
    }


def _data_files(names: Iterable[str]) -> list[str]:
    return sorted(
        name
        for name in names
        if not (name.endswith(_CODE) or name.startswith(_SYSTEM) or is_installed(name))
    )


def unchanged(files: Mapping[str, str]) -> bool:
    return all(file_digest(Path(name)) == digest for name, digest in files.items())


def file_digest(path: Path) -> str:
    """Empty if there is no such file: a model may well act on that too."""
    try:
        if not path.is_file():
            return ""
        status = path.stat()
        return _digest(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except (OSError, ValueError):
        return ""


@lru_cache(maxsize=4096)
def _digest(path: Path, *version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
