"""Parquet files, a row group at a time."""

from collections.abc import Iterator, Mapping

import pyarrow as pa

from desq.readers.request import Request
from desq.readers.source import Source
from desq.readers.table import Batch, CellKind, Column, FileTable, damaged, numbered_rows
from desq.util.errors import InputError

_ROWS = 1 << 17


def recognizes(source: Source) -> bool:
    return source.head.startswith(b"PAR1\x15")


def open_table(source: Source, request: Request) -> FileTable:
    from pyarrow.parquet import ParquetFile

    try:
        handle = source.cleanup.enter_context(source.path().open("rb"))
        file = ParquetFile(
            handle, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
        )
        schema = file.schema_arrow
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise damaged(source.name, "Parquet file") from error

    def read(wanted: Mapping[int, object]) -> Iterator[Batch]:
        names = {position: schema.names[position] for position in wanted}
        for name in names.values():
            if schema.names.count(name) > 1 or pa.types.is_nested(schema.field(name).type):
                raise InputError(
                    f"Column {name!r} of {source.name} is nested or has a twin: write it as a "
                    "plain column with a name of its own."
                )
        done = 0
        try:
            for group in range(file.num_row_groups):
                names = {position: schema.names[position] for position in wanted}
                for rows in file.iter_batches(_ROWS, [group], columns=list(names.values())):
                    cells = {position: plain(rows.column(name)) for position, name in names.items()}
                    yield Batch(cells, numbered_rows(done))
                    done += rows.num_rows
        except (pa.ArrowException, OSError) as error:
            raise damaged(source.name, "Parquet file") from error

    return FileTable([column_of(field) for field in schema], read)


def column_of(field: pa.Field) -> Column:
    is_index = field.name.startswith("__index_level_")  # as pandas names an index that has no name
    return Column("" if is_index else field.name, _kind(field.type))


def _kind(kind: pa.DataType) -> CellKind:
    types = pa.types
    tests = (types.is_integer, types.is_floating, types.is_decimal, types.is_duration)
    if any(test(kind) for test in tests):
        return CellKind.NUMBER
    if types.is_nested(kind):
        return CellKind.EMPTY
    return CellKind.TIME if types.is_temporal(kind) else CellKind.TEXT


def plain(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    is_bytes = pa.types.is_binary(cells.type) or pa.types.is_string_view(cells.type)
    return cells.cast(pa.string()) if is_bytes else cells
