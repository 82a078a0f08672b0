"""Between Arrow, NumPy and Python. Arrow's own conversions import pandas, which is slow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from desq.util.arrays import Floats, Ints

Flags = NDArray[np.bool_]


def to_numpy(array: pa.Array, dtype: type[np.generic]) -> NDArray[Any]:
    """A view of fixed-width cells. What it holds at a null is arbitrary."""
    if len(array) == 0:
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def to_flags(array: pa.Array) -> Flags:
    return to_numpy(array.cast(pa.uint8()), np.bool_)


def to_floats(array: pa.Array) -> Floats:
    """NaN stands for null."""
    if array.type != pa.float64():
        array = array.cast(pa.float64(), safe=False)
    values = to_numpy(array, np.float64)
    return np.where(to_flags(array.is_null()), np.nan, values) if array.null_count else values


def from_numpy(values: NDArray[Any]) -> pa.Array:
    if values.dtype.kind not in "fiu":
        return pa.array(values)
    native = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    kind = pa.from_numpy_dtype(native.dtype)
    return pa.Array.from_buffers(kind, len(native), [None, pa.py_buffer(native)])


def from_bytes(data: bytes, offsets: Ints) -> pa.Array:
    """The texts that lie between the offsets in UTF-8 ``data``."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, buffers)


def from_texts(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode(errors="replace") for text in texts]
    return from_bytes(b"".join(encoded), np.cumsum([0, *map(len, encoded)]))


def is_text(array: pa.Array) -> bool:
    return pa.types.is_string(array.type) or pa.types.is_large_string(array.type)


def text_at(array: pa.Array, row: int) -> str:
    return array.slice(row, 1).cast(pa.string())[0].as_py() or ""


def distinct(array: pa.Array) -> tuple[list[Any], Ints]:
    """The distinct cells in order of appearance, and each row's position among them."""
    encoded = array.dictionary_encode(null_encoding="encode")
    return encoded.dictionary.to_pylist(), to_numpy(encoded.indices, np.int32)


def first_row(codes: Ints, code: int) -> int:
    return int((codes == code).argmax())
