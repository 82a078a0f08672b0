"""Array types, and users' values turned into arrays."""

import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sized
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desq.util.errors import InputError

# Of float64. NumPy's stubs lose that type in arithmetic, and differently in each release.
Floats = NDArray[Any]
Ints = NDArray[np.int64]
Seed = int | np.random.SeedSequence | np.random.Generator | None

_CHUNK = 65_536


def bad_value(value: object, position: int | None = None) -> InputError:
    """The error for an observation that is not a finite number."""
    shown = reprlib.repr(value.item() if isinstance(value, np.generic) else value)
    where = "" if position is None else f" at position {position}"
    return InputError(f"Cannot record {shown}{where}: each value must be one finite number.")


def is_finite_number(value: Any) -> bool:
    try:
        return np.ndim(value) == 0 and not np.iscomplexobj(value) and math.isfinite(value)
    except (TypeError, ValueError, OverflowError):
        return False


def as_floats(values: Iterable[float], offset: int = 0) -> Floats:
    """A contiguous 1-D float array, not yet checked for NaN or infinity."""
    _require_series(values)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    items = values if hasattr(values, "__array__") or isinstance(values, list) else list(values)
    try:
        array = np.asarray(items)
    except ValueError:
        array = np.fromiter(items, dtype=object)
    if array.ndim != 1:
        raise InputError(
            f"The values have shape {array.shape}: pass one series at a time, as a 1-D array."
        )
    if array.dtype.kind in "mM":
        raise InputError("The values are dates or durations: convert them to numbers first.")
    if array.dtype.kind not in "fiub":
        for position, item in enumerate(items, offset):
            if not is_finite_number(item):
                raise bad_value(item, position)
    return np.ascontiguousarray(array, dtype=np.float64)


def require_finite(array: Floats, offset: int = 0) -> Floats:
    finite = np.isfinite(array)
    if not finite.all():
        first = int(finite.argmin())
        raise bad_value(array[first], offset + first)
    return array


def finite_floats(values: Iterable[float]) -> Floats:
    """A contiguous 1-D array of finite floats, or an error that names the first bad value."""
    return require_finite(as_floats(values))


def is_whole(values: object) -> bool:
    """Whether the values are all in memory already."""
    return isinstance(values, Sized) and not isinstance(values, range)


def float_chunks(values: Iterable[float]) -> Iterator[Floats]:
    """The values as arrays, not yet checked for NaN: an iterator is never held whole."""
    _require_series(values)
    if is_whole(values):
        yield as_floats(values)
        return
    iterator, offset = iter(values), 0
    while chunk := list(islice(iterator, _CHUNK)):
        yield as_floats(chunk, offset)
        offset += len(chunk)


def _require_series(values: object) -> None:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(
            f"Got {reprlib.repr(values)} in place of a series: pass a list or array of numbers."
        )
