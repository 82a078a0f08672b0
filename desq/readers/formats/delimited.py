"""CSV, TSV, columns between spaces, and a bare column of numbers.

Arrow parses each block. A block with anything unusual in it is read again row by row, which is
slower, but can tell data from the rest and name the line of a fault.
"""

import os
import re
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice

import numpy as np
import pyarrow as pa
from pyarrow import csv

from desq._support.errors import InputError
from desq.readers.request import Request
from desq.readers.source import Source
from desq.readers.table import Batch, Table
from desq.readers.text.decoding import LONGEST_LINE, Block, opening_text, read_blocks
from desq.readers.text.layout import Layout, find_layout
from desq.readers.text.rows import BadQuote, Dialect, Row
from desq.readers.text.screening import Screen, as_batch
from desq.readers.text.sniffing import Sample, has_data, sniff
from desq.readers.values.cells import MISSING

_THREADS = min(os.cpu_count() or 1, 2)
_CLOSING_LINES = 30  # where totals and footers are looked for
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")


def recognizes(source: Source) -> bool:
    text = opening_text(source)[:4096]
    # Fixed-width exports pad their text with zero bytes, and a crash may leave a run of them.
    text = re.sub(r"(?<=[\w\n])\0+(?=[,;\t\r\n\"]|$)", "", text)
    return len(_CONTROL.findall(text)) <= len(text) // 200 or _turns_wide(text)


def _turns_wide(text: str) -> bool:
    """Whether plain lines come first. Reading then names the line at which they stop."""
    return text[: text.find("\0")].count("\n") > 2 and not _CONTROL.search(text.replace("\0", ""))


def open_table(source: Source, request: Request) -> Table:
    blocks = read_blocks(source, request)
    opening = list(islice(blocks, 3))
    first = Block.of(b"".join(block.data for block in opening), 1)
    sample = sniff(first, request)
    if not sample.rows:
        raise _no_rows(first, sample.dialect, source, request)
    is_whole = len(opening) < 3 and sample.rows[-1].line >= first.ends - 1
    if len(sample.rows) == 1 and len(sample.rows[0].cells) > 2 and has_data(sample.rows[0]):
        if is_whole and not sample.comments and not request.measured:
            return _one_line(sample.rows[0], source, request)
    layout = find_layout(
        sample.rows,
        request,
        source.remarks,
        separator=sample.dialect.separator,
        commented=_split_comments(sample),
        is_whole=is_whole,
    )
    body = chain([first.split(layout.first_line - 1)[1]], blocks)
    reader = _Reader(body, sample.dialect, layout, source, request)
    return Table(layout.columns, reader.read, advice=_advice(sample, layout, request))


def _no_rows(block: Block, dialect: Dialect, source: Source, request: Request) -> InputError:
    try:
        next(dialect.rows(block), None)
    except BadQuote as error:
        return _bad_quote(source, error.line)
    below = f" from line {request.header} on" if isinstance(request.header, int) else ""
    return InputError(f"{source.name} has no rows{below}: check that it is the right file.")


def _bad_quote(source: Source, line: int) -> InputError:
    return InputError(
        f'{source.name}, line {line} opens a quote (") that does not close at the end of its '
        "cell: close it, and double any quote inside."
    )


def _one_line(row: Row, source: Source, request: Request) -> Table:
    """A series written across, as ``print(waits)`` writes it."""
    cells = [row.cells[0].lstrip("[ "), *row.cells[1:-1], row.cells[-1].rstrip("] ")]
    rows = [Row(position, [cell]) for position, cell in enumerate(cells, 1) if cell.strip()]
    layout = find_layout(rows[:200], request, source.remarks, is_whole=True)
    body = [each for each in rows if each.line >= layout.first_line]
    source.remarks.note("across", "The file has one line, which is read as the series.")
    return Table(layout.columns, lambda wanted: iter([as_batch(body, wanted, "cell")]))


def _split_comments(sample: Sample) -> list[Row]:
    plain = sample.dialect._replace(has_comments=False)
    rows: list[Row] = []
    for comment in sample.comments:
        if '"' not in comment.cells[0] or comment.cells[0].count('"') % 2 == 0:
            try:
                rows += plain.rows(
                    plain.normalized(Block.of(comment.cells[0].encode(), comment.line))
                )
            except BadQuote:
                continue
    return rows


def _advice(sample: Sample, layout: Layout, request: Request) -> str:
    if not layout.header and sample.dialect.separator == "," and len(layout.columns) == 2:
        if all(cell.lstrip("-").isdecimal() for row in layout.sample for cell in row.cells):
            return f"If each line is one number, give {request.option('decimal', 'comma')}."
    return ""


