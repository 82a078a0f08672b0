"""The rows below a table's header, a block at a time, without totals and footers.

Arrow parses each block, a little ahead of its use. One with anything unusual in it is read row by
row instead, which is slower but can tell data from the rest and name the line of a fault.
"""

import os
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice, product

import numpy as np
import pyarrow as pa
from pyarrow import csv

from desq.readers import arrow
from desq.readers.request import Request
from desq.readers.source import Source
from desq.readers.table import Batch, CellKind, Remarks
from desq.readers.text.encodings import LONGEST_LINE, Block
from desq.readers.text.layout import TextLayout
from desq.readers.text.rows import BadQuote, Dialect, Row, has_data
from desq.readers.values.cells import MISSING, key, tidy
from desq.util.errors import InputError
from desq.util.text import counted, shortened

_TOTAL = r"(?:grand |sub-?)?totals?(?: \w+| \(.*\))?|sum|summe|gesamt|totaal|totale|итого|合计|合計"
_STATISTIC = r"mean|average|avg|median|minimum|maximum|std|stdev|overall"
_MAYBE_A_NAME = r"min|max|count|sd"
_SUMMARY = re.compile(rf"\s*+(?:({_TOTAL}|{_STATISTIC})|{_MAYBE_A_NAME})\s*+:?\s*+", re.IGNORECASE)


class Screen:
    def __init__(self, layout: TextLayout, source: Source, request: Request) -> None:
        self._columns, self._source, self._request = layout.columns, source, request
        self._header = [key(cell) for cell in layout.header]
        self._first_name = layout.header[0].strip() if layout.header else None
        # A separator at the end of most lines makes a last column that others may lack.
        self._needed = len(self._columns)
        while self._needed > 1 and self._is_padding(self._needed - 1):
            self._needed -= 1
        whole = [row.cells for row in layout.sample if len(row.cells) >= len(self._columns)]
        plain = [number for number, cells in enumerate(whole) if not _words(cells)]
        self._always_filled = [
            column
            for column in range(len(self._columns))
            if plain and all(whole[number][column] for number in plain)
        ]
        # A word that labels rows among the others is data, as "total" is in a column of metrics.
        among = whole[: plain[-1]] if plain else whole
        self._labels = {
            key(word[0]) for cells in among if not self._has_gaps(cells) for word in _words(cells)
        }

    def data(self, rows: Iterable[Row], *, is_end: bool = False) -> list[Row]:
        """The rows that are data, each with a cell for every column."""
        found = list(rows)
        while is_end and found and self._is_footer(found[-1]):
            self._leave_out(found.pop(), "footer", "is a total or a footer")
        return [self._complete(row) for row in found if self._is_data(row)]

    def _is_padding(self, column: int) -> bool:
        return not self._columns[column].name and self._columns[column].kind is CellKind.EMPTY

    def _is_data(self, row: Row) -> bool:
        is_like_header = row.cells[0].strip('\ufeff" ') == self._first_name
        if is_like_header and [key(cell).strip('"') for cell in row.cells] == self._header:
            self._leave_out(row, "header", "repeats the header, as if files were joined")
            return False
        if _words(row.cells) and self._is_summary(row):
            self._leave_out(row, "summary", "sums up other rows")
            return False
        return True

    def _complete(self, row: Row) -> Row:
        width = len(self._columns)
        if len(row.cells) == width:
            return row
        if len(row.cells) < self._needed or any(map(tidy, row.cells[width:])):
            raise self._ragged(row)
        return Row(row.line, row.cells + [""] * width)

    def _is_summary(self, row: Row) -> bool:
        """Whether a word such as "total" stands in place of a number, or in a row with gaps."""
        if len(self._columns) == 1:
            return False
        for column, cell in zip(self._columns, row.cells, strict=False):
            if _SUMMARY.fullmatch(cell) and column.kind in (CellKind.NUMBER, CellKind.TIME):
                return True
        return bool(self._new_words(row)) and self._has_gaps(row.cells) and has_data(row)

    def _new_words(self, row: Row) -> list[re.Match[str]]:
        return [word for word in _words(row.cells) if key(word[0]) not in self._labels]

    def _has_gaps(self, cells: list[str]) -> bool:
        return any(not "".join(cells[n : n + 1]).strip() for n in self._always_filled)

    def _is_footer(self, row: Row) -> bool:
        if len(self._columns) == 1:  # there, text cannot be told from a bad cell
            return row.cells == ["```"]
        if words := self._new_words(row):
            return any(word[1] for word in words) or self._is_summary(row)
        if has_data(row):
            return False
        is_misplaced = self._columns[0].kind is not CellKind.TEXT
        if len(row.cells) < self._needed:
            return is_misplaced or len(row.cells) == 1
        return is_misplaced and " " in row.cells[0].strip() and not any(map(tidy, row.cells[1:]))

    def _leave_out(self, row: Row, topic: str, reason: str) -> None:
        text = shortened(" ".join(filter(None, map(tidy, row.cells))), 30)
        self._source.remarks.doubt(
            topic, f"Line {row.line} ({text}) {reason}, and is left out with any like it."
        )

    def _ragged(self, row: Row) -> InputError:
        found, width = len(row.cells), len(self._columns)
        remedy = "the line is cut off or lacks a separator, so complete it or delete it"
        if found > width:
            remedy = "put quotes around any cell that holds the separator"
        option = self._request.option
        return InputError(
            f"{self._source.name}, line {row.line} has {counted(found, 'cell')} where the table "
            f"has {width}: {remedy} (or, if the table is misread, give {option('separator')} or "
            f"{option('header')})."
        )


