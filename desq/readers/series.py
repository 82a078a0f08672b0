"""``read_series``: one column of a file, as an array."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np

from desq.readers.extraction import Extraction
from desq.readers.order import SORTED, Order, is_sorted, total_warning
from desq.readers.request import Condition, Request
from desq.readers.source import open_source
from desq.util.arrays import Floats
from desq.util.files import StrPath

Where = str | Iterable[str] | Mapping[str, object]


def read_series(
    path: StrPath,
    column: str | None = None,
    *,
    where: Where = (),
    start: str | None = None,
    end: str | None = None,
    sheet: str | None = None,
    header: int | Literal["none"] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dates: Literal["day-first", "month-first"] | None = None,
) -> Floats:
    """The numbers in one column of a file, in order, without its empty and NA cells.

    Reads CSV and other text (also compressed, or ``"-"`` for standard input), Excel, Parquet,
    .npy, .npz and OMNeT++ .vec files. ``column`` is not needed if only one holds numbers.
    ``start`` and ``end`` give the duration between two columns instead, in seconds if they hold
    timestamps. ``where`` keeps some rows: ``{"resource": "nurse"}``, ``"arrival>500"``, or a list
    of such conditions.

    The other options are needed only when a message asks for them: ``header`` is the number of
    the header's line, counted from 1, and ``decimal`` is ``"point"`` or ``"comma"``.

    Raises ``ValueError`` with the line of a cell that is ambiguous or not a number. Warns if the
    values are sorted, or if a row such as a total is left out.
    """
    request = Request(
        column=column,
        start=start,
        end=end,
        where=_conditions(where),
        sheet=sheet,
        header=header,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        dates=dates,
    )
    with open_source(path) as source:
        values = np.concatenate([piece.values for piece in Extraction(source, request).pieces()])
    order = Order()
    order.extend(values)
    doubts = [*source.remarks.doubts, *total_warning([order])]
    for doubt in [*doubts, SORTED] if is_sorted([order]) else doubts:
        warnings.warn(f"{source.name}: {doubt}", stacklevel=2)
    return values


def _conditions(where: Where | None) -> tuple[Condition, ...]:
    if isinstance(where, Mapping):
        return tuple(
            Condition(str(column), "=", str(label))
            for column, labels in where.items()
            for label in (labels if isinstance(labels, list | tuple | set | range) else [labels])
        )
    texts = [where] if isinstance(where, str) else where or ()
    return tuple(Condition.parse(str(text)) for text in texts)