class _Reader:
    def __init__(
        self,
        blocks: Iterator[Block],
        dialect: Dialect,
        layout: Layout,
        source: Source,
        request: Request,
    ) -> None:
        self._blocks, self._dialect, self._source = blocks, dialect, source
        self._screen = Screen(layout, source, request)
        self._names = [str(position) for position in range(len(layout.columns))]
        self._header = dialect.delimiter.join(layout.header).encode()
        self._comments: list[Row] = []
        self._as_text = False  # whether Arrow has met numbers that it cannot parse
        self._has_totals = True  # until a block without them; subtotals recur or never come

    def read(self, wanted: Mapping[int, str | None]) -> Iterator[Batch]:
        pending: deque[tuple[Block, Future[pa.Table | None]]] = deque()
        with ThreadPoolExecutor(_THREADS) as threads:
            blocks = self._whole_rows()
            held = next(blocks)
            for block in blocks:
                if block.ends < _CLOSING_LINES and len(held.data) < LONGEST_LINE:
                    held = held.joined(block)
                    continue
                pending.append((held, threads.submit(self._parse, held, wanted)))
                held = block
                if len(pending) > _THREADS:
                    yield self._batch(*pending.popleft(), wanted)
            body, closing = self._before_closing(held)
            pending.append((body, threads.submit(self._parse, body, wanted)))
            while pending:
                yield self._batch(*pending.popleft(), wanted)
        yield as_batch(self._rows(closing, is_end=True), wanted)

    def _whole_rows(self) -> Iterator[Block]:
        """Blocks that do not end inside a quoted cell."""
        for block in map(self._dialect.normalized, self._blocks):
            while line := self._dialect.open_quote(block):
                following = next(self._blocks, None)
                if following is None:
                    break  # reading its rows finds the fault
                if len(block.split(line - block.line)[1].data) > LONGEST_LINE:
                    raise _bad_quote(self._source, line)
                before, block = block.split(self._start_of_row(block, line) - block.line)
                yield before
                block = block.joined(self._dialect.normalized(following))
            yield block

    def _start_of_row(self, block: Block, line: int) -> int:
        """The line on which the row that reaches ``line`` began."""
        while opened := self._dialect.open_quote(block.split(line - block.line)[0]):
            line = opened
        return line

    def _before_closing(self, block: Block) -> tuple[Block, Block]:
        line = block.line + max(block.ends - _CLOSING_LINES, 0)
        return block.split(self._start_of_row(block, line) - block.line)

    def _batch(
        self, block: Block, parsing: Future[pa.Table | None], wanted: Mapping[int, str | None]
    ) -> Batch:
        table = parsing.result()
        if self._has_totals:
            self._has_totals = b"otal" in block.data or b"OTAL" in block.data
        if table is None or self._has_totals and self._starts_a_total(block):
            return as_batch(self._rows(block), wanted)
        cells = {column: table.column(str(column)).chunk(0) for column in wanted}
        return Batch(cells, lambda row: f"line {self._line_of(block, row)}")

    def _starts_a_total(self, block: Block) -> bool:
        """Whether a total has an empty cell beside it, or opens its line."""
        sign = re.escape(self._dialect.delimiter.encode())
        pattern = rb'(?im)(?:^|%b%b)"?(?:grand |sub-?)?total|total:?"?%b%b' % ((sign,) * 4)
        return re.search(pattern, block.data) is not None

    def _line_of(self, block: Block, row: int) -> int:
        return next(islice(self._dialect.rows(block), row, None)).line

    def _rows(self, block: Block, *, is_end: bool = False) -> list[Row]:
        comments: list[Row] = []
        try:
            rows = self._screen.data(self._dialect.rows(block, comments), is_end=is_end)
        except BadQuote as error:
            raise _bad_quote(self._source, error.line) from None
        for comment in comments:
            if comment.cells[0].count(self._dialect.delimiter) == len(self._names) - 1:
                if has_data(Row(0, comment.cells[0].split(self._dialect.delimiter))):
                    text = f"Line {comment.line} opens with # and is left out, with any like it."
                    self._source.remarks.doubt("comment", text)
        return rows

    def _parse(self, block: Block, wanted: Mapping[int, str | None]) -> pa.Table | None:
        """The block's columns, or None if it must be read row by row."""
        data = block.data
        if not data or (
            b"#" in data and re.search(rb"\n *#", b"\n" + data) and self._dialect.has_comments
        ):
            return None
        marks = {mark for mark in wanted.values() if mark}
        mark = marks.pop() if len(marks) == 1 and not self._as_text else None
        table = self._arrow_table(data, wanted, mark)
        if table is None and mark:
            mark, table = None, self._arrow_table(data, wanted, None)
            self._as_text = table is not None and self._header not in data
        if table is None or table.num_rows == 0:
            return None
        if table.num_rows != block.ends and not self._quotes_are_paired(data):
            return None
        if mark is None and self._header and self._header in data.replace(b'"', b""):
            return None
        may_be_blank = mark is None or any(column.null_count for column in table.columns)
        return None if may_be_blank and self._has_blank_rows(data) else table

    def _arrow_table(
        self, data: bytes, wanted: Mapping[int, str | None], mark: str | None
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
                csv.ParseOptions(delimiter=self._dialect.delimiter, newlines_in_values=True),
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

    def _has_blank_rows(self, data: bytes) -> bool:
        sign = re.escape(self._dialect.delimiter.encode())
        blank = rb'\n(?!""\r?\n)[ \t"%b]++\r?\n' % sign
        return re.search(blank, b"\n" + data) is not None

    def _quotes_are_paired(self, data: bytes) -> bool:
        """Whether each quote opens or closes a cell. A stray one would swallow rows unseen."""
        if b'"' not in data:
            return True
        codes = np.frombuffer(b"\n" + data + b"\n", np.uint8)
        quotes = np.flatnonzero(codes == ord('"'))
        outside = np.concatenate([codes[quotes[0::2] - 1], codes[quotes[1::2] + 1]])
        edges = list(f'{self._dialect.delimiter}"\r\n'.encode())
        return len(quotes) % 2 == 0 and bool(np.isin(outside, edges).all())