def is_summary_word(cell: str) -> bool:
    return bool(_SUMMARY.fullmatch(cell)) or key(cell) == "all"


def _words(cells: list[str]) -> list[re.Match[str]]:
    return list(filter(None, map(_SUMMARY.fullmatch, cells)))


def as_batch(rows: list[Row], wanted: Mapping[int, object], word: str = "line") -> Batch:
    cells = {column: arrow.from_texts([row.cells[column] for row in rows]) for column in wanted}
    return Batch(cells, lambda row: f"{word} {rows[row].line}")


_TOTALS = ("total", "subtotal", "sub-total", "grand total")


class Parser:
    """``wanted`` is as ``FileTable.read`` takes it. Several threads may parse at once."""

    def __init__(
        self, dialect: Dialect, layout: TextLayout, wanted: Mapping[int, str | None]
    ) -> None:
        self._delimiter = dialect.delimiter
        self._names = [str(position) for position in range(len(layout.columns))]
        marks = {mark for mark in wanted.values() if mark}
        self._mark = marks.pop() if len(marks) == 1 else None
        self._intruders = _Intruders(dialect, layout.header)

    def parse(self, block: Block, wanted: Mapping[int, str | None]) -> dict[int, pa.Array] | None:
        """The cells of each wanted column, or None if the block must be read row by row."""
        data, mark = block.data, self._mark
        table = self._table(data, mark, wanted) if data else None
        is_numeric = mark and table and not any(column.null_count for column in table.columns)
        # Where every row has its number, only a comment or a total can hide among them.
        if (not is_numeric or b"#" in data or b"l" in data) and self._intruders.are_in(data):
            return None
        if table is None and mark and (table := self._table(data, None, wanted)):
            self._mark = None  # the numbers are not plain, so later blocks need not try
        if not table or not self._quotes_are_paired(data):
            return None
        return {column: table.column(str(column)).chunk(0) for column in wanted}

    def _table(
        self, data: bytes, mark: str | None, wanted: Mapping[int, str | None]
    ) -> pa.Table | None:
        types = {
            str(column): pa.float64() if mark and is_number else pa.string()
            for column, is_number in wanted.items()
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


_THREADS = min(os.cpu_count() or 1, 2)
_CLOSING_LINES = 30  # where footers are looked for

Parsing = Future[dict[int, pa.Array] | None]


class Body:
    def __init__(
        self,
        blocks: Iterator[Block],
        dialect: Dialect,
        layout: TextLayout,
        screen: Screen,
        remarks: Remarks,
    ) -> None:
        self._blocks, self._dialect, self._layout = blocks, dialect, layout
        self._screen, self._remarks = screen, remarks

    def read(self, wanted: Mapping[int, str | None]) -> Iterator[Batch]:
        parse = Parser(self._dialect, self._layout, wanted).parse
        pending: deque[tuple[Block, Parsing]] = deque()
        with ThreadPoolExecutor(_THREADS) as threads:
            blocks = self._of_whole_rows()
            held = next(blocks)  # until it is known not to be the last
            for block in blocks:
                if block.ends < _CLOSING_LINES and len(held.data) < LONGEST_LINE:
                    held = held.joined(block)
                    continue
                pending.append((held, threads.submit(parse, held, dict(wanted))))
                held = block
                if len(pending) > _THREADS:
                    yield self._batch(*pending.popleft(), wanted)
            held, closing = self._split_at_row(held, held.line + max(held.ends - _CLOSING_LINES, 0))
            pending.append((held, threads.submit(parse, held, dict(wanted))))
            while pending:
                yield self._batch(*pending.popleft(), wanted)
        yield as_batch(self._rows(closing, is_end=True), wanted)

    def _of_whole_rows(self) -> Iterator[Block]:
        """Blocks that do not end inside a quoted cell."""
        for block in map(self._dialect.normalized, self._blocks):
            while line := self._dialect.open_quote(block):
                following = next(self._blocks, None)
                if following is None:
                    break  # reading its rows finds the fault
                before, block = self._split_at_row(block, line)
                yield before
                if len(block.data) > LONGEST_LINE:
                    raise BadQuote(line)
                block = block.joined(self._dialect.normalized(following))
            yield block

    def _split_at_row(self, block: Block, line: int) -> tuple[Block, Block]:
        """Split before the row that ``line`` is part of."""
        before, after = block.split(line - block.line)
        while opened := self._dialect.open_quote(before):
            before, after = block.split(opened - block.line)
        return before, after

    def _batch(self, block: Block, parsing: Parsing, wanted: Mapping[int, str | None]) -> Batch:
        cells = parsing.result()
        if cells is None:
            return as_batch(self._rows(block), wanted)
        return Batch(cells, lambda row: f"line {self._line_of(block, row)}")

    def _line_of(self, block: Block, row: int) -> int:
        return next(islice(self._dialect.rows(block, strict=False), row, None)).line

    def _rows(self, block: Block, *, is_end: bool = False) -> list[Row]:
        comments: list[Row] = []
        rows = self._screen.data(self._dialect.rows(block, comments), is_end=is_end)
        for line, (text,) in comments:
            cells = text.split(self._dialect.delimiter)
            if len(cells) == len(self._layout.columns) and has_data(Row(line, cells)):
                doubt = f"Line {line} opens with # and is left out, with any like it."
                self._remarks.doubt("comment", doubt)
        return rows
