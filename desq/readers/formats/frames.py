"""Tables in memory: pandas, Polars or Arrow, a dict of arrays, or a list of records."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from desq.readers.formats.parquet import column_of, plain
from desq.readers.table import Batch, CellKind, FileTable, numbered_rows
from desq.readers.values.cells import usual_kind
from desq.util.errors import InputError

_ROWS, _SAMPLE = 1 << 17, 200


def open_table(data: Any) -> FileTable:
    table = _as_arrow(data)

    def read(wanted: Mapping[int, object]) -> Iterator[Batch]:
        for done in range(0, table.num_rows, _ROWS):
            cells = {
                at: plain(table.column(at).slice(done, _ROWS).combine_chunks()) for at in wanted
            }
            yield Batch(cells, numbered_rows(done))

    columns = list(map(column_of, table.schema))
    for at, column in enumerate(columns):
        cells = plain(table.column(at).slice(0, _SAMPLE).combine_chunks())
        if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
            kind = usual_kind(cell or "" for cell in cells.to_pylist())
            columns[at] = replace(column, kind=CellKind.TEXT if kind is CellKind.EMPTY else kind)
    return FileTable(columns, read)


def _as_arrow(data: Any) -> pa.Table:
    if isinstance(data, pa.Table | pa.RecordBatch):
        return pa.table(data)
    if hasattr(data, "to_arrow") and hasattr(data, "columns"):
        return data.to_arrow()
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        index = {n: data.index.get_level_values(n) for n in data.index.names if n and n not in data}
        data = index | {name: data.iloc[:, at] for at, name in enumerate(data.columns)}
    elif isinstance(data, list | tuple) and data and hasattr(data[0], "_fields"):
        data = dict(zip(data[0]._fields, zip(*data, strict=True), strict=True))
    elif isinstance(data, list | tuple) and data and isinstance(data[0], Mapping):
        data = {
            name: [row.get(name) for row in data]
            for name in dict.fromkeys(k for row in data for k in row)
        }
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    elif not isinstance(data, Mapping):
        if not hasattr(data, "__len__") or np.ndim(data) != 1:
            raise InputError(
                f"Cannot analyze a {type(data).__name__}: pass a path, a table, a dict of arrays "
                "or one array."
            )
        data = {getattr(data, "name", None) or "values": data}
    columns = {str(name): _array(str(name), values) for name, values in data.items()}
    if len({len(each) for each in columns.values()}) != 1:
        raise InputError(
            "The columns differ in length, or there are none: give each a value for every row."
        )
    return pa.table(columns)


def _array(name: str, values: Any) -> Any:
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise InputError(f"The column {name!r} is one value: give a list or an array.")
    try:
        return pa.array(values, from_pandas=True)
    except (
        pa.ArrowException,
        OverflowError,
    ):  # of several types, which are read as a file's text is
        return pa.array([None if each is None else str(each) for each in values])
