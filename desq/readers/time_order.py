"""Records put in the order of time on disk, so that memory does not grow with their number."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desq.util.arrays import Floats

Records = NDArray[np.void]

_RECORD = np.dtype([("time", "f8"), ("value", "f8"), ("vector", "i8"), ("line", "i8")])
_STRIDE = 256  # one time in so many is kept in memory, as an index
_WINDOW = 1024  # strides that are sorted at once


class _Stretch:
    """Sorted records in the file, which are taken from the front."""

    def __init__(self, start: int, times: Floats) -> None:
        self._start, self._length, self._taken = start, len(times), 0
        self.index = times[::_STRIDE].copy()

    def take(self, path: Path, before: float) -> Records:
        """Those not yet taken that come before a time. NaN comes after every time."""
        strides = len(self.index) if np.isnan(before) else int(self.index.searchsorted(before))
        count = min(strides * _STRIDE, self._length) - self._taken
        if count <= 0:
            return np.empty(0, _RECORD)
        records = np.fromfile(
            path, _RECORD, count, offset=(self._start + self._taken) * _RECORD.itemsize
        )
        if not np.isnan(before):
            records = records[: records["time"].searchsorted(before)]
        self._taken += len(records)
        return records


class Timeline:
    def __init__(self, folder: Path) -> None:
        self._path, self._written = folder / "timeline", 0
        self._runs: list[list[_Stretch]] = [[]]

    def start_run(self) -> None:
        """The clock starts again: what is added from now on follows all that came before."""
        self._runs.append([])

    def add(self, **fields: NDArray[Any]) -> None:
        order = np.argsort(fields["time"], kind="stable")
        records = np.empty(len(order), _RECORD)
        for name, values in fields.items():
            records[name] = values[order]
        with self._path.open("ab") as file:
            file.write(records.data)
        self._runs[-1].append(_Stretch(self._written, records["time"]))
        self._written += len(records)

    def in_order(self) -> Iterator[Records]:
        for stretches in filter(None, self._runs):
            index = np.sort(np.concatenate([stretch.index for stretch in stretches]))
            for before in [*index[_WINDOW::_WINDOW], np.nan]:
                records = np.concatenate([each.take(self._path, before) for each in stretches])
                yield records[np.argsort(records["time"], kind="stable")]
