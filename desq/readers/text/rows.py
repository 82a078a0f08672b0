"""Lines as rows of cells, and what separates the cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from desq.readers.request import NO_SEPARATOR, Request
from desq.readers.table import CellKind
from desq.readers.text.encodings import LONGEST_LINE, Block
from desq.readers.values.cells import kind_of, tidy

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


SAMPLE_ROWS = 200
SAMPLE_LINES = 2_000  # with comments and blank lines
_SAMPLE_CELLS = 20_000
_CANDIDATES = ("\t", ";", "|", ",", NO_SEPARATOR, " ")  # of two that fit alike, the first wins
_LONG_PREAMBLE = re.compile(rb"(?:(?:#(?!\w)[^\n]*+|\r)?\n){%d,}+" % SAMPLE_ROWS)
_DECLARED = re.compile(r'"?sep=([ -~\t])"?', re.IGNORECASE)  # a first line that Excel obeys


class FirstRows(NamedTuple):
    dialect: Dialect
    rows: list[Row]
    comments: list[Row]


def sniff(block: Block, request: Request) -> FirstRows:
    declared = _DECLARED.match(block.data[:10].decode(errors="ignore"))
    if isinstance(request.header, int):
        block = block.split(request.header - 1)[1]
    if preamble := _LONG_PREAMBLE.match(block.data):
        block = block.split(preamble[0].count(b"\n") - SAMPLE_ROWS)[1]
    block = block.split(SAMPLE_LINES)[0]
    separator = request.separator or (declared[1] if declared else None)
    opening = [line for line in block.lines() if line.strip()]
    # Where the rows themselves open with "#", as ticket numbers do, there are no comments.
    has_comments = not all(re.match(r"#\w", line) for line in opening[len(opening) // 2 :])
    samples = {
        each: _sample(block, each, has_comments)
        for each in ([separator] if separator else _CANDIDATES)
        if separator or each == NO_SEPARATOR or each.encode() in block.data
    }
    fitting = {each: _fitting(sample) for each, sample in samples.items()}
    most = max(map(len, fitting.values()))

    def merit(each: str) -> tuple[bool, bool, bool]:
        rows = samples[each].rows
        is_table = usual_width(rows) > 1 and each != " "  # decides only if there is no data
        return (
            2 * len(fitting[each]) > most,
            _is_headed(rows, fitting[each], each),
            not most and is_table,
        )

    best = max(samples, key=merit)
    if best == "," and not separator:
        is_cut = not block.data.endswith(b"\n")
        if _has_decimal_commas(samples[best].rows, samples[NO_SEPARATOR].rows, is_cut, request):
            return samples[NO_SEPARATOR]
    return samples[best]


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells in the rows that hold data; of equals, the greatest."""
    widths = Counter(len(row.cells) for row in rows if has_data(row))
    widths = widths or Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def has_data(row: Row) -> bool:
    return any(kind_of(cell) in (CellKind.NUMBER, CellKind.TIME) for cell in row.cells)


def _sample(block: Block, separator: str, has_comments: bool) -> FirstRows:
    dialect = Dialect(separator, has_comments)
    sign = re.escape(dialect.delimiter.encode())
    if separator != " " and re.search(
        b'%b +"[^%b\r\n]|" +%b' % (sign, sign, sign), block.data[: 1 << 16]
    ):
        dialect = dialect._replace(spaced_quotes=True)
    rows: list[Row] = []
    comments: list[Row] = []
    cells = 0
    with suppress(BadQuote):  # the rows before it will do; reading the file reports it
        for row in islice(dialect.rows(dialect.normalized(block), comments), SAMPLE_ROWS):
            rows.append(row)
            cells += len(row.cells)
            if cells > _SAMPLE_CELLS and len(rows) > 4:
                break
    return FirstRows(dialect, rows, comments)


def _fitting(sample: FirstRows) -> list[Row]:
    """The rows that hold data in the usual shape."""
    width = usual_width(sample.rows)
    rows = [row for row in sample.rows if len(row.cells) == width and has_data(row)]
    if sample.dialect.separator == NO_SEPARATOR:  # "1 234" is more often two numbers than one
        return [row for row in rows if not re.fullmatch(r"\d+ [\d.]+", row.cells[0])]
    return rows if width > 1 else []


def _is_headed(rows: list[Row], fitting: list[Row], separator: str) -> bool:
    """Whether a line above the data has a name for each of its cells."""
    above = [row for row in rows if fitting and row.line < fitting[0].line and not has_data(row)]
    if not above:
        return False
    width = len(fitting[0].cells)
    if separator == NO_SEPARATOR:
        return not re.search(r"[\t;|]|\S,\S", above[-1].cells[0])
    lacks_row_names = 1 < len(above[-1].cells) == width - 1 and separator != " "  # as R writes
    return lacks_row_names or any(len(row.cells) == width for row in above)


def _has_decimal_commas(split: list[Row], whole: list[Row], is_cut: bool, request: Request) -> bool:
    """Whether lines such as 12,5 are one number each, not two."""
    numeric = [row for row in split if has_data(row)]
    if not numeric or len(numeric) != sum(map(has_data, whole)):
        return False
    if request.decimal == ",":
        return True
    if len(split[0].cells) > 1 and not has_data(split[0]):
        return False
    lone = any(len(row.cells) == 1 for row in (numeric[:-1] if is_cut else numeric))
    return lone or any(re.match(r"0\d", row.cells[-1]) for row in numeric if len(row.cells) > 1)
