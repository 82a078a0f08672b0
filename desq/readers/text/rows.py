"""Lines as rows of cells, one at a time: the careful way, which knows each row's line."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from desq.readers.request import NO_SEPARATOR
from desq.readers.text.decoding import LONGEST_LINE, Block
from desq.readers.values.cells import tidy

# Spreadsheets' errors, such as #DIV/0! and #N/A, open with the same sign.
_COMMENT = re.compile(r"#(?!N/A\b|[A-Z/0]+[!?]|#+(?:[,;\t]|$))")
_SPACE, _LF, _QUOTE = b' \n"'


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_blank(self) -> bool:
        return not any(tidy(cell.strip()[:100]).strip("\0") for cell in self.cells if cell)


class BadQuote(Exception):
    def __init__(self, line: int) -> None:
        super().__init__(line)
        self.line = line


class Dialect(NamedTuple):
    separator: str
    has_comments: bool = True
    spaced_quotes: bool = False  # a space between the separator and an opening quote

    @property
    def delimiter(self) -> str:
        """What to give a CSV parser. The unit separator stands in for none."""
        return "\x1f" if self.separator == NO_SEPARATOR else self.separator

    def is_comment(self, line: str) -> bool:
        return self.has_comments and _COMMENT.match(line.lstrip(" ")) is not None

    def normalized(self, block: Block) -> Block:
        """The same lines, with one separator between cells and nothing around their quotes."""
        data, delimiter = block.data, self.delimiter.encode()
        if self.separator == " ":
            data = _squeezed(data)
        elif self.spaced_quotes:
            sign = re.escape(delimiter)
            data = re.sub(b'(?<![^%b\n]) +(?=")|(?<=") +(?![^%b\r\n])' % (sign, sign), b"", data)
        return block._replace(data=data)

    def rows(
        self, block: Block, comments: list[Row] | None = None, *, strict: bool = True
    ) -> Iterator[Row]:
        """The rows that are not blank. Comments go to ``comments``, whole and without the sign."""
        start: int | None = None  # the line on which the row being read began

        def lines() -> Iterator[str]:
            nonlocal start
            for number, line in enumerate(block.lines(), block.line):
                if start is None and self.is_comment(line):
                    if comments is not None:
                        comments.append(Row(number, [line.lstrip("# ")]))
                    continue
                start = start or number
                yield line + "\n"

        if len(block.data) > csv.field_size_limit():
            csv.field_size_limit(max(csv.field_size_limit(), 2 * LONGEST_LINE))
        try:
            for cells in csv.reader(lines(), delimiter=self.delimiter, strict=strict):
                row, start = Row(start or 0, cells), None
                if not row.is_blank or (len(cells) == 1 and not cells[0]):  # "" is an empty cell
                    yield row
        except csv.Error:
            raise BadQuote(start or block.line) from None

    def open_quote(self, block: Block) -> int | None:
        """The line of a quoted cell that is still open at the end of the block."""
        if b'"' not in block.data:
            return None
        if np.count_nonzero(np.frombuffer(block.data, np.uint8) == _QUOTE) % 2 == 0:
            return None
        sign = re.escape(self.delimiter.encode())
        comment = rb"|(?<![^\n])#[^\n]*+" if self.has_comments else b""
        closed = rb'(?:[^"#]++%b|#|(?<=[^%b\n])"|"(?:[^"]++|"")*+")*+' % (comment, sign)
        reach = re.compile(closed).match(block.data)
        if reach is None or reach.end() == len(block.data):
            return None
        return block.line + block.data.count(b"\n", 0, reach.end())


def _squeezed(data: bytes) -> bytes:
    """Columns that are aligned with spaces and tabs, with one space between them."""
    if b"\t" in data or b"\r" in data:
        data = data.translate(bytes.maketrans(b"\t\r", b"  "))
    codes = np.frombuffer(b"\n" + data + b"\n", np.uint8)
    spaces = codes == _SPACE
    repeats = spaces[1:] & (spaces[:-1] | (codes[:-1] == _LF))
    codes = codes[1:][~repeats] if repeats.any() else codes[1:]
    trailing = (codes[:-1] == _SPACE) & (codes[1:] == _LF)
    return (codes[:-1][~trailing] if trailing.any() else codes[:-1]).tobytes()
