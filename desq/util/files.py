"""Reading a file, and writing one so that a crash or a full disk never leaves half of it."""

import os
from pathlib import Path
from uuid import uuid4

from desq.util.errors import InputError

StrPath = str | os.PathLike[str]


def unreadable(path: StrPath, error: OSError) -> InputError:
    return InputError(f"Cannot read {path} ({error.strerror}): check the path.")


def read_bytes(path: StrPath) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise unreadable(path, error) from error


def write_atomically(path: StrPath, content: bytes) -> None:
    """Replace ``path`` with ``content``, or leave it as it was."""
    given = Path(path)
    try:
        if given.is_char_device() or given.is_fifo():  # such as /dev/stdout: never replace it
            given.write_bytes(content)
        else:
            _replace(given.resolve(), content)
    except OSError as error:
        raise InputError(
            f"Cannot write {given} ({error.strerror}): choose a folder that exists, "
            "is writable and has room."
        ) from error


def _replace(target: Path, content: bytes) -> None:
    scratch = target.with_name(f".{uuid4().hex}.tmp")
    try:
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def is_parquet(path: StrPath) -> bool:
    return Path(path).suffix.lower() in (".parquet", ".pq")


def is_database(path: object) -> bool:
    """Whether it names an SQLite file, as a study's store is, whatever its name ends in."""
    try:
        if not isinstance(path, str | os.PathLike) or not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except (OSError, ValueError):
        return False
