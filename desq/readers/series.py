"""``read_series``: one column of a file, as an array."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np

from desq.estimate import Clause
from desq.monitors.verdicts import SORTED
from desq.readers.extraction import Extraction, Rows
from desq.readers.formats import open_table
from desq.readers.order import Direction, is_sorted, total_warning
from desq.readers.request import Request, Where, conditions_of
from desq.readers.source import open_source
from desq.readers.values.numbers import Numbers
from desq.util.arrays import Floats
from desq.util.files import StrPath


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

    Parameters
    ----------
    path : path
        CSV or other text (also compressed, or ``"-"`` for standard input), Excel, Parquet, .npy,
        .npz or an OMNeT++ vector file.
    column : str, optional
        A name, or a sum such as ``"end - start - service"``. It is not needed if only one column
        holds numbers.
    where : str, list or dict, optional
        Keeps some rows: ``{"resource": "nurse"}``, ``"arrival>500"``, or a list of conditions.
    start, end : str, optional
        Give the duration between two columns instead, in seconds if they hold timestamps.
    sheet, header, separator, decimal, encoding, dates : optional
        How the file is written, as for `analyze`. A message asks for one if it is needed.

    Returns
    -------
    numpy.ndarray
        In the order of the file. A cell that is ambiguous or no number raises ``ValueError``
        with its line. Sorted values, and a row that is left out, give a warning.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "log.csv"
    ...     _ = path.write_text("who,wait\\na,3\\nb,NA\\nc,1\\n")
    ...     read_series(path).tolist()
    [3.0, 1.0]
    """
    request = Request(
        column=column,
        start=start,
        end=end,
        where=conditions_of(where),
        sheet=sheet,
        header=header,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        dates=dates,
    )
    with open_source(path) as source:
        pieces = Extraction(source, open_table(source, request), request).pieces()
        values = np.concatenate([piece.block[0] for piece in pieces])
    order = Direction()
    order.extend(values)
    doubts = [*source.remarks.doubts, *total_warning([order])]
    for doubt in [*doubts, f"{Clause(SORTED).sentence}."] if is_sorted([order]) else doubts:
        warnings.warn(f"{source.name}: {doubt}", stacklevel=2)
    return values


def read_columns(path: StrPath, names: Sequence[str]) -> dict[str, Floats]:
    """Those of these columns of numbers that a small file has."""
    request = Request()
    with open_source(path) as source:
        rows = Rows(source, open_table(source, request), request)
        places = {
            n: rows.want(rows.chooser.find(n, "column"), as_number=True)
            for n in names
            if rows.chooser.has(n)
        }
        readers = {
            name: Numbers(rows.columns[at], request, source.remarks) for name, at in places.items()
        }
        found: dict[str, list[Floats]] = {name: [] for name in places}
        for cells in rows if places else ():
            for name, at in places.items():
                with rows.reading(at):
                    found[name].append(readers[name].read(cells[at]))
    return {name: np.concatenate(parts) for name, parts in found.items()}
