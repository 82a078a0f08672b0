"""Results as JSON and CSV text."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from desq.util.text import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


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


def _field(value: Any) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float):
        return None if value != value else value
    text = printable(str(value))
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
