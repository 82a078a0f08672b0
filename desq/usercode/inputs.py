"""What a model reads, so that a stored result is dropped when it changes."""

import hashlib
import io
import os
import select
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, wraps
from glob import glob
from pathlib import Path
from typing import Any

from desq.util.errors import InputError, Refusal
from desq.util.files import StrPath
from desq.util.own_code import is_installed
from desq.util.patches import patched

_CODE = (".py", ".pyc", ".nbi", ".nbc")  # the fingerprint covers code
_SYSTEM = ("/proc/", "/sys/", "/dev/")
_PATIENCE = 2.0  # seconds to wait for standard input to begin


class Opened:
    """Compiled code opens files unseen, so every path that the model names or handles counts."""

    def __init__(self, named: Iterable[str] = ()) -> None:
        self.read: set[str] = set()
        self.written: set[str] = set()
        self.named = set(named)
        self.code: set[str] = set()  # of modules that the fingerprint did not find
        self._since = time.time()

    def digests(self) -> dict[str, str]:
        """Those in the working folder get relative names, so that it can move."""
        here, inputs = Path.cwd(), set(self.read)
        for name in self.named:
            with suppress(OSError, ValueError):
                # One that changed during the run is an output.
                if (path := Path(name).absolute()).is_file() and not (
                    self._since <= path.stat().st_mtime <= time.time()
                ):
                    inputs.add(str(path))
        files = [
            Path(name) for name in sorted({*filter(_is_data, inputs - self.written), *self.code})
        ]
        return {
            str(path.relative_to(here) if path.is_relative_to(here) else path): file_digest(path)
            for path in files
        }


def _is_data(name: str) -> bool:
    is_ours = Path(name).parent.name.endswith("-desq")
    return not (name.endswith(_CODE) or name.startswith(_SYSTEM) or is_installed(name) or is_ours)


_noting: list[Opened] = []


@contextmanager
def noting(opened: Opened) -> Iterator[None]:
    """Add to ``opened`` each file that is opened inside the block."""

    def naming(stock: Callable[[Any], Any]) -> Callable[[Any], Any]:
        @wraps(stock)
        def handle(path: Any) -> Any:
            if isinstance(name := stock(path), str):
                opened.named.add(name)
            return name

        return handle

    _listen()
    _noting.append(opened)
    try:  # Arrow, Polars, pandas and HDF5 all pass a path through one of these two
        with (
            patched(os, "fspath", naming(os.fspath)),
            patched(os.path, "expanduser", naming(os.path.expanduser)),
        ):
            yield
    finally:
        _noting.remove(opened)


@cache
def _listen() -> None:
    sys.addaudithook(_hear)  # Python has no way to remove it, hence once


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event in ("open", "sqlite3.connect") and _noting:
        opened = _noting[-1]
        with suppress(TypeError, OSError):  # a file descriptor has no name
            name = str(Path(os.fsdecode(arguments[0])).absolute())
            if event != "open":
                opened.named.add(name)
            else:
                is_written = arguments[2] & (os.O_WRONLY | os.O_RDWR)
                (opened.written if is_written else opened.read).add(name)


def declared(names: Iterable[StrPath], folder: Path) -> list[tuple[str, str]]:
    """The digests of the files, folders and patterns that were given as ``inputs``."""
    found = []
    for name in (os.fspath(each) for each in names):
        places = [name] if (folder / name).exists() else glob(name, root_dir=folder, recursive=True)  # noqa: PTH207
        if not places:
            raise InputError(f"There is no input {name}: check the path.")
        for place in sorted(folder / each for each in places):
            files = sorted(place.rglob("*")) if place.is_dir() else [place]
            found += [(str(file.relative_to(place.parent)), file_digest(file)) for file in files]
    return found


def standard_input() -> str | None:
    """All of it, if something is piped in."""
    try:
        if sys.stdin.isatty():
            return None
        with suppress(io.UnsupportedOperation):  # then it is text in memory
            if os.name == "posix" and not select.select([sys.stdin], [], [], _PATIENCE)[0]:
                return None
        return sys.stdin.read() or None
    except (AttributeError, OSError, ValueError):
        return None


class NoInput(io.StringIO):
    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        raise Refusal(
            "The model reads standard input, and every replication needs the same: pipe the "
            "answers in, as in 'echo 500 | desq study ...'."
        )

    def read(self, size: int | None = -1, /) -> str:
        return self.readline()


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
