"""Records kept in a temporary file, so that memory does not grow with their number."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from desq.util.arrays import Floats

_IN_MEMORY = 2**18  # bytes that a spool holds before it writes them out
_FILE_SIZE = 2**28  # a file goes when no spool needs it, so none should grow too large
_SORTED_AT_ONCE, _PIECE = 2**18, 4096
_lock = threading.Lock()


class _File:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - it lives with self
        weakref.finalize(self, self._file.close)
        self._size, self._writer = 0, os.getpid()

    @property
    def has_room(self) -> bool:
        return self._size < _FILE_SIZE and self._writer == os.getpid()

    def write(self, block: Floats) -> "_Stored":
        self._file.seek(self._size)
        if self._file.write(block.data) != block.nbytes:
            raise OSError("the disk is full")
        self._size += block.nbytes
        return _Stored(self, self._size - block.nbytes, block.shape)

    def read(self, offset: int, shape: tuple[int, ...]) -> Floats:
        block = np.empty(shape)
        if hasattr(os, "preadv"):  # a fork shares the file's position
            os.preadv(self._file.fileno(), [block.data], offset)
            return block
        with _lock:
            self._file.seek(offset)
            self._file.readinto(block.data)
        return block


class _Stored(NamedTuple):
    file: _File
    offset: int
    shape: tuple[int, ...]


_newest: "weakref.WeakValueDictionary[None, _File]" = weakref.WeakValueDictionary()


def _store(block: Floats) -> Floats | _Stored:
    """With no room on the disk, the block stays in memory: nothing recorded is lost."""
    block = np.ascontiguousarray(block, dtype=float)
    with _lock, suppress(OSError):
        file = _newest.get(None)
        if file is None or not file.has_room:
            file = _newest[None] = _File()
        return file.write(block)
    return block


def _load(block: Floats | _Stored) -> Floats:
    return block.file.read(block.offset, block.shape) if isinstance(block, _Stored) else block


class Spool:
    """Blocks of numbers, with a row for each field and a column for each record.

    >>> spool = Spool([np.array([[3.0, 1.0], [30.0, 10.0]]), np.array([[2.0], [20.0]])])
    >>> len(spool), joined(in_order(spool), 2)[1].tolist()
    (3, [10.0, 20.0, 30.0])
    """

    def __init__(self, blocks: Iterable[Floats] = (), room: int = _IN_MEMORY) -> None:
        self._written: list[Floats | _Stored] = []
        self._held: list[Floats] = []
        self._bytes, self._room, self._length = 0, room, 0
        for block in blocks:
            self.append(block)

    def append(self, block: Floats) -> None:
        if not block.size:
            return
        if self._held and len(block) != len(self._held[0]):
            self._write()
        self._held.append(block)
        self._bytes += block.nbytes + 128
        self._length += block.shape[1]
        if self._bytes > self._room:
            self._write()

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Floats]:
        if len(self._held) > 1:
            self._held = [np.concatenate(self._held, axis=1)]
        return map(_load, [*self._written, *self._held])

    def __copy__(self) -> "Spool":
        twin = Spool()
        vars(twin).update(vars(self), _written=list(self._written), _held=list(self._held))
        return twin

    def __deepcopy__(self, memo: object) -> "Spool":
        return self.__copy__()  # a block never changes

    def __reduce__(self) -> tuple[object, ...]:
        return Spool, (), None, iter(self)

    def extend(self, blocks: Iterable[Floats]) -> None:
        for block in blocks:
            self.append(block)

    def _write(self) -> None:
        held = self._held
        self._written.append(_store(np.concatenate(held, axis=1) if held[1:] else held[0]))
        self._held, self._bytes = [], 0


def joined(blocks: Iterable[Floats], fields: int) -> Floats:
    """The first so many fields of all records, in memory."""
    return np.concatenate([np.empty((fields, 0)), *(block[:fields] for block in blocks)], axis=1)


def in_order(blocks: Iterable[Floats]) -> Iterator[Floats]:
    """The records sorted by their first field, which is never NaN. Ties keep their order."""
    pieces: list[tuple[float, int, Floats | _Stored]] = []
    for part, is_last in _parts(blocks):
        part = part.take(np.argsort(part[0], kind="stable"), axis=1)
        if is_last and not pieces:
            yield part
            return
        for start in range(0, part.shape[1], _PIECE):
            pieces.append((part[0, start], len(pieces), _store(part[:, start : start + _PIECE])))
    pieces.sort(key=lambda piece: piece[:2])
    held: dict[int, Floats] = {}
    fresh = 0
    for place, (_, number, stored) in enumerate(pieces, 1):
        held[number], fresh = _load(stored), fresh + 1
        if place < len(pieces) and fresh < max(16, len(held) // 2):
            continue
        ready, fresh = [], 0
        for key in sorted(held):
            piece = held.pop(key)
            cut = piece[0].searchsorted(pieces[place][0]) if place < len(pieces) else _PIECE
            ready.append(piece[:, :cut])
            if cut < piece.shape[1]:
                held[key] = piece[:, cut:]
        if (block := np.concatenate(ready, axis=1)).size:
            yield block.take(np.argsort(block[0], kind="stable"), axis=1)


def _parts(blocks: Iterable[Floats]) -> Iterator[tuple[Floats, bool]]:
    held: list[Floats] = []
    count = 0
    for block in blocks:
        if count >= _SORTED_AT_ONCE:
            yield np.concatenate(held, axis=1), False
            held, count = [], 0
        held.append(block)
        count += block.shape[1]
    if count:
        yield np.concatenate(held, axis=1), True
