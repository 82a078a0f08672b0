"""NumPy's .npy (a series, a matrix of columns or a record array) and .npz (an array a column)."""

from collections.abc import Callable, Iterator, Mapping
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desq.readers import arrow
from desq.readers.request import Request
from desq.readers.source import SIGNS_OF_DAMAGE, Source
from desq.readers.table import Batch, CellKind, Column, FileTable, damaged, numbered_rows
from desq.util.errors import InputError

_ROWS = 1 << 18
_KINDS = dict.fromkeys("fium", CellKind.NUMBER) | {"M": CellKind.TIME}

Named = list[tuple[str, NDArray[Any]]]


def recognizes(source: Source) -> bool:
    members = source.members()
    is_bundle = bool(members) and all(name.endswith(".npy") for name in members)
    return is_bundle or source.head.startswith(b"\x93NUMPY")


def open_table(source: Source, request: Request) -> FileTable:
    if source.members():
        arrays = _load(source)
        return _table(source, lambda: arrays)
    # The file is mapped anew for each batch, so that its pages do not pile up in memory.
    return _table(source, lambda: _load(source))


def _table(source: Source, load: Callable[[], Named]) -> FileTable:
    def read(wanted: Mapping[int, object]) -> Iterator[Batch]:
        lengths = {len(load()[position][1]) for position in wanted}
        if len(lengths) > 1:
            raise InputError(f"The arrays in {source.name} differ in length: use one at a time.")
        for start in range(0, lengths.pop(), _ROWS):
            arrays = load()
            cells = {each: _cells(arrays[each][1][start : start + _ROWS]) for each in wanted}
            yield Batch(cells, numbered_rows(start))

    columns = [Column(name, _KINDS.get(array.dtype.kind, CellKind.TEXT)) for name, array in load()]
    return FileTable(columns, read)


def _load(source: Source) -> Named:
    try:
        content = np.load(source.path(), mmap_mode="r", allow_pickle=False)
        if isinstance(content, np.ndarray):
            return _columns("", content, source)
        with content:
            arrays = {name: content[name] for name in content.files}
    except InputError:
        raise
    except (*SIGNS_OF_DAMAGE, ValueError, SyntaxError, TokenError) as error:
        if "object" in str(error).lower():
            raise InputError(
                f"{source.name} holds pickled objects, which are unsafe to load: save it with "
                "dtype=float."
            ) from error
        raise damaged(source.name, "NumPy file") from error
    return [
        column
        for name, array in arrays.items()
        if array.ndim in (1, 2)
        for column in _columns(name, array, source)
    ]


def _columns(name: str, array: NDArray[Any], source: Source) -> Named:
    if array.size == max(array.shape, default=1):
        array = array.reshape(-1)
    fields = array.dtype.names or ()
    if array.ndim == 1 and fields:
        return [(field, array[field]) for field in fields if array[field].ndim == 1]
    if array.ndim > 2 or fields or array.dtype.kind in "cV":
        raise InputError(
            f"{source.name} holds an array of {array.dtype} with shape {array.shape}: save real "
            "numbers, as one series or with a column for each."
        )
    if array.ndim == 1:
        return [(name, array)]
    return [(name and f"{name} {number}", each) for number, each in enumerate(array.T, 1)]


def _cells(values: NDArray[Any]) -> Any:
    kind = values.dtype.kind
    if kind in "SU":
        texts = np.char.decode(values, "latin-1") if kind == "S" else values
        return arrow.from_texts(texts.tolist())
    if kind in "mM":
        is_fine = np.datetime_data(values.dtype)[0] in ("ns", "ps", "fs", "as")
        return arrow.from_numpy(values.astype(f"{kind}8[{'ns' if is_fine else 'us'}]"))
    return arrow.from_numpy(values.astype(np.float64) if kind == "f" else np.array(values))
