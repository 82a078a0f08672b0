"""A block of lines parsed by Arrow: the fast way, for blocks that hold nothing but data."""

import re
from collections.abc import Mapping
from itertools import product

import numpy as np
import pyarrow as pa
from pyarrow import csv

from desq.readers.text.decoding import Block
from desq.readers.text.layout import Layout
from desq.readers.text.rows import Dialect
from desq.readers.values.cells import MISSING

_TOTALS = ("total", "subtotal", "sub-total", "grand total")


class Parser:
    """``wanted`` is as ``Table.read`` takes it. Several threads may parse at once."""

    def __init__(self, dialect: Dialect, layout: Layout, wanted: Mapping[int, str | None]) -> None:
        self._delimiter, self._wanted = dialect.delimiter, wanted
        self._names = [str(position) for position in range(len(layout.columns))]
        marks = {mark for mark in wanted.values() if mark}
        self._mark = marks.pop() if len(marks) == 1 else None
        self._intruders = _Intruders(dialect, layout.header)

    def parse(self, block: Block) -> dict[int, pa.Array] | None:
        """The cells of each wanted column, or None if the block must be read row by row."""
        data, mark = block.data, self._mark
        table = self._table(data, mark) if data else None
        is_numeric = mark and table and not any(column.null_count for column in table.columns)
        # Where every row has its number, only a comment or a total can hide among them.
        if (not is_numeric or b"#" in data or b"l" in data) and self._intruders.are_in(data):
            return None
        if table is None and mark and (table := self._table(data, None)):
            self._mark = None  # the numbers are not plain, so later blocks need not try
        if not table or (table.num_rows != block.ends and not self._quotes_are_paired(data)):
            return None
        return {column: table.column(str(column)).chunk(0) for column in self._wanted}

    def _table(self, data: bytes, mark: str | None) -> pa.Table | None:
        types = {
            str(column): pa.float64() if mark and is_number else pa.string()
            for column, is_number in self._wanted.items()
        }
        try:
            return csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(
                    column_names=self._names, use_threads=False, block_size=len(data) + 1
                ),
                csv.ParseOptions(delimiter=self._delimiter),
                csv.ConvertOptions(
                    include_columns=list(types),
                    column_types=types,
                    null_values=list(MISSING),
                    decimal_point=mark or ".",
                    check_utf8=False,
                ),
            ).combine_chunks()
        except pa.ArrowInvalid:
            return None

    def _quotes_are_paired(self, data: bytes) -> bool:
        """Whether each quote opens or closes a cell. A stray one would swallow rows unseen."""
        if b'"' not in data:
            return True
        codes = np.frombuffer(b"\n" + data + b"\n", np.uint8)
        quotes = np.flatnonzero(codes == ord('"'))
        outside = np.concatenate([codes[quotes[0::2] - 1], codes[quotes[1::2] + 1]])
        edges = list(f'{self._delimiter}"\r\n'.encode())
        return len(quotes) % 2 == 0 and bool(np.isin(outside, edges).all())


class _Intruders:
    """Finds lines that Arrow would take for data: comments, blank rows, totals and headers."""

    def __init__(self, dialect: Dialect, header: list[str]) -> None:
        padding = f' \t"{dialect.delimiter}'
        words = [form(word) for word in _TOTALS for form in (str.lower, str.upper, str.capitalize)]
        words += ["#"] if dialect.has_comments else []
        words += [header[0].strip(), "\ufeff"] if header and header[0].strip() else []
        # A line can be one only if it opens with these two bytes, which is quick to look up.
        self._openings = np.zeros((256, 256), bool)
        for first, second in product(padding.encode(), (padding + "\r\n").encode()):
            self._openings[first, second] = True
        for word in map(str.encode, words):
            self._openings[word[0], word[1] if word[1:] else slice(None)] = True
            self._openings[list(padding.encode()), word[0]] = True
        pad = f"[{re.escape(padding)}]"
        names = f"{pad}+".join(re.escape(name.strip()) for name in header if name.strip())
        forms = [r'(?<!\n"")(?<!\n)\r?\n', rf"(?i:{'|'.join(_TOTALS)})\b"]
        forms += ["#"] if dialect.has_comments else []
        forms += [f"(?:\ufeff{pad}*)?{names}{pad}*\r?\n"] if names else []
        self._pattern = re.compile(rf"\n{pad}*+(?:{'|'.join(forms)})".encode())

    def are_in(self, data: bytes) -> bool:
        data = b"".join([b"\n", data, b"\n\n"])
        codes = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(codes[:-2] == ord("\n"))
        is_possible = self._openings[codes[ends + 1], codes[ends + 2]].any()
        return bool(is_possible and self._pattern.search(data))
