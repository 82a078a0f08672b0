"""Results as JSON, CSV and Parquet."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from desq.results.results import flat_rows
from desq.util.files import is_parquet
from desq.util.text import for_spreadsheet


def to_json(data: Mapping[str, Any]) -> str:
    """Strict JSON: a number that is not finite becomes ``null``."""
    return json.dumps(_plain(data), indent=2, allow_nan=False, default=str) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_csv(records: Sequence[Mapping[str, Any]]) -> str:
    """A header and a row for each record. Text that a spreadsheet would run gets an apostrophe.

    >>> print(to_csv([{"name": "=1+1", "low": -2.5, "high": math.inf}]), end="")
    name,low,high
    '=1+1,-2.5,inf
    """
    columns = list(dict.fromkeys(key for record in records for key in record))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_field, columns))
    writer.writerows([_field(record.get(key)) for key in columns] for record in records)
    return text.getvalue()


def to_table(results: Any, path: str) -> str | bytes:
    """The rows of ``Results``, as Parquet if the path says so and else as CSV."""
    rows = flat_rows(results)
    if not is_parquet(path):
        return to_csv(rows)
    import pyarrow as pa
    import pyarrow.parquet as pq

    def column(values: list[Any]) -> Any:
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):  # labels of several types
            return pa.array([None if value is None else str(value) for value in values])

    content = io.BytesIO()
    names = list(rows[0]) if rows else []
    pq.write_table(pa.table({name: column([row[name] for row in rows]) for name in names}), content)
    return content.getvalue()


def _field(value: Any) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float):
        return None if value != value else value
    return for_spreadsheet(str(value))
