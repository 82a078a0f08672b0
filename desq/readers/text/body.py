"""The rows below a text file's header, a block at a time.

Arrow parses each block, a little ahead of its use. One with anything unusual in it is read row by
row instead, which is slower but can tell data from the rest and name the line of a fault.
"""

import os
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice

import pyarrow as pa

from desq.readers.table import Batch, Remarks
from desq.readers.text.decoding import LONGEST_LINE, Block
from desq.readers.text.layout import Layout
from desq.readers.text.parsing import Parser
from desq.readers.text.rows import BadQuote, Dialect, Row
from desq.readers.text.screening import Screen, as_batch
from desq.readers.text.sniffing import has_data

_THREADS = min(os.cpu_count() or 1, 2)
_CLOSING_LINES = 30  # where footers are looked for

Parsing = Future[dict[int, pa.Array] | None]


class Body:
    def __init__(
        self,
        blocks: Iterator[Block],
        dialect: Dialect,
        layout: Layout,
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
                pending.append((held, threads.submit(parse, held)))
                held = block
                if len(pending) > _THREADS:
                    yield self._batch(*pending.popleft(), wanted)
            held, closing = self._split_at_row(held, held.line + max(held.ends - _CLOSING_LINES, 0))
            pending.append((held, threads.submit(parse, held)))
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
