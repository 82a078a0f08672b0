"""The bytes of a file or of standard input, unpacked if they are compressed."""

import bz2
import gzip
import io
import lzma
import os
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from desq.readers.table import Remarks, damaged
from desq.util.archive import is_archive
from desq.util.errors import InputError
from desq.util.files import StrPath, unreadable

STDIN = "-"
_HEAD = 1 << 16
_MOST_WRAPPINGS = 3
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY&SY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
SIGNS_OF_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError, RuntimeError)


class Source:
    """A stream that is read once. ``head`` holds its opening bytes, to tell its format by."""

    def __init__(self, name: str, stream: Any, cleanup: ExitStack, path: Path | None = None):
        self.name, self.cleanup, self.remarks = name, cleanup, Remarks()
        self._stream, self._path = stream, path
        self._unread = self.head = self._fetch(_HEAD)
        self.frame: Any = None  # a table in memory, in place of the bytes
        self.share_read: Callable[[], float] = lambda: 0.0

    def read(self, size: int) -> bytes:
        data, self._unread = self._unread[:size], self._unread[size:]
        return data + self._fetch(size - len(data)) if len(data) < size else data

    def path(self) -> Path:
        """The bytes as a file on disk, for formats that are not read from front to back."""
        if self._path is None:
            self._path = self.scratch() / "input"
            with self._path.open("wb") as copy:
                copy.writelines(iter(lambda: self.read(_HEAD), b""))
        return self._path

    def scratch(self) -> Path:
        """A folder that lasts while the source is open."""
        return Path(self.cleanup.enter_context(tempfile.TemporaryDirectory(prefix="desq-")))

    def members(self) -> list[str]:
        """The files inside, if this is a zip archive."""
        if not self.head.startswith(b"PK\x03\x04"):
            return []
        try:
            with zipfile.ZipFile(self.path()) as archive:
                names = archive.namelist()
        except (zipfile.BadZipFile, NotImplementedError) as error:
            raise damaged(self.name, "workbook or zip archive") from error
        return [name for name in names if not name.endswith("/") and "__MACOSX/" not in name]

    def _fetch(self, size: int) -> bytes:
        try:
            return self._stream.read(size)
        except SIGNS_OF_DAMAGE as error:
            if getattr(error, "errno", None):
                raise
            raise damaged(self.name, "compressed file") from error


@contextmanager
def open_data(data: Any) -> Iterator[Source]:
    """A file, or a table in memory."""
    if isinstance(data, str | os.PathLike):
        with open_source(data) as source:
            yield source
    else:
        source = Source("The table", io.BytesIO(), ExitStack())
        source.frame = data
        yield source


@contextmanager
def open_source(path: StrPath) -> Iterator[Source]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Got a {type(path).__name__} in place of a file: give the file's path.")
    name = "standard input" if path == STDIN else os.fspath(path)
    try:
        with ExitStack() as cleanup:
            if path == STDIN:
                packed = Source(name, _standard_input(), cleanup)
            else:
                packed = _open_file(name, cleanup)
            source = _unpack(packed)
            source.share_read = packed.share_read
            if not source.head:
                raise InputError(f"{name} is empty: check that the simulation wrote its output.")
            yield source
    except OSError as error:
        raise unreadable(name, error) from error


def _open_file(name: str, cleanup: ExitStack) -> Source:
    path = Path(os.path.expanduser(name))  # noqa: PTH111 - Path's own raises on "~$book.xlsx"
    if path.is_dir():
        raise InputError(f"{path} is a folder: name the files in it, as in {path / '*.csv'}.")
    file = cleanup.enter_context(path.open("rb"))
    if not path.is_file():  # a pipe
        return Source(name, file, cleanup)
    source, size = Source(name, file, cleanup, path), max(path.stat().st_size, 1)
    source.share_read = lambda: file.tell() / size
    return source


def _standard_input() -> Any:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("There is nothing to read: name a file, or pipe one in.")
    return getattr(sys.stdin, "buffer", None) or io.BytesIO(sys.stdin.read().encode())


def _unpack(source: Source) -> Source:
    for _ in range(_MOST_WRAPPINGS):
        stream = _inner_stream(source)
        if stream is None:
            break
        source = Source(source.name, source.cleanup.enter_context(stream), source.cleanup)
    return source


def _inner_stream(source: Source) -> Any:
    # The fourth byte of a bzip2 file is its level.
    head = b"BZh9" + source.head[4:10] if source.head.startswith(b"BZh") else source.head
    for magic, unpacker in _UNPACKERS.items():
        if head.startswith(magic):
            return unpacker(source)
    members = [] if is_archive(source.head) else source.members()
    if len(members) != 1 or members[0].endswith(".npy"):
        return None
    try:
        return source.cleanup.enter_context(zipfile.ZipFile(source.path())).open(members[0])
    except (RuntimeError, zipfile.BadZipFile) as error:  # a password, or a rare compression
        raise InputError(f"Cannot open the file inside {source.name}: unzip it first.") from error
